import numpy as np

import ftps

COV = 0.5 + 0.5 * np.eye(6)
BLOCKS = np.kron(np.eye(2), COV[:3, :3]) * np.outer(*[[1, 1, 1, 1, 1, 0]] * 2) + np.diag(
    [0] * 5 + [2]
)


def polytope(size, rows, seed=0):
    matrix = np.random.default_rng(seed).normal(size=(rows, size))
    return ftps.TruncatedNormal(0, 1, high=1, matrix=matrix)


CASES = {
    "normal, intervals": lambda: ftps.TruncatedNormal(0, 2, [-1, 0.5, 9], [1, 0.6, np.inf]),
    "normal, orthant": lambda: ftps.TruncatedNormal(0, COV, 0),
    "normal, blocks and rows": lambda: ftps.TruncatedNormal(
        np.cos(np.arange(18)).reshape(3, 6), BLOCKS, 0, 2
    ),
    "normal, polytope": lambda: polytope(3, 7),
    "fixed sum": lambda: ftps.FixedSum(1, 0.05, [0.5, 0.3, 0.3, 0.2, 0.05]),
    "fixed sum, simplex": lambda: ftps.FixedSum(2, np.zeros(4), np.inf),
}
ENDLESS = {"normal": lambda: polytope(60, 600)}
