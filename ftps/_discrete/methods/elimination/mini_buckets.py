"""Rejection from a mini-bucket bound, with tables that grow for as long as that pays.

The gap, log(bound / partition function), is the whole cost: a draw takes exp(gap) proposals. Every
order, limit and tightening gives exact draws, so all that is decided here is speed.
"""

import math
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, count, islice
from typing import Any, TypeAlias

import numpy as np

from ftps._discrete.methods import costs
from ftps._discrete.methods.contest import Contest, Method, Offer, duration, rough
from ftps._discrete.methods.elimination.engine import Elimination, Proposer
from ftps._discrete.methods.elimination.orders import Order, Orders
from ftps._discrete.methods.elimination.schedule import Schedule
from ftps._discrete.methods.elimination.search import (
    TOO_MANY_ENTRIES,
    setup_nanoseconds,
)
from ftps._discrete.methods.interfaces import Allowance, NotApplicable, Plan
from ftps._discrete.methods.limits import (
    FACTOR_ENTRIES,
    FIRST_BOUND_PATIENCE,
    GOOD_ENOUGH,
    HOPELESS_DRAW,
    NOTICEABLE,
    Limits,
)
from ftps._discrete.systems.factor_system import NORMALISE, FactorSystem
from ftps._discrete.systems.factors import MOST_SLACK, Factors, Leaves
from ftps._discrete.systems.system import System

# The shape of the search. A stage is one limit on the size of a table, and a pass one tightening.
_BITS_A_STAGE = 3
_SCOUTING_BITS = 5  # how far below the next stage orders are compared, at little cost
_PASSES, _MOST_PASSES = 3, 30  # at each stage, and at the last
# A cold model gets up to so many passes, while two gain this much and cost this share of the time.
_COLD_PASSES, _COLD_FALL, _COLD_SHARE = 12, 3.0, 0.01
_MOST_GAP = 300.0  # past which a gap is not worth measuring
_GAIN_A_BIT = 0.9  # the gap's usual factor when the limit doubles
_WORTH = 0.3  # the share of the cost to beat that a stage may take
_LEAST_WORTH = 0.1  # the share of that again, for one of very many components
_SEARCHED_BITS, _THIN_BITS = 48, 9  # where the two greedy orders give way to the weakest first
_DENSE = 32  # links a node, past which no greedy order is tried
# The slack of all leaves that costs little, and of each where more than that is to be avoided.
_SMALL_SLACK, _SMALL_SLACK_EACH = 1.0, 0.01
_GREAT_SLACK = 6.0  # at which a user should hear of it
_SIFTED = 4  # new orders, of which the one that splits least is scouted

_Steps: TypeAlias = Generator[float, None, Any]


def _pass_nanoseconds(schedule: Schedule) -> float:
    return costs.tightening_pass(schedule.moving_entries, schedule.moving_parts)


def _stage_nanoseconds(schedule: Schedule) -> float:
    return 2 * setup_nanoseconds(schedule) + _PASSES * _pass_nanoseconds(schedule)


def _cells(schedule: Schedule) -> float:
    """Return the doubles that tightening needs: tables, beliefs, and a copy of the shifts."""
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


