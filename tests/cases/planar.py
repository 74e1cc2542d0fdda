import networkx as nx
import numpy as np

import ftps

COUPLINGS = np.cos(np.arange(2 * 5 * 6) ** 2).reshape(2, 5, 6)


def every_route():
    parts = [nx.complete_bipartite_graph(4, 4), nx.wheel_graph(10), nx.petersen_graph()]
    return ftps.PerfectMatching.from_edges([*nx.disjoint_union_all(parts).edges, (0, 4), (4, 0)])


CASES = {
    "pfaffian torus": lambda: ftps.Ising.lattice(
        (5, 6), beta=2, coupling=COUPLINGS, method="pfaffian"
    ),
    "pfaffian redone": lambda: ftps.Ising.lattice((3, 5), beta=3, coupling=-1, method="pfaffian"),
    "pfaffian border": lambda: ftps.Ising.lattice(
        (5, 6), beta=1, coupling=COUPLINGS, periodic=False, method="pfaffian"
    ).given({0: 1, 4: -1}),
    "matching board": lambda: ftps.PerfectMatching.lattice((5, 6)),
    "matching by every route": every_route,
}
ENDLESS = {"matching of a cube": lambda: ftps.PerfectMatching.lattice((8, 8, 8))}
