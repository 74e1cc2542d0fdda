"""Estimates with a guaranteed relative error, by Huber's gamma Bernoulli approximation scheme."""

import math
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import Any, Literal, Protocol, TypeAlias

import numpy as np

from ftps._runtime import validate
from ftps._runtime.keys import key_from
from ftps._runtime.run import BudgetExceeded, Run, generator_of

Kind: TypeAlias = Literal["exact", "guaranteed", "approximate"]

_SUCCESSES_PER_CALL = 2**20
_MOST_SUCCESSES = 2**53


@dataclass(frozen=True, repr=False)
class Estimate:
    """An estimate, and an interval that holds the truth with the confidence asked for.

    It comes from `estimate_mean`, `Permutations.permanent`, `DNF.count`,
    `TruncatedNormal.probability` or a model's ``estimate_partition``.

    Attributes
    ----------
    value : float
        The estimate; inf or 0 if a double cannot hold it.
    low, high : float
        ``value / (1 + rel_error)`` and ``value / (1 - rel_error)``. An exact estimate has both
        equal to `value`, and an approximate one may have them further apart.
    log_value, log_low, log_high : float
        Their natural logarithms, which neither overflow nor underflow.
    kind : {"exact", "guaranteed", "approximate"}
        "guaranteed" if the confidence is proven, and "approximate" if it rests on a normal law
        and measured variances.
    steps : int
        The flips or proposals that it took. In an approximate estimate, a draw counts as one.

    Examples
    --------
    >>> import ftps
    >>> estimate = ftps.estimate_mean(ftps.Coin(0.3), rel_error=0.2, rng=1)
    >>> estimate.kind, round(estimate.high / estimate.low, 3)
    ('guaranteed', 1.5)
    """

    value: float
    low: float
    high: float
    log_value: float
    steps: int
    log_low: float = field(default=math.nan, compare=False)
    log_high: float = field(default=math.nan, compare=False)
    kind: Kind = field(default="guaranteed", compare=False)

    def __repr__(self) -> str:
        value, low, high = map(_from_log, (self.log_value, self.log_low, self.log_high))
        if self.kind == "exact":
            return f"<Estimate: {value}, exact>"
        return f"<Estimate: {value}, in [{low}, {high}], {self.kind}, from {self.steps:,} steps>"


def _from_log(log: float) -> str:
    if abs(log) < 700 or not math.isfinite(log):
        return f"{math.exp(log):.6g}"
    exponent, fraction = divmod(log / math.log(10), 1)
    return f"{10**fraction:.6g}e{exponent:+.0f}"


def estimate_at(
    log_value: float, kind: Kind, steps: int = 0, rel_error: float = 0, reach: float = 0
) -> Estimate:
    """Return an `Estimate` with the interval of `rel_error`, at least `reach` each way in logs."""
    log_low = log_value - max(math.log1p(rel_error), reach)
    log_high = log_value + max(-math.log1p(-rel_error), reach)
    with np.errstate(over="ignore", under="ignore"):
        value, low, high = np.exp([log_value, log_low, log_high]).tolist()
    return Estimate(value, low, high, log_value, steps, log_low, log_high, kind)


def checked_accuracy(rel_error: float, confidence: float) -> tuple[float, float]:
    return (
        validate.real("rel_error", rel_error, above=0, below=1),
        validate.real("confidence", confidence, above=0, below=1),
    )


class Waits(Protocol):
    """A sampler whose draws each have as their depth the failures before one success."""

    @property
    def run(self) -> Callable[..., Run]: ...


def exactly(
    sampler: Waits,
    log_value: float,
    rel_error: float,
    confidence: float,
    rng: Any,
    workers: int | Executor,
    max_steps: int | None,
    timeout: float | None,
    progress: bool = False,
) -> Estimate:
    """Return an exact value, having checked the arguments that an estimate would have used."""
    checked_accuracy(rel_error, confidence)
    sampler.run(0, rng=0, workers=workers, max_steps=max_steps, timeout=timeout)
    return estimate_at(log_value, "exact")


