"""The Pfaffian kernel in doubles, with BLAS for its large matrices."""

from libc.math cimport fabs, frexp, ldexp
from libc.stdint cimport int64_t

include "ftps/_runtime/blas.pxi"

ctypedef double Number

cdef enum:
    PANEL = 48  # rows of pivots that wait, to be applied in one product
    LEAST_FOR_PANELS = 40
    BAND = 96  # rows of the triangle in one product
    GOOD_BITS = 53
    PRODUCT_PICOSECONDS = 200

cdef double NOTHING = 0  # the size of 0
cdef double LEAST_PIVOT = 1e-250  # beside which an entry that underflowed might have mattered


cdef inline Number number(double mantissa, int64_t exponent) noexcept nogil:
    return ldexp(mantissa, max(exponent, -5000)) if exponent else mantissa


cdef inline double mantissa_of(Number a, int64_t* exponent) noexcept nogil:
    cdef int own
    a = frexp(a, &own)
    exponent[0] = own
    return a


cdef inline Number shifted(Number a, int64_t bits) noexcept nogil:
    return number(a, bits)


cdef inline Number plus(Number a, Number b) noexcept nogil:
    return a + b


cdef inline Number times(Number a, Number b) noexcept nogil:
    return a * b


cdef inline Number negated(Number a) noexcept nogil:
    return -a


cdef inline Number reciprocal(Number a) noexcept nogil:
    return 1 / a


cdef inline double size_of(Number a) noexcept nogil:
    """A double that orders numbers by their absolute values."""
    return fabs(a)


cdef inline double size_times(double size, double other) noexcept nogil:
    return size * other


cdef inline void add_products(
    Number* out, Number* lefts, Number* rights, int rows, int columns, int depth, int stride
) noexcept nogil:
    """Add lefts[t, i] rights[t, j], summed over t, to out[i, j]. All three have one stride."""
    cdef double one = 1, first, second
    cdef int row, column, step = 1
    if depth > 2 and rows > 1:
        dgemm(
            "N", "T", &columns, &rows, &depth, &one, rights, &stride, lefts, &stride, &one, out,
            &stride,
        )
    elif depth > 2:
        dgemv("N", &columns, &depth, &one, rights, &stride, lefts, &stride, &one, out, &step)
    elif depth:
        for row in range(rows):
            first, second = lefts[row], lefts[stride + row]
            for column in range(columns):
                out[row * stride + column] += (
                    first * rights[column] + second * rights[stride + column]
                )


include "pivots.pxi"
include "fronts.pxi"
