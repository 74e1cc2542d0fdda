"""The random-cluster model."""

from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ftps._core import Span
from ftps._discrete.methods.chains import ChainEngine
from ftps._discrete.methods.cluster.method import FIRST_ORDER
from ftps._discrete.methods.cluster.models import BondModel
from ftps._graphs import input as graphs
from ftps._graphs.grid import Grid
from ftps._graphs.layout import Layout
from ftps._runtime import validate
from ftps.sampler import Sampler


class RandomCluster(Sampler):
    r"""Sets of open edges, weighted by their number of clusters.

    In Fortuin and Kasteleyn's model [1]_, a set A of open edges that leaves k(A) clusters, lone
    nodes included, has chance

    .. math:: P(A) \propto q^{k(A)} \prod_{e \in A} p_e \prod_{e \notin A} (1 - p_e).

    A draw is a bool for each of `edges`, by monotone coupling from the past [2]_.

    Parameters
    ----------
    edges : array_like of pairs
        As for `Ising.from_edges`, but a repeated pair is a further edge.
    p : float or array_like
        From 0 to 1: one number, or one for each edge.
    q : float
        The weight of a cluster, at least 1. At 1, edges are independent.
    n : int, optional
        The number of numbered nodes, if the last ones have no edge.

    Raises
    ------
    ValueError
        If `p` is outside [0, 1], or `q` is below 1.

    References
    ----------
    .. [1] C. M. Fortuin and P. W. Kasteleyn (1972), "On the random-cluster model. I. Introduction
       and relation to other models", Physica 57, 536-564.
    .. [2] J. G. Propp and D. B. Wilson (1996), "Exact sampling with coupled Markov chains and
       applications to statistical mechanics", Random Structures & Algorithms 9, 223-252.

    Examples
    --------
    A lone edge is open with chance p / (p + (1 - p) q):

    >>> import ftps
    >>> model = ftps.RandomCluster([(0, 1)], p=0.5, q=4)
    >>> print(model.sample(10_000, rng=1).mean().round(1))
    0.2
    """

    _unit = "sweeps"
    _method = "cluster"
    _caches = ("_engine",)

    def __init__(self, edges: Any, p: ArrayLike, q: float, *, n: int | None = None) -> None:
        graph = graphs.from_edges(edges, p, n, "p")
        if (outside := (graph.weights < 0) | (graph.weights > 1)).any():
            raise ValueError(f"p must lie between 0 and 1, got {graph.weights[outside][0]}")
        self._define_bonds(graph, q)

    @classmethod
    def lattice(
        cls,
        shape: int | Sequence[int],
        *,
        p: float,
        q: float,
        periodic: bool | Sequence[bool] = True,
    ) -> Self:
        """Build the model on the bonds of `Ising.lattice`.

        Parameters
        ----------
        shape : int or sequence of int
            The sides, in any dimension.
        p, q : float
            As for `RandomCluster`, with one `p` for all bonds.
        periodic : bool or sequence of bool, optional
            As for `Ising.lattice`.

        Returns
        -------
        RandomCluster
            Its `edges` go site by site, then axis by axis.

        Raises
        ------
        ValueError
            If `p` is outside [0, 1], or `q` is below 1.

        Examples
        --------
        >>> import ftps
        >>> model = ftps.RandomCluster.lattice((8, 8), p=0.5, q=1.5)
        >>> model.edges.shape, model.sample(rng=1).shape
        ((128, 2), (128,))
        """
        grid = Grid.parse(shape, periodic, validate.real("p", p, low=0, high=1))
        model = cls.__new__(cls)
        model._define_bonds(grid, q)
        return model

    def _define_bonds(self, layout: Layout, q: float) -> None:
        q = validate.real("q", q, low=1)
        self._event = (layout.edge_count,), np.dtype(bool)
        p = layout.weights
        with np.errstate(divide="ignore"):
            log_odds = np.asarray(np.log(p) - np.log1p(-p))
        self._model = BondModel(layout.size, layout, log_odds, q)
        self._threads_per_draw = self._engine.threads

    @cached_property
    def _engine(self) -> ChainEngine:
        return self._model.engine(as_bonds=True)

    def _draw(self, span: Span, out: NDArray[Any]) -> NDArray[Any]:
        self._engine.fill(span, out)
        return out

    def _slow_cause(self) -> str:
        return FIRST_ORDER

    @property
    def labels(self) -> Sequence[Hashable]:
        """The nodes, in order. A lattice's are its flat, row-major indices."""
        return self._model.layout.labels

    @property
    def edges(self) -> NDArray[np.int32]:
        """The ends of each bond of a draw, as positions in `labels`; shape (edges, 2)."""
        return self._model.layout.listed().edges.copy()

    def __repr__(self) -> str:
        return f"<RandomCluster: {self._model.layout}, q {self._model.q:g}>"
