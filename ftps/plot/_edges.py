"""Pictures of spanning trees and of perfect matchings."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from numpy.typing import ArrayLike, NDArray

from ftps._runtime import validate
from ftps.applications import PerfectMatching, SpanningTree
from ftps.applications._edge_sets import EdgeSets
from ftps.plot._style import DOMINOES, DOWN, UNDECIDED, axes_or_new

Points = NDArray[np.float64]


def tree(
    draw: ArrayLike, model: SpanningTree, *, positions: Any = None, ax: Axes | None = None
) -> Axes:
    """Show one spanning tree.

    Parameters
    ----------
    draw : array_like of bool
        One draw of `model`.
    model : SpanningTree
        The sampler that made it.
    positions : array_like or mapping, optional
        Each node's x and y, in the order of ``labels`` or by label. By default a two-dimensional
        lattice is a grid, with stubs for edges that wrap round; other nodes lie on a circle.
    ax : Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    Axes
        Where it drew.

    Raises
    ------
    ValueError
        If `draw` is not one bool for each edge, or `positions` lacks a node.

    Examples
    --------
    >>> import ftps
    >>> grid = ftps.SpanningTree.lattice((10, 10))
    >>> ax = ftps.plot.tree(grid.sample(rng=1), grid)
    """
    ends = _chosen_edges(draw, model, SpanningTree)
    if positions is None and _is_square_lattice(model):
        return _lines(_on_lattice(ends, model)[0], None, model, ax)
    places = _node_places(positions, model.labels)
    return _lines(places[ends], places, model, ax)


def matching(
    draw: ArrayLike, model: PerfectMatching, *, positions: Any = None, ax: Axes | None = None
) -> Axes:
    """Show one perfect matching: as dominoes where the nodes lie on a grid, and else as lines.

    A domino has one of four colours, by its direction and its place on a checkerboard. So a region
    that is frozen, as the corners of an Aztec diamond are, has one colour.

    Parameters
    ----------
    draw : array_like of bool
        One draw of `model`.
    model : PerfectMatching
        The sampler that made it.
    positions : array_like or mapping, optional
        Each node's x and y, in the order of ``labels`` or by label. By default a two-dimensional
        lattice is a grid, labels that are pairs of numbers are rows and columns, and other nodes
        lie on a circle.
    ax : Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    Axes
        Where it drew.

    Raises
    ------
    ValueError
        If `draw` is not one bool for each edge, or `positions` lacks a node.

    Examples
    --------
    >>> import ftps
    >>> board = ftps.PerfectMatching.lattice((10, 10))
    >>> ax = ftps.plot.matching(board.sample(rng=1), board)
    """
    ends = _chosen_edges(draw, model, PerfectMatching)
    if positions is None and _is_square_lattice(model):
        return _dominoes(*_on_lattice(ends, model), 1, ax)
    if positions is None and all(map(_is_point, model.labels)):
        positions = np.array(model.labels, float)[:, ::-1] * [1, -1]
    places = _node_places(positions, model.labels)
    if step := _grid_step(places, model.edges):
        return _dominoes(places[ends], np.zeros(len(ends), bool), step, ax)
    return _lines(places[ends], places, model, ax)


def _chosen_edges(draw: ArrayLike, model: EdgeSets, kind: type) -> NDArray[np.int32]:
    if not isinstance(model, kind):
        raise TypeError(f"model must be a {kind.__name__}, got {model!r}")
    chosen, edges = np.asarray(draw), model.edges
    if chosen.dtype != np.dtype(bool) or chosen.shape != (len(edges),):
        raise ValueError(
            f"draw must be one bool for each of the model's {len(edges)} edges, got "
            f"{chosen.dtype} of shape {chosen.shape}; index one draw of several"
        )
    return edges.compress(chosen, axis=0)


def _is_square_lattice(model: EdgeSets) -> bool:
    return model._layout.lattice is not None and len(model._layout.shape) == 2


def _is_point(label: Any) -> bool:
    return isinstance(label, tuple) and len(label) == 2 and all(isinstance(x, Real) for x in label)


def _on_lattice(ends: NDArray[np.int32], model: EdgeSets) -> tuple[Points, NDArray[np.bool_]]:
    """Return segments for the edges, and which are stubs. An edge that wraps round has two."""
    rows, columns = np.divmod(ends, model._layout.shape[1])
    segments, wraps = np.stack([columns, -rows], axis=2).astype(float), ends[:, 0] > ends[:, 1]
    reach = 0.5 * np.sign(segments[wraps, :1] - segments[wraps, 1:]) * [[1], [-1]]
    stubs = np.stack([segments[wraps], segments[wraps] + reach], axis=2).reshape(-1, 2, 2)
    segments = np.concatenate([segments[~wraps], stubs])
    return segments, np.arange(len(segments)) >= len(segments) - len(stubs)


def _grid_step(places: Points, edges: NDArray[np.int32]) -> float:
    """Return the length of every edge if each is one step along an axis, and otherwise 0."""
    moves = np.sort(np.abs(places[edges[:, 0]] - places[edges[:, 1]]), axis=1)
    step = float(moves.max(initial=0))
    return step if step and np.allclose(moves / step, [0, 1], atol=1e-6) else 0


def _dominoes(segments: Points, are_stubs: NDArray[np.bool_], step: float, ax: Axes | None) -> Axes:
    cells = np.where(are_stubs[:, None, None], segments[:, :1], segments)
    low, high = cells.min(axis=1) - step / 2, cells.max(axis=1) + step / 2
    is_upright = np.abs(segments[:, 0, 1] - segments[:, 1, 1]) > step / 4
    firsts = np.floor((segments.min(axis=1) - segments[:1, 0]) / step + 0.25).astype(int)
    colours = np.array(DOMINOES)[2 * is_upright + firsts.sum(axis=1) % 2]
    corners = np.where([[0, 0], [1, 0], [1, 1], [0, 1]], high[:, None], low[:, None])
    width = min(1.0, 12 / np.sqrt(len(segments) + 1))
    ax = axes_or_new(ax)
    ax.add_collection(
        PolyCollection(list(corners), facecolors=colours, edgecolors="w", linewidths=width)
    )
    return _framed(ax)


def _lines(segments: Points, nodes: Points | None, model: EdgeSets, ax: Axes | None) -> Axes:
    ax, width = axes_or_new(ax), min(2.0, 100 / np.sqrt(len(model.labels)))
    ax.add_collection(
        LineCollection(list(segments), colors=DOWN, linewidths=width, capstyle="round")
    )
    if nodes is not None:
        ax.scatter(
            nodes[:, 0], nodes[:, 1], s=6 * width**2, color=UNDECIDED, linewidths=0, zorder=3
        )
    return _framed(ax)


def _framed(ax: Axes) -> Axes:
    ax.autoscale_view()
    ax.set_aspect("equal")
    ax.set_axis_off()
    return ax


def _node_places(positions: Any, labels: Sequence[Any]) -> Points:
    if positions is None:
        angles = 2 * np.pi * np.arange(len(labels)) / len(labels)
        return np.stack([np.cos(angles), np.sin(angles)], axis=1)
    if isinstance(positions, Mapping):
        if missing := [label for label in labels if label not in positions]:
            raise ValueError(f"positions has no entry for node {missing[0]!r}")
        positions = [positions[label] for label in labels]
    places = validate.real_array("positions", positions)
    if places.shape != (len(labels), 2):
        raise ValueError(f"positions must have shape {(len(labels), 2)}, got {places.shape}")
    return places
