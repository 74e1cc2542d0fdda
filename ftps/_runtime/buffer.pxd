from libc.stdint cimport int64_t


cdef class Buffer:
    cdef void* data
    cdef int64_t count, room, item

    cdef void* extend(self, int64_t count) except NULL nogil
