from libc.stdint cimport int32_t, int64_t, uint8_t

from ftps._runtime.buffer cimport Buffer


cdef enum:
    MOST_AXES = 32  # every axis has two states or more, and no table has 2^31 entries
    PADDING = 8  # doubles in the widest vector
    LEAST_STAR = 4096  # entries of a message, from which stars.pxi may send it


cdef struct Axis:
    int32_t step  # variables go by the step that eliminates them
    int32_t stride


# A factor, a message or a shift. Its axes are in rising order of step.
cdef struct Table:
    int64_t start  # in `Tables.cells`, unless it is a factor
    int64_t first_axis
    int32_t axes, size
    int32_t host  # the message that this one is added into; usually itself
    int32_t next  # in the same bucket
    bint moves  # whether tightening changes it


# What a draw reads for a step.
cdef enum Form:
    CHANCES  # the conditional table, which holds each state's chance
    SHARES  # the conditional table of each part; their sum is each state's log chance
    WEIGHTS  # the inputs, whose sum is each state's log weight


# A whole bucket, or one mini-bucket. It sums its step's variable out of its inputs, which all have
# that as their first axis, and writes the result to `output`.
cdef struct Part:
    int64_t first_input
    int64_t conditional  # the start of its table in `Tables.conditionals`
    int32_t inputs, step, output
    int32_t shift  # the input by which a split bucket is tightened, or -1
    uint8_t form
    uint8_t adds  # whether an earlier part has written to `output`


cdef class Schedule:
    cdef readonly object order  # the variable of each step
    cdef readonly bint complete, exact
    cdef readonly int64_t steps, leaves, factor_count, part_count, table_count, widest
    cdef readonly int64_t cells, first_shift_cell, conditional_cells
    cdef readonly double entries, moving_entries, moving_parts
    cdef readonly int64_t tile_room, most_states

    cdef const int32_t[::1] sizes  # the states of each step's variable
    cdef int32_t[::1] first_part  # per step, and one past the last
    cdef Buffer _axes, _tables, _parts, _inputs
    cdef Axis* axes
    cdef Table* tables
    cdef Part* parts
    cdef int32_t* inputs

    cdef void _refresh(self) noexcept nogil
    cdef int _place_tables(self) except -1
    cdef double step_work(self, int64_t step) noexcept nogil


cdef class Tables:
    cdef readonly Schedule schedule
    cdef readonly object cells, peaks, weights
    cdef object _owned
    cdef const uint8_t[::1] is_shared  # of each factor
    cdef double* conditionals
    cdef double** addresses  # of each table
    cdef double* peak_of  # each table's greatest entry, which its readers subtract
    cdef double* weight_of  # each part


cdef inline bint may_reject(Schedule schedule, int64_t step) noexcept nogil:
    cdef bint split = schedule.parts[schedule.first_part[step]].shift >= 0
    return split or (step < schedule.leaves and not schedule.exact)
