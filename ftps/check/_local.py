"""Local correctness: one step, with its recursive call replaced by the law that it claims."""

import warnings
from collections import Counter, deque
from collections.abc import Callable, Hashable, Iterable
from dataclasses import replace
from typing import Any

from ftps._runtime import validate
from ftps._runtime.comparison import brief
from ftps._runtime.keys import key_from
from ftps._runtime.run import generator_of
from ftps.check._branches import NotEnumerable
from ftps.check._enumerate import Enumerator
from ftps.check._fit import LEAST_DRAWS
from ftps.check._forms import Examples, identify
from ftps.check._laws import ImproperLaw
from ftps.check._outcomes import Entangled, Stepper
from ftps.check._reports import Finding, LocalReport, StepReport
from ftps.check._simulate import Dice, Simulator
from ftps.protocols._recursion import Recursion

_MOST_REVISIONS = 4
_MOST_CHAINS = 3
_ENOUGH_HALTS = 1000


def local_correctness(
    recursion: Recursion,
    law: Callable[[Any], Any],
    problems: Iterable[Any] | None = None,
    *,
    max_problems: int = 100,
    draws: int = 20_000,
    alpha: float = 1e-6,
    rng: Any = None,
) -> LocalReport:
    """Check that each step has the right law, given that its recursive call has.

    This is one of the two conditions of the Fundamental Theorem of Perfect Simulation [1]_. The
    other, that the recursion halts, is not checked.

    A step that makes finitely many discrete choices is checked by enumerating them. Those are
    comparisons of ``rng.random()`` with numbers, and the Generator's ``integers``, ``choice``,
    ``binomial``, ``permutation`` and ``shuffle``. Any other step is checked statistically.

    Parameters
    ----------
    recursion : Recursion
        The sampler to check.
    law : callable
        ``law(problem)`` returns the law that a draw from that problem should have: a dict from
        values to probabilities, a list of the probabilities of 0, 1, ..., or a SciPy distribution.
        With `fractions.Fraction` here and in the step, nothing is rounded.
    problems : iterable, optional
        Where to check the step. By default, the start and the problems that right steps lead to,
        nearest first.
    max_problems : int, optional
        The most problems to check, when `problems` is not given.
    draws : int, optional
        Runs of the step to test at each problem that is checked statistically.
    alpha : float, optional
        The chance that a right step fails, over all the problems.
    rng : optional
        As for `ftps.Sampler.sample`.

    Returns
    -------
    LocalReport
        True if the step passed at every problem checked.

    Raises
    ------
    ValueError
        If the step, a ``then`` or `law` gives two results for the same input and random numbers; or
        if a ``then`` can be checked only by whole runs, and those do not halt.

    Warns
    -----
    UserWarning
        If the step passed, but too few runs halted for the check to have much power.

    References
    ----------
    .. [1] M. Huber (2017), "The Fundamental Theorem of Perfect Simulation", arXiv:1704.03561.

    Examples
    --------
    >>> import ftps
    >>> def step(problem, rng):
    ...     face = rng.integers(6)
    ...     return ftps.Halt(face) if face < 5 else ftps.Recurse(problem)
    >>> ftps.check.local_correctness(ftps.Recursion(step), lambda problem: [0.2] * 5).passed
    True
    """
    if not isinstance(recursion, Recursion):
        raise TypeError(f"recursion must be an ftps.Recursion, got {brief(recursion)}")
    if not callable(law):
        raise TypeError(f"law must be a function from a problem to its law, got {brief(law)}")
    if problems is not None and not isinstance(problems, Iterable):
        raise TypeError(f"problems must be a list of problems, got {brief(problems)}")
    starts = [recursion._start] if problems is None else list(problems)
    if not starts:
        raise ValueError("problems must hold at least one problem")
    limit = validate.integer("max_problems", max_problems, low=1)
    limit = limit if problems is None else len(starts)
    draws = validate.integer("draws", draws, low=LEAST_DRAWS)
    alpha = validate.real("alpha", alpha, above=0, below=1)

    dice = Dice(generator_of(key_from(rng)))
    stepper = Stepper(recursion._step, law, dice.spare)
    checker = _Checker(stepper, dice, draws, alpha / (limit + _MOST_CHAINS))
    keyed = [(identify(problem), problem) for problem in starts]
    order, exhausted = checker.search(keyed, limit)
    for _ in range(_MOST_REVISIONS):
        if not checker.revise(order):
            break
        order, exhausted = checker.search(keyed, limit)
    checks = checker.conclude(order)
    enumerated = all(check.passed and check.method != "statistical" for check in checks)
    report = LocalReport(checks, enumerated and exhausted)
    if report and (weak := [check for check in checks if check.weak]):
        warnings.warn(f"{weak[0]!r}", stacklevel=2)
    return report


