"""Small and narrow models under "auto", beside dwave-samplers, set-up included."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import ftps
from benchmarks import rivals
from benchmarks.measure import DATA, Row, Settings, race


def compare(
    name: str,
    model: tuple[Any, Any, tuple[int, int]],
    count: int,
    target: float,
    settings: Settings,
) -> Row:
    (matrix, field, values), count = model, settings.pick(count, count, 10)
    ours, theirs = race(
        lambda: ftps.Ising(matrix, field, values=values).sample(count),
        rivals.dwave_draws(matrix, field, values, count),
        rounds=1 if settings.quick else 7,
    )
    detail = f"{ours * 1e3:.1f} ms; dwave {theirs * 1e3:.0f}"
    return Row(
        f"{name}, {count:,} draws", theirs / ours, "x dwave's speed", detail, at_least=target
    )


def matrix_of(size: int, edges: Any, weights: Any) -> Any:
    matrix = np.zeros((size, size))
    matrix[tuple(edges.T)] = weights
    return matrix + matrix.T


@rivals.optional
def spin_glass(settings: Settings) -> Iterator[Row]:
    side = settings.pick(8, 8, 4)
    edges = ftps.RandomCluster.lattice((side, side), p=0, q=1).edges
    matrix = matrix_of(side**2, edges, np.random.default_rng(0).choice([-1.0, 1.0], len(edges)))
    model = matrix, np.zeros(side**2), (-1, 1)
    yield compare(f"{side}x{side} periodic spin glass", model, 10_000, 2, settings)


@rivals.optional
def published_models(settings: Settings) -> Iterator[Row]:
    yield compare("Depression network", (*rivals.depression(), (0, 1)), 400_000, 10, settings)
    if settings.tiny:
        return
    system = ftps.io.read_uai(DATA / "Grids_12.uai")._system
    matrix = matrix_of(system.size, system.layout.edges, system.layout.weights)
    yield compare("Grids_12", (matrix, system.field, (0, 1)), 10_000, 2, settings)


@rivals.optional
def against_a_numpy_table(settings: Settings) -> Iterator[Row]:
    """A model this small is sampled from one table of its states, which NumPy can do too."""
    (matrix, field), rng = rivals.depression(), np.random.default_rng(0)
    count = settings.pick(400_000, 400_000, 10)

    def by_hand() -> Any:
        states = (np.arange(2 ** len(field))[:, None] >> np.arange(len(field)) & 1).astype(np.int8)
        weights = np.exp((states @ matrix * states).sum(axis=1) / 2 + states @ field)
        return states.take(rng.choice(len(states), count, p=weights / weights.sum()), axis=0)

    ours, theirs = race(
        lambda: ftps.Ising(matrix, field, values=(0, 1)).sample(count),
        by_hand,
        rounds=1 if settings.quick else 15,
    )
    detail = f"{ours * 1e3:.1f} ms; NumPy {theirs * 1e3:.1f}"
    name = f"Depression network, {count:,} draws"
    yield Row(name, theirs / ours, "x NumPy's enumeration and choice", detail)


def rows(settings: Settings) -> Iterator[Row]:
    yield from spin_glass(settings)
    yield from published_models(settings)
    yield from against_a_numpy_table(settings)
