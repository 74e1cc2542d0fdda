"""The search for an order of elimination whose tables fit, for draws and for exact answers."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from ftps._discrete.methods import costs
from ftps._discrete.methods.contest import Contest, Offer
from ftps._discrete.methods.elimination.engine import Elimination, Proposer
from ftps._discrete.methods.elimination.orders import Order, Orders
from ftps._discrete.methods.elimination.schedule import Schedule
from ftps._discrete.methods.interfaces import Engine, NotApplicable, Plan
from ftps._discrete.methods.limits import (
    DEFAULT,
    FACTOR_ENTRIES,
    HUGE_GRAPH,
    SEARCH_PATIENCE,
    Limits,
)
from ftps._discrete.systems.factor_system import FactorSystem
from ftps._discrete.systems.factors import NO_SLACK, Scopes
from ftps._discrete.systems.system import System

TOO_MANY_ENTRIES = "the tables of its factors alone would pass the limit of 1 GiB"
_MOST_ENTRIES = 2.0**34  # that the tables may take to compute, which is some minutes
_NARROW_ENTRIES = 128  # per node: tables this small beat any chain on a graph
_SEARCHED_BITS = 40  # an order wider than this is too far off to be worth varying
_LARGE = 20_000  # nodes
_HUGE_DELAY = 64  # how many times its cost a search on a huge graph waits for the chains
_NEAR_MISS = 2.0**36  # entries of an order that another attempt might bring within the limit
_MOST_ATTEMPTS, _LEAST_STALE = 200, 3  # in all, and in a row without a gain
SLOW = "Each draw by elimination takes one sweep, in time linear in the nodes."


def setup_nanoseconds(schedule: Schedule) -> float:
    entries = schedule.entries + schedule.conditional_cells + schedule.cells
    return costs.tables(entries, schedule.part_count)


def least_draw_nanoseconds(system: System) -> float:
    return 5 * costs.DRAW_STEP * system.extent.free


def _own_entries(scopes: Scopes) -> int:
    """Return the entries of all factors, which is what elimination takes on a tree."""
    return int(np.multiply.reduceat(scopes.sizes[scopes.members], scopes.starts[:-1]).sum())


def _rebuild(system: System, order: Order, leaves: int) -> Proposer:
    factors = system.factors()
    schedule = Schedule(factors.scopes, order, math.inf, leaves=leaves)
    return Proposer(Elimination(factors, schedule), system.dtype)


def _finish(system: System, schedule: Schedule, reason: str) -> tuple[Plan, Engine]:
    settings = schedule.order, schedule.leaves
    plan = Plan("elimination", f"{reason}; width {schedule.widest}", _rebuild, settings, SLOW)
    return plan, Proposer(Elimination(system.factors(), schedule), system.dtype)


def exact_schedule(system: System, limits: Limits, skips_leaves: bool) -> Schedule:
    """Return the cheapest schedule found. Raises `NotApplicable` if none fits."""
    contest = Contest(system, [], limits)
    search = Search(system, contest, skips_leaves)
    for _ in search.steps():
        if contest.is_settled:
            break
    assert search.best is not None
    return search.best


class Search:
    """Tries orders from the cheapest to find, and offers each that beats the last."""

    def __init__(self, system: System, contest: Contest, skips_leaves: bool = True) -> None:
        self._system, self._contest, self._skips_leaves = system, contest, skips_leaves
        self.best: Schedule | None = None

    def _most_entries(self) -> float:
        draws = self._contest.limits.draws * least_draw_nanoseconds(self._system)
        spare = self._contest.cost_to_beat - draws
        own = math.inf if self.best is None else setup_nanoseconds(self.best)
        return min(min(spare, own) / costs.TABLE_ENTRY, _MOST_ENTRIES)

    def _search_limit(self) -> float:
        """Return the number of entries at which a search gives up.

        It is a power of 16, so that a model with slightly other numbers asks the same of
        `Orders`, which remembers its answers.
        """
        return math.pow(16, math.ceil(math.log(16 * max(self._most_entries(), 1), 16)))

    def _is_worth(self, cost: float) -> bool:
        extent = self._system.extent
        least = max(2 ** min(extent.least_bits, 64), extent.entries)
        if self.best is not None and cost > setup_nanoseconds(self.best) / 4:
            return False
        return self._contest.affords(cost) and self._most_entries() >= least

    def _try(self, order: Order, most_entries: float = math.inf, settles: bool = False) -> None:
        most_entries = min(most_entries, self._most_entries())
        schedule = Schedule(self._scopes, order, most_entries, leaves=len(self._leaves.variables))
        if not schedule.complete or schedule.cells > self._contest.limits.table_cells:
            return
        setup = setup_nanoseconds(schedule)
        if self.best is None or setup < setup_nanoseconds(self.best):
            self.best = schedule
            reason = "the model is small or narrow" if settles else "tables cost least"
            finish = partial(
                _finish, self._system, schedule, "as asked" if self._contest.asked else reason
            )
            offer = Offer(costs.DRAW_STEP * schedule.draw_work(), finish, setup, schedule.cells)
            self._contest.offer(offer, settles=settles)

    def steps(self) -> Iterator[float]:
        contest, extent = self._contest, self._system.extent
        if extent.entries > FACTOR_ENTRIES:
            raise NotApplicable(TOO_MANY_ENTRIES)
        if extent.least_bits <= 2 * math.log2(contest.limits.table_cells):
            yield from self._search()
        if self.best is None and contest.best is None:
            room = (
                "1 GiB"
                if contest.limits.table_cells > DEFAULT.table_cells / 2
                else "their share of 1 GiB"
            )
            raise NotApplicable(
                f"its width is too large: tables over so many variables would pass {room}"
            )

    def _search(self) -> Iterator[float]:
        system, contest, extent = self._system, self._contest, self._system.extent
        cost: float = 6 * costs.PYTHON_STEP + costs.SETUP_ITEM * extent.items
        cost += costs.TABLE_ENTRY * extent.entries
        # On a huge graph a search waits on memory and seldom succeeds, so the chains go first.
        delay = _HUGE_DELAY if extent.items > HUGE_GRAPH else 1
        narrow = _NARROW_ENTRIES * extent.free
        # A large grid has almost two links a node, and is not worth a look before the chains.
        most_links = 2 if extent.nodes < _LARGE else 1.9
        is_sparse = extent.links < most_links * extent.nodes and extent.entries <= narrow
        is_sparse &= not extent.is_lattice
        # On a tree of arbitrary factors, any method must read all that elimination does.
        is_tree = isinstance(system, FactorSystem) and extent.links < extent.nodes
        is_sparse |= is_tree
        if not is_sparse:
            yield delay * cost
            if not self._is_worth(math.sqrt(delay) * cost):
                return
        self._scopes = system.scopes()
        self._leaves = system.leaves(self._scopes, NO_SLACK if self._skips_leaves else -1, math.inf)
        orders = Orders(self._scopes, self._leaves)
        if is_sparse:
            narrow += _own_entries(self._scopes) if is_tree else 0
            self._try(orders.sweep(), narrow, settles=True)
            yield delay * cost
            if not self._is_worth(cost):
                return
        self._try(orders.sweep())

        spent, fewest, stale = 0.0, math.inf, 0
        is_hopeless = self.best is None and orders.has_wide_corner(_SEARCHED_BITS)
        for attempt in range(0 if is_hopeless else _MOST_ATTEMPTS):
            cost = orders.search_nanoseconds
            yield delay * cost
            if not self._is_worth(cost + spent):
                break
            limit = min(fewest, _NEAR_MISS if contest.best is None else self._search_limit())
            order, entries = orders.least_fill(attempt, _SEARCHED_BITS, limit)
            stale += 1
            if entries < fewest:
                fewest, stale = entries, 0 if entries < 0.9 * fewest else stale
                self._try(order)
            for parity in (0, 1) if attempt == 0 else ():
                if self._is_worth(cost):
                    self._try(orders.thinned_sweep(parity))
            spent += orders.search_nanoseconds
            if stale > _LEAST_STALE + attempt // 2 and self.best is not None:
                break
            if fewest == math.inf or spent > SEARCH_PATIENCE * contest.patience:
                break
