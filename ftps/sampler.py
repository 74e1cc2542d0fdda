"""The call that every sampler shares."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Sequence
from concurrent.futures import Executor
from typing import Any, ClassVar, TypeAlias, TypedDict, Unpack, overload

import numpy as np
from numpy.typing import NDArray

from ftps._core import Span, Stop
from ftps._runtime import validate
from ftps._runtime.alignment import aligned
from ftps._runtime.keys import key_from
from ftps._runtime.progress import Monitor, warn_slow
from ftps._runtime.run import BudgetExceeded, Run
from ftps._runtime.workers import Call, Piece, execute, resolve_workers

__all__ = ["Sampler"]

_Size: TypeAlias = int | np.integer[Any] | Sequence[int]
_MAX_DRAWS = 2**63 - 1
_SMALL_BYTES = 2**16  # too few to be worth a look at the free memory
_FEWER_DRAWS = "ask for a smaller size, and use offset to get the rest in parts"


class _Options(TypedDict, total=False):
    rng: Any
    offset: int
    workers: int | Executor
    max_steps: int | None
    timeout: float | None
    progress: bool


class Sampler(ABC):
    """An immutable, picklable source of independent, exact draws.

    This is the base of every sampler, and is not built directly. A draw has the target law itself,
    with no burn-in and no approximation; in return, the time that it takes is random [1]_. To write
    a sampler of your own, use `Recursion`, `Rejection` or `CFTP`.

    References
    ----------
    .. [1] M. Huber (2017), "The Fundamental Theorem of Perfect Simulation", arXiv:1704.03561.

    Examples
    --------
    >>> import ftps
    >>> coin = ftps.Coin(0.3)
    >>> isinstance(coin, ftps.Sampler)
    True
    >>> coin.sample((2, 5), rng=1).shape
    (2, 5)
    """

    # What a subclass sets; docs/architecture.md explains each.
    _unit: str
    _method: str
    _event: tuple[tuple[int, ...], np.dtype[Any]] | None = None
    _group: int | None = 1
    _threads_per_draw: int = 1
    _calls_back: bool = False
    _doubt: str | None = None
    _slow_seconds: float = 10  # without a finished draw, after which a call warns
    _caches: ClassVar[tuple[str, ...]] = ()

    @abstractmethod
    def _draw(self, span: Span, out: Any) -> Any:
        """Make the span's draws, in order, and return a sequence that starts with them.

        With an `_event`, that is `out`, an array of `span.count` draws; otherwise `out` is None.
        """

    def _join(self, parts: list[Any]) -> NDArray[Any]:
        """Without an `_event`: one array from the finished draws of any number of spans."""
        return np.concatenate(parts) if parts else np.empty(0)

    def _slow_cause(self) -> str:
        """A sentence on why draws may be slow, and what to try."""
        return "The recursion may halt rarely, or never."

    @property
    def method(self) -> str:
        """The name of the algorithm that makes the draws."""
        return self._method

    @overload
    def sample(self, size: None = None, **options: Unpack[_Options]) -> Any: ...
    @overload
    def sample(self, size: _Size, **options: Unpack[_Options]) -> NDArray[Any]: ...
    def sample(
        self,
        size: _Size | None = None,
        *,
        rng: Any = None,
        offset: int = 0,
        workers: int | Executor = 1,
        max_steps: int | None = None,
        timeout: float | None = None,
        progress: bool = False,
    ) -> Any:
        """Make independent, exact draws.

        Draw k depends only on the sampler, the key taken from `rng`, and k. So `size`, `offset` and
        `workers` never change a draw.

        Parameters
        ----------
        size : int or tuple of int, optional
            How many draws, as in NumPy. By default one, with no leading axis.
        rng : int, Generator or None, optional
            Whatever `numpy.random.default_rng` takes. Each call takes one key from it: an integer
            gives the same key every time, and a Generator a new one.
        offset : int, optional
            The index of the first draw, to continue an earlier call that had the same key.
        workers : int or concurrent.futures.Executor, optional
            A number of threads (-1 for all cores), or a pool to run on.
        max_steps : int, optional
            The most work that one draw may take, in `Run.unit`. By default there is no limit.
        timeout : float, optional
            The most seconds that the call may take. By default there is no limit.
        progress : bool, optional
            Whether to show a progress bar.

        Returns
        -------
        ndarray or one draw
            Its shape is `size` followed by the shape of one draw.

        Raises
        ------
        BudgetExceeded
            Past `max_steps` or `timeout`. It keeps the finished draws.

        Warns
        -----
        SlowSamplingWarning
            If no draw finishes for 10 s, or set-up has shown that draws will be slow.

        Examples
        --------
        >>> import ftps
        >>> model = ftps.Ising.lattice((4, 4), beta=0.3)
        >>> whole = model.sample(10, rng=1)
        >>> whole.shape
        (10, 4, 4)
        >>> bool((model.sample(4, rng=1, offset=6) == whole[6:]).all())
        True
        """
        counted = max_steps is not None or timeout is not None or self._group is None
        return self._call(size, rng, offset, workers, max_steps, timeout, progress, counted)[0]

    def run(
        self,
        size: _Size | None = None,
        *,
        rng: Any = None,
        offset: int = 0,
        workers: int | Executor = 1,
        max_steps: int | None = None,
        timeout: float | None = None,
        progress: bool = False,
    ) -> Run:
        """Make the draws of `sample`, and report what they cost.

        Parameters
        ----------
        size, rng, offset, workers, max_steps, timeout, progress
            As for `Sampler.sample`.

        Returns
        -------
        Run
            The draws, with the work and the recursion depth of each.

        Raises
        ------
        BudgetExceeded
            Past `max_steps` or `timeout`. It keeps the finished draws.

        Examples
        --------
        >>> import ftps
        >>> run = ftps.ComplementFactory(ftps.Coin(0.3)).run(3, rng=1)
        >>> run.steps.tolist(), run.unit
        ([1, 1, 1], 'flips')
        """
        run = self._call(size, rng, offset, workers, max_steps, timeout, progress, True)[1]
        assert run is not None
        return run

    def _call(
        self,
        size: _Size | None,
        rng: Any,
        offset: int,
        workers: int | Executor,
        max_steps: int | None,
        timeout: float | None,
        progress: bool,
        counted: bool,
    ) -> tuple[Any, Run | None]:
        start = time.monotonic()
        shape = () if size is None else validate.shape("size", size)
        count = math.prod(shape)
        # The defaults skip their checks, which a small draw would notice.
        if type(offset) is not int or offset:
            offset = validate.integer("offset", offset, low=0, high=max(_MAX_DRAWS - count, 0))
        if type(workers) is not int or workers != 1:
            workers = resolve_workers(workers)
        if isinstance(max_steps, float) and max_steps.is_integer():
            max_steps = int(max_steps)
        if max_steps is not None:
            max_steps = validate.integer("max_steps", max_steps, low=0)
        deadline = None
        if timeout is not None and timeout != math.inf:
            deadline = start + validate.real("timeout", timeout, low=0)
        out = self._allocate(count)
        statistics = None
        if counted:
            both = validate.allocate(f"size={size}", (2, count), np.int64, _FEWER_DRAWS)
            statistics = both[0], both[1]
        # Last, so that a refused call leaves the caller's Generator as it was.
        key = key_from(rng)

        call = Call(self, key, offset, count, max_steps, deadline, out, statistics)
        pieces = self._execute(call, workers, progress) if count else []
        done = 0
        for piece in pieces:
            done += piece.done
        if out is None:
            out = self._join([piece.samples[: piece.done] for piece in pieces if piece.done])
        if done < count:
            partial = self._report(call, out[:done].copy(), (done,), start)
            raise BudgetExceeded(self._explain(call, pieces[-1], done, timeout), partial)
        samples = out[0] if size is None else out.reshape(shape + out.shape[1:])
        return samples, self._report(call, samples, shape, start) if counted else None

    def _allocate(self, count: int) -> NDArray[Any] | None:
        if self._event is None:
            validate.fits_in_memory(f"a size of {count} draws", 8 * count, _FEWER_DRAWS)
            return None
        shape, dtype = self._event
        if count * math.prod(shape) * dtype.itemsize <= _SMALL_BYTES:
            return np.empty((count, *shape), dtype)
        return validate.allocate(f"a size of {count} draws", (count, *shape), dtype, _FEWER_DRAWS)

    def _execute(self, call: Call, workers: int | Executor, progress: bool) -> list[Piece]:
        if self._doubt is not None:
            warn_slow(self._doubt)
        monitor = Monitor(call.count, self._unit, progress, self._slow_cause, self._slow_seconds)
        if not progress:
            return execute(call, workers, monitor)
        pieces: list[Piece] = []
        try:
            pieces = execute(call, workers, monitor)
        finally:
            monitor.close(sum([piece.done for piece in pieces]))
        return pieces

    def _report(self, call: Call, samples: Any, shape: tuple[int, ...], start: float) -> Run:
        assert call.statistics is not None
        steps, depth = (each[: math.prod(shape)].reshape(shape) for each in call.statistics)
        seconds = time.monotonic() - start
        return Run(samples, steps, depth, self._unit, seconds, self._method, call.key)

    def _explain(self, call: Call, last: Piece, done: int, timeout: float | None) -> str:
        kept = f"{done:,} of {call.count:,} draws finished; they are in this error's `partial`."
        if last.stop == Stop.EXHAUSTED:
            return f"{last.cause} {kept}"
        if last.stop == Stop.STEPS:
            budget = "max_steps"
            event = f"Draw {call.offset + done} needs more than max_steps={call.max_steps} "
            event += f"{self._unit}."
        else:
            budget, event = "timeout", f"The call took longer than timeout={timeout} s."
        return (
            f"{event} {kept} {last.cause or self._slow_cause()} To finish the same run, raise "
            f"{budget} and pass rng=error.rng, offset={call.offset + done}. Do not retry with a "
            "new seed: that favours quick draws, and so biases them."
        )

    def __setattr__(self, name: str, value: Any) -> None:
        if not name.startswith("_"):
            raise AttributeError(f"{type(self).__name__} is immutable; build a new one instead")
        super().__setattr__(name, value)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in self._caches}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(aligned(state))

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: method {self._method!r}>"
