"""The independent parts of a truncated normal, each with the kernel that draws it."""

import importlib
import math
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ftps._core import Span
from ftps._discrete.methods.interfaces import PILOT_KEY
from ftps._runtime import validate
from ftps._runtime.instruction_sets import vector_kernel

_Reals = NDArray[np.float64]

MOST_MOVES = 200  # of the search for a low envelope, which most often takes under ten
CAUSE = (
    "Proposals are accepted rarely when there are very many strongly correlated bounds, or more "
    "bounds than free dimensions, as with a nearly singular cov."
)
_FIRST_PILOT, _PILOT_NANOSECONDS = 8, 1e8


def _kernel() -> ModuleType:
    return vector_kernel("ftps.applications._normals.normal_kernel")


def _envelopes() -> ModuleType:
    """The module is loaded when first needed, as it brings in SciPy's BLAS."""
    return importlib.import_module("ftps.applications._normals.envelopes")


@dataclass(eq=False)
class _Part:
    """A part of a `Composite`, which is its own engine."""

    columns: NDArray[np.intp]
    places, cause, group, threads = None, CAUSE, 1, 1

    @property
    def engine(self) -> Any:
        return self

    def blank(self, count: int) -> _Reals:
        return np.empty((count, len(self.columns)))


@dataclass(eq=False)
class Intervals(_Part):
    """Variables that are each independent of all others."""

    numbers: tuple[_Reals, _Reals, _Reals, _Reals]  # means, standard deviations, lows and highs
    cost = 0.0

    def fill(self, span: Span, out: _Reals) -> None:
        _kernel().fill_intervals(span, *self.numbers, out)

    def log_peak(self) -> float:
        return float(_envelopes().log_chance(*self.numbers))


@dataclass(eq=False)
class Block(_Part):
    """Variables that depend on each other. It has one *problem* for each leading index."""

    rank: int
    program: _Reals
    starts: NDArray[np.int64]
    peaks: _Reals
    steps: NDArray[np.int64]
    log_chances: _Reals = field(init=False)  # estimates, of accepting a proposal
    is_blind: bool = False  # whether a pilot found no proposal within the bounds

    @classmethod
    def of(cls, columns: NDArray[np.intp], factors: _Reals, *rows: Any) -> "Block":
        """The arguments after `columns` are those of `envelopes.Builder`."""
        validate.fits_in_memory("cov", 24 * math.prod(factors.shape), "use fewer variables or rows")
        return cls(
            columns, factors.shape[2], *_envelopes().Builder(factors, *rows).build(MOST_MOVES)
        )

    def __post_init__(self) -> None:
        self.log_chances = np.zeros(len(self.steps))
        unsure, count = self.uncertain, _FIRST_PILOT
        while len(unsure):
            logs = np.logaddexp.reduce(self.log_weights(Span(PILOT_KEY, 0, count), unsure))
            self.log_chances[unsure] = np.where(logs > -np.inf, logs, 0) - math.log(count)
            self.is_blind, unsure, count = logs.min() == -np.inf, unsure[logs < 0], 16 * count
            if count * self.nanoseconds[unsure].sum() > _PILOT_NANOSECONDS:
                break

    @property
    def uncertain(self) -> NDArray[np.int64]:
        """The problems whose proposals may be rejected."""
        return np.flatnonzero(self.steps > 1).astype(np.int64)

    @property
    def nanoseconds(self) -> _Reals:
        """Roughly the cost of one proposal of each problem."""
        return np.asarray(20.0 * (self.steps + 1) + 0.1 * np.diff(self.starts))

    @property
    def expected(self) -> _Reals:
        return np.exp(np.minimum(-self.log_chances, 600))

    @property
    def cost(self) -> float:
        return float(self.expected @ self.nanoseconds)

    def log_peak(self) -> float:
        return math.fsum(self.peaks)

    def alone(self, problem: int) -> "Block":
        """Return one problem, with nothing to write."""
        own = slice(problem, problem + 1)
        numbers = self.starts[problem : problem + 2], self.peaks[own], self.steps[own]
        return Block(self.columns[:0], self.rank, self.program, *numbers)

    def _run(self, span: Span, call: str, *arguments: Any) -> None:
        proposals = _kernel().Proposals(self.program, self.starts, self.rank, span)
        getattr(proposals, call)(*arguments)
        if proposals.excess:
            raise ArithmeticError(
                f"a proposal's log weight is {proposals.excess:.2g} above its envelope, so the "
                "draws would not be exact; the scales of cov and the bounds may be too far apart"
            )

    def fill(self, span: Span, out: _Reals) -> None:
        self._run(span, "fill", self.expected, out)

    def log_weights(self, span: Span, problems: NDArray[np.int64]) -> _Reals:
        """Return the log of one proposal's chance to be accepted, for each draw and problem."""
        out = np.empty((span.count, len(problems)))
        self._run(span, "weigh", problems, out)
        span.raise_error()
        return out
