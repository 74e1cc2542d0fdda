"""Diffusions with a bound for each interval, and bridges."""

import numpy as np
import pytest
from scipy import integrate, stats

import ftps
from ftps import Diffusion
from tests.applications.test_diffusion import tanh
from tests.cases.diffusion import (
    WELL_FLOOR,
    double_well,
    well_bound,
    well_drift,
    well_potential,
    well_slope,
)
from tests.harness import assert_continuous, assert_rate, fits

pytestmark = pytest.mark.filterwarnings("ignore:No draw has finished")


class ThinLayers(Diffusion):
    """Most bridges leave their layer, by either side, and often more than once."""

    _margin = 0.4


def ornstein_uhlenbeck(times, rate=1.0, kind=Diffusion, **more):
    return kind(
        lambda x: -rate * x,
        times,
        derivative=lambda x: -rate,
        antiderivative=lambda x: -rate * x * x / 2,
        bounds=(-rate / 2, lambda low, high: (rate**2 * np.maximum(low**2, high**2) - rate) / 2),
        **({} if "end" in more else {"max_derivative": -rate}) | more,
    )


def transition(x, time, rate=1.0):
    return stats.norm(x * np.exp(-rate * time), np.sqrt(-np.expm1(-2 * rate * time) / (2 * rate)))


def bridge(x, time, y, left, rate=1.0):
    """The law of the point that is `time` after x and `left` before y."""
    before, after, whole = (np.sinh(rate * each) for each in (time, left, time + left))
    return stats.norm((x * after + y * before) / whole, np.sqrt(before * after / whole / rate))


def limit_cdf(potential, low, high):
    grid = np.linspace(low, high, 40_001)
    mass = integrate.cumulative_trapezoid(np.exp(2 * potential(grid)), grid, initial=0)
    return lambda x: np.interp(x, grid, mass / mass[-1])


@pytest.mark.parametrize("kind", [Diffusion, ThinLayers])
@pytest.mark.parametrize(("rate", "start"), [(1, 0.0), (3, 2.0), (-0.7, 0.3), (0.01, 5.0)])
def test_ornstein_uhlenbeck_transitions(rate, start, kind):
    sampler = ornstein_uhlenbeck([1.5, 0.4, 0], rate, kind, start=start)
    second, first, origin = sampler.sample(80_000, rng=1).T
    assert (origin == start).all()
    assert_continuous(first, transition(start, 0.4, rate).cdf)
    assert_continuous(second, transition(first, 1.1, rate).cdf)


@pytest.mark.parametrize("kind", [Diffusion, ThinLayers])
@pytest.mark.parametrize(("x", "y"), [(0, 0), (-1, 1.5)])
def test_ornstein_uhlenbeck_bridges(x, y, kind):
    sampler = ornstein_uhlenbeck([0.5, 1.2, 2], 1.3, kind, start=x, end=(2, y))
    first, second, last = sampler.sample(80_000, rng=1).T
    assert (last == y).all()
    assert_continuous(first, bridge(x, 0.5, y, 1.5, 1.3).cdf)
    assert_continuous(second, bridge(first, 0.7, y, 0.8, 1.3).cdf)


@pytest.mark.parametrize("kind", [Diffusion, ThinLayers])
def test_a_bridge_stands_with_the_chance_that_theory_gives(kind):
    # With no point on the way, many rejections come only after the bridge has left a thin layer.
    steps = ornstein_uhlenbeck(2, 1.3, kind, end=(2, 0)).run(200_000, rng=1).steps
    assert_rate(len(steps), steps.sum(), np.sqrt(2.6 / np.sinh(2.6)))


@pytest.mark.parametrize("from_ends", [False, True])
def test_a_bound_from_the_ends_of_a_move_fails(from_ends):
    rng, count, times = np.random.default_rng(1), 150_000, np.linspace(0, 1, 41)
    walks = np.cumsum(rng.normal(0, np.sqrt(2 / 40), (count, 41)) * (times > 0), axis=1)
    paths = walks - times * walks[:, -1:] + 0.5  # Brownian bridges of time 2, from 0.5 to 0.5
    excess = np.minimum(paths**2, 0.5**2 if from_ends else np.inf) / 2
    kept = paths[rng.random(count) < np.exp(-2 * np.trapezoid(excess, times)), 20]
    cells = (bridge(0.5, 1, 0.5, 1).cdf(kept) * 50).astype(int).clip(0, 49)
    assert fits(np.bincount(cells), np.full(50, 0.02)) != from_ends


