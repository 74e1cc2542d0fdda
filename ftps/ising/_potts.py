"""The Potts model."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ftps._discrete.methods.limits import FACTOR_ENTRIES
from ftps._discrete.model import is_state_number
from ftps._discrete.systems.colours import ColourSystem
from ftps._graphs import forms
from ftps._graphs.labels import node_rows
from ftps._graphs.layout import Layout
from ftps._graphs.traversal import ferromagnetic_flips
from ftps._runtime import validate
from ftps._runtime.arrays import Summary
from ftps.ising._pairwise import PairwiseModel, States, check_fixed_apart, check_terms, hard_edges

_SURE = 1e280  # beta J: any attraction from here on binds alike


class Potts(PairwiseModel[ColourSystem]):
    r"""Nodes with colours from 0 to q - 1, that attract or repel their own kind.

    In Potts's model [1]_, a draw has a colour for each of `labels`, with chance

    .. math::

        P(x) \propto \exp\Big(\beta \sum_{i<j} J_{ij} [x_i = x_j] + \beta \sum_i h_i(x_i)\Big).

    Parameters
    ----------
    couplings : array_like, sparse array, DataFrame or NetworkX graph
        J, as for `Ising`. Positive couplings attract, and -inf forbids equal colours.
    q : int
        The number of colours, at least 2.
    field : array_like, mapping or DataFrame, optional
        h: q numbers, or a row of q for each node. -inf forbids a colour, and inf fixes it.
    beta : float, optional
        The inverse temperature.
    method : {"auto", "heat_bath", "cluster", "elimination", "mini_bucket", "pfaffian"}, optional
        As for `Ising`; see also the notes.

    Raises
    ------
    ValueError
        For an infinite term that has no meaning, where it can be shown that no state is allowed,
        and if `method` does not apply to the model.

    Notes
    -----
    "heat_bath" is coupling from the past [2]_ with a set of possible colours at each node [3]_, for
    q up to 32. Beyond two colours, "cluster" needs couplings that attract, and fields and fixed
    nodes that all favour one colour and treat the others alike.

    References
    ----------
    .. [1] R. B. Potts (1952), "Some generalized order-disorder transformations", Mathematical
       Proceedings of the Cambridge Philosophical Society 48, 106-109.
    .. [2] J. G. Propp and D. B. Wilson (1996), "Exact sampling with coupled Markov chains and
       applications to statistical mechanics", Random Structures & Algorithms 9, 223-252.
    .. [3] M. Huber (2004), "Perfect sampling using bounding chains", Annals of Applied Probability
       14, 734-753.

    Examples
    --------
    >>> import ftps
    >>> model = ftps.Potts([[0, 1], [1, 0]], q=3, field=[[1, 0, 0], [0, 0, 0]])
    >>> model.marginals()[1].round(3).tolist()
    [0.422, 0.289, 0.289]
    >>> model.sample(10, rng=1).shape
    (10, 2)
    """

    def __init__(
        self, couplings: Any, q: int, field: Any = 0.0, *, beta: float = 1.0, method: str = "auto"
    ) -> None:
        self._define_on(*forms.matrix(couplings), q, field, beta, method)

    @classmethod
    def from_edges(
        cls,
        edges: Any,
        weights: ArrayLike = 1.0,
        field: Any = 0.0,
        *,
        q: int,
        n: int | None = None,
        beta: float = 1.0,
        method: str = "auto",
    ) -> Self:
        """Build a model from a list of edges.

        Parameters
        ----------
        edges, weights
            As for `Ising.from_edges`.
        field, q
            As for `Potts`.
        n : int, optional
            The number of numbered nodes, if the last ones have no edge.
        beta, method
            As for `Potts`.

        Returns
        -------
        Potts
            The model.

        Raises
        ------
        ValueError
            As `Ising.from_edges` and `Potts` do.

        Examples
        --------
        The proper colourings of a triangle:

        >>> import numpy as np
        >>> import ftps
        >>> model = ftps.Potts.from_edges([(0, 1), (1, 2), (2, 0)], -np.inf, q=3)
        >>> sorted(model.sample(rng=1).tolist())
        [0, 1, 2]
        """
        model = cls.__new__(cls)
        model._define_on(*forms.edge_list(edges, weights, n), q, field, beta, method)
        return model

    @classmethod
    def lattice(
        cls,
        shape: int | Sequence[int],
        *,
        q: int,
        beta: float,
        coupling: ArrayLike = 1.0,
        field: Any = 0.0,
        periodic: bool | Sequence[bool] = True,
        method: str = "auto",
    ) -> Self:
        """Build the nearest-neighbour model on a lattice.

        Parameters
        ----------
        shape : int or sequence of int
            The sides, in any dimension. It is also the shape of a draw.
        q : int
            The number of colours, at least 2.
        beta, coupling
            As for `Ising.lattice`.
        field : array_like, optional
            q numbers, or an array of shape ``(*shape, q)``.
        periodic, method
            As for `Ising.lattice`.

        Returns
        -------
        Potts
            The model.

        Raises
        ------
        ValueError
            As `Ising.lattice` and `Potts` do.

        Examples
        --------
        >>> import ftps
        >>> ftps.Potts.lattice((16, 16), q=3, beta=0.2).sample(rng=1).shape
        (16, 16)
        """
        grid, form = forms.lattice(shape, periodic, coupling)
        validate.fits_in_memory(f"shape {grid.shape}", 20 * grid.size, "use a smaller lattice")
        model = cls.__new__(cls)
        model._define_on(grid, form, q, field, beta, method)
        return model

    def _define_on(
        self, layout: Layout, form: forms.Form, q: int, field: Any, beta: float, method: str
    ) -> None:
        self._values = range(validate.integer("q", q, low=2, high=2**31 - 1))
        self._event = layout.shape, np.min_scalar_type(-len(self._values))
        self._take(layout, form, self._parse_field(field, layout), beta, method)

    def _parse_field(self, field: Any, layout: Layout) -> NDArray[np.float64]:
        return node_rows("field", field, layout, len(self._values))

    def _system_of(
        self, layout: Layout, field: NDArray[np.float64], beta: float
    ) -> tuple[ColourSystem, States | None]:
        weights, fields, fixed_by_field = Summary(layout.weights), Summary(field), None
        if beta > 0 and _SURE / beta < weights.most < np.inf:
            layout = layout.weighted(np.minimum(layout.weights, _SURE / beta))
            weights = Summary(layout.weights)
        check_terms(weights, fields, beta)
        if not fields.is_finite:
            field, fixed_by_field = _without_infinities(field, layout, len(self._values))
        elif field.ndim and not fields.largest:
            field = np.zeros(())
        return ColourSystem(layout, len(self._values), field, beta), fixed_by_field

    @property
    def field(self) -> NDArray[np.float64]:
        """The field h, read-only, with the shape of a draw and a last axis of length q."""
        shape = (*self._layout.shape, len(self._values))
        own = self._field.reshape(shape) if self._field.ndim > 1 else self._field
        return np.broadcast_to(own, shape)

    def _states_of(self, values: NDArray[Any]) -> NDArray[Any]:
        if values.dtype.kind not in "biuf":
            return np.full(values.shape, -1)
        return np.where(is_state_number(values, len(self._values)), values, np.int8(-1))

    def _with_fixed(self, system: ColourSystem, fixed: States | None) -> ColourSystem:
        layout, edges = system.layout, hard_edges(system.layout)
        system = replace(system, fixed=fixed)
        if fixed is not None:
            nodes = np.flatnonzero(fixed >= 0)
            field = np.broadcast_to(system.field, (layout.size, system.q))
            if len(barred := nodes[field[nodes, fixed[nodes]] == -np.inf]):
                raise ValueError(
                    f"the model allows no state: node {layout.name(int(barred[0]))} is fixed at "
                    f"colour {fixed[barred[0]]}, which its field of -inf forbids"
                )
            first, second = fixed[edges].T
            check_fixed_apart(layout, edges, (first >= 0) & (first == second))
        if len(edges):
            is_hard = np.ones(len(edges), np.uint8)
            if system.q == 2 and ferromagnetic_flips(layout.size, edges, is_hard) is None:
                raise ValueError(
                    "the model allows no state: its couplings of -inf form a cycle of odd length, "
                    "which two colours cannot fill"
                )
            if system.extent.entries <= FACTOR_ENTRIES:
                system.scopes()  # propagates what is fixed or forbidden
        return system

    def marginals(self, variables: Any = None, *, rows: Any = None) -> NDArray[np.float64]:
        """The exact chance of each colour at each node.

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
            With the shape of a draw or of `variables`, and a last axis of length q.

        Raises
        ------
        ValueError
            For an unknown node, or a row that is impossible; and if the tables of elimination would
            pass 1 GiB.

        Examples
        --------
        >>> import ftps
        >>> ftps.Potts.from_edges([(0, 1)], q=3).given({0: 2}).marginals().round(3).tolist()
        [[0.0, 0.0, 1.0], [0.212, 0.212, 0.576]]
        """
        return self._chances(self._system.q, variables, rows)

    def __repr__(self) -> str:
        return self._describe(f"{self._outline()}, q {self._system.q}")


def _without_infinities(
    rows: NDArray[np.float64], layout: Layout, q: int
) -> tuple[Any, States | None]:
    """The field with 0 in the rows that hold inf, and the colours that those fix."""
    table = np.broadcast_to(rows, (*(rows.shape[:-1] or (1,)), q))
    sure = np.count_nonzero(table == np.inf, axis=1)
    for is_wrong, cause in (
        (sure > 1, "is inf for several colours, which has no meaning; use -inf for the others"),
        (table.max(axis=1) == -np.inf, "is -inf for every colour, so no state is allowed"),
    ):
        if is_wrong.any():
            where = f" of node {layout.name(int(is_wrong.argmax()))}" if rows.ndim > 1 else ""
            raise ValueError(f"the field{where} {cause}")
    if not sure.any():
        return rows, None
    fixed_by_field = np.full(layout.size, np.where(sure, table.argmax(axis=1), -1), np.int32)
    return np.where(sure[:, None], 0, table).reshape(rows.shape), fixed_by_field
