"""The lengths of the blocks of coupling from the past."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

from ftps._core import Span
from ftps._runtime import validate

Schedule: TypeAlias = str | int | Callable[[int], int]

# Out of any run's reach, and small enough for sums of lengths to fit in 64 bits.
_LONGEST = 2**60
_PILOT_KEY = (0x243F6A8885A308D3, 0x13198A2E03707344)
_PILOT_RUNS = 16
_PILOT_MEETINGS = 14


@dataclass(frozen=True)
class Blocks:
    """Block lengths, going back from time 0: all `constant`, or else given by `rule`."""

    constant: int = 0
    rule: Callable[[int], int] | None = None

    def length(self, depth: int) -> int:
        if self.rule is None:
            return min(self.constant, _LONGEST)
        return min(validate.integer(f"schedule({depth})", self.rule(depth), low=1), _LONGEST)

    def total(self, count: int) -> int:
        """The sum of the first `count` lengths, or enough of it to be out of reach."""
        if self.rule is None:
            return count * self.length(0)
        total = 0
        for depth in range(count):
            total += self.length(depth)
            if total >= _LONGEST:
                break
        return total


def _doubling(depth: int) -> int:
    return 1 << min(depth, 60)


def parse(schedule: Any) -> Blocks | None:
    """None stands for "tuned", whose length is not known until the pilot has run."""
    if isinstance(schedule, str):
        name = validate.option("schedule", schedule, ("doubling", "tuned"))
        return Blocks(rule=_doubling) if name == "doubling" else None
    if callable(schedule):
        return Blocks(rule=schedule)
    if not hasattr(schedule, "__index__"):
        raise TypeError(
            "schedule must be 'doubling', 'tuned', a block length, or a function from the depth "
            f"to a block length; got {schedule!r}"
        )
    return Blocks(constant=validate.integer("schedule", schedule, low=1))


def tune(span: Span, meeting_time: Callable[[Span, Span, int], int | None]) -> Blocks | None:
    """Constant blocks in which most runs of a fixed pilot coalesce, or None if `span` stops first.

    One pilot run coalesced in exactly that many sweeps. So a block fails with some chance q < 1,
    independently of the others, and the depth is geometric.
    """
    apart = list(range(_PILOT_RUNS))
    times: list[int] = []
    limit = 0
    while len(times) < _PILOT_MEETINGS:
        # The blocks will be longer than `limit`, so no draw can be cheaper.
        if not span.proceed(limit + 1):
            return None
        limit = max(2 * limit, 1)
        for run in apart.copy():
            time = meeting_time(span, Span(_PILOT_KEY, run, 1), limit)
            if span.stop:
                return None
            if time is not None:
                times.append(time)
                apart.remove(run)
    return Blocks(constant=sorted(times)[_PILOT_MEETINGS - 1])
