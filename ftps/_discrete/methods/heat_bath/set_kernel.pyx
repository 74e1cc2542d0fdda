"""The heat bath with several states on any graph, sixteen draws at a time."""

cimport cython
from libc.math cimport INFINITY
from libc.stdint cimport int32_t, int64_t, uint8_t, uint32_t, uint64_t
from libc.string cimport memset

from ftps._core cimport Chains, Patches, Span, spend, stopped
from ftps._discrete.methods.heat_bath.lattice_tables cimport aligned_zeros
from ftps._discrete.methods.heat_bath.patches cimport GraphPatches, any_active
from ftps._runtime.integers cimport put
from ftps._runtime.vector cimport (
    VECTOR_INTS,
    Floats,
    Ints,
    Sets,
    Streams,
    Words,
    any_set,
    count_from,
    load,
    nonzero,
    open_streams,
    repeat_float,
    repeat_int,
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
        cdef Floats[MOST_STATES] latest, steady
        cdef Floats cost, deadline = repeat_float(INFINITY)
        cdef Bond bond
        cdef Ints wavering = repeat_int(0)
        undecided[0] = repeat_set(0)
        for colour in range(q):
            cost = repeat_float(self.fields[variable, colour])
            allowed |= allowed_bit(cost, repeat_set(<uint32_t>1 << colour))
            waits[colour] = latest[colour] = steady[colour] = waits[colour] * cost
        for place in range(first, end):
            neighbour = <Sets>load(sets + <int64_t>self.neighbours[place] * LANES)
            bit = repeat_set(1)
            bond = bond_to(neighbour, repeat_float(self.couplings[place]), undecided)
            wavering -= <Ints>bond.wavers
            for colour in range(q):
                waits[colour] = times_where(waits[colour], bond.cost, bond.surely, bit)
                latest[colour] = times_where(latest[colour], bond.cost, bond.maybe, bit)
                bit += bit
        for colour in range(q):
            deadline = smaller_floats(deadline, latest[colour])
        if any_set(<Words>wavering):
            for place in range(first, end):
                neighbour = <Sets>load(sets + <int64_t>self.neighbours[place] * LANES)
                bond = bond_to(neighbour, repeat_float(self.couplings[place]), undecided)
                pay_steady(steady, &bond, q)
            deadline = smaller_floats(deadline, counted_deadline(steady, q, wavering))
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


include "ftps/_discrete/methods/heat_bath/factor_tables.pxi"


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
        cdef bint is_active
        cdef Sets undecided
        cdef Streams streams
        memset(apart, 0, sizeof(apart))
        if self.has_fixed_bits and self.is_wide:
            self._fix(group)
        self.is_wide = False
        while first < self.size and not stopped(self.span):
            is_active = any_active(self.active, first, min(first + CHUNK, self.size))
            for part in range(LANES // VECTOR_INTS * is_active):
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

    cdef Patches make_patches(self):
        cdef ColourGraph graph = self.graph
        self.bounds, self.bounds_bytes = <uint8_t*>self.sets, 4 * LANES * self.size
        return GraphPatches(graph.starts, np.asarray(graph.neighbours).view(np.uint32), 0, CHUNK)

    cdef uint64_t merge(self, const uint8_t* known) noexcept nogil:
        cdef int64_t variable, lane
        cdef uint32_t before, after, lanes, changes
        cdef uint64_t apart = 0
        for variable in range(self.size):
            lanes = changes = 0
            for lane in range(LANES):
                before = self.sets[variable * LANES + lane]
                after = before & (<const uint32_t*>known)[variable * LANES + lane]
                self.sets[variable * LANES + lane] = after
                # No colour is left only if the model allows no state.
                lanes |= <uint32_t>((after & (after - 1) != 0) | (after == 0)) << lane
                changes |= before ^ after
            self.patches.undecided[variable] = lanes != 0
            self.patches.blurred[variable] = changes != 0
            apart |= lanes
        return apart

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
