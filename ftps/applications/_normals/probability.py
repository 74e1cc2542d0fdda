"""The chance of a region: the envelope's height, times the chance that a proposal is accepted."""

import math
import time
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ftps._core import Span
from ftps._discrete.methods.interfaces import PILOT_KEY
from ftps._runtime.estimate import Estimate, estimate, estimate_at, explained, successes_needed
from ftps._runtime.keys import key_from
from ftps._runtime.run import BudgetExceeded, generator_of
from ftps.applications._normals.blocks import Block
from ftps.sampler import Sampler

_PILOT, _MOST_PER_CALL = 256, 2**20
_MARGIN = 1.15  # on the planned proposals, so that more are seldom needed


class _Waits(Sampler):
    """Its draws are empty, and their depths count one problem's rejections."""

    _unit, _method, _event = "proposals", "tilting", ((0,), np.dtype(float))

    def __init__(self, block: Block) -> None:
        self._block = block

    def _draw(self, span: Span, out: NDArray[Any]) -> NDArray[Any]:
        self._block.fill(span, out)
        return out


class _Weights(Sampler):
    """A draw is the chance that one proposal for each problem would all be accepted."""

    _unit, _method, _event, _group = "proposals", "tilting", ((), np.dtype(float)), 64

    def __init__(self, blocks: list[Block]) -> None:
        self._blocks = blocks

    def _draw(self, span: Span, out: NDArray[Any]) -> NDArray[Any]:
        problems = sum(len(block.uncertain) for block in self._blocks)
        while span.done < span.count and span.proceed(1):
            count = min(span.count - span.done, max(2**16 // problems, 1), 4096)
            logs = sum(
                block.log_weights(span.part(number, count, None), block.uncertain).sum(axis=1)
                for number, block in enumerate(self._blocks)
            )
            if span.proceed():
                out[span.done : span.done + count] = np.exp(logs)
                span.finish_many(np.ones(count, np.int64), np.zeros(count, np.int64))
        return out


class _Bet:
    """An empirical Bernstein bound on the mean of weights in [0, 1], valid at any stopping time.

    See Howard, Ramdas, McAuliffe and Sekhon (2021). A pilot's weights set its constants.
    """

    def __init__(self, pilot: NDArray[np.float64], rel_error: float, confidence: float) -> None:
        self.centre, self._share = float(pilot.mean()), rel_error / (1 + rel_error)
        self._risk, stakes = math.log(2 / (1 - confidence)), np.geomspace(1e-5, 0.95, 200)
        costs = -np.log1p(-stakes) - stakes
        gains = stakes * self._share * self.centre - costs * pilot.var()
        self._stake, self._cost = stakes[gains.argmax()], costs[gains.argmax()]
        self.planned = _MARGIN * self._risk / gains.max() if gains.max() > 0 else math.inf

    def is_enough(self, total: float, squares: float) -> bool:
        """`squares` sums the squared distances of the weights from `centre`."""
        return bool(self._risk + self._cost * squares <= self._stake * self._share * total)


def _by_weights(
    weights: _Weights, bet: _Bet, rng: Any, timeout: Any, options: Any
) -> tuple[float, int]:
    start, key = time.monotonic(), key_from(rng)
    total, squares, done, goal = 0.0, 0.0, 0, math.ceil(bet.planned)
    while done < goal:
        left = None if timeout is None else max(start + timeout - time.monotonic(), 0)
        count = min(goal - done, _MOST_PER_CALL)
        try:
            drawn = weights.sample(
                count, rng=generator_of(key), offset=done, timeout=left, **options
            )
        except BudgetExceeded as error:
            reached = f"after {done + len(error.partial.samples):,} of about {goal:,} proposals"
            raise explained(error, reached, "") from None
        total, squares = total + drawn.sum(), squares + np.square(drawn - bet.centre).sum()
        done += count
        if done == goal and not bet.is_enough(total, squares):
            goal += goal // 8 + 1
    return math.log(total / done), done


def probability(
    blocks: list[Block],
    log_peak: float,
    rel_error: float,
    confidence: float,
    rng: Any,
    timeout: Any,
    **options: Any,
) -> Estimate:
    """`options` are `workers`, `max_steps` and `progress`."""
    blocks = [block for block in blocks if len(block.uncertain)]
    weights, problems = _Weights(blocks), sum(len(block.uncertain) for block in blocks)
    weights.sample(0, rng=0, timeout=timeout, **options)  # checks them
    if not blocks or log_peak == -math.inf:
        return estimate_at(log_peak, "exact")
    pilot = weights._draw(span := Span(PILOT_KEY, 0, _PILOT), np.empty(_PILOT))
    span.raise_error()
    bet = _Bet(pilot, rel_error, confidence)
    expected = sum(block.expected[block.uncertain].sum() for block in blocks)
    if problems * bet.planned < expected * successes_needed(rel_error, confidence, problems):
        log_mean, count = _by_weights(weights, bet, rng, timeout, options)
        return estimate_at(log_peak + log_mean, "guaranteed", problems * count, rel_error)
    waits = [_Waits(block.alone(problem)) for block in blocks for problem in block.uncertain]
    return estimate(waits, log_peak, rel_error, confidence, rng, timeout=timeout, **options)
