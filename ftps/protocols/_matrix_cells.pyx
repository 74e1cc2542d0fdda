"""The rows of a transition matrix, as cells of the integers below 2^bits."""

cimport cython
from libc.math cimport INFINITY, ldexp
from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t

import numpy as np

cdef double SPARE = 2.0**-20  # of each row's cells are no entry's, which leaves room for rounding


def column_floors(const int64_t[::1] starts, const int32_t[::1] targets, const double[::1] chances):
    """Return the least entry in each column of a sparse matrix."""
    cdef int64_t entry, size = starts.shape[0] - 1
    cdef double[::1] floors = np.full(size, INFINITY)
    cdef int64_t[::1] counts = np.zeros(size, np.int64)
    with nogil:
        for entry in range(targets.shape[0]):
            floors[targets[entry]] = min(floors[targets[entry]], chances[entry])
            counts[targets[entry]] += 1
    return np.where(np.asarray(counts) == size, floors, 0)


@cython.final
cdef class Cells:
    """A sparse matrix's rows. With `floors`, those are taken from each row, and form one more.

    Then a step of the chain uses that last row with the chance `renewal`, whatever its state.
    """

    def __init__(
        self, const int64_t[::1] starts, const int32_t[::1] targets, const double[::1] chances,
        floors, int bits,
    ):
        cdef int64_t row, index, first, count, size = starts.shape[0] - 1
        cdef bint renews = floors is not None
        cdef const double[::1] taken = floors if renews else np.zeros(size)
        cdef const int32_t[::1] everywhere = np.arange(size, dtype=np.int32)
        cdef double[::1] weights = np.empty(size)
        cdef uint8_t[::1] memory = np.empty((targets.shape[0] + size) * sizeof(Entry), np.uint8)
        self.memory, self.entries = memory, <Entry*>&memory[0]
        self.size, self.shift, self.renewal = size, 64 - bits, np.sum(taken)
        self.starts = np.zeros(size + 2, np.int64)
        with nogil:
            for row in range(size):
                first, count = starts[row], starts[row + 1] - starts[row]
                for index in range(count):
                    weights[index] = chances[first + index] - taken[targets[first + index]]
                self._add_row(row, &weights[0], &targets[first], count, renews)
            if renews:
                self._add_row(size, &taken[0], &everywhere[0], size, True)

    cdef void _add_row(
        self, int64_t row, const double* weights, const int32_t* targets, int64_t count, bint fills
    ) noexcept nogil:
        """Lay out a row. Unless it `fills` its cells, all rows leave an equal share unowned."""
        cdef Entry* entries = self.entries + self.starts[row]
        cdef int64_t index, whole, part, guided = 0
        cdef uint64_t end = 0
        cdef double scaled, total = 0
        cdef double scale = ldexp(1 - SPARE, 64 - self.shift) - self.size
        for index in range(count):
            total += weights[index]
        scale /= total if fills else 1
        for index in range(count):
            scaled = weights[index] * scale
            whole = <int64_t>scaled
            end += whole + 1
            entries[index].end, entries[index].fraction = end, scaled - whole
            entries[index].target = targets[index]
            part = ((end - 1) << self.shift >> 32) * <uint64_t>count >> 32
            while guided <= (part if index < count - 1 else count - 1):
                entries[guided].guide, guided = index, guided + 1
        self.starts[row + 1] = self.starts[row] + count
