"""Rejection from a mini-bucket bound, with tables that grow for as long as that pays.

The gap, log(bound / partition function), is the whole cost: a draw takes exp(gap) proposals. Every
order, limit and tightening gives exact draws, so all that is decided here is speed.
"""

import math
from collections.abc import Callable, Generator, Iterable, Iterator
from itertools import chain, count, islice
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ftps._methods.contest import (
    DRAWS,
    HOPELESS,
    Contest,
    Method,
    NotApplicable,
    Offer,
    Plan,
    duration,
    rough,
)
from ftps._methods.elimination.engine import Elimination, Proposer
from ftps._methods.elimination.exact import MOST_FACTOR_ENTRIES, TOO_MANY_ENTRIES, setup_nanoseconds
from ftps._methods.elimination.orders import Order, Orders
from ftps._methods.elimination.schedule import Schedule
from ftps._methods.factors import Factors
from ftps._methods.system import System

FIRST_BITS, MOST_BITS = 8, 24  # log2 of the limit on a table's entries
_BITS_A_RUNG = 3
_SCOUTING_BITS = 5  # below the next rung: where orders are compared at little cost
_PASSES, _MOST_PASSES = 3, 30
_COLD_PASSES, _COLD_FALL, _COLD_SHARE = 12, 3.0, 0.01
_MOST_GAP = 300.0
_GAIN_A_BIT = 0.9  # the gap's usual factor when the limit doubles
_WORTH = 0.3  # of the cost to beat, that a rung may take
_LEAST_WORTH = 0.1  # of that again, for one of very many components
_SEARCHED_BITS, _THIN_BITS, _DENSE = 48, 9, 32
_SIFTED = 4

# Nanoseconds.
_PASS_ENTRY, _PASS_PART = 28, 3000
_FIRST_RUNG_ITEM = 8000  # per node and link
_NOTICEABLE = 1e9
_GOOD_ENOUGH = 2e8  # a total that is not worth a trial to improve
_PATIENCE, _FIRST_RUNG_PATIENCE, _BLIND_PATIENCE = 1e10, 1.5e9, 1.5e9

_Steps: TypeAlias = Generator[float, None, Any]


def _pass_nanoseconds(schedule: Schedule) -> float:
    return 5e4 + _PASS_ENTRY * schedule.moving_entries + _PASS_PART * schedule.moving_parts


def _rung_nanoseconds(schedule: Schedule) -> float:
    return 2 * setup_nanoseconds(schedule) + _PASSES * _pass_nanoseconds(schedule)


def _cells(schedule: Schedule) -> float:
    """With the beliefs, and the copy of the shifts that a failed pass goes back to."""
    return 3 * schedule.cells - schedule.first_shift_cell + schedule.conditional_cells


def split_schedule(factors: Factors, order: Order, bits: int, leaves: int, exact: bool) -> Schedule:
    ranking = np.argsort(-factors.strengths, kind="stable")
    return Schedule(
        factors.scopes, order, math.inf, limit=2**bits, ranking=ranking, leaves=leaves, exact=exact
    )


def _rebuild(system: System, shape: tuple[Any, ...], tuning: Any, proposals: float) -> Proposer:
    factors = system.factors()
    bound = Elimination(factors, split_schedule(factors, *shape), tuning)
    return Proposer(bound, system.dtype, proposals)


