"""Set-up for normals under linear bounds: from each problem's numbers to the kernel's program."""

cimport cython
from libc.math cimport INFINITY, fabs, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from ftps._core cimport Span, spend, stopped
from ftps._runtime.buffer cimport Buffer
from ftps.applications._normals.cuts cimport cut_at
from ftps.applications._normals.program cimport Bound, Header, Output, Step

import numpy as np

from ftps.applications._normals.regions import Empty, Imprecise, inside

include "ftps/_runtime/blas.pxi"
include "staircase.pxi"
include "tilt.pxi"

# The most that rounding may move a bound, as a share of the room that a draw has beside it.
cdef double MOST_DRIFT = 1e-5


@cython.final
cdef class Builder:
    """The arrays have a leading axis of problems, and then one of rows.

    The rows are the bounds, and then the variables unless those are the same. `factors` writes each
    in standard normals, and `scales` is the size of the terms that made it.
    """

    cdef const double[:, :, :] factors
    cdef const double[:, :] scales, means, lows, highs
    cdef int first_output
    cdef Staircase stairs
    cdef Tilt tilt
    cdef Buffer program
    cdef Span span

    def __init__(self, factors, scales, means, lows, highs, int first_output):
        self.factors, self.scales, self.means = factors, scales, means
        self.lows, self.highs, self.first_output = lows, highs, first_output
        self.span, self.program = Span((0, 0), 0, 0), Buffer(8)
        self.stairs = Staircase(factors.shape[1], factors.shape[2], self.span)
        self.tilt = Tilt(lows.shape[1], min(lows.shape[1], factors.shape[2]), self.span)

    cdef void _load(self, int64_t problem) noexcept nogil:
        cdef int index, column
        cdef double low, high, scale, mean
        for index in range(self.stairs.count):
            scale, mean = self.scales[problem, index], self.means[problem, index]
            low, high = -INFINITY, INFINITY
            if index < self.lows.shape[1]:
                low, high = self.lows[problem, index], self.highs[problem, index]
            self.stairs.rows[index] = Row(
                (mean - low) / scale, (high - mean) / scale, (high - low) / scale, scale, 0, mean,
                index,
            )
            for column in range(self.stairs.rank):
                self.stairs.cells[index, column] = self.factors[problem, index, column] / scale

    cdef void _hand_over(self) noexcept nogil:
        """Give the tilt the steps that are not fixed, each row divided by its last coefficient."""
        cdef int k, index, row, column, fixed = self.stairs.fixed, first = self.stairs.starts[fixed]
        cdef double lead
        self.tilt.steps, self.tilt.starts[0] = self.stairs.steps - fixed, 0
        for k in range(self.tilt.steps):
            self.tilt.point[k] = self.stairs.start[fixed + k]
            self.tilt.starts[k + 1] = self.stairs.starts[fixed + k + 1] - first
            for row in range(self.tilt.starts[k], self.tilt.starts[k + 1]):
                index, lead = first + row, self.stairs.cells[first + row, fixed + k]
                for column in range(self.tilt.steps):
                    self.tilt.ratios[row, column] = self.stairs.cells[index, fixed + column] / lead
                self.tilt.rooms[row, 0 if lead > 0 else 1] = self.stairs.rows[index].below / fabs(
                    lead
                )
                self.tilt.rooms[row, 1 if lead > 0 else 0] = self.stairs.rows[index].above / fabs(
                    lead
                )

    cdef int _find_inside(self, int64_t problem) except -1:
        steps, count = self.tilt.steps, self.tilt.starts[self.tilt.steps]
        ratios, rooms = np.asarray(self.tilt.ratios)[:count, :steps], np.asarray(self.tilt.rooms)
        inside(ratios, rooms[:count], np.asarray(self.tilt.point)[:steps], problem)
        return 0

    cdef int _solve(self, int64_t problem, int moves) except -1 nogil:
        self._hand_over()
        if not (self.stairs.is_inside and self.tilt.is_inside()):
            with gil:
                self._find_inside(problem)
        self.tilt.solve(moves if self.tilt.steps > 1 else 0)
        return 0

    cdef bint _is_precise(self) noexcept nogil:
        """Return whether rounding has moved each bound by little, beside its row's spread."""
        cdef int k, row, column, fixed = self.stairs.fixed, first = self.stairs.starts[fixed]
        cdef double error, room
        for k in range(self.tilt.steps):
            for row in range(self.tilt.starts[k], self.tilt.starts[k + 1]):
                error, room = self.stairs.rows[first + row].norm, 0
                error = error / fabs(self.stairs.cells[first + row, fixed + k]) * (error > 1e-14)
                for column in range(k):
                    error += 1e-16 * fabs(self.tilt.ratios[row, column] * self.tilt.point[column])
                for column in range(k + 1):  # how far the row's value ranges in a proposal
                    room += (
                        self.tilt.ratios[row, column] ** 2 * self.tilt.levels[column].cut.variance
                    )
                if error > MOST_DRIFT * sqrt(room):
                    return False
        return -INFINITY < self.tilt.peak < INFINITY

    cdef inline void* _append(self, int64_t size) except NULL nogil:
        return self.program.extend(size // 8)

    cdef int _write_steps(self) except -1 nogil:
        cdef int k, row, first, end
        cdef const Level* level
        for k in range(self.tilt.steps):
            level, first, end = self.tilt.levels + k, self.tilt.starts[k], self.tilt.starts[k + 1]
            (<Step*>self._append(sizeof(Step)))[0] = Step(
                end - first, level.offset - level.centre, level.cut.log_mass, slope_of(level),
                level.offset, level.room[0] + level.room[1],
            )
            for row in range(first, end):
                (<Bound*>self._append(sizeof(Bound)))[0] = Bound(
                    -self.tilt.rooms[row, 0] - level.offset, self.tilt.rooms[row, 1] - level.offset
                )
                memcpy(self._append(8 * k), &self.tilt.ratios[row, 0], 8 * k)
            if end > first + 1:
                memcpy(self._append(8 * k), &self.tilt.tangents[k, 0], 8 * k)
        return 0

    cdef double _value_at_peak(self, int64_t problem, int index) noexcept nogil:
        cdef const Row* row = self.stairs.rows + index
        cdef int k, fixed = self.stairs.fixed, own = index - self.stairs.starts[fixed]
        cdef double lead, below, above, value = row.value
        if not 0 <= own < self.tilt.starts[self.tilt.steps]:
            for k in range(self.tilt.steps):
                lead = self.stairs.cells[index, fixed + k] * row.scale
                value += lead * (self.tilt.point[k] - self.stairs.start[fixed + k])
            return value
        # From its nearer bound, as the mean may be much further away.
        k = 0
        while self.tilt.starts[k + 1] <= own:
            k += 1
        lead = self.stairs.cells[index, fixed + k] * row.scale
        below, above = self.tilt.rooms[own, 0 if lead > 0 else 1], self.tilt.rooms[own, lead > 0]
        value += lead * dot(&self.tilt.ratios[own, 0], &self.tilt.point[0], k + 1)
        value -= lead * dot(&self.tilt.ratios[own, 0], &self.stairs.start[fixed], k + 1)
        if min(below, above) * fabs(lead) > row.scale:
            return value
        if below < above:
            return self.lows[problem, row.number] + below * fabs(lead)
        return self.highs[problem, row.number] - above * fabs(lead)

    cdef int _write_outputs(self, int64_t problem) except -1 nogil:
        cdef int number, index, column, length, fixed = self.stairs.fixed
        cdef Output output
        cdef double* coefficients
        for index in range(self.stairs.count):
            self.stairs.scratch[self.stairs.rows[index].number] = index
        for number in range(self.first_output, self.stairs.count):
            index, length = <int>self.stairs.scratch[number], self.stairs.rank - fixed
            while length and self.stairs.cells[index, fixed + length - 1] == 0:
                length -= 1
            output = Output(self._value_at_peak(problem, index), -INFINITY, INFINITY, length)
            if not self.first_output:
                output.low, output.high = self.lows[problem, number], self.highs[problem, number]
            (<Output*>self._append(sizeof(Output)))[0] = output
            coefficients = <double*>self._append(8 * length)
            for column in range(length):
                coefficients[column] = self.stairs.cells[index, fixed + column]
                coefficients[column] *= self.stairs.rows[index].scale
        return 0

    def build(self, int moves):
        """Return the program, each problem's start in it, its peak, and its steps.

        The peak bounds the log of the region's chance, and is -inf if that has an equality.
        """
        cdef int64_t problem, count = self.means.shape[0]
        cdef int64_t[::1] starts = np.zeros(count + 1, np.int64), steps = np.zeros(count, np.int64)
        cdef double[::1] peaks = np.empty(count)
        cdef int broken
        with nogil:
            for problem in range(count):
                self._load(problem)
                broken = self.stairs.climb()
                if not spend(self.span, 200) or stopped(self.span):
                    break
                if broken >= 0:
                    with gil:
                        raise Empty(problem, broken)
                self._solve(problem, moves)
                if self.stairs.restart(&self.tilt.point[0]):
                    self._solve(problem, moves)
                if not stopped(self.span) and not self._is_precise():
                    with gil:
                        raise Imprecise(problem)
                (<Header*>self._append(sizeof(Header)))[0] = Header(
                    self.tilt.steps, self.stairs.rank - self.stairs.fixed
                )
                self._write_steps()
                self._write_outputs(problem)
                starts[problem + 1], steps[problem] = self.program.count, self.tilt.steps
                peaks[problem] = -INFINITY if self.stairs.fixed else self.tilt.peak
        self.span.raise_error()
        cdef double[::1] program = np.empty(self.program.count + 1)
        memcpy(&program[0], self.program.data, 8 * self.program.count)
        return np.asarray(program), np.asarray(starts), np.asarray(peaks), np.asarray(steps)


def log_chance(
    const double[:] means, const double[:] sds, const double[:] lows, const double[:] highs
):
    """Return the log chance that independent normals all lie in their intervals."""
    cdef double low, high, width, mode, total = 0
    cdef int64_t index
    for index in range(means.shape[0]):
        if sds[index]:
            low, high = (
                (lows[index] - means[index]) / sds[index],
                (highs[index] - means[index]) / sds[index],
            )
            mode, width = max(low, min(high, 0)), (highs[index] - lows[index]) / sds[index]
            if width == 0:
                return -INFINITY
            if mode:
                low, high = -width if mode < 0 else 0, width if mode > 0 else 0
            total += cut_at(mode, low, high, &RULE[0]).log_mass - mode * mode / 2 - LOG_ROOT_TWO_PI
    return min(total, 0)
