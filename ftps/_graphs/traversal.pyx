"""Linear-time passes over a graph."""

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport fabs, fma
from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t

from ftps._core cimport prefetch
from ftps._graphs.union_find cimport unite
from ftps._runtime.sums cimport Sum, add

import numpy as np

cdef enum:
    LOOKAHEAD = 8  # edges
    SORTED_BITS = 18  # log2 of the pairs in a typical bucket, which is then sorted in the cache
    MOST_COUNTED = 1 << 19  # nodes, past which their scattered pairs would miss the cache
    FEW_PAIRS = 4  # a node


def adjacency(int64_t size, const int32_t[:, ::1] edges):
    """`starts`, `neighbours` and `edge_ids`: node i's entries are starts[i] .. starts[i + 1]."""
    starts_array = np.zeros(size + 2, np.int64)
    cdef int64_t[::1] cursors = starts_array[1:]
    cdef int32_t[::1] neighbours = np.empty(2 * edges.shape[0], np.int32)
    cdef int32_t[::1] edge_ids = np.empty(2 * edges.shape[0], np.int32)
    cdef int64_t edge, place
    cdef int end
    with nogil:
        # Node i's cursor moves from its start to its end, which is then the start of node i + 1.
        for edge in range(edges.shape[0]):
            for end in range(2):
                prefetch(&cursors[edges[min(edge + 4 * LOOKAHEAD, edges.shape[0] - 1), end] + 1])
                cursors[edges[edge, end] + 1] += 1
        for place in range(size):
            cursors[place + 1] += cursors[place]
        for edge in range(edges.shape[0]):
            for end in range(2):
                if edge + 2 * LOOKAHEAD < edges.shape[0]:
                    prefetch(&cursors[edges[edge + 2 * LOOKAHEAD, end]])
                    place = cursors[edges[edge + LOOKAHEAD, end]]
                    prefetch(&neighbours[place])
                    prefetch(&edge_ids[place])
                place = cursors[edges[edge, end]]
                cursors[edges[edge, end]] += 1
                neighbours[place], edge_ids[place] = edges[edge, 1 - end], edge
    return starts_array[: size + 1], np.asarray(neighbours), np.asarray(edge_ids)


cdef inline uint64_t pair_key(int32_t a, int32_t b, int bits) noexcept nogil:
    return <uint64_t>min(a, b) << bits | max(a, b)


cdef _counted_pairs(int64_t size, const int32_t[:] first, const int32_t[:] second):
    """As `distinct_pairs`, by insertion. Returns None if a pair repeats, or a node has many."""
    cdef int64_t index, place, count = first.shape[0]
    if count > FEW_PAIRS * size:
        return None
    cdef int32_t[::1] starts = np.zeros(size + 1, np.int32), which = np.empty(count, np.int32)
    cdef int32_t[:, ::1] pairs = np.zeros((count, 2), np.int32)  # a second node of 0 marks room
    cdef int32_t low, high
    for index in range(count):
        starts[min(first[index], second[index]) + 1] += 1
    for index in range(size):
        if starts[index + 1] > 4 * FEW_PAIRS:
            return None
        starts[index + 1] += starts[index]
    for index in range(count):
        low, high = min(first[index], second[index]), max(first[index], second[index])
        place = starts[low]
        while pairs[place, 1]:
            if pairs[place, 1] == high:
                return None
            pairs[place, 1], high = min(pairs[place, 1], high), max(pairs[place, 1], high)
            place += 1
        pairs[place, 0], pairs[place, 1] = low, high
        if not high:
            return None
    for index in range(count):
        place, high = starts[min(first[index], second[index])], max(first[index], second[index])
        while pairs[place, 1] != high:
            place += 1
        which[index] = place
    return np.asarray(pairs), np.asarray(which)


