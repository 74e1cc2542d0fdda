"""The heat bath as a `Method`: its rule, and its trial in the contest."""

import math
from collections.abc import Iterator
from typing import Any

from ftps._discrete.methods import costs
from ftps._discrete.methods.chains import ChainEngine, Meeting, Pilot, most_sweeps
from ftps._discrete.methods.contest import LAST, Contest, Method, Offer, duration
from ftps._discrete.methods.heat_bath.engines import heat_bath, on_spins, simplest
from ftps._discrete.methods.heat_bath.row_filler import ChainFiller
from ftps._discrete.methods.heat_bath.rules import is_ordered_ferromagnet, meeting_rate
from ftps._discrete.methods.heat_bath.set_engines import lead_counts
from ftps._discrete.methods.interfaces import Engine, Plan
from ftps._discrete.methods.limits import HOPELESS_DRAW, HUGE_GRAPH, Limits
from ftps._discrete.systems.factor_system import FactorSystem
from ftps._discrete.systems.spins import SpinSystem
from ftps._discrete.systems.system import System

_WIDE = 16  # sites across a lattice, from which its tables cost more than warm chains
_SLOW = (
    "The bounding chains meet slowly when a model is cold or critical, or when a node's couplings "
    "have mixed signs and a large sum of sizes. Hard constraints can keep them apart for ever, and "
    "do if no state is allowed. Try a lower beta."
)
_SLOW_AS_ASKED = _SLOW.replace("Try", "Try method='auto' or")
_SURE = "the couplings are weak, so the bounding chains meet soon"


def _build(system: System, rate: float, pilot: Meeting | None = None) -> ChainEngine:
    engine = heat_bath(system)
    engine.guess, engine.pilot = rate * math.log(engine.sites + 1), pilot
    return engine


def _plan(reason: str, asked: bool, *settings: Any) -> Plan:
    if asked:
        return Plan("heat_bath", "as asked", _build, settings, _SLOW_AS_ASKED)
    return Plan("heat_bath", reason, _build, settings, _SLOW)


def _rule(system: System, asked: bool, limits: Limits) -> tuple[Plan, Engine] | None:
    """Return a plan and an engine if no other method is worth a look, and otherwise None.

    That holds for a wide, warm lattice of spins, and for a huge, warm graph.
    """
    if not isinstance(system, SpinSystem):
        return None
    if (grid := system.layout.lattice) is None:
        is_huge = (
            system.edge_count > max(0.8 * HUGE_GRAPH, 2 * system.size) and system.fixed is None
        )
        rate = meeting_rate(spins := system.spins()) if is_huge else 0
        return (_plan(_SURE, asked, rate), _build(spins, rate)) if rate else None
    size = system.layout.size
    if size < _WIDE or size < _WIDE * max(grid.sides) or not (rate := meeting_rate(system)):
        return None
    if system.fixed is not None and 2 * system.free_count < size:
        return None
    engine, log_size = on_spins(system), math.log(size + 1)
    if log_size > 9:  # the rate is fitted to small lattices, whose last doubts die out sooner
        rate *= 1 + 0.045 * (log_size - 9)
    engine.guess = rate * log_size
    return _plan(_SURE, asked, rate), engine


def _most_sweeps(engine: ChainEngine, contest: Contest) -> int:
    most = most_sweeps(engine, contest.cost_to_beat / contest.limits.draws)
    if contest.best is None or contest.best.compounds:
        return min(most, int(most_sweeps(engine) * contest.patience))
    return most


def _trial(system: System, contest: Contest) -> Iterator[float]:
    yield 1  # after the first looks of other methods
    system = simplest(system)
    is_spins = isinstance(system, SpinSystem)
    if isinstance(system, SpinSystem) and not contest.asked and is_ordered_ferromagnet(system):
        return
    if isinstance(system, FactorSystem):
        cost = costs.FACTOR_MEMBER * lead_counts(system)[0]
        yield cost
        if not contest.affords(cost):
            return
    rate = meeting_rate(system)
    engine = _build(system, rate)

    def finish() -> tuple[Plan, Engine]:
        met = f"the bounding chains meet within about {engine.guessed_block:,} sweeps"
        return _plan(_SURE if rate else met, contest.asked, rate, engine.pilot), engine

    if rate or contest.asked:
        contest.offer(Offer(engine.draw_nanoseconds(), finish))
        return
    # Spins meet in the end, which is a better bet than a cost known to be vast. Sets may not.
    contest.offer_last_resort(Offer(100 * HOPELESS_DRAW if is_spins else math.inf, finish))
    pilot, limit = Pilot(engine), most_sweeps(engine, costs.least_cluster_draw(system.extent.nodes))
    while not pilot.run(limit):
        wait = duration(pilot.sweeps * engine.sweep_nanoseconds / engine.group)
        contest.report(
            f"the bounding chains were still apart after {pilot.sweeps:,} sweeps ({wait} a draw)"
        )
        yield pilot.sweeps * engine.sweep_nanoseconds
        if _most_sweeps(engine, contest) <= pilot.sweeps:
            yield LAST  # a rival that is yet to come may be slow enough to justify more
        limit = min(2 * limit, _most_sweeps(engine, contest))
        if limit <= pilot.sweeps:
            return
    contest.offer(Offer(engine.draw_nanoseconds(), finish))


HEAT_BATH = Method("heat_bath", "sweeps", _trial, rule=_rule, row_filler=ChainFiller)
