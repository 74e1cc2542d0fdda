"""What the checker hands to a step and to `then` acts as the values of a real run do."""

import copy
import operator
import random
from collections import Counter, namedtuple
from dataclasses import dataclass
from fractions import Fraction as F

import numpy as np
import pytest
from hypothesis import HealthCheck, assume, given, settings
from hypothesis import strategies as st
from scipy import stats

from ftps import Halt, Recurse, Recursion
from ftps.check._branches import NotEnumerable, branches
from ftps.check._scripted import ScriptedGenerator
from ftps.protocols._values import key_of
from tests.check.test_local import check, check_choice, shuffled
from tests.harness import assert_rate

HALF = np.float64(0.5)
RELATIONS = [operator.lt, operator.le, operator.gt, operator.ge]
RELATIONS += [np.less, np.less_equal, np.greater, np.greater_equal]
BOUND_TYPES = [float, F, np.float64, np.float32, np.float16, np.array, round, np.int8]
DTYPES = [np.int8, np.uint8, np.int64, np.uint64, "int16", int]
SIZES = st.sampled_from([None, (), 1, 2, (1, 2), 0])
ITEMS = st.sampled_from([3, np.int8(2), [4, 7], (0.5, 1), np.int8([100, 90]), [[1, 2], [3, 4]]])


@st.composite
def comparisons(draw):
    bound = draw(st.sampled_from(BOUND_TYPES))(draw(st.sampled_from([0.0, 0.25, 0.3, 0.5, 1.0])))
    relation = draw(st.sampled_from(RELATIONS))
    if draw(st.booleans()):
        return lambda rng: relation(rng.random(), bound)
    return lambda rng: relation(bound, rng.uniform())


def call(method, *arguments, **keywords):
    return st.builds(
        lambda arguments, keywords: operator.methodcaller(method, *arguments, **keywords),
        st.tuples(*arguments),
        st.fixed_dictionaries(keywords),
    )


CHOICES = st.one_of(
    comparisons(),
    call("integers", st.just(125), st.just(127), SIZES, st.sampled_from(DTYPES), st.booleans()),
    call("integers", st.just(2), size=SIZES, dtype=st.sampled_from([bool, np.bool_])),
    call("binomial", st.integers(0, 2), st.sampled_from([0.3, np.float32(0.6), 1]), SIZES),
    call("choice", ITEMS, SIZES, st.booleans()),
    call("choice", st.just(3), SIZES, st.booleans(), st.just([0.5, 0.125, 0.375])),
    call("permutation", ITEMS),
    st.sampled_from([[1, 2.5, True], np.int8([[1, 2], [3, 4]])]).map(
        lambda items: lambda rng: shuffled(copy.copy(items), rng)
    ),
)
OPERATIONS = [operator.add, operator.sub, operator.mul, operator.or_, lambda a, b: (~a, b)]


def typed(value):
    if isinstance(value, tuple | list):
        return type(value), *map(typed, value)
    return type(value), getattr(value, "dtype", None), np.shape(value), key_of(value)


@pytest.mark.filterwarnings("ignore:overflow", "ignore::DeprecationWarning")
@settings(max_examples=60, deadline=None, suppress_health_check=list(HealthCheck))
@given(CHOICES, CHOICES, st.sampled_from(OPERATIONS))
def test_the_enumerated_law_is_that_of_real_draws_types_included(first, second, operation):
    def step(rng):
        a, b = first(rng), second(rng)
        try:
            return typed((a, b, operation(a, b)))
        except (TypeError, ValueError, OverflowError) as error:
            return typed((a, b)), type(error)

    real, law = np.random.default_rng(1), Counter()
    try:
        for path, value in branches(lambda p: step(ScriptedGenerator(p, real, real.bit_generator))):
            law[value] += path.chance
    except NotEnumerable:
        assume(False)
    seen = Counter(step(real) for _ in range(300))
    assert seen.keys() <= law.keys() and sum(law.values()) == 1
    assert_rate(np.array([seen[value] for value in law]), 300, np.array([*law.values()], float))


@pytest.mark.parametrize("relation", RELATIONS[:4])
@pytest.mark.parametrize("bound", [0, 0.3, 0.5, 1])
def test_a_narrow_bound_rounds_the_uniform_as_numpy_does(relation, bound):
    bound, grid = np.float16(bound), (np.arange(2**14) + 0.5) / 2**14
    heads = np.mean([relation(u, bound) for u in grid.tolist()])
    enumerated = sum(
        path.chance for path, holds in branches(lambda p: relation(p.real(), bound)) if holds
    )
    assert float(enumerated) == pytest.approx(heads, abs=2**-24)