def distinct_pairs(int64_t size, const int32_t[:] first, const int32_t[:] second):
    """The distinct unordered pairs, sorted, with shape (pairs, 2); and which each given pair is.

    NumPy sorts plain words far faster than it sorts indices, so each pair and its index share one.
    The pair's leading bits, for which there may be no room, first pick a bucket.
    """
    counted = _counted_pairs(size, first, second) if size <= MOST_COUNTED else None
    if counted is not None:
        return counted
    cdef int64_t index, bucket, count = first.shape[0], found = -1
    cdef int bits = int(size - 1).bit_length(), index_bits = int(count).bit_length()
    cdef int low_bits = min(64 - index_bits, 2 * bits - max(index_bits - SORTED_BITS, 0))
    low_bits = max(low_bits, 0)
    cdef uint64_t key, last = 0, low = (<uint64_t>1 << low_bits) - 1
    cdef bint is_sorted = True
    keys = np.empty(count, np.uint64)
    cdef uint64_t[::1] words = keys
    # Bucket b's count goes in entry b + 2, and its cursor in b + 1, which ends as b + 1's start.
    bounds = np.zeros((<int64_t>1 << (2 * bits - low_bits)) + 2, np.int64)
    cdef int64_t[::1] cursors = bounds
    with nogil:
        for index in range(count):
            key = pair_key(first[index], second[index], bits)
            cursors[(key >> low_bits) + 2] += 1
            is_sorted, last = is_sorted & (key >= last), key
        for bucket in range(1, cursors.shape[0]):
            cursors[bucket] += cursors[bucket - 1]
        for index in range(count):
            key = pair_key(first[index], second[index], bits)
            bucket = (key >> low_bits) + 1
            words[cursors[bucket]] = (key & low) << index_bits | index
            cursors[bucket] += 1
    if not is_sorted:
        for bucket in np.flatnonzero(np.diff(bounds) > 1):
            keys[cursors[bucket] : cursors[bucket + 1]].sort()
            PyErr_CheckSignals()
    cdef int32_t[:, ::1] pairs = np.empty((count, 2), np.int32)
    cdef int32_t[::1] which = np.empty(count, np.int32)
    cdef uint64_t own_index = (<uint64_t>1 << index_bits) - 1
    with nogil:
        for bucket in range(cursors.shape[0] - 2):
            for index in range(cursors[bucket], cursors[bucket + 1]):
                prefetch(&which[words[min(index + 4 * LOOKAHEAD, count - 1)] & own_index])
                key = <uint64_t>bucket << low_bits | words[index] >> index_bits
                found, last = found + (index == 0 or key != last), key
                pairs[found, 0], pairs[found, 1] = key >> bits, key & ((<uint64_t>1 << bits) - 1)
                which[words[index] & own_index] = found
    distinct = np.asarray(pairs)[: found + 1]
    return distinct.copy() if 10 * found < 9 * count else distinct, np.asarray(which)


def group_sums(const int32_t[::1] groups, const double[:] terms, int64_t size):
    """Each group's sum, and a list of the groups that have more than two terms."""
    cdef double[::1] sums = np.zeros(size)
    cdef uint8_t[::1] counts = np.zeros(size, np.uint8)
    cdef int64_t index, last = groups.shape[0] - 1
    cdef list crowded = []
    for index in range(last + 1):
        prefetch(&sums[groups[min(index + 4 * LOOKAHEAD, last)]])
        sums[groups[index]] += terms[index]
        counts[groups[index]] += counts[groups[index]] < 4
        if counts[groups[index]] == 3:
            crowded.append(groups[index])
    return np.asarray(sums), crowded


def are_lattice_bonds(const int32_t[:, ::1] edges, const int64_t[::1] sides, bint wraps):
    """Whether the edges are a lattice's, as `distinct_pairs` would list them."""
    cdef int64_t site = 0, edge = 0, stride, further, last = sides.shape[0] - 1
    cdef int64_t[::1] at = np.zeros(last + 1, np.int64)
    cdef int axis, end
    while at[0] < sides[0]:
        stride = 1
        for axis in range(last, -1, -1):
            for end in range(2):
                if (wraps and at[axis] == 0) if end else at[axis] < sides[axis] - 1:
                    further = site + stride * (sides[axis] - 1 if end else 1)
                    if edge == len(edges) or edges[edge, 0] != site or edges[edge, 1] != further:
                        return False
                    edge += 1
            stride *= sides[axis]
        axis, site = last, site + 1
        while axis and at[axis] == sides[axis] - 1:
            at[axis], axis = 0, axis - 1
        at[axis] += 1
    return edge == len(edges)


