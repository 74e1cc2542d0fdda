import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import ftps
from ftps.io import read_uai
from tests.harness import assert_law, assert_rate, data_file
from tests.io.helpers import file, refused

FACTORS = [((0,), [0.4, 0.6]), ((0, 1), [1, 2.5, 0.5, 3]), ((2, 1), [0.25, 1, 2, 1.5]), ((), [7])]


def uai(size, factors):
    lines = [["MARKOV"], [size], [2] * size, [len(factors)]]
    lines += [[len(scope), *scope] for scope, _ in factors]
    lines += [[len(table), *table] for _, table in factors]
    return "".join(" ".join(map(str, line)) + "\n" for line in lines)


def products(size, factors, evidence):
    """Every state, and its product of factors."""
    states = np.array(list(itertools.product((0, 1), repeat=size)))
    weights = np.ones(len(states))
    for scope, table in factors:
        weights *= np.reshape(table, [2] * len(scope))[tuple(states[:, list(scope)].T)]
    for variable, value in evidence.items():
        weights *= states[:, variable] == value
    return states, weights


def assert_network(model, size, factors, evidence, beta=1.0):
    states, weights = products(size, factors, evidence)
    weights **= beta
    assert model.log_partition() == pytest.approx(np.log(weights.sum()), abs=1e-10)
    assert_allclose(model.marginals(), weights @ states / weights.sum(), atol=1e-12)


@st.composite
def networks(draw):
    size = draw(st.integers(1, 5))
    variables = st.integers(0, size - 1)
    scopes = draw(st.lists(st.lists(variables, max_size=2, unique=True), max_size=8))
    factors = [(s, [draw(st.floats(1e-4, 1e4)) for _ in range(2 ** len(s))]) for s in scopes]
    return size, factors, draw(st.dictionaries(variables, st.integers(0, 1)))


@settings(max_examples=50, derandomize=True, database=None, deadline=None)
@given(network=networks(), beta=st.sampled_from([1.0, 0.3]))
def test_round_trips(network, beta):
    size, factors, evidence = network
    model = read_uai(file(uai(size, factors)), evidence, beta=beta)
    assert_network(model, size, factors, evidence, beta)


@pytest.mark.parametrize("method", ["elimination", "heat_bath"])
def test_draws_follow_the_factors(method):
    model = read_uai(file(uai(3, FACTORS)), method=method)
    weights = products(3, FACTORS, {})[1]
    assert model.method == method
    assert_law(model.sample(200_000, rng=1) @ [4, 2, 1], weights / weights.sum())


@pytest.mark.parametrize(
    ("text", "evidence"),
    [
        ("2 2 0 0 1\n", {2: 0, 0: 1}),
        ("2\n2 0\n0 1\n", {2: 0, 0: 1}),
        ("1\n2 2 0 0 1\n", {2: 0, 0: 1}),
        ("1\n2\n2 0\n0 1\n", {2: 0, 0: 1}),
        ("1\n1 0\n", {1: 0}),
        ("1\n1 1 0\n", {1: 0}),
        ("1\n0\n", {}),
        ("0\n", {}),
    ],
)
def test_evidence_files(text, evidence):
    assert_network(read_uai(file(uai(3, FACTORS)), file(text)), 3, FACTORS, evidence)


@pytest.mark.parametrize(
    ("evidence", "cause"),
    [
        ("2\n1 0 1\n0\n", "line 1: .*2 samples"),
        ("1 3 0\n", "line 1: an observed variable must be .* 0 to 2"),
        ("1 1 2\n", "line 1: the value of variable 1"),
        ("2 1 0\n1 1\n", "line 2: .*both values"),
        ("2 1 0\n", "line 1: the file ends"),
        ("1 1 0\n2 1\n", "line 2: '2' follows"),
        ("", "write 0 if nothing"),
        ({3: 0}, "at most 2"),
        ({0: -1}, "use 0 or 1"),
    ],
)
def test_broken_evidence(evidence, cause):
    with refused(None, cause):
        read_uai(file(uai(3, FACTORS)), file(evidence) if isinstance(evidence, str) else evidence)


@pytest.mark.parametrize("read", [read_uai, ftps.io.read_factor_graph])
def test_evidence_of_another_type(read):
    with pytest.raises(TypeError, match="evidence must be a file or a mapping"):
        read(file(uai(3, FACTORS)), [0, 1])


