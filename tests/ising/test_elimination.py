import numpy as np
import pytest
from scipy.special import expit, logsumexp

import ftps
from tests.harness import assert_law, assert_rate
from tests.ising import exact


def eliminated(*arguments, **options):
    return ftps.Ising(*arguments, method="elimination", **options)


@pytest.mark.parametrize("size", [1, 2, 9, 15, 18])
@pytest.mark.parametrize("values", [(-1, 1), (1.5, 0.0)])
@pytest.mark.parametrize("fixed", [False, True])
def test_against_enumeration(size, values, fixed):
    matrix, field = exact.random_matrix(size, seed=size), np.linspace(-0.5, 0.9, size)
    pins = {0: values[0], size // 2: values[1]} if fixed and size > 2 else {}
    model = eliminated(matrix, field, beta=0.8, values=values).given(pins)
    logs = exact.log_weights(matrix, field, 0.8, values, pins)
    law = np.exp(logs - logsumexp(logs))
    assert model.log_partition() == pytest.approx(logsumexp(logs), abs=1e-11)
    assert model.marginals() == pytest.approx(law @ exact.all_states(size, (0, 1)), abs=1e-12)
    assert_law(exact.state_numbers(model.sample(300_000, rng=1), values[1]), law)


def test_depression_network():
    weights, field = exact.depression()
    model = ftps.Ising(weights, field, values=(0, 1))
    assert model.method == "elimination"
    assert model.log_partition() == pytest.approx(0.6952433830, abs=1e-9)
    assert model.marginals().sum() == pytest.approx(1.3792834906, abs=1e-9)
    law = exact.ising_law(weights, field, values=(0, 1))
    assert_law(exact.state_numbers(model.sample(10**6, rng=1)), law)


@pytest.mark.parametrize(("shape", "beta"), [((6, 8), 0.44), ((4, 50), 0.9)])
def test_torus_against_kaufman(shape, beta):
    model = ftps.Ising.lattice(shape, beta=beta, method="elimination")
    assert model.log_partition() == pytest.approx(exact.kaufman_log_partition(*shape, beta).real)
    assert model.marginals() == pytest.approx(np.full(shape, 0.5))
    draws = model.sample(50_000, rng=1)
    assert_law(exact.energy_levels(draws), exact.kaufman_energy_law(*shape, beta))


def test_a_long_chain_keeps_its_precision():
    size = 200_000
    model = ftps.Ising.lattice(size, beta=3, periodic=False, method="elimination").given({0: 1})
    assert model.log_partition() == pytest.approx((size - 1) * np.log(2 * np.cosh(3)), rel=1e-13)
    assert model.marginals() == pytest.approx((1 + np.tanh(3) ** np.arange(size)) / 2, abs=1e-10)


def test_a_tree_with_extra_edges_needs_the_least_fill_order():
    rng = np.random.default_rng(0)
    edges = [(node, (node - 1) // 3) for node in range(1, 1500)]
    edges += [(node, node + 1) for node in range(1, 1499) if node % 3]
    weights = rng.normal(size=len(edges))
    model = ftps.Ising.from_edges(edges, weights, rng.normal(size=1500), method="elimination")
    draws = model.sample(5000, rng=1)
    assert_rate((draws > 0).sum(0), len(draws), model.marginals())


@pytest.mark.parametrize("size", [1, 20])
def test_rare_values_keep_their_relative_precision(size):
    assert eliminated(np.zeros((size, size)), -200).marginals() == pytest.approx(
        expit(-400), rel=1e-12, abs=0
    )
    model = eliminated(np.zeros((size, size)), np.log(1e-6 / (1 - 1e-6)) / 2)
    count = 4 * 10**7 // size
    assert_rate(np.count_nonzero(model.sample(count, rng=1) > 0), count * size, 1e-6)


def test_inference_works_under_any_method():
    model = ftps.Ising.lattice((4, 4), beta=0.3, method="heat_bath")
    assert model.log_partition() == pytest.approx(exact.kaufman_log_partition(4, 4, 0.3).real)


def test_every_node_fixed():
    model = ftps.Ising([[0, 2], [2, 0]], [1, 0]).given({0: 1, 1: -1})
    assert model.sample(3).tolist() == [[1, -1]] * 3
    assert model.log_partition() == pytest.approx(-1)
    assert model.marginals().tolist() == [1, 0]


def test_wide_models_are_refused_before_allocating():
    with pytest.raises(ValueError, match=r"width.*1 GiB"):
        eliminated(1 - np.eye(40))
    with pytest.raises(ValueError, match=r"width.*1 GiB"):
        ftps.Ising.lattice((200, 200), beta=0.1, field=1).log_partition()


@pytest.mark.parametrize("scale", [0.3, 15, 200])
@pytest.mark.parametrize("q", [2, 3])
def test_log_z_of_stars_at_any_strength(q, scale):
    hidden, rng = 13 if q == 2 else 8, np.random.default_rng(0)
    weights, field = rng.normal(0, scale, (30, hidden)), rng.normal(size=(30 + hidden, q))
    weights[3, 2:5] = 0
    edges = np.argwhere(np.ones_like(weights)) + np.array([0, 30])
    model = ftps.Potts.from_edges(edges, weights.ravel(), field=field, q=q)
    states = np.indices([q] * hidden).reshape(hidden, -1).T
    logs = np.stack([(states == c) @ weights.T + field[:30, c] for c in range(q)])
    logs = np.logaddexp.reduce(logs).sum(axis=1) + field[30 + np.arange(hidden), states].sum(axis=1)
    assert model.log_partition() == pytest.approx(np.logaddexp.reduce(logs), rel=1e-13)
