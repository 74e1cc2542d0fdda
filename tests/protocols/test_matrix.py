import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import linalg, sparse

from ftps import CFTP
from ftps.protocols import _matrix
from ftps.protocols._matrix import MatrixChain
from tests.harness import assert_law


def stationary(matrix):
    (vector,) = linalg.null_space(np.transpose(matrix) - np.eye(len(matrix))).T
    vector = np.where(np.abs(vector) < 1e-12, 0, vector)
    return vector / vector.sum()


def random_chain(size, density, seed):
    rng = np.random.default_rng(seed)
    weights = rng.random((size, size)) ** 3 * (rng.random((size, size)) < density)
    weights += 0.1 * np.roll(np.eye(size), 1, axis=1)
    return weights / weights.sum(axis=1, keepdims=True)


CHAINS = {
    "two states": [[0.5, 0.5], [1, 0]],
    "swap": [[0, 1], [1, 0]],
    "cycle": np.roll(np.eye(5), 1, axis=1),
    "bipartite": [[0, 0, 0.3, 0.7], [0, 0, 0.9, 0.1], [0.2, 0.8, 0, 0], [0.5, 0.5, 0, 0]],
    # Aperiodic, but both maps of the inverse-CDF coupling are permutations.
    "permuting": [[0.5, 0, 0.5, 0], [0, 0.5, 0, 0.5], [0, 0.5, 0.5, 0], [0.5, 0, 0, 0.5]],
    "transient": [[0.9, 0.1, 0, 0], [0, 0.2, 0, 0.8], [0.5, 0, 0.5, 0], [0, 0.6, 0, 0.4]],
    "absorbing": [[0.5, 0.5], [0, 1]],
    "one state": [[1]],
    "sticky": [[0.97, 0.01, 0.02], [0.1, 0.9, 0], [0, 0.05, 0.95]],
    "equal rows": [[0.2, 0.8], [0.2, 0.8]],
    "renewed through one state": [[0.3, 0.7, 0], [0.2, 0, 0.8], [0.9, 0.05, 0.05]],
    "dense": random_chain(9, 1.0, 1),
    "sparse": random_chain(12, 0.2, 2),
}


@pytest.fixture(params=["renewals where they pay", "every state followed"])
def either_way(request, monkeypatch):
    if request.param == "every state followed":
        monkeypatch.setattr(_matrix, "_MOST_RENEWAL_SWEEPS", 0)


@pytest.mark.parametrize("name", CHAINS)
def test_law(name, either_way):
    size = 10**6 if name == "two states" else 40_000
    assert_law(CFTP.from_matrix(CHAINS[name]).sample(size, rng=1), stationary(CHAINS[name]))


@pytest.mark.parametrize("schedule", ["tuned", 1, 5, lambda depth: 1 + depth % 2])
@pytest.mark.parametrize("name", ["cycle", "sparse", "dense"])
def test_every_schedule_ends_with_the_same_draws(name, schedule):
    expected = CFTP.from_matrix(CHAINS[name]).sample(1000, rng=1)
    assert_array_equal(
        CFTP.from_matrix(CHAINS[name], schedule=schedule).sample(1000, rng=1), expected
    )


def test_a_draw_ends_with_the_first_block_that_reaches_far_enough():
    needed = CFTP.from_matrix(CHAINS["cycle"], schedule=1).run(1000, rng=1).steps
    run = CFTP.from_matrix(CHAINS["cycle"]).run(1000, rng=1)
    assert_array_equal(run.depth, np.floor(np.log2(needed)))
    assert_array_equal(run.steps, 2 ** (run.depth + 1) - 1)


def test_the_time_since_a_renewal_is_geometric():
    # Every row has at least 0.1 in each column, and a sweep is two steps.
    steps = CFTP.from_matrix([[0.9, 0.1], [0.1, 0.9]], schedule=1).run(100_000, rng=1).steps
    assert_law(np.minimum(steps, 4) - 1, np.diff([*(1 - 0.64 ** np.arange(4)), 1]))


