"""Estimating log Z by Huber's paired product, along a path from independent nodes.

If D is the rise in log weight from model a to model b, then Z(b) / Z(a) is
E_a[exp(D / 2)] / E_b[exp(-D / 2)]: both are ratios to the Z of the model halfway. Preliminary
draws place the rungs and set their counts. The estimate uses fresh draws, each serving two ratios.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ftps._core import Span
from ftps._discrete.methods.choice import BY_NAME, choose
from ftps._discrete.methods.interfaces import Engine, Plan
from ftps._discrete.methods.limits import Limits
from ftps._discrete.partition.budget import Budget
from ftps._discrete.partition.tempering import END, START, Path, Point, path_to
from ftps._discrete.systems.system import System
from ftps._runtime.progress import warn_slow
from ftps.sampler import Sampler

_Reals = NDArray[np.float64]

_FIRST_PREVIEW, _MOST_PREVIEW, _PREVIEW_SHARE = 64, 2**14, 0.1
_LEAST_COUNT = 64
_MOST_DIVERGENCE = 3.0  # between neighbours: for a normal D, its variance
_MARGIN = 1.25  # on the counts, for the error of the preliminary draws
_LARGEST_LOG = 1e12  # past this, rounding would swamp the differences between draws
# Each rung has its own stretch of draws under the call's key, far from those of any other route.
_FIRST_DRAW, _STRETCH, _MOST_RUNGS = 2**62, 2**42, 2**18
_ITEMS_PER_CALL, _ITEMS_IN_CACHE = 2**25, 2**18  # nodes and links, over all draws


class Draws(Sampler):
    """A sampler that runs an engine, and keeps only each draw's steps and depth."""

    _caches: ClassVar[tuple[str, ...]] = ("_engine",)

    def __init__(self, system: System, plan: Plan, engine: Engine) -> None:
        self._system, self._plan, self._event = system, plan, ((0,), np.dtype(np.float64))
        vars(self)["_engine"] = engine
        self._method, self._unit = plan.method, BY_NAME[plan.method].unit
        self._group, self._threads_per_draw = engine.group, engine.threads
        groups = max(_ITEMS_PER_CALL // system.extent.items, 8) // engine.group
        self._most_per_call = min(max(groups, 1) * engine.group, 2**16)

    @cached_property
    def _engine(self) -> Engine:
        return self._plan.build(self._system)

    def _states(self, span: Span) -> NDArray[Any]:
        states = np.empty((span.count, self._system.extent.nodes), self._system.dtype)
        self._engine.fill(span, states)
        return states[: span.done]

    def _draw(self, span: Span, out: _Reals) -> _Reals:
        self._states(span)
        return out

    def _slow_cause(self) -> str:
        return self._plan.slow_cause


class _Measures(Draws):
    """A sampler at one point of a path, whose draws are the two numbers of `Path.measure`."""

    def __init__(self, path: Path, point: Point, plan: Plan | None, limits: Limits) -> None:
        system = path.at(point)
        plan, engine = (plan, plan.build(system)) if plan else choose(system, "auto", limits)
        super().__init__(system, plan, engine)
        self._path, self._event = path, ((2,), np.dtype(np.float64))
        self._where = f"This estimate needs draws with {point.strength:.4g} times the interactions."

    def _draw(self, span: Span, out: _Reals) -> _Reals:
        states, step = self._states(span), max(_ITEMS_IN_CACHE // self._system.extent.items, 1)
        for start in range(0, len(states), step):
            some = states[start : start + step]
            out[start : start + len(some)] = np.transpose(self._path.measure(some))
        return out

    def _slow_cause(self) -> str:
        return f"{self._where} {self._plan.slow_cause}"


@dataclass(eq=False)
class _Rung:
    """One model on the path. It keeps no engine, so only one rung's tables are held at a time."""

    point: Point
    first_draw: int
    preview: _Reals
    plan: Plan | None = None


def _rise(measures: _Reals, start: Point, end: Point) -> _Reals:
    """Return how much the log weight of each draw from `start` rises on the way to `end`."""
    step = end.strength - start.strength if end.strength < 0.5 else start.slack - end.slack
    rise, broken = step * measures[:, 0], measures[:, 1]
    if broken.any():
        rise[broken > 0] += broken[broken > 0] * (end.log_slack - start.log_slack)
    return rise


def _divergence(lower: _Rung, upper: _Rung) -> float:
    """Return an estimate of the two rungs' Kullback-Leibler divergences, summed both ways.

    It comes from the means at the two ends, so even a sudden transition between them shows.
    """
    up = _rise(lower.preview, lower.point, upper.point)
    down = _rise(upper.preview, upper.point, lower.point)
    allowed = up[up > -np.inf]
    if not len(allowed):
        return math.inf
    return float(-allowed.mean() - down.mean() - 3 * math.log(len(allowed) / len(up)))


class _Tally:
    """Accumulates the means of exp(D / 2) towards a rung's two neighbours, and covariances."""

    def __init__(self, points: list[Point], index: int) -> None:
        self._point = points[index]
        # At an end, a rung stands in for its missing neighbour, which makes that mean 1.
        self._neighbours = points[min(index + 1, len(points) - 1)], points[max(index - 1, 0)]
        self._peaks = np.full(2, -np.finfo(float).max)
        self._sums, self._products, self.count = np.zeros(2), np.zeros((2, 2)), 0

    def add(self, measures: _Reals) -> "_Tally":
        logs = np.array([_rise(measures, self._point, other) / 2 for other in self._neighbours])
        peaks = np.maximum(self._peaks, logs.max(axis=1))
        with np.errstate(under="ignore"):
            terms, fading = np.exp(logs - peaks[:, None]), np.exp(self._peaks - peaks)
            self._sums = fading * self._sums + terms.sum(axis=1)
            self._products *= np.outer(fading, fading)
            self._products += (terms[:, None] * terms).sum(axis=2)
        self._peaks, self.count = peaks, self.count + len(measures)
        return self

    @property
    def log_ratio(self) -> float:
        upward, downward = np.log(self._sums) + self._peaks
        return float(upward - downward)

    @property
    def variance(self) -> float:
        """The variance of `log_ratio`, times the count."""
        signed = np.array([1, -1]) / self._sums
        return max(self.count * float((self._products * np.outer(signed, signed)).sum()), 0)


class Product(NamedTuple):
    log_value: float
    deviation: float  # its standard deviation, as the fresh draws show it
    draws: int  # the preliminary ones included


class _Ladder:
    def __init__(self, path: Path, limits: Limits, budget: Budget) -> None:
        self._path, self._limits, self._budget = path, limits, budget
        self._rungs = self._draws = 0
        self._has_warned = False

    def _measures(self, rung: _Rung, first: int, count: int) -> Iterator[_Reals]:
        self._budget.check()
        sampler = _Measures(self._path, rung.point, rung.plan, self._limits)
        rung.plan = sampler._plan
        if rung.plan.doubt and not self._has_warned:
            self._has_warned = True
            warn_slow(f"{sampler._where} {rung.plan.doubt}")
        for start in range(0, count, sampler._most_per_call):
            some = min(sampler._most_per_call, count - start)
            yield self._budget.sample(sampler, some, rung.first_draw + first + start)
            self._draws += some

    def _extend_preview(self, rung: _Rung, count: int) -> None:
        if (more := count - len(rung.preview)) > 0:
            self._budget.expect(more)
            rung.preview = np.concatenate(
                [rung.preview, *self._measures(rung, len(rung.preview), more)]
            )

    def _new_rung(self, point: Point) -> _Rung:
        rung = _Rung(point, _FIRST_DRAW + _STRETCH * self._rungs, np.empty((0, 2)))
        self._rungs += 1
        self._extend_preview(rung, _FIRST_PREVIEW)
        return rung

    def _schedule(self) -> list[_Rung]:
        """Return the rungs, found by halving each gap until the models at its ends overlap."""
        waiting = [self._new_rung(END)]  # first, as it is the likeliest to fail
        if not np.abs(waiting[0].preview).max() < _LARGEST_LOG:
            raise ValueError(
                f"log weights pass {_LARGEST_LOG:.0e}, so doubles would lose the differences that "
                "this estimate rests on; 1e3 already acts as a hard constraint"
            )
        placed = [self._new_rung(START)]
        while waiting:
            if _divergence(placed[-1], waiting[-1]) <= _MOST_DIVERGENCE:
                placed.append(waiting.pop())
                continue
            point = placed[-1].point.halfway_to(waiting[-1].point)
            if point in (placed[-1].point, waiting[-1].point) or self._rungs == _MOST_RUNGS:
                raise ValueError(
                    f"the model changes too abruptly at {point.strength:.4g} times its "
                    "interactions for Z to be estimated; weaker fields would help"
                )
            waiting.append(self._new_rung(point))
        return placed

    def climb(self, deviation: float, least_count: float) -> Product:
        rungs = self._schedule()
        points = [rung.point for rung in rungs]
        for rung, count in zip(rungs, _counts(rungs, deviation, least_count), strict=True):
            self._extend_preview(rung, min(int(_PREVIEW_SHARE * count), _MOST_PREVIEW))
        counts = _counts(rungs, deviation, least_count)
        self._budget.expect(sum(counts))
        logs, variance = [self._path.log_start], 0.0
        for index, (rung, count) in enumerate(zip(rungs, counts, strict=True)):
            tally = _Tally(points, index)
            for measures in self._measures(rung, _MOST_PREVIEW, count):
                tally.add(measures)
            logs.append(tally.log_ratio)
            variance += tally.variance / count
        return Product(math.fsum(logs), math.sqrt(variance), self._draws)


def _counts(rungs: list[_Rung], deviation: float, least: float) -> list[int]:
    """Return the number of draws for each rung, which together reach `deviation`.

    Each is in proportion to the rung's standard deviation, which makes their sum least.
    """
    points = [rung.point for rung in rungs]
    # What n preliminary draws have not seen may still be as common as one in n.
    spreads = [
        math.sqrt(_Tally(points, index).add(rung.preview).variance + 1 / len(rung.preview))
        for index, rung in enumerate(rungs)
    ]
    scale = _MARGIN * math.fsum(spreads) / deviation / deviation
    if max(scale * max(spreads), least) > _STRETCH / 2:
        raise ValueError("rel_error is too small: this estimate would need over 2^41 draws")
    return [math.ceil(max(scale * spread, least, _LEAST_COUNT)) for spread in spreads]


def paired_product(
    system: System, limits: Limits, reach: float, deviations: float, budget: Budget
) -> Product:
    """Return an estimate of log Z, aiming at a standard deviation of `reach` / `deviations`."""
    # With fewer draws, a rung could well miss states that hold more of Z than the reach allows.
    return _Ladder(path_to(system), limits, budget).climb(reach / deviations, deviations**2 / reach)
