"""Estimates of Z by each route, against enumeration, Kaufman's formula and published answers."""

import dataclasses
import math
import signal
import threading
import tracemalloc
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

import ftps
from ftps import FactorGraph, Ising, Potts
from ftps._discrete.methods.limits import Limits
from ftps._discrete.partition import paired_product, routes, tempering
from tests.factors import exact as factors
from tests.factors.test_published import published_log_z, uai_model
from tests.harness import THRESHOLD
from tests.ising import exact
from tests.ising.test_constraints import gas_logs
from tests.ising.test_potts import bonds_of, potts_logs, wavy

SURE = {"rel_error": 0.1, "confidence": 1 - 1e-9, "rng": 1}
KINDS = ["exact", "guaranteed", "approximate"]


def forced(model, kind):
    """Close the better routes, which a model small enough to enumerate would take."""
    if kind == "exact":
        return model
    limits = Limits(solves=False, least_bucket_bits=2, most_bucket_bits=2)
    if kind == "approximate":
        limits = dataclasses.replace(limits, estimate_patience=0)
    twin = model._twin()
    twin._limits = limits
    return twin


def spins(values=(-1, 1), beta=0.8, fixed=None):
    matrix, field = exact.random_matrix(9, seed=1), wavy(9)
    model = Ising(matrix, field, beta=beta, values=values).given(fixed or {})
    return model, exact.log_weights(matrix, field, beta, values, fixed)


def gas(values, pull, fixed=None):
    matrix, field = exact.random_matrix(10, seed=2, density=0.7), wavy(10) + pull
    matrix[matrix < 0] = -np.inf
    evidence = {node: values[state] for node, state in (fixed or {}).items()}
    model = Ising(matrix, field, values=values).given(evidence)
    return model, gas_logs(matrix, field, values, fixed)


def lattice(coupling, field, values=(-1, 1), fixed=None, shape=(3, 4)):
    size = math.prod(shape)
    matrix = np.zeros((size, size))
    for a, b, weight in exact.lattice_bonds(shape, True, coupling):
        matrix[a, b] = matrix[b, a] = weight
    if values == (-1, 1):
        model = Ising.lattice(shape, beta=1, coupling=coupling, field=field)
    else:
        model = Ising(matrix, field, values=values)
    evidence = {node: values[state] for node, state in (fixed or {}).items()}
    return model.given(evidence), gas_logs(matrix, np.full(size, field), values, fixed)


def colours(beta, is_hard=False, fixed=None, q=3):
    matrix, field = exact.random_matrix(7, seed=3, density=0.8), wavy(7, q)
    if is_hard:
        matrix[matrix < -0.3], field[2, 0] = -np.inf, -np.inf
    model = Potts(matrix, q, field, beta=beta).given(fixed or {})
    return model, potts_logs(bonds_of(matrix), 7, q, field, beta, fixed)


def tables(zeros, evidence=None):
    sizes = [2, 3, 4, 2, 3, 2, 3, 2]
    terms = factors.random_factors(sizes, 20, seed=4, zeros=zeros)
    model = FactorGraph(sizes, terms, log=True).given(evidence or {})
    return model, factors.log_weights(sizes, terms, evidence)


def two_blocks(build, log_weights, is_hard):
    """Two dense components, joined only through the node 18, which is fixed; and a lone node."""
    matrix = np.zeros((20, 20))
    matrix[:9, :9], matrix[9:18, 9:18] = (exact.random_matrix(9, seed, 0.8) for seed in (5, 6))
    matrix[18, [0, 9]] = matrix[[0, 9], 18] = -0.9, 0.7
    if is_hard:
        matrix[[0, 18, 10, 11], [18, 0, 11, 10]] = -np.inf
    return build(matrix).given({18: 1}), log_weights(matrix)


CASES = {
    "spins": spins,
    "negative beta": lambda: spins(beta=-0.6, fixed={2: 1, 5: -1}),
    "zero and one": lambda: spins((0, 1), 2, {3: 1}),
    "scaled values": lambda: spins((1.5, -1.5), 0.3),
    "uneven values": lambda: spins((3, 4.5), 0.4, {0: 4.5}),
    "dense gas": lambda: gas((0, 1), 3),
    "gas with evidence": lambda: gas((-1.5, 0), 0, {1: 0}),
    "cold lattice": lambda: lattice(0.9, 0.0),
    "lattice by bond": lambda: lattice(wavy(2, 3, 4), 0.2, fixed={5: 0}),
    "lattice gas": lambda: lattice(-np.inf, 0.5, (0, 1)),
    "colours": lambda: colours(1.2, fixed={1: 2}),
    "colours at negative beta": lambda: colours(-1.0),
    "two colours": lambda: colours(1.0, q=2),
    "hard colours": lambda: colours(0.7, True, {0: 1}, q=4),
    "tables": lambda: tables(0, {1: 2}),
    "tables with zeros": lambda: tables(0.1, {2: 0}),
    "components of spins": lambda: two_blocks(
        lambda matrix: Ising(matrix, wavy(20), values=(0, 1)),
        lambda matrix: gas_logs(matrix, wavy(20), (0, 1), {18: 1}),
        True,
    ),
    "components of colours": lambda: two_blocks(
        lambda matrix: Potts(matrix, 2, wavy(20, 2)),
        lambda matrix: potts_logs(bonds_of(matrix), 20, 2, wavy(20, 2), 1, {18: 1}),
        True,
    ),
}


