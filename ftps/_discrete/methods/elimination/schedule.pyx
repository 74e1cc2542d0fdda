"""Planning which tables an order of elimination makes, and where. No weight is read here."""

cimport cython
from libc.stdint cimport int32_t, int64_t, uintptr_t
from libc.stdlib cimport qsort

from ftps._core cimport Span, spend
from ftps._runtime.buffer cimport Buffer

import numpy as np

from ftps._runtime import validate

cdef enum:
    LARGEST_TABLE = 1 << 30
    SEARCHED = 24  # parts or hosts that one input is tried against, so that hubs take linear time
    CROWD = 8  # messages in a bucket, past which it pays to widen one so that it can merge
    TABULATED = 1 << 10  # entries of a bucket whose chances are worth keeping
    MOST_TABULATED = 1 << 25
    MOST_LARGER = 1 << 22  # cells in all, past which only buckets of TINY entries are kept
    TINY = 64
    CACHED = 1 << 12


cdef struct Scope:
    int64_t size
    int32_t axes
    int32_t steps[MOST_AXES]


cdef struct Item:
    int32_t table, size, part


cdef int larger_first(const void* first, const void* second) noexcept nogil:
    cdef const Item* a = <const Item*>first
    cdef const Item* b = <const Item*>second
    return b.size - a.size if a.size != b.size else a.table - b.table


