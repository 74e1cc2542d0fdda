"""Random perfect matchings."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ftps._core import Span
from ftps._discrete.methods.composite import Composite
from ftps._graphs import input as graphs
from ftps._graphs.grid import Grid
from ftps._graphs.layout import Graph, Layout
from ftps._graphs.traversal import components, distinct_pairs
from ftps.applications._edge_sets import EdgeSets
from ftps.applications._matchings.blossoms import unmatched_node
from ftps.applications._matchings.routes import Route, among_parallels, routes


class _Bundles(NamedTuple):
    """The edges that may be matched, with parallel ones merged."""

    graph: Graph
    leaders: NDArray[np.intp]  # for each edge of `graph`, the first of those that it stands for
    parallels: NDArray[np.intp]  # the edges that have a parallel one, bundle by bundle
    owners: NDArray[np.int32]  # the edge of `graph` for each of those

    @classmethod
    def of(cls, whole: Graph) -> "_Bundles":
        usable = np.flatnonzero((whole.weights > 0) & (whole.edges[:, 0] != whole.edges[:, 1]))
        edges, owners = distinct_pairs(whole.size, *whole.edges[usable].T)
        order, sizes = np.argsort(owners, kind="stable"), np.bincount(owners)
        graph = Graph(whole.labels, edges, np.bincount(owners, whole.weights[usable]).astype(float))
        shared = order[sizes[owners[order]] > 1]
        return cls(graph, usable[order[np.cumsum(sizes) - sizes]], usable[shared], owners[shared])


class PerfectMatching(EdgeSets):
    r"""Perfect matchings of a graph, weighted by their edges: the dimer model.

    A perfect matching M is a set of edges that meets each node exactly once. It has chance

    .. math:: P(M) = \frac{1}{Z} \prod_{e \in M} w_e.

    A draw is a bool for each of `edges`. On a square lattice, it is a tiling by dominoes.

    Each connected component takes its own route. One that is planar, or a square lattice on a
    torus, is drawn by Pfaffians [1]_ [2]_ at any size. Another that is bipartite goes to
    `Permutations`, and any other to `FactorGraph`.

    Parameters
    ----------
    weights : array_like, sparse array, DataFrame or NetworkX graph
        The weights w, in the forms of the couplings of `Ising`, but finite and not negative.

    Raises
    ------
    ValueError
        For a weight that is negative or not finite, or a matrix that is not symmetric; and while
        sampling, if the graph has no perfect matching.

    References
    ----------
    .. [1] P. W. Kasteleyn (1963), "Dimer statistics and phase transitions", Journal of
       Mathematical Physics 4, 287-293.
    .. [2] D. B. Wilson (1997), "Determinant algorithms for random planar structures", 8th ACM-SIAM
       Symposium on Discrete Algorithms, 258-267.

    Examples
    --------
    >>> import numpy as np
    >>> import ftps
    >>> pairings = ftps.PerfectMatching(1 - np.eye(6))
    >>> pairings.edges.shape, pairings.edges[pairings.sample(rng=1)].shape
    ((15, 2), (3, 2))
    """

    _caches = ("_bundles", "_routes", "_engine")

    def __init__(self, weights: Any) -> None:
        self._define(graphs.from_weights(weights))

    @classmethod
    def from_edges(cls, edges: Any, weights: ArrayLike = 1.0, *, n: int | None = None) -> Self:
        """Build the sampler from a list of edges.

        Parameters
        ----------
        edges : array_like of pairs
            Nodes are numbered from 0, or named. The edges stay as listed: a repeated one is a
            parallel edge, and a loop is in no matching.
        weights : float or array_like, optional
            One number, or one for each edge.
        n : int, optional
            The number of numbered nodes, if the last ones have no edge.

        Returns
        -------
        PerfectMatching
            The sampler.

        Raises
        ------
        ValueError
            For a weight that is negative or not finite, or a node outside 0 to n - 1.

        Examples
        --------
        >>> import ftps
        >>> path = ftps.PerfectMatching.from_edges([(0, 1), (1, 2), (2, 3)])
        >>> path.sample(rng=1).tolist()
        [True, False, True]
        """
        sampler = cls.__new__(cls)
        sampler._define(graphs.from_edges(edges, weights, n))
        return sampler

    @classmethod
    def lattice(
        cls, shape: int | Sequence[int], *, periodic: bool | Sequence[bool] = False
    ) -> Self:
        """Build the sampler of uniform matchings on the bonds of `Ising.lattice`.

        Parameters
        ----------
        shape : int or sequence of int
            The sides. In more than two dimensions, only small lattices can be drawn.
        periodic : bool or sequence of bool, optional
            Whether the lattice wraps round: one flag, or one for each axis.

        Returns
        -------
        PerfectMatching
            Its `edges` go site by site, then axis by axis.

        Raises
        ------
        ValueError
            If `periodic` does not suit `shape`.

        Examples
        --------
        >>> import ftps
        >>> board = ftps.PerfectMatching.lattice((8, 8))
        >>> board.edges[board.sample(rng=1)].shape
        (32, 2)
        """
        sampler = cls.__new__(cls)
        sampler._define(Grid.parse(shape, periodic))
        return sampler

    def _define(self, layout: Layout) -> None:
        super()._define(layout)
        self._refusal = _refusal(self._bundles.graph, layout)
        self._method, self._unit = "pfaffian", "sweeps"
        if self._refusal is None:
            slowest = max(self._routes, key=lambda route: route.cost)
            self._method, self._unit, self._cause = slowest.method, slowest.unit, slowest.cause
            self._doubt, self._group = slowest.doubt, slowest.engine.group

    @cached_property
    def _bundles(self) -> _Bundles:
        return _Bundles.of(self._layout.listed())

    @cached_property
    def _routes(self) -> list[Route]:
        return list(routes(self._bundles.graph, self._bundles.leaders))

    @cached_property
    def _engine(self) -> Composite:
        _, _, parallels, owners = self._bundles
        if not len(parallels):
            return Composite(self._routes)
        weights, count = self._layout.listed().weights[parallels], self._layout.edge_count
        return Composite([among_parallels(owners, weights, count), *self._routes])

    def _draw(self, span: Span, out: NDArray[Any]) -> NDArray[Any]:
        if self._refusal is not None:
            raise ValueError(self._refusal)
        (_, leaders, parallels, owners), count = self._bundles, out.shape[1]
        out[:] = False
        flags = np.pad(out, ((0, 0), (0, len(parallels)))) if len(parallels) else out
        self._engine.fill(span, flags)
        if len(parallels):
            out[:] = flags[:, :count]
            out[:, parallels] = flags[:, leaders[owners]] & flags[:, count:]
        return out

    def _slow_cause(self) -> str:
        return self._cause

    def log_partition(self) -> float:
        """The exact log of Z, the sum of the weights of all perfect matchings.

        Returns
        -------
        float
            The natural log, which is -inf if there is no perfect matching.

        Raises
        ------
        ValueError
            If a component is not planar, nor a square lattice on a torus, and is too wide for
            variable elimination. If it is bipartite, `Permutations.permanent` estimates Z.

        Examples
        --------
        >>> import math
        >>> import ftps
        >>> round(math.exp(ftps.PerfectMatching.lattice((8, 8)).log_partition()))
        12988816
        """
        if self._refusal is not None:
            return -math.inf
        return math.fsum(route.log_partition() for route in self._routes)

    def __repr__(self) -> str:
        how = "no perfect matching" if self._refusal else f"method {self._method!r}"
        return f"<PerfectMatching: {self._layout}; {how}>"


def _refusal(graph: Graph, layout: Layout) -> str | None:
    """Return why the graph has no perfect matching, or None if it has one."""
    if (node := unmatched_node(graph)) is None:
        return None
    labels, name = components(graph.size, graph.edges), layout.name(node)
    size = np.count_nonzero(labels == labels[node])
    cause = f"node {name} is left over when as many as possible are paired"
    if size == 1:
        cause = f"node {name} has no edge of positive weight to another node"
    elif size % 2:
        cause = f"the component of node {name} has an odd number of nodes, {size:,}"
    return f"the graph has no perfect matching, as {cause}"
