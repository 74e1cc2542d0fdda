import traceback

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import stats

import ftps
from ftps import Rejection
from tests.harness import assert_continuous, assert_law


def uniform(n, rng):
    return rng.random(n)


@pytest.mark.parametrize(
    ("accept", "cdf", "rate", "size"),
    [
        (lambda x: x < 0.3, lambda x: x / 0.3, 0.3, 10**6),
        (lambda x: x**2, lambda x: x**3, 1 / 3, 10**6),
        (lambda x: x / 100, lambda x: x**2, 1 / 200, 30_000),
        (lambda x: [int(value < 0.5) for value in x], lambda x: 2 * x, 0.5, 30_000),
    ],
)
def test_law_of_draws_and_of_proposal_counts(accept, cdf, rate, size):
    run = Rejection(uniform, accept).run(size, rng=1)
    assert_continuous(run.samples, cdf)
    assert len(np.unique(run.samples)) == size
    most = int(12 / rate)
    law = [*stats.geom.pmf(np.arange(1, most + 1), rate), (1 - rate) ** most]
    assert_law(np.minimum(run.steps - 1, most), law)
    assert_array_equal(run.depth, run.steps - 1)


def test_neighbouring_draws_are_independent():
    run = Rejection(uniform, lambda x: x, batch=256).run((30_000, 2), rng=1)
    cells = 2 * (run.samples**2 < 0.5) + (run.steps == 1)
    assert_law(cells @ [4, 1], np.full(16, 1 / 16))


@pytest.mark.parametrize("batch", [8, 100, 32768])
def test_rare_acceptance_gives_the_same_draws_in_every_call(batch):
    sampler = Rejection(uniform, lambda x: x < 0.02, batch=batch)
    whole = sampler.run(70, rng=1)
    for offset, size in [(0, 1), (5, 1), (37, 2), (20, 44), (69, 1)]:
        part = sampler.run(size, rng=1, offset=offset)
        assert_array_equal(part.samples, whole.samples[offset : offset + size])
        assert_array_equal(part.steps, whole.steps[offset : offset + size])


def test_a_budget_applies_only_to_the_draws_asked_for():
    sampler = Rejection(uniform, lambda x: x < 0.1)
    whole = sampler.run(64, rng=1)
    for draw, steps in enumerate(whole.steps):
        assert sampler.sample(rng=1, offset=draw, max_steps=steps) == whole.samples[draw]
        with pytest.raises(ftps.BudgetExceeded):
            sampler.sample(rng=1, offset=draw, max_steps=steps - 1)


@pytest.mark.parametrize(("rate", "size"), [(0.3, 2**16), (1e-3, 2**10), (1e-5, 4)])
def test_batches_adapt(rate, size):
    batches = []

    def propose(n, rng):
        batches.append(n)
        return rng.random(n)

    needed = Rejection(propose, lambda x: x < rate).run(size, rng=1).steps.sum()
    assert needed <= sum(batches) < 1.3 * needed
    assert 2 <= min(batches) <= max(batches) <= 32768
    assert len(batches) < needed / 500


def test_large_proposals_come_in_small_batches():
    batches = []

    def propose(n, rng):
        batches.append(n)
        return rng.random((n, 10))

    sampler = Rejection(propose, lambda x: x[:, 0] < 1e-3)
    sampler._most_batch_bytes = 8000
    sampler.sample(8, rng=1)
    assert max(batches) == 100


def test_kinds_of_proposal():
    normal = stats.multivariate_normal(np.zeros(3))
    points = Rejection(lambda n, rng: normal.rvs(n, rng), lambda x: x[:, 0] > 1).sample(9, rng=1)
    assert points.shape == (9, 3) and (points[:, 0] > 1).all()

    def words(n, rng):
        return ["a" * length for length in rng.integers(1, 30, n)]

    def is_even(batch):
        return [len(word) % 2 == 0 for word in batch]

    listed = Rejection(words, is_even).sample(50, rng=1)
    assert listed.dtype == object and all(is_even(listed))
    # Arrays of strings differ in width from batch to batch.
    packed = Rejection(lambda n, rng: np.array(words(n, rng)), is_even).sample(50, rng=1)
    assert packed.tolist() == listed.tolist()
    numbers = Rejection(lambda n, rng: rng.random(n).tolist(), np.asarray).sample(9, rng=1)
    assert_array_equal(numbers, Rejection(uniform, np.asarray).sample(9, rng=1), strict=True)


def test_accept_may_work_in_place():
    draws = Rejection(uniform, lambda x: np.square(x, out=x)).sample(100, rng=1)
    assert_array_equal(draws, Rejection(uniform, np.square).sample(100, rng=1))


