"""The heat bath on any graph, 32 draws at a time.

A node turns up if logit(U) is below its log odds. Both sides are first compared as 16-bit
integers; where they are closer than those can be trusted, the test is redone in full.
"""

cimport cython
from libc.stdint cimport int8_t, int16_t, int32_t, int64_t, uint8_t, uint32_t, uint64_t, uintptr_t
from libc.string cimport memset

from ftps._core cimport Chains, Patches, Span, flag, prefetch, spend, stopped
from ftps._discrete.methods.heat_bath.patches cimport any_active
from ftps._streams cimport MAIN
from ftps._runtime.vector cimport (
    VECTOR_INTS,
    VECTOR_SHORTS,
    Ints,
    Shorts,
    Streams,
    Words,
    any_set,
    clamp,
    count_from,
    greater,
    interleave,
    load,
    next_words,
    open_streams,
    pack,
    repeat,
    repeat_int,
    shifted_down,
    store,
    truncate,
    unpack,
)

import numpy as np

include "ftps/_discrete/methods/heat_bath/logistic_noise.pxi"
include "ftps/_discrete/methods/heat_bath/graph_tables.pxi"

cdef enum:
    CACHED_NODES = 4096  # whose unpacked rows fit the cache


# Of one node, for one vector of lanes: the even lanes, then the odd.
cdef struct Noise:
    Ints bits[2]  # U's leading 32
    Ints odds[2]
    Shorts logit
    Words tails  # the lanes where `logit` cannot be trusted


cdef inline Ints logit(Ints odds, Ints bits, const Node* node) noexcept nogil:
    """Return the approximate logit(U), in the node's integer units."""
    return truncate(clamp(scaled_logit(odds, bits) * node.scale + node.shift, NOISE_LIMIT))


# Row 2i is node i's lower bound in each lane, and row 2i + 1 its upper. A lane takes 16 bits, 0 or
# -1, which are ready for use; or in a large graph one bit, so that more rows stay in the cache.

cdef inline int64_t place(int64_t row, int lane, bint packed) noexcept nogil:
    return row * (LANES >> 3) + (lane >> 3) if packed else 2 * (row * LANES + lane)


cdef inline Shorts read_row(const uint8_t* row, bint packed) noexcept nogil:
    return unpack(row) if packed else <Shorts>load(row)


cdef inline void add_link(
    const uint8_t* rows, const Link* link, bint both, bint packed, Shorts* sums
) noexcept nogil:
    """Add to the lower and the upper log odds what the neighbour gives in each lane."""
    cdef Shorts weight = <Shorts>repeat_int(link.weight)
    # A node's two rows are aligned together, so one bit of the address tells them apart.
    cdef uintptr_t row = <uintptr_t>(rows + place(link.source, 0, packed))
    cdef uintptr_t other = place(1, 0, packed)
    if packed:
        prefetch(rows + place(link[LOOKAHEAD].source, 0, True))
    sums[0] += weight & read_row(<const uint8_t*>(row if both else row & ~other), packed)
    if both:
        sums[1] += weight & read_row(<const uint8_t*>(row ^ other), packed)


cdef inline void add_runs(
    const uint8_t* rows, const Link* link, const Link* end, int extra_bits, bint both, bint packed,
    Shorts* sums,
) noexcept nogil:
    """Apply `add_link` to all of a dense node's links, rounding each run's extra bits off."""
    cdef Shorts[2] part
    cdef int index
    cdef const Link* run_end
    while link < end:
        # Starting from a half makes the shift round to the nearest.
        part[0] = part[1] = <Shorts>repeat_int((1 << extra_bits >> 1) * 0x10001)
        run_end = link + min(end - link, RUN)
        while run_end - link >= 4:
            for index in range(4):
                add_link(rows, link + index, both, packed, part)
            link += 4
        while link < run_end:
            add_link(rows, link, both, packed, part)
            link += 1
        sums[0] += shifted_down(part[0], extra_bits)
        sums[1] += shifted_down(part[1], extra_bits)


cdef inline void write_row(uint8_t* rows, int64_t row, Shorts lanes, bint packed) noexcept nogil:
    if packed:
        pack(rows + place(row, 0, True), lanes)
    else:
        store(rows + place(row, 0, False), <Words>lanes)


cdef inline Shorts held(Shorts lanes, const uint32_t* fixed_bits, int first_lane) noexcept nogil:
    """Return `lanes`, with each lane in which the node is fixed set to its fixed state."""
    cdef uint32_t down = fixed_bits[0] >> first_lane, up = fixed_bits[1] >> first_lane
    return (lanes | unpack(&up)) & ~unpack(&down)


