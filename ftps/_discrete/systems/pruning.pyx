"""Making factors smaller without changing their law."""

cimport cython
from libc.math cimport INFINITY, exp, fabs, log
from libc.stdint cimport int32_t, int64_t, uint8_t

from ftps._core cimport Span, spend

import numpy as np

cdef enum:
    MOST_AXES = 64

# Logs that agree this closely differ only by the rounding of the weights that they came from.
cdef double RELATIVE_ROUNDING = 2.3e-16, MOST_ROUNDING = 1e-13


cdef class Flat:
    """A base class that holds the arrays of `Factors`, and the factors of each variable."""

    cdef const int32_t[::1] sizes, members
    cdef const int64_t[::1] starts, table_starts, holder_starts, holders
    cdef const double[::1] logs
    cdef int64_t count
    cdef Span signals

    def __init__(self, factors):
        scopes = factors.scopes
        self.sizes, self.starts, self.members = scopes.sizes, scopes.starts, scopes.members
        self.table_starts, self.logs = factors.table_starts, factors.logs
        self.count = self.starts.shape[0] - 1
        self.holder_starts, self.holders = scopes.holders()
        self.signals = Span((0, 0), 0, 0)

    cdef inline bint carry_on(self, int64_t factor) noexcept nogil:
        cdef int64_t entries = self.table_starts[factor + 1] - self.table_starts[factor]
        return spend(self.signals, 50 + 20 * entries)


cdef inline void count_up(int32_t* digits, const int32_t* sizes, int axes) noexcept nogil:
    """Step to the next entry of a row-major table."""
    cdef int axis
    for axis in range(axes - 1, -1, -1):
        digits[axis] += 1
        if digits[axis] < sizes[axis]:
            return
        digits[axis] = 0


@cython.final
cdef class Pruner(Flat):
    """Removes the states of no weight from a model's factors, and shrinks their tables.

    `allowed` has a flag for each state of each variable, laid out as `Factors.codes`.
    """

    cdef uint8_t[::1] allowed
    cdef const int64_t[::1] state_starts
    # Of the factor in hand.
    cdef int axes
    cdef int32_t[MOST_AXES] variables, shape, digits

    def __init__(self, factors, allowed):
        Flat.__init__(self, factors)
        self.allowed, self.state_starts = allowed, factors.code_starts

    cdef void _open(self, int64_t factor) noexcept nogil:
        cdef int axis
        self.axes = self.starts[factor + 1] - self.starts[factor]
        for axis in range(self.axes):
            self.variables[axis] = self.members[self.starts[factor] + axis]
            self.shape[axis], self.digits[axis] = self.sizes[self.variables[axis]], 0

    cdef inline int64_t _state(self, int axis) noexcept nogil:
        return self.state_starts[self.variables[axis]] + self.digits[axis]

    cdef inline bint _entry_is_allowed(self) noexcept nogil:
        cdef int axis
        for axis in range(self.axes):
            if not self.allowed[self._state(axis)]:
                return False
        return True

    def propagate(self):
        """Forbid each state that some factor gives no weight, whatever allowed states the others
        take (arc consistency). Returns a factor that is left with no weight at all, or None.
        """
        cdef int64_t[::1] stack = np.arange(self.count - 1, -1, -1)
        cdef uint8_t[::1] stacked = np.ones(self.count, np.uint8)
        cdef uint8_t[::1] supported = np.zeros_like(self.allowed)
        cdef int64_t factor = 0, entry, state, place, first, waiting = self.count
        cdef int32_t variable
        cdef bint possible = True, changed
        cdef int axis
        with nogil:
            # A factor that is not `stacked` supports every allowed state of its variables. The one
            # in hand stays marked, since the states that it forbids gave support to no others.
            while waiting and possible and self.carry_on(stack[waiting - 1]):
                waiting -= 1
                factor, possible = stack[waiting], False
                self._open(factor)
                for entry in range(self.table_starts[factor], self.table_starts[factor + 1]):
                    if self.logs[entry] > -INFINITY and self._entry_is_allowed():
                        possible = True
                        for axis in range(self.axes):
                            supported[self._state(axis)] = True
                    count_up(self.digits, self.shape, self.axes)
                    if not spend(self.signals, 3 * self.axes):
                        break
                for axis in range(self.axes):
                    variable, changed = self.variables[axis], False
                    first = self.state_starts[variable]
                    for state in range(first, first + self.shape[axis]):
                        changed |= self.allowed[state] != supported[state]
                        self.allowed[state], supported[state] = supported[state], 0
                    if not changed:
                        continue
                    first = self.holder_starts[variable]
                    for place in range(first, self.holder_starts[variable + 1]):
                        if not stacked[self.holders[place]]:
                            stack[waiting], stacked[self.holders[place]] = self.holders[place], True
                            waiting += 1
                stacked[factor] = False
        self.signals.raise_error()
        return None if possible else factor

    def cut(self, const int32_t[::1] new_sizes):
        """Restrict the factors to the allowed states, and split off variables that separate.

        Returns (arities, members, logs) of the factors that keep two variables or more; the summed
        one-variable terms, for each allowed state of each variable; and a constant for each factor.
        """
        cdef int64_t[::1] single_starts = np.concatenate([[0], np.cumsum(new_sizes)])
        cdef double[::1] singles = np.zeros(single_starts[new_sizes.shape[0]])
        cdef double[::1] logs = np.empty(self.logs.shape[0] + 1), constants = np.zeros(self.count)
        cdef int32_t[::1] members = np.empty(self.members.shape[0] + 1, np.int32)
        cdef int64_t[::1] arities = np.empty(self.count, np.int64)
        cdef int64_t factor, entry, size, inner, kept = 0, placed = 0, filled = 0
        cdef double* table
        cdef double* single
        cdef int axis, axes
        with nogil:
            for factor in range(self.count):
                if not self.carry_on(factor):
                    break
                self._open(factor)
                table, size = &logs[filled], 0
                for entry in range(self.table_starts[factor], self.table_starts[factor + 1]):
                    # Always written, and kept only if allowed.
                    table[size] = self.logs[entry]
                    size += self._entry_is_allowed()
                    count_up(self.digits, self.shape, self.axes)
                    spend(self.signals, 3 * self.axes)
                constants[factor] = lower_to_zero(table, size)
                axes, inner = 0, size
                # `table` has `size` entries, over the `axes` kept so far and those from `axis` on.
                for axis in range(self.axes):
                    if not spend(self.signals, 10 * size):
                        break
                    entry = new_sizes[self.variables[axis]]
                    inner //= entry
                    single = &singles[single_starts[self.variables[axis]]]
                    if separate(table, size, entry, inner, single):
                        size //= entry
                    else:
                        members[placed + axes] = self.variables[axis]
                        axes += 1
                if axes:
                    arities[kept] = axes
                    kept, placed, filled = kept + 1, placed + axes, filled + size
        self.signals.raise_error()
        remaining = tuple(map(np.asarray, (arities[:kept], members[:placed], logs[:filled])))
        return remaining, np.asarray(singles), np.asarray(constants)


