"""The heat bath with several states on any graph, sixteen draws at a time."""

cimport cython
from libc.math cimport INFINITY, fabs
from libc.stdint cimport int32_t, int64_t, uint8_t, uint32_t, uint64_t
from libc.string cimport memset

from ftps._core cimport Chains, Span, spend, stopped
from ftps._discrete.methods.heat_bath.lattice_tables cimport aligned_zeros
from ftps._runtime.integers cimport put
from ftps._runtime.vector cimport (
    VECTOR_INTS,
    Floats,
    Sets,
    Streams,
    Words,
    any_set,
    count_from,
    floats_at_least,
    larger_floats,
    load,
    nonzero,
    open_streams,
    repeat_float,
    repeat_set,
    smaller_floats,
    store,
    times_where,
)
from ftps._streams cimport CLOSE_CALL, MAIN, Stream, lowest_bit, open_stream
from ftps._runtime.sums cimport Sum

import numpy as np

include "ftps/_discrete/methods/heat_bath/race.pxi"
include "ftps/_discrete/methods/heat_bath/colour_race.pxi"

cdef enum:
    CHUNK = 32  # variables that share a set of streams
    FEW_ROWS = 5

# Stand-ins in the tables of leads. A state that is forbidden is behind whatever else is added.
cdef double FORBIDDEN = 1e36, UNBOUNDED = -1e30, LARGEST_LEAD = 1e20


cdef class SetGraph:
    """The base class for the tables that the heat bath on sets reads.

    In its methods, `sets` holds a row of LANES for each variable, starting from some lane.
    """

    cdef const int32_t[::1] sizes, codes
    cdef const int64_t[::1] code_starts
    cdef const int64_t[::1] starts  # of each variable's bonds or factors
    cdef int64_t itemsize, scratch  # bytes of a code; and vectors that `narrow` needs
    cdef int64_t work  # nanoseconds for one bond or factor, roughly
    cdef public bint filtered  # if not, every race that can be run in full is, as a check

    cdef void narrow(
        self, int64_t variable, const uint32_t* sets, const Race* race, Floats* waits,
        Sets* result, Sets* undecided, Floats* scratch,
    ) noexcept nogil:
        """Set `result` to the states that may still win the race, in each lane.

        `undecided` gets the lanes in which some neighbour has more than one possible state.
        """

    cdef void weigh(self, int64_t variable, const uint32_t* sets, Sum* logs) noexcept nogil:
        """Write each state's log weight to `logs`, for a lane whose neighbours are decided."""

    def chains(self, Span span not None, fixed=None):
        """Return the chains for a span. `fixed` has a row per draw: each state, or -1 if free."""
        return SetChains(self, span, fixed)


@cython.final
cdef class ColourGraph(SetGraph):
    """The tables of a Potts model on a graph.

    `couplings` are signed costs per bond, and `fields` are costs per node and colour.
    """

    cdef ColourLogs logs
    cdef const int32_t[::1] neighbours
    cdef const double[::1] weights
    cdef const float[::1] couplings
    cdef const float[:, :] fields

    def __init__(self, system, starts, neighbours, weights, couplings, fields):
        self.logs, self.starts, self.neighbours = ColourLogs(system), starts, neighbours
        self.weights, self.couplings, self.fields = weights, couplings, fields
        self.sizes = np.full(len(fields), system.q, np.int32)
        self.codes = np.arange(system.q, dtype=np.int32)
        self.code_starts = np.zeros(len(fields), np.int64)
        self.itemsize, self.work, self.filtered = 1, 5 * system.q, True

    cdef void narrow(
        self, int64_t variable, const uint32_t* sets, const Race* race, Floats* waits,
        Sets* result, Sets* undecided, Floats* scratch,
    ) noexcept nogil:
        cdef int64_t place, first = self.starts[variable], end = self.starts[variable + 1]
        cdef int colour, q = self.logs.q
        cdef Sets bit, left, neighbour, allowed = repeat_set(0)
        cdef Floats[MOST_STATES] latest
        cdef Floats cost, deadline = repeat_float(INFINITY)
        cdef Bond bond
        undecided[0] = repeat_set(0)
        for colour in range(q):
            cost = repeat_float(self.fields[variable, colour])
            allowed |= allowed_bit(cost, repeat_set(<uint32_t>1 << colour))
            waits[colour] = latest[colour] = waits[colour] * cost
        for place in range(first, end):
            neighbour = <Sets>load(sets + <int64_t>self.neighbours[place] * LANES)
            bit = repeat_set(1)
            bond = bond_to(neighbour, repeat_float(self.couplings[place]), undecided)
            for colour in range(q):
                waits[colour] = times_where(waits[colour], bond.cost, bond.surely, bit)
                latest[colour] = times_where(latest[colour], bond.cost, bond.maybe, bit)
                bit += bit
        for colour in range(q):
            deadline = smaller_floats(deadline, latest[colour])
        # Where every neighbour is decided, a full set must stay so, to call for the full race.
        left = survivors(waits, deadline, race, q, growth_for(end - first))
        result[0] = left & (allowed | ~undecided[0])

    cdef void weigh(self, int64_t variable, const uint32_t* sets, Sum* logs) noexcept nogil:
        cdef int64_t bond
        cdef uint32_t neighbour
        self.logs.start(logs, variable)
        for bond in range(self.starts[variable], self.starts[variable + 1]):
            neighbour = sets[<int64_t>self.neighbours[bond] * LANES]
            self.logs.add_bond(logs, neighbour, self.weights[bond])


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


