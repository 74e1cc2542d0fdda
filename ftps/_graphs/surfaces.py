"""Graphs drawn without crossings, on the plane or on a torus.

Edge e has two darts: 2e leaves its first node, and 2e + 1 its second. A drawing is fixed by its
rotation, which gives the next dart round each dart's node.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ftps._graphs.embedding import cycles, planar_rotation
from ftps._graphs.grid import Grid
from ftps._graphs.layout import Graph, Layout

Darts = NDArray[np.int32]


class Drawing(NamedTuple):
    """A rotation, and for each edge a bit for each axis of a torus. On the plane those are 0."""

    rotation: Darts
    loops: NDArray[np.uint8]  # set for the edges of one cycle that goes round that axis
    wraps: NDArray[np.uint8]  # set for the edges that join the two ends of that axis


def on_plane(size: int, edges: NDArray[np.int32]) -> Drawing | None:
    """Return a drawing of a graph with no loop or repeated edge, or None if it is not planar."""
    rotation = planar_rotation(size, edges) if len(edges) else np.empty(0, np.int32)
    none = np.zeros(len(edges), np.uint8)
    return None if rotation is None else Drawing(rotation, none, none)


def on_torus(layout: Layout) -> Drawing | None:
    """Return a drawing of a square lattice that is periodic along both axes, or else None.

    Its nodes may be in any order. A side of 2 does not count, since such a lattice is planar.
    """
    if layout.edge_count != 2 * layout.size:
        return None
    if isinstance(layout, Grid):
        return _on_grid(layout) if layout.wraps == (True, True) and min(layout.sides) > 2 else None
    graph = layout.listed()
    starts, neighbours, _ = graph.adjacency()
    if (np.diff(starts) != 4).any() or len(set(neighbours[:4].tolist())) < 4:
        return None
    for second in neighbours[:4].tolist():
        sites = _sites(neighbours.reshape(-1, 4), second)
        if sites is not None and (drawing := _renumbered(graph, sites)) is not None:
            return drawing
    return None


def _on_grid(grid: Grid) -> Drawing:
    downs = 4 * np.arange(grid.size, dtype=np.int32).reshape(grid.sides)
    around = [downs, downs + 2, np.roll(downs, 1, 0) + 1, np.roll(downs, 1, 1) + 3]
    rotation = np.empty(4 * grid.size, np.int32)
    for turn, darts in enumerate(around):
        rotation[around[turn - 1]] = darts
    loops, wraps = np.zeros((2, *grid.sides, 2), np.uint8)
    loops[:, 0, 0] = wraps[-1, :, 0] = 1
    loops[0, :, 1] = wraps[:, -1, 1] = 2
    return Drawing(rotation, loops.ravel(), wraps.ravel())


def _sites(neighbours: NDArray[np.int32], second: int) -> NDArray[np.int64] | None:
    """Lay the nodes out as a torus would be whose first row starts with 0 and `second`."""

    def shared(a: int, b: int) -> set[int]:
        return set(neighbours[a].tolist()) & set(neighbours[b].tolist())

    size, row, ends = len(neighbours), [0, second], neighbours[0].tolist()
    if len(np.unique(neighbours[ends])) > 9:  # node 0 is not the corner of four squares
        return None
    while row[-1] and 3 * (len(row) - 1) <= size:
        # Going straight on closes no square, unless the row is itself one.
        onward = set(neighbours[row[-1]].tolist()) - {row[-2]}
        turns = [(len(shared(n, row[-2])), n != 0, n not in ends, n) for n in onward]
        row.append(min(turns, default=[0])[-1])
    below = [min(set(ends) - {second, row[-2]})]
    if row.pop() or len(row) < 3 or size % len(row):
        return None
    for before, node in pairwise(row):
        below.append(min(shared(below[-1], node) - {before}, default=0))
    sites = np.empty((size // len(row), len(row)), np.int64)
    sites[0], sites[1] = row, below
    totals, places = neighbours.sum(axis=1), np.arange(len(row))
    for index in range(2, len(sites)):
        last = sites[index - 1]
        known = sites[index - 2] + last[places - 1] + last[places + 1 - len(row)]
        sites[index] = (totals[last] - known) % size
    return sites if np.bincount(sites.ravel()).max() == 1 else None


def _renumbered(graph: Graph, sites: NDArray[np.int64]) -> Drawing | None:
    """Return the drawing of the torus `sites`, if it has just the graph's edges."""
    grid = Grid.of(sites.shape, True)
    pairs = sites.ravel()[grid.edges()], graph.edges.astype(np.int64)
    on_grid, own = (each * graph.size + each[:, ::-1] for each in pairs)  # a code for each dart
    grid_order, own_order = np.argsort(on_grid, axis=None), np.argsort(own, axis=None)
    if not np.array_equal(on_grid.ravel()[grid_order], own.ravel()[own_order]):
        return None
    to_grid, to_own = np.empty((2, own.size), np.int32)
    to_grid[own_order], to_own[grid_order] = grid_order, own_order
    rotation, loops, wraps = _on_grid(grid)
    return Drawing(to_own[rotation[to_grid]], loops[to_grid[::2] // 2], wraps[to_grid[::2] // 2])


def round_faces(rotation: Darts) -> Darts:
    """Return the next dart round each dart's face. Given those, it returns the rotation."""
    return rotation.reshape(-1, 2)[:, ::-1].ravel()


def cycle_numbers(following: Darts) -> tuple[Darts, int]:
    """Return the number of each dart's node or face, and how many of those there are."""
    order, starts = cycles(following)
    numbers = np.empty_like(order)
    numbers[order] = np.repeat(np.arange(len(starts) - 1, dtype=np.int32), np.diff(starts))
    return numbers, len(starts) - 1


def split_cycles(following: Darts, longest: int) -> Darts:
    """Cut each face or node with over `longest` darts into a chain of threes, joined by new edges.

    The new edges come after the old.
    """
    order, starts = cycles(following)
    lengths = np.diff(starts)
    cuts = np.where(lengths > longest, lengths - 3, 0)
    steps = np.arange(cuts.sum()) - np.repeat(np.cumsum(cuts) - cuts, cuts)
    places = np.repeat(starts[:-1], cuts) + steps + 1  # each cut comes after the dart at one
    ends = len(following) + 2 * np.arange(len(places))
    is_first, is_last = steps == 0, steps == np.repeat(cuts, cuts) - 1
    result = np.append(following, np.zeros(2 * len(places), np.int32))
    result[order[places]] = ends
    result[ends] = np.where(is_first, order[places - 1], ends - 1)
    result[ends + 1] = order[places + 1]
    result[order[places[is_last] + 2]] = ends[is_last] + 1
    return result
