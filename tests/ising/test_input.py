from fractions import Fraction

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

import ftps
from ftps import Ising
from ftps._graphs.traversal import distinct_pairs
from tests.harness import assert_rate
from tests.ising import exact

MATRIX = exact.random_matrix(5, seed=4, density=0.8)
FIELD = np.array([0.1, -0.4, 0.0, 0.9, 0.3])
NAMES = list("edcba")
STATES = exact.all_states(5, (-1, 1))
PAIR = [[0, 1], [1, 0]]


def frame():
    return pd.DataFrame(MATRIX, NAMES, NAMES)


def named_graph():
    return nx.relabel_nodes(nx.from_numpy_array(MATRIX), dict(enumerate(NAMES)))


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


def edge_list(convert=lambda edges: edges):
    edges = np.argwhere(np.triu(MATRIX))
    return Ising.from_edges(convert(edges), MATRIX[tuple(edges.T)], FIELD)


SAME_MODEL = {
    "lists": lambda: Ising(MATRIX.tolist(), FIELD.tolist()),
    "read-only": lambda: Ising(read_only(MATRIX), read_only(FIELD)),
    "strided": lambda: Ising(np.kron(MATRIX, np.ones((2, 2)))[::2, ::2].T, FIELD.repeat(2)[::2]),
    "big-endian": lambda: Ising(MATRIX.astype(">f8"), FIELD.astype(">f8")),
    "rounding noise": lambda: Ising(MATRIX * (1 + 1e-13 * np.tri(5)) + 1e-17, FIELD),
    **{
        kind: lambda kind=kind: Ising(sparse.coo_array(MATRIX).asformat(kind), FIELD)
        for kind in ("coo", "csr", "csc", "lil", "dok", "dia", "bsr")
    },
    "sparse matrix": lambda: Ising(sparse.csr_matrix(MATRIX), FIELD),
    "frame": lambda: Ising(frame(), FIELD),
    "frame, rows shuffled": lambda: Ising(frame().sort_index(), FIELD),
    "frame, rows unnamed": lambda: Ising(frame().reset_index(drop=True), FIELD),
    "series by label": lambda: Ising(frame(), pd.Series(FIELD, NAMES).sort_index()),
    "series by position": lambda: Ising(frame(), pd.Series(FIELD)),
    "mapping": lambda: Ising(frame(), {n: h for n, h in zip(NAMES, FIELD, strict=True) if h}),
    "networkx": lambda: Ising(named_graph(), FIELD),
    "edges": edge_list,
    "edges as floats": lambda: edge_list(lambda edges: edges.astype(float)),
    "edges as a generator": lambda: edge_list(lambda edges: map(tuple, edges[:, ::-1])),
    "edges in Fortran order": lambda: edge_list(np.asfortranarray),
}


@pytest.mark.parametrize("form", SAME_MODEL)
def test_every_form_gives_the_same_model(form):
    assert SAME_MODEL[form]().energy(STATES) == pytest.approx(-exact.log_weights(MATRIX, FIELD))


@pytest.mark.parametrize("couplings", [frame, named_graph])
def test_labels_are_kept(couplings):
    model = Ising(couplings())
    assert list(model.labels) == NAMES
    draws = model.given({"d": 1}).given({"a": -1}).sample(50, rng=1)
    assert (draws[:, 1] == 1).all() and (draws[:, 4] == -1).all()
    assert len(np.unique(model.sample(50, rng=1)[:, 1])) == 2


def test_energy_matches_states_by_label():
    model, states = Ising(frame(), FIELD), pd.DataFrame(STATES, columns=NAMES).sort_index(axis=1)
    assert model.energy(states) == pytest.approx(model.energy(STATES))
    assert model.energy(states.iloc[3]) == pytest.approx(model.energy(STATES[3]))


def test_named_and_repeated_edges():
    model = Ising.from_edges([("x", "y"), ("z", "y"), ("y", "x")], [1, 5, 2])
    assert model.labels == ("x", "y", "z")
    assert model.energy([1, 1, -1]) == 2
    assert Ising(nx.MultiGraph([(0, 1), (0, 1)])).energy([1, 1]) == -2


