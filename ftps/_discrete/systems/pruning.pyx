"""Making factors smaller without changing their law."""

cimport cython
from libc.math cimport INFINITY, fabs
from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t
from libc.string cimport memmove

from ftps._core cimport Span, spend
from ftps._runtime.buffer cimport Buffer

import numpy as np

cdef enum:
    MOST_AXES = 64

# Logs that agree this closely differ only by the rounding of the weights that they came from.
cdef double RELATIVE_ROUNDING = 2.3e-16, MOST_ROUNDING = 1e-13


@cython.final
cdef class Pruner:
    """Removes the states of no weight from a model's factors, and shrinks their tables.

    `allowed` has a flag for each state of each variable, laid out as `Factors.codes`.
    """

    cdef object factors
    cdef const int32_t[::1] sizes, members
    cdef const int64_t[::1] starts, state_starts, first_entries, table_numbers
    cdef const double[::1] logs
    cdef uint8_t[::1] allowed
    cdef int32_t[::1] counts  # of each variable's allowed states
    cdef int64_t count
    cdef Span signals
    # Of the factor in hand. A row of its table is a state of all axes but the last.
    cdef int axes
    cdef int64_t entry, width  # the start of the row in hand, and its length
    cdef int32_t[MOST_AXES] variables, digits
    cdef int64_t[MOST_AXES] strides
    cdef uint8_t* flags[MOST_AXES]

    def __init__(self, factors, allowed):
        scopes, self.factors = factors.scopes, factors
        self.sizes, self.starts, self.members = scopes.sizes, scopes.starts, scopes.members
        self.first_entries, self.table_numbers = factors.first_entries, factors.table_numbers
        self.allowed, self.state_starts, self.logs = allowed, factors.code_starts, factors.logs
        self.count, self.signals = scopes.count, Span((0, 0), 0, 0)
        self.counts = np.empty(len(scopes.sizes), np.int32)

    def count_states(self):
        """Return the number of allowed states of each variable. Call it after changing any."""
        cdef int64_t variable, state
        cdef int32_t count
        for variable in range(self.sizes.shape[0]):
            count = 0
            for state in range(self.state_starts[variable], self.state_starts[variable + 1]):
                count += self.allowed[state]
            self.counts[variable] = count
        return np.array(self.counts)

    cdef void _open(self, int64_t factor) noexcept nogil:
        """Go to the factor's first allowed row. Every variable must have an allowed state."""
        cdef int64_t stride = 1
        cdef int axis
        self.axes = self.starts[factor + 1] - self.starts[factor]
        self.entry, self.width = self.first_entries[factor], 1
        for axis in range(self.axes - 1, -1, -1):
            self.variables[axis] = self.members[self.starts[factor] + axis]
            self.flags[axis] = &self.allowed[self.state_starts[self.variables[axis]]]
            self.strides[axis], self.digits[axis] = stride, 0
            stride *= self.sizes[self.variables[axis]]
            if axis == self.axes - 1:
                self.width = stride
            else:
                self._skip(axis)

    cdef inline bint _skip(self, int axis) noexcept nogil:
        """Move along an axis to its next allowed state, if need be. False means there is none."""
        while self.digits[axis] < self.sizes[self.variables[axis]]:
            if self.flags[axis][self.digits[axis]]:
                return True
            self.digits[axis] += 1
            self.entry += self.strides[axis]
        return False

    cdef inline bint _next_row(self) noexcept nogil:
        cdef int axis
        for axis in range(self.axes - 2, -1, -1):
            self.digits[axis] += 1
            self.entry += self.strides[axis]
            if self._skip(axis):
                return spend(self.signals, 10 + self.width)
            self.entry -= self.digits[axis] * self.strides[axis]
            self.digits[axis] = 0
            self._skip(axis)
        return False

    cdef inline bint _is_whole(self, int64_t factor) noexcept nogil:
        cdef int64_t place
        for place in range(self.starts[factor], self.starts[factor + 1]):
            if self.counts[self.members[place]] < self.sizes[self.members[place]]:
                return False
        return True

    cdef bint _mark_support(self, const uint8_t* has_weight, uint8_t* supported) noexcept nogil:
        """Mark the states in each allowed entry of some weight. Returns whether there is one."""
        if self.axes == 0:
            return has_weight[self.entry]
        cdef uint8_t* last = supported + self.state_starts[self.variables[self.axes - 1]]
        cdef const uint8_t* flags = self.flags[self.axes - 1]
        cdef const uint8_t* row
        cdef uint8_t in_row, in_table = False
        cdef int64_t state, width = self.width
        cdef int axis
        while True:
            row, in_row = has_weight + self.entry, False
            for state in range(width):
                in_row |= row[state] & flags[state]
                last[state] |= row[state] & flags[state]
            for axis in range(self.axes - 1):
                supported[self.state_starts[self.variables[axis]] + self.digits[axis]] |= in_row
            in_table |= in_row
            if not self._next_row():
                return in_table

    def propagate(self):
        """Forbid each state that some factor gives no weight, whatever allowed states the others
        take (arc consistency). Returns a factor that is left with no weight at all, or None.
        """
        cdef const uint8_t[::1] has_zero = self.factors.has_zero
        cdef int64_t waiting = np.count_nonzero(has_zero)
        if not waiting:
            return None
        cdef const int64_t[::1] holder_starts, holders
        holder_starts, holders = self.factors.scopes.holders()
        cdef const uint8_t[::1] has_weight = np.greater(self.logs, -INFINITY).view(np.uint8)
        cdef int64_t[::1] stack = np.flatnonzero(has_zero)[::-1].copy()
        cdef uint8_t[::1] stacked = np.ones(self.count, np.uint8)
        cdef uint8_t[::1] supported = np.zeros_like(self.allowed)
        cdef uint8_t[::1] supports_all = np.zeros(len(self.factors.table_starts), np.uint8)
        cdef int64_t factor = 0, state, place
        cdef int32_t variable, count
        cdef bint possible = True
        cdef int axis
        with nogil:
            # A factor that is not `stacked` supports every allowed state of its variables. The one
            # in hand stays marked, since the states that it forbids gave support to no others.
            while waiting and possible and spend(self.signals, 50):
                waiting -= 1
                factor = stack[waiting]
                if not (supports_all[self.table_numbers[factor]] and self._is_whole(factor)):
                    self._open(factor)
                    possible = self._mark_support(&has_weight[0], &supported[0])
                    for axis in range(self.axes):
                        variable, count = self.variables[axis], 0
                        place = self.state_starts[variable]
                        for state in range(place, place + self.sizes[variable]):
                            count += supported[state]
                            self.allowed[state], supported[state] = supported[state], 0
                        if count == self.counts[variable]:
                            continue
                        self.counts[variable] = count
                        for place in range(holder_starts[variable], holder_starts[variable + 1]):
                            if not stacked[holders[place]]:
                                stack[waiting], stacked[holders[place]] = holders[place], True
                                waiting += 1
                    supports_all[self.table_numbers[factor]] |= self._is_whole(factor)
                stacked[factor] = False
        self.signals.raise_error()
        return None if possible else factor

    def match(self):
        """Return for each factor the first with the same table and the same allowed states.

        Also returns the entries that those first ones need, once restricted to their states.
        """
        cdef int64_t[::1] originals = np.arange(self.count)
        cdef int64_t[::1] wholes = np.full(len(self.factors.table_starts), -1)
        cdef const uint8_t[::1] is_shared = self.factors.is_shared
        cdef int64_t factor, place, size, entries = 0, longest = 1
        cdef const char* flags
        cdef dict seen = {}
        for factor in range(self.count):
            if is_shared[factor] and self._is_whole(factor):
                if wholes[self.table_numbers[factor]] < 0:
                    wholes[self.table_numbers[factor]] = factor
                originals[factor] = wholes[self.table_numbers[factor]]
            elif is_shared[factor]:
                key = [self.table_numbers[factor]]
                for place in range(self.starts[factor], self.starts[factor + 1]):
                    flags = <const char*>&self.allowed[self.state_starts[self.members[place]]]
                    key.append(flags[:self.sizes[self.members[place]]])
                originals[factor] = seen.setdefault(tuple(key), factor)
            if originals[factor] == factor:
                size = 1
                for place in range(self.starts[factor], self.starts[factor + 1]):
                    size *= self.counts[self.members[place]]
                longest = max(longest, size)
                entries += size * (self.starts[factor + 1] - self.starts[factor] > 1)
        return np.asarray(originals), entries + longest + 1

    cdef int64_t _gather(self, double* table) noexcept nogil:
        """Copy the allowed entries of the factor in hand, and return their number."""
        cdef int64_t state, size = 0
        cdef const double* row
        while True:
            row = &self.logs[self.entry]
            for state in range(self.width):
                table[size] = row[state]  # always written, and kept only if allowed
                size += self.flags[self.axes - 1][state] if self.axes else 1
            if not self._next_row():
                return size

    cdef int64_t _split(
        self, double* table, int64_t size, Buffer terms, uint64_t* kept_axes
    ) except -1 nogil:
        """Move each axis that separates into `terms`, and return the size of what is left."""
        cdef int64_t states, inner = size
        cdef int axis
        kept_axes[0] = 0
        # `table` has `size` entries, over the axes kept so far and those from `axis` on.
        for axis in range(self.axes):
            if not spend(self.signals, 10 * size):
                break
            states = self.counts[self.variables[axis]]
            inner //= states
            if separate(table, size, states, inner, <double*>terms.extend(states)):
                size //= states
            else:
                terms.count -= states
                kept_axes[0] |= <uint64_t>1 << axis
        return size

    def cut(self, const int64_t[::1] originals, int64_t room, barred):
        """Restrict the factors to the allowed states, and split off variables that separate.

        The arguments are from `match`, and `barred` lists new states that are to have no weight.
        Returns (arities, members, table numbers, table sizes, logs) and a constant for each old
        factor. The terms of one variable are summed into one factor, and those factors come last.
        """
        cdef int64_t[::1] single_starts = np.concatenate([[0], np.cumsum(self.counts)]) + room
        memory = np.zeros(single_starts[self.counts.shape[0]])
        memory[room + barred] = -INFINITY
        cdef double[::1] logs = memory, constants = np.zeros(self.count)
        cdef int64_t most = self.count + self.counts.shape[0]
        cdef int32_t[::1] members = np.empty(self.members.shape[0] + most, np.int32)
        cdef int64_t[::1] arities, numbers, lengths, new_tables, term_starts
        arities, numbers, lengths, new_tables, term_starts = np.empty((5, most), np.int64)
        cdef uint64_t[::1] kept_axes = np.empty(most, np.uint64)
        cdef const uint8_t[::1] is_shared = self.factors.is_shared
        cdef Buffer terms = Buffer(sizeof(double))
        cdef int64_t factor, original, place, state, size
        cdef int64_t kept = 0, placed = 0, filled = 0, tables = 0
        cdef int32_t variable
        cdef const double* term
        cdef double* single
        with nogil:
            for factor in range(self.count):
                original = originals[factor]
                if original == factor:
                    self._open(factor)
                    size = self._gather(&logs[filled])
                    constants[factor] = lower_to_zero(&logs[filled], size)
                    term_starts[factor], new_tables[factor] = terms.count, tables
                    size = self._split(&logs[filled], size, terms, &kept_axes[factor])
                    if kept_axes[factor]:
                        lengths[tables], tables, filled = size, tables + 1, filled + size
                if not spend(self.signals, 50):
                    break
                constants[factor], arities[kept] = constants[original], 0
                term = <double*>terms.data + term_starts[original]
                for place in range(self.starts[factor], self.starts[factor + 1]):
                    variable = self.members[place]
                    if kept_axes[original] >> (place - self.starts[factor]) & 1:
                        members[placed], placed = variable, placed + 1
                        arities[kept] += 1
                    else:
                        single = &logs[single_starts[variable]]
                        for state in range(self.counts[variable]):
                            single[state] += term[state]
                        term += self.counts[variable]
                numbers[kept] = new_tables[original]
                kept += arities[kept] > 0
                if not is_shared[factor]:
                    terms.count = term_starts[factor]
            for variable in range(self.counts.shape[0]):
                single, size = &logs[single_starts[variable]], self.counts[variable]
                for state in range(size):
                    if single[state] != 0:
                        memmove(&logs[filled], single, 8 * size)
                        members[placed], placed = variable, placed + 1
                        arities[kept], numbers[kept], kept = 1, tables, kept + 1
                        lengths[tables], tables, filled = size, tables + 1, filled + size
                        break
        self.signals.raise_error()
        parts = arities[:kept], members[:placed], numbers[:kept], lengths[:tables]
        return (*map(np.array, parts), memory[:filled]), np.asarray(constants)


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
    double* table, int64_t size, int64_t states, int64_t inner, double* term
) noexcept nogil:
    """Try to split a table into a term in one axis plus a table of the rest; return success.

    The term is written to `term`, and the smaller table overwrites `table`. The axis has length
    `states` and stride `inner`. The table's peak is 0, and so is each piece's.
    """
    if states == 1:
        term[0] = 0
        return True
    if size == states:
        memmove(term, table, 8 * size)
        table[0] = 0
        return True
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
        term[state] = line[state * inner]
    for entry in range(size):
        if entry // inner % states == best_state:
            table[kept] = table[entry]
            kept += 1
    return True
