"""The Ising model."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ftps._core import Span
from ftps._discrete.systems.precision import MOST_LOSS
from ftps._discrete.systems.spins import SpinSystem
from ftps._graphs import forms
from ftps._graphs.labels import node_values
from ftps._graphs.layout import Graph, Layout
from ftps._runtime import validate
from ftps._runtime.arrays import Summary
from ftps.ising._pairwise import PairwiseModel, States, check_fixed_apart, check_terms, hard_edges

_SPINS = (-1, 1)


class Ising(PairwiseModel[SpinSystem]):
    r"""Nodes with two values, coupled in pairs.

    A draw has a value for each of `labels`, with chance

    .. math:: P(x) \propto \exp\Big(\beta \sum_{i<j} J_{ij} x_i x_j + \beta \sum_i h_i x_i\Big).

    Parameters
    ----------
    couplings : array_like, sparse array, DataFrame or NetworkX graph
        J: symmetric, with a zero diagonal. In a graph it is the edge attribute "weight", or 1.
        Positive couplings attract. If one of `values` is 0, a coupling of -inf forbids its two
        nodes both to take the other value.
    field : float, array_like, mapping or Series, optional
        h: one number, one for each node, or some by label. An infinite one fixes its node.
    beta : float, optional
        The inverse temperature.
    values : pair of numbers, optional
        The two values of a node. Draws are int8 if these are integers that fit.
    method : {"auto", "heat_bath", "cluster", "elimination", "mini_bucket", "pfaffian"}, optional
        How to draw; see the notes. All give the same law.

    Raises
    ------
    ValueError
        If `couplings` is not symmetric with a zero diagonal, an infinite term has no meaning, no
        state is allowed, or `method` does not apply to the model.

    Notes
    -----
    - "heat_bath" is coupling from the past [1]_ on single nodes, with bounding chains [2]_. It is
      slow on cold or critical models.
    - "cluster" is coupling from the past on random clusters. It needs a model in which flipping
      some nodes makes every coupling positive and gives every field one sign.
    - "elimination" sums out the nodes one by one and draws them in reverse [3]_. Its tables must
      fit in 1 GiB, as they do for trees, thin strips and small graphs.
    - "mini_bucket" is rejection from a bound that smaller tables give [4]_. It suits tens of
      densely joined nodes, or a few thousand sparse ones.
    - "pfaffian" uses linear algebra, at any temperature and for any signs. It needs a planar graph
      whose fields and given nodes all lie on one face, or a square torus with no field.

    "auto" takes the least estimated cost of set-up and 1,000 draws. It looks at the model alone,
    and runs any trials that it needs in the constructor.

    References
    ----------
    .. [1] J. G. Propp and D. B. Wilson (1996), "Exact sampling with coupled Markov chains and
       applications to statistical mechanics", Random Structures & Algorithms 9, 223-252.
    .. [2] M. Huber (2004), "Perfect sampling using bounding chains", Annals of Applied Probability
       14, 734-753.
    .. [3] R. Dechter (1999), "Bucket elimination: a unifying framework for reasoning", Artificial
       Intelligence 113, 41-85.
    .. [4] Q. Liu and A. Ihler (2011), "Bounding the partition function using Hölder's inequality",
       International Conference on Machine Learning, 849-856.

    Examples
    --------
    >>> import ftps
    >>> model = ftps.Ising([[0, 1], [1, 0]], field=[0.5, 0])
    >>> model.marginals().round(3).tolist()
    [0.731, 0.676]
    >>> (model.sample(100_000, rng=1) == 1).mean(axis=0).round(1).tolist()
    [0.7, 0.7]
    """

    def __init__(
        self,
        couplings: Any,
        field: Any = 0.0,
        *,
        beta: float = 1.0,
        values: Sequence[float] = (-1, 1),
        method: str = "auto",
    ) -> None:
        self._define_on(*forms.matrix(couplings), field, beta, values, method)

    @classmethod
    def from_edges(
        cls,
        edges: Any,
        weights: ArrayLike = 1.0,
        field: Any = 0.0,
        *,
        n: int | None = None,
        beta: float = 1.0,
        values: Sequence[float] = (-1, 1),
        method: str = "auto",
    ) -> Self:
        """Build a model from a list of edges.

        Parameters
        ----------
        edges : array_like of pairs
            Nodes are numbered from 0, or named. Names become `labels` in order of appearance.
        weights : float or array_like, optional
            J, as one number or one for each edge. An edge listed twice, in either direction, gets
            the sum of its weights.
        field : float, array_like, mapping or Series, optional
            As for `Ising`.
        n : int, optional
            The number of numbered nodes, if the last ones have no edge.
        beta, values, method
            As for `Ising`.

        Returns
        -------
        Ising
            The model.

        Raises
        ------
        ValueError
            If an edge joins a node to itself or names one outside 0 to n - 1, and as `Ising` does.

        Examples
        --------
        >>> import ftps
        >>> model = ftps.Ising.from_edges([("sleep", "mood"), ("mood", "focus")], [0.9, 0.5])
        >>> model.labels
        ('sleep', 'mood', 'focus')
        """
        model = cls.__new__(cls)
        model._define_on(*forms.edge_list(edges, weights, n), field, beta, values, method)
        return model

    @classmethod
    def lattice(
        cls,
        shape: int | Sequence[int],
        *,
        beta: float,
        coupling: ArrayLike = 1.0,
        field: ArrayLike = 0.0,
        periodic: bool | Sequence[bool] = True,
        method: str = "auto",
    ) -> Self:
        """Build the nearest-neighbour model on a lattice, with values -1 and 1.

        Parameters
        ----------
        shape : int or sequence of int
            The sides, in any dimension. It is also the shape of a draw.
        beta : float
            The inverse temperature.
        coupling : float or array_like, optional
            One number; one for each axis; or an array of shape ``(axes, *shape)``, for the bond
            from each site to the next, whose entries past a free end are not used.
        field : float or array_like, optional
            One number, or an array of the lattice's shape.
        periodic : bool or sequence of bool, optional
            Whether the lattice wraps round: one flag, or one for each axis. A periodic side of 2
            joins its pair twice, and a side of 1 has no bond.
        method : str, optional
            As for `Ising`.

        Returns
        -------
        Ising
            The model.

        Raises
        ------
        ValueError
            If `coupling`, `field` or `periodic` does not suit `shape`, and as `Ising` does.

        Examples
        --------
        >>> import ftps
        >>> ftps.Ising.lattice((16, 32), beta=0.3).sample(5, rng=1).shape
        (5, 16, 32)
        """
        model = cls.__new__(cls)
        model._define_on(*forms.lattice(shape, periodic, coupling), field, beta, _SPINS, method)
        return model

    @classmethod
    def _on_graph(
        cls,
        graph: Graph,
        field: Any = 0.0,
        *,
        beta: float = 1.0,
        values: Sequence[float] = (-1, 1),
        method: str = "auto",
        constant: float = 0.0,
        fixed: States | None = None,
    ) -> Self:
        """`graph` has no loop and no repeated edge. `constant` is a term of the exponent."""
        model = cls.__new__(cls)
        model._define_on(graph, forms.SPARSE, field, beta, values, method, constant, fixed)
        return model

    def _define_on(
        self,
        layout: Layout,
        form: forms.Form,
        field: Any,
        beta: float,
        values: Any,
        method: str,
        constant: float = 0.0,
        fixed: States | None = None,
    ) -> None:
        field = self._parse_field(field, layout)
        self._values = pair = _parse_values(values)
        self._event, self._constant = (layout.shape, pair.dtype), constant
        self._numbers = float(pair[0]), float(pair[1])
        # Kernels write bytes: the values themselves where they fit, or else which of the two.
        self._codes = (int(pair[0]), int(pair[1])) if pair.itemsize == 1 else (0, 1)
        self._take(layout, form, field, beta, method, fixed)

    def _parse_field(self, field: Any, layout: Layout) -> NDArray[np.float64]:
        if layout.lattice is None:
            return node_values("field", field, layout.labels)
        fields, shape = validate.real_array("field", field, infinite=True), layout.shape
        if fields.shape not in ((), shape):
            raise ValueError(
                f"field must be one number, or have the lattice's shape {shape}; got shape "
                f"{fields.shape}"
            )
        size = layout.size * (40 if fields.ndim else 4)
        validate.fits_in_memory(f"shape {shape}", size, "use a smaller lattice")
        return fields.ravel() if fields.ndim else fields

    def _system_of(
        self, layout: Layout, field: NDArray[np.float64], beta: float
    ) -> tuple[SpinSystem, States | None]:
        low, high = numbers = self._numbers
        weights, fields, fixed_by_field = Summary(layout.weights), Summary(field), None
        check_terms(weights, fields, beta, max(abs(low), abs(high), 1.0))
        if not weights.is_finite and 0 not in numbers:
            raise ValueError(
                f"couplings must be finite with values {self._values.tolist()}: -inf has a meaning "
                "only if one value is 0, as in values=(0, 1). For nodes that must differ, use Potts"
            )
        if not fields.is_finite:
            is_infinite = np.isinf(field)
            towards = (field > 0) == (high > low)
            fixed_by_field = np.full(layout.size, np.where(is_infinite, towards, -1), np.int32)
            field = np.where(is_infinite, 0, field)
        elif field.ndim and fields.least == fields.most:
            field = np.array(fields.most)
        system = SpinSystem(layout, field, beta, numbers, self._codes, None, self._constant)
        return system, fixed_by_field

    @property
    def field(self) -> NDArray[np.float64]:
        """The field h, read-only, with the shape of a draw."""
        shape = self._layout.shape
        return np.broadcast_to(self._field.reshape(shape if self._field.ndim else ()), shape)

    @property
    def values(self) -> tuple[Any, Any]:
        """The two values of a node."""
        return self._values[0].item(), self._values[1].item()

    def _values_of(self, states: NDArray[Any]) -> NDArray[Any]:
        return np.asarray(self._values.take(states, mode="clip"))

    def _draw(self, span: Span, out: NDArray[Any]) -> NDArray[Any]:
        rows = out.reshape(span.count, -1)
        if out.itemsize == 1:
            self._fill(span, rows.view(np.int8))
        else:
            which = np.empty(rows.shape, np.int8)
            self._fill(span, which)
            rows[: span.done] = self._values[0]
            np.copyto(rows[: span.done], self._values[1], where=which[: span.done].view(bool))
        return out

    def _states_of(self, values: NDArray[Any]) -> NDArray[Any]:
        is_down, is_up = (np.asarray(values == each).view(np.int8) for each in self._system.values)
        return np.asarray(is_down + 2 * is_up - 1)

    def _with_fixed(self, system: SpinSystem, fixed: States | None) -> SpinSystem:
        if fixed is not None and len(edges := hard_edges(system.layout)):
            empty = system.values.index(0)
            is_taken = fixed[edges] == 1 - empty
            check_fixed_apart(system.layout, edges, is_taken.all(axis=1))
            fixed = fixed.copy()
            fixed[edges[is_taken[:, ::-1]]] = empty
        if fixed is not None or system.fixed is not None:
            system = replace(system, fixed=fixed)
        return system.with_forced_nodes() if system.largest_interaction > MOST_LOSS else system

    def marginals(self, variables: Any = None, *, rows: Any = None) -> NDArray[np.float64]:
        """The exact chance that each node has the second of `values`.

        Parameters
        ----------
        variables : sequence, optional
            The nodes to answer for, in that order; all by default. Whatever cannot affect them is
            left out, so a model that is too wide as a whole may still answer.
        rows : array_like, DataFrame or Series, optional
            As for `impute`. The answer is then given each row in turn, and the rows' axes lead.

        Returns
        -------
        ndarray
            With the shape of a draw or of `variables`.

        Raises
        ------
        ValueError
            For an unknown node, or a row that is impossible; and if the tables of elimination would
            pass 1 GiB.

        Examples
        --------
        >>> import ftps
        >>> ftps.Ising.from_edges([(0, 1)], 0.5).given({0: 1}).marginals().round(3).tolist()
        [1.0, 0.731]
        """
        return self._chances(2, variables, rows)[..., 1].copy()

    def second_moments(self) -> NDArray[np.float64]:
        r"""The exact mean of the product of each pair of nodes.

        Off the diagonal, :math:`E[x_i x_j]` is the slope of log Z in :math:`\beta J_{ij}`.

        Returns
        -------
        ndarray
            A symmetric matrix, with a row and a column for each of `labels`.

        Raises
        ------
        ValueError
            If the tables of elimination would pass 1 GiB.

        Examples
        --------
        >>> import ftps
        >>> ftps.Ising.from_edges([(0, 1)], 0.5).second_moments().round(3).tolist()  # tanh(0.5)
        [[1.0, 0.462], [0.462, 1.0]]
        """
        return self._solvers.ask(lambda solver: solver.second_moments())

    def __repr__(self) -> str:
        return self._describe(self._outline())


def _parse_values(values: Any) -> NDArray[Any]:
    if values is _SPINS:
        return np.array(_SPINS, np.int8)
    numbers = validate.real_array("values", values)
    if numbers.shape != (2,) or numbers[0] == numbers[1]:
        raise ValueError(f"values must be two different numbers, such as (0, 1); got {values!r}")
    given = np.array(values)
    if given.dtype.kind in "iu":
        return (
            given.astype(np.int8)
            if numbers.min() >= -128 and numbers.max() <= 127
            else given.astype(np.int64)
        )
    return given if given.dtype.kind in "bf" else numbers
