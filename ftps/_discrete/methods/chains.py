"""Coupling from the past over a compiled pair of chains, and the length of its first block.

Every length gives the same draws. It affects only their speed and their reported steps.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ftps._core import Chains, Span
from ftps._discrete.methods.interfaces import PILOT_KEY
from ftps._discrete.methods.limits import NOTICEABLE, PATIENT_SWEEPS, PILOT_PATIENCE

_MOST_PILOTS = 5
_GUESSED_GROUPS = 6  # groups drawn before any pilots are run, which cost about as much
_BLIND_BLOCK = 16  # short, so that small budgets still get their turn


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
    pilot_sweeps: int | None = None  # the sweeps that the first pilot took, or 0 if it gave up
    # A smaller model to run the pilots on, and by what factor its chains meet sooner.
    stand_in: Callable[[], tuple["ChainEngine", float]] | None = None
    _measured: int | None = None
    _groups: int = 0  # the groups drawn so far with a guessed length

    def block_for(self, meeting: float, pilots: int = _MOST_PILOTS) -> float:
        """Return the sweeps in a first block, for chains that meet in `meeting` on average."""
        # The meeting time has a Gumbel law, with a spread of about its mean over log(sites). A
        # block that fails costs two more, so it pays to pass the mean by several spreads, and by
        # more when few pilots have measured it.
        return meeting * (1 + (3 + 2 / pilots) / math.log(max(self.sites, 100)))

    @property
    def guessed_block(self) -> int:
        meeting = self.guess or self.pilot_sweeps
        return math.ceil(self.block_for(meeting)) if meeting else _BLIND_BLOCK

    def _guess_for(self, draws: int) -> int:
        """Return a first block's length without pilots. It is shorter for a partial group."""
        if draws >= self.group:
            return self.guessed_block
        # The meeting time grows with the log of the number of sites.
        sites = self.sites * draws / self.group
        return math.ceil(self.guessed_block * math.log(sites + 100) / math.log(self.sites + 100))

    def draw_nanoseconds(self) -> float:
        return self.guessed_block * self.sweep_nanoseconds / self.group

    def first_block(self, span: Span) -> int:
        """Return the first block's length, measured once by pilots that stop if `span` does."""
        if (length := self._measured) is None:
            if self.stand_in is None:
                length = self._measure(span.aside(PILOT_KEY, 0, 0))
            else:
                small, growth = self.stand_in()
                length = small.first_block(span)
                length = 2 if length == 1 else math.ceil(length * growth)
            if not span.stop:
                self._measured = length
        return length

    def _measure(self, span: Span) -> int:
        chains, first = self.chains(span), self.pilot_sweeps
        if first is None:
            first = chains.meeting_time(0, most_sweeps(self))
        if not first:
            return _BLIND_BLOCK
        times = [first]
        while len(times) < _MOST_PILOTS:
            if sum(times) * self.sweep_nanoseconds > PILOT_PATIENCE / 2:
                break
            times.append(chains.meeting_time(len(times), 4 * first) or 8 * first)
        length = self.block_for(sum(times) / len(times), len(times))
        return 1 if max(times) == 1 else math.ceil(length)

    def fill(self, span: Span, out: NDArray[Any]) -> None:
        # Steps that someone will read must not depend on what was drawn before.
        may_guess = (
            self._measured is None and (self.guess or self.pilot_sweeps) and not span.is_counted
        )
        if may_guess:
            self._groups += -(-span.count // self.group)
        guesses = may_guess and self._groups <= _GUESSED_GROUPS
        length = self._guess_for(span.count) if guesses else self.first_block(span)
        self.chains(span).fill(out, length)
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
    """Runs an engine's chains under a fixed key to see if they meet, and sets `pilot_sweeps`."""

    def __init__(self, engine: ChainEngine) -> None:
        self._engine = engine
        self._chains = engine.chains(Span(PILOT_KEY, 0, 0))
        self.sweeps = 0  # the sweeps made so far without the chains meeting

    def run(self, limit: int) -> bool:
        """Continue to at most `limit` sweeps in all, and return whether the chains met."""
        self._engine.pilot_sweeps = self._chains.meeting_time(0, limit, self.sweeps) or 0
        if not self._engine.pilot_sweeps:
            self.sweeps = limit
        return self._engine.pilot_sweeps > 0
