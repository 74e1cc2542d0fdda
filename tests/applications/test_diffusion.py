import runpy
import traceback
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import linalg, stats

from ftps import BudgetExceeded, Diffusion
from ftps._core import Span
from ftps.applications._diffusion.kernel import Paths
from tests.cases.diffusion import minus_cos, sine
from tests.harness import assert_continuous, assert_law, assert_rate


def tanh(times, start=0.0, bounds=(0.5, 0.5)):
    return Diffusion(
        np.tanh,
        times,
        derivative=lambda x: 1 - np.tanh(x) ** 2,
        antiderivative=lambda x: np.logaddexp(x, -x),
        bounds=bounds,
        start=start,
    )


def tanh_cdf(y, x, t):
    up = (1 + np.tanh(x)) / 2
    return up * stats.norm.cdf(y, x + t, t**0.5) + (1 - up) * stats.norm.cdf(y, x - t, t**0.5)


def sine_law(start, time, cells):
    """The law of X modulo 2 pi on equal cells, from the generator's action on exp(ikx)."""
    k = np.arange(-40, 41)
    generator = np.diag(-(k**2) / 2) + np.diag(k[:-1] / 2, 1) - np.diag(k[1:] / 2, -1)
    moments = (linalg.expm(time * generator) @ np.exp(1j * k * start))[k > 0]
    edges = np.linspace(0, 2 * np.pi, cells + 1)
    waves = 1j * moments / k[k > 0] * np.exp(-1j * np.outer(edges, k[k > 0]))
    return np.maximum(np.diff(edges / 2 + waves.real.sum(axis=1)) / np.pi, 0)


def cells_of(values, cells):
    return np.floor(values * (cells / (2 * np.pi))).astype(int) % cells


@pytest.mark.parametrize("bounds", [(0.5, 0.5), (-0.3, 1.7)])
def test_tanh_at_each_time_given_the_one_before(bounds):
    first, second = tanh([0.4, 1.5], 0.7, bounds).sample(150_000, rng=1).T
    assert_continuous(first, lambda y: tanh_cdf(y, 0.7, 0.4))
    assert_continuous(second, lambda y: tanh_cdf(y, first, 1.1))


@pytest.mark.parametrize(("start", "time", "size"), [(0.3, 0.88, 10**6), (-2.0, 2.5, 100_000)])
def test_sine_against_the_forward_equation(start, time, size):
    draws = sine(time, start).sample(size, rng=1)
    assert_law(cells_of(draws, 24), sine_law(start, time, 24))


def test_each_point_of_a_bridge_lies_on_a_brownian_path():
    # A slip at the later points of a bridge would hardly show in the law of its end.
    size, rate = 60_000, 4.0
    one_move = np.ones(1, np.int64), np.ones(1)
    paths = Paths(
        Span((1, 2), 0, size), np.empty((size, 1)), np.zeros((1, 3)), 0, 0, *one_move, -rate, 0
    )
    times = (np.arange(400) + 0.5) / 400
    grid = np.linspace(-6, 6, 601)
    for nth in range(4):
        ends, points, lows, _ = paths.ask_all()
        if nth:
            assert_rate(len(points), size, stats.gamma.cdf(rate, nth))
            weights = stats.gamma.pdf(rate * times, nth)
            cdf = stats.norm.cdf(grid[:, None] / np.sqrt(times)) @ weights / weights.sum()
            assert_continuous(points, partial(np.interp, xp=grid, fp=cdf), bins=20)
        paths.answer(np.zeros(len(ends)), np.zeros(len(points)), np.full(len(points), -rate), lows)


def test_sine_settles_at_a_cost_linear_in_the_horizon():
    run = sine(24.0).run(20_000, rng=1)
    density = np.exp(-2 * np.cos((np.arange(20_000) + 0.5) * np.pi / 10_000))
    assert_law(cells_of(run.samples, 20), density.reshape(20, -1).sum(axis=1) / density.sum())
    # 27 moves, each of whose proposals is accepted with chance 1 / e.
    assert_rate(27 * 20_000, run.steps.sum(), 1 / np.e)


def test_the_sine_drift_at_another_scale():
    sampler = Diffusion(
        lambda x: 1e4 * np.sin(1e4 * x),
        2e-8,
        derivative=lambda x: 1e8 * np.cos(1e4 * x),
        antiderivative=lambda x: -np.cos(1e4 * x),
        bounds=(-0.5e8, 0.625e8),
    )
    assert_law(cells_of(1e4 * sampler.sample(30_000, rng=1), 20), sine_law(0, 2, 20))


