"""The heat bath on huge graphs, dense graphs and grids that come as edge lists."""

from collections.abc import Iterator

import numpy as np

import ftps
from benchmarks import rivals
from benchmarks.measure import DATA, Row, Settings, race
from ftps._core import Span


@rivals.optional
def huge_graph(settings: Settings) -> Iterator[Row]:
    side, sweeps = settings.pick(1000, 500, 20), 20
    nodes, rng = side * side, np.random.default_rng(0)
    edges = rng.integers(nodes, size=(3 * nodes, 2))
    edges = edges[edges[:, 0] != edges[:, 1]]
    weights = rng.choice([-1.0, 1.0], len(edges))

    def build() -> ftps.Ising:
        return ftps.Ising.from_edges(edges, weights, n=nodes, beta=0.1)

    model, metropolis = build(), rivals.mcising_sweeps(side, 0.3, "metropolis", sweeps)
    whole, one, many, theirs = race(
        lambda: build().sample(), model.sample, lambda: model.sample(32), metropolis, rounds=3
    )
    name, unit = f"Random signed graph of {nodes:,} nodes, beta 0.1", "Metropolis sweeps"
    sweep = theirs / sweeps
    yield Row(f"{name}: build and draw", whole / sweep, unit, f"{whole:.2f} s", at_most=150)
    yield Row("The same, one draw from the built model", one / sweep, unit, f"{one:.2f} s")
    yield Row("The same, each of 32", many / 32 / sweep, unit, f"{many / 32:.2f} s")


@rivals.optional
def image_as_edges(settings: Settings) -> Iterator[Row]:
    with np.load(DATA / "models" / "img_denoise_horse.npz") as data:
        edges, weights, field = data["edges"], data["weights"], data["field"]
    image = field.reshape(328, 400)
    listed, lattice = race(
        lambda: ftps.Ising.from_edges(edges, weights, field).sample(),
        lambda: ftps.Ising.lattice(image.shape, beta=1, field=image, periodic=False).sample(),
        rounds=settings.pick(11, 3, 1),
    )
    name = "img_denoise_horse: build and one draw, from its edge list"
    detail = f"{listed * 1e3:.0f} ms against {lattice * 1e3:.0f}"
    yield Row(name, listed / lattice, "x Ising.lattice", detail, at_most=10)


def dense_sweep(settings: Settings) -> Iterator[Row]:
    nodes = settings.pick(2000, 2000, 100)
    upper = np.triu(np.random.default_rng(0).normal(size=(nodes, nodes)), 1)
    for influence in (0.4, 0.9):
        beta = influence / np.abs(upper + upper.T).sum(axis=1).mean()
        engine = ftps.Ising(upper + upper.T, beta=beta)._engine
        chains = engine.chains(Span((1, 2), 0, 32))
        chains.restart()
        (seconds,) = race(lambda chains=chains: chains.advance(0, 0), rounds=21)
        name = f"A sweep of {nodes:,} dense nodes whose abs(beta J) sum to {influence}"
        ratio = seconds * 1e9 / engine.sweep_nanoseconds
        yield Row(name, ratio, "x the cost model", f"{seconds * 1e3:.1f} ms", at_most=2)


def rows(settings: Settings) -> Iterator[Row]:
    for section in (huge_graph, image_as_edges, dense_sweep):
        yield from section(settings)