@pytest.mark.parametrize("shape", [(1,), (2,), (1, 3), (2, 3), (3, 1, 2, 2)])
@pytest.mark.parametrize("periodic", [True, False])
def test_lattice_energy(shape, periodic):
    field = np.arange(np.prod(shape)).reshape(shape) / 7
    model = Ising.lattice(shape, beta=0.1, coupling=-1.5, field=field, periodic=periodic)
    states = exact.all_states(field.size, (-1, 1)).reshape(2, -1, *shape)
    logs = exact.log_weights(-1.5 * exact.lattice_matrix(shape, periodic), field)
    assert model.energy(states) == pytest.approx(-logs.reshape(2, -1))
    assert model.energy(states[0, 0]) == pytest.approx(-logs[0])


@pytest.mark.parametrize(
    ("values", "dtype"),
    [((0, 1), np.int8), ((False, True), bool), ((-0.5, 0.5), np.float64), ((0, 200), np.int64)],
)
def test_draws_hold_the_values(values, dtype):
    draws = Ising(PAIR, beta=0, values=values).sample(100, rng=1)
    assert draws.dtype == dtype and set(draws.ravel()) == set(values)


def test_changing_an_input_does_not_change_the_model():
    matrix, field, values = MATRIX.copy(), FIELD.copy(), np.array([-1.0, 1.0])
    compressed, edges = sparse.csr_array(MATRIX), np.array([[0, 1]], np.int32)
    models = [
        Ising(matrix, field, values=values),
        Ising(compressed),
        Ising.lattice(5, beta=1, field=field),
        Ising.from_edges(edges, n=5),
    ]
    before = [(model.sample(20, rng=1), model.energy(STATES)) for model in models]
    matrix[:], field[:], values[:], compressed.data[:], edges[:] = 0, 9, 5, 0, 3
    for model, (draws, energies) in zip(models, before, strict=True):
        assert_array_equal(model.sample(20, rng=1), draws)
        assert_array_equal(model.energy(STATES), energies)


def damaged(kind, attribute, value):
    matrix = sparse.coo_array(PAIR).asformat(kind)
    getattr(matrix, attribute)[1] = value
    return matrix