def test_close_calls_are_settled_in_full(either_way):
    # With 16 cells to a row, a large share of the moves falls on a partial cell.
    matrix = [[0.02, 0.95, 0.03], [0.01, 0.3, 0.69], [0.04, 0.9, 0.06]]
    sampler = CFTP._over(MatrixChain(matrix, bits=4), "doubling")
    assert_law(sampler.sample(200_000, rng=1), stationary(matrix))


def test_moves_too_rare_to_show_in_the_diagonal():
    sampler = CFTP.from_matrix([[1, 1e-300], [3e-300, 1]])
    assert_law(sampler.sample(100_000, rng=1, max_steps=10**4), [0.75, 0.25])


def test_formats_agree_and_the_input_is_left_alone():
    dense = CHAINS["sparse"]
    expected = CFTP.from_matrix(dense).sample(300, rng=1)
    rows, columns = np.indices(dense.shape).reshape(2, -1)[:, ::-1]
    halves = np.tile(dense[rows, columns] / 2, 2), (np.tile(rows, 2), np.tile(columns, 2))
    given = sparse.csr_array(dense * (1 + 1e-9))
    for matrix in (
        dense.tolist(),
        np.asfortranarray(dense),
        given,
        sparse.csc_matrix(dense),
        sparse.lil_array(dense),
        sparse.coo_array(halves),
    ):
        assert_array_equal(CFTP.from_matrix(matrix).sample(300, rng=1), expected)
    assert_array_equal(given.toarray(), dense * (1 + 1e-9))


def test_rounding_is_forgiven():
    assert_law(
        CFTP.from_matrix(CHAINS["dense"].astype(np.float32)).sample(20_000, rng=1),
        stationary(CHAINS["dense"]),
    )
    assert_law(CFTP.from_matrix([[-2e-16, 1], [0.5, 0.5]]).sample(20_000, rng=1), [1 / 3, 2 / 3])


def test_a_large_sparse_chain():
    # Each move shifts in a bit that is 1 a quarter of the time.
    states = np.arange(2**14)
    shifted = 2 * states % 2**14
    entries = np.repeat([0.75, 0.25], 2**14), (np.tile(states, 2), np.r_[shifted, shifted + 1])
    draws = CFTP.from_matrix(sparse.coo_array(entries)).sample(30, rng=1)
    assert_law((draws[:, None] >> np.arange(14) & 1).ravel(), [0.75, 0.25])


STORED_ZEROS = sparse.csr_array(([1.0, 0.0, 0.0, 1.0], [0, 1, 0, 1], [0, 2, 4]))


@pytest.mark.parametrize(
    ("matrix", "error", "message"),
    [
        (
            [[0, 0, 1, 0], [0.5, 0, 0, 0.5], [1, 0, 0, 0], [0, 0, 0, 1]],
            ValueError,
            r"2 closed classes of states: \[0, 2\], \[3\]\.",
        ),
        (sparse.eye_array(2000), ValueError, r"2,000 closed classes of states: \[0\], .*\.\.\."),
        (STORED_ZEROS, ValueError, "2 closed classes"),
        ([[0.5, 0.5], [0.5, 0.499]], ValueError, "row 1 sums to 0.999$"),
        ([[0.1, 0.5], [0.9, 0.5]], ValueError, "transpose"),
        ([[0, 0], [0, 1]], ValueError, "row 0 sums to 0"),
        ([[0.5, 0.5], [-0.1, 1.1]], ValueError, r"P\[1, 0\] is -0.1"),
        ([[np.nan, 1], [0, 1]], ValueError, r"P\[0, 0\] is nan"),
        (sparse.csr_array([[1, 0], [np.nan, 1]]), ValueError, r"P\[1, 0\] is nan"),
        (sparse.csr_array([[1j]]), TypeError, "real numbers"),
        ([[0.5, 0.5]], ValueError, "square"),
        ([1], ValueError, "square"),
        (np.empty((0, 0)), ValueError, "at least one row"),
        ("P", TypeError, "real numbers"),
    ],
)
def test_refused(matrix, error, message):
    with pytest.raises(error, match=message):
        CFTP.from_matrix(matrix)


def test_an_error_in_the_schedule_reaches_the_caller():
    with pytest.raises(IndexError):
        CFTP.from_matrix(CHAINS["cycle"], schedule=[1, 1].__getitem__).sample(100, rng=1)
