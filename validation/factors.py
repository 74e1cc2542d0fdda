"""Elimination and mini-buckets on several states, against enumeration and published marginals."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import linalg
from scipy.special import logsumexp, softmax

import ftps
from ftps.check._counts import chi_square
from tests.factors import exact
from tests.factors.test_engine import SIZES, eliminated, split, split_graph
from tests.ising import exact as ising
from tests.ising.test_colourings import KITE, potts_logs
from tests.ising.test_components import uniform, ups_law
from validation.ising import Result, tally


def checks(scale: float) -> Iterator[Result]:
    factors = exact.random_factors(SIZES, 24, seed=1, zeros=0.05, spread=0.6)
    logs = exact.log_weights(SIZES, factors)
    law, bounded = softmax(logs).ravel(), split_graph(SIZES, factors, bits=3)
    for name, model in (
        ("Look-up table", ftps.FactorGraph(SIZES, factors, log=True)),
        ("Elimination", eliminated(SIZES, factors)),
        ("Mini-buckets of 8 entries", bounded),
    ):
        name = f"{name}: 7 variables of 2 to 4 states, with zeros, all states"
        yield tally(name, model, 1e8 * scale, lambda x: exact.state_numbers(x, SIZES), law)

    accepted = math.exp(logsumexp(logs) - bounded._engine.elimination.log_bound)
    lengths = np.append(accepted * (1 - accepted) ** np.arange(60), (1 - accepted) ** 60)
    depth = bounded.run(max(int(2e7 * scale), 500), workers=-1).depth
    counts = np.bincount(np.minimum(depth, 60), minlength=61)
    name = "Mini-buckets: proposals a draw, against the partition function over the bound"
    yield name, len(depth), chi_square(counts, lengths).p_value

    sizes = [2, 3] * 6
    factors = exact.random_factors(sizes, 30, seed=2, arity=7, spread=0.4)
    law = softmax(exact.log_weights(sizes, factors)).ravel()
    name = "Elimination: buckets too large to tabulate, all states"
    model = eliminated(sizes, factors)
    yield tally(name, model, 1e8 * scale, lambda x: exact.state_numbers(x, sizes), law)

    matrix, field = ising.random_matrix(14, seed=3, density=1), np.linspace(-0.5, 0.5, 14)
    model = split(ftps.Ising(matrix, field, beta=0.3, method="mini_bucket"), bits=5)
    name = "Mini-buckets of 32 entries: 14 dense spins, all states"
    yield tally(name, model, 3e7 * scale, ising.state_numbers, ising.ising_law(matrix, field, 0.3))

    model = ftps.Ising(linalg.block_diag(uniform(40, -0.05), uniform(50, -0.004)))
    law = np.outer(ups_law(40, -0.05), ups_law(50, -0.004)).ravel()
    name = "Two components, by mini-buckets and the heat bath: spins up in each"
    yield tally(name, model, 3e6 * scale, lambda x: (x > 0) @ np.repeat([51, 1], [40, 50]), law)

    field = np.random.default_rng(0).normal(0, 0.5, (3, 33))
    for q in (6, 33):
        edges, own = KITE[:3], field[:, :q]
        potts = ftps.Potts.from_edges(edges, -np.inf, own, q=q, method="heat_bath")
        law = softmax(potts_logs(edges, [-np.inf] * 3, own)).ravel()
        name = f"Heat bath: proper {q}-colourings of a triangle in a field, all states"
        yield tally(name, potts, 1e7 * scale, partial(exact.state_numbers, sizes=[q] * 3), law)
