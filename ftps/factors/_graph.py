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
from ftps._discrete.systems.factors import Impossible
from ftps.factors import _pgmpy, _pyagrum
from ftps.factors._interventions import Conditionals
from ftps.factors._parser import parse
from ftps.factors._tables import Written, log_weights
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
        The table has an axis for each of the variables, in that order. A weight of 0 forbids. If
        the variables are a 2-D array, each row is a factor, and the table is shared by all rows or
        has a leading axis with one for each. Pairs that repeat one array object share it too.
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
        self._define_on(parse(Variables.parse(states), factors, log), {}, method)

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
    def from_pyagrum(cls, model: Any, *, method: str = "auto") -> Self:
        """Copy a model of pyAgrum, and so of any file that pyAgrum reads.

        Parameters
        ----------
        model : pyagrum.BayesNet or pyagrum.MarkovRandomField
            The model.
        method : str, optional
            As for `FactorGraph`.

        Returns
        -------
        FactorGraph
            The variables' names become `labels`, and their labels, which are strings, `states`.

        Raises
        ------
        TypeError
            If `model` is not such a model.

        Examples
        --------
        >>> import pyagrum
        >>> import ftps
        >>> ftps.FactorGraph.from_pyagrum(pyagrum.fastBN("rain{no|yes}->grass")).states["rain"]
        ('no', 'yes')
        """
        return cls(*_pyagrum.unpack(model), method=method)

    @classmethod
    def _observing(cls, written: Written, evidence: dict[int, int], method: str) -> Self:
        model = cls.__new__(cls)
        model._define_on(written, evidence, method)
        return model

    def _define_on(self, written: Written, evidence: dict[int, int], method: str) -> None:
        """`evidence` maps the places of variables to those of their states."""
        self._written, self._variables, self._evidence = written, written.variables, evidence
        self._event = (len(self.labels),), np.min_scalar_type(-int(self._variables.sizes.max()))
        try:
            self._define(self._system_given(evidence), method)
        except Impossible as error:
            raise self._explain_impossible(error, evidence) from None

    def _changed(self, written: Written, evidence: dict[int, int]) -> Self:
        model = self._twin()
        model._define_on(written, evidence, self._asked)
        return model

    def _system_given(self, evidence: dict[int, int]) -> FactorSystem:
        assert self._event is not None
        factors, places = self._written.factors, np.array(list(evidence), np.intp)
        is_free = np.ones(len(self.labels), bool)
        is_free[places] = False
        allowed = np.repeat(is_free, self._variables.sizes)
        allowed[factors.code_starts[places] + np.array(list(evidence.values()), np.intp)] = True
        return FactorSystem(factors.pruned(allowed), self._event[1])

    def _explain_impossible(self, error: Impossible, evidence: dict[int, int]) -> ValueError:
        cause = "together, the zeros of the factors rule out every state"
        if error.factor is not None:
            described = self._written.describe(error.factor)
            cause = f"{described} gives a weight of 0 to every state that is left"
        claim = "the evidence is impossible" if evidence else "the model allows no state"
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
        return self._changed(self._written, self._with_evidence(self._numbered(evidence, "given")))

    def do(self, settings: Mapping[Any, Any], /) -> Self:
        """Intervene in a Bayesian network, by setting some variables whatever their parents are.

        Each one's conditional table, the factor whose sums over it are all 1, is replaced by
        certainty of the state. Unlike `given`, that says nothing about its ancestors.

        Parameters
        ----------
        settings : mapping
            ``{variable: state name}``.

        Returns
        -------
        FactorGraph
            A new model. What was `given` is now evidence about the network after the intervention.

        Raises
        ------
        ValueError
            For an unknown variable or state, or a variable with no conditional table or several.

        Examples
        --------
        >>> import ftps
        >>> model = ftps.FactorGraph(
        ...     {"rain": ["no", "yes"], "grass": ["dry", "wet"]},
        ...     [(["rain"], [0.8, 0.2]), (["rain", "grass"], [[0.9, 0.1], [0.0, 1.0]])],
        ... )
        >>> model.do({"grass": "wet"}).marginals(["rain"]).round(3).tolist()
        [[0.8, 0.2]]
        """
        pairs, variables = self._numbered(settings, "do"), self._variables
        conditionals = Conditionals(self._written)
        dropped = np.array([conditionals.of(place) for place, _ in pairs], np.intp)
        certain = [
            ([self.labels[place]], np.arange(variables.sizes[place]) == state)
            for place, state in pairs
        ]
        written = self._written.without(dropped).times(parse(variables, certain, False))
        return self._changed(written, self._evidence)

    def with_factors(self, factors: Any, *, log: bool = False) -> Self:
        """Multiply the model by more factors, such as the likelihood of soft evidence.

        Parameters
        ----------
        factors, log
            As for `FactorGraph`.

        Returns
        -------
        FactorGraph
            A new model, which keeps what is `given`.

        Raises
        ------
        ValueError
            As the constructor does.

        Examples
        --------
        >>> import ftps
        >>> model = ftps.FactorGraph({"rain": 2}, [(["rain"], [0.8, 0.2])])
        >>> model.with_factors([(["rain"], [1, 4])]).marginals().round(3).tolist()
        [[0.5, 0.5]]
        """
        more = parse(self._variables, factors, log)
        return self._changed(self._written.times(more), self._evidence)

    def factors(self, *, log: bool = False) -> list[tuple[Any, NDArray[np.float64]]]:
        """The pairs (variables, table) that would build the model again, before any `given`.

        Parameters
        ----------
        log : bool, optional
            Whether the tables are to hold natural logs.

        Returns
        -------
        list of (variables, table)
            Copies, in the order and the form in which they were passed. A conditional table from a
            BIF file, pgmpy or pyAgrum has its own variable last.

        Raises
        ------
        ValueError
            If `log` is false, and a weight is too large or too small for a double.

        Examples
        --------
        >>> import ftps
        >>> ftps.FactorGraph({"rain": 2}, [(["rain"], [0.8, 0.2])]).factors()
        [(('rain',), array([0.8, 0.2]))]
        """
        return self._written.pairs(log)

    def _place(self, label: Any, where: str) -> int:
        return self._variables.place(label, where)

    def _numbered(self, settings: Mapping[Any, Any], where: str) -> list[tuple[int, int]]:
        pairs = []
        for label, name in pairs_of(settings, "{variable: state}", where):
            place = self._place(label, where)
            pairs.append((place, self._variables.state(place, name, where)))
        return pairs

    def _with_evidence(self, pairs: Iterable[tuple[int, int]]) -> dict[int, int]:
        observed = dict(self._evidence)
        for place, state in pairs:
            if observed.setdefault(place, state) != state:
                names = self._variables.names[place]
                raise ValueError(
                    f"the evidence is impossible: it sets {self.labels[place]!r} to "
                    f"{names[state]!r}, but it is already {names[observed[place]]!r}"
                )
        return observed

    def _given_system(self, states: NDArray[Any]) -> FactorSystem:
        evidence = self._with_evidence(pair for pair in enumerate(states.tolist()) if pair[1] >= 0)
        try:
            return self._system_given(evidence)
        except Impossible as error:
            raise self._explain_impossible(error, evidence) from None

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
        logs = log_weights(self._written.factors, rows)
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

    def marginals(self, variables: Any = None, *, rows: Any = None) -> NDArray[np.float64]:
        """The exact chance of each state of each variable.

        Parameters
        ----------
        variables : sequence, optional
            The labels to answer for, in that order; all by default. Whatever cannot affect them is
            left out, so a model that is too wide as a whole may still answer.
        rows : array_like, DataFrame or Series, optional
            As for `impute`. The answer is then given each row in turn, and the rows' axes lead.

        Returns
        -------
        ndarray
            A row for each variable, padded with 0 to the most states of any in the model.

        Raises
        ------
        ValueError
            For an unknown variable, or a row that is impossible; and if the tables of elimination
            would pass 1 GiB.

        Examples
        --------
        >>> import ftps
        >>> model = ftps.FactorGraph([2, 3], [([0], [1, 3]), ([1], [1, 1, 2])])
        >>> model.marginals().round(3).tolist()
        [[0.25, 0.75, 0.0], [0.25, 0.25, 0.5]]
        """
        return self._chances(int(self._variables.sizes.max()), variables, rows)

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
        count = self._written.factors.scopes.count
        return self._describe(f"{len(self.labels):,} variables{observed}, {count:,} factors")
