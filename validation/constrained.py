"""Truncated normals and fixed sums, against closed forms."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import special, stats

import ftps
from tests.applications.test_fixed_sum import marginal_cdf
from tests.applications.test_normals import INTERVALS, cut_cdf
from validation.ising import Result, tally

_BINS = 200


def _uniform(name: str, model: ftps.Sampler, draws: float, cdf: Callable[[Any], Any]) -> Result:
    def bins(x: Any) -> Any:
        return np.clip((cdf(x) * _BINS).astype(int), 0, _BINS - 1)

    return tally(name, model, draws, bins, np.full(_BINS, 1 / _BINS))


def checks(scale: float) -> Iterator[Result]:
    for low, high in INTERVALS[1::2]:
        model = ftps.TruncatedNormal(0, 1, low, high)
        yield _uniform(f"A normal cut to [{low}, {high}]", model, 1e8 * scale, cut_cdf(low, high))
    rises = np.diff(np.eye(8), axis=0)
    for name, matrix in (
        ("", rises),
        (", with redundant bounds", np.vstack([rises, rises[1:] + rises[:-1]])),
    ):
        yield _uniform(
            f"The third of eight ordered normals{name}",
            ftps.TruncatedNormal(0, 1, 0, matrix=matrix),
            3e7 * scale,
            lambda x: stats.beta.cdf(special.ndtr(x[:, 2]), 3, 6),
        )
    low, high = np.zeros(4), np.array([0.5, 0.3, 0.4, 0.2])
    for index in (0, 3):
        cdf = marginal_cdf(0.6, low, high, index)
        name, total = f"Coordinate {index} of a fixed sum", ftps.FixedSum(0.6, low, high)
        yield _uniform(name, total, 3e7 * scale, lambda x, cdf=cdf, index=index: cdf(x[:, index]))
