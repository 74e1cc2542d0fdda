"""Elimination for rows that each have evidence of their own.

A row's fixed variables are sliced out of the factors, so its tables cover only what is missing.
They are small and used once, so nothing is tiled or tabulated as in a `Schedule`.
"""

cimport cython
from libc.math cimport INFINITY, exp, log
from libc.stdint cimport int8_t, int32_t, int64_t, uint8_t
from libc.string cimport memset

from ftps._core cimport Span, spend, stopped
from ftps._discrete.methods.elimination.runs cimport Runs, find_runs, spread
from ftps._discrete.methods.elimination.schedule cimport MOST_AXES, Axis
from ftps._runtime.buffer cimport Buffer
from ftps._streams cimport MAIN, Stream, chance, open_stream

import numpy as np


# A factor's slice or a message. Its axes are in rising order of step.
cdef struct Slice:
    int64_t start  # in the factors' logs, or in the cells
    int32_t first_axis, axes, size
    int32_t next  # in the same bucket
    bint is_message


cdef inline int32_t pick(const double* weights, int32_t states, Stream* stream) noexcept nogil:
    """Return a state, with chances in proportion to the weights.

    Each state in turn displaces the choice so far, by its share of the weight so far. As the best
    goes first, no chance is above a half, and a small one keeps its precision.
    """
    cdef int32_t state, other, best = 0
    for state in range(1, states):
        best += (state - best) * (weights[state] > weights[best])
    cdef int32_t chosen = best
    cdef double total = weights[best]
    for other in range(states - 1):
        state = other + (other >= best)
        total += weights[state]
        chosen += (state - chosen) * chance(stream, weights[state] / total)
    return chosen


@cython.final
cdef class RowOrder:
    """Holds a model's factors, with axes sorted by `order`, which lists every free variable."""

    cdef const int32_t[::1] order, sizes, steps, strides
    cdef const int64_t[::1] starts, first_entries
    cdef object factors, junctions
    cdef const double[::1] logs

    def __init__(self, factors, order):
        scopes = factors.scopes
        self.order, self.sizes, self.starts = order, scopes.sizes[order], scopes.starts
        self.factors, self.first_entries, self.logs = factors, factors.first_entries, factors.logs
        cdef const int32_t[::1] sizes = scopes.sizes[scopes.members]
        cdef int32_t[::1] strides = np.ones(len(scopes.members), np.int32)
        cdef int64_t factor, place
        for factor in range(scopes.count):
            for place in range(self.starts[factor + 1] - 2, self.starts[factor] - 1, -1):
                strides[place] = strides[place + 1] * sizes[place + 1]
        step_of = np.zeros(len(scopes.sizes), np.int32)
        step_of[order] = np.arange(len(order))
        steps = step_of[scopes.members]
        ranks = np.lexsort((steps, scopes.owners))
        self.steps, self.strides = steps[ranks], np.asarray(strides)[ranks]

    def fill(self, Span span not None, int32_t[:, ::1] rows, const uint8_t[::1] wanted, limit):
        """Complete the `wanted` rows of positions, which are the span's draws, in place.

        Returns which were done. A row is left alone if it has no allowed state, or would cost over
        `limit` nanoseconds; neither depends on the key.
        """
        cdef Eliminator eliminator = Eliminator(self, span, limit)
        cdef uint8_t[::1] done = np.zeros(rows.shape[0], np.uint8)
        cdef int64_t row, work = 10 * (self.steps.shape[0] + rows.shape[1])
        self.junctions = self.junctions or Junctions(self)
        if self.junctions.applies and limit >= MOST_WORK * self.order.shape[0]:
            self.junctions.fill(span, rows, wanted, done)
        with nogil:
            for row in range(rows.shape[0]):
                if wanted[row] and not done[row] and spend(span, work):
                    done[row] = eliminator.complete(&rows[row, 0], span.first + row)
        return np.asarray(done).view(bool)

    def posteriors(self, nodes, const int32_t[:, ::1] rows, is_possible, limit, out):
        """As `Solver.posteriors`, for rows of positions."""
        cdef Span span = Span((0, 0), 0, 0)
        cdef Inquirer inquirer = Inquirer(self, span, limit, nodes)
        cdef int8_t[::1] outcomes = np.where(is_possible, 0, -1).astype(np.int8)
        cdef double[:, :, ::1] chances = out
        cdef int64_t row
        with nogil:
            for row in range(rows.shape[0]):
                if outcomes[row] == 0 and spend(span, 30 * (self.steps.shape[0] + rows.shape[1])):
                    outcomes[row] = inquirer.answer(&rows[row, 0], chances[row])
        span.raise_error()
        return np.asarray(outcomes)


