"""Truncated normals and fixed sums. Our times include set-up."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy import stats

import ftps
from benchmarks import rivals
from benchmarks.measure import DATA, Row, Settings, race


def orthant(size: int) -> ftps.TruncatedNormal:
    return ftps.TruncatedNormal(0, 0.5 + 0.5 * np.eye(size), 0)


def orthants(settings: Settings) -> Iterator[Row]:
    count, large, rounds = settings.pick((10_000, 1000, 9), (10_000, 300, 3), (10, 5, 1))
    rng, cov = np.random.default_rng(), 0.5 + 0.5 * np.eye(50)
    many, uncut, one = race(
        lambda: orthant(50).sample(count),
        lambda: rng.multivariate_normal(np.zeros(50), cov, count),
        lambda: orthant(50).sample(),
        rounds=rounds,
    )
    name, detail = f"An orthant in 50 dimensions: {count:,} draws", f"{many * 1e3:.0f} ms"
    yield Row(name, many / uncut, "x the time of NumPy's uncut normals", detail, at_most=5)
    yield Row("The same: one draw", one * 1e3, "ms", at_most=3)
    (seconds,) = race(lambda: orthant(large).sample(100), rounds=min(rounds, 3))
    yield Row(f"An orthant in {large:,} dimensions: 100 draws", seconds, "s", at_most=5)

    size = settings.pick(50, 50, 3)
    ours, theirs = [], []
    own, rival = race(
        lambda: ours.append(orthant(size).probability(rel_error=0.01).value),
        lambda: theirs.append(stats.multivariate_normal.cdf(np.zeros(size), cov=cov[:size, :size])),
        rounds=min(rounds, 3),
    )
    first, second = (
        np.sqrt(np.mean(np.square(np.multiply(each, size + 1) - 1))) for each in (ours, theirs)
    )
    detail = f"{own * 1e3:.0f} ms, error {first:.2%}; SciPy {rival * 1e3:,.0f} ms, {second:.2%}"
    yield Row(f"Its chance in {size} dimensions, to 1%", rival / own, "x SciPy's speed", detail)


def intervals(settings: Settings) -> Iterator[Row]:
    count, rng = settings.pick(10**6, 10**5, 10), np.random.default_rng(0)
    low = rng.normal(0, 2, count)
    high = np.where(rng.random(count) < 0.5, np.inf, low + rng.exponential(size=count))
    ours, theirs = race(
        lambda: ftps.TruncatedNormal(0, 1, low, high).sample(),
        partial(stats.truncnorm.rvs, low, high),
        rounds=settings.pick(5, 1, 1),
    )
    name, detail = f"{count:,} numbers, each with its own bounds", f"{ours * 1e3:.0f} ms"
    yield Row(name, theirs / ours, "x the speed of scipy.stats.truncnorm", detail, at_least=5)
    means = rng.normal(size=(count // 100 + 1, 5))[1:]
    (seconds,) = race(
        lambda: ftps.TruncatedNormal(means, 0.5 + 0.5 * np.eye(5), 0).sample(), rounds=3
    )
    yield Row(f"{len(means):,} orthants in 5 dimensions, each with its own mean", seconds, "s")


@rivals.optional
def probit(settings: Settings) -> Iterator[Row]:
    table, count = (
        np.loadtxt(DATA / "lupus.csv", delimiter=",", skiprows=1),
        settings.pick(10_000, 10_000, 1),
    )
    matrix = np.c_[(2 * table[:, :1] - 1) * table[:, 1:], np.eye(len(table))]

    def draw(variance: float) -> None:
        ftps.TruncatedNormal(0, [variance] * 3 + [1] * len(table), 0, matrix=matrix).sample(count)

    seconds = race(*(partial(draw, each) for each in (10, 100, 1e4)), rounds=settings.pick(5, 1, 1))
    name, detail = f"The lupus probit: {count:,} draws", "the slowest of three prior variances"
    yield Row(name, max(seconds), "s", detail, at_most=1)


def _by_dirichlet(high: Any, count: int) -> None:
    rng, found = np.random.default_rng(), 0
    while found < count:
        found += np.count_nonzero((rng.dirichlet(np.ones(len(high)), count) <= high).all(axis=1))


def fixed_sums(settings: Settings) -> Iterator[Row]:
    count, rounds = settings.pick((20_000, 5), (5000, 1), (100, 1))
    few, many = np.linspace(0.1, 0.3, 10), np.linspace(0.001, 0.003, 1000)
    short, plain, long = race(
        lambda: ftps.FixedSum(1, 0, few).sample(count),
        partial(_by_dirichlet, few, count),
        lambda: ftps.FixedSum(1, 0, many).sample(count // 100),
        rounds=rounds,
    )
    detail = f"rejection from NumPy's Dirichlet takes {plain / count * 1e6:.0f}"
    yield Row(
        "A fixed sum of 10 bounded coordinates", short / count * 1e6, "us a draw", detail, at_most=2
    )
    yield Row("The same with 1,000", long / count * 1e5, "ms a draw", at_most=1)


def rows(settings: Settings) -> Iterator[Row]:
    for section in (orthants, intervals, probit, fixed_sums):
        yield from section(settings)
