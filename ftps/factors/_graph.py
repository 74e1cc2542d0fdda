"""The factor graph."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import cached_property
from types import MappingProxyType
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ftps._discrete.imputation.rows import Rows
from ftps._discrete.model import DiscreteModel, pairs_of
from ftps._discrete.systems.factor_system import FactorSystem
from ftps._discrete.systems.factors import Factors, Impossible
from ftps.factors import _pgmpy, _tables
from ftps.factors._variables import Variables


class FactorGraph(DiscreteModel[FactorSystem]):
    r"""Discrete variables, whose law is a product of tables.

    With a table :math:`\psi_f` over the variables :math:`x_f` of each factor f,

    .. math:: P(x) = \frac{1}{Z} \prod_f \psi_f(x_f).

    That covers Bayesian networks, Markov networks and hard constraints. A draw has one small
    integer for each of `labels`: the position of its state.

    Parameters
    ----------
    states : sequence of int, or mapping
        The number of states of each variable; or a mapping from each variable to that number, or to
        the names of its states.
    factors : iterable of (variables, table)
        The table has an axis for each of the variables, in that order. A weight of 0 forbids.
    log : bool, optional
        Whether the tables hold the natural logs of the weights. Then -inf forbids.
    method : {"auto", "elimination", "mini_bucket", "heat_bath", "cluster", "pfaffian"}, optional
        Variable elimination [1]_, rejection from a mini-bucket bound [2]_, or coupling from the
        past, as for `Ising`. "heat_bath" takes up to 32 states a variable, and "cluster" and
        "pfaffian" only a model that is an Ising model.

    Raises
    ------
    ValueError
        For a table of the wrong shape, a negative or NaN weight, or a variable twice in a factor;
        where it can be shown that no state is allowed; and if `method` does not apply.

    References
    ----------
    .. [1] R. Dechter (1999), "Bucket elimination: a unifying framework for reasoning", Artificial
       Intelligence 113, 41-85.
    .. [2] Q. Liu and A. Ihler (2011), "Bounding the partition function using Hölder's inequality",
       International Conference on Machine Learning, 849-856.

    Examples
    --------
    >>> import ftps
    >>> model = ftps.FactorGraph(
    ...     {"rain": ["no", "yes"], "grass": ["dry", "wet"]},
    ...     [(["rain"], [0.8, 0.2]), (["rain", "grass"], [[0.9, 0.1], [0.0, 1.0]])],
    ... )
    >>> wet = model.given({"grass": "wet"})
    >>> wet.marginals().round(3).tolist()
    [[0.286, 0.714], [0.0, 1.0]]
    >>> wet.sample(1000, rng=1).shape
    (1000, 2)
    """

    _caches = (*DiscreteModel._caches, "states")

    def __init__(
        self, states: Any, factors: Any, *, log: bool = False, method: str = "auto"
    ) -> None:
        variables = Variables.parse(states)
        self._define_on(variables, _tables.parse(variables, factors, log), {}, method)

    @classmethod
    def from_pgmpy(cls, model: Any, *, method: str = "auto") -> Self:
        """Copy a model of pgmpy.

        Parameters
        ----------
        model : pgmpy model
            A discrete Bayesian network, Markov network or factor graph.
        method : str, optional
            As for `FactorGraph`.

        Returns
        -------
        FactorGraph
            The model's variables become `labels`, and their state names `states`.

        Raises
        ------
        TypeError
            If `model` is not such a model, or has a table that is not discrete.
        ValueError
            If a node has no table, or two tables give a variable different states.

        Examples
        --------
        >>> from pgmpy.factors.discrete import TabularCPD
        >>> from pgmpy.models import DiscreteBayesianNetwork
        >>> import ftps
        >>> network = DiscreteBayesianNetwork()
        >>> network.add_node("rain")
        >>> network.add_cpds(TabularCPD("rain", 2, [[0.8], [0.2]]))
        >>> ftps.FactorGraph.from_pgmpy(network).marginals().round(3).tolist()
        [[0.8, 0.2]]
        """
        return cls(*_pgmpy.unpack(model), method=method)

    @classmethod
    def _observing(
        cls, variables: Variables, factors: Factors, evidence: dict[int, int], method: str
    ) -> Self:
        model = cls.__new__(cls)
        model._define_on(variables, factors, evidence, method)
        return model

    def _define_on(
        self, variables: Variables, factors: Factors, evidence: dict[int, int], method: str
    ) -> None:
        """`evidence` maps the places of variables to those of their states."""
        self._variables, self._factors, self._evidence = variables, factors, evidence
        dtype = np.min_scalar_type(-int(variables.sizes.max()))
        self._event = (len(variables.labels),), dtype
        observed = np.full(len(variables.labels), -1)
        observed[list(evidence)] = list(evidence.values())
        wanted = np.repeat(observed, variables.sizes)
        try:
            pruned = factors.pruned((wanted < 0) | (wanted == factors.codes))
            self._define(FactorSystem(pruned, dtype), method)
        except Impossible as error:
            raise self._explain_impossible(error.factor) from None

    def _explain_impossible(self, factor: int | None) -> ValueError:
        cause = "together, the zeros of the factors rule out every state"
        if factor is not None:
            scopes = self._factors.scopes
            scope = scopes.members[scopes.starts[factor] : scopes.starts[factor + 1]].tolist()
            described = _tables.describe(self._variables, factor, scope)
            cause = f"{described} gives a weight of 0 to every state that is left"
        claim = "the evidence is impossible" if self._evidence else "the model allows no state"
        return ValueError(f"{claim}: {cause}")

    @property
    def labels(self) -> Sequence[Hashable]:
        """The variables, in the order of a draw."""
        return self._variables.labels

    @cached_property
    def states(self) -> Mapping[Hashable, tuple[Hashable, ...]]:
        """The names of each variable's states, in order. Unnamed states are 0, 1, 2 and so on."""
        names = map(tuple, self._variables.names)
        return MappingProxyType(dict(zip(self.labels, names, strict=True)))

    def given(self, evidence: Mapping[Any, Any], /) -> Self:
        """Condition the model on the states of some variables.

        The evidence is applied to the tables, so its rarity costs nothing.

        Parameters
        ----------
        evidence : mapping
            ``{variable: state name}``.

        Returns
        -------
        FactorGraph
            A new model. Its draws hold every variable, these included.

        Raises
        ------
        ValueError
            For an unknown variable or state, and where the evidence can be shown to be impossible.

        Examples
        --------
        >>> import ftps
        >>> unequal = ftps.FactorGraph({"a": 2, "b": 2}, [(["a", "b"], [[0, 1], [1, 0]])])
        >>> unequal.given({"a": 1}).sample(rng=1).tolist()
        [1, 0]
        """
        variables, pairs = self._variables, []
        for label, name in pairs_of(evidence, "{variable: state}"):
            place = variables.place(label, "given")
            pairs.append((place, variables.state(place, name, "given")))
        return self._with_evidence(pairs, self._asked)

    def _with_evidence(self, pairs: Iterable[tuple[int, int]], method: str) -> Self:
        variables, observed = self._variables, dict(self._evidence)
        for place, state in pairs:
            if observed.setdefault(place, state) != state:
                names = variables.names[place]
                raise ValueError(
                    f"the evidence is impossible: it sets {self.labels[place]!r} to "
                    f"{names[state]!r}, but it is already {names[observed[place]]!r}"
                )
        model = self._twin()
        model._define_on(variables, self._factors, observed, method)
        return model

    def _given_states(self, states: NDArray[Any]) -> Self:
        pairs = ((place, state) for place, state in enumerate(states.tolist()) if state >= 0)
        return self._with_evidence(pairs, "auto")

    def _fixed_states(self, rows: Rows) -> NDArray[Any]:
        return self._variables.fixed_in(rows).astype(self._system.dtype, order="C")

    def _frame_of(self, draws: NDArray[Any]) -> Any:
        return self._variables.frame(draws)

    def log_weight(self, x: Any) -> Any:
        """The natural log of the product of the factors.

        The log of a state's chance is this less ``log_partition()``.

        Parameters
        ----------
        x : array_like, mapping or DataFrame
            A draw, or many. An array holds state numbers, as draws do, and the others hold names.

        Returns
        -------
        float or ndarray
            One number for each state: -inf if it is forbidden, or contradicts `given`.

        Raises
        ------
        ValueError
            If `x` does not give each variable one of its states.

        Examples
        --------
        >>> import ftps
        >>> model = ftps.FactorGraph([3], [([0], [1, 2, 0])])
        >>> model.log_weight([[0], [1], [2]]).round(3).tolist()
        [0.0, 0.693, -inf]
        """
        states = self._variables.numbered("x", x)
        rows = states.reshape(-1, states.shape[-1])
        logs = _tables.log_weights(self._factors, rows)
        logs[(rows[:, list(self._evidence)] != list(self._evidence.values())).any(axis=1)] = -np.inf
        return logs.reshape(states.shape[:-1])[()]

    def log_partition(self) -> float:
        """The exact log of Z, the sum of the weights of the states that `given` allows.

        It comes from variable elimination, whatever the `method`. For a Bayesian network, Z is the
        chance of the evidence.

        Returns
        -------
        float
            The natural log.

        Raises
        ------
        ValueError
            If no state is allowed, or the tables of elimination would pass 1 GiB. For a model that
            large, use `estimate_partition`.

        Examples
        --------
        >>> import ftps
        >>> round(ftps.FactorGraph([3], [([0], [1, 2, 5])]).log_partition(), 3)  # log(8)
        2.079
        """
        return super().log_partition()

    def marginals(self) -> NDArray[np.float64]:
        """The exact chance of each state of each variable.

        Returns
        -------
        ndarray
            A row for each of `labels`, padded with 0 to the most states that a variable has.

        Raises
        ------
        ValueError
            Where `log_partition` does.

        Examples
        --------
        >>> import ftps
        >>> model = ftps.FactorGraph([2, 3], [([0], [1, 3]), ([1], [1, 1, 2])])
        >>> model.marginals().round(3).tolist()
        [[0.25, 0.75, 0.0], [0.25, 0.25, 0.5]]
        """
        return self._chances(int(self._variables.sizes.max()))

    def to_frame(self, draws: Any) -> Any:
        """Name the states in some draws. This needs pandas.

        Parameters
        ----------
        draws : array_like
            A draw, or many.

        Returns
        -------
        DataFrame
            State names, with a row for each draw and a column for each of `labels`.

        Raises
        ------
        ValueError
            If a draw does not give each variable one of its states.

        Examples
        --------
        >>> import ftps
        >>> model = ftps.FactorGraph({"rain": ["no", "yes"]}, [(["rain"], [0.8, 0.2])])
        >>> model.to_frame([[1], [0]])["rain"].tolist()
        ['yes', 'no']
        """
        states = self._variables.numbered("draws", draws)
        return self._variables.frame(states.reshape(-1, states.shape[-1]))

    def __repr__(self) -> str:
        observed = f", {len(self._evidence):,} observed" if self._evidence else ""
        count = self._factors.scopes.count
        return self._describe(f"{len(self.labels):,} variables{observed}, {count:,} factors")
