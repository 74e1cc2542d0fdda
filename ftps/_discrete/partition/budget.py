"""The limits and the progress bar that the many runs of one estimate share."""

import math
import time
from concurrent.futures import Executor
from typing import Any

from numpy.typing import NDArray

from ftps._runtime.estimate import explained, overrun
from ftps._runtime.run import BudgetExceeded
from ftps.sampler import Sampler


class Budget:
    def __init__(
        self,
        model: Sampler,
        rng: Any,
        workers: int | Executor,
        max_steps: int | None,
        timeout: float | None,
        progress: bool,
    ) -> None:
        start = time.monotonic()
        # It checks the arguments, and takes the key.
        self._empty = model.run(0, rng=rng, workers=workers, max_steps=max_steps, timeout=timeout)
        self.workers, self.max_steps, self.progress = workers, max_steps, progress
        self._deadline = start + (math.inf if timeout is None else float(timeout))
        self._done = 0
        self._bar: Any = None

    @property
    def rng(self) -> Any:
        return self._empty.rng

    @property
    def seconds_left(self) -> float | None:
        return None if self._deadline == math.inf else max(self._deadline - time.monotonic(), 0)

    def check(self) -> None:
        """Raise `BudgetExceeded` if the time is up. It is called between steps of set-up."""
        if self.seconds_left == 0:
            reached = f"during set-up, after {self._done:,} draws"
            raise BudgetExceeded(overrun("timeout", reached), self._empty)

    def expect(self, draws: int) -> None:
        """Add `draws` to the progress bar's total, which is learnt only as the work goes on."""
        if not self.progress:
            return
        if self._bar is None:
            from tqdm.auto import tqdm

            self._bar = tqdm(total=0, unit="draw", miniters=0)
        self._bar.total += draws

    def sample(self, sampler: Sampler, count: int, offset: int) -> NDArray[Any]:
        try:
            samples = sampler.sample(
                count,
                rng=self.rng,
                offset=offset,
                workers=self.workers,
                max_steps=self.max_steps,
                timeout=self.seconds_left,
            )
        except BudgetExceeded as error:
            reached = f"after {self._done + len(error.partial.samples):,} draws"
            raise explained(error, reached, f". {sampler._slow_cause().rstrip('.')}") from None
        self._done += count
        if self._bar is not None:
            self._bar.update(count)
        return samples

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
