import itertools
import math
import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy import linalg, sparse, stats

import ftps
from ftps._runtime.estimate import successes_needed
from ftps.applications._permutations import permanents
from ftps.applications._permutations.scaling import h
from tests.harness import assert_law, assert_rate

SURE = {"rel_error": 0.05, "confidence": 1 - 1e-9, "rng": 1}
RANDOM = np.random.default_rng(0)
SMALL = {
    "one": [[3.0]],
    "identity": np.eye(4),
    "ones": np.ones((4, 4)),
    "uneven": RANDOM.random((5, 5)) ** 3,
    "zeros and ones": 1 - np.eye(6) - np.eye(6, k=2),
    "triangular": np.triu(RANDOM.random((5, 5)) + 0.1),
    "blocks": np.kron(np.triu(np.ones((2, 2))), RANDOM.random((3, 3))),
    "nearly split": [[1, 1, 1, 1], [1, 1, 1, 1], [1e-9, 0, 1, 2], [0, 1e-9, 3, 1]],
    "needs tiny entries": [[1, 1e-200, 2e-200], [1, 3e-200, 1e-200], [1, 1, 1]],
    "rare": [[1, 1e-3, 0], [1e-2, 1, 1], [1, 0, 1]],
}


def enumerate_weights(matrix):
    n = len(matrix)
    orders = np.array(list(itertools.permutations(range(n))))
    return orders, np.asarray(matrix, float)[np.arange(n), orders].prod(axis=1)


def assert_draws_follow(sampler, matrix, size):
    orders, weights = enumerate_weights(matrix)
    digits = len(matrix) ** np.arange(len(matrix))[::-1]
    run = sampler.run(size, rng=1)
    assert (np.sort(run.samples) == np.arange(len(matrix))).all()
    assert_law(np.searchsorted(orders @ digits, run.samples @ digits), weights / weights.sum())
    return run, weights.sum()


@pytest.mark.parametrize("name", SMALL)
def test_law_and_acceptance(name):
    sampler = ftps.Permutations(SMALL[name])
    run, permanent = assert_draws_follow(sampler, SMALL[name], 150_000)
    accepted = math.exp(math.log(permanent) - sampler._scaled.log_bounds.sum())
    assert 0.1 < accepted < 1 + 1e-12
    assert_rate((run.steps == 1).sum(), run.steps.size, min(accepted, 1))


@pytest.mark.parametrize("extreme", [1e8, 1e150])
def test_scaled_rows_and_columns(extreme):
    matrix = SMALL["uneven"]
    factors = np.geomspace(1 / extreme, extreme, 5)
    sampler = ftps.Permutations(matrix * factors[:, None] * factors[[2, 0, 4, 1, 3]])
    run, permanent = assert_draws_follow(sampler, matrix, 50_000)
    assert run.steps.mean() < 10
    found = sampler.permanent(**SURE)
    assert found.value == pytest.approx(permanent, rel=1e-12)


def test_the_inequality_behind_the_bound():
    # It makes the chances in a column sum to at most e s exp(-s) <= 1.
    rest = np.concatenate([np.linspace(0, 5, 2001), np.geomspace(5, 1e5, 500)])[:, None]
    entry = np.linspace(0, 1, 101)
    assert (np.log(h(rest + entry) / h(rest)) >= entry / h(rest) - 1e-15).all()


def test_columns_of_many_packs():
    # Row 0 alone is uneven, so it takes a column in proportion to its entry.
    matrix = np.ones((23, 23))
    matrix[0] = np.arange(23)
    draws = ftps.Permutations(matrix).sample(20_000, rng=1)
    law = matrix[0] / matrix[0].sum()
    assert_law(draws[:, 0], law)
    for row in (1, 11, 22):
        assert_law(draws[:, row], (1 - law) / 22)


def test_derangements_beyond_a_double():
    found = ftps.Permutations(1e3 * (1 - np.eye(90))).permanent(**SURE | {"rel_error": 0.2})
    assert found.value == found.high == math.inf
    assert abs(math.expm1(found.log_value - (math.lgamma(91) - 1 + 90 * math.log(1e3)))) < 0.2
    assert "e+407" in repr(found)
    found = ftps.Permutations(1e-200 * np.ones((3, 3))).permanent(**SURE)
    assert found.log_value == pytest.approx(math.log(6) + 3 * math.log(1e-200), abs=0.052)


def test_the_example():
    example = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "permanent.py"))
    assert example["found"].value == pytest.approx(math.factorial(50) / math.e, rel=0.1)


@pytest.mark.parametrize("size", [1, 2, 3, 4, 5, 8])
def test_a_small_permanent_is_exact(size):
    matrix = np.random.default_rng(size).random((size, size)) ** 8
    found = ftps.Permutations(matrix).permanent(rel_error=0.5)
    assert (found.kind, found.steps) == ("exact", 0)
    assert found.value == pytest.approx(enumerate_weights(matrix)[1].sum(), rel=1e-13)


