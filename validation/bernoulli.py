"""Long runs of the factories, Permutations and DNF against closed forms and enumeration."""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

import ftps
from ftps import Coin
from ftps.check._counts import chi_square
from tests.bernoulli.test_function import EVERY, TRIALS

CHUNK = 2**20
LEAST_DRAWS = 20_000

Check = tuple[str, int, float]


def fit(
    name: str,
    sampler: ftps.Sampler,
    draws: float,
    law: Any,
    cells: Callable[[NDArray[Any]], NDArray[Any]] = np.asarray,
) -> Check:
    """One run, in chunks, with the name as its seed. `cells` sorts draws into those of `law`."""
    draws = max(round(draws), LEAST_DRAWS)
    counts = np.zeros(len(law), np.int64)
    for offset in range(0, draws, CHUNK):
        samples = sampler.sample(min(CHUNK, draws - offset), rng=list(name.encode()), offset=offset)
        counts += np.bincount(cells(samples), minlength=len(law))
    return name, draws, chi_square(counts, law).p_value


def function_cases() -> Iterator[tuple[str, Coin, float, float]]:
    for name in (*TRIALS, "sin", "both ends", "arcsin"):
        f, domain = EVERY[name]
        coin = ftps.FunctionFactory(Coin(0.3), f, domain=domain)
        yield f"FunctionFactory, {name}", coin, float(f(0.3)), 1e8


def coin_checks(scale: float) -> Iterator[Check]:
    low, high = Coin(0.2), Coin(0.7)
    batches = Coin.from_batches(lambda n, rng: rng.random(n) < 0.25)
    linear = ftps.LinearFactory
    nest = ftps.TwoCoinFactory(
        ftps.PowerFactory(high, 1.5),
        ftps.MixtureFactory([ftps.ComplementFactory(low), ftps.ProductFactory(low, high)], [1, 3]),
        c=2,
        portkey=0.8,
    )
    for name, coin, mean, draws in [
        *function_cases(),
        ("Coin(0.3)", Coin(0.3), 0.3, 5e7),
        ("linear, tuned walk, Cp = 1 - epsilon", linear(Coin(0.4), 2, 0.2), 0.8, 1e8),
        ("linear, huber2016", linear(Coin(0.2), 3, 0.3, method="huber2016"), 0.6, 2e7),
        ("linear, small mean", linear(Coin(0.01), 8, 0.92), 0.08, 1e7),
        ("linear, cubed, C near 1", linear(high, 1.05, 0.25, power=3), 0.735**3, 2e7),
        ("linear, from batches", linear(batches, 2, 0.5), 0.5, 1e7),
        ("difference", ftps.DifferenceFactory(high, low, 0.5), 0.5, 1e7),
        ("reciprocal", ftps.ReciprocalFactory(high, 0.3, 0.4), 3 / 7, 1e7),
        ("von Neumann", ftps.VonNeumannFactory(high), 0.5, 2e7),
        ("exponential", ftps.ExponentialFactory(low, 3), math.exp(-0.6), 2e7),
        ("logistic", ftps.LogisticFactory(low, 3), 0.375, 2e7),
        ("series", ftps.SeriesFactory(low, lambda k: 0.5**k), 1 / 3, 2e7),
        ("alternating", ftps.AlternatingSeriesFactory(high, lambda n: 0.5**n), 1 / 1.35, 2e7),
        ("a nest", nest, 2 * 0.7**1.5 / (2 * 0.7**1.5 + 0.305 + 0.75), 2e7),
    ]:
        yield fit(name, coin, scale * draws, [1 - mean, mean])
    chances = np.array([0.05, 0.3, 0.9, 0.6, 0.001])
    race = ftps.BernoulliRace(map(Coin, chances))
    yield fit("race", race, scale * 2e7, chances / chances.sum())


def permutation_checks(scale: float) -> Iterator[Check]:
    uneven = np.array([[5, 1, 0.01], [1, 2, 1], [0, 1, 4]])
    # Past four rows, a column takes more than one group of the kernel's table.
    wide = np.random.default_rng(0).random((6, 6)) * np.geomspace(1e-8, 1e8, 6)[:, None]
    for matrix, draws in ((uneven, 9e7), (wide, 1e7)):
        n = len(matrix)
        orders = np.array(list(itertools.permutations(range(n))))
        digits = n ** np.arange(n)
        law = np.zeros(n**n)
        law[orders @ digits] = matrix[np.arange(n), orders].prod(axis=1)
        name, sampler = f"Permutations, {n}x{n}", ftps.Permutations(matrix)
        yield fit(name, sampler, scale * draws, law / law.sum(), digits.__rmatmul__)


def dnf_checks(scale: float) -> Iterator[Check]:
    terms = [[1, -2], [2, 3, -7], [-1, 4, 5], [1, 3, 5, 7], [-3, -4, -5, 8, 2]]
    table = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1)
    met = np.array(
        [any(all(row[abs(v) - 1] == (v > 0) for v in term) for term in terms) for row in table]
    )
    yield fit("DNF, 8 variables", ftps.DNF(terms, 8), scale * 1e8, met / met.sum(), np.packbits)


def checks(scale: float) -> Iterator[Check]:
    yield from coin_checks(scale)
    yield from permutation_checks(scale)
    yield from dnf_checks(scale)