cdef double lower_to_zero(double* table, int64_t size) noexcept nogil:
    """Subtract the table's greatest entry from every entry, and return it."""
    cdef double peak = -INFINITY
    cdef int64_t entry
    for entry in range(size):
        peak = max(peak, table[entry])
    for entry in range(size):
        table[entry] -= peak
    return peak


cdef bint separate(
    double* table, int64_t size, int64_t states, int64_t inner, double* single
) noexcept nogil:
    """Try to split a table into a term in one axis plus a table of the rest; return success.

    The term is added to `single`, and the smaller table overwrites `table`. The axis has length
    `states` and stride `inner`. The table's peak is 0, and so is each piece's.
    """
    cdef int64_t entry, state, best = 0, kept = 0
    cdef double own, rest
    for entry in range(size):
        if table[entry] == 0:
            best = entry
            break
    cdef int64_t best_state = best // inner % states
    cdef const double* line = table + best - best_state * inner  # through the peak, along the axis
    # If it splits, each entry is its state's on that line plus the entry that has the best state
    # in its place. An infinite error fails the test, as does NaN.
    for entry in range(size):
        state = entry // inner % states
        own, rest = line[state * inner], table[entry + (best_state - state) * inner]
        if table[entry] != own + rest:
            if not fabs(table[entry] - own - rest) <= min(
                RELATIVE_ROUNDING * (4 - 2 * table[entry]), MOST_ROUNDING
            ):
                return False
    for state in range(states):
        single[state] += line[state * inner]
    for entry in range(size):
        if entry // inner % states == best_state:
            table[kept] = table[entry]
            kept += 1
    return True


