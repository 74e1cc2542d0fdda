# The second moments of a few two-valued nodes, from a list of all their states.
#
# The first nodes' states form a block, which is gone through for each state of the others. Every
# log weight is a sum of terms that are at most 0, so nothing cancels.

cimport cython
from libc.math cimport INFINITY
from libc.math cimport exp as scalar_exp
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memcpy, memset

from ftps._core cimport Span, spend
from ftps._discrete.methods.elimination.runs cimport total_of
from ftps._runtime.vector cimport VECTOR_WORDS, exp, greatest, read, write

import numpy as np

cdef enum:
    MOST_LISTED = 32
    BLOCK_NODES = 10
    BLOCK = 1 << BLOCK_NODES

ctypedef double Pair[2]


cdef inline void list_sums(double* sums, const Pair* terms, int nodes) noexcept nogil:
    """Extend `sums[0]` to each state of the nodes, by adding their terms. Node i is bit i."""
    cdef int64_t state, known
    cdef double down, up
    cdef int node
    for node in range(nodes):
        known, down, up = <int64_t>1 << node, terms[node][0], terms[node][1]
        for state in range(known):
            sums[known + state] = sums[state] + up
        for state in range(known):
            sums[state] += down


cdef inline double fold(double* weights, int nodes, const double* x, double* sums) noexcept nogil:
    """Write each node's weighted sum of values, and return the total. It spoils the weights."""
    cdef int64_t state, half
    cdef int node
    for node in range(nodes - 1, -1, -1):
        half = <int64_t>1 << node
        sums[node] = x[0] * total_of(weights, half) + x[1] * total_of(weights + half, half)
        for state in range(half):
            weights[state] += weights[half + state]
    return weights[0]


@cython.final
cdef class Listing:
    cdef int count, inner
    cdef double[2] values
    cdef Pair[MOST_LISTED] own
    cdef Pair[MOST_LISTED][2][MOST_LISTED] bonds  # by a node and its state, and an earlier node
    cdef double[BLOCK] base, block, chances  # `base` has the log weights within the block
    cdef double[MOST_LISTED][MOST_LISTED + 1] sums  # of x_i x_j for j <= i, and last of x_i
    cdef double total, peak

    def __init__(self, const int32_t[:, :] ends, const double[::1] logs, values):
        """`logs` has a table for each node, and then for each pair of `ends`."""
        cdef int64_t edge, state, known
        cdef int first, second, node, value
        self.count, self.values = logs.shape[0] // 2 - 2 * ends.shape[0], values
        self.inner, self.peak = min(self.count, BLOCK_NODES), -INFINITY
        memcpy(self.own, &logs[0], 16 * self.count)
        for edge in range(ends.shape[0]):
            first, second = ends[edge, 0], ends[edge, 1]
            for state in range(4):
                self.bonds[first][state >> 1][second][state & 1] += (
                    logs[2 * self.count + 4 * edge + state]
                )
                self.bonds[second][state & 1][first][state >> 1] = (
                    self.bonds[first][state >> 1][second][state & 1]
                )
        for node in range(self.inner):
            known = <int64_t>1 << node
            for value in range(1, -1, -1):
                self.block[0] = self.own[node][value]
                list_sums(self.block, self.bonds[node][value], node)
                for state in range(known):
                    self.base[value * known + state] = self.base[state] + self.block[state]

    cdef void _lower_to(self, double peak) noexcept nogil:
        cdef double factor = scalar_exp(self.peak - peak)
        cdef int index, other
        self.peak, self.total = peak, self.total * factor
        for index in range(1 << self.inner):
            self.chances[index] *= factor
        for index in range(self.inner, self.count):
            for other in range(index + 1):
                self.sums[index][other] *= factor
            self.sums[index][MOST_LISTED] *= factor

    cdef void _add_block(self, int64_t outer) noexcept nogil:
        cdef Pair[MOST_LISTED] terms
        cdef double[MOST_LISTED] sums
        cdef int node, other, value, state, size = 1 << self.inner
        cdef double* block = self.block
        cdef double total, top
        memset(terms, 0, sizeof(terms))
        block[0] = 0
        for node in range(self.inner, self.count):
            value = outer >> (node - self.inner) & 1
            block[0] += self.own[node][value] + terms[node][value]
            for other in range(self.count):
                terms[other][0] += self.bonds[node][value][other][0]
                terms[other][1] += self.bonds[node][value][other][1]
        list_sums(block, terms, self.inner)
        for state in range(size):
            block[state] += self.base[state]
        top = greatest(block, size, -INFINITY)
        if top == -INFINITY:
            return
        if top > self.peak:
            self._lower_to(top)
        for state from 0 <= state < size by VECTOR_WORDS:
            write(block + state, exp(read(block + state) - self.peak, -708))
        for state in range(size):
            self.chances[state] += block[state]
        total = fold(block, self.inner, self.values, sums)
        self.total += total
        for node in range(self.inner, self.count):
            value = outer >> (node - self.inner) & 1
            sums[node] = total * self.values[value]
            self.sums[node][MOST_LISTED] += sums[node]
            for other in range(node + 1):
                self.sums[node][other] += self.values[value] * sums[other]

    cdef void _add_inner_pairs(self) noexcept nogil:
        cdef int node, state, half
        cdef double* chances = self.chances
        cdef double down = self.values[0], up = self.values[1]
        for node in range(self.inner - 1, -1, -1):
            half = 1 << node
            self.sums[node][node] = down * down * total_of(chances, half)
            self.sums[node][node] += up * up * total_of(chances + half, half)
            for state in range(half):
                self.block[state] = down * chances[state] + up * chances[half + state]
                chances[state] += chances[half + state]
            self.sums[node][MOST_LISTED] = fold(self.block, node, self.values, self.sums[node])

    def moments(self):
        """Return the means, and the matrix of second moments."""
        cdef Span signals = Span((0, 0), 0, 0)
        cdef int64_t outer
        cdef int node, other
        with nogil:
            for outer in range(<int64_t>1 << (self.count - self.inner)):
                if not spend(signals, 4 * BLOCK):
                    break
                self._add_block(outer)
            self._add_inner_pairs()
        signals.raise_error()
        result = np.empty((self.count + 1, self.count))
        cdef double[:, ::1] out = result
        for node in range(self.count):
            out[self.count, node] = self.sums[node][MOST_LISTED] / self.total
            for other in range(node + 1):
                out[node, other] = out[other, node] = self.sums[node][other] / self.total
        return result[self.count], result[: self.count]
