"""Lattices with a coupling for each axis or each bond, and with some axes periodic."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import logsumexp

import ftps
from ftps import Ising
from ftps._core import Span
from ftps._discrete.methods.heat_bath.engines import _on_lattice, heat_bath
from ftps._runtime import instruction_sets
from tests.harness import assert_rate
from tests.ising import exact
from tests.ising.test_potts import wavy


def matrix_of(shape, periodic, coupling):
    matrix = np.zeros((np.prod(shape),) * 2)
    for a, b, weight in exact.lattice_bonds(shape, periodic, coupling):
        matrix[a, b] += weight
        matrix[b, a] += weight
    return matrix


def couplings(kind, shape):
    return {
        "uniform": -0.8,
        "signs": [1, -1, 1, -1][: len(shape)],
        "axes": [0.5, -1.2, 0.3, 0.9][: len(shape)],
        "other axes": [1.1, 0.4, 0.9, 0][: len(shape)],
        "bonds": 1.2 * wavy(len(shape), *shape),
        "whole bonds": np.round(wavy(len(shape), *shape)),
    }[kind]


@pytest.mark.parametrize("field", [0.0, 0.4, "wavy"])
@pytest.mark.parametrize("kind", ["uniform", "signs", "axes", "other axes", "bonds", "whole bonds"])
@pytest.mark.parametrize(
    ("shape", "periodic"),
    [
        ((7,), True),
        ((3, 3), True),
        ((2, 4), False),
        ((3, 1, 4), (True, True, False)),
        ((2, 2, 3), True),
        ((2, 3, 2), (False, True, False)),
    ],
)
@pytest.mark.thinned(3)
def test_the_heat_bath_against_enumeration(shape, periodic, kind, field):
    coupling, field = couplings(kind, shape), wavy(*shape) if field == "wavy" else field
    options = {"coupling": coupling, "field": field, "periodic": periodic}
    model = Ising.lattice(shape, beta=0.2, method="heat_bath", **options)
    matrix, draws = matrix_of(shape, periodic, coupling), model.sample(30_000, rng=1)
    assert model._engine.group == 1
    exact.assert_ising(draws, matrix, field, 0.2)
    logs = exact.log_weights(matrix, field, 0.2)
    assert model.log_partition() == pytest.approx(logsumexp(logs))
    assert_allclose(
        -0.2 * model.energy(draws[:50]), logs[exact.state_numbers(draws[:50])], atol=1e-12
    )


@pytest.mark.parametrize("kind", ["axes", "bonds"])
def test_four_axes(kind):
    shape, periodic = (2, 2, 2, 2), (True, False, False, True)
    coupling = couplings(kind, shape)
    model = Ising.lattice(
        shape, beta=0.15, coupling=coupling, periodic=periodic, method="heat_bath"
    )
    exact.assert_ising(
        model.sample(200_000, rng=1), matrix_of(shape, periodic, coupling), beta=0.15
    )


@pytest.mark.parametrize("periodic", [(True, False), (False, True), True])
@pytest.mark.parametrize("shape", [(3, 4), (4, 3), (2, 2, 3)])
@pytest.mark.parametrize("kind", ["axes", "bonds"])
def test_clusters_against_enumeration(shape, periodic, kind):
    periodic = (*periodic, False)[: len(shape)] if periodic is not True else True
    coupling = np.abs(couplings(kind, shape))
    coupling[shape.index(4 if 4 in shape else 2)] *= -1  # along an even side, so not frustrated
    model = Ising.lattice(shape, beta=0.5, coupling=coupling, periodic=periodic, method="cluster")
    exact.assert_ising(model.sample(30_000, rng=1), matrix_of(shape, periodic, coupling), beta=0.5)


LARGE = {
    "axes": lambda: ((6, 700), {"coupling": [1.3, -0.6]}),
    "axes in a field": lambda: (
        (700, 7),
        {"coupling": [1.3, 0.6], "field": 0.3, "periodic": (False, True)},
    ),
    "three axes": lambda: ((2, 3, 401), {"coupling": [0.4, 0.5, -0.7]}),
    "bonds": lambda: ((5, 801), {"coupling": 2 * wavy(2, 5, 801)}),
    "bonds in a field": lambda: (
        (600, 8),
        {"coupling": 2 * wavy(2, 600, 8), "field": wavy(600, 8), "periodic": False},
    ),
    "bonds on three axes": lambda: (
        (300, 3, 3),
        {"coupling": wavy(3, 300, 3, 3), "periodic": (False, True, True)},
    ),
}


def large(name):
    shape, options = LARGE[name]()
    return Ising.lattice(shape, beta=0.25, method="heat_bath", **options)


@pytest.mark.parametrize("name", LARGE)
def test_lattices_of_many_lines_against_elimination(name):
    model = large(name)
    draws = model.sample(8000, rng=1)
    assert_rate((draws > 0).sum(0), len(draws), model.marginals())
    # Bond by bond, the mean of a product is the slope of log Z; here, along all at once.
    shape, options = LARGE[name]()
    logs = [
        Ising.lattice(shape, beta=beta, method="heat_bath", **options).log_partition()
        for beta in (0.25 - 1e-5, 0.25 + 1e-5)
    ]
    energies = model.energy(draws)
    assert abs(energies.mean() + (logs[1] - logs[0]) / 2e-5) < 5.8 * energies.std() / np.sqrt(8000)


@pytest.mark.parametrize("name", LARGE)
def test_instruction_sets_and_block_schedules_agree(name, use_set):
    draws = []
    for choice, first_block in zip(instruction_sets.SUPPORTED, (1, 7, 200), strict=False):
        use_set(choice)
        engine = large(name)._engine
        draws.append(np.empty((30, engine.sites), np.int8))
        engine.chains(Span((1, 2), 0, 30)).fill(draws[-1], first_block)
        assert_array_equal(draws[-1], draws[0])


@pytest.mark.parametrize("field", [0, 1e-300])
def test_ties_of_the_bond_kernel_are_settled_in_full(field):
    # Pairs that disagree far more rarely than the kernel's leading bits could say.
    chance, coupling = 2e-5, np.zeros((1, 200_000))
    coupling[0, ::2] = np.log((1 - chance) / chance) / 2
    model = Ising.lattice(200_000, beta=1, coupling=coupling, field=field, method="elimination")
    chains, state, count = (
        heat_bath(model._system).chains(Span((1, 2), 0, 0)),
        np.empty(200_000, np.int8),
        0,
    )
    chains.restart()
    for time in range(1000):
        chains.advance(0, time)
        chains.read(0, state)
        count += np.count_nonzero(state[::2] != state[1::2])
    assert_rate(count, 10**8, chance)


def test_equal_couplings_take_the_uniform_kernel():
    coupling = np.ones((2, 8, 9))
    coupling[1, :, -1] = 77  # past the free end
    options = {"beta": 0.3, "periodic": (True, False), "method": "heat_bath"}
    draws = [
        Ising.lattice((8, 9), coupling=c, **options).sample(9, rng=1) for c in (1, [1, 1], coupling)
    ]
    assert_array_equal(draws[0], draws[1])
    assert_array_equal(draws[0], draws[2])


def test_a_cylinder_of_random_clusters():
    model = ftps.RandomCluster.lattice((3, 4), p=0.5, q=2, periodic=(True, False))
    assert model.edges.tolist() == [
        [a, b] for a, b, _ in exact.lattice_bonds((3, 4), (True, False))
    ]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"coupling": [1, 2, 3]}, r"each of the 2 axes.*\(2, 4, 5\); got shape \(3,\)"),
        ({"coupling": np.ones((4, 5, 2))}, r"got shape \(4, 5, 2\)"),
        ({"coupling": [1, np.nan]}, r"coupling\[1\] is nan"),
        ({"periodic": [True]}, "periodic has 1 flags, but shape has 2 axes"),
        ({"periodic": [1, 0]}, "periodic must be True or False"),
        ({"coupling": wavy(2, 4, 5), "method": "cluster"}, "frustrated"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        Ising.lattice((4, 5), beta=1, **options)


@pytest.mark.parametrize("instruction_set", instruction_sets.SUPPORTED)
@pytest.mark.parametrize("periodic", [True, False])
@pytest.mark.parametrize("scale", [0.0, 1e-9, 0.3, 3, 40, 1e7, 1e200])
def test_the_tables_hold_the_cuts_that_settle_ties(scale, periodic, instruction_set, use_set):
    use_set(instruction_set)
    kernel = instruction_sets.vector_kernel("ftps._discrete.methods.heat_bath.lattice_kernel")
    rng, shape = np.random.default_rng(1), (37, 30)
    # These put chances on the very edges of cells, where rounding decides.
    edges = 0.5 * np.log(4096 / rng.integers(1, 4096, shape) - 1)
    whole = scale * rng.integers(-4, 5, shape)
    walls = rng.choice([0, 1, np.inf, -np.inf], shape)
    bonds = scale * rng.choice([-1, 1, 0.5], (2, *shape))
    for coupling in (scale, [scale, -0.5], bonds):
        for field in (0.0, scale, edges, whole, whole + edges, walls, 100 * edges):
            # The model is built warm, as it would refuse huge terms that conflict.
            options = {"coupling": coupling, "field": field, "periodic": periodic}
            model = ftps.Ising.lattice(shape, beta=1e-250, method="heat_bath", **options)
            engine = _on_lattice(replace(model._system, beta=1.0), model._layout)
            assert kernel.count_wrong_cuts(engine.chains.args[0]) == 0
