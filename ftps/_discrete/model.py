"""The base class of the Ising model, the Potts model and factor graphs."""

from abc import abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from concurrent.futures import Executor
from functools import cached_property
from typing import Any, ClassVar, Generic, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from ftps._core import Span
from ftps._discrete.imputation import completion, imputer
from ftps._discrete.imputation.rows import Rows
from ftps._discrete.methods.choice import BY_NAME, METHODS, choose
from ftps._discrete.methods.exact import Solvers
from ftps._discrete.methods.interfaces import PILOT_KEY, Engine, Plan
from ftps._discrete.methods.limits import CHECKED_STEPS, CHECKED_UPDATES, DEFAULT, Limits
from ftps._discrete.partition import routes
from ftps._discrete.posteriors import posteriors
from ftps._discrete.systems.precision import MOST_LOSS, check_loss
from ftps._discrete.systems.system import System
from ftps._graphs.labels import is_a, is_ordered_collection
from ftps._runtime import validate
from ftps._runtime.estimate import Estimate
from ftps.sampler import Sampler

_S = TypeVar("_S", bound=System)


class DiscreteModel(Sampler, Generic[_S]):
    """The base of the discrete models. Each sets `_event`, and passes its system to `_define`."""

    _caches: ClassVar[tuple[str, ...]] = ("_engine", "_solvers", "_completer")
    _limits: Limits = DEFAULT
    _asked: str  # the `method` that the user passed
    _system: _S
    _plan: Plan
    _may_conflict: bool  # whether it has huge terms that no draw has yet shown to agree

    def _define(self, system: _S, method: str) -> None:
        if type(method) is not str or method not in METHODS:
            validate.option("method", method, METHODS)
        own = self.__dict__  # quicker than `__setattr__`, for loops that make many models
        own["_may_conflict"] = has_huge_terms = system.largest_interaction > MOST_LOSS
        plan, engine = choose(system, "auto" if has_huge_terms else method, self._limits)
        if has_huge_terms:
            own["_may_conflict"] = bool(plan.doubt) or not _passes_a_draw(system, engine)
            plan, engine = (
                (plan, engine) if method == "auto" else choose(system, method, self._limits)
            )
        own["_asked"], own["_system"], own["_plan"], own["_engine"] = method, system, plan, engine
        own["_method"], own["_doubt"] = plan.method, plan.doubt
        own["_unit"] = BY_NAME[plan.method].unit
        own["_group"], own["_threads_per_draw"] = engine.group, engine.threads

    def _twin(self) -> Self:
        """Return a copy without the caches, on which the caller is to call `_define`."""
        twin, state = object.__new__(type(self)), vars(self).copy()
        for name in self._caches:
            state.pop(name, None)
        object.__setattr__(twin, "__dict__", state)
        return twin

    def _under(self, limits: Limits, method: str | None = None) -> Self:
        """Return the same model, built anew under other limits."""
        twin = self._twin()
        twin._limits = limits
        twin._define(self._system, method or self._asked)
        return twin

    def _sampling(self, system: _S) -> Self:
        """Return a copy whose `_draw` samples another system, by the method "auto"."""
        twin = self._twin()
        twin._define(system, "auto")
        return twin

    @property
    @abstractmethod
    def labels(self) -> Sequence[Hashable]: ...

    @abstractmethod
    def _fixed_states(self, rows: Rows) -> NDArray[Any]:
        """Return each entry's state number, or -1 if it is missing, in the system's `dtype`."""

    @abstractmethod
    def _given_system(self, states: NDArray[Any]) -> _S:
        """Return the system given one row of `_fixed_states`."""

    @abstractmethod
    def _place(self, label: Any, where: str) -> int:
        """Return a node's position in `labels`. If there is none, raise an error about `where`."""

    @abstractmethod
    def _frame_of(self, draws: NDArray[Any]) -> Any: ...

    def _values_of(self, states: NDArray[Any]) -> NDArray[Any]:
        """Return the value that a draw holds for each state number in `states`."""
        return states

    @cached_property
    def _completer(self) -> completion.Completer:
        return completion.Completer(self._system, self._limits, self._method)

    @cached_property
    def _engine(self) -> Engine:
        return self._plan.build(self._system)

    @cached_property
    def _solvers(self) -> Solvers:
        return Solvers(self._system, self._limits, self._method, vars(self).get("_engine"))

    def _draw(self, span: Span, out: NDArray[Any]) -> NDArray[Any]:
        self._fill(span, out.reshape(span.count, -1))
        return out

    def _fill(self, span: Span, rows: NDArray[Any]) -> None:
        self._engine.fill(span, rows)
        if self._may_conflict and span.done:
            check_loss(self._system.greatest_loss(rows[:1]))

    def _slow_cause(self) -> str:
        return self._plan.slow_cause

    def impute(
        self,
        rows: Any,
        *,
        rng: Any = None,
        workers: int | Executor = 1,
        max_steps: int | None = None,
        timeout: float | None = None,
        progress: bool = False,
    ) -> Any:
        """Fill in each row's missing entries with an exact draw given the rest of that row.

        Rows are independent: row k depends only on the model, the key taken from `rng`, k and the
        row itself. Each gets the method that suits it, whatever the model's own `method`.

        Parameters
        ----------
        rows : array_like, DataFrame or Series
            Draws, with NaN, None or a mask for what is missing. A DataFrame's columns are matched
            to `labels`; for a `FactorGraph` it holds state names.
        rng, workers, max_steps, timeout, progress
            As for `Sampler.sample`, with a row for a draw.

        Returns
        -------
        ndarray, DataFrame or Series
            A copy of `rows`, with the type of a draw. A DataFrame keeps its index and columns.

        Raises
        ------
        ValueError
            Naming the row, for a value that its node cannot take or a row that is impossible.
        BudgetExceeded
            Past `max_steps` or `timeout`. It keeps the finished rows.

        Examples
        --------
        >>> import numpy as np
        >>> import ftps
        >>> model = ftps.Ising.from_edges([(0, 1), (1, 2)], [20.0, -20.0])
        >>> model.impute([[1, np.nan, np.nan], [np.nan, np.nan, 1]], rng=1).tolist()
        [[1, 1, -1], [-1, -1, 1]]
        """
        budgets = {"max_steps": max_steps, "timeout": timeout}
        return imputer.impute(self, rows, rng=rng, workers=workers, progress=progress, **budgets)

    def log_partition(self) -> float:
        """The exact log of Z, the sum of the weights of the states that `given` allows.

        Whatever the `method`, it comes from Pfaffians for a component that "pfaffian" applies to,
        such as a square lattice with no field, and otherwise from variable elimination.

        Returns
        -------
        float
            The natural log.

        Raises
        ------
        ValueError
            If no state is allowed, or a component is not planar and the tables of elimination would
            pass 1 GiB. For a model that large, use `estimate_partition`.

        Examples
        --------
        >>> import ftps
        >>> round(ftps.Ising.from_edges([(0, 1)], 1.0).log_partition(), 3)  # log(2 e + 2 / e)
        1.82
        """
        return routes.log_partition(self)

    def estimate_partition(
        self,
        *,
        rel_error: float,
        confidence: float = 0.95,
        rng: Any = None,
        workers: int | Executor = 1,
        max_steps: int | None = None,
        timeout: float | None = None,
        progress: bool = False,
    ) -> Estimate:
        """Estimate Z, the sum of the weights of the states that `given` allows.

        It serves any model that can be sampled. The result's ``kind`` names the route:

        - "exact": `log_partition`, where it applies.
        - "guaranteed": counting how often proposals from a mini-bucket bound B are accepted, which
          has chance Z / B [1]_.
        - "approximate": a product of ratios of Z, along a path from independent nodes to the
          model [2]_. The interval rests on a normal law and measured variances.

        Parameters
        ----------
        rel_error : float
            The relative error of Z, between 0 and 1. It is about the absolute error of log Z.
        confidence, rng, workers, max_steps, timeout, progress
            As for `estimate_mean`, but `max_steps` bounds each draw.

        Returns
        -------
        Estimate
            Z is often too large for a double, so read ``log_value``, ``log_low`` and ``log_high``.

        Raises
        ------
        ValueError
            If `rel_error` or `confidence` is not between 0 and 1.
        BudgetExceeded
            Past `max_steps` or `timeout`.

        References
        ----------
        .. [1] M. Huber (2017), "A Bernoulli mean estimate with known relative error distribution",
           Random Structures & Algorithms 50, 173-182.
        .. [2] M. Huber (2015), "Approximation algorithms for the normalizing constant of Gibbs
           distributions", Annals of Applied Probability 25, 974-985.

        Examples
        --------
        >>> import ftps
        >>> estimate = ftps.Ising.lattice((4, 4), beta=0.3).estimate_partition(rel_error=0.1)
        >>> estimate.kind, round(estimate.log_value, 3)
        ('exact', 12.786)
        """
        return routes.estimate_partition(
            self, rel_error, confidence, rng, workers, max_steps, timeout, progress
        )

    def _chances(self, states: int, variables: Any, rows: Any) -> NDArray[np.float64]:
        """Return what `marginals` does, with a last axis for states 0 to `states` - 1."""
        assert self._event is not None
        nodes, shape = np.arange(len(self.labels)), self._event[0]
        if isinstance(variables, set | frozenset):
            raise TypeError(
                "variables must be a list, whose order is that of the result; not a set"
            )
        if variables is not None:
            labels = variables if is_ordered_collection(variables) else [variables]
            nodes = np.array([self._place(label, "variables") for label in labels], np.intp)
            shape = nodes.shape
        if rows is None:
            chances = self._solvers.ask(lambda solver: solver.marginals(nodes, states))
            return chances.reshape(*shape, states)
        parsed = Rows.parse(rows, self.labels, self._event[0])
        fixed = self._fixed_states(parsed)
        out = validate.allocate(
            "marginals", (len(fixed), len(nodes), states), float, "ask for fewer"
        )
        out[:] = 0
        posteriors(self._solvers, self._given_system, nodes, fixed, parsed.index, out)
        leading = (len(fixed),) if parsed.is_frame else parsed.index
        return out.reshape(*(() if is_a(rows, "pandas", "Series") else leading), *shape, states)

    def _describe(self, what: str) -> str:
        return f"<{type(self).__name__}: {what}; method {self._method!r} ({self._plan.reason})>"


def _passes_a_draw(system: System, engine: Engine) -> bool:
    """Raise if one draw shows that huge terms conflict. Return whether it finished in time."""
    span = Span(PILOT_KEY, 0, 1, max(CHECKED_UPDATES // system.extent.items, CHECKED_STEPS))
    draw = np.empty((1, system.extent.nodes), system.dtype)
    engine.fill(span, draw)
    span.raise_error()
    if span.done:
        check_loss(system.greatest_loss(draw))
    return bool(span.done)


def is_state_number(numbers: NDArray[Any], sizes: Any) -> NDArray[np.bool_]:
    found = (numbers >= 0) & (numbers < sizes)
    return np.asarray(
        found & (np.floor(numbers) == numbers) if numbers.dtype.kind == "f" else found
    )


def pairs_of(fixed: Mapping[Any, Any], form: str, name: str = "given") -> Any:
    if not hasattr(fixed, "items"):
        raise TypeError(f"{name} takes a mapping {form}, got {type(fixed).__name__}")
    return fixed.items()
