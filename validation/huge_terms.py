"""Many more of the random models of tests/ising/test_huge_terms.py, with fresh seeds."""

import warnings
from collections.abc import Iterator

import numpy as np

import ftps
from tests.ising import test_huge_terms as tests
from validation.ising import Result


def checks(scale: float) -> Iterator[Result]:
    """Each model has its own exact test, so the p-value is 1 for a pass and 0 otherwise."""
    makers = tests.random_spins, tests.random_lattice, tests.random_colours, tests.random_factors
    for make in makers:
        seeds = np.random.default_rng().integers(2**32, size=max(round(200 * scale), 1)).tolist()
        name = f"Huge terms, {make.__name__.replace('_', ' ')}, {len(seeds)} models"
        with warnings.catch_warnings(action="ignore", category=ftps.SlowSamplingWarning):
            try:
                yield name, tests.check_random_models(make, seeds).count("right") * tests.DRAWS, 1.0
            except AssertionError:
                yield f"{name}, among the seeds {seeds}", 0, 0.0
