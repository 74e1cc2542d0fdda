"""A transition matrix, checked and laid out for the compiled kernel."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ftps._core import Span
from ftps._runtime import validate
from ftps.protocols._matrix_cells import Cells, column_floors
from ftps.protocols._matrix_kernel import Walkers
from ftps.protocols._schedules import Blocks
from ftps.protocols._values import brief

# Wide enough for a matrix that was normalised in single precision.
_ROW_SUM_TOLERANCE = 1e-6
_DIAGONAL_TOLERANCE = 1e-12
_CLASSES_NAMED = 5
_MOST_RENEWAL_SWEEPS = 8  # on average, past which following every state is likely to be quicker
_MOST_RENEWAL = 0.9  # so that what is left of each row keeps its precision


class MatrixChain:
    """A chain that is known to have one stationary law."""

    method = "matrix"
    event = ((), np.dtype(np.int64))
    advice = "The chain mixes slowly; if it is small, solve for its stationary law instead."

    def __init__(self, matrix: Any, bits: int = 63) -> None:
        rows = _stochastic(matrix)
        floors, self._bits = column_floors(*_arrays(rows)), bits
        self._floors: NDArray[np.float64] | None = None
        if floors.sum() * len(floors) * _MOST_RENEWAL_SWEEPS >= 1:
            self._floors = floors * min(_MOST_RENEWAL / floors.sum(), 1)
            self._states = np.arange(len(floors), dtype=np.int64)
        else:
            self._states = _closed_class(rows)
            rows = _hastened(rows[self._states][:, self._states])
            rows.sort_indices()
        self._rows = _arrays(rows)

    @cached_property
    def _cells(self) -> Cells:
        return Cells(*self._rows, self._floors, self._bits)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_cells"}

    def draw(self, span: Span, out: NDArray[np.int64], blocks: Blocks) -> NDArray[np.int64]:
        Walkers(span, span, self._cells).fill(out, self._states, blocks)
        return out

    def meeting_time(self, span: Span, pilot: Span, limit: int) -> int | None:
        return Walkers(span, pilot, self._cells).meeting_time(pilot.first, limit)

    def sweeps(self, newer: int, last: int) -> int:
        """The cost of a draw whose last block has length `last`: no block is run twice."""
        return newer + last


def _arrays(rows: Any) -> tuple[NDArray[np.int64], NDArray[np.int32], NDArray[np.float64]]:
    return rows.indptr.astype(np.int64), rows.indices.astype(np.int32, copy=False), rows.data


def _stochastic(matrix: Any) -> Any:
    """`matrix` as a sparse array with positive entries, whose rows sum to 1."""
    from scipy import sparse

    is_sparse = bool(sparse.issparse(matrix))
    if not is_sparse:
        matrix = validate.real_array("P", matrix)
    elif matrix.dtype.kind not in "biuf":
        raise TypeError(f"P must hold real numbers, got values of type {matrix.dtype}")
    if len(matrix.shape) != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.shape[0]:
        raise ValueError(f"P must be a square matrix with at least one row, got {matrix.shape}")
    size, matrix = matrix.shape[0], matrix.astype(np.float64)
    if is_sparse or not matrix.all():
        rows = sparse.csr_array(matrix)
        rows.sum_duplicates()
    else:  # far quicker than SciPy's search for the entries
        columns = np.tile(np.arange(size, dtype=np.int32), size)
        starts = np.arange(size + 1, dtype=np.int32 if size < 2**15 else np.int64) * size
        rows = sparse.csr_array((matrix.ravel(), columns, starts), shape=matrix.shape)
    if rows.nnz and not (rows.data.min() > 0 and rows.data.max() <= 1 + _ROW_SUM_TOLERANCE):
        _clean_entries(rows)
    sums = rows.sum(axis=1)
    wrong = np.flatnonzero(np.abs(sums - 1) > _ROW_SUM_TOLERANCE)
    if wrong.size:
        transposed = np.abs(rows.sum(axis=0) - 1).max() <= _ROW_SUM_TOLERANCE
        raise ValueError(
            f"each row of P must sum to 1, but row {wrong[0]} sums to {sums[wrong[0]]}"
            + ("; its columns do, so pass its transpose" if transposed else "")
        )
    rows.data /= np.repeat(sums, np.diff(rows.indptr))
    return rows


def _clean_entries(rows: Any) -> None:
    """Drop the stored zeros, and raise if an entry is no probability."""
    sources = np.repeat(np.arange(rows.shape[0]), np.diff(rows.indptr))
    # A diagonal computed as 1 minus the rest of its row may round to just below 0.
    rows.data[(sources == rows.indices) & (rows.data > -_DIAGONAL_TOLERANCE) & (rows.data < 0)] = 0
    improper = np.flatnonzero(~((rows.data >= 0) & (rows.data <= 1 + _ROW_SUM_TOLERANCE)))
    if improper.size:
        at = improper[0]
        raise ValueError(
            f"P must hold probabilities, but P[{sources[at]}, {rows.indices[at]}] is "
            f"{rows.data[at]}"
        )
    rows.eliminate_zeros()


def _closed_class(rows: Any) -> NDArray[np.int64]:
    from scipy.sparse.csgraph import connected_components

    count, labels = connected_components(rows, connection="strong")
    sources = np.repeat(labels, np.diff(rows.indptr))
    closed = np.ones(count, bool)
    closed[sources[sources != labels[rows.indices]]] = False
    firsts = np.sort(np.unique(labels, return_index=True)[1][closed])
    classes = [np.flatnonzero(labels == labels[first]) for first in firsts[:_CLASSES_NAMED]]
    if len(firsts) > 1:
        names = ", ".join(brief(states.tolist()) for states in classes)
        raise ValueError(
            f"P has more than one stationary law, as it has {len(firsts):,} closed classes of "
            f"states: {names}{', ...' if len(firsts) > len(classes) else ''}. Pass the rows and "
            "columns of one class."
        )
    return classes[0].astype(np.int64)


def _hastened(rows: Any) -> Any:
    """I + c (P - I) has the stationary law of P, so a chain that seldom moves need not be slow."""
    from scipy import sparse

    moves = rows - sparse.diags_array(rows.diagonal())
    exits = moves.sum(axis=1)
    if not 0 < exits.max() < 0.5:
        return rows
    moves.data /= 2 * exits.max()
    return (moves + sparse.diags_array(1 - exits / (2 * exits.max()))).tocsr()