def assert_holds(found, truth, kind, slack=0):
    assert found.kind == kind and kind in repr(found)
    assert found.log_low - slack <= truth <= found.log_high + slack
    if kind == "exact":
        assert found.log_low == found.log_value == found.log_high and found.steps == 0
    else:
        assert found.log_high - found.log_low < 0.75 and found.steps > 0


FAINT = 1e-300  # a field that changes no digit of Z, but keeps Pfaffians away


def torus(side, beta):
    truth = exact.kaufman_log_partition(side, side, beta).real
    return Ising.lattice((side, side), beta=beta, field=FAINT), truth


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("case", CASES)
def test_each_route_against_enumeration(case, kind):
    model, logs = CASES[case]()
    found = forced(model, kind).estimate_partition(**SURE | {"rel_error": 0.03})
    assert_holds(found, logsumexp(logs), kind, slack=1e-10)


def test_beta_zero_is_exact_at_any_size():
    spins = Ising.lattice((64, 64), beta=0, field=1).given({0: 1})
    assert_holds(spins.estimate_partition(**SURE), 4095 * math.log(2), "exact", 1e-9)
    colours = Potts.lattice((64, 64), q=5, beta=0)
    assert_holds(colours.estimate_partition(**SURE), 4096 * math.log(5), "exact", 1e-9)


def misses(model, truth, calls):
    found = [model.estimate_partition(rel_error=0.1, confidence=0.8, rng=n) for n in range(calls)]
    return sum(not each.log_low <= truth <= each.log_high for each in found)


def is_covered(missed, calls):
    return stats.binom.sf(missed - 1, calls, 0.2) > THRESHOLD


@pytest.mark.parametrize("kind", KINDS[1:])
def test_coverage(kind):
    model, logs = gas((0, 1), 1)
    missed = misses(forced(model, kind), logsumexp(logs), 150)
    assert is_covered(missed, 150)


def test_a_path_that_overlooks_broken_constraints_is_caught(monkeypatch):
    model, logs = gas((0, 1), 1)
    model = forced(model, "approximate")
    measure = tempering._Bonds.measure
    monkeypatch.setattr(
        tempering._Bonds, "measure", lambda *given: np.array(measure(*given)) * [[1], [0]]
    )
    assert not is_covered(misses(model, logsumexp(logs), 30), 30)


@pytest.mark.parametrize(
    ("side", "beta", "kind"),
    [(8, 0.6, "exact"), (16, 0.3, "guaranteed"), (20, 0.2, "guaranteed")],
)
def test_against_kaufman(side, beta, kind):
    model, truth = torus(side, beta)
    assert_holds(model.estimate_partition(**SURE | {"rel_error": 0.3}), truth, kind, 1e-10)


def test_a_torus_too_large_for_a_bound():
    model, truth = torus(64, 0.35)
    found = model.estimate_partition(rel_error=0.5, rng=1)
    assert found.kind == "approximate" and found.steps <= 100_000
    # The interval reaches two standard deviations below the estimate.
    assert abs(found.log_value - truth) < 3 * (found.log_value - found.log_low) < 1.5


def test_a_path_through_the_critical_point():
    model, truth = torus(8, 0.7)
    model = forced(model, "approximate")
    assert_holds(model.estimate_partition(**SURE | {"rel_error": 0.3}), truth, "approximate")


@pytest.mark.parametrize("name", ["Promedus_14", "ObjectDetection_53", "linkage_14", "Promedus_19"])
def test_published_answers(name):
    model = uai_model(name, method="mini_bucket")
    model._limits = Limits(solves=False)
    found = model.estimate_partition(**SURE)
    assert_holds(found, published_log_z(name), "guaranteed", slack=1e-3)


