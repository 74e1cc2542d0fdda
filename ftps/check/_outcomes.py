"""One step, with a law in place of its recursive call, and the audits of that substitution."""

import contextlib
import time
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import numpy as np

from ftps._runtime.comparison import brief, differ
from ftps._runtime.outside import foreign_randomness
from ftps.check import _laws
from ftps.check._forms import Examples, Forms, fresh, identify, recast
from ftps.check._laws import Law, Table, hashable_key
from ftps.protocols._recursion import Halt, Recurse, Step, detached, wrong_outcome
from ftps.protocols._values import snapshot

_LAWS_KEPT = 1000
_LAW_REPLAYS = 8
_SUCCESSORS_EXPLORED = 30
_RUNS_TO_EXPLORE = 12
_SHALLOW = 3
_SECONDS = 0.5

# Rewinds the choices, and returns the step's `rng` and a function that takes a value from a law.
Source = Callable[[], tuple[np.random.Generator, Callable[[Law], Any]]]


class Entangled(BaseException):
    """`then` depends on more than the value of the recursive call, so no law can stand in."""


class Outcome(NamedTuple):
    """`value` is the step's result, as a key. The other fields describe its recursive call."""

    value: Hashable
    successor: Any = None
    key: Hashable = None
    law: Law | None = None
    inner: Any = None
    forms: int = 0  # in how many forms `then` may be given `inner`; 0 if there is no `then`

    @property
    def halted(self) -> bool:
        return self.law is None

    def differs_from(self, other: "Outcome") -> bool:
        return differ(self.outline(), other.outline())

    def outline(self) -> Halt | tuple[Recurse, Hashable]:
        return Halt(self.value) if self.halted else (Recurse(self.successor), self.value)


class Allowance:
    """Steps for real runs, which may never halt. Time counts too, as steps may grow ever dearer."""

    def __init__(self, steps: int, seconds: float) -> None:
        self._steps, self._seconds = steps, seconds

    def __bool__(self) -> bool:
        return self._steps > 0 and self._seconds > 0

    def open(self) -> Callable[[Hashable, int], bool]:
        """Says whether one run may go on. A spent allowance still grants a few steps."""
        last = time.process_time()

        def goes_on(key: Hashable, depth: int) -> bool:
            nonlocal last
            now = time.process_time()
            self._steps, self._seconds, last = self._steps - 1, self._seconds - (now - last), now
            return depth < _SHALLOW or bool(self)

        return goes_on


