"""The Potts model in full, and the heat bath whose bounds are sets."""

import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import softmax

import ftps
from ftps import Potts
from ftps._core import Span
from ftps._discrete.methods.heat_bath.set_engines import on_colours, on_factors
from ftps._runtime import instruction_sets
from tests.factors import exact
from tests.harness import assert_rate, fits
from tests.ising.exact import lattice_bonds, random_matrix

METHODS = ["auto", "heat_bath", "cluster", "elimination", "mini_bucket"]


def potts_logs(bonds, size, q, field=0.0, beta=1.0, fixed=None):
    factors = [((a, b), np.where(np.eye(q), beta * weight, 0)) for a, b, weight in bonds]
    rows = np.broadcast_to(np.reshape(field, (-1, q)) if np.ndim(field) else field, (size, q))
    factors += [([node], beta * row) for node, row in enumerate(rows)]
    return exact.log_weights([q] * size, factors, fixed)


def bonds_of(matrix):
    return [(a, b, matrix[a, b]) for a, b in np.argwhere(np.triu(matrix))]


def wavy(*shape):
    return np.cos(1.7 * np.arange(np.prod(shape))).reshape(shape)


@pytest.mark.parametrize("method", METHODS)
def test_known_answers(method):
    pair = Potts.from_edges([(0, 1)], 1, [[1, 0, 0], [0, 0, 0]], q=3, method=method)
    assert pair.marginals()[1, 0] == pytest.approx(0.42175, abs=5e-6)
    assert_rate(np.count_nonzero(pair.sample(300_000, rng=1)[:, 1] == 0), 300_000, 0.42175)
    if method != "cluster":
        draws = np.sort(Potts(np.eye(3) - 1, 3, method=method).sample(300_000, rng=1))
        assert_rate(np.count_nonzero((draws == [0, 1, 2]).all(axis=1)), len(draws), 0.46981)


@st.composite
def small_models(draw):
    size, q = draw(st.integers(1, 5)), draw(st.integers(2, 4))
    number = st.sampled_from([0.0, 0.3, 0.8, -0.3, -0.8])

    def array(*shape):
        count = int(np.prod(shape))
        return np.reshape(draw(st.lists(number, min_size=count, max_size=count)), shape)

    matrix, field = (
        np.triu(array(size, size), 1),
        array(*draw(st.sampled_from([(), (q,), (size, q)]))),
    )
    colours = st.integers(0, q - 1)
    if draw(st.booleans()):
        favoured = draw(colours)
        matrix, field = np.abs(matrix), np.abs(field) * (np.arange(q) == favoured)
        colours = st.just(favoured)
    pins = draw(st.dictionaries(st.integers(0, size - 1), colours, max_size=2))
    return matrix + matrix.T, q, field, draw(st.sampled_from([1, 0.5, -0.7, 0])), pins


@settings(
    max_examples=100, deadline=None, derandomize=True, suppress_health_check=list(HealthCheck)
)
@given(small_models())
def test_every_method_on_any_small_model(case):
    matrix, q, field, beta, pins = case
    logs = potts_logs(bonds_of(matrix), len(matrix), q, field, beta, pins)
    for method in METHODS[1:]:
        try:
            model = Potts(matrix, q, field, beta=beta, method=method).given(pins)
        except ValueError as error:
            assert "method='cluster' does not apply" in str(error)
            continue
        exact.assert_model(model, logs, 20_000)
    states = np.argwhere(np.isfinite(logs))
    assert_allclose(-beta * model.energy(states), logs[np.isfinite(logs)], atol=1e-12)


def test_clusters_serve_a_field_that_favours_one_colour():
    matrix, field = random_matrix(6, seed=1, low=0.2), np.full((6, 3), -0.3)
    field[:, 2] += np.linspace(0, 1, 6)
    model = Potts(matrix, 3, field, method="cluster").given({1: 2})
    exact.assert_model(model, potts_logs(bonds_of(matrix), 6, 3, field, fixed={1: 2}), 300_000)
    for options in (
        {},
        {"field": [0, 0.01, 0]},
        {"coupling": [1, 2]},
        {"coupling": 2 + wavy(2, 40, 40)},
    ):
        assert Potts.lattice((40, 40), q=3, beta=1.5, **options).method == "cluster"