def local_fields(
    const double[:] field, const int32_t[:, ::1] edges, const double[:] weights, const double[:] x
):
    """For each node i, h_i + the sum of J_ij x_j."""
    sums = np.zeros((field.shape[0], 2))
    sums[:, 0] = field
    cdef double[:, ::1] totals = sums
    cdef int64_t edge
    cdef double value, term
    cdef Sum* total
    cdef int end
    with nogil:
        for edge in range(edges.shape[0]):
            for end in range(2):
                total, value = <Sum*>&totals[edges[edge, end], 0], x[edges[edge, 1 - end]]
                term = weights[edge] * value
                add(total, term)
                if fabs(value) > 1:  # the field may cancel all but the product's rounding
                    total.lost += fma(weights[edge], value, -term)
    return sums[:, 0] + sums[:, 1]


def breadth_first(const int64_t[::1] starts, const int32_t[::1] neighbours, const int32_t[:] roots):
    """The nodes in the order of searches from each root not yet reached."""
    cdef int64_t size = starts.shape[0] - 1
    cdef int32_t[::1] order = np.empty(size + 1, np.int32)
    cdef uint8_t[::1] unseen = np.ones(size, np.uint8)
    cdef int64_t index, place, head = 0, tail = 0
    with nogil:
        for index in range(roots.shape[0]):
            # Nodes before `head` are expanded, and those before `tail` are seen. Every candidate is
            # written at `tail`, which moves on only for a new one: that saves a branch.
            order[tail] = roots[index]
            tail += unseen[roots[index]]
            unseen[roots[index]] = False
            while head < tail:
                for place in range(starts[order[head]], starts[order[head] + 1]):
                    order[tail] = neighbours[place]
                    tail += unseen[neighbours[place]]
                    unseen[neighbours[place]] = False
                head += 1
    return np.asarray(order)[:tail]


def components(int64_t size, const int32_t[:, ::1] edges):
    """Each node's connected component, numbered from 0 in order of their least nodes."""
    labels = np.arange(size, dtype=np.int32)
    cdef int32_t[::1] parents = labels
    cdef int64_t edge, node
    cdef int32_t count = 0
    with nogil:
        for edge in range(edges.shape[0]):
            unite(&parents[0], edges[edge, 0], edges[edge, 1])
        # A parent comes before its children, so its entry already holds their number.
        for node in range(size):
            if parents[node] == node:
                parents[node] = count
                count += 1
            else:
                parents[node] = parents[parents[node]]
    return labels


