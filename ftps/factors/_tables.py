"""From a user's tables to `Factors`, and the weights that they give."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ftps._discrete.systems.factors import Factors, Scopes, starts_of
from ftps.factors._variables import Variables, is_ordered_collection, listing

_LARGEST_LOG = 1e295  # leaves room for the sums that the kernels form
_MOST_ENTRIES = 2**30


def describe(variables: Variables, number: int, scope: Sequence[int]) -> str:
    return f"factor {number}, over ({listing([variables.labels[place] for place in scope])}),"


def assemble(sizes: NDArray[np.int32], scopes: Sequence[Sequence[int]], logs: Any) -> Factors:
    """`logs` holds the table of each scope, end to end."""
    counts = sizes.tolist()
    members = np.array([place for scope in scopes for place in scope], np.int32)
    firsts = starts_of(sizes)
    return Factors(
        Scopes(sizes, starts_of([len(scope) for scope in scopes]), members),
        starts_of([math.prod([counts[place] for place in scope]) for scope in scopes]),
        logs,
        0.0,
        (np.arange(firsts[-1]) - np.repeat(firsts[:-1], sizes)).astype(np.int32),
    )


def parse(variables: Variables, factors: Any, log: Any) -> Factors:
    if not isinstance(log, bool | np.bool_):
        raise TypeError(f"log must be True or False, got {log!r}")
    if not is_ordered_collection(factors):
        raise TypeError(f"factors must be a list of pairs (variables, table), got {factors!r}")
    scopes, tables = [], []
    for number, factor in enumerate(factors.items() if isinstance(factors, Mapping) else factors):
        if not isinstance(factor, tuple | list) or len(factor) != 2:
            raise TypeError(f"factor {number} must be a pair (variables, table)")
        scopes.append(_scope(variables, number, factor[0]))
        tables.append(_table(variables, number, scopes[-1], factor[1]))
    # Wider floats stay so until their logs are taken, as they may lie beyond a double's range.
    entries = np.concatenate([np.empty(0), *tables], axis=None)
    is_fine = entries <= _LARGEST_LOG if log else (entries >= 0) & (entries < np.inf)
    if not is_fine.all():
        raise _wrong_entry(variables, scopes, tables, int(np.argmin(is_fine)), bool(log))
    with np.errstate(divide="ignore", over="ignore"):
        logs = (entries if log else np.log(entries)).astype(np.float64, copy=False)
    return assemble(variables.sizes, scopes, logs)


def _scope(variables: Variables, number: int, labels: Any) -> list[int]:
    if isinstance(labels, set | frozenset):
        raise TypeError(
            f"factor {number} has a set of variables; list them in the order of its axes"
        )
    where = f"factor {number}"
    labels = labels if is_ordered_collection(labels) else [labels]
    scope = [variables.place(label, where) for label in labels]
    if len(set(scope)) < len(scope):
        twice = next(place for place in scope if scope.count(place) > 1)
        raise ValueError(f"{where} has the variable {variables.labels[twice]!r} twice")
    return scope


def _table(variables: Variables, number: int, scope: list[int], given: Any) -> NDArray[Any]:
    try:
        if np.ma.is_masked(given):
            raise ValueError("it has masked entries")
        table = np.asarray(given)
        if table.dtype.kind not in "biufO" or given is None:
            raise TypeError(f"got {'None' if given is None else f'values of type {table.dtype}'}")
        if table.dtype.kind == "O":
            exact, table = table, table.astype(np.float64)
            if ((table == 0) & (exact != 0)).any():
                raise ValueError("an entry is too small for a double; pass logs, with log=True")
    except (TypeError, ValueError, OverflowError) as error:
        factor = describe(variables, number, scope)
        raise TypeError(f"{factor} needs a regular array of real numbers: {error}") from None
    shape = tuple([len(variables.names[place]) for place in scope])
    if table.shape != shape:
        raise ValueError(
            f"{describe(variables, number, scope)} needs a table of shape {shape}, with an axis "
            f"for each variable in that order; got shape {table.shape}"
        )
    if table.size > _MOST_ENTRIES:
        raise ValueError(f"{describe(variables, number, scope)} has over 2^30 entries, the limit")
    return table


def _wrong_entry(
    variables: Variables, scopes: list[list[int]], tables: list[Any], entry: int, log: bool
) -> ValueError:
    starts = starts_of([table.size for table in tables])
    number = int(np.searchsorted(starts, entry, "right")) - 1
    index = np.unravel_index(entry - starts[number], tables[number].shape)
    value = tables[number][index]
    if log:
        what, rule = "log weight", f"logs must be at most {_LARGEST_LOG:g}, and not NaN"
    else:
        what, rule = "weight", "weights must be finite, and neither negative nor NaN"
        rule += " (for logs, pass log=True)" if value < 0 else ""
    factor = describe(variables, number, scopes[number])
    return ValueError(f"{factor} has the {what} {value} at {list(map(int, index))}; {rule}")


def log_weights(factors: Factors, states: NDArray[Any]) -> NDArray[np.float64]:
    """Of state numbers with shape (count, variables)."""
    result = np.empty(len(states))
    step = max(2**20 // (factors.scopes.count + 1), 1)
    for start in range(0, len(states), step):
        with np.errstate(over="ignore"):
            result[start : start + step] = factors.entries_at(states[start : start + step]).sum(1)
    return result + factors.constant
