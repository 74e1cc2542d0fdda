"""The random-cluster heat bath, apart from the connectivity queries, which subclasses answer."""

from libc.math cimport log
from libc.stdint cimport int32_t, int64_t, uint8_t, uint16_t, uint64_t
from libc.string cimport memcmp, memcpy, memset

from ftps._core cimport Chains, Span, spend, spend_shared
from ftps._streams cimport CLOSE_CALL, COLOURS, MAIN, Stream, next_below, next_word, open_stream
from ftps._graphs.union_find cimport find_root, unite
from ftps._runtime.odds cimport below_cut, cut_at_odds

import numpy as np

cdef enum:
    PREFIX_BITS = 16
    CHUNK = 8192  # bonds that share a stream


cdef class Bonds:
    """A random-cluster model, and the form of its draws.

    Pass `positions` to draw bonds, `colours` to draw colours, and also `flips` and `codes` for
    spins.
    """

    def __init__(
        self, nodes, ends, log_odds, double q, *,
        positions=None, colours=0, colour_bytes=1, ghost=-1, flips=None, codes=(0, 1),
    ):
        self.nodes, self.count, self.ends = nodes, len(ends), ends
        self.log_odds, self.log_q = log_odds, log(q)
        self.positions, self.flips, self.codes = positions, flips, codes
        self.colours, self.colour_bytes, self.ghost = colours, colour_bytes, ghost
        self.open_below, self.closed_above = np.empty((2, self.count), np.uint16)
        cdef int64_t bond
        cdef uint16_t low = 0, high = 0
        with nogil:
            for bond in range(self.count):
                if bond == 0 or self.log_odds[bond] != self.log_odds[bond - 1]:
                    low = cut_at_odds(self.log_odds[bond] - self.log_q, PREFIX_BITS).prefix
                    high = cut_at_odds(self.log_odds[bond], PREFIX_BITS).prefix
                self.open_below[bond], self.closed_above[bond] = low, high


cdef void judge_chunk(void* context, int64_t chunk, bint leader) noexcept nogil:
    cdef int64_t count = (<BondChains>context).bonds.count
    (<BondChains>context)._judge(chunk * CHUNK, min((chunk + 1) * CHUNK, count))
    spend_shared((<BondChains>context).span, CHUNK, leader)


cdef void update_chain(void* context, int64_t chain, bint leader) noexcept nogil:
    (<BondChains>context).update(chain, leader)


cdef class BondChains(Chains):
    def __init__(self, Bonds bonds not None, Span span not None):
        self.lanes = 1
        self.span = span
        self.bonds = bonds
        # One spare entry, so that a graph without bonds still has an address.
        self.open = np.empty((2, bonds.count + 1), np.uint8)
        self.verdicts = np.empty(bonds.count + 1, np.uint8)
        self.parents = np.empty(bonds.nodes, np.int32)

    cdef void update(self, int chain, bint leader) noexcept nogil:
        """Apply `verdicts` to one chain, bond by bond. The two chains may run at once."""

    cdef void update_both(self) noexcept nogil:
        self.span.share(update_chain, <void*>self, 2)

    cdef void widen(self) noexcept nogil:
        memset(&self.open[0, 0], 0, self.bonds.count)
        memset(&self.open[1, 0], 1, self.bonds.count)

    cdef void _judge(self, int64_t first, int64_t end) noexcept nogil:
        cdef uint16_t[CHUNK] prefixes
        cdef const uint16_t* low = &self.bonds.open_below[first]
        cdef const uint16_t* high = &self.bonds.closed_above[first]
        cdef uint8_t* verdicts = &self.verdicts[first]
        cdef int64_t index, count = end - first
        cdef uint64_t word
        cdef uint16_t tied = 0
        cdef double log_odds
        cdef Stream stream
        open_stream(&stream, self.span.key, self.group, self.time, first, MAIN)
        for index in range((count + 3) // 4):
            # Each word gives the leading bits of four uniforms.
            word = next_word(&stream)
            memcpy(prefixes + 4 * index, &word, 8)
        for index in range(count):
            # A verdict is the number of cuts that the uniform is below. Ties are redone afterwards.
            verdicts[index] = (prefixes[index] < low[index]) + (prefixes[index] < high[index])
            tied |= (prefixes[index] == low[index]) | (prefixes[index] == high[index])
        if not tied:
            return
        for index in range(count):
            if prefixes[index] == low[index] or prefixes[index] == high[index]:
                log_odds = self.bonds.log_odds[first + index]
                open_stream(
                    &stream, self.span.key, self.group, self.time, first + index, CLOSE_CALL
                )
                verdicts[index] = below_cut(
                    cut_at_odds(log_odds - self.bonds.log_q, PREFIX_BITS), prefixes[index], stream
                ) + below_cut(cut_at_odds(log_odds, PREFIX_BITS), prefixes[index], stream)

    cdef uint64_t sweep(self, uint64_t group, uint64_t time, bint both) noexcept nogil:
        self.group, self.time = group, time
        if self.bonds.count == 0:
            return 0
        self.span.share(judge_chunk, <void*>self, (self.bonds.count + CHUNK - 1) // CHUNK)
        if both:
            self.update_both()
        else:
            self.span.share(update_chain, <void*>self, 1)
        return both and memcmp(&self.open[0, 0], &self.open[1, 0], self.bonds.count) != 0

    cdef void _join_clusters(self) noexcept nogil:
        cdef int32_t* parents = &self.parents[0]
        cdef int32_t[CHUNK] chosen
        cdef int64_t index, first = 0, count
        for index in range(self.bonds.nodes):
            parents[index] = index
        while first < self.bonds.count and spend(self.span, 10 * CHUNK):
            # Listing the open bonds first spares a branch that no processor could predict.
            count = 0
            for index in range(first, min(first + CHUNK, self.bonds.count)):
                chosen[count] = index
                count += self.open[0, index]
            for index in range(count):
                unite(parents, self.bonds.ends[chosen[index], 0], self.bonds.ends[chosen[index], 1])
            first += CHUNK

    cdef void emit(self, uint64_t group, int lane, int lanes, char* out) noexcept nogil:
        cdef int32_t* parents = &self.parents[0]
        cdef int64_t index, nodes = self.bonds.nodes
        cdef int width = self.bonds.colour_bytes
        cdef int32_t ghost, colour
        cdef Stream stream
        if self.bonds.colours == 0:
            for index in range(self.bonds.count):
                if self.bonds.positions[index] >= 0:
                    out[self.bonds.positions[index]] = self.open[0, index]
            return

        self._join_clusters()
        ghost = -1 if self.bonds.ghost < 0 else find_root(parents, nodes - 1)
        open_stream(&stream, self.span.key, group, 0, 0, COLOURS)
        # A parent comes before its children, so its entry already holds their colour.
        for index in range(nodes - (ghost >= 0)):
            colour = <int32_t>next_below(&stream, self.bonds.colours)
            if index == ghost:
                colour = self.bonds.ghost
            parents[index] = colour if parents[index] == index else parents[parents[index]]
            if self.bonds.flips is not None:
                out[index] = self.bonds.codes[parents[index] ^ self.bonds.flips[index]]
            elif width == 1:
                out[index] = parents[index]
            else:
                memcpy(out + width * index, parents + index, width)
            if index % CHUNK == 0 and not spend(self.span, 5 * CHUNK):
                return