def bridges(const int64_t[::1] starts, const int32_t[::1] neighbours, const int32_t[::1] edge_ids):
    """For each edge of an `adjacency`, whether no cycle holds it.

    In a depth-first search, that is an edge down to a node from whose subtree none leads higher.
    """
    cdef int64_t root, place, top, count = 0, size = starts.shape[0] - 1
    cdef uint8_t[::1] found = np.zeros(neighbours.shape[0] // 2, np.uint8)
    # Per node: when it was first seen, from 1; and the earliest that its subtree leads to.
    cdef int32_t[::1] seen = np.zeros(size, np.int32), earliest = np.zeros(size, np.int32)
    cdef int32_t[::1] path = np.empty(size, np.int32), arrivals = np.empty(size, np.int32)
    cdef int64_t[::1] cursors = np.array(starts)
    cdef int32_t node, other
    with nogil:
        for root in range(size):
            top, path[0], arrivals[0] = -1 if seen[root] else 0, root, -1
            while top >= 0:
                node = path[top]
                if not seen[node]:
                    count += 1
                    seen[node] = earliest[node] = count
                place = cursors[node]
                if place < starts[node + 1]:
                    other, cursors[node] = neighbours[place], place + 1
                    if not seen[other]:
                        top += 1
                        path[top], arrivals[top] = other, edge_ids[place]
                    elif edge_ids[place] != arrivals[top]:
                        earliest[node] = min(earliest[node], seen[other])
                    continue
                top -= 1
                if top >= 0:
                    found[arrivals[top + 1]] = earliest[node] == seen[node]
                    earliest[path[top]] = min(earliest[path[top]], earliest[node])
    return np.asarray(found).view(bool)


def ferromagnetic_flips(int64_t size, const int32_t[:, ::1] edges, const uint8_t[::1] negative):
    """Which nodes to flip so that no edge is negative, or None if some cycle forbids it.

    The last node is never flipped.
    """
    # Union-find, in which a node is flipped relative to its parent, and a root is its set's last.
    cdef int32_t[::1] parents = np.arange(size, dtype=np.int32)
    cdef uint8_t[::1] flips = np.zeros(size, np.uint8)
    cdef int64_t edge, node
    cdef int32_t[2] roots
    cdef int end, flip
    for edge in range(edges.shape[0]):
        flip = negative[edge]
        for end in range(2):
            node = edges[edge, end]
            while parents[node] != node:
                flips[node] ^= flips[parents[node]]
                parents[node] = parents[parents[node]]
                flip ^= flips[node]
                node = parents[node]
            roots[end] = node
        if roots[0] != roots[1]:
            node = min(roots[0], roots[1])
            parents[node], flips[node] = max(roots[0], roots[1]), flip
        elif flip:
            return None
    for node in range(size - 1, -1, -1):
        if parents[node] != node:
            flips[node] ^= flips[parents[node]]
    return np.asarray(flips)


@cython.final
cdef class Forest:
    """A breadth-first tree in each component, from the first of `roots` that lies in it."""

    cdef int32_t[::1] order, parents, links  # a root's parent is -1; `links` has the edges up
    cdef int64_t edge_count

    def __init__(self, int64_t size, edges, roots):
        cdef const int64_t[::1] starts
        cdef const int32_t[::1] neighbours, edge_ids
        starts, neighbours, edge_ids = adjacency(size, edges)
        self.order, self.edge_count = breadth_first(starts, neighbours, roots), len(edges)
        self.parents, self.links = np.full((2, size), -1, np.int32)
        cdef uint8_t[::1] is_placed = np.zeros(size, np.uint8)
        cdef int64_t place
        cdef int32_t index, node
        with nogil:
            for index in range(self.order.shape[0]):
                node = self.order[index]
                is_placed[node] = True
                for place in range(starts[node], starts[node + 1]):
                    if not is_placed[neighbours[place]]:
                        is_placed[neighbours[place]] = True
                        self.parents[neighbours[place]] = node
                        self.links[neighbours[place]] = edge_ids[place]

    @property
    def roots(self):
        return np.flatnonzero(np.asarray(self.parents) < 0)

    def odd_join(self, is_odd):
        """Return a flag for each edge, of which just the nodes in `is_odd` meet an odd number.

        Where a component has an odd number of those, its root is the exception.
        """
        cdef uint8_t[::1] odd = np.array(is_odd, np.uint8)
        cdef uint8_t[::1] chosen = np.zeros(self.edge_count, np.uint8)
        cdef int32_t index, node
        for index in reversed(range(self.order.shape[0])):
            node = self.order[index]
            if odd[node] and self.parents[node] >= 0:
                chosen[self.links[node]] = True
                odd[self.parents[node]] ^= 1
        return np.asarray(chosen).view(bool)

    def spread(self, uint8_t[:, ::1] states, const uint8_t[:, ::1] differs):
        """Fill in each row's bits from those of the roots, given which edges' ends differ."""
        cdef int64_t row, index
        cdef int32_t node
        with nogil:
            for row in range(states.shape[0]):
                for index in range(self.order.shape[0]):
                    node = self.order[index]
                    if self.parents[node] >= 0:
                        states[row, node] = states[row, self.parents[node]]
                        states[row, node] ^= differs[row, self.links[node]]
