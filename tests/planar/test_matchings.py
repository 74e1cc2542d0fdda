"""PerfectMatching, on each of its routes."""

import math

import networkx as nx
import numpy as np
import pytest

import ftps
from tests.harness import assert_law, assert_rate, fits
from tests.ising.exact import lattice_edges
from tests.planar.graphs import MatchingLaw, aztec_diamond, random_planar

Matching = ftps.PerfectMatching


def numbered(graph):
    return list(nx.convert_node_labels_to_integers(graph).edges)


K33, PETERSEN = nx.complete_bipartite_graph(3, 3), nx.petersen_graph()
GRAPHS = {
    "board": (lattice_edges((4, 5), False), "pfaffian"),
    "wheel": (numbered(nx.wheel_graph(14)), "pfaffian"),
    "icosahedron": (numbered(nx.icosahedral_graph()), "pfaffian"),
    "even torus": (lattice_edges((4, 4)), "pfaffian"),
    "odd torus": (lattice_edges((3, 4)), "pfaffian"),
    "parallels and a loop": ([*lattice_edges((2, 4)), (3, 3), (1, 0)], "pfaffian"),
    "bipartite": (numbered(nx.complete_bipartite_graph(4, 4)) * 2, "huber_law"),
    "cube": (lattice_edges((2, 3, 3), False), "huber_law"),
    "complete": (numbered(nx.complete_graph(8)), "elimination"),
    "mixed": (
        numbered(
            nx.disjoint_union_all(
                [K33, nx.cycle_graph(4), PETERSEN, nx.octahedral_graph(), PETERSEN]
            )
        ),
        "elimination",
    ),
}


def weighted(name):
    edges = GRAPHS[name][0]
    weights = np.random.default_rng(0).uniform(0.3, 2, len(edges))
    return Matching.from_edges(edges, weights), MatchingLaw(np.max(edges) + 1, edges, weights)


@pytest.mark.parametrize("name", GRAPHS)
def test_whole_law(name):
    model, law = weighted(name)
    assert model.method == GRAPHS[name][1]
    assert_law(law.numbers(model.sample(40_000, rng=1)), law.chances)
    assert model.log_partition() == pytest.approx(law.log_partition, abs=1e-11)


def test_negative_control_a_greedy_matching():
    """Pairing each node in turn at random gives perfect matchings too, but not uniform ones."""
    edges, rng, found = lattice_edges((4, 4), False), np.random.default_rng(0), []
    for _ in range(5000):
        used, draw = set(), np.zeros(len(edges), bool)
        for place in np.argsort(np.min(edges, axis=1) + rng.random(len(edges))):
            draw[place] = used.isdisjoint(edges[place])
            used.update(edges[place] if draw[place] else ())
        found += [draw] * (len(used) == 16)
    law = MatchingLaw(16, edges)
    assert not fits(np.bincount(law.numbers(np.array(found))), law.chances)


@pytest.mark.parametrize("spread", [1, 30, 100])
def test_random_planar_graphs_with_unequal_weights(spread):
    rng, matchable = np.random.default_rng(spread), 0
    for _ in range(100):
        size = 2 * int(rng.integers(2, 8))
        edges = random_planar(size, rng, rng.uniform(0.5, 1))[0]
        weights = np.exp(spread * rng.uniform(-1, 1, len(edges))) * (rng.random(len(edges)) < 0.95)
        model, law = Matching.from_edges(edges, weights, n=size), MatchingLaw(size, edges, weights)
        assert model.log_partition() == pytest.approx(law.log_partition, abs=1e-9)
        if law.log_partition > -np.inf:
            assert law.chances[law.numbers(model.sample(20, rng=1))].min() > 1e-15
            matchable += 1
    assert 30 < matchable < 100


def test_known_counts():
    assert round(math.exp(Matching.lattice((8, 8)).log_partition())) == 12_988_816
    assert round(math.exp(Matching.lattice((8, 8), periodic=True).log_partition())) == 311_853_312
    assert round(math.exp(Matching.lattice((2, 30)).log_partition())) == 1_346_269  # Fibonacci
    for order in (1, 10, 50):
        expected = order * (order + 1) / 2 * math.log(2)
        assert Matching.from_edges(aztec_diamond(order)).log_partition() == pytest.approx(
            expected, abs=1e-9
        )
    cosines = 4 * np.cos(np.pi * np.arange(1, 31) / 61) ** 2  # Kasteleyn; Temperley and Fisher
    expected = np.log(np.add.outer(cosines, cosines)).sum()
    assert Matching.lattice((60, 60)).log_partition() == pytest.approx(expected, rel=1e-13)


def test_chances_of_edges_on_a_larger_board():
    """An edge's chance is Z without its two nodes over Z, and each Z is a determinant."""
    model = Matching.lattice((12, 12))
    first, second = model.edges.T
    kasteleyn = np.zeros((144, 144), complex)
    kasteleyn[first, second] = kasteleyn[second, first] = np.where(second - first == 1, 1, 1j)
    chances = np.abs(np.linalg.inv(kasteleyn)[first, second])
    assert_rate(model.sample(5000, rng=1).sum(axis=0), 5000, chances)


def test_a_hub_costs_little():
    model = Matching(nx.wheel_graph(20_000))
    assert model.log_partition() == pytest.approx(math.log(19_999))
    assert model._routes[0].engine._dissection.entries < 1e7


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (lambda: Matching.lattice((3, 3)), "an odd number of nodes, 9"),
        (lambda: Matching(np.zeros((2, 2))), "node 0 has no edge"),
        (lambda: Matching.from_edges([("a", "b"), ("c", "d")], [1, 0]), "node 'c' has no edge"),
        (lambda: Matching(nx.star_graph(3)), "node 2 is left over"),
    ],
)
def test_no_perfect_matching(model, cause):
    model = model()
    assert model.log_partition() == -math.inf
    assert "no perfect matching" in repr(model)
    with pytest.raises(ValueError, match=f"no perfect matching, as .*{cause}"):
        model.sample()


def test_log_partition_of_a_wide_graph_is_refused():
    model = Matching(nx.complete_bipartite_graph(40, 40))
    assert model.sample(rng=1).sum() == 40
    with pytest.raises(ValueError, match=r"planar.*Permutations\.permanent"):
        model.log_partition()


@pytest.mark.parametrize("weight", [-1, np.inf, np.nan])
def test_a_wrong_weight_is_refused(weight):
    with pytest.raises(ValueError, match="weights"):
        Matching.from_edges([(0, 1), (1, 2)], [1, weight])
