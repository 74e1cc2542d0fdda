"""Coupling from the past over a compiled pair of chains, and the length of its first block.

Every length gives the same draws. It affects only their speed and their reported steps.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ftps._core import Chains, Span
from ftps._discrete.methods.interfaces import PILOT_KEY
from ftps._discrete.methods.limits import NOTICEABLE, PATIENT_SWEEPS, PILOT_PATIENCE

_MOST_PILOTS = 5
_GUESSED_GROUPS = 6  # groups drawn before any pilots are run, which cost about as much
_BLIND_BLOCK = 16  # short, so that small budgets still get their turn
_PILOT_START = 2**40  # the time from which a survey counts down
_MOST_REPAIRED = 0.35  # the share of a model that a repair may be planned to take
_REPAIR_COST = 2.5  # of rounds that double, over that of one round that is just long enough
_PATIENCE = 2  # a pilot whose undecided sites have become few may take so many times longer
_LONGEST_SPREAD = 1000  # sweeps, after which doubt has spread as far as it will
_PATCH_SITES = 2**20  # a warm lattice is best left with about one patch in so many sites


class Meeting(NamedTuple):
    """What a pilot found."""

    sweeps: int  # that it took, counting those of a repair by their share; or 0 if it gave up
    block: int = 0  # the first block that would have been cheapest with repair; or 0 if none helps


@dataclass(eq=False, slots=True)
class ChainEngine:
    """An engine that draws by coupling from the past, and picks the length of the first block."""

    chains: Callable[..., Chains]  # makes the kernel's state for a Span
    sites: int  # the spins or bonds that must all agree, over all lanes
    sweep_nanoseconds: float  # for all lanes
    group: int = 1  # the lanes, each of which holds a draw
    threads: int = 1
    least_pilot: int = 128  # the sweeps that a pilot may always make, if no other method works
    recodes: tuple[int, int] | None = None  # what is to replace the kernel's -1 and 1
    guess: float = 0  # the sweeps in which theory says that the chains meet, or 0 if it does not
    pilot: Meeting | None = None  # the first
    # A smaller model to run the pilots on, and by what factor its chains meet sooner.
    stand_in: Callable[[], tuple["ChainEngine", float]] | None = None
    # How far doubt spreads in t sweeps, over the root of t. It is 0 if the kernel cannot repair.
    spread: float = 0
    is_plane: bool = False  # whether it is a lattice of two dimensions
    _measured: int | None = None
    _repairs: bool = False  # after the measured block
    _groups: int = 0  # the groups drawn so far with a guessed length

    def block_for(self, meeting: float, pilots: int = _MOST_PILOTS) -> float:
        """Return the sweeps in a first block, for chains that meet in `meeting` on average."""
        # The meeting time has a Gumbel law, with a spread of about its mean over log(sites). A
        # block that fails costs two more, so it pays to pass the mean by several spreads, and by
        # more when few pilots have measured it.
        return meeting * (1 + (3 + 2 / pilots) / math.log(max(self.sites, 100)))

    def margin_for(self, block: int) -> int:
        return 1 + math.ceil(self.spread * math.sqrt(min(block, _LONGEST_SPREAD)))

    @property
    def guessed_block(self) -> int:
        """About the sweeps that a draw takes."""
        meeting = self.guess or (self.pilot and self.pilot.sweeps)
        return math.ceil(self.block_for(meeting)) if meeting else _BLIND_BLOCK

    @property
    def _is_vast(self) -> bool:
        """Whether it is a warm plane so large that its block needs no pilot."""
        return bool(self.spread and self.is_plane and self.guess and self.sites >= _PATCH_SITES)

    def _guess_for(self, draws: int) -> tuple[int, bool]:
        """Return a first block's length without more pilots, and whether to repair it."""
        if self.pilot and self.pilot.block:
            return self.pilot.block, True
        # The meeting time grows with the log of the number of sites.
        if self._is_vast:
            return math.ceil(self.guess * math.log(_PATCH_SITES, self.sites)), True
        if draws >= self.group:
            return self.guessed_block, False
        share = math.log(self.sites * draws / self.group + 100, self.sites + 100)
        return math.ceil(self.guessed_block * share), False

    def draw_nanoseconds(self) -> float:
        return self.guessed_block * self.sweep_nanoseconds / self.group

    def first_block(self, span: Span) -> int:
        """Return the first block's length, measured once by pilots that stop if `span` does."""
        if (length := self._measured) is None:
            if self._is_vast:
                length, repairs = self._guess_for(1)
            elif self.stand_in is None:
                length, repairs = self._measure(span.aside(PILOT_KEY, 0, 0))
            else:
                small, growth = self.stand_in()
                length, repairs = small.first_block(span), False
                length = 2 if length == 1 else math.ceil(length * growth)
            if not span.stop:
                self._repairs, self._measured = repairs, length
        return length

    def _measure(self, span: Span) -> tuple[int, bool]:
        chains = self.chains(span)
        first = self.pilot or Pilot(self, chains).meet(most_sweeps(self))
        if not first.sweeps:
            return first.block or _BLIND_BLOCK, bool(self.spread)
        times, blocks = [first.sweeps], [first.block]
        while (
            len(times) < _MOST_PILOTS and sum(times) * self.sweep_nanoseconds < PILOT_PATIENCE / 2
        ):
            found = Pilot(self, chains, len(times)).meet(4 * first.sweeps)
            times.append(found.sweeps or found.block or 8 * first.sweeps)
            blocks.append(found.block)
        if 2 * np.count_nonzero(blocks) >= len(blocks):
            return math.ceil(np.where(blocks, blocks, times).mean()), True
        length = self.block_for(sum(times) / len(times), len(times))
        return 1 if max(times) == 1 else math.ceil(length), False

    def fill(self, span: Span, out: NDArray[Any]) -> None:
        # Steps that someone will read must not depend on what was drawn before.
        has_guess = self.guess or (self.pilot and any(self.pilot))
        may_guess = self._measured is None and has_guess and not span.is_counted
        if may_guess:
            self._groups += -(-span.count // self.group)
        if may_guess and self._groups <= _GUESSED_GROUPS:
            length, repairs = self._guess_for(span.count)
        else:
            length, repairs = self.first_block(span), self._repairs
        chains = self.chains(span)
        if repairs and chains.lanes < self.group and span.is_counted:
            chains = self.chains(span, None, False)  # as a repair's steps depend on all lanes
        chains.fill(out, length, 2, self.margin_for(length) if repairs else 0)
        if self.recodes is not None:
            low, high = np.array(self.recodes, np.int8)
            out[: span.done] = np.where(out[: span.done] > 0, high, low)


def most_sweeps(engine: ChainEngine, draw_to_beat: float = math.inf) -> int:
    """Return the sweeps past which a pilot gives up, as too costly or slower than a rival."""
    sweep = engine.sweep_nanoseconds
    patient = min(PATIENT_SWEEPS, NOTICEABLE / sweep)
    limit = max(PILOT_PATIENCE / sweep, patient, engine.least_pilot)
    if draw_to_beat < math.inf:
        budget = min(draw_to_beat * engine.group, max(draw_to_beat, PILOT_PATIENCE))
        limit = budget / sweep / engine.block_for(1)
    return math.ceil(limit)


class Pilot:
    """Runs an engine's chains under a fixed key, to see whether they meet."""

    def __init__(self, engine: ChainEngine, chains: Chains | None = None, group: int = 0) -> None:
        self._engine, self._group = engine, group
        self._chains = chains or engine.chains(Span(PILOT_KEY, 0, 0))
        self.sweeps = 0  # that it has been allowed so far, without the chains meeting
        self._time, self._spent = 0, 0.0  # the sweeps of a survey, and what they were worth
        self._shares = 1.0, 1.0  # what the last survey returned
        self._plans: list[list[float]] = []  # first blocks, each with its cost so far

    def run(self, limit: int) -> bool:
        """Continue to about `limit` sweeps in all, tell the engine, and return whether they met."""
        self._engine.pilot = self.meet(limit)
        return self._engine.pilot.sweeps > 0

    def meet(self, limit: int) -> Meeting:
        start, self.sweeps = self.sweeps, limit
        if not self._engine.spread:
            return Meeting(self._chains.meeting_time(self._group, limit, start) or 0)
        if not self._time:
            self._chains.restart()
        while self._shares[1] and self._spent < limit * (_PATIENCE if self._plans else 1):
            self._survey()
        cost, block = min(((cost, block) for block, cost in self._plans), default=(math.inf, 0))
        # On a graph, a repair that starts too soon takes all of it, so the gain must be clear.
        if self._engine.group > 1 and cost > 0.7 * self._time:
            cost, block = math.inf, 0
        # One lane alone meets sooner than the whole group, which shares one length of block.
        growth = 1.25 if self._chains.lanes < self._engine.group else 1
        sweeps = 0 if self._shares[1] else min(cost, self._time)
        return Meeting(int(growth * sweeps), int(growth * block))

    def _survey(self) -> None:
        length, end = max(self._time // 8, 3), _PILOT_START - self._time
        self._time, self._spent = self._time + length, self._spent + length * self._shares[1]
        for plan in self._plans:
            plan[1] += _REPAIR_COST * length * min(self._shares[0], _MOST_REPAIRED)
        margin = self._engine.margin_for(self._time)
        reach = 2 * margin if self._engine.group > 1 else max(margin // 3, 3)  # a graph, or not
        self._shares = self._chains.survey(self._group, end - length, end, margin, reach)
        if 0 < self._shares[0] <= _MOST_REPAIRED:
            self._plans.append([self._time, self._time * (1 + _REPAIR_COST * self._shares[0])])
