"""Random spanning trees."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ftps._core import Span
from ftps._graphs import input as graphs
from ftps._graphs.grid import Grid
from ftps.applications._edge_sets import EdgeSets
from ftps.applications._trees.kernel import LatticeWalks, Walks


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

    Raises
    ------
    ValueError
        For a weight that is negative or not finite, or a matrix that is not symmetric.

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
    _caches = ("_walks",)

    def __init__(self, weights: Any) -> None:
        self._define(graphs.from_weights(weights))

    @classmethod
    def from_edges(cls, edges: Any, weights: ArrayLike = 1.0, *, n: int | None = None) -> Self:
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
        sampler._define(graphs.from_edges(edges, weights, n))
        return sampler

    @classmethod
    def lattice(
        cls, shape: int | Sequence[int], *, periodic: bool | Sequence[bool] = False
    ) -> Self:
        """Build the sampler of uniform trees on the bonds of `Ising.lattice`.

        Parameters
        ----------
        shape : int or sequence of int
            The sides, in any dimension.
        periodic : bool or sequence of bool, optional
            Whether the lattice wraps round: one flag, or one for each axis.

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
        sampler._define(Grid.parse(shape, periodic))
        return sampler

    @cached_property
    def _walks(self) -> Walks | LatticeWalks:
        if (grid := self._layout.lattice) is not None and len(grid.sides) in (2, 3):
            return LatticeWalks(grid.sides, grid.wraps)
        graph = self._layout.listed()
        return Walks(graph.size, graph.edges, graph.weights)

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