BAD = [
    (lambda: Ising([[0, np.nan], [np.nan, 0]]), r"couplings must be finite.*\[0, 1\]"),
    (lambda: Ising(sparse.csr_array([[0, np.inf], [np.inf, 0]])), "couplings.*finite"),
    (lambda: Ising(nx.Graph([(0, 1, {"weight": np.nan})])), "couplings must be finite"),
    (lambda: Ising(np.array(PAIR) * 1j), "couplings.*real numbers"),
    (lambda: Ising("file.csv"), "couplings.*real numbers"),
    (lambda: Ising([[0, 1], [1]]), "couplings.*regular"),
    (lambda: Ising(np.zeros((3, 2))), "square.*from_edges"),
    (lambda: Ising(np.zeros((0, 0))), "between 1 and"),
    (lambda: Ising([[0, 1], [2, 0]]), r"symmetric.*\[0, 1\] is 1.0"),
    (lambda: Ising(np.triu(MATRIX)), r"triangular.*couplings \+ couplings.T"),
    (lambda: Ising(sparse.csr_array(np.tril(MATRIX))), "triangular"),
    (lambda: Ising(np.ones((2, 2))), "zero diagonal"),
    (lambda: Ising(nx.Graph([(0, 1), (1, 1)])), "node 1 to itself"),
    (lambda: Ising(nx.DiGraph([(0, 1)])), "directed.*to_undirected"),
    (lambda: Ising(damaged("csr", "indices", 7)), "couplings.*out of range"),
    (lambda: Ising(damaged("csc", "indices", -1)), "couplings.*out of range"),
    (lambda: Ising(damaged("csr", "indptr", 99)), "couplings.*out of range"),
    (lambda: Ising(damaged("coo", "row", 7)), "couplings.*out of range"),
    (lambda: Ising(pd.DataFrame(PAIR, ["a", "b"], ["a", "c"])), "row 'b' but no such column"),
    (lambda: Ising(pd.DataFrame(PAIR, ["a", "a"], ["a", "a"])), "repeated label"),
    (lambda: Ising(PAIR, [1, 2, 3]), "field.*each of the 2 nodes"),
    (lambda: Ising(PAIR, [1, np.nan]), "field must be finite"),
    (lambda: Ising(PAIR, None), "field"),
    (lambda: Ising(PAIR, {2: 1.0}), "field names 2"),
    (lambda: Ising(frame(), pd.Series(FIELD, list("abcdx"))), "field has no entry for node 'e'"),
    (lambda: Ising(PAIR, beta=np.nan), "beta must be finite"),
    (lambda: Ising(PAIR, beta="1"), "beta must be a real number"),
    (lambda: Ising(PAIR, 1e200, beta=1e200), "field of 1e.200"),
    (lambda: Ising(PAIR, values=(1, 1)), "values must be two different"),
    (lambda: Ising(PAIR, values=(0, 1, 2)), "values must be two different"),
    (lambda: Ising(PAIR, method="gibbs"), "method must be one of"),
    (lambda: Ising.from_edges([(0, 1, 0.5)]), "edges must be pairs"),
    (lambda: Ising.from_edges(["ab", "bc"]), "edges must be pairs"),
    (lambda: Ising.from_edges({(0, 1): -2.0}), "edges is a dict"),
    (lambda: ftps.RandomCluster(nx.grid_2d_graph(3, 3), 0.5, 2), r"graph.edges\(\)"),
    (lambda: Ising(PAIR, pd.Series([1.0, 2.0], [2, 1])), "field has no entry for node 0"),
    (lambda: Ising(1e17 * (np.eye(3) - 1), [1, 0, 0]), "conflict in every state"),
    (lambda: Ising(np.kron(np.eye(6), 1e17 * (np.eye(3) - 1))), "conflict in every state"),
    (lambda: Ising.from_edges([(0, 1.5)]), "whole numbers"),
    (lambda: Ising.from_edges([(0, -1)]), "from 0"),
    (lambda: Ising.from_edges([("a", None)]), "missing node"),
    (lambda: Ising.from_edges([(0, 3)], n=3), "node 3, but n is 3"),
    (lambda: Ising.from_edges([(0, 2**40)]), "edges must give between"),
    (lambda: Ising.from_edges([]), "pass the number of nodes as n"),
    (lambda: Ising.from_edges([(0, 1)], [1, 2]), "weights.*each of the 1 edges"),
    (lambda: Ising.lattice((4, 0), beta=1), "shape must be at least 1"),
    (lambda: Ising.lattice((4.0, 4), beta=1), "shape must be an integer"),
    (lambda: Ising.lattice((), beta=1), "shape must have"),
    (lambda: Ising.lattice((2**16, 2**16), beta=1), "sites, the limit"),
    (lambda: Ising.lattice((4, 4), beta=1, field=np.ones(4)), r"field.*\(4, 4\)"),
    (lambda: Ising.lattice((4, 4), beta=1, periodic="no"), "periodic must be True or False"),
    (lambda: ftps.Potts.lattice((2**15, 2**14), q=3, beta=1, method="cluster"), "edges"),
    (lambda: Ising(PAIR).given({2: 1}), "given names 2"),
    (lambda: Ising(PAIR).given({-1: 1}), "given names -1"),
    (lambda: Ising(frame()).given({"z": 1}), "given names 'z'"),
    (lambda: Ising.lattice((2, 2), beta=1).given({(0, 2): 1}), r"given names \(0, 2\)"),
    (lambda: Ising(PAIR).given({0: 0}), r"node 0 to 0; use one of \[-1, 1\]"),
    (lambda: Ising(PAIR).given({0: 1}).given({0: -1}), "other value"),
    (lambda: Ising(PAIR).given([0]), "mapping"),
    (lambda: Ising(PAIR).energy([1, 1, 1]), "x must have a shape"),
    (lambda: Ising(PAIR).energy([0, 1]), "x must hold only"),
]


