# One step of many proposals at once.
#
# At each step a state has a chance g. Where the bucket is whole these sum to 1. Where it is split
# they sum to less, and what is left over rejects the proposal.
#
# A uniform number of `bits` bits picks a cell. The states own consecutive cells: each has the real
# number `share` = g times `scale`, and round(share) + 1 cells to hold it. A cell wholly within the
# share picks the state. One that the share ends in is a close call, settled by further bits; so the
# chance is g times a constant, however small g is. All other cells miss.

cimport cython
from libc.stdint cimport int32_t, int64_t, uint64_t, uintptr_t
from libc.string cimport memcpy, memset

from ftps._core cimport Span, spend
from ftps._runtime.integers cimport get, put
from ftps._discrete.methods.elimination.schedule cimport (
    CHANCES,
    PADDING,
    WEIGHTS,
    Axis,
    Part,
    Schedule,
    Table,
    Tables,
)
from ftps._runtime.vector cimport (
    VECTOR_WORDS,
    Doubles,
    Streams,
    Words,
    any_set,
    at_least,
    encipher,
    exp,
    gather,
    greatest,
    larger,
    load,
    load_narrow,
    next_words,
    read,
    repeat,
    repeat_double,
    select,
    smaller,
    store,
    store_narrow,
    times,
    to_doubles,
    write,
)
from ftps._streams cimport CLOSE_CALL, MAIN, Stream, chance, next_word, open_stream

import numpy as np

cdef enum:
    MOST_LANES = 256
    MOST_VALUE_BYTES = 1 << 24
    MOST_CHANCES = 1 << 14  # states times lanes
    MANY_STATES = 16  # from which a vector may hold states rather than lanes

cdef double WHOLE = 4503599627370496.0  # 2^52: adding it rounds to a whole number
cdef double ROUNDING = 1e-12  # the chances of a step sum to less than 1 plus this


