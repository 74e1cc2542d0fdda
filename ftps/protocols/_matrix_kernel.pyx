"""Coupling from the past for a chain given by its transition matrix.

In three sweeps of four, all states invert their rows at one shared uniform, which merges similar
rows quickly. In the fourth, each state stays put or moves on its own. Those sweeps alone can bring
any two states of a closed class together, periodic or not, so every draw ends.

The map from the start of the newer blocks to time 0 is kept as a table. No block is run twice, and
blocks that are too short to coalesce alone still do so together.

Where all rows share enough of their mass, a step that uses it renews the chain: it takes every
state to the same one (Murdoch and Green 1998). Only that walker is followed then, and a sweep is as
many of its steps as there are states.
"""

cimport cython
from libc.stdint cimport int64_t, uint64_t

from ftps._core cimport Span, finish_draw, spend, stopped, within_budget
from ftps._streams cimport MAIN, Stream, chance, next_word, open_stream
from ftps.protocols._matrix_cells cimport Cells, invert

import numpy as np

cdef enum:
    REMEMBERED_LENGTHS = 64


@cython.final
cdef class Walkers:
    """One walker from each state. `span` controls the run, and `source` holds the key."""

    cdef Span span, source
    cdef Cells cells
    cdef int64_t size

    cdef int64_t[:, ::1] scratch  # owns the memory of the arrays below
    # The first `alive` walkers are apart. The rest have merged, the latest first.
    cdef int64_t alive
    cdef int64_t* origin  # by walker: the state that it started from
    cdef int64_t* position  # by walker: where it is, or the origin of the walker that it joined
    # By state: the walker that started at `visitor` is there, if `visited` equals `clock`.
    cdef int64_t* visited
    cdef int64_t* visitor
    cdef int64_t clock
    cdef int64_t* outcome  # by state: where the newer blocks take it
    cdef int64_t* spare

    cdef object blocks
    cdef int64_t constant
    cdef int64_t[REMEMBERED_LENGTHS] lengths  # 0 until asked for

    def __init__(self, Span span not None, Span source not None, Cells cells not None):
        self.span, self.source, self.cells, self.size = span, source, cells, cells.size
        self.scratch = np.zeros((6, self.size), np.int64)
        self.origin, self.position = &self.scratch[0, 0], &self.scratch[1, 0]
        self.visited, self.visitor = &self.scratch[2, 0], &self.scratch[3, 0]
        self.outcome, self.spare = &self.scratch[4, 0], &self.scratch[5, 0]

    cdef inline int64_t move(
        self, int64_t state, uint64_t word, uint64_t draw, uint64_t time
    ) noexcept nogil:
        """Return where a uniform word takes a state. What no entry owns stays put."""
        cdef int64_t target = invert(self.cells, state, word, self.source.key, draw, time)
        return state if target < 0 else target

    cdef int64_t follow_renewal(self, uint64_t draw, int64_t limit, int64_t* state) noexcept nogil:
        """Set the state at time 0. Returns the sweeps since a renewal, or stops once past `limit`.

        The steps since then are alike and their number is geometric, so they are made as counted.
        """
        cdef Stream stream
        cdef int64_t row = self.size, sweeps = 1, left = self.size, words = 0
        cdef double renewal = self.cells.renewal
        open_stream(&stream, self.source.key, draw, 0, 0, MAIN)
        while sweeps <= limit and spend(self.span, 50):
            words += 1
            state[0] = invert(self.cells, row, next_word(&stream), self.source.key, draw, words)
            if state[0] >= 0:
                if chance(&stream, renewal):
                    break
                row, left = state[0], left - 1
                if left == 0:
                    sweeps, left = sweeps + 1, self.size
        return sweeps

    cdef inline void scatter(self) noexcept nogil:
        cdef int64_t state
        for state in range(self.size):
            self.origin[state] = self.position[state] = state
        self.alive = self.size

    cdef inline bint sweep(self, uint64_t draw, uint64_t time) noexcept nogil:
        """Move the walkers and merge those that meet. False means stop."""
        cdef Stream stream
        cdef int64_t walker = 0, state, start
        cdef uint64_t word
        open_stream(&stream, self.source.key, draw, time, 0, MAIN)
        cdef uint64_t shared = next_word(&stream)
        # Two bits are not both 0 in three sweeps of four.
        cdef bint together = (next_word(&stream) >> 62) != 0
        self.clock += 1
        # Those before `walker` have moved, each to a state of its own. One that joins them trades
        # places with the last that is apart. Advancing the clock has cleared `visited`.
        while walker < self.alive:
            if not spend(self.span, 30):
                return False
            state, start = self.position[walker], self.origin[walker]
            if together:
                state = self.move(state, shared, draw, time)
            else:
                open_stream(&stream, self.source.key, draw, time, state + 1, MAIN)
                word = next_word(&stream)
                if word & 1:
                    state = self.move(state, word, draw, time)
            if self.visited[state] != self.clock:
                self.visited[state], self.visitor[state] = self.clock, start
                self.position[walker] = state
                walker += 1
            else:
                self.alive -= 1
                self.origin[walker] = self.origin[self.alive]
                self.position[walker] = self.position[self.alive]
                self.origin[self.alive], self.position[self.alive] = start, self.visitor[state]
        return True

    cdef inline bint compose(self) noexcept nogil:
        """Put the block just run before the newer ones. True if all states now end as one."""
        cdef int64_t walker, first = self.outcome[self.position[0]]
        cdef bint constant = True
        for walker in range(self.alive):
            self.spare[self.origin[walker]] = self.outcome[self.position[walker]]
            constant &= self.outcome[self.position[walker]] == first
        if not constant:
            # Each joined a walker that is earlier in the list, whose entry is therefore set.
            for walker in range(self.alive, self.size):
                self.spare[self.origin[walker]] = self.spare[self.position[walker]]
            self.outcome, self.spare = self.spare, self.outcome
        return constant

    cdef int64_t block_length(self, int64_t depth) except -1 nogil:
        cdef int64_t length
        if self.constant:
            return self.constant
        if depth < REMEMBERED_LENGTHS and self.lengths[depth]:
            return self.lengths[depth]
        with gil:
            length = self.blocks.length(depth)
        if depth < REMEMBERED_LENGTHS:
            self.lengths[depth] = length
        return length

    cdef int draw_one(self, int64_t* out, const int64_t* labels) except -1 nogil:
        cdef uint64_t draw = self.span.first + self.span.done
        cdef int64_t state, time, start, end = 0, depth = 0
        for state in range(self.size):
            self.outcome[state] = state
        # `outcome` maps each state, `end` sweeps before time 0, to where it is at time 0.
        while True:
            start = end
            end += self.block_length(depth)
            if not within_budget(self.span, end):
                return 0
            self.scatter()
            for time in range(end - 1, start - 1, -1):
                if not self.sweep(draw, time):
                    return 0
            if self.compose():
                out[self.span.done] = labels[self.outcome[self.position[0]]]
                finish_draw(self.span, end, depth)
                return 0
            depth += 1

    cdef int draw_renewed(self, int64_t* out) except -1 nogil:
        cdef int64_t end = 0, depth = -1, done = self.span.done
        cdef uint64_t draw = self.span.first + done
        cdef int64_t sweeps = self.follow_renewal(draw, self.span.max_steps, out + done)
        while end < sweeps:
            depth += 1
            end += self.block_length(depth)
        if not stopped(self.span) and within_budget(self.span, end):
            finish_draw(self.span, end, depth)
        return 0

    def fill(self, int64_t[::1] out, const int64_t[::1] labels, blocks):
        """Make the span's draws, writing the label of each state."""
        self.blocks = blocks
        self.constant = blocks.length(0) if blocks.constant else 0
        with nogil:
            while self.span.done < self.span.count and not stopped(self.span):
                if self.cells.renewal:
                    self.draw_renewed(&out[0])
                else:
                    self.draw_one(&out[0], &labels[0])

    def meeting_time(self, uint64_t draw, int64_t limit):
        """Sweeps until one walker is left, or None if `limit` is not enough."""
        cdef int64_t state, sweeps = 0
        if self.cells.renewal:
            with nogil:
                sweeps = self.follow_renewal(draw, limit, &state)
            return sweeps if sweeps <= limit and not stopped(self.span) else None
        with nogil:
            self.scatter()
            while sweeps < limit and self.sweep(draw, sweeps):
                sweeps += 1
                if self.alive == 1:
                    break
        return sweeps if self.alive == 1 else None