@cython.final
cdef class FactorTables(SetGraph):
    """The tables of a model with arbitrary factors.

    State c is out of the race if some state d beats it whatever the sets hold. d's lead over c is
    bounded factor by factor, by its least over the rows that the sets allow. A row is a state of
    the factor's other variables, in row-major order.
    """

    cdef const int64_t[::1] holders, scope_starts, table_starts
    cdef const int32_t[::1] members
    cdef const double[::1] logs
    cdef int64_t[::1] lead_starts  # of each variable
    cdef float[::1] leads  # per variable, factor, c, d other than c, and row; rounded down

    def __init__(self, factors, int64_t itemsize, int64_t lead_count):
        scopes = factors.scopes
        self.sizes, self.scope_starts, self.members = scopes.sizes, scopes.starts, scopes.members
        self.starts, self.holders = scopes.holders()
        self.table_starts, self.logs = factors.table_starts, factors.logs
        self.codes, self.code_starts = factors.codes, factors.code_starts
        self.itemsize, self.filtered = itemsize, True
        self.work = 20 + lead_count // (len(scopes.members) + 1)
        self.scratch = MOST_STATES * MOST_STATES + np.diff(factors.table_starts).max(initial=0)
        self.leads = np.empty(lead_count + 1, np.float32)
        self.lead_starts = np.zeros(self.sizes.shape[0] + 1, np.int64)
        cdef Span signals = Span((0, 0), 0, 0)
        cdef int64_t variable, place, filled = 0
        with nogil:
            for variable in range(self.sizes.shape[0]):
                for place in range(self.starts[variable], self.starts[variable + 1]):
                    filled += self._tabulate(variable, self.holders[place], &self.leads[filled])
                self.lead_starts[variable + 1] = filled
                if not spend(signals, 10 * (filled - self.lead_starts[variable] + 1)):
                    break
        signals.raise_error()

    cdef inline double _rounding(self, int64_t variable) noexcept nogil:
        return (self.starts[variable + 1] - self.starts[variable] + 4) * FLOAT_ROUNDING

    cdef int64_t _tabulate(self, int64_t variable, int64_t factor, float* leads) noexcept nogil:
        cdef int64_t row, stride = 1, filled = 0, place = self.scope_starts[factor + 1] - 1
        cdef int c, d, states = self.sizes[variable]
        cdef const double* table = &self.logs[self.table_starts[factor]]
        cdef int64_t rows = (self.table_starts[factor + 1] - self.table_starts[factor]) // states
        cdef const double* line
        cdef double lead
        while self.members[place] != variable:
            stride *= self.sizes[self.members[place]]
            place -= 1
        for c in range(states):
            for d in range(states):
                if d == c:
                    continue
                for row in range(rows):
                    line = table + row // stride * stride * states + row % stride
                    lead = min(line[d * stride] - line[c * stride], LARGEST_LEAD)
                    lead -= fabs(lead) * self._rounding(variable)
                    if line[c * stride] == -INFINITY:
                        lead = FORBIDDEN
                    leads[filled] = UNBOUNDED if lead < -LARGEST_LEAD else lead
                    filled += 1
        return filled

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

    cdef void narrow(
        self, int64_t variable, const uint32_t* sets, const Race* race, Floats* waits,
        Sets* result, Sets* undecided, Floats* scratch,
    ) noexcept nogil:
        cdef int c, d, states = self.sizes[variable], pairs = states * (states - 1)
        cdef int64_t place, pair, rows
        cdef const float* leads = &self.leads[self.lead_starts[variable]]
        cdef Floats* totals = scratch
        cdef Floats* gates = scratch + pairs
        cdef Floats most
        undecided[0] = repeat_set(0)
        for pair in range(pairs):
            totals[pair] = repeat_float(0)
        for place in range(self.starts[variable], self.starts[variable + 1]):
            rows = self._open_gates(variable, self.holders[place], sets, gates, undecided)
            # Constants, so that the gates of a small factor stay in registers.
            if rows == 2:
                add_leads(totals, leads, gates, pairs, 2)
            elif rows == 3:
                add_leads(totals, leads, gates, pairs, 3)
            elif rows == 4:
                add_leads(totals, leads, gates, pairs, 4)
            elif rows == 5:
                add_leads(totals, leads, gates, pairs, 5)
            else:
                add_leads(totals, leads, gates, pairs, rows)
            leads += pairs * rows

        cdef float margin = NOISE_MARGIN + 30 * self._rounding(variable)
        cdef Sets left = repeat_set(0)
        cdef Floats* noise = waits
        for c in range(states):
            noise[c] = gumbel(waits[c])
        for c in range(states):
            most = repeat_float(-INFINITY)
            for d in range(states):
                if d != c:
                    most = larger_floats(most, totals[0] + noise[d])
                    totals += 1
            left |= floats_at_least(noise[c] + margin, most) & repeat_set(<uint32_t>1 << c)
        result[0] = completed(left, race, states)

    cdef void weigh(self, int64_t variable, const uint32_t* sets, Sum* logs) noexcept nogil:
        cdef int64_t place, factor, first, member, entry, stride, own = 0
        cdef int state
        for state in range(self.sizes[variable]):
            logs[state] = Sum(0, 0)
        for place in range(self.starts[variable], self.starts[variable + 1]):
            factor, stride = self.holders[place], 1
            entry, first = self.table_starts[factor], self.scope_starts[factor]
            for member in range(self.scope_starts[factor + 1] - 1, first - 1, -1):
                if self.members[member] == variable:
                    own = stride
                else:
                    entry += stride * lowest_bit(sets[<int64_t>self.members[member] * LANES])
                stride *= self.sizes[self.members[member]]
            for state in range(self.sizes[variable]):
                add_log(&logs[state], self.logs[entry + state * own])


