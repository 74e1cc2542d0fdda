"""Planar graphs, and their matchings by brute force."""

import numpy as np
from scipy.spatial import Delaunay
from scipy.special import logsumexp


def random_planar(size, rng, share=1.0):
    """Part of a triangulation, in a random order, and the nodes of its outer face."""
    triangles = Delaunay(rng.random((size, 2)))
    sides = triangles.simplices[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2)
    edges = rng.permutation(np.unique(np.sort(sides, axis=1), axis=0))
    edges = rng.permuted(edges[: max(round(share * len(edges)), 1)], axis=1)
    return edges, np.unique(triangles.convex_hull)


def aztec_diamond(order):
    span = range(-order, order)
    cells = {(i, j) for i in span for j in span if abs(i + 0.5) + abs(j + 0.5) <= order}
    pairs = (((i, j), other) for i, j in sorted(cells) for other in ((i + 1, j), (i, j + 1)))
    return [pair for pair in pairs if pair[1] in cells]


def matchings(nodes, edges):
    """Each perfect matching of the set `nodes`, as a list of places in `edges`."""
    if not nodes:
        yield []
        return
    node = min(nodes)
    for place, (a, b) in enumerate(edges):
        if node in (a, b) and a != b and {a, b} <= nodes:
            yield from ([place, *rest] for rest in matchings(nodes - {a, b}, edges))


class MatchingLaw:
    def __init__(self, size, edges, weights=1.0):
        weights = np.broadcast_to(weights, len(edges))
        found = matchings(set(range(size)), [tuple(edge) for edge in np.asarray(edges).tolist()])
        found = [each for each in found if weights[each].all()]
        logs = np.array([np.log(weights[each]).sum() for each in found])
        self.log_partition = logsumexp(logs) if found else -np.inf
        self.chances = np.exp(logs - self.log_partition)
        self._hashes = np.random.default_rng(0).integers(2**50, size=len(edges))
        self._codes = np.array([self._hashes[each].sum() for each in found])

    def numbers(self, draws):
        codes, order = draws @ self._hashes, np.argsort(self._codes)
        numbers = order[np.searchsorted(self._codes, codes, sorter=order) % len(order)]
        assert (self._codes[numbers] == codes).all(), "a draw is not a perfect matching"
        return numbers
