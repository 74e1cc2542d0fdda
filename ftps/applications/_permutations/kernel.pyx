"""Huber and Law's rejection sampler for weighted permutations."""

from libc.math cimport exp
from libc.stdint cimport int32_t, int64_t

from ftps._core cimport Span, finish_draw, spend, within_budget
from ftps._streams cimport MAIN, Stream, fine_uniform, open_stream


import numpy as np


cdef enum:
    PACK = 4  # a column's entries are padded to a multiple of this

ENTRIES_PER_PACK = PACK


cdef struct Table:
    int64_t n
    const int64_t* starts  # by column, in packs
    const int32_t* rows  # by entry; padding points at row n, which is never free
    const double* terms  # by entry: its weight, and the log of its row's factor


cdef inline int64_t pick_row(
    const Table* table, int64_t column, const double* free, double* totals, Stream* stream
) noexcept nogil:
    """Return a free row for the column, or -1 to reject. `free` has each row's flag twice."""
    # The flags are doubled to match `terms`.
    cdef int64_t pack, entry, first = table.starts[column], last = table.starts[column + 1]
    cdef const int32_t* rows = table.rows + PACK * first
    cdef const double* terms = table.terms + 2 * PACK * first
    cdef double[2] sums = [0.0, 0.0]
    cdef int part
    # `sums` has the weights and the logs of the free rows so far; `totals` keeps it for each pack.
    for pack in range(last - first):
        totals[2 * pack], totals[2 * pack + 1] = sums[0], sums[1]
        for part in range(2):
            sums[part] += (
                terms[part] * free[2 * rows[0] + part] + terms[2 + part] * free[2 * rows[1] + part]
            ) + (
                terms[4 + part] * free[2 * rows[2] + part]
                + terms[6 + part] * free[2 * rows[3] + part]
            )
        rows += PACK
        terms += 2 * PACK

    # The weights rise along a column, so the smallest are compared at their own scale.
    cdef double target = fine_uniform(stream) * exp(-sums[1])
    if target > sums[0]:
        return -1
    cdef int64_t half, left = last - first
    pack = 0
    # The last pack that starts below the target is among the `left` from `pack` on.
    while left > 1:
        half = left // 2
        pack += half * (totals[2 * (pack + half)] < target)
        left -= half
    cdef double total = totals[2 * pack], weight
    cdef int64_t row = -1
    for entry in range(PACK * (first + pack), PACK * (first + pack + 1)):
        weight = table.terms[2 * entry] * free[2 * table.rows[entry]]
        row = table.rows[entry] if (total < target) & (weight > 0) else row
        total += weight
    return row


def fill(
    Span span not None,
    const int64_t[::1] starts,
    const int32_t[::1] rows,
    const double[:, ::1] terms,
    const int64_t[::1] order,
    const int64_t[::1] component_starts,
    int64_t[:, ::1] out,
):
    """Make the span's draws. If `out` has no columns, only count their proposals.

    Component b has the columns order[component_starts[b]:component_starts[b + 1]], and is proposed
    until it is accepted. A draw's proposals are those of its slowest component.
    """
    cdef int64_t n = starts.shape[0] - 1
    cdef Table table = Table(n, &starts[0], &rows[0], &terms[0, 0])
    cdef double[::1] free = np.repeat([1.0, 0.0], [2 * n, 2])
    cdef double[::1] totals = np.empty(2 * (n // PACK + 1))
    cdef int64_t[::1] chosen = np.empty(n, np.int64)
    cdef int64_t column, row, place, placed, first, end, component = 0, proposals = 0, most = 0
    cdef Stream stream
    with nogil:
        # Each turn is one proposal for `component`, and starts with every row free, as components
        # share none. `most` is 0 only at the start of a draw.
        while span.done < span.count:
            if most == 0:
                open_stream(&stream, span.key, span.first + span.done, 0, 0, MAIN)
            proposals += 1
            most = max(most, proposals)
            if not within_budget(span, most):
                break
            first, end = component_starts[component], component_starts[component + 1]
            placed = first
            while placed < end:
                column = order[placed]
                if not spend(span, 40 + PACK * (starts[column + 1] - starts[column])):
                    break
                row = pick_row(&table, column, &free[0], &totals[0], &stream)
                if row < 0:
                    break
                chosen[placed] = row
                free[2 * row] = free[2 * row + 1] = 0
                placed += 1
            for place in range(first, placed):
                free[2 * chosen[place]] = free[2 * chosen[place] + 1] = 1
            if placed == end:
                component, proposals = component + 1, 0
            if component == component_starts.shape[0] - 1:
                for place in range(out.shape[1]):
                    out[span.done, chosen[place]] = order[place]
                finish_draw(span, most, most - 1)
                component = most = 0
            if not spend(span, 0):
                break