@pytest.mark.parametrize("periodic", [True, False, "mixed"])
@pytest.mark.parametrize("shape", [(2,), (7,), (2, 2), (3, 3), (2, 1, 3), (2, 2, 2)])
@pytest.mark.parametrize("kind", ["uniform", "axes", "bonds"])
@pytest.mark.thinned(2)
def test_tiny_lattices_against_enumeration(shape, periodic, kind):
    axes, size = len(shape), int(np.prod(shape))
    periodic = [axis % 2 == 0 for axis in range(axes)] if periodic == "mixed" else periodic
    coupling = {"uniform": 0.7, "axes": wavy(axes), "bonds": wavy(axes, *shape)}[kind]
    field = wavy(3) if kind == "uniform" else wavy(*shape, 3)
    options = {"coupling": coupling, "field": field, "periodic": periodic, "method": "heat_bath"}
    fixed = {1: 2} if kind == "bonds" else {}
    model = Potts.lattice(shape, q=3, beta=0.5, **options).given(fixed)
    logs = potts_logs(lattice_bonds(shape, periodic, coupling), size, 3, field, 0.5, fixed)
    draws = model.sample(25_000, rng=1)
    assert model._engine.group == 1 and draws.shape[1:] == shape
    exact.assert_draws(draws.reshape(-1, size), logs)
    assert_allclose(model.marginals().reshape(size, 3), exact.marginals(logs), atol=1e-12)
    assert_allclose(-0.5 * model.energy(draws[:50]), logs[tuple(draws[:50].reshape(50, -1).T)])


@pytest.mark.parametrize(("shape", "periodic"), [((3, 551), (False, True)), ((401, 3), True)])
def test_lattices_of_many_lines_against_elimination(shape, periodic):
    options = {"coupling": wavy(2, *shape), "field": wavy(*shape, 4), "periodic": periodic}
    model = Potts.lattice(shape, q=4, beta=0.8, method="heat_bath", **options)
    draws = model.sample(3000, rng=1, workers=2)
    assert_rate(np.stack([(draws == c).sum(0) for c in range(4)], -1), 3000, model.marginals())
    assert_array_equal(model.sample(rng=1, workers=2), draws[0])


def test_thirty_two_colours():
    field = wavy(2, 32)
    logs = potts_logs([(0, 1, 2.0)], 2, 32, field)
    lattice = Potts.lattice(
        2, q=32, beta=1, coupling=2, field=field, periodic=False, method="heat_bath"
    )
    for model in (lattice, Potts([[0, 2], [2, 0]], 32, field, method="heat_bath")):
        exact.assert_draws(model.sample(100_000, rng=1), logs)
    with pytest.raises(ValueError, match="up to 32 states"):
        Potts([[0, 2], [2, 0]], 33, method="heat_bath")


def ordinal(size, seed, strength=0.1):
    """A Blume-Capel network: five levels, whose products interact."""
    levels, matrix = np.arange(-2, 3), random_matrix(size, seed) * strength
    factors = [((a, b), weight * np.outer(levels, levels)) for a, b, weight in bonds_of(matrix)]
    return [5] * size, factors + [
        ([v], 0.3 * np.cos(v) * levels - 0.2 * levels**2) for v in range(size)
    ]


def test_an_ordinal_network():
    model = ftps.FactorGraph(*ordinal(6, 1, 0.25), log=True, method="heat_bath")
    exact.assert_draws(model.sample(300_000, rng=1), exact.log_weights(*ordinal(6, 1, 0.25)))
    assert ftps.FactorGraph(*ordinal(40, 1, 0.02), log=True).method == "heat_bath"


