"""Exact diffusions against the Euler scheme, at the step where its bias is no longer detected."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import integrate, stats

import ftps
from benchmarks.measure import Row, Settings, race

Floats = NDArray[np.float64]

DETECTED_BELOW = 0.01
TANH_TIME = 2.0
# Long enough for the sine diffusion to forget its start, far beyond what these draws could show.
SINE_TIME = 16.0
EULER_BATCH = 8192


def tanh_diffusion(time: float) -> ftps.Diffusion:
    return ftps.Diffusion(
        np.tanh,
        time,
        derivative=lambda x: 1 - np.tanh(x) ** 2,
        antiderivative=lambda x: np.logaddexp(x, -x),
        bounds=(0.5, 0.5),
    )


def sine_diffusion(time: float) -> ftps.Diffusion:
    return ftps.Diffusion(
        np.sin, time, derivative=np.cos, antiderivative=lambda x: -np.cos(x), bounds=(-0.5, 0.625)
    )


def well_drift(x: Floats) -> Floats:
    return x - x * x * x


def well_bound(low: Floats, high: Floats) -> Floats:
    """Phi has one peak, of 1/2 at 0. Elsewhere it is greatest at an end of an interval."""
    at_ends = np.maximum(*(well_drift(x) ** 2 + 1 - 3 * x * x for x in (low, high))) / 2
    return np.maximum(at_ends, np.where(low * high < 0, 0.5, -np.inf))


def well_diffusion(time: float) -> ftps.Diffusion:
    return ftps.Diffusion(
        well_drift,
        time,
        derivative=lambda x: 1 - 3 * x * x,
        antiderivative=lambda x: x * x * (0.5 - 0.25 * x * x),
        bounds=(-1.64, well_bound),
        max_derivative=1,
    )


def well_cdf(x: Floats) -> Any:
    """Of the limit law, which paths from 0 are very near by time 5."""
    grid = np.linspace(-4, 4, 20_001)
    mass = integrate.cumulative_trapezoid(np.exp(grid**2 - grid**4 / 2), grid, initial=0)
    return np.interp(x, grid, mass / mass[-1])


def tanh_cdf(x: Floats) -> Any:
    spread = np.sqrt(TANH_TIME)
    return (stats.norm.cdf(x, TANH_TIME, spread) + stats.norm.cdf(x, -TANH_TIME, spread)) / 2


def sine_cdf(x: Floats) -> Any:
    """Of the limit law of X modulo 2 pi."""
    angles = np.linspace(0, 2 * np.pi, 20_001)
    mass = integrate.cumulative_trapezoid(np.exp(-2 * np.cos(angles)), angles, initial=0)
    return np.interp(x % (2 * np.pi), angles, mass / mass[-1])


def euler(drift: Callable[[Floats], Floats], time: float, steps: int, size: int) -> Floats:
    rng = np.random.default_rng(1)
    out, step = np.zeros(size), time / steps
    for first in range(0, size, EULER_BATCH):
        x = out[first : first + EULER_BATCH]
        for _ in range(steps):
            x += step * drift(x) + rng.normal(0, np.sqrt(step), len(x))
    return out


def rows(settings: Settings) -> Iterator[Row]:
    size = settings.pick(100_000, 10_000, 500)
    for name, drift, build, time, cdf in (
        ("tanh drift", np.tanh, tanh_diffusion, TANH_TIME, tanh_cdf),
        ("sin drift", np.sin, sine_diffusion, SINE_TIME, sine_cdf),
        ("double well", well_drift, well_diffusion, 5.0, well_cdf),
    ):
        fit = partial(ftps.check.goodness_of_fit, law=cdf, alpha=DETECTED_BELOW)
        steps = int(time) * (8 if drift is well_drift else 1)  # a longer step overflows
        while not fit(euler(drift, time, steps, size)):
            steps *= 2
            if steps > 1024 * time:
                raise RuntimeError(f"the Euler scheme does not approach {cdf.__name__}")
        ours, theirs = race(
            lambda b=build, t=time: b(t).sample(size, rng=1),
            partial(euler, drift, time, steps, size),
            rounds=3,
        )
        yield Row(
            f"Diffusion, {name}: speed over the Euler scheme",
            theirs / ours,
            "x",
            f"{size:,} paths to time {time:g} in {ours:.2g} s; Euler's step is 1/{steps / time:g}",
            at_least=1 if drift is well_drift else None,
        )
    short, long = race(
        *(partial(sine_diffusion(time).sample, min(size, 4096), rng=1) for time in (16, 160)),
        rounds=3,
    )
    yield Row(
        "Diffusion: time for ten times the horizon", long / short, "x", "sin drift, 16 and 160"
    )
