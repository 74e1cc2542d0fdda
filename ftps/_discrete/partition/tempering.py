"""Paths of models, from independent nodes to a given system.

Along a path the fields and the evidence stay as they are, and only the interactions grow. So the
start is a product, and no model on the way is more tightly coupled than the last.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from ftps._discrete.systems.colours import ColourSystem
from ftps._discrete.systems.factor_system import FactorSystem
from ftps._discrete.systems.factors import ranks_within
from ftps._discrete.systems.spins import SpinSystem
from ftps._discrete.systems.system import System
from ftps._graphs.layout import Layout, Term

_Reals = NDArray[np.float64]


class Point(NamedTuple):
    """A point on a path: interactions count `strength` times, a broken constraint weighs `slack`.

    The two sum to 1. Both are kept, so that neither end of a path loses precision.
    """

    strength: float
    slack: float

    @property
    def log_slack(self) -> float:
        return math.log(self.slack) if self.slack else -math.inf

    def halfway_to(self, other: "Point") -> "Point":
        return Point((self.strength + other.strength) / 2, (self.slack + other.slack) / 2)


START, END = Point(0.0, 1.0), Point(1.0, 0.0)


class Path(Protocol):
    @property
    def log_start(self) -> float:
        """The log of Z at `START`, on the scale on which `END` has the Z of the system."""

    def at(self, point: Point) -> System: ...

    def measure(self, draws: NDArray[Any]) -> tuple[_Reals, _Reals]:
        """Return each draw's log weight from the full interactions, and its broken constraints.

        They do not depend on the other draws, even in their rounding.
        """


class _Bonds:
    """A layout's edges, each of which adds `scale` times its weight times a term of its ends."""

    def __init__(self, layout: Layout, scale: float, term: Term) -> None:
        self._layout, self._scale, self._term = layout, scale, term
        self._is_hard = layout.weights == -np.inf
        self._soft = np.where(self._is_hard, 0, layout.weights)
        self._graph = layout.listed() if layout.weights.ndim else None

    def at(self, point: Point) -> Layout:
        weights = point.strength * self._soft
        if self._is_hard.any():
            weights = np.where(self._is_hard, point.log_slack / self._scale, weights)
        return self._layout.weighted(np.asarray(weights))

    def measure(self, draws: NDArray[Any]) -> tuple[_Reals, _Reals]:
        if self._graph is None:
            counts = self._layout.weighted(np.array(1.0)).edge_sums(draws, self._term)
            return self._scale * self._soft * counts, self._is_hard * counts
        terms = self._term(*(draws.take(ends, axis=1) for ends in self._graph.edges.T))
        is_hard = self._graph.weights == -np.inf
        # Not a matrix product, whose rounding may depend on the number of rows.
        sums = (terms * np.where(is_hard, 0, self._graph.weights)).sum(axis=1)
        return self._scale * sums, terms[:, is_hard].sum(axis=1, dtype=np.float64)


class _SpinPath:
    def __init__(self, system: SpinSystem) -> None:
        plain = _with_plain_values(system)
        self._system, self._bonds = plain, _Bonds(plain.layout, plain.beta, np.multiply)
        field = plain.beta * np.broadcast_to(plain.field, plain.size)
        logs = np.logaddexp(field * plain.values[0], field * plain.values[1])
        if plain.fixed is not None:
            logs = np.where(plain.fixed < 0, logs, field * plain.fixed_values())
        self.log_start = float(logs.sum()) + anchor(system) - anchor(plain)
        self.measure = self._bonds.measure

    def at(self, point: Point) -> System:
        return replace(self._system, layout=self._bonds.at(point))


def _with_plain_values(system: SpinSystem) -> SpinSystem:
    """Return the same law with values among -1, 0 and 1, which its draws then hold."""
    unit = max(map(abs, system.values))
    if 0 not in system.values and system.values[0] != -system.values[1]:
        return replace(system.spins().in_unit_spins(), codes=(-1, 1))
    first, second = (round(value / unit) for value in system.values)
    return replace(
        system,
        field=np.asarray(system.field / unit),
        beta=system.beta * unit * unit,
        values=(first, second),
        codes=(first, second),
        constant=0.0,
    )


