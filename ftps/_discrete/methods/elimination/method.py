"""Exact elimination as a method: its trial, and its exact answers."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ftps._discrete.methods.contest import Contest, Method, Offer
from ftps._discrete.methods.elimination.engine import Elimination, Enumeration, Proposer
from ftps._discrete.methods.elimination.moments import second_moments
from ftps._discrete.methods.elimination.queries import Query, chances_of
from ftps._discrete.methods.elimination.row_filler import TableFiller, row_order
from ftps._discrete.methods.elimination.rows import RowOrder
from ftps._discrete.methods.elimination.schedule import Schedule
from ftps._discrete.methods.elimination.search import (
    SLOW,
    TOO_MANY_ENTRIES,
    Search,
    exact_schedule,
    least_draw_nanoseconds,
)
from ftps._discrete.methods.interfaces import Engine, NotApplicable, Plan
from ftps._discrete.methods.limits import FACTOR_ENTRIES, Limits
from ftps._discrete.systems.factor_system import FactorSystem
from ftps._discrete.systems.factors import Factors
from ftps._discrete.systems.screen import Screen
from ftps._discrete.systems.spins import SpinSystem, numbered
from ftps._discrete.systems.system import System


def _rule(system: System, asked: bool, limits: Limits) -> tuple[Plan, Engine] | None:
    if system.extent.bits > limits.enumerated_bits:
        return None
    reason = "as asked" if asked else "the model is small; one table holds every state"
    return Plan("elimination", reason, Enumeration, (), SLOW), Enumeration(system)


def _trial(system: System, contest: Contest) -> Iterator[float]:
    if found := _rule(system, contest.asked, contest.limits):  # as one component of a model may be
        contest.offer(Offer(least_draw_nanoseconds(system), lambda: found), settles=True)
    else:
        yield from Search(system, contest).steps()


class _Solver:
    """A `Solver` by elimination, which reuses the engine's own tables if those are exact."""

    def __init__(self, system: System, limits: Limits, engine: Engine | None) -> None:
        self._system, self._limits = system, limits
        self._own = engine.elimination if isinstance(engine, Proposer) and engine.is_tight else None

    @cached_property
    def _factors(self) -> Factors:
        """The factors, with state numbers as their codes."""
        if self._system.extent.entries > FACTOR_ENTRIES:
            raise NotApplicable(TOO_MANY_ENTRIES)
        return numbered(self._system).factors()

    @cached_property
    def _total(self) -> Elimination:
        """The tables that give the partition function, which may leave out the leaves."""
        if self._own is not None:
            return self._own
        schedule = exact_schedule(self._system, self._limits, skips_leaves=True)
        return Elimination(self._system.factors(), schedule)

    @cached_property
    def _whole_schedule(self) -> Schedule:
        return exact_schedule(self._system, self._limits, skips_leaves=False)

    @cached_property
    def _rows(self) -> tuple[Screen, RowOrder]:
        return Screen(self._factors), row_order(self._factors, self._system.extent.items)

    def log_partition(self) -> float:
        return self._total.log_bound

    def marginals(self, nodes: NDArray[np.intp], states: int) -> NDArray[np.float64]:
        may_skip = isinstance(self._system, FactorSystem) or len(nodes) < self._system.extent.nodes
        if may_skip and (self._own is None or self._own.schedule.leaves):
            query = Query(self._factors, self._limits, lambda: self._whole_schedule)
            return query.answer(nodes, states)
        whole = self._total
        codes = whole.factors.codes
        if isinstance(self._system, SpinSystem):
            codes = (codes == self._system.codes[1]).astype(np.int32)
        return chances_of(whole, codes, states)[nodes]

    def posteriors(
        self, nodes: NDArray[np.intp], fixed: NDArray[np.int32], out: NDArray[np.float64]
    ) -> NDArray[np.int8]:
        screen, order = self._rows
        places, is_possible = screen.positions(fixed)
        return order.posteriors(nodes, places, is_possible, self._limits.row_tables, out)

    def second_moments(self) -> NDArray[np.float64]:
        assert isinstance(self._system, SpinSystem)
        return second_moments(self._system, self._limits, lambda: self._total)


ELIMINATION = Method(
    "elimination",
    "sweeps",
    _trial,
    "does not fit this model",
    rule=_rule,
    solver=_Solver,
    row_filler=TableFiller,
)