def estimate(
    waits: Sequence[Waits],
    log_scale: float,
    rel_error: float,
    confidence: float,
    rng: Any,
    workers: int | Executor,
    max_steps: int | None,
    timeout: float | None,
    progress: bool,
    most_per_call: float = math.inf,
) -> Estimate:
    """Estimate exp(log_scale) times the product of the chances of success of all the `waits`."""
    start = time.monotonic()
    rel_error, confidence = checked_accuracy(rel_error, confidence)
    successes = successes_needed(rel_error, confidence, len(waits))
    scale = exactly(waits[0], log_scale, rel_error, confidence, rng, workers, max_steps, timeout)
    if log_scale == -math.inf:
        return scale
    key = key_from(rng)

    per_call = int(min(most_per_call, _SUCCESSES_PER_CALL))
    starts = range(0, successes, per_call)
    pieces = ((index, own) for index in range(len(waits)) for own in starts)
    attempts, steps = [successes] * len(waits), 0
    for index, own in pieces:
        done = index * successes + own
        try:
            run = waits[index].run(
                min(per_call, successes - own),
                rng=generator_of(key),
                offset=done,
                workers=workers,
                max_steps=max_steps,
                timeout=None if timeout is None else max(start + timeout - time.monotonic(), 0),
                progress=progress,
            )
        except BudgetExceeded as error:
            found, needed = done + len(error.partial.samples), successes * len(waits)
            reached = f"after {found:,} of the {needed:,} successes that this estimate needs"
            raise explained(error, reached, "; they may be very rare") from None
        attempts[index] += int(run.depth.sum())
        steps += int(run.steps.sum())

    # Whatever a chance p is, p times its wait is Gamma(successes).
    waited = np.random.default_rng(key).standard_gamma(attempts)
    log_value = log_scale + math.fsum(math.log((successes - 1) / each) for each in waited)
    return estimate_at(log_value, "guaranteed", steps, rel_error)


def explained(error: BudgetExceeded, reached: str, cause: str) -> BudgetExceeded:
    """Return the error of one run, reworded for the estimate that it was part of."""
    message = str(error)
    budget = "max_steps" if "max_steps=" in message else "timeout" if "timeout=" in message else ""
    if budget:
        return BudgetExceeded(overrun(budget, reached + cause), error.partial)
    message = f"The recorded bits ran out {reached}. Record more, or raise rel_error."
    return BudgetExceeded(message, error.partial)


def overrun(budget: str, reached: str) -> str:
    return (
        f"{budget} was reached {reached}. Raise {budget} or rel_error, and pass rng=error.rng. Do "
        "not retry with a new seed: that favours quick runs, and so biases the estimate."
    )


def successes_needed(rel_error: float, confidence: float, factors: int = 1) -> int:
    """Return the least k for which (k - 1) / Gamma(k) is within `rel_error` of 1 often enough.

    For a product of several such `factors`, the tails are bounded by Chernoff's inequality.
    """
    from scipy.special import gammainc, gammaincc

    def tail(k: int, log_edge: float) -> float:
        # Any power gives a bound; this one would be best if the product were log-normal.
        power = min(log_edge * k / factors, k / 2)
        log_moment = power * math.log(k - 1) + math.lgamma(k - power) - math.lgamma(k)
        return math.exp(min(factors * log_moment - power * log_edge, 0))

    def enough(k: int) -> bool:
        if factors > 1:
            return sum(tail(k, math.log1p(sign * rel_error)) for sign in (1, -1)) <= 1 - confidence
        missed = gammainc(k, (k - 1) / (1 + rel_error)) + gammaincc(k, (k - 1) / (1 - rel_error))
        return bool(missed <= 1 - confidence)

    low, high = 1, 2
    while not enough(high):
        low, high = high, 2 * high
        if high > _MOST_SUCCESSES:
            raise ValueError(f"rel_error={rel_error} is too small: it needs over 2^53 successes")
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if enough(middle) else (middle, high)
    return high
