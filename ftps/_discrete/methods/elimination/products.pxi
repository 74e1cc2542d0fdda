# A bucket that holds one shared table, and otherwise only terms in its own variable, is a step of a
# hidden Markov model. Its message is a vector times a matrix, whose exponentials serve every step.

cimport cython
from libc.math cimport INFINITY
from libc.math cimport exp as scalar_exp
from libc.math cimport log as scalar_log
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memcpy, memset

from ftps._core cimport Span, spend
from ftps._discrete.methods.elimination.runs cimport list_offsets
from ftps._discrete.methods.elimination.schedule cimport (
    MOST_AXES,
    PADDING,
    Axis,
    Part,
    Schedule,
    Table,
    Tables,
)
from ftps._runtime.buffer cimport Buffer
from ftps._runtime.vector cimport (
    VECTOR_WORDS,
    Doubles,
    exp,
    greatest,
    larger,
    log,
    read,
    repeat_double,
    write,
)

cdef enum:
    MOST_MATRICES = 64
    MOST_MATRIX_CELLS = 1 << 23

# Terms below the cutoff are dropped, so that no product underflows. A sum that is small enough for
# that to matter is made again in logarithms.
cdef double PRODUCT_CUTOFF = -330, LEAST_SUM = 1e-120


cdef struct Matrix:
    int32_t table  # the first that was laid out this way
    int64_t start  # of its cells: a row for each state, and then the columns' offsets in the table


