"""Infinite couplings and fields."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.special import logsumexp

import ftps
from ftps import Ising, Potts
from ftps._core import Span
from ftps._discrete.methods.heat_bath.engines import on_spin_graph
from tests.factors import exact
from tests.harness import assert_rate
from tests.ising.exact import lattice_edges, random_matrix
from tests.ising.test_potts import bonds_of, potts_logs, wavy

INF = np.inf
METHODS = ["auto", "heat_bath", "elimination", "mini_bucket"]


def gas_logs(matrix, field, values, fixed=None):
    products = np.outer(values, values)
    with np.errstate(invalid="ignore"):
        factors = [((a, b), np.where(products, w * products, 0)) for a, b, w in bonds_of(matrix)]
    factors += [([node], pull * np.array(values)) for node, pull in enumerate(field)]
    return exact.log_weights([2] * len(matrix), factors, fixed)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("values", [(0, 1), (-1.5, 0)])
@pytest.mark.parametrize("size", [7, 17])
def test_the_hard_core_gas(method, values, size):
    matrix, field = random_matrix(size, seed=2, density=3 / size), wavy(size) / 2
    matrix[matrix < 0] = -INF
    taken = int(np.argmax((matrix == -INF).sum(1)))
    for fixed in ({}, {taken: values.index(sum(values))}):
        model = Ising(matrix, field, values=values, method=method)
        model = model.given({node: values[state] for node, state in fixed.items()})
        logs = gas_logs(matrix, field, values, fixed)
        exact.assert_draws((model.sample(100_000, rng=1) == values[1]).astype(int), logs)
        assert model.log_partition() == pytest.approx(logsumexp(logs))
        assert_allclose(model.marginals(), exact.marginals(logs)[:, 1], atol=1e-12)
    states = np.indices([2] * size).reshape(size, -1).T[::7]
    expected = gas_logs(matrix, field, values)[tuple(states.T)]
    assert_allclose(-model.energy(np.array(values)[states]), expected, atol=1e-12)


def test_every_form_of_input_takes_minus_infinity():
    matrix = np.array([[0, -INF, 0], [-INF, 0, -INF], [0, -INF, 0]])
    graph = nx.Graph([(0, 1, {"weight": -INF}), (1, 2, {"weight": -INF})])
    models = [Ising(each, values=(0, 1)) for each in (matrix, sparse.csr_array(matrix), graph)]
    for model in (*models, Ising.from_edges([(0, 1), (1, 2), (1, 0)], -INF, values=(0, 1))):
        assert model.log_partition() == pytest.approx(np.log(5))


@pytest.mark.parametrize("penalty", [-INF, -1e17, -60])
def test_hard_squares(penalty):
    edges, field = np.array(lattice_edges((6, 200), False)), wavy(1200) / 2 - 0.3
    model = Ising.from_edges(edges, penalty, field, values=(0, 1), method="heat_bath")
    draws = model.sample(4000, rng=1)
    assert model._engine.group == 1 and not draws[:, edges].all(axis=2).any()
    assert_rate(draws.sum(0), len(draws), model.marginals())


@pytest.mark.parametrize("values", [(0, 1), (-1, 1)])
def test_a_vast_penalty_keeps_the_quick_test_and_its_verdicts(values):
    graph, field = random_matrix(60, seed=1, density=0.05) != 0, wavy(60)
    draws = []
    for penalty in (-25, -1000, -1e9):
        # On spins, the same gas has a field that balances the penalty.
        pull = field if values == (0, 1) else field / 2 + penalty / 4 * graph.sum(1)
        weights = graph * penalty / (values[1] - values[0]) ** 2
        # Built apart from the model, which would refuse the conflict between these terms on spins.
        system = replace(Ising(weights, pull, beta=0, values=values)._system, beta=1.0)
        for filtered in (True, False):
            draws.append(np.empty((640, 60), np.int8))
            on_spin_graph(system, filtered).chains(Span((1, 2), 0, 640)).fill(draws[-1], 20)
        assert_array_equal(draws[-1], draws[-2])
        assert on_spin_graph(system).chains.__self__.widest_margin() < 0.02
    assert (draws[0] != draws[2]).mean() < 1e-4


@pytest.mark.parametrize("method", [*METHODS, "cluster"])
@pytest.mark.parametrize("values", [(-1, 1), (1, 0)])
def test_an_infinite_field_fixes_its_node(method, values):
    matrix, field = random_matrix(5, seed=1, low=0.1), np.array([INF, 0.2, 0.3, 0.1, INF])
    model = Ising(matrix, field, values=values, method=method)
    up = values.index(1)
    logs = gas_logs(matrix, np.where(field < INF, field, 0), values, {0: up, 4: up})
    exact.assert_draws((model.sample(50_000, rng=1) == values[1]).astype(int), logs)
    assert model.log_partition() == pytest.approx(logsumexp(logs))
    assert_allclose(-model.energy([[1] * 5, [min(values), 1, 1, 1, 1]]), [logs[(up,) * 5], -INF])
    assert (Ising.lattice((3, 3), beta=0.1, field=-INF, method=method).sample(3) == -1).all()


@pytest.mark.parametrize("method", ["auto", "elimination", "mini_bucket"])
def test_proper_colourings(method):
    petersen = Potts.from_edges(nx.petersen_graph().edges(), -INF, q=3, method=method)
    assert np.exp(petersen.log_partition()) == pytest.approx(120)
    bonds = [(a, b, -INF) for a, b in nx.petersen_graph().edges()]
    exact.assert_draws(petersen.sample(50_000, rng=1), potts_logs(bonds, 10, 3))
    assert petersen.energy([0] * 10) == INF and petersen.energy(petersen.sample()) == 0
    draws = Potts.lattice(
        (12, 12), q=4, beta=1, coupling=-INF, method=method.replace("elimination", "auto")
    )
    draws = draws.sample(20, rng=1)
    assert not any((draws == np.roll(draws, 1, axis)).any() for axis in (1, 2))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("on_lattice", [False, True])
def test_potts_with_every_kind_of_constraint(method, on_lattice):
    weights, field = np.array([-INF, 0.5, -0.4, -INF, 0.3, 0]), wavy(6, 3)
    field[0, 1] = field[3, 2] = field[4, 0] = -INF
    field[2, 1] = INF
    if on_lattice:
        model = Potts.lattice(6, q=3, beta=1, coupling=weights[None], field=field, method=method)
    else:
        model = Potts.from_edges(np.c_[0:5, 1:6], weights[:5], field, q=3, method=method)
    field[2] = 0
    bonds = [(node, node + 1, weights[node]) for node in range(5)]
    logs = potts_logs(bonds, 6, 3, field, fixed={2: 1})
    exact.assert_model(model, logs)
    states = np.indices([3] * 6).reshape(6, -1).T
    assert_allclose(-model.energy(states), logs.ravel())


def test_two_colours_with_constraints():
    field = np.array([[0, -INF], [0.3, 0], [0, 0.2]])
    for weights in ([0.5, -0.4], [0.5, -INF]):
        model = Potts.from_edges([(0, 1), (2, 1)], weights, field, q=2, method="elimination")
        logs = potts_logs([(0, 1, weights[0]), (1, 2, weights[1])], 3, 2, field)
        exact.assert_model(model, logs)
    model = Potts.from_edges([(0, 1), (2, 1)], [0.5, -0.4], field, q=2, method="heat_bath")
    exact.assert_model(model, potts_logs([(0, 1, 0.5), (1, 2, -0.4)], 3, 2, field))


def test_the_heat_bath_never_ends_in_a_forbidden_state():
    model = Potts(np.where(np.eye(4), 0, -INF), 3, 9 * wavy(4, 3), method="heat_bath")
    with pytest.raises(ftps.BudgetExceeded, match="no state is allowed") as caught:
        model.sample(64, max_steps=20_000)
    assert len(caught.value.partial.samples) == 0


HARD = [[0, -INF], [-INF, 0]]
BAD = [
    (lambda: Ising(HARD), r"-inf has a meaning only if one value is 0"),
    (lambda: Ising.lattice((3, 3), beta=1, coupling=-INF), "only if one value is 0"),
    (lambda: Ising(HARD, values=(1, 2)), "only if one value is 0"),
    (lambda: Ising(np.abs(HARD), values=(0, 1)), "one of inf would give"),
    (lambda: Potts(np.abs(HARD), 3), "one of inf would give"),
    (lambda: Ising(HARD, values=(0, 1), beta=0), "infinite coupling needs a beta above 0"),
    (lambda: Potts(HARD, 3, beta=-1), "infinite coupling needs a beta above 0"),
    (lambda: Ising([[0]], INF, beta=0), "infinite field needs a beta above 0"),
    (lambda: Ising([[0, -INF], [-5, 0]], values=(0, 1)), "symmetric"),
    (lambda: Ising([[0, -INF], [INF, 0]], values=(0, 1)), "symmetric"),
    (lambda: Ising([[-INF]], values=(0, 1)), "zero diagonal"),
    (lambda: Ising.from_edges([(0, 1), (1, 0)], [INF, -INF]), "add inf to -inf"),
    (lambda: Ising(HARD, INF, values=(0, 1)), "allows no state: nodes 0 and 1"),
    (lambda: Ising(HARD, values=(0, 1)).given({0: 1}).given({1: 1}), "allows no state: nodes 0"),
    (lambda: Ising([[0]], INF).given({0: -1}), "fixed at the other value 1"),
    (lambda: Potts(HARD, 3).given({0: 2, 1: 2}), "allows no state: nodes 0 and 1"),
    (lambda: Potts([[0]], 3, [INF, INF, 0]), "inf for several colours"),
    (lambda: Potts(HARD, 2, [[0, 0], [-INF, -INF]]), "field of node 1 is -inf for every colour"),
    (lambda: Potts([[0]], 3, [0, -INF, 0]).given({0: 1}), "colour 1, which its field of -inf"),
    (lambda: Potts(HARD, 3, [0, -INF, -INF], method="heat_bath"), "allows no state"),
    (lambda: Potts(np.where(np.eye(4), 0, -INF), 3), "allows no state"),
    (lambda: Potts.lattice((51, 51), q=2, beta=1, coupling=-INF), "cycle of odd length"),
    (lambda: ftps.RandomCluster([(0, 1)], INF, 2), "p must lie between 0 and 1"),
]


@pytest.mark.parametrize(("build", "message"), BAD, ids=[message for _, message in BAD])
def test_what_has_no_meaning_or_no_state_is_refused(build, message):
    with pytest.raises(ValueError, match=message):
        build()
