"""Completing many rows at once, each given its own known variables.

A row goes to the first way that accepts it: elimination of just its missing variables, or a lane of
the heat bath. Whether one does depends on the model, the row and its number, and never on the key;
giving up on a slow draw instead would bias it.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ftps._core import Span
from ftps._methods.chains import ChainEngine
from ftps._methods.contest import PILOT_KEY, NotApplicable
from ftps._methods.elimination.orders import Orders
from ftps._methods.elimination.rows import RowOrder, Screen
from ftps._methods.factors import Leaves
from ftps._methods.heat_bath.engines import heat_bath_on_graph
from ftps._methods.heat_bath.rules import meeting_rate
from ftps._methods.networks import FactorSystem
from ftps._methods.precision import MOST_LOSS
from ftps._methods.spins import SpinSystem, spins_of
from ftps._methods.system import System

_PILOT_SWEEPS = 512
_LARGE_LATTICE = 4096  # sites, from which a model for each row is quicker
_MOST_ENTRIES = 2**24
_SEARCHED_ITEMS, _SEARCHED_BITS = 20_000, 48
_MOST_NANOSECONDS = 2e7  # for one row's tables; past that, an order of its own would pay
_TABLES_PART, _CHAINS_PART = 0, 1


@dataclass(eq=False)
class Batch:
    """The next draws of a span."""

    span: Span
    known: NDArray[np.int32]  # each variable's state number, or -1
    states: NDArray[Any]  # of the rows that are done
    is_done: NDArray[np.bool_]
    statistics: NDArray[np.int64]  # steps and depth

    @classmethod
    def of(cls, span: Span, known: NDArray[Any]) -> "Batch":
        count = len(known)
        statistics = np.zeros((2, count), np.int64)
        return cls(span, known.astype(np.int32), known.copy(), np.zeros(count, bool), statistics)


def suits(system: System) -> bool:
    extent = system.extent
    is_large_lattice = extent.is_lattice and extent.nodes >= _LARGE_LATTICE
    # Huge terms may conflict given one row and not another, so each row is checked as a model.
    has_huge_terms = system.largest_interaction > MOST_LOSS
    return extent.entries <= _MOST_ENTRIES and not is_large_lattice and not has_huge_terms


class Completer:
    """`prefers_chains` says which way to try first."""

    def __init__(self, system: System, prefers_chains: bool) -> None:
        self._system = replace(system, codes=(0, 1)) if isinstance(system, SpinSystem) else system
        self._factors = self._system.factors()
        self._screen = Screen(self._factors)
        self._prefers_chains = prefers_chains

    @cached_property
    def _tables(self) -> RowOrder:
        scopes = self._factors.scopes
        orders = Orders(scopes, Leaves.none(scopes))
        order = orders.sweep()
        if self._system.extent.items <= _SEARCHED_ITEMS:
            order = orders.least_fill(0, _SEARCHED_BITS, math.inf, order)[0]
        return RowOrder(self._factors, order)

    @cached_property
    def _chains(self) -> tuple[ChainEngine, bool] | None:
        """The engine, and whether it takes positions among the allowed states for state numbers."""
        system = spins_of(self._system) or self._system
        try:
            engine = heat_bath_on_graph(system)
        except NotApplicable:
            return None
        # What makes the chains sure to meet still holds with more nodes fixed.
        engine.guess = meeting_rate(system) * math.log(engine.sites + 1)
        return engine, isinstance(system, FactorSystem)

    def complete(self, batch: Batch) -> None:
        """Do the rows that can be done here. If the span stops, none is to be trusted."""
        positions, is_waiting = self._screen.positions(batch.known)
        if self._chains is not None:
            if not self._prefers_chains:
                engine = self._chains[0]
                failed_pilot = _PILOT_SWEEPS * engine.sweep_nanoseconds / engine.block
                self._by_tables(batch, positions, is_waiting, min(failed_pilot, _MOST_NANOSECONDS))
            self._by_chains(batch, positions, is_waiting & ~batch.is_done)
        self._by_tables(batch, positions, is_waiting & ~batch.is_done, _MOST_NANOSECONDS)

    def _by_tables(
        self, batch: Batch, positions: NDArray[np.int32], wanted: NDArray[np.bool_], limit: float
    ) -> None:
        if wanted.any():
            part = batch.span.part(_TABLES_PART, len(wanted), None)
            done = self._tables.fill(part, positions, wanted.view(np.uint8), limit)
            factors = self._factors
            batch.states[done] = factors.codes[positions[done] + factors.code_starts[:-1]]
            batch.is_done |= done
            batch.statistics[0, done] = 1

    def _by_chains(
        self, batch: Batch, positions: NDArray[np.int32], wanted: NDArray[np.bool_]
    ) -> None:
        assert self._chains is not None
        engine, by_position = self._chains
        span, count = batch.span, len(wanted)

        def chains(own: Span) -> Any:
            known = positions if by_position else batch.known
            # A row with every variable known holds up no other lane.
            return engine.chains(own, known if wanted.all() else known * wanted[:, None])

        if wanted.any() and not engine.guess:
            pilot = span.aside(PILOT_KEY, span.first + span.done, count)
            wanted = wanted & chains(pilot).meetings(_PILOT_SWEEPS)
        if not wanted.any():
            return
        states, statistics = np.empty_like(batch.states), np.zeros_like(batch.statistics)
        part = span.part(_CHAINS_PART, count, (statistics[0], statistics[1]))
        chains(part).fill(states, engine.guessed_block)
        statistics[0, part.done :] = min(span.max_steps, 2**62) + 1
        np.copyto(batch.states, states, where=wanted[:, None])
        np.copyto(batch.statistics, statistics, where=wanted)
        batch.is_done |= wanted
