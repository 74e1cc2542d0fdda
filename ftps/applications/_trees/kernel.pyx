"""Wilson's algorithm: from each node in turn, a loop-erased random walk joins the tree."""

cimport cython
from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t
from libc.string cimport memcpy, memset

from ftps._core cimport Span, finish_draw, spend, within_budget
from ftps._streams cimport MAIN, Stream, chance, next_below, next_double, next_word, open_stream

import numpy as np

include "ftps/applications/_trees/laplacian.pxi"

cdef enum:
    STRETCH = 4096  # steps between looks at the budget
    IN_TREE = 0x80  # in a site's mark, above the six bits of its faces


# One way along an edge. It says where the next choice lies, so that a step reads memory once.
cdef struct Arc:
    int32_t node, first, degree  # of its far end


@cython.final
cdef class Walks:
    """The tables for Wilson's walks along `Arcs`.

    From each of the `traps`, where a walk would linger, the path is found by a `Laplacian` instead.
    """

    cdef object source, order
    cdef const uint8_t[::1] is_bridge, is_root
    cdef const int64_t[::1] starts, label_starts
    cdef const int32_t[::1] edge_ids, members, traps
    cdef int32_t[:, ::1] arcs
    cdef const double[::1] reached
    cdef bint is_weighted
    cdef double[::1] keeps  # an alias table for each node: the chance that an arc stands,
    cdef int32_t[::1] aliases  # and the one that is taken if it does not

    def __init__(self, arcs, traps=None, order=None):
        cdef const int32_t[::1] ends = arcs.ends
        cdef const double[::1] weights = arcs.weights
        cdef int64_t arc
        self.source, self.traps, self.order = arcs, traps, order
        self.is_bridge, self.starts, self.edge_ids = arcs.is_bridge, arcs.starts, arcs.edge_ids
        self.members, self.is_root = arcs.members, arcs.is_root
        has_choice = traps is None and arcs.roots is not None
        self.label_starts, self.reached = arcs.roots if has_choice else (None, None)
        self.arcs = np.empty((ends.shape[0], 3), np.int32)
        for arc in range(ends.shape[0]):
            self.arcs[arc, 0], self.arcs[arc, 1] = ends[arc], self.starts[ends[arc]]
            self.arcs[arc, 2] = self.starts[ends[arc] + 1] - self.starts[ends[arc]]
            self.is_weighted |= weights[arc] != weights[0]
        if self.is_weighted:
            self.keeps, self.aliases = arcs.weights.copy(), np.empty(ends.shape[0], np.int32)
            self._pair_off(np.empty(ends.shape[0], np.int32))

    cdef _pair_off(self, int32_t[::1] stacks):
        """Turn the weights in `keeps` into alias tables, as Vose does."""
        cdef int64_t node, arc, first, end, front, back, poor, rich, heaviest
        cdef double peak, total
        with nogil:
            for node in range(self.starts.shape[0] - 1):
                first, end, total = self.starts[node], self.starts[node + 1], 0
                heaviest, front, back = first, 0, end - first
                for arc in range(first, end):
                    heaviest = arc if self.keeps[arc] > self.keeps[heaviest] else heaviest
                peak = self.keeps[heaviest] if end > first else 1
                for arc in range(first, end):
                    total += self.keeps[arc] / peak
                # Arcs below their share are stacked from the front, the others from the back.
                for arc in range(first, end):
                    self.keeps[arc] = self.keeps[arc] / peak * ((end - first) / total)
                    self.aliases[arc] = heaviest  # for one that rounding leaves unpaired
                    if self.keeps[arc] < 1:
                        stacks[front], front = arc, front + 1
                    else:
                        back -= 1
                        stacks[back] = arc
                # Each turn fills one poor arc's share from a rich one, which may become poor.
                while front > 0 and back < end - first:
                    poor, rich = stacks[front - 1], stacks[back]
                    self.aliases[poor] = rich
                    self.keeps[rich] -= 1 - self.keeps[poor]
                    if self.keeps[rich] < 1:
                        stacks[front - 1], back = rich, back + 1
                    else:
                        front -= 1

    cdef int32_t _root(self, int64_t label, Stream* stream) noexcept nogil:
        """Return a random root for a component, favouring nodes where walks spend their time.

        Any root gives the same law, but such a one is found soonest.
        """
        cdef int64_t middle, low = self.label_starts[label], high = self.label_starts[label + 1] - 1
        cdef double before = self.reached[low - 1] if low else 0
        cdef double wanted = before + next_double(stream) * (self.reached[high] - before)
        while low < high:
            middle = (low + high) >> 1
            if wanted < self.reached[middle]:
                high = middle
            else:
                low = middle + 1
        return self.members[low]

    cdef int64_t _leave_traps(
        self, Laplacian laplacian, uint8_t* chosen, uint8_t* standing, int32_t* exits,
        Stream* stream,
    ) except -2 nogil:
        """Join each trap to the tree. Returns the steps, or -1 if the span stops."""
        cdef int64_t index, steps = 0
        cdef int32_t node
        for index in range(self.traps.shape[0]):
            node = self.traps[index]
            while standing[node] == FREE:
                exits[node], steps = laplacian.next_arc(node, standing, stream), steps + 1
                if exits[node] < 0 or not within_budget(laplacian.span, steps):
                    return -1
                node = self.arcs[exits[node], 0]
            node = self.traps[index]
            while standing[node] == BARRED:
                standing[node], chosen[self.edge_ids[exits[node]]] = JOINED, True
                node = self.arcs[exits[node], 0]
        return steps

    cdef int _grow(
        self, Span span, Laplacian laplacian, uint8_t* chosen, uint8_t* in_tree, int32_t* exits
    ) except -1 nogil:
        cdef const Arc* arcs = <const Arc*>&self.arcs[0, 0]
        cdef bint is_weighted = self.is_weighted
        cdef int64_t index, steps = 0, kept = 0
        cdef int32_t node, arc
        cdef Arc at
        cdef Stream stream
        open_stream(&stream, span.key, span.first + span.done, 0, 0, MAIN)
        if self.label_starts is None:
            memcpy(in_tree, &self.is_root[0], self.is_root.shape[0])
        else:
            memset(in_tree, 0, self.is_root.shape[0])
            for index in range(self.label_starts.shape[0] - 1):
                in_tree[self._root(index, &stream)] = True
        if laplacian is not None:
            steps = kept = self._leave_traps(laplacian, chosen, in_tree, exits, &stream)
            if steps < 0:
                return False
        # The members before `index` are in the tree, and `chosen` leads from each to its root.
        for index in range(self.members.shape[0]):
            node = self.members[index]
            at = Arc(node, self.starts[node], self.starts[node + 1] - self.starts[node])
            # Keeping only the last exit from each node erases the loops.
            while not in_tree[at.node]:
                arc = at.first + next_below(&stream, at.degree)
                if is_weighted and not chance(&stream, self.keeps[arc]):
                    arc = self.aliases[arc]
                exits[at.node] = arc
                at, steps = arcs[arc], steps + 1
                if steps % STRETCH == 0:
                    if not (within_budget(span, steps) and spend(span, 20 * STRETCH)):
                        return False
            while not in_tree[node]:
                in_tree[node], chosen[self.edge_ids[exits[node]]] = True, True
                node, kept = arcs[exits[node]].node, kept + 1
        if not within_budget(span, steps + 1):
            return False
        finish_draw(span, steps + 1, steps - kept)
        return True

    def fill(self, Span span not None, uint8_t[:, ::1] out):
        cdef int64_t size = self.starts.shape[0] - 1, count = out.shape[1]
        cdef uint8_t[::1] in_tree = np.empty(size, np.uint8)
        cdef int32_t[::1] exits = np.empty(size, np.int32)
        cdef Laplacian laplacian = None
        if self.traps is not None:
            laplacian = Laplacian(self.source, self.order, span)
        with nogil:
            while span.done < span.count and spend(span, 100 + 20 * size + count):
                if count:
                    memcpy(&out[span.done, 0], &self.is_bridge[0], count)
                if self.members.shape[0]:
                    if not self._grow(span, laplacian, &out[span.done, 0], &in_tree[0], &exits[0]):
                        break
                elif within_budget(span, 1):
                    finish_draw(span, 1, 0)
                else:
                    break


