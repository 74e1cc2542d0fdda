"""Pfaffians as a `Method`: their trial in the contest, and the exact log Z."""

from collections.abc import Iterator
from functools import cached_property
from typing import NoReturn

import numpy as np

from ftps._discrete.methods import costs
from ftps._discrete.methods.contest import Contest, Method, Offer
from ftps._discrete.methods.interfaces import Engine, NotApplicable, Plan
from ftps._discrete.methods.limits import NOTICEABLE, Limits
from ftps._discrete.methods.pfaffian.engine import ARITHMETICS, SLOW, TOO_FEW_DIGITS, Pfaffians
from ftps._discrete.methods.pfaffian.walls import Walls
from ftps._discrete.systems.spins import spins_of
from ftps._discrete.systems.system import System

_REASON = "it is planar or a torus, and the rest would cost more"
_SMALL = 64  # free nodes of a planar model whose log Z is quicker by elimination, and finer


class _Spins(Pfaffians):
    """An engine for an Ising model. Raises `NotApplicable` for a system that it cannot serve."""

    def __init__(self, system: System) -> None:
        if (spins := spins_of(system)) is None:
            raise NotApplicable("it is not an Ising model, of two states a node and pairwise terms")
        walls = Walls.of(spins)
        forest, (down, up) = walls.forest(), np.array(spins.codes, np.int8)
        super().__init__(
            walls.cities, lambda taken: np.where(walls.are_down(forest, taken), down, up)
        )


def _trial(system: System, contest: Contest) -> Iterator[float]:
    extent, draws = system.extent, contest.limits.draws
    cost = costs.drawing(extent.items)
    yield 0 if contest.asked else cost
    # The search for a drawing may come to nothing, so the gain must be clear.
    if contest.cost_to_beat <= 2 * draws * costs.pfaffian_pass(extent.links, 0):
        return
    engine = _Spins(system)
    plan = Plan("pfaffian", "as asked" if contest.asked else _REASON, _Spins, (), SLOW)
    # Only a pilot can show how many digits are needed, and whether there are enough.
    draw = 0.0
    for passes, arithmetic in enumerate(ARITHMETICS, 1):
        draw += arithmetic.slowness * engine.pass_nanoseconds
        yield 0 if contest.asked else 4 * draw
        if contest.cost_to_beat <= draws * draw:
            return
        is_only_hope = contest.best is None and draw > NOTICEABLE
        if contest.asked or is_only_hope or engine.pilot(passes):
            contest.offer(Offer(draw, lambda: (plan, engine)))
            return
    raise NotApplicable(TOO_FEW_DIGITS)


class _Solver:
    """A `Solver` of log Z, which is a checked draw's log weight less its log chance."""

    def __init__(self, system: System, engine: _Spins | None) -> None:
        self._system, self._engine = system, engine

    @cached_property
    def _log_partition(self) -> float:
        if (pilot := (self._engine or _Spins(self._system)).pilot()) is None:
            raise NotApplicable(TOO_FEW_DIGITS)
        (draw, log_chance), factors = pilot, self._system.factors()
        states = draw != factors.codes[factors.code_starts[:-1]]  # no variable has more than two
        return factors.constant + float(factors.entries_at(states[None]).sum()) - log_chance

    def log_partition(self) -> float:
        try:
            return self._log_partition
        except NotApplicable as error:
            raise NotApplicable(f"Pfaffians do not serve, since {error}") from None

    def marginals(self, *_: object) -> NoReturn:
        raise NotApplicable

    posteriors = second_moments = marginals


def _solver(system: System, limits: Limits, engine: Engine | None) -> _Solver | None:
    if isinstance(engine, _Spins):
        return _Solver(system, engine)
    return _Solver(system, None) if system.extent.free > _SMALL else None


PFAFFIAN = Method("pfaffian", "sweeps", _trial, splits=True, solver=_solver)
