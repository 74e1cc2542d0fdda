# A graph's weights as 16-bit integers, each node's with a margin that bounds their error, and the
# test in full for what falls within that margin.

cimport cython
from libc.math cimport ceil, fabs, floor, isinf
from libc.stdint cimport int8_t, int32_t, int64_t, uint8_t, uint16_t, uint32_t, uint64_t

from ftps._core cimport Span, prefetch, spend
from ftps._discrete.methods.heat_bath.patches cimport GraphPatches
from ftps._runtime.odds cimport below_cut, cut_at_odds
from ftps._streams cimport CLOSE_CALL, Stream, open_stream
from ftps._runtime.sums cimport Sum, add

import numpy as np

cdef enum:
    LANES = 32  # draws that are made side by side
    CHUNK = 32  # nodes that share a set of streams
    LOOKAHEAD = 24  # links
    LONE_NODES = 100_000  # past these, up to LONE_DRAWS are quicker one at a time
    LONE_DRAWS = 3
    MANY_LINKS = 32
    DENSE_LINKS = 128  # past these, a node's links are summed a run at a time
    RUN = 64  # links
    MOST_EXTRA_BITS = 8
    # The integer log odds stay within REACH + WIDEST_MARGIN, the noise within NOISE_LIMIT, and
    # noise plus margin within 16 bits.
    REACH = 26000
    WIDEST_MARGIN = 2000
    NOISE_LIMIT = 30500


cdef struct Link:
    uint32_t source  # the row that feeds the lower bound; source ^ 1 feeds the upper
    int32_t weight  # a 16-bit weight, twice


cdef struct Node:
    # In integer units, logit(U) is scale * 2^23 log2 of its odds + shift.
    float scale, shift
    int32_t base, margin  # 16 bits each, twice
    int32_t unfiltered  # all ones if the integers are too coarse to use
    int32_t extra_bits  # of its weights, which are rounded off the sum of each RUN


# One lane of the bounds, however they are stored: row r is bit number r * pitch + first.
cdef struct Bits:
    const uint8_t* bytes
    uint64_t pitch, first


cdef inline int bit_at(Bits bits, uint64_t row) noexcept nogil:
    row = row * bits.pitch + bits.first
    return (bits.bytes[row >> 3] >> (row & 7)) & 1


cdef inline int32_t twice(double value) noexcept nogil:
    # A copy in each half of a word, as repeating 32 bits across a vector is cheaper than 16.
    return <int32_t>(<uint16_t><int32_t>value * <uint32_t>0x10001)


cdef inline double nearest(double value) noexcept nogil:
    """Return the nearest whole number, found by adding and subtracting 1.5 * 2^52."""
    return (value + 6755399441055744.0) - 6755399441055744.0


