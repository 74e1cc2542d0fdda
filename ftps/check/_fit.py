"""Goodness of fit of draws to a stated law."""

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ftps._runtime import validate
from ftps.check import _laws
from ftps.check._counts import TooFewDraws, chi_square, likelihood_ratio
from ftps.check._tails import Verdict, each_cell, tally
from ftps.protocols._values import brief
from ftps.sampler import Sampler

LEAST_DRAWS = 200
_FEW = 10
_COMMON = 100
# Below this, Pearson's p-value can be several times too small.
_FAR_TAIL = 1e-3


@dataclass(frozen=True, repr=False)
class FitReport:
    """The outcome of `goodness_of_fit`. It is true if the draws passed.

    Attributes
    ----------
    passed : bool
        Whether `p_value` is above the ``alpha`` asked for.
    p_value : float
        That of all the tests together; 0 if some draw is impossible under the law.
    draws : int
        How many were tested.
    detail : str
        The outcome or tail that strays furthest from its expected count.

    Examples
    --------
    >>> import ftps
    >>> report = ftps.check.goodness_of_fit([0, 1, 2] * 100, [0.5, 0.5])
    >>> bool(report), report.p_value, report.draws
    (False, 0.0, 300)
    """

    passed: bool
    p_value: float
    draws: int
    detail: str

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        verdict = "fit" if self.passed else "DO NOT FIT"
        return (
            f"{self.draws:,} draws {verdict} the law (p = {self.p_value:.2g}). "
            f"Furthest off: {self.detail}."
        )


def goodness_of_fit(
    source: Sampler | Sequence[Any] | NDArray[Any],
    law: Any,
    *,
    statistic: Callable[[Any], Any] | None = None,
    draws: int = 100_000,
    alpha: float = 1e-6,
    rng: Any = None,
) -> FitReport:
    """Test independent draws against a law.

    Pearson's chi-square test [1]_ judges the bulk. Exact binomial tests judge each outcome, the
    rarest ones together, and both tails of a law on the line. They share `alpha`.

    Parameters
    ----------
    source : Sampler or sequence
        A sampler, or draws already made, along the first axis.
    law : dict, list, SciPy distribution or callable
        A dict from values to probabilities (tuples stand for arrays), a list of the probabilities
        of 0, 1, ..., a SciPy distribution on the line, or a vectorised distribution function that
        is right at every real number.
    statistic : callable, optional
        A function of one draw, if `law` is the law of its result.
    draws : int, optional
        How many to take from a sampler.
    alpha : float, optional
        The most that the chance may be of right draws failing.
    rng : optional
        As for `ftps.Sampler.sample`.

    Returns
    -------
    FitReport
        True if the draws passed.

    Raises
    ------
    ValueError
        If there are under 200 draws, or the probabilities are not those of a law.
    TypeError
        If the draws are not of a kind that the law could give.

    References
    ----------
    .. [1] K. Pearson (1900), "On the criterion that a given system of deviations from the probable
       in the case of a correlated system of variables is such that it can be reasonably supposed to
       have arisen from random sampling", Philosophical Magazine 50, 157-175.

    Examples
    --------
    >>> import ftps
    >>> ftps.check.goodness_of_fit(ftps.Coin(0.3), [0.7, 0.3], alpha=1e-12, rng=1).passed
    True
    >>> ftps.check.goodness_of_fit(ftps.Coin(0.3), [0.5, 0.5], rng=1).passed
    False
    """
    stated = _laws.parse(lambda: "law", law)
    alpha = validate.real("alpha", alpha, above=0, below=1)
    if statistic is not None:
        validate.function("statistic", statistic)
    if isinstance(source, Sampler):
        source = source.sample(validate.integer("draws", draws, low=LEAST_DRAWS), rng=rng)
    elif hasattr(source, "__array__") and np.ndim(source):
        source = np.asarray(source)
    elif not isinstance(source, Sequence):
        raise TypeError(f"source must be a sampler or a sequence of draws, got {brief(source)}")
    if len(source) < LEAST_DRAWS:
        raise ValueError(f"source must hold at least {LEAST_DRAWS} draws, got {len(source)}")
    return judge(source if statistic is None else list(map(statistic, source)), stated, alpha)


def judge(draws: Sequence[Any] | NDArray[Any], law: _laws.Law, alpha: float) -> FitReport:
    counts, chances, name, ends = law.sort(draws)
    chances = chances / chances.sum()
    expected = chances * len(draws)
    if (impossible := (chances == 0) & (counts > 0)).any():
        cell = int(impossible.argmax())
        return FitReport(False, 0.0, len(draws), tally(name(cell), counts[cell], 0))

    verdicts = []
    with contextlib.suppress(TooFewDraws):
        p_value = chi_square(counts, chances).p_value
        if p_value < _FAR_TAIL:
            p_value = max(p_value, likelihood_ratio(counts, chances))
        worst = int((np.abs(counts - expected) / np.sqrt(expected * (1 - chances) + 1)).argmax())
        verdicts.append(Verdict(p_value, tally(name(worst), counts[worst], expected[worst])))
    # Among a few common values, the chi-square test misses nothing.
    if not (isinstance(law, _laws.Table) and len(counts) <= _FEW and expected.min() >= _COMMON):
        verdicts.append(each_cell(counts, chances, name))
        verdicts += [] if ends is None else [ends()]
    # The tests share alpha equally, which is right however they depend on each other.
    p_value, detail = min(verdicts, key=lambda verdict: verdict.p_value)
    p_value = min(p_value * len(verdicts), 1.0)
    if p_value <= alpha and isinstance(law, _laws.Cumulative):
        detail += law.hint(draws)
    return FitReport(p_value > alpha, p_value, len(draws), detail)
