"""Draws of normals under linear bounds, by rejection from a tilted proposal, many side by side.

Each step's log mass lies below its tangent at the peak, by a *deficit*. Those sum to the peak less
the log weight. So a proposal draws its allowance first, and is dropped once that is spent.
"""

cimport cython
from libc.math cimport INFINITY
from libc.stdint cimport int32_t, int64_t, uint64_t, uintptr_t
from libc.string cimport memset

from ftps._core cimport STEPS, Span, finish_draw, spend, stopped, within_budget
from ftps._runtime.vector cimport (
    VECTOR_WORDS,
    Doubles,
    Streams,
    Words,
    any_set,
    at_least,
    greatest,
    larger,
    load,
    log,
    next_uniforms,
    read,
    repeat,
    repeat_double,
    select,
    smaller,
    store,
    write,
)
from ftps.applications._normals.program cimport Bound, Header, Output, Step

import numpy as np

include "ftps/applications/_normals/intervals.pxi"
include "ftps/applications/_normals/independent.pxi"

cdef enum:
    WINDOW = 256  # draws in hand


@cython.final
cdef class Proposals:
    """Lanes of proposals. One's random numbers depend on its draw, attempt and problem alone."""

    cdef const double[::1] program
    cdef const int64_t[::1] starts
    cdef Span span
    cdef object memory
    cdef double* normals  # a row of LANES for each
    cdef int lanes
    cdef uint64_t[LANES] draws, attempts, problems
    cdef uint64_t[4][LANES] streams
    cdef double[LANES] allowances, deficits
    cdef const double* cursor  # in the program
    cdef public bint rejects  # if not, the lanes keep their deficits, and none is dropped
    cdef readonly double excess  # the most by which a log weight has passed the envelope

    def __init__(self, program, starts, int rank, Span span not None):
        self.program, self.starts, self.span, self.rejects = program, starts, span, True
        cdef double[::1] memory = np.zeros((rank + 1) * LANES + 8)
        self.memory, self.normals = memory, &memory[(-<uintptr_t>&memory[0] & 63) // 8]

    cdef inline int _vectors(self) noexcept nogil:
        return (self.lanes + VECTOR_WORDS - 1) // VECTOR_WORDS

    cdef inline void _load(self, Streams* streams) noexcept nogil:
        cdef int vector
        for vector in range(self._vectors()):
            streams[vector].a = load(self.streams[0] + vector * VECTOR_WORDS)
            streams[vector].b = load(self.streams[1] + vector * VECTOR_WORDS)
            streams[vector].c = load(self.streams[2] + vector * VECTOR_WORDS)
            streams[vector].counter = load(self.streams[3] + vector * VECTOR_WORDS)

    cdef inline void _save(self, const Streams* streams) noexcept nogil:
        cdef int vector
        for vector in range(self._vectors()):
            store(self.streams[0] + vector * VECTOR_WORDS, streams[vector].a)
            store(self.streams[1] + vector * VECTOR_WORDS, streams[vector].b)
            store(self.streams[2] + vector * VECTOR_WORDS, streams[vector].c)
            store(self.streams[3] + vector * VECTOR_WORDS, streams[vector].counter)

    cdef void _combine(self, int count, Doubles* sums) noexcept nogil:
        """Apply the next `count` numbers of the program to the normals."""
        cdef const double* by = self.cursor
        cdef const double* normals
        cdef Doubles first, second, third, fourth
        cdef int index, vector = 0, vectors = self._vectors()
        self.cursor += count
        while vector + 1 < vectors:
            normals = self.normals + vector * VECTOR_WORDS
            first = second = third = fourth = repeat_double(0)
            for index in range(count):
                first += read(normals) * by[index]
                second += read(normals + VECTOR_WORDS) * by[index]
                third += read(normals + 2 * VECTOR_WORDS) * by[index]
                fourth += read(normals + 3 * VECTOR_WORDS) * by[index]
                normals += LANES
            sums[vector], sums[vector + 1], sums[vector + 2], sums[vector + 3] = (
                first,
                second,
                third,
                fourth,
            )
            vector += 4
        if vector < vectors:
            first = repeat_double(0)
            for index in range(count):
                first += read(self.normals + index * LANES + vector * VECTOR_WORDS) * by[index]
            sums[vector] = first

    cdef void _close_up(self, int rows) noexcept nogil:
        """Keep only the lanes that are within their allowances, in order."""
        cdef int32_t[LANES] kept
        cdef int lane, row, count = 0
        for lane in range(self.lanes):
            kept[count] = lane
            count += self.deficits[lane] < self.allowances[lane]
        if count == self.lanes:
            return
        for lane in range(count):
            self.draws[lane], self.attempts[lane] = (
                self.draws[kept[lane]],
                self.attempts[kept[lane]],
            )
            self.deficits[lane] = self.deficits[kept[lane]]
            self.allowances[lane] = self.allowances[kept[lane]]
            for row in range(4):
                self.streams[row][lane] = self.streams[row][kept[lane]]
        for row in range(rows):
            for lane in range(count):
                self.normals[row * LANES + lane] = self.normals[row * LANES + kept[lane]]
        for lane in range(count, self.lanes):
            self.allowances[lane] = -INFINITY
        self.lanes = count

    cdef bint _find_ends(
        self, int k, const Step* step, Doubles* lows, Doubles* highs, Doubles* rises
    ) noexcept nogil:
        """Read the step's bounds and its tangent. Returns whether the interval has two ends."""
        cdef const Bound* bound
        cdef int vector, vectors = self._vectors()
        cdef bint has_low = False, has_high = False
        for vector in range(vectors):
            lows[vector], highs[vector] = repeat_double(-INFINITY), repeat_double(INFINITY)
        for _ in range(<int>step.bounds):
            bound, self.cursor = <const Bound*>self.cursor, self.cursor + sizeof(Bound) // 8
            has_low, has_high = has_low or bound.low > -INFINITY, has_high or bound.high < INFINITY
            self._combine(k, rises)
            for vector in range(vectors):
                lows[vector] = larger(lows[vector], repeat_double(bound.low) - rises[vector])
                highs[vector] = smaller(highs[vector], repeat_double(bound.high) - rises[vector])
        if step.bounds > 1:
            self._combine(k, rises)
        else:
            for vector in range(vectors):
                rises[vector] *= step.slope
        return has_low and has_high

    cdef inline Words _charge(
        self, int lane, const Step* step, Doubles move, Doubles rise, Doubles mass, Words is_open
    ) noexcept nogil:
        """Add the step's deficit to a vector of lanes, and return those that are still alive."""
        cdef Doubles spent = read(self.deficits + lane), allowed = read(self.allowances + lane)
        cdef Doubles deficit = move * (move * 0.5 + step.mode)
        cdef Doubles tolerance = (larger(deficit, -deficit) + larger(rise, -rise)) * 1e-11 + 1e-9
        deficit += rise + step.log_mass - log(larger(mass, repeat_double(1e-300)))
        cdef Words is_over = is_open & ~at_least(spent, allowed) & ~at_least(deficit, -tolerance)
        if any_set(is_over):
            write(self.deficits + lane, select(is_over, -deficit, repeat_double(0)))
            self.excess = greatest(self.deficits + lane, VECTOR_WORDS, 1e-9)
        is_open &= ~at_least(spent, allowed)
        spent = select(is_open, spent + deficit, repeat_double(INFINITY))
        write(self.deficits + lane, spent)
        return ~at_least(spent, allowed)

    cdef int _step(self, int k) noexcept nogil:
        """Charge each lane the step's deficit, and draw its normal. Returns the lanes alive."""
        cdef const Step* step = <const Step*>self.cursor
        cdef Doubles[VECTORS] lows, highs, rises, moves, results
        cdef Interval[VECTORS] intervals
        cdef Streams[VECTORS] streams
        cdef Words[VECTORS] alive
        cdef Doubles move, low, high, zero = repeat_double(0), least = repeat_double(-step.width)
        cdef int vector, lane, count = 0
        self.cursor += sizeof(Step) // 8
        cdef bint has_two_ends = self._find_ends(k, step, lows, highs, rises)
        for vector in range(self._vectors()):
            move = larger(lows[vector], smaller(highs[vector], repeat_double(-step.mode)))
            low, high, moves[vector] = lows[vector] - move, highs[vector] - move, move
            if step.bounds == 1 and step.width < 1:  # which a difference of the ends would round
                low = select(at_least(zero, high), least, larger(low, least))
                high = low + step.width
            intervals[vector] = turned(move + step.mode, low, larger(high, zero))
            alive[vector] = self._charge(
                vector * VECTOR_WORDS, step, move, rises[vector],
                mass_of(intervals + vector, has_two_ends), ~at_least(low, high),
            )
        self._load(streams)
        draw_cuts(intervals, streams, results, alive, self._vectors())
        self._save(streams)
        for vector in range(self._vectors()):
            move = select(alive[vector], (moves[vector] + step.offset) + results[vector], zero)
            write(self.normals + k * LANES + vector * VECTOR_WORDS, move)
        for lane in range(self.lanes):
            count += self.deficits[lane] < self.allowances[lane]
        return count

    cdef void _propose(self, int64_t problem) noexcept nogil:
        """Take the lanes through the steps. Only the accepted ones are left."""
        cdef const Header* header = <const Header*>&self.program[self.starts[problem]]
        cdef Streams[VECTORS] streams
        cdef int k, vector, lane, alive
        cdef int64_t work = (self.starts[problem + 1] - self.starts[problem]) // <int64_t>(
            header.steps + 1
        )
        self.cursor = <const double*>(header + 1)
        for lane in range(LANES):
            self.problems[lane], self.deficits[lane], self.allowances[lane] = problem, 0, -INFINITY
        for vector in range(self._vectors()):
            lane = vector * VECTOR_WORDS
            open_lanes(
                streams + vector, self.span, self.draws + lane, self.attempts + lane, self.problems
            )
            write(
                self.allowances + lane,
                -log(next_uniforms(streams + vector)) if self.rejects else repeat_double(1e300),
            )
        for lane in range(self.lanes, self._vectors() * VECTOR_WORDS):
            self.allowances[lane] = -INFINITY
        self._save(streams)
        for k in range(<int>header.steps):
            alive = self._step(k)
            if self.rejects and (4 * alive <= 3 * self.lanes or k == header.steps - 1):
                self._close_up(k + 1)
            if not spend(self.span, (30 + work // 8) * (self.lanes + 8)) or self.excess:
                self.lanes = 0
            if not self.lanes:
                return

    cdef void _emit(self, int64_t problem, double[:, :] out, int64_t size) noexcept nogil:
        """Draw the free normals of the lanes, and write their variables."""
        cdef const Header* header = <const Header*>&self.program[self.starts[problem]]
        cdef const Output* output
        cdef Interval[VECTORS] intervals
        cdef Streams[VECTORS] streams
        cdef Doubles[VECTORS] sums
        cdef Words[VECTORS] wanted
        cdef double[LANES] values
        cdef int64_t k, vector, lane
        self._load(streams)
        for vector in range(self._vectors()):
            intervals[vector] = turned(repeat_double(0), repeat_double(-FAR), repeat_double(FAR))
            wanted[vector] = ~repeat(0)
        for k in range(<int64_t>header.steps, <int64_t>header.rank):
            draw_cuts(intervals, streams, sums, wanted, self._vectors())
            for vector in range(self._vectors()):
                write(self.normals + k * LANES + vector * VECTOR_WORDS, sums[vector])
        for k in range(size):
            output, self.cursor = <const Output*>self.cursor, self.cursor + sizeof(Output) // 8
            self._combine(<int>output.length, sums)
            for vector in range(self._vectors()):
                write(values + vector * VECTOR_WORDS, sums[vector] + output.peak)
            for lane in range(self.lanes):
                out[self.draws[lane] - self.span.first, problem * size + k] = max(
                    output.low, min(output.high, values[lane])
                )

    cdef int64_t _solve(
        self, int64_t problem, int64_t window, double expected, int64_t* needed, double[:, :] out
    ) noexcept nogil:
        """Make one problem's part of the next `window` draws, and raise `needed` to its proposals.

        Returns how many are made before one that needs more than the budget.
        """
        cdef int64_t[WINDOW] tried
        cdef int64_t draw, lane, each, first = 0, waiting = window
        cdef uint64_t origin = self.span.first + self.span.done
        memset(tried, 0, 8 * window)  # -1 once accepted
        while waiting and not stopped(self.span) and not self.excess:
            while tried[first] < 0:
                first += 1
            if tried[first] >= self.span.max_steps:
                return first
            self.span.current_steps, self.lanes, draw = tried[first], 0, first
            each = <int64_t>max(min(expected + tried[first] / 2.0, LANES), 1)
            each = max(each, VECTOR_WORDS // waiting)
            while draw < window and self.lanes < LANES:
                for _ in range(
                    min(each, LANES - self.lanes, self.span.max_steps - tried[draw])
                    if tried[draw] >= 0
                    else 0
                ):
                    self.draws[self.lanes], self.attempts[self.lanes] = origin + draw, tried[draw]
                    self.lanes, tried[draw] = self.lanes + 1, tried[draw] + 1
                draw += 1
            self._propose(problem)
            for lane in range(self.lanes):  # a draw's first accepted attempt is in its first lane
                draw = self.draws[lane] - origin
                if tried[draw] < 0:
                    self.allowances[lane] = -INFINITY
                else:
                    tried[draw], waiting = -1, waiting - 1
                    needed[draw] = max(needed[draw], <int64_t>self.attempts[lane] + 1)
            if self.lanes:
                self._close_up(<int>(<const Header*>&self.program[self.starts[problem]]).steps)
                self._emit(problem, out, out.shape[1] // (self.starts.shape[0] - 1))
        return 0 if waiting else window

    def fill(self, const double[::1] expected, double[:, :] out):
        """Make the span's draws. `expected`, each problem's proposals, affects only the speed."""
        cdef int64_t[WINDOW] needed
        cdef int64_t problem, draw, window, made, count = expected.shape[0]
        cdef double work = np.dot(np.minimum(expected, 1e9), np.diff(self.starts) + 100)
        with nogil:
            while self.span.done < self.span.count and not stopped(self.span) and not self.excess:
                made = window = min(
                    <int64_t>max(min(2e8 / work, WINDOW), 1), self.span.count - self.span.done
                )
                memset(needed, 0, 8 * window)
                for problem in range(count):
                    made = self._solve(problem, made, expected[problem], needed, out)
                for draw in range(made):
                    finish_draw(self.span, needed[draw], needed[draw] - 1)
                if made < window and not stopped(self.span) and not self.excess:
                    self.span.halt(STEPS)

    def weigh(self, const int64_t[::1] problems, double[:, :] out):
        """For each draw and problem, write one proposal's log weight less the peak."""
        cdef int64_t index, lane, lanes
        self.rejects = False
        with nogil:
            while self.span.done < self.span.count and within_budget(self.span, 1):
                lanes = min(LANES, self.span.count - self.span.done)
                for index in range(problems.shape[0]):
                    self.lanes = lanes
                    for lane in range(lanes):
                        self.draws[lane], self.attempts[lane] = (
                            self.span.first + self.span.done + lane,
                            0,
                        )
                    self._propose(problems[index])
                    for lane in range(self.lanes):
                        out[self.span.done + lane, index] = -self.deficits[lane]
                if not spend(self.span, 100) or stopped(self.span) or self.excess:
                    break
                for _ in range(lanes):
                    finish_draw(self.span, problems.shape[0], 0)
