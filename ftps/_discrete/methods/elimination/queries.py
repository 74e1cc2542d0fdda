"""The marginals of some variables, from only the factors that can affect them."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ftps._core import Span
from ftps._discrete.methods import costs
from ftps._discrete.methods.elimination.engine import Elimination
from ftps._discrete.methods.elimination.schedule import Schedule
from ftps._discrete.methods.elimination.search import exact_schedule, setup_nanoseconds
from ftps._discrete.methods.interfaces import NotApplicable
from ftps._discrete.methods.limits import BLINK, Limits
from ftps._discrete.systems.factor_system import NORMALISE, FactorSystem
from ftps._discrete.systems.factors import FLOAT_SLACK, MOST_SLACK, NO_SLACK, Factors
from ftps._discrete.systems.leaves import LeafFinder


class _Job(NamedTuple):
    """An elimination that gives the marginals of `variables`."""

    variables: NDArray[np.intp]
    factors: Factors
    schedule: Schedule

    @property
    def cost(self) -> float:
        return 10 * costs.PYTHON_STEP + setup_nanoseconds(self.schedule)


def chances_of(elimination: Elimination, codes: NDArray[np.int32], states: int) -> NDArray[Any]:
    """Return a row of chances for each variable, by the numbers in `codes`."""
    sizes = elimination.factors.scopes.sizes
    chances = np.zeros((len(sizes), states))
    chances[np.repeat(np.arange(len(sizes)), sizes), codes] = elimination.marginals()
    return chances


class Query:
    """`whole` gives the schedule of all the factors, whose codes must be state numbers."""

    def __init__(self, factors: Factors, limits: Limits, whole: Callable[[], Schedule]) -> None:
        self._factors, self._limits, self._whole = factors, limits, whole
        self._finder = LeafFinder(factors, Span((0, 0), 0, 0))

    def answer(self, nodes: NDArray[np.intp], states: int) -> NDArray[np.float64]:
        chances = np.zeros((len(nodes), states))
        for variables, factors, schedule in self._jobs(nodes) if len(nodes) else ():
            rows = np.minimum(np.searchsorted(variables, nodes), len(variables) - 1)
            is_here = variables[rows] == nodes
            own = chances_of(Elimination(factors, schedule), factors.codes, states)
            chances[is_here] = own[rows[is_here]]
        return chances

    def _job(self, nodes: NDArray[np.intp], slack: float) -> _Job:
        finder, factors = self._finder, self._factors
        finder.find(slack, asked=nodes)
        variables = np.flatnonzero(finder.matters)
        if np.all(finder.remains) and 2 * len(variables) > len(finder.matters):
            return _Job(np.arange(len(finder.matters)), factors, self._whole())
        part = factors.restricted(variables, np.flatnonzero(finder.remains))
        system = FactorSystem(part, np.dtype(np.int32))
        return _Job(variables, part, exact_schedule(system, self._limits, skips_leaves=False))

    def _jobs(self, nodes: NDArray[np.intp]) -> list[_Job]:
        """Return one job for all the nodes, or if it is cheaper, one for each that is a leaf."""
        best = []
        with suppress(NotApplicable):
            best = [self._job(nodes, NO_SLACK)]
        if best and best[0].cost < BLINK:
            return best
        self._finder.find(FLOAT_SLACK)
        leaves = np.array(self._finder.leaves[: self._finder.found], np.intp)
        is_waiting = np.zeros(len(self._factors.scopes.sizes), bool)
        is_waiting[nodes] = True
        jobs, spare = [], best[0].cost if best else math.inf
        try:
            # A leaf's job answers for its ancestors too, and those come later in the list.
            for node in leaves[is_waiting[leaves]].tolist():
                if is_waiting[node]:
                    jobs.append(self._job(np.array([node]), FLOAT_SLACK))
                    is_waiting[jobs[-1].variables], spare = False, spare - jobs[-1].cost
                    if spare < 0:
                        return best
            if is_waiting.any():
                jobs.append(self._job(np.flatnonzero(is_waiting), FLOAT_SLACK))
                spare -= jobs[-1].cost
        except NotApplicable as error:
            if not best and len(self._factors.leaves(MOST_SLACK).variables) > len(leaves):
                raise NotApplicable(f"{error} ({NORMALISE})") from None
            if not best:
                raise
            return best
        return jobs if spare > 0 else best