@pytest.mark.parametrize(
    ("choose", "right", "wrong"),
    [
        (lambda r: int((r.random() < HALF) + (r.random() < HALF)), [0.25, 0.75], [0.25, 0.5, 0.25]),
        (
            lambda r: int((np.float64(0.5) > r.random()) + (r.random() < 0.5)),
            [0.25, 0.75],
            [0.25, 0.5, 0.25],
        ),
        (lambda r: (r.random() < 0.5) + (r.random() < 0.5), [0.25, 0.5, 0.25], [0.25, 0.75]),
        (lambda r: 1 if ~(r.random() < HALF) else 0, [0.5, 0.5], [0, 1]),
        (lambda r: (r.random() < HALF) is True, [1], [0.5, 0.5]),
        (lambda r: r.random() < np.float32(0.3), [0.7, 0.3], [0.7001, 0.2999]),
        (lambda r: r.random() < 0.999, np.float32([0.001, 0.999]), [0.00101, 0.99899]),
        (lambda r: r.random() < np.float16(1), [2**-12, 1 - 2**-12], [0, 1]),
        (lambda r: (r.integers(2, size=1, dtype="i1") + 127)[0] < 0, [0.5, 0.5], [1]),
    ],
)
def test_numpys_types_are_enumerated(choose, right, wrong):
    report = check_choice(choose, right)
    assert report.passed and report.method == "enumerated"
    assert not check_choice(choose, wrong)


def bare_except(rng):
    try:
        return rng.random() * 2 < 1
    except BaseException:
        return False


@pytest.mark.parametrize(
    "choose",
    [
        lambda rng: isinstance(u := rng.random(), float) and u < 0.5,
        lambda rng: str(rng.random() + 1)[2] < "5",
        lambda rng: repr(rng.random()).lstrip("0.")[-2] in "02468",
        lambda rng: divmod(rng.random(), 0.5)[0],
        lambda rng: np.random.Generator.random(rng) < 0.5,
        lambda rng: copy.deepcopy(rng).random() < 0.5,
        lambda rng: rng.choice(2, 1, True, None, 0, False)[0],
        lambda rng: rng.uniform(np.zeros(2), 1)[0] < 0.5,
        bare_except,
    ],
)
def test_what_cannot_be_mimicked_is_checked_statistically(choose):
    report = check_choice(choose, [0.5, 0.5])
    assert report.passed and report.method == "statistical"


def test_real_runs_overrule_a_wrong_enumeration(monkeypatch):
    monkeypatch.setattr("ftps.check._scripted._Choices.integers", lambda self, high: 0)
    report = check_choice(lambda rng: rng.integers(2), [1])
    assert not report and "do not fit its enumerated choices" in report.detail


def two_levels(inner, then):
    return lambda level, rng: Recurse(0, then) if level else Halt(inner(rng))


def passes(step, *laws):
    return check(step, laws.__getitem__, start=len(laws) - 1).passed


Pair = namedtuple("Pair", "x y")


def extended(items):
    items.append(9)
    return items


@pytest.mark.parametrize(
    ("inner", "values", "then", "right", "wrong"),
    [
        (lambda c: np.array([c]), [(0,), (1,)], lambda x: 2 * x, [(0,), (2,)], [(0, 0), (1, 1)]),
        (lambda c: [c], [(0,), (1,)], extended, [(0, 9), (1, 9)], [(0,), (1,)]),
        (
            lambda c: np.int8([c]),
            [(0,), (1,)],
            lambda x: x + 127,
            [(127,), (-128,)],
            [(127,), (128,)],
        ),
        (np.bool_, [0, 1], lambda x: x + x, [0, 1], [0, 2]),
        (int, [False, True], lambda x: str(x), ["0", "1"], ["False", "True"]),
        (lambda c: Pair(c, 5), [(0, 5), (1, 5)], lambda p: p.x + p.y, [5, 6], [0, 1]),
        (
            lambda c: (np.array([c]), 2),
            [((0,), 2), ((1,), 2)],
            lambda x: x[0] * x[1],
            [(0,), (2,)],
            [(0, 0), (1, 1)],
        ),
        (lambda c: {c}, [frozenset({0}), frozenset({1})], lambda x: x.pop(), [0, 1], [0, 2]),
        (
            lambda c: [7] if c else None,
            [None, (7,)],
            lambda x: (x or []) + [1],
            [(1,), (7, 1)],
            [(1,), (7,)],
        ),
    ],
)
@pytest.mark.parametrize("coin", [lambda rng: rng.integers(2), lambda rng: rng.normal() > 0])
def test_then_is_given_the_type_that_a_run_gives(coin, inner, values, then, right, wrong):
    step = two_levels(lambda rng: inner(int(coin(rng))), then)
    values, right, wrong = (dict.fromkeys(each, 0.5) for each in (values, right, wrong))
    assert set(map(key_of, Recursion(step, 1).sample(100, rng=1))) == set(right)
    assert passes(step, values, right)
    assert not passes(step, values, wrong)


