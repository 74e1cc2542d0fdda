"""Models that are made from others, or cheaply: parameters, `replace`, and the rules."""

import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import ftps
from ftps._core import Span
from ftps._discrete.methods import chains
from ftps._discrete.methods.elimination import orders
from ftps._discrete.methods.heat_bath.rules import meeting_rate, spectral_bound
from ftps._graphs import layout
from tests.ising import exact

RNG = np.random.default_rng(0)
NAMES = list("abcdef")


def assert_alike(model, fresh):
    assert repr(model) == repr(fresh)
    assert model.labels == fresh.labels
    ours, theirs = model.run(40, rng=1), fresh.run(40, rng=1)
    np.testing.assert_array_equal(ours.samples, theirs.samples)
    np.testing.assert_array_equal(ours.steps, theirs.steps)


@pytest.mark.parametrize(
    "change",
    [
        {"beta": 0.35},
        {"beta": 0.8},
        {"beta": 0.8, "field": 0.0},
        {"beta": -0.2},
        {"field": RNG.normal(size=(20, 20))},
        {"field": np.where(RNG.random((20, 20)) < 0.1, np.inf, 0)},
        {"couplings": [0.5, -1.0]},
        {"couplings": RNG.normal(size=(2, 20, 20)), "beta": 0.15},
    ],
)
def test_a_lattice_is_as_if_built_anew(change):
    numbers = {"beta": 0.2, "couplings": 1.0, "field": 0.1} | change
    numbers["coupling"] = numbers.pop("couplings")
    model = ftps.Ising.lattice((20, 20), beta=0.2, field=0.1, periodic=(True, False))
    fresh = ftps.Ising.lattice((20, 20), periodic=(True, False), **numbers)
    assert_alike(model.replace(**change), fresh)
    assert (model.beta, model.couplings) == (0.2, 1.0)


@pytest.mark.parametrize("q", [None, 3])
def test_a_chain_of_replacements_follows_the_method_of_a_fresh_model(q):
    def build(matrix, beta):
        return ftps.Potts(matrix, q, beta=beta) if q else ftps.Ising(matrix, beta=beta)

    methods, model = set(), build(np.zeros((36, 36)), 1)
    for seed, density, low, beta in [
        (1, 0.9, -1, 0.02),
        (1, 0.9, 0, 0.5),
        (2, 0.1, -1, 3),
        (2, 0.1, -0.5, 2),
        (3, 0.3, -1, 0.5),
        (1, 0.9, -1, 0.02),
    ]:
        matrix = exact.random_matrix(36, seed, density, low)
        model = model.replace(beta=beta, couplings=matrix)
        assert_alike(model, build(matrix, beta))
        methods.add(model.method)
    assert len(methods) >= 3


def test_the_law_is_the_new_one_and_given_nodes_stay():
    old, new, field = exact.random_matrix(6, 1), exact.random_matrix(6, 2), RNG.normal(size=6)
    model = ftps.Ising(old, 1.0, values=(0, 2)).given({1: 2})
    model.log_partition()  # which must not be kept
    model = model.replace(couplings=new).replace(beta=0.4, field=field)
    exact.assert_ising(model.sample(200_000, rng=1), new, field, 0.4, (0, 2), {1: 2})
    logs = exact.log_weights(new, field, 0.4, (0, 2), {1: 2})
    assert model.log_partition() == pytest.approx(np.logaddexp.reduce(logs))


def test_an_infinite_field_goes_with_its_field_but_a_given_node_does_not():
    model = ftps.Ising.from_edges([(0, 1), (1, 2)], 0.1, [np.inf, 0, 0]).given({0: 1, 2: -1})
    np.testing.assert_array_equal(model.field, [np.inf, 0, 0])
    walled = model.replace(field=[0, -np.inf, 0])
    np.testing.assert_array_equal(walled.marginals(), [1, 0, 0])
    assert 0.4 < walled.replace(field=0).marginals()[1] < 0.6
    with pytest.raises(ValueError, match=r"node 2 is given the value -1.*other value 1"):
        model.replace(field=np.inf)


