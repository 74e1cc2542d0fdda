"""What the Ising and Potts models share."""

import sys
from abc import abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from numbers import Number
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ftps._discrete.imputation.rows import Rows
from ftps._discrete.model import DiscreteModel, pairs_of
from ftps._discrete.systems.colours import ColourSystem
from ftps._discrete.systems.factors import Impossible
from ftps._discrete.systems.spins import SpinSystem
from ftps._graphs.forms import Form
from ftps._graphs.labels import in_label_order
from ftps._graphs.layout import Layout
from ftps._runtime import validate
from ftps._runtime.arrays import Summary

# Leaves room for the sums of up to 2^30 terms that the kernels form.
_LARGEST_TERM = 1e295
_NUMBERS = (int, float, Number, np.bool_)  # the first two are quick to check

_S = TypeVar("_S", SpinSystem, ColourSystem)
States = NDArray[np.int32]  # for each node, the position of its value; or -1


class PairwiseModel(DiscreteModel[_S]):
    """A subclass sets `_values` and `_event`, and passes its numbers to `_take`."""

    _values: Any  # an array, or a range
    # The numbers as the user gave them.
    _layout: Layout
    _form: Form
    _field: NDArray[np.float64]
    _fixed_by_given: States | None
    _fixed_by_field: States | None  # the nodes that an infinite field fixes

    def _take(
        self,
        layout: Layout,
        form: Form,
        field: NDArray[np.float64],
        beta: Any,
        method: str,
        given: States | None = None,
    ) -> None:
        system, fixed_by_field = self._system_of(layout, field, validate.real("beta", beta))
        own = self.__dict__
        own["_layout"], own["_form"], own["_field"] = layout, form, field
        own["_fixed_by_field"] = fixed_by_field
        self._fix(system, given, method)

    def _fix(self, system: _S, given: States | None, method: str) -> None:
        given = None if given is None or given.max() < 0 else given
        self.__dict__["_fixed_by_given"] = given
        try:
            self._define(self._fixing(system, given), method)
        except Impossible:
            raise ValueError(
                "the model allows no state: together, its infinite couplings and fields and its "
                "fixed nodes rule out every one"
            ) from None

    def _fixing(self, system: _S, given: States | None) -> _S:
        fixed = self._fixed_by_field
        return self._with_fixed(system, fixed if given is None else self._merged(fixed, given))

    def _merged(self, fixed: States | None, more: NDArray[Any]) -> States:
        if fixed is None:
            return np.asarray(more, np.int32)
        if (clashes := (fixed != more) & (fixed >= 0) & (more >= 0)).any():
            raise self._clash(place := int(clashes.argmax()), more[place], fixed[place])
        return np.asarray(np.maximum(fixed, more), np.int32)

    def _clash(self, place: int, state: int, earlier: int) -> ValueError:
        return ValueError(
            f"the model allows no state: node {self._layout.name(place)} is given the value "
            f"{self._values[state]}, but it is fixed at the other value {self._values[earlier]}"
        )

    @abstractmethod
    def _parse_field(self, field: Any, layout: Layout) -> NDArray[np.float64]: ...

    @abstractmethod
    def _system_of(
        self, layout: Layout, field: NDArray[np.float64], beta: float
    ) -> tuple[_S, States | None]:
        """The system with no node fixed, and the nodes that an infinite field is to fix."""

    @abstractmethod
    def _with_fixed(self, system: _S, fixed: States | None) -> _S:
        """The system with those nodes fixed. Raises `ValueError` if that is plainly impossible."""

    @abstractmethod
    def _states_of(self, values: NDArray[Any]) -> NDArray[Any]:
        """The position of each among `_values`, or -1."""

    @property
    def labels(self) -> Sequence[Hashable]:
        """The nodes, in the order of a draw. A lattice's are its flat, row-major indices."""
        return self._system.layout.labels

    @property
    def beta(self) -> float:
        """The inverse temperature."""
        return self._system.beta

    @property
    def couplings(self) -> Any:
        """The couplings J, read-only, in a form that `replace` takes.

        For a lattice that is its ``coupling``. Otherwise it is a symmetric matrix in the order of
        `labels`: an array if the model was given an array or a DataFrame, or else a SciPy
        ``csr_array``.
        """
        return self._form.shown(self._layout)

    def replace(self, *, beta: Any = None, couplings: Any = None, field: Any = None) -> Self:
        """Build the model with other parameters, and the same `labels` and `given` nodes.

        It has the method and the draws of a model built anew, but reuses what depends on the graph
        alone, and checks only what is new.

        Parameters
        ----------
        beta, couplings, field : optional
            In the forms of the constructor that made the model: after `lattice`, `couplings` is its
            ``coupling``, and after `from_edges` its ``weights`` or a matrix. Labelled input is
            matched to `labels`. What is left out stays as it is.

        Returns
        -------
        Ising or Potts
            A new model of the same class.

        Raises
        ------
        ValueError
            If a new value does not suit the model's nodes, and as the constructor does.

        Examples
        --------
        >>> import ftps
        >>> model = ftps.Ising.lattice((4, 4), beta=0.3)
        >>> model.replace(beta=0.6).beta, model.beta
        (0.6, 0.3)
        """
        layout, form = self._layout, self._form
        if couplings is not None:
            layout, form = form.coupled(layout, couplings)
        field = self._field if field is None else self._parse_field(field, layout)
        model, beta = self._twin(), self._system.beta if beta is None else beta
        model._take(layout, form, field, beta, self._asked, self._fixed_by_given)
        return model

    def given(self, fixed: Mapping[Any, float], /) -> Self:
        """Condition the model on the values of some nodes.

        Parameters
        ----------
        fixed : mapping
            ``{node: value}``. A node is a label, or on a lattice a tuple of coordinates.

        Returns
        -------
        Ising or Potts
            A new model of the same class. Its draws hold every node, these included.

        Raises
        ------
        ValueError
            For an unknown node or value, and where it can be shown that no state is left.

        Examples
        --------
        >>> import ftps
        >>> model = ftps.Ising.lattice((4, 4), beta=0.3).given({(0, 0): -1})
        >>> model.sample(3, rng=1)[:, 0, 0].tolist()
        [-1, -1, -1]
        """
        states: dict[int, int] = {}
        seen = {value: state for state, value in enumerate(np.array(self._values[:2]).tolist())}
        numbered = len(self.labels) if self.labels == range(len(self.labels)) else 0
        for node, value in pairs_of(fixed, "{node: value}"):
            is_plain = type(node) is int and 0 <= node < numbered
            place = node if is_plain else self._place(node, "given")
            if isinstance(value, np.ndarray) and not value.ndim:
                value = value.item()
            is_number = isinstance(value, _NUMBERS)
            if is_number and value not in seen:
                seen[value] = int(self._states_of(np.asarray(value)))
            if not is_number or seen[value] < 0:
                raise ValueError(f"given sets node {node!r} to {value!r}; use {self._choices()}")
            if states.setdefault(place, seen[value]) != seen[value]:
                raise self._clash(place, seen[value], states[place])
        row = np.full(self._layout.size, -1, np.int32)
        row[list(states)] = list(states.values())
        model = self._twin()
        model._fix(self._system, self._merged(self._fixed_by_given, row), self._asked)
        return model

    def _place(self, label: Any, where: str) -> int:
        if not isinstance(label, Hashable) or (place := self._layout.place(label)) is None:
            raise ValueError(f"{where} names {label!r}, which is not a node of the model")
        return place

    def _given_system(self, states: NDArray[Any]) -> _S:
        given = self._merged(self._fixed_by_given, states)
        return self._fixing(self._system, None if given.max() < 0 else given)

    def _fixed_states(self, rows: Rows) -> NDArray[Any]:
        states = rows.states(self._states_of, lambda _: self._choices())
        return np.ascontiguousarray(states, self._system.dtype)

    def _frame_of(self, draws: NDArray[Any]) -> Any:
        return sys.modules["pandas"].DataFrame(draws)

    def _choices(self) -> str:
        if isinstance(self._values, range):
            return f"a colour from 0 to {len(self._values) - 1}"
        return f"one of {self._values.tolist()}"

    def energy(self, x: ArrayLike) -> Any:
        r"""The energy E of states, such that :math:`P(x) \propto \exp(-\beta E(x))`.

        Parameters
        ----------
        x : array_like
            A draw, or many along leading axes.

        Returns
        -------
        float or ndarray
            One number for each state. It is inf for a state that an infinite coupling or field
            forbids, and otherwise leaves the infinite terms out.

        Raises
        ------
        ValueError
            If `x` does not end in the shape of a draw, or holds a value that no node can take.

        Examples
        --------
        >>> import ftps
        >>> ftps.Ising.from_edges([(0, 1)], 2.0).energy([[1, 1], [1, -1]]).tolist()
        [-2.0, 2.0]
        """
        layout = self._system.layout
        shape, given = layout.shape, np.asarray(in_label_order("x", x, self.labels))
        leading = given.shape[: max(given.ndim - len(shape), 0)]
        if given.shape[len(leading) :] != shape:
            raise ValueError(f"x must have a shape that ends in {shape}, got {given.shape}")
        rows = given.reshape(-1, layout.size)
        energies = np.empty(len(rows))
        step = max(2**20 // (layout.size + layout.edge_count), 1)
        for start in range(0, len(rows), step):
            some, own = rows[start : start + step], energies[start : start + step]
            states = self._states_of(some)
            if states.min() < 0:
                raise ValueError(f"x must hold only the model's values: {self._choices()}")
            own[:] = self._system.energy(some)
            if self._fixed_by_field is not None:
                own[
                    ((states != self._fixed_by_field) & (self._fixed_by_field >= 0)).any(axis=1)
                ] = np.inf
        return energies.reshape(leading)[()]

    def _outline(self) -> str:
        fixed = [each for each in (self._fixed_by_given, self._fixed_by_field) if each is not None]
        count = np.count_nonzero(np.max(fixed, axis=0) >= 0) if fixed else 0
        note = f", {count:,} fixed" if count else ""
        return f"{self._system.layout}{note}, beta {self._system.beta:g}"


def check_terms(weights: Summary, field: Summary, beta: float, value: float = 1) -> None:
    """Refuse numbers too large to add up, and infinite ones that mean nothing.

    `value` is the largest that a term is multiplied by, twice over.
    """
    scale = max(abs(beta), 1.0) * value * value
    is_finite = weights.is_finite and field.is_finite
    if is_finite and (weights.largest + field.largest) * scale <= _LARGEST_TERM:
        return
    for name, terms in (("coupling", weights), ("field", field)):
        if not terms.is_finite:
            if beta <= 0:
                raise ValueError(f"an infinite {name} needs a beta above 0, got {beta:g}")
            if name == "coupling" and terms.most == np.inf:
                raise ValueError(
                    "couplings must be finite or -inf; one of inf would give some states an "
                    "infinite weight. To make nodes agree, merge them, or use a large coupling"
                )
        if terms.largest * scale > _LARGEST_TERM:
            raise ValueError(
                f"a {name} of {terms.largest:g}, times beta and values, exceeds {_LARGEST_TERM:g}; "
                "1e3 already acts as a hard constraint, and given() fixes a node"
            )


def hard_edges(layout: Layout) -> NDArray[np.int32]:
    if layout.weights.min(initial=0) > -np.inf:
        return np.empty((0, 2), np.int32)
    graph = layout.listed()
    return np.asarray(graph.edges[graph.weights == -np.inf])


def check_fixed_apart(layout: Layout, edges: NDArray[np.int32], clashes: NDArray[np.bool_]) -> None:
    if clashes.any():
        first, second = map(layout.name, edges[clashes][0].tolist())
        raise ValueError(
            f"the model allows no state: nodes {first} and {second} are fixed at a value that "
            "their coupling of -inf forbids them to share"
        )
