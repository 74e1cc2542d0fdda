"""What a method builds: an engine that draws, and perhaps a solver and a filler of rows."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from ftps._core import Span
from ftps._discrete.systems.system import System

PILOT_KEY = (0x66747073, 0x70696C6F74)  # of every run that only informs a choice


class NotApplicable(ValueError):
    """A method cannot serve this model. The message is a clause that follows the word "as"."""


class Engine(Protocol):
    """A method's kernel, made ready for one model."""

    @property
    def group(self) -> int:
        """The number of draws that are made together."""

    @property
    def threads(self) -> int:
        """The number of threads that can share one draw."""

    def fill(self, span: Span, out: NDArray[Any]) -> None:
        """Make the span's draws: a row each, of the system's `dtype`."""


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
    """All that it takes to rebuild an engine, on a worker say, without choosing again."""

    method: str
    reason: str  # why it was chosen, for `repr`
    maker: Callable[..., Engine]  # takes the system, and then the settings
    settings: tuple[Any, ...]
    slow_cause: str  # what to tell a user who is kept waiting
    doubt: str | None = None  # a warning to give before any wait

    def build(self, system: System) -> Engine:
        return self.maker(system, *self.settings)


class Solver(Protocol):
    """A method's exact answers for one model. Each raises `NotApplicable` if it has none."""

    def log_partition(self) -> float: ...

    def marginals(self) -> NDArray[np.float64]:
        """A row for each node, with the chance of each state up to the last that can occur."""

    def second_moments(self) -> NDArray[np.float64]:
        """E[x_i x_j] for all pairs of nodes of a `SpinSystem`."""


class Allowance(NamedTuple):
    """What may be spent on a bound whose chance of acceptance is to be measured."""

    setup: float  # nanoseconds to find it
    draw: float  # nanoseconds for each accepted proposal
    draws: int  # how many of those will be made
    cells: float  # doubles in its tables


@dataclass(eq=False)
class Batch:
    """Rows to complete, which are the next draws of a span."""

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
        """What it costs to find that a row is too hard; 0 if a row's cost is known beforehand."""

    def fill(self, batch: Batch, wanted: NDArray[np.bool_], most_nanoseconds: float) -> None:
        """Complete those of the `wanted` rows that suit it. Which do must not depend on the key."""
