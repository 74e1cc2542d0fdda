"""method="pfaffian": whole laws, log Z, refusals and the choice of it."""

import networkx as nx
import numpy as np
import pytest
from scipy import linalg, sparse
from scipy.special import logsumexp

import ftps
from tests.harness import assert_law, assert_rate, data_file
from tests.ising import exact
from tests.planar.graphs import random_planar

CRITICAL = np.log(1 + np.sqrt(2)) / 2


def matrix_of(size, bonds):
    matrix = np.zeros((size, size))
    for a, b, coupling in bonds:
        matrix[a, b] += coupling
    return matrix + matrix.T


def glass(shape, beta, periodic=True, method="pfaffian", signs=False, seed=0):
    couplings = np.random.default_rng(seed).normal(size=(2, *shape))
    couplings = np.sign(couplings) if signs else couplings
    return ftps.Ising.lattice(
        shape, beta=beta, coupling=couplings, periodic=periodic, method=method
    )


def random_model(seed, beta):
    """With cut nodes, parallel edges, zero couplings, and fields and pins on the outer face."""
    rng = np.random.default_rng(seed)
    size = int(rng.integers(4, 11))
    edges, rim = random_planar(size, rng, rng.choice([0.4, 0.7, 1]))
    edges = np.vstack([edges, edges[: rng.integers(3), ::-1]])
    weights = rng.normal(size=len(edges)) if seed % 2 else rng.integers(-1, 2, len(edges))
    field = np.zeros(size)
    field[rim] = rng.normal(size=len(rim)) * (rng.random(len(rim)) < rng.choice([0, 0.3, 1]))
    fixed = {int(node): int(rng.choice([-1, 1])) for node in rim if rng.random() < seed % 3 / 5}
    model = ftps.Ising.from_edges(edges, weights, field, n=size, beta=beta, method="pfaffian")
    matrix = matrix_of(size, zip(*edges.T, weights, strict=True))
    return model.given(fixed), (matrix, field, beta, (-1, 1), fixed)


@pytest.mark.parametrize("seed", range(12))
def test_whole_law_on_a_planar_graph(seed):
    model, numbers = random_model(seed, 0.7)
    assert model.method == "pfaffian"
    exact.assert_ising(model.sample(30_000, rng=seed), *numbers)


@pytest.mark.parametrize("beta", [0.3, 2, 5, 20])
def test_log_partition_and_each_draws_weight_on_planar_graphs(beta):
    for seed in range(100):
        model, numbers = random_model(seed, beta)
        logs = exact.log_weights(*numbers)
        assert model.log_partition() == pytest.approx(logsumexp(logs), abs=1e-9)
        assert logs[exact.state_numbers(model.sample(20, rng=1))].min() > logsumexp(logs) - 35


@pytest.mark.parametrize(
    ("shape", "periodic"),
    [((3, 3), True), ((3, 4), True), ((4, 4), True), ((2, 5), True), ((3, 4), (True, False))],
)
def test_whole_law_on_a_periodic_lattice(shape, periodic):
    model = glass(shape, 0.8, periodic)
    matrix = matrix_of(np.prod(shape), exact.lattice_bonds(shape, periodic, model.couplings))
    exact.assert_ising(model.sample(30_000, rng=1), matrix, beta=0.8)
    assert model.log_partition() == pytest.approx(logsumexp(exact.log_weights(matrix, 0, 0.8)))


@pytest.mark.parametrize("pull", [{"field": 0.7}, {"fixed": -1}])
def test_a_shuffled_torus_with_one_pulled_node(pull):
    order = np.random.default_rng(0).permutation(12)
    matrix = -exact.lattice_matrix((3, 4))[order][:, order]
    field, fixed = np.eye(12)[5] * pull.get("field", 0), {5: -1} if "fixed" in pull else {}
    model = ftps.Ising(sparse.csr_array(matrix), field, beta=0.6, method="pfaffian").given(fixed)
    exact.assert_ising(model.sample(30_000, rng=1), matrix, field, 0.6, fixed=fixed)


@pytest.mark.parametrize("beta", [0.5, 1, 2, 3, 5])
@pytest.mark.parametrize("signs", [False, True])
@pytest.mark.parametrize(("shape", "periodic"), [((8, 60), False), ((5, 31), True)])
@pytest.mark.thinned(2)
def test_strips_against_elimination(shape, periodic, signs, beta):
    model = glass(shape, beta, periodic, signs=signs).given({0: 1})
    other = glass(shape, beta, periodic, "elimination", signs).given({0: 1})
    assert model.log_partition() == pytest.approx(other.log_partition(), abs=1e-9)
    ups = (model.sample(300, rng=1) == 1).sum(axis=0).ravel()
    assert_rate(ups, 300, other.marginals().ravel().clip(0, 1))


def test_the_published_density_of_states():
    lines = data_file("islogdos32x32.txt").read_text().split()
    logs = np.array([float(line.split("`")[0]) for line in lines])
    for beta in (0.2, CRITICAL, 3):
        model = ftps.Ising.lattice((32, 32), beta=beta, method="pfaffian")
        expected = logsumexp((logs + beta * (2048 - 4 * np.arange(len(logs))))[logs != -10000])
        assert model.log_partition() == pytest.approx(expected, rel=1e-13)
    draws = model.replace(beta=CRITICAL).sample(1000, rng=1)
    assert_law(exact.energy_levels(draws), exact.torus_energy_law(32, CRITICAL))