def test_a_zero_in_a_factor_of_one_variable_fixes_it():
    factors = [*FACTORS, ((1,), [0, 0.3]), ((2,), [5, 0])]
    assert_network(read_uai(file(uai(3, factors))), 3, factors, {})
    with refused(None, "evidence sets variable 1 to 0"):
        read_uai(file(uai(3, factors)), {1: 0})
    with refused(None, "beta must be above 0"):
        read_uai(file(uai(3, factors)), beta=0)


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        ("BAYES\n1\n2\n1\n1 0\n2 0.5 0.5\n", 1, "BAYES"),
        ("1\n2\n0\n", 1, "MARKOV"),
        (uai(3, [FACTORS[0], ((0, 1, 2), [1] * 8)]), 6, "factor 1 has 3 variables"),
        ("MARKOV\n2\n2 3\n1\n2 0 1\n6 1 1 1 1 1 1\n", 5, "factor 0 is not binary.*size 3"),
        ("MARKOV\n2\n2 3\n0\n", 3, "variable 1 is not binary"),
        (uai(2, [((0, 1), [1, 0, 1, 1])]), 6, "factor 0 has the entry 0"),
        (uai(2, [((0,), [1, -0.5])]), 6, "factor 0 has the entry -0.5"),
        (uai(2, [((0,), [0, 0])]), 6, "factor 0 leaves variable 0 no possible value"),
        (uai(2, [((0,), [0, 1]), ((0,), [1, 0])]), 8, "factor 1 leaves"),
        (uai(2, [((0,), [1, "nan"])]), 6, "missing"),
        (uai(2, [((1, 1), [1] * 4)]), 5, "factor 0 lists variable 1 twice"),
        (uai(2, [((0, 2), [1] * 4)]), 5, "each variable of factor 0 must be .* 0 to 1"),
        ("MARKOV\n2\n2 2\n2\n1 0\n-1 1\n", 6, "number of variables of factor 1 must be"),
        ("MARKOV\n2\n2 2\n1\n2 0\n", 5, "ends before each variable of factor 0"),
        (uai(2, [((0, 1), [1] * 2)]), 6, "factor 0 needs 4 entries"),
        (uai(2, [((0, 1), [1] * 4)])[:-3], 6, "ends before the last entry of factor 0"),
        (uai(2, [((0, 1), [1] * 4)]) + "2 1 1\n", 7, "follows the last factor"),
        ("MARKOV\n1000000000000\n2 2\n", 2, "claims 1,000,000,000,000 variables"),
        ("MARKOV\n1\n2\n1000000000000\n1 0\n", 4, "claims 1,000,000,000,000 factors"),
    ],
)
def test_other_models_and_broken_files(text, line, cause):
    with refused(line, cause):
        read_uai(file(text))


def test_weights_beyond_a_double_keep_their_ratio():
    model = read_uai(file(uai(1, [((0,), ["3e-400", "1e-400"])])))
    assert model.marginals() == pytest.approx([0.25])
    assert model.log_partition() == pytest.approx(np.log(4) - 400 * np.log(10))


@pytest.mark.parametrize(
    "text",
    [
        "BAYES\n1\n2\n1\n1 0\n2 0.5 0.5\n",
        "MARKOV\n2\n2 3\n0\n",
        uai(3, [((0, 1, 2), [1] * 8)]),
        uai(2, [((0, 1), [1, 0, 1, 1])]),
        "variable a { type discrete [ 1 ] { x }; } probability ( a ) { table 1; }",
    ],
)
def test_refusals_point_to_the_general_reader(text):
    with refused(None, "read_factor_graph"):
        read_uai(file(text))
    assert ftps.io.read_factor_graph(file(text)).sample(3).ndim == 2


def published(name):
    """The marginals and log10 Z, each given to six digits."""
    marginals = np.array(data_file(f"{name}.uai.MAR").read_text().split()[4::3], float)
    return marginals, float(data_file(f"{name}.uai.PR").read_text().split()[1])


def assert_published(model, name):
    marginals, log10_z = published(name)
    assert model.log_partition() / np.log(10) == pytest.approx(log10_z, rel=5e-6)
    assert_allclose(model.marginals(), marginals, rtol=1e-5)


def assert_sampled(draws, name):
    # Six digits can round a chance up to 1.
    assert_rate(draws.sum(axis=0), len(draws), np.minimum(published(name)[0], 1 - 5e-7))


@pytest.mark.parametrize("name", ["Segmentation_11", "Segmentation_12", "Grids_12"])
def test_published_answers(name):
    model = read_uai(data_file(f"{name}.uai"))
    assert_published(model, name)
    assert_sampled(model.sample(20_000, rng=1), name)


@pytest.mark.parametrize(("name", "size"), [("Segmentation_11", 64), ("Segmentation_12", 20_000)])
def test_published_marginals_by_coupling_from_the_past(name, size):
    model = read_uai(data_file(f"{name}.uai"), method="heat_bath")
    assert_sampled(model.sample(size, rng=1), name)


def test_a_wide_spin_glass_gets_the_right_answer_or_a_refusal():
    path = data_file("Grids_15.uai")
    model = read_uai(path)
    assert_published(model, "Grids_15")
    assert_sampled(model.sample(5000, rng=1), "Grids_15")
    with refused(None, "does not apply"):
        read_uai(path, method="cluster")
    with pytest.raises(ftps.BudgetExceeded, match="max_steps"):
        read_uai(path, method="heat_bath").sample(rng=1, max_steps=200)
