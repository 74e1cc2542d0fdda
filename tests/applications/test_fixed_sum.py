"""Uniform vectors with a fixed sum, against closed forms."""

import itertools

import numpy as np
import pytest
from scipy import stats

from ftps import FixedSum
from tests.harness import assert_continuous

INF = np.inf


def marginal_cdf(total, low, high, index):
    """By inclusion and exclusion of the other coordinates' upper bounds."""
    widths = np.delete(np.subtract(high, low), index)
    corners = np.array(list(itertools.product([0, 1], repeat=len(widths))))

    def above(x):
        rest = total - np.delete(low, index).sum() - np.asarray(x)[..., None] - corners @ widths
        return rest.clip(0) ** len(widths) @ (-1.0) ** corners.sum(axis=1)

    return lambda x: (above(low[index]) - above(x)) / (above(low[index]) - above(high[index]))


@pytest.mark.parametrize("share", [0.05, 0.3, 0.5, 0.9])
@pytest.mark.parametrize("size", [2, 3, 6])
def test_each_coordinate_has_its_law(size, share):
    rng = np.random.default_rng(size)
    low = rng.normal(size=size)
    high = low + rng.uniform(0.1, 2, size)
    total = low.sum() + share * (high - low).sum()
    draws = FixedSum(total, low, high).sample(100_000, rng=1)
    assert ((draws >= low) & (draws <= high)).all()
    np.testing.assert_allclose(draws.sum(axis=1), total, atol=1e-13)
    for index in range(size):
        assert_continuous(draws[:, index], marginal_cdf(total, low, high, index))


def test_negative_control_rescaled_uniforms():
    draws = np.random.default_rng(0).random((100_000, 3))
    with pytest.raises(AssertionError):
        assert_continuous(
            draws[:, 0] / draws.sum(axis=1), marginal_cdf(1, np.zeros(3), np.ones(3), 0)
        )


@pytest.mark.parametrize("sign", [1, -1])
def test_without_upper_bounds_it_is_dirichlet(sign):
    run = FixedSum(3 * sign, min(0, sign * INF), [max(0, sign * INF)] * 5).run(100_000, rng=1)
    assert not run.depth.any()
    assert_continuous(run.samples[:, :2].sum(axis=1) * sign / 3, stats.beta(2, 3).cdf)


def test_a_long_vector():
    run = FixedSum(300, np.zeros(1000), 1).run(300, rng=1)
    assert run.steps.mean() < 100
    assert_continuous(run.samples[:, ::3].ravel(), stats.truncexpon(2.672, 0, 1 / 2.672).cdf, 10)


def test_widths_of_very_different_sizes():
    draws = FixedSum(0.7, 0, [1e-15, 0.5, 0.5, 0]).sample(100_000, rng=1)
    assert_continuous(draws[:, 0], stats.uniform(0, 1e-15).cdf)
    assert_continuous(draws[:, 1], stats.uniform(0.2, 0.3).cdf)
    assert not draws[:, 3].any()


@pytest.mark.parametrize(
    ("total", "low", "high", "point"),
    [
        (0.3, [0.1] * 3, 1, [0.1] * 3),
        (1, 0, [0.1] * 10, [0.1] * 10),
        (2, [-INF], INF, [2]),
        (5, [1, -INF], [1, INF], [1, 4]),
    ],
)
def test_a_single_point(total, low, high, point):
    np.testing.assert_allclose(FixedSum(total, low, high).sample(3), [point] * 3)


def test_one_coordinate_may_be_free():
    draws = FixedSum(1, [0, 0, -INF], [1, 2, INF]).sample(50_000, rng=1)
    assert_continuous(draws[:, 1], stats.uniform(0, 2).cdf)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((4, 0, [1, 1, 1]), "out of reach.*0.0 to 3.0"),
        ((1, [0, 2], 1), r"low\[1\] is 2.0"),
        ((1, [0, np.nan], 1), "nan"),
        ((np.nan, [0, 0], 1), "total"),
        ((1, 0, 1), "one vector"),
        ((1, [-INF, 0], [1, INF]), "unbounded"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(ValueError, match=message):
        FixedSum(*arguments)
