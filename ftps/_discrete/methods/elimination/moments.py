"""The exact second moments of an Ising model."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np
from numpy.typing import NDArray

from ftps._discrete.methods import costs
from ftps._discrete.methods.elimination.engine import Elimination, Enumeration
from ftps._discrete.methods.elimination.search import setup_nanoseconds
from ftps._discrete.methods.limits import Limits
from ftps._discrete.systems.factors import Factors
from ftps._discrete.systems.spins import SpinSystem
from ftps._graphs.traversal import components
from ftps._runtime import validate

_Reals = NDArray[np.float64]

# Multiplications in one matrix product. BLAS would share a larger one among threads, which on a
# busy machine takes tens of times as long.
_PRODUCT = 2**18
_FORBIDDEN = -1e300  # in place of -inf, which a product with 0 would turn into NaN
_TILE = 256


def second_moments(system: SpinSystem, limits: Limits, solve: Callable[[], Elimination]) -> _Reals:
    """Return E[x_i x_j] for all pairs. `solve` gives the exact tables of `system.factors()`."""
    size, values = system.size, np.array(system.values, float)
    free = np.arange(size) if system.fixed is None else np.flatnonzero(system.fixed < 0)
    solution = None if 0 < len(free) <= limits.always_listed else solve()
    what = f"a matrix of second moments for {size:,} nodes"
    moments = validate.allocate(what, (size, size), np.float64, "average draws instead")
    if solution is None:
        factors = system.factors()
        peak = Enumeration(factors, system.dtype).peak
    elif 0 < len(free) <= limits.most_listed and _listing_pays(solution, len(free)):
        factors, peak = solution.factors, solution.tables.peaks.sum()
    else:
        _fill_by_conditioning(moments, system, solution, free)
        return _symmetrised(moments)
    joint = _listed_pair_chances(factors, peak, free).reshape(len(free), 2, len(free), 2)
    means = system.fixed_values()
    means[free] = np.einsum("iaia,a->i", joint, values)
    np.outer(means, means, out=moments)
    moments[free[:, None], free] = np.einsum("iajb,a,b->ij", joint, values, values)
    return _symmetrised(moments)


def _listing_pays(solution: Elimination, free: int) -> bool:
    by_rounds = free * (2 * costs.PYTHON_STEP + setup_nanoseconds(solution.schedule))
    return costs.LISTED_STATE * math.pow(2, free) < by_rounds


@cache
def _indicators(nodes: int) -> _Reals:
    """Return a row per joint state of `nodes` nodes: column 2 i + a is 1 if node i has value a."""
    bits = (np.arange(2**nodes)[:, None] >> np.arange(nodes)) & 1
    return np.stack([1.0 - bits, bits], axis=2).reshape(2**nodes, -1)


def _listed_pair_chances(factors: Factors, peak: float, free: NDArray[np.intp]) -> _Reals:
    """Return the chance of each pair of values, indexed as `_indicators`, by listing all states.

    The states form a matrix, with half the nodes picking the row, so all sums are matrix products.
    """
    count = len(free)
    logs = np.maximum(factors.logs, _FORBIDDEN)
    ends = _edges(factors, free)
    first, second = np.sort(ends, axis=1).T
    tables = logs[2 * count :].reshape(-1, 2, 2)
    tables = np.where((ends[:, 0] > ends[:, 1])[:, None, None], tables.swapaxes(1, 2), tables)
    by_pair = np.zeros((count, count, 2, 2))
    np.add.at(by_pair, (first, second), tables)  # a side of 2 has double bonds
    terms = by_pair.swapaxes(1, 2).reshape(2 * count, -1)
    np.fill_diagonal(terms, logs[: 2 * count])

    rows, columns = _indicators(count // 2), _indicators(count - count // 2)
    cut = rows.shape[1]
    row_logs = _quadratic(rows, terms[:cut, :cut]) - peak
    column_logs = _quadratic(columns, terms[cut:, cut:])
    # Each state has one value at the first node of the columns, which can so carry the rest.
    pulls = np.einsum("si,ij->sj", rows, terms[:cut, cut:])
    pulls[:, :2] += row_logs[:, None]
    across, column_chances = np.empty_like(pulls), np.zeros(len(columns))
    step = max(_PRODUCT // columns.size, 1)
    with np.errstate(under="ignore"):
        for start in range(0, len(rows), step):
            chances = pulls[start : start + step] @ columns.T
            chances += column_logs
            np.exp(chances, out=chances)
            across[start : start + step] = chances @ columns
            column_chances += chances.sum(axis=0)
        joint = np.empty_like(terms)
        joint[:cut, :cut] = _over_states(rows * across[:, :2].sum(axis=1)[:, None], rows)
        joint[cut:, cut:] = _over_states(columns * column_chances[:, None], columns)
        joint[:cut, cut:] = _over_states(rows, across)
        joint[cut:, :cut] = joint[:cut, cut:].T
        return np.asarray(joint / column_chances.sum())


def _quadratic(states: _Reals, terms: _Reals) -> _Reals:
    return np.asarray((np.einsum("si,ij->sj", states, terms) * states).sum(axis=1))


def _over_states(first: _Reals, second: _Reals) -> _Reals:
    return np.asarray(np.einsum("si,sj->ij", first, second))


def _edges(factors: Factors, free: NDArray[np.intp]) -> NDArray[np.int32]:
    """Return each edge's ends, as places in `free`. Edges' factors follow the nodes' own."""
    ends = factors.scopes.members[len(free) :]
    return np.searchsorted(free, ends).astype(np.int32).reshape(-1, 2)


