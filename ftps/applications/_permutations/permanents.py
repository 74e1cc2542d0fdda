"""The exact permanents of a matrix's small components."""

import numpy as np
from numpy.typing import NDArray

from ftps.applications._permutations.scaling import Entries, Indices, Reals

LARGEST = 12  # rows
_MOST_SUMS = 2**18  # held at once


def logs(entries: Entries, values: Reals, wanted: NDArray[np.bool_]) -> list[float]:
    """Return the log permanent of each wanted component of `values`, in no set order."""
    sizes, components = np.bincount(entries.row_components), entries.row_components[entries.rows]
    rows = _ranks(entries.row_components)[entries.rows]
    columns = _ranks(entries.column_components)[entries.columns]
    found: list[float] = []
    for size in np.unique(sizes[wanted]).tolist():
        alike = wanted & (sizes == size)
        own = alike[components]
        stack = np.zeros((size, size, np.count_nonzero(alike)))
        stack[rows[own], columns[own], (np.cumsum(alike) - 1)[components[own]]] = values[own]
        for start in range(0, stack.shape[2], _MOST_SUMS >> size):
            found.extend(np.log(_permanents(stack[..., start : start + (_MOST_SUMS >> size)])))
    return found


def _ranks(components: Indices) -> Indices:
    """Return each row's, or column's, position within its component."""
    order = np.argsort(components, kind="stable")
    ranks = np.empty_like(order)
    ranks[order] = np.arange(len(order)) - np.searchsorted(components[order], components[order])
    return ranks


def _permanents(stack: Reals) -> Reals:
    """Return the permanent of each matrix stack[:, :, k]. Unlike Ryser's sum, nothing cancels."""
    size, count = len(stack), stack.shape[2]
    # For each set of columns, the weight of matching the rows so far with it.
    sums = np.zeros((2**size, count))
    sums[0] = 1
    with np.errstate(under="ignore"):
        for row in stack:
            before, sums = sums, np.zeros_like(sums)
            for column, entry in enumerate(row):
                shape = -1, 2, 2**column, count
                sums.reshape(shape)[:, 1] += before.reshape(shape)[:, 0] * entry
    return np.asarray(sums[-1])
