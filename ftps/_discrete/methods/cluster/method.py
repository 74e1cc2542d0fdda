"""The cluster method as a `Method`, with its trial in the contest."""

import math
from collections.abc import Iterator

from ftps._discrete.methods import costs
from ftps._discrete.methods.chains import ChainEngine, Meeting, Pilot, most_sweeps
from ftps._discrete.methods.cluster.colourings import Colouring, colouring
from ftps._discrete.methods.contest import Contest, Method, Offer
from ftps._discrete.methods.interfaces import Engine, Plan
from ftps._discrete.methods.limits import HOPELESS_DRAW
from ftps._discrete.systems.system import System

FIRST_ORDER = (
    "The bond chains meet slowly near a first-order transition (q above 4 in two dimensions, "
    "above 2 in more); try a smaller model, or move away from the transition."
)
_LARGE = "The model is large or near a critical point; workers=2 shares a single draw."


def _build(system: System, pilot: Meeting | None) -> ChainEngine:
    engine = colouring(system).engine()
    engine.pilot = pilot
    return engine


def _trial(system: System, contest: Contest) -> Iterator[float]:
    yield 4 / 3 * costs.SETUP_ITEM * system.extent.items
    if contest.cost_to_beat <= contest.limits.draws * costs.least_cluster_draw(system.extent.nodes):
        return
    found = colouring(system)
    reason = "as asked" if contest.asked else "nothing is frustrated, and the rest would cost more"

    def finish(engine: ChainEngine) -> tuple[Plan, Engine]:
        slow_cause = FIRST_ORDER if found.bonds.q > 2 else _LARGE
        return Plan("cluster", reason, _build, (engine.pilot,), slow_cause), engine

    guess = _guessed_nanoseconds(found)
    if found.bonds.q <= 2 or contest.asked:  # with two colours the chains always meet soon
        contest.offer(Offer(guess, lambda: finish(found.engine())))
        return
    yield guess
    if contest.cost_to_beat <= contest.limits.draws * found.bonds.sweep_nanoseconds:
        return
    engine = found.engine()
    engine.pilot = Meeting(found.bonds.soon_meeting())
    if engine.pilot.sweeps or Pilot(engine).run(most_sweeps(engine)):
        contest.offer(Offer(engine.draw_nanoseconds(), lambda: finish(engine)))
    else:
        contest.report("the bond chains did not meet in a pilot, as at a first-order transition")
        contest.offer_last_resort(Offer(100 * HOPELESS_DRAW, lambda: finish(engine)))


def _guessed_nanoseconds(found: Colouring) -> float:
    """Return a guess at the cost of a draw, assuming that the model is near a critical point."""
    return math.log2(found.bonds.edge_count + 2) * found.bonds.sweep_nanoseconds


CLUSTER = Method("cluster", "sweeps", _trial)
