"""Elimination and mini-buckets, against enumeration."""

import math

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import logsumexp, softmax

import ftps
from ftps._core import Span
from ftps._discrete.methods.elimination.engine import Elimination, Proposer
from ftps._discrete.methods.elimination.ordering import LeastFill, neighbours_of
from ftps._discrete.methods.limits import Limits
from ftps._runtime import instruction_sets
from tests.factors import exact
from tests.harness import assert_law, assert_rate, fits
from tests.ising import exact as ising

SIZES = [2, 3, 2, 4, 2, 3, 2]
PROPERTY = settings(deadline=None, derandomize=True, suppress_health_check=list(HealthCheck))


def split(model, bits=2):
    """The model with tables that may hold only 2^bits entries."""
    return model._under(Limits(least_bucket_bits=bits, most_bucket_bits=bits))


def split_graph(sizes, factors, bits=2):
    return split(ftps.FactorGraph(sizes, factors, log=True, method="mini_bucket"), bits)


def eliminated(sizes, factors):
    """By buckets, however small it is."""
    model = ftps.FactorGraph(sizes, factors, log=True, method="elimination")
    return model._under(Limits(enumerated_bits=-1))


def kernel_draws(model, count, bits):
    engine, out = model._engine, np.empty((count, len(model.labels)), np.int8)
    proposals = engine._kernel.Proposals(engine._tables, Span((1, 2), 0, count), 256, bits)
    proposals.fill(out, *engine._outlet, engine.proposals)
    return out


@st.composite
def graphs(draw):
    sizes = draw(st.lists(st.integers(1, 4), min_size=1, max_size=7))
    options = {
        "arity": draw(st.integers(1, 4)),
        "zeros": draw(st.sampled_from([0, 0.1, 0.4])),
        "spread": draw(st.sampled_from([0.3, 1.0])),
    }
    count, seed = draw(st.integers(0, 12)), draw(st.integers(0, 10**6))
    return sizes, exact.random_factors(sizes, count, seed, **options)


@settings(PROPERTY, max_examples=120)
@given(graphs())
def test_every_engine_on_any_small_graph(graph):
    logs = exact.log_weights(*graph)
    exact.assert_model(ftps.FactorGraph(*graph, log=True), logs, 20_000)
    exact.assert_model(eliminated(*graph), logs, 20_000)
    exact.assert_model(split_graph(*graph), logs, 20_000)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("zeros", [0, 0.15])
@pytest.mark.parametrize("bits", [2, 4])
def test_split_buckets_give_the_law_and_accept_at_z_over_b(seed, zeros, bits):
    factors = exact.random_factors(SIZES, 24, seed, zeros=zeros / 3, spread=0.6)
    model, logs = split_graph(SIZES, factors, bits), exact.log_weights(SIZES, factors)
    run = model.run(300_000, rng=1)
    assert run.unit == "proposals" and run.method == "mini_bucket"
    exact.assert_draws(run.samples, logs)
    accepted = math.exp(logsumexp(logs) - model._engine.elimination.log_bound)
    assert 0 < accepted < 0.999
    lengths = np.append(accepted * (1 - accepted) ** np.arange(30), (1 - accepted) ** 30)
    assert_law(np.minimum(run.depth, 30), lengths)
    assert_array_equal(run.steps, run.depth + 1)


def test_shifts_that_do_not_cancel_fail():
    factors = exact.random_factors(SIZES, 24, seed=0, spread=0.6)
    model, law = split_graph(SIZES, factors), softmax(exact.log_weights(SIZES, factors)).ravel()
    bound = model._engine.elimination

    def passes(error):
        shifts, weights = bound.tuning()
        shifts[:-8:5] += error
        wrong = Elimination(bound.factors, bound.schedule, (shifts, weights))
        draws = np.empty((100_000, len(SIZES)), np.int8)
        Proposer(wrong, draws.dtype, 2).fill(Span((1, 2), 0, len(draws)), draws)
        return fits(np.bincount(exact.state_numbers(draws, SIZES), minlength=len(law)), law)

    assert passes(0) and not passes(0.05)


@pytest.mark.parametrize("build", [eliminated, split_graph])
def test_close_calls(build):
    # With uniforms of five bits, a good share of all picks are close calls or misses.
    factors = exact.random_factors(SIZES, 14, seed=3, zeros=0.1)
    draws = kernel_draws(build(SIZES, factors), 200_000, bits=5)
    exact.assert_draws(draws, exact.log_weights(SIZES, factors))


def test_tightening_lowers_the_bound_but_not_below_z():
    factors = exact.random_factors(SIZES, 24, seed=1)
    tuned = split_graph(SIZES, factors)._engine.elimination
    bound = Elimination(tuned.factors, tuned.schedule)
    logs = [bound.log_bound]
    for _ in range(15):
        bound.tighten()
        logs.append(bound.log_bound)
    log_z = logsumexp(exact.log_weights(SIZES, factors))
    assert (np.diff(logs) <= 0).all() and 0 < logs[-1] - log_z < (logs[0] - log_z) / 2


