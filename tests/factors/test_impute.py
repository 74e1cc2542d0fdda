"""Imputation, for every discrete model and by each way that a row can take."""

from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy.special import softmax

import ftps
from ftps._discrete.imputation import imputer
from ftps._discrete.imputation.completion import Completer
from ftps._discrete.methods.choice import BY_NAME
from ftps._discrete.methods.limits import Limits
from tests.factors import exact
from tests.harness import assert_law, assert_rate, fits
from tests.ising.exact import lattice_matrix, random_matrix

NAN = np.nan


def pairwise_logs(matrix, fields, table):
    """`fields` has a row of log weights for each node; `table` is a pair's, at a coupling of 1."""
    pairs = [
        ([a, b], np.multiply(matrix[a, b], table, where=table != 0, out=np.zeros(table.shape)))
        for a, b in np.argwhere(np.triu(matrix))
    ]
    singles = [([node], row) for node, row in enumerate(fields)]
    return exact.log_weights([len(table)] * len(matrix), pairs + singles)


def ising(values, hard=False):
    matrix, field = random_matrix(6, 1, 0.8), np.linspace(-0.5, 0.5, 6)
    if hard:
        matrix[0, 1] = matrix[1, 0] = matrix[2, 3] = matrix[3, 2] = -np.inf
    logs = pairwise_logs(matrix, np.outer(field, values), np.outer(values, values))
    return ftps.Ising(matrix, field, values=values), logs, np.array(values)


def lattice():
    logs = pairwise_logs(0.3 * lattice_matrix((2, 3)), np.zeros((6, 2)), 2 * np.eye(2) - 1)
    logs[:, :, :, :, 0] = -np.inf
    return ftps.Ising.lattice((2, 3), beta=0.3).given({(1, 1): 1}), logs, np.array([-1, 1])


def potts():
    matrix, field = random_matrix(6, 2), np.random.default_rng(0).normal(size=(6, 3))
    field[2, 1] = -np.inf
    return ftps.Potts(matrix, 3, field), pairwise_logs(matrix, field, np.eye(3)), np.arange(3)


def factor_graph(zeros, sizes=(2, 3, 4, 2, 3, 2), arity=3):
    factors = exact.random_factors(sizes, 8, 4, zeros=zeros, spread=0.6, arity=arity)
    factors.append(([1], np.array([0, -np.inf, 0.5]) if sizes[1] == 3 else np.zeros(2)))
    model = ftps.FactorGraph(sizes, factors, log=True).given({5: 0})
    return model, exact.log_weights(sizes, factors, {5: 0}), np.arange(4)


MODELS = {
    "spins": lambda: ising((-1, 1)),
    "falling values": lambda: ising((0.5, -1.25)),
    "hard core": lambda: ising((1, 0), hard=True),
    "lattice": lattice,
    "potts": potts,
    "factors": lambda: factor_graph(0),
    "zeros": lambda: factor_graph(0.08),
    "binary pairs": lambda: factor_graph(0, (2,) * 6, 2),
}


@pytest.fixture(params=["tables", "chains", "alone"])
def way(request, monkeypatch):
    if request.param != "alone":
        monkeypatch.setattr(imputer._Lone, "fill", None)  # so that no row falls back on it
    return request.param


def taking(way, model):
    """The model, with its rows sent one way."""
    names = {"tables": ["elimination"], "chains": ["heat_bath"], "alone": []}[way]
    methods = [BY_NAME[name] for name in names]
    limits = Limits(row_sweeps=10**6)
    vars(model)["_completer"] = Completer(model._system, limits, model.method, methods)
    return model


def masked(model, count, seed, share=0.5):
    rows = model.sample(count, rng=seed).astype(float)
    rows[np.random.default_rng(seed).random(rows.shape) < share] = NAN
    return rows


def numbers_of(draws, values, logs):
    states = (draws.reshape(len(draws), -1, 1) == values).argmax(axis=2)
    return exact.state_numbers(states, logs.shape)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.thinned(2)
def test_each_row_has_its_own_conditional_law(name, way):
    model, logs, values = MODELS[name]()
    model = taking(way, model)
    kinds = masked(model, 4, 3, share=0.7)
    kinds[0] = NAN
    each = 3000 if way == "alone" else 60_000
    which = np.repeat(np.arange(4), each)
    if way != "alone":
        which = np.random.default_rng(0).permutation(which)
    draws = model.impute(kinds[which], rng=1)
    assert draws.dtype == model.sample().dtype
    for kind, row in enumerate(kinds.reshape(4, -1)):
        known = {
            place: int(np.argmax(values == value))
            for place, value in enumerate(row)
            if value == value
        }
        law = softmax(logs + exact.log_weights(logs.shape, [], known)).ravel()
        numbers = numbers_of(draws[which == kind], values, logs)
        assert law[numbers].all()
        if law.max() < 1:
            assert_law(numbers, law)


