"""The numbers that define a Potts model, apart from any way of sampling it."""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ftps._discrete.systems.factors import Factors, Leaves, Scopes, ranks_within, starts_of
from ftps._discrete.systems.spins import SpinSystem
from ftps._discrete.systems.system import Extent
from ftps._graphs.layout import Graph, Layout, is_mostly_lattice, least_free_width
from ftps._runtime.arrays import Summary

_FEW_ENTRIES = 2**22


@dataclass(frozen=True, eq=False)
class ColourSystem:
    """A `System` with P(x) proportional to exp(beta (sum of J [x_i = x_j] + sum of h_i(x_i))).

    A coupling or a field may be -inf, and beta is then above 0.
    """

    layout: Layout  # its weights are J
    q: int
    field: NDArray[np.float64]  # shape (), (q,) or (size, q)
    beta: float
    fixed: NDArray[np.int32] | None = None  # per node: its colour, or -1 if it is free

    @cached_property
    def extent(self) -> Extent:
        nodes, links, bits = self.layout.size, self.layout.edge_count, math.log2(self.q)
        fixed_count = 0 if self.fixed is None else int(np.count_nonzero(self.fixed >= 0))
        tables = links if self.layout.weights.ndim > 1 else self.layout.weights.size
        if tables * self.q**2 > _FEW_ENTRIES:  # worth the time to count those that are needed
            tables = len(np.unique(self._among_free(self.layout.listed()).weights))
        entries = nodes + (nodes - fixed_count) * self.q + tables * self.q**2
        width = least_free_width(self.layout, fixed_count)
        least_bits = width * (1 if self._forbids_colours else bits)
        is_lattice, free = self.layout.lattice is not None, nodes - fixed_count
        return Extent(nodes, free, links, entries, free * bits, least_bits, is_lattice)

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.min_scalar_type(-self.q)

    @cached_property
    def largest_interaction(self) -> float:
        return abs(self.beta) * Summary(self.layout.weights).largest

    def greatest_loss(self, draws: NDArray[Any]) -> float:
        graph, (field, _) = self.layout.listed(), self.lowered_field()
        is_free = np.ones(graph.size, bool) if self.fixed is None else self.fixed < 0
        counts = is_free[graph.edges].any(axis=1) & (graph.weights > -np.inf)
        weights, (first, second) = self.beta * graph.weights[counts], graph.edges[counts].T
        of_bonds = np.maximum(weights, 0) - weights * (draws[:, first] == draws[:, second])
        fields = np.broadcast_to(field, (graph.size, self.q))
        of_fields = -self.beta * fields[np.flatnonzero(is_free), draws[:, is_free]]
        return float(max(of_bonds.max(initial=0), of_fields.max(initial=0)))

    def lowered_field(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Return the field minus each node's best entry, and those best entries.

        What the colours share is removed before any product or sum, or it would round the rest.
        """
        field = np.atleast_1d(self.field)
        best = field.max(axis=-1) if self.beta > 0 else field.min(axis=-1)
        return field - best[..., None], best

    @property
    def _forbids_colours(self) -> bool:
        return bool(self.field.min() == -np.inf)

    def penalties(self) -> Iterator[NDArray[np.float64]]:
        """Yield, for each colour, the nodes' log weights from the field, relative to their best.

        A value is 0 or less. It is -inf where the node is fixed at another colour.
        """
        field = np.broadcast_to(self.field, (*self.field.shape[:-1], self.q)).T
        # A colour at a time, as NumPy is slow to reduce along a short last axis.
        best = functools.reduce(np.maximum if self.beta > 0 else np.minimum, field)
        for colour in range(self.q):
            penalty = self.beta * (field[colour] - best)
            if self.fixed is not None:
                penalty = np.where(
                    self.fixed < 0, penalty, np.where(self.fixed == colour, 0, -np.inf)
                )
            yield penalty

    def scopes(self) -> Scopes:
        if self.fixed is not None or self._forbids_colours:
            return self.factors().scopes
        return self._whole_scopes(self.layout.listed().edges)

    def _whole_scopes(self, edges: NDArray[np.int32]) -> Scopes:
        size, singles = self.layout.size, self.layout.size if self.field.any() else 0

        def find() -> Scopes:
            return Scopes.pairwise(np.full(size, self.q, np.int32), np.arange(singles), edges)

        return self.layout.memo.recall("scopes", (self.q, singles), size + len(edges), find)

    def factors(self) -> Factors:
        graph, q, (field, best) = self.layout.listed(), self.q, self.lowered_field()
        constant = float(np.broadcast_to(best, graph.size).sum())
        if self.fixed is None:
            scopes = self._whole_scopes(graph.edges)
            codes = ranks_within(scopes.sizes)
        else:
            free, known = np.flatnonzero(self.fixed < 0), np.flatnonzero(self.fixed >= 0)
            first, second = self.fixed.take(graph.edges).T
            constant += np.broadcast_to(field, (graph.size, q))[known, self.fixed[known]].sum()
            constant += graph.weights[(first == second) & (first >= 0)].sum()
            field, graph = self.field_of(free), self._among_free(graph)
            scopes = Scopes.pairwise(
                np.where(self.fixed < 0, q, 1).astype(np.int32), free, graph.edges
            )
            codes = ranks_within(scopes.sizes)
            codes[scopes.state_starts[known]] = self.fixed[known]
        nodes = scopes.count - graph.edge_count
        strengths, uses = np.unique(self.beta * graph.weights, return_inverse=True)
        table_starts = starts_of(np.repeat([q, q * q], [nodes, len(strengths)]))
        logs = np.zeros(table_starts[-1])
        singles, pairs = logs[: nodes * q].reshape(-1, q), logs[nodes * q :].reshape(-1, q * q)
        np.multiply(self.beta, np.broadcast_to(field, (nodes, q)), out=singles)
        pairs[:, :: q + 1] = strengths[:, None]
        pairs -= np.maximum(strengths, 0)[:, None]
        constant = self.beta * float(constant) + float(np.maximum(strengths, 0)[uses].sum())
        uses = np.append(np.arange(nodes), nodes + uses)
        whole = Factors(scopes, table_starts, logs, constant, codes, uses)
        if self.fixed is None and not self._forbids_colours:
            return whole
        return whole.pruned(np.ones(len(codes), bool))

    def leaves(self, scopes: Scopes, most_each: float, most_in_all: float) -> Leaves:
        return Leaves.none(scopes)

    def _among_free(self, graph: Graph) -> Graph:
        keep = graph.weights != 0
        if self.fixed is not None:
            keep &= (self.fixed[graph.edges] < 0).all(axis=1)
        return Graph(graph.labels, graph.edges[keep], graph.weights[keep])

    def links(self) -> tuple[NDArray[np.int32], NDArray[np.float64]]:
        graph = self._among_free(self.layout.listed())
        return graph.edges, np.abs(graph.weights)

    def field_of(self, nodes: NDArray[np.intp]) -> NDArray[np.float64]:
        """Return the field of `nodes`, in which their bonds to fixed nodes are included.

        Each node's may be shifted by a constant, but that only if some node is fixed.
        """
        own = self.field[nodes] if self.field.ndim > 1 else self.field
        if self.fixed is None:
            return own
        graph, number = self.layout.listed(), np.full(self.layout.size, -1, np.int32)
        field = np.full((len(nodes), self.q), replace(self, field=own).lowered_field()[0])
        number[nodes] = np.where(self.fixed[nodes] < 0, np.arange(len(nodes)), -1)
        edges = np.flatnonzero((number.take(graph.edges) >= 0).any(axis=1))
        for node, other in (graph.edges[edges].T, graph.edges[edges].T[::-1]):
            pulls = (number[node] >= 0) & (self.fixed[other] >= 0)
            places = number[node[pulls]], self.fixed[other[pulls]]
            np.add.at(field, places, graph.weights[edges[pulls]])
        return field

    def part(self, nodes: NDArray[np.intp]) -> tuple["ColourSystem", NDArray[np.intp] | None]:
        is_soft = not self._forbids_colours and self.layout.weights.min(initial=0) > -np.inf
        if (
            is_soft
            and self.fixed is not None
            and is_mostly_lattice(self.layout, self.fixed[nodes] < 0)
        ):
            # The other components are fixed too. No bond leads to them, so any colour will do.
            states = np.maximum(self.fixed, 0)
            states[nodes] = self.fixed[nodes]
            return replace(self, fixed=states), nodes
        fixed = None if self.fixed is None or self.fixed[nodes].max() < 0 else self.fixed[nodes]
        graph = self._among_free(self.layout.listed()).restricted(nodes)
        return ColourSystem(graph, self.q, self.field_of(nodes), self.beta, fixed), None

    def spins(self) -> SpinSystem | None:
        """Return the same law as an Ising model, or None if q > 2 or a coupling is -inf."""
        if self.q > 2 or self.layout.weights.min(initial=0) == -np.inf:
            return None
        field = np.broadcast_to(self.field, (*self.field.shape[:-1], 2))
        tilt = np.asarray(field[..., 1] - field[..., 0])
        states = np.where(np.isinf(tilt), tilt > 0, -1)
        if self.fixed is not None:
            states = np.where(self.fixed < 0, states, self.fixed)
        fixed = np.full(self.layout.size, states, np.int32) if states.max() >= 0 else None
        tilt = np.where(np.isinf(tilt), 0, tilt)
        return SpinSystem(self.layout, tilt, self.beta / 2, (-1.0, 1.0), (0, 1), fixed)

    def energy(self, states: NDArray[Any]) -> NDArray[np.float64]:
        """Return the energy of each row of `states`, which has shape (count, size)."""
        sums = self.layout.edge_sums(states, np.equal)
        if self.field.any():
            field = np.broadcast_to(self.field, (self.layout.size, self.q))
            sums += field[np.arange(self.layout.size), states.astype(np.intp)].sum(axis=1)
        return 0.0 - sums
