"""A discrete model as a product of tables, in flat arrays."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ftps._core import Span
from ftps._discrete.systems.leaves import LeafFinder
from ftps._discrete.systems.pruning import Pruner
from ftps._graphs.layout import Memo

_STRONGEST = 20.0  # a log weight this far below the peak binds as a zero does
_MOST_COPIED, _MOST_GROWTH = 2**22, 3  # the entries that pruning may copy, or the multiple

# The slack of a leaf whose chances were rounded to doubles, to floats, and to about two digits.
NO_SLACK, FLOAT_SLACK, MOST_SLACK = 1e-14, 2e-6, 0.25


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


def ranks_within(sizes: NDArray[np.int32]) -> NDArray[np.int32]:
    """Return 0 to size - 1 for each of `sizes`, end to end. No size may be 0."""
    starts = starts_of(sizes)
    steps = np.ones(starts[-1], np.int32)
    steps[:1], steps[starts[1:-1]] = 0, 1 - sizes[:-1]
    return np.cumsum(steps, out=steps)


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
    slack: float = 0.0  # in all

    @classmethod
    def none(cls, scopes: Scopes) -> "Leaves":
        return cls(np.empty(0, np.int32), np.ones(scopes.count, np.uint8), True)


@dataclass(frozen=True, eq=False)
class Factors:
    """A model's tables. A state's log weight is `constant` plus one entry for each factor.

    The methods need the form that `pruned` returns: no factor is empty or holds a variable of one
    state, and each table's peak is near 0. A factor of one variable does not share its table, and
    any other has no log above 0.
    """

    scopes: Scopes
    table_starts: NDArray[np.int64]
    logs: NDArray[np.float64]  # each table in row-major order
    constant: float
    codes: NDArray[np.int32]  # what a draw holds for each state of each variable, end to end
    # The table of each factor; or None if each has its own, in order. Every table has a factor.
    uses: NDArray[np.int64] | None = None

    @property
    def code_starts(self) -> NDArray[np.int64]:
        return self.scopes.state_starts

    @property
    def table_numbers(self) -> NDArray[np.int64]:
        return np.arange(self.scopes.count) if self.uses is None else self.uses

    def _by_factor(self, by_table: NDArray[Any]) -> NDArray[Any]:
        return by_table if self.uses is None else by_table[self.uses]

    @property
    def first_entries(self) -> NDArray[np.int64]:
        """Where each factor's table starts in `logs`."""
        return self._by_factor(self.table_starts[:-1])

    @property
    def entry_counts(self) -> NDArray[np.int64]:
        return self._by_factor(np.diff(self.table_starts))

    @property
    def first_users(self) -> NDArray[np.int64]:
        """For each table, the first factor that uses it."""
        firsts = np.full(len(self.table_starts) - 1, self.scopes.count)
        np.minimum.at(firsts, self.table_numbers, np.arange(self.scopes.count))
        return firsts

    @property
    def first_axes(self) -> NDArray[np.int64]:
        """For each factor, where the first one with the same table starts in `scopes.members`."""
        starts = self.scopes.starts[:-1]
        return starts if self.uses is None else starts[self.first_users][self.uses]

    @property
    def is_shared(self) -> NDArray[np.uint8]:
        """Whether each factor's table serves another too."""
        if self.uses is None:
            return np.zeros(self.scopes.count, np.uint8)
        return self._by_factor(np.bincount(self.uses) > 1).view(np.uint8)

    @cached_property
    def _peaks(self) -> NDArray[np.float64]:
        return self._by_factor(np.maximum.reduceat(self.logs, self.table_starts[:-1]))

    @cached_property
    def _floors(self) -> NDArray[np.float64]:
        return self._by_factor(np.minimum.reduceat(self.logs, self.table_starts[:-1]))

    @cached_property
    def has_zero(self) -> NDArray[np.uint8]:
        """Whether each factor forbids some state."""
        if self.logs.min(initial=0) > -np.inf:
            return np.zeros(self.scopes.count, np.uint8)
        return np.isneginf(self._floors).view(np.uint8)

    @cached_property
    def strengths(self) -> NDArray[np.float64]:
        """The range of each factor's log weights, up to `_STRONGEST`."""
        return np.asarray(np.minimum(self._peaks - self._floors, _STRONGEST))

    def entries_at(self, states: NDArray[Any]) -> NDArray[np.float64]:
        """Return the log weight that each factor (column) gives each row of state numbers."""
        scopes, arities = self.scopes, np.diff(self.scopes.starts)
        entries = np.zeros((len(states), scopes.count), np.int64)
        for axis in range(arities.max(initial=0)):
            deep = np.flatnonzero(arities > axis)
            members = scopes.members[scopes.starts[deep] + axis]
            entries[:, deep] = entries[:, deep] * scopes.sizes[members] + states[:, members]
        return self.logs.take(entries + self.first_entries)

    def pruned(self, allowed: NDArray[np.bool_]) -> "Factors":
        """Return the law given the `allowed` states (a flag for each code), in smaller tables.

        States that can be shown to have no weight are dropped too. A variable leaves any factor
        that depends on it only through a term of its own.

        Raises:
            Impossible: if that leaves no state.
        """
        flags, whole = allowed.astype(np.uint8), self.scopes.sizes
        pruner, barred = Pruner(self, flags), np.empty(0, np.intp)
        if not pruner.count_states().all():
            raise Impossible
        if (factor := pruner.propagate()) is not None:
            raise Impossible(factor)
        sizes, (originals, room) = pruner.count_states(), pruner.match()
        if flags.all() and self._is_long_chain():
            return self
        if room > max(_MOST_COPIED, _MOST_GROWTH * len(self.logs)):
            # Rather than copy a shared table for each set of states, give those states no weight.
            is_kept = np.zeros(len(whole), bool)
            is_kept[self.scopes.members[self.is_shared[self.scopes.owners] > 0]] = True
            is_barred = np.repeat(is_kept & (sizes > np.sqrt(whole)), whole) > flags
            flags |= is_barred
            barred = np.flatnonzero(is_barred[flags.view(bool)])
            sizes, (originals, room) = pruner.count_states(), pruner.match()
        (arities, members, uses, lengths, logs), constants = pruner.cut(originals, room, barred)
        with np.errstate(over="ignore"):
            constant = self.constant + float(constants.sum())
        return Factors(
            Scopes(sizes, starts_of(arities), members),
            starts_of(lengths),
            logs,
            constant,
            self.codes if flags.all() else self.codes[flags.view(bool)],
            None if len(lengths) == len(uses) else uses,
        )

    def _is_long_chain(self) -> bool:
        """Return whether this is a large model with no cycle, which the methods can take as it is.

        A pruned copy would double its memory, and gain it nothing.
        """
        scopes, arities = self.scopes, np.diff(self.scopes.starts)
        if len(self.logs) < _MOST_COPIED or (arities - 1).sum() >= len(scopes.sizes):
            return False
        if min(scopes.sizes.min(), arities.min() + 1) < 2 or self.is_shared[arities == 1].any():
            return False
        joint = self._peaks[arities > 1]
        return bool(np.abs(self._peaks).max() < 1e3 and ((joint <= 0) & (joint > -10)).all())

    def leaves(self, most_each: float, most_in_all: float = math.inf) -> Leaves:
        """Return the leaves, within limits on the slack of each and of all; none if negative."""
        if most_each < 0:
            return Leaves.none(self.scopes)
        finder = LeafFinder(self, Span((0, 0), 0, 0))
        finder.find(most_each, most_in_all)
        variables, others = np.array(finder.leaves[: finder.found]), np.array(finder.remains)
        return Leaves(variables, others, finder.greatest_slack <= NO_SLACK, finder.total_slack)

    def restricted(self, variables: NDArray[Any], chosen: NDArray[Any] | None = None) -> "Factors":
        """Return the `chosen` factors, which lie among `variables`, with those numbered anew.

        If none are chosen, `variables` must form whole components, and all their factors are kept.
        """
        scopes = self.scopes
        number = np.full(len(scopes.sizes), -1, np.int32)
        number[variables] = np.arange(len(variables))
        if chosen is None:
            chosen = np.flatnonzero(number[scopes.members[scopes.starts[:-1]]] >= 0)
        starts, members = _stretches(scopes.starts, chosen)
        tables, uses = chosen, None
        if self.uses is not None:
            tables, uses = np.unique(self.uses[chosen], return_inverse=True)
        table_starts, entries = _stretches(self.table_starts, tables)
        return Factors(
            Scopes(scopes.sizes[variables], starts, number[scopes.members[members]]),
            table_starts,
            self.logs[entries],
            self.constant,
            self.codes[_stretches(self.code_starts, variables)[1]],
            uses,
        )

    def times(self, other: "Factors") -> "Factors":
        """Return these factors followed by the `other`s, which are over the same variables."""
        first, second, tables = self.scopes, other.scopes, len(self.table_starts) - 1
        starts = np.append(first.starts[:-1], second.starts + first.starts[-1])
        uses = np.append(self.table_numbers, other.table_numbers + tables)
        return Factors(
            Scopes(first.sizes, starts, np.append(first.members, second.members)),
            np.append(self.table_starts[:-1], other.table_starts + len(self.logs)),
            np.append(self.logs, other.logs),
            self.constant + other.constant,
            self.codes,
            None if self.uses is None and other.uses is None else uses,
        )