def test_the_pilot_finds_the_gap():
    matrix = ising.random_matrix(18, seed=1, density=1)
    model = split(ftps.Ising(matrix, beta=0.6, method="mini_bucket"), bits=4)
    gap = model._engine.elimination.log_bound - logsumexp(ising.log_weights(matrix, beta=0.6))
    assert gap > 2 and abs(math.log(model._engine.proposals) - gap) < 0.5


@pytest.mark.parametrize("values", [(-1, 1), (0, 1), (2.5, 1.0)])
def test_ising_by_split_buckets(values):
    matrix, field = ising.random_matrix(10, seed=4, density=1), np.linspace(-1, 1, 10)
    options = {"beta": 0.4, "values": values, "method": "mini_bucket"}
    model = split(ftps.Ising(matrix, field, **options).given({3: values[0]}), bits=3)
    run = model.run(300_000, rng=1)
    assert run.steps.mean() > 1.05
    ising.assert_ising(run.samples, matrix, field, 0.4, values, {3: values[0]})


@pytest.mark.parametrize("method", ["auto", "elimination", "mini_bucket"])
@pytest.mark.parametrize(("size", "q"), [(6, 3), (7, 5), (2, 200)])
def test_potts(method, size, q):
    matrix = ising.random_matrix(size, seed=1, density=1, low=0.2)
    model = split(ftps.Potts(matrix, q, beta=0.9, method=method), bits=4)
    pairs = zip(*np.triu_indices(size, 1), strict=True)
    factors = [(pair, 0.9 * matrix[pair] * np.eye(q)) for pair in pairs]
    exact.assert_model(model, exact.log_weights([q] * size, factors), 300_000)


@pytest.mark.parametrize(
    "sizes", [[2] * 17, [3] * 11, [7, 2, 5, 3, 11, 2, 13], [130, 3, 300], [1500, 2, 7]]
)
def test_buckets_of_many_tiles(sizes):
    factors = exact.random_factors(sizes, 3 * len(sizes), seed=5, arity=6, zeros=0.01, spread=0.5)
    logs = exact.log_weights(sizes, factors)
    exact.assert_model(eliminated(sizes, factors), logs, 200_000)
    exact.assert_draws(split_graph(sizes, factors, 11).sample(100_000, rng=1), logs)


@pytest.mark.parametrize("density", [1, 0.85])
def test_a_boltzmann_machine_merges_its_messages(density):
    rng = np.random.default_rng(0)
    weights = rng.normal(size=(300, 11)) * (rng.random((300, 11)) < density) / 3
    visible, hidden = np.nonzero(weights)
    field = rng.normal(size=311)
    model = ftps.Ising.from_edges(
        np.c_[visible, 300 + hidden],
        weights[visible, hidden],
        field,
        values=(0, 1),
        method="elimination",
    )
    states = ising.all_states(11, (0, 1))
    logs = states @ field[300:] + np.logaddexp(0, states @ weights.T + field[:300]).sum(1)
    assert model.log_partition() == pytest.approx(logsumexp(logs), rel=1e-13)
    assert_allclose(model.marginals()[300:], softmax(logs) @ states, rtol=1e-9)
    assert_law(ising.state_numbers(model.sample(50_000, rng=1)[:, 300:]), softmax(logs))
    assert model._engine.elimination.schedule.cells < 40 * 2**11


def test_a_784_by_18_boltzmann_machine():
    rng = np.random.default_rng(0)
    weights, kinds = rng.normal(size=(8, 18)) / 20, np.arange(784) % 8
    edges = np.c_[np.repeat(np.arange(784), 18), 784 + np.tile(np.arange(18), 784)]
    model = ftps.Ising.from_edges(edges, weights[kinds].ravel(), values=(0, 1), method="heat_bath")
    logs = 98 * np.logaddexp(0, ising.all_states(18, (0, 1)) @ weights.T).sum(1)
    assert model.log_partition() == pytest.approx(logsumexp(logs), rel=1e-13)


def test_two_hubs_with_many_leaves_have_width_two():
    leaves = np.arange(2, 140_002)
    edges = np.c_[np.repeat([0, 1], len(leaves)), np.tile(leaves, 2)]
    model = ftps.Ising.from_edges(edges, 0.002, method="elimination")
    assert "width 2" in repr(model)
    agree, differ = len(leaves) * np.log([2 * np.cosh(0.004), 2])
    assert model.log_partition() == pytest.approx(
        np.log(2) + np.logaddexp(agree, differ), rel=1e-11
    )


