"""The numbers that define a factor graph, and their conversion to an Ising model."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ftps._discrete.systems.colours import ColourSystem
from ftps._discrete.systems.factors import Factors, Leaves, Scopes, ranks_within
from ftps._discrete.systems.spins import SpinSystem
from ftps._discrete.systems.system import Extent
from ftps._graphs.input import simplified
from ftps._graphs.layout import Graph
from ftps._runtime.arrays import Summary

_LARGEST_SPIN_LOG = 1e3  # couplings are differences of logs, which must not lose small terms

NORMALISE = (
    "The rows of its conditional tables do not all sum to 1. If that is only rounding, normalise "
    "the rows: ftps.FactorGraph(model.states, [(v, t / t.sum(axis=-1, keepdims=True)) for v, t in "
    "model.factors()]), where each table's own variable is its last."
)


@dataclass(frozen=True, eq=False)
class FactorSystem:
    """A `System` whose law is a product of arbitrary factors."""

    tables: Factors  # pruned
    dtype: np.dtype[Any]

    @cached_property
    def extent(self) -> Extent:
        scopes = self.tables.scopes
        return Extent(
            nodes=len(scopes.sizes),
            free=int(np.count_nonzero(scopes.sizes > 1)),
            links=len(scopes.members) - scopes.count,
            entries=len(self.tables.logs) + len(self.tables.codes),
            bits=float(np.log2(scopes.sizes).sum()),
            least_bits=0,
        )

    @cached_property
    def largest_interaction(self) -> float:
        return Summary(self.tables.logs).largest

    def greatest_loss(self, draws: NDArray[Any]) -> float:
        tables, scopes = self.tables, self.tables.scopes
        # Codes rise within a variable, so these keys rise throughout.
        shifts = np.arange(len(scopes.sizes)) << 32
        keys = np.repeat(shifts, scopes.sizes) + tables.codes
        states = np.searchsorted(keys, shifts + draws) - tables.code_starts[:-1]
        return -float(tables.entries_at(states).min(initial=0))

    def scopes(self) -> Scopes:
        return self.tables.scopes

    def factors(self) -> Factors:
        return self.tables

    def leaves(self, scopes: Scopes, most_each: float, most_in_all: float) -> Leaves:
        return self.tables.leaves(most_each, most_in_all)

    def links(self) -> tuple[NDArray[np.int32], NDArray[np.float64]]:
        scopes = self.tables.scopes
        owners = scopes.owners
        pairs = np.stack([scopes.members[scopes.starts[owners]], scopes.members], axis=1)
        joins = pairs[:, 0] != pairs[:, 1]
        return pairs[joins], self.tables.strengths[owners[joins]]

    def part(self, nodes: NDArray[np.intp]) -> tuple["FactorSystem", None]:
        tables = self.tables.restricted(nodes)
        return FactorSystem(tables, np.min_scalar_type(-1 - int(tables.codes.max()))), None

    def spins(self) -> SpinSystem | None:
        """Return the same law as an Ising model with values 0 and 1, or None if it is not one."""
        tables, scopes = self.tables, self.tables.scopes
        arities = np.diff(scopes.starts)
        if self.dtype.itemsize > 1 or tables.codes.max() > 1 or arities.max(initial=0) > 2:
            return None
        if tables.logs.min(initial=0) < -_LARGEST_SPIN_LOG:
            return None
        size, is_pair = len(scopes.sizes), arities == 2
        firsts = tables.first_entries
        corners = tables.logs[firsts[is_pair, None] + np.arange(4)].T
        edges = scopes.members[scopes.starts[:-1][is_pair, None] + np.arange(2)]
        # The last variable of any factor has the stride 1, and the first of a pair the stride 2.
        rises = tables.logs[firsts + 1] - tables.logs[firsts]
        field = np.zeros(size)
        np.add.at(field, scopes.members[scopes.starts[1:] - 1], rises)
        np.add.at(field, edges[:, 0], corners[2] - corners[0])
        weights = (corners[3] - corners[2]) - (corners[1] - corners[0])
        fixed = np.where(scopes.sizes == 1, tables.codes[tables.code_starts[:-1]], -1)
        return SpinSystem(
            simplified(Graph(range(size), edges, weights), "factors"),
            field,
            1.0,
            (0.0, 1.0),
            (0, 1),
            fixed.astype(np.int32) if fixed.max() >= 0 else None,
        )

    def colours(self) -> ColourSystem | None:
        """Return the same law as a Potts model whose colours are the codes, or None.

        Each table of a pair must have one weight where the codes agree, and one where they differ.
        """
        tables, scopes, users = self.tables, self.tables.scopes, self.tables.first_users
        arities, q, size = np.diff(scopes.starts), int(tables.codes.max()) + 1, len(scopes.sizes)
        if self.dtype != np.min_scalar_type(-q) or arities.max(initial=0) != 2:
            return None
        if q > 2 * scopes.sizes.max():  # most colours would be forbidden everywhere
            return None
        if len(np.unique(tables.logs[: tables.table_starts[1]])) > 2:  # pairs come first
            return None
        lengths = np.diff(tables.table_starts).astype(np.int32)
        owners, ranks = np.repeat(np.arange(len(users)), lengths), ranks_within(lengths)
        first = scopes.members[scopes.starts[users]][owners]
        last = scopes.members[scopes.starts[users + 1] - 1][owners]
        rows, columns = np.divmod(ranks, scopes.sizes[last])
        colours, is_pair = tables.codes[tables.code_starts[last] + columns], first != last
        agree = (tables.codes[tables.code_starts[first] + rows] == colours).astype(np.intp)
        levels = np.zeros((len(users), 2))
        levels[owners, agree] = tables.logs
        if (is_pair & (levels[owners, agree] != tables.logs)).any():
            return None
        levels = levels[tables.table_numbers[arities == 2]]
        if levels[:, 0].min() < -_LARGEST_SPIN_LOG:
            return None
        field = np.full((size, q), -np.inf)
        field[np.repeat(np.arange(size), scopes.sizes), tables.codes] = 0
        np.add.at(field, (last[~is_pair], colours[~is_pair]), tables.logs[~is_pair])
        edges = scopes.members[scopes.starts[:-1][arities == 2, None] + np.arange(2)]
        graph = simplified(Graph(range(size), edges, levels[:, 1] - levels[:, 0]), "factors")
        return ColourSystem(graph, q, field if field.any() else np.zeros(()), 1.0)
