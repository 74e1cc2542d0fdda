"""Weighted permutations, and the permanent."""

import math
from concurrent.futures import Executor
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ftps._core import Span
from ftps._runtime.estimate import Estimate, checked_accuracy, estimate, exactly, successes_needed
from ftps.applications._counting import without_draws
from ftps.applications._permutations import kernel, permanents, scaling
from ftps.applications._permutations.scaling import Entries, Reals, Unmatchable, h
from ftps.sampler import Sampler


class Permutations(Sampler):
    r"""Permutations weighted by the entries of a matrix.

    A draw s matches row i with column ``s[i]``, and has chance

    .. math:: P(s) = \frac{1}{\operatorname{per} A} \prod_i A_{i, s_i},

    where per A is the permanent. For a 0/1 matrix, draws are uniform perfect matchings. The method
    is Huber and Law's rejection sampler [1]_, which is quick when rows have many entries of like
    size. Each component of a block-triangular matrix is drawn by itself.

    Parameters
    ----------
    matrix : array_like or sparse array
        The matrix A: square, and not negative.

    Raises
    ------
    ValueError
        If `matrix` is not square, or has an entry that is negative or not finite; and while
        sampling, if it has no perfect matching.

    References
    ----------
    .. [1] M. Huber and J. Law (2008), "Fast approximation of the permanent for very dense
       problems", 19th ACM-SIAM Symposium on Discrete Algorithms, 681-689.

    Examples
    --------
    Derangements, which move every item:

    >>> import numpy as np
    >>> import ftps
    >>> draws = ftps.Permutations(1 - np.eye(5)).sample(100, rng=1)
    >>> draws.shape, bool((draws != np.arange(5)).all())
    ((100, 5), True)
    """

    _unit = "proposals"
    _method = "huber_law"

    def __init__(self, matrix: Any) -> None:
        self._refusal: str | None = None
        try:
            self._entries = entries = scaling.read(matrix)
        except Unmatchable as error:
            self._refusal, self._event = str(error), ((error.n,), np.dtype(np.int64))
            return
        self._scaled = scaling.scale(entries)
        self._table = _tabulate(entries, self._scaled.values)
        # The columns, component by component.
        self._order = np.argsort(entries.column_components, kind="stable")
        self._component_starts = np.concatenate(
            [[0], np.cumsum(np.bincount(entries.column_components))]
        )
        self._event = (entries.n,), np.dtype(np.int64)

    def permanent(
        self,
        *,
        rel_error: float,
        confidence: float = 0.95,
        rng: Any = None,
        workers: int | Executor = 1,
        max_steps: int | None = None,
        timeout: float | None = None,
        progress: bool = False,
    ) -> Estimate:
        """Find the permanent: exactly where that is cheaper, or else to a guaranteed error.

        A matrix of up to 18 rows is always summed exactly, and one of over 24 rows only if it falls
        into smaller components. The result's ``kind`` says which was done.

        Parameters
        ----------
        rel_error, confidence, rng, workers, max_steps, timeout, progress
            As for `estimate_mean`, with an accepted proposal for a head.

        Returns
        -------
        Estimate
            Exactly 0 if there is no perfect matching. Use ``log_value`` if ``value`` overflows.

        Raises
        ------
        BudgetExceeded
            Past `max_steps` or `timeout`.

        Examples
        --------
        >>> import numpy as np
        >>> import ftps
        >>> ftps.Permutations(np.ones((3, 3))).permanent(rel_error=0.02)
        <Estimate: 6, exact>
        """
        options = rel_error, confidence, rng, workers, max_steps, timeout, progress
        if self._refusal is not None:
            return exactly(self, -math.inf, *options)
        successes = successes_needed(*checked_accuracy(rel_error, confidence))
        is_drawn = ~permanents.cheaper_to_sum(self._entries, self._scaled, successes)
        summed = permanents.logs(self._entries, self._scaled.values, ~is_drawn)
        log_scale = math.fsum(
            [*self._scaled.log_bounds[is_drawn], *self._scaled.log_scales[~is_drawn], *summed]
        )
        if not is_drawn.any():
            return exactly(self, log_scale, *options)
        return estimate(
            [self._alone(component) for component in np.flatnonzero(is_drawn).tolist()],
            log_scale,
            *options,
        )

    def _alone(self, component: int) -> "Permutations":
        """Return a sampler that only counts the proposals of one component."""
        twin = without_draws(self)
        twin._component_starts = self._component_starts[component : component + 2]
        return twin

    def _draw(self, span: Span, out: Any) -> Any:
        if self._refusal is not None:
            raise ValueError(self._refusal)
        kernel.fill(span, *self._table, self._order, self._component_starts, out)
        return out

    def _slow_cause(self) -> str:
        return (
            "Proposals are rarely accepted when a large part of the matrix is sparse, or when a "
            "few entries dominate each row."
        )


def _tabulate(
    entries: Entries, values: Reals
) -> tuple[NDArray[np.int64], NDArray[np.int32], Reals]:
    """Return the kernel's table: each column's start, and each entry's row and two terms.

    A row's sum over later columns does not depend on earlier choices. So column j takes row i with
    chance weight[i, j] times the product over free rows l of factor[l, j], and both are tabulated.
    """
    n, rows, columns = entries[:3]
    later = np.zeros(len(values))
    ends = np.searchsorted(rows, np.arange(n + 1)).tolist()
    for start, end in pairwise(ends):
        later[start : end - 1] = np.cumsum(values[start + 1 : end][::-1])[::-1]
    remaining = h(later)
    terms = np.stack([math.e * values / remaining, np.log(remaining / h(later + values))], axis=1)

    pack = kernel.ENTRIES_PER_PACK
    counts = np.bincount(columns, minlength=n)
    starts = np.concatenate([[0], np.cumsum(-(-counts // pack))]).astype(np.int64)
    order = np.lexsort((terms[:, 0], columns))
    places = np.arange(len(values)) + np.repeat(pack * starts[1:] - np.cumsum(counts), counts)
    padded_rows = np.full(pack * starts[-1], n, np.int32)
    padded_terms = np.zeros((len(padded_rows), 2))
    padded_rows[places], padded_terms[places] = rows[order], terms[order]
    return starts, padded_rows, padded_terms