def tori(*parts):
    """With each torus's edges in a list, and then a chain of 100 nodes."""
    edges, weights, start = [], [], 0
    for side, beta in parts:
        edges += (np.array(exact.lattice_edges((side, side))) + start).tolist()
        weights, start = weights + [beta] * (2 * side * side), start + side * side
    edges += [(start + n, start + n + 1) for n in range(99)]
    truth = sum(torus(*part)[1] for part in parts) + math.log(2) + 99 * math.log(2 * math.cosh(1))
    return Ising.from_edges(edges, weights + [1.0] * 99, FAINT), truth


def test_components_get_their_own_routes(monkeypatch):
    model, truth = tori((8, 0.9), (16, 0.3), (16, 0.2))
    assert_holds(model.estimate_partition(**SURE), truth, "guaranteed")
    finds = routes._Routes._finds_bound
    monkeypatch.setattr(
        routes._Routes,
        "_finds_bound",
        lambda self, system, claims: system.size == 256 and finds(self, system, claims),
    )
    model, truth = tori((8, 0.9), (16, 0.3), (18, 0.1), (20, 0.1))
    assert_holds(model.estimate_partition(**SURE | {"rel_error": 0.3}), truth, "approximate")


@pytest.mark.parametrize("kind", KINDS[1:])
def test_workers_change_nothing(kind):
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        for model in (forced(spins()[0], kind), forced(tables(0.1)[0], kind)):
            found = [
                model.estimate_partition(rel_error=0.3, rng=3, workers=w) for w in (1, 3, pool)
            ]
            assert found[0] == found[1] == found[2]
            assert found[0] != model.estimate_partition(rel_error=0.3, rng=4)


def test_steps_count_every_draw(monkeypatch):
    drawn, states = [], paired_product.Draws._states
    monkeypatch.setattr(
        paired_product.Draws,
        "_states",
        lambda self, span: drawn.append(span.count) or states(self, span),
    )
    assert forced(spins()[0], "approximate").estimate_partition(**SURE).steps == sum(drawn)


@pytest.mark.parametrize("kind", KINDS[1:])
def test_memory_does_not_grow_with_the_draws(kind):
    model = forced(spins()[0], kind)
    model.estimate_partition(**SURE)
    tracemalloc.start()
    found = model.estimate_partition(rel_error=0.002, rng=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found.steps > 9e5 and peak < 2e7


@pytest.mark.parametrize("kind", KINDS[1:])
def test_budgets(kind):
    model = torus(16, 0.3)[0]
    if kind == "approximate":
        model = forced(model, kind)
    for budget in ({"max_steps": 1}, {"timeout": 0}):
        with pytest.raises(ftps.BudgetExceeded, match=f"{next(iter(budget))} was reached") as error:
            model.estimate_partition(rel_error=0.3, rng=1, **budget)
        resumed = model.estimate_partition(rel_error=0.3, rng=error.value.rng)
        assert resumed == model.estimate_partition(rel_error=0.3, rng=1)
    with pytest.raises(ftps.BudgetExceeded, match="timeout was reached"):
        model.estimate_partition(rel_error=1e-4, timeout=0.3)


def test_ctrl_c():
    model = forced(spins()[0], "approximate")
    timer = threading.Timer(0.2, signal.raise_signal, [signal.SIGINT])
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            timer.start()
            model.estimate_partition(rel_error=1e-5, workers=2, timeout=30)
    finally:
        signal.signal(signal.SIGINT, previous)


def test_one_bar_covers_the_whole_path(capsys):
    steps = forced(spins()[0], "approximate").estimate_partition(**SURE, progress=True).steps
    shown = capsys.readouterr().err
    assert shown.count("\n") == 1 and f"{steps}/{steps}" in shown


def test_a_path_that_cannot_be_sampled_says_so(monkeypatch):
    choose = paired_product.choose

    def doubtful_on_the_way(system, *others):
        plan, engine = choose(system, *others)
        doubt = "No method looks promising." if system.layout.weights == 0.5 else None
        return dataclasses.replace(plan, doubt=doubt), engine

    monkeypatch.setattr(paired_product, "choose", doubtful_on_the_way)
    with pytest.warns(ftps.SlowSamplingWarning, match="0.5 times the interactions. No method"):
        forced(torus(4, 0.8)[0], "approximate").estimate_partition(**SURE)


def test_refusals():
    model = spins()[0]
    bad = {"rel_error": 1, "confidence": 0, "rng": -1, "workers": 0, "max_steps": -1, "timeout": -1}
    for name, value in bad.items():
        with pytest.raises(ValueError, match=name):
            model.estimate_partition(**SURE | {name: value})
    with pytest.raises(ValueError, match="rel_error is too small"):
        forced(model, "approximate").estimate_partition(rel_error=1e-7)
    with pytest.raises(ValueError, match="doubles would lose"):
        forced(Ising.from_edges([(0, 1)], 1e15), "approximate").estimate_partition(**SURE)
