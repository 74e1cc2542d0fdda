"""Factories for functions that are given by a power series."""

import math
from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ftps._runtime import validate
from ftps._runtime.validate import ROUNDING
from ftps.bernoulli._coin import Coin, checked
from ftps.bernoulli._nodes import Node, odds
from ftps.bernoulli._program import Kind

_Coefficient: TypeAlias = Callable[[int], float]
# From a term's index and the level before it: its odds of going on, and the level after it.
_Step: TypeAlias = Callable[[int, float], tuple[float, float]]

_COMPILED_TERMS = 64
_TERMS_FOR_KNOWN_P = 4096
_FINITE = -1.0


class SeriesFactory(Coin):
    r"""A coin whose chance is a power series in 1 - p.

    Mendo's algorithm [1]_ takes at most 1 / p flips on average, and shows heads with chance

    .. math:: 1 - \sum_{k \ge 1} c_k (1 - p)^k.

    Parameters
    ----------
    coin : Coin
        The coin with chance p.
    coefficients : array_like or callable
        The sequence :math:`c_1, c_2, \ldots`, or a function from k to :math:`c_k`. None is
        negative, and their sum is at most 1.

    Raises
    ------
    ValueError
        If the coefficients break those rules. A function's first 64 are checked at once, and later
        ones when they are reached.

    References
    ----------
    .. [1] L. Mendo (2019), "An asymptotically optimal Bernoulli factory for certain functions that
       can be expressed as power series", Stochastic Processes and their Applications 129,
       4366-4384.

    Examples
    --------
    >>> import ftps
    >>> series = ftps.SeriesFactory(ftps.Coin(0.5), [0.4, 0.4])  # 1 - 0.4 / 2 - 0.4 / 4
    >>> print(series.sample(10_000, rng=1).mean().round(1))
    0.7
    """

    def __init__(self, coin: Coin, coefficients: ArrayLike | _Coefficient) -> None:
        p = checked("coin", coin)._p
        if callable(coefficients):
            step = partial(_series_step, coefficients)
            node = _endless(Kind.SERIES, coin, step)
            mean = None if p is None else _series_mean(step, p)
        else:
            terms = _listed(coefficients)
            rounding = validate.rounding_of(coefficients)
            in_range = -rounding <= terms.min() and terms.max() <= 1 + rounding
            terms = terms.clip(0, 1)
            if not in_range or (total := math.fsum(terms)) > 1 + rounding:
                raise ValueError("coefficients must be non-negative, with a sum of at most 1")
            spare = 1 - total if total < 1 - ROUNDING else 0.0
            # Summed from the far end, so that a small tail is not lost to cancellation.
            later = np.cumsum([spare, *terms[:0:-1]])[::-1]
            table = [odds(*pair) for pair in zip(later, terms, strict=True) if any(pair)]
            node = Node(Kind.SERIES, [coin._node], [_FINITE, *table])
            mean = None if p is None else _finite_series_mean(terms, spare, p)
        self._define(node, "series", mean)


