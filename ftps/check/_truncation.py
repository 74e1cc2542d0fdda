"""The bound of section 3 of the paper, from runs cut at a depth."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ftps._runtime import validate
from ftps._runtime.keys import key_from
from ftps._runtime.run import BudgetExceeded, generator_of
from ftps.protocols import CFTP, Recursion, Rejection
from ftps.protocols._values import brief
from ftps.sampler import Sampler

_MOST_AT_ONCE = 4096


@dataclass(frozen=True, repr=False)
class TruncationReport:
    """The outcome of `truncation_bound`. Its three bounds hold together, with `confidence`.

    Attributes
    ----------
    low, high : float
        An interval for the probability of the event under the target law; 0 and 1 if no event was
        given.
    total_variation : float
        A bound on the distance from the target to the law of a cut run, whatever such a run
        returns, or to the law of the runs that finish.
    confidence : float
        The least chance that the bounds hold.
    depth : int
        The depth at which runs were cut.
    draws : int
        The number of runs.
    hits : int or None
        The runs that finished inside the event, or None if no event was given.
    cut : int
        The runs that reached `depth`.

    Examples
    --------
    >>> import ftps
    >>> report = ftps.check.truncation_bound(ftps.Coin(0.3), depth=1, draws=1000)
    >>> report.cut, report.hits, round(report.total_variation, 3)
    (0, None, 0.003)
    """

    low: float
    high: float
    total_variation: float
    confidence: float
    depth: int
    draws: int
    hits: int | None
    cut: int

    def __repr__(self) -> str:
        lines = [
            f"{self.cut:,} of {self.draws:,} runs were cut at depth {self.depth}. If the steps are "
            f"locally correct, then with confidence {self.confidence:g}:"
        ]
        if self.hits is not None:
            lines.append(
                f"  the event has probability between {self.low:.4g} and {self.high:.4g} (without "
                f"sampling error, {self.hits / self.draws:.4g} and "
                f"{(self.hits + self.cut) / self.draws:.4g});"
            )
        lines.append(
            f"  cut runs are within {self.total_variation:.4g} of the target in total variation "
            f"(without sampling error, {self.cut / self.draws:.4g})."
        )
        return "\n".join(lines)


def truncation_bound(
    sampler: Sampler,
    depth: int,
    event: Callable[[Any], Any] | None = None,
    *,
    draws: int = 10_000,
    confidence: float = 0.95,
    rng: Any = None,
) -> TruncationReport:
    r"""Bound the target law by runs that are cut off at a recursion depth.

    If a run has the result X and the depth T, then for an event C and the target law :math:`\pi`,
    section 3 of Huber's paper [1]_ gives

    .. math:: P(X \in C, T < i) \le \pi(C) \le P(X \in C, T < i) + P(T \ge i).

    This needs local correctness, but not halting. Each side is estimated with a Clopper-Pearson
    bound [2]_.

    Parameters
    ----------
    sampler : Sampler
        `ftps.Recursion`, `ftps.Rejection` and `ftps.CFTP` really stop at the cut. Other samplers
        run to their end, and deep draws are then counted as cut.
    depth : int
        The depth i, at least 1.
    event : callable, optional
        ``event(draw)`` says whether one draw lies in C.
    draws : int, optional
        The number of runs.
    confidence : float, optional
        The least chance that all the bounds hold, between 0 and 1.
    rng : optional
        As for `ftps.Sampler.sample`.

    Returns
    -------
    TruncationReport
        An interval for :math:`\pi(C)`, and a bound on the error of cutting runs off.

    Raises
    ------
    ValueError
        If `depth`, `draws` or `confidence` is out of range.
    TypeError
        If `event` returns anything but one boolean.

    References
    ----------
    .. [1] M. Huber (2017), "The Fundamental Theorem of Perfect Simulation", arXiv:1704.03561.
    .. [2] C. J. Clopper and E. S. Pearson (1934), "The use of confidence or fiducial limits
       illustrated in the case of the binomial", Biometrika 26, 404-413.

    Examples
    --------
    One round of von Neumann's factory ends in heads with chance 0.16, and goes on with 0.68:

    >>> import ftps
    >>> fair = ftps.VonNeumannFactory(ftps.Coin(0.2))
    >>> report = ftps.check.truncation_bound(fair, 1, bool, rng=1)
    >>> 0.1 < report.low < 0.2, 0.8 < report.high < 0.9
    (True, True)
    """
    if not isinstance(sampler, Sampler):
        raise TypeError(f"sampler must be an ftps.Sampler, got {brief(sampler)}")
    depth = validate.integer("depth", depth, low=1)
    if event is not None:
        validate.function("event", event)
    draws = validate.integer("draws", draws, low=1)
    confidence = validate.real("confidence", confidence, above=0, below=1)

    hits, cut = 0, draws
    for finished in _finished_draws(sampler, depth, draws, generator_of(key_from(rng))):
        cut -= len(finished)
        if event is not None:
            hits += sum(_inside(event, draw) for draw in finished)
    if event is None:
        distance = _upper(cut, draws, 1 - confidence)
        return TruncationReport(0.0, 1.0, distance, confidence, depth, draws, None, cut)
    risk = (1 - confidence) / 3
    low, high = 1 - _upper(draws - hits, draws, risk), _upper(hits + cut, draws, risk)
    distance = _upper(cut, draws, risk)
    return TruncationReport(low, high, distance, confidence, depth, draws, hits, cut)


def _finished_draws(
    sampler: Sampler, depth: int, draws: int, rng: np.random.Generator
) -> Iterator[NDArray[Any]]:
    if not isinstance(sampler, Recursion | Rejection | CFTP):
        run = sampler.run(draws, rng=rng)
        yield run.samples[run.depth < depth]
        return
    budget = sampler._steps_to_reach(depth)
    while draws:
        size = min(draws, _MOST_AT_ONCE)
        key = key_from(rng)
        try:
            finished = sampler.sample(size, rng=generator_of(key), max_steps=budget)
        except BudgetExceeded as error:
            if error.partial._key != key:
                raise  # from some sampler that the user's function called
            # The run that was cut is counted, so going on with a new key favours nothing.
            finished = error.partial.samples
            size = len(finished) + 1
        draws -= size
        yield finished


def _inside(event: Callable[[Any], Any], draw: Any) -> bool:
    verdict = event(draw)
    if not isinstance(verdict, bool | np.bool_):
        raise TypeError(f"event must return one boolean for a draw, got {brief(verdict)}")
    return bool(verdict)


def _upper(successes: int, trials: int, risk: float) -> float:
    """The one-sided Clopper-Pearson bound on a probability."""
    from scipy.special import betainccinv

    if successes == trials:
        return 1.0
    return float(betainccinv(successes + 1, trials - successes, risk))
