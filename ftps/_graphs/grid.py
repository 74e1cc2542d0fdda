"""The geometry of a lattice."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ftps._graphs.layout import (
    MAX_NODES,
    Graph,
    Memo,
    Term,
    check_edge_count,
    numbered_place,
    weighted,
)
from ftps._graphs.traversal import are_lattice_bonds
from ftps._runtime import validate


@dataclass(frozen=True, eq=False)
class Grid:
    """A `Layout` in which each site is joined to the next along every axis.

    A side of 1 carries no bond, so only `shape` counts it as an axis.
    """

    shape: tuple[int, ...]
    sides: tuple[int, ...]
    wraps: tuple[bool, ...]  # whether each axis is periodic
    # In the shortest of the shapes (), (axes,) and (axes, *sides); 0 for a bond past a free end.
    weights: NDArray[np.float64] = field(repr=False)
    memo: Memo = field(default_factory=Memo, repr=False)

    @classmethod
    def of(cls, shape: tuple[int, ...], periodic: Any, weights: Any = 1.0) -> "Grid":
        """`periodic` and `weights` go by the axes of `shape`."""
        flags = [periodic] * len(shape) if isinstance(periodic, bool | np.bool_) else periodic
        axes = [axis for axis, side in enumerate(shape) if side > 1]
        sides, wraps = tuple([shape[a] for a in axes]), tuple([bool(flags[a]) for a in axes])
        weights = np.asarray(weights, np.float64)
        if weights.ndim:
            weights = _shortest(weights if len(axes) == len(shape) else weights[axes], sides, wraps)
        return cls(shape, sides, wraps, weights)

    @classmethod
    def parse(cls, shape: Any, periodic: Any, coupling: Any = 1.0) -> "Grid":
        sides = validate.shape("shape", shape, low=1)
        if not 1 <= len(sides) <= 32:
            raise ValueError(f"shape must have 1 to 32 sides, such as (64, 64); got {len(sides)}")
        if math.prod(sides) > MAX_NODES:
            raise ValueError(f"shape {sides} has more than {MAX_NODES:,} sites, the limit")
        flags = periodic if isinstance(periodic, tuple | list | np.ndarray) else [periodic]
        if not all(isinstance(flag, bool | np.bool_) for flag in flags):
            raise TypeError(f"periodic must be True or False, or one an axis; got {periodic!r}")
        if flags is periodic and len(flags) != len(sides):
            raise ValueError(f"periodic has {len(flags)} flags, but shape has {len(sides)} axes")
        return cls.of(sides, periodic, _parse_couplings("coupling", coupling, sides))

    def coupled(self, name: str, coupling: Any) -> "Grid":
        """The same lattice with other couplings, in the forms that `parse` takes."""
        weights = _parse_couplings(name, coupling, self.shape)
        if weights.ndim:
            weights = _shortest(weights[np.greater(self.shape, 1)], self.sides, self.wraps)
        return self.weighted(weights)

    def couplings(self, dimensions: int) -> Any:
        """The weights as `parse` takes them: in the form that has so many `dimensions`."""
        if not dimensions:
            return float(self.weights)
        weights = np.zeros((len(self.shape), *self.shape)[:dimensions])
        own = self.weights if dimensions == 1 else self.bond_weights().reshape(-1, *self.shape)
        weights[np.greater(self.shape, 1)] = own
        return weights

    @cached_property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def labels(self) -> range:
        return range(self.size)

    @property
    def lattice(self) -> "Grid":
        return self

    @property
    def edge_count(self) -> int:
        size, axes = self.size, zip(self.sides, self.wraps, strict=True)
        return sum(size if wraps else size - size // side for side, wraps in axes)

    @cached_property
    def is_bipartite(self) -> bool:
        return not any(
            side % 2 and wraps for side, wraps in zip(self.sides, self.wraps, strict=True)
        )

    @property
    def least_width(self) -> int:
        bonded = np.count_nonzero(self.weights) if self.weights.ndim else float(self.weights) != 0
        if not self.sides or bonded < 0.9 * self.weights.size:
            return 0
        axes = zip(self.sides, self.wraps, strict=True)
        return min(self.size // side * (1 + wraps) for side, wraps in axes)

    def weighted(self, weights: NDArray[np.float64]) -> "Grid":
        return Grid(self.shape, self.sides, self.wraps, np.asarray(weights), self.memo)

    def bond_weights(self) -> NDArray[np.float64]:
        """With shape (axes, *sides), and perhaps not 0 past a free end."""
        spread = self.weights.reshape(
            self.weights.shape + (1,) * (1 + len(self.sides) - self.weights.ndim)
        )
        return np.broadcast_to(spread, (len(self.sides), *self.sides))

    def is_bond(self) -> NDArray[np.bool_]:
        """Site by site and then axis by axis, whether there is a next site."""
        found = np.ones((*self.sides, len(self.sides)), bool)
        for axis, wraps in enumerate(self.wraps):
            found[..., axis].swapaxes(0, axis)[-1] = wraps
        return found.ravel()

    def edges(self) -> NDArray[np.int32]:
        """Each site with its successor along each axis, site by site; shape (edges, 2)."""
        check_edge_count(self.edge_count)
        sides = self.sides
        sites = np.arange(self.size, dtype=np.int32).reshape(sides)
        pairs = np.empty((*sides, len(sides), 2), np.int32)
        for axis in range(len(sides)):
            pairs[..., axis, 0] = sites
            pairs[..., axis, 1] = np.roll(sites, -1, axis)
        edges = pairs.reshape(-1, 2)
        return edges if all(self.wraps) else edges.compress(self.is_bond(), axis=0)

    def listed(self) -> Graph:
        edges = self.memo.recall("edges", None, self.size + self.edge_count, self.edges)
        if not self.weights.ndim:
            return Graph(self.labels, edges, np.broadcast_to(self.weights, len(edges)), self.memo)
        weights = np.moveaxis(self.bond_weights(), 0, -1).ravel()
        return Graph(self.labels, edges, weights[self.is_bond()], self.memo)

    def around(self, sites: NDArray[np.intp]) -> tuple[NDArray[np.intp], Graph]:
        """Return `sites` with their neighbours, and the graph on those of the bonds at `sites`."""
        pairs, weights, stride = [np.empty((0, 2), np.intp)], [np.empty(0)], self.size
        for side, wraps, own in zip(self.sides, self.wraps, self.bond_weights(), strict=True):
            stride //= side
            before = sites + stride * np.where(sites // stride % side, -1, side - 1)
            firsts = np.union1d(sites, before)
            is_last = firsts // stride % side == side - 1
            is_bond = ~is_last | wraps
            seconds = firsts + stride * np.where(is_last, 1 - side, 1)
            pairs.append(np.stack([firsts, seconds], axis=1)[is_bond])
            weights.append(own[np.unravel_index(firsts[is_bond], self.sides)])
        nodes = np.union1d(sites, edges := np.concatenate(pairs))
        ends = np.searchsorted(nodes, edges).astype(np.int32)
        return nodes, Graph(range(len(nodes)), ends, np.concatenate(weights))

    def place(self, node: Any) -> int | None:
        """`node` is a flat index, or a tuple of coordinates."""
        if not isinstance(node, tuple):
            return numbered_place(node, self.size)
        if len(node) != len(self.shape):
            return None
        flat = 0
        for coordinate, side in zip(node, self.shape, strict=True):
            if not isinstance(coordinate, int | np.integer) or not 0 <= coordinate < side:
                return None
            flat = flat * side + int(coordinate)
        return flat

    def name(self, place: int) -> str:
        return str(tuple(map(int, np.unravel_index(place, self.shape))))

    def edge_sums(self, states: NDArray[Any], term: Term) -> NDArray[np.float64]:
        sites = states.reshape(-1, *self.sides)
        total = np.zeros(len(states))
        for axis, weights in enumerate(self.bond_weights()):
            terms = term(sites, np.roll(sites, -1, axis + 1))
            if not self.wraps[axis]:
                terms.swapaxes(0, axis + 1)[-1] = 0
            terms = terms.reshape(len(states), -1)
            if self.weights.ndim < 2:
                terms, weights = terms.sum(axis=1, dtype=np.float64)[:, None], weights.flat[:1]
            total += weighted(terms, weights.ravel())
        return total

    def __str__(self) -> str:
        kind = "periodic" if all(self.wraps) else "partly periodic" if any(self.wraps) else "free"
        return f"{'x'.join(map(str, self.shape))} {kind} lattice"


def _parse_couplings(name: str, coupling: Any, shape: tuple[int, ...]) -> NDArray[np.float64]:
    weights = validate.real_array(name, coupling, infinite=True)
    if weights.shape not in ((), (len(shape),), (len(shape), *shape)):
        raise ValueError(
            f"{name} must be one number, one for each of the {len(shape)} axes, or one for each "
            f"bond, with shape {(len(shape), *shape)}; got shape {weights.shape}"
        )
    return weights


def _shortest(weights: NDArray[np.float64], sides: tuple[int, ...], wraps: tuple[bool, ...]) -> Any:
    """The simpler a lattice's weights are, the quicker its kernel."""
    if weights.ndim > 1 and sides:
        weights = weights.reshape(len(sides), *sides)
        bonds = [each.swapaxes(0, axis) for axis, each in enumerate(weights)]
        used = [each if wrap else each[:-1] for each, wrap in zip(bonds, wraps, strict=True)]
        if any(each.min() != each.max() for each in used):
            for each, wrap in zip(bonds, wraps, strict=True):
                each[-1] = each[-1] if wrap else 0
            return weights
        weights = np.array([each.flat[0] for each in used])
    return weights if len(set(weights.flat)) > 1 else np.array(weights.flat[0] if sides else 0.0)


def recognised(graph: Graph) -> Grid | None:
    """The lattice that a graph is, if its nodes are in row-major order and its weights equal.

    The graph's edges must be as `simplified` leaves them.
    """
    if not graph.edge_count or (graph.weights != graph.weights[0]).any():
        return None
    # The first site's neighbours lie one stride on along each axis, and on a torus one stride back.
    around = graph.edges[: np.searchsorted(graph.edges[:32, 0], 1), 1].tolist()
    for periodic, strides in ((False, around), (True, around[::2])):
        sides = [further // stride for stride, further in pairwise([*strides, graph.size])]
        grid = Grid.of(tuple(reversed(sides)), periodic, graph.weights[0])
        fits = grid.size == graph.size and grid.edge_count == graph.edge_count
        if fits and are_lattice_bonds(graph.edges, np.array(grid.sides, np.int64), periodic):
            return grid
    return None
