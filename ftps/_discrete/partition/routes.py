"""The partition function of a discrete model, by the best route for each of its components."""

import math
from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import closing
from operator import methodcaller
from statistics import NormalDist
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from ftps._discrete.methods.choice import ALL_METHODS, choose
from ftps._discrete.methods.components import Components
from ftps._discrete.methods.exact import NoExactAnswer, Solvers
from ftps._discrete.methods.interfaces import Allowance, BoundedEngine, Engine, Plan, Solver
from ftps._discrete.methods.limits import NOTICEABLE, Limits
from ftps._discrete.partition.budget import Budget
from ftps._discrete.partition.paired_product import Draws, paired_product
from ftps._discrete.partition.tempering import anchor, path_to
from ftps._discrete.systems.system import System
from ftps._runtime.estimate import (
    Estimate,
    checked_accuracy,
    estimate,
    estimate_at,
    successes_needed,
)
from ftps.sampler import Sampler

_LOG_PARTITION: Callable[[Solver], float] = methodcaller("log_partition")
_MOST_APART = 64  # components that get a route of their own; the lesser ones share one
_BOUNDS_SHARE = 1 / 3  # of the error, beside a paired product; the two add in squares

_GUARANTEE_WORTH = 8  # a guaranteed interval is worth so many times the cost of a paired product


class Model(Protocol):
    @property
    def _system(self) -> System: ...
    @property
    def _plan(self) -> Plan: ...
    @property
    def _engine(self) -> Engine: ...
    @property
    def _solvers(self) -> Solvers: ...
    @property
    def _limits(self) -> Limits: ...


class _Routes:
    """Splits Z into exp(`log_known`), each bound's chance of acceptance, and the Z of `rest`."""

    def __init__(self, model: Model, rel_error: float, confidence: float, budget: Budget) -> None:
        self._accuracy, self._budget, self._limits = (rel_error, confidence), budget, model._limits
        self.log_known = 0.0
        self.bounds: list[Draws] = []
        self.rest: System | None = None
        system = model._system
        if getattr(system, "beta", None) == 0:  # the nodes are independent, whatever joins them
            self.log_known = path_to(system).log_start
            return
        if self._solves(system, model._solvers):
            return
        if self._takes(system, model._plan, model._engine):
            return
        shares = _shares(system)
        if len(shares) > 1:
            self._divide(system, shares)
        elif not self._finds_bound(system, 1):
            self.rest = system

    def _solves(self, system: System, solvers: Solvers) -> bool:
        if not self._limits.solves:
            return False
        try:
            self.log_known += solvers.ask(_LOG_PARTITION)
        except NoExactAnswer:
            self._budget.check()
            return False
        return True

    def _takes(self, system: System, plan: Plan, engine: Engine) -> bool:
        """Use the engine's bound and return True, unless it has none or the limits rule it out."""
        is_exact = isinstance(engine, BoundedEngine) and engine.is_tight
        if is_exact and not self._limits.solves:
            return False
        return self._adds_bound(system, plan, engine)

    def _adds_bound(self, system: System, plan: Plan, engine: Engine) -> bool:
        if not isinstance(engine, BoundedEngine) or plan.doubt:
            return False
        self.log_known += engine.log_bound
        if not engine.is_tight:
            self.bounds.append(Draws(system, plan, engine))
        return True

    def _finds_bound(self, system: System, claims: int) -> bool:
        """Look for a bound worth measuring, and return whether one was added.

        `claims` systems share the time and the memory.
        """
        extent, successes = system.extent, successes_needed(*self._accuracy, claims)
        # For each success of a bound, a paired product makes about a draw for each node.
        path_cost = successes * extent.free * extent.items * (1 if extent.is_lattice else 4)
        setup = min(max(path_cost, NOTICEABLE / 2), self._limits.estimate_patience) / math.sqrt(
            claims
        )
        draws = max(_GUARANTEE_WORTH * path_cost, 2 * NOTICEABLE) / claims
        allowance = Allowance(
            setup, draws / successes, successes, self._limits.table_cells / claims
        )
        finders = (method.bound for method in ALL_METHODS if method.bound is not None)
        offers = (find(system, self._limits, allowance, self._budget.check) for find in finders)
        return any(offer and self._adds_bound(system, *offer.finish()) for offer in offers)

    def _divide(self, whole: System, shares: list[NDArray[np.intp]]) -> None:
        # A part has the law of its nodes but not their scale, which the anchors put right.
        self.log_known += anchor(whole)
        unsolved, left = [], []
        for nodes in shares:
            self._budget.check()
            part = whole.part(nodes)[0]
            if self._solves(part, Solvers(part, self._limits)):
                self.log_known -= anchor(part)
            else:
                unsolved.append((nodes, part))
        for nodes, part in unsolved:
            if self._finds_bound(part, len(unsolved)) or self._takes(
                part, *choose(part, "auto", self._limits)
            ):
                self.log_known -= anchor(part)
            else:
                left.append(nodes)
            self._budget.check()
        if left:  # together, as one draw then serves them all
            self.rest = whole.part(np.sort(np.concatenate(left)))[0]
            self.log_known -= anchor(self.rest)


def _shares(system: System) -> list[NDArray[np.intp]]:
    """Return the nodes of each large component, then of all lesser ones, then of all easy ones."""
    extent = system.extent
    if extent.is_lattice and extent.free == extent.nodes and extent.least_bits:
        return [np.arange(extent.nodes)]
    labels, sizes, is_easy, _ = components = Components.of(system)
    if not components.are_several:
        return [np.arange(extent.nodes)]
    ranks = np.argsort(np.lexsort((-sizes, is_easy)))
    owners = np.where(is_easy, _MOST_APART + 1, np.minimum(ranks, _MOST_APART))[labels]
    return [np.flatnonzero(owners == owner) for owner in np.unique(owners)]


def log_partition(model: Model) -> float:
    """Return the exact log Z. If no one method gives it, each component may have its own."""
    system = model._system
    try:
        return model._solvers.ask(_LOG_PARTITION)
    except NoExactAnswer:
        if len(shares := _shares(system)) == 1:
            raise
    parts = (system.part(nodes)[0] for nodes in shares)
    logs = (Solvers(part, model._limits).ask(_LOG_PARTITION) - anchor(part) for part in parts)
    return anchor(system) + math.fsum(logs)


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
    """Return the `Estimate` of Z for `DiscreteModel.estimate_partition`, which documents it."""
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
        product = paired_product(routes.rest, model._limits, own_reach, deviations, budget)
    return estimate_at(
        known.log_value + product.log_value,
        "approximate",
        known.steps + product.draws,
        rel_error,
        math.hypot(bounds_reach, deviations * product.deviation),
    )


def _measured(routes: _Routes, rel_error: float, confidence: float, budget: Budget) -> Estimate:
    """Return the `Estimate` of Z without the factor that `routes.rest` contributes."""
    if not routes.bounds:
        return estimate_at(routes.log_known, "exact")
    limits = budget.workers, budget.max_steps, budget.seconds_left, budget.progress
    most = min(bound._most_per_call for bound in routes.bounds)
    return estimate(
        routes.bounds, routes.log_known, rel_error, confidence, budget.rng, *limits, most
    )