def test_weights_follow_the_listed_edges():
    edges = [("b", "a"), ("c", "b"), ("a", "b"), ("c", "d")]
    model = ftps.Ising.from_edges(edges, [1, 0, 2, 3])
    for weights in ([0.1, 0.2, 0.3, 0], 0.25):
        assert_alike(model.replace(couplings=weights), ftps.Ising.from_edges(edges, weights))
    assert model.replace(couplings=[1, 2, 3, 4]).couplings[0, 1] == 4


def test_labelled_input_is_matched_to_the_labels():
    matrix, field = exact.random_matrix(6, 3), RNG.normal(size=6)
    frame = pd.DataFrame(matrix, NAMES, NAMES)
    model = ftps.Ising(frame * 0)
    mixed = frame.iloc[::-1, ::-1]
    for couplings in (mixed, nx.from_pandas_adjacency(mixed), matrix, sparse.csr_array(matrix)):
        new = model.replace(couplings=couplings, field=pd.Series(field, NAMES)[::-1])
        assert_alike(new, ftps.Ising(frame, field))
    with pytest.raises(ValueError, match="couplings names 'z'"):
        model.replace(couplings=frame.rename(index={"a": "z"}, columns={"a": "z"}))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"beta": np.nan}, "beta must be finite"),
        ({"beta": 1e300}, "exceeds"),
        ({"field": [1, 2]}, "each of the 3 nodes"),
        ({"couplings": np.zeros((4, 4))}, "4 nodes, but the model has 3"),
        ({"couplings": np.triu(np.ones((3, 3)), 1)}, "symmetric"),
        ({"couplings": np.eye(3)}, "zero diagonal"),
        ({"couplings": [1, 2, 3]}, "each of the 2 edges"),
        ({"couplings": -np.inf}, "must be finite with values"),
    ],
)
def test_new_parameters_are_checked(change, message):
    with pytest.raises(ValueError, match=message):
        ftps.Ising.from_edges([(0, 1), (1, 2)]).replace(**change)


@pytest.mark.parametrize("coupling", [0.5, [1, 0, 1], [1, 0, 2], RNG.normal(size=(3, 4, 1, 3))])
def test_a_lattice_shows_its_parameters(coupling):
    field = RNG.normal(size=(4, 1, 3, 3))
    model = ftps.Potts.lattice((4, 1, 3), q=3, beta=0.3, coupling=coupling, field=field)
    expected = np.array(coupling)
    if expected.ndim:
        expected[1] = 0  # a side of 1 has no bond
    np.testing.assert_array_equal(model.couplings, expected)
    np.testing.assert_array_equal(model.field, field)
    assert_alike(
        model.replace(beta=model.beta, couplings=model.couplings, field=model.field), model
    )


def test_a_graph_shows_its_parameters_read_only():
    matrix = exact.random_matrix(6, 1)
    model = ftps.Ising(matrix, 0.5, beta=2, values=(0, 1))
    assert (model.beta, model.values) == (2.0, (0, 1))
    np.testing.assert_array_equal(model.couplings, matrix)
    np.testing.assert_array_equal(model.field, np.full(6, 0.5))
    np.testing.assert_array_equal(ftps.Ising(sparse.coo_array(matrix)).couplings.toarray(), matrix)
    for array in (model.couplings, model.field):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 1
    with pytest.raises(AttributeError, match="immutable"):
        model.beta = 1


def test_the_graph_and_the_order_are_reused(monkeypatch):
    matrix = exact.random_matrix(60, 1, 0.08)
    model = ftps.Ising(matrix, beta=3)
    assert model.method == "elimination"
    for module, name in ((orders, "neighbours_of"), (orders, "LeastFill"), (layout, "adjacency")):
        monkeypatch.setattr(module, name, None)
    new = model.replace(couplings=1.01 * matrix, field=0.2)
    monkeypatch.undo()
    assert_alike(new, ftps.Ising(1.01 * matrix, 0.2, beta=3))
    assert_alike(pickle.loads(pickle.dumps(new)).replace(beta=2), new.replace(beta=2))