@pytest.mark.parametrize(("shape", "beta"), [((64, 64), 0.3), ((96, 70), CRITICAL), ((40, 64), 2)])
def test_log_partition_of_a_torus_whatever_the_method(shape, beta):
    model = ftps.Ising.lattice(shape, beta=beta)
    expected = exact.kaufman_log_partition(*shape, beta).real
    assert model.method != "pfaffian"
    assert model.log_partition() == pytest.approx(expected, rel=1e-12)
    estimate = model.estimate_partition(rel_error=0.1)
    assert (estimate.kind, estimate.log_value) == ("exact", model.log_partition())


def test_models_that_amount_to_one_with_no_field():
    edges, rng = np.array(exact.lattice_edges((3, 4), False)), np.random.default_rng(0)
    weights = rng.normal(size=len(edges))
    matrix, options = matrix_of(12, zip(*edges.T, weights, strict=True)), {"method": "pfaffian"}
    tables = np.exp(weights[:, None, None] * [[1, -1], [-1, 1]])
    models = [
        (ftps.Ising(4 * matrix, -2 * matrix.sum(axis=1), values=(0, 1), **options), 1),
        (ftps.Ising(matrix / 9, values=(3, -3), **options), 3),
        (ftps.Potts(2 * matrix, 2, **options), 1),
        (ftps.FactorGraph([2] * 12, list(zip(edges.tolist(), tables, strict=True)), **options), 1),
    ]
    for model, up in models:
        assert_law(exact.state_numbers(model.sample(30_000, rng=1), up), exact.ising_law(matrix))
        other = model._under(model._limits, "elimination")
        assert model.log_partition() == pytest.approx(other.log_partition(), abs=1e-10)


def test_a_pinned_border_and_a_pinned_hole():
    border = {(i, j): 1 if i < 5 else -1 for i in range(10) for j in range(10) if {i, j} & {0, 9}}
    for fixed in (border, {(4, 4): 1, (4, 5): -1, (5, 5): 1}):
        model, other = (
            glass((10, 10), 2, False, m).given(fixed) for m in ("pfaffian", "elimination")
        )
        assert model.log_partition() == pytest.approx(other.log_partition(), abs=1e-10)
        ups = (model.sample(3000, rng=1) == 1).sum(axis=0).ravel()
        assert_rate(ups, 3000, other.marginals().ravel().clip(0, 1))


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda **m: ftps.Ising(1 - np.eye(5), **m), "neither planar nor"),
        (lambda **m: ftps.Ising(1 - np.eye(9), **m), "neither planar nor"),
        (lambda **m: ftps.Ising(nx.petersen_graph(), 0.1, **m), "neither planar nor"),
        (lambda **m: ftps.Ising.lattice((4, 4, 4), beta=1, **m), "neither planar nor"),
        (lambda **m: ftps.Ising.lattice((5, 5), beta=1, field=0.1, **m), "on a torus at most one"),
        (lambda **m: ftps.Ising.lattice((9, 9), beta=1, field=1, periodic=False, **m), "one face"),
        (lambda **m: glass((9, 9), 1, False).given({(2, 2): 1, (6, 6): 1}), "one face"),
        (lambda **m: ftps.Ising(1 - np.eye(4), values=(0, 1), **m), "one face"),
        (lambda **m: ftps.Potts.lattice((4, 4), q=3, beta=1, **m), "not an Ising model"),
    ],
)
def test_a_refusal_names_the_obstacle(build, cause):
    with pytest.raises(ValueError, match=f"'pfaffian' does not apply, as .*{cause}"):
        build(method="pfaffian")


def test_auto_takes_it_for_the_components_that_it_suits():
    bonds = exact.lattice_bonds((30, 30), True, np.random.default_rng(0).normal(size=(2, 30, 30)))
    parts = [2 * matrix_of(900, bonds), exact.random_matrix(12, 1)]
    model = ftps.Ising(linalg.block_diag(*parts))
    assert model.method == "pfaffian"
    assert "1 by pfaffian" in repr(model)
    expected = ftps.Ising(parts[0]).log_partition() + logsumexp(exact.log_weights(parts[1]))
    assert model.log_partition() == pytest.approx(expected, abs=1e-9)
    assert model.estimate_partition(rel_error=0.1).kind == "exact"
    assert model.sample(3, rng=1).shape == (3, 912)


def test_two_tori_in_one_graph():
    matrix = linalg.block_diag(*[-0.5 * exact.lattice_matrix((3, 3))] * 2)
    draws = ftps.Ising(matrix, method="pfaffian").sample(20_000, rng=1)
    exact.assert_ising(draws[:, 9:], matrix[9:, 9:])
    assert_rate((draws[:, :9] == draws[:, 9:]).sum(axis=0), 20_000, 0.5)


@pytest.mark.parametrize("name", ["arkansas.npz", "models/glass_ea2d_40.npz"])
def test_public_planar_graphs(name):
    """The mean energy is the slope of log Z, and its variance the curvature."""
    data = np.load(data_file(name))
    weights = data.get("weights", np.random.default_rng(0).normal(size=len(data["edges"])))
    model, step = ftps.Ising.from_edges(data["edges"], weights), 1e-3
    assert model.method == "pfaffian"
    low, middle, high = (model.replace(beta=1 + s).log_partition() for s in (-step, 0, step))
    mean, variance = (high - low) / (2 * step), (high - 2 * middle + low) / step**2
    assert abs(-model.energy(model.sample(100, rng=1)).mean() - mean) < 6 * np.sqrt(variance / 100)
