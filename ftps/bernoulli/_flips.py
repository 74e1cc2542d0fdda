"""The Python side of a user's coin: what it hands over must be zeros and ones."""

import numbers
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ftps._runtime import validate


def let_threads_switch() -> None:
    """Entering bytecode hands the GIL to a thread that waits for it. Compiled code never does."""


def as_flip(result: Any) -> bool:
    if isinstance(result, np.ndarray) and result.ndim == 0:
        result = result[()]
    if isinstance(result, int | np.bool_ | numbers.Real) and result in (0, 1):
        return bool(result)
    raise ValueError(f"a coin's function must return 0, 1, False or True; it returned {result!r}")


def as_flips(name: str, value: Any) -> NDArray[np.bool_]:
    """`value` as a new one-dimensional bool array."""
    if type(value) is not np.ndarray or value.dtype.kind not in "biu":
        value = validate.real_array(name, value)
    if value.ndim != 1:
        raise ValueError(f"{name} must be one-dimensional, got shape {value.shape}")
    flips: NDArray[np.bool_] = value == 1
    if np.count_nonzero(flips) != np.count_nonzero(value):
        index = np.flatnonzero(flips != value)[0]
        raise ValueError(f"{name} must hold only 0 and 1, but entry {index} is {value[index]:g}")
    return flips


def as_batch(result: Any, size: int) -> bytes:
    if type(result) is not np.ndarray or result.dtype.kind != "b" or result.ndim != 1:
        result = as_flips("the result of a coin's function", result)
    if len(result) != size:
        raise ValueError(f"a coin's function was asked for {size} flips and gave {len(result)}")
    flips: bytes = result.tobytes()
    return flips
