# A bucket whose inputs each have one other variable at most is a star, as is each unit of a
# restricted Boltzmann machine. Its weights are a product over the axes of its message, so those of
# the last axes and of the first are listed apart, and an entry needs no exponential.

cimport cython
from libc.math cimport INFINITY
from libc.math cimport exp as scalar_exp
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memcpy, memset

from ftps._core cimport Span, spend
from ftps._discrete.methods.elimination.schedule cimport (
    LEAST_STAR,
    PADDING,
    Axis,
    Part,
    Schedule,
    Table,
    Tables,
)
from ftps._runtime.buffer cimport Buffer
from ftps._runtime.vector cimport VECTOR_WORDS, Doubles, greatest, log, read, write

cdef enum:
    STAR_ROW = 512

cdef double WIDEST_STAR = 600  # the range of a bucket's logs, within which no product underflows


@cython.final
cdef class Stars:
    cdef Tables tables
    cdef Schedule schedule
    cdef Span signals
    cdef Buffer cells
    cdef const Part* part
    cdef const Axis* axes  # of its message

    def __init__(self, Tables tables, Span signals):
        self.tables, self.schedule, self.signals = tables, tables.schedule, signals
        self.cells = Buffer(8)

    cdef inline int32_t _input(self, int32_t index) noexcept nogil:
        return self.schedule.inputs[self.part.first_input + index]

    cdef bint _is_star(self) noexcept nogil:
        cdef double least, span = 0
        cdef int32_t index, number, entry
        if self.part.shift >= 0 or self.schedule.tables[self.part.output].size < LEAST_STAR:
            return False
        for index in range(self.part.inputs):
            number, least = self._input(index), INFINITY
            if self.schedule.tables[number].axes > 2:
                return False
            for entry in range(self.schedule.tables[number].size):
                least = min(least, self.tables.addresses[number][entry])
            span += self.tables.peak_of[number] - least
        return span < WIDEST_STAR

    cdef double _weight(self, int32_t step, int64_t state, int64_t other) noexcept nogil:
        """Return the product of the inputs on a step, or for -1 of those with no other axis."""
        cdef int32_t index, number
        cdef const Axis* axes
        cdef const double* entries
        cdef double total = 0
        for index in range(self.part.inputs):
            number = self._input(index)
            axes = self.schedule.axes + self.schedule.tables[number].first_axis
            if (axes[1].step if self.schedule.tables[number].axes == 2 else -1) == step:
                entries = self.tables.addresses[number] + state * axes[0].stride
                total += entries[other * axes[1].stride if other else 0]
                total -= self.tables.peak_of[number]
        return scalar_exp(total)

    cdef void _list(self, double* weights, int64_t state, int first, int end) noexcept nogil:
        """Extend `weights[0]` to each state of the message's axes from `first` to `end`."""
        cdef int64_t other, index, known = 1
        cdef double factor
        cdef int axis
        for axis in range(end - 1, first - 1, -1):
            for other in range(self.schedule.sizes[self.axes[axis].step] - 1, -1, -1):
                factor = self._weight(self.axes[axis].step, state, other)
                for index in range(known):
                    weights[other * known + index] = weights[index] * factor
            known *= self.schedule.sizes[self.axes[axis].step]

    cdef int send(self, const Part* part) except -1 nogil:
        """Write the part's message and return True, if it is such a bucket."""
        self.part = part
        if not self._is_star():
            return False
        cdef const Table* table = &self.schedule.tables[part.output]
        cdef int64_t state, line, column, width = 1, states = self.schedule.sizes[part.step]
        cdef int cut = table.axes
        self.axes = self.schedule.axes + table.first_axis
        while width * width < table.size and width < STAR_ROW:
            cut -= 1
            width *= self.schedule.sizes[self.axes[cut].step]
        cdef int64_t lines = table.size // width, pitch = (width + PADDING - 1) & -PADDING
        self.cells.count = 0
        cdef double* row = <double*>self.cells.extend(pitch + states * (pitch + lines))
        cdef double* inner = row + pitch
        cdef double* outer = inner + states * pitch
        cdef double* output = self.tables.addresses[part.output]
        cdef double peak = -INFINITY
        cdef Doubles total
        memset(inner, 0, 8 * states * pitch)
        for state in range(states):
            inner[state * pitch], outer[state * lines] = 1, self._weight(-1, state, 0)
            self._list(inner + state * pitch, state, cut, table.axes)
            self._list(outer + state * lines, state, 0, cut)
        for line in range(lines):
            for column from 0 <= column < width by VECTOR_WORDS:
                total = read(inner + column) * outer[line]
                for state in range(1, states):
                    total += read(inner + state * pitch + column) * outer[state * lines + line]
                write(row + column, total)
            for column from 0 <= column < width by VECTOR_WORDS:
                write(row + column, log(read(row + column)))
            for column in range(width if part.adds else 0):
                row[column] += output[column]
            memcpy(output, row, 8 * width)
            peak, output = greatest(row, width, peak), output + width
            if not spend(self.signals, 100 + states * width):
                break
        self.tables.peak_of[part.output] = peak
        return True
