from libc.stdint cimport int32_t, int64_t, uint8_t, uint32_t

from ftps._core cimport Patches
from ftps._discrete.methods.heat_bath.lattice_tables cimport Board


cdef class LatticePatches(Patches):
    cdef Board board
    cdef int64_t width, tile
    cdef uint8_t[::1] spare

    cdef void _mark(self, uint8_t* flags, int64_t first, int64_t last, bint wraps) noexcept nogil


cdef class GraphPatches(Patches):
    cdef const int64_t[::1] starts
    cdef const uint32_t[:] ends
    cdef int shift
    cdef int64_t chunk
    cdef int32_t[::1] queue


cdef inline bint any_active(const uint8_t* active, int64_t first, int64_t end) noexcept nogil:
    """Return whether a sweep is to update any of these cells. `active` is NULL for all."""
    cdef uint8_t found = active == NULL
    cdef int64_t cell
    for cell in range(first, first if found else end):
        found |= active[cell]
    return found
