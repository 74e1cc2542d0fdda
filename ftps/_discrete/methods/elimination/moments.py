"""The exact second moments of an Ising model."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ftps._discrete.methods import costs
from ftps._discrete.methods.elimination.engine import Elimination
from ftps._discrete.methods.elimination.search import setup_nanoseconds
from ftps._discrete.methods.limits import Limits
from ftps._discrete.systems.factors import Factors
from ftps._discrete.systems.spins import SpinSystem
from ftps._graphs.traversal import components
from ftps._runtime import validate
from ftps._runtime.instruction_sets import vector_kernel

_Reals = NDArray[np.float64]

_TILE = 256


def second_moments(system: SpinSystem, limits: Limits, solve: Callable[[], Elimination]) -> _Reals:
    """Return E[x_i x_j] for all pairs. `solve` gives the exact tables of `system.factors()`."""
    size = system.size
    solution = None if 0 < system.free_count <= limits.always_listed else solve()
    if solution is None and system.fixed is None:
        return _listed(system, None)[1]
    free = np.arange(size) if system.fixed is None else np.flatnonzero(system.fixed < 0)
    what = f"a matrix of second moments for {size:,} nodes"
    moments = validate.allocate(what, (size, size), np.float64, "average draws instead")
    may_list = 0 < len(free) <= limits.most_listed
    if solution is not None and not (may_list and _listing_pays(solution, len(free))):
        _fill_by_conditioning(moments, system, solution, free)
        return _symmetrised(moments)
    means = system.fixed_values()
    means[free], among_free = _listed(system, free)
    np.outer(means, means, out=moments)
    moments[free[:, None], free] = among_free
    return moments


def _listing_pays(solution: Elimination, free: int) -> bool:
    by_rounds = free * (2 * costs.PYTHON_STEP + setup_nanoseconds(solution.schedule))
    return costs.LISTED_STATE * math.pow(2, free) < by_rounds


def _listed(system: SpinSystem, free: NDArray[np.intp] | None) -> tuple[_Reals, _Reals]:
    """Return the means and second moments of the `free` nodes, or of all."""
    ends, logs = system.tables()
    ends = ends if free is None else np.searchsorted(free, ends).astype(np.int32)
    passes = vector_kernel("ftps._discrete.methods.elimination.passes")
    means, moments = passes.Listing(ends, logs, system.values).moments()
    return means, moments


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
