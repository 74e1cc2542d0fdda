"""Statistical checks of a step, from real random numbers."""

from collections import Counter
from collections.abc import Container, Hashable
from typing import Any

import numpy as np

from ftps._runtime.comparison import brief, differ
from ftps._runtime.outside import foreign_randomness
from ftps._runtime.run import BudgetExceeded
from ftps.check._fit import LEAST_DRAWS, FitReport, judge
from ftps.check._laws import Law, hashable_key
from ftps.check._outcomes import Source, Stepper
from ftps.check._reports import Finding, StepReport
from ftps.protocols._recursion import Recursion
from ftps.protocols._values import snapshot

# Problems that came up only once may be points of a continuum, so only a few are followed.
_ONE_OFF_PROBLEMS = 5
_FIRST_AUDITED = 40
_AUDIT_EVERY = 50
_EARLY_LOOK = 1500
_SPARE_RUNS_PER_DRAW = 50
_CHAINED_STEPS_PER_DRAW = 20
_PILOT_RUNS = 20
_LONGEST_RUN = 100_000


class Dice:
    """Real random numbers for outcomes, which each outcome can have again."""

    def __init__(self, rng: np.random.Generator) -> None:
        self._rng, self.spare = (
            np.random.default_rng(rng.bit_generator.random_raw(4)) for _ in "ab"
        )

    def throw(self) -> Source:
        """A new source. It must not be used after the next one."""
        # A replay may have stopped short of numbers that its first run used.
        self._rng.bit_generator.advance(1 << 40)  # type: ignore[attr-defined]
        state = self._rng.bit_generator.state
        picked: list[Any] = []
        used = False

        def pick(law: Law) -> Any:
            if not picked:
                picked.append(law.draw(self.spare))
            return picked[0]

        def source() -> tuple[np.random.Generator, Any]:
            nonlocal used
            if used:
                self._rng.bit_generator.state = state
            used = True
            return self._rng, pick

        return source