@pytest.mark.parametrize("seed", range(12))
def test_any_factors(seed):
    sizes = [2, 3, 1, 4, 2, 3]
    factors = exact.random_factors(sizes, 6, seed, arity=4, spread=0.4)
    # One rare zero at most: more can cut the chain in two, and then the bounds never meet.
    if seed % 2:
        factors.append(((1, 3), np.where(np.arange(12).reshape(3, 4) == seed, -np.inf, 0)))
    evidence = {0: 1} if seed % 3 else {}
    model = ftps.FactorGraph(sizes, factors, log=True, method="heat_bath").given(evidence)
    exact.assert_draws(model.sample(60_000, rng=1), exact.log_weights(sizes, factors, evidence))


def test_codes_of_a_pruned_variable_with_many_states():
    table = np.full((300, 2), -np.inf)
    table[[4, 200, 299]] = wavy(3, 2)
    model = ftps.FactorGraph([300, 2], [((0, 1), table)], log=True, method="heat_bath")
    exact.assert_draws(model.sample(50_000, rng=1), table)


def test_forward_coupling_fails():
    matrix, field = np.array([[0, 2.0], [2.0, 0]]), np.array([[1, 0, -1], [0, 0, 0.5]])
    chains = Potts(matrix, 3, field, method="heat_bath")._engine.chains(Span((1, 2), 0, 0))
    states, draws = np.empty((16, 2), np.int8), []
    for group in range(2000):
        waiting, time = np.ones(16, bool), 0
        chains.restart()
        while waiting.any():
            met = waiting & ((chains.advance(group, time) >> np.arange(16)) & 1 == 0)
            chains.read(group, states)
            draws.append(states[met])
            waiting, time = waiting & ~met, time + 1
    counts = np.bincount(np.concatenate(draws) @ [3, 1], minlength=9)
    assert not fits(counts, softmax(potts_logs([(0, 1, 2.0)], 2, 3, field)).ravel())


MODELS = {
    "lattice": lambda: Potts.lattice(
        (33, 70),
        q=5,
        beta=0.7,
        coupling=wavy(2, 33, 70),
        field=3 * wavy(33, 70, 5),
        method="heat_bath",
    ).given({5: 1}),
    "graph": lambda: Potts(random_matrix(70, 1, density=0.06), 4, wavy(70, 4), method="heat_bath"),
    "vast penalties": lambda: Potts(
        np.kron([[0.01, -1e200], [-1e200, 0]], random_matrix(35, 1, density=0.06) != 0),
        9,
        np.where(wavy(70, 9) > 0.9, -1e40, 40 * wavy(70, 9) ** 99),
        method="heat_bath",
    ).given({node: node % 9 for node in range(35, 70)}),
    "factors": lambda: ftps.FactorGraph(*ordinal(35, 1, 0.02), log=True, method="heat_bath"),
}


@pytest.mark.parametrize("name", MODELS)
def test_instruction_sets_agree(name, use_set):
    runs = []
    for choice in instruction_sets.SUPPORTED:
        use_set(choice)
        runs.append(MODELS[name]().run(40, rng=1))
        assert_array_equal(runs[-1].samples, runs[0].samples)
        assert_array_equal(runs[-1].steps, runs[0].steps)


@pytest.mark.parametrize("name", MODELS)
def test_block_schedules_and_the_filter_change_nothing(name):
    model = MODELS[name]()
    unfiltered = (on_factors if name == "factors" else on_colours)(model._system, filtered=False)
    first = model._engine.first_block(Span((0, 0), 0, 0))
    draws = np.empty((4, 100, len(model.labels)), np.int8)
    plans = [
        (model._engine, 1, 2),
        (model._engine, 5, 3),
        (model._engine, first, 1),
        (unfiltered, 3 * first, 2),
    ]
    for out, (engine, first_block, growth) in zip(draws, plans, strict=True):
        engine.chains(Span((1, 2), 3, 100)).fill(out, first_block, growth)
        assert_array_equal(out, draws[0])


