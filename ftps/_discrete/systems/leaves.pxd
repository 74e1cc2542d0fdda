from libc.stdint cimport int32_t, int64_t, uint8_t

from ftps._core cimport Span


cdef class LeafFinder:
    cdef const int32_t[::1] sizes, members
    cdef const int64_t[::1] starts, owners, first_entries, entry_counts, slack_starts
    cdef const uint8_t[::1] has_zero
    cdef const double[::1] logs
    cdef double[::1] slacks  # for each axis of each table; negative until it is needed
    cdef Span span

    cdef int64_t[::1] held, places
    cdef int32_t[::1] queue, roots
    cdef readonly int32_t[::1] leaves
    cdef readonly uint8_t[::1] remains  # for each factor
    cdef readonly uint8_t[::1] matters  # for each variable
    cdef readonly int64_t found
    cdef readonly double greatest_slack, total_slack

    cdef double _slack(self, int64_t place) noexcept nogil
    cdef int32_t _root(self, int32_t variable) noexcept nogil
    cdef void peel(
        self, const int32_t* states, const uint8_t* is_asked, double most_each, double most_in_all
    ) noexcept nogil
    cdef void isolate(
        self, const int32_t* states, const uint8_t* is_asked, bint keeps_zeros
    ) noexcept nogil
