"""How often the intervals for Z miss it, against Kaufman's formula and enumeration."""

from collections.abc import Iterator
from typing import Any

from scipy import stats
from scipy.special import logsumexp

from tests.ising.test_partition import CASES, forced, torus
from validation.ising import Result

MISS = 0.05


def coverage(name: str, model: Any, truth: float, rel_error: float, calls: float) -> Result:
    """The p-value is small if the intervals miss too often."""
    count = max(int(calls), 5)
    found = [
        model.estimate_partition(rel_error=rel_error, confidence=1 - MISS) for _ in range(count)
    ]
    missed = sum(not each.log_low <= truth <= each.log_high for each in found)
    name = f"Z of {name}, {found[0].kind}: {missed} of {count} intervals missed"
    return name, sum(each.steps for each in found), float(stats.binom.sf(missed - 1, count, MISS))


def checks(scale: float) -> Iterator[Result]:
    yield coverage("the 16x16 torus at beta 0.3", *torus(16, 0.3), 0.1, 400 * scale)
    yield coverage("the 64x64 torus at beta 0.35", *torus(64, 0.35), 0.5, 20 * scale)
    paths = [
        ("the 16x16 torus at beta 0.3", *torus(16, 0.3), 0.5, 400),
        ("the 8x8 torus at beta 0.7", *torus(8, 0.7), 0.3, 100),
    ]
    for case in ("uneven values", "dense gas", "hard colours", "tables with zeros"):
        model, logs = CASES[case]()
        paths.append((f"a small model, {case}", model, logsumexp(logs), 0.1, 1000))
    for name, model, truth, rel_error, calls in paths:
        yield coverage(name, forced(model, "approximate"), truth, rel_error, calls * scale)
