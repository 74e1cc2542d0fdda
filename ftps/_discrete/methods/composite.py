"""Draws put together from independent parts, each with its own engine."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from ftps._core import Span, Stop
from ftps._discrete.methods.interfaces import Engine, Plan
from ftps._discrete.systems.system import System
from ftps._runtime.rounds import growing_rounds

_MOST_CELLS = 2**22  # of the draws in hand


class AnyPart(Protocol):
    """What `Composite` needs of a part. `Part` explains the names."""

    @property
    def columns(self) -> NDArray[np.intp]: ...
    @property
    def places(self) -> NDArray[np.intp] | None: ...
    @property
    def engine(self) -> Engine: ...
    @property
    def cost(self) -> float: ...
    @property
    def cause(self) -> str: ...

    def blank(self, count: int) -> NDArray[Any]:
        """Return an array for so many of the engine's draws."""


class Part(NamedTuple):
    """A set of whole components of a model, with the engine that draws them."""

    system: System
    columns: NDArray[np.intp]  # of its nodes, in the model's draws
    places: NDArray[np.intp] | None  # of the same nodes in its own draws, if those have others
    plan: Plan
    engine: Engine
    components: int
    cost: float

    @property
    def cause(self) -> str:
        method = f"method {self.plan.method!r}, whose own steps count against max_steps"
        return f"The wait is for a component that uses {method}. {self.plan.slow_cause}"

    def blank(self, count: int) -> NDArray[Any]:
        return np.empty((count, self.system.extent.nodes), self.system.dtype)


class Composite:
    """An engine that joins its parts' draws. A draw's steps and depth are their greatest."""

    def __init__(self, parts: Sequence[AnyPart]) -> None:
        self._parts = parts
        self.group = max(part.engine.group for part in parts)
        self.threads = max(part.engine.threads for part in parts)
        self._least = max(parts, key=lambda part: part.cost).engine.group

    def fill(self, span: Span, out: NDArray[Any]) -> None:
        # No draw is finished until the last part has had its turn, so they take turns at a few.
        most = max(_MOST_CELLS // out.shape[1], self.group)
        for count in growing_rounds(span, self._least, most):
            self._fill_some(span, out[span.done : span.done + count])

    def _fill_some(self, span: Span, out: NDArray[Any]) -> None:
        count, overrun = len(out), None
        steps, depth = np.zeros((2, count), np.int64)
        own = np.empty((2, count), np.int64)
        for number, part in enumerate(self._parts):
            piece = span.part(number, count, (own[0], own[1]))
            span.cause = part.cause
            draws = part.blank(count)
            part.engine.fill(piece, draws)
            overrun = part if piece.stop == Stop.STEPS else overrun
            count = piece.done if span.proceed() or number == len(self._parts) - 1 else 0
            if not count:
                break
            draws = draws[:count]
            out[:count, part.columns] = draws if part.places is None else draws[:, part.places]
            np.maximum(steps[:count], own[0, :count], out=steps[:count])
            np.maximum(depth[:count], own[1, :count], out=depth[:count])
        span.finish_many(steps[:count], depth[:count])
        if overrun is not None:
            span.cause = overrun.cause
            span.proceed(span.max_steps + 1)


def _rebuild(_: System, parts: list[Part]) -> Composite:
    return Composite([part._replace(engine=part.plan.build(part.system)) for part in parts])


def join(parts: list[Part]) -> tuple[Plan, Engine]:
    """Return one plan and engine for all parts, with the name and warnings of the costliest."""
    if len(parts) == 1:
        return parts[0].plan, parts[0].engine
    counts: Counter[str] = Counter()
    for part in parts:
        counts[part.plan.method] += part.components
    shares = ", ".join(f"{count:,} by {method}" for method, count in counts.items())
    plan = max(parts, key=lambda part: part.cost / part.components).plan
    reason = f"components: {shares}; for the costliest, {plan.reason}"
    unbuilt = [part._replace(engine=None) for part in parts]  # type: ignore[arg-type]
    return replace(plan, reason=reason, maker=_rebuild, settings=(unbuilt,)), Composite(parts)
