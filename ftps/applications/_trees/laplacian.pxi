# Elimination in a graph's Laplacian without a subtraction (Grassmann, Taksar and Heyman 1985). A
# node's pivot is the sum of its ways out, once the walks through earlier nodes have been followed
# and those that return have been dropped. So every number keeps its relative precision.

cimport cython
from libc.math cimport INFINITY, log
from libc.stdint cimport int32_t, int64_t, uint8_t

from ftps._core cimport Span, spend
from ftps._runtime.buffer cimport Buffer
from ftps._streams cimport Stream, chance

import numpy as np

cdef enum Standing:
    FREE = 0
    JOINED = 1  # to the tree
    BARRED = 2  # on the path in progress

cdef double UP = 2.0 ** 500, DOWN = 2.0 ** -500, HIGH = 2.0 ** 250, LOW = 2.0 ** -250


# The number digits * UP ** power, as the chance of an escape can be far below any double.
cdef struct Wide:
    double digits
    int32_t power
    int32_t column  # of an entry in a row


cdef inline Wide wide(double digits, int32_t power) noexcept nogil:
    while digits >= HIGH:
        digits, power = digits * DOWN, power + 1
    while 0 < digits < LOW:
        digits, power = digits * UP, power - 1
    return Wide(digits, power, 0)


cdef inline Wide times(Wide a, Wide b) noexcept nogil:
    return wide(a.digits * b.digits, a.power + b.power)


cdef inline Wide plus(Wide a, Wide b) noexcept nogil:
    """The sum, whose digits may be some way above HIGH."""
    if a.power == b.power:
        return Wide(a.digits + b.digits, a.power, 0)
    if a.digits == 0 or (b.digits and a.power < b.power):
        a, b = b, a
    return Wide(a.digits + b.digits * DOWN * (a.power == b.power + 1), a.power, 0)


cdef inline double log_of(Wide a) noexcept nogil:
    return log(a.digits) + a.power * log(UP) if a.digits else -INFINITY


cdef inline double share_of(Wide part, Wide whole) noexcept nogil:
    part = wide(part.digits / whole.digits, part.power - whole.power)
    return part.digits * (1 if part.power >= 0 else DOWN if part.power == -1 else 0)


