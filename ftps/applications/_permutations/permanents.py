"""The exact permanents of a matrix's small components."""

import numpy as np
from numpy.typing import NDArray

from ftps.applications._permutations.scaling import Entries, Indices, Reals, Scaled
from ftps.applications._permutations.subsets import permanents

_ALWAYS_SUMMED = 18  # rows, up to which a sum takes less time than any estimate's set-up
_MOST_SUMMED = 24  # rows, whose sums take 128 MiB
_SET_COST = 4  # of summing one set of columns, in the entries that a proposal reads in that time


def cheaper_to_sum(entries: Entries, scaled: Scaled, successes: int) -> NDArray[np.bool_]:
    """Return, for each component, whether its sum costs less than so many accepted proposals."""
    sizes, components = np.bincount(entries.row_components), entries.row_components[entries.rows]
    if not ((sizes > _ALWAYS_SUMMED) & (sizes <= _MOST_SUMMED)).any():
        return sizes <= _ALWAYS_SUMMED
    # Bethe's approximation to the permanent gives the chance that a proposal is accepted.
    row_sums = np.bincount(entries.rows, scaled.values)
    rest = np.maximum(1 - scaled.values / row_sums[entries.rows], 1e-300)
    guess = np.bincount(components, rest * np.log(rest)) + np.log(2 * sizes) / 2
    guess += np.bincount(entries.row_components, np.log(row_sums)) + scaled.log_scales
    work = np.bincount(components) + 20 * sizes
    by_draws = np.maximum(scaled.log_bounds - guess, 0) + np.log(successes * work)
    is_cheaper = sizes * np.log(2) + np.log(_SET_COST) < by_draws
    return np.asarray((sizes <= _ALWAYS_SUMMED) | (is_cheaper & (sizes <= _MOST_SUMMED)))


def logs(entries: Entries, values: Reals, wanted: NDArray[np.bool_]) -> list[float]:
    """Return the log permanent of each wanted component of `values`, in no set order."""
    sizes, components = np.bincount(entries.row_components), entries.row_components[entries.rows]
    rows = _ranks(entries.row_components)[entries.rows]
    columns = _ranks(entries.column_components)[entries.columns]
    found: list[float] = []
    for size in np.unique(sizes[wanted]).tolist():
        alike = wanted & (sizes == size)
        own = alike[components]
        stack = np.zeros((np.count_nonzero(alike), size, size))
        stack[(np.cumsum(alike) - 1)[components[own]], rows[own], columns[own]] = values[own]
        found.extend(np.log(permanents(stack)))
    return found


def _ranks(components: Indices) -> Indices:
    """Return each row's, or column's, position within its component."""
    order = np.argsort(components, kind="stable")
    ranks = np.empty_like(order)
    ranks[order] = np.arange(len(order)) - np.searchsorted(components[order], components[order])
    return ranks
