from libc.stdint cimport int32_t, int64_t, uint64_t

from ftps._streams cimport CLOSE_CALL, Stream, chance, open_stream


# An entry owns the cells from the one before's end to its own. The last of them counts only with
# the chance `fraction`, so no entry is lost to rounding, however small.
cdef struct Entry:
    uint64_t end
    double fraction
    int32_t target
    int32_t guide  # a row of w entries is cut into w equal parts; the first entry to meet this one


cdef class Cells:
    cdef readonly int64_t size
    cdef readonly double renewal
    cdef int shift
    cdef int64_t[::1] starts
    cdef object memory
    cdef Entry* entries

    cdef void _add_row(
        self, int64_t row, const double* weights, const int32_t* targets, int64_t count, bint fills
    ) noexcept nogil


cdef inline int64_t invert(
    Cells cells, int64_t row, uint64_t word, const uint64_t* key, uint64_t draw, uint64_t time
) noexcept nogil:
    """Return the state that a uniform word stands for in a row, or -1 if no entry owns its cell."""
    cdef int64_t first = cells.starts[row], count = cells.starts[row + 1] - first
    cdef uint64_t cell = word >> cells.shift
    cdef uint64_t part = (cell << cells.shift >> 32) * <uint64_t>count >> 32
    cdef const Entry* entry = cells.entries + first + cells.entries[first + <int64_t>part].guide
    cdef Stream stream
    while entry.end <= cell and entry < cells.entries + first + count - 1:
        entry += 1
    if cell + 1 < entry.end:
        return entry.target
    if cell + 1 == entry.end:
        open_stream(&stream, key, draw, time, row, CLOSE_CALL)
        if chance(&stream, entry.fraction):
            return entry.target
    return -1
