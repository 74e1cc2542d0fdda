"""The law of one step, from all the ways that its choices can fall."""

import math
from collections import defaultdict
from collections.abc import Hashable
from fractions import Fraction
from itertools import cycle, islice
from typing import Any

import numpy as np

from ftps._runtime.comparison import brief
from ftps.check._branches import NotEnumerable, Path, Rounding, branches, witnesses
from ftps.check._fit import judge
from ftps.check._laws import Law, Table, hashable_key
from ftps.check._outcomes import Outcome, Source, Stepper
from ftps.check._reports import WORDING, Finding, StepReport
from ftps.check._scripted import ScriptedGenerator
from ftps.check._simulate import Dice

_RELATIVE_TOLERANCE = {Rounding.DOUBLE: 1e-9, Rounding.SINGLE: 1e-6}
_ABSOLUTE_TOLERANCE = 1e-15
_SINGLE_UNIT = 2.0**-23
_REPLAYS = 16
_EXTRA_DESCENTS = 60
_REAL_RUNS = 100
# Missing this only costs a statistical check.
_REAL_RUNS_ALPHA = 1e-10

_Chances = defaultdict[Hashable, Fraction]


class Enumerator:
    def __init__(self, stepper: Stepper, dice: Dice) -> None:
        self._stepper, self._dice = stepper, dice
        self._decoy = np.random.SFC64(0)

    def check(self) -> Finding:
        stepper = self._stepper
        target = _as_table(stepper.target)
        found: _Chances = defaultdict(Fraction)
        idle: _Chances = defaultdict(Fraction)
        successors: dict[Hashable, Any] = {}
        with_then: list[tuple[Source, Outcome]] = []
        rounding = Rounding.NONE
        for path, outcome in branches(self._follow):
            self._confirm(path, outcome)
            found[outcome.value] += path.chance
            rounding = max(rounding, path.rounding)
            if outcome.law is not None:
                successors[outcome.key] = outcome.successor
                if outcome.value == hashable_key(outcome.inner) and target.same_as(outcome.law):
                    idle[outcome.value] += path.chance
            if outcome.forms:
                with_then.append((self._source(Path(path.script.copy())), outcome))
        self._require_real_runs_to_fit(found)
        # Deeper steps are random, so a few branches are each tried many times.
        for index, branch in enumerate(islice(cycle(with_then), len(with_then) + _EXTRA_DESCENTS)):
            if index < len(with_then) or stepper.descents:
                stepper.require_separable(*branch)
        return Finding(_compare(stepper.problem, found, idle, target, rounding), successors)

    def _source(self, path: Path) -> Source:
        def pick(law: Law) -> Any:
            table = _as_table(law)
            return table.values[path.weighted(table.chances)]

        def source() -> tuple[np.random.Generator, Any]:
            path.rewind()
            return ScriptedGenerator(path, self._dice.spare, self._decoy), pick

        return source

    def _follow(self, path: Path) -> Outcome:
        before = self._decoy.state["state"]["state"].tobytes()
        try:
            outcome = self._stepper.outcome(self._source(path))
        except Exception:
            if path.obstacle is not None:
                raise NotEnumerable(path.obstacle) from None
            if not path.reals:
                raise
            outcome = None
        if outcome is None:
            # An error that is the step's own comes again with true floats.
            self._stepper.outcome(self._source(witnesses(path)[0]))
            raise NotEnumerable("it needs rng.random() to be a true float")
        if path.obstacle is not None:
            raise NotEnumerable(path.obstacle)
        if self._decoy.state["state"]["state"].tobytes() != before:
            raise NotEnumerable("it reads the bits of rng through other code")
        return outcome

    def _confirm(self, path: Path, outcome: Outcome) -> None:
        """Make sure that the branch gives the same again, when its uniforms are true floats."""
        for witness in witnesses(path):
            try:
                if not self._stepper.outcome(self._source(witness)).differs_from(outcome):
                    continue
            except NotEnumerable:
                pass
            for _ in range(_REPLAYS):
                self._stepper.require_repeatable(self._source(Path(path.script.copy())), outcome)
            raise NotEnumerable("it acts otherwise when rng.random() is a true float")

    def _require_real_runs_to_fit(self, found: _Chances) -> None:
        values = []
        for index in range(_REAL_RUNS):
            source = self._dice.throw()
            outcome = self._stepper.outcome(source)
            if index < 2 * _REPLAYS:
                self._stepper.require_repeatable(source, outcome)
            values.append(outcome.value)
        if not judge(values, Table(lambda: "the step", found), _REAL_RUNS_ALPHA):
            raise NotEnumerable("its real runs do not fit its enumerated choices")


