# One lane of the graph heat bath by itself, with that lane's random numbers, and so its draws.
#
# The bounds of a huge graph then take two bits a node and stay in the cache, where those of 32
# lanes would each be fetched from memory.

cimport cython
from libc.math cimport fabsf
from libc.stdint cimport int16_t, int32_t, int64_t, uint8_t, uint32_t, uint64_t
from libc.string cimport memset

from ftps._core cimport Chains, Patches, Span, prefetch, spend
from ftps._discrete.methods.heat_bath.patches cimport any_active
from ftps._runtime.vector cimport VECTOR_INTS, Ints, Words, load, repeat_int, store
from ftps._streams cimport MAIN, Stream, next_word, open_stream

import numpy as np

cdef enum:
    MOST_RUNNING = 1024  # links of a chunk whose sums are found in one loop

# A link's weight times this adds to the lower sum in the low half of a word, and to the upper sum
# in the high half. The index is the byte that holds the link's source, and its place in that.
cdef int64_t[256][8] SPREAD
for _byte in range(256):
    for _place in range(8):
        SPREAD[_byte][_place] = (_byte >> _place & 1) + ((_byte >> (_place ^ 1) & 1) << 32)


cdef inline int64_t pull(const uint8_t* rows, const Link* link) noexcept nogil:
    return <int16_t>link.weight * SPREAD[rows[link.source >> 3]][link.source & 7]


@cython.final
cdef class LoneChains(Chains):
    cdef SpinGraph graph
    cdef uint8_t[::1] rows  # bit 2i is node i's lower bound, and bit 2i + 1 its upper

    def __init__(self, SpinGraph graph, Span span):
        self.lanes, self.span, self.graph = 1, span, graph
        self.rows = np.empty(graph.size // 4 + 1, np.uint8)

    cdef void widen(self) noexcept nogil:
        memset(&self.rows[0], 0b10101010, self.rows.shape[0])

    cdef int _update(self, uint64_t draw, uint64_t time, int64_t first, int count) noexcept nogil:
        """Update a chunk of nodes. Returns whether some bounds differ."""
        cdef uint8_t* rows = &self.rows[0]
        cdef const int64_t* starts = &self.graph.starts[first]
        cdef const Link* links = self.graph.links
        cdef const Node* node
        cdef int index, bound, bounds, level, apart = 0, lane = draw % LANES
        cdef int64_t link, total = 0
        cdef int64_t[MOST_RUNNING + 1] running
        cdef uint32_t[CHUNK] prefixes, tails
        cdef float[CHUNK] logits
        cdef uint64_t[2] words
        cdef float noise, margin
        cdef bint is_unsure
        cdef Ints bits, tail, odds
        cdef Stream stream
        # The links are read from memory while the noise is drawn.
        for link from starts[0] <= link < min(starts[count], starts[0] + MOST_RUNNING) by 8:
            prefetch(links + link)
        for index from 0 <= index < count by 2:
            prefetch(self.graph.nodes + first + index)
        # Four lanes share a stream, and two of its words a node.
        open_stream(&stream, self.span.key, draw // LANES, time, 8 * first + lane // 4, MAIN)
        for index in range(CHUNK):
            words[0] = next_word(&stream)
            words[1] = next_word(&stream)
            prefixes[index] = words[lane & 1] >> (16 * (lane & 2))
        for index from 0 <= index < CHUNK by VECTOR_INTS:
            bits, tail = <Ints>load(prefixes + index), repeat_int(0)
            odds = lesser_odds(bits, &tail)
            store(logits + index, <Words>scaled_logit(odds, bits))
            store(tails + index, <Words>tail)

        # A loop for each node would end unpredictably. Where no link joins two of these nodes, one
        # running total gives all their sums.
        cdef int64_t length = starts[count] - starts[0]
        cdef bint has_totals = length <= MOST_RUNNING and not self.graph.is_joined[first // CHUNK]
        cdef const Link* own = links + starts[0]
        running[0] = 0
        # running[k] is the sum over the chunk's first k links.
        for link in range(length * has_totals):
            total += pull(rows, own + link)
            running[link + 1] = total

        for index in range(count):
            if has_totals:
                total = running[starts[index + 1] - starts[0]] - running[starts[index] - starts[0]]
            else:
                total = 0
                for link in range(starts[index], starts[index + 1]):
                    total += pull(rows, links + link)
            node, bounds = self.graph.nodes + first + index, 0
            noise, margin = logits[index] * node.scale + node.shift, node.margin & 0xFFFF
            is_unsure = (tails[index] | node.unfiltered) != 0
            for bound in range(2):
                level = (<int32_t>total + (1 << node.extra_bits >> 1)) >> node.extra_bits
                level = <int16_t>(level + <int16_t>node.base)
                # The high half holds the upper sum, less what a negative low half borrowed.
                total = (total - <int32_t>total) >> 32
                is_unsure |= fabsf(level - noise) <= margin
                bounds |= (level > noise) << bound
            if is_unsure:
                bounds = 0
                for bound in range(2):
                    bounds |= self.graph.turns_up(
                        self.span, Bits(rows, 1, 0), first + index, bound, True, prefixes[index],
                        draw // LANES, time, lane,
                    ) << bound
            apart |= bounds ^ (bounds >> 1)
            bound = 2 * (index & 3)
            link = (first + index) >> 2
            rows[link] = rows[link] & ~(3 << bound) | bounds << bound
        return apart & 1

    cdef uint64_t sweep(self, uint64_t group, uint64_t time, bint both) noexcept nogil:
        # Bounds that have met are one state, so `both` changes nothing.
        cdef int64_t first, count, size = self.graph.size
        cdef int apart = 0
        for first from 0 <= first < size by CHUNK:
            count = min(size - first, CHUNK)
            if not any_active(self.active, first, first + count):
                continue
            apart |= self._update(group, time, first, count)
            count = self.graph.starts[first + count] - self.graph.starts[first]
            if not spend(self.span, 500 + 2 * count):
                break
        return apart

    cdef Patches make_patches(self):
        self.bounds, self.bounds_bytes = &self.rows[0], self.rows.shape[0]
        return self.graph.patches()

    cdef uint64_t merge(self, const uint8_t* known) noexcept nogil:
        cdef int64_t index, node
        cdef uint8_t own, before, after
        cdef bint apart = False
        for index in range(self.rows.shape[0]):
            own = self.rows[index]
            before = (own ^ own >> 1) & 0b01010101
            own = self.rows[index] = (own | known[index] & 0b01010101) & (known[index] | 0b01010101)
            after = (own ^ own >> 1) & 0b01010101
            for node in range(4 * index, min(4 * index + 4, self.graph.size) if before else 0):
                self.patches.undecided[node] = after >> 2 * (node & 3) & 1
                self.patches.blurred[node] = (before ^ after) >> 2 * (node & 3) & 1
                apart |= self.patches.undecided[node]
        return apart

    cdef void emit(self, uint64_t group, int lane, int lanes, char* out) noexcept nogil:
        cdef int64_t node
        for node in range(self.graph.size):
            out[node] = self.graph.codes[bit_at(Bits(&self.rows[0], 2, 0), node)]
            if node % 65536 == 0 and not spend(self.span, 100_000):
                return