class AlternatingSeriesFactory(Coin):
    r"""A coin whose chance is an alternating power series in p.

    The algorithm of Łatuszyński and others [1]_ shows heads with chance

    .. math:: \sum_{n \ge 0} a_n (-p)^n, \qquad 1 \ge a_0 \ge a_1 \ge \cdots \ge 0.

    A draw takes :math:`\sum_n a_{n+1} p^n` flips on average, so :math:`a_n` must tend to 0 if p can
    be 1.

    Parameters
    ----------
    coin : Coin
        The coin with chance p.
    coefficients : array_like or callable
        The sequence :math:`a_0, a_1, \ldots`, or a function from n to :math:`a_n`.

    Raises
    ------
    ValueError
        If the coefficients rise, or leave [0, 1]. A function's first 64 are checked at once, and
        later ones when they are reached.

    References
    ----------
    .. [1] K. Łatuszyński, I. Kosmidis, O. Papaspiliopoulos and G. O. Roberts (2011), "Simulating
       events of unknown probabilities via reverse time martingales", Random Structures & Algorithms
       38, 441-452.

    Examples
    --------
    >>> import math
    >>> import ftps
    >>> decay = ftps.AlternatingSeriesFactory(ftps.Coin(0.5), lambda n: 1 / math.factorial(n))
    >>> print(decay.sample(10_000, rng=1).mean().round(1))  # exp(-0.5) = 0.607
    0.6
    """

    def __init__(self, coin: Coin, coefficients: ArrayLike | _Coefficient) -> None:
        p = checked("coin", coin)._p
        if callable(coefficients):
            step = partial(_alternating_step, coefficients)
            node = _endless(Kind.ALTERNATING, coin, step)
            most = _TERMS_FOR_KNOWN_P
        else:
            terms = [*_listed(coefficients).tolist(), 0.0]
            step, most = partial(_alternating_step, terms.__getitem__), len(terms)
            node = Node(Kind.ALTERNATING, [coin._node], [_FINITE, *_tabulate(step, most)[1:]])
        self._define(node, "alternating", None if p is None else _alternating_mean(step, p, most))


def _listed(coefficients: ArrayLike) -> NDArray[np.float64]:
    terms = validate.real_array("coefficients", coefficients)
    if terms.ndim != 1 or terms.size == 0:
        raise ValueError(
            f"coefficients must be a non-empty sequence or a function, got shape {terms.shape}"
        )
    return terms


def _tabulate(step: _Step, terms: int) -> list[float]:
    """The level after that many terms, and then the odds of each."""
    level, table = 1.0, []
    for term in range(terms):
        going_on, level = step(term, level)
        table.append(going_on)
    return [level, *table]


def _endless(kind: Kind, coin: Coin, step: _Step) -> Node:
    return Node(kind, [coin._node], _tabulate(step, _COMPILED_TERMS), step)


def _non_negative(name: str, value: float) -> float:
    """A coefficient found by subtraction may round to just below 0."""
    found = validate.real(name, value)
    return found if found >= 0 else validate.probability(name, value)


def _series_step(coefficient: _Coefficient, term: int, level: float) -> tuple[float, float]:
    """The level is 1 minus the coefficients so far."""
    weight = _non_negative(f"coefficients({term + 1})", coefficient(term + 1))
    if weight > level + ROUNDING:
        raise ValueError(
            f"coefficients must have a sum of at most 1, but the first {term + 1} sum to "
            f"{1 - level + weight}"
        )
    left = max(level - weight, 0.0)
    return odds(left, weight) if left else 0.0, left


def _alternating_step(coefficient: _Coefficient, term: int, level: float) -> tuple[float, float]:
    """The level is the coefficient before."""
    value = _non_negative(f"a_{term} of coefficients", coefficient(term))
    if value > level * (1 + ROUNDING):
        raise ValueError(
            f"coefficients must start at 1 or less and never rise, but a_{term} = {value} is above "
            f"{level}"
        )
    value = min(value, level)
    return odds(value, level - value) if value else 0.0, value


def _finite_series_mean(terms: NDArray[np.float64], spare: float, p: float) -> float:
    """As a ratio, so that a mean of 0 or 1 comes out exactly."""
    with np.errstate(under="ignore"):
        missed = (1 - p) ** np.arange(1, len(terms) + 1)
        heads, tails = spare + math.fsum(terms * (1 - missed)), math.fsum(terms * missed)
    return heads / (heads + tails)


def _series_mean(step: _Step, p: float) -> float | None:
    """None if the series converges too slowly to tell."""
    level, total = 1.0, 0.0
    for term in range(_TERMS_FOR_KNOWN_P):
        reached = level * (1 - p) ** term
        if reached < 1e-17:
            return total
        total += reached * p
        level = step(term, level)[1]
    return None


def _alternating_mean(step: _Step, p: float, most: int) -> float | None:
    level, parts = 1.0, []
    for term in range(most):
        level = step(term, level)[1]
        parts.append(level * (-p) ** term)
        if abs(parts[-1]) < 1e-17:
            return math.fsum(parts)
    return None
