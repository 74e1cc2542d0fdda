"""Exact permanents, by a sum over the sets of columns. Unlike in Ryser's sum, nothing cancels."""

from libc.stdint cimport int64_t

from ftps._core cimport Span, spend, stopped
from ftps._streams cimport count_bits, lowest_bit

import numpy as np

cdef enum:
    LOW_COLUMNS = 4  # the sets that differ only in these lie side by side, and are summed together
    WIDTH = 16


cdef void sum_sets(Span span, const double[:, :, ::1] spread, double* sums) noexcept nogil:
    """Give each set of columns the weight of all its matchings with the first so many rows.

    spread[k, j, low] is the entry in column j of the last row for a set of k columns and `low`.
    """
    cdef int64_t high, left, low, column, rank
    cdef double[WIDTH] own
    cdef const double* entries
    cdef const double* fewer
    for high in range(<int64_t>1 << (spread.shape[1] - LOW_COLUMNS)):
        rank, left = count_bits(high), high
        for low in range(WIDTH):
            own[low] = 0
        own[0] = high == 0
        while left:
            column, left = lowest_bit(left), left & (left - 1)
            entries = &spread[rank, LOW_COLUMNS + column, 0]
            fewer = sums + WIDTH * (high ^ (<int64_t>1 << column))
            for low in range(WIDTH):
                own[low] += entries[low] * fewer[low]
        for low in range(WIDTH):
            for column in range(LOW_COLUMNS):
                if (low >> column) & 1:
                    own[low] += spread[rank, column, low] * own[low ^ (1 << column)]
            sums[WIDTH * high + low] = own[low]
        if not spend(span, 100):
            return


def permanents(const double[:, :, ::1] matrices):
    """Return the permanent of each matrix."""
    cdef int64_t size = matrices.shape[1], padded = max(size, LOW_COLUMNS)
    cdef int64_t index, rank, column, low, row
    cdef double[:, :, ::1] spread = np.zeros((padded - LOW_COLUMNS + 1, padded, WIDTH))
    cdef double[::1] sums = np.empty(<int64_t>1 << padded), found = np.empty(matrices.shape[0])
    cdef Span signals = Span((0, 0), 0, 0)
    with nogil:
        for index in range(matrices.shape[0]):
            for rank in range(spread.shape[0]):
                for low in range(WIDTH):
                    row = rank + count_bits(low) - 1
                    for column in range(size if 0 <= row < size else 0):
                        spread[rank, column, low] = matrices[index, row, column]
            sum_sets(signals, spread, &sums[0])
            if stopped(signals):
                break
            found[index] = sums[(<int64_t>1 << size) - 1]
    signals.raise_error()
    return np.asarray(found)
