"""The progress bar and the slow-sampling warning."""

import inspect
import os
import time
import warnings
from collections.abc import Callable
from types import FrameType

from ftps._runtime.run import SlowSamplingWarning

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


def warn_slow(message: str) -> None:
    warn(message, SlowSamplingWarning)


def warn(message: str, category: type[Warning]) -> None:
    """Warn, pointing at the user's own line."""
    frame: FrameType | None = inspect.currentframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


class Monitor:
    """Shows one call's progress bar and gives its slow warning, from the calling thread."""

    def __init__(
        self, count: int, unit: str, progress: bool, cause: Callable[[], str], slow_seconds: float
    ) -> None:
        self._slow_seconds = slow_seconds
        self._unit = unit
        self._cause = cause
        self._done = 0
        self._last_draw = time.monotonic()
        self._warned = False
        self._bar = None
        if progress:
            from tqdm.auto import tqdm

            self._bar = tqdm(total=count, unit="draw", miniters=0)

    def update(self, done: int, steps: int = 0, cause: str | None = None) -> None:
        """Record that `done` draws are finished, and the slowest in progress has taken `steps`."""
        now = time.monotonic()
        if self._bar is not None:
            waiting = f"{steps:,} {self._unit} into a draw" if steps and done == self._done else ""
            self._bar.set_postfix_str(waiting, refresh=False)
            self._bar.update(done - self._done)
        if done > self._done:
            self._done, self._last_draw = done, now
        elif not self._warned and now - self._last_draw > self._slow_seconds:
            self._warned = True
            warn_slow(
                f"No draw has finished in {self._slow_seconds:g} s. {cause or self._cause()} "
                "Sampling goes on; max_steps or timeout would bound it."
            )

    def close(self, done: int) -> None:
        if self._bar is not None:
            self._bar.set_postfix_str("", refresh=False)
            self._bar.update(max(done - self._done, 0))
            self._bar.close()
