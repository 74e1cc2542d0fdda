# The heat bath on sets, for a model with arbitrary factors.

cimport cython
from libc.math cimport INFINITY, fabs
from libc.stdint cimport int32_t, int64_t, uint32_t

from ftps._core cimport Span, spend, stopped
from ftps._runtime.vector cimport (
    Floats,
    Ints,
    Sets,
    Words,
    any_set,
    floats_at_least,
    larger_floats,
    load,
    repeat_float,
    repeat_set,
    smaller_floats,
)
from ftps._streams cimport lowest_bit
from ftps._runtime.sums cimport Sum

import numpy as np

cdef enum:
    FEW_ROWS = 5

# Stand-ins in the tables of leads. A state that is forbidden is behind whatever else is added.
cdef double FORBIDDEN = 1e36, UNBOUNDED = -1e30, LARGEST_LEAD = 1e20
cdef float BLOCKED = -2e30  # the lead of a forbidden state over one that is allowed


cdef inline void add_leads(
    Floats* totals, const float* leads, const Floats* gates, int64_t pairs, int64_t rows
) noexcept nogil:
    """Add to each pair's total its least lead over the rows whose gates are open."""
    cdef Floats[FEW_ROWS] near  # a copy, which writing to `totals` cannot change
    cdef Floats least, gate
    cdef int64_t pair, row
    for row in range(min(rows, FEW_ROWS)):
        near[row] = gates[row]
    for pair in range(pairs):
        least = larger_floats(repeat_float(leads[0]), gates[0] if rows > FEW_ROWS else near[0])
        for row in range(1, rows):
            gate = gates[row] if rows > FEW_ROWS else near[row]
            least = smaller_floats(least, larger_floats(repeat_float(leads[row]), gate))
        totals[pair] += least
        leads += rows


cdef void add_allowed_leads(
    Floats* totals, const float* leads, const Floats* gates, int64_t pairs, int64_t rows
) noexcept nogil:
    """As `add_leads`, over only the rows that allow the pair's leader."""
    cdef Floats least
    cdef int64_t pair, row
    for pair in range(pairs):
        least = repeat_float(FORBIDDEN)
        for row in range(rows):
            if leads[row] != BLOCKED:
                least = smaller_floats(least, larger_floats(repeat_float(leads[row]), gates[row]))
        totals[pair] += least
        leads += rows


