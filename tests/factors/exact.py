"""Factor graphs by brute force, written without the library's help."""

import numpy as np
from scipy.special import logsumexp, softmax

from tests.harness import assert_law, assert_rate


def random_factors(sizes, count, seed, *, arity=3, zeros=0.0, spread=1.0):
    """Tables of logs. The state of all zeros is always allowed."""
    rng = np.random.default_rng(seed)
    factors = []
    for _ in range(count):
        scope = rng.permutation(len(sizes))[: rng.integers(1, arity + 1)].tolist()
        table = rng.normal(0, spread, [sizes[variable] for variable in scope])
        table.ravel()[1:][rng.random(table.size - 1) < zeros] = -np.inf
        factors.append((scope, table))
    return factors


def log_weights(sizes, factors, evidence=None):
    """With an axis for each variable."""
    grid = np.indices(sizes, sparse=True)
    logs = np.zeros(sizes)
    for scope, table in factors:
        logs = logs + np.asarray(table)[tuple(grid[variable] for variable in scope)]
    for variable, state in (evidence or {}).items():
        logs = np.where(grid[variable] == state, logs, -np.inf)
    return logs


def marginals(logs):
    law, result = softmax(logs), np.zeros((logs.ndim, max(logs.shape)))
    for axis, size in enumerate(logs.shape):
        result[axis, :size] = np.moveaxis(law, axis, 0).reshape(size, -1).sum(1)
    return result


def state_numbers(draws, sizes):
    return np.ravel_multi_index(draws.T, sizes)


def assert_draws(draws, logs):
    numbers = state_numbers(draws, logs.shape)
    assert np.isfinite(logs.ravel()[numbers]).all(), "a forbidden state appeared"
    law = softmax(logs).ravel()
    if law.max() > 1 - 200 / len(draws):  # too lopsided for a chi-square test
        assert_rate(np.bincount(numbers, minlength=len(law)), len(draws), law)
    else:
        assert_law(numbers, law)


def assert_model(model, logs, draws=100_000):
    np.testing.assert_allclose(model.log_partition(), logsumexp(logs), rtol=1e-13, atol=1e-11)
    np.testing.assert_allclose(model.marginals(), marginals(logs), rtol=1e-9, atol=1e-300)
    assert_draws(model.sample(draws, rng=1), logs)


def pigeons(count):
    """`count` variables that must all differ, with one state too few. No pair of them shows it."""
    pairs = zip(*np.triu_indices(count, 1), strict=True)
    return [count - 1] * count, [(pair, 1 - np.eye(count - 1)) for pair in pairs]


def random_network(size, states, parents, seed):
    """Tables of chances, for nodes that each have random earlier ones as parents."""
    rng, factors = np.random.default_rng(seed), []
    for node in range(size):
        scope = [*rng.choice(node, min(parents, node), replace=False).tolist(), node]
        factors.append((scope, rng.dirichlet(np.ones(states), [states] * (len(scope) - 1))))
    return factors