@pytest.mark.parametrize("speed", [0.0, -3.0])
def test_constant_drift(speed):
    sampler = Diffusion(
        lambda x: speed,
        4,
        derivative=lambda x: 0,
        antiderivative=lambda x: speed * x,
        bounds=(speed**2 / 2,) * 2,
    )
    assert_continuous(sampler.sample(100_000, rng=1), stats.norm(4 * speed, 2).cdf)


@pytest.mark.parametrize(("start", "time"), [(0.0, 1e9), (15.0, 2000.0), (-1e9, 1.0)])
def test_large_values_do_not_overflow(start, time):
    run = tanh(time, start).run(20_000, rng=1)
    assert_continuous(run.samples, lambda y: tanh_cdf(y, start, time))
    assert run.steps.mean() < 1.001


def test_times_in_any_order_and_shape():
    ordered = sine([1, 2, 3], 0.5).sample(5, rng=1)
    mixed = sine([[3, 0, 1], [2, 2, 3]], 0.5).sample(5, rng=1)
    assert_array_equal(mixed, np.c_[np.full(5, 0.5), ordered][:, [[3, 0, 1], [2, 2, 3]]])
    assert_array_equal(sine(1, 0.5).sample(5, rng=1), ordered[:, 0], strict=True)
    assert sine(0, 0.5).sample() == 0.5


def test_batches_do_not_change_a_path():
    sampler = sine(1.0)
    assert_array_equal(sampler.sample(9000, rng=1)[8000:], sampler.sample(1000, rng=1, offset=8000))


def test_each_start_has_its_own_independent_path():
    starts = np.array([-1.5, 0.7, 0.7])
    draws = tanh([0.4, 1.5], starts, (0.0, 1.0)).sample(100_000, rng=1)
    uniforms = tanh_cdf(draws[..., 0], starts, 0.4), tanh_cdf(draws[..., 1], draws[..., 0], 1.1)
    for column in np.hstack(uniforms).T:
        assert_continuous(column, lambda u: u)
    thirds = (3 * np.hstack(uniforms)).astype(int)
    assert_law(thirds @ 3 ** np.arange(6), np.full(3**6, 3.0**-6))


def test_more_starts_than_a_batch_holds():
    starts = np.linspace(-4, 4, 20_001)
    sampler = tanh(1.0, starts, (0.0, 1.0))
    run = sampler.run(5, rng=1)
    assert_continuous(tanh_cdf(run.samples, starts, 1.0).ravel(), lambda u: u)
    assert_array_equal(run.samples[3:], sampler.sample(2, rng=1, offset=3))
    # Each path takes a geometric number of proposals, of chance 1 / e.
    assert_rate(len(starts) - 1, run.steps - 1, np.exp(-1))
    worst = int(run.steps.argmax())
    assert_array_equal(sampler.sample(5, rng=1, max_steps=run.steps[worst]), run.samples)
    with pytest.raises(BudgetExceeded) as caught:
        sampler.sample(5, rng=1, max_steps=run.steps[worst] - 1)
    assert_array_equal(caught.value.partial.samples, run.samples[:worst])


def test_a_draw_has_the_shape_of_start_and_then_of_times():
    starts = np.arange(6.0).reshape(2, 3)
    draws = sine([2, 0, 1, 0], starts).sample(5, rng=1)
    assert draws.shape == (5, 2, 3, 4)
    assert (draws[..., 1] == starts).all()
    assert_array_equal(draws[:, 0, 0], sine([2, 0, 1, 0], 0.0).sample(5, rng=1))
    assert sine(1, [0.5]).sample().shape == (1,)
    assert sine(1, np.array(0.5)).sample().shape == ()


def test_functions_may_work_in_place():
    def in_place(function):
        return lambda x: function(x, out=x)

    sampler = Diffusion(
        in_place(np.sin),
        2,
        derivative=in_place(np.cos),
        antiderivative=minus_cos,
        bounds=(-0.5, 0.625),
    )
    assert_array_equal(sampler.sample(100, rng=1), sine(2).sample(100, rng=1))


def beyond_six(far, near):
    """A fault that the probe around the start cannot see."""
    return lambda x: np.where(np.abs(x) > 6, far(x), near(x))


def faulty(x):
    raise KeyError("mine")