@cython.final
cdef class FactorTables(SetGraph):
    """The tables of a model with arbitrary factors.

    State c is out of the race if some state d beats it whatever the sets hold. d's lead over c is
    bounded factor by factor, by its least over the rows that the sets allow. A row is a state of
    the factor's other variables, in row-major order. If the factors forbid at most k states at
    once, c is also out if k + 1 states each beat it in every row that allows them.
    """

    cdef const int64_t[::1] holders, scope_starts, first_entries, entry_counts
    cdef const int32_t[::1] members
    cdef const double[::1] logs
    cdef int64_t[::1] lead_starts  # laid out as `holders`; factors that share a table share these
    cdef float[::1] leads  # per table, axis, c, d other than c, and row; rounded down
    cdef int32_t[::1] most_blocked  # per variable, the most states that its factors forbid at once
    cdef double rounding  # the greatest relative error of a sum of leads

    def __init__(self, factors, int64_t itemsize, int64_t lead_count, int64_t read_count):
        scopes = factors.scopes
        self.sizes, self.scope_starts, self.members = scopes.sizes, scopes.starts, scopes.members
        self.starts, self.holders = scopes.holders()
        self.first_entries, self.entry_counts = factors.first_entries, factors.entry_counts
        self.logs = factors.logs
        self.codes, self.code_starts = factors.codes, factors.code_starts
        self.itemsize, self.filtered = itemsize, True
        self.work = 20 + read_count // (len(scopes.members) + 1)
        self.scratch = MOST_STATES * MOST_STATES + np.diff(factors.table_starts).max(initial=0)
        self.leads = np.empty(lead_count + 1, np.float32)
        self.lead_starts = np.zeros(len(scopes.members), np.int64)
        self.most_blocked = np.zeros(len(scopes.sizes), np.int32)
        cdef const int64_t[::1] first_axes = factors.first_axes
        cdef int64_t[::1] starts = np.full(len(scopes.members), -1)  # for each table and axis
        cdef int32_t[::1] blocked = np.zeros(len(scopes.members), np.int32)
        cdef Span signals = Span((0, 0), 0, 0)
        cdef int64_t variable, place, factor, member, axis, size, filled = 0
        self.rounding = (np.diff(self.starts).max() + 4) * FLOAT_ROUNDING
        with nogil:
            for variable in range(self.sizes.shape[0]):
                for place in range(self.starts[variable], self.starts[variable + 1]):
                    factor, size = self.holders[place], 0
                    member = self.scope_starts[factor]
                    while self.members[member] != variable:
                        member += 1
                    axis = first_axes[factor] + member - self.scope_starts[factor]
                    if starts[axis] < 0:
                        size = self._tabulate(member, factor, &self.leads[filled], &blocked[axis])
                        starts[axis], filled = filled, filled + size
                    self.lead_starts[place] = starts[axis]
                    self.most_blocked[variable] += blocked[axis]
                    spend(signals, 10 * (size + 1))
                if stopped(signals):
                    break
        signals.raise_error()

    cdef int64_t _tabulate(
        self, int64_t member, int64_t factor, float* leads, int32_t* most_blocked
    ) noexcept nogil:
        """Write the leads of the variable `members[member]`, and return their number."""
        cdef int64_t row, place, stride = 1, filled = 0
        cdef int c, d, blocked, states = self.sizes[self.members[member]]
        cdef const double* table = &self.logs[self.first_entries[factor]]
        cdef int64_t rows = self.entry_counts[factor] // states
        cdef const double* line
        cdef double lead
        for place in range(member + 1, self.scope_starts[factor + 1]):
            stride *= self.sizes[self.members[place]]
        for row in range(rows):
            line, filled, blocked = table + row // stride * stride * states + row % stride, row, 0
            for c in range(states):
                blocked += line[c * stride] == -INFINITY
                for d in range(states):
                    if d == c:
                        continue
                    lead = min(line[d * stride] - line[c * stride], LARGEST_LEAD)
                    lead -= fabs(lead) * self.rounding
                    if line[c * stride] == -INFINITY:
                        lead = FORBIDDEN
                    elif lead < -LARGEST_LEAD:
                        lead = BLOCKED if line[d * stride] == -INFINITY else UNBOUNDED
                    leads[filled] = lead
                    filled += rows
            most_blocked[0] = max(most_blocked[0], blocked)
        return rows * states * (states - 1)

    cdef inline int64_t _open_gates(
        self, int64_t variable, int64_t factor, const uint32_t* sets, Floats* gates, Sets* undecided
    ) noexcept nogil:
        """Give each row -inf in the lanes whose sets allow it, and inf in the others."""
        cdef int64_t place, row, rows = 1
        cdef int state
        cdef Sets held
        cdef Floats gate
        gates[0] = repeat_float(-INFINITY)
        for place in range(self.scope_starts[factor + 1] - 1, self.scope_starts[factor] - 1, -1):
            if self.members[place] == variable:
                continue
            held = <Sets>load(sets + <int64_t>self.members[place] * LANES)
            undecided[0] |= several(held)
            for state in range(self.sizes[self.members[place]] - 1, -1, -1):
                # The state's bit becomes the sign of an infinity.
                gate = <Floats>((held >> state << 31) | <Sets>repeat_float(INFINITY))
                for row in range(rows):
                    gates[state * rows + row] = larger_floats(gates[row], gate)
            rows *= self.sizes[self.members[place]]
        return rows

    cdef inline void _sum_leads(
        self, int64_t variable, const uint32_t* sets, Sets* undecided, Floats* totals,
        bint skips_blocked,
    ) noexcept nogil:
        cdef int64_t place, pair, rows, pairs = self.sizes[variable] * (self.sizes[variable] - 1)
        cdef const float* leads
        cdef Floats* gates = totals + pairs
        for pair in range(pairs):
            totals[pair] = repeat_float(0)
        for place in range(self.starts[variable], self.starts[variable + 1]):
            rows = self._open_gates(variable, self.holders[place], sets, gates, undecided)
            leads = &self.leads[self.lead_starts[place]]
            if skips_blocked:
                add_allowed_leads(totals, leads, gates, pairs, rows)
            # Constants, so that the gates of a small factor stay in registers.
            elif rows == 2:
                add_leads(totals, leads, gates, pairs, 2)
            elif rows == 3:
                add_leads(totals, leads, gates, pairs, 3)
            elif rows == 4:
                add_leads(totals, leads, gates, pairs, 4)
            elif rows == 5:
                add_leads(totals, leads, gates, pairs, 5)
            else:
                add_leads(totals, leads, gates, pairs, rows)

    cdef void narrow(
        self, int64_t variable, const uint32_t* sets, const Race* race, Floats* waits,
        Sets* result, Sets* undecided, Floats* scratch,
    ) noexcept nogil:
        cdef int c, d, states = self.sizes[variable], blocked = self.most_blocked[variable]
        cdef const Floats* totals = scratch
        cdef int64_t degree = self.starts[variable + 1] - self.starts[variable]
        cdef float margin = NOISE_MARGIN + 30 * (degree + 4) * FLOAT_ROUNDING
        cdef Sets spare, left = repeat_set(0)
        cdef Floats most
        cdef Floats* noise = waits
        undecided[0] = repeat_set(0)
        self._sum_leads(variable, sets, undecided, scratch, False)
        for c in range(states):
            noise[c] = gumbel(waits[c])
        for c in range(states):
            most = repeat_float(-INFINITY)
            for d in range(states):
                if d != c:
                    most = larger_floats(most, totals[0] + noise[d])
                    totals += 1
            left |= floats_at_least(noise[c] + margin, most) & repeat_set(<uint32_t>1 << c)
        if 0 < blocked < states - 1 and any_set(<Words>(undecided[0] & several(left))):
            self._sum_leads(variable, sets, undecided, scratch, True)
            totals = scratch
            for c in range(states):
                # Each state that does not beat c adds -1, so this is negative while c may win.
                spare = repeat_set(states - 2 - blocked)
                for d in range(states):
                    if d != c:
                        spare += floats_at_least(noise[c] + margin, totals[0] + noise[d])
                        totals += 1
                left &= <Sets>(<Ints>spare >> 31) | ~repeat_set(<uint32_t>1 << c)
        result[0] = completed(left, race, states)

    cdef void weigh(self, int64_t variable, const uint32_t* sets, Sum* logs) noexcept nogil:
        cdef int64_t place, factor, first, member, entry, stride, own = 0
        cdef int state
        for state in range(self.sizes[variable]):
            logs[state] = Sum(0, 0)
        for place in range(self.starts[variable], self.starts[variable + 1]):
            factor, stride = self.holders[place], 1
            entry, first = self.first_entries[factor], self.scope_starts[factor]
            for member in range(self.scope_starts[factor + 1] - 1, first - 1, -1):
                if self.members[member] == variable:
                    own = stride
                else:
                    entry += stride * lowest_bit(sets[<int64_t>self.members[member] * LANES])
                stride *= self.sizes[self.members[member]]
            for state in range(self.sizes[variable]):
                add_log(&logs[state], self.logs[entry + state * own])