def _as_table(law: Law) -> Table:
    if not isinstance(law, Table):
        raise NotEnumerable("a law is not given as a dict or a list")
    return law


def _compare(
    problem: Any, found: _Chances, idle: _Chances, target: Table, rounding: Rounding
) -> StepReport:
    converter = Path([])
    claimed = defaultdict(
        Fraction,
        zip(map(hashable_key, target.values), map(converter.exact, target.chances), strict=True),
    )
    rounding = max(rounding, converter.rounding)
    method = "enumerated" if rounding else "exact"
    fault = _fault(found, claimed, rounding, 1.0)
    if fault is None and rounding and (busy := 1 - sum(idle.values())):
        # Runs that hand on a draw from the same law unchanged agree with any law. Where they are
        # nearly all the runs, they would make a gross error look like rounding.
        total = sum(claimed.values())
        left = {value: (chance / total - idle[value]) / busy for value, chance in claimed.items()}
        magnified = max(float(left[value] / claimed[value]) for value in left if claimed[value])
        moved = {value: (chance - idle[value]) / busy for value, chance in found.items()}
        if fault := _fault(moved, left, rounding, magnified):
            fault = f"among its runs that halt or change the value, {fault}"
    if fault is not None:
        return StepReport(problem, False, method, fault + ".")
    precision = " in single precision" if rounding == Rounding.SINGLE else ""
    return StepReport(problem, True, method, f"the step is right {WORDING[method]}{precision}.")


def _fault(
    found: dict[Hashable, Fraction],
    claimed: dict[Hashable, Fraction],
    rounding: Rounding,
    magnified: float,
) -> str | None:
    """The greatest disagreement. Absolute rounding errors have been `magnified` so many times."""
    pairs = [
        (value, found.get(value, Fraction()), claimed.get(value, Fraction()))
        for value in {**claimed, **found}
    ]
    wrong = [pair for pair in pairs if not _agree(*pair[1:], rounding, magnified)]
    if not wrong:
        return None
    # Among equal errors the rarer value, where it shows best.
    value, given, stated = max(wrong, key=lambda pair: (abs(pair[1] - pair[2]), -pair[2]))
    fault = (
        f"the step gives {brief(value)} with probability {_show(given, rounding)}, but the law "
        f"says {_show(stated, rounding)}"
    )
    if _agree(given, stated, Rounding.DOUBLE, 1.0):
        fault += f"; they differ by {float(given - stated):.3g}"
    return fault


def _agree(found: Fraction, claimed: Fraction, rounding: Rounding, magnified: float) -> bool:
    if not rounding:
        return found == claimed
    slack = _ABSOLUTE_TOLERANCE
    if rounding == Rounding.SINGLE and min(found, claimed) > _SINGLE_UNIT / 4 * magnified:
        slack = _SINGLE_UNIT  # either may be 1 minus a float32
    relative = _RELATIVE_TOLERANCE[rounding]
    return math.isclose(found, claimed, rel_tol=relative, abs_tol=slack * magnified)


def _show(chance: Fraction, rounding: Rounding) -> str:
    return f"{float(chance):.10g}" if rounding or chance.denominator > 10**12 else str(chance)
