"""Single passes over a model's numbers, for which NumPy's fixed cost would exceed the work."""

cimport numpy as cnp
from libc.float cimport DBL_MAX
from libc.math cimport INFINITY, fabs
from libc.stdint cimport int32_t, int64_t

from ftps._runtime.sums cimport Sum, add

import numpy as np

cnp.import_array()


cdef inline cnp.ndarray doubles(values):
    return cnp.PyArray_FROM_OTF(values, cnp.NPY_DOUBLE, cnp.NPY_ARRAY_IN_ARRAY)


cdef class Summary:
    """The extremes and means of an array with no NaN. The means count infinite values as 0."""

    def __init__(self, values):
        cdef cnp.ndarray array = doubles(values)
        cdef const double* data = <const double*>cnp.PyArray_DATA(array)
        cdef int64_t index, count = cnp.PyArray_SIZE(array)
        cdef double value, least = INFINITY, most = -INFINITY, largest = 0, total = 0, sizes = 0
        for index in range(count):
            value = data[index]
            least, most = min(least, value), max(most, value)
            if fabs(value) < INFINITY:
                largest = max(largest, fabs(value))
                total += value
                sizes += fabs(value)
        self.least, self.most, self.largest = least, most, largest
        self.mean, self.mean_size = total / max(count, 1), sizes / max(count, 1)
        self.is_finite = least > -INFINITY and most < INFINITY


def plain_copy(cnp.ndarray values, bint infinite):
    """Return a C-ordered copy of a float64 array, or None if it needs a fuller check.

    That is, if it has another type, a NaN, or an infinity that `infinite` does not allow.
    """
    if cnp.PyArray_TYPE(values) != cnp.NPY_DOUBLE or not cnp.PyArray_ISNOTSWAPPED(values):
        return None
    cdef cnp.ndarray copy = cnp.PyArray_NewCopy(values, cnp.NPY_CORDER)
    cdef const double* data = <const double*>cnp.PyArray_DATA(copy)
    cdef double limit = INFINITY if infinite else DBL_MAX
    cdef int64_t index
    for index in range(cnp.PyArray_SIZE(copy)):
        # NaN fails every comparison.
        if not fabs(data[index]) <= limit:
            return None
    return copy


def plain_edges(matrix):
    """Return a square matrix's edges and weights, or None unless symmetric with zero diagonal."""
    cdef cnp.ndarray array = doubles(matrix)
    cdef const double* data = <const double*>cnp.PyArray_DATA(array)
    cdef int64_t row, column, size = cnp.PyArray_DIM(array, 0), count = 0
    for row in range(size):
        if data[row * size + row] != 0:
            return None
        for column in range(row + 1, size):
            if data[row * size + column] != data[column * size + row]:
                return None
            count += data[row * size + column] != 0
    cdef cnp.ndarray edges = np.empty((count, 2), np.int32), weights = np.empty(count)
    cdef int32_t* ends = <int32_t*>cnp.PyArray_DATA(edges)
    cdef double* values = <double*>cnp.PyArray_DATA(weights)
    cdef int64_t edge = 0
    for row in range(size):
        for column in range(row + 1, size):
            if data[row * size + column] != 0 and edge < count:
                ends[2 * edge], ends[2 * edge + 1] = row, column
                values[edge] = data[row * size + column]
                edge += 1
    return edges, weights


def spin_logs(field, weights, double beta, double low, double high):
    """Return an Ising model's log tables, end to end, and the sum of their peaks.

    The tables are beta h x for each h in `field`, and then beta J x y for each weight J.
    Each table is lowered to a peak of 0, so that a huge term costs the likely states no precision.
    A weight of -inf forbids the pair whose product is not 0.
    """
    cdef double[6] patterns = [low, high, low * low, low * high, high * low, high * high]
    cdef cnp.ndarray terms, logs = np.empty(2 * len(field) + 4 * len(weights))
    cdef double* table = <double*>cnp.PyArray_DATA(logs)
    cdef const double* pattern
    cdef double term, peak, least, most
    cdef Sum peaks = Sum(0, 0)
    cdef int64_t index
    cdef int entry, entries
    # First the fields, with the first two patterns; then the weights, with the other four.
    for entries in range(2, 5, 2):
        terms, pattern = doubles(field if entries == 2 else weights), &patterns[entries - 2]
        least = most = pattern[0]
        for entry in range(entries):
            least, most = min(least, pattern[entry]), max(most, pattern[entry])
        for index in range(cnp.PyArray_SIZE(terms)):
            term = beta * (<const double*>cnp.PyArray_DATA(terms))[index]
            peak = most if term > 0 else least
            for entry in range(entries):
                table[entry] = 0 if pattern[entry] == peak else term * (pattern[entry] - peak)
            if peak != 0:
                add(&peaks, term * peak)
            table += entries
    return logs, peaks.rounded + peaks.lost
