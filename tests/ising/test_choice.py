import pickle

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy.special import expit

import ftps
from tests.harness import assert_law, assert_rate
from tests.ising import exact

METHODS = ["auto", "heat_bath", "cluster", "elimination", "mini_bucket"]


def spin_glass(shape, beta):
    edges = exact.lattice_edges(shape)
    weights = np.random.default_rng(0).choice([-1, 1], len(edges))
    return ftps.Ising.from_edges(edges, weights, beta=beta)


CHOICES = [
    (lambda: ftps.Ising.lattice((64, 64), beta=0.3), "heat_bath"),
    (lambda: ftps.Ising.lattice((64, 64), beta=0.4407), "cluster"),
    (lambda: ftps.Ising.lattice((64, 64), beta=1, coupling=-1), "cluster"),
    (lambda: ftps.Ising.lattice((32, 32), beta=1, field=0.01), "cluster"),
    (lambda: ftps.Ising.lattice((32, 32), beta=0.6, field=3), "heat_bath"),
    (lambda: ftps.Ising.lattice((10, 10, 10), beta=0.5), "cluster"),
    (lambda: ftps.Ising.lattice((3, 3), beta=5), "elimination"),
    (lambda: ftps.Ising.lattice((3, 99), beta=3, coupling=-1), "elimination"),
    (lambda: ftps.Ising(1 - np.eye(50)), "cluster"),
    (lambda: ftps.Ising.lattice((513, 513), beta=0.4, coupling=-1), "heat_bath"),
    (lambda: spin_glass((7, 7), 3), "elimination"),
    (lambda: spin_glass((30, 30), 0.2), "heat_bath"),
]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("build", "method"), CHOICES)
def test_auto_picks_by_the_model_alone(build, method, use_set):
    model = build()
    assert model.method == method
    assert f"method {method!r} (" in repr(model)
    run = model.run(3, rng=1)
    use_set("baseline")
    again = build().run(3, rng=1)
    assert (again.samples == run.samples).all() and (again.steps == run.steps).all()


def test_a_hopeless_model_warns_when_sampling_starts():
    model = spin_glass((30, 30), 3).replace(field=0.1)
    with (
        pytest.warns(ftps.SlowSamplingWarning, match=r"frustrated.*torus.*width") as caught,
        pytest.raises(ftps.BudgetExceeded),
    ):
        model.sample(max_steps=100)
    assert caught[0].filename == __file__


def test_pickles_leave_out_the_tables():
    assert len(pickle.dumps(ftps.Ising.lattice((300, 300), beta=0.3))) < 2000
    assert len(pickle.dumps(ftps.Ising.lattice((100, 100), beta=0.6))) < 2000
    assert len(pickle.dumps(spin_glass((7, 7), 3))) < 20_000


@pytest.mark.parametrize("method", METHODS)
def test_disconnected_graph_with_isolated_nodes(method):
    edges, weights = [(0, 1), (1, 2), (0, 2), (4, 5)], [0.5, -0.4, -0.3, -1.0]
    field = [0.2, 0, -0.1, -0.7, 0, 0, 0.4, 0]
    matrix = np.zeros((8, 8))
    matrix[tuple(np.transpose(edges))] = weights
    model = ftps.Ising.from_edges(edges, weights, field, n=8, method=method)
    exact.assert_ising(model.sample(200_000, rng=1), matrix + matrix.T, field)


@pytest.mark.parametrize("method", ["auto", "cluster", "elimination", "mini_bucket"])
@pytest.mark.parametrize("strong", [105, 1e200])
def test_a_path_with_a_very_strong_bond(method, strong):
    model = ftps.Ising.from_edges([(0, 1), (1, 2)], [-3, strong], method=method)
    draws = model.sample(300_000, rng=1)
    assert (draws[:, 1] == draws[:, 2]).all()
    assert_rate(np.count_nonzero(draws[:, 0] == draws[:, 1]), len(draws), expit(-6))
    assert_rate(np.count_nonzero(draws[:, 2] > 0), len(draws), 0.5)