class Simulator:
    """Each check is of the problem that the stepper is turned to."""

    def __init__(self, stepper: Stepper, dice: Dice, draws: int, alpha: float) -> None:
        self._stepper, self._dice, self._draws, self._alpha = stepper, dice, draws, alpha
        self._one_offs = _ONE_OFF_PROBLEMS
        self._spare_runs = _SPARE_RUNS_PER_DRAW * draws

    def check(self, reason: str) -> Finding:
        stepper = self._stepper
        seen: dict[Hashable, Any] = {}
        visits: Counter[Hashable] = Counter()
        kinds: Counter[tuple[bool, bool]] = Counter()
        values: list[Hashable] = []
        runs = halts = 0
        most_runs, most_laws = self._draws + self._spare_runs // 2, stepper.laws_built + self._draws
        while len(values) < self._draws and runs < most_runs and stepper.laws_built <= most_laws:
            source = self._dice.throw()
            outcome = stepper.outcome(source)
            runs, halts = runs + 1, halts + outcome.halted
            kind = outcome.halted, outcome.forms > 0
            kinds[kind] += 1
            if kinds[kind] <= _FIRST_AUDITED or kinds[kind] % _AUDIT_EVERY == 0:
                stepper.require_repeatable(source, outcome)
                stepper.require_separable(source, outcome)
            if outcome.law is not None:
                seen[outcome.key] = outcome.successor
                visits[outcome.key] += 1
                # A draw from the very law under test would only dilute the evidence.
                if not outcome.forms and (
                    outcome.key == stepper.key or stepper.target.same_as(outcome.law)
                ):
                    continue
            values.append(outcome.value)
            # Halts can be dear, and a gross error shows early. The two looks share alpha.
            if len(values) == _EARLY_LOOK and not judge(values, stepper.target, self._alpha / 2):
                break
        self._spare_runs -= max(runs - self._draws, 0)

        detail = f"of {runs:,} runs of the step, {halts:,} halted"
        if idle := runs - len(values):
            detail += f", and {idle:,} that only asked for the same law again were set aside"
        passed = True
        if values:
            fit = judge(values, stepper.target, self._alpha / 2)
            passed, detail = fit.passed, f"{detail}; {_evidence(fit)}"
        detail += f". It was not enumerated, as {reason}."
        report = StepReport(stepper.problem, passed, "statistical", detail)
        return Finding(report, self._worth_following(seen, visits), halts, bool(halts or idle))

    def _worth_following(
        self, seen: dict[Hashable, Any], visits: Counter[Hashable]
    ) -> dict[Hashable, Any]:
        ranked = visits.most_common()
        followed = [key for key, count in ranked if count > 1]
        one_offs = [key for key, count in ranked if count == 1][: self._one_offs]
        self._one_offs -= len(one_offs)
        return {key: seen[key] for key in followed + one_offs}

    def check_whole_runs(self, reason: str) -> Finding:
        problem = self._stepper.problem
        sampler = Recursion(self._stepper.step, problem)
        seed = self._dice.spare.integers(2**63)
        try:
            draws = sampler.sample(self._draws, rng=seed, max_steps=_LONGEST_RUN)
        except BudgetExceeded:
            raise ValueError(
                f"the step at problem {brief(problem)} cannot be checked alone, as {reason}; nor "
                f"by whole runs, as one took over {_LONGEST_RUN:,} steps. Make then depend on the "
                "value of its argument, and on copies made by the step"
            ) from None
        for first, again in zip(draws, sampler.sample(_FIRST_AUDITED, rng=seed), strict=False):
            if differ(hashable_key(first), hashable_key(again)):
                raise foreign_randomness("step or its then", problem, first, again)
        fit = judge(draws, self._stepper.target, self._alpha)
        detail = (
            f"in {fit.draws:,} whole runs from here, {_evidence(fit)}. The step could not be "
            f"checked alone, as {reason}."
        )
        return Finding(StepReport(problem, fit.passed, "statistical", detail), {}, alone=False)

    def check_chained(
        self, passed: Container[Hashable]
    ) -> tuple[StepReport | None, Counter[Hashable], bool]:
        """Test runs that go on through the problems that `passed`, and so have time to halt.

        Right steps keep the law right, wherever a run is cut. Returns a failure if there is one,
        the number of halted runs through each problem, and whether most runs went on to the cut.
        """
        stepper = self._stepper
        budget = _CHAINED_STEPS_PER_DRAW * self._draws
        deepest, steps, cut = max(budget // LEAST_DRAWS, 100), 0, 0
        visited: set[Hashable] = set()

        def goes_on(key: Hashable, depth: int) -> bool:
            nonlocal steps, cut
            if depth and key not in passed:
                return False
            visited.add(key)
            steps, cut = steps + 1, cut + (depth == deepest)
            return depth < deepest

        for _ in range(_PILOT_RUNS):
            stepper.run(snapshot(stepper.problem), goes_on)
        runs, cut = min(max(budget * _PILOT_RUNS // steps, LEAST_DRAWS), self._draws), 0
        halts: Counter[Hashable] = Counter()
        values = []
        for _ in range(runs):
            visited.clear()
            value, halted = stepper.run(snapshot(stepper.problem), goes_on)
            values.append(hashable_key(value))
            halts.update(dict.fromkeys(visited, int(halted)))
        fit = judge(values, stepper.target, self._alpha)
        detail = (
            f"in {runs:,} runs of several steps from here, {_evidence(fit)}. This step is wrong, "
            "or one that it leads to, by too little to show in one step."
        )
        failure = None if fit else StepReport(stepper.problem, False, "statistical", detail)
        return failure, halts, 2 * cut > runs


def _evidence(fit: FitReport) -> str:
    return f"{fit.detail} (p = {fit.p_value:.2g})"
