"""What a check of local correctness finds."""

from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple

from ftps._runtime.comparison import brief

_SHOWN = 3

WORDING = {
    "exact": "exactly, in fractions",
    "enumerated": "by enumeration, to within rounding",
    "statistical": "statistically",
}


@dataclass(frozen=True, repr=False)
class StepReport:
    """The check of a step at one problem. It is true if the step passed.

    Attributes
    ----------
    problem : object
        Where the step was run.
    passed : bool
        Whether its result had the law claimed for `problem`.
    method : {"exact", "enumerated", "statistical"}
        The first two follow every branch of the step: "exact" in fractions, and "enumerated" to
        within rounding, as some probability was a float.
    detail : str
        The evidence, in words.
    weak : bool
        Whether it passed statistically, but too few runs halted for that to mean much.

    Examples
    --------
    >>> import ftps
    >>> bit = ftps.Recursion(lambda problem, rng: ftps.Halt(rng.integers(2)), start="bit")
    >>> (check,) = ftps.check.local_correctness(bit, lambda problem: [0.4, 0.6]).checks
    >>> check.problem, check.passed, check.method
    ('bit', False, 'enumerated')
    """

    problem: Any
    passed: bool
    method: str
    detail: str
    weak: bool = False

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        return f"At problem {brief(self.problem)}: {self.detail}"


@dataclass(frozen=True, repr=False)
class LocalReport:
    """The outcome of `local_correctness`. It is true if the step passed at every problem checked.

    Attributes
    ----------
    checks : tuple of StepReport
        One for each problem, in the order that they were reached.
    complete : bool
        Whether all passed, and enumeration showed that they lead to no other problems.

    Examples
    --------
    >>> import ftps
    >>> bit = ftps.Recursion(lambda problem, rng: ftps.Halt(rng.integers(2)))
    >>> report = ftps.check.local_correctness(bit, lambda problem: [0.5, 0.5])
    >>> report.passed, report.complete, report.failures
    (True, True, ())
    """

    checks: tuple[StepReport, ...]
    complete: bool

    @property
    def failures(self) -> tuple[StepReport, ...]:
        """Those of `checks` that did not pass."""
        return tuple(check for check in self.checks if not check)

    @property
    def passed(self) -> bool:
        """Whether there are no `failures`."""
        return not self.failures

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        methods = Counter(check.method for check in self.checks)
        how = "; ".join(f"{count} {WORDING[method]}" for method, count in methods.items())
        checked = f"{len(self.checks)} problem{'s' * (len(self.checks) > 1)} checked ({how})"
        if failures := self.failures:
            lines = [f"The step is WRONG at {len(failures)} of {checked}."]
            lines += [f"  {failure!r}" for failure in failures[:_SHOWN]]
            return "\n".join(lines)
        reach = "They lead to no others." if self.complete else "They may lead to others."
        lines = [f"The step passed at {checked}. {reach}"]
        if weak := [check for check in self.checks if check.weak]:
            lines += [f"The check has little power at {len(weak)} of them, where few runs halt."]
            lines += [f"  {check!r}" for check in weak[:_SHOWN]]
        lines += ["This does not show that the recursion halts, which the theorem also needs."]
        return "\n".join(lines)


class Finding(NamedTuple):
    """A report, with the problems that the step leads to."""

    report: StepReport
    successors: dict[Hashable, Any]
    halts: int | None = None  # in a statistical check, the runs that halted
    needs_halts: bool = False  # false if the step only ever builds on other problems
    alone: bool = True  # false if it was checked by whole runs