class _Ladder:
    def __init__(self, system: System, contest: Contest) -> None:
        self._system, self._contest = system, contest
        self._factors = factors = system.factors()
        self._leaves = system.leaves(factors.scopes, False)
        self._orders = Orders(factors.scopes, self._leaves)
        self._candidates = self._new_orders()
        self._spent = 0.0
        # Of the best bound so far.
        self._bound: Elimination
        self._bits = FIRST_BITS
        self._gap = self._proposal = self._draw = math.inf

    def _new_orders(self) -> Iterator[Order]:
        """Which does best varies: the weakest nodes first suits dense and causal networks."""
        weakest, extent = self._orders.weakest_first(self._factors), self._system.extent
        if extent.links <= _DENSE * extent.nodes:
            yield self._orders.least_fill(0, _SEARCHED_BITS, math.inf, weakest)[0]
            yield self._orders.least_fill(0, _THIN_BITS, math.inf, weakest)[0]
        yield weakest
        for attempt in count(1) if extent.links <= _DENSE * extent.nodes else ():
            yield self._orders.least_fill(attempt, _SEARCHED_BITS, math.inf, weakest)[0]

    def _shape(self, order: Order, bits: int) -> tuple[Order, int, int, bool]:
        return order, bits, len(self._leaves.variables), self._leaves.exact

    def _schedule(self, order: Order, bits: int) -> Schedule:
        return split_schedule(self._factors, *self._shape(order, bits))

    def _allowance(self) -> float:
        left = _PATIENCE * self._contest.patience - self._spent
        rival = self._contest.rival * max(self._contest.patience, _LEAST_WORTH)
        # A wait that a user would notice has to pay for itself in fewer draws.
        return min(left, _WORTH * rival, max(_NOTICEABLE, _WORTH * rival / 3))

    def _draw_to_beat(self) -> float:
        return min(self._contest.rival / DRAWS, HOPELESS / 10)

    def _tightened(self, schedule: Schedule, passes: int = _PASSES) -> _Steps:
        self._spent += _rung_nanoseconds(schedule)
        yield _rung_nanoseconds(schedule)
        bound = Elimination(self._factors, schedule)
        if not passes or not schedule.moving_parts:
            return bound
        falls, cost = [bound.tighten() for _ in range(passes)], _pass_nanoseconds(schedule)
        # A cold model takes more passes to settle. A pass that fails has a fall of 0.
        while len(falls) < _COLD_PASSES and sum(falls[-2:]) > _COLD_FALL:
            if cost > _COLD_SHARE * self._allowance():
                break
            self._spent += cost
            falls.append(bound.tighten())
        return bound

    def _consider(self, bound: Elimination, bits: int) -> None:
        """Measure a bound, and offer it if it is the best so far."""
        engine = Proposer(bound, self._system.dtype)
        gap, proposal = engine.pilot(_MOST_GAP)
        draw = proposal * math.exp(min(gap, _MOST_GAP))
        if draw > self._draw:
            return
        self._bound, self._bits = bound, bits
        self._gap, self._proposal, self._draw = gap, proposal, draw
        about = "over" if gap > _MOST_GAP else "about"
        cost = f"{about} {rough(engine.proposals)} proposals ({duration(draw)}) a draw"
        finding = f"mini-buckets of {2**bits:,} entries would take {cost}"
        slow_cause = f"Nothing has been accepted for this draw, and mini-buckets need {cost}."
        if gap == math.inf:
            finding = cost = "a trial of mini-buckets found no allowed state"
            slow_cause = f"Nothing has been accepted, and {cost}: the evidence may be impossible."
        self._contest.report(finding)
        is_exact = bound.schedule.exact and not self._contest.asked
        plan = Plan(
            "elimination" if is_exact else "mini_bucket",
            f"tables cost least; width {bound.schedule.widest}" if is_exact else cost,
            _rebuild,
            (self._shape(bound.schedule.order, bits), bound.tuning(), engine.proposals),
            slow_cause,
        )
        cells = bound.schedule.cells + bound.schedule.conditional_cells
        self._contest.offer(Offer(draw, lambda: (plan, engine), 0, cells, compounds=gap > 1))

    def _least_split(self, bits: int) -> Iterator[Order]:
        """From each few new orders, the one that splits fewest buckets at a limit."""
        while orders := list(islice(self._candidates, _SIFTED)):
            self._spent += 2 * len(orders) * self._orders.search_nanoseconds
            yield min(orders, key=lambda order: self._schedule(order, bits).part_count)

    def _scout(self, bits: int, orders: Iterable[Order], budget: float) -> _Steps:
        """The least bound at a small limit, from as many of the orders as the budget covers."""
        best, end = None, self._spent + budget
        for order in orders:
            bound = yield from self._tightened(self._schedule(order, bits))
            if best is None or bound.log_bound < best.log_bound:
                best = bound
            is_split = bound.schedule.moving_parts > 0
            if not is_split or self._spent + _rung_nanoseconds(bound.schedule) > end:
                break
        return best

    def _is_hopeful(self, gain: float, bits: int, cost: float) -> bool:
        """Whether the largest affordable tables might beat the best offer."""
        doublings = bits - self._bits + math.log2(self._allowance() / cost)
        if self._gap == math.inf:  # no allowed state has been seen, so there may be none
            return cost < _BLIND_PATIENCE
        wanted = math.log(self._draw_to_beat() / self._proposal)
        return self._gap * math.pow(gain, doublings) < wanted

    def _next_rung(self, order: Order, above: int) -> tuple[Schedule, int] | None:
        """The schedule a rung up, or as far up as can be afforded."""
        for bits in range(min(above + _BITS_A_RUNG, MOST_BITS), above, -1):
            schedule = self._schedule(order, bits)
            cost = _rung_nanoseconds(schedule)
            if cost <= self._allowance() and _cells(schedule) <= self._contest.cells:
                return schedule, bits
        return None

    def climb(self) -> _Steps:
        contest = self._contest
        first = self._schedule(next(self._candidates), FIRST_BITS)
        if _rung_nanoseconds(first) > _FIRST_RUNG_PATIENCE:
            if not contest.has_offer:
                self._consider((yield from self._tightened(first, passes=0)), FIRST_BITS)
            return
        budget = min(self._allowance(), _FIRST_RUNG_PATIENCE / 3)
        orders = chain([first.order], islice(self._candidates, 2))
        self._consider((yield from self._scout(FIRST_BITS, orders, budget)), FIRST_BITS)

        tried, gain = FIRST_BITS, 0.0
        while self._gap > 0.1 and (found := self._next_rung(self._bound.schedule.order, tried)):
            cost = _rung_nanoseconds(found[0])
            # The first gains are hard to foresee, so a cheap rung gets the benefit of the doubt.
            is_cheap = tried == FIRST_BITS and cost < 1e8 and contest.affords(cost)
            if not is_cheap and not self._is_hopeful(gain or _GAIN_A_BIT, found[1], cost):
                return
            if found[1] - _SCOUTING_BITS > FIRST_BITS and self._gap > 4:
                budget = min(cost / 2, (self._allowance() - cost) / 2)
                orders = chain([found[0].order], self._least_split(found[1]))
                best = yield from self._scout(found[1] - _SCOUTING_BITS, orders, budget)
                if (found := self._next_rung(best.schedule.order, tried)) is None:
                    break
            gap, bits, tried = self._gap, self._bits, found[1]
            self._consider((yield from self._tightened(found[0])), tried)
            ratio = self._gap / gap if 0 < gap < math.inf else 1
            gain = min(ratio ** (1 / (tried - bits)), _GAIN_A_BIT)
        yield from self._polish()

    def _polish(self) -> _Steps:
        """Further passes, while each saves more than it costs."""
        bound = self._bound
        cost, draws = _pass_nanoseconds(bound.schedule), DRAWS * self._draw
        if not bound.schedule.moving_parts or draws > 2 * self._contest.rival:
            return
        if min(self._allowance(), _WORTH * draws) < 2 * cost:
            return
        bound = bound.copy()
        for _ in range(_MOST_PASSES):
            self._spent += cost
            yield cost
            fall = bound.tighten()
            draws *= math.exp(-fall)
            if 0 < fall * draws < cost or self._allowance() < cost:
                break
        self._consider(bound, self._bits)


