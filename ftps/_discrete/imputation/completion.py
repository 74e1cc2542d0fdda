"""Completing many rows at once, each given its own fixed variables.

A row goes to the first method that accepts it. Whether one does depends on the model, the row and
its number, and never on the key; giving up on a slow draw instead would bias it.
"""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ftps._core import Span
from ftps._discrete.methods.choice import ALL_METHODS
from ftps._discrete.methods.contest import Method
from ftps._discrete.methods.interfaces import Batch, NotApplicable, RowFiller
from ftps._discrete.methods.limits import Limits
from ftps._discrete.systems.precision import MOST_LOSS
from ftps._discrete.systems.screen import Screen
from ftps._discrete.systems.spins import numbered
from ftps._discrete.systems.system import System

_LARGE_LATTICE = 4096  # sites, from which a model for each row is quicker


def suits_rows(system: System, limits: Limits) -> bool:
    """Return whether rows are best taken together, rather than each as a model of its own."""
    extent = system.extent
    is_large_lattice = extent.is_lattice and extent.nodes >= _LARGE_LATTICE
    # Huge terms may conflict given one row and not another, so each row is checked as a model.
    has_huge_terms = system.largest_interaction > MOST_LOSS
    return extent.entries <= limits.row_entries and not is_large_lattice and not has_huge_terms


class Completer:
    """Holds a model's row fillers, and offers rows to each in turn. `method` is the model's."""

    def __init__(
        self, system: System, limits: Limits, method: str, methods: Sequence[Method] = ALL_METHODS
    ) -> None:
        self._limits, self._method = limits, method
        self._fillers: dict[str, RowFiller] = {}
        if suits_rows(system, limits):
            system = numbered(system)
            factors = system.factors()
            self._screen = Screen(factors)
            for each in methods:
                with suppress(NotApplicable):
                    if each.row_filler is not None:
                        self._fillers[each.name] = each.row_filler(system, factors, limits)

    def complete(self, span: Span, rows: NDArray[Any]) -> Batch:
        """Return a `Batch` with the rows that a filler takes done. It is void if `span` stops."""
        fixed, count, most = rows.astype(np.int32), len(rows), self._limits.row_tables
        places, is_possible = (
            self._screen.positions(fixed) if self._fillers else (fixed, np.zeros(count, bool))
        )
        statistics = np.zeros((2, count), np.int64)
        batch = Batch(span, fixed, places, rows.copy(), np.zeros(count, bool), statistics)
        priced = [each for each in self._fillers.values() if not each.failure_nanoseconds]
        turns = []
        for name, filler in self._fillers.items():
            if risk := filler.failure_nanoseconds:
                # Unless it suits the model itself, it waits for whatever costs less than a failure.
                turns += [(each, min(risk, most)) for each in priced if name != self._method]
                turns.append((filler, most))
        for filler, limit in (*turns, *((each, most) for each in priced)):
            if (wanted := is_possible & ~batch.is_done).any():
                filler.fill(batch, wanted, limit)
        return batch
