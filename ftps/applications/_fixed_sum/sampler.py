"""Uniform vectors with a fixed sum."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ftps._core import Span
from ftps._runtime import validate
from ftps._runtime.instruction_sets import vector_kernel
from ftps.applications._normals.arguments import parse_bounds
from ftps.sampler import Sampler

_Reals = NDArray[np.float64]
_LEAST_RATE = 1e-6  # for a sum of 1; it stands in for 0, and is as exact


class FixedSum(Sampler):
    r"""Vectors that are uniform among those within bounds that have a given sum.

    .. math:: l_i \le x_i \le u_i, \qquad \sum_i x_i = s.

    These are random portfolios, mixtures, or the loads of a set of tasks [1]_. All coordinates but
    one are proposed from exponential laws within their bounds, and the sum gives the last. About
    one proposal in the square root of 6 n is accepted, or more.

    Parameters
    ----------
    total : float
        The sum s.
    low, high : array_like
        The bounds, which broadcast to one vector. They may be equal, or infinite as long as the
        others and the sum keep every coordinate finite.

    Raises
    ------
    ValueError
        If `total` is out of reach, `low` is above `high`, or the region is unbounded.

    References
    ----------
    .. [1] D. Griffin, I. Bate and R. I. Davis (2020), "Generating utilization vectors for the
       systematic evaluation of schedulability tests", IEEE Real-Time Systems Symposium, 76-88.

    Examples
    --------
    >>> import ftps
    >>> weights = ftps.FixedSum(1, low=0.05, high=[0.5, 0.3, 0.3, 0.2]).sample(1000, rng=1)
    >>> weights.shape, weights.sum(axis=1).round(12).max().item()
    ((1000, 4), 1.0)
    """

    _unit, _method = "proposals", "tilting"

    def __init__(self, total: float, low: ArrayLike, high: ArrayLike) -> None:
        self._total = total = validate.real("total", total)
        low, high = (np.array(each) for each in np.broadcast_arrays(*parse_bounds(low, high)))
        if low.ndim != 1 or not len(low):
            raise ValueError(
                "low and high must broadcast to one vector, such as np.zeros(5) and 1; got shape "
                f"{low.shape}"
            )
        self._event, self._low, self._high = (low.shape, np.dtype(np.float64)), low, high
        least, most = math.fsum(low), math.fsum(high)
        below, above = (np.abs(each[np.isfinite(each)]).sum() * 4e-16 for each in (low, high))
        if not least - below <= total <= most + above:
            raise ValueError(
                f"total={total} is out of reach: the bounds allow sums from {least} to {most}"
            )
        low, high = np.maximum(low, total - _others(high)), np.minimum(high, total - _others(low))
        if not (np.isfinite(low) & np.isfinite(high)).all():
            raise ValueError(
                "the region is unbounded, as one coordinate has no lower bound and another no upper"
            )
        # Coordinates are measured from the nearer corner, in units of what they must add up to.
        up, down = total - math.fsum(low), math.fsum(high) - total
        self._corner, self._unit_length = (low, max(up, 0)) if up <= down else (high, min(-down, 0))
        widths = np.minimum(np.maximum(high - low, 0) / (abs(self._unit_length) or np.inf), 1)
        self._free = np.argsort(widths, kind="stable")[np.count_nonzero(widths == 0) :]
        self._widths = widths[self._free]
        self._rate = None if (self._widths > 1 - 1e-15).all() else _best_rate(self._widths)

    def _draw(self, span: Span, out: NDArray[Any]) -> NDArray[Any]:
        kernel = vector_kernel("ftps.applications._fixed_sum.sum_kernel")
        shares = np.empty((span.count, len(self._free)))
        if self._rate is None:
            kernel.fill_simplex(span, shares)
        else:
            kernel.fill_tilted(span, self._widths, self._rate, shares)
        done = out[: span.done]
        done[:] = 0
        done[:, self._free] = shares[: span.done]
        done *= self._unit_length
        done += self._corner
        np.clip(done, self._low, self._high, out=done)  # which undoes rounding alone
        return out

    def __repr__(self) -> str:
        return f"<FixedSum: {len(self._low):,} coordinates that sum to {self._total:g}>"


def _others(values: _Reals) -> _Reals:
    """Return the sum of all values but each. Any that are infinite have one sign."""
    before, after = np.cumsum(values), np.cumsum(values[::-1])[::-1]
    return np.asarray(np.append(0, before[:-1]) + np.append(after[1:], 0))


def _best_rate(widths: _Reals) -> float:
    """Return about the rate at which exponentials cut to these widths have means that sum to 1."""
    least, most = _LEAST_RATE, float(len(widths))
    while most > least + 0.02 * math.sqrt(len(widths)):
        rate = (least + most) / 2
        spans = np.clip(rate * widths, 1e-4, 500)
        means = np.where(spans < 500, widths * (1 / spans - 1 / np.expm1(spans)), 1 / rate)
        least, most = (rate, most) if means.sum() > 1 else (least, rate)
    return least
