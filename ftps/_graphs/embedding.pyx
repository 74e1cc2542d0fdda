"""Drawing a graph in the plane, by the left-right test of de Fraysseix and Rosenstiehl.

A depth-first search makes each edge a tree edge or a back edge. The graph is planar if the back
edges can each be given a side of the tree, left or right, so that none cross (Brandes 2009).
Edge e has two darts: 2e leaves its first node, and 2e + 1 its second.
"""

cimport cython
from libc.stdint cimport int8_t, int32_t, int64_t

from ftps._core cimport Span, spend
from ftps._runtime.buffer cimport Buffer

import numpy as np

from ftps._graphs.traversal import adjacency

cdef enum:
    NONE = -1
    STEP_NANOSECONDS = 30


cdef struct Run:  # back edges that must share a side, linked from `high` to `low` by `references`
    int32_t low, high


cdef struct Conflict:  # two runs that must lie on opposite sides
    Run left, right


cdef inline Conflict mirrored(Conflict conflict) noexcept nogil:
    conflict.left, conflict.right = conflict.right, conflict.left
    return conflict


@cython.final
cdef class Search:
    cdef Span signals
    cdef const int64_t[::1] starts  # of each node's edges in `listed`
    cdef const int32_t[::1] listed
    cdef const int32_t[:, ::1] edges
    cdef int64_t[::1] cursors
    cdef int32_t[::1] heights, entries  # for each node: its depth, and the tree edge into it
    # For each edge: its ends as the search took it, and the two least heights that it returns to.
    cdef int32_t[::1] sources, targets, lowest, second_lowest
    cdef int32_t[::1] lowest_edges, floors  # the back edge to `lowest`; the stack's size before it
    cdef int32_t[::1] references  # an edge's side is `sides` times the side of this edge
    cdef int8_t[::1] sides
    cdef Buffer memory
    cdef Conflict* stack
    cdef int32_t top

    def __init__(self, int64_t size, edges):
        count = len(edges)
        self.signals, self.edges = Span((0, 0), 0, 0), edges
        self.starts, _, self.listed = adjacency(size, edges)
        self.heights, self.entries = np.full((2, size), NONE, np.int32)
        self.sources, self.targets, self.references = np.full((3, count), NONE, np.int32)
        self.lowest, self.second_lowest = np.empty((2, count), np.int32)
        self.lowest_edges, self.floors = np.empty((2, count), np.int32)
        self.sides = np.ones(count, np.int8)
        self.memory = Buffer(sizeof(Conflict))
        self.stack = <Conflict*>self.memory.extend(count)

    cdef void _pass_up(self, int32_t edge) noexcept nogil:
        """Hand the heights that a finished edge returns to on to the tree edge before it."""
        cdef int32_t parent = self.entries[self.sources[edge]], low = self.lowest[edge]
        if parent == NONE:
            return
        cdef int32_t second = min(self.second_lowest[parent], self.second_lowest[edge])
        if low != self.lowest[parent]:
            second = min(second, max(low, self.lowest[parent]))
        self.lowest[parent], self.second_lowest[parent] = min(low, self.lowest[parent]), second

    cdef void _orient(self, int32_t node) noexcept nogil:
        cdef int32_t edge, other
        self.heights[node] = 0
        while spend(self.signals, STEP_NANOSECONDS):
            if self.cursors[node] == self.starts[node + 1]:
                edge = self.entries[node]
                if edge == NONE:
                    return
                self._pass_up(edge)
                node = self.sources[edge]
                continue
            edge = self.listed[self.cursors[node]]
            self.cursors[node] += 1
            if self.sources[edge] != NONE:
                continue
            other = self.edges[edge, 0] ^ self.edges[edge, 1] ^ node
            self.sources[edge], self.targets[edge] = node, other
            self.lowest[edge] = self.second_lowest[edge] = self.heights[node]
            if self.heights[other] == NONE:
                self.entries[other], self.heights[other] = edge, self.heights[node] + 1
                node = other
            else:
                self.lowest[edge] = self.heights[other]
                self._pass_up(edge)

    cdef inline bint _clashes(self, Run run, int32_t edge) noexcept nogil:
        return run.high != NONE and self.lowest[run.high] > self.lowest[edge]

    cdef inline void _append(self, Run* run, Run lower) noexcept nogil:
        if lower.high == NONE:
            return
        if run.high == NONE:
            run.high = lower.high
        else:
            self.references[run.low] = lower.high
        run.low = lower.low

    cdef bint _constrain(self, int32_t edge) noexcept nogil:
        """Set the back edges of a finished edge against those of its earlier siblings."""
        cdef int32_t node = self.sources[edge], parent = self.entries[node]
        cdef Conflict other, merged
        merged.left, merged.right = Run(NONE, NONE), Run(NONE, NONE)
        if self.lowest[edge] >= self.heights[node]:
            return True
        if edge == self.listed[self.starts[node]]:
            self.lowest_edges[parent] = self.lowest_edges[edge]
            return True
        while self.top > self.floors[edge]:  # its own must all take one side
            self.top -= 1
            other = self.stack[self.top]
            other = other if other.left.high == NONE else mirrored(other)
            if other.left.high != NONE:
                return False
            if self.lowest[other.right.low] > self.lowest[parent]:
                self._append(&merged.right, other.right)
            else:
                self.references[other.right.low] = self.lowest_edges[parent]
        while self.top:  # and those of the siblings that return higher up must take the other
            other = self.stack[self.top - 1]
            other = mirrored(other) if self._clashes(other.right, edge) else other
            if not self._clashes(other.left, edge):
                break
            if self._clashes(other.right, edge):
                return False
            self.top -= 1
            self._append(&merged.right, other.right)
            self._append(&merged.left, other.left)
        if merged.left.high != NONE or merged.right.high != NONE:
            self.stack[self.top] = merged
            self.top += 1
        return True

    cdef inline int32_t _reach(self, Run run) noexcept nogil:
        return self.heights.shape[0] if run.low == NONE else self.lowest[run.low]

    cdef inline void _trim(self, Run* run, int32_t node, int32_t opposite) noexcept nogil:
        while run.high != NONE and self.targets[run.high] == node:
            run.high = self.references[run.high]
        if run.high == NONE and run.low != NONE:
            self.references[run.low], self.sides[run.low], run.low = opposite, -1, NONE

    cdef void _retreat(self, int32_t edge) noexcept nogil:
        """Go back along a tree edge, and drop the back edges that end at its source."""
        cdef int32_t node = self.sources[edge], left, right
        cdef Conflict* last
        while self.top:
            last = &self.stack[self.top - 1]
            if min(self._reach(last.left), self._reach(last.right)) != self.heights[node]:
                self._trim(&last.left, node, last.right.low)
                self._trim(&last.right, node, last.left.low)
                break
            if last.left.low != NONE:
                self.sides[last.left.low] = -1
            self.top -= 1
        if self.lowest[edge] < self.heights[node]:  # it takes the side of its highest back edge
            left, right = self.stack[self.top - 1].left.high, self.stack[self.top - 1].right.high
            if left != NONE and (right == NONE or self.lowest[left] > self.lowest[right]):
                right = left
            self.references[edge] = right

    cdef bint _assign_sides(self, int32_t node) noexcept nogil:
        cdef int32_t edge
        while spend(self.signals, STEP_NANOSECONDS):
            if self.cursors[node] == self.starts[node + 1]:
                edge = self.entries[node]
                if edge == NONE:
                    return True
                self._retreat(edge)
                node = self.sources[edge]
            else:
                edge = self.listed[self.cursors[node]]
                self.cursors[node] += 1
                self.floors[edge] = self.top
                if edge == self.entries[self.targets[edge]]:
                    node = self.targets[edge]
                    continue
                self.lowest_edges[edge] = edge
                self.stack[self.top].left = Run(NONE, NONE)
                self.stack[self.top].right = Run(edge, edge)
                self.top += 1
            if not self._constrain(edge):
                break
        return False

    cdef void _settle_sides(self) noexcept nogil:
        """Make each side absolute, going down each chain of references and back up."""
        cdef int32_t start, edge, length
        for start in range(self.sides.shape[0]):
            edge, length = start, 0
            while self.references[edge] != NONE:
                self.floors[length], edge, length = edge, self.references[edge], length + 1
            while length:
                length -= 1
                edge = self.floors[length]
                self.sides[edge] *= self.sides[self.references[edge]]
                self.references[edge] = NONE

    cdef _list_outgoing(self):
        """List the edges that leave each node: from left to right, once sides are known."""
        sources, heights = np.asarray(self.sources), np.asarray(self.heights)
        is_chordal = np.asarray(self.second_lowest) < heights[sources]
        nesting = np.asarray(self.sides) * (2 * np.asarray(self.lowest) + is_chordal + 1)
        keys = (sources.astype(np.int64) << 33) + nesting
        self.listed = np.argsort(keys, kind="stable").astype(np.int32)
        self.starts = np.append(0, np.cumsum(np.bincount(sources, minlength=len(heights))))
        self.cursors = np.array(self.starts)

    cdef inline int32_t _dart(self, int32_t edge) noexcept nogil:
        return 2 * edge + (self.edges[edge, 0] != self.sources[edge])

    cdef _rotation(self):
        cdef int32_t[::1] after = np.arange(2 * self.sides.shape[0], dtype=np.int32)
        cdef int32_t[::1] before = np.array(after)
        # For each node, the darts beside which back edges from the current subtree go.
        cdef int32_t[::1] lefts = np.empty_like(self.heights), rights = np.empty_like(self.heights)
        cdef int32_t root, node, other, edge, dart
        cdef int64_t place
        with nogil:
            for node in range(self.heights.shape[0]):
                edge = self.entries[node]
                other = NONE if edge == NONE else self._dart(edge) ^ 1
                for place in range(self.starts[node], self.starts[node + 1]):
                    dart = self._dart(self.listed[place])
                    if other != NONE:
                        insert(&after[0], &before[0], dart, other)
                    other = dart
            for root in range(self.heights.shape[0]):
                node = root if self.entries[root] == NONE else NONE
                while node != NONE:
                    if self.cursors[node] == self.starts[node + 1]:
                        node = NONE if node == root else self.sources[self.entries[node]]
                        continue
                    edge = self.listed[self.cursors[node]]
                    self.cursors[node] += 1
                    dart, other = self._dart(edge), self.targets[edge]
                    if edge == self.entries[other]:
                        lefts[node] = rights[node] = dart
                        node = other
                    elif self.sides[edge] == 1:
                        insert(&after[0], &before[0], dart ^ 1, rights[other])
                    else:
                        insert(&after[0], &before[0], dart ^ 1, before[lefts[other]])
                        lefts[other] = dart ^ 1
        return np.asarray(after)

    def run(self):
        cdef int32_t node
        cdef bint is_planar = True
        self.cursors = np.array(self.starts)
        with nogil:
            for node in range(self.heights.shape[0]):
                if self.heights[node] == NONE:
                    self._orient(node)
        self.signals.raise_error()
        self._list_outgoing()
        with nogil:
            for node in range(self.heights.shape[0]):
                if is_planar and self.entries[node] == NONE:
                    is_planar = self._assign_sides(node)
        self.signals.raise_error()
        if not is_planar:
            return None
        self._settle_sides()
        self._list_outgoing()
        return self._rotation()


cdef inline void insert(int32_t* after, int32_t* before, int32_t dart, int32_t at) noexcept nogil:
    """Put `dart` straight after `at` in its circular list."""
    after[dart], before[dart] = after[at], at
    before[after[at]] = dart
    after[at] = dart


def planar_rotation(int64_t size, edges):
    """Return the next dart round each dart's node in a plane drawing, or None if there is none.

    The graph has no loop and no repeated edge.
    """
    return None if len(edges) > max(3 * size - 6, 1) else Search(size, edges).run()


def cycles(const int32_t[::1] following):
    """Return a permutation's elements cycle by cycle, and where each cycle starts among them."""
    cdef int32_t first, element, listed = 0, count = 0, size = following.shape[0]
    cdef int32_t[::1] order = np.empty(size, np.int32), starts = np.zeros(size + 1, np.int32)
    cdef int8_t[::1] is_seen = np.zeros(size, np.int8)
    with nogil:
        for first in range(size):
            element, count = first, count + (not is_seen[first])
            while not is_seen[element]:
                order[listed], is_seen[element] = element, True
                element, listed = following[element], listed + 1
            starts[count] = listed
    return np.asarray(order), np.asarray(starts)[:count + 1].copy()