@pytest.mark.parametrize(
    "build",
    [
        lambda: ftps.Ising.lattice((32, 32), beta=0.4, field=RNG.normal(size=(32, 32))),
        lambda: ftps.Ising.lattice((32, 32), beta=0.6),
        lambda: ftps.Ising.lattice((10, 10, 10), beta=0.2, coupling=-1),
        lambda: ftps.Ising.lattice((32, 32), beta=0.44, method="heat_bath"),
        lambda: ftps.Ising(exact.random_matrix(200, 1), beta=0.01),
        lambda: ftps.Potts.lattice((32, 32), q=4, beta=0.2, field=[0, 1, 2, 3]),
        lambda: ftps.RandomCluster.lattice((64, 64), p=0.5, q=3),
    ],
)
def test_no_pilot_runs_where_a_rule_decides(build, monkeypatch):
    monkeypatch.setattr(chains.Pilot, "run", None)
    monkeypatch.setattr(chains.ChainEngine, "_measure", None)
    engine = build()._engine
    assert engine.pilot is None


def test_a_few_plain_draws_need_no_pilot_and_steps_never_depend_on_them():
    model, fresh = (ftps.Ising.lattice((32, 32), beta=0.38) for _ in range(2))
    first = model.sample(2, rng=1)
    assert model._engine._measured is None
    np.testing.assert_array_equal(model.sample(40, rng=1)[:2], first)
    assert_alike(model, fresh)


def test_a_pilot_that_is_cut_short_is_not_kept():
    model = ftps.Ising.lattice((64, 64), beta=0.4)
    stopped = Span((0, 0), 0, 1)
    stopped.cancel()
    model._engine.first_block(stopped)
    assert_alike(model, ftps.Ising.lattice((64, 64), beta=0.4))


@pytest.mark.parametrize("seed", range(20))
def test_the_spectral_bound_never_passes_a_larger_eigenvalue(seed):
    matrix = exact.random_matrix(30, seed, density=0.05 + seed / 25)
    is_free = np.random.default_rng(seed).random(30) < 0.8
    radius = np.linalg.eigvalsh(np.abs(matrix)[is_free][:, is_free])[-1]
    graph = ftps.Ising(matrix, beta=0)._system.layout
    bounds = [
        spectral_bound(graph.edges, graph.weights, is_free.view(np.uint8), share * radius)
        for share in (0.999, 1.2)
    ]
    assert bounds[0] == np.inf
    assert 0.3 * radius < bounds[1] <= radius * (1 + 1e-12)


@pytest.mark.parametrize("beta", [0.1, 0.3, 0.4])
@pytest.mark.parametrize("field", [0.0, 0.3, 3 * RNG.normal(size=(48, 48))])
def test_the_guess_is_near_the_meeting_time(beta, field):
    model = ftps.Ising.lattice((48, 48), beta=beta, field=field)
    runs = model._engine.chains(Span((1, 2), 0, 0))
    mean = np.mean([runs.meeting_time(group, 10**5) for group in range(30)])
    assert 0.5 < meeting_rate(model._system) * np.log(48 * 48) / mean < 2


def test_no_rule_vouches_for_a_frustrated_or_a_hard_model():
    glass = RNG.choice([-1.0, 1.0], (2, 20, 20))
    for model in (
        ftps.Ising.lattice((20, 20), beta=0.3, coupling=glass, method="heat_bath"),
        ftps.Ising.lattice((21, 21), beta=0.3, coupling=-1, method="heat_bath"),
        ftps.Potts.lattice((20, 20), q=9, beta=0.01, coupling=-np.inf, method="heat_bath"),
    ):
        assert meeting_rate(model._system) == 0


@pytest.mark.parametrize("side", [16, 20, 26, 30])
def test_exact_inference_that_does_not_fit_points_to_the_estimate(side):
    with pytest.raises(ValueError, match=r"torus.*width is too large.*estimate_partition"):
        ftps.Ising.lattice((side, side), beta=0.3, field=0.1).log_partition()
    with pytest.raises(ValueError, match="width is too large"):
        ftps.Ising.lattice((side, side), beta=0.3, method="elimination")
