# Lining a small table up with a joint of a larger one. The joint is in row-major order, and the
# small table has a stride for each of its axes: 0 for those that it lacks.

from libc.stdint cimport int32_t, int64_t


cdef enum:
    SHORTEST_RUN = 8
    LONGEST_PATTERN = 32


# How the small table's entries follow one another within a stretch of the joint.
cdef enum Course:
    CONTIGUOUS
    REPEATED
    PATTERNED  # where either of those would be too short to pay for its loop


cdef struct Runs:
    const int32_t* starts  # in the small table
    int64_t count, length
    Course course
    int32_t pattern[LONGEST_PATTERN]  # from a stretch's start


cdef inline int64_t list_offsets(
    const int32_t* sizes, const int32_t* strides, int axes, int32_t* offsets
) noexcept nogil:
    cdef int64_t index, count = 1
    cdef int32_t state, offset
    cdef int axis
    offsets[0] = 0
    # The first `count` offsets cover the axes after `axis`, in row-major order.
    for axis in range(axes - 1, -1, -1):
        for state in range(1, sizes[axis]):
            offset = state * strides[axis]
            for index in range(count):
                offsets[state * count + index] = offsets[index] + offset
        count *= sizes[axis]
    return count


cdef inline Runs find_runs(
    const int32_t* sizes, const int32_t* strides, int axes, int32_t* starts
) noexcept nogil:
    cdef Runs runs
    cdef bint repeats = axes > 0 and strides[axes - 1] == 0
    cdef int outer = axes
    runs.starts, runs.length, runs.course = starts, 1, REPEATED if repeats else CONTIGUOUS
    # The axes from `outer` on form one run: the table lacks them all, or has them end to end.
    while outer and strides[outer - 1] == (0 if repeats else runs.length):
        outer -= 1
        runs.length *= sizes[outer]
    if runs.length < SHORTEST_RUN:
        outer, runs.length, runs.course = axes, 1, PATTERNED
        while outer and runs.length < SHORTEST_RUN:
            if runs.length * sizes[outer - 1] > LONGEST_PATTERN:
                break
            outer -= 1
            runs.length *= sizes[outer]
        list_offsets(sizes + outer, strides + outer, axes - outer, runs.pattern)
    runs.count = list_offsets(sizes, strides, outer, starts)
    return runs


cdef inline void spread_runs(
    double* joint, const double* table, const Runs* runs, Course course, int64_t length
) noexcept nogil:
    cdef int64_t run, index
    cdef int32_t[LONGEST_PATTERN] pattern
    cdef double[SHORTEST_RUN] entries
    cdef const double* source
    for index in range(length if course == PATTERNED else 0):
        pattern[index] = runs.pattern[index]
    for run in range(runs.count):
        source, entries[0] = table + runs.starts[run], table[runs.starts[run]]
        if length == SHORTEST_RUN:
            # Reading first tells the compiler that the sums can be one vector's.
            for index in range(length):
                entries[index] = source[
                    pattern[index] if course == PATTERNED else 0 if course == REPEATED else index
                ]
            for index in range(length):
                joint[index] += entries[index]
        elif course == PATTERNED:
            for index in range(length):
                joint[index] += source[pattern[index]]
        elif course == REPEATED:
            for index in range(length):
                joint[index] += entries[0]
        else:
            for index in range(length):
                joint[index] += source[index]
        joint += length


cdef inline void spread(double* joint, const double* table, Runs runs) noexcept nogil:
    """Add to each entry of the joint the table's entry that it lines up with."""
    # Constants, so that each case gets a loop of its own.
    if runs.length != SHORTEST_RUN:
        spread_runs(joint, table, &runs, runs.course, runs.length)
    elif runs.course == PATTERNED:
        spread_runs(joint, table, &runs, PATTERNED, SHORTEST_RUN)
    elif runs.course == REPEATED:
        spread_runs(joint, table, &runs, REPEATED, SHORTEST_RUN)
    else:
        spread_runs(joint, table, &runs, CONTIGUOUS, SHORTEST_RUN)


cdef inline double total_of(const double* values, int64_t count) noexcept nogil:
    """Return the sum, by eight running sums so that all vector widths add in the same order."""
    cdef double[8] sums = [0, 0, 0, 0, 0, 0, 0, 0]
    cdef double total = 0
    cdef int64_t index, lane
    for index in range(count >> 3):
        for lane in range(8):
            sums[lane] += values[8 * index + lane]
    # The mask rounds down to a multiple of eight.
    for index in range(count & ~7, count):
        total += values[index]
    total += (sums[0] + sums[4]) + (sums[2] + sums[6])
    return total + ((sums[1] + sums[5]) + (sums[3] + sums[7]))


cdef inline void collect(const double* joint, double* table, Runs runs) noexcept nogil:
    """Add each entry of the joint to the table's entry that it lines up with, as in `spread`."""
    cdef int64_t run, index
    cdef double* target
    for run in range(runs.count):
        target = table + runs.starts[run]
        if runs.course == PATTERNED:
            for index in range(runs.length):
                target[runs.pattern[index]] += joint[index]
        elif runs.course == REPEATED:
            target[0] += total_of(joint, runs.length)
        else:
            for index in range(runs.length):
                target[index] += joint[index]
        joint += runs.length