@pytest.mark.parametrize("method", METHODS)
class TestCornerCases:
    def test_beta_zero(self, method):
        for model in (
            ftps.Ising(1 - np.eye(4), 3, beta=0, method=method),
            ftps.Ising.lattice((2, 2), beta=0, method=method),
        ):
            assert_law(exact.state_numbers(model.sample(20_000, rng=1)), np.full(16, 1 / 16))

    def test_negative_beta(self, method):
        draws = ftps.Ising.lattice(4, beta=-0.5, method=method).sample(30_000, rng=1)
        exact.assert_ising(draws, exact.lattice_matrix((4,)), beta=-0.5)

    def test_huge_pulls_of_fixed_nodes_cancel(self, method):
        star = ftps.Ising.from_edges([(0, 1), (0, 2), (0, 3)], [1e17, 1, 1e17], method=method)
        draws = star.given({1: 1, 2: 1, 3: -1}).sample(50_000, rng=1)
        assert_rate(np.count_nonzero(draws[:, 0] > 0), len(draws), expit(2))

    def test_one_node(self, method):
        draws = ftps.Ising([[0]], 0.3, method=method).sample(50_000, rng=1)
        assert_rate(np.count_nonzero(draws > 0), len(draws), expit(0.6))

    def test_no_edges_and_a_field_of_900(self, method):
        model = ftps.Ising.from_edges([], field=[900, -900], n=2, method=method)
        assert (model.sample(1000) == [1, -1]).all()
        assert (
            ftps.Ising.lattice((4, 5), beta=1, field=-900, method=method).sample(99) == -1
        ).all()


@st.composite
def small_models(draw):
    size = draw(st.integers(2, 6))
    number = st.sampled_from([0.0, 0.1, 0.35, 0.6, -0.1, -0.35, -0.6])
    matrix = np.zeros((size, size))
    pairs = np.triu_indices(size, 1)
    matrix[pairs] = draw(st.lists(number, min_size=len(pairs[0]), max_size=len(pairs[0])))
    field = np.array(draw(st.lists(number, min_size=size, max_size=size)))
    if draw(st.booleans()):
        matrix, field = np.abs(matrix), np.abs(field)
    values = draw(st.sampled_from([(-1, 1), (0, 1), (1, -1), (0.5, -0.25)]))
    pins = draw(st.dictionaries(st.integers(1, size - 1), st.sampled_from(values), max_size=2))
    return matrix + matrix.T, field, draw(st.sampled_from([0.5, 1, -0.7])), values, pins


@settings(max_examples=60, deadline=None, derandomize=True, suppress_health_check=list(HealthCheck))
@given(small_models())
def test_every_method_on_any_small_model(case):
    matrix, field, beta, values, pins = case
    for method in METHODS[1:]:
        try:
            model = ftps.Ising(matrix, field, beta=beta, values=values, method=method).given(pins)
        except ValueError as error:
            assert method == "cluster" and "frustrated" in str(error)
            continue
        exact.assert_ising(model.sample(20_000, rng=1), matrix, field, beta, values, pins)


@settings(max_examples=30, deadline=None, derandomize=True, suppress_health_check=list(HealthCheck))
@given(
    st.lists(st.integers(1, 4), min_size=1, max_size=4).filter(lambda sides: np.prod(sides) <= 24),
    st.booleans(),
    st.sampled_from([0.0, 0.4]),
    st.sampled_from(METHODS[1:3]),
)
def test_chains_agree_with_elimination_on_any_small_lattice(shape, periodic, field, method):
    model = ftps.Ising.lattice(shape, beta=0.12, field=field, periodic=periodic, method=method)
    draws = model.sample(10_000, rng=1).reshape(10_000, -1)
    pinned = model.marginals().ravel()
    assert_rate((draws > 0).sum(0), len(draws), pinned)
    with_first_up = draws[draws[:, 0] > 0]
    assert_rate(
        (with_first_up > 0).sum(0), len(with_first_up), model.given({0: 1}).marginals().ravel()
    )
