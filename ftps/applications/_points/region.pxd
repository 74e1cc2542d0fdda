from libc.stdint cimport int32_t, int64_t


# The points whose other coordinate lies up to `height` above a line along `axis`. The line has
# `slope`, and passes through `offset` where the band's box starts. A height of 0 means no band.
cdef struct Band:
    double axis, slope, offset, height


cdef class Region:
    cdef const double[:, ::1] edges  # by strip; each is x and y of one end, then of the other
    cdef const int32_t[:, ::1] owners  # of the same: the ring, the part, and the ring's sign
    cdef const double[::1] bottoms  # of the strips
    cdef const int64_t[::1] starts  # of each strip's edges
    cdef double margin

    cdef int64_t _strip(self, double y) noexcept nogil
    cdef bint contains(self, double x, double y) noexcept nogil
    cdef double _extent(
        self, const double* box, int axis, double slope, double* ends, double* longest
    ) noexcept nogil
    cdef bint _is_near_an_edge(self, const double* box) noexcept nogil
    cdef double _fit(self, double* box, Band* band) noexcept nogil