SINE = {
    "drift": np.sin,
    "times": 30,
    "derivative": np.cos,
    "antiderivative": minus_cos,
    "bounds": (-0.5, 0.625),
}


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"bounds": (-0.5, 0.6)}, ValueError, r"is 0\.6.* outside bounds"),
        ({"bounds": (-0.499, 0.625)}, ValueError, r"is -0\.(499|5).* outside bounds"),
        ({"derivative": beyond_six(np.exp, np.cos)}, ValueError, "outside bounds"),
        ({"antiderivative": beyond_six(np.square, minus_cos)}, ValueError, "rises more"),
        ({"drift": beyond_six(lambda x: np.nan, np.sin)}, ValueError, "drift must be finite"),
        (
            {
                "drift": lambda x: -1.2 * np.tanh(x),
                "derivative": lambda x: -1.2 / np.cosh(x) ** 2,
                "antiderivative": lambda x: -1.2 * np.logaddexp(x, -x),
                "bounds": (-0.6, 0.7),
            },
            ValueError,
            "whole line|outside bounds",
        ),
        ({"antiderivative": np.cos}, ValueError, "slope of antiderivative must be drift"),
        ({"derivative": lambda x: 0.99 * np.cos(x)}, ValueError, "slope of drift must be"),
        ({"drift": lambda x: x[:, None]}, ValueError, "one value for each point"),
        ({"drift": lambda x: None}, TypeError, "drift must return real numbers"),
        ({"derivative": 0}, TypeError, "derivative must be a function"),
        ({"bounds": 1}, TypeError, "a pair"),
        ({"bounds": (1, 0)}, ValueError, "upper of bounds must be at least 1"),
        ({"bounds": (-2, -1)}, ValueError, "at least 0"),
        ({"bounds": (0, np.inf)}, ValueError, "finite"),
        ({"times": [1, -1]}, ValueError, "times must be at least 0"),
        ({"times": []}, ValueError, "at least one time"),
        ({"times": [np.nan]}, ValueError, "finite"),
        ({"times": 1e300}, ValueError, "out of reach"),
        ({"start": "0"}, TypeError, "start must be a real number"),
        ({"start": np.inf}, ValueError, "start must be finite"),
        ({"start": []}, ValueError, "start must hold at least one"),
        ({"start": [[0], [1, 2]]}, TypeError, "start must be a regular array"),
        ({"start": [[0, 1], [np.nan, 2]]}, ValueError, r"start\[1, 0\] is nan"),
        (
            {"start": [0, 50], "antiderivative": beyond_six(lambda x: np.inf, minus_cos)},
            ValueError,
            r"antiderivative must be finite.*start\[1\] = 50",
        ),
        (
            {"start": [*np.zeros(500), 50], "derivative": beyond_six(np.sin, np.cos)},
            ValueError,
            r"slope of drift must be derivative, but at x = [45]\d",
        ),
    ],
)
def test_errors(changes, error, message):
    with pytest.raises(error, match=message):
        Diffusion(**{**SINE, **changes}).sample(1000, rng=1)


def test_a_drift_too_large_for_its_bounds_is_refused():
    # Where it is probed, phi is 0; but that forces a pole further on.
    with pytest.raises(ValueError, match="cannot hold on the whole line"):
        Diffusion(
            lambda x: 1 / x,
            1,
            derivative=lambda x: -1 / x**2,
            antiderivative=np.log,
            bounds=(-1, 1e-4),
            start=10,
        )


def test_the_example(capsys):
    runpy.run_path(str(Path(__file__).parents[2] / "examples" / "diffusion.py"))
    *_, last, limit = (float(line.split()[-1]) for line in capsys.readouterr().out.splitlines())
    assert abs(last - limit) < 0.02  # seven standard errors


def test_an_exception_keeps_its_traceback():
    def drift(x):
        return faulty(x) if np.abs(x).max() > 6 else np.sin(x)

    sampler = Diffusion(**{**SINE, "drift": drift})
    with pytest.raises(KeyError, match="mine") as caught:
        sampler.sample(1000, rng=1)
    assert traceback.extract_tb(caught.tb)[-1].name == "faulty"


def functions(antiderivative, drift, derivative, bounds):
    return dict(antiderivative=antiderivative, drift=drift, derivative=derivative, bounds=bounds)


