"""Trees by groups, directed trees, their totals, and light cuts."""

import itertools
import math
from fractions import Fraction

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import ftps
from ftps import SpanningTree
from tests.applications.test_spanning_tree import GRAPHS, K4, enumerated, numbers, parts
from tests.harness import assert_law, assert_rate, data_file, fits

pytestmark = pytest.mark.filterwarnings("error::ftps.SlowSamplingWarning")
WHEEL = np.array([(0, 1), (1, 2), (2, 3), (3, 4), (4, 0), *((5, k) for k in range(5)), (0, 1)])
ARCS = np.array([*itertools.permutations(range(4), 2), (1, 2), (3, 3)])


def weighed(trees, weights):
    """The law of a list of trees, each a list of edges, and the log of their total weight."""
    own = [math.prod(Fraction(weights[edge]) for edge in tree) for tree in trees]
    law, total = np.zeros(2 ** len(weights)), sum(own)
    law[[sum(2**edge for edge in tree) for tree in trees]] = [each / total for each in own]
    return law, math.log(total.numerator) - math.log(total.denominator)


def grouped(edges, weights, groups):
    size, is_inside = len(groups), np.equal(*np.take(groups, edges).T)
    inside = size - parts(size, edges[is_inside])
    chosen = map(list, itertools.combinations(range(len(edges)), size - 1))
    trees = [t for t in chosen if is_inside[t].sum() == inside and parts(size, edges[t]) == 1]
    return weighed(trees, weights)


def directed(edges, weights, root):
    entering = [np.flatnonzero(edges[:, 1] == node).tolist() for node in range(4) if node != root]
    trees = [list(t) for t in itertools.product(*entering) if parts(4, edges[list(t)]) == 1]
    return weighed(trees, weights)


def check(sampler, law, log_total, count=100_000):
    assert sampler.log_partition() == pytest.approx(log_total, rel=1e-13, abs=1e-12)
    found = numbers(sampler.sample(count, rng=1, max_steps=10**7))
    assert law[found].all()
    if law.max() < 0.99:
        assert_law(found, law)
    else:
        assert_rate(np.count_nonzero(found != law.argmax()), count, np.sort(law)[:-1].sum())


@pytest.mark.parametrize("groups", ["aabbbc", "ababcc", "aaaaaa", "abcdef", "aabbab"])
def test_groups_against_enumeration(groups):
    weights = np.linspace(0.5, 3, len(WHEEL))
    sampler = SpanningTree.from_edges(WHEEL, weights, groups=list(groups))
    check(sampler, *grouped(WHEEL, weights, list(groups)))


def test_small_weights_between_groups_fail():
    groups, weights = list("aabbbc"), np.ones(len(WHEEL))
    small = np.where(np.equal(*np.take(groups, WHEEL).T), 1, 0.01)
    found, law = (
        numbers(SpanningTree.from_edges(WHEEL, small).sample(20_000, rng=1)),
        grouped(WHEEL, weights, groups)[0],
    )
    assert not fits(np.bincount(found, minlength=len(law)), law)


@pytest.mark.parametrize("root", [0, 2])
def test_directed_trees_against_enumeration(root):
    weights = np.random.default_rng(root).exponential(size=len(ARCS)) * (np.arange(len(ARCS)) != 4)
    check(SpanningTree.from_edges(ARCS, weights, root=root), *directed(ARCS, weights, root))


@pytest.mark.parametrize("seed", range(12))
def test_weights_of_any_sizes(seed):
    rng = np.random.default_rng(seed)
    scales = [1e-150, 1e-9, 1, 1e150][: 3 + seed % 2]
    weights = rng.choice(scales, len(ARCS)) * rng.uniform(0.5, 1, len(ARCS))
    check(SpanningTree.from_edges(ARCS, weights, root=1), *directed(ARCS, weights, 1), 20_000)
    weights = weights[: len(WHEEL)]
    for groups in (None, list("aabbbb")):
        sampler = SpanningTree.from_edges(WHEEL, weights, groups=groups)
        check(sampler, *grouped(WHEEL, weights, groups or [0] * 6), 20_000)


def test_light_cuts_draw_quickly_and_rightly():
    edges = np.array([*K4, (4, 5), (5, 6), (6, 4), (0, 4), (1, 5), (3, 6)])
    weights = np.arange(1, 13) * np.repeat([1, 1e-12], [9, 3])
    sampler = SpanningTree.from_edges(edges, weights)
    assert sampler._traps.nodes is not None
    check(sampler, *grouped(edges, weights, [0] * 7), 200_000)


def test_a_long_way_against_the_current():
    ahead = np.stack([np.arange(999), np.arange(1, 1000)], axis=1)
    weights = np.repeat([1e-150, 1e150], 999)
    sampler = SpanningTree.from_edges(np.vstack([ahead, ahead[:, ::-1]]), weights, root=0)
    assert sampler.log_partition() == pytest.approx(999 * math.log(1e-150), rel=1e-13)
    assert sampler.sample(rng=1, timeout=60).tolist() == [True] * 999 + [False] * 999


