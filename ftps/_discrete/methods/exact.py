"""Exact answers about a model, from whichever method can give them."""

from collections.abc import Callable
from typing import TypeVar

from ftps._discrete.methods.choice import ALL_METHODS
from ftps._discrete.methods.interfaces import Engine, NotApplicable, Solver
from ftps._discrete.methods.limits import Limits
from ftps._discrete.systems.system import System

_T = TypeVar("_T")


class NoExactAnswer(ValueError):
    """Raised when no method can answer a question about the model exactly."""


class Solvers:
    """The exact solvers of one model. That of `method`, which made `engine`, is asked first."""

    def __init__(
        self, system: System, limits: Limits, method: str = "", engine: Engine | None = None
    ) -> None:
        self.system, self.limits = system, limits
        methods = sorted(ALL_METHODS, key=lambda each: each.name != method)
        found = (each.solver(system, limits, engine) for each in methods if each.solver)
        self._solvers = [solver for solver in found if solver is not None]

    def ask(self, question: Callable[[Solver], _T]) -> _T:
        """Return `question(solver)` for the first solver that applies to the model."""
        obstacles: list[str] = []
        for solver in self._solvers:
            try:
                return question(solver)
            except NotApplicable as error:
                obstacles += error.args
        raise NoExactAnswer(
            f"exact inference does not fit this model, as {', and '.join(obstacles)}; use "
            "estimate_partition for log Z, and average draws for the rest"
        )
