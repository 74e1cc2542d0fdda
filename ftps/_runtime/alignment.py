"""Realigning arrays that Dask has unpickled in place, where a kernel may not read them."""

from typing import Any

import numpy as np


def aligned(value: Any) -> Any:
    """Return `value` with each misaligned array copied, searching containers and our objects."""
    if isinstance(value, np.ndarray):
        return value if value.flags.aligned else value.copy()
    if type(value) in (tuple, list):
        return type(value)([aligned(item) for item in value])
    if type(value) is dict:
        return {name: aligned(item) for name, item in value.items()}
    # A nested sampler has seen to itself already.
    if type(value).__module__.startswith("ftps.") and not hasattr(value, "__setstate__"):
        if hasattr(value, "_fields"):
            return type(value)(*map(aligned, value))
        if hasattr(value, "__dict__"):
            vars(value).update(aligned(vars(value)))
    return value
