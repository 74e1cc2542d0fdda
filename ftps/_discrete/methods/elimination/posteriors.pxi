# Marginals given one row, by a second pass down the messages of rows.pyx.

cimport cython
from libc.math cimport INFINITY, exp
from libc.stdint cimport int32_t, int64_t, uint8_t
from libc.string cimport memset

from ftps._core cimport Span
from ftps._discrete.methods.elimination.runs cimport collect
from ftps._discrete.systems.leaves cimport LeafFinder
from ftps._runtime.buffer cimport Buffer

import numpy as np

from ftps._discrete.systems.factors import FLOAT_SLACK, NO_SLACK

# Nanoseconds for a row's tables, past which leaves with the slack of floats are left out too.
cdef double CHEAP_ROW = 2e5


@cython.final
cdef class Inquirer(Eliminator):
    cdef LeafFinder finder
    cdef double no_slack, float_slack
    cdef const int64_t[::1] nodes, code_starts
    cdef const int32_t[::1] codes
    cdef uint8_t[::1] is_asked  # of each variable
    cdef uint8_t[::1] is_needed  # of each step: whether it, or one that sends to it, is asked for
    cdef double[::1] laws  # laid out as the codes
    cdef Buffer beliefs  # laid out as the messages

    def __init__(self, RowOrder model, Span span, double limit, nodes):
        Eliminator.__init__(self, model, span, limit)
        factors, self.nodes = model.factors, nodes.astype(np.int64)
        self.finder, self.beliefs = LeafFinder(factors, span), Buffer(8)
        self.no_slack, self.float_slack = NO_SLACK, FLOAT_SLACK
        self.codes, self.code_starts = factors.codes, factors.code_starts
        self.is_asked = np.isin(np.arange(len(factors.scopes.sizes)), nodes).view(np.uint8)
        self.is_needed = np.empty(len(model.order) + 1, np.uint8)
        self.laws = np.empty(len(factors.codes))

    cdef int _plan_query(self, const int32_t* row, double slack, double limit) except -1 nogil:
        cdef int32_t step, variable
        self.finder.peel(row, &self.is_asked[0], slack, INFINITY)
        self.finder.isolate(row, &self.is_asked[0], True)
        for step in range(self.model.order.shape[0]):
            variable = self.model.order[step]
            self.values[step] = -1 if self.finder.matters[variable] else max(row[variable], 0)
        return self._plan_all(&self.finder.remains[0], limit)

    cdef int _send_back(self, int32_t step) except -1 nogil:
        """Turn the belief of the step's message into its variable's law and its inputs' beliefs."""
        cdef const Slice* message = self._slice(self.messages[step])
        cdef int64_t column, state, size = message.size, states = self.model.sizes[step]
        cdef double* beliefs = <double*>self.beliefs.data
        cdef double* law = &self.laws[self.code_starts[self.model.order[step]]]
        cdef double* joint = self._join(step)
        cdef double top, total
        memset(law, 0, 8 * states)
        for column in range(size):
            top, total = -1e308, 0
            for state in range(states):
                top = max(top, joint[state * size + column])
            for state in range(states):
                joint[state * size + column] = exp(joint[state * size + column] - top)
                total += joint[state * size + column]
            total = (beliefs[message.start + column] if message.axes else 1) / max(total, 1)
            for state in range(states):
                joint[state * size + column] *= total
                law[state] += joint[state * size + column]
        cdef int32_t number = self.buckets[step]
        while number >= 0:
            if self._slice(number).is_message:
                collect(joint, beliefs + self._slice(number).start, self._runs(step, number))
            number = self._slice(number).next
        return 0

    cdef int answer(self, const int32_t* row, double[:, ::1] out) except -2 nogil:
        """Write each node's chances, and return the outcome that `Solver.posteriors` gives."""
        if not self._plan_query(row, self.no_slack, min(CHEAP_ROW, self.limit)):
            if not self._plan_query(row, self.float_slack, self.limit):
                return 0
        if not self._send_all():
            return -1
        cdef int32_t step, steps = self.model.order.shape[0]
        cdef int64_t index, node, place
        cdef const Slice* message
        for step in range(steps):
            self.is_needed[step] = self.values[step] < 0 and self.is_asked[self.model.order[step]]
        for step in range(steps):
            if self.is_needed[step]:
                message = self._slice(self.messages[step])
                self.is_needed[self._axes_of(message).step if message.axes else steps] = True
        self.beliefs.count = 0
        memset(self.beliefs.extend(self.cells.count), 0, 8 * self.cells.count)
        for step in range(steps - 1, -1, -1):
            if self.is_needed[step]:
                self._send_back(step)
        for index in range(self.nodes.shape[0]):
            node = self.nodes[index]
            if row[node] >= 0:
                out[index, self.codes[self.code_starts[node] + row[node]]] = 1
                continue
            for place in range(self.code_starts[node], self.code_starts[node + 1]):
                out[index, self.codes[place]] = min(self.laws[place], 1)
        return 1
