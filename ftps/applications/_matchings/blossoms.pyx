"""Whether a graph has a perfect matching, by Edmonds' search for augmenting paths.

The search grows a tree of alternating paths from a node with no mate. An edge between two nodes at
even depths closes an odd cycle, a blossom, whose nodes then count as one: its base.
"""

cimport cython
from libc.stdint cimport int8_t, int32_t, int64_t

from ftps._core cimport Span, spend
from ftps._graphs.union_find cimport find_root

import numpy as np

cdef enum:
    NONE = -1
    UNSEEN = 0
    EVEN = 1
    ODD = 2


@cython.final
cdef class Search:
    cdef Span signals
    cdef const int64_t[::1] starts
    cdef const int32_t[::1] neighbours
    cdef int32_t[::1] mates, parents, bases, queue
    cdef int64_t[::1] marks
    cdef int8_t[::1] depths
    cdef int64_t mark
    cdef int32_t queued

    def __init__(self, graph):
        self.signals = Span((0, 0), 0, 0)
        self.starts, self.neighbours, _ = graph.adjacency()
        self.mates, self.parents, self.queue = np.full((3, graph.size), NONE, np.int32)
        self.bases = np.arange(graph.size, dtype=np.int32)
        self.marks, self.depths = np.zeros(graph.size, np.int64), np.zeros(graph.size, np.int8)

    cdef inline int32_t _base(self, int32_t node) noexcept nogil:
        return find_root(&self.bases[0], node)

    cdef inline void _make_even(self, int32_t node) noexcept nogil:
        self.depths[node], self.queue[self.queued] = EVEN, node
        self.queued += 1

    cdef int32_t _common_base(self, int32_t node, int32_t other) noexcept nogil:
        """Climb from both nodes by turns, to the first base that is reached twice."""
        self.mark += 1
        while True:
            if node != NONE:
                node = self._base(node)
                if self.marks[node] == self.mark:
                    return node
                self.marks[node] = self.mark
                node = NONE if self.mates[node] == NONE else self.parents[self.mates[node]]
            node, other = other, node

    cdef void _shrink(self, int32_t node, int32_t across, int32_t base) noexcept nogil:
        """Merge one side of a blossom, and point it the other way round, through `across`."""
        while self._base(node) != base:
            self.parents[node], across = across, self.mates[node]
            if self.depths[across] == ODD:
                self._make_even(across)
            if self.bases[node] == node:
                self.bases[node] = base
            if self.bases[across] == across:
                self.bases[across] = base
            node = self.parents[across]

    cdef void _augment(self, int32_t node) noexcept nogil:
        cdef int32_t parent, further
        while node != NONE:
            parent = self.parents[node]
            further = self.mates[parent]
            self.mates[node], self.mates[parent], node = parent, node, further

    cdef int32_t _path_end(self, int32_t root) noexcept nogil:
        """Return another node with no mate, from which `parents` lead to `root`, or NONE."""
        cdef int32_t node, other, base, done = 0
        cdef int64_t place
        self.queued = 0
        self._make_even(root)
        while done < self.queued and spend(self.signals, 50):
            node, done = self.queue[done], done + 1
            for place in range(self.starts[node], self.starts[node + 1]):
                other = self.neighbours[place]
                if self.depths[other] == UNSEEN:
                    self.parents[other] = node
                    if self.mates[other] == NONE:
                        return other
                    self.depths[other] = ODD
                    self._make_even(self.mates[other])
                elif self.depths[other] == EVEN and self._base(other) != self._base(node):
                    base = self._common_base(node, other)
                    self._shrink(node, other, base)
                    self._shrink(other, node, base)
        return NONE

    cdef inline void _forget(self, int32_t node) noexcept nogil:
        if node != NONE:
            self.depths[node], self.bases[node] = UNSEEN, node

    def run(self):
        cdef int32_t root, index, end = 0
        with nogil:
            for root in range(self.mates.shape[0]):
                if self.mates[root] == NONE:
                    end = self._path_end(root)
                    if end == NONE:
                        break
                    for index in range(self.queued):
                        self._forget(self.queue[index])
                        self._forget(self.mates[self.queue[index]])
                    self._augment(end)
        self.signals.raise_error()
        return root if end == NONE else None


def unmatched_node(graph):
    """Return a node that some largest matching leaves out, or None if a matching is perfect."""
    return Search(graph).run()