class Means(NamedTuple):
    """What may be spent on measuring a bound's chance of acceptance, in nanoseconds."""

    setup: float
    draw: float
    draws: int  # that will be made
    cells: float


class _MeasuringLadder(_Ladder):
    def __init__(self, system: System, contest: Contest, means: Means) -> None:
        super().__init__(system, contest)
        self._means = means

    def _allowance(self) -> float:
        return max(min(self._means.setup - self._spent, self._means.draws * self._draw), 1)

    def _draw_to_beat(self) -> float:
        return min(self._means.draw, self._draw)


def _first_rung_nanoseconds(system: System) -> float:
    return 5e5 + _FIRST_RUNG_ITEM * system.extent.items + _PASS_ENTRY * system.extent.entries


def affordable_bound(system: System, means: Means, pause: Callable[[], None]) -> Offer | None:
    """The best bound within `means`, if there is one. `pause` is called between the steps."""
    cost = _first_rung_nanoseconds(system)
    if system.extent.entries > MOST_FACTOR_ENTRIES or cost > min(means.setup, _FIRST_RUNG_PATIENCE):
        return None
    contest = Contest(system, [], cells=means.cells)
    for _ in _MeasuringLadder(system, contest, means).climb():
        pause()
    return contest.best if contest.best is not None and contest.best.draw <= means.draw else None


def _trial(system: System, contest: Contest) -> Iterator[float]:
    if system.extent.entries > MOST_FACTOR_ENTRIES:
        raise NotApplicable(TOO_MANY_ENTRIES)
    cost = _first_rung_nanoseconds(system)
    yield cost
    if contest.rival < _GOOD_ENOUGH or not contest.affords(cost):
        return
    if cost > _FIRST_RUNG_PATIENCE and contest.has_offer:
        return
    yield from _Ladder(system, contest).climb()


MINI_BUCKET = Method("mini_bucket", "proposals", _trial, splits=True)
