"""Memory that a kernel can grow without the GIL."""

cimport cython
from libc.stdint cimport int64_t
from libc.stdlib cimport free, realloc


@cython.final
cdef class Buffer:
    """An array of structs that grows."""

    def __cinit__(self, int64_t item):
        self.item = item

    def __dealloc__(self):
        free(self.data)

    cdef void* extend(self, int64_t count) except NULL nogil:
        """Add `count` items, and return a pointer to them. Earlier pointers become invalid."""
        cdef void* moved
        if self.count + count >= self.room:
            moved = realloc(self.data, (2 * self.count + count + 16) * self.item)
            if moved == NULL:
                with gil:
                    raise MemoryError("no memory is left for this draw")
            self.data, self.room = moved, 2 * self.count + count + 16
        self.count += count
        return <char*>self.data + (self.count - count) * self.item