@pytest.mark.parametrize("name", MODELS)
def test_imputing_masked_draws_gives_draws(name):
    model, logs, values = MODELS[name]()
    rows = masked(model, 200_000, 5)
    draws = model.impute(rows, rng=2)
    np.testing.assert_array_equal(draws[rows == rows], rows[rows == rows])
    assert_law(numbers_of(draws, values, logs), softmax(logs).ravel())
    # The control ignores what is known, as a sampler that only overwrote it would.
    careless = np.where(rows == rows, rows, model.sample(len(rows), rng=3))
    counts = np.bincount(numbers_of(careless, values, logs), minlength=logs.size)
    assert not fits(counts, softmax(logs).ravel())


def test_rows_are_independent(way):
    model = taking(way, ftps.Ising.from_edges([(0, 1), (1, 2)], 0.3))
    count = 6400 if way == "alone" else 640_000
    ups = model.impute(np.tile([NAN, NAN, NAN], (count, 1)), rng=1)[:, 0] > 0
    for lag in (1, 16, 32):
        pairs = ups.reshape(-1, 2, lag)
        assert_rate((pairs[:, 0] == pairs[:, 1]).sum(), count // 2, 0.5)


def wide_model():
    """Its rows take every way: few missing by tables, more by chains, and all by a model each."""
    return ftps.Ising(random_matrix(40, 1, 1.0, 0, 1), beta=0.25)


def test_a_row_depends_on_no_other(monkeypatch):
    model = wide_model()
    lone, fill = [], imputer._Lone.fill
    monkeypatch.setattr(imputer._Lone, "fill", lambda *each: lone.append(1) or fill(*each))
    rows, others = (masked(model, 70, seed, np.linspace(0, 1, 70)[:, None]) for seed in (1, 2))
    rows[[5, 40]] = NAN
    draws = model.impute(rows, rng=7)
    assert 2 <= len(lone) < 35
    others = others[::-1].copy()
    others[::5] = rows[::5]
    np.testing.assert_array_equal(model.impute(others, rng=7)[::5], draws[::5])
    np.testing.assert_array_equal(model.impute(rows[:33], rng=7), draws[:33])
    assert (model.impute(rows, rng=8) != draws).any()


@pytest.mark.parametrize("name", ["spins", "potts", "zeros"])
def test_workers_change_nothing(name):
    model = MODELS[name]()[0]
    rows = masked(model, 1000, 1)
    draws = model.impute(rows, rng=1)
    np.testing.assert_array_equal(model.impute(rows, rng=1, workers=2), draws)
    np.testing.assert_array_equal(model.impute(rows[:50], rng=1, workers=3), draws[:50])
    with ProcessPoolExecutor(2) as pool:
        np.testing.assert_array_equal(model.impute(rows, rng=1, workers=pool), draws)


def test_a_large_lattice_is_inpainted():
    model = ftps.Ising.lattice((64, 64), beta=0.3)
    image = np.ones((64, 64))
    image[::2, ::2] = NAN
    draws = model.impute([image] * 20, rng=1)
    assert draws.shape == (20, 64, 64)
    assert_rate((draws[:, ::2, ::2] > 0).sum(), 20 * 32 * 32, 1 / (1 + np.exp(-8 * 0.3)))


def test_shapes_and_masks():
    model = ftps.Ising.from_edges([(0, 1), (1, 2)], 30.0)
    assert model.impute([NAN, -1, None]).tolist() == [-1, -1, -1]
    assert model.impute(np.ma.masked_equal([[9, 1, 9]], 9)).tolist() == [[1, 1, 1]]
    assert model.impute(np.empty((0, 3))).shape == (0, 3)
    rows = np.full((2, 5, 3), NAN)
    assert model.impute(rows).shape == (2, 5, 3)
    assert np.isnan(rows).all()


def test_a_frame_comes_back_as_one():
    model = ftps.Ising.from_edges([("a", "b"), ("b", "c")], [30.0, -30.0])
    frame = pd.DataFrame(
        {"c": [1, NAN], "a": pd.array([pd.NA, 1], "Int64"), "b": [None, None]}, ["x", "y"]
    )
    expected = pd.DataFrame({"c": [1, -1], "a": [-1, 1], "b": [-1, 1]}, ["x", "y"], dtype=np.int8)
    pd.testing.assert_frame_equal(model.impute(frame), expected)
    pd.testing.assert_series_equal(model.impute(frame.loc["y"]), expected.loc["y"])
    assert model.impute(frame[:0]).shape == (0, 3)
    for wrong, message in (
        (frame[["a", "b"]], "no entry for node 'c'"),
        (frame.assign(id=1), "id"),
    ):
        with pytest.raises(ValueError, match=message):
            model.impute(wrong)


def weather():
    states = {"rain": ["no", "yes"], "grass": ["dry", "wet"]}
    return ftps.FactorGraph(states, [(["rain", "grass"], [[0.7, 0.1], [0.0, 0.2]])])


def test_a_factor_graph_takes_and_gives_names():
    frame = pd.DataFrame({"grass": ["dry", None, "wet"], "rain": [NAN, "yes", "no"]}, [7, 8, 9])
    filled = weather().impute(frame)
    assert filled.to_dict("list") == {"grass": ["dry", "wet", "wet"], "rain": ["no", "yes", "no"]}
    assert filled.index.tolist() == [7, 8, 9]
    with pytest.raises(ValueError, match=r"row 9 sets 'grass' to the unknown state 'damp'.*'dry'"):
        weather().impute(frame.replace("wet", "damp"))


def test_an_impossible_row_is_named():
    frame = pd.DataFrame({"rain": ["yes", "yes"], "grass": [None, "dry"]}, ["mon", "tue"])
    triangle = ftps.Potts.from_edges([(0, 1), (1, 2), (0, 2), (0, 3), (1, 3)], -np.inf, q=3)
    core = ftps.Ising.from_edges([(0, 1)], -np.inf, values=(0, 1))
    for model, rows, message in [
        (weather(), frame, "row 'tue': the evidence is impossible"),
        (weather().given({"rain": "no"}), [[0, 0], [1, NAN]], "row 1: .*already 'no'"),
        (core, [[[1, 0], [1, 1]]], r"row \(0, 1\): .*nodes 0 and 1"),
        (core.given({0: 1}), [[NAN, 0], [NAN, 1]], "row 1: "),
        (core.replace(field=[-np.inf, 0]), [[1, NAN]], "row 0: "),
        (triangle, [[NAN, NAN, 0, 0]] * 40 + [[NAN, NAN, 0, 1]], "row 40: .*allows no state"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.impute(rows)


@pytest.mark.parametrize(
    ("rows", "error", "message"),
    [
        ([[1, 1], [NAN, 0]], ValueError, r"row 1 has 0.0 for 1; use one of \[-1, 1\], or NaN"),
        ([[np.inf, 1]], ValueError, "row 0 has inf"),
        ([[1, 1, 1]], ValueError, r"ends in \(2,\)"),
        ([["up", "down"]], TypeError, "must hold numbers"),
        ([[1, 1], [1]], ValueError, "regular array"),
    ],
)
def test_bad_rows_are_refused(rows, error, message):
    with pytest.raises(error, match=message):
        ftps.Ising.from_edges([(0, 1)]).impute(rows)


def test_budgets_keep_the_finished_rows():
    model = ftps.Ising(random_matrix(60, 1), beta=0.05)
    rows = masked(model, 3000, 1, share=0.98)
    draws = model.impute(rows, rng=1)
    for budget in ({"max_steps": 16}, {"max_steps": 0}, {"timeout": 0}):
        with pytest.raises(ftps.BudgetExceeded, match=r"Row \d+ was not done within") as caught:
            model.impute(rows, rng=1, **budget)
        partial = caught.value.partial.samples
        np.testing.assert_array_equal(partial, draws[: len(partial)])
    np.testing.assert_array_equal(model.impute(rows, rng=caught.value.rng), draws)


def test_a_row_too_unlikely_for_plain_products_keeps_its_law():
    # Each of four observed children has a chance of about 1e-100, and doubles the odds of state 1.
    table = np.array([[1, 1e-100], [1, 2e-100]])
    model = ftps.FactorGraph([2] * 5, [((0, child), table) for child in range(1, 5)])
    rows = np.tile([[np.nan, 1, 1, 1, 1], [np.nan, 1, 0, 0, 0]], (30_000, 1))
    found = model.impute(rows, rng=1)[:, 0]
    assert_law(found[::2], np.array([1, 16]) / 17)
    assert_law(found[1::2], np.array([1, 2]) / 3)
