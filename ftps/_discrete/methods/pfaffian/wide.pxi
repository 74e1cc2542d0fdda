# Floating-point numbers of LIMBS 64-bit words, whose exponents no model exhausts. Results are
# truncated, which costs a few of the last bits. doubles.pyx has the same functions.

from libc.math cimport INFINITY, fabs, frexp, ldexp
from libc.stdint cimport int32_t, int64_t, uint64_t
from libc.string cimport memset


cdef extern from "platform.h" nogil:
    ctypedef unsigned long long uint128 "ftps_uint128"
    int leading_zeros "__builtin_clzll"(uint64_t word)

cdef enum:
    PANEL = 2
    LEAST_FOR_PANELS = 0
    BAND = 1
    GOOD_BITS = 64 * LIMBS - 20
    PRODUCT_PICOSECONDS = 2000 * LIMBS * LIMBS
    LEAST_EXPONENT = -(1 << 29)

cdef double NOTHING = -INFINITY
cdef double LEAST_PIVOT = LEAST_EXPONENT / 2.0


# The value is sign * 0.limbs * 2^exponent. The last limb leads, and its top bit is set.
cdef struct Number:
    uint64_t limbs[LIMBS]
    int32_t exponent, sign


cdef inline Number number(double mantissa, int64_t exponent) noexcept nogil:
    cdef Number result
    cdef int own
    memset(&result, 0, sizeof(Number))
    if mantissa != 0 and exponent > LEAST_EXPONENT:
        result.limbs[LIMBS - 1] = <uint64_t>ldexp(frexp(fabs(mantissa), &own), 64)
        result.exponent, result.sign = exponent + own, 1 if mantissa > 0 else -1
    return result


cdef inline double mantissa_of(Number a, int64_t* exponent) noexcept nogil:
    exponent[0] = a.exponent
    return a.sign * ldexp(<double>a.limbs[LIMBS - 1], -64)


cdef inline Number shifted(Number a, int64_t bits) noexcept nogil:
    if a.sign == 0 or a.exponent + bits < LEAST_EXPONENT:
        return number(0, 0)
    a.exponent += bits
    return a


cdef inline Number negated(Number a) noexcept nogil:
    a.sign = -a.sign
    return a


cdef inline double size_of(Number a) noexcept nogil:
    """A double that orders numbers by their absolute values: roughly, the log to base 2."""
    if a.sign == 0:
        return NOTHING
    return a.exponent + <int64_t>(a.limbs[LIMBS - 1] >> 44) * (1.0 / 524288)


cdef inline double size_times(double size, double other) noexcept nogil:
    return size + other - 2


cdef inline uint64_t window(const Number* a, int64_t bit) noexcept nogil:
    """The 64 bits of the mantissa from `bit` up, with zeros beyond either end."""
    cdef uint64_t limb = bit >> 6  # below 0, it wraps round
    cdef uint128 low = a.limbs[limb] if limb < <uint64_t>LIMBS else 0
    cdef uint128 high = a.limbs[limb + 1] if limb + 1 < <uint64_t>LIMBS else 0
    return <uint64_t>((high << 64 | low) >> (bit & 63))


cdef Number plus(Number a, Number b) noexcept nogil:
    cdef Number result
    cdef uint128 carry = 0
    cdef int64_t limb, gap
    if a.sign == 0 or b.sign == 0:
        return a if a.sign else b
    limb = LIMBS - 1
    while limb and a.limbs[limb] == b.limbs[limb]:
        limb -= 1
    if a.exponent < b.exponent or (a.exponent == b.exponent and a.limbs[limb] < b.limbs[limb]):
        a, b = b, a
    gap = a.exponent - b.exponent
    if gap >= 64 * LIMBS:
        return a
    # Subtraction adds the complement, and one more.
    cdef uint64_t flip = 0 if a.sign == b.sign else ~(<uint64_t>0)
    carry = flip & 1
    for limb in range(LIMBS):
        carry += <uint128>a.limbs[limb] + (window(&b, 64 * limb + gap) ^ flip)
        a.limbs[limb], carry = <uint64_t>carry, carry >> 64
    if not flip:
        gap = -<int64_t>carry
    else:
        limb = LIMBS - 1
        while limb and a.limbs[limb] == 0:
            limb -= 1
        if a.limbs[limb] == 0:
            return number(0, 0)
        gap = 64 * (LIMBS - 1 - limb) + leading_zeros(a.limbs[limb])
    if gap == 0:
        return a
    for limb in range(LIMBS):
        result.limbs[limb] = window(&a, 64 * limb - gap)
    result.limbs[LIMBS - 1] |= <uint64_t>1 << 63  # the carry, if there was one
    result.exponent, result.sign = a.exponent - gap, a.sign
    return result


cdef Number times(Number a, Number b) noexcept nogil:
    cdef uint64_t[2 * LIMBS] product
    cdef uint128 carry
    cdef int first, second, is_short
    if a.sign == 0 or b.sign == 0 or a.exponent + b.exponent < LEAST_EXPONENT:
        return number(0, 0)
    memset(product, 0, sizeof(product))
    for first in range(LIMBS):
        carry = 0
        for second in range(max(LIMBS - 2 - first, 0), LIMBS):  # the rest are truncated away
            carry += <uint128>a.limbs[first] * b.limbs[second] + product[first + second]
            product[first + second], carry = <uint64_t>carry, carry >> 64
        product[first + LIMBS] = <uint64_t>carry
    is_short = not product[2 * LIMBS - 1] >> 63
    for first in range(LIMBS):
        a.limbs[first] = product[LIMBS + first] << is_short
        a.limbs[first] |= (product[LIMBS + first - 1] >> 63) & is_short
    a.exponent, a.sign = a.exponent + b.exponent - is_short, a.sign * b.sign
    return a


cdef Number reciprocal(Number a) noexcept nogil:
    """By Newton's method, each step of which doubles the bits that are right."""
    cdef int64_t exponent, bits = 50
    cdef double mantissa = mantissa_of(a, &exponent)
    cdef Number guess = number(1 / mantissa, -exponent), one = number(1, 0)
    while bits < 64 * LIMBS:
        guess = plus(guess, times(guess, plus(one, negated(times(a, guess)))))
        bits *= 2
    return guess


cdef void add_products(
    Number* out, Number* lefts, Number* rights, int rows, int columns, int depth, int stride
) noexcept nogil:
    cdef int64_t row, column, term
    cdef Number* entry
    for row in range(rows):
        for term in range(depth):
            for column in range(columns if lefts[term * stride + row].sign else 0):
                if rights[term * stride + column].sign:
                    entry = &out[row * stride + column]
                    entry[0] = plus(
                        entry[0], times(lefts[term * stride + row], rights[term * stride + column])
                    )