@cython.final
cdef class Scheduler:
    """Works through the buckets in order, filling in a `Schedule`."""

    cdef Schedule schedule
    cdef const int64_t[::1] scope_starts
    cdef const int32_t[::1] members, step_of
    # Per step, the first factor and the first message in its bucket.
    cdef int32_t[::1] factors, messages
    cdef Buffer items, scopes
    cdef int64_t limit

    def __init__(self, Schedule schedule, scopes, ranking, int64_t limit):
        self.schedule, self.limit = schedule, limit
        self.scope_starts, self.members = scopes.starts, scopes.members
        step_of = np.empty(len(scopes.sizes), np.int32)
        step_of[schedule.order] = np.arange(schedule.steps, dtype=np.int32)
        self.step_of = step_of
        self.factors, self.messages = np.full((2, schedule.steps), -1, np.int32)
        self.items, self.scopes = Buffer(sizeof(Item)), Buffer(sizeof(Scope))
        schedule._tables.extend(schedule.factor_count)
        schedule._refresh()
        cdef const int64_t[::1] ranked = ranking
        cdef int64_t rank, factor, place
        cdef int32_t first
        with nogil:
            # Backwards, since each factor goes to the front of its earliest step's list.
            for rank in range(schedule.factor_count - 1, -1, -1):
                factor = rank if ranked is None else ranked[rank]
                first = schedule.steps
                for place in range(self.scope_starts[factor], self.scope_starts[factor + 1]):
                    first = min(first, self.step_of[self.members[place]])
                schedule.tables[factor].next = self.factors[first]
                self.factors[first] = factor

    cdef int _describe_factor(self, int32_t factor) except -1 nogil:
        cdef int64_t first = self.scope_starts[factor]
        cdef int32_t step, size = 1, count = self.scope_starts[factor + 1] - first
        cdef Table* table = &self.schedule.tables[factor]
        table.first_axis = self.schedule._axes.count
        cdef Axis* axes = <Axis*>self.schedule._axes.extend(count)
        cdef int done, place
        # From the last axis, whose stride is 1. The `done` axes so far are sorted by step.
        for done in range(count):
            step = self.step_of[self.members[first + count - 1 - done]]
            place = done
            while place and axes[place - 1].step > step:
                axes[place] = axes[place - 1]
                place -= 1
            axes[place] = Axis(step, size)
            size *= self.schedule.sizes[step]
        table.axes, table.size, table.host, table.moves = count, size, factor, False
        self.schedule._refresh()
        return 0

    cdef int32_t _new_table(self, const int32_t* steps, int count, bint moves) except -1 nogil:
        cdef int32_t size = 1, number = self.schedule._tables.count
        cdef int64_t first_axis = self.schedule._axes.count
        cdef Axis* axes = <Axis*>self.schedule._axes.extend(count)
        cdef int place
        for place in range(count - 1, -1, -1):
            axes[place] = Axis(steps[place], size)
            size *= self.schedule.sizes[steps[place]]
        cdef Table* table = <Table*>self.schedule._tables.extend(1)
        table[0] = Table(-1, first_axis, count, size, number, -1, moves)
        self.schedule._refresh()
        return number

    cdef int64_t _joined_size(self, const Scope* scope, int32_t number) noexcept nogil:
        """Return the size of a table over the axes of both `scope` and the table `number`.

        The count stops once it passes LARGEST_TABLE.
        """
        cdef const Table* table = &self.schedule.tables[number]
        cdef const Axis* axes = self.schedule.axes + table.first_axis
        cdef int64_t size = scope.size
        cdef int axis, place = 0
        # Both lists rise by step, so `place` never goes back.
        for axis in range(table.axes):
            while place < scope.axes and scope.steps[place] < axes[axis].step:
                place += 1
            if place == scope.axes or scope.steps[place] != axes[axis].step:
                size *= self.schedule.sizes[axes[axis].step]
                if size > LARGEST_TABLE:
                    break
        return size

    cdef void _join(self, Scope* scope, int32_t number) noexcept nogil:
        cdef const Table* table = &self.schedule.tables[number]
        cdef int32_t step
        cdef int axis, later, place = 0
        for axis in range(table.axes):
            step = self.schedule.axes[table.first_axis + axis].step
            while place < scope.axes and scope.steps[place] < step:
                place += 1
            if place == scope.axes or scope.steps[place] != step:
                for later in range(scope.axes, place, -1):
                    scope.steps[later] = scope.steps[later - 1]
                scope.steps[place] = step
                scope.axes += 1
                scope.size *= self.schedule.sizes[step]

    cdef int _gather(self, int64_t step) except -1 nogil:
        """List the bucket: messages from the largest, then factors as they are ranked."""
        self.items.count = 0
        cdef int32_t number = self.messages[step]
        while number >= 0:
            (<Item*>self.items.extend(1))[0] = Item(number, self.schedule.tables[number].size, 0)
            number = self.schedule.tables[number].next
        if self.items.count > 1:
            qsort(self.items.data, self.items.count, sizeof(Item), larger_first)
            self._merge_messages()
        number = self.factors[step]
        while number >= 0:
            self._describe_factor(number)
            (<Item*>self.items.extend(1))[0] = Item(number, self.schedule.tables[number].size, 0)
            number = self.schedule.tables[number].next
        return 0

    cdef void _merge_messages(self) noexcept nogil:
        """Let messages over the same variables share a table, as a Boltzmann machine's all do."""
        cdef Item* items = <Item*>self.items.data
        cdef Table* tables = self.schedule.tables
        cdef int64_t index, host, kept = 0, widening = 4 if self.items.count > CROWD else 1
        cdef Item item
        cdef Scope scope
        # The first `kept` items have tables of their own, from the largest. Each later one looks
        # among the smallest of them for a host that has all its axes.
        for index in range(self.items.count):
            item = items[index]
            for host in range(kept - 1, max(kept - SEARCHED, 0) - 1, -1):
                if tables[item.table].moves or items[host].size > widening * item.size:
                    break
                scope.size, scope.axes = 1, 0
                self._join(&scope, items[host].table)
                if not tables[items[host].table].moves:
                    if self._joined_size(&scope, item.table) == scope.size:
                        tables[item.table].host = items[host].table
                        break
            if tables[item.table].host == item.table:
                items[kept] = item
                kept += 1
        self.items.count = kept

    cdef int _open_part(self, int64_t step) except -1 nogil:
        cdef Scope* scope = <Scope*>self.scopes.extend(1)
        scope.size, scope.axes, scope.steps[0] = self.schedule.sizes[step], 1, step
        return self.scopes.count - 1

    cdef int _partition(self, int64_t step) except -1 nogil:
        """Put each item in the part that it enlarges least, among those that keep to the limit."""
        cdef Item* item
        cdef Scope* scope
        cdef int64_t index, part, size
        cdef double least
        self.scopes.count = 0
        self._open_part(step)
        for index in range(self.items.count):
            item = <Item*>self.items.data + index
            item.part, least = -1 if index else 0, 1e18
            for part in range(max(self.scopes.count - SEARCHED, 0), self.scopes.count):
                scope = <Scope*>self.scopes.data + part
                size = self._joined_size(scope, item.table)
                if size <= max(self.limit, scope.size, item.size) and size < least * scope.size:
                    item.part, least = part, <double>size / scope.size
            if item.part < 0:
                item.part = self._open_part(step)
            self._join(<Scope*>self.scopes.data + item.part, item.table)
        return 0

    cdef Scope _shared_scope(self) noexcept nogil:
        """Return the steps common to all parts of the bucket, which are its shifts' axes."""
        cdef const Scope* scopes = <const Scope*>self.scopes.data
        cdef Scope shared
        cdef int64_t part, holders
        cdef int axis, place
        shared.size, shared.axes = 0, 0
        for axis in range(scopes[0].axes):
            holders = 0
            for part in range(self.scopes.count):
                for place in range(scopes[part].axes):
                    holders += scopes[part].steps[place] == scopes[0].steps[axis]
            if holders == self.scopes.count:
                shared.steps[shared.axes] = scopes[0].steps[axis]
                shared.axes += 1
        return shared

    cdef int _add_parts(self, int64_t step) except -1 nogil:
        cdef const Item* items = <const Item*>self.items.data
        cdef const Scope* scope
        cdef bint moves, split = self.scopes.count > 1
        cdef Scope shared = self._shared_scope() if split else (<Scope*>self.scopes.data)[0]
        cdef int64_t index, number
        cdef Part part
        for number in range(self.scopes.count):
            scope, moves = <const Scope*>self.scopes.data + number, split
            part = Part(self.schedule._inputs.count, -1, 0, step, 0, -1, WEIGHTS, False)
            for index in range(self.items.count):
                if items[index].part == number:
                    (<int32_t*>self.schedule._inputs.extend(1))[0] = items[index].table
                    moves |= self.schedule.tables[items[index].table].moves
            if split:
                part.shift = self._new_table(shared.steps, shared.axes, False)
                (<int32_t*>self.schedule._inputs.extend(1))[0] = part.shift
            part.inputs = self.schedule._inputs.count - part.first_input
            part.output = self._new_table(scope.steps + 1, scope.axes - 1, moves)
            if scope.axes > 1 and step >= self.schedule.leaves:
                self.schedule.tables[part.output].next = self.messages[scope.steps[1]]
                self.messages[scope.steps[1]] = part.output
            (<Part*>self.schedule._parts.extend(1))[0] = part
            self.schedule.entries += scope.size
        self.schedule.first_part[step + 1] = self.schedule._parts.count
        return 0

    cdef bint run(self, bint may_split, double most_entries) except -1:
        cdef Span signals = Span((0, 0), 0, 0)
        cdef int64_t step, done = 0
        with nogil:
            for step in range(self.schedule.steps):
                self._gather(step)
                self._partition(step)
                if self.scopes.count > 1:
                    self.schedule.exact = False
                    if not may_split:
                        break
                self._add_parts(step)
                if self.schedule.entries > most_entries:
                    break
                if not spend(signals, 50 * (self.items.count + 1) * self.scopes.count):
                    break
                done += 1
        signals.raise_error()
        return done == self.schedule.steps


