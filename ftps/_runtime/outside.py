"""Randomness from outside `rng`: watching its usual sources, and what to tell the user."""

import gc
import pickle
import random
from collections.abc import Callable
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from ftps._runtime.comparison import brief

_MOST_SEARCHED = 1000


def foreign_randomness(name: str, argument: Any, first: Any, second: Any) -> ValueError:
    """Return the error for a function that took `argument` to `first` and then to `second`."""
    return ValueError(
        f"{name} gave two results for {brief(argument)} and the same random numbers: "
        f"{brief(first)}, then {brief(second)}. It must take all its randomness from rng, and none "
        "from np.random, the random module or a Generator of its own (SciPy's rvs needs "
        "random_state=rng), and keep nothing between calls"
    )


class Sources:
    """Watches np.random, and the generators that a short search finds within `root`."""

    def __init__(self, root: Any) -> None:
        self._readers = _generators_within(root)

    def state(self) -> bytes:
        """Return a value that changes whenever any of the generators is used."""
        return pickle.dumps([read() for read in self._readers])


def _generators_within(root: Any) -> list[Callable[[], Any]]:
    """Return functions that read the state of np.random, and of generators within `root`."""
    readers: list[Callable[[], Any]] = [lambda: np.random.get_state(legacy=False)]  # noqa: NPY002
    queue, seen = [root], {id(root)}
    for item in queue:
        if isinstance(item, np.random.BitGenerator):
            readers.append(lambda bits=item: bits.state)  # type: ignore[misc]
        elif item is random or type(item) is random.Random:
            readers.append(item.getstate)
        elif not isinstance(item, type | ModuleType):
            for part in _parts(item)[: _MOST_SEARCHED - len(queue)]:
                if id(part) not in seen:
                    seen.add(id(part))
                    queue.append(part)
    return readers


def _parts(item: Any) -> list[Any]:
    if not isinstance(item, FunctionType):
        return gc.get_referents(item)
    named = [item.__globals__.get(name) for name in item.__code__.co_names]
    return [item.__closure__, item.__defaults__, item.__kwdefaults__, *named]
