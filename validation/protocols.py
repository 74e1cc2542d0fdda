"""Long runs of CFTP.from_matrix, Rejection and Diffusion against laws found another way."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import stats

import ftps
from ftps.check._counts import chi_square
from tests.applications.test_diffusion import cells_of, sine_law, tanh, tanh_cdf
from tests.applications.test_layers import (
    ThinLayers,
    bridge,
    limit_cdf,
    ornstein_uhlenbeck,
    transition,
)
from tests.cases.diffusion import double_well, sine, well_potential
from tests.protocols.test_matrix import CHAINS, stationary

CHUNK = 2**19
LEAST_DRAWS = 20_000
CELLS = 50


def fit(
    name: str,
    sampler: ftps.Sampler,
    draws: float,
    cells: Callable[[ftps.Run], NDArray[np.int64]],
    law: Any,
) -> tuple[str, int, float]:
    """One run, in chunks, seeded by its name. `cells` sorts its draws into those of `law`."""
    draws = max(round(draws), LEAST_DRAWS)
    counts = np.zeros(len(law), np.int64)
    for offset in range(0, draws, CHUNK):
        run = sampler.run(min(CHUNK, draws - offset), rng=list(name.encode()), offset=offset)
        counts += np.bincount(cells(run), minlength=len(law))
    return name, draws, chi_square(counts, law).p_value


def rank_cells(ranks: NDArray[np.float64], cells: int) -> NDArray[np.int64]:
    return np.minimum((ranks * cells).astype(np.int64), cells - 1)


def value_and_proposals(run: ftps.Run) -> NDArray[np.int64]:
    return rank_cells(run.samples**3, CELLS) * 21 + np.minimum(run.depth, 20)


def both_times(run: ftps.Run) -> NDArray[np.int64]:
    first, second = run.samples.T
    early, late = tanh_cdf(first, 0.7, 0.4), tanh_cdf(second, first, 1.1)
    return rank_cells(early, 16) * 16 + rank_cells(late, 16)


def checks(scale: float) -> Iterator[tuple[str, int, float]]:
    for name, draws in (
        ("two states", 1e8),
        ("dense", 5e6),
        ("bipartite", 2e6),
        ("permuting", 2e6),
        ("sticky", 2e6),
        ("sparse", 1e6),
    ):
        yield fit(
            f"CFTP.from_matrix, {name}",
            ftps.CFTP.from_matrix(CHAINS[name]),
            scale * draws,
            lambda run: run.samples,
            stationary(CHAINS[name]),
        )

    proposals = [*stats.geom.pmf(np.arange(1, 21), 1 / 3), (2 / 3) ** 20]
    yield fit(
        "Rejection, value and proposal count",
        ftps.Rejection(lambda n, rng: rng.random(n), np.square),
        scale * 1e8,
        value_and_proposals,
        np.tile(proposals, CELLS) / CELLS,
    )
    yield fit(
        "Diffusion, sin drift",
        sine(0.88, start=0.3),
        scale * 1.5e7,
        lambda run: cells_of(run.samples, CELLS),
        sine_law(0.3, 0.88, CELLS),
    )
    yield fit(
        "Diffusion, tanh drift at two times, with loose bounds",
        tanh([0.4, 1.5], start=0.7, bounds=(0.2, 1.0)),
        scale * 5e6,
        both_times,
        np.full(256, 1 / 256),
    )
    for name, sampler, cdf in (
        ("Ornstein-Uhlenbeck", ornstein_uhlenbeck(1.0, start=1.0), transition(1.0, 1.0).cdf),
        (
            "an Ornstein-Uhlenbeck bridge, in thin layers",
            ornstein_uhlenbeck(0.7, kind=ThinLayers, start=-1, end=(2, 1)),
            bridge(-1, 0.7, 1, 1.3).cdf,
        ),
        ("the double well's limit", double_well(8.0), limit_cdf(well_potential, -4, 4)),
    ):
        yield fit(
            f"Diffusion, {name}",
            sampler,
            scale * 2e6,
            lambda run, cdf=cdf: np.minimum(cdf(run.samples) * CELLS, CELLS - 1).astype(int),
            np.full(CELLS, 1 / CELLS),
        )