@cython.final
cdef class LeafFinder(Flat):
    """Finds leaves: variables in only one factor, whose sum over them is nearly constant.

    An unobserved childless node of a Bayesian network is one. A leaf can be drawn last, and summing
    it out does not link its neighbours.
    """

    cdef double _slack(self, int64_t factor, int32_t variable) noexcept nogil:
        """Return the log of the ratio of the factor's greatest to least sum over `variable`."""
        cdef int64_t place = self.starts[factor + 1] - 1, inner = 1, states = self.sizes[variable]
        cdef int64_t first = self.table_starts[factor], row, state
        cdef double total, least = INFINITY, most = 0
        while self.members[place] != variable:
            inner *= self.sizes[self.members[place]]
            place -= 1
        for row in range((self.table_starts[factor + 1] - first) // states):
            total = 0
            for state in range(states):
                # `row` numbers the other axes; this puts the state's digit back among theirs.
                place = (row // inner * states + state) * inner + row % inner
                total += exp(self.logs[first + place])
            least, most = min(least, total), max(most, total)
        return log(most / least)

    def peel(self, double most_each, double most_in_all):
        """Remove leaves one by one, within limits on each one's `_slack` and on the total.

        Returns the leaves in that order, a flag for each remaining factor, and the greatest slack.
        """
        cdef int64_t[::1] held = np.diff(self.holder_starts)
        cdef int64_t[::1] queue = np.resize(np.flatnonzero(np.equal(held, 1)), held.shape[0])
        cdef int32_t[::1] leaves = np.empty(held.shape[0], np.int32)
        cdef uint8_t[::1] remains = np.ones(self.count, np.uint8)
        cdef int64_t head = 0, tail = np.count_nonzero(np.equal(held, 1)), found = 0, place, factor
        cdef int32_t variable
        cdef double slack, greatest = 0
        with nogil:
            # `held` counts each variable's remaining factors. It joins the queue when that is 1.
            while head < tail:
                variable = queue[head]
                head += 1
                if held[variable] == 0:
                    continue
                place = self.holder_starts[variable]
                while not remains[self.holders[place]]:
                    place += 1
                factor = self.holders[place]
                slack = self._slack(factor, variable)
                if not self.carry_on(factor):
                    break
                if not slack <= min(most_each, most_in_all):
                    continue
                most_in_all -= slack
                greatest, remains[factor], leaves[found] = max(greatest, slack), False, variable
                found += 1
                for place in range(self.starts[factor], self.starts[factor + 1]):
                    held[self.members[place]] -= 1
                    if held[self.members[place]] == 1:
                        queue[tail] = self.members[place]
                        tail += 1
        self.signals.raise_error()
        return np.asarray(leaves)[:found], np.asarray(remains), greatest


@cython.final
cdef class Screen:
    """Turns codes into positions among each variable's states, and finds plain contradictions."""

    cdef const int32_t[::1] sizes, members, codes
    cdef const int64_t[::1] starts, table_starts, code_starts, hard
    cdef const double[::1] logs

    def __init__(self, factors):
        scopes = factors.scopes
        self.sizes, self.starts, self.members = scopes.sizes, scopes.starts, scopes.members
        self.table_starts, self.logs = factors.table_starts, factors.logs
        self.codes, self.code_starts = factors.codes, factors.code_starts
        zeros = np.flatnonzero(factors.logs == -np.inf)
        self.hard = np.unique(np.searchsorted(factors.table_starts, zeros, "right") - 1)

    cdef bint _place(self, const int32_t* fixed, int32_t* row) noexcept nogil:
        cdef int64_t variable
        cdef int32_t state, size, code
        cdef const int32_t* codes
        for variable in range(self.sizes.shape[0]):
            codes, size = &self.codes[self.code_starts[variable]], self.sizes[variable]
            code = fixed[variable]
            if codes[size - 1] == size - 1 and 1 < size > code:  # codes rise, so none is skipped
                row[variable] = code
                continue
            state = 0
            while code >= 0 and state < size and codes[state] != code:
                state += 1
            if state == size:
                return False
            row[variable] = -1 if code < 0 and size > 1 else state
        return True

    cdef bint _allows(self, int64_t factor, const int32_t* row) noexcept nogil:
        cdef int64_t place, entry = 0
        for place in range(self.starts[factor], self.starts[factor + 1]):
            if row[self.members[place]] < 0:
                return True
            entry = entry * self.sizes[self.members[place]] + row[self.members[place]]
        return self.logs[self.table_starts[factor] + entry] > -INFINITY

    def positions(self, const int32_t[:, ::1] fixed):
        """Return each code's position (-1 if missing), and whether each row may be possible."""
        cdef int32_t[:, ::1] rows = np.zeros((fixed.shape[0], fixed.shape[1]), np.int32)
        cdef uint8_t[::1] passes = np.zeros(fixed.shape[0], np.uint8)
        cdef int64_t row, index
        with nogil:
            for row in range(fixed.shape[0]):
                passes[row] = self._place(&fixed[row, 0], &rows[row, 0])
                for index in range(self.hard.shape[0] * passes[row]):
                    passes[row] &= self._allows(self.hard[index], &rows[row, 0])
        return np.asarray(rows), np.asarray(passes).view(bool)