def _fill_by_conditioning(
    moments: _Reals, system: SpinSystem, solution: Elimination, free: NDArray[np.intp]
) -> None:
    """Fill each node's row of `moments` from the means given one of its values.

    All rounds share one schedule. Components are independent, so a round fixes a node in each.
    """
    factors, values = solution.factors, np.array(system.values, float)
    places = factors.code_starts[free, None] + np.arange(2)
    chances = solution.marginals()[places]
    means = system.fixed_values()
    means[free] = chances @ values
    np.outer(means, means, out=moments)
    if not len(free):
        return
    # The other value's share is found by subtraction. That loses nothing if it is the likelier,
    # and is not needed if it is 0.
    picks = chances.argmin(axis=1) if values.all() else np.full(len(free), np.abs(values).argmax())
    shares = chances[np.arange(len(free)), picks]
    labels = components(len(free), _edges(factors, free))
    waiting = np.flatnonzero((shares > 0) & (np.bincount(labels)[labels] > 1))
    while len(waiting):
        firsts = np.unique(labels[waiting], return_index=True)[1]
        chosen, waiting = waiting[firsts], np.delete(waiting, firsts)
        logs = factors.logs.copy()
        logs[2 * chosen + 1 - picks[chosen]] = -np.inf
        given = Elimination(replace(factors, logs=logs), solution.schedule).marginals()[places]
        fixed_in = np.full(len(free), -1)
        fixed_in[labels[chosen]] = chosen
        others = np.flatnonzero(fixed_in[labels] >= 0)
        own = fixed_in[labels[others]]
        with_pick = shares[own] * (given[others] @ values)
        with_other = means[free[others]] - with_pick
        moments[free[own], free[others]] = (
            values[picks[own]] * with_pick + values[1 - picks[own]] * with_other
        )
    moments[free, free] = chances @ values**2


def _symmetrised(matrix: _Reals) -> _Reals:
    """Average the two halves, which round differently. It works in place, to save memory."""
    for start in range(0, len(matrix), _TILE):
        band = slice(start, start + _TILE)
        mean = (matrix[band, start:] + matrix[start:, band].T) / 2
        matrix[band, start:], matrix[start:, band] = mean, mean.T
    return matrix
