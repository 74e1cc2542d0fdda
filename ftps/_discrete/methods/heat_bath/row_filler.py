"""Completing rows by the heat bath: each row is a lane, with its own fixed variables."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ftps._core import Span
from ftps._discrete.methods.heat_bath.engines import heat_bath_on_graph, simplest
from ftps._discrete.methods.heat_bath.rules import meeting_rate
from ftps._discrete.methods.interfaces import PILOT_KEY, Batch
from ftps._discrete.methods.limits import Limits
from ftps._discrete.systems.factor_system import FactorSystem
from ftps._discrete.systems.factors import Factors
from ftps._discrete.systems.system import System

_PART = 1  # of a row's key; each filler has its own


class ChainFiller:
    """A `RowFiller` for the rows whose chains are sure to meet, or soon do so in a pilot."""

    def __init__(self, system: System, factors: Factors, limits: Limits) -> None:
        system = simplest(system)
        self._engine = engine = heat_bath_on_graph(system)
        # What makes the chains sure to meet still holds with more nodes fixed.
        engine.guess = meeting_rate(system) * math.log(engine.sites + 1)
        self._takes_places, self._sweeps = isinstance(system, FactorSystem), limits.row_sweeps
        self.failure_nanoseconds = self._sweeps * engine.sweep_nanoseconds / engine.group

    def fill(self, batch: Batch, wanted: NDArray[np.bool_], most_nanoseconds: float) -> None:
        engine, span, count = self._engine, batch.span, len(wanted)

        def chains(own: Span) -> Any:
            fixed = batch.places if self._takes_places else batch.fixed
            # A row with every variable fixed holds up no other lane.
            return engine.chains(own, fixed if wanted.all() else fixed * wanted[:, None])

        if not engine.guess:
            pilot = span.aside(PILOT_KEY, span.first + span.done, count)
            wanted = wanted & chains(pilot).meetings(self._sweeps)
        if not wanted.any():
            return
        states, statistics = np.empty_like(batch.states), np.zeros_like(batch.statistics)
        part = span.part(_PART, count, (statistics[0], statistics[1]))
        chains(part).fill(states, engine.guessed_block)
        statistics[0, part.done :] = min(span.max_steps, 2**62) + 1
        np.copyto(batch.states, states, where=wanted[:, None])
        np.copyto(batch.statistics, statistics, where=wanted)
        batch.is_done |= wanted
