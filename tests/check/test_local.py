import doctest
import itertools
import math
import traceback
from fractions import Fraction as F

import numpy as np
import pytest
from scipy import stats

from ftps import Halt, Recurse, Recursion
from ftps.check import goodness_of_fit, local_correctness
from tests.harness import THRESHOLD


def check(step, law, *arguments, start=None, **keywords):
    keywords = {"alpha": THRESHOLD, "rng": 1, "draws": 2000, **keywords}
    return local_correctness(Recursion(step, start), law, *arguments, **keywords)


def check_choice(choose, law):
    (report,) = check(lambda problem, rng: Halt(choose(rng)), lambda problem: law).checks
    return report


def evenly(values):
    values = list(values)
    return dict.fromkeys(values, F(1, len(values)))


def three_ways(rng):
    u = rng.random()
    return 0 if u < F(1, 5) else 2 if F(1, 2) <= u else 1


def shuffled(items, rng):
    rng.shuffle(items)
    return items


ORDERS = evenly(itertools.permutations(range(3)))
DISCRETE = {
    "comparisons": (three_ways, [F(1, 5), F(3, 10), F(1, 2)]),
    "certain": (lambda rng: rng.uniform() > 2, [1]),
    "integers": (lambda rng: rng.integers(3), evenly(range(3))),
    "endpoint": (lambda rng: rng.integers(-1, 1, endpoint=True), evenly((-1, 0, 1))),
    "size": (lambda rng: rng.integers(2, size=2), evenly(itertools.product((0, 1), repeat=2))),
    "binomial": (lambda rng: rng.binomial(2, 0.25), [F(9, 16), F(6, 16), F(1, 16)]),
    "choice": (lambda rng: rng.choice(["a", "b", "a"]), {"a": F(2, 3), "b": F(1, 3)}),
    "rows": (lambda rng: rng.choice([(1, 2), (3, 4)]), evenly([(1, 2), (3, 4)])),
    "weights": (lambda rng: rng.choice(3, p=[F(1, 3), 0, F(2, 3)]), [F(1, 3), 0, F(2, 3)]),
    "distinct": (
        lambda rng: rng.choice(3, 2, replace=False, p=[0.5, 0.25, 0.25])[1],
        [F(1, 3), F(1, 3), F(1, 3)],
    ),
    "permutation": (lambda rng: rng.permutation(3), ORDERS),
    "list": (lambda rng: shuffled([0, 1, 2], rng), ORDERS),
    "array": (lambda rng: shuffled(np.arange(3), rng), ORDERS),
    "numpy on the left": (lambda rng: np.float64(0.3) > rng.random(), [0.7, 0.3]),
    "numpy below": (lambda rng: np.float64(0.3) <= rng.random(), [0.3, 0.7]),
    "default_rng": (lambda rng: np.random.default_rng(rng).integers(2), evenly((0, 1))),
}


@pytest.mark.parametrize("name", DISCRETE)
def test_discrete_choices_are_enumerated_as_numpy_makes_them(name):
    choose, law = DISCRETE[name]
    report = check_choice(choose, law)
    assert report.passed and report.method != "statistical"
    real = check_choice(lambda rng: (rng.normal(), choose(rng))[1], law)
    assert real.passed and real.method == "statistical"


def until_heads(rng):
    tails = 0
    while rng.random() < 0.5:
        tails += 1
    return tails % 2


def swallowing(rng):
    try:
        return rng.normal() > 0
    except Exception:
        return False


@pytest.mark.parametrize(
    ("choose", "heads"),
    [
        (lambda rng: 2 * rng.random() < 1, 1 / 2),
        (lambda rng: math.log(rng.random()) < -1, 1 / math.e),
        (lambda rng: np.sqrt(rng.random()) < 0.5, 1 / 4),
        (lambda rng: np.array([rng.random()]).sum() < 0.5, 1 / 2),
        (lambda rng: np.searchsorted([0.5], rng.random()), 1 / 2),
        (lambda rng: (rng.random() < np.array([0.5, 0.6])).all(), 1 / 2),
        (lambda rng: rng.random() < rng.random(), 1 / 2),
        (lambda rng: rng.random(2).max() < 0.5, 1 / 4),
        (lambda rng: rng.uniform(0, 2) < 0.5, 1 / 4),
        (lambda rng: rng.integers(10**9) % 2, 1 / 2),
        (lambda rng: rng.integers(2, size=40).sum() % 2, 1 / 2),
        (lambda rng: rng.geometric(0.5) == 1, 1 / 2),
        (until_heads, 1 / 3),
        (swallowing, 1 / 2),
    ],
)
def test_other_choices_are_checked_statistically(choose, heads):
    report = check_choice(choose, [1 - heads, heads])
    assert report.passed and report.method == "statistical"
    assert not check_choice(choose, [0.85 - heads, heads + 0.15])


def test_too_many_branches():
    for side, method in [(90, "exact"), (128, "statistical")]:
        law = [F(side - abs(total - side + 1), side**2) for total in range(2 * side - 1)]
        report = check_choice(lambda rng, n=side: rng.integers(n) + rng.integers(n), law)
        assert report.passed and report.method == method