@cython.final
cdef class Schedule:
    """The layout of the buckets for `order`, which lists every variable with several states.

    With a `limit`, a bucket of more entries is split, and `ranking` lists the factors that most
    need to stay together first. Each of the first `leaves` steps sends only its message's peak,
    and `exact` says that this loses nothing. The schedule is not `complete` if it stopped
    early, at `most_entries` in all or at a bucket too large to hold.
    """

    def __init__(
        self, scopes, order, double most_entries, *, limit=None, ranking=None, leaves=0, exact=True
    ):
        self.order, self.steps, self.leaves, self.exact = order, len(order), leaves, exact
        self.sizes = scopes.sizes[order]
        self.factor_count = len(scopes.starts) - 1
        self.first_part = np.zeros(self.steps + 1, np.int32)
        self._axes, self._tables = Buffer(sizeof(Axis)), Buffer(sizeof(Table))
        self._parts, self._inputs = Buffer(sizeof(Part)), Buffer(sizeof(int32_t))
        cdef Scheduler scheduler = Scheduler(self, scopes, ranking, limit or LARGEST_TABLE)
        self.complete = scheduler.run(limit is not None, most_entries)
        self._refresh()
        self.part_count, self.table_count = self._parts.count, self._tables.count
        if self.complete:
            self._place_tables()

    cdef void _refresh(self) noexcept nogil:
        self.axes, self.tables = <Axis*>self._axes.data, <Table*>self._tables.data
        self.parts, self.inputs = <Part*>self._parts.data, <int32_t*>self._inputs.data

    cdef int _place_tables(self) except -1:
        cdef int64_t index, states, entries, last
        cdef Part* part
        cdef Table* table
        cdef bint is_star
        self.entries = 0
        for index in range(self.part_count):
            part = &self.parts[index]
            part.output = self.tables[part.output].host
            table = &self.tables[part.output]
            part.adds = table.start >= 0
            if not part.adds:
                table.start = self.cells
                self.cells += table.size

            states = self.sizes[part.step]
            entries = states * table.size
            # A star takes one logarithm for each entry of its message, and little else.
            is_star = part.shift < 0 and table.size >= LEAST_STAR
            for last in range(part.inputs * is_star):
                is_star &= self.tables[self.inputs[part.first_input + last]].axes <= 2
            self.entries += entries // 4 if is_star else entries
            self.moving_entries += entries * table.moves
            self.moving_parts += table.moves
            self.widest = max(self.widest, table.axes)
            self.most_states = max(self.most_states, states)
            last = 1
            if table.axes:
                last = self.sizes[self.axes[table.first_axis + table.axes - 1].step]
            self.tile_room = max(self.tile_room, states * (last + PADDING))

            if part.shift >= 0:
                part.form = SHARES
            elif may_reject(self, part.step):
                part.form = CHANCES
            elif entries <= (TABULATED if self.conditional_cells < MOST_LARGER else TINY):
                part.form = CHANCES if self.conditional_cells < MOST_TABULATED else WEIGHTS
            if part.form != WEIGHTS:
                part.conditional = self.conditional_cells
                self.conditional_cells += entries
        self.first_shift_cell = self.cells
        for index in range(self.part_count):
            if self.parts[index].shift >= 0:
                table = &self.tables[self.parts[index].shift]
                table.start = self.cells
                # -n & (PADDING - 1) is what n lacks of a whole number of vectors.
                self.cells += table.size + (-table.size & (PADDING - 1))
        return 0

    cdef double step_work(self, int64_t step) noexcept nogil:
        """Return roughly what one draw spends on a step, in units of `costs.DRAW_STEP`."""
        cdef const Part* part = &self.parts[self.first_part[step]]
        cdef const Table* output = &self.tables[part.output]
        cdef double reads = self.first_part[step + 1] - self.first_part[step]
        if part.form == WEIGHTS:
            reads = part.inputs
        cdef double per_state = 0.5 + reads * (1.5 if output.size < CACHED else 3)
        if part.form != CHANCES:
            per_state += 3
        return 3 + self.sizes[step] * per_state + 0.2 * output.axes * reads

    def draw_work(self):
        """Return roughly the work of a proposal that is not rejected, summed over the steps."""
        cdef int64_t step
        cdef double total = 0
        for step in range(self.steps):
            total += self.step_work(step)
        return total


