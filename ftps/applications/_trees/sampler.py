"""Random spanning trees."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ftps._core import Span
from ftps._graphs import input as graphs
from ftps._graphs.grid import Grid
from ftps._graphs.layout import Graph, Layout
from ftps.applications._edge_sets import EdgeSets
from ftps.applications._trees.arcs import Arcs
from ftps.applications._trees.arguments import directed_graph, group_numbers, root_place
from ftps.applications._trees.kernel import LatticeWalks, Walks
from ftps.applications._trees.traps import Traps, find_traps


class SpanningTree(EdgeSets):
    r"""Spanning trees of a graph, weighted by their edges.

    Wilson's loop-erased random walks [1]_ draw the tree T with chance

    .. math:: P(T) \propto \prod_{e \in T} w_e.

    A draw is a bool for each of `edges`. Each connected component gets a tree, and an edge
    of weight 0 joins nothing.

    Parameters
    ----------
    weights : array_like, sparse array, DataFrame or NetworkX graph
        The weights w, in the forms of the couplings of `Ising`, but finite and not negative.
    groups : array_like, mapping or Series, optional
        A label for each node. Only those trees are drawn that also span each group on its own. A
        group that is not connected gets a tree in each of its parts.
    root : node, optional
        Makes the edges directed: ``weights[i, j]`` is that of the edge from i to j, and the
        diagonal is ignored. Exactly one edge of a tree enters each node but the root.

    Raises
    ------
    ValueError
        For a weight that is negative or not finite, a matrix that is not symmetric and has no
        `root`, a node that the root cannot reach, or both `groups` and `root`.

    References
    ----------
    .. [1] D. B. Wilson (1996), "Generating random spanning trees more quickly than the cover time",
       28th ACM Symposium on Theory of Computing, 296-303.

    Examples
    --------
    >>> import numpy as np
    >>> import ftps
    >>> complete = ftps.SpanningTree(1 - np.eye(5))
    >>> complete.edges.shape, complete.edges[complete.sample(rng=1)].shape
    ((10, 2), (4, 2))
    """

    _unit, _method = "proposals", "wilson"
    _caches = ("_walks", "_arcs")

    def __init__(self, weights: Any, *, groups: Any = None, root: Any = None) -> None:
        if root is not None:
            self._take(graphs.from_weights(weights, directed_graph), groups, root)
            return
        try:
            graph = graphs.from_weights(weights)
        except (TypeError, ValueError) as error:
            if "symmetric" in str(error) or "directed" in str(error):
                raise type(error)(f"{error}. For directed trees, pass root") from None
            raise
        self._take(graph, groups, None)

    def _take(self, layout: Layout, groups: Any, root: Any) -> None:
        if groups is not None and root is not None:
            raise ValueError("groups and root cannot be combined: groups need undirected edges")
        self._root = None if root is None else root_place(root, layout)
        self._groups = None if groups is None else group_numbers(groups, layout).copy()
        if root is not None and layout.lattice is not None:
            edges = layout.listed().edges
            layout = Graph(
                layout.labels, np.vstack([edges, edges[:, ::-1]]), np.ones(2 * len(edges))
            )
        self._define(layout)
        self._traps = Traps()
        if layout.lattice is None and (root is not None or layout.weights.any()):
            walks = self._walks
            assert isinstance(walks, Walks)
            self._traps = find_traps(self._arcs, walks)
            self._doubt = self._traps.doubt
            if self._traps.nodes is not None:
                del self._walks

    @classmethod
    def from_edges(
        cls,
        edges: Any,
        weights: ArrayLike = 1.0,
        *,
        n: int | None = None,
        groups: Any = None,
        root: Any = None,
    ) -> Self:
        """Build the sampler from a list of edges.

        Parameters
        ----------
        edges : array_like of pairs
            Nodes are numbered from 0, or named. The edges stay as listed: a repeated one is a
            parallel edge, and a loop is in no tree.
        weights : float or array_like, optional
            One number, or one for each edge.
        n : int, optional
            The number of numbered nodes, if the last ones have no edge.
        groups, root
            As for `SpanningTree`. With a `root`, the edge (i, j) leads from i to j.

        Returns
        -------
        SpanningTree
            The sampler.

        Raises
        ------
        ValueError
            For a weight that is negative or not finite, or a node outside 0 to n - 1.

        Examples
        --------
        >>> import ftps
        >>> triangle = ftps.SpanningTree.from_edges([(0, 1), (1, 2), (2, 0)], [1, 0, 1])
        >>> triangle.sample(rng=1).tolist()
        [True, False, True]
        """
        sampler = cls.__new__(cls)
        sampler._take(graphs.from_edges(edges, weights, n), groups, root)
        return sampler

    @classmethod
    def lattice(
        cls,
        shape: int | Sequence[int],
        *,
        periodic: bool | Sequence[bool] = False,
        groups: Any = None,
        root: Any = None,
    ) -> Self:
        """Build the sampler of uniform trees on the bonds of `Ising.lattice`.

        Parameters
        ----------
        shape : int or sequence of int
            The sides, in any dimension.
        periodic : bool or sequence of bool, optional
            Whether the lattice wraps round: one flag, or one for each axis.
        groups, root
            As for `SpanningTree`. `groups` may have the lattice's shape. With a `root`, `edges` has
            each bond, and then each one reversed.

        Returns
        -------
        SpanningTree
            Its `edges` go site by site, then axis by axis.

        Raises
        ------
        ValueError
            If `periodic` does not suit `shape`.

        Examples
        --------
        >>> import ftps
        >>> grid = ftps.SpanningTree.lattice((10, 10))
        >>> grid.edges[grid.sample(rng=1)].shape
        (99, 2)
        """
        sampler = cls.__new__(cls)
        sampler._take(Grid.parse(shape, periodic), groups, root)
        return sampler

    def log_partition(self) -> float:
        """The exact log of Z, the sum of the weights of all the trees that may be drawn.

        With weights of 1, Z is their number. It is a determinant of the graph's Laplacian, found
        by sparse elimination with no subtraction, so weights of any sizes keep their precision.

        Returns
        -------
        float
            The natural log.

        Raises
        ------
        MemoryError
            If the graph is so large and well connected that its factors do not fit.

        Examples
        --------
        >>> import math
        >>> import ftps
        >>> round(math.exp(ftps.SpanningTree.lattice((3, 3)).log_partition()))
        192
        """
        return self._arcs.log_partition(self._layout.listed().weights)

    @cached_property
    def _arcs(self) -> Arcs:
        graph = self._layout.listed()
        if self._root is not None:
            return Arcs.directed(graph, self._root)
        if self._groups is None:
            return Arcs.undirected(graph)
        ends = self._groups.take(graph.edges)
        return Arcs.grouped(graph, ends[:, 0] == ends[:, 1])

    @cached_property
    def _walks(self) -> Walks | LatticeWalks:
        grid = self._layout.lattice
        if grid is not None and len(grid.sides) in (2, 3) and self._groups is None:
            return LatticeWalks(grid.sides, grid.wraps)
        return Walks(self._arcs, self._traps.nodes, self._traps.order)

    def _draw(self, span: Span, out: NDArray[Any]) -> NDArray[Any]:
        self._walks.fill(span, out.view(np.uint8))
        return out

    def _slow_cause(self) -> str:
        return (
            "Random walks are slow to cross a graph that is long and thin, or whose parts are "
            "joined only by edges far lighter than their own."
        )

    def __repr__(self) -> str:
        return f"<SpanningTree: {self._layout}>"
