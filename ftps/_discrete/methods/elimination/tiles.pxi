# A part's table is never held whole. It is formed a tile at a time: a row for each state of the
# part's own variable, and a column for each combination of the last ("inner") axes of its output.

cimport cython
from libc.math cimport INFINITY
from libc.stdint cimport int32_t, int64_t, uintptr_t
from libc.string cimport memcpy

from ftps._core cimport Span, spend
from ftps._discrete.methods.elimination.runs cimport Runs, collect, find_runs, spread
from ftps._discrete.methods.elimination.schedule cimport (
    MOST_AXES,
    PADDING,
    Axis,
    Part,
    Schedule,
    Table,
    Tables,
)
from ftps._runtime.vector cimport VECTOR_WORDS, read, write

import numpy as np

cdef enum:
    TILE = 1024  # entries, so that a tile stays in the first cache
    WIDE_TILE = 4096  # allowed where rows would otherwise be shorter than NARROW
    NARROW = 32


@cython.final
cdef class Tiles:
    cdef Tables tables
    cdef Schedule schedule
    cdef Span signals
    cdef object memory

    cdef const Part* part
    cdef const Table* output
    cdef int64_t states, width, pitch
    cdef int64_t first  # the entry of the output that column 0 stands for
    cdef int outer, inner
    cdef int32_t[MOST_AXES] steps, sizes, digits  # of the output's axes
    cdef int32_t[MOST_AXES] strides  # of the table last located, along the inner axes

    cdef double* cells  # the tile
    cdef double* base  # the sum of the inputs that are the same in every tile
    cdef double* row  # room for two spare ones
    cdef double* offsets  # per state
    cdef int32_t* starts

    def __init__(self, Tables tables not None):
        self.tables, self.schedule = tables, tables.schedule
        self.signals = Span((0, 0), 0, 0)
        cdef int64_t room = max(self.schedule.tile_room, WIDE_TILE)
        # PADDING is a power of two, so `& -PADDING` rounds down to a multiple of it.
        room = (room + PADDING * (self.schedule.most_states + 1)) & -PADDING
        cdef double[::1] memory = np.empty(5 * room + PADDING)
        self.memory = memory
        # -address & 63 is the number of bytes to the next cache line.
        self.cells = &memory[(-<uintptr_t>&memory[0] & 63) // 8]
        self.base, self.row = self.cells + room, self.cells + 2 * room
        self.offsets, self.starts = self.cells + 3 * room, <int32_t*>(self.cells + 4 * room)

    cdef void open(self, const Part* part) noexcept nogil:
        """Get ready for `advance` to go through the tiles of `part`."""
        cdef int64_t index, state, wider, most
        cdef const Axis* axes
        cdef int32_t number
        cdef double peaks = 0
        self.part, self.output = part, &self.schedule.tables[part.output]
        self.states = self.schedule.sizes[part.step]
        for index in range(self.output.axes):
            self.steps[index] = self.schedule.axes[self.output.first_axis + index].step
            self.sizes[index], self.digits[index] = self.schedule.sizes[self.steps[index]], 0
        self.outer, self.width = self.output.axes, 1
        # The axes from `outer` on are inner, and have `width` combinations.
        while self.outer:
            wider = self.width * self.sizes[self.outer - 1]
            most = WIDE_TILE if self.width < NARROW else TILE
            if self.width > 1 and self.states * wider > most:
                break
            self.outer, self.width = self.outer - 1, wider
        self.inner = self.output.axes - self.outer
        self.pitch = (self.width + PADDING - 1) & -PADDING
        self.first = -self.width  # so that `advance` starts at 0

        for index in range(part.inputs):
            peaks += self.tables.peak_of[self.schedule.inputs[part.first_input + index]]
        # The columns that pad a row to whole vectors are forbidden, so they win no maximum.
        for state in range(self.states):
            for index in range(self.pitch):
                self.base[state * self.pitch + index] = -peaks if index < self.width else -INFINITY
        for index in range(part.inputs):
            number = self.schedule.inputs[part.first_input + index]
            if not self._has_outer_axes(number):
                self._add(self.base, number)

    cdef inline bint _has_outer_axes(self, int32_t number) noexcept nogil:
        cdef const Table* table = &self.schedule.tables[number]
        if self.outer == 0 or table.axes == 1:
            return False
        return self.schedule.axes[table.first_axis + 1].step < self.steps[self.outer]

    cdef inline bint _has_inner_axes(self, int32_t number) noexcept nogil:
        cdef const Table* table = &self.schedule.tables[number]
        return self.schedule.axes[table.first_axis + table.axes - 1].step >= self.steps[self.outer]

    cdef inline int64_t _own_stride(self, int32_t number) noexcept nogil:
        return self.schedule.axes[self.schedule.tables[number].first_axis].stride

    cdef int64_t _locate(self, int32_t number) noexcept nogil:
        """Return the offset at which this tile starts in an input, and set `strides`."""
        cdef const Table* table = &self.schedule.tables[number]
        cdef const Axis* axis = self.schedule.axes + table.first_axis + 1
        cdef const Axis* end = axis + table.axes - 1
        cdef int64_t offset = 0
        cdef int32_t stride
        cdef int place
        # The input's other axes are among the output's, in the same order, so one pass pairs them.
        for place in range(self.output.axes):
            stride = 0
            if axis < end and axis.step == self.steps[place]:
                stride = axis.stride
                axis += 1
            if place < self.outer:
                offset += self.digits[place] * stride
            else:
                self.strides[place - self.outer] = stride
        return offset

    cdef void _add(self, double* tile, int32_t number) noexcept nogil:
        cdef const double* table = self.tables.addresses[number] + self._locate(number)
        cdef Runs runs = find_runs(self.sizes + self.outer, self.strides, self.inner, self.starts)
        cdef int64_t state, stride = self._own_stride(number)
        for state in range(self.states):
            spread(tile + state * self.pitch, table + state * stride, runs)

    cdef void collect_into(self, int32_t number, double* cells) noexcept nogil:
        """Add the tile's sums to an input's place in `cells`, which is laid out as the tables."""
        cdef double* table = cells + self.schedule.tables[number].start + self._locate(number)
        cdef Runs runs = find_runs(self.sizes + self.outer, self.strides, self.inner, self.starts)
        cdef int64_t state, stride = self._own_stride(number)
        for state in range(self.states):
            collect(self.cells + state * self.pitch, table + state * stride, runs)

    cdef bint advance(self) noexcept nogil:
        """Fill the next tile with the inputs' sum. Returns False at the end or on a signal."""
        cdef const int32_t* inputs = self.schedule.inputs + self.part.first_input
        cdef const double* table
        cdef int64_t index, state, column
        cdef int place = self.outer - 1
        self.first += self.width
        if self.first == self.output.size:
            return False
        if not spend(self.signals, 100 + (4 + self.part.inputs) * self.states * self.width):
            return False
        if self.first:
            # Count up in the outer axes, the last fastest.
            while self.digits[place] == self.sizes[place] - 1:
                self.digits[place] = 0
                place -= 1
            self.digits[place] += 1

        # An input without inner axes adds one number to each row.
        for state in range(self.states):
            self.offsets[state] = 0
        for index in range(self.part.inputs):
            if self._has_outer_axes(inputs[index]) and not self._has_inner_axes(inputs[index]):
                table = self.tables.addresses[inputs[index]] + self._locate(inputs[index])
                for state in range(self.states):
                    self.offsets[state] += table[state * self._own_stride(inputs[index])]
        for state in range(self.states):
            for column from state * self.pitch <= column < (state + 1) * self.pitch by VECTOR_WORDS:
                write(self.cells + column, read(self.base + column) + self.offsets[state])
        for index in range(self.part.inputs):
            if self._has_outer_axes(inputs[index]) and self._has_inner_axes(inputs[index]):
                self._add(self.cells, inputs[index])
        return True

    cdef void copy_to(self, double* table) noexcept nogil:
        cdef int64_t state
        for state in range(self.states):
            memcpy(table + self.first, self.cells + state * self.pitch, 8 * self.width)
            table += self.output.size
