"""A discrete model as a product of tables, in flat arrays."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ftps._discrete.systems.pruning import LeafFinder, Pruner
from ftps._graphs.layout import Memo

_STRONGEST = 20.0  # a log weight this far below the peak binds as a zero does


class Impossible(ValueError):
    """Raised when every state has weight 0. `factor` is one that shows it alone, or None."""

    def __init__(self, factor: int | None = None) -> None:
        super().__init__("no state of the model has a weight above 0")
        self.factor = factor


def starts_of(lengths: Any) -> NDArray[np.int64]:
    """Return the start of each of some consecutive stretches, and then the end of the last."""
    starts = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=starts[1:])
    return starts


def _stretches(starts: NDArray[np.int64], chosen: NDArray[Any]) -> tuple[NDArray[np.int64], Any]:
    """Return the chosen stretches' starts once packed together, and the index that packs them."""
    lengths = starts[chosen + 1] - starts[chosen]
    packed = starts_of(lengths)
    return packed, np.arange(packed[-1]) + np.repeat(starts[chosen] - packed[:-1], lengths)


@dataclass(frozen=True, eq=False)
class Scopes:
    """The variables of each factor. Those of factor f are members[starts[f]:starts[f + 1]]."""

    sizes: NDArray[np.int32]  # the number of states of each variable
    starts: NDArray[np.int64]
    members: NDArray[np.int32]
    memo: Memo = field(default_factory=Memo, repr=False)  # for the orders of elimination

    @classmethod
    def pairwise(
        cls, sizes: NDArray[np.int32], singles: NDArray[Any], edges: NDArray[np.int32]
    ) -> "Scopes":
        """Return the scopes of a factor for each node in `singles`, and then for each edge."""
        pair_starts = len(singles) + 2 * np.arange(len(edges) + 1)
        members = np.concatenate([singles, edges.ravel()], dtype=np.int32)
        return cls(sizes, np.concatenate([np.arange(len(singles)), pair_starts]), members)

    @property
    def count(self) -> int:
        return len(self.starts) - 1

    @cached_property
    def state_starts(self) -> NDArray[np.int64]:
        return starts_of(self.sizes)

    @property
    def owners(self) -> NDArray[np.int64]:
        """The factor to which each entry of `members` belongs."""
        return np.repeat(np.arange(self.count), np.diff(self.starts))

    def holders(self) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """Return the factors that hold each variable, laid out like `starts` and `members`."""
        held = np.bincount(self.members, minlength=len(self.sizes))
        return starts_of(held), self.owners[np.argsort(self.members, kind="stable")]


class Leaves(NamedTuple):
    """Variables that can be drawn last, each from one factor alone; see `LeafFinder`."""

    variables: NDArray[np.int32]
    others: NDArray[np.uint8]  # for each factor, whether it belongs to no leaf
    exact: bool  # whether their factors' sums are constant, to within rounding

    @classmethod
    def none(cls, scopes: Scopes) -> "Leaves":
        return cls(np.empty(0, np.int32), np.ones(scopes.count, np.uint8), True)


@dataclass(frozen=True, eq=False)
class Factors:
    """A model's tables. A state's log weight is `constant` plus one entry from each.

    The methods need the form that `pruned` returns: no log is above 0, and no factor is empty or
    holds a variable of one state.
    """

    scopes: Scopes
    table_starts: NDArray[np.int64]
    logs: NDArray[np.float64]  # each table in row-major order
    constant: float
    codes: NDArray[np.int32]  # what a draw holds for each state of each variable, end to end

    @property
    def code_starts(self) -> NDArray[np.int64]:
        return self.scopes.state_starts

    @cached_property
    def strengths(self) -> NDArray[np.float64]:
        """The range of each factor's log weights, with those below -`_STRONGEST` clipped."""
        if not self.scopes.count:
            return np.empty(0)
        logs, starts = np.maximum(self.logs, -_STRONGEST), self.table_starts[:-1]
        return np.asarray(np.maximum.reduceat(logs, starts) - np.minimum.reduceat(logs, starts))

    def entries_at(self, states: NDArray[Any]) -> NDArray[np.float64]:
        """Return the log weight that each factor (column) gives each row of state numbers."""
        scopes, arities = self.scopes, np.diff(self.scopes.starts)
        entries = np.zeros((len(states), scopes.count), np.int64)
        for axis in range(arities.max(initial=0)):
            deep = np.flatnonzero(arities > axis)
            members = scopes.members[scopes.starts[deep] + axis]
            entries[:, deep] = entries[:, deep] * scopes.sizes[members] + states[:, members]
        return self.logs.take(entries + self.table_starts[:-1])

    def pruned(self, allowed: NDArray[np.bool_]) -> "Factors":
        """Return the law given the `allowed` states (a flag for each code), in smaller tables.

        States that can be shown to have no weight are dropped too. A variable leaves any factor
        that depends on it only through a term of its own.

        Raises:
            Impossible: if that leaves no state.
        """
        flags = allowed.astype(np.uint8)
        pruner = Pruner(self, flags)
        if (factor := pruner.propagate()) is not None:
            raise Impossible(factor)
        sizes = np.add.reduceat(flags, self.code_starts[:-1], dtype=np.int32)
        if not sizes.all():
            raise Impossible
        (arities, members, logs), singles, constants = pruner.cut(sizes)
        state_starts = starts_of(sizes)
        tilted = np.flatnonzero(np.logical_or.reduceat(singles != 0, state_starts[:-1]))
        members = np.concatenate([members, tilted], dtype=np.int32)
        starts = starts_of(np.concatenate([arities, np.ones_like(tilted)]))
        entries = np.multiply.reduceat(sizes[members], starts[:-1]) if len(members) else members
        with np.errstate(over="ignore"):
            constant = self.constant + float(constants.sum())
        return Factors(
            Scopes(sizes, starts, members),
            starts_of(entries),
            np.concatenate([logs, singles[_stretches(state_starts, tilted)[1]]]),
            constant,
            self.codes[flags.view(bool)],
        )

    def leaves(self, most_slack: float, rounding: float) -> Leaves:
        variables, others, slack = LeafFinder(self).peel(most_slack, 100 * most_slack + 1e-9)
        return Leaves(variables, others, slack <= rounding)

    def restricted(self, variables: NDArray[np.intp]) -> "Factors":
        """Return the factors of `variables`, which form whole components and are renumbered."""
        scopes = self.scopes
        number = np.full(len(scopes.sizes), -1, np.int32)
        number[variables] = np.arange(len(variables))
        chosen = np.flatnonzero(number[scopes.members[scopes.starts[:-1]]] >= 0)
        starts, members = _stretches(scopes.starts, chosen)
        table_starts, entries = _stretches(self.table_starts, chosen)
        return replace(
            self,
            scopes=Scopes(scopes.sizes[variables], starts, number[scopes.members[members]]),
            table_starts=table_starts,
            logs=self.logs[entries],
            codes=self.codes[_stretches(self.code_starts, variables)[1]],
        )