def test_a_large_graph_with_a_light_cut_warns():
    grid = SpanningTree.lattice((80, 80)).edges
    weights = np.where(np.not_equal(*(grid < 3200).T), 1e-12, 1)
    with (
        pytest.warns(ftps.SlowSamplingWarning, match="far lighter.*groups="),
        pytest.raises(ftps.BudgetExceeded),
    ):
        SpanningTree.from_edges(grid, weights).sample(max_steps=10**5)


@pytest.mark.parametrize("name", ["complete", "weighted", "loops, repeats and zeros"])
def test_the_total_of_plain_trees(name):
    size, edges, weights = GRAPHS[name]
    law = enumerated(size, edges, weights)
    own = np.broadcast_to(weights, len(edges))[law.argmax() >> np.arange(len(edges)) & 1 > 0]
    total = SpanningTree.from_edges(edges, weights).log_partition()
    assert total == pytest.approx(np.log(own.prod() / law.max()))


def test_totals_with_closed_forms():
    assert SpanningTree(1 - np.eye(100)).log_partition() == pytest.approx(98 * math.log(100))
    assert SpanningTree(np.ones((70, 70)), root=3).log_partition() == pytest.approx(
        68 * math.log(70)
    )
    waves = 2 - 2 * np.cos(np.pi * np.arange(30) / 30)
    expected = np.log(np.add.outer(waves, waves).ravel()[1:]).sum() - math.log(900)
    for more in ({}, {"root": (3, 4)}, {"groups": np.zeros((30, 30))}):
        assert SpanningTree.lattice((30, 30), **more).log_partition() == pytest.approx(
            expected, 1e-13
        )
    forest = SpanningTree.from_edges([(0, 1), (2, 3), (3, 4), (4, 2)], [5, 1, 1, 1], n=7)
    assert forest.log_partition() == pytest.approx(math.log(15))
    assert SpanningTree([[0]], root=0).log_partition() == SpanningTree([[0]]).log_partition() == 0


def test_arkansas():
    with np.load(data_file("arkansas.npz")) as data:
        edges, county = data["edges"], data["county"]
    assert SpanningTree.from_edges(edges).log_partition() == pytest.approx(3350.862269, abs=1e-6)
    sampler = SpanningTree.from_edges(edges, groups=county)
    assert sampler.log_partition() == pytest.approx(3036.153111, abs=1e-6)
    tree = edges[sampler.sample(rng=1)]
    assert (len(tree), parts(len(county), tree)) == (len(county) - 1, 1)
    is_inside = [np.equal(*county[each].T) for each in (tree, edges)]
    assert parts(len(county), tree[is_inside[0]]) == parts(len(county), edges[is_inside[1]])


def test_every_form_of_a_directed_graph():
    frame = pd.DataFrame([[0, 1, 2], [0, 0, 3], [4, 5, 0]], list("abc"), list("abc"))
    draws = SpanningTree(frame.to_numpy() + np.eye(3), root=0).sample(50, rng=1)
    edges = [[0, 1], [0, 2], [1, 2], [2, 0], [2, 1]]
    for sampler in (
        SpanningTree(frame, root="a"),
        SpanningTree(frame.iloc[::-1], root="a"),
        SpanningTree(nx.from_pandas_adjacency(frame, nx.DiGraph), root="a"),
        SpanningTree(sparse.coo_array(frame), root=0),
        SpanningTree.from_edges(edges, [1, 2, 3, 4, 5], root=0),
    ):
        assert sampler.edges.tolist() == edges
        np.testing.assert_array_equal(sampler.sample(50, rng=1), draws)
    assert len(SpanningTree(nx.path_graph(3), root=1).edges) == 4


def test_every_form_of_groups():
    graph = nx.relabel_nodes(nx.complete_graph(4), dict(enumerate("wxyz")))
    by_name = {"z": (2, 1), "x": "1", "w": 1, "y": (2, 1)}
    draws = SpanningTree(graph, groups=np.array([0, 1, 2, 2])).sample(50, rng=1)
    for groups in (by_name, pd.Series(by_name), [1, "1", 2.5, 2.5], np.array(list("abcc"))):
        np.testing.assert_array_equal(SpanningTree(graph, groups=groups).sample(50, rng=1), draws)


@pytest.mark.parametrize(
    ("weights", "more", "message"),
    [
        (
            nx.DiGraph(["ab", "cb", "cd"]),
            {"root": "a"},
            "root 'a' cannot reach node 'c', nor 1 more",
        ),
        (np.ones((3, 3)), {"root": 3}, "root is 3, which is not a node"),
        (-np.ones((3, 3)), {"root": 0}, "not negative"),
        (np.ones((3, 2)), {"root": 0}, "weights must be a square matrix"),
        ([[0, 1], [2, 0]], {}, "For directed trees, pass root"),
        (1 - np.eye(3), {"root": 0, "groups": [0, 0, 1]}, "cannot be combined"),
        (1 - np.eye(3), {"groups": [0, 1]}, "each of the 3 nodes"),
        (1 - np.eye(3), {"groups": [0, np.nan, 1]}, "nan for node 1"),
        (1 - np.eye(3), {"groups": [0, 1, pd.NA]}, "for node 2"),
        (1 - np.eye(3), {"groups": {0: 1, 1: 1}}, "no label for node 2"),
    ],
)
def test_refusals(weights, more, message):
    with pytest.raises(ValueError, match=message):
        SpanningTree(weights, **more)