def test_the_noise_keeps_within_its_margin():
    kernel = instruction_sets.vector_kernel("ftps._discrete.methods.heat_bath.colour_kernel")
    from_end = np.geomspace(8192, 2**30, 2**19).astype(np.int64)
    prefixes = np.concatenate([from_end, 2**31 - 1 - from_end])
    waits, logs = kernel.waits_of(prefixes.astype(np.int32)).astype(float)
    for edge in (0, 1):
        truth = np.log(-np.log1p(-(prefixes + edge) / 2**31))
        assert np.abs([np.log(waits), logs] - truth).max() < 2.5e-4


def test_a_rare_colour_comes_at_its_rate():
    field = np.log([0.5, 1e-6, 0.5])
    model = Potts.lattice((1000, 1000), q=3, beta=1, coupling=0, field=field, method="heat_bath")
    assert_rate(np.count_nonzero(model.sample(60, rng=1) == 1), 6 * 10**7, 1e-6)


def test_fields_by_label():
    graph, rows = nx.Graph([("a", "b"), ("b", "c")]), wavy(3, 4)
    expected = Potts(graph, 4, rows).marginals()
    frame = pd.DataFrame(rows, list("abc")).iloc[::-1]
    for field in (frame, dict(zip("cab", rows[[2, 0, 1]], strict=True))):
        assert_array_equal(Potts(graph, 4, field).marginals(), expected)
    named = Potts.from_edges([("a", "b"), ("b", "c")], 1, frame, q=4)
    assert named.labels == ("a", "b", "c") and named.given({"c": 3}).sample()[2] == 3
    assert_array_equal(named.marginals(), expected)


def test_scribbles_that_part_an_image():
    field = wavy(6, 90, 3)
    walls = {(row, column): row % 3 for row in range(6) for column in (30, 31, 80)}
    model = Potts.lattice((6, 90), q=3, beta=1.6, field=field, periodic=False).given(walls)
    draws = pickle.loads(pickle.dumps(model)).sample(3000, rng=1)
    assert_rate(np.stack([(draws == c).sum(0) for c in range(3)], -1), 3000, model.marginals())


PAIR = [[0, 1], [1, 0]]
BAD = [
    (lambda: Potts(PAIR, 3, [1, 2]), r"field must have shape \(3,\).*\(2, 3\)"),
    (lambda: Potts(PAIR, 3, [np.nan, 0, 0]), "field must be finite"),
    (lambda: Potts(PAIR, 3, {5: [0, 0, 0]}), "field names 5"),
    (lambda: Potts(PAIR, 3, {0: 1.0}), r"field\[0\] must have 3 numbers"),
    (lambda: Potts(PAIR, 3, [1e300, 0, 0]), "field of 1e.300"),
    (lambda: Potts.lattice((4, 5), q=3, beta=1, field=np.ones((4, 5))), r"\(4, 5, 3\)"),
    (lambda: Potts(PAIR, 3).given({0: 3}), "node 0 to 3; use a colour from 0 to 2"),
    (lambda: Potts(PAIR, 3).given({0: 0.5}), "a colour from 0 to 2"),
    (lambda: Potts(PAIR, 3).given({0: "red"}), "a colour from 0 to 2"),
    (lambda: Potts(PAIR, 3).given({0: 1}).given({0: 2}), "fixed at the other value 1"),
    (lambda: Potts(PAIR, 3).energy([0, -1]), "x must hold only"),
    (lambda: Potts(PAIR, 3, beta=-1, method="cluster"), "repel"),
    (lambda: Potts(PAIR, 3, [0, 1, 2], method="cluster"), "favour one colour"),
    (lambda: Potts(PAIR, 3, method="cluster").given({0: 0, 1: 1}), "favour one colour"),
]


@pytest.mark.parametrize(("build", "message"), BAD, ids=[message for _, message in BAD])
def test_bad_input_is_named(build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build()
