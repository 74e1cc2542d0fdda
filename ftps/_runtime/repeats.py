"""On a worker process: making draws again, to see whether they depend on `rng` alone.

Any other source of randomness reaches the workers as a copy, by fork, pickle or import, and so
may give each of them the same numbers.
"""

import time
from collections.abc import Callable
from typing import Any

from ftps._runtime.comparison import differ
from ftps._runtime.outside import Sources

WARNING = (
    "A function of yours gave other results when a worker process repeated a draw, so it takes "
    "randomness from outside rng, or keeps something between calls. Processes get copies of "
    "np.random, of a Generator or of a counter, and then make the same draws as each other: the "
    "result is wrong unless each has an independent source. Take all randomness from rng, or use "
    "workers=1."
)

# Repeats may take this many seconds of a call on each worker, and this share of the rest.
_FREE_SECONDS, _SHARE = 0.02, 1 / 32
# A flip agrees with its repeat half the time or more, so a few draws are repeated several times.
_LEAST_COMPARED = 64


class Repeats:
    """Repeats some draws of one call on one worker, and records whether any `disagreed`."""

    def __init__(self, sampler: Any) -> None:
        self.disagreed = False
        self._sources = Sources(sampler)
        self._credit = _FREE_SECONDS
        self._compared = 0
        self._is_seeded = False  # whether the function has been seen to seed its source from `rng`

    def begin(self) -> tuple[bytes, float]:
        """Return the generators' state and the time, which `check` needs from before a piece."""
        return self._sources.state(), time.monotonic()

    def check(self, begun: tuple[bytes, float], done: int, both: Callable[[int], Any]) -> None:
        """Repeat as many of a piece's `done` draws as time allows, and set `disagreed`.

        `both(n)` makes the first n of them again, and returns the old and the new results.
        """
        seconds, states = time.monotonic() - begun[1], self._sources.state()
        self._credit += _SHARE * seconds
        # A generator that moved proves nothing, but is worth a repeat of the whole piece.
        suspected = states != begun[0] and not self._is_seeded
        while done and not self.disagreed:
            count = done if suspected else min(done, int(done * self._credit / (seconds + 1e-9)))
            if count < 1:
                return
            start = time.monotonic()
            self.disagreed = differ(*both(count))
            self._credit -= time.monotonic() - start
            self._compared += count
            self._is_seeded |= suspected and self._sources.state() == states
            suspected = False
            if self._compared >= _LEAST_COMPARED:
                return
