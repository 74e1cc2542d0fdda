"""The normal law, cut by linear bounds."""

import math
from concurrent.futures import Executor
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ftps._core import Span
from ftps._discrete.methods.composite import Composite
from ftps._discrete.methods.contest import duration, rough
from ftps._discrete.methods.limits import NOTICEABLE
from ftps._runtime.estimate import Estimate, checked_accuracy
from ftps.applications._normals.arguments import Arguments
from ftps.applications._normals.blocks import CAUSE, Block
from ftps.applications._normals.probability import probability
from ftps.sampler import Sampler

_MANY_PROPOSALS = 1e4  # which earn a warning if the pilot could not count them, or if they are slow


class TruncatedNormal(Sampler):
    r"""A multivariate normal vector, given that it lies within linear bounds.

    .. math:: x \sim N(\mu, \Sigma) \quad \text{given} \quad l \le A x \le u.

    Each coordinate is proposed in turn from a shifted normal that is cut to its bounds, and the
    whole is then accepted or rejected [1]_. The shifts are chosen to make acceptance likely, even
    if the region's chance is tiny. They affect only the speed.

    Parameters
    ----------
    mean : array_like
        The mean before the bounds apply, with a last axis of variables.
    cov : array_like
        The covariance before the bounds apply, in the last two axes. It may be singular. A number
        or a vector gives the variances of independent variables.
    low, high : array_like, optional
        The bounds on each variable, or on each row of `matrix`. They may be infinite, or equal.
    matrix : array_like, optional
        The matrix A, with any number of rows. By default the bounds are on the variables.

    Raises
    ------
    ValueError
        For an empty region, NaN, shapes that do not broadcast, or a `cov` that is not symmetric or
        has a negative eigenvalue.

    Notes
    -----
    Leading axes of `mean`, `cov`, `low` and `high` broadcast. They are independent parts of a draw.

    References
    ----------
    .. [1] Z. I. Botev (2017), "The normal law under linear restrictions: simulation and estimation
       via minimax tilting", Journal of the Royal Statistical Society B 79, 125-148.

    Examples
    --------
    >>> import ftps
    >>> tail = ftps.TruncatedNormal([0, 0], [[1, 0.5], [0.5, 1]], low=[10, 10])
    >>> draws = tail.sample(1000, rng=1)
    >>> draws.shape, bool(draws.min() >= 10)
    ((1000, 2), True)
    """

    _unit, _method = "proposals", "tilting"

    def __init__(
        self,
        mean: ArrayLike,
        cov: ArrayLike,
        low: ArrayLike = -math.inf,
        high: ArrayLike = math.inf,
        *,
        matrix: ArrayLike | None = None,
    ) -> None:
        given = Arguments(mean, cov, low, high, matrix)
        self._shape, self._parts = given.shape, given.parts
        self._event = given.shape, np.dtype(np.float64)
        self._blocks = [part for part in self._parts if isinstance(part, Block)]
        self._proposals = max((float(block.expected.max()) for block in self._blocks), default=1.0)
        cost, is_blind = sum(b.cost for b in self._blocks), any(b.is_blind for b in self._blocks)
        if is_blind or (self._proposals > _MANY_PROPOSALS and cost > NOTICEABLE):
            self._doubt = (
                f"A draw may take very long: {'over' if is_blind else 'about'} "
                f"{rough(self._proposals)} proposals ({duration(cost)}). {CAUSE} max_steps or "
                "timeout would bound the wait."
            )

    def _draw(self, span: Span, out: NDArray[Any]) -> NDArray[Any]:
        rows = out.reshape(span.count, math.prod(self._shape))
        if len(self._parts) > 1:
            Composite(self._parts).fill(span, rows)
        elif self._parts:
            self._parts[0].fill(span, rows)
        else:
            span.finish_many(*np.zeros((2, span.count), np.int64))
        return out

    def _slow_cause(self) -> str:
        return CAUSE

    def probability(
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
        """Estimate the chance that the uncut normal lies in the region, with a guaranteed error.

        With leading axes, that is the chance for all of them at once.

        Parameters
        ----------
        rel_error, confidence, rng, workers, max_steps, timeout, progress
            As for `estimate_mean`.

        Returns
        -------
        Estimate
            Read ``log_value`` if the chance is tiny. It is exact for independent variables, and 0
            if an equality binds.

        Raises
        ------
        BudgetExceeded
            Past `max_steps` or `timeout`.

        Examples
        --------
        >>> import ftps
        >>> orthant = ftps.TruncatedNormal([0, 0], [[1, 0.5], [0.5, 1]], low=0)
        >>> round(orthant.probability(rel_error=0.001, rng=1).value, 2)
        0.33
        """
        log_peak = math.fsum(part.log_peak() for part in self._parts)
        options: dict[str, Any] = {"workers": workers, "max_steps": max_steps, "progress": progress}
        rel_error, confidence = checked_accuracy(rel_error, confidence)
        return probability(self._blocks, log_peak, rel_error, confidence, rng, timeout, **options)

    def __repr__(self) -> str:
        cost = f"about {rough(self._proposals)} proposals a draw"
        return f"<TruncatedNormal: shape {self._shape}; {cost}>"
