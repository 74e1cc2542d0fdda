"""Huge terms in small random models give the right law or a refusal, by every method.

The laws come from enumeration in rational arithmetic, which rounds nothing.
"""

import itertools
import math
from fractions import Fraction

import numpy as np
import pytest

import ftps
from ftps import FactorGraph, Ising, Potts
from tests.harness import assert_rate

pytestmark = pytest.mark.filterwarnings("ignore::ftps.SlowSamplingWarning")

METHODS = ("auto", "heat_bath", "cluster", "mini_bucket")
DRAWS = 4000
CONFLICT = "conflict in every state"


class Case:
    """`build(method)` makes the model, and `terms` has (nodes, function of their values)."""

    def __init__(self, build, values, terms, shape=None):
        self.build, self.values, self.terms, self.shape = build, values, terms, shape or len(values)

    def law(self, known):
        options = [[known[k]] if k in known else each for k, each in enumerate(self.values)]
        states = list(itertools.product(*options))
        logs = [sum(term(*(x[k] for k in nodes)) for nodes, term in self.terms) for x in states]
        weights = np.array([math.exp(max(each - max(logs), -700)) for each in logs])
        return states, weights / weights.sum()

    def assert_draws(self, draws, known):
        states, law = self.law(known)
        seen, counts = np.unique(draws.reshape(len(draws), -1), axis=0, return_counts=True)
        found = dict(zip(map(tuple, seen.tolist()), counts, strict=True))
        assert set(found) <= set(states)
        assert_rate(np.array([found.get(state, 0) for state in states]), len(draws), law)


def mixed(rng, shape, share):
    """Ordinary numbers, of which a share are multiples of a huge one, so that they can cancel."""
    huge = rng.choice([1e9, 1e13, 1e16, 3e17, 1e40]) * rng.choice([-2, -1, 1, 1, 2], shape)
    return np.where(rng.random(shape) < share, huge, rng.normal(0, 0.6, shape))


def product(scale):
    return lambda *values: scale * math.prod(map(Fraction, values))


def random_spins(rng):
    edges = rng.permutation(list(itertools.combinations(range(5), 2)))[: rng.integers(3, 8)]
    numbers, beta = mixed(rng, len(edges) + 5, rng.choice([0.15, 0.4])), rng.choice([1, 0.7, -1.3])
    values = [(-1, 1), (-1, 1), (0, 1), (0, 1), (0.0, -2.0), (-1, 2), (3, 4)][rng.integers(7)]
    scopes = [*edges.tolist(), *([node] for node in range(5))]
    terms = [
        (a, product(Fraction(beta) * Fraction(b))) for a, b in zip(scopes, numbers, strict=True)
    ]
    options = {"n": 5, "beta": beta, "values": values}
    return Case(
        lambda method: Ising.from_edges(
            edges, numbers[:-5], numbers[-5:], method=method, **options
        ),
        [values] * 5,
        terms,
    )


def random_lattice(rng):
    numbers = mixed(rng, (3, 2, 3), rng.choice([0.1, 0.3]))
    numbers[:2] = numbers[:2] if rng.random() < 0.5 else numbers[:2, :1, :1]
    bonds, field, sites = numbers[:2], numbers[2], np.arange(6).reshape(2, 3)
    terms = [([site], product(Fraction(h))) for site, h in enumerate(field.ravel())]
    for axis, site in itertools.product(range(2), range(6)):
        pair = [site, np.roll(sites, -1, axis).flat[site]]
        terms.append((pair, product(Fraction(bonds[axis].flat[site]))))
    options = {"beta": 1, "coupling": bonds, "field": field}
    return Case(lambda m: Ising.lattice((2, 3), method=m, **options), [(-1, 1)] * 6, terms, (2, 3))


def random_colours(rng):
    q, edges = int(rng.integers(2, 4)), rng.permutation(list(itertools.combinations(range(4), 2)))
    numbers, beta = mixed(rng, (5, 4), rng.choice([0.1, 0.3])), rng.choice([1, 0.7])
    # An offset that all of a node's colours share must not round their differences.
    field = numbers[1:, :q] + (rng.random((4, 1)) < 0.3) * 2.0**52
    terms = [
        (pair, lambda a, b, J=J: Fraction(beta) * Fraction(J) * (a == b))
        for pair, J in zip(edges, numbers[0], strict=False)
    ]
    terms += [([k], lambda a, k=k: Fraction(beta) * Fraction(field[k, a])) for k in range(4)]
    options = {"q": q, "n": 4, "beta": beta}
    return Case(
        lambda method: Potts.from_edges(edges[:4], numbers[0], field, method=method, **options),
        [range(q)] * 4,
        terms,
    )


