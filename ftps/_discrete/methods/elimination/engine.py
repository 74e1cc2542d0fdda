"""Tables for an order of elimination, and draws from them."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ftps._core import Span
from ftps._discrete.methods import costs
from ftps._discrete.methods.elimination.lookup import Lookup
from ftps._discrete.methods.elimination.schedule import Schedule, Tables
from ftps._discrete.methods.interfaces import PILOT_KEY
from ftps._discrete.systems.factors import Factors, Impossible
from ftps._discrete.systems.precision import check_loss
from ftps._discrete.systems.spins import SpinSystem
from ftps._discrete.systems.system import System
from ftps._runtime.arrays import Summary
from ftps._runtime.instruction_sets import vector_kernel

_LANES = 256
_MILD = 100  # an interaction of which all the pairs of a tiny model cannot add up to a huge term


def _check_peak(peak: float) -> None:
    if peak == -math.inf:
        raise Impossible
    check_loss(-peak)  # every state loses at least this much


def _outlet(factors: Factors, dtype: np.dtype[Any]) -> tuple[Any, Any, Any]:
    """Return a row with the fixed variables set, the start of each one's codes, and the codes."""
    starts = factors.code_starts
    return factors.codes[starts[:-1]].astype(dtype), starts, factors.codes


def _is_mild(system: SpinSystem) -> bool:
    return system.largest_interaction < _MILD and Summary(system.layout.weights).is_finite


class Enumeration:
    """The engine of a tiny model, which draws from one table of all its states."""

    group, threads = 64, 1

    def __init__(self, system: System) -> None:
        self._system = system
        # Mild spins cannot be refused, so their table waits for a draw, which may never come.
        if not (isinstance(system, SpinSystem) and _is_mild(system)):
            _check_peak(self._table.peak)

    @cached_property
    def _table(self) -> Lookup:
        factors = self._system.factors()
        return Lookup(factors, _outlet(factors, self._system.dtype)[0])

    def fill(self, span: Span, out: NDArray[Any]) -> None:
        self._table.fill(span, out)


class Elimination:
    """The messages of a schedule, which give Z if no bucket is split, and else an upper bound.

    `tuning` restores the shifts and weights of an earlier, tightened copy.
    """

    def __init__(self, factors: Factors, schedule: Schedule, tuning: Any = None) -> None:
        self.factors, self.schedule = factors, schedule
        self.tables = Tables(schedule, factors)
        self._passes = vector_kernel("ftps._discrete.methods.elimination.passes")
        self._rate = 1.0
        if tuning is not None:
            self._retune(tuning)
        self._passes.forward(self.tables)
        _check_peak(self.tables.peaks.min())

    @property
    def log_bound(self) -> float:
        return self.factors.constant + float(self.tables.peaks.sum())

    def marginals(self) -> NDArray[np.float64]:
        """Return each state's chance, laid out as `Factors.codes`. No bucket may be split."""
        factors, order = self.factors, self.schedule.order
        sizes = factors.scopes.sizes[order]
        shifts = np.repeat(factors.code_starts[order] - (np.cumsum(sizes) - sizes), sizes)
        chances = np.ones(len(factors.codes))
        chances[shifts + np.arange(len(shifts))] = self._passes.marginals(self.tables)
        return chances

    def tuning(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Return the shifts and weights. Any that sum to 0 and 1 in each bucket give a bound."""
        shifts = self.tables.cells[self.schedule.first_shift_cell :]
        return shifts.copy(), self.tables.weights.copy()

    def copy(self) -> "Elimination":
        """Return a copy that can be tightened further without changing this one."""
        twin = Elimination(self.factors, self.schedule, self.tuning())
        twin._rate = self._rate
        return twin

    def _retune(self, tuning: Any) -> None:
        self.tables.cells[self.schedule.first_shift_cell :], self.tables.weights[:] = tuning

    @cached_property
    def _beliefs(self) -> NDArray[np.float64]:
        return np.zeros(len(self.tables.cells))

    def tighten(self) -> float:
        """Try one step to lower the bound, and return the fall in its log (0 if undone)."""
        before, tuning = float(self.tables.peaks.sum()), self.tuning()
        self._passes.backward(self.tables, self._beliefs)
        self._passes.tighten(self.tables, self._beliefs, self._rate)
        fall = before - float(self.tables.peaks.sum())
        if fall > 0:
            self._rate = min(1.2 * self._rate, 1.0)
            return fall
        self._retune(tuning)
        self._passes.forward(self.tables, True)
        self._rate /= 2
        return 0.0

    def finish(self) -> None:
        """End the tightening, and write the tables that draws read."""
        vars(self).pop("_beliefs", None)
        if not self.schedule.exact:
            self._passes.finish(self.tables)


class Proposer:
    """An engine that draws from an elimination's tables, by rejection if they are a bound."""

    threads = 1

    def __init__(
        self, elimination: Elimination, dtype: np.dtype[Any], proposals: float = 1
    ) -> None:
        self.elimination, self._outlet = elimination, _outlet(elimination.factors, dtype)
        self.proposals = proposals  # that a draw is expected to take
        self._tables = elimination.tables
        elimination.finish()
        self._kernel = vector_kernel("ftps._discrete.methods.elimination.proposals")

    @property
    def group(self) -> int:
        return 64 if self.proposals < 4 else 1

    @property
    def log_bound(self) -> float:
        return self.elimination.log_bound

    @property
    def is_tight(self) -> bool:
        return self.elimination.schedule.exact

    def pilot(self, most_gap: float) -> tuple[float, float]:
        """Estimate and return log(bound / Z) and a proposal's cost, and set `proposals`."""
        gap, work = self._kernel.ParticleFilter(self._tables, Span(PILOT_KEY, 0, 0), _LANES).run(
            most_gap
        )
        self.proposals = math.exp(min(gap, most_gap))
        return gap, costs.DRAW_STEP * work

    def fill(self, span: Span, out: NDArray[Any]) -> None:
        lanes = span.count * (2 * self.proposals - 1)
        self._kernel.Proposals(self._tables, span, lanes).fill(out, *self._outlet, self.proposals)
