"""Telling whether two calls of a user's function, on the same input and `rng`, disagree."""

import dataclasses
import numbers
import reprlib
from collections import deque
from collections.abc import Mapping, Set
from enum import Enum
from typing import Any

import numpy as np
from numpy.typing import NDArray

# A sum that threads share may round differently from one call to the next.
_ROUNDING_UNITS = 64
_SEQUENCES = (tuple, list, deque)
_NUMBERS = (numbers.Number, np.bool_)
_IDENTITY: Any = object.__eq__

_abridger = reprlib.Repr()
_abridger.maxother = 160
_abridger.maxtuple = _abridger.maxlist = 12
brief = _abridger.repr


def differ(first: Any, second: Any, *, by_attributes: bool = False) -> bool:
    """Return whether two results surely differ, and False where that cannot be told.

    NaN agrees with NaN, and floats agree up to rounding. Objects without `__eq__` agree, as an
    attribute may be a serial number or scratch memory, unless `by_attributes` is set.
    Copy the first result before the second call, which may reuse its memory.
    """
    try:
        return _Comparison(by_attributes).differ(first, second)
    except Exception:  # from a user's class, or from nesting too deep to follow
        return False


class _Comparison:
    def __init__(self, by_attributes: bool) -> None:
        self._by_attributes = by_attributes
        # Pairs already met, which ends cycles. Holding them keeps their ids from being reused.
        self._met: dict[tuple[int, int], tuple[Any, Any]] = {}

    def differ(self, first: Any, second: Any) -> bool:
        if first is second or (id(first), id(second)) in self._met:
            return False
        if isinstance(first, float | np.inexact) and isinstance(second, float | np.inexact):
            return bool(first != second) and self._arrays_differ(np.array(first), np.array(second))
        if isinstance(first, _NUMBERS) and isinstance(second, _NUMBERS):
            return bool(first != second and (first == first or second == second))
        if isinstance(first, str | bytes) and isinstance(second, str | bytes):
            return first != second
        self._met[id(first), id(second)] = first, second
        if isinstance(first, _SEQUENCES) and isinstance(second, _SEQUENCES):
            return len(first) != len(second) or any(map(self.differ, first, second))
        if isinstance(first, Set) and isinstance(second, Set):
            return self._sets_differ(set(first), set(second))
        if isinstance(first, dict) and isinstance(second, dict):
            return self._mappings_differ(first, second)
        if hasattr(first, "__array__") and hasattr(second, "__array__"):
            return self._arrays_differ(np.asanyarray(first), np.asanyarray(second))
        return self._objects_differ(first, second)

    def _arrays_differ(self, first: NDArray[Any], second: NDArray[Any]) -> bool:
        if first.shape != second.shape:
            return True
        if first.dtype.names or first.dtype.hasobject or second.dtype.hasobject:
            return self.differ(first.tolist(), second.tolist())
        apart = first != second
        if not apart.any():
            return False
        apart &= (first == first) | (second == second)
        if first.dtype.kind in "fc":
            with np.errstate(all="ignore"):
                rounding = _ROUNDING_UNITS * np.finfo(first.dtype).eps * np.abs(first)
                apart &= ~(np.abs(first - second) < rounding)
        return bool(apart.any())

    def _sets_differ(self, first: set[Any], second: set[Any]) -> bool:
        if len(first) != len(second):
            return True
        spare = second - first
        return any(all(self.differ(one, other) for other in spare) for one in first - second)

    def _mappings_differ(self, first: Mapping[Any, Any], second: Mapping[Any, Any]) -> bool:
        if _equal(first, second):  # a Counter, for one, ignores its zeros
            return False
        return self._sets_differ(set(first), set(second)) or any(
            self.differ(value, second[key]) for key, value in first.items() if key in second
        )

    def _objects_differ(self, first: Any, second: Any) -> bool:
        if _equal(first, second):
            return False
        kind: Any = type(first)
        if kind is not type(second):
            # A class that is defined inside the function is a new one in each call.
            return bool(kind.__qualname__ != type(second).__qualname__)
        if isinstance(first, Enum):
            return True
        if kind.__eq__ is _IDENTITY and not self._by_attributes:
            return False
        # `==` also fails over a NaN, an array or an object without `__eq__` inside.
        return self.differ(_contents(first), _contents(second))


def _equal(first: Any, second: Any) -> bool:
    if hasattr(first, "shape"):  # `==` goes entry by entry
        return False
    try:
        verdict = first == second
    except Exception:
        return False
    return verdict is True or verdict is np.True_


def _contents(value: Any) -> list[Any]:
    """Return the parts from which a copy of `value` would be made."""
    if dataclasses.is_dataclass(value):
        return [getattr(value, each.name) for each in dataclasses.fields(value) if each.compare]
    try:
        recipe = value.__reduce_ex__(4)
    except TypeError:
        return []
    if isinstance(recipe, str):
        return [recipe]
    return [*recipe[:3], *(list(items or ()) for items in recipe[3:5])]