def arcs_by(int64_t size, const int32_t[:, ::1] edges, const double[:] weights, int end):
    """Return the starts, far ends, edges and weights of the arcs that leave each edge's `end`."""
    cdef int64_t edge, place
    cdef int64_t[::1] cursors = np.zeros(size + 2, np.int64)
    for edge in range(edges.shape[0]):
        cursors[edges[edge, end] + 2] += weights[edge] > 0 and edges[edge, 0] != edges[edge, 1]
    for place in range(size + 1):
        cursors[place + 1] += cursors[place]
    ends, ids = np.empty((2, cursors[size + 1]), np.int32)
    found = np.empty(cursors[size + 1])
    cdef int32_t[::1] far = ends, edge_ids = ids
    cdef double[::1] own = found
    for edge in range(edges.shape[0]):
        if weights[edge] > 0 and edges[edge, 0] != edges[edge, 1]:
            place = cursors[edges[edge, end] + 1]
            cursors[edges[edge, end] + 1] += 1
            far[place], edge_ids[place], own[place] = edges[edge, 1 - end], edge, weights[edge]
    return np.asarray(cursors)[: size + 1], ends, ids, found


def entries_of(const double[:, :] matrix):
    """Return the pairs and values of the entries off the diagonal that are not 0."""
    cdef int64_t row, column, count = 0, size = matrix.shape[0]
    pairs, values = np.empty((size * size + 1, 2), np.int32), np.empty(size * size + 1)
    cdef int32_t[:, ::1] ends = pairs
    cdef double[::1] own = values
    for row in range(size):
        for column in range(size):
            ends[count, 0], ends[count, 1], own[count] = row, column, matrix[row, column]
            count += (row != column) & (matrix[row, column] != 0)
    return pairs[:count], values[:count]


