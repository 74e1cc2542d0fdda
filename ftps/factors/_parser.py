"""Checking a user's pairs of variables and tables, and packing them into `Factors`."""

import math
from array import array
from bisect import bisect_right
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ftps._discrete.systems.factors import Scopes, starts_of
from ftps._graphs.labels import is_ordered_collection
from ftps.factors._tables import Written, assemble, checked_flag, describe
from ftps.factors._variables import Variables

_LARGEST_LOG = 1e295  # leaves room for the sums that the kernels form
_MOST_ENTRIES = 2**30


class _Block(NamedTuple):
    """One array of the user's: a table, or if `scopes` has rows, one table for each."""

    number: int
    scopes: Any
    entries: NDArray[Any]


class _Parser:
    def __init__(self, variables: Variables) -> None:
        self._variables = variables
        self._members, self._arities = array("i"), array("q")
        self._uses, self._lengths = array("q"), array("q")
        self._blocks: list[_Block] = []
        self._stacks: list[range] = []
        self._seen: dict[tuple[int, tuple[int, ...]], tuple[int, Any]] = {}

    def add(self, number: int, labels: Any, given: Any, is_settled: bool) -> None:
        """Add a pair. `is_settled` says that its table will not change while others are added."""
        if (rows := self._stacked(labels, f"factor {number}")) is not None:
            self._add_stack(number, rows, given)
            return
        scope = self._scope(labels, f"factor {number}")
        shape = tuple([len(self._variables.names[place]) for place in scope])
        table, _ = self._seen.get((id(given), shape), (len(self._lengths), None))
        if table == len(self._lengths):
            entries = self._table(number, scope, given, shape)
            self._blocks.append(_Block(number, scope, entries))
            self._lengths.append(entries.size)
            if is_settled:
                self._seen[id(given), shape] = table, given
        self._members.extend(scope)
        self._arities.append(len(scope))
        self._uses.append(table)

    def _stacked(self, labels: Any, where: str) -> NDArray[np.int32] | None:
        """Return a row of places for each factor, or None if `labels` are those of one factor."""
        if type(labels) is list and labels and isinstance(labels[0], list | tuple):
            if self._variables.has_tuples or not all(map(is_ordered_collection, labels)):
                return None
            if len(set(map(len, labels))) > 1:
                raise ValueError(f"the rows of {where} must all have the same number of variables")
            is_whole = all(type(label) is int for each in labels for label in each)
            labels = np.array(labels, None if is_whole else object)
        if not isinstance(labels, np.ndarray) or labels.ndim != 2:
            return None
        return self._variables.places(labels, where)

    def _scope(self, labels: Any, where: str) -> list[int]:
        if isinstance(labels, set | frozenset):
            raise TypeError(f"{where} has a set of variables; list them in the order of its axes")
        labels = labels if is_ordered_collection(labels) else [labels]
        scope = [self._variables.place(label, where) for label in labels]
        if len(set(scope)) < len(scope):
            twice = next(place for place in scope if scope.count(place) > 1)
            raise ValueError(f"{where} has the variable {self._variables.labels[twice]!r} twice")
        return scope

    def _add_stack(self, number: int, rows: NDArray[np.int32], given: Any) -> None:
        variables, (count, arity) = self._variables, rows.shape
        if not count:
            return
        if (is_repeat := (np.diff(np.sort(rows, axis=1), axis=1) == 0).any(axis=1)).any():
            row = int(is_repeat.argmax())
            labels = [variables.labels[place] for place in rows[row]]
            self._scope(labels, f"row {row} of factor {number}")
        shapes = variables.sizes[rows]
        shape = tuple(shapes[0].tolist())
        if (is_other := (shapes != shapes[0]).any(axis=1)).any():
            row = int(is_other.argmax())
            raise ValueError(
                f"{describe(variables, number, rows[row], row)} needs a table of shape "
                f"{tuple(shapes[row].tolist())}, but row 0 one of {shape}; put them in two pairs"
            )
        entries = self._table(number, rows[0], given, shape, count)
        if entries.ndim > arity and not entries.strides[0]:  # as from np.broadcast_to
            entries = entries[0]
        is_shared = entries.ndim == arity
        self._blocks.append(_Block(number, rows[0] if is_shared else rows, entries))
        self._stacks.append(range(len(self._uses), len(self._uses) + count))
        uses = len(self._lengths) + np.arange(count, dtype=np.int64) * (not is_shared)
        self._uses.frombytes(uses.tobytes())
        self._lengths.extend(array("q", [math.prod(shape)]) * (1 if is_shared else count))
        self._arities.extend(array("q", [arity]) * count)
        self._members.frombytes(rows.tobytes())

    def _table(
        self, number: int, scope: Any, given: Any, shape: tuple[int, ...], rows: int | None = None
    ) -> NDArray[Any]:
        try:
            if np.ma.is_masked(given):
                raise ValueError("it has masked entries")
            table = np.asarray(given)
            if table.dtype.kind not in "biufO" or given is None:
                raise TypeError(
                    f"got {'None' if given is None else f'values of type {table.dtype}'}"
                )
            if table.dtype.kind == "O":
                exact, table = table, table.astype(np.float64)
                if ((table == 0) & (exact != 0)).any():
                    raise ValueError("an entry is too small for a double; pass logs, with log=True")
        except (TypeError, ValueError, OverflowError) as error:
            factor = describe(self._variables, number, scope)
            raise TypeError(f"{factor} needs a regular array of real numbers: {error}") from None
        if rows is not None and table.shape not in (shape, (rows, *shape)):
            raise ValueError(
                f"factor {number} has {rows:,} rows of variables, so it needs a table of shape "
                f"{shape} for all of them, or {(rows, *shape)} for each; got shape {table.shape}"
            )
        if rows is None and table.shape != shape:
            raise ValueError(
                f"{describe(self._variables, number, scope)} needs a table of shape {shape}, with "
                f"an axis for each variable in that order; got shape {table.shape}"
            )
        if math.prod(shape) > _MOST_ENTRIES:
            factor = describe(self._variables, number, scope)
            raise ValueError(f"{factor} has over 2^30 entries, the limit")
        return table

    def _wrong_entry(self, entry: int, log: bool) -> ValueError:
        starts = starts_of([block.entries.size for block in self._blocks]).tolist()
        place = bisect_right(starts, entry) - 1
        number, scope, entries = self._blocks[place]
        index = list(map(int, np.unravel_index(entry - starts[place], entries.shape)))
        value, row = entries[tuple(index)], index.pop(0) if np.ndim(scope) > 1 else None
        if log:
            what, rule = "log weight", f"logs must be at most {_LARGEST_LOG:g}, and not NaN"
        else:
            what, rule = "weight", "weights must be finite, and neither negative nor NaN"
            rule += " (for logs, pass log=True)" if value < 0 else ""
        factor = describe(self._variables, number, scope if row is None else scope[row], row)
        return ValueError(f"{factor} has the {what} {value} at {index}; {rule}")

    def finish(self, log: bool) -> Written:
        # Wider floats stay so until their logs are taken, as they may lie beyond a double's range.
        entries = np.concatenate([np.empty(0), *(each.entries for each in self._blocks)], axis=None)
        is_fine = entries <= _LARGEST_LOG if log else (entries >= 0) & (entries < np.inf)
        if not is_fine.all():
            raise self._wrong_entry(int(np.argmin(is_fine)), log)
        with np.errstate(divide="ignore", over="ignore"):
            logs = (entries if log else np.log(entries, out=entries)).astype(np.float64, copy=False)
        sizes, members = self._variables.sizes, np.array(self._members, np.int32)
        factors = replace(
            assemble(sizes, [], logs),
            scopes=Scopes(sizes, starts_of(self._arities), members),
            table_starts=starts_of(self._lengths),
            uses=None if len(self._lengths) == len(self._uses) else np.array(self._uses, np.int64),
        )
        return Written(self._variables, factors, tuple(self._stacks))


def parse(variables: Variables, factors: Any, log: Any) -> Written:
    log, parser = checked_flag(log), _Parser(variables)
    if not is_ordered_collection(factors):
        raise TypeError(f"factors must be a list of pairs (variables, table), got {factors!r}")
    is_listed = isinstance(factors, list | tuple | dict)
    for number, factor in enumerate(factors.items() if isinstance(factors, Mapping) else factors):
        if not isinstance(factor, tuple | list) or len(factor) != 2:
            raise TypeError(f"factor {number} must be a pair (variables, table)")
        parser.add(number, factor[0], factor[1], is_listed or type(factor[1]) is np.ndarray)
    return parser.finish(log)
