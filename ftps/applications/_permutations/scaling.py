"""Preparing a non-negative matrix, so that the bound on its permanent is tight."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ftps._runtime import validate

Reals = NDArray[np.float64]
Indices = NDArray[np.intp]

_SHARES = (1.0, 0.75, 0.5, 0.25, 0.0)  # of the balancing
_MOST_ROUNDS = 5000
_MOST_WORK = 5e7  # entries times rounds


class Entries(NamedTuple):
    """The positive entries of an n by n matrix, in row order, as logs so that none underflows."""

    n: int
    rows: Indices
    columns: Indices
    logs: Reals
    # The rows of a component are matched with its columns, whatever happens in the others.
    row_components: Indices
    column_components: Indices


class Unmatchable(ValueError):
    """Raised when the matrix has no perfect matching."""

    def __init__(self, n: int, matched: int) -> None:
        super().__init__(
            f"matrix has no perfect matching, so its permanent is 0: at most {matched} of its {n} "
            "rows can be matched through positive entries"
        )
        self.n = n


class Scaled(NamedTuple):
    values: Reals  # entries in [0, 1] that give the same law
    log_scales: Reals  # for each component, the log of its permanent over that of its `values`
    log_bounds: Reals  # for each component, the log of a bound on its permanent


def read(matrix: Any) -> Entries:
    """Check the matrix, and return those of its entries that lie in some perfect matching."""
    from scipy import sparse
    from scipy.sparse.csgraph import connected_components, maximum_bipartite_matching

    given: Any = matrix if sparse.issparse(matrix) else validate.real_array("matrix", matrix)
    if given.ndim != 2 or given.shape[0] != given.shape[1] or given.shape[0] == 0:
        raise ValueError(f"matrix must be square and not empty, got shape {given.shape}")
    stored = sparse.csr_array(given, copy=True)
    stored.sum_duplicates()
    stored.eliminate_zeros()
    values = validate.real_array("the stored entries of matrix", stored.data)
    n = stored.shape[0]
    rows = np.repeat(np.arange(n), np.diff(stored.indptr))
    columns = stored.indices.astype(np.intp)
    if (values < 0).any():
        at = np.argmax(values < 0)
        raise ValueError(
            f"matrix must be non-negative, but matrix[{rows[at]}, {columns[at]}] is {values[at]}"
        )
    if stored.nnz < 2**31:  # SciPy 1.13 matches only with 32-bit indices
        stored.indices, stored.indptr = columns.astype(np.int32), stored.indptr.astype(np.int32)
    owner = maximum_bipartite_matching(stored, perm_type="row")
    if (owner < 0).any():
        raise Unmatchable(n, int((owner >= 0).sum()))
    # An entry can be used if and only if it closes a cycle of rows taking each other's columns.
    takes = sparse.csr_array((np.ones(len(rows)), (rows, owner[columns])), shape=(n, n))
    _, part = connected_components(takes, connection="strong")
    usable = part[rows] == part[owner[columns]]
    components = part.astype(np.intp)
    return Entries(
        n, rows[usable], columns[usable], np.log(values[usable]), components, components[owner]
    )


def h(r: Reals) -> Reals:
    """Return Huber and Law's h. With entries in [0, 1] and row sums r, per(A) <= prod h(r) / e."""
    return np.where(r < 1, 1 + (math.e - 1) * r, r + 0.5 * np.log(np.maximum(r, 1)) + math.e - 1)


def scale(entries: Entries) -> Scaled:
    """Return the entries with each component scaled for the tightest bound, of a few tried.

    Any scaling is correct. Balanced columns suit most matrices, but one whose entries are already
    even, such as a 0/1 matrix, can do better with less.
    """
    row_starts = np.searchsorted(entries.rows, np.arange(entries.n))
    balanced = _sinkhorn(entries, row_starts)

    def scaled(shifts: Reals) -> Scaled:
        logs = entries.logs - shifts[entries.columns]
        peaks = np.maximum.reduceat(logs, row_starts)
        values = np.exp(logs - peaks[entries.rows])
        factors = np.log(h(np.add.reduceat(values, row_starts))) - 1
        scales: Any = np.bincount(entries.row_components, peaks)
        scales += np.bincount(entries.column_components, shifts)
        return Scaled(values, scales, scales + np.bincount(entries.row_components, factors))

    with np.errstate(under="ignore"):
        best = np.argmin([scaled(share * balanced).log_bounds for share in _SHARES], axis=0)
        return scaled(np.array(_SHARES)[best][entries.column_components] * balanced)


def _sinkhorn(entries: Entries, row_starts: Indices) -> Reals:
    """Return the logs of the column divisors that make the matrix nearly doubly stochastic."""
    n, rows, columns, logs = entries[:4]
    order = np.argsort(columns, kind="stable")
    column_starts = np.searchsorted(columns[order], np.arange(n))
    logs_by_column, rows_by_column, sorted_columns = logs[order], rows[order], columns[order]
    shifts = np.zeros(n)
    for _ in range(int(min(max(_MOST_WORK / len(logs), 20), _MOST_ROUNDS))):
        row_sums = _log_sums(logs - shifts[columns], rows, row_starts)
        before = shifts
        shifts = _log_sums(logs_by_column - row_sums[rows_by_column], sorted_columns, column_starts)
        # About twice what a further round would take off the log of the bound.
        if np.square(shifts - before).sum() < 1e-4:
            break
    return shifts


def _log_sums(logs: Reals, owners: Indices, starts: Indices) -> Reals:
    peaks = np.maximum.reduceat(logs, starts)
    with np.errstate(under="ignore"):
        sums: Reals = peaks + np.log(np.add.reduceat(np.exp(logs - peaks[owners]), starts))
    return sums