@pytest.mark.parametrize(
    ("value", "log", "advice"),
    [
        (1 + 1e-13, False, "envelope"),
        (np.inf, False, "envelope"),
        (-1e-300, False, "log=True"),
        (-np.inf, False, "log=True"),
        (np.nan, False, "0 / 0"),
        (1e-13, True, "at most 0.*envelope"),
        (np.inf, True, "envelope"),
        (np.nan, True, "inf - inf"),
    ],
)
def test_an_improper_probability_is_never_clipped(value, log, advice):
    with pytest.raises(ValueError, match=rf"probability {value} to .*0\.9.*{advice}"):
        Rejection(uniform, lambda x: np.where(x > 0.9, value, 0), log=log).sample(1000, rng=1)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("log", [False, True])
def test_a_probability_that_rounding_took_past_one_is_one(dtype, log):
    value = dtype(not log) + 4 * np.finfo(dtype).eps
    run = Rejection(uniform, lambda x: np.full(len(x), value), log=log).run(1000, rng=1)
    assert (run.steps == 1).all()


# With the higher floor, most proposals take the path of a log too small for exp.
@pytest.mark.parametrize("floor", [Rejection._least_log, -0.3])
def test_logs(floor):
    sampler = Rejection(uniform, lambda x: 2 * np.log(x), log=True)
    sampler._least_log = floor
    run = sampler.run(10**6, rng=1)
    assert_continuous(run.samples, lambda x: x**3)
    assert_law(np.minimum(run.steps - 1, 20), [*stats.geom.pmf(range(1, 21), 1 / 3), (2 / 3) ** 20])


@pytest.mark.parametrize("tiny", [-np.inf, -1e308, -2000.0, -720.0])
def test_tiny_logs_reject_without_underflow(tiny):
    sampler = Rejection(uniform, lambda x: np.where(x < 0.5, 0, tiny), log=True)
    with np.errstate(all="raise"):
        draws = sampler.sample(100_000, rng=1)
    assert draws.max() < 0.5
    assert_continuous(draws, lambda x: 2 * x)


def test_misuse_of_log_is_named():
    with pytest.raises(TypeError, match="log must be True or False"):
        Rejection(uniform, np.log, log="no")
    with pytest.raises(TypeError, match="accept must return logs"):
        Rejection(uniform, lambda x: x < 0.5, log=True).sample()
    with pytest.raises(ftps.BudgetExceeded, match="subtract their upper bound"):
        Rejection(uniform, lambda x: x - 2000, log=True).sample(max_steps=100)


def test_says_when_nothing_is_accepted():
    sampler = Rejection(uniform, lambda x: x > 1)
    for budget in ({"max_steps": 1000}, {"timeout": 0.05}, {"max_steps": 9, "offset": 10**9}):
        with pytest.raises(ftps.BudgetExceeded, match=r"None of the [\d,]+ proposals"):
            sampler.sample(3, **budget)
    sampler._slow_seconds = 0
    with (
        pytest.warns(ftps.SlowSamplingWarning, match="None of the"),
        pytest.raises(ftps.BudgetExceeded),
    ):
        sampler.sample(timeout=0.3)


@pytest.mark.parametrize(
    ("propose", "accept", "error", "message"),
    [
        (lambda n, rng: rng.random(n + 1), np.asarray, ValueError, r"n=4 it returned shape \(5,\)"),
        (lambda n, rng: rng.random(), np.asarray, TypeError, "list of n proposals"),
        (lambda n, rng: None, np.asarray, TypeError, "returned None"),
        (lambda n, rng: (rng.random(n),) * 4, np.asarray, TypeError, "not a tuple"),
        (lambda n, rng: np.ones((n, n)), lambda x: x[0], ValueError, "one shape"),
        (uniform, lambda x: True, ValueError, r"one value for each proposal, shape \(4,\)"),
        (uniform, lambda x: x[:, None], ValueError, r"returned shape \(4, 1\)"),
        (uniform, lambda x: None, TypeError, "booleans or probabilities"),
        (uniform, lambda x: x + 0j, TypeError, "booleans or probabilities"),
        (uniform, lambda x: np.ma.masked_less(x, 2), ValueError, "masked"),
        (1, np.asarray, TypeError, "propose must be a function"),
        (uniform, 1, TypeError, "accept must be a function"),
    ],
)
def test_bad_functions(propose, accept, error, message):
    with pytest.raises(error, match=message):
        Rejection(propose, accept).sample(50, rng=1)


def test_an_exception_keeps_its_traceback():
    def faulty(batch):
        raise KeyError("mine")

    with pytest.raises(KeyError, match="mine") as caught:
        Rejection(uniform, faulty).sample()
    assert traceback.extract_tb(caught.tb)[-1].name == "faulty"
