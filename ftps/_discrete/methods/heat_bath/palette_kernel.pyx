"""The heat bath of a Potts model with many colours, none of whose bonds attracts.

A node proposes colours at random until one is accepted. Its bound is a short list of those that
might be. An undecided neighbour opposes only one colour, so with k of them, one of the first k + 1
colours that the rest would accept is taken (Huber 2004).
"""

cimport cython
from libc.math cimport log
from libc.stdint cimport int32_t, int64_t, uint64_t

from ftps._core cimport Chains, Span, spend
from ftps._runtime.integers cimport put
from ftps._streams cimport MAIN, Stream, fine_uniform, next_below, open_stream

import numpy as np

cdef enum:
    ANY = -1  # in place of a list's length
    MOST_ROUNDS = 4  # proposals for each colour, after which a node keeps the colour that it has

cdef double ROUNDING = 1e-9  # covers any difference between two orders of a sum


@cython.final
cdef class PaletteChains(Chains):
    """`fields` and `weights` are log weights of at most 0, per node and colour and per link."""

    cdef const int64_t[::1] starts
    cdef const int32_t[::1] neighbours, fixed
    cdef const double[::1] weights
    cdef const double[:, :] fields
    cdef int64_t q, itemsize
    cdef int32_t[::1] lengths, lists  # node v's list starts at starts[v] + v
    # For each colour, what the decided neighbours add to its log weight, and what the others may.
    cdef double[::1] surely, maybe

    def __init__(self, starts, neighbours, weights, fields, fixed, int64_t itemsize, Span span):
        self.lanes, self.span, self.itemsize = 1, span, itemsize
        self.starts, self.neighbours, self.weights = starts, neighbours, weights
        self.fields, self.fixed, self.q = fields, fixed, fields.shape[1]
        self.lengths = np.empty(len(fixed), np.int32)
        self.lists = np.empty(len(fixed) + len(neighbours), np.int32)
        self.surely, self.maybe = np.zeros((2, self.q))

    cdef inline int32_t* _list(self, int64_t node) noexcept nogil:
        return &self.lists[self.starts[node] + node]

    cdef void widen(self) noexcept nogil:
        cdef int64_t node
        for node in range(self.fixed.shape[0]):
            self.lengths[node] = ANY if self.fixed[node] < 0 else 1
            self._list(node)[0] = self.fixed[node]

    cdef void _propose(
        self, int64_t node, Stream* stream, int64_t undecided, double anywhere
    ) noexcept nogil:
        """Set the node's list. `anywhere` is the most that neighbours of any colour may add."""
        cdef int32_t* own = self._list(node)
        cdef int32_t colour, index, length = 0
        cdef double level, best, slack = ROUNDING if undecided else 0
        for _ in range(MOST_ROUNDS * self.q):
            colour, level = next_below(stream, self.q), log(fine_uniform(stream))
            best = self.fields[node, colour] + self.surely[colour]
            if level > best * (1 - slack):
                continue
            index = 0
            while index < length and own[index] != colour:
                index += 1
            own[index], length = colour, max(length, index + 1)
            if level > best * (1 + slack):  # too close to call
                length = ANY
            elif length <= undecided:
                if level > (best + self.maybe[colour] + anywhere) * (1 + slack):
                    continue
            self.lengths[node] = length
            return
        if length:
            self.lengths[node] = ANY

    cdef void _update(self, int64_t node, Stream* stream) noexcept nogil:
        cdef int64_t link, index, undecided = 0
        cdef int32_t other
        cdef double anywhere = 0
        for link in range(self.starts[node], self.starts[node + 1]):
            other = self.neighbours[link]
            if self.lengths[other] == 1:
                self.surely[self._list(other)[0]] += self.weights[link]
                continue
            undecided += 1
            anywhere += self.weights[link] if self.lengths[other] == ANY else 0
            for index in range(self.lengths[other]):
                self.maybe[self._list(other)[index]] += self.weights[link]
        self._propose(node, stream, undecided, anywhere)
        for link in range(self.starts[node], self.starts[node + 1]):
            other = self.neighbours[link]
            for index in range(self.lengths[other]):
                self.surely[self._list(other)[index]] = self.maybe[self._list(other)[index]] = 0

    cdef uint64_t sweep(self, uint64_t group, uint64_t time, bint both) noexcept nogil:
        cdef int64_t node
        cdef bint apart = False
        cdef Stream stream
        for node in range(self.fixed.shape[0]):
            if self.fixed[node] < 0:
                open_stream(&stream, self.span.key, group, time, node, MAIN)
                self._update(node, &stream)
                apart |= self.lengths[node] != 1
            if not spend(self.span, self.q + 20 * (self.starts[node + 1] - self.starts[node] + 4)):
                break
        return apart

    cdef void emit(self, uint64_t group, int lane, int lanes, char* out) noexcept nogil:
        cdef int64_t node
        for node in range(self.fixed.shape[0]):
            put(out, node, self._list(node)[0] if self.lengths[node] == 1 else -1, self.itemsize)
