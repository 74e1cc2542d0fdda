"""The paper's recursion for coupling from the past, over a user's update function."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from itertools import chain
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ftps._core import AddressedBits, Span
from ftps._runtime.comparison import differ
from ftps._runtime.replays import Replayed, Values
from ftps.protocols._schedules import Blocks
from ftps.protocols._values import brief, snapshot, stack

Update: TypeAlias = Callable[[Any, np.random.Generator], Any]

APART = object()
# The final bounds of this many blocks are kept, to check the state that later passes through them.
_AUDITED_BLOCKS = 12


class _Stopped(Exception):
    """The span was stopped inside a sweep."""


class Noise:
    """The random numbers of one draw, by the number of sweeps that are left before time 0."""

    def __init__(self, span: Span, source: Span, values: Values) -> None:
        self._span, self._values = span, values
        self._charged = source is span  # a pilot is not part of any draw's budget
        self._bits = AddressedBits(source)
        self._rng = np.random.Generator(self._bits)
        self.draw = source.first
        self.time = self.sweeps = 0

    def apply(self, update: Replayed, state: Any) -> Any:
        """Every state starts from the same numbers, however many the one before it took."""
        if update.wait > 0:
            update.wait -= 1
        else:
            update.replay(partial(self._call, update.function), state, self._values)
        return self._call(update.function, state)

    def _call(self, function: Update, state: Any) -> Any:
        if not self._span.proceed(self.sweeps if self._charged else 0):
            raise _Stopped
        self._bits.seek(self.draw, self.time)
        return function(state, self._rng)


def returned(name: str, what: str, value: Any, argument: Any) -> Any:
    if value is None:
        raise TypeError(
            f"{name} must return the next {what}, even if it works in place; it returned None "
            f"for {brief(argument)}"
        )
    return value


class BoundedChain(ABC):
    """A Markov chain, with a way to follow a set that holds all its states."""

    method: str
    event: tuple[tuple[int, ...], np.dtype[Any]] | None = None
    advice: str

    @abstractmethod
    def widest(self) -> Any:
        """A fresh bound that holds every state."""

    @abstractmethod
    def advance(self, bound: Any, noise: Noise) -> Any:
        """The bound one sweep later."""

    @abstractmethod
    def only_state(self, bound: Any) -> Any:
        """The one state in `bound`, or APART."""

    @abstractmethod
    def move(self, state: Any, noise: Noise) -> Any:
        """The state one sweep later."""

    def audit(self, state: Any, bound: Any) -> None:  # noqa: B027
        """Raise if `state` is seen to lie outside `bound`."""

    def copy(self, value: Any) -> Any:
        """A copy of what a user's function takes or returns."""
        return snapshot(value)

    def differ(self, name: str, first: Any, second: Any) -> bool:
        """Whether two results of the function `name` surely differ."""
        return differ(first, second)

    def join(self, parts: list[Any]) -> NDArray[Any]:
        return stack(list(chain.from_iterable(parts)))

    def sweeps(self, newer: int, last: int) -> int:
        """The cost of a draw whose last block has length `last`: the newer ones are run twice."""
        return 2 * newer + last

    def draw(self, span: Span, out: Any, blocks: Blocks) -> Any:
        noise = Noise(span, span, self)
        states = []
        try:
            for noise.draw in range(span.first, span.first + span.count):
                state, depth = self._from_the_past(span, noise, blocks)
                states.append(state)
                span.finish(noise.sweeps, depth)
        except _Stopped:
            pass
        return states

    def _from_the_past(self, span: Span, noise: Noise, blocks: Blocks) -> tuple[Any, int]:
        noise.sweeps = newer = depth = 0
        final_bounds = {}
        while True:
            length = blocks.length(depth)
            if not span.proceed(self.sweeps(newer, length)):
                raise _Stopped
            bound, state = self._until_met(noise, range(newer + length - 1, newer - 1, -1))
            if state is not APART:
                break
            if depth < _AUDITED_BLOCKS:
                final_bounds[newer] = bound
            newer += length
            depth += 1
        while noise.time:
            noise.time -= 1
            noise.sweeps += 1
            state = self.move(state, noise)
            if noise.time in final_bounds:
                self.audit(state, final_bounds[noise.time])
        return state, depth

    def _until_met(self, noise: Noise, times: range) -> tuple[Any, Any]:
        bound = self.widest()
        for noise.time in times:
            noise.sweeps += 1
            bound = self.advance(bound, noise)
            if (state := self.only_state(bound)) is not APART:
                return bound, state
        return bound, APART

    def meeting_time(self, span: Span, pilot: Span, limit: int) -> int | None:
        """Sweeps until the first draw of `pilot` coalesces, or None if `limit` is not enough."""
        noise = Noise(span, pilot, self)
        try:
            state = self._until_met(noise, range(limit))[1]
        except _Stopped:
            return None
        return None if state is APART else noise.time + 1