@pytest.mark.parametrize(("build", "message"), BAD, ids=[message for _, message in BAD])
def test_bad_input_is_named(build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build()


@pytest.mark.parametrize("dtype", [bool, np.int8, np.float32, np.float64])
@pytest.mark.parametrize("kind", ["coo", "csr", "csc"])
def test_repeated_sparse_entries_count_as_in_the_dense_matrix(kind, dtype):
    data = np.array([0.1, 1, 0.1, 1]).astype(dtype)
    if kind == "coo":
        matrix = sparse.coo_array((data, ([0, 0, 1, 1], [1, 1, 0, 0])))
    else:
        matrix = getattr(sparse, f"{kind}_array")((data, [1, 1, 0, 0], [0, 2, 4]), (2, 2))
    np.testing.assert_array_equal(ftps.Ising(matrix).couplings.toarray(), matrix.toarray())
    assert len(matrix.data) == 4


@pytest.mark.parametrize(
    "index", [["2", "0", "1"], ["2.0", "00", " 1"], [2.0, 0.0, 1.0], [2, "0", 1]]
)
def test_numbers_as_labels_are_matched_however_they_are_spelled(index):
    field, zeros = pd.Series([3.0, 1.0, 2.0], index), np.zeros((3, 3))
    assert ftps.Ising(zeros, field).field.tolist() == [1, 2, 3]
    assert ftps.Ising(pd.DataFrame(zeros, list("012"), list("012")), field).field.tolist() == [
        1,
        2,
        3,
    ]
    assert ftps.Potts(zeros, 2, pd.DataFrame({0: field, 1: 0})).field[:, 0].tolist() == [1, 2, 3]
    model = ftps.Ising(zeros, [1, 10, 100])
    assert model.energy(pd.Series([1, -1, -1], index)) == -89
    matrix = pd.DataFrame([[0, 5, 0], [5, 0, 0], [0, 0, 0]], index, index)
    assert model.replace(couplings=matrix).couplings[2, 0] == 5


@pytest.mark.parametrize("index", [["3", "1", "2"], [3.0, 1.0, 2.0], [3, 1, 2]])
def test_shuffled_numbers_that_are_not_the_nodes_are_refused(index):
    with pytest.raises(ValueError, match="field has no entry for node 0"):
        ftps.Ising(np.zeros((3, 3)), pd.Series([3.0, 1.0, 2.0], index))


@pytest.mark.parametrize("method", ["auto", "heat_bath", "cluster", "elimination", "mini_bucket"])
@pytest.mark.parametrize("a", [5e7, -(2.0**40), 2.0**50])
@pytest.mark.thinned(3)
def test_huge_close_values_lose_nothing(a, method):
    # With x = a + y, the exponent is a constant, J y y' and (h + J a) (y + y').
    model = ftps.Ising([[0, 0.75], [0.75, 0]], -0.75 * a, values=(a, a + 1), method=method)
    chance = (1 + np.exp(0.75)) / (3 + np.exp(0.75))
    np.testing.assert_allclose(model.marginals(), chance, rtol=1e-12)
    assert_rate((model.sample(400_000, rng=1) > a).sum(axis=0), 400_000, chance)
    assert_rate((model.given({0: a}).sample(400_000, rng=1)[:, 1] > a).sum(), 400_000, 0.5)
    filled = model.impute(np.tile([a + 1, np.nan], (100_000, 1)), rng=1)
    assert_rate((filled[:, 1] > a).sum(), 100_000, 1 / (1 + np.exp(-0.75)))


@pytest.mark.parametrize("method", ["auto", "heat_bath", "elimination"])
@pytest.mark.parametrize("a", [5e7, 3e15])
def test_huge_close_values_keep_the_rounding_of_their_field(a, method):
    model = ftps.Ising([[0, 0.7], [0.7, 0]], -0.7 * a, values=(a, a + 1), method=method)
    field = float(Fraction(-0.7 * a) + Fraction(0.7) * Fraction(a))
    chance = exact.ising_law(0.7 * np.array(PAIR), field, values=(0, 1))[1::2].sum()
    assert a > 5e7 or round(chance, 4) == 0.6011
    np.testing.assert_allclose(model.marginals(), chance, rtol=1e-12)
    assert_rate((model.sample(400_000, rng=1) > a).sum(axis=0), 400_000, chance)


@pytest.mark.parametrize(
    ("size", "count"),
    [*((size, 3000) for size in (1, 2, 45, 2049, 2**30 - 1)), (1, 300_000), (900, 300_000)],
)
def test_distinct_pairs(size, count):
    ends = np.random.default_rng(size).integers(size, size=(count, 2), dtype=np.int32)
    for pairs in (
        np.concatenate([ends, ends[::3, ::-1]]),
        np.unique(np.sort(ends), axis=0),
        ends[:0],
    ):
        distinct, which = distinct_pairs(size, *pairs.T)
        assert_array_equal(distinct, np.unique(np.sort(pairs), axis=0))
        assert_array_equal(distinct[which], np.sort(pairs))