class _Checker:
    def __init__(self, stepper: Stepper, dice: Dice, draws: int, alpha: float) -> None:
        self._stepper, self._draws = stepper, draws
        self._enumerator = Enumerator(stepper, dice)
        self._simulator = Simulator(stepper, dice, draws, alpha)
        self._findings: dict[Hashable, Finding] = {}
        self._assumed: dict[Hashable, dict[Hashable, Examples]] = {}

    def search(self, starts: list[tuple[Hashable, Any]], limit: int) -> tuple[list[Hashable], bool]:
        """Check problems, nearest first. Returns their keys, and whether none is left."""
        queue, known = deque(starts), {key for key, _ in starts}
        order: list[Hashable] = []
        while queue and len(order) < limit:
            key, problem = queue.popleft()
            if key not in self._findings:
                self._check(key, problem)
            order.append(key)
            # A wrong step may lead to problems that mean nothing.
            if (finding := self._findings[key]).report:
                queue.extend(pair for pair in finding.successors.items() if pair[0] not in known)
                known.update(finding.successors)
        return order, not queue

    def revise(self, order: list[Hashable]) -> bool:
        """Check again wherever `then` can be given a type that was found only later."""
        revised = False
        for key in reversed(order):
            forms = self._stepper.forms
            if any(len(forms.of(each)) > len(known) for each, known in self._assumed[key].items()):
                self._check(key, self._findings[key].report.problem)
                revised = True
        return revised

    def conclude(self, order: list[Hashable]) -> tuple[StepReport, ...]:
        """The reports, after runs of several steps from problems where few single steps halt."""
        findings = {key: self._findings[key] for key in order}
        passed = {key for key, finding in findings.items() if finding.report and finding.alone}
        chained: Counter[Hashable] = Counter()
        circling: set[Hashable] = set()
        chains = 0
        for key, (report, successors, halts, needs_halts, _) in findings.items():
            if not report or halts is None or 2 * halts >= self._draws:
                continue
            if key not in chained and chains < _MOST_CHAINS and passed & successors.keys():
                chains += 1
                self._stepper.turn_to(report.problem)
                try:
                    failure, through, circles = self._simulator.check_chained(passed)
                except ImproperLaw as error:
                    detail = f"it leads to a problem that has no law: {error}."
                    failure = StepReport(report.problem, False, "statistical", detail)
                    through, circles = Counter(), False
                chained.update(through)
                circling.update(through if circles else ())
                report = report if failure is None else failure
            few = max(halts, chained[key]) < min(self._draws // 2, _ENOUGH_HALTS)
            if report and few and (needs_halts or key in circling):
                advice = " So few runs halt that this pass has little power; raise draws."
                report = replace(report, detail=report.detail + advice, weak=True)
            findings[key] = findings[key]._replace(report=report)
        return tuple(findings[key].report for key in order)

    def _check(self, key: Hashable, problem: Any) -> None:
        stepper = self._stepper
        stepper.turn_to(problem)
        try:
            finding = self._check_alone(problem)
            if stepper.guessed:
                caveat = (
                    " No run from a later problem halted, so then was given the law's own keys."
                )
                report = replace(finding.report, detail=finding.report.detail + caveat)
                finding = finding._replace(report=report)
            self._findings[key], self._assumed[key] = finding, stepper.assumed
            return
        except Entangled as obstacle:
            reason = str(obstacle)
        self._findings[key], self._assumed[key] = self._simulator.check_whole_runs(reason), {}

    def _check_alone(self, problem: Any) -> Finding:
        method = "enumerated"
        try:
            try:
                return self._enumerator.check()
            except NotEnumerable as obstacle:
                method, reason = "statistical", str(obstacle)
            return self._simulator.check(reason)
        except ImproperLaw as error:
            detail = f"the step recurses to a problem that has no law: {error}."
            return Finding(StepReport(problem, False, method, detail), {})