def wave(height, frequency):
    most = (height**2 + height * frequency) / 2
    return functions(
        lambda x: -height / frequency * np.cos(frequency * x),
        lambda x: height * np.sin(frequency * x),
        lambda x: height * frequency * np.cos(frequency * x),
        (-most, most),
    )


def pull(steepness, centre=0.0):
    """A drift of -tanh(steepness (x - centre))."""

    def tanh(x):
        return np.tanh(steepness * (x - centre))

    return functions(
        lambda x: -np.logaddexp(steepness * (x - centre), steepness * (centre - x)) / steepness,
        lambda x: -tanh(x),
        lambda x: steepness * (tanh(x) ** 2 - 1),
        (-steepness / 2, 0.5),
    )


def ramp(steepness):
    """A drift with two kinks."""
    edge = 1 / steepness
    return functions(
        lambda x: -np.where(abs(x) < edge, steepness * x * x / 2, abs(x) - edge / 2),
        lambda x: -np.clip(steepness * x, -1, 1),
        lambda x: -steepness * (abs(x) < edge),
        (-steepness / 2, 0.5),
    )


def jump(at, size=1.0):
    return functions(
        lambda x: -size * abs(x - at), lambda x: -size * np.sign(x - at), np.zeros_like, (0, 1)
    )


RIGHT = {
    **{f"wave {k:g}": wave(1 / k, k) for k in (0.01, 64 * np.pi, 1e4, 1e7, 1e12)},
    "tall wave": wave(5, 40),
    **{f"pull {k:g}": pull(k) for k in (1.0, 1e3, 1e6)},
    **{f"ramp {k:g}": ramp(k) for k in (1.0, 1e4)},
    "offset": {"antiderivative": lambda x: 1e9 - np.cos(x)},
    "hidden offset": {"antiderivative": lambda x: (1e5 - np.cos(x)) - 1e5},
    "numerical derivative": {
        "derivative": lambda x: (np.sin(x + 1e-3) - np.sin(x - 1e-3)) / 2e-3,
        "bounds": (-1, 1),
    },
    "constant": functions(lambda x: 2 * x, lambda x: 2, lambda x: 0, (2, 2)),
    "zero": functions(lambda x: 0, lambda x: 0, lambda x: 0, (0, 0)),
}


@pytest.mark.parametrize("name", RIGHT)
def test_right_functions_pass(name):
    arguments = {**SINE, **RIGHT[name]}
    arguments["times"] = 3 / (1 + np.ptp(arguments["bounds"]))
    for start in (0.0, 1.0, np.linspace(-300, 300, 500), [-1e6, 1e4]):
        draws = Diffusion(**arguments, start=start).sample(3, rng=1)
        assert np.isfinite(draws).all() and (draws != start).all()


def bump(x):
    return np.where(abs(x - 1.3) < 0.02, 0.1, 0.0)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (jump(0.0), "must be derivative, but drift jumps by -2 at x = 0;"),
        (jump(-1.234, 1e-3), "drift jumps by -0.002 at x = -1.234;"),
        ({**jump(1e6), "start": [-5, 1e6 + 1]}, "drift jumps by -[12] at x = 1000000;"),
        ({**jump(0.0), "bounds": (-500, 500)}, "drift jumps by -2"),
        ({"antiderivative": lambda x: (x > 2) / 100 - np.cos(x)}, "antiderivative jumps by 0.01"),
        ({"antiderivative": lambda x: 1e9 - 1.1 * np.cos(x)}, "of antiderivative must be drift"),
        ({"derivative": lambda x: -np.cos(x), "start": 1e8}, "of drift must be derivative"),
        ({"derivative": lambda x: 0.99 * np.cos(x), "bounds": (-50, 50)}, "of drift must be"),
        ({"derivative": lambda x: np.cos(x) - bump(x)}, r"of drift must be .* x = 1\.[23]"),
        ({**wave(1e-3, 1e3), "derivative": np.zeros_like}, "of drift must be derivative"),
        ({**ramp(100.0), "derivative": np.zeros_like}, "of drift must be derivative"),
        ({**pull(1e6), "bounds": (-1, 1)}, "outside bounds"),
    ],
)
def test_functions_that_disagree_are_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        Diffusion(**{**SINE, **changes})


def test_functions_are_compared_where_the_paths_go():
    sampler = Diffusion(**jump(0.0), times=100, start=20)
    for _ in range(2):
        with pytest.raises(ValueError, match="drift jumps by -2 at x = 0;"):
            sampler.sample(10)
