"""Argument checks whose errors name the argument."""

import contextlib
import math
import numbers
import operator
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ftps._core import memory_limit
from ftps._runtime.arrays import plain_copy

# What a short computation in doubles may add to a probability, or to its logarithm.
ROUNDING = 1e-14
_REAL = (float, int, numbers.Real)


def integer(name: str, value: Any, *, low: int | None = None, high: int | None = None) -> int:
    """Return `value` as an int, and raise unless it is one from `low` to `high` inclusive."""
    try:
        if isinstance(value, bool):
            raise TypeError
        result = operator.index(value)
    except TypeError:
        raise TypeError(f"{name} must be an integer, got {value!r}") from None
    if low is not None and result < low:
        raise ValueError(f"{name} must be at least {low}, got {result}")
    if high is not None and result > high:
        raise ValueError(f"{name} must be at most {high}, got {result}")
    return result


def real(
    name: str,
    value: Any,
    *,
    low: float | None = None,
    high: float | None = None,
    above: float | None = None,
    below: float | None = None,
) -> float:
    """Return `value` as a finite float, and raise unless it is within the limits.

    `low` and `high` are closed limits, and `above` and `below` are open.
    """
    result = value if type(value) is float else as_float(name, value)
    if not math.isfinite(result):
        raise ValueError(f"{name} must be finite, got {result}")
    if low is not None and result < low:
        raise ValueError(f"{name} must be at least {low}, got {result}")
    if high is not None and result > high:
        raise ValueError(f"{name} must be at most {high}, got {result}")
    if above is not None and result <= above:
        raise ValueError(f"{name} must be above {above}, got {result}")
    if below is not None and result >= below:
        raise ValueError(f"{name} must be below {below}, got {result}")
    return result


def as_float(name: str, value: Any) -> float:
    """Return `value` as a float, which may be infinite or NaN."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if not isinstance(value, _REAL):
        raise TypeError(f"{name} must be a real number, got {value!r}")
    try:
        return float(value)
    except OverflowError:
        return -math.inf if value < 0 else math.inf


def rounding_of(value: Any) -> float:
    """Return how far past 0 or 1 rounding may take a probability of the type of `value`."""
    dtype = getattr(value, "dtype", None)
    if isinstance(dtype, np.dtype) and dtype.kind == "f":
        return max(ROUNDING, 4 * float(np.finfo(dtype).eps))
    return ROUNDING


def probability(name: str, value: Any) -> float:
    """Return `value` as a float in [0, 1], clipping one that only rounding took outside."""
    if type(value) is float and 0 <= value <= 1:
        return value
    result = real(name, value)
    if 0 <= result <= 1:
        return result
    nearest = min(max(result, 0.0), 1.0)
    if abs(result - nearest) <= rounding_of(value):
        return nearest
    raise ValueError(f"{name} must be {'at least 0' if result < 0 else 'at most 1'}, got {result}")


def flag(name: str, value: Any) -> bool:
    if value is True or value is False or isinstance(value, np.bool_):
        return bool(value)
    raise TypeError(f"{name} must be True or False, got {value!r}")


def real_array(name: str, value: Any, *, infinite: bool = False) -> NDArray[np.float64]:
    """Return a C-ordered float64 copy of `value`, which must be finite unless `infinite`."""
    if type(value) is np.ndarray and (plain := plain_copy(value, infinite)) is not None:
        return plain
    if isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries; fill them in first")
    if type(value) is float and math.isfinite(value):
        return np.array(value)
    try:
        given = np.asarray(value)
        if given.dtype.kind not in "biufO" or value is None:
            raise TypeError(f"got {'None' if value is None else f'values of type {given.dtype}'}")
        result = np.array(given, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError) as error:
        raise TypeError(f"{name} must be a regular array of real numbers: {error}") from None
    is_fine = result == result if infinite else np.isfinite(result)
    if not is_fine.all():
        index = tuple(int(i) for i in np.argwhere(~is_fine)[0])
        place = f"{name}[{', '.join(map(str, index))}]" if index else "it"
        wanted = "finite, or infinite for a hard constraint" if infinite else "finite"
        raise ValueError(f"{name} must be {wanted}, but {place} is {result[index]}")
    return result


def shape(name: str, value: Any, *, low: int = 0) -> tuple[int, ...]:
    """Return an int, or a sequence of them, as a tuple of ints that are at least `low`."""
    if type(value) is int and value >= low:
        return (value,)
    if isinstance(value, tuple | list) or (isinstance(value, np.ndarray) and value.ndim == 1):
        return tuple(integer(f"each entry of {name}", side, low=low, high=2**62) for side in value)
    return (integer(name, value, low=low),)


def option(name: str, value: Any, options: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}; got {value!r}")
    return value


def function(name: str, value: Any) -> None:
    if not callable(value):
        raise TypeError(f"{name} must be a function, got {value!r}")


_ALWAYS_FITS = 2**24
# A Linux container's limit, under version 2 and version 1 of control groups.
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def _memory_limit(containers: Sequence[str | Path] = _CONTAINER_LIMITS) -> int:
    """Return the least of the machine's memory, `ulimit -v` and a container's limit, in bytes."""
    limits = [memory_limit()]
    for path in containers:
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path(path).read_bytes()))
    return min(limit for limit in limits if limit > 0)


def too_big(what: str, size: int, advice: str) -> ValueError:
    gibibytes = f"{size / 2**30:,.1f}" if size < 2**90 else "over 1e18"
    return ValueError(f"{what} needs {gibibytes} GiB, more memory than is available; {advice}")


def fits_in_memory(what: str, size: int, advice: str) -> None:
    """Raise if `size` bytes cannot fit, as a system may grant them and kill the process later."""
    if size > _ALWAYS_FITS and size > _memory_limit():
        raise too_big(what, size, advice)


def allocate(what: str, dimensions: tuple[int, ...], dtype: DTypeLike, advice: str) -> NDArray[Any]:
    """Return an array as `np.empty` does, with a clear error when there is no room."""
    size = math.prod(dimensions) * np.dtype(dtype).itemsize
    fits_in_memory(what, size, advice)
    try:
        return np.empty(dimensions, dtype)
    except MemoryError:
        raise too_big(what, size, advice) from None