@cython.final
cdef class Tables:
    """The memory of a schedule: messages and shifts in `cells`, beside the factors' own logs."""

    def __init__(self, Schedule schedule not None, factors):
        cdef const double[::1] logs = factors.logs
        self.schedule, self.is_shared = schedule, factors.is_shared
        advice = "try another method"
        self.cells = validate.allocate("elimination", (schedule.cells + PADDING,), float, advice)
        self.cells[schedule.first_shift_cell:] = 0
        self.peaks = np.zeros(schedule.table_count + 1)
        counts = np.diff(schedule.first_part)
        self.weights = np.append(np.repeat(1 / counts, counts), 0)
        cdef double[::1] cells = self.cells, peaks = self.peaks, weights = self.weights
        cdef uintptr_t[::1] addresses = np.zeros(schedule.table_count + 1, np.uintp)
        cdef const int64_t[::1] starts = factors.first_entries
        shape = (schedule.conditional_cells + 1,)
        cdef double[::1] conditionals = validate.allocate("elimination", shape, float, advice)
        self._owned, self.conditionals = (logs, addresses, conditionals), &conditionals[0]
        self.addresses = <double**>&addresses[0]
        self.peak_of, self.weight_of = &peaks[0], &weights[0]
        cdef int64_t table
        for table in range(schedule.table_count):
            if table < schedule.factor_count:
                self.addresses[table] = <double*>&logs[starts[table]]
            elif schedule.tables[table].start >= 0:
                self.addresses[table] = &cells[schedule.tables[table].start]
