"""Embeddings, dissections and the search for a perfect matching, against NetworkX."""

import networkx as nx
import numpy as np
import pytest

from ftps._graphs import input as graphs
from ftps._graphs import surfaces
from ftps._graphs.dissection import dissect
from ftps._graphs.grid import Grid
from ftps.applications._matchings.blossoms import unmatched_node
from tests.planar.graphs import random_planar


def euler_characteristic(rotation):
    nodes = surfaces.cycle_numbers(rotation)[1]
    return nodes - len(rotation) // 2 + surfaces.cycle_numbers(surfaces.round_faces(rotation))[1]


def assert_turns_round_nodes(rotation, edges):
    assert (edges.ravel()[rotation] == edges.ravel()).all()
    assert surfaces.cycle_numbers(rotation)[1] == len(np.unique(edges))


def nearly_planar(rng):
    size = int(rng.integers(4, 40))
    edges = random_planar(size, rng, rng.uniform(0.3, 1))[0]
    graph = nx.Graph([*edges.tolist(), *rng.integers(size, size=(rng.integers(3), 2)).tolist()])
    graph.remove_edges_from(list(nx.selfloop_edges(graph)))
    graph.remove_nodes_from(list(nx.isolates(graph)))
    return size, graph, rng.permutation(np.array(graph.edges, np.int32))


def test_a_drawing_is_found_just_for_planar_graphs():
    rng, verdicts = np.random.default_rng(0), []
    for _ in range(1000):
        size, graph, edges = nearly_planar(rng)
        drawing = surfaces.on_plane(size, edges)
        verdicts.append(nx.is_planar(graph))
        assert (drawing is not None) == verdicts[-1]
        if drawing is not None:
            assert_turns_round_nodes(drawing.rotation, edges)
            assert euler_characteristic(drawing.rotation) == 2 * nx.number_connected_components(
                graph
            )
    assert 200 < sum(verdicts) < 800


def test_a_deep_search_needs_no_stack():
    edges = Grid.of((3, 200_000), False).edges()
    assert euler_characteristic(surfaces.on_plane(600_000, edges).rotation) == 2


@pytest.mark.parametrize("shape", [(3, 3), (3, 4), (4, 4), (4, 7), (9, 4), (5, 5), (6, 11)])
def test_a_torus_is_found_in_any_order(shape):
    rng, size = np.random.default_rng(0), np.prod(shape)
    for _ in range(20):
        edges = rng.permutation(size)[Grid.of(shape, True).edges()]
        graph = graphs.from_edges(rng.permuted(rng.permutation(edges), axis=1), 1.0, None)
        drawing = surfaces.on_torus(graph)
        assert_turns_round_nodes(drawing.rotation, graph.edges)
        assert euler_characteristic(drawing.rotation) == 0


def test_other_regular_graphs_are_not_tori():
    others = [nx.random_regular_graph(4, 30, seed) for seed in range(20)]
    others += [nx.circulant_graph(49, [1, 7]), nx.complete_graph(5), nx.octahedral_graph()]
    others += [nx.disjoint_union(*[nx.grid_2d_graph(5, 5, periodic=True)] * 2)]
    assert not any(surfaces.on_torus(graphs.from_weights(each)) for each in others)


def test_rims_grow_as_the_root_of_the_size():
    for side in (32, 100):
        edges = np.random.default_rng(0).permutation(side**2)[Grid.of((side, side), False).edges()]
        rims = dissect(side**2, edges.astype(np.int32), np.zeros(len(edges), np.uint8))[2]
        assert side <= rims.max() <= 4 * side


def test_a_perfect_matching_is_found_if_there_is_one():
    rng, verdicts = np.random.default_rng(0), []
    for seed in range(500):
        size = 2 * int(rng.integers(2, 15))
        graph = nx.gnm_random_graph(size, int(size * rng.uniform(1, 2.2)), seed)
        pairs = len(nx.max_weight_matching(graph, maxcardinality=True))
        node = unmatched_node(graphs.from_edges(list(graph.edges), 1.0, size))
        verdicts.append(node is None)
        assert verdicts[-1] == (2 * pairs == size)
        if node is not None:
            graph.remove_node(node)
            assert len(nx.max_weight_matching(graph, maxcardinality=True)) == pairs
    assert 100 < sum(verdicts) < 400
