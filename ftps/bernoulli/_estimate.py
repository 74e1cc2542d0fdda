"""Estimating a coin's chance of heads."""

from concurrent.futures import Executor
from typing import Any

from ftps._runtime.estimate import Estimate, estimate
from ftps.bernoulli._coin import Coin, checked
from ftps.bernoulli._factories import BernoulliRace


class _Heads(BernoulliRace):
    """The wait for one head."""

    # A wait is many flips, and an estimate few waits: small groups let workers share them.
    _draws_per_batch_group = 64


def estimate_mean(
    coin: Coin,
    *,
    rel_error: float,
    confidence: float = 0.95,
    rng: Any = None,
    workers: int | Executor = 1,
    max_steps: int | None = None,
    timeout: float | None = None,
    progress: bool = False,
) -> Estimate:
    r"""Estimate a coin's chance of heads, with a guaranteed relative error.

    Whatever p > 0 is, Huber's gamma Bernoulli approximation scheme [1]_ gives an unbiased estimate
    with

    .. math:: P(|\hat p / p - 1| \le \epsilon) \ge \text{confidence}.

    It flips until a set number of heads, about :math:`4 / \epsilon^2` at 95% confidence, so the
    cost grows as 1 / p.

    Parameters
    ----------
    coin : Coin
        The coin, or a factory.
    rel_error : float
        The relative error :math:`\epsilon`, between 0 and 1.
    confidence : float, optional
        The least chance of being within that error, between 0 and 1.
    rng, workers, max_steps, timeout, progress
        As for `Sampler.sample`, but `max_steps` bounds the flips spent on any one head.

    Returns
    -------
    Estimate
        It is not clipped, so near p = 1 it can exceed 1.

    Raises
    ------
    ValueError
        If `rel_error` or `confidence` is out of range, or p is known to be 0.
    BudgetExceeded
        Past `max_steps` or `timeout`, or if recorded flips run out.

    References
    ----------
    .. [1] M. Huber (2017), "A Bernoulli mean estimate with known relative error distribution",
       Random Structures & Algorithms 50, 173-182.

    Examples
    --------
    >>> import ftps
    >>> round(ftps.estimate_mean(ftps.Coin(0.3), rel_error=0.02, rng=1).value, 1)
    0.3
    """
    if checked("coin", coin)._p == 0:
        raise ValueError("coin has p = 0, which no estimate can meet within a relative error")
    waits = [_Heads([coin])]
    return estimate(waits, 0.0, rel_error, confidence, rng, workers, max_steps, timeout, progress)
