"""Completing rows by eliminating just their missing variables."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ftps._discrete.methods.elimination.orders import Orders
from ftps._discrete.methods.elimination.rows import RowOrder
from ftps._discrete.methods.interfaces import Batch
from ftps._discrete.methods.limits import Limits
from ftps._discrete.systems.factors import Factors, Leaves
from ftps._discrete.systems.screen import Screen
from ftps._discrete.systems.system import System

_PART = 0  # of a row's key; each filler has its own
_SEARCHED_ITEMS, _SEARCHED_BITS = 20_000, 48  # past either, a good order is too dear to look for


def row_order(factors: Factors, items: int) -> RowOrder:
    orders = Orders(factors.scopes, Leaves.none(factors.scopes))
    order = orders.sweep()
    if items <= _SEARCHED_ITEMS:
        order = orders.least_fill(0, _SEARCHED_BITS, math.inf, order)[0]
    return RowOrder(factors, order)


class TableFiller:
    """A `RowFiller` for the rows whose tables are cheap enough, in one order for all rows."""

    failure_nanoseconds = 0.0

    def __init__(self, system: System, factors: Factors, limits: Limits) -> None:
        self._factors, self._items = factors, system.extent.items
        self._screen = Screen(factors)

    @cached_property
    def _order(self) -> RowOrder:
        return row_order(self._factors, self._items)

    def fill(self, batch: Batch, wanted: NDArray[np.bool_], most_nanoseconds: float) -> None:
        part = batch.span.part(_PART, len(wanted), None)
        done = self._order.fill(part, batch.places, wanted.view(np.uint8), most_nanoseconds)
        self._screen.write_codes(batch.places, done.view(np.uint8), batch.states)
        batch.is_done |= done
        batch.statistics[0, done] = 1
