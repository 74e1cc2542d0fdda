"""Copying, comparing and stacking the values that a user's functions return."""

import copy
from collections.abc import Hashable, Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ftps._runtime.comparison import brief as brief
from ftps.sampler import Sampler

_NUMBERS = frozenset(
    {bool, int, float, complex, *(np.dtype(code).type for code in "?bBhHiIlLqQefdgFDG")}
)
_ATOMS = _NUMBERS | {type(None), str, bytes, Fraction, frozenset, range, object}
_STACKABLE = _NUMBERS | {tuple, np.ndarray}
_EXACT_INTEGERS = 2.0**53


def snapshot(value: Any) -> Any:
    """A value that no later change to `value` can reach; `value` itself if it cannot change."""
    kind = type(value)
    if kind in _ATOMS:
        return value
    if kind is np.ndarray and not value.dtype.hasobject:
        return value.copy()
    if isinstance(value, tuple) and _ATOMS.issuperset(map(type, value)):
        return value
    if kind is tuple or kind is list:
        return kind(map(snapshot, value))
    return value if isinstance(value, Sampler) else copy.deepcopy(value)


def key_of(value: Any) -> Hashable:
    """A dictionary key under which equal arrays, lists and tuples agree."""
    if type(value) in _ATOMS:
        return value  # type: ignore[no-any-return]
    if isinstance(value, np.ndarray):
        return key_of(value.tolist())
    if isinstance(value, tuple | list):
        return tuple(value if _ATOMS.issuperset(map(type, value)) else map(key_of, value))
    if isinstance(value, set):
        return frozenset(value)
    if isinstance(value, dict):
        return frozenset((name, key_of(entry)) for name, entry in value.items())
    return value  # type: ignore[no-any-return]


def as_objects(values: Sequence[Any]) -> NDArray[np.object_]:
    return np.fromiter(values, object, len(values))


def stack(values: Sequence[Any]) -> NDArray[Any]:
    """A numeric array of numbers, or of tuples or arrays of one shape; else an object array."""
    if _STACKABLE.issuperset(map(type, values)):
        try:
            stacked = np.array(values)
        except (ValueError, OverflowError):
            return as_objects(values)
        if stacked.dtype.kind in "biufc" and not _was_rounded(values, stacked):
            return stacked
    return as_objects(values)


def _was_rounded(values: Sequence[Any], stacked: NDArray[Any]) -> bool:
    """NumPy turns large integers into floats when they are mixed with floats or other signs."""
    if stacked.dtype not in (np.float64, np.complex128):
        return False
    large = np.abs(stacked) >= _EXACT_INTEGERS
    if not large.any():
        return False
    originals = np.array(values, dtype=object)[large]
    return any(
        isinstance(original, int | np.integer) and int(original) != kept
        for original, kept in zip(originals, stacked[large].tolist(), strict=True)
    )
