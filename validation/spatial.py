"""Point patterns and spanning trees, against closed forms, plain rejection and enumeration."""

from collections.abc import Iterator

import numpy as np

import ftps
from tests.applications import point_laws as laws
from tests.applications.test_dense_patterns import PINES
from tests.applications.test_spanning_tree import GRAPHS, enumerated, numbers
from tests.applications.test_strauss import ByChains, Stitched, in_box, sizes
from tests.applications.test_tree_kinds import ARCS, WHEEL, directed, grouped
from validation.ising import Result, tally


def checks(scale: float) -> Iterator[Result]:
    for length, draws in ((8, 2e6), (3000, 5e3)):
        rods = ftps.Strauss([(0, length)], intensity=1.5, radius=0.8, gamma=0)
        law = laws.rod_counts(length, 1.5, 0.8)
        yield tally(f"Hard rods on a line of {length}, counts", rods, draws * scale, sizes, law)

    rng, count = np.random.default_rng(), int(5e5 * scale)
    steps = {"radius": [0.1, 0.3], "gamma": [0, 0.6]}
    ours = ftps.Strauss([(0, 1)] * 2, intensity=6, **steps).sample(count, workers=-1)
    plain = laws.by_rejection(in_box(1, 1), 6, *steps.values(), 4 * count, rng)
    p_value = laws.same_law(laws.summaries(ours), laws.summaries(plain))
    yield "Strauss in steps, against plain rejection", count, p_value

    box, count = [(0, 4), (0, 4)], int(3000 * scale)
    model = ftps.Strauss(box, intensity=300, radius=0.05, gamma=0.2, periodic=True)
    patterns = model.sample(count, workers=-1)
    sums, integrals = laws.gnz_sides(patterns, box, 300, 0.05, 0.2, True, rng, 4000)
    yield "Strauss in tiles, Georgii-Nguyen-Zessin", count, laws.zero_mean(sums - integrals)

    rods, law = Stitched([(0, 8)], intensity=8, radius=1, gamma=0), laws.rod_counts(8, 8, 1)
    yield tally("Dense hard rods by stitching, counts", rods, 1e6 * scale, sizes, law)
    box, count = [(0, 96), (0, 100)], int(5000 * scale)
    patterns = ftps.Strauss(box, **PINES).sample(count, workers=-1)
    sums, integrals = laws.gnz_sides(patterns, box, *PINES.values(), False, rng, 1000)
    yield (
        "Swedish pines by stitching, Georgii-Nguyen-Zessin",
        count,
        laws.zero_mean(sums - integrals),
    )
    count = int(2e5 * scale)
    given = {"n": 9, "radius": 0.15, "gamma": 0.2}
    found = (each([(0, 1)] * 2, **given).sample(count) for each in (ByChains, ftps.Strauss))
    yield "Nine points, by two methods", count, laws.same_law(*map(laws.summaries, found))

    weights, groups = np.linspace(0.5, 3, len(ARCS)), list("aabbbc")
    trees = ftps.SpanningTree.from_edges(ARCS, weights, root=0)
    yield tally("Directed trees", trees, 3e7 * scale, numbers, directed(ARCS, weights, 0)[0])
    weights = weights[: len(WHEEL)]
    trees = ftps.SpanningTree.from_edges(WHEEL, weights, groups=groups)
    yield tally("Trees by groups", trees, 3e7 * scale, numbers, grouped(WHEEL, weights, groups)[0])
    weights = weights * np.where(np.equal(*np.take(groups, WHEEL).T), 1, 1e-9)
    trees, law = ftps.SpanningTree.from_edges(WHEEL, weights), grouped(WHEEL, weights, [0] * 6)[0]
    yield tally("Trees with light cuts", trees, 1e7 * scale, numbers, law)
    for name in ("complete", "weighted"):
        size, edges, weights = GRAPHS[name]
        trees, law = ftps.SpanningTree.from_edges(edges, weights), enumerated(size, edges, weights)
        yield tally(f"Spanning trees, {name}, all trees", trees, 1e8 * scale, numbers, law)