def random_factors(rng):
    sizes = rng.integers(2, 4, 4).tolist()
    scopes = [rng.permutation(4)[: rng.integers(1, 4)].tolist() for _ in range(5)]
    shapes = [[sizes[each] for each in scope] for scope in scopes]
    tables = [mixed(rng, shape, rng.choice([0, 0, 0.3])) for shape in shapes]
    factors = list(zip(scopes, tables, strict=True))
    terms = [(scope, lambda *x, table=table: Fraction(table[x])) for scope, table in factors]
    return Case(
        lambda method: FactorGraph(sizes, factors, log=True, method=method),
        [range(size) for size in sizes],
        terms,
    )


def outcome_of(case, method, known):
    try:
        model = case.build(method).given(known)
    except ValueError as error:
        assert CONFLICT in str(error) or "does not apply" in str(error)
        return "refused"
    try:
        draws = model.sample(DRAWS, rng=1, max_steps=500)
    except ftps.BudgetExceeded:  # as hard constraints can, huge ones keep the bounds apart
        return "slow"
    case.assert_draws(draws, known)
    return "right"


def check_imputation(case, known):
    try:
        model = case.build("auto")
        row = np.reshape([known.get(k, np.nan) for k in range(len(case.values))], case.shape)
        draws = model.impute([row] * 600, rng=1)
    except ValueError as error:
        assert CONFLICT in str(error)
    else:
        case.assert_draws(draws, known)


def check_random_models(make, seeds):
    outcomes = []
    for seed in seeds:
        rng = np.random.default_rng(seed)
        case = make(rng)
        nodes = rng.permutation(len(case.values))[: rng.integers(1, 3)].tolist()
        known = {node: case.values[node][rng.integers(len(case.values[node]))] for node in nodes}
        outcomes += [outcome_of(case, method, given) for method in METHODS for given in ({}, known)]
        check_imputation(case, known)
    return outcomes


@pytest.mark.parametrize("make", [random_spins, random_lattice, random_colours, random_factors])
def test_random_models(make):
    outcomes = check_random_models(make, range(6))
    assert min(outcomes.count("right"), outcomes.count("refused")) > len(outcomes) / 8


@pytest.mark.parametrize("method", [*METHODS, "elimination"])
def test_conflicts_are_refused_when_built(method):
    with pytest.raises(ValueError, match=CONFLICT):
        Ising.lattice((4, 4), beta=1, coupling=[-1e16, 0.3], field=2e16, method=method)
    tables = [([0], table) for table in ([0, -1e17], [-1e17, 0], [0, 2])]
    with pytest.raises(ValueError, match=CONFLICT):
        FactorGraph([2], tables, log=True, method=method)


def test_a_conflict_in_a_model_too_wide_for_tables():
    with pytest.raises(ValueError, match=CONFLICT):
        Ising.lattice((64, 64), beta=1, coupling=[-1e16, 0.3], field=2e16).sample(timeout=60)


def test_a_row_that_avoids_a_huge_entry():
    model = FactorGraph([2, 2], [([0, 1], [[1e17, 0], [0, 2]])], log=True)
    draws = model.impute([[1, np.nan]] * 3000, rng=1)
    assert_rate(draws[:, 1].sum(), len(draws), 1 / (1 + np.exp(-2)))


@pytest.mark.parametrize("method", METHODS)
def test_pulls_of_given_nodes_that_cancel(method):
    model = Ising.lattice(3, beta=1, coupling=1e17, field=0.3, periodic=False, method=method)
    if method != "cluster":
        draws = model.given({0: 1, 2: -1}).sample(20_000, rng=1)
        assert_rate((draws[:, 1] == 1).sum(), len(draws), 1 / (1 + np.exp(-0.6)))
    assert model.given({0: 1}).sample(rng=1).tolist() == [1, 1, 1]


def test_repeated_edges_that_cancel():
    model = Ising.from_edges([(0, 1)] * 5, [1e50, 1e30, 0.3, -1e30, -1e50])
    assert model.couplings[0, 1] == 0.3


def test_a_heavy_part_leaves_the_root_of_another_alone():
    """A root at the node that hangs by two feeble edges would take 1e12 steps to reach."""
    triangle = np.array([(0, 1), (1, 2), (2, 0)])
    edges = [*triangle, *triangle + 3, (3, 6), (4, 6)]
    trees = ftps.SpanningTree.from_edges(edges, [1e17] * 3 + [1] * 3 + [1e-12] * 2)
    draws = trees.sample(20_000, rng=1, max_steps=10_000)
    assert_rate(draws.sum(axis=0), len(draws), np.array([2 / 3] * 6 + [1 / 2] * 2))