def test_a_permanent_is_summed_where_that_is_cheaper():
    def found(matrix, rel_error):
        return ftps.Permutations(matrix).permanent(rel_error=rel_error, rng=1)

    assert found(1 - np.eye(18), 0.5).value == pytest.approx(math.factorial(18) / math.e, rel=1e-13)
    assert found(1 - np.eye(22), 0.2).kind == "guaranteed"
    fine = found(1 - np.eye(22), 0.001)
    assert fine.value == pytest.approx(math.factorial(22) / math.e, rel=1e-13)
    # Proposals are seldom accepted in a band, whose permanent is a Fibonacci number.
    band = np.eye(22) + np.eye(22, k=1) + np.eye(22, k=-1)
    assert found(band, 0.2).value == pytest.approx(28657, rel=1e-13)


def test_coverage(monkeypatch):
    monkeypatch.setattr(permanents, "_ALWAYS_SUMMED", 0)
    monkeypatch.setattr(permanents, "_MOST_SUMMED", 0)
    sampler, rng = ftps.Permutations(np.ones((5, 5))), np.random.default_rng(1)
    found = [sampler.permanent(rel_error=0.1, confidence=0.6, rng=rng) for _ in range(600)]
    covered = sum(each.low <= 120 <= each.high for each in found)
    assert stats.binom.ppf(1e-8, 600, 0.6) <= covered <= stats.binom.isf(1e-8, 600, 0.61)


def test_sparse_input_gives_the_same_draws():
    dense = SMALL["zeros and ones"]
    rows, columns = np.nonzero(dense)
    # Each entry is stored in two halves, and there is a stored zero.
    data = [0, *[0.5] * 2 * len(rows)]
    stored = sparse.coo_array((data, ([0, *rows, *rows], [0, *columns, *columns])))
    for matrix in (stored, sparse.csc_matrix(dense.astype(bool)), dense.astype(int).tolist()):
        draws = ftps.Permutations(matrix).sample(50, rng=1)
        np.testing.assert_array_equal(draws, ftps.Permutations(dense).sample(50, rng=1))


def test_a_large_matrix_with_one_matching():
    run = ftps.Permutations(sparse.eye_array(3000) + sparse.eye_array(3000, k=1)).run(rng=1)
    assert run.steps == 1 and (run.samples == np.arange(3000)).all()


def shuffled_blocks(blocks):
    rng = np.random.default_rng(2)
    matrix = linalg.block_diag(*blocks)
    rows, columns = rng.permutation(len(matrix)), rng.permutation(len(matrix))
    return matrix[rows][:, columns], np.argsort(rows), columns


def test_many_blocks_cost_what_one_does():
    blocks = np.random.default_rng(1).random((100, 3, 3))
    matrix, place_of_row, columns = shuffled_blocks(blocks)
    sampler = ftps.Permutations(matrix)
    draws = columns[sampler.sample(20_000, rng=1, max_steps=100)[:, place_of_row]]
    orders, laws = zip(*map(enumerate_weights, blocks), strict=True)
    cells = np.searchsorted(orders[0] @ [9, 3, 1], draws.reshape(-1, 100, 3) % 3 @ [9, 3, 1])
    for block in range(0, 100, 10):
        joint = np.outer(laws[block], laws[block + 1]).ravel()
        assert_law(6 * cells[:, block] + cells[:, block + 1], joint / joint.sum())
    found = sampler.permanent(**SURE)
    assert found.steps < 100_000
    assert found.log_value == pytest.approx(np.log(np.sum(laws, axis=1)).sum(), abs=0.052)


def test_the_permanent_of_small_and_large_blocks():
    sizes = [1, 2, 5, 12, 12, 18, 25, 26]
    matrix = shuffled_blocks([np.full((size, size), 10.0**-size) for size in sizes])[0]
    truth = sum(math.lgamma(size + 1) - size**2 * math.log(10) for size in sizes)
    assert ftps.Permutations(matrix).permanent(**SURE).log_value == pytest.approx(truth, abs=0.052)


@pytest.mark.parametrize("factors", [2, 30])
def test_a_product_of_estimates_keeps_its_confidence(factors):
    k = successes_needed(0.2, 0.9, factors)
    products = ((k - 1) / np.random.default_rng(1).gamma(k, size=(100_000, factors))).prod(axis=1)
    assert 0.005 < np.mean(np.abs(products - 1) > 0.2) < 0.1


@pytest.mark.parametrize("matrix", [[[1, 1, 1], [1, 0, 0], [1, 0, 0]], np.zeros((2, 2))])
def test_a_zero_permanent(matrix):
    sampler = ftps.Permutations(matrix)
    found = sampler.permanent(rel_error=0.1)
    assert (found.value, found.low, found.high, found.log_value) == (0, 0, 0, -math.inf)
    with pytest.raises(ValueError, match=r"no perfect matching.*at most [02] of"):
        sampler.sample()


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        ([[1, -1], [1, 1]], r"non-negative, but matrix\[0, 1\]"),
        (sparse.csr_array([[1, 0], [-2, 1]]), r"non-negative, but matrix\[1, 0\]"),
        (np.ones((2, 3)), "square"),
        (np.ones(4), "square"),
        (np.ones((0, 0)), "not empty"),
        ([[np.nan]], "finite"),
        (sparse.csr_array([[np.inf]]), "finite"),
        ([[1j]], "real numbers"),
    ],
)
def test_bad_matrices(matrix, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ftps.Permutations(matrix)
