"""Finding the parts of a model that a draw can leave until last, or that a query can ignore."""

cimport cython
from libc.math cimport INFINITY, exp, log
from libc.stdint cimport int32_t, int64_t, uint8_t
from libc.string cimport memset

from ftps._core cimport Span, spend

import numpy as np


@cython.final
cdef class LeafFinder:
    """Finds leaves: variables in only one factor, whose sum over them is nearly constant.

    An unobserved childless node of a Bayesian network is one. A leaf can be drawn last, and summing
    it out does not link its neighbours. Its *slack* is the log of the ratio of the greatest sum to
    the least. In the methods, `states` is negative for each variable that is not fixed.
    """

    def __init__(self, factors, Span span not None):
        scopes, self.span = factors.scopes, span
        self.sizes, self.starts, self.members = scopes.sizes, scopes.starts, scopes.members
        self.owners, self.logs, self.has_zero = scopes.owners, factors.logs, factors.has_zero
        self.first_entries, self.entry_counts = factors.first_entries, factors.entry_counts
        self.slack_starts, self.slacks = factors.first_axes, np.full(len(scopes.members), -1.0)
        self.held, self.places = np.empty((2, len(scopes.sizes)), np.int64)
        self.queue, self.roots, self.leaves = np.empty((3, len(scopes.sizes)), np.int32)
        self.remains = np.empty(scopes.count, np.uint8)
        self.matters = np.empty(len(scopes.sizes), np.uint8)

    cdef double _slack(self, int64_t place) noexcept nogil:
        """Return the slack of the variable `members[place]` in its factor."""
        cdef int64_t factor = self.owners[place], states = self.sizes[self.members[place]]
        cdef double* known = &self.slacks[self.slack_starts[factor] + place - self.starts[factor]]
        if known[0] >= 0:
            return known[0]
        cdef const double* table = &self.logs[self.first_entries[factor]]
        cdef int64_t later, outer, column, state, inner = 1
        cdef double total, least = INFINITY, most = 0
        for later in range(place + 1, self.starts[factor + 1]):
            inner *= self.sizes[self.members[later]]
        for outer in range(self.entry_counts[factor] // (states * inner)):
            for column in range(inner):
                total = 0
                for state in range(states):
                    total += exp(table[(outer * states + state) * inner + column])
                least, most = min(least, total), max(most, total)
            if not spend(self.span, 10 * states * inner):
                return INFINITY
        known[0] = log(most / least) if least else INFINITY
        return known[0]

    cdef void peel(
        self, const int32_t* states, const uint8_t* is_asked, double most_each, double most_in_all
    ) noexcept nogil:
        """List the `leaves` that are neither fixed nor asked for, and mark what `remains`."""
        cdef int64_t place, factor, head = 0, tail = 0
        cdef int32_t variable, other
        cdef double slack
        self.found, self.greatest_slack, self.total_slack = 0, 0, 0
        memset(&self.held[0], 0, 8 * self.held.shape[0])
        memset(&self.places[0], 0, 8 * self.held.shape[0])
        for factor in range(self.remains.shape[0]):
            self.remains[factor] = True
        # `held` counts a variable's remaining factors, and `places` sums its places in `members`.
        for place in range(self.members.shape[0]):
            self.held[self.members[place]] += 1
            self.places[self.members[place]] += place
        for variable in range(self.held.shape[0]):
            if self.held[variable] == 1:
                self.queue[tail], tail = variable, tail + 1
        while head < tail:
            variable, head = self.queue[head], head + 1
            if self.held[variable] == 0 or states[variable] >= 0 or is_asked[variable]:
                continue
            slack, factor = self._slack(self.places[variable]), self.owners[self.places[variable]]
            if not slack <= min(most_each, most_in_all - self.total_slack):
                continue
            self.greatest_slack = max(self.greatest_slack, slack)
            self.total_slack += slack
            self.remains[factor], self.leaves[self.found] = False, variable
            self.found += 1
            for place in range(self.starts[factor], self.starts[factor + 1]):
                other = self.members[place]
                self.held[other] -= 1
                self.places[other] -= place
                if self.held[other] == 1:
                    self.queue[tail], tail = other, tail + 1

    cdef inline int32_t _root(self, int32_t variable) noexcept nogil:
        while self.roots[variable] != variable:
            self.roots[variable] = self.roots[self.roots[variable]]
            variable = self.roots[variable]
        return variable

    cdef void isolate(
        self, const int32_t* states, const uint8_t* is_asked, bint keeps_zeros
    ) noexcept nogil:
        """Of what `remains`, keep the components that have a variable that is asked for.

        With `keeps_zeros`, also keep those with a zero, which might allow no state.
        """
        cdef int64_t factor, place
        cdef int32_t variable, root
        for variable in range(self.roots.shape[0]):
            self.roots[variable], self.matters[variable] = variable, is_asked[variable]
        for factor in range(self.remains.shape[0]):
            root = -1
            for place in range(self.starts[factor], self.starts[factor + 1]):
                if self.remains[factor] and states[self.members[place]] < 0:
                    variable = self._root(self.members[place])
                    root = variable if root < 0 else root
                    self.roots[variable] = root
                    self.matters[root] |= self.matters[variable]
            if root >= 0:
                self.matters[root] |= keeps_zeros and self.has_zero[factor]
        for variable in range(self.roots.shape[0]):
            self.matters[variable] = self.matters[self._root(variable)] and states[variable] < 0
        for factor in range(self.remains.shape[0]):
            root = False
            for place in range(self.starts[factor], self.starts[factor + 1]):
                root |= self.matters[self.members[place]]
            self.remains[factor] &= root

    def find(self, double most_each, double most_in_all=INFINITY, asked=None):
        """Peel the leaves of the whole model. With variables that are `asked`, isolate them too."""
        cdef int32_t[::1] states = np.full(self.sizes.shape[0], -1, np.int32)
        flags = np.zeros(self.sizes.shape[0], np.uint8)
        flags[[] if asked is None else asked] = True
        cdef uint8_t[::1] is_asked = flags
        with nogil:
            self.peel(&states[0], &is_asked[0], most_each, most_in_all)
            if asked is not None:
                self.isolate(&states[0], &is_asked[0], False)
        self.span.raise_error()