@cython.final
cdef class SpinGraph:
    """The tables that the heat bath reads for an Ising model on a graph.

    The log odds of node i are fields[i] + the sum of weights[k] * x[neighbours[k]], for k from
    starts[i] to starts[i + 1], where x takes the two `values`, and weights[k] is `scale` times
    edge_weights[edge_ids[k]]. Draws hold the two `codes`.
    Without `filtered`, every test is made in full, as a check on the integers.
    """

    cdef int64_t size
    cdef const int64_t[::1] starts
    cdef const int32_t[::1] edge_ids
    cdef const double[:] edge_weights
    cdef const double[::1] fields
    cdef double scale
    cdef double[2] values
    cdef int8_t[2] codes
    cdef object arrays  # owns the next two
    cdef Node* nodes
    cdef Link* links
    cdef uint8_t[::1] is_joined  # per chunk, whether a link joins two of its nodes

    def __init__(
        self, starts, const int32_t[::1] neighbours, const int32_t[::1] edge_ids,
        const double[:] edge_weights, double scale, fields, values, codes, bint filtered=True,
    ):
        cdef int64_t node, link, other, last = neighbours.shape[0] - 1
        self.starts, self.fields = starts, fields
        self.edge_ids, self.edge_weights, self.scale = edge_ids, edge_weights, scale
        self.values, self.codes = values, codes
        self.size = self.fields.shape[0]
        cdef char[::1] nodes = np.zeros(self.size * sizeof(Node), np.int8)
        cdef char[::1] links = np.zeros((last + 1 + LOOKAHEAD) * sizeof(Link), np.int8)
        self.arrays = nodes, links
        self.nodes, self.links = <Node*>&nodes[0], <Link*>&links[0]
        self.is_joined = np.zeros(self.size // CHUNK + 1, np.uint8)
        with nogil:
            for node in range(self.size):
                for link in range(self.starts[node], self.starts[node + 1]):
                    prefetch(&edge_weights[edge_ids[min(link + LOOKAHEAD, last)]])
                    other = neighbours[link]
                    self.links[link].source = 2 * <uint32_t>other + (self._rise(link) < 0)
                    self.is_joined[node // CHUNK] |= other // CHUNK == node // CHUNK
                if not (filtered and self._quantise(node)):
                    self.nodes[node].unfiltered = -1

    cdef inline double _weight(self, int64_t link) noexcept nogil:
        return self.scale * self.edge_weights[self.edge_ids[link]]

    cdef inline double _rise(self, int64_t link) noexcept nogil:
        """Return what the link's neighbour adds to the log odds by turning up."""
        return self._weight(link) * (self.values[1] - self.values[0])

    cdef inline double _capped_rise(self, int64_t link, double cap) noexcept nogil:
        return min(max(self._rise(link), -cap), cap)

    cdef int _extra_bits(self, int64_t first, int64_t end, double scale, double cap) noexcept nogil:
        """Return the most extra bits with which a run's rounded partial sums fit 16 bits."""
        cdef double gains, losses, widest = 0
        cdef int64_t run, link
        cdef int bits = 0
        for run from first <= run < end by RUN:
            gains = losses = 0
            for link in range(run, min(run + RUN, end)):
                gains += max(self._capped_rise(link, cap), 0)
                losses -= min(self._capped_rise(link, cap), 0)
            widest = max(widest, gains, losses)
        while bits < MOST_EXTRA_BITS and scale * widest * (2 << bits) <= 32000:
            bits += 1
        return bits

    cdef bint _quantise(self, int64_t node) noexcept nogil:
        """Set the node's integer weights and margin. Returns False if they are too coarse."""
        cdef int64_t link, first = self.starts[node], end = self.starts[node + 1]
        # The greatest and the least log odds that the neighbours can give.
        cdef Sum high = Sum(self.fields[node], 0), low = high
        cdef double down, up
        for link in range(first, first if isinf(high.rounded) else end):
            down, up = self._weight(link) * self.values[0], self._weight(link) * self.values[1]
            add(&high, max(down, up))
            add(&low, min(down, up))
        cdef double most = high.rounded + high.lost, least = low.rounded + low.lost
        # Far beyond the noise, all log odds decide alike. So, counting from the nearer extreme, no
        # neighbour need move them further than out of the noise's range: a vast penalty is then
        # no coarser than a small one.
        cdef int sign = 1 if most < -least else -1
        cdef double extreme = max(most if sign > 0 else -least, -NOISE_RANGE)
        cdef double cap = extreme + NOISE_RANGE
        cdef double radius = 0, base = 0, error = 0, exact, scale, size
        cdef bint is_even = True
        size = min(fabs(self._rise(first)), cap) if end > first else 0
        for link in range(first, end):
            radius += 0.5 * min(fabs(self._rise(link)), cap)
            is_even &= min(fabs(self._rise(link)), cap) == size
        cdef double centre = sign * (extreme - radius)
        scale = REACH / max(radius, 0.25)
        cdef int extra_bits = 0
        if is_even and scale * size >= 1:
            # Where the weights are all of one size, none is rounded.
            scale = floor(scale * size) / size
        elif end - first > DENSE_LINKS:
            # So many roundings would add up to a wide margin, and each test in full is slow.
            extra_bits = self._extra_bits(first, end, scale, cap)
        cdef double finer = 1 << extra_bits
        for link in range(first, end):
            exact = scale * finer * self._capped_rise(link, cap)
            # Without extra bits a weight may pass 16, as sums wrap and their total fits.
            self.links[link].weight = twice(nearest(exact))
            # Each neighbour's rounding is shared between its two values, which halves the worst.
            error += 0.5 * fabs(nearest(exact) - exact)
            base -= 0.5 * nearest(exact)
        if extra_bits:
            error, base = error / finer + 0.5 * ((end - first + RUN - 1) // RUN), base / finer
        # The full test rounds its products of weights and values, which may be far above a rise.
        size = (fabs(self.values[0]) + fabs(self.values[1])) / fabs(self.values[1] - self.values[0])
        error += 3 + scale * (NOISE_ERROR + 1e-15 * (fabs(extreme) + 2 * radius * size))
        if not error <= WIDEST_MARGIN - 1:
            return False
        self.nodes[node].scale = scale * 0.6931471805599453 / 8388608.0
        self.nodes[node].shift = -scale * centre
        self.nodes[node].base = twice(nearest(base))
        self.nodes[node].margin = twice(ceil(error))
        self.nodes[node].extra_bits = extra_bits
        return True

    def widest_margin(self):
        """Return the widest gap between log odds and noise at which a test is redone in full."""
        cdef double widest = 0
        cdef int64_t node
        for node in range(self.size):
            if self.nodes[node].unfiltered:
                return np.inf
            widest = max(widest, (self.nodes[node].margin & 0xFFFF) / self.nodes[node].scale)
        return widest * 0.6931471805599453 / 8388608.0

    cdef inline bint turns_up(
        self, Span span, Bits bits, int64_t node, int bound, bint both, uint32_t prefix,
        uint64_t group, uint64_t time, int lane,
    ) noexcept nogil:
        """Return whether one bound of one lane turns up, in full, given U's leading 32 bits."""
        cdef int64_t link, first = self.starts[node], end = self.starts[node + 1]
        cdef const double* values = self.values
        cdef const Link* links = self.links
        cdef uint32_t keep = 0xFFFFFFFEU + both, flip = bound * both
        cdef double term, total = self.fields[node], size = fabs(total)
        cdef Stream rest
        spend(span, 100 + 2 * (end - first))
        # A plain sum is several times quicker, and nearly always near enough to decide.
        if end - first > MANY_LINKS and not isinf(total):
            for link in range(first, end):
                term = self._weight(link) * values[bit_at(bits, links[link].source & keep ^ flip)]
                total, size = total + term, size + fabs(term)
            size *= (end - first) * 1e-15
            if prefix + 1.0 < cut_at_odds(total - size, 32).prefix:
                return True
            if prefix - 1.0 > cut_at_odds(total + size, 32).prefix:
                return False
        cdef Sum exact = Sum(self.fields[node], 0)
        for link in range(first, first if isinf(exact.rounded) else end):
            term = values[bit_at(bits, links[link].source & keep ^ flip)]
            add(&exact, self._weight(link) * term)
        open_stream(&rest, span.key, group, time, node * LANES + lane, CLOSE_CALL)
        return below_cut(cut_at_odds(exact.rounded + exact.lost, 32), prefix, rest)

    cdef GraphPatches patches(self):
        sources = np.asarray(self.arrays[1]).view(np.uint32)[:: sizeof(Link) // 4]
        return GraphPatches(self.starts, sources, 1, CHUNK)

    def chains(self, Span span not None, fixed=None, lone=None):
        """Return the chains for a span. `fixed` has a row per draw: 0, 1, or -1 if free.

        Either kind of chains gives the same draws. Unless `lone` says which, the quicker is taken.
        """
        if lone is None:
            lone = fixed is None and self.size > LONE_NODES and span.count <= LONE_DRAWS
        return LoneChains(self, span) if lone else GraphChains(self, span, fixed)