class _Ascent:
    """Raises the limit on a table stage by stage, and offers each bound that beats the last."""

    def __init__(
        self, system: System, contest: Contest, leaves: Leaves | None, has_great_slack: bool = False
    ) -> None:
        self._system, self._contest, self._has_great_slack = system, contest, has_great_slack
        self._factors = factors = system.factors()
        self._leaves = leaves or Leaves.none(factors.scopes)
        self._orders = Orders(factors.scopes, self._leaves)
        self._candidates = self._new_orders()
        self._spent = 0.0
        # Of the best bound so far.
        self._bound: Elimination
        self._bits = contest.limits.least_bucket_bits
        self._gap = self._proposal = self._draw = math.inf

    def _new_orders(self) -> Iterator[Order]:
        """Yield orders to try. Weakest-first suits dense models and Bayesian networks."""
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

    def _spare_nanoseconds(self) -> float:
        left = self._contest.limits.bound_patience * self._contest.patience - self._spent
        to_beat = self._contest.cost_to_beat * max(self._contest.patience, _LEAST_WORTH)
        # A wait that a user would notice has to pay for itself in fewer draws.
        return min(left, _WORTH * to_beat, max(NOTICEABLE, _WORTH * to_beat / 3))

    def _draw_to_beat(self) -> float:
        return min(self._contest.cost_to_beat / self._contest.limits.draws, HOPELESS_DRAW / 10)

    def _tightened(self, schedule: Schedule, passes: int = _PASSES) -> _Steps:
        self._spent += _stage_nanoseconds(schedule)
        yield _stage_nanoseconds(schedule)
        bound = Elimination(self._factors, schedule)
        if not passes or not schedule.moving_parts:
            return bound
        falls, cost = [bound.tighten() for _ in range(passes)], _pass_nanoseconds(schedule)
        # A cold model takes more passes to settle. A pass that fails has a fall of 0.
        while len(falls) < _COLD_PASSES and sum(falls[-2:]) > _COLD_FALL:
            if cost > _COLD_SHARE * self._spare_nanoseconds():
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
            finding = cost = "a pilot of mini-buckets found no allowed state"
            slow_cause = f"Nothing has been accepted, and {cost}: the evidence may be impossible."
        elif self._has_great_slack:
            finding, slow_cause = f"{finding} ({NORMALISE})", f"{slow_cause} {NORMALISE}"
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
        """Yield, from every few new orders, the one with fewest mini-buckets at this stage."""
        while orders := list(islice(self._candidates, _SIFTED)):
            self._spent += 2 * len(orders) * self._orders.search_nanoseconds
            yield min(orders, key=lambda order: self._schedule(order, bits).part_count)

    def _scout(self, bits: int, orders: Iterable[Order], budget: float) -> _Steps:
        """Return the lowest bound at a small stage, over as many orders as `budget` covers."""
        best, end = None, self._spent + budget
        for order in orders:
            bound = yield from self._tightened(self._schedule(order, bits))
            if best is None or bound.log_bound < best.log_bound:
                best = bound
            is_split = bound.schedule.moving_parts > 0
            if not is_split or self._spent + _stage_nanoseconds(bound.schedule) > end:
                break
        return best

    def _is_hopeful(self, gain: float, bits: int, cost: float) -> bool:
        """Return whether the largest affordable tables might beat the best offer."""
        doublings = bits - self._bits + math.log2(self._spare_nanoseconds() / cost)
        if self._gap == math.inf:  # no allowed state has been seen, so there may be none
            return cost < FIRST_BOUND_PATIENCE
        wanted = math.log(self._draw_to_beat() / self._proposal)
        return self._gap * math.pow(gain, doublings) < wanted

    def _next_stage(self, order: Order, above: int) -> tuple[Schedule, int] | None:
        """Return the next stage's schedule and bits, or an affordable lower one's, or None."""
        for bits in range(
            min(above + _BITS_A_STAGE, self._contest.limits.most_bucket_bits), above, -1
        ):
            schedule = self._schedule(order, bits)
            cost = _stage_nanoseconds(schedule)
            if (
                cost <= self._spare_nanoseconds()
                and _cells(schedule) <= self._contest.limits.table_cells
            ):
                return schedule, bits
        return None

    def climb(self) -> _Steps:
        contest, least = self._contest, self._bits
        first = self._schedule(next(self._candidates), least)
        if _stage_nanoseconds(first) > FIRST_BOUND_PATIENCE:
            if not contest.has_offer:
                self._consider((yield from self._tightened(first, passes=0)), least)
            return
        budget = min(self._spare_nanoseconds(), FIRST_BOUND_PATIENCE / 3)
        orders = chain([first.order], islice(self._candidates, 2))
        self._consider((yield from self._scout(least, orders, budget)), least)

        tried, gain = least, 0.0
        while self._gap > 0.1 and (found := self._next_stage(self._bound.schedule.order, tried)):
            cost = _stage_nanoseconds(found[0])
            # The first gains are hard to foresee, so a cheap stage gets the benefit of the doubt.
            is_cheap = tried == least and cost < NOTICEABLE / 10 and contest.affords(cost)
            if not is_cheap and not self._is_hopeful(gain or _GAIN_A_BIT, found[1], cost):
                return
            if found[1] - _SCOUTING_BITS > least and self._gap > 4:
                budget = min(cost / 2, (self._spare_nanoseconds() - cost) / 2)
                orders = chain([found[0].order], self._least_split(found[1]))
                best = yield from self._scout(found[1] - _SCOUTING_BITS, orders, budget)
                if (found := self._next_stage(best.schedule.order, tried)) is None:
                    break
            gap, bits, tried = self._gap, self._bits, found[1]
            self._consider((yield from self._tightened(found[0])), tried)
            ratio = self._gap / gap if 0 < gap < math.inf else 1
            gain = min(ratio ** (1 / (tried - bits)), _GAIN_A_BIT)
        yield from self._polish()

    def _polish(self) -> _Steps:
        """Make further passes, while each saves more than it costs."""
        bound = self._bound
        cost, draws = _pass_nanoseconds(bound.schedule), self._contest.limits.draws * self._draw
        if not bound.schedule.moving_parts or draws > 2 * self._contest.cost_to_beat:
            return
        if min(self._spare_nanoseconds(), _WORTH * draws) < 2 * cost:
            return
        bound = bound.copy()
        for _ in range(_MOST_PASSES):
            self._spent += cost
            yield cost
            fall = bound.tighten()
            draws *= math.exp(-fall)
            if 0 < fall * draws < cost or self._spare_nanoseconds() < cost:
                break
        self._consider(bound, self._bits)


