"""A nested dissection of a graph, found from the bottom up.

A piece is a set of nodes, and its rim is the edges that leave it. Each step joins the two
neighbouring pieces whose union has the shortest rim, along the edges between them: their seam. On a
planar graph of bounded degree the pieces stay compact, with rims near the root of their size.
"""

cimport cython
from libc.stdint cimport int32_t, int64_t, uint8_t

from ftps._core cimport Span, spend
from ftps._runtime.buffer cimport Buffer

import numpy as np

cdef enum:
    NONE = -1


@cython.final
cdef class Pieces:
    cdef Buffer darts  # every piece's rim. Edge e leaves its ends by the darts 2e and 2e + 1
    cdef const uint8_t[::1] is_held
    cdef int64_t[::1] starts  # of each rim in `darts`
    cdef int32_t[::1] owners  # the piece that each dart leaves at present
    cdef int32_t[:, ::1] children
    cdef int32_t[::1] seams, shared
    cdef uint8_t[::1] is_joined
    cdef int32_t count
    # A first-in, first-out queue of pieces for each length of rim that a join would leave.
    cdef int32_t[::1] heads, tails, behind
    cdef int32_t shortest

    def __init__(self, int32_t size, edges, is_held):
        ends, most = np.ravel(edges), 3 * size + 1
        self.darts, self.is_held, self.count = Buffer(sizeof(int32_t)), is_held, size
        cdef int32_t[::1] order = np.argsort(ends, kind="stable").astype(np.int32)
        cdef int32_t* darts = <int32_t*>self.darts.extend(len(ends))
        cdef int64_t place
        for place in range(order.shape[0]):
            darts[place] = order[place]
        self.starts = np.append(0, np.cumsum(np.bincount(ends, minlength=most)))
        self.owners, self.seams = ends.copy(), np.full(len(edges), NONE, np.int32)
        self.children = np.full((most, 2), NONE, np.int32)
        self.shared, self.behind = np.zeros((2, most), np.int32)
        self.is_joined = np.zeros(most, np.uint8)
        self.heads, self.tails = np.full((2, len(ends) + 1), NONE, np.int32)

    cdef inline int32_t _rim(self, int32_t piece) noexcept nogil:
        return self.starts[piece + 1] - self.starts[piece]

    cdef int32_t _best_partner(self, int32_t piece, int32_t* rim) noexcept nogil:
        """Return the neighbour that leaves the shortest rim, or the piece if it has loops."""
        cdef const int32_t* darts = <int32_t*>self.darts.data
        cdef int32_t other, length, best = NONE
        cdef int64_t place
        for place in range(self.starts[piece], self.starts[piece + 1]):
            self.shared[self.owners[darts[place] ^ 1]] += not self.is_held[darts[place] >> 1]
        for place in range(self.starts[piece], self.starts[piece + 1]):
            other = self.owners[darts[place] ^ 1]
            if self.shared[other]:
                length = self._rim(piece) + self._rim(other) - 2 * self.shared[other]
                length = 0 if other == piece else length
                if best == NONE or length < rim[0] or (length == rim[0] and other < best):
                    best, rim[0] = other, length
                self.shared[other] = 0
        return best

    cdef void _enqueue(self, int32_t piece) noexcept nogil:
        cdef int32_t rim = 0
        if self._best_partner(piece, &rim) == NONE:
            return
        if self.heads[rim] == NONE:
            self.heads[rim] = piece
        else:
            self.behind[self.tails[rim]] = piece
        self.tails[rim], self.behind[piece] = piece, NONE
        self.shortest = min(self.shortest, rim)

    cdef int _join(self, int32_t first, int32_t second, bint closes) except -1 nogil:
        """Make a new piece of two, or of one and NONE. With `closes`, held edges join too."""
        cdef int32_t dart, other, side, child, piece = self.count
        cdef int64_t place
        self.children[piece, 0], self.children[piece, 1] = first, second
        for side in range(1 + (second != NONE)):
            child = self.children[piece, side]
            self.is_joined[child] = True
            for place in range(self.starts[child], self.starts[child + 1]):
                self.owners[(<int32_t*>self.darts.data)[place]] = piece
        for side in range(1 + (second != NONE)):
            child = self.children[piece, side]
            for place in range(self.starts[child], self.starts[child + 1]):
                dart = (<int32_t*>self.darts.data)[place]
                other = self.owners[dart ^ 1]
                if other == piece and (closes or not self.is_held[dart >> 1]):
                    self.seams[dart >> 1] = piece
                else:
                    (<int32_t*>self.darts.extend(1))[0] = dart
        self.count += 1
        self.starts[self.count] = self.darts.count
        return 0

    def run(self):
        cdef Span signals = Span((0, 0), 0, 0)
        cdef int32_t piece, partner, rim = 0, size = self.count
        with nogil:
            for piece in range(size):
                if self._best_partner(piece, &rim) == piece:
                    self._join(piece, NONE, False)
            for piece in range(self.count):
                if not self.is_joined[piece]:
                    self._enqueue(piece)
            # A queued length may be out of date, but only by being too short.
            while self.shortest < self.heads.shape[0]:
                piece = self.heads[self.shortest]
                if piece == NONE:
                    self.shortest += 1
                    continue
                self.heads[self.shortest] = self.behind[piece]
                if self.is_joined[piece]:
                    continue
                if not spend(signals, 20 * self._rim(piece)):
                    break
                partner = self._best_partner(piece, &rim)
                if rim <= self.shortest:
                    self._join(piece, partner, False)
                    piece = self.count - 1
                self._enqueue(piece)
        signals.raise_error()
        if np.any(self.is_held):
            self._join(self.count - 1, NONE, True)
        rims = np.diff(self.starts[:self.count + 1]).astype(np.int32)
        return np.array(self.children[:self.count]), np.asarray(self.seams), rims


def dissect(size, edges, is_held):
    """Return each piece's two children, the piece whose seam has each edge, and the rims' lengths.

    The first `size` pieces are the nodes, and a child comes before its parent. A piece that only
    closes the loops of its first child has -1 for the second. The edges that are held make up the
    last seam, and the graph must then be connected without them.
    """
    return Pieces(size, edges, is_held).run()