@cython.final
cdef class Laplacian:
    """Eliminates the free nodes in `order`. Columns are places in that, then JOINED and BARRED."""

    cdef const int64_t[::1] starts
    cdef const int32_t[::1] ends, order, places
    cdef const double[::1] weights
    cdef Span span
    cdef Buffer entries, cells  # the rows, as chances; and a cell for each column
    cdef int64_t[::1] firsts  # of each row
    cdef int32_t[::1] heap, later  # the columns in use, before and after the row in hand
    cdef int32_t size, waiting, found, row
    cdef readonly double[::1] log_pivots  # by node
    cdef readonly double work

    def __init__(self, arcs, order, Span span not None):
        self.starts, self.ends, self.weights, self.span = arcs.starts, arcs.ends, arcs.weights, span
        self.order, self.places = order, np.argsort(order).astype(np.int32)
        self.size, self.log_pivots = len(order), np.zeros(len(order))
        self.entries, self.cells = Buffer(sizeof(Wide)), Buffer(sizeof(Wide))
        self.cells.extend(self.size + 2)
        self.firsts = np.zeros(self.size + 1, np.int64)
        self.heap, self.later = np.empty((2, self.size + 2), np.int32)

    cdef inline int32_t _column(self, int32_t node, const uint8_t* standing) noexcept nogil:
        return self.size + standing[node] - 1 if standing[node] else self.places[node]

    cdef inline void _add(self, int32_t column, Wide term) noexcept nogil:
        cdef Wide* cell = <Wide*>self.cells.data + column
        cdef int32_t place = self.waiting
        if cell.digits:
            cell[0] = plus(cell[0], term)
        elif column > self.row:
            cell[0], self.later[self.found], self.found = term, column, self.found + 1
        elif column < self.row:
            while place and self.heap[(place - 1) >> 1] > column:
                self.heap[place], place = self.heap[(place - 1) >> 1], (place - 1) >> 1
            cell[0], self.heap[place], self.waiting = term, column, self.waiting + 1

    cdef inline int32_t _least(self) noexcept nogil:
        """Take the earliest column off the heap."""
        cdef int32_t place = 0, child = 1, least = self.heap[0], last = self.heap[self.waiting - 1]
        self.waiting -= 1
        while child < self.waiting:
            child += child + 1 < self.waiting and self.heap[child + 1] < self.heap[child]
            if last < self.heap[child]:
                break
            self.heap[place], place, child = self.heap[child], child, 2 * child + 1
        self.heap[place] = last
        return least

    cdef int _reduce(self, int32_t node, const uint8_t* standing) except -1 nogil:
        """Append the node's row: where its walk first reaches a later node, if it ever does."""
        cdef Wide* cells = <Wide*>self.cells.data
        cdef const Wide* entries = <Wide*>self.entries.data
        cdef Wide weight, pivot = Wide(0, 0, 0)
        cdef int64_t index
        cdef int32_t column
        self.found = 0
        for index in range(self.starts[node], self.starts[node + 1]):
            self._add(self._column(self.ends[index], standing), wide(self.weights[index], 0))
        while self.waiting:
            column = self._least()
            weight, cells[column].digits = cells[column], 0
            for index in range(self.firsts[column], self.firsts[column + 1]):
                self._add(entries[index].column, times(weight, entries[index]))
            self.work += 4 + self.firsts[column + 1] - self.firsts[column]
        for index in range(self.found):
            pivot = plus(pivot, cells[self.later[index]])
        cdef Wide* row = <Wide*>self.entries.extend(self.found)
        for index in range(self.found):
            column = self.later[index]
            weight = cells[column]
            row[index] = wide(weight.digits / pivot.digits, weight.power - pivot.power)
            row[index].column, cells[column].digits = column, 0
        self.log_pivots[node] = log_of(pivot)
        return 0

    cdef int _eliminate(self, const uint8_t* standing, double most_work) except -1 nogil:
        cdef int32_t row
        cdef double before
        self.entries.count, self.work = 0, 0
        for row in range(self.size + 2):
            (<Wide*>self.cells.data)[row].digits = 0
        for row in range(self.size):
            self.row, before = row, self.work
            if standing[self.order[row]] == FREE:
                self._reduce(self.order[row], standing)
            self.firsts[row + 1] = self.entries.count
            if self.work > most_work or not spend(self.span, 50 + <int64_t>(self.work - before)):
                return False
        return True

    def eliminate(self, const uint8_t[::1] is_root, double most_work=INFINITY):
        """Set `log_pivots`, whose sum is log Z. Returns False if that would take too much work."""
        cdef bint is_done
        with nogil:
            is_done = self._eliminate(&is_root[0], most_work)
        self.span.raise_error()
        return is_done

    cdef int64_t next_arc(self, int32_t node, uint8_t* standing, Stream* stream) except -2 nogil:
        """Bar the node, and return the next arc of its loop-erased walk, or -1 if the span stops.

        An arc's chance is its weight, times that of going on to the tree without meeting the path.
        """
        standing[node] = BARRED
        if not self._eliminate(standing, INFINITY):
            return -1
        cdef Wide* escapes = <Wide*>self.cells.data
        cdef const Wide* entries = <Wide*>self.entries.data
        cdef Wide own, before, total = Wide(0, 0, 0)
        cdef int64_t index, chosen = -1
        cdef int32_t row
        escapes[self.size] = wide(1, 0)
        for row in range(self.size - 1, -1, -1):
            for index in range(self.firsts[row], self.firsts[row + 1]):
                own = times(entries[index], escapes[entries[index].column])
                escapes[row] = plus(escapes[row], own)
        for index in range(self.starts[node], self.starts[node + 1]):
            own = escapes[self._column(self.ends[index], standing)]
            own, before = times(wide(self.weights[index], 0), own), total
            if own.digits == 0:
                continue
            # It displaces the choice so far. The rarer outcome is the one that is tested for.
            total = plus(before, own)
            if share_of(own, total) < 0.5:
                chosen = index if chance(stream, share_of(own, total)) else chosen
            elif not chance(stream, share_of(before, total)):
                chosen = index
        return chosen
