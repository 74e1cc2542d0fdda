"""A transition matrix, checked and laid out for the compiled kernel."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ftps._core import Span
from ftps._runtime import validate
from ftps.protocols._matrix_kernel import Walkers
from ftps.protocols._schedules import Blocks
from ftps.protocols._values import brief

# Wide enough for a matrix that was normalised in single precision.
_ROW_SUM_TOLERANCE = 1e-6
_DIAGONAL_TOLERANCE = 1e-12
# Every row stays put this much more often, which leaves room for rounding and keeps the law.
_SPARE = 2.0**-20
_CLASSES_NAMED = 5


class MatrixChain:
    """The chain's one closed class, with each row as cells of the integers below 2^bits.

    An entry p has floor(p 2^bits) whole cells and a last one, which counts with the chance of the
    remaining fraction. So no entry is lost to rounding, however small.
    """

    method = "matrix"
    event = ((), np.dtype(np.int64))
    advice = "The chain mixes slowly; if it is small, solve for its stationary law instead."

    def __init__(self, matrix: Any, bits: int = 63) -> None:
        rows = _stochastic(matrix)
        self._states = _closed_class(rows)
        rows = _hastened(rows[self._states][:, self._states])
        rows.sort_indices()
        widths = np.diff(rows.indptr)
        scaled = rows.data * (2.0**bits * (1 - _SPARE) - widths.max())
        whole = np.floor(scaled)
        # The running sum wraps around, but differences within a row do not.
        running = np.cumsum(whole.astype(np.uint64) + np.uint64(1))
        before = np.concatenate([np.zeros(1, np.uint64), running])[rows.indptr[:-1]]
        self._starts = rows.indptr.astype(np.int64)
        self._targets = rows.indices.astype(np.int64)
        self._ends = running - np.repeat(before, widths)
        self._fractions = scaled - whole
        self._bits = bits
        self._guide = self._guide_table(widths)

    def _guide_table(self, widths: NDArray[Any]) -> NDArray[np.int64]:
        """A row of w entries is cut into w equal parts; this is the first entry that meets each."""
        leading_bits = (self._ends - np.uint64(1)) << np.uint64(64 - self._bits) >> np.uint64(32)
        parts = leading_bits * np.repeat(widths, widths).astype(np.uint64) >> np.uint64(32)
        last_parts = np.repeat(self._starts[:-1], widths) + parts.astype(np.int64)
        firsts = np.searchsorted(last_parts, np.arange(len(last_parts)))
        guide: NDArray[np.int64] = np.minimum(firsts, np.repeat(self._starts[1:] - 1, widths))
        return guide

    def draw(self, span: Span, out: NDArray[np.int64], blocks: Blocks) -> NDArray[np.int64]:
        self._walkers(span, span).fill(out, self._states, blocks)
        return out

    def meeting_time(self, span: Span, pilot: Span, limit: int) -> int | None:
        return self._walkers(span, pilot).meeting_time(pilot.first, limit)

    def sweeps(self, newer: int, last: int) -> int:
        """The cost of a draw whose last block has length `last`: no block is run twice."""
        return newer + last

    def _walkers(self, span: Span, source: Span) -> Walkers:
        tables = self._starts, self._guide, self._targets, self._ends, self._fractions
        return Walkers(span, source, *tables, self._bits)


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
    rows = sparse.csr_array(matrix.astype(np.float64))
    rows.sum_duplicates()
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
    sums = rows.sum(axis=1)
    wrong = np.flatnonzero(np.abs(sums - 1) > _ROW_SUM_TOLERANCE)
    if wrong.size:
        transposed = np.abs(rows.sum(axis=0) - 1).max() <= _ROW_SUM_TOLERANCE
        raise ValueError(
            f"each row of P must sum to 1, but row {wrong[0]} sums to {sums[wrong[0]]}"
            + ("; its columns do, so pass its transpose" if transposed else "")
        )
    rows.data /= sums[sources]
    rows.eliminate_zeros()
    return rows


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
