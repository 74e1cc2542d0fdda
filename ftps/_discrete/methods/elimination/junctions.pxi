# Rows of a narrow model, many at once. All share the buckets that no evidence would give, and a
# row's fixed variables only switch states off. So no row needs a plan, or a logarithm.

cimport cython
from libc.math cimport exp
from libc.stdint cimport int32_t, int64_t, uint8_t
from libc.string cimport memset

from ftps._core cimport Span, spend
from ftps._discrete.methods.elimination.runs cimport spread
from ftps._runtime.buffer cimport Buffer
from ftps._streams cimport MAIN, Stream, open_stream

import numpy as np

cdef enum:
    LANES = 8  # rows
    MOST_WORK = 250  # products for each variable, past which a row's own tables are quicker
    MOST_JUNCTIONS = 400

# No message passes 1, so underflow takes under 1e-300 from a row's total, and does not matter here.
cdef double LEAST_TOTAL = 1e-200


cdef struct Junction:
    int32_t states, size, children
    int64_t cell  # of its message
    int64_t weight, place  # where its weights start, and the cells that each is multiplied by


@cython.final
cdef class Junctions(Eliminator):
    """Each step's weights, by the column of its message and then by state."""

    cdef readonly bint applies
    cdef Buffer junctions, weights, places

    def __init__(self, RowOrder model):
        Eliminator.__init__(self, model, Span((0, 0), 0, 0), 1e6)
        self.junctions, self.weights, self.places = Buffer(sizeof(Junction)), Buffer(8), Buffer(4)
        cdef int32_t step, steps = model.order.shape[0]
        self.values[:] = -1
        if not 0 < steps <= MOST_JUNCTIONS or not self._plan_all(NULL, 14 * MOST_WORK * steps):
            return
        for step in range(steps):
            self._tabulate(step)
        self.applies = self.weights.count + self.places.count <= MOST_WORK * steps

    cdef int _tabulate(self, int32_t step) except -1:
        cdef Slice* message = self._slice(self.messages[step])
        cdef int64_t column, state, entry, child = 0, size = message.size
        cdef int32_t number = self.buckets[step], states = self.model.sizes[step]
        cdef Junction own = Junction(
            states, size, 0, self.cells.count, self.weights.count, self.places.count
        )
        message.start = self.cells.count
        memset(self.cells.extend(size), 0, 8 * size)
        cdef double* joint = self._join(step)
        cdef double* weights = <double*>self.weights.extend(states * size)
        cdef double total, top = -1e308, most = 1
        for entry in range(states * size):
            top = max(top, joint[entry])
        for column in range(size):
            total = 0
            for state in range(states):
                weights[column * states + state] = exp(joint[state * size + column] - top)
                total += weights[column * states + state]
            most = max(most, total)
        for entry in range(states * size):
            weights[entry] /= most
        while number >= 0:
            own.children += self._slice(number).is_message
            number = self._slice(number).next
        cdef int32_t* places = <int32_t*>self.places.extend(states * size * own.children)
        cdef double[::1] numbers = np.arange(self.cells.count, dtype=float)
        number = self.buckets[step]
        while number >= 0:
            if self._slice(number).is_message:
                memset(joint, 0, 8 * states * size)
                spread(joint, &numbers[self._slice(number).start], self._runs(step, number))
                for entry in range(states * size):
                    places[entry * own.children + child] = LANES * <int32_t>(
                        joint[entry % states * size + entry // states]
                    )
                child += 1
            number = self._slice(number).next
        (<Junction*>self.junctions.extend(1))[0] = own
        return 0

    cdef inline void _pass_up(
        self, const Junction* own, const double* masks, double* cells
    ) noexcept nogil:
        cdef const double* weight = <double*>self.weights.data + own.weight
        cdef const int32_t* place = <int32_t*>self.places.data + own.place
        cdef double[LANES] total, term
        cdef int column, state, child, lane
        for column in range(own.size):
            for lane in range(LANES):
                total[lane] = 0
            for state in range(own.states):
                for lane in range(LANES):
                    term[lane] = weight[0] * masks[state * LANES + lane]
                for child in range(own.children):
                    for lane in range(LANES):
                        term[lane] *= (cells + place[child])[lane]
                for lane in range(LANES):
                    total[lane] += term[lane]
                weight, place = weight + 1, place + own.children
            for lane in range(LANES):
                cells[(own.cell + column) * LANES + lane] = total[lane]

    cdef void _draw(
        self, int32_t* row, const double* cells, double* terms, Stream* stream
    ) noexcept nogil:
        cdef const int32_t* order = &self.model.order[0]
        cdef const Junction* own
        cdef const Slice* message
        cdef const int32_t* places
        cdef int32_t step, state, child, entry
        cdef int axis
        for step in range(self.junctions.count - 1, -1, -1):
            if row[order[step]] >= 0:
                continue
            own, message = <Junction*>self.junctions.data + step, self._slice(self.messages[step])
            entry = 0
            for axis in range(message.axes):
                entry += row[order[self._axes_of(message)[axis].step]] * (
                    self._axes_of(message)[axis].stride * own.states
                )
            places = <int32_t*>self.places.data + own.place + entry * own.children
            for state in range(own.states):
                terms[state] = (<double*>self.weights.data)[own.weight + entry + state]
                for child in range(own.children):
                    terms[state] *= cells[places[state * own.children + child]]
            row[order[step]] = pick(terms, own.states, stream)

    def fill(self, Span span, int32_t[:, ::1] rows, const uint8_t[::1] wanted, uint8_t[::1] done):
        """Complete the `wanted` rows whose totals are large enough to trust."""
        cdef int64_t first, count = rows.shape[0], most = np.max(self.model.sizes, initial=1)
        cdef double[::1] memory = np.empty(LANES * (most + self.cells.count))
        cdef double* masks = &memory[0]
        cdef double* cells = masks + LANES * most
        cdef double[LANES] totals
        cdef const Junction* own
        cdef int32_t step, state, value
        cdef int lane
        cdef Stream stream
        with nogil:
            for first from 0 <= first < count by LANES:
                if not spend(span, 4 * (self.weights.count + self.places.count)):
                    break
                for lane in range(LANES):
                    totals[lane] = first + lane < count and wanted[first + lane]
                for step in range(self.junctions.count):
                    own = <Junction*>self.junctions.data + step
                    for lane in range(LANES):
                        value = rows[min(first + lane, count - 1), self.model.order[step]]
                        for state in range(own.states):
                            masks[state * LANES + lane] = (value < 0) | (value == state)
                    self._pass_up(own, masks, cells)
                    for lane in range(0 if self._slice(self.messages[step]).axes else LANES):
                        totals[lane] *= cells[own.cell * LANES + lane]
                for lane in range(LANES):
                    if totals[lane] > LEAST_TOTAL:
                        open_stream(&stream, span.key, span.first + first + lane, 0, 0, MAIN)
                        self._draw(&rows[first + lane, 0], cells + lane, masks, &stream)
                        done[first + lane] = True