class _ColourPath:
    def __init__(self, system: ColourSystem) -> None:
        self._system, self._bonds = system, _Bonds(system.layout, system.beta, np.equal)
        size = system.layout.size
        field = system.beta * np.broadcast_to(system.field, (*system.field.shape[:-1], system.q))
        logs = np.full(size, np.logaddexp.reduce(field, axis=-1))
        if system.fixed is not None:
            nodes = np.flatnonzero(system.fixed >= 0)
            logs[nodes] = np.broadcast_to(field, (size, system.q))[nodes, system.fixed[nodes]]
        self.log_start = float(logs.sum())
        self.measure = self._bonds.measure

    def at(self, point: Point) -> System:
        return replace(self._system, layout=self._bonds.at(point))


class _FactorPath:
    def __init__(self, system: FactorSystem) -> None:
        self._system, tables = system, system.tables
        scopes, arities = tables.scopes, np.diff(tables.scopes.starts)
        lengths, users = np.diff(tables.table_starts), tables.first_users
        self._is_single = np.repeat(arities[users] == 1, lengths)
        self._is_hard = tables.logs == -np.inf
        self._soft = np.where(self._is_hard, 0, tables.logs)

        shifts = tables.code_starts[scopes.members[scopes.starts[users]]] - tables.table_starts[:-1]
        slots = (np.repeat(shifts, lengths) + np.arange(len(tables.logs)))[self._is_single]
        own = np.bincount(slots, tables.logs[self._is_single], len(tables.codes)).astype(float)
        totals = np.logaddexp.reduceat(own, tables.code_starts[:-1])
        self.log_start = tables.constant + float(totals.sum())

        # For each arity: where its factors' tables start, and their variables, axis by axis.
        self._by_arity = []
        for arity in np.unique(arities[arities > 1]):
            chosen = np.flatnonzero(arities == arity)
            members = scopes.members[scopes.starts[chosen] + np.arange(arity)[:, None]]
            self._by_arity.append((tables.first_entries[chosen], members))

    def at(self, point: Point) -> System:
        tables = self._system.tables
        logs = np.where(self._is_hard, point.log_slack, point.strength * self._soft)
        logs = np.where(self._is_single, tables.logs, logs)
        # With each state as its own code, a draw indexes the tables.
        codes = ranks_within(tables.scopes.sizes)
        return replace(self._system, tables=replace(tables, logs=logs, codes=codes))

    def measure(self, draws: NDArray[Any]) -> tuple[_Reals, _Reals]:
        sizes = self._system.tables.scopes.sizes
        sums, broken = np.zeros((2, len(draws)))
        for starts, members in self._by_arity:
            entries = np.zeros((len(draws), len(starts)), np.int64)
            for variables in members:
                entries *= sizes[variables]
                entries += draws.take(variables, axis=1)
            entries += starts
            sums += self._soft.take(entries).sum(axis=1)
            broken += self._is_hard.take(entries).sum(axis=1)
        return sums, broken


def path_to(system: System) -> Path:
    if isinstance(system, SpinSystem):
        return _SpinPath(system)
    if isinstance(system, ColourSystem):
        return _ColourPath(system)
    assert isinstance(system, FactorSystem)
    return _FactorPath(system)


def anchor(system: System) -> float:
    """Return the log weight of one reference state, ignoring constraints among free nodes.

    Each node's state depends on its own component alone. So log Z less this is the same for all
    systems with one law, and is the sum of its values for their parts.
    """
    if isinstance(system, SpinSystem):
        state = np.full(system.size, 0.0 if 0 in system.values else system.values[0])
        if system.fixed is not None:
            state = np.where(system.fixed < 0, state, system.fixed_values())
        return system.beta * (system.constant - float(system.energy(state[None])[0]))
    if isinstance(system, ColourSystem):
        colours = np.full(system.layout.size, -1) if system.fixed is None else system.fixed.copy()
        free = np.flatnonzero(colours < 0)
        colours[free] = np.isfinite(np.atleast_1d(system.field_of(free))).argmax(axis=-1)
        weights = system.layout.weights
        soft = system.layout.weighted(np.where(weights == -np.inf, 0, weights))
        return -system.beta * float(replace(system, layout=soft).energy(colours[None])[0])
    factors = system.factors()
    firsts = factors.logs[factors.first_entries]
    return factors.constant + float(firsts[firsts > -np.inf].sum())