class Stepper:
    """The user's step and laws, with what has been learnt about the values that runs give."""

    def __init__(self, step: Step, law: Callable[[Any], Any], rng: np.random.Generator) -> None:
        self.step, self._law, self._rng = step, law, rng
        self._laws: dict[Hashable, Law] = {}
        self.laws_built = 0
        self.forms = Forms()
        self._long_runs = Allowance(100_000, 4 * _SECONDS)

    def turn_to(self, problem: Any) -> None:
        """Make `problem` the one that outcomes start from."""
        self.problem, self.key = problem, identify(problem)
        self.target = self.law_of(self.key, problem)
        for _ in range(_LAW_REPLAYS if isinstance(self.target, Table) else 1):
            again = self._parse(problem)
            if differ(self.target.outline, again.outline):
                raise ValueError(
                    f"law gave two results for {brief(problem)}: {brief(self.target.outline)}, "
                    f"then {brief(again.outline)}. It must use no randomness, and keep nothing "
                    "between calls"
                )
        self.assumed: dict[Hashable, Examples] = {}
        self.guessed = False
        self._pooled: Examples = {}
        self._explorations, self.descents = Allowance(1000, _SECONDS), Allowance(2000, _SECONDS)

    def law_of(self, key: Hashable, problem: Any) -> Law:
        if key not in self._laws:
            if len(self._laws) == _LAWS_KEPT:
                self._laws.clear()
            self._laws[key] = self._parse(problem)
            self.laws_built += 1
        return self._laws[key]

    def _parse(self, problem: Any) -> Law:
        return _laws.parse(lambda: f"law({brief(problem)})", self._law(snapshot(problem)))

    def _outcome(self, problem: Any, rng: np.random.Generator) -> Halt | Recurse:
        returned = self.step(problem, rng)
        if not isinstance(returned, Halt | Recurse):
            raise wrong_outcome(returned, problem)
        return returned

    def outcome(self, source: Source, form: int = 0, descend: bool = False) -> Outcome:
        """Run the step once. With `descend`, the deeper steps really run before `then` does."""
        rng, pick = source()
        returned = self._outcome(snapshot(self.problem), rng)
        if isinstance(returned, Halt):
            return Outcome(self._result(returned.value))
        then, successor = returned.then, snapshot(returned.problem)
        key = identify(successor)
        law = self.law_of(key, successor)
        if then is not None and key not in self.assumed and self._explore(key, successor):
            # Those runs may have changed what this `then` refers to.
            return self.outcome(source, form, descend)
        inner = pick(law)
        if then is None:
            self.forms.defer(self.key, key)
            return Outcome(hashable_key(inner), successor, key, law, inner)
        if descend:
            # A deeper step that raises is reported where that step is checked, if it is.
            try:
                self.run(returned.problem, self.descents.open())
            except Exception:
                return self.outcome(source, form)
        examples = self.assumed[key] or self._pooled
        given = list(recast(inner, examples, rounding=not isinstance(law, Table)))
        self.guessed |= not examples
        try:
            value = then(given[min(form, len(given) - 1)] if given else fresh(inner))
        except Exception:
            if len(given) == 1 and not descend:
                raise
            raise Entangled("then fails on some stand-ins for the recursive call") from None
        result = self._result(value) if given else hashable_key(value)
        return Outcome(result, successor, key, law, inner, max(len(given), 1))

    def _result(self, value: Any) -> Hashable:
        key = hashable_key(fresh(value))
        self.forms.learn(self.key, value)
        return key

    def _explore(self, key: Hashable, successor: Any) -> bool:
        """Find what real draws from `successor` look like, and say whether that took runs."""
        running = len(self.assumed) < _SUCCESSORS_EXPLORED
        for attempt in range(_RUNS_TO_EXPLORE if running else 0):
            in_the_dark = attempt == _RUNS_TO_EXPLORE - 1 and not self.forms.of(key)
            allowance = self._long_runs if in_the_dark else self._explorations
            with contextlib.suppress(Exception):
                value, halted = self.run(snapshot(successor), allowance.open())
                if halted:
                    self.forms.learn(key, value)
        self.assumed[key] = self.forms.of(key)
        self._pooled = self.assumed[key] | self._pooled
        return running

    def run(self, problem: Any, goes_on: Callable[[Hashable, int], bool]) -> tuple[Any, bool]:
        """A real run while it `goes_on`, finished by a law. Also says whether it halted."""
        waiting: list[tuple[Callable[[Any], Any], Hashable]] = []
        key = identify(problem)
        depth, halted = 0, False
        while goes_on(key, depth):
            returned = self._outcome(problem, self._rng)
            if isinstance(returned, Halt):
                value, halted = detached(returned.value), True
                break
            problem, depth = returned.problem, depth + 1
            key = identify(problem)
            if returned.then is not None:
                waiting.append((returned.then, key))
        if not halted:
            law = self.law_of(key, problem)
            value = law.draw(self._rng)
            examples = self.forms.of(waiting[-1][1]) if waiting else {}
            value = next(recast(value, examples, rounding=not isinstance(law, Table)), fresh(value))
        for then, key in reversed(waiting):
            if halted:
                self.forms.learn(key, value)
            value = then(value)
        return detached(value), halted

    def require_repeatable(self, source: Source, first: Outcome) -> None:
        again = self.outcome(source)
        if again.differs_from(first):
            name = "step or its then" if first.forms and again.forms else "step"
            raise foreign_randomness(name, self.problem, first.outline(), again.outline())

    def require_separable(self, source: Source, first: Outcome) -> None:
        """Make sure that `then` gives one result, whatever else a real run might show it."""
        if not first.forms:
            return
        variants = [(form, False) for form in range(1, first.forms)] + [(0, True)]
        for form, descend in variants:
            if self.outcome(source, form, descend).differs_from(first):
                raise Entangled(
                    "then reads something that later steps change"
                    if descend
                    else "then tells apart equal values of different types"
                )
