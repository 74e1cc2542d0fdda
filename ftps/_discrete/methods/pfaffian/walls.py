"""An Ising model as its domain walls, which are states of `Cities`.

A field is a bond to one more node, the *ghost*, whose spin is 1. Each face of the drawing is a
city, with a terminal for each of its bonds. A state takes the bonds that are satisfied. A face has
an even number of the others unless it is frustrated, and then it gets one more terminal, which is
always free.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ftps._discrete.methods.interfaces import NotApplicable
from ftps._discrete.methods.pfaffian.cities import MOST_DARTS, Cities, oriented, turned_edges
from ftps._discrete.systems.spins import SpinSystem
from ftps._graphs import surfaces
from ftps._graphs.embedding import cycles
from ftps._graphs.grid import recognised
from ftps._graphs.input import simplified
from ftps._graphs.layout import Graph
from ftps._graphs.traversal import Forest, components

_MOST_ROUNDING = 1e-12  # the largest field that may be taken for what is left of a cancellation
_NOT_PLANAR = "its graph is neither planar nor a square lattice on a torus"
_FIELDS = "its fields and given nodes do not all lie on one face"
_TORUS_FIELDS = "on a torus at most one node may have a field or be given"


@dataclass(frozen=True, eq=False)
class Walls:
    """The cities of a model, and the way back from their states to spins."""

    cities: Cities
    size: int  # the nodes but for the ghost, which is the next
    bonds: NDArray[np.int32]  # the nodes of the cities' first edges; the rest only cut up faces
    is_positive: NDArray[np.bool_]  # of each bond

    @classmethod
    def of(cls, spins: SpinSystem) -> "Walls":
        """Raises `NotApplicable` if the model has no drawing."""
        layout, grid = spins.layout, spins.layout.lattice
        if grid is None and spins.fixed is None and layout.edge_count > 3 * layout.size:
            raise NotApplicable(_NOT_PLANAR)
        unit = _in_unit_spins(spins)
        graph, field = unit.layout.listed(), unit.with_infinities(unit.field)
        drawing = torus = surfaces.on_torus(layout)
        if torus is None or np.count_nonzero(field) > 1:
            unit, drawing = unit.detached(), None
            graph, field = unit.layout.listed(), unit.with_infinities(unit.field)
            if grid is not None and 2 in grid.sides:  # its bonds may be doubled
                graph = simplified(graph, "coupling")
            # By Euler's formula, which is far quicker than a search for a drawing.
            known = grid or recognised(layout.listed())
            least_face = 4 if known is not None and 3 not in known.sides else 3
            on_rim = np.count_nonzero(np.isfinite(field) & (field != 0))
            most_bonds = least_face * unit.free_count / (least_face - 2)
            if graph.edge_count > most_bonds - on_rim / (least_face - 2):
                is_dense = graph.edge_count > most_bonds
                raise NotApplicable(
                    _TORUS_FIELDS if torus else _NOT_PLANAR if is_dense else _FIELDS
                )
        shared, lone = _ghost_bonds(graph, field)
        pulled = np.append(shared, lone)
        to_ghost = np.stack([np.full_like(pulled, graph.size), pulled], axis=1).astype(np.int32)
        bonds, couplings = (
            np.vstack([graph.edges, to_ghost]),
            np.append(graph.weights, field[pulled]),
        )
        drawing = drawing or surfaces.on_plane(graph.size + 1, bonds[: len(bonds) - len(lone)])
        if drawing is None:
            has_drawing = len(shared) and surfaces.on_plane(graph.size, graph.edges)
            raise NotApplicable(_TORUS_FIELDS if torus else _FIELDS if has_drawing else _NOT_PLANAR)
        # A component's only bond to the ghost is independent of the rest, so it is drawn apart.
        apart = np.arange(len(drawing.rotation), 2 * len(bonds), dtype=np.int32)
        cities = _cities(np.append(drawing.rotation, apart), couplings, drawing.loops)
        return cls(cities, graph.size, bonds, couplings >= 0)

    def forest(self) -> Forest:
        return Forest(self.size + 1, self.bonds, np.array([self.size], np.int32))

    def are_down(self, forest: Forest, taken: NDArray[np.uint8]) -> NDArray[np.uint8]:
        """Return whether each node differs from the ghost, for each row of edges that are taken."""
        states = np.zeros((len(taken), self.size + 1), np.uint8)
        forest.spread(states, taken[:, : len(self.bonds)] ^ self.is_positive)
        return states[:, :-1]


def _in_unit_spins(spins: SpinSystem) -> SpinSystem:
    unit = spins.in_unit_spins()
    if not sum(spins.values):
        return unit
    graph = unit.layout.listed()
    terms = np.bincount(graph.edges.ravel(), np.repeat(np.abs(graph.weights) + 1, 2), graph.size)
    rounding = np.minimum(16 * np.finfo(float).eps * terms, _MOST_ROUNDING)
    return replace(unit, field=np.where(np.abs(unit.field) > rounding, unit.field, 0))


def _ghost_bonds(
    graph: Graph, field: NDArray[np.float64]
) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Return the nodes whose component has several fields, and one node of each other component."""
    labels, pulled = components(graph.size, graph.edges), np.flatnonzero(field)
    chosen = np.empty(labels.max() + 1, np.intp)
    chosen[labels] = np.arange(graph.size)
    chosen[labels[pulled]] = pulled
    is_shared = np.bincount(labels[pulled], minlength=len(chosen)) > 1
    return pulled[is_shared[labels[pulled]]], chosen[~is_shared]


def _cities(
    rotation: surfaces.Darts, couplings: NDArray[np.float64], loops: NDArray[np.uint8]
) -> Cities:
    following = surfaces.split_cycles(surfaces.round_faces(rotation), MOST_DARTS)
    count = len(following) // 2
    couplings = np.pad(couplings, (0, count - len(couplings)))
    loops = np.pad(loops, (0, count - len(loops)))
    darts, firsts = cycles(following)
    is_frustrated = np.logical_xor.reduceat((couplings < 0)[darts >> 1], firsts[:-1])
    extras = np.append(0, np.cumsum(is_frustrated))
    terminals = np.empty_like(darts)
    terminals[darts] = np.arange(len(darts)) + np.repeat(extras[:-1], np.diff(firsts))
    # Round a node, each corner of a city points forwards, but for one from its last terminal.
    points_forwards = np.ones(len(darts), bool)
    points_forwards[darts[firsts[:-1]]] = is_frustrated
    is_turned = turned_edges(surfaces.round_faces(following), points_forwards)
    logs = np.zeros(len(darts) + extras[-1])
    logs[terminals] = np.repeat(-np.abs(couplings), 2)
    # Round a torus, as round a face, the unsatisfied bonds have the parity of the negative ones.
    winding = int(np.bitwise_xor.reduce(loops[couplings >= 0], initial=0))
    ends, starts = oriented(terminals.reshape(-1, 2), is_turned), (firsts + extras).astype(np.int32)
    # If all bonds can be satisfied, the matrix's inverse holds correlations, and so is bounded.
    is_stable = not extras[-1] and not np.bitwise_xor.reduce(loops[couplings < 0], initial=0)
    return Cities(starts, ends, np.zeros(count), logs, loops, 1 << winding, is_stable)
