"""What a method builds: an engine that draws, and perhaps a solver and a filler of rows."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from ftps._core import Span
from ftps._discrete.systems.system import System

PILOT_KEY = (0x66747073, 0x70696C6F74)  # of every pilot: a run that only informs a choice


class NotApplicable(ValueError):
    """Raised when a method cannot serve a model. The message is a clause to follow "as"."""


class Engine(Protocol):
    """A method's kernel, made ready for one model."""

    @property
    def group(self) -> int:
        """The number of draws that are made together."""

    @property
    def threads(self) -> int:
        """The number of threads that can share one draw."""

    def fill(self, span: Span, out: NDArray[Any]) -> None:
        """Write the span's draws into `out`, one in each row, in the system's `dtype`."""


@runtime_checkable
class BoundedEngine(Protocol):
    """An engine that accepts each proposal with chance Z / exp(`log_bound`)."""

    @property
    def log_bound(self) -> float: ...

    @property
    def is_tight(self) -> bool:
        """Whether the bound is Z itself, so that nothing is rejected."""


@dataclass(eq=False)
class Plan:
    """A record of the chosen method, from which a worker can rebuild the engine directly."""

    method: str
    reason: str  # why it was chosen, for `repr`
    maker: Callable[..., Engine]  # takes the system, and then the settings
    settings: tuple[Any, ...]
    slow_cause: str  # what to tell a user who is kept waiting
    doubt: str | None = None  # a warning to give before any wait

    def build(self, system: System) -> Engine:
        return self.maker(system, *self.settings)


class Solver(Protocol):
    """A method's exact answers for one model. A call raises `NotApplicable` if it has none."""

    def log_partition(self) -> float: ...

    def marginals(self, nodes: NDArray[np.intp], states: int) -> NDArray[np.float64]:
        """Return a row for each of `nodes`, with the chances of states 0 to `states` - 1."""

    def posteriors(
        self, nodes: NDArray[np.intp], fixed: NDArray[np.int32], out: NDArray[np.float64]
    ) -> NDArray[np.int8]:
        """Write into `out`, which holds zeros, the `marginals` given each row of `fixed`.

        Returns for each row 1 if it is done, 0 if it is too costly, and -1 if it is impossible.
        """

    def second_moments(self) -> NDArray[np.float64]:
        """Return the matrix of E[x_i x_j] over all pairs of nodes of a `SpinSystem`."""


class Allowance(NamedTuple):
    """The budget for an upper bound on Z whose chance of acceptance is to be measured."""

    setup: float  # nanoseconds to find it
    draw: float  # nanoseconds for each accepted proposal
    draws: int  # how many of those will be made
    cells: float  # doubles in its tables


@dataclass(eq=False)
class Batch:
    """The rows that `impute` is completing, which are the next draws of a span."""

    span: Span
    fixed: NDArray[np.int32]  # each variable's state number, or -1
    places: NDArray[np.int32]  # the same as places among the states that pruning has left
    states: NDArray[Any]  # of the rows that are done
    is_done: NDArray[np.bool_]
    statistics: NDArray[np.int64]  # steps and depth


class RowFiller(Protocol):
    """A method's way to complete many rows of one model, each given its own fixed variables."""

    @property
    def failure_nanoseconds(self) -> float:
        """The cost of finding that a row is too hard, or 0 if its cost is known beforehand."""

    def fill(self, batch: Batch, wanted: NDArray[np.bool_], most_nanoseconds: float) -> None:
        """Complete the `wanted` rows that suit this method, a set that the key must not affect."""
