import numpy as np

import ftps
from examples.paper import coupling_from_the_past


def forever(problem, rng):
    return ftps.Recurse(problem)


def square(n, rng):
    return rng.random((n, 2))


def towards_the_corner(points):
    return points[:, 0] * points[:, 1]


def never(points):
    return np.zeros(len(points), bool)


def walk(state, rng):
    return min(state + 1, 2) if rng.random() < 0.3 else max(state - 1, 0)


def walk_interval(bound, rng):
    up = rng.random() < 0.3
    return tuple(min(end + 1, 2) if up else max(end - 1, 0) for end in bound)


def only_point(bound):
    return bound[0] if bound[0] == bound[1] else None


def refresh_one(state, rng):
    state[int(2 * rng.random())] = rng.random() < 0.5
    return state


def stay(state, rng):
    return state


RING = np.roll(np.eye(4), 1, axis=1)
# Two halves that exchange a state once in 1e30 moves.
SPLIT = np.kron(np.eye(2), [[0.5, 0.5], [0.5, 0.5]]) + 1e-30

CASES = {
    "recursion": lambda: coupling_from_the_past.plain,
    "rejection": lambda: ftps.Rejection(square, towards_the_corner),
    "rejection in small batches": lambda: ftps.Rejection(square, towards_the_corner, batch=32),
    "finite": lambda: ftps.CFTP.finite(walk, range(3), schedule=2),
    "monotone": lambda: ftps.CFTP.monotone(refresh_one, np.zeros(2), np.ones(2), schedule=3),
    "bounding": lambda: ftps.CFTP.bounding(walk, walk_interval, (0, 2), only_point),
    "matrix": lambda: ftps.CFTP.from_matrix(RING),
    "matrix with renewals": lambda: ftps.CFTP.from_matrix([[0.9, 0.1], [0.2, 0.8]]),
    "matrix, tuned": lambda: ftps.CFTP.from_matrix(RING, schedule="tuned"),
}
ENDLESS = {
    "recursion": lambda: ftps.Recursion(forever),
    "rejection": lambda: ftps.Rejection(square, never),
    "finite": lambda: ftps.CFTP.finite(stay, range(3)),
    "monotone, tuned": lambda: ftps.CFTP.monotone(stay, 0, 1, schedule="tuned"),
    "matrix": lambda: ftps.CFTP.from_matrix(SPLIT),
}