def test_equal_values_of_two_types():
    step = two_levels(lambda rng: [1, np.True_][rng.integers(2)], lambda x: x + x)
    assert passes(step, {1: 1}, {1: 0.5, 2: 0.5})
    assert not passes(step, {1: 1}, {1: 1}) and not passes(step, {1: 1}, {2: 1})


def test_a_rare_type_is_not_certified_away():
    step = two_levels(lambda rng: np.True_ if rng.random() < F(1, 10**6) else 1, lambda x: x + x)
    report = check(step, [{1: 1}, {2: 1}].__getitem__, start=1)
    assert not report.complete and report.checks[0].method == "statistical"


def test_types_are_found_at_the_end_of_a_long_run():
    def step(n, rng):
        return Recurse(n - 1, lambda x: x + 1) if n else Halt(np.zeros(1, int))

    report = check(step, lambda n: {(n,): 1}, start=5000, max_problems=3)
    assert report and {each.method for each in report.checks} == {"exact"}


def test_equal_problems_of_two_types_are_two_problems():
    def step(problem, rng):
        if problem is None:
            return Recurse([1, np.True_][rng.integers(2)])
        return Halt(problem + problem)

    (failure,) = check(step, lambda problem: {2: 1}).failures
    assert failure.problem is np.True_


@dataclass
class Countdown:
    left: int


def test_unhashable_problems_are_recognised():
    def step(problem, rng):
        if not problem.left:
            return Halt(0)
        return Recurse(Countdown(problem.left - int(rng.integers(2))))

    report = check(step, lambda problem: [1], start=Countdown(2))
    assert report.complete and len(report.checks) == 3


@pytest.mark.parametrize("noise", [lambda rng: None, lambda rng: rng.normal()])
def test_then_runs_after_later_changes_to_the_problem(noise):
    def step(s, rng):
        noise(rng)
        if s[0] == 0:
            return Halt(0)
        s[0] -= 1
        return Recurse(s, lambda x: x + s[0] + 1)

    assert set(Recursion(step, [3]).sample(10)) == {3}
    report = check(step, lambda s: {s[0] * (s[0] + 1) // 2: 1}, start=[3])
    assert not report and "later steps change" in report.failures[0].detail
    assert check(step, lambda s: {s[0]: 1}, start=[3])


def test_then_runs_after_later_changes_to_a_shared_buffer():
    last = [0]

    def step(n, rng):
        last[0] = rng.integers(2)
        return Recurse(0, lambda x: x + last[0]) if n else Halt(last[0])

    assert not passes(step, [0.5, 0.5], [0.25, 0.5, 0.25])
    assert passes(step, [0.5, 0.5], [0.5, 0, 0.5])


def test_a_late_then_in_a_recursion_that_never_halts_is_refused():
    def step(s, rng):
        s[0] += 1
        return Recurse(s, lambda x: s[0])

    with pytest.raises(ValueError, match="cannot be checked alone"):
        check(step, lambda s: {s[0] + 1: 1}, start=[0])


def test_steps_that_grow_without_halting_do_not_hang_the_check():
    def step(t, rng):
        flips = sum(1 for _ in range(t))
        return Recurse(2 * t, lambda x: (x + flips) % 2)

    assert check(step, lambda t: [0.5, 0.5], [1], start=1)


OTHER = np.random.default_rng(1)


@pytest.mark.parametrize(
    ("step", "law"),
    [
        (lambda n, rng: Halt(OTHER.integers(2)), lambda n: [0.5, 0.5]),
        (lambda n, rng: Halt(random.random() < 0.5), lambda n: [0, 1]),
        (lambda n, rng: Halt(stats.norm.rvs()), lambda n: stats.norm()),
        (lambda n, rng: Halt(rng.normal() + OTHER.normal()), lambda n: stats.norm(0, 2**0.5)),
        (lambda n, rng: Recurse(OTHER.integers(2)), lambda n: [1]),
        (two_levels(lambda rng: 0, lambda x: OTHER.integers(2)), lambda n: [1 - n / 2, n / 2]),
        (two_levels(lambda rng: rng.normal(), lambda x: OTHER.normal()), lambda n: stats.norm()),
        (lambda n, rng: Halt(0), lambda n: {OTHER.integers(1000): 1}),
        (lambda n, rng: Halt(rng.normal()), lambda n: stats.norm(OTHER.normal() / 1e6)),
    ],
)
def test_randomness_from_elsewhere_is_caught(step, law):
    with pytest.raises(ValueError, match="gave two results"):
        check(step, law, start=1)
