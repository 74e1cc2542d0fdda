"""Stacked and shared tables, and the long chains that need them."""

import tracemalloc

import numpy as np
import pytest
from scipy.special import logsumexp, softmax

import ftps
from examples import hidden_markov
from ftps._discrete.methods.limits import Limits
from ftps._discrete.systems import factors as factors_module
from tests.factors import exact
from tests.harness import assert_law, assert_rate

RING = np.c_[0:7, np.roll(np.arange(7), -1)]


def random_stacks(seed):
    """Stacked pairs over seven variables of three states, and the same as plain factors."""
    rng, stacks = np.random.default_rng(seed), []
    for arity in rng.integers(1, 4, 4):
        rows = np.array([rng.permutation(7)[:arity] for _ in range(rng.integers(1, 5))])
        table = rng.normal(0, 0.5, (len(rows),) * rng.integers(2) + (3,) * arity)
        is_zero = (rng.random(table.shape) < 0.15) & np.indices((3,) * arity).any(axis=0)
        stacks.append((rows, np.where(is_zero, -np.inf, table)))
    plain = [
        pair
        for rows, table in stacks
        for pair in zip(
            rows, np.broadcast_to(table, (len(rows), *(3,) * rows.shape[1])), strict=True
        )
    ]
    return stacks, plain


@pytest.mark.parametrize("copies", [True, False])
@pytest.mark.parametrize("seed", range(12))
def test_stacks_have_the_law_of_their_rows(seed, copies, monkeypatch):
    if not copies:
        monkeypatch.setattr(factors_module, "_MOST_COPIED", 0)
        monkeypatch.setattr(factors_module, "_MOST_GROWTH", 0)
    stacks, plain = random_stacks(seed)
    evidence = {seed % 7: 0} if seed % 2 else {}
    logs = exact.log_weights([3] * 7, plain, evidence)
    model = ftps.FactorGraph([3] * 7, stacks, log=True).given(evidence)
    exact.assert_model(model, logs, 30_000)
    exact.assert_model(model._under(Limits(enumerated_bits=0), "elimination"), logs, 30_000)
    exact.assert_draws(
        model._under(Limits(least_bucket_bits=3), "mini_bucket").sample(30_000), logs
    )
    exact.assert_draws(model.impute(np.full((10_000, 7), np.nan), rng=1), logs)
    draws = model.sample(5, rng=1)
    np.testing.assert_allclose(model.log_weight(draws), logs[tuple(draws.T)])


def test_the_heat_bath_and_the_paired_product_share_tables_too():
    table = np.random.default_rng(0).normal(0, 0.4, (3, 3))
    model = ftps.FactorGraph([3] * 7, [(RING, table)], log=True, method="heat_bath")
    logs = exact.log_weights([3] * 7, [(row, table) for row in RING])
    exact.assert_draws(model.sample(200_000, rng=1), logs)
    found = model._under(Limits(solves=False, estimate_patience=0)).estimate_partition(
        rel_error=0.1, confidence=1 - 1e-9, rng=1
    )
    assert found.kind == "approximate" and found.log_low < logsumexp(logs) < found.log_high


def forward_backward(transition, likelihoods):
    """log Z and the marginals, from logs and in logs."""
    ahead, behind = likelihoods.copy(), np.zeros_like(likelihoods)
    for step in range(1, len(ahead)):
        ahead[step] += logsumexp(ahead[step - 1][:, None] + transition, axis=0)
        behind[-step - 1] = logsumexp(transition + likelihoods[-step] + behind[-step], axis=1)
    return logsumexp(ahead[-1]), softmax(ahead + behind, axis=1)


@pytest.mark.parametrize("as_written", [False, True])
@pytest.mark.parametrize("kind", ["dense", "left to right", "sharp", "zeros"])
def test_a_hidden_markov_model(kind, as_written, monkeypatch):
    if as_written:
        monkeypatch.setattr(factors_module, "_MOST_COPIED", 0)
    rng, steps, states = np.random.default_rng(1), 150, 37
    transition = np.log(rng.dirichlet(np.ones(states), states))
    likelihoods = rng.normal(1, 200 if kind == "sharp" else 1, (steps, states))
    if kind in ("left to right", "sharp"):
        transition[np.eye(states) + np.eye(states, k=1) == 0] = -np.inf
    if kind == "zeros":
        likelihoods[rng.random(likelihoods.shape) < 0.3] = -np.inf
    pairs = [(np.c_[0 : steps - 1, 1:steps], transition), (np.c_[0:steps], likelihoods)]
    model = ftps.FactorGraph([states] * steps, pairs, log=True)
    log_z, chances = forward_backward(transition, likelihoods)
    assert model.log_partition() == pytest.approx(log_z, rel=1e-13)
    np.testing.assert_allclose(model.marginals(), chances, rtol=1e-8, atol=1e-200)
    draws = model.sample(3000, rng=1)
    assert_rate((draws[..., None] == np.arange(states)).sum(0), len(draws), np.minimum(chances, 1))
    for count in (1, 3, 9):  # each way of filling the lanes rounds alike
        assert np.array_equal(model.sample(count, rng=1), draws[:count])


