"""Splitting one call among threads or the workers of an Executor."""

import os
import time
import uuid
from collections.abc import Callable, Iterable
from concurrent.futures import (
    FIRST_COMPLETED,
    CancelledError,
    Executor,
    Future,
    ThreadPoolExecutor,
    wait,
)
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from ftps._core import Span, Stop
from ftps._runtime import validate
from ftps._runtime.progress import Monitor, warn
from ftps._runtime.repeats import WARNING, Repeats
from ftps._runtime.run import Key

_WAIT_SECONDS = 0.04
_PIECES_PER_THREAD = 16
_PIECES_PER_EXECUTOR = 64
_CANCELLED = "the Executor was shut down, or its work was cancelled, before the call had finished"
_RUNNING = Stop.RUNNING  # an enum is slow to look up


class Source(Protocol):
    """What workers need of a sampler."""

    _group: int | None
    _threads_per_draw: int
    _calls_back: bool

    def _draw(self, span: Span, out: Any) -> Any: ...

    def _allocate(self, count: int) -> NDArray[Any] | None: ...


@dataclass(slots=True)
class Piece:
    """The outcome of one span: its first `done` draws are in `samples`."""

    samples: Any
    done: int
    stop: int
    cause: str | None = None


@dataclass(slots=True)
class Call:
    """One call, validated, with the arrays that it fills."""

    sampler: Source
    key: Key
    offset: int
    count: int
    max_steps: int | None
    deadline: float | None
    out: NDArray[Any] | None
    statistics: tuple[NDArray[np.int64], NDArray[np.int64]] | None

    def seconds_left(self) -> float | None:
        return None if self.deadline is None else self.deadline - time.monotonic()

    def span(self, start: int, end: int) -> Span:
        both = self.statistics
        views = None if both is None else (both[0][start:end], both[1][start:end])
        first = self.offset + start
        seconds = None if self.deadline is None else self.seconds_left()
        return Span(self.key, first, end - start, self.max_steps, seconds, views)

    def draw(self, span: Span) -> Piece:
        out, count = self.out, span.count
        if out is not None and count < self.count:
            start = span.first - self.offset
            out = out[start : start + count]
        samples = self.sampler._draw(span, out)
        span.raise_error()
        done = span.done
        return Piece(samples, done, _RUNNING if done == count else span.stop, span.cause)

    def cut(self, most: int) -> list[tuple[int, int]]:
        """Return at most `most` ranges of draws, which meet at multiples of the sampler's group."""
        group = self.sampler._group
        if group is None:
            return [(0, self.count)]
        lead = self.offset % group
        groups = -(-(lead + self.count) // group)
        pieces = min(most, groups)
        inner = (groups * index // pieces * group - lead for index in range(1, pieces))
        return list(pairwise([0, *inner, self.count]))


def resolve_workers(workers: Any) -> int | Executor:
    if isinstance(workers, Executor):
        return workers
    if hasattr(workers, "get_executor"):
        raise TypeError("workers must be an Executor, not a client; pass client.get_executor()")
    if not hasattr(workers, "__index__"):
        raise TypeError(f"workers must be a number of threads or an Executor, got {workers!r}")
    threads = validate.integer("workers", workers)
    if threads == -1:
        return available_cores()
    if threads < 1:
        raise ValueError(f"workers must be at least 1, or -1 for all cores; got {threads}")
    return threads


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def execute(call: Call, workers: int | Executor, monitor: Monitor) -> list[Piece]:
    """Run the call, and return its pieces in order, ending with any that stopped early."""
    if workers == 1:
        return _on_caller(call, call.span(0, call.count), monitor)
    if isinstance(workers, ThreadPoolExecutor):
        return _on_threads(call, workers, call.cut(_PIECES_PER_EXECUTOR), monitor)
    if isinstance(workers, Executor):
        return _on_executor(call, workers, monitor)
    ranges = call.cut(workers * _PIECES_PER_THREAD)
    # Helpers wait by spinning, so more of them than cores would only get in the way.
    team = min(workers, available_cores(), call.sampler._threads_per_draw)
    if team > len(ranges):
        return _as_team(call, team - 1, monitor)
    if len(ranges) == 1:
        return _on_caller(call, call.span(0, call.count), monitor)
    with ThreadPoolExecutor(workers, thread_name_prefix="ftps") as pool:
        return _on_threads(call, pool, ranges, monitor)


def _on_caller(call: Call, span: Span, monitor: Monitor) -> list[Piece]:
    span.tick = lambda: monitor.update(span.done, span.current_steps, span.cause)
    try:
        return [call.draw(span)]
    finally:
        span.tick = None


def _as_team(call: Call, helpers: int, monitor: Monitor) -> list[Piece]:
    """Run the call with the threads sharing each draw, as there are too few to go round."""
    span = call.span(0, call.count)
    span.helpers = helpers
    with ThreadPoolExecutor(helpers, thread_name_prefix="ftps") as pool:
        try:
            for _ in range(helpers):
                pool.submit(span.assist)
            return _on_caller(call, span, monitor)
        finally:
            span.dismiss()


def _on_threads(
    call: Call, pool: Executor, ranges: list[tuple[int, int]], monitor: Monitor
) -> list[Piece]:
    spans = [call.span(start, end) for start, end in ranges]
    futures: list[Future[Piece]] = []

    def draw(index: int) -> Piece:
        span = spans[index]
        try:
            return call.draw(span) if span.proceed() else Piece([], 0, span.stop)
        finally:
            if span.done < span.count:
                for later in spans[index + 1 :]:
                    later.cancel()

    pieces: list[Piece] = []
    try:
        futures.extend(_submit(pool, index > 0, draw, index) for index in range(len(spans)))
        for future, span in zip(futures, spans, strict=True):
            while not wait([future], _WAIT_SECONDS).done:
                _raise_any(futures)
                _require_alive(pool, futures)
                if _is_late(call) and future.cancel():
                    return [*pieces, Piece([], 0, Stop.TIME)]
                monitor.update(sum(each.done for each in spans), span.current_steps, span.cause)
            pieces.append(future.result())
            if pieces[-1].stop:
                break
        return pieces
    finally:
        for span in spans:
            span.cancel()
        wait([future for future in futures if not future.cancel()])
        # A raised error refers to this frame, which must not refer back to the error.
        futures.clear()
        future = None  # type: ignore[assignment]


def _is_late(call: Call, grace: float = 0.0) -> bool:
    left = call.seconds_left()
    return left is not None and left < -grace


def _submit(pool: Executor, begun: bool, task: Callable[..., Any], *arguments: Any) -> Future[Any]:
    try:
        return pool.submit(task, *arguments)
    except Exception as error:
        if begun and ("after shutdown" in str(error) or _has_closed_client(pool)):
            raise CancelledError(_CANCELLED) from error
        raise


def _require_alive(pool: Executor, futures: Iterable[Future[Any]]) -> None:
    """Raise if the futures will never all finish, which `wait` does not always notice."""
    if any(future.cancelled() for future in futures):
        raise CancelledError(_CANCELLED)
    # A process pool that breaks while it holds a cancelled future leaves the others pending.
    if getattr(pool, "_broken", False):
        pool.submit(int)  # raises the pool's own error
    if _has_closed_client(pool):
        raise CancelledError(_CANCELLED)


def _has_closed_client(pool: Executor) -> bool:
    """Return whether `pool` is Dask's, with a client that will settle no more futures."""
    return getattr(getattr(pool, "_client", None), "status", None) in ("closing", "closed")


def _raise_any(futures: list[Future[Any]]) -> None:
    for index in range(len(futures)):
        if futures[index].done() and not futures[index].cancelled():
            futures[index].result()


# A piece, its steps and depths, and whether the worker has seen a draw that did not repeat.
_Result = tuple[Piece, NDArray[np.int64] | None, bool]


@dataclass(slots=True)
class _Resident:
    """What a worker keeps from one piece of a call to the next."""

    token: str
    sampler: Source  # so that its set-up is not redone
    deadline: float | None  # on the worker's clock; queued pieces must not each start it afresh
    repeats: Repeats | None

    def draw(self, call: Call, count: int, counted: bool) -> tuple[Piece, NDArray[np.int64] | None]:
        statistics = np.empty((2, count), np.int64) if counted else None
        local = replace(
            call,
            sampler=self.sampler,
            count=count,
            deadline=self.deadline,
            out=self.sampler._allocate(count),
            statistics=None if statistics is None else (statistics[0], statistics[1]),
        )
        piece = local.draw(local.span(0, count))
        piece.samples = piece.samples[: piece.done]
        return piece, statistics


_resident: _Resident | None = None


def _identity(sampler: Source) -> tuple[int, int]:
    return os.getpid(), id(sampler)


def _draw_remotely(
    token: str, original: tuple[int, int], call: Call, seconds: float | None, counted: bool
) -> _Result:
    global _resident
    resident = _resident
    if resident is None or resident.token != token:
        deadline = None if seconds is None else time.monotonic() + seconds
        # An Executor that runs the caller's own sampler has copied nothing.
        at_risk = call.sampler._calls_back and _identity(call.sampler) != original
        repeats = Repeats(call.sampler) if at_risk else None
        resident = _resident = _Resident(token, call.sampler, deadline, repeats)
    if resident.repeats is None:
        return *resident.draw(call, call.count, counted), False
    begun = resident.repeats.begin()
    piece, statistics = resident.draw(call, call.count, True)

    def both(count: int) -> list[Any]:
        results = (piece, statistics), resident.draw(call, count, True)
        done = results[1][0].done  # fewer, if the time ran out
        if not done:
            return [None, None]
        return [(each.samples[:done], np.asarray(work)[:, :done]) for each, work in results]

    resident.repeats.check(begun, piece.done, both)
    return piece, statistics if counted else None, resident.repeats.disagreed


def _on_executor(call: Call, executor: Executor, monitor: Monitor) -> list[Piece]:
    ranges = call.cut(_PIECES_PER_EXECUTOR)
    # The token keeps Dask from merging equal calls. Arguments go by position, as it claims
    # keywords such as `key`.
    token = uuid.uuid4().hex
    counted = call.statistics is not None
    futures: dict[Future[_Result], int] = {}
    pieces: dict[int, Piece] = {}
    leading: list[Piece] = []
    resent: set[int] = set()

    def send(index: int) -> None:
        start, end = ranges[index]
        first, count = call.offset + start, end - start
        part = Call(call.sampler, call.key, first, count, call.max_steps, None, None, None)
        sent = token, _identity(call.sampler), part, call.seconds_left(), counted
        futures[_submit(executor, index > 0 or bool(resent), _draw_remotely, *sent)] = index

    try:
        for index in range(len(ranges)):
            send(index)
        done, warned = 0, False
        while len(leading) < len(ranges):
            for future in wait(futures, _WAIT_SECONDS, FIRST_COMPLETED).done:
                index = futures.pop(future)
                if index not in resent and _was_mislaid(future):
                    resent.add(index)  # its streams are the same, and so are its draws
                    send(index)
                    continue
                piece, statistics, disagreed = future.result()
                if disagreed and not warned:
                    warned = True
                    warn(WARNING, RuntimeWarning)
                pieces[index] = _receive(call, ranges[index][0], piece, statistics)
                done += pieces[index].done
            while len(leading) in pieces:
                leading.append(pieces[len(leading)])
                if leading[-1].stop:
                    return leading
            if futures:
                _require_alive(executor, futures)
            # The grace lets the piece that was running at the deadline hand in its draws.
            if len(leading) < len(ranges) and _is_late(call, grace=0.2):
                return [*leading, Piece([], 0, Stop.TIME)]
            monitor.update(done)
        return leading
    finally:
        for future in futures:
            future.cancel()


def _was_mislaid(future: Future[_Result]) -> bool:
    """Return whether Dask tried to raise a result, as when a worker dies just after sending it."""
    error = future.exception()
    return isinstance(error, AttributeError) and error.name == "with_traceback"


def _receive(call: Call, start: int, piece: Piece, statistics: NDArray[np.int64] | None) -> Piece:
    end = start + piece.done
    if call.out is not None:
        call.out[start:end] = piece.samples
        piece.samples = None
    if call.statistics is not None and statistics is not None:
        for target, source in zip(call.statistics, statistics, strict=True):
            target[start:end] = source[: piece.done]
    return piece
