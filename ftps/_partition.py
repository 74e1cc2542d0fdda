"""The partition function of a discrete model, by the best route for each of its components."""

import math
from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import closing
from functools import partial
from statistics import NormalDist
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from ftps._graphs.traversal import components
from ftps._methods.choice import choose
from ftps._methods.contest import MOST_CELLS, Engine, Plan
from ftps._methods.elimination.engine import Elimination, Proposer
from ftps._methods.elimination.exact import solved
from ftps._methods.elimination.mini_buckets import Means, affordable_bound
from ftps._methods.factors import Impossible
from ftps._methods.precision import Imprecise
from ftps._methods.system import System
from ftps._methods.tempering import anchor, path_to
from ftps._paired_product import Draws, paired_product
from ftps._partition_budget import Budget
from ftps.bernoulli._estimate import (
    Estimate,
    checked_accuracy,
    estimate,
    estimate_at,
    successes_needed,
)
from ftps.sampler import Sampler

_WIDEST_BITS = 34  # of a table, past which no order of elimination is worth a search
_SMALL = 8  # nodes of a component that any elimination handles
_MOST_APART = 64  # components that get a route of their own; the lesser ones share one
_BOUNDS_SHARE = 1 / 3  # of the error, beside a paired product; the two add in squares

# Nanoseconds, counted as in a contest.
_LEAST_SETUP, _MOST_SETUP = 5e8, 1e10  # for finding bounds
_PATIENCE = 2e9  # for measuring them, however quick a paired product would be
_GUARANTEE_WORTH = 8  # times the cost of a paired product


class Model(Protocol):
    @property
    def _system(self) -> System: ...
    @property
    def _plan(self) -> Plan: ...
    @property
    def _engine(self) -> Engine: ...
    @property
    def _total(self) -> Elimination: ...


class _Routes:
    """Z as exp(`log_known`), times each bound's chance of acceptance, times the Z of `rest`."""

    def __init__(self, model: Model, rel_error: float, confidence: float, budget: Budget) -> None:
        self._accuracy, self._budget = (rel_error, confidence), budget
        self.log_known = 0.0
        self.bounds: list[Draws] = []
        self.rest: System | None = None
        system = model._system
        if getattr(system, "beta", None) == 0:  # the nodes are independent, whatever joins them
            self.log_known = path_to(system).log_start
            return
        if self._solves(system, lambda: model._total):
            return
        if self._takes(system, model._plan, model._engine):
            return
        groups = _groups(system)
        if len(groups) > 1:
            self._divide(system, groups)
        elif not self._finds_bound(system, 1):
            self.rest = system

    def _solves(self, system: System, solve: Callable[[], Elimination]) -> bool:
        if system.extent.least_bits > _WIDEST_BITS:
            return False
        try:
            self.log_known += solve().log_bound
        except (Impossible, Imprecise):
            raise
        except ValueError:  # the tables would not fit
            self._budget.check()
            return False
        return True

    def _takes(self, system: System, plan: Plan, engine: Engine) -> bool:
        """Use a sampler's bound, if it has one."""
        if not isinstance(engine, Proposer) or plan.doubt:
            return False
        self.log_known += engine.elimination.log_bound
        if not engine.elimination.schedule.exact:
            self.bounds.append(Draws(system, plan, engine))
        return True

    def _finds_bound(self, system: System, claims: int) -> bool:
        """`claims` is the number of systems that share the time and the memory."""
        extent, successes = system.extent, successes_needed(*self._accuracy, claims)
        # For each success of a bound, a paired product makes about a draw for each node.
        rival = successes * extent.free * extent.items * (1 if extent.is_lattice else 4)
        setup = min(max(rival, _LEAST_SETUP), _MOST_SETUP) / math.sqrt(claims)
        draws = max(_GUARANTEE_WORTH * rival, _PATIENCE) / claims
        means = Means(setup, draws / successes, successes, MOST_CELLS / claims)
        offer = affordable_bound(system, means, self._budget.check)
        return offer is not None and self._takes(system, *offer.finish())

    def _divide(self, whole: System, groups: list[NDArray[np.intp]]) -> None:
        # A part has the law of its nodes but not their scale, which the anchors put right.
        self.log_known += anchor(whole)
        unsolved, left = [], []
        for nodes in groups:
            self._budget.check()
            part = whole.part(nodes)[0]
            if self._solves(part, partial(solved, part, peels=True)):
                self.log_known -= anchor(part)
            else:
                unsolved.append((nodes, part))
        for nodes, part in unsolved:
            if self._finds_bound(part, len(unsolved)) or self._takes(part, *choose(part, "auto")):
                self.log_known -= anchor(part)
            else:
                left.append(nodes)
            self._budget.check()
        if left:  # together, as one draw then serves them all
            self.rest = whole.part(np.sort(np.concatenate(left)))[0]
            self.log_known -= anchor(self.rest)


def _groups(system: System) -> list[NDArray[np.intp]]:
    """The nodes of each large component; then of the lesser ones, and of the easy ones."""
    extent = system.extent
    if extent.is_lattice and extent.free == extent.nodes and extent.least_bits:
        return [np.arange(extent.nodes)]
    edges = system.links()[0]
    labels = components(extent.nodes, edges)
    sizes = np.bincount(labels)
    if np.count_nonzero(sizes > 1) <= 1:
        return [np.arange(extent.nodes)]
    is_easy = (sizes <= _SMALL) | (np.bincount(labels[edges[:, 0]], minlength=len(sizes)) <= sizes)
    ranks = np.argsort(np.lexsort((-sizes, is_easy)))
    owners = np.where(is_easy, _MOST_APART + 1, np.minimum(ranks, _MOST_APART))[labels]
    return [np.flatnonzero(owners == owner) for owner in np.unique(owners)]


def estimate_partition(
    model: Model,
    rel_error: float,
    confidence: float,
    rng: Any,
    workers: int | Executor,
    max_steps: int | None,
    timeout: float | None,
    progress: bool,
) -> Estimate:
    """`model` is also a `Sampler`."""
    assert isinstance(model, Sampler)
    rel_error, confidence = checked_accuracy(rel_error, confidence)
    with closing(Budget(model, rng, workers, max_steps, timeout, progress)) as budget:
        routes = _Routes(model, rel_error, confidence, budget)
        if routes.rest is None:
            return _measured(routes, rel_error, confidence, budget)
        reach, deviations = math.log1p(rel_error), -NormalDist().inv_cdf((1 - confidence) / 2)
        deviations = max(deviations, 1)  # any fewer draws would be too few for a normal law
        bounds_reach = _BOUNDS_SHARE * reach if routes.bounds else 0
        known = _measured(routes, math.expm1(bounds_reach), confidence, budget)
        own_reach = math.sqrt(1 - (bounds_reach / reach) ** 2) * reach
        product = paired_product(routes.rest, own_reach, deviations, budget)
    return estimate_at(
        known.log_value + product.log_value,
        "approximate",
        known.steps + product.draws,
        rel_error,
        math.hypot(bounds_reach, deviations * product.deviation),
    )


def _measured(routes: _Routes, rel_error: float, confidence: float, budget: Budget) -> Estimate:
    """Z, apart from that of `routes.rest`."""
    if not routes.bounds:
        return estimate_at(routes.log_known, "exact")
    limits = budget.workers, budget.max_steps, budget.seconds_left, budget.progress
    most = min(bound._most_per_call for bound in routes.bounds)
    return estimate(
        routes.bounds, routes.log_known, rel_error, confidence, budget.rng, *limits, most
    )