def test_neighbouring_steps_have_their_joint_law():
    transition = np.random.default_rng(2).dirichlet(np.ones(33), 33)
    likelihoods = np.random.default_rng(3).random((4, 33))
    draws = hidden_markov.posterior(transition, likelihoods).sample(300_000, rng=1)
    terms = [likelihoods[0], *(each for row in likelihoods[1:] for each in (transition, row))]
    law = np.einsum("a,ab,b,bc,c,cd,d->bc", *terms)
    assert_law(draws[:, 1].astype(int) * 33 + draws[:, 2], law.ravel() / law.sum())


@pytest.mark.parametrize("form", ["stack", "list", "broadcast", "evidence", "zeros"])
def test_a_shared_table_is_not_copied(form):
    rng, steps = np.random.default_rng(0), 6000
    table, rows = rng.random((60, 60)), np.c_[0 : steps - 1, 1:steps]
    pairs = {
        "list": [(row, table) for row in rows.tolist()],
        "broadcast": [(rows, np.broadcast_to(table, (steps - 1, 60, 60)))],
        "zeros": [(rows, table), (np.c_[0:steps], rng.random((steps, 60)) < 0.8)],
    }.get(form, [(rows, table)])
    tracemalloc.start()
    model = ftps.FactorGraph([60] * steps, pairs)
    model.given({step: 1 for step in range(0, steps, 9) if form == "evidence"}).sample()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < steps * table.nbytes / 3


def test_a_generator_may_refill_one_list():
    def pairs(table=[1, 1]):  # noqa: B006
        for variable in range(2):
            table[:] = 1, variable + 1
            yield [variable], table

    np.testing.assert_allclose(ftps.FactorGraph([2, 2], pairs()).marginals()[:, 1], [1 / 2, 2 / 3])


def test_a_chain_of_many_colours_with_fields():
    field = np.random.default_rng(0).normal(size=(3000, 256))
    model = ftps.Potts.from_edges(np.c_[0:2999, 1:3000], 2.0, field, q=256)
    belief, log_z = np.exp(field[0]), 0.0
    for row in np.exp(field[1:]):
        log_z += np.log(belief.sum())
        belief = (1 + np.expm1(2) * belief / belief.sum()) * row
    assert model.log_partition() == pytest.approx(log_z + np.log(belief.sum()), rel=1e-12)


@pytest.mark.parametrize(
    ("states", "rows"),
    [
        ({"a": 2, "b": 2, "c": 2}, np.array([[0, 1], [1, 2]])),
        ({"a": 2, "b": 2, "c": 2}, np.array([["a", "b"], ["b", "c"]])),
        ({"a": 2, "b": 2, "c": 2}, [("a", "b"), ("b", "c")]),
        ({2: 2, 0: 2, 7: 2}, np.array([[2, 0], [0, 7]])),
        ([2, 2, 2], [[0, 1], [1, 2]]),
    ],
)
def test_rows_hold_labels_or_else_places(states, rows):
    model = ftps.FactorGraph(states, [(rows, [[1, 2], [0, 1]])])
    np.testing.assert_allclose(model.marginals()[:, 1], [1 / 6, 3 / 6, 5 / 6])
    again = ftps.FactorGraph(model.states, model.factors())
    assert np.array_equal(again.marginals(), model.marginals())


@pytest.mark.parametrize(
    ("rows", "table", "message"),
    [
        ([[0, 1], [1, 2]], np.ones((3, 2, 2)), r"factor 1 has 2 rows.*\(2, 2, 2\).*\(3, 2, 2\)"),
        ([[0, 1], [2, 2]], np.ones((2, 2)), "row 1 of factor 1 has the variable 2 twice"),
        ([[0, 1], [1, -1]], np.ones((2, 2)), "factor 1 names -1"),
        ([[0, 1], [1, 3]], np.ones((2, 2)), r"row 1 of factor 1, over \(1, 3\), needs.*\(2, 3\)"),
        (
            [[0], [1]],
            [[1, 1], [1, -2]],
            r"row 1 of factor 1, over \(1\), has the weight -2 at \[1\]",
        ),
        (
            [[0], [1], [2]],
            [[1, 1], [1, 1], [0, 0]],
            r"row 2 of factor 1, over \(2\), gives a weight",
        ),
    ],
)
def test_refusals(rows, table, message):
    with pytest.raises(ValueError, match=message):
        ftps.FactorGraph([2, 2, 2, 3], [(np.c_[0:3], [1, 2]), (np.array(rows), table)])


def test_the_example_decodes(capsys):
    hidden_markov.main(steps=20_000)
    lines = capsys.readouterr().out.splitlines()
    rounded, decoded = (float(line.split()[-1].rstrip("%")) for line in lines[:2])
    assert rounded < 35 and decoded > 80