@cython.final
cdef class Products:
    cdef Tables tables
    cdef Schedule schedule
    cdef Span signals
    cdef Matrix[MOST_MATRICES] matrices
    cdef int count
    cdef Buffer cells, scratch

    def __init__(self, Tables tables, Span signals):
        self.tables, self.schedule, self.signals = tables, tables.schedule, signals
        self.cells, self.scratch = Buffer(8), Buffer(8)

    cdef int32_t _shared_input(self, const Part* part) noexcept nogil:
        """Return the part's shared table if it is such a bucket, or else -1."""
        cdef int32_t index, number, found = -1
        for index in range(part.inputs):
            number = self.schedule.inputs[part.first_input + index]
            if self.schedule.tables[number].axes > 1:
                if found >= 0 or number >= self.schedule.factor_count:
                    return -1
                found = number
        if found < 0 or part.shift >= 0 or not self.tables.is_shared[found]:
            return -1
        if self.schedule.tables[found].axes != self.schedule.tables[part.output].axes + 1:
            return -1
        return found

    cdef bint _are_alike(self, int32_t first, int32_t second) noexcept nogil:
        cdef const Axis* own = self.schedule.axes + self.schedule.tables[first].first_axis
        cdef const Axis* other = self.schedule.axes + self.schedule.tables[second].first_axis
        cdef int axis
        if self.tables.addresses[first] != self.tables.addresses[second]:
            return False
        for axis in range(self.schedule.tables[first].axes):
            if own[axis].stride != other[axis].stride:
                return False
        return True

    cdef int64_t _matrix(
        self, int32_t number, int64_t states, int64_t width, int64_t pitch
    ) except -2 nogil:
        """Return where the table's exponentials start, or -1 if there is no room for them."""
        cdef int64_t index, state, start = self.cells.count
        for index in range(self.count):
            if self._are_alike(self.matrices[index].table, number):
                return self.matrices[index].start
        if self.count == MOST_MATRICES or start + states * pitch > MOST_MATRIX_CELLS:
            return -1
        cdef const Table* table = &self.schedule.tables[number]
        cdef const Axis* axes = self.schedule.axes + table.first_axis
        cdef int32_t[MOST_AXES] sizes, strides
        for index in range(1, table.axes):
            sizes[index], strides[index] = self.schedule.sizes[axes[index].step], axes[index].stride
        cdef double* cells = <double*>self.cells.extend((states + 1) * pitch)
        cdef int32_t* offsets = <int32_t*>(cells + states * pitch)
        cdef const double* row
        list_offsets(sizes + 1, strides + 1, table.axes - 1, offsets)
        for state in range(states):
            row = self.tables.addresses[number] + state * axes.stride
            for index in range(pitch):
                cells[state * pitch + index] = row[offsets[index]] if index < width else 0
        for index from 0 <= index < states * pitch by VECTOR_WORDS:
            write(cells + index, exp(read(cells + index), PRODUCT_CUTOFF))
        self.matrices[self.count], self.count = Matrix(number, start), self.count + 1
        return start

    cdef double _sum_terms(self, const Part* part, double* terms, int64_t states) noexcept nogil:
        """Add up the inputs of one axis, less their peak, and return that peak."""
        cdef int64_t index, state
        cdef int32_t number
        cdef const double* table
        cdef double peak, top
        memset(terms, 0, 8 * ((states + PADDING - 1) & -PADDING))
        for index in range(part.inputs):
            number = self.schedule.inputs[part.first_input + index]
            if self.schedule.tables[number].axes == 1:
                table, peak = self.tables.addresses[number], self.tables.peak_of[number]
                for state in range(states):
                    terms[state] += table[state] - peak
        top = greatest(terms, states, -INFINITY)
        for state in range(states):
            terms[state] -= top
        return top

    cdef int send(self, const Part* part) except -1 nogil:
        """Write the part's message and return True, if it is such a bucket."""
        cdef int32_t number = self._shared_input(part)
        if number < 0:
            return False
        cdef int64_t state, column, states = self.schedule.sizes[part.step]
        cdef int64_t width = self.schedule.tables[part.output].size
        cdef int64_t pitch = (width + PADDING - 1) & -PADDING
        cdef int64_t start = self._matrix(number, states, width, pitch)
        self.scratch.count = 0
        cdef double* terms = <double*>self.scratch.extend(2 * (states + PADDING + pitch))
        cdef double* weights = terms + states + PADDING
        cdef double* sums = weights + states + PADDING
        cdef double* logs = sums + pitch
        cdef double top = self._sum_terms(part, terms, states)
        if start < 0 or top == -INFINITY:
            return False
        cdef const double* matrix = <double*>self.cells.data + start
        for state from 0 <= state < states by VECTOR_WORDS:
            write(weights + state, exp(read(terms + state), PRODUCT_CUTOFF))
        multiply(weights, matrix, sums, states, pitch)
        for column from 0 <= column < width by VECTOR_WORDS:
            write(logs + column, log(larger(read(sums + column), repeat_double(LEAST_SUM))))
        cdef const int32_t* offsets = <const int32_t*>(matrix + states * pitch)
        cdef int64_t stride = self.schedule.axes[self.schedule.tables[number].first_axis].stride
        cdef double* output = self.tables.addresses[part.output]
        for column in range(width):
            if sums[column] < LEAST_SUM:
                logs[column] = log_sum(
                    terms, self.tables.addresses[number] + offsets[column], stride, states
                )
            logs[column] += top + output[column] if part.adds else top
        memcpy(output, logs, 8 * width)
        self.tables.peak_of[part.output] = greatest(logs, width, -INFINITY)
        spend(self.signals, 100 + states * width)
        return True


cdef inline void multiply(
    const double* weights, const double* matrix, double* sums, int64_t states, int64_t pitch
) noexcept nogil:
    """Set `sums` to `weights` times `matrix`. Each sum has one order, for every vector width."""
    cdef int64_t column, state, last = states - 1
    cdef const double* cells
    cdef Doubles even, odd
    for column from 0 <= column < pitch by VECTOR_WORDS:
        cells, odd = matrix + column, repeat_double(0)
        even = read(cells + last * pitch) * weights[last] if states & 1 else odd
        for state in range(states >> 1):
            even += read(cells) * weights[2 * state]
            odd += read(cells + pitch) * weights[2 * state + 1]
            cells += 2 * pitch
        write(sums + column, even + odd)


cdef double log_sum(
    const double* terms, const double* column, int64_t stride, int64_t states
) noexcept nogil:
    cdef double total = 0, top = -INFINITY
    cdef int64_t state
    for state in range(states):
        top = max(top, terms[state] + column[state * stride])
    for state in range(states):
        if terms[state] + column[state * stride] - top > -50:  # which NaN fails
            total += scalar_exp(terms[state] + column[state * stride] - top)
    return top + scalar_log(total)
