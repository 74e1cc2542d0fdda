"""The numbers that define a factor graph, and their conversion to an Ising model."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ftps._discrete.systems.factors import Factors, Leaves, Scopes
from ftps._discrete.systems.spins import SpinSystem
from ftps._discrete.systems.system import Extent
from ftps._graphs.input import simplified
from ftps._graphs.layout import Graph
from ftps._runtime.arrays import Summary

_ROUNDING = 1e-14  # in the log of a sum of chances
_MOST_SLACK = 0.01  # files give chances to as few as two or three digits
_LARGEST_SPIN_LOG = 1e3  # couplings are differences of logs, which must not lose small terms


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

    def leaves(self, scopes: Scopes, exact: bool) -> Leaves:
        return self.tables.leaves(_ROUNDING if exact else _MOST_SLACK, _ROUNDING)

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
        corners = tables.logs[tables.table_starts[:-1][is_pair, None] + np.arange(4)].T
        edges = scopes.members[scopes.starts[:-1][is_pair, None] + np.arange(2)]
        # The last variable of any factor has the stride 1, and the first of a pair the stride 2.
        rises = tables.logs[tables.table_starts[:-1] + 1] - tables.logs[tables.table_starts[:-1]]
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