cdef class Eliminator:
    cdef RowOrder model
    cdef Span span
    cdef double limit
    cdef Buffer slices, axes, cells, scratch, starts
    # Per step: the variable's position or -1, the first slice in its bucket, and its message.
    cdef int32_t[::1] values, buckets, messages

    def __init__(self, RowOrder model, Span span, double limit):
        self.model, self.span, self.limit = model, span, limit
        self.slices, self.axes = Buffer(sizeof(Slice)), Buffer(sizeof(Axis))
        self.cells, self.scratch, self.starts = Buffer(8), Buffer(8), Buffer(4)
        self.values, self.buckets, self.messages = np.empty((3, len(model.order) + 1), np.int32)

    cdef inline Slice* _slice(self, int32_t number) noexcept nogil:
        return <Slice*>self.slices.data + number

    cdef inline Axis* _axes_of(self, const Slice* table) noexcept nogil:
        return <Axis*>self.axes.data + table.first_axis

    cdef inline const double* _entries(self, const Slice* table) noexcept nogil:
        if table.is_message:
            return <double*>self.cells.data + table.start
        return &self.model.logs[table.start]

    cdef int _file(self, Slice table) except -1 nogil:
        """Add a table, whose axes were the last to be added, to the bucket of its first axis."""
        table.axes = self.axes.count - table.first_axis
        if table.axes:
            table.next = self.buckets[self._axes_of(&table).step]
            self.buckets[self._axes_of(&table).step] = self.slices.count
        (<Slice*>self.slices.extend(1))[0] = table
        return 0

    cdef int _slice_factors(self, const uint8_t* remains) except -1 nogil:
        """File the slice of each factor that `remains`, or of all if that is NULL."""
        cdef int64_t factor, place
        cdef int32_t value
        cdef Slice table
        for factor in range(self.model.starts.shape[0] - 1):
            if remains != NULL and not remains[factor]:
                continue
            table = Slice(self.model.first_entries[factor], self.axes.count, 0, 0, -1, False)
            for place in range(self.model.starts[factor], self.model.starts[factor + 1]):
                value = self.values[self.model.steps[place]]
                if value >= 0:
                    table.start += value * self.model.strides[place]
                else:
                    (<Axis*>self.axes.extend(1))[0] = Axis(
                        self.model.steps[place], self.model.strides[place]
                    )
            if self.axes.count > table.first_axis:
                self._file(table)
        return 0

    cdef double _plan(self, int32_t step) except -1 nogil:
        """Lay out the step's message. Returns its cost, which is infinite if it is too large."""
        cdef int32_t[MOST_AXES] scope
        cdef int32_t other, number = self.buckets[step]
        cdef int axis, place, later, count = 0, inputs = 0
        cdef int64_t size = 1
        # `scope` holds the other steps of the slices so far, in rising order and once each.
        while number >= 0:
            place = 0
            for axis in range(1, self._slice(number).axes):
                other = self._axes_of(self._slice(number))[axis].step
                while place < count and scope[place] < other:
                    place += 1
                if place == count or scope[place] != other:
                    size *= self.model.sizes[other]
                    if size * self.model.sizes[step] > min(self.limit, 1 << 30):
                        return INFINITY
                    for later in range(count, place, -1):
                        scope[later] = scope[later - 1]
                    scope[place] = other
                    count += 1
            number, inputs = self._slice(number).next, inputs + 1
        cdef Slice message = Slice(-1, self.axes.count, 0, size, -1, True)
        cdef Axis* axes = <Axis*>self.axes.extend(count)
        for axis in range(count):
            size //= self.model.sizes[scope[axis]]
            axes[axis] = Axis(scope[axis], size)
        self.messages[step] = self.slices.count
        self._file(message)
        return (12.0 + inputs) * message.size * self.model.sizes[step]

    cdef Runs _runs(self, int32_t step, int32_t number) noexcept nogil:
        """Line an input up with the joint that `_join` made last."""
        cdef const Slice* message = self._slice(self.messages[step])
        cdef const Axis* scope = self._axes_of(message)
        cdef const Axis* axes = self._axes_of(self._slice(number))
        cdef int32_t[MOST_AXES + 1] sizes, strides
        cdef int axis, place = 1
        sizes[0], strides[0] = self.model.sizes[step], axes[0].stride
        for axis in range(message.axes):
            sizes[axis + 1], strides[axis + 1] = self.model.sizes[scope[axis].step], 0
            if place < self._slice(number).axes and axes[place].step == scope[axis].step:
                strides[axis + 1] = axes[place].stride
                place += 1
        return find_runs(sizes, strides, message.axes + 1, <int32_t*>self.starts.data)

    cdef double* _join(self, int32_t step) except NULL nogil:
        """Return the sum of the step's inputs: a row for each state, as long as its message."""
        cdef int64_t entries = self.model.sizes[step] * self._slice(self.messages[step]).size
        cdef int32_t number = self.buckets[step]
        self.scratch.count = self.starts.count = 0
        cdef double* joint = <double*>self.scratch.extend(entries)
        self.starts.extend(entries)
        memset(joint, 0, 8 * entries)
        while number >= 0:
            spread(joint, self._entries(self._slice(number)), self._runs(step, number))
            number = self._slice(number).next
            spend(self.span, entries)
        return joint

    cdef double _send(self, int32_t step) except 1 nogil:
        """Write the step's message, lowered to a peak of 0. Returns the peak that it had."""
        cdef Slice* message = self._slice(self.messages[step])
        cdef int64_t column, state, size = message.size, states = self.model.sizes[step]
        message.start = self.cells.count
        cdef double* output = <double*>self.cells.extend(size)
        cdef double* joint = self._join(step)
        cdef double top, total, entry, peak = -INFINITY
        for column in range(size):
            top, total = -INFINITY, 0
            for state in range(states):
                top = max(top, joint[state * size + column])
            for state in range(states):
                entry = joint[state * size + column]
                # The test also spares a forbidden column -inf - -inf, which is NaN.
                total += 1 if entry == top else exp(entry - top)
            output[column] = top + log(total)
            peak = max(peak, output[column])
        for column in range(size):
            output[column] -= peak
        spend(self.span, 20 * states * size)
        return min(peak, 0)

    cdef int32_t _pick(self, int32_t step, Stream* stream) except -1 nogil:
        cdef int32_t state, best = 0, states = self.model.sizes[step], number = self.buckets[step]
        cdef const double* entries
        cdef const Axis* axes
        cdef int axis
        self.scratch.count = 0
        cdef double* weights = <double*>self.scratch.extend(states)
        memset(weights, 0, 8 * states)
        while number >= 0:
            entries, axes = self._entries(self._slice(number)), self._axes_of(self._slice(number))
            for axis in range(1, self._slice(number).axes):
                entries += self.values[axes[axis].step] * axes[axis].stride
            for state in range(states):
                weights[state] += entries[state * axes[0].stride]
            number = self._slice(number).next
        for state in range(states):
            best = state if weights[state] > weights[best] else best
        cdef double top = weights[best]
        for state in range(states):
            weights[state] = exp(weights[state] - top)
        return pick(weights, states, stream)

    cdef int _plan_all(self, const uint8_t* remains, double limit) except -1 nogil:
        """Lay out the messages of the steps whose `values` are -1, if they cost at most `limit`."""
        cdef int32_t step
        cdef double cost = 0
        self.slices.count = self.axes.count = self.cells.count = 0
        memset(&self.buckets[0], -1, 4 * self.buckets.shape[0])
        self._slice_factors(remains)
        for step in range(self.model.order.shape[0]):
            if self.values[step] < 0:
                cost += self._plan(step)
                if cost > limit:
                    return False
        return True

    cdef int _send_all(self) except -1 nogil:
        """Send the messages. False means that no state is allowed, or that the span stopped."""
        cdef int32_t step
        for step in range(self.model.order.shape[0]):
            if self.values[step] < 0:
                if self._send(step) == -INFINITY or stopped(self.span):
                    return False
        return True

    cdef int complete(self, int32_t* row, int64_t draw) except -1 nogil:
        cdef int32_t step, steps = self.model.order.shape[0]
        cdef Stream stream
        for step in range(steps):
            self.values[step] = row[self.model.order[step]]
        if not self._plan_all(NULL, self.limit) or not self._send_all():
            return False
        open_stream(&stream, self.span.key, draw, 0, 0, MAIN)
        for step in range(steps - 1, -1, -1):
            if self.values[step] < 0:
                row[self.model.order[step]] = self.values[step] = self._pick(step, &stream)
        return True


include "posteriors.pxi"
include "junctions.pxi"
