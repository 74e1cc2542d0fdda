# logit(U), roughly, from the leading 32 bits of a uniform U.

from ftps._runtime.vector cimport Floats, Ints, repeat_int, to_floats

cdef enum:
    # The 32 known bits of U fix its logit to within 1 / TAIL, unless they are this near an end.
    TAIL = 4096

# Bounds the error of the logit: 6.1e-4 from the cubic, 1.3e-4 from U's unknown bits, and rounding.
cdef double NOISE_ERROR = 1e-3
# Outside the tails, |logit(U)| is less than this.
cdef double NOISE_RANGE = 16.0


cdef inline Ints lesser_odds(Ints bits, Ints* tails) noexcept nogil:
    """Return the bits of the float min(U, 1 - U) / max(U, 1 - U).

    The lanes in which U is too near 0 or 1 to trust that are marked in `tails`.
    """
    cdef float whole = 4294967296.0, half = 0.5
    # The sign bit, spread over the word, turns U into 1 - U where that is less.
    cdef Ints from_end = bits ^ (bits >> 31)
    tails[0] |= (from_end - repeat_int(TAIL)) >> 31
    cdef Floats lesser = to_floats(from_end) + half
    return <Ints>(lesser / (whole - lesser))


cdef inline Floats scaled_logit(Ints odds, Ints bits) noexcept nogil:
    """Return 2^23 log2(U / (1 - U)), approximately, from the result of `lesser_odds`."""
    # A float's bits, read as an integer, are 2^23 times its log2, up to a cubic in the mantissa.
    cdef float one = 8388608.0
    cdef float linear = 0.422865 / 8388608.0, quadratic = -0.159220 / 8388608.0 / 8388608.0
    cdef Floats mantissa = to_floats(odds & repeat_int(0x7FFFFF))
    cdef Floats log2 = (
        to_floats(odds - repeat_int(127 << 23))
        + mantissa * (one - mantissa) * (linear + quadratic * mantissa)
    )
    # U's top bit changes the sign, as the odds are then the other way up.
    return <Floats>(<Ints>log2 ^ (bits & ~repeat_int(0x7FFFFFFF)))