@cython.final
cdef class SetChains(Chains):
    cdef SetGraph graph
    cdef object memory
    cdef uint32_t* sets
    cdef Floats* scratch
    cdef int64_t size
    cdef const int32_t[:, ::1] fixed
    cdef uint32_t[::1] fixed_bits  # laid out as `sets`: the fixed state, or the empty set
    cdef bint has_fixed_bits, is_wide

    def __init__(self, SetGraph graph, Span span, fixed):
        self.lanes, self.span = LANES, span
        self.fixed, self.has_fixed_bits = fixed, fixed is not None
        self.fixed_bits = np.zeros(LANES * graph.sizes.shape[0] * self.has_fixed_bits, np.uint32)
        self.graph, self.size = graph, graph.sizes.shape[0]
        cdef uint8_t[::1] memory = aligned_zeros(4 * LANES * (self.size + graph.scratch + 1))
        self.memory, self.sets = memory, <uint32_t*>&memory[0]
        self.scratch = <Floats*>(self.sets + self.size * LANES)

    cdef void widen(self) noexcept nogil:
        cdef int64_t variable, lane
        for variable in range(self.size):
            for lane in range(LANES):
                self.sets[variable * LANES + lane] = every_state(self.graph.sizes[variable])
        self.is_wide = True

    cdef void _fix(self, uint64_t group) noexcept nogil:
        """Load the group's fixed states. Lanes outside the span get state 0, to meet at once."""
        cdef int64_t variable, lane, draw, place
        cdef int32_t state
        for lane in range(LANES):
            draw = <int64_t>(group * LANES + lane - self.span.first)
            for variable in range(self.size):
                state = self.fixed[draw, variable] if 0 <= draw < self.fixed.shape[0] else 0
                place = variable * LANES + lane
                self.fixed_bits[place] = 0
                if state >= 0:
                    self.fixed_bits[place] = self.sets[place] = <uint32_t>1 << state

    cdef void _update(
        self, uint64_t group, uint64_t time, int64_t variable, int first_lane, Streams* streams
    ) noexcept nogil:
        cdef int lane, states = self.graph.sizes[variable]
        cdef uint32_t* sets = self.sets + first_lane
        cdef uint32_t* own = sets + variable * LANES
        cdef uint32_t[VECTOR_INTS] doubts
        cdef Sum[MOST_STATES] logs
        cdef int64_t place
        cdef Sets left, undecided, fixed_bits
        cdef Stream rest
        cdef Race race
        cdef Floats[MOST_STATES] waits
        start_race(&race, waits, streams, states)
        self.graph.narrow(variable, sets, &race, waits, &left, &undecided, self.scratch)
        cdef Sets doubt = several(left) & ~undecided if self.graph.filtered else ~undecided
        if self.has_fixed_bits:
            fixed_bits = <Sets>load(&self.fixed_bits[variable * LANES + first_lane])
            left, doubt = fixed_bits | (left & ~nonzero(fixed_bits)), doubt & ~nonzero(fixed_bits)
        store(own, <Words>left)
        if not any_set(<Words>doubt):
            return
        store(doubts, <Words>doubt)
        for lane in range(VECTOR_INTS):
            if doubts[lane]:
                self.graph.weigh(variable, sets + lane, logs)
                place = variable * LANES + first_lane + lane
                open_stream(&rest, self.span.key, group, time, place, CLOSE_CALL)
                own[lane] = winner(logs, &race, lane, states, &rest)

    cdef uint64_t sweep(self, uint64_t group, uint64_t time, bint both) noexcept nogil:
        # A single state is a set like any other, so `both` changes nothing.
        cdef int64_t variable, first = 0, work
        cdef int lane, part
        cdef uint32_t[LANES] apart
        cdef uint64_t mask = 0
        cdef Sets undecided
        cdef Streams streams
        memset(apart, 0, sizeof(apart))
        if self.has_fixed_bits and self.is_wide:
            self._fix(group)
        self.is_wide = False
        while first < self.size and not stopped(self.span):
            for part in range(LANES // VECTOR_INTS):
                lane, undecided = part * VECTOR_INTS, repeat_set(0)
                open_streams(
                    &streams, self.span.key, group, time, count_from(8 * first + lane // 2), MAIN
                )
                for variable in range(first, min(first + CHUNK, self.size)):
                    if self.graph.sizes[variable] > 1:
                        self._update(group, time, variable, lane, &streams)
                        undecided |= several(<Sets>load(self.sets + variable * LANES + lane))
                    work = self.graph.starts[variable + 1] - self.graph.starts[variable] + 4
                    if not spend(self.span, work * self.graph.work):
                        break
                store(apart + lane, load(apart + lane) | <Words>undecided)
            first += CHUNK
        for lane in range(LANES):
            mask |= <uint64_t>(apart[lane] & 1) << lane
        return mask

    cdef void emit(self, uint64_t group, int lane, int lanes, char* out) noexcept nogil:
        cdef int64_t variable, index
        cdef const int32_t* codes
        cdef const uint32_t* sets
        for variable in range(self.size):
            codes = &self.graph.codes[self.graph.code_starts[variable]]
            sets = self.sets + variable * LANES + lane
            for index in range(lanes):
                put(
                    out, index * self.size + variable, codes[lowest_bit(sets[index])],
                    self.graph.itemsize,
                )
            if not spend(self.span, 50):
                return
