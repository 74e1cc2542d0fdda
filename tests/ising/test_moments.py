"""Second moments, by both routes, against enumeration and closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import softmax

import ftps
from ftps import Ising
from ftps._discrete.methods.limits import Limits
from tests.ising import exact
from tests.ising.test_constraints import gas_logs


@pytest.fixture(params=["listing", "conditioning"])
def route(request):
    """A function that makes a model take one route."""
    most = 30 if request.param == "listing" else 0
    return lambda model: model._under(Limits(always_listed=most, most_listed=most))


def assert_moments(model, law, states):
    found = model.second_moments()
    assert_allclose(found, states.T * law @ states, rtol=1e-10, atol=1e-12)
    assert np.array_equal(found, found.T)


@pytest.mark.parametrize("values", [(-1, 1), (0, 1), (2.5, -0.5), (10, 11)])
@pytest.mark.parametrize("beta", [0.7, 0, -1.2])
@pytest.mark.parametrize(("size", "density"), [(1, 1), (2, 1), (9, 1), (12, 0.15)])
def test_against_enumeration(route, values, beta, size, density):
    matrix, field = exact.random_matrix(size, 1, density), np.linspace(-0.6, 0.9, size)
    model, states = Ising(matrix, field, beta=beta, values=values), exact.all_states(size, values)
    for fixed in ({}, {0: values[1]}, dict.fromkeys(range(1, size, 2), values[0])):
        law = exact.ising_law(matrix, field, beta, values, fixed)
        assert_moments(route(model.given(fixed)), law, states)


def test_more_states_than_one_group():
    matrix = exact.random_matrix(18, 2, 1, -0.3, 0.3)
    assert_moments(Ising(matrix, 0.1), exact.ising_law(matrix, 0.1), exact.all_states(18, (-1, 1)))


@pytest.mark.parametrize("shape", [(3, 4), (2, 5), (2, 1, 3)])
def test_lattices_go_by_flat_index(route, shape):
    field = np.cos(np.arange(np.prod(shape))).reshape(shape)
    law = exact.ising_law(exact.lattice_matrix(shape), field, 0.4)
    model = Ising.lattice(shape, beta=0.4, field=field)
    assert_moments(route(model), law, exact.all_states(field.size, (-1, 1)))


@pytest.mark.parametrize("values", [(0, 1), (-1.5, 0)])
def test_the_hard_core_gas(route, values):
    matrix, field = exact.random_matrix(9, 2, 0.4), np.linspace(-1, 1, 9)
    matrix[matrix < 0] = -np.inf
    states = exact.all_states(9, values)[:, ::-1]
    taken = int((matrix == -np.inf).sum(1).argmax())
    for fixed in ({}, {taken: int(values[0] == 0)}):
        model = Ising(matrix, field, values=values).given({n: values[s] for n, s in fixed.items()})
        model = route(model)
        assert_moments(model, softmax(gas_logs(matrix, field, values, fixed)).ravel(), states)
        assert not model.second_moments()[matrix == -np.inf].any()


def test_a_huge_coupling_costs_the_others_no_precision(route):
    found = route(Ising.from_edges([(0, 1), (1, 2), (2, 3)], [1e15, 0.3, -1e15])).second_moments()
    assert_allclose(found[0], [1, 1, np.tanh(0.3), -np.tanh(0.3)], rtol=1e-12)


def test_a_long_chain():
    couplings = 2 + np.cos(np.arange(299))
    found = Ising.from_edges([(n, n + 1) for n in range(299)], couplings).second_moments()
    logs = np.append(0, np.cumsum(np.log(np.tanh(couplings))))
    assert_allclose(found, np.exp(-np.abs(logs[:, None] - logs)), atol=1e-11)


def test_refusals():
    with pytest.raises(ValueError, match="does not fit"):
        Ising.lattice((64, 64), beta=0.1).second_moments()
    with pytest.raises((ValueError, MemoryError), match="second moments for 1,000,000 nodes"):
        Ising.lattice((1000, 1000), beta=1, coupling=0).second_moments()


@pytest.mark.parametrize("values", [(-1, 1), (0, 1), (2.0, 2.5)])
@pytest.mark.parametrize("size", [1, 2, 10, 11, 14])
def test_listed_moments_against_numpy(size, values):
    rng = np.random.default_rng(size)
    upper, field = np.triu(rng.normal(0, 2, (size, size)), 1), rng.normal(0, 30, size)
    field[::2] = 0
    states = np.take(values, (np.arange(2**size)[:, None] >> np.arange(size)) & 1)
    logs = (states @ upper * states).sum(axis=1) + states @ field
    weights = np.exp(logs - logs.max())
    found = ftps.Ising(upper + upper.T, field, values=values).second_moments()
    np.testing.assert_allclose(found, states.T * (weights / weights.sum()) @ states, 1e-9, 1e-13)