class _MeasuringAscent(_Ascent):
    """An `_Ascent` that is limited by an `Allowance`, as there is no rival method to beat."""

    def __init__(
        self, system: System, contest: Contest, leaves: Leaves | None, allowance: Allowance
    ) -> None:
        super().__init__(system, contest, leaves)
        self._allowance = allowance

    def _spare_nanoseconds(self) -> float:
        return max(min(self._allowance.setup - self._spent, self._allowance.draws * self._draw), 1)

    def _draw_to_beat(self) -> float:
        return min(self._allowance.draw, self._draw)


def _leaf_choices(system: System) -> Sequence[Leaves | None]:
    """Return the sets of leaves to try, the largest first. Their slack adds to the gap."""
    if not isinstance(system, FactorSystem):
        return [None]
    most = system.tables.leaves(MOST_SLACK)
    if most.slack <= _SMALL_SLACK:
        return [most]
    least = system.tables.leaves(_SMALL_SLACK_EACH, _SMALL_SLACK)
    return [most, least] if 2 * most.others.sum() < least.others.sum() else [least]


def _first_stage_nanoseconds(system: System, leaves: Leaves | None) -> float:
    """Return roughly the cost of the first bound, in which leaves need no tightening."""
    extent = system.extent
    share = 1.0 if leaves is None or not len(leaves.variables) else 0.05 + leaves.others.mean()
    work = 16 * costs.TABLE_PART * extent.items + costs.TIGHTENED_ENTRY * extent.entries
    return 10 * costs.PYTHON_STEP + float(min(share, 1) * work)


def _affordable_bound(
    system: System, limits: Limits, allowance: Allowance, pause: Callable[[], None]
) -> Offer | None:
    """Return the best bound within `allowance`, or None. `pause` is called between steps."""
    if system.extent.entries > FACTOR_ENTRIES:
        return None
    contest = Contest(system, [], replace(limits, table_cells=allowance.cells))
    for leaves in _leaf_choices(system):
        if _first_stage_nanoseconds(system, leaves) <= min(allowance.setup, FIRST_BOUND_PATIENCE):
            for _ in _MeasuringAscent(system, contest, leaves, allowance).climb():
                pause()
    return (
        contest.best if contest.best is not None and contest.best.draw <= allowance.draw else None
    )


def _trial(system: System, contest: Contest) -> Iterator[float]:
    extent = system.extent
    if extent.entries > FACTOR_ENTRIES:
        raise NotApplicable(TOO_MANY_ENTRIES)
    if isinstance(system, FactorSystem):
        yield costs.SETUP_ITEM * extent.items + costs.TABLE_ENTRY * extent.entries
    choices = _leaf_choices(system)
    for leaves in choices:
        cost = _first_stage_nanoseconds(system, leaves)
        yield cost
        if contest.cost_to_beat < GOOD_ENOUGH or not contest.affords(cost):
            return
        if cost > FIRST_BOUND_PATIENCE and contest.has_offer:
            return
        has_great_slack = choices[0] is not None and choices[0].slack > _GREAT_SLACK
        yield from _Ascent(system, contest, leaves, has_great_slack).climb()


MINI_BUCKET = Method("mini_bucket", "proposals", _trial, splits=True, bound=_affordable_bound)
