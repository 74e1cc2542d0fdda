"""The Fundamental Theorem of Perfect Simulation, as a sampler."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import chain
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ftps._core import AddressedBits, Span
from ftps._runtime import validate
from ftps.protocols._values import brief, snapshot, stack
from ftps.sampler import Sampler


@dataclass(slots=True)
class Halt:
    """What a step of a `Recursion` returns to end it.

    Parameters
    ----------
    value : object
        The step's result.

    Examples
    --------
    >>> import ftps
    >>> ftps.Recursion(lambda problem, rng: ftps.Halt(7)).sample(2).tolist()
    [7, 7]
    """

    value: Any


@dataclass(slots=True)
class Recurse:
    """What a step of a `Recursion` returns to ask for a draw from another problem.

    Parameters
    ----------
    problem : object
        The problem to draw from. It may be the step's own.
    then : callable, optional
        The step's result is ``then(x)``, for that draw x. By default it is x.

    Raises
    ------
    TypeError
        If `then` is neither None nor callable.

    Examples
    --------
    >>> import ftps
    >>> def factorial(n, rng):
    ...     return ftps.Recurse(n - 1, then=lambda x: n * x) if n else ftps.Halt(1)
    >>> print(ftps.Recursion(factorial, start=5).sample())
    120
    """

    problem: Any
    then: Callable[[Any], Any] | None = None

    def __post_init__(self) -> None:
        if self.then is not None:
            validate.function("then", self.then)


Step: TypeAlias = Callable[[Any, np.random.Generator], Halt | Recurse]


def wrong_outcome(outcome: Any, problem: Any) -> TypeError:
    return TypeError(
        "step must return ftps.Halt(value) or ftps.Recurse(problem, then), but at problem "
        f"{brief(problem)} it returned {brief(outcome)}"
    )


class Recursion(Sampler):
    """A sampler written as one step that may call itself.

    By the Fundamental Theorem of Perfect Simulation (Theorem 1.1 of Huber's paper [1]_), the draws
    are exact if the recursion halts with probability 1, and each step has the right law whenever
    its recursive call has. `ftps.check.local_correctness` tests the second condition.

    Parameters
    ----------
    step : callable
        ``step(problem, rng)`` returns a `Halt` or a `Recurse`. It takes all its randomness from
        ``rng``, a NumPy Generator.
    start : object, optional
        The first problem. Each draw gets its own copy.

    Raises
    ------
    TypeError
        If `step` is not callable or `start` cannot be copied; and while sampling, if `step` returns
        anything else.

    Notes
    -----
    Numbers, and tuples or arrays of numbers of one shape, come back as a numeric array; anything
    else as an object array. `Run.steps` counts calls of `step`. The stack is explicit, so Python's
    recursion limit does not apply.

    References
    ----------
    .. [1] M. Huber (2017), "The Fundamental Theorem of Perfect Simulation", arXiv:1704.03561.

    Examples
    --------
    A five-sided die from a six-sided one:

    >>> import ftps
    >>> def step(problem, rng):
    ...     roll = rng.integers(1, 7)
    ...     return ftps.Halt(roll) if roll <= 5 else ftps.Recurse(problem)
    >>> sorted(set(ftps.Recursion(step).sample(200, rng=1).tolist()))
    [1, 2, 3, 4, 5]
    """

    _unit = "calls"
    _method = "recursion"
    _calls_back = True

    def __init__(self, step: Step, start: Any = None) -> None:
        validate.function("step", step)
        self._step = step
        try:
            self._start = snapshot(start)
        except TypeError as error:
            raise TypeError(
                f"start is copied for each draw, which failed ({error}); give fixed data to step "
                "through a closure or functools.partial instead"
            ) from None

    def _draw(self, span: Span, out: None) -> list[Any]:
        bits = AddressedBits(span)
        rng = np.random.Generator(bits)
        step, proceed = self._step, span.proceed
        values: list[Any] = []
        for draw in range(span.first, span.first + span.count):
            bits.seek(draw)
            problem, calls = snapshot(self._start), 0
            waiting = []
            while True:
                calls += 1
                if not proceed(calls):
                    return values
                outcome = step(problem, rng)
                if not isinstance(outcome, Recurse):
                    break
                problem = outcome.problem
                if outcome.then is not None:
                    waiting.append(outcome.then)
            if not isinstance(outcome, Halt):
                raise wrong_outcome(outcome, problem)
            value = outcome.value
            if waiting:
                # A `then` may work in place, and the value may be one that every draw halts with.
                value = detached(value)
            while waiting:
                if not proceed(calls):
                    return values
                value = waiting.pop()(value)
            values.append(detached(value))
            span.finish(calls, calls - 1)
        return values

    def _join(self, parts: list[Any]) -> NDArray[Any]:
        return stack(list(chain.from_iterable(parts)))

    def _steps_to_reach(self, levels: int) -> int:
        """The most steps of a draw whose depth is below `levels`."""
        return levels


def detached(value: Any) -> Any:
    """Containers are copied; other objects keep their identity."""
    return value.copy() if isinstance(value, (np.ndarray, list, dict, set)) else value
