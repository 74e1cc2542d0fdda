"""Timing, and the rows that the suites report."""

import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
_T = TypeVar("_T")


@dataclass(frozen=True)
class Settings:
    quick: bool
    output: Path  # a folder for plots and tables
    tiny: bool = False  # quicker still, only to show that the suites run; the figures mean nothing

    def pick(self, full: _T, quick: _T, tiny: _T) -> _T:
        """The size or count that suits these settings."""
        return tiny if self.tiny else quick if self.quick else full


@dataclass(frozen=True)
class Row:
    """One figure. `value` is None when it could not be measured; `detail` then says why."""

    name: str
    value: float | None
    unit: str
    detail: str = ""
    at_most: float | None = None
    at_least: float | None = None

    @property
    def met(self) -> bool | None:
        if self.value is None or (self.at_most is None and self.at_least is None):
            return None
        return bool(
            (self.at_most is None or self.value <= self.at_most)
            and (self.at_least is None or self.value >= self.at_least)
        )


def race(*contenders: Callable[[], object], rounds: int = 5) -> list[float]:
    """Median seconds of each function. They take turns, so that noise falls on all alike."""
    times: list[list[float]] = [[] for _ in contenders]
    for _ in range(rounds):
        for contender, record in zip(contenders, times, strict=True):
            start = time.perf_counter()
            contender()
            record.append(time.perf_counter() - start)
    return [statistics.median(record) for record in times]
