"""The greedy search for an order of elimination."""

cimport cython
from libc.math cimport exp2, log2, sqrt
from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t

from ftps._core cimport Span, spend
from ftps._streams cimport count_bits, lowest_bit

import numpy as np

cdef enum:
    MASK_BITS = 64


def neighbours_of(scopes, const uint8_t[::1] active):
    """Return the graph that joins variables which share an `active` factor.

    It is a pair of `starts` and `neighbours`, as from `adjacency`.
    """
    cdef const int64_t[::1] scope_starts = scopes.starts
    cdef const int32_t[::1] members = scopes.members
    cdef int64_t size = len(scopes.sizes), factor, place, other, node, kept = 0, first = 0
    # Counts go two places on. Their running sum leaves each node's start one place on, and filling
    # its list moves that to its end, which is the next node's start.
    cdef int64_t[::1] starts = np.zeros(size + 2, np.int64)
    for factor in range(active.shape[0]):
        if active[factor]:
            for place in range(scope_starts[factor], scope_starts[factor + 1]):
                starts[members[place] + 2] += scope_starts[factor + 1] - scope_starts[factor] - 1
    for node in range(size):
        starts[node + 2] += starts[node + 1]
    cdef int32_t[::1] neighbours = np.empty(starts[size + 1], np.int32)
    cdef int32_t[::1] seen_by = np.full(size, -1, np.int32)
    with nogil:
        for factor in range(active.shape[0]):
            if active[factor]:
                for place in range(scope_starts[factor], scope_starts[factor + 1]):
                    for other in range(scope_starts[factor], scope_starts[factor + 1]):
                        if other != place:
                            neighbours[starts[members[place] + 1]] = members[other]
                            starts[members[place] + 1] += 1
        # Close up the lists, without the repeats from variables that share several factors.
        for node in range(size):
            for place in range(first, starts[node + 1]):
                if seen_by[neighbours[place]] != node:
                    seen_by[neighbours[place]] = node
                    neighbours[kept] = neighbours[place]
                    kept += 1
            first, starts[node + 1] = starts[node + 1], kept
    return np.asarray(starts)[: size + 1], np.asarray(neighbours)[:kept]


def independent_set(
    const int64_t[::1] starts, const int32_t[::1] neighbours, const int32_t[:] nodes,
    int most_degree,
):
    """Return non-adjacent nodes of degree up to `most_degree`, picked greedily from `nodes`."""
    cdef uint8_t[::1] is_barred = np.zeros(starts.shape[0], np.uint8)
    cdef int32_t[::1] chosen = np.empty(nodes.shape[0], np.int32)
    cdef int64_t index, place, node, count = 0
    for index in range(nodes.shape[0]):
        node = nodes[index]
        if not is_barred[node] and starts[node + 1] - starts[node] <= most_degree:
            chosen[count] = node
            count += 1
            for place in range(starts[node], starts[node + 1]):
                is_barred[neighbours[place]] = True
    return np.asarray(chosen)[:count]


cdef struct Node:
    int64_t first  # of its neighbours, in the pool
    int64_t fill  # pairs of its neighbours that are not joined
    uint64_t touches  # which neighbours of the node being eliminated it is joined to
    double own_bits, bits  # log2 of the states of itself, and of itself and its neighbours
    double score
    int32_t degree, room
    int32_t place  # in the heap; -1 if it is not there
    bint is_wanted
    bint is_around  # whether it is a neighbour of the node being eliminated


