"""Three ways to follow every state of a chain: one by one, by the extremes, or by a bound."""

import numbers
import operator
from collections.abc import Callable, Hashable, Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ftps._core import Span
from ftps._runtime import validate
from ftps._runtime.comparison import differ
from ftps._runtime.replays import Replayed
from ftps.protocols._chain import APART, BoundedChain, Noise, Update, returned
from ftps.protocols._schedules import Blocks
from ftps.protocols._values import brief, key_of, snapshot, stack

_REAL = (int, float, np.bool_, numbers.Real)


class Finite(BoundedChain):
    """States are held as their places in the user's list; a bound is a set of places."""

    method = "finite"
    advice = (
        "The states may never meet under this update: the chain may be periodic or reducible, or "
        "the update may only permute them. CFTP.from_matrix needs no coupling."
    )

    def __init__(self, update: Update, states: Iterable[Any]) -> None:
        self._update = Replayed("update", update)
        if not isinstance(states, Iterable):
            raise TypeError(f"states must list every state, as range(n) does; got {brief(states)}")
        self._states: list[Any] = []
        self._places: dict[Hashable, int] = {}
        self._mutable: list[bool] = []
        for state in states:
            key = key_of(state)
            if not _is_hashable(key):
                raise TypeError(f"states must be hashable, or arrays or lists; got {brief(state)}")
            if key not in self._places:
                self._places[key] = len(self._states)
                self._mutable.append(not _is_hashable(state))
                self._states.append(snapshot(state) if self._mutable[-1] else state)
        if not self._states:
            raise ValueError("states must hold at least one state")
        self._table = stack(self._states)
        self.event = self._table.shape[1:], self._table.dtype

    def widest(self) -> range:
        return range(len(self._states))

    def advance(self, bound: Iterable[int], noise: Noise) -> set[int]:
        return {self.move(place, noise) for place in bound}

    def only_state(self, bound: set[int]) -> Any:
        return bound.pop() if len(bound) == 1 else APART

    def move(self, state: int, noise: Noise) -> int:
        after = noise.apply(self._update, self._fresh(state))
        try:
            return self._places[key_of(after)]
        except (KeyError, TypeError):
            pass
        returned("update", "state", after, self._states[state])
        raise ValueError(
            f"update must return one of states, but it took {brief(self._states[state])} to "
            f"{brief(after)}"
        )

    def audit(self, state: int, bound: set[int]) -> None:
        if state not in bound:
            raise ValueError(
                "update gave two results for one state and the same random numbers; it must take "
                "all its randomness from rng, and keep nothing between calls"
            )

    def copy(self, value: Any) -> Any:
        return value if _is_hashable(value) else snapshot(value)

    def differ(self, name: str, first: Any, second: Any) -> bool:
        try:
            return self._places[key_of(first)] != self._places[key_of(second)]
        except (KeyError, TypeError):  # for `move` to explain
            return False

    def draw(self, span: Span, out: Any, blocks: Blocks) -> Any:
        places = super().draw(span, out, blocks)
        if self._table.dtype == object:
            for index, place in enumerate(places):
                out[index] = self._fresh(place)
        else:
            out[: len(places)] = self._table[places]
        return out

    def _fresh(self, place: int) -> Any:
        return snapshot(self._states[place]) if self._mutable[place] else self._states[place]