def test_fractions_miss_nothing_and_floats_forgive_rounding():
    tiny = F(1, 10**40)
    report = check_choice(lambda rng: rng.random() < F(1, 3) + tiny, [F(2, 3), F(1, 3)])
    assert (report.passed, report.method) == (False, "exact")
    assert "differ by 1e-40" in report.detail
    report = check_choice(lambda rng: rng.random() < 0.1 + 0.2, [F(7, 10), F(3, 10)])
    assert (report.passed, report.method) == (True, "enumerated")
    assert not check_choice(lambda rng: rng.random() < 0.3 + 1e-8, [0.7, 0.3])


def binomial(n, rng, faulty=None):
    if n == 0:
        return Halt(0)
    heads = rng.random() < (F(1, 3) if n == faulty else F(1, 2))
    return Recurse(n - 1, lambda rest: rest + heads)


def binomial_law(n):
    return [F(math.comb(n, k), 2**n) for k in range(n + 1)]


def test_follows_the_problems_that_the_start_leads_to():
    report = check(binomial, binomial_law, start=5)
    assert [each.problem for each in report.checks] == [5, 4, 3, 2, 1, 0]
    assert report and report.complete
    assert "6 exactly, in fractions" in repr(report)
    for short in (
        check(binomial, binomial_law, start=5, max_problems=2),
        check(binomial, binomial_law, [5, 3]),
    ):
        assert short and len(short.checks) == 2 and not short.complete


def test_names_the_problem_where_the_step_is_wrong():
    report = check(lambda n, rng: binomial(n, rng, faulty=1), binomial_law, start=5)
    assert not report and not report.complete
    assert [failure.problem for failure in report.failures] == [1]
    assert "At problem 1: the step gives 0 with probability 2/3, but the law says 1/2" in repr(
        report
    )


def test_does_not_claim_halting():
    report = check(lambda problem, rng: Recurse(problem), lambda problem: [F(1, 2), F(1, 2)])
    assert report and "does not show that the recursion halts" in repr(report)


def test_then_may_use_rng_and_a_step_may_change_its_problem():
    def step(pending, rng):
        if not pending:
            return Halt(0)
        pending.pop()
        return Recurse(pending, lambda rest: rest + rng.integers(2))

    report = check(step, lambda pending: binomial_law(len(pending)), start=[0, 0])
    assert report.complete and [each.problem for each in report.checks] == [[0, 0], [0], []]


@pytest.mark.parametrize(("scale", "right"), [(1.0, True), (0.5, False)])
def test_continuous_laws(scale, right):
    def step(n, rng):
        wait = rng.exponential()
        return Halt(wait) if n == 1 else Recurse(n - 1, lambda rest: scale * rest + wait)

    report = check(step, stats.gamma, start=3)
    assert report.passed == right and not report.complete
    assert len(report.checks) == (3 if right else 1)


def test_a_step_that_asks_for_an_impossible_coin_is_wrong():
    def step(heads, rng):
        return Recurse(2 * heads) if rng.integers(2) else Halt(0)

    report = check(step, lambda heads: [1 - heads, heads], start=F(1, 3))
    (failure,) = report.failures
    assert failure.problem == F(2, 3) and "has no law" in failure.detail


def test_randomness_from_elsewhere_is_refused():
    other = np.random.default_rng(1)
    with pytest.raises(ValueError, match="randomness from rng"):
        check_choice(lambda rng: (rng.integers(50) + other.integers(2)) % 2, [0.5, 0.5])


def test_an_exception_on_a_rare_branch_keeps_its_traceback():
    def faulty(rng):
        if rng.random() < 1e-30:
            raise KeyError("mine")
        return 0

    with pytest.raises(KeyError, match="mine") as caught:
        check_choice(faulty, [1])
    assert traceback.extract_tb(caught.tb)[-1].name == "faulty"


def test_bad_input():
    for call, error, message in [
        (lambda: local_correctness(binomial, binomial_law), TypeError, "must be an ftps.Recursion"),
        (lambda: check(binomial, [1], start=0), TypeError, "function from a problem"),
        (lambda: check(binomial, binomial_law, []), ValueError, "at least one problem"),
        (lambda: check(binomial, binomial_law, 3), TypeError, "list of problems"),
        (lambda: check(binomial, lambda n: 0.5, start=2), TypeError, r"law\(2\) must be a dict"),
        (lambda: check(binomial, lambda n: [0.5], start=2), ValueError, "sum to 0.5"),
        (lambda: check(binomial, lambda n: stats.norm.cdf, start=2), TypeError, "stands in for"),
        (lambda: check(lambda n, rng: 0, lambda n: [1]), TypeError, r"Halt\(value\)"),
        (lambda: check_choice(lambda rng: rng.choice(2, p=[1, 1]), [0.5] * 2), ValueError, "sum"),
    ]:
        with pytest.raises(error, match=message):
            call()


@pytest.mark.parametrize("function", [local_correctness, goodness_of_fit])
def test_docstring_examples_run(function):
    runner = doctest.DocTestRunner()
    for test in doctest.DocTestFinder().find(function, globs={}):
        runner.run(test)
    assert runner.tries and not runner.failures
