"""Replaying a few calls of an update, as coupling from the past needs equal results from each."""

import random
import time
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from ftps._runtime import validate
from ftps._runtime.comparison import differ
from ftps._runtime.outside import Sources, foreign_randomness

# Call n of a sampler's first few is replayed _FIRST_CALLS / n times: one draw may need only two or
# three calls, and a stray coin flip agrees with its replay half the time.
_FIRST_CALLS = 24
# A slow update is spared those once they have taken this long.
_FIRST_SECONDS = 0.01
# Later replays thin out to this gap: a prime, so that they do not keep meeting one state.
_WIDEST_GAP = 251


class Values(Protocol):
    """How a chain copies and compares what its functions take and return."""

    def copy(self, value: Any) -> Any: ...

    def differ(self, name: str, first: Any, second: Any) -> bool: ...


class Replayed:
    """A user's function, and how many of its calls are left until one is replayed.

    The counts span the sampler's life. Threads may race on them, which only moves a replay.
    """

    def __init__(self, name: str, function: Callable[[Any, np.random.Generator], Any]) -> None:
        validate.function(name, function)
        self.name, self.function = name, function
        self._restart()

    def _restart(self) -> None:
        self.wait, self._calls, self._seconds = 0, 1, 0.0

    def __reduce__(self) -> tuple[Any, ...]:
        return Replayed, (self.name, self.function)

    def replay(self, call: Callable[[Any], Any], argument: Any, values: Values) -> None:
        """Raise if `call`, which rewinds `rng` each time, is seen to give two results."""
        start = time.thread_time()
        # Only copies are compared: a set and its copy may iterate in different orders.
        first = values.copy(call(values.copy(argument)))
        for _ in range(max(_FIRST_CALLS // self._calls, 1)):
            second = call(values.copy(argument))
            if second is not first and (
                values.differ(self.name, first, second)
                or _differ_by_global_source(first, second, lambda: call(values.copy(argument)))
            ):
                self._restart()  # so that the next call is refused as surely
                raise foreign_randomness(self.name, argument, first, second)
            if self._seconds + time.thread_time() - start > _FIRST_SECONDS:
                break
        self._seconds += time.thread_time() - start
        early = self._calls < _FIRST_CALLS and self._seconds < _FIRST_SECONDS
        gap = 1 if early else min(max(self._calls // 4, 16), _WIDEST_GAP)
        self.wait, self._calls = gap - 1, self._calls + gap


def _differ_by_global_source(first: Any, second: Any, call: Callable[[], Any]) -> bool:
    """Return whether the results' attributes differ and `call` moves a global generator.

    Objects without `__eq__` may differ innocently, so the attributes alone prove nothing.
    """
    if not differ(first, second, by_attributes=True):
        return False
    sources = Sources(random)
    before = sources.state()
    call()
    return sources.state() != before