@cython.final
cdef class GraphChains(Chains):
    cdef SpinGraph graph
    cdef object memory
    cdef uint8_t* rows
    cdef bint packed
    cdef const int32_t[:, ::1] fixed
    cdef uint32_t* fixed_bits  # per node, the lanes that are fixed down, and up; or NULL
    cdef uint64_t fixed_group

    def __init__(self, SpinGraph graph, Span span, fixed):
        self.lanes = LANES
        self.span = span
        self.graph = graph
        self.packed = graph.size > CACHED_NODES
        cdef uint8_t[::1] memory = np.empty(place(2 * graph.size, 0, self.packed) + 128, np.uint8)
        self.memory = memory
        # Minus an address, modulo 128, is its distance to the next multiple.
        self.rows = &memory[-<uint64_t>&memory[0] & 127]
        if fixed is not None:
            memory = np.empty(8 * graph.size, np.uint8)
            self.memory, self.fixed_bits = (self.memory, memory), <uint32_t*>&memory[0]
            self.fixed, self.fixed_group = fixed, -1  # wraps to a group that no draw has

    cdef void _fix(self, uint64_t group) noexcept nogil:
        """Load the group's fixed states. Lanes outside the span are fixed down, to meet at once."""
        cdef int64_t node, draw
        cdef int lane
        cdef const int32_t* row
        cdef uint32_t* fixed_bits = self.fixed_bits
        memset(fixed_bits, 0, 8 * self.graph.size)
        for lane in range(LANES):
            draw = <int64_t>(group * LANES + lane - self.span.first)
            if 0 <= draw < self.fixed.shape[0]:
                row = &self.fixed[draw, 0]
                for node in range(self.graph.size):
                    fixed_bits[2 * node] |= <uint32_t>(row[node] == 0) << lane
                    fixed_bits[2 * node + 1] |= <uint32_t>(row[node] == 1) << lane
            else:
                for node in range(self.graph.size):
                    fixed_bits[2 * node] |= <uint32_t>1 << lane
        self.fixed_group = group

    cdef void widen(self) noexcept nogil:
        cdef int64_t row
        for row in range(2 * self.graph.size):
            # Even rows get zeros, and odd rows all ones.
            memset(self.rows + place(row, 0, self.packed), -(row & 1), place(1, 0, self.packed))
            if not spend(self.span, 10):
                return

    cdef Shorts _settled(
        self, uint64_t group, uint64_t time, bint both, int64_t node, int first_lane, int bound,
        Shorts sure, Words doubt, const Noise* noise,
    ) noexcept nogil:
        """Return `sure`, with each lane in `doubt` decided at full precision."""
        cdef int16_t[VECTOR_SHORTS] doubts, result
        cdef uint32_t[2][VECTOR_INTS] prefixes
        cdef int index, lane
        cdef int width = 1 if self.packed else 16
        store(doubts, doubt)
        store(result, <Words>sure)
        store(prefixes[0], <Words>noise.bits[0])
        store(prefixes[1], <Words>noise.bits[1])
        for index in range(VECTOR_SHORTS):
            if doubts[index] and not stopped(self.span):
                lane = first_lane + index
                result[index] = -<int>self.graph.turns_up(
                    self.span, Bits(self.rows, LANES * width, lane * width), node, bound, both,
                    prefixes[index & 1][index >> 1], group, time, lane,
                )
        return <Shorts>load(result)

    cdef inline int64_t _links_in(self, int64_t first, int64_t end) noexcept nogil:
        return self.graph.starts[end] - self.graph.starts[first]

    cdef inline uint32_t _update(
        self, uint64_t group, uint64_t time, int64_t first, int64_t end, int lane,
        bint both, bint packed,
    ) noexcept nogil:
        """Update one vector of lanes in a range of nodes. Returns those whose bounds differ."""
        cdef uint8_t* rows = self.rows + place(0, lane, packed)
        cdef const int64_t* starts = &self.graph.starts[0]
        cdef const Link* links = self.graph.links
        cdef const Node* nodes = self.graph.nodes
        cdef const uint32_t* fixed_bits = self.fixed_bits
        cdef int64_t node, link
        cdef Words lower_doubt, upper_doubt = repeat(0), apart = repeat(0)
        cdef Shorts lower, upper, margin, ceiling, bottom
        cdef Shorts[2] sums
        cdef Ints tails
        cdef uint32_t mask = 0
        cdef Noise[CHUNK] noises
        cdef Noise* noise
        cdef Streams streams
        open_streams(&streams, self.span.key, group, time, count_from(8 * first + lane // 4), MAIN)
        # The noise has loops of its own, short enough for the processor to overlap their turns.
        for node in range(first, end):
            noise = &noises[node - first]
            noise.bits[0] = <Ints>next_words(&streams)
            noise.bits[1] = <Ints>next_words(&streams)
            tails = repeat_int(nodes[node].unfiltered)
            noise.odds[0] = lesser_odds(noise.bits[0], &tails)
            noise.odds[1] = lesser_odds(noise.bits[1], &tails)
            noise.tails = <Words>tails
        for node in range(first, end):
            noise = &noises[node - first]
            noise.logit = interleave(
                logit(noise.odds[0], noise.bits[0], nodes + node),
                logit(noise.odds[1], noise.bits[1], nodes + node),
            )

        for node in range(first, end):
            sums[0] = sums[1] = <Shorts>repeat_int(nodes[node].base)
            if starts[node + 1] - starts[node] > DENSE_LINKS:
                add_runs(
                    rows, links + starts[node], links + starts[node + 1], nodes[node].extra_bits,
                    both, packed, sums,
                )
            else:
                for link in range(starts[node], starts[node + 1]):
                    add_link(rows, links + link, both, packed, sums)
            # A lane is surely up above the ceiling, surely down at or below the bottom, and in
            # doubt between them.
            lower, upper = sums[0], sums[1]
            noise = &noises[node - first]
            margin = <Shorts>repeat_int(nodes[node].margin)
            ceiling, bottom = noise.logit + margin, noise.logit - margin
            lower_doubt = noise.tails | <Words>(greater(lower, bottom) ^ greater(lower, ceiling))
            lower = greater(lower, ceiling)
            if both:
                upper_doubt = <Words>(greater(upper, bottom) ^ greater(upper, ceiling))
                upper_doubt |= noise.tails
                upper = greater(upper, ceiling)
            if any_set(lower_doubt | upper_doubt):
                lower = self._settled(group, time, both, node, lane, 0, lower, lower_doubt, noise)
                upper = self._settled(group, time, both, node, lane, 1, upper, upper_doubt, noise)
            if fixed_bits != NULL:
                lower = held(lower, fixed_bits + 2 * node, lane)
                upper = held(upper, fixed_bits + 2 * node, lane)
            write_row(rows, 2 * node, lower, packed)
            if both:
                write_row(rows, 2 * node + 1, upper, packed)
                apart |= <Words>(lower ^ upper)
        pack(&mask, <Shorts>apart)
        return mask << lane

    cdef uint64_t sweep(self, uint64_t group, uint64_t time, bint both) noexcept nogil:
        cdef int64_t first = 0, end
        cdef int lane
        cdef uint32_t apart = 0
        if self.fixed_bits != NULL and group != self.fixed_group:
            self._fix(group)
        while first < self.graph.size:
            end = min(first + CHUNK, self.graph.size)
            if not any_active(self.active, first, end):
                first = end
                continue
            lane = 0
            while lane < LANES:
                if self.packed:
                    apart |= self._update(group, time, first, end, lane, both, True)
                elif both:
                    apart |= self._update(group, time, first, end, lane, True, False)
                else:
                    self._update(group, time, first, end, lane, False, False)
                lane += VECTOR_SHORTS
            if not spend(self.span, 30 * (end - first) + 3 * self._links_in(first, end)):
                break
            first = end
        return apart

    cdef Patches make_patches(self):
        self.bounds, self.bounds_bytes = self.rows, place(2 * self.graph.size, 0, self.packed)
        return self.graph.patches()

    cdef uint64_t merge(self, const uint8_t* known) noexcept nogil:
        cdef int64_t node, low, high
        cdef int lane
        cdef uint32_t mask, apart = 0
        cdef Shorts lower, upper, before
        for node in range(self.graph.size):
            for lane from 0 <= lane < LANES by VECTOR_SHORTS:
                low = place(2 * node, lane, self.packed)
                high = place(2 * node + 1, lane, self.packed)
                lower = read_row(self.rows + low, self.packed)
                upper = read_row(self.rows + high, self.packed)
                before, mask = lower ^ upper, 0
                lower |= read_row(known + low, self.packed)
                upper &= read_row(known + high, self.packed)
                write_row(self.rows + low, 0, lower, self.packed)
                write_row(self.rows + high, 0, upper, self.packed)
                pack(&mask, lower ^ upper)
                flag(self.patches, node, mask != 0, any_set(<Words>(before ^ lower ^ upper)))
                apart |= mask << lane
        return apart

    cdef void emit(self, uint64_t group, int lane, int lanes, char* out) noexcept nogil:
        cdef int64_t node, size = self.graph.size
        cdef int index, part
        cdef int8_t down = self.graph.codes[0], change = down ^ self.graph.codes[1]
        cdef int16_t[LANES] row
        cdef const uint8_t* rows
        for node in range(size):
            for part in range(LANES // VECTOR_SHORTS):
                rows = self.rows + place(2 * node, part * VECTOR_SHORTS, self.packed)
                store(row + part * VECTOR_SHORTS, <Words>read_row(rows, self.packed))
            # A lane is 0 or all ones, so it picks a code without a branch.
            for index in range(lanes):
                out[index * size + node] = down ^ (change & row[lane + index])
            if not spend(self.span, 50):
                return


include "ftps/_discrete/methods/heat_bath/lone_lane.pxi"
