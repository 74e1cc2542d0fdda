"""The network heat bath's paths for huge graphs and for dense ones."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import stats
from scipy.special import softmax

from ftps import Ising
from ftps._core import Span
from ftps._discrete.methods.heat_bath.engines import on_spin_graph
from ftps._runtime import instruction_sets
from tests.harness import assert_law
from tests.ising.exact import random_matrix
from tests.ising.test_potts import wavy


def lone_lane_models():
    rng = np.random.default_rng(0)
    edges = rng.integers(3000, size=(6000, 2))
    edges = edges[edges[:, 0] != edges[:, 1]]
    sparse = Ising.from_edges(edges, rng.normal(0, 0.15, len(edges)), 0.2, method="heat_bath")
    gas = (random_matrix(70, seed=1, density=0.05) != 0) * -1e9
    # Runs of one sign, and of sizes far apart, fill a run's 16 bits.
    uneven = np.abs(random_matrix(400, 2)) * np.outer(*[np.repeat([3, -1, 0.1, 1, -2], 80)] * 2)
    uneven *= 1.1 / np.abs(uneven).sum(axis=1).max()
    return {
        "sparse": sparse.given({5: 1, 77: -1}),
        "dense": Ising(random_matrix(301, 1), wavy(301), beta=0.008, method="heat_bath"),
        "uneven": Ising(uneven, wavy(400), method="heat_bath"),
        "gas": Ising(gas, wavy(70), values=(1, 0), method="heat_bath"),
    }


@pytest.mark.parametrize("instruction_set", instruction_sets.SUPPORTED)
@pytest.mark.parametrize("name", ["sparse", "dense", "uneven", "gas"])
def test_a_lone_lane_makes_that_lanes_draws(name, instruction_set, use_set):
    use_set(instruction_set)
    system, results = lone_lane_models()[name]._system, []
    for lone, filtered in ((False, True), (True, True), (True, False)):
        draws, statistics = np.empty((70, system.size), np.int8), np.empty((2, 70), np.int64)
        span = Span((1, 2), 27, 70, statistics=tuple(statistics))
        on_spin_graph(system, filtered).chains(span, lone=lone).fill(draws, 6)
        results.append(np.column_stack([draws, *statistics]))
    assert results[0][:, -1].any()
    assert_array_equal(results[0], results[1])
    assert_array_equal(results[0], results[2])


def test_a_dense_graph_keeps_a_narrow_margin():
    couplings = random_matrix(1000, 1)
    model = Ising(couplings, beta=0.9 / np.abs(couplings).sum(axis=1).mean())
    assert on_spin_graph(model._system).chains.__self__.widest_margin() < 0.004


def test_a_huge_graph_gives_a_draw_alone_as_among_others():
    size = 220_000
    edges = np.column_stack([np.arange(size - 1), np.arange(1, size)])
    edges = np.concatenate([edges, edges[:-7] + np.array([0, 6]), edges[:-9] + np.array([0, 8])])
    model = Ising.from_edges(edges, np.cos(np.arange(len(edges))), beta=0.05)
    assert "Lone" in type(model._engine.chains(Span((0, 0), 0, 1))).__name__
    assert_array_equal(model.sample(rng=1, offset=3), model.sample(5, rng=1)[3])


def test_a_dense_graph_whose_close_calls_take_a_plain_sum():
    # Every pair is coupled alike up to signs, so the law of the signed total is known.
    size, signs = 150, np.sign(wavy(150))
    jitter = 1 + 1e-9 * random_matrix(size, 1)
    model = Ising(np.outer(signs, signs) * (1 - np.eye(size)) * jitter, beta=0.8 / size)
    totals = 2 * np.arange(size + 1) - size
    law = softmax(stats.binom.logpmf(np.arange(size + 1), size, 0.5) + 0.4 / size * totals**2)
    assert model.method == "heat_bath"
    assert_law((model.sample(20_000, rng=1) * signs > 0).sum(axis=1), law)