@cython.final
cdef class LatticeWalks:
    """Wilson's walks on a lattice of two or three axes, where a step is a sum and needs no table.

    Direction 2a is back along axis a, and 2a + 1 onward. A step through a free side, or in a
    direction that the lattice lacks, stays put; that makes a loop, which changes no tree.
    """

    cdef const uint8_t[::1] faces  # per site, a bit for each direction in which it is the last
    cdef int64_t[2][8] moves  # from inside, and from such a site
    cdef int axes, free  # the second has a bit for each onward direction that does not wrap
    cdef int64_t root

    def __init__(self, sides, wraps):
        faces = np.zeros(sides, np.uint8)
        cdef int axis
        cdef int64_t stride
        self.axes = len(sides)
        for axis in range(self.axes):
            along, stride = faces.swapaxes(0, axis), faces.strides[axis]
            along[0] |= 1 << 2 * axis
            along[sides[axis] - 1] |= 2 << 2 * axis
            self.moves[0][2 * axis], self.moves[0][2 * axis + 1] = -stride, stride
            self.root += sides[axis] // 2 * stride
            stride *= (sides[axis] - 1) * wraps[axis]
            self.moves[1][2 * axis], self.moves[1][2 * axis + 1] = stride, -stride
            self.free |= (not wraps[axis]) << (2 * axis + 1)
        self.faces = faces.ravel()

    cdef bint _grow(self, Span span, uint8_t* marks, uint8_t* exits) noexcept nogil:
        cdef int64_t start, site, steps = 0, size = self.faces.shape[0]
        cdef int64_t[2][8] moves = self.moves
        cdef int way, left = 0, bits = self.axes
        cdef uint64_t word = 0
        cdef Stream stream
        open_stream(&stream, span.key, span.first + span.done, 0, 0, MAIN)
        memcpy(marks, &self.faces[0], size)
        # 7 is no direction, so the root takes no edge.
        marks[self.root], exits[self.root] = marks[self.root] | IN_TREE, 7
        # The sites before `start` are in the tree, and `exits` leads from each to the root.
        for start in range(size):
            site = start
            while not marks[site] & IN_TREE:
                # A direction takes a bit for each axis: all four of two axes, or six of eight.
                if left < bits:
                    word, left = next_word(&stream), 64
                way, word, left = word & ((1 << bits) - 1), word >> bits, left - bits
                exits[site], steps = way, steps + 1
                # Seldom taken, so the next step need not wait for this site's mark.
                if marks[site]:
                    site += moves[(marks[site] >> way) & 1][way] - moves[0][way]
                site += moves[0][way]
                if steps % STRETCH == 0:
                    if not (within_budget(span, steps) and spend(span, 10 * STRETCH)):
                        return False
            site = start
            while not marks[site] & IN_TREE:
                marks[site] |= IN_TREE
                site += moves[(marks[site] >> exits[site]) & 1][exits[site]]
        return within_budget(span, steps + 1)

    def fill(self, Span span not None, uint8_t[:, ::1] out):
        cdef int64_t site, later, edge, size = self.faces.shape[0]
        cdef uint8_t[::1] marks = np.empty(size, np.uint8), exits = np.empty(size, np.uint8)
        cdef int way, is_last
        with nogil:
            while span.done < span.count and self._grow(span, &marks[0], &exits[0]):
                edge = 0
                for site in range(size):
                    for way in range(1, 2 * self.axes, 2):
                        is_last = (marks[site] >> way) & 1
                        # No edge leads through a free side. Any other is in the tree if either of
                        # its ends leaves by it.
                        if not is_last & (self.free >> way):
                            later = site + self.moves[is_last][way]
                            out[span.done, edge] = (exits[site] == way) | (exits[later] == way - 1)
                            edge += 1
                finish_draw(span, span.current_steps, span.current_steps - size)
                if not spend(span, 100 + 30 * size):
                    break