class Monotone(BoundedChain):
    """A bound is a lower and an upper state."""

    method = "monotone"
    advice = "The chains from bottom and top meet slowly, or never."

    def __init__(
        self, update: Update, bottom: Any, top: Any, order: Callable[[Any, Any], Any] | None
    ) -> None:
        self._update = Replayed("update", update)
        self._bottom, self._top = snapshot(bottom), snapshot(top)
        self._shape = None
        self._below: Callable[[Any, Any], Any] = operator.le
        if order is not None:
            validate.function("order", order)
            self._below = order
        elif (shape := _numeric_shape(bottom)) is not None:
            if _numeric_shape(top) != shape:
                raise ValueError(f"top must be {_wording(shape)}, like bottom; got {brief(top)}")
            self._shape = shape
            self._below = _below_everywhere if shape else operator.le
        elif not isinstance(bottom, set | frozenset):
            raise TypeError(
                f"states such as {brief(bottom)} have no default order, as numbers, arrays and "
                "sets have; pass order=, a function that says whether one state is at most another"
            )
        verdict = self._below(self._bottom, self._top)
        if not isinstance(verdict, bool | np.bool_):
            raise TypeError(f"order must return one boolean, got {brief(verdict)}")
        if not verdict:
            raise ValueError(
                f"bottom must be at most top, got {brief(bottom)} and {brief(top)}; pass order= "
                "if states are not ordered entry by entry"
            )

    def widest(self) -> tuple[Any, Any]:
        return snapshot(self._bottom), snapshot(self._top)

    def advance(self, bound: tuple[Any, Any], noise: Noise) -> tuple[Any, Any]:
        lower, upper = self._next(bound[0], noise), self._next(bound[1], noise)
        if not self._below(lower, upper):
            raise ValueError(
                f"update is not monotone: the bounds crossed, with the lower chain at "
                f"{brief(lower)} and the upper at {brief(upper)}"
            )
        self._require_within_extremes(lower, upper)
        return lower, upper

    def only_state(self, bound: tuple[Any, Any]) -> Any:
        lower, upper = bound
        if isinstance(lower, np.ndarray):
            return lower if np.array_equal(lower, upper) else APART
        return lower if key_of(lower) == key_of(upper) else APART

    def move(self, state: Any, noise: Noise) -> Any:
        state = self._next(state, noise)
        self._require_within_extremes(state, state)
        return state

    def audit(self, state: Any, bound: tuple[Any, Any]) -> None:
        if not (self._below(bound[0], state) and self._below(state, bound[1])):
            raise ValueError(
                f"update is not monotone, or takes randomness from outside rng: a chain reached "
                f"{brief(state)}, outside its bounds {brief(bound[0])} and {brief(bound[1])}"
            )

    def join(self, parts: list[Any]) -> NDArray[Any]:
        return super().join(parts) if parts else stack([self._bottom])[:0]

    def _next(self, state: Any, noise: Noise) -> Any:
        after = returned("update", "state", noise.apply(self._update, state), state)
        if self._shape is not None and _numeric_shape(after) != self._shape:
            raise ValueError(
                f"update must return {_wording(self._shape)}, like bottom; got {brief(after)}"
            )
        # An update that returns one buffer every time would make the chains seem to meet.
        return snapshot(after)

    def _require_within_extremes(self, lower: Any, upper: Any) -> None:
        if not self._below(self._bottom, lower):
            raise ValueError(f"bottom is not the least state: update returned {brief(lower)}")
        if not self._below(upper, self._top):
            raise ValueError(f"top is not the greatest state: update returned {brief(upper)}")


class Bounding(BoundedChain):
    """A bound is whatever the user's functions make of it."""

    method = "bounding"
    advice = "The bound shrinks to one state slowly, or never."

    def __init__(
        self, update: Update, update_bound: Update, widest: Any, only_state: Callable[[Any], Any]
    ) -> None:
        self._update = Replayed("update", update)
        self._update_bound = Replayed("update_bound", update_bound)
        validate.function("only_state", only_state)
        self._only_state = only_state
        self._widest = snapshot(widest)

    def widest(self) -> Any:
        return snapshot(self._widest)

    def advance(self, bound: Any, noise: Noise) -> Any:
        after = noise.apply(self._update_bound, bound)
        return snapshot(returned("update_bound", "bound", after, bound))

    def only_state(self, bound: Any) -> Any:
        state = self._only_state(bound)
        if isinstance(state, bool | np.bool_):
            raise TypeError(
                f"only_state must return the one state in the bound, or None, but it returned "
                f"{state}; write a state with two values as 0 or 1"
            )
        return APART if state is None else snapshot(state)

    def move(self, state: Any, noise: Noise) -> Any:
        return snapshot(returned("update", "state", noise.apply(self._update, state), state))

    def differ(self, name: str, first: Any, second: Any) -> bool:
        if differ(first, second):
            return True
        # Bounds without `__eq__` still show what they hold through `only_state`.
        return (
            name == "update_bound"
            and differ(first, second, by_attributes=True)
            and differ(self._only_state(snapshot(first)), self._only_state(snapshot(second)))
        )


def _is_hashable(value: Any) -> bool:
    try:
        hash(value)
    except TypeError:
        return False
    return True


def _numeric_shape(state: Any) -> tuple[int, ...] | None:
    if isinstance(state, _REAL):
        return ()
    try:
        array = np.asarray(state)
    except ValueError:
        return None
    return array.shape if array.dtype.kind in "biuf" else None


def _wording(shape: tuple[int, ...]) -> str:
    return f"real numbers of shape {shape}" if shape else "a real number"


def _below_everywhere(lower: Any, upper: Any) -> bool:
    # Not Python's `<=`, which compares tuples by their first difference alone.
    below = np.less_equal(lower, upper)
    return bool(np.count_nonzero(below) == below.size)