@pytest.mark.parametrize(
    "build", [eliminated, split_graph, lambda *a: ftps.FactorGraph(*a, log=True)]
)
class TestExtremeWeights:
    def test_each_factor_on_its_own_scale(self, build):
        factors = exact.random_factors(SIZES, 14, seed=2)
        offsets = np.linspace(-5000, 9000, 14)
        model = build(SIZES, [(s, t + c) for (s, t), c in zip(factors, offsets, strict=True)])
        exact.assert_model(model, exact.log_weights(SIZES, factors) + offsets.sum())

    def test_weights_that_cancel_beyond_a_double(self, build):
        factors = exact.random_factors(SIZES, 14, seed=2)
        pull = np.array([[0, -900, 40], [-2000, 3000, 0]])
        model = build(SIZES, [*factors, ((0, 1), pull), ((1, 0), -pull.T)])
        exact.assert_model(model, exact.log_weights(SIZES, factors))

    def test_a_vast_penalty_is_a_zero(self, build):
        factors = exact.random_factors(SIZES, 14, seed=2, zeros=0.1)
        model = build(SIZES, [(scope, np.maximum(table, -1e308)) for scope, table in factors])
        exact.assert_model(model, exact.log_weights(SIZES, factors))


def test_evidence_that_only_tiny_weights_allow():
    table = np.array([[1e300, 1e299], [1e-300, 3e-300]])
    model = ftps.FactorGraph([2, 2], [((0, 1), table)] * 2).given({0: 1})
    assert_allclose(model.marginals()[1], [0.1, 0.9], rtol=1e-12)
    assert model.log_partition() == pytest.approx(-599 * np.log(10))
    logs = [[1e17, 0], [0, 1]]
    chances = ftps.FactorGraph([2, 2], [((0, 1), logs)], log=True).given({0: 1}).marginals()
    assert_allclose(chances[1], softmax([0, 1]))


def test_a_rare_state_between_likely_ones():
    model = ftps.FactorGraph([3] * 200, [([v], [0.5, 1e-6, 0.5]) for v in range(200)])
    assert_rate(np.count_nonzero(model.sample(200_000, rng=1) == 1), 4 * 10**7, 1e-6 / (1 + 1e-6))


def test_conflicts_beyond_a_doubles_precision_are_refused():
    factors = [([0], [0, -1e17]), ([0], [-1e17, 0]), ([0], [0, 1])]
    for method in ("auto", "mini_bucket"):
        with pytest.raises(ValueError, match="conflict in every state"):
            ftps.FactorGraph([2], factors, log=True, method=method)


def test_vector_exp_and_log():
    passes = instruction_sets.vector_kernel("ftps._discrete.methods.elimination.passes")
    rng = np.random.default_rng(0)
    x = np.concatenate([rng.uniform(-708, 60, 80_000), rng.normal(0, 1e-3, 8000), np.zeros(8)])
    assert_allclose(passes.exp_and_log(x)[0], np.exp(x.astype(np.longdouble)), rtol=4e-16)
    assert not passes.exp_and_log(np.array([-709, -1e300, -np.inf, np.nan] * 2))[0].any()
    y = np.exp(x)
    assert_allclose(passes.exp_and_log(y)[1], np.log(y.astype(np.longdouble)), rtol=7e-16)


@pytest.mark.parametrize("instruction_set", instruction_sets.SUPPORTED[1:])
@pytest.mark.parametrize("method", ["elimination", "mini_bucket"])
def test_instruction_sets_agree(instruction_set, method, use_set):
    sizes = [2, 3, 2, 2, 5] * 3
    factors = exact.random_factors(sizes, 60, seed=1, zeros=0.02, spread=0.5)
    results = []
    for choice in ("baseline", instruction_set):
        use_set(choice)
        model = split(ftps.FactorGraph(sizes, factors, log=True, method=method), bits=6)
        run = model.run(1000, rng=1)
        results.append((run.samples, run.steps, model.marginals(), model._plan.reason))
    for first, second in zip(*results, strict=True):
        assert_array_equal(first, second)


@pytest.mark.parametrize("seed", range(5))
def test_the_greedy_search_keeps_its_counts_true(seed):
    sizes = [2] * 40
    scopes = ftps.FactorGraph(
        sizes, exact.random_factors(sizes, 70, seed), log=True
    )._system.scopes()
    starts, neighbours = neighbours_of(scopes, np.ones(scopes.count, np.uint8))
    nodes = np.arange(40, dtype=np.int32)
    search = LeastFill(starts, neighbours, scopes.sizes, nodes, np.ones(40), 0, 64)
    order, is_complete = search.run(math.inf)
    around = {node: set(neighbours[starts[node] : starts[node + 1]]) for node in range(40)}

    def fill(node):
        return sum(len(around[node] - around[other] - {other}) for other in around[node])

    entries = 0
    for node in order:
        assert fill(node) == min(map(fill, around))
        entries += 2 ** (len(around[node]) + 1)
        for other in around[node]:
            around[other] = (around[other] | around[node]) - {node, other}
        del around[node]
    assert is_complete and not around and search.entries == entries
