"""The three kinds of tree, each as the arcs along which its nodes walk towards a root."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ftps._core import Span
from ftps._graphs.layout import Graph
from ftps._graphs.traversal import adjacency, breadth_first, bridges, components
from ftps.applications._trees.kernel import Laplacian, arcs_by

_LEAST_ORDERED = 64  # nodes


class Arcs(NamedTuple):
    """Node i's arcs are from starts[i] to starts[i + 1]. No loop or edge of weight 0 has one."""

    starts: NDArray[np.int64]
    ends: NDArray[np.int32]
    edge_ids: NDArray[np.int32]
    weights: NDArray[np.float64]
    is_bridge: NDArray[np.uint8]  # by edge: whether it is in every tree, and so has no arc
    members: NDArray[np.int32]  # the nodes that walk, by component
    is_root: NDArray[np.uint8]  # for one node of each component
    # If any node may be a root: each component's start in `members`, and their running weight.
    roots: tuple[NDArray[np.int64], NDArray[np.float64]] | None = None

    @classmethod
    def undirected(cls, graph: Graph) -> "Arcs":
        """Bridges are left out, as crossing a long or a weak one would be slow."""
        size, edges, weights = graph.size, graph.edges, graph.weights
        usable = np.flatnonzero((weights > 0) & (edges[:, 0] != edges[:, 1])).astype(np.int32)
        is_bridge, edges = np.zeros(len(edges), np.uint8), edges.take(usable, axis=0)
        starts, ends, ids = adjacency(size, edges)
        if (found := bridges(starts, ends, ids)).any():
            is_bridge[usable] = found
            usable, edges = usable[~found], edges.compress(~found, axis=0)
            starts, ends, ids = adjacency(size, edges)
        degrees, ids = np.diff(starts), usable.take(ids)
        weights, members = weights.take(ids), np.flatnonzero(degrees)
        labels = components(size, edges)[members]
        order = np.argsort(labels, kind="stable")
        label_starts = np.flatnonzero(np.diff(labels[order], prepend=-1, append=-1))
        # Each component has its own scale, or a heavy one would round away the next one's weights.
        heaviest, peaks = np.zeros(size), np.maximum.reduceat(weights, starts[members])
        np.maximum.at(heaviest, labels, peaks)
        with np.errstate(under="ignore"):
            scaled = weights / np.repeat(heaviest[labels], degrees[members])
        reached = np.cumsum(np.add.reduceat(scaled, starts[members])[order])
        is_root, is_heaviest, chosen = degrees == 0, peaks == heaviest[labels], np.full(size, -1)
        chosen[labels[is_heaviest]] = members[is_heaviest]
        is_root[chosen[chosen >= 0]] = True
        walkers, roots = members[order].astype(np.int32), (label_starts, reached)
        return cls(starts, ends, ids, weights, is_bridge, walkers, is_root.view(np.uint8), roots)

    @classmethod
    def grouped(cls, graph: Graph, is_inside: NDArray[np.bool_]) -> "Arcs":
        """The edges between groups move to new nodes, one for each connected part of a group."""
        parts = components(
            graph.size, graph.edges.compress(is_inside & (graph.weights > 0), axis=0)
        )
        edges, between = graph.edges.copy(), np.flatnonzero(~is_inside)
        edges[between] = parts.take(edges.take(between, axis=0)) + graph.size
        return cls.undirected(Graph(range(graph.size + int(parts.max()) + 1), edges, graph.weights))

    @classmethod
    def directed(cls, graph: Graph, root: int) -> "Arcs":
        """Each node walks backwards, along the edges that enter it."""
        size, edges, weights = graph.size, graph.edges, graph.weights
        reached = breadth_first(*arcs_by(size, edges, weights, 0)[:2], np.array([root], np.int32))
        if len(reached) < size:
            lost = np.setdiff1d(np.arange(size), reached)
            others = f", nor {len(lost) - 1:,} more" if len(lost) > 1 else ""
            raise ValueError(
                f"there is no tree, as the root {graph.name(root)} cannot reach node "
                f"{graph.name(int(lost[0]))}{others}; an edge (i, j), or weights[i, j], leads "
                "from i to j"
            )
        is_root, is_bridge = np.zeros(size, np.uint8), np.zeros(len(edges), np.uint8)
        is_root[root] = True
        return cls(*arcs_by(size, edges, weights, 1), is_bridge, reached[1:], is_root)

    def order(self) -> NDArray[np.int32]:
        """Return an order of elimination that adds few entries: SuperLU's, by least degree."""
        size = len(self.is_root)
        if size < _LEAST_ORDERED or 4 * len(self.ends) > size * size:
            return np.arange(size, dtype=np.int32)
        from scipy import sparse
        from scipy.sparse.linalg import spilu

        # With every entry dropped, the factorisation itself costs next to nothing.
        pattern = sparse.csc_array(
            (np.full(len(self.ends), 1e-20), self.ends, self.starts), (size, size), copy=True
        )
        pattern = sparse.csc_array(pattern + sparse.eye_array(size))
        pattern.indices, pattern.indptr = (
            pattern.indices.astype(np.int32),
            pattern.indptr.astype(np.int32),
        )
        found = spilu(pattern, 0.5, permc_spec="MMD_AT_PLUS_A", options={"SymmetricMode": True})
        return np.argsort(found.perm_c).astype(np.int32)

    def log_partition(self, weights: NDArray[np.float64]) -> float:
        """`weights` are those of the edges."""
        laplacian = Laplacian(self, self.order(), Span((0, 0), 0, 0))
        laplacian.eliminate(self.is_root)
        return math.fsum(np.append(laplacian.log_pivots, np.log(weights[self.is_bridge > 0])))
