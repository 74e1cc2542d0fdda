from libc.stdint cimport int8_t, int32_t, int64_t, uint8_t, uint16_t, uint64_t

from ftps._core cimport Chains


# What one sweep's uniform makes of a bond. The values matter: each is the number of the bond's two
# cuts that the uniform is below, and the kernels test their bits.
cdef enum Verdict:
    CLOSED = 0
    IF_CONNECTED = 1  # open exactly when other bonds connect its ends
    OPEN = 2


cdef class Bonds:
    cdef readonly int64_t nodes, count
    cdef const int32_t[:, ::1] ends  # in the order of a sweep
    cdef const double[:] log_odds  # of being open, given that the ends are connected anyway
    cdef double log_q
    cdef uint16_t[::1] open_below, closed_above  # the leading bits of each bond's two cuts

    # A draw is one of these three.
    cdef const int32_t[::1] positions  # the bonds, each at its position if that is not -1
    cdef uint64_t colours  # if not 0, a colour for each node
    cdef const uint8_t[::1] flips  # spins
    cdef int8_t[2] codes
    cdef int colour_bytes
    cdef int32_t ghost  # the colour of the last node, which no draw holds; or -1 if it is like any


cdef class BondChains(Chains):
    cdef Bonds bonds
    cdef uint8_t[:, ::1] open  # per chain (lower, upper) and bond
    cdef uint8_t[::1] verdicts
    cdef int32_t[::1] parents
    cdef uint64_t group, time  # of the sweep in progress

    cdef void update(self, int chain, bint leader) noexcept nogil
    cdef void update_both(self) noexcept nogil
    cdef void _judge(self, int64_t first, int64_t end) noexcept nogil
    cdef void _join_clusters(self) noexcept nogil
