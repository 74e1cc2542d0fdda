"""Filling in the missing entries of rows, as a sampler whose draw k is row k."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from ftps._core import AddressedBits, Span, Stop
from ftps._discrete.imputation.completion import Completer
from ftps._discrete.imputation.rows import Rows, name_of, row_error
from ftps._discrete.systems.colours import ColourSystem
from ftps._discrete.systems.spins import SpinSystem
from ftps._discrete.systems.system import System
from ftps._graphs.grid import Grid
from ftps._graphs.labels import column_places, is_a
from ftps._graphs.layout import is_mostly_lattice
from ftps._runtime.progress import warn_slow
from ftps._runtime.rounds import growing_rounds
from ftps._runtime.workers import Call, Piece
from ftps.sampler import Sampler

_LANES = 32
_MOST_CELLS = 2**18  # of the rows in hand


class Model(Protocol):
    """What imputation needs of a model. A state is a number from 0; -1 marks a missing one."""

    _event: tuple[tuple[int, ...], np.dtype[Any]] | None
    _method: str

    @property
    def labels(self) -> Sequence[Hashable]: ...
    @property
    def _completer(self) -> Completer: ...

    def _fixed_states(self, rows: Rows) -> NDArray[Any]: ...
    def _values_of(self, states: NDArray[Any]) -> NDArray[Any]: ...
    def _frame_of(self, draws: NDArray[Any]) -> Any: ...
    def _given_system(self, states: NDArray[Any]) -> System: ...
    def _sampling(self, system: Any) -> Sampler: ...


def impute(model: Model, rows: Any, **options: Any) -> Any:
    assert model._event is not None
    shape, labels = model._event[0], model.labels
    if is_a(rows, "pandas", "Series"):
        return impute(model, rows.to_frame().T, **options).iloc[0].rename(rows.name)
    parsed = Rows.parse(rows, labels, shape)
    fixed = model._fixed_states(parsed)
    draws = _Imputer(model, fixed, parsed.index).sample(len(fixed), **options)
    if not parsed.is_frame:
        return draws.reshape(parsed.index + shape)
    places = np.argsort(column_places("rows", rows.columns, labels))
    frame = model._frame_of(draws.reshape(len(rows), len(labels))).iloc[:, places]
    return frame.set_axis(rows.index, axis=0).set_axis(rows.columns, axis=1)


class _Imputer(Sampler):
    _unit = "steps"

    def __init__(self, model: Model, fixed: NDArray[Any], index: Any) -> None:
        self._model, self._fixed, self._index = model, fixed, index
        self._event, self._method = model._event, model._method
        self._group = _LANES if len(fixed) >= 8 * _LANES else 1

    def _draw(self, span: Span, out: NDArray[Any]) -> NDArray[Any]:
        completer, lone = self._model._completer, _Lone(self._model, self._index)
        for count in growing_rounds(span, _LANES, _MOST_CELLS // self._fixed.shape[1]):
            first, row = span.done, span.first + span.done
            batch = completer.complete(span, self._fixed[row : row + count])
            own = out[first : first + count]
            own[:] = self._model._values_of(batch.states).reshape(own.shape)
            for end in [*np.flatnonzero(~batch.is_done).tolist(), count]:
                if not span.stop:
                    span.finish_many(*batch.statistics[:, span.done - first : end])
                if end < count and span.proceed():
                    lone.fill(span, self._fixed[row + end], own[end : end + 1])
        return out

    def _slow_cause(self) -> str:
        return "A row's missing entries may interact strongly, or have no allowed state."

    def _explain(self, call: Call, last: Piece, done: int, timeout: float | None) -> str:
        budget = "max_steps" if last.stop == Stop.STEPS else "timeout"
        limit = call.max_steps if last.stop == Stop.STEPS else timeout
        return (
            f"Row {name_of(self._index, done)} was not done within {budget}={limit}. {done:,} of "
            f"{call.count:,} rows were; they are in this error's `partial`, as draws. "
            f"{last.cause or self._slow_cause()} Raise {budget} and pass rng=error.rng. Do not "
            "retry with a new seed: that favours quick draws, and so biases them."
        )


def _holes(system: System) -> tuple[System, NDArray[np.intp] | None]:
    """Return the system of a lattice's few free sites and their neighbours, and those sites.

    Any other system is returned whole, with None.
    """
    if not isinstance(system, SpinSystem | ColourSystem) or system.fixed is None:
        return system, None
    if not isinstance(system.layout, Grid) or is_mostly_lattice(system.layout, system.fixed < 0):
        return system, None
    free = np.flatnonzero(system.fixed < 0)
    sites, graph = system.layout.around(free if len(free) else np.zeros(1, np.intp))
    is_by_site = system.field.ndim == (1 if isinstance(system, SpinSystem) else 2)
    field = system.field[sites] if is_by_site else system.field
    return replace(system, layout=graph, field=field, fixed=system.fixed[sites]), sites


class _Lone:
    """Draws a row from a model of its own, which is kept in case the next row is the same."""

    def __init__(self, model: Model, index: Any) -> None:
        self._model, self._index = model, index
        self._latest: bytes | None = None

    def _prepare(self, fixed: NDArray[Any], name: str) -> None:
        try:
            self._whole: Any = self._model._given_system(fixed)
            system, self._sites = _holes(self._whole)
            self._sampler = self._model._sampling(system)
        except ValueError as error:
            raise row_error(name, error) from None
        if self._sampler._doubt is not None:
            warn_slow(f"Row {name}: {self._sampler._doubt}")
        self._latest = fixed.tobytes()

    def fill(self, span: Span, fixed: NDArray[Any], out: NDArray[Any]) -> None:
        row = span.first + span.done
        if self._latest != fixed.tobytes():
            self._prepare(fixed, name_of(self._index, row))
        sampler, sites = self._sampler, self._sites
        # Kernels lay out their streams differently, so rows that share a key could share numbers.
        bits = AddressedBits(span)
        bits.seek(row)
        steps, depth = np.zeros((2, 1), np.int64)
        own = span.aside(tuple(bits.random_raw(2).tolist()), 0, 1, (steps, depth))
        span.cause = sampler._slow_cause()
        draw = out if sites is None else np.empty((1, len(sites)), out.dtype)
        sampler._draw(own, draw)
        if own.done:
            if sites is not None:
                out.flat[:] = self._model._values_of(self._whole.fixed)
                out.flat[sites] = draw
            span.cause = None
            span.finish_many(steps, depth)
        elif own.stop == Stop.STEPS:
            span.proceed(span.max_steps + 1)