cdef class Lanes:
    """A set of proposals made side by side, one in each lane.

    A proposal's random numbers depend on its draw and its attempt alone.
    """

    cdef Tables tables
    cdef Schedule schedule
    cdef Span span
    cdef object memory
    cdef int bits, width  # of a uniform number; and the bytes of a value
    cdef int64_t pitch, lanes  # how many there is room for, and how many are in use
    # Per step and lane. Even an idle or rejected lane holds states, so that it is safe to look up.
    cdef char* values
    cdef double* chances  # per state and lane
    cdef double* laws  # the same for each distinct lane, with its states side by side
    cdef uint64_t[4][MOST_LANES] streams
    cdef uint64_t[MOST_LANES] draws, attempts, rows
    cdef uint64_t[MOST_LANES] alive  # all ones, or 0
    cdef double[MOST_LANES] totals  # of the chances, before `normalise`
    cdef int32_t[MOST_LANES] kept

    def __init__(self, Tables tables not None, Span span not None, double lanes, int bits=50):
        self.tables, self.schedule, self.span, self.bits = tables, tables.schedule, span, bits
        cdef int64_t steps = self.schedule.steps + 1, states = self.schedule.most_states + 1
        self.width = 1 if states < 128 else 4
        lanes = min(lanes, MOST_LANES, MOST_VALUE_BYTES // (steps * self.width) + 1)
        # PADDING is a power of two, so `& -PADDING` rounds down to a multiple of it.
        self.pitch = (<int64_t>min(lanes, MOST_CHANCES // states + 1) + PADDING - 1) & -PADDING
        cdef char[::1] values = np.zeros(steps * self.pitch * self.width, np.int8)
        cdef double[::1] chances = np.zeros(states * self.pitch + PADDING)
        cdef int64_t room = (states + PADDING) * self.pitch if states > MANY_STATES else 1
        cdef double[::1] laws = np.zeros(room)
        self.memory = values, chances, laws
        self.values, self.laws = &values[0], &laws[0]
        # -address & 63 is the number of bytes to the next cache line.
        self.chances = &chances[(-<uintptr_t>&chances[0] & 63) // 8]

    @cython.final
    cdef inline char* values_of(self, int64_t step) noexcept nogil:
        return self.values + step * self.pitch * self.width

    @cython.final
    cdef void start(self) noexcept nogil:
        """Open the streams of the lanes in use."""
        cdef Words[4] address
        cdef int64_t lane, word
        for lane from 0 <= lane < self.lanes by VECTOR_WORDS:
            address[0], address[1] = load(self.draws + lane), load(self.attempts + lane)
            address[2], address[3] = repeat(0), repeat(MAIN)
            encipher(self.span.key, address)
            for word in range(4):
                store(&self.streams[word][lane], address[word])
        self._revive()

    @cython.final
    cdef inline void _revive(self) noexcept nogil:
        """Mark the lanes in use as alive, and those that fill up their last vector as not."""
        memset(self.alive, 0xFF, 8 * self.lanes)
        memset(self.alive + self.lanes, 0, 8 * (-self.lanes & (PADDING - 1)))

    @cython.final
    cdef inline void _look_up(
        self, const double* cells, int64_t stride, const Axis* axes, int count, int64_t states,
        bint adds,
    ) noexcept nogil:
        """Read each lane's row of a table into `chances`."""
        cdef int64_t lane, state, pitch = self.pitch, lanes = self.lanes, width = self.width
        cdef const char* values = self.values
        cdef double* chances = self.chances
        cdef uint64_t* rows = self.rows
        cdef Words row, known
        cdef Doubles entries
        cdef int axis
        # Most factors have at most one other variable, of two states: a choice needs no index.
        cdef bint is_choice = count == 0 or (count == 1 and self.schedule.sizes[axes.step] == 2)
        cdef int64_t other = axes.stride if count else 0
        for lane from 0 <= lane < lanes by VECTOR_WORDS:
            row = repeat(0)
            for axis in range(count):
                known = load_narrow(values + (axes[axis].step * pitch + lane) * width, width)
                # Negating state 1 gives all ones, the mask that `select` takes.
                row += -known if is_choice else times(known, axes[axis].stride)
            store(rows + lane, row)
        for lane from 0 <= lane < lanes by VECTOR_WORDS:
            for state in range(states):
                if is_choice:
                    entries = select(
                        load(rows + lane),
                        repeat_double(cells[state * stride + other]),
                        repeat_double(cells[state * stride]),
                    )
                else:
                    entries = gather(cells + state * stride, rows + lane)
                if adds:
                    entries += read(chances + state * pitch + lane)
                write(chances + state * pitch + lane, entries)

    @cython.final
    cdef inline int64_t _offset(self, const Axis* axes, int count, int64_t lane) noexcept nogil:
        cdef int64_t offset = 0
        cdef int axis
        for axis in range(count):
            offset += get(self.values_of(axes[axis].step), lane, self.width) * axes[axis].stride
        return offset

    @cython.final
    cdef void _find_law(
        self, const Part* part, int64_t states, int64_t lane, double* law
    ) noexcept nogil:
        """Write one lane's chances to `law`, rounded just as `weigh` would round them."""
        cdef int64_t index, state, stride
        cdef int32_t number
        cdef const Axis* axes
        cdef const double* entries
        cdef double top, total = 0
        memset(law, 0, 8 * (states + PADDING))
        for index in range(part.inputs):
            number = self.schedule.inputs[part.first_input + index]
            axes = self.schedule.axes + self.schedule.tables[number].first_axis
            entries, stride = self.tables.addresses[number], axes.stride
            entries += self._offset(axes + 1, self.schedule.tables[number].axes - 1, lane)
            if stride == 1:  # apart, so that it takes whole vectors
                for state in range(states):
                    law[state] += entries[state]
            else:
                for state in range(states):
                    law[state] += entries[state * stride]
        top = greatest(law, states, -1e308)
        for state from 0 <= state < states by VECTOR_WORDS:
            write(law + state, exp(smaller(read(law + state) - top, repeat_double(0)), -708))
        for state in range(states):
            total += law[state]
        total = 1 / max(total, 1e-308)
        for state in range(states):
            law[state] *= total

    @cython.final
    cdef void _weigh_distinct(self, const Part* part, int64_t states) noexcept nogil:
        """As `weigh`, but once for all the lanes that agree in what the part depends on."""
        cdef const Table* output = &self.schedule.tables[part.output]
        cdef int32_t[MOST_LANES] starts
        cdef int64_t lane, state, key, filled = 0
        cdef bint is_small = output.size <= MOST_LANES
        memset(starts, -1, 4 * min(output.size, MOST_LANES))
        for lane in range(self.lanes):
            key = lane
            if is_small:
                key = self._offset(self.schedule.axes + output.first_axis, output.axes, lane)
            if starts[key] < 0:
                self._find_law(part, states, lane, self.laws + filled)
                starts[key], filled = filled, filled + states
            self.rows[lane] = starts[key]
        memset(self.rows + self.lanes, 0, 8 * (-self.lanes & (PADDING - 1)))
        cdef const double* laws = self.laws
        cdef double* chances = self.chances
        cdef int64_t pitch = self.pitch
        cdef uint64_t[VECTOR_WORDS] rows  # a copy, which writing the chances cannot change
        if self.lanes == 1:
            for state in range(states):
                write(chances + state * pitch, repeat_double(laws[state]))
            return
        for lane from 0 <= lane < self.lanes by VECTOR_WORDS:
            memcpy(rows, self.rows + lane, sizeof(rows))
            for state in range(states):
                write(chances + state * pitch + lane, gather(laws + state, rows))

    @cython.final
    cdef inline void weigh(self, int64_t step, int64_t states) noexcept nogil:
        """Set `chances` to each lane's chance of each state at `step`, given the later steps."""
        cdef int64_t index, lane, state, pitch = self.pitch, first = self.schedule.first_part[step]
        cdef const Part* part = &self.schedule.parts[first]
        cdef const Table* table
        cdef const Axis* axes
        cdef double* chances = self.chances
        cdef int32_t number
        cdef Doubles top = repeat_double(0)
        if part.form == WEIGHTS and states >= MANY_STATES:
            if self.lanes < VECTOR_WORDS or self.schedule.tables[part.output].size <= self.lanes:
                self._weigh_distinct(part, states)
                return
        if part.form == WEIGHTS:
            if part.inputs == 0:
                memset(chances, 0, 8 * states * pitch)
            for index in range(part.inputs):
                number = self.schedule.inputs[part.first_input + index]
                table = &self.schedule.tables[number]
                axes = self.schedule.axes + table.first_axis
                self._look_up(
                    self.tables.addresses[number], axes.stride, axes + 1, table.axes - 1, states,
                    index > 0,
                )
        else:
            for index in range(self.schedule.first_part[step + 1] - first):
                table = &self.schedule.tables[part[index].output]
                self._look_up(
                    self.tables.conditionals + part[index].conditional, table.size,
                    self.schedule.axes + table.first_axis, table.axes, states, index > 0,
                )
        if part.form == CHANCES:
            return
        for lane from 0 <= lane < self.lanes by VECTOR_WORDS:
            if part.form == WEIGHTS:
                top = repeat_double(-1e308)
                for state in range(states):
                    top = larger(top, read(chances + state * pitch + lane))
            for state in range(states):
                index = state * pitch + lane
                write(chances + index, exp(read(chances + index) - top, -708))
        if part.form == WEIGHTS:
            self.normalise(states)

    @cython.final
    cdef inline void normalise(self, int64_t states) noexcept nogil:
        cdef int64_t lane, state, pitch = self.pitch
        cdef double* chances
        cdef Doubles total
        for lane from 0 <= lane < self.lanes by VECTOR_WORDS:
            chances, total = self.chances + lane, repeat_double(0)
            for state in range(states):
                total += read(chances + state * pitch)
            write(self.totals + lane, total)
            total = repeat_double(1) / larger(total, repeat_double(1e-308))
            for state in range(states):
                write(chances + state * pitch, read(chances + state * pitch) * total)

    @cython.final
    cdef inline double _scale(self, int64_t states) noexcept nogil:
        """Return the cells that a chance of 1 gets, leaving two spare cells for each state."""
        return <double>((<int64_t>1 << self.bits) - 2 * states) * (1 - ROUNDING)

    @cython.final
    cdef inline int64_t pick(self, int64_t step, int64_t states, bint rejects) noexcept nogil:
        """Draw each lane's state at `step`, and return the number of lanes that are alive.

        A miss rejects the proposal if `rejects` is set, and is otherwise drawn again.
        """
        cdef int64_t lane, state, pitch = self.pitch, lanes = self.lanes, width = self.width
        cdef double scale = self._scale(states), whole = WHOLE
        cdef int shift = 64 - self.bits
        cdef const double* chances = self.chances
        cdef char* values = self.values_of(step)
        cdef Doubles cell, left, share, zero = repeat_double(0), one = repeat_double(1)
        cdef Words value, sure, beyond, alive, survivors = repeat(0)
        cdef Streams streams
        for lane from 0 <= lane < lanes by VECTOR_WORDS:
            streams.a, streams.b = load(&self.streams[0][lane]), load(&self.streams[1][lane])
            streams.c, streams.counter = load(&self.streams[2][lane]), load(&self.streams[3][lane])
            cell = left = to_doubles(next_words(&streams) >> shift)
            store(&self.streams[0][lane], streams.a)
            store(&self.streams[1][lane], streams.b)
            store(&self.streams[2][lane], streams.c)
            store(&self.streams[3][lane], streams.counter)
            # `left` counts from the first cell of `state`; `beyond` is -1 while it is not negative.
            value, sure, beyond = repeat(0), repeat(0), ~repeat(0)
            for state in range(states):
                share = read(chances + state * pitch + lane) * scale
                sure |= beyond & at_least(share, left + one)
                left -= ((share + whole) - whole) + one
                beyond = at_least(left, zero)
                # So `value` counts the states whose cells all lie before this one.
                value -= beyond
            alive = load(self.alive + lane)
            if any_set(alive & ~(sure | beyond if rejects else sure)):
                value = self._settled(step, states, lane, cell, value, alive & ~sure, rejects)
                beyond = at_least(to_doubles(value), repeat_double(states))
            store_narrow(values + lane * width, value & ~beyond, width)
            if rejects:
                store(self.alive + lane, alive & ~beyond)
                # A lane that is alive holds -1, so this counts it.
                survivors -= alive & ~beyond
        if not rejects:
            return lanes
        cdef uint64_t[VECTOR_WORDS] counts
        store(counts, survivors)
        for lane in range(1, VECTOR_WORDS):
            counts[0] += counts[lane]
        return counts[0]

    @cython.final
    cdef Words _settled(
        self, int64_t step, int64_t states, int64_t first, Doubles cells, Words values,
        Words doubts, bint rejects,
    ) noexcept nogil:
        """Return `values`, with the lanes in doubt decided in full. A miss gives `states`."""
        cdef double[VECTOR_WORDS] picked
        cdef uint64_t[VECTOR_WORDS] unsure, result
        cdef int64_t index, lane, state
        cdef double left, share, owned, total
        cdef Stream rest
        write(picked, cells)
        store(unsure, doubts)
        store(result, values)
        for index in range(VECTOR_WORDS):
            if not unsure[index]:
                continue
            lane, left, result[index] = first + index, picked[index], states
            open_stream(
                &rest, self.span.key, self.draws[lane], self.attempts[lane], step, CLOSE_CALL
            )
            # Each turn tries the cell `left`. At most one state owns it.
            while True:
                total = 0
                for state in range(states):
                    share = self.chances[state * self.pitch + lane] * self._scale(states)
                    total += share
                    owned = ((share + WHOLE) - WHOLE) + 1
                    if 0 <= left < owned and chance(&rest, min(share - left, 1)):
                        result[index] = state
                    left -= owned
                # Only the pilot meets a lane with no state left.
                if rejects or <int64_t>result[index] < states or total == 0:
                    break
                left = <int64_t>(next_word(&rest) >> (64 - self.bits))
        return load(result)

    @cython.final
    cdef void keep(self, int64_t step, int64_t count) noexcept nogil:
        """Give lane k the values that lane kept[k] has, from `step` on."""
        cdef int32_t[MOST_LANES] moved
        cdef int64_t lane, later, width = self.width
        cdef const int32_t* kept = self.kept
        cdef char* values
        # Through a copy, since the pilot may take a lane's values from one already rewritten.
        for later in range(step, self.schedule.steps):
            values = self.values_of(later)
            if width == 1:
                for lane in range(count):
                    put(<char*>moved, lane, get(values, kept[lane], 1), 1)
            else:
                for lane in range(count):
                    moved[lane] = get(values, kept[lane], 4)
            memcpy(values, moved, width * count)
        spend(self.span, count * (self.schedule.steps - step))

    @cython.final
    cdef void drop_rejected(self, int64_t step) noexcept nogil:
        """Close up the lanes that are alive, in order."""
        cdef int64_t lane, word, count = 0
        for lane in range(self.lanes):
            self.kept[count] = lane
            count += self.alive[lane] & 1
        if count == self.lanes:
            return
        for lane in range(count):
            self.draws[lane] = self.draws[self.kept[lane]]
            self.attempts[lane] = self.attempts[self.kept[lane]]
            for word in range(4):
                self.streams[word][lane] = self.streams[word][self.kept[lane]]
        self.keep(step, count)
        self.lanes = count
        self._revive()

    @cython.final
    cdef inline bint carry_on(self, int64_t step, int64_t states) noexcept nogil:
        cdef int64_t reads = self.schedule.parts[self.schedule.first_part[step]].inputs
        return spend(self.span, 30 + (reads + 2) * states * self.lanes)
