"""Exact elimination as a method: its trial, and its exact answers."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ftps._discrete.methods.contest import Contest, Method, Offer
from ftps._discrete.methods.elimination.engine import Elimination, Enumeration, Proposer
from ftps._discrete.methods.elimination.moments import second_moments
from ftps._discrete.methods.elimination.row_filler import TableFiller
from ftps._discrete.methods.elimination.search import SLOW, Search, least_draw_nanoseconds
from ftps._discrete.methods.interfaces import Engine, Plan
from ftps._discrete.methods.limits import Limits
from ftps._discrete.systems.spins import SpinSystem
from ftps._discrete.systems.system import System


def _enumerate(system: System) -> Enumeration:
    return Enumeration(system.factors(), system.dtype)


def _rule(system: System, asked: bool, limits: Limits) -> tuple[Plan, Engine] | None:
    if system.extent.bits > limits.enumerated_bits:
        return None
    reason = "as asked" if asked else "the model is small; one table holds every state"
    return Plan("elimination", reason, _enumerate, (), SLOW), _enumerate(system)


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

    def _solved(self, skips_leaves: bool) -> Elimination:
        contest = Contest(self._system, [], self._limits)
        search = Search(self._system, contest, skips_leaves)
        for _ in search.steps():
            if contest.is_settled:
                break
        assert search.best is not None
        return Elimination(self._system.factors(), search.best)

    @cached_property
    def _total(self) -> Elimination:
        """The tables that give the partition function, which may leave out the leaves."""
        return self._own or self._solved(skips_leaves=True)

    @cached_property
    def _whole(self) -> Elimination:
        """The tables that cover every variable, leaves included."""
        return self._solved(skips_leaves=False) if self._total.schedule.leaves else self._total

    def log_partition(self) -> float:
        return self._total.log_bound

    def marginals(self) -> NDArray[np.float64]:
        system, factors = self._system, self._whole.factors
        sizes, states = factors.scopes.sizes, factors.codes
        if isinstance(system, SpinSystem):
            states = (states == system.codes[1]).astype(np.int32)
        chances = np.zeros((len(sizes), int(states.max()) + 1))
        chances[np.repeat(np.arange(len(sizes)), sizes), states] = self._whole.marginals()
        return chances

    def second_moments(self) -> NDArray[np.float64]:
        assert isinstance(self._system, SpinSystem)
        return second_moments(self._system, self._limits, lambda: self._whole)


ELIMINATION = Method(
    "elimination",
    "sweeps",
    _trial,
    "does not fit this model",
    rule=_rule,
    solver=_Solver,
    row_filler=TableFiller,
)
