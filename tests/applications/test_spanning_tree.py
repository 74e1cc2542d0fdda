import itertools

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ftps import SpanningTree
from ftps._graphs import traversal
from tests.harness import assert_law, assert_rate, fits


def parts(size, edges):
    matrix = sparse.coo_array((np.ones(len(edges)), np.reshape(edges, (-1, 2)).T), (size, size))
    return connected_components(matrix, directed=False)[0]


def enumerated(size, edges, weights):
    """The chance of each set of edges, numbered by its bits."""
    edges, weights = np.array(edges), np.broadcast_to(weights, len(edges))
    fewest, law = parts(size, edges[weights > 0]), np.zeros(2 ** len(edges))
    for chosen in map(list, itertools.combinations(range(len(edges)), size - fewest)):
        if parts(size, edges[chosen]) == fewest:
            law[sum(2**edge for edge in chosen)] = np.prod(weights[chosen] / weights.max())
    return law / law.sum()


def numbers(draws):
    return draws @ (1 << np.arange(draws.shape[1]))


def kirchhoff(size, edges, weights):
    """An edge's chance is its weight times the effective resistance between its ends."""
    incidence = np.eye(size)[edges[:, 0]] - np.eye(size)[edges[:, 1]]
    inverse = np.linalg.pinv(incidence.T * weights @ incidence, hermitian=True)
    return np.clip(weights * np.sum(incidence @ inverse * incidence, axis=1), 0, 1)


K4 = list(itertools.combinations(range(4), 2))
GRAPHS = {
    "complete": (5, list(itertools.combinations(range(5), 2)), 1.0),
    "weighted": (4, K4, [0.1, 1, 2, 3, 7, 30]),
    "huge": (4, K4, 2.5e307 * np.arange(1, 7)),
    "tiny": (4, K4, 1e-310 * np.arange(1, 7)),
    "loops, repeats and zeros": (4, [*K4, (1, 1), (1, 0), (3, 2)], [1, 0, 2, 1, 1, 1, 9, 3, 1]),
    "parts and bridges": (
        10,
        [(0, 4), (4, 2), (2, 0), (2, 7), (7, 3), (3, 5), (5, 7), (5, 9), (1, 8), (8, 1)],
        [1, 2, 3, 1e-200, 1, 1, 4, 1, 1, 2],
    ),
}


@pytest.mark.parametrize("name", GRAPHS)
def test_trees_against_enumeration(name):
    size, edges, weights = GRAPHS[name]
    draws = SpanningTree.from_edges(edges, weights, n=size).sample(500_000, rng=1)
    law = enumerated(size, edges, np.where(np.equal(weights, 1e-200), 1, weights))
    assert law[numbers(draws)].all()
    assert_law(numbers(draws), law)


@pytest.mark.parametrize(
    ("shape", "periodic"),
    [
        ((3, 3), False),
        ((2, 3), True),
        ((3, 1, 2), (True, True, False)),
        ((2, 2, 2), False),
        (5, True),
    ],
)
def test_lattices_against_enumeration(shape, periodic):
    sampler = SpanningTree.lattice(shape, periodic=periodic)
    law = enumerated(len(sampler.labels), sampler.edges, 1.0)
    found = numbers(sampler.sample(500_000, rng=1))
    assert law[found].all()
    assert_law(found, law)


def test_the_lightest_tree_under_random_weights_fails():
    law = enumerated(4, K4, 1.0)
    trees = np.flatnonzero(law)
    lengths = np.random.default_rng(1).random((200_000, 6)) @ (trees >> np.arange(6)[:, None] & 1)
    assert not fits(np.bincount(trees[lengths.argmin(axis=1)], minlength=64), law)


@pytest.mark.parametrize(
    ("shape", "periodic"),
    [((7, 9), False), ((7, 2), True), ((3, 4, 5), (True, False, True)), ((2, 3, 2, 3), False)],
)
def test_a_lattice_has_kirchhoffs_edge_chances(shape, periodic):
    sampler = SpanningTree.lattice(shape, periodic=periodic)
    size, draws = len(sampler.labels), sampler.sample(100_000, rng=1)
    assert_rate(draws.sum(axis=0), len(draws), kirchhoff(size, sampler.edges, 1.0))
    assert (draws.sum(axis=1) == size - 1).all()
    assert all(parts(size, sampler.edges[draw]) == 1 for draw in draws[:100])


def test_a_weighted_graph_has_kirchhoffs_edge_chances():
    rng = np.random.default_rng(0)
    upper = np.triu(rng.lognormal(0, 1.5, (40, 40)) * (rng.random((40, 40)) < 0.25), 1)
    sampler = SpanningTree(upper + upper.T)
    chances = kirchhoff(40, sampler.edges, upper[tuple(sampler.edges.T)])
    assert_rate(sampler.sample(100_000, rng=1).sum(axis=0), 100_000, chances)


@pytest.mark.parametrize("seed", range(10))
def test_bridges(seed):
    graph = nx.gnm_random_graph(40, 30 + 3 * seed, seed)
    edges = np.array(graph.edges, np.int32)
    found = edges[traversal.bridges(*traversal.adjacency(40, edges))]
    assert set(map(frozenset, found.tolist())) == set(map(frozenset, nx.bridges(graph)))


def test_graphs_with_one_forest_take_no_walk():
    assert SpanningTree.lattice(10**6).sample(max_steps=1).all()
    assert SpanningTree(np.zeros((3, 3))).sample(2).shape == (2, 0)
    assert SpanningTree.lattice(1).sample().shape == (0,)
    assert not SpanningTree.from_edges([(0, 1), (1, 1)], [0, 1]).sample(2).any()


def test_every_form_gives_the_same_trees():
    frame = pd.DataFrame([[0, 1, 2], [1, 0, 3], [2, 3, 0]], list("abc"), list("abc"))
    draws = SpanningTree(frame.to_numpy()).sample(50, rng=1)
    for sampler in (
        SpanningTree(frame),
        SpanningTree(nx.from_pandas_adjacency(frame)),
        SpanningTree.from_edges([("a", "b"), ("a", "c"), ("b", "c")], [1, 2, 3]),
    ):
        assert sampler.labels == ("a", "b", "c")
        assert sampler.edges.tolist() == [[0, 1], [0, 2], [1, 2]]
        np.testing.assert_array_equal(sampler.sample(50, rng=1), draws)
    np.testing.assert_array_equal(SpanningTree(sparse.csr_array(frame)).sample(50, rng=1), draws)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: SpanningTree([[0, -1], [-1, 0]]), "not negative.*from 0 to 1 has -1"),
        (lambda: SpanningTree.from_edges([("a", "b")], np.inf), "from 'a' to 'b' has inf"),
        (
            lambda: SpanningTree([[0, np.nan], [1, 0]]),
            r"weights must be finite, but weights\[0, 1\]",
        ),
        (lambda: SpanningTree([[0, 1], [2, 0]]), "^weights must be symmetric"),
        (lambda: SpanningTree(np.ones((2, 2))), "^weights must have a zero diagonal.*set it to 0$"),
        (lambda: SpanningTree([(0, 1), (1, 2), (2, 0)]), "use from_edges"),
    ],
)
def test_refusals(build, message):
    with pytest.raises(ValueError, match=message):
        build()
