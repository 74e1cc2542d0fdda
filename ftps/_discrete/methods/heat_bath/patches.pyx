"""The cells around the undecided sites of a lattice or a graph, which a repair updates.

Any set of cells gives the same draws, so these need only be about right.
"""

cimport cython
from libc.stdint cimport int32_t, int64_t, uint8_t
from libc.string cimport memcpy, memset

from ftps._core cimport Patches
from ftps._discrete.methods.heat_bath.lattice_tables cimport LINE, Board

import numpy as np


@cython.final
cdef class LatticePatches(Patches):
    """A cell is `width` sites in a row of the flat layout. They are active `tile` cells at once."""

    def __init__(self, Board board, int64_t width, int64_t tile):
        self.board, self.width, self.tile = board, width, tile
        lines = (board.sides[0] * board.strides[0] + 2 * LINE - 1) // (2 * LINE)
        self.allocate(lines * 2 * LINE // width)
        self.spare = np.empty(self.cells, np.uint8)

    cdef void _mark(self, uint8_t* flags, int64_t first, int64_t last, bint wraps) noexcept nogil:
        """Raise the flags of the flat sites from `first` to `last`, which may pass either end."""
        cdef int64_t size = self.board.sides[0] * self.board.strides[0]
        if wraps and first < 0:
            self._mark(flags, first + size, min(last + size, size - 1), False)
        if wraps and last >= size:
            self._mark(flags, max(first - size, 0), last - size, False)
        first, last = max(first, 0), min(last, size - 1)
        if first <= last:
            memset(flags + first // self.width, 1, last // self.width - first // self.width + 1)

    cdef double surround(self, int64_t margin, double most) noexcept nogil:
        cdef int64_t cell, first, step, reach, count = 0, last_axis = self.board.stencil.axes - 1
        cdef int axis
        cdef bint wraps = self.board.stencil.wraps & 1
        memcpy(self.active, self.undecided, self.cells)
        for axis in range(last_axis, -1, -1):
            memcpy(&self.spare[0], self.active, self.cells)
            reach, count = min(margin, self.board.sides[axis]), 0
            for cell in range(self.cells):
                count += self.spare[cell]
            if count > most * self.cells:
                return 1
            for cell in range(self.cells):
                if not self.spare[cell]:
                    continue
                first = cell * self.width
                if axis == last_axis:
                    self._mark(self.active, first - reach, first + self.width - 1 + reach, wraps)
                    continue
                for step in range(-reach, reach + 1):
                    first = cell * self.width + step * self.board.strides[axis]
                    self._mark(self.active, first, first + self.width - 1, wraps)
        count = 0
        for first from 0 <= first < self.cells by self.tile:
            step = 0
            for cell in range(first, first + self.tile):
                step |= self.active[cell]
            count += step
        return <double>count * self.tile / self.cells


@cython.final
cdef class GraphPatches(Patches):
    """A cell is a node, and a kernel updates each `chunk` of nodes in which any is active.

    The neighbours of node i are ends[starts[i]:starts[i + 1]] >> shift.
    """

    def __init__(self, starts, ends, int shift, int64_t chunk):
        self.starts, self.ends, self.shift, self.chunk = starts, ends, shift, chunk
        self.allocate(len(starts) - 1)
        self.queue = np.empty(self.cells, np.int32)

    cdef double surround(self, int64_t margin, double most) noexcept nogil:
        cdef int64_t node, link, first, head = 0, tail = 0, count = 0
        cdef int32_t other
        cdef uint8_t is_active
        memcpy(self.active, self.undecided, self.cells)
        for node in range(self.cells):
            if self.active[node]:
                self.queue[tail], tail = node, tail + 1
        while margin and head < tail:
            margin, first, head = margin - 1, head, tail
            for node in range(first, head):
                if tail > most * self.cells:
                    return 1
                for link in range(self.starts[self.queue[node]], self.starts[self.queue[node] + 1]):
                    other = self.ends[link] >> self.shift
                    if not self.active[other]:
                        self.active[other], self.queue[tail], tail = True, other, tail + 1
        for first from 0 <= first < self.cells by self.chunk:
            is_active = False
            for node in range(first, min(first + self.chunk, self.cells)):
                is_active |= self.active[node]
            count += is_active
        return min(<double>count * self.chunk / self.cells, 1)
