"""The numbers that define an Ising model, apart from any way of sampling it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ftps._discrete.systems.factors import Factors, Leaves, Scopes
from ftps._discrete.systems.precision import MOST_LOSS
from ftps._discrete.systems.system import Extent, System
from ftps._graphs.layout import Graph, Layout, is_mostly_lattice, least_free_width
from ftps._graphs.traversal import local_fields
from ftps._runtime.arrays import Summary, spin_logs

_NEVER = 1000.0  # in the exponent: a chance that is 0 as a double
_FORCING_ROUNDS = 16  # in each, the nodes just fixed may force their neighbours


@dataclass(eq=False)  # never changed, but a frozen one is slow to make
class SpinSystem:
    """A `System` with P(x) proportional to exp(beta (sum of J x_i x_j + sum of h x_i)).

    If one of the values is 0, a coupling may be -inf. Then beta is above 0, and a node fixed at the
    other value has its partners fixed at 0.
    """

    layout: Layout  # its weights are J
    field: NDArray[np.float64]  # shape () or (size,)
    beta: float
    values: tuple[float, float]
    codes: tuple[int, int]  # the bytes that a draw holds for them
    fixed: NDArray[np.int32] | None = None  # per node: its place in `values`, or -1 if it is free
    constant: float = 0.0  # a further term of the exponent, which only the partition function sees

    dtype = np.dtype(np.int8)

    @property
    def size(self) -> int:
        return self.layout.size

    @property
    def free_count(self) -> int:
        return self.size - (0 if self.fixed is None else int(np.count_nonzero(self.fixed >= 0)))

    @property
    def edge_count(self) -> int:
        return self.layout.edge_count

    @cached_property
    def extent(self) -> Extent:
        size, free, links = self.size, self.free_count, self.edge_count
        least_bits = least_free_width(self.layout, size - free)
        if self.fixed is not None:
            links = min(links, free * (free - 1) // 2)
        is_lattice = self.layout.lattice is not None
        return Extent(size, free, links, 2 * free + 4 * links, free, least_bits, is_lattice)

    @property
    def is_symmetric_lattice(self) -> bool:
        """Whether the model is a lattice with no field and no fixed site."""
        if self.layout.lattice is None or self.fixed is not None:
            return False
        return not (self.field.any() if self.field.ndim else float(self.field))

    @cached_property
    def largest_interaction(self) -> float:
        low, high = self.values
        scale = abs(self.beta) * abs(high - low) * max(abs(low), abs(high))
        return scale * Summary(self.layout.weights).largest

    def greatest_loss(self, draws: NDArray[Any]) -> float:
        own = self._from_origin().detached()
        graph, options = own.layout.listed(), np.tile(own.values, (self.size, 1)).T
        if self.fixed is not None:
            options = np.where(self.fixed < 0, options, own.fixed_values())
        values = np.where(draws == self.codes[1], own.values[1], own.values[0])
        fields, (first, second) = own.beta * own.field, graph.edges.T
        weights = own.beta * np.where(graph.weights > -np.inf, graph.weights, 0)
        peaks = np.max([weights * (a[first] * b[second]) for a in options for b in options], axis=0)
        of_bonds = peaks - weights * (values[:, first] * values[:, second])
        of_fields = (fields * options).max(axis=0) - fields * values
        return float(max(of_bonds.max(initial=0), of_fields.max()))

    def fixed_values(self) -> NDArray[np.float64]:
        """Return the value of each fixed node, and 0 for each free one."""
        if self.fixed is None:
            return np.zeros(self.size)
        return np.array([*self.values, 0.0])[self.fixed]

    def detached(self) -> SpinSystem:
        """Return the same law on a `Graph`, with the bonds of fixed nodes turned into fields."""
        graph = self.layout.listed()
        edges, weights, size = graph.edges, graph.weights, self.size
        field = self.field if self.field.ndim else np.full(size, self.field)
        if self.fixed is not None or np.count_nonzero(weights) < len(weights):
            keep = weights != 0
            if self.fixed is not None:
                field = self._fields_beside(graph, self.fixed_values())
                is_free = (self.fixed < 0).take(edges)
                keep &= is_free[:, 0] & is_free[:, 1]
            kept = graph.memo.recall(
                "kept",
                np.packbits(keep).tobytes(),
                size + len(edges),
                lambda: Graph(range(size), edges.compress(keep, axis=0), weights[:0]),
            )
            graph = kept.weighted(weights[keep])
        elif graph is self.layout and field is self.field:
            return self
        return SpinSystem(
            graph, field, self.beta, self.values, self.codes, self.fixed, self.constant
        )

    def with_forced_nodes(self) -> SpinSystem:
        """Return the same law, fixing each node that no state of its neighbours could flip.

        A huge field that outweighs huge couplings would otherwise count as a conflict with them.
        """
        system = self
        for _ in range(_FORCING_ROUNDS if self.layout.weights.min(initial=0) > -np.inf else 0):
            own = system._from_origin().detached()
            graph, (low, high) = own.layout.listed(), own.values
            scale, ends = own.beta * (high - low), graph.edges.ravel()
            pulls = np.repeat(scale * graph.weights, 2)
            middle = scale * own.field + np.bincount(ends, pulls, self.size) * (low + high) / 2
            reach = np.bincount(ends, np.abs(pulls), self.size) * abs(high - low) / 2
            fixed = np.full(self.size, -1) if system.fixed is None else system.fixed
            is_forced = (np.abs(middle) > 1.001 * reach + _NEVER) & (fixed < 0)
            if not is_forced.any():
                break
            system = replace(self, fixed=np.where(is_forced, middle > 0, fixed).astype(np.int32))
        return system

    def _from_origin(self) -> SpinSystem:
        """Return the same law and partition function, with large, close values shifted to 0.

        The first value becomes 0, as products of the values would round away their difference.
        """
        origin, top = self.values
        if min(abs(origin), abs(top)) <= abs(top - origin):
            return self
        graph, is_free = self.layout.listed(), np.ones(self.size, bool)
        if self.fixed is not None and self.largest_interaction > MOST_LOSS:
            is_free = self.fixed < 0  # their pulls go into the same sums, as they may cancel
        base = np.where(is_free, origin, self.fixed_values())
        return replace(
            self,
            layout=graph.weighted(graph.weights * is_free[graph.edges].all(axis=1)),
            field=is_free * self._fields_beside(graph, base),
            values=(0.0, top - origin),
            constant=self.constant - float(self.energy(base[None])[0]),
        )

    def _fields_beside(self, graph: Graph, state: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return each node's field plus sum of J_ij state_j, accurately even if terms cancel."""
        field = self.field if self.field.ndim else np.full(self.size, self.field)
        weights = np.where(graph.weights > -np.inf, graph.weights, 0)
        if self.largest_interaction < 1e16 * MOST_LOSS:  # twice a double's digits are enough
            return local_fields(field, graph.edges, weights, state)
        sums, values = list(map(Fraction, field.tolist())), list(map(Fraction, state.tolist()))
        for (a, b), weight in zip(
            graph.edges.tolist(), map(Fraction, weights.tolist()), strict=True
        ):
            sums[a] += weight * values[b]
            sums[b] += weight * values[a]
        return np.array(sums, float)

    def in_unit_spins(self) -> SpinSystem:
        """Return the same law on a `Graph` at beta 1, with the values -1 and 1."""
        graph = self.layout.listed()
        middle = (self.values[0] + self.values[1]) / 2
        reach = (self.values[1] - self.values[0]) / 2
        field = np.full(self.size, self.field)
        if middle:
            field = self._fields_beside(graph, np.full(self.size, middle))
            # A field that cancels should not come out with the sign of its rounding error.
            field[np.abs(field) <= 4 * np.finfo(float).eps * np.abs(self.field)] = 0
        graph = replace(graph, weights=self.beta * reach * reach * graph.weights)
        return SpinSystem(graph, self.beta * reach * field, 1, (-1, 1), self.codes, self.fixed)

    def with_infinities(self, field: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return `field`, with -inf or inf for each node fixed at the first or second value."""
        if self.fixed is None:
            return field
        return np.where(self.fixed < 0, field, np.copysign(np.inf, self.fixed - 0.5))

    def _skeleton(self, graph: Graph) -> tuple[Scopes, NDArray[np.int64], NDArray[np.int32]]:
        """Return the scopes, table starts and codes of `factors`, given the detached graph."""

        def find() -> tuple[Scopes, NDArray[np.int64], NDArray[np.int32]]:
            sizes = np.full(self.size, 2, np.int32)
            codes = np.tile(np.array(self.codes, np.int32), self.size)
            if self.fixed is not None:
                sizes[self.fixed >= 0] = 1
                codes = codes[np.stack([self.fixed != 1, self.fixed != 0], axis=1).ravel()]
            scopes = Scopes.pairwise(sizes, np.flatnonzero(sizes - 1), graph.edges)
            return scopes, 2 * scopes.starts, codes

        key = self.codes, None if self.fixed is None else self.fixed.tobytes()
        return graph.memo.recall("skeleton", key, self.size + graph.edge_count, find)

    def scopes(self) -> Scopes:
        return self._skeleton(self.detached().layout.listed())[0]

    def factors(self) -> Factors:
        own = self._from_origin()
        detached = own.detached()
        graph, field = detached.layout.listed(), detached.field
        scopes, table_starts, codes = self._skeleton(graph)
        constant = own.constant
        if self.fixed is not None:
            field = field[self.fixed < 0]
            constant -= own.energy(own.fixed_values()[None])[0]
        logs, peaks = spin_logs(field, graph.weights, self.beta, *own.values)
        return Factors(scopes, table_starts, logs, self.beta * constant + peaks, codes)

    def tables(self) -> tuple[NDArray[np.int32], NDArray[np.float64]]:
        """Return the edges among free nodes, and the `logs` of `factors`, which cost more."""
        own = self._from_origin().detached()
        graph, field = own.layout.listed(), own.field
        field = field if self.fixed is None else field[self.fixed < 0]
        return graph.edges, spin_logs(field, graph.weights, self.beta, *own.values)[0]

    def leaves(self, scopes: Scopes, most_each: float, most_in_all: float) -> Leaves:
        return Leaves.none(scopes)

    def links(self) -> tuple[NDArray[np.int32], NDArray[np.float64]]:
        graph = self.detached().layout.listed()
        return graph.edges, np.abs(graph.weights)

    def part(self, nodes: NDArray[np.intp]) -> tuple[SpinSystem, NDArray[np.intp] | None]:
        if self.fixed is not None and is_mostly_lattice(self.layout, self.fixed[nodes] < 0):
            # The other components are fixed too. No bond leads to them, so either value will do.
            states = np.abs(self.fixed)
            states[nodes] = self.fixed[nodes]
            return replace(self, fixed=states), nodes
        whole = self.detached()
        graph = whole.layout.listed().restricted(nodes)
        fixed = None if self.fixed is None or self.fixed[nodes].max() < 0 else self.fixed[nodes]
        return replace(whole, layout=graph, field=whole.field[nodes], fixed=fixed), None

    def spins(self) -> SpinSystem:
        """Return the same law in a form that rounds less, with large, close values shifted.

        If one value is 0, huge negative couplings are capped at a strength that still keeps both
        ends from taking the other value at once.
        """
        weights, value = self.layout.weights, sum(self.values)
        if 0 not in self.values or self.beta <= 0:
            return self._from_origin()
        scale = self.beta * value * value
        if scale * weights.min(initial=0) > -_NEVER:
            return self
        ends, attractions = self.layout.listed().edges.ravel(), np.repeat(np.maximum(weights, 0), 2)
        gains = np.bincount(ends, attractions, self.size) + np.maximum(self.field / value, 0)
        # Emptying either node ends the repulsion, so it need only outweigh the lesser gain.
        strongest = 2 * gains[ends].reshape(-1, 2)[weights < 0].min(axis=1).max() + _NEVER / scale
        return replace(self, layout=self.layout.weighted(np.maximum(weights, -strongest)))

    def energy(self, states: NDArray[Any]) -> NDArray[np.float64]:
        """Return the energy of each row of `states`, which has shape (count, size)."""
        linear = states @ np.broadcast_to(self.field, self.size) if self.field.any() else 0.0
        return 0.0 - self.layout.edge_sums(states, np.multiply) - linear


def spins_of(system: System) -> SpinSystem | None:
    """Return the same law as an Ising model, or None if it is not one."""
    spins: SpinSystem | None = system.spins()
    return spins


def numbered(system: System) -> System:
    """Return the same system, with draws that hold state numbers."""
    return replace(system, codes=(0, 1)) if isinstance(system, SpinSystem) else system
