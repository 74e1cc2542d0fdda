"""A factor graph's tables as the user wrote them, and the weights that they give."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ftps._discrete.systems.factors import Factors, Scopes, ranks_within, starts_of
from ftps.factors._variables import Variables, listing


@dataclass(frozen=True, eq=False)
class Written:
    """A model's factors as the user wrote them, before any evidence or pruning."""

    variables: Variables
    factors: Factors
    stacks: tuple[range, ...] = ()  # the factors of each pair that had a row for each

    def _pairs(self) -> Iterator[int | range]:
        """Yield the factor, or the stack of factors, of each of the user's pairs."""
        done = 0
        for stack in self.stacks:
            yield from range(done, stack.start)
            yield stack
            done = stack.stop
        yield from range(done, self.factors.scopes.count)

    def scope(self, factor: int) -> list[int]:
        starts = self.factors.scopes.starts
        return list(self.factors.scopes.members[starts[factor] : starts[factor + 1]].tolist())

    def describe(self, factor: int) -> str:
        number = factor - sum(len(each) - 1 for each in self.stacks if each.stop <= factor)
        row = next((factor - each.start for each in self.stacks if factor in each), None)
        return describe(self.variables, number - (row or 0), self.scope(factor), row)

    def times(self, other: "Written") -> "Written":
        count = self.factors.scopes.count
        later = (range(each.start + count, each.stop + count) for each in other.stacks)
        return Written(self.variables, self.factors.times(other.factors), (*self.stacks, *later))

    def without(self, dropped: NDArray[np.intp]) -> "Written":
        kept = np.delete(np.arange(self.factors.scopes.count), dropped)
        stacks = (range(*np.searchsorted(kept, [each.start, each.stop])) for each in self.stacks)
        factors = self.factors.restricted(np.arange(len(self.variables.labels)), kept)
        return Written(self.variables, factors, tuple(filter(len, stacks)))

    def pairs(self, log: Any) -> list[tuple[Any, NDArray[np.float64]]]:
        """Return pairs that `parse` takes. Those that share a table share one array."""
        factors, scopes, labels = self.factors, self.factors.scopes, self.variables.labels
        entries = factors.logs.copy() if checked_flag(log) else _weights(factors.logs)
        firsts, counts = factors.first_entries.tolist(), factors.entry_counts.tolist()
        tables: dict[int, NDArray[np.float64]] = {}
        pairs = []
        for own in self._pairs():
            first, last = (own[0], own[-1]) if isinstance(own, range) else (own, own)
            scope, start = self.scope(first), firsts[first]
            table = entries[start : firsts[last] + counts[last]]
            if firsts[last] > start:
                table = table.reshape(-1, *scopes.sizes[scope])
            else:
                table = tables.setdefault(start, table.reshape(scopes.sizes[scope]))
            names: Any = tuple(labels[place] for place in scope)
            if isinstance(own, range):
                names = scopes.members[scopes.starts[first] : scopes.starts[last + 1]].astype(int)
                names = names if isinstance(labels, range) else np.fromiter(labels, object)[names]
                names = names.reshape(len(own), len(scope))
            pairs.append((names, table))
        return pairs


def checked_flag(log: Any) -> bool:
    if not isinstance(log, bool | np.bool_):
        raise TypeError(f"log must be True or False, got {log!r}")
    return bool(log)


def _weights(logs: NDArray[np.float64]) -> NDArray[np.float64]:
    with np.errstate(all="ignore"):
        weights = np.exp(logs)
        short = weights.round(12)  # so that 0.1 comes back as it was written
        np.copyto(weights, short, where=np.log(short) == logs)
    if ((weights == np.inf) | ((weights == 0) & (logs > -np.inf))).any():
        raise ValueError("a weight lies outside the range of a double; ask for logs, with log=True")
    return weights


def describe(variables: Variables, number: int, scope: Any, row: int | None = None) -> str:
    name = f"factor {number}" if row is None else f"row {row} of factor {number}"
    return f"{name}, over ({listing([variables.labels[place] for place in scope])}),"


def assemble(sizes: NDArray[np.int32], scopes: Sequence[Sequence[int]], logs: Any) -> Factors:
    """`logs` holds the table of each scope, end to end."""
    counts = sizes.tolist()
    members = np.array([place for scope in scopes for place in scope], np.int32)
    return Factors(
        Scopes(sizes, starts_of([len(scope) for scope in scopes]), members),
        starts_of([math.prod([counts[place] for place in scope]) for scope in scopes]),
        logs,
        0.0,
        ranks_within(sizes),
    )


def log_weights(factors: Factors, states: NDArray[Any]) -> NDArray[np.float64]:
    """Return the log weight of each row of state numbers."""
    result = np.empty(len(states))
    step = max(2**20 // (factors.scopes.count + 1), 1)
    for start in range(0, len(states), step):
        with np.errstate(over="ignore"):
            result[start : start + step] = factors.entries_at(states[start : start + step]).sum(1)
    return result + factors.constant
