import numpy as np

import ftps

SQUARE = [(0, 1), (0, 1)]
TRIANGLE = [(0, 0), (2, 0), (0, 1), (0, 0)]


def barbell():
    weights = np.kron(np.eye(2), np.ones((3, 3))) - np.eye(6)
    weights[[0, 1, 3, 4], [3, 4, 0, 1]] = 1e-15
    return ftps.SpanningTree(weights)


def wide_barbell():
    edges = ftps.SpanningTree.lattice((80, 80)).edges
    return ftps.SpanningTree.from_edges(edges, np.where(np.equal(*(edges < 3200).T), 1, 1e-15))


CASES = {
    "strauss_stitched": lambda: ftps.Strauss(SQUARE, intensity=60, radius=0.25, gamma=0.05),
    "strauss_counted": lambda: ftps.Strauss(TRIANGLE, n=20, radius=0.07, gamma=0),
    "tree_barbell": barbell,
    "tree_directed": lambda: ftps.SpanningTree(np.arange(25).reshape(5, 5), root=2),
    "tree_grouped": lambda: ftps.SpanningTree.lattice((4, 6), groups=np.arange(24) // 8),
    "strauss": lambda: ftps.Strauss(SQUARE, intensity=100, radius=0.07, gamma=0.4),
    "strauss_tiles": lambda: ftps.Strauss(
        [(0, 2000)], intensity=1, radius=0.02, gamma=0, periodic=True
    ),
    "strauss_polygon": lambda: ftps.Strauss(
        TRIANGLE, intensity=[[20, 5], [0, 40]], radius=[0.05, 0.2], gamma=[0, 0.7], margin=0.1
    ),
    "tree_lattice": lambda: ftps.SpanningTree.lattice((5, 6)),
    "tree_weighted": lambda: ftps.SpanningTree(np.add.outer(*[np.arange(6)] * 2) * (1 - np.eye(6))),
}
ENDLESS = {
    "strauss_jammed": lambda: ftps.Strauss(SQUARE, intensity=3000, radius=0.05, gamma=0),
    "tree_wide_barbell": wide_barbell,
}