@cython.final
cdef class LeastFill:
    """Eliminates the node with the least score, again and again, joining up its neighbours.

    Only the `wanted` nodes count. The score is (fill + `size_share` times bits) times the node's
    `noise`. As in the approximate minimum degree ordering, hubs are set aside, which keeps the time
    near linear; they are left out of the order.
    """

    cdef readonly double entries  # in all the tables, hubs apart
    cdef readonly double work  # neighbours visited
    cdef object memory
    cdef Node* nodes
    cdef int32_t[::1] pool, heap, touched
    cdef const double[::1] noise
    cdef int64_t pooled, waiting
    cdef double size_share, most_bits
    cdef Span signals

    def __init__(
        self, const int64_t[::1] starts, const int32_t[::1] neighbours, const int32_t[::1] sizes,
        const int32_t[::1] wanted, noise, double size_share, double most_bits,
    ):
        cdef int64_t index, place, size = sizes.shape[0]
        cdef int64_t hub = <int64_t>(10 * sqrt(size)) + MASK_BITS
        cdef char[::1] memory = np.zeros((size + 1) * sizeof(Node), np.int8)
        self.memory, self.nodes = memory, <Node*>&memory[0]
        self.noise, self.size_share, self.most_bits = noise, size_share, most_bits
        self.pool = np.empty(2 * neighbours.shape[0] + 1, np.int32)
        self.heap, self.touched = np.empty((2, size + 1), np.int32)
        self.signals = Span((0, 0), 0, 0)
        cdef Node* node
        cdef int32_t number, other
        with nogil:
            for index in range(size):
                self.nodes[index].own_bits, self.nodes[index].place = log2(sizes[index]), -1
            for index in range(wanted.shape[0]):
                self.nodes[wanted[index]].is_wanted = True
            for index in range(wanted.shape[0]):
                number = wanted[index]
                if starts[number + 1] - starts[number] > hub:
                    continue
                node = &self.nodes[number]
                node.first, node.bits = self.pooled, node.own_bits
                for place in range(starts[number], starts[number + 1]):
                    other = neighbours[place]
                    if not self.nodes[other].is_wanted:
                        continue
                    node.bits += self.nodes[other].own_bits
                    if starts[other + 1] - starts[other] <= hub:
                        self.pool[self.pooled] = other
                        self.pooled += 1
                node.degree = node.room = self.pooled - node.first
                self.touched[self.waiting] = number
                self.waiting += 1
            size, self.waiting = self.waiting, 0
            for index in range(size):
                number = self.touched[index]
                if not self._count_fill(&self.nodes[number]):
                    break
                self.heap[self.waiting], self.nodes[number].place = number, self.waiting
                self.waiting += 1
                self._rescore(number)
        self.signals.raise_error()

    cdef bint _count_fill(self, Node* node) noexcept nogil:
        cdef int64_t place, further, joined = 0, visited = 0
        cdef const Node* other
        for place in range(node.first, node.first + node.degree):
            self.nodes[self.pool[place]].is_around = True
        for place in range(node.first, node.first + node.degree):
            other = &self.nodes[self.pool[place]]
            visited += other.degree
            for further in range(other.first, other.first + other.degree):
                joined += self.nodes[self.pool[further]].is_around
        for place in range(node.first, node.first + node.degree):
            self.nodes[self.pool[place]].is_around = False
        node.fill = (<int64_t>node.degree * (node.degree - 1) - joined) // 2
        self.work += visited
        return spend(self.signals, 20 + 2 * visited)

    cdef inline bint _before(self, int32_t a, int32_t b) noexcept nogil:
        if self.nodes[a].score != self.nodes[b].score:
            return self.nodes[a].score < self.nodes[b].score
        return a < b

    cdef void _rescore(self, int32_t number) noexcept nogil:
        cdef Node* node = &self.nodes[number]
        cdef int64_t child, place = node.place
        node.score = (node.fill + self.size_share * node.bits) * self.noise[number]
        if node.bits > self.most_bits or node.degree > MASK_BITS:
            node.score = 1e300
        # `place` is a hole in the heap, which moves up or down to where the node belongs.
        while place and self._before(number, self.heap[(place - 1) // 2]):
            self.heap[place] = self.heap[(place - 1) // 2]
            self.nodes[self.heap[place]].place = place
            place = (place - 1) // 2
        while 2 * place + 1 < self.waiting:
            child = 2 * place + 1
            if child + 1 < self.waiting and self._before(self.heap[child + 1], self.heap[child]):
                child += 1
            if not self._before(self.heap[child], number):
                break
            self.heap[place] = self.heap[child]
            self.nodes[self.heap[place]].place = place
            place = child
        self.heap[place], node.place = number, place

    cdef int _make_room(self, Node* node, int64_t degree) except -1 nogil:
        cdef int64_t place
        if degree <= node.room:
            return 0
        if self.pooled + 2 * degree > self.pool.shape[0]:
            with gil:
                self.pool = np.resize(self.pool, 2 * (self.pooled + degree))
        for place in range(node.degree):
            self.pool[self.pooled + place] = self.pool[node.first + place]
        node.first, node.room = self.pooled, 2 * degree
        self.pooled += node.room
        return 0

    cdef int64_t _eliminate(self, int32_t number) except -1 nogil:
        """Remove a node, updating `fill` and `bits`, and return the neighbours visited."""
        cdef int32_t[MASK_BITS] around
        cdef uint64_t[MASK_BITS] missing  # per neighbour, the others that it is not joined to
        cdef int index, degree = self.nodes[number].degree
        cdef int64_t place, kept, joined, touched = 0, visited = 0
        # Bit k stands for around[k]. A degree of 0 is apart, as a shift by 64 is undefined.
        cdef uint64_t left, everyone = ~<uint64_t>0 >> (MASK_BITS - degree) if degree else 0
        cdef Node* node
        cdef Node* other
        for index in range(degree):
            around[index] = self.pool[self.nodes[number].first + index]
            self.nodes[around[index]].is_around = True
        # Take `number` out of its neighbours' lists. `touched` lists, once each, the nodes in them.
        for index in range(degree):
            node = &self.nodes[around[index]]
            kept = node.first
            for place in range(node.first, node.first + node.degree):
                if self.pool[place] != number:
                    other = &self.nodes[self.pool[place]]
                    self.touched[touched] = self.pool[kept] = self.pool[place]
                    touched += other.touches == 0
                    other.touches |= <uint64_t>1 << index
                    kept += 1
            visited += node.degree
            node.degree -= 1
        for index in range(degree):
            missing[index] = everyone & ~self.nodes[around[index]].touches & ~(<uint64_t>1 << index)

        # A new edge closes one open pair for each node that is joined to both its ends.
        for place in range(touched):
            other = &self.nodes[self.touched[place]]
            left, joined = other.touches, 0
            while left:
                joined += count_bits(missing[lowest_bit(left)] & other.touches)
                left &= left - 1  # clears the lowest bit
            other.fill -= joined // 2
            if joined and not other.is_around:
                self._rescore(self.touched[place])
        # A neighbour loses the pairs of `number` with outsiders, and gains those of its new edges.
        for index in range(degree):
            node = &self.nodes[around[index]]
            for place in range(node.first, node.first + node.degree):
                other = &self.nodes[self.pool[place]]
                if not other.is_around:
                    node.fill += count_bits(missing[index] & ~other.touches) - 1
            left = missing[index]
            self._make_room(node, node.degree + count_bits(left))
            node.bits -= self.nodes[number].own_bits
            while left:
                self.pool[node.first + node.degree] = around[lowest_bit(left)]
                node.bits += self.nodes[around[lowest_bit(left)]].own_bits
                node.degree += 1
                left &= left - 1
            self._rescore(around[index])
        for place in range(touched):
            self.nodes[self.touched[place]].touches = 0
        for index in range(degree):
            self.nodes[around[index]].is_around = False
        return visited

    def run(self, double most_entries):
        """Return the order and whether it is complete.

        It stops early when every node left has over `most_bits`, or the tables pass `most_entries`.
        """
        cdef int32_t[::1] order = np.empty(self.waiting + 1, np.int32)
        cdef int64_t visited, done = 0
        with nogil:
            while self.waiting and self.nodes[self.heap[0]].score < 1e300:
                order[done] = self.heap[0]
                self.entries += exp2(self.nodes[order[done]].bits)
                if self.entries > most_entries:
                    break
                self.waiting -= 1
                if self.waiting:
                    self.heap[0] = self.heap[self.waiting]
                    self.nodes[self.heap[0]].place = 0
                    self._rescore(self.heap[0])
                visited = self._eliminate(order[done])
                self.work += 4 * visited
                done += 1
                if not spend(self.signals, 100 + 10 * visited):
                    break
        self.signals.raise_error()
        return np.asarray(order)[:done], self.waiting == 0