@pytest.mark.parametrize("kind", [Diffusion, ThinLayers])
def test_the_double_well_keeps_its_stationary_law(kind):
    cdf, grid = limit_cdf(well_potential, -4, 4), np.linspace(-4, 4, 40_001)
    starts = np.interp(np.random.default_rng(1).random(100_000), cdf(grid), grid)
    assert_continuous(double_well(1, kind, start=starts).sample(rng=1), cdf)


def test_the_double_well_from_far_away():
    found = double_well(6, start=8).sample(5000, rng=1)
    assert_continuous(np.abs(found), lambda x: 2 * limit_cdf(well_potential, -4, 4)(x) - 1)


def test_logistic_growth_on_the_log_scale():
    def phi(x):
        return ((2 - np.exp(x)) ** 2 - np.exp(x)) / 2

    sampler = Diffusion(
        lambda x: 2 - np.exp(x),
        10,
        derivative=lambda x: -np.exp(x),
        antiderivative=lambda x: 2 * x - np.exp(x),
        bounds=(-9 / 8, lambda low, high: np.maximum(phi(low), phi(high))),
        max_derivative=0,
    )
    assert_continuous(np.exp(sampler.sample(40_000, rng=1)), stats.gamma(4, scale=0.5).cdf)


def test_a_bridge_under_two_numbers():
    # With the drift tanh, phi is constant, so the bridges are Brownian.
    free = tanh(1, bounds=(0, 1))._promises._functions
    ends = np.array([[-1.0], [3.0]])
    sampler = Diffusion(times=0.5, **free, bounds=(0, 1), start=[0, 1, 2], end=(2, ends))
    found = sampler.sample(30_000, rng=1)
    assert found.shape == (30_000, 2, 3)
    centred = found - 0.75 * np.arange(3) - 0.25 * ends
    assert_continuous(centred.ravel(), stats.norm(0, np.sqrt(0.375)).cdf)


def test_a_bridge_to_the_end_of_a_free_path_has_its_law():
    functions = {"derivative": np.cos, "antiderivative": lambda x: -np.cos(x)}
    given = {"drift": np.sin, **functions, "bounds": (-0.5, 0.625)}
    middle, last = Diffusion(times=[1, 3], **given).sample(150_000, rng=1).T
    again = Diffusion(times=1, **given, end=(3, last)).sample(rng=2)
    assert stats.ks_2samp(middle - last / 3, again - last / 3).pvalue > 1e-8
    assert stats.ks_2samp(np.cos(middle), np.cos(again)).pvalue > 1e-8


def test_a_long_bridge_warns_with_its_cost():
    sampler = ornstein_uhlenbeck(1, end=(40, 0))
    # The chance that a proposal stands is the root of T / sinh(T).
    assert sampler._log_proposals == pytest.approx(np.log(np.sinh(40) / 40) / 2, rel=0.2)
    with (
        pytest.warns(ftps.SlowSamplingWarning, match=r"roughly \S+ proposals"),
        pytest.raises(ftps.BudgetExceeded),
    ):
        sampler.sample(max_steps=100)


def at_the_ends(low, high):
    return np.maximum(*(well_drift(x) ** 2 + well_slope(x) for x in (low, high))) / 2


def wrong_far_out(low, high):
    return np.where(low > 1.9, -1, well_bound(low, high))


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"max_derivative": None}, TypeError, "needs max_derivative"),
        ({"max_derivative": 0.9}, ValueError, "above max_derivative=0.9"),
        ({"bounds": (-1.5, well_bound)}, ValueError, "outside bounds"),
        ({"bounds": (WELL_FLOOR, at_the_ends)}, ValueError, "must hold on the whole interval"),
        ({"bounds": (WELL_FLOOR, wrong_far_out)}, ValueError, "must hold on the whole interval"),
        (
            {"bounds": (WELL_FLOOR, lambda a, b: np.nan * a)},
            ValueError,
            "upper of bounds must be fin",
        ),
        ({"bounds": (WELL_FLOOR, lambda a, b: a[:1])}, ValueError, "one value for each"),
        ({"end": 1}, TypeError, r"a pair \(time, value\)"),
        ({"end": (0.5, 0)}, ValueError, "must not pass the time of end"),
        ({"end": (2, np.nan)}, ValueError, "value of end must be finite"),
        ({"end": (2, [0, 1]), "start": [0, 1, 2]}, ValueError, "broadcast with start"),
    ],
)
def test_refusals(change, error, message):
    with pytest.raises(error, match=message):
        double_well(1, **change).sample(1000, rng=1)


def test_the_kernel_sees_a_broken_bound_by_itself(monkeypatch):
    monkeypatch.setattr("ftps.applications._diffusion.promises.Promises.compare", lambda *_: None)
    with pytest.raises(ValueError, match="must hold on the whole interval"):
        double_well(1, bounds=(WELL_FLOOR, at_the_ends)).sample(1000, rng=1)
