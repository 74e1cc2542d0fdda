"""Drawing from the tables of an elimination: last step first, many proposals side by side."""

cimport cython
from libc.math cimport exp as scalar_exp
from libc.math cimport log as scalar_log
from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t
from libc.string cimport memcpy, memset

from ftps._core cimport Span, finish_draw, spend, stopped, within_budget
from ftps._runtime.integers cimport get, put
from ftps._discrete.methods.elimination.schedule cimport may_reject
from ftps._streams cimport MAIN, Stream, next_double, open_stream

import numpy as np

include "ftps/_discrete/methods/elimination/lanes.pxi"

cdef enum:
    STEP_WORK = 60  # however few the lanes


@cython.final
cdef class Proposals(Lanes):
    cdef const int32_t[::1] order, codes
    cdef const int64_t[::1] code_starts
    # Of the window of draws in hand.
    cdef int64_t[MOST_LANES] needed  # proposals; 0 until one is accepted
    cdef char* targets[MOST_LANES]  # per lane, its draw's row

    cdef void _propose(self) noexcept nogil:
        """Take the lanes through all the steps, leaving only those that are accepted."""
        cdef int64_t step, states, alive
        cdef bint rejects
        self.start()
        # Every lane that is alive has its values for the steps after this one.
        for step in range(self.schedule.steps - 1, -1, -1):
            states = self.schedule.sizes[step]
            rejects = may_reject(self.schedule, step)
            if states == 2:  # a constant, so that the loops over states unroll
                self.weigh(step, 2)
                alive = self.pick(step, 2, rejects)
            else:
                self.weigh(step, states)
                alive = self.pick(step, states, rejects)
            # Closing up copies all those values, so it waits until a quarter of the lanes are idle.
            if 4 * alive <= 3 * self.lanes:
                self.drop_rejected(step)
            if not self.carry_on(step, states) or self.lanes == 0:
                return
        self.drop_rejected(0)

    cdef void _deal(
        self, uint64_t first, int64_t window, int64_t tried, int64_t each
    ) noexcept nogil:
        """Give each draw that is still waiting `each` lanes, for its next attempts."""
        cdef int64_t draw, attempt
        self.lanes = 0
        for draw in range(window):
            for attempt in range(each if self.needed[draw] == 0 else 0):
                self.draws[self.lanes], self.attempts[self.lanes] = first + draw, tried + attempt
                self.lanes += 1

    cdef void _keep_firsts(self, uint64_t first) noexcept nogil:
        """Keep only each draw's first accepted proposal, which is in its first surviving lane."""
        cdef int64_t lane
        for lane in range(self.lanes):
            if self.needed[self.draws[lane] - first]:
                self.alive[lane] = 0
            else:
                self.needed[self.draws[lane] - first] = self.attempts[lane] + 1
        self.drop_rejected(0)

    cdef inline void _emit(self, int64_t width, int64_t itemsize) noexcept nogil:
        cdef char* targets[MOST_LANES]
        cdef int64_t step, lane, column, lanes = self.lanes
        cdef const char* values
        cdef const int32_t* codes
        memcpy(targets, self.targets, lanes * sizeof(char*))
        for step in range(self.schedule.steps):
            column, values = self.order[step], self.values_of(step)
            codes = &self.codes[self.code_starts[column]]
            for lane in range(lanes):
                put(targets[lane], column, codes[get(values, lane, width)], itemsize)

    def fill(self, out, template, code_starts, codes, double expected):
        """Make the span's draws. `expected`, the proposals per draw, affects only the speed.

        Variable v in state s is written as codes[code_starts[v] + s]; `template` is a row in
        which the fixed variables are set.
        """
        self.order, self.code_starts, self.codes = self.schedule.order, code_starts, codes
        cdef Span span = self.span
        cdef uint8_t[:, ::1] rows = out.view(np.uint8)
        cdef const uint8_t[::1] fixed = template.view(np.uint8)
        cdef int64_t itemsize = out.itemsize, size = fixed.shape[0]
        cdef int64_t window, start, waiting, tried, each, lane, steps
        with nogil:
            while span.done < span.count and not stopped(span):
                start, tried = span.done, 0
                window = <int64_t>max(min(8 * self.pitch / expected, self.pitch), 1)
                waiting = window = min(window, span.count - start)
                memset(self.needed, 0, 8 * window)
                # Each draw that is still waiting has had its first `tried` attempts rejected.
                while waiting and within_budget(span, tried + 1):
                    each = min(self.pitch // waiting, span.max_steps - tried)
                    each = <int64_t>min(<double>each, 2 * expected - 1 + tried)
                    self._deal(span.first + start, window, tried, each)
                    tried += each
                    self._propose()
                    if not spend(span, 10 * self.pitch) or stopped(span):
                        break
                    if self.lanes == 0:
                        continue
                    self._keep_firsts(span.first + start)
                    waiting -= self.lanes
                    for lane in range(self.lanes):
                        self.targets[lane] = <char*>&rows[self.draws[lane] - span.first, 0]
                        if self.schedule.steps * itemsize < size:
                            memcpy(self.targets[lane], &fixed[0], size)
                    if self.width == 1 and itemsize == 1:
                        self._emit(1, 1)
                    else:
                        self._emit(self.width, itemsize)
                    while span.done < start + window and self.needed[span.done - start]:
                        steps = self.needed[span.done - start]
                        finish_draw(span, steps, steps - 1)


@cython.final
cdef class ParticleFilter(Lanes):
    """A particle filter that estimates the chance of accepting a proposal.

    No lane is rejected, but each is weighted by its chance of having got so far, and the heavy ones
    are copied over the light.
    """

    cdef double[MOST_LANES] weights  # which sum to 1

    cdef double _reweigh(self, int64_t step, Stream* stream) noexcept nogil:
        """Update the weights, resample if need be, and return the chance to survive the step."""
        cdef double total = 0, squares = 0, reached, offset
        cdef int64_t lane, source = 0
        for lane in range(self.lanes):
            self.weights[lane] *= self.totals[lane]
            total += self.weights[lane]
        for lane in range(self.lanes if total > 0 else 0):
            self.weights[lane] /= total
            squares += self.weights[lane] * self.weights[lane]
        if squares * self.lanes > 2:  # fewer than half the lanes count
            # Systematic resampling: `reached` is the weight of the lanes up to `source`.
            reached, offset = self.weights[0], next_double(stream)
            for lane in range(self.lanes):
                while reached * self.lanes <= lane + offset and source < self.lanes - 1:
                    source += 1
                    reached += self.weights[source]
                self.kept[lane] = source
            self.keep(step, self.lanes)
            for lane in range(self.lanes):
                self.weights[lane] = 1.0 / self.lanes
        return total

    def run(self, double most_gap):
        """Return estimates of the gap, -log(chance of acceptance), and of a proposal's work.

        The gap is infinite if no lane found an allowed state. It stops once past `most_gap`.
        """
        cdef double gap = 0, cost = 15, survival = 1
        cdef int64_t step, lane, states, last = 0
        cdef Stream stream
        self.lanes = self.pitch
        for lane in range(self.lanes):
            self.draws[lane], self.attempts[lane], self.weights[lane] = lane, 0, 1.0 / self.lanes
        with nogil:
            open_stream(&stream, self.span.key, 0, 1, 0, MAIN)
            self.start()
            # Draws go backwards, so no proposal is rejected once it is past `last`.
            while last < self.schedule.steps and not may_reject(self.schedule, last):
                last += 1
            for step in range(self.schedule.steps - 1, -1, -1):
                cost += survival * self.schedule.step_work(step)
                cost += min(survival, 1.0 / self.lanes) * STEP_WORK
                if step < last:
                    continue
                states = self.schedule.sizes[step]
                self.weigh(step, states)
                self.normalise(states)
                self.pick(step, states, False)
                if may_reject(self.schedule, step):
                    gap -= scalar_log(self._reweigh(step, &stream))
                    survival = scalar_exp(-gap)
                if gap > most_gap or not self.carry_on(step, states):
                    break
        self.span.raise_error()
        return max(gap, 0), cost
