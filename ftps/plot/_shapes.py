"""Pictures of point patterns and of trees."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection, LineCollection
from numpy.typing import ArrayLike, NDArray

from ftps._runtime import validate
from ftps.applications import SpanningTree, Strauss
from ftps.applications._points.window import Window
from ftps.plot._style import DOWN, UNDECIDED, axes_or_new


def points(draw: ArrayLike, model: Strauss | None = None, *, ax: Axes | None = None) -> Axes:
    """Show one pattern of points, in one or two dimensions.

    Parameters
    ----------
    draw : array_like
        Of shape (points, 1) or (points, 2).
    model : Strauss, optional
        Adds its window, and discs that overlap where two points interact.
    ax : Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    Axes
        Where it drew.

    Raises
    ------
    ValueError
        If `draw` has another shape, or not the axes of `model`.

    Examples
    --------
    >>> import ftps
    >>> model = ftps.Strauss([(0, 1), (0, 1)], intensity=100, radius=0.05, gamma=0.2)
    >>> ax = ftps.plot.points(model.sample(rng=1), model)
    """
    if getattr(draw, "dtype", None) == np.dtype(object):
        raise ValueError("draw must be one pattern, but this holds several; index one of them")
    places = validate.real_array("draw", draw)
    if places.ndim != 2 or places.shape[1] not in (1, 2):
        raise ValueError(
            f"draw must have shape (points, 1) or (points, 2), got {places.shape}; of three "
            "dimensions, pass two, as in draw[:, :2]"
        )
    if model is not None and not isinstance(model, Strauss):
        raise TypeError(f"model must be a Strauss sampler, got {model!r}")
    if model is not None and len(model._window.box) != places.shape[1]:
        raise ValueError(f"draw has {places.shape[1]} axes, and model {len(model._window.box)}")
    ax = axes_or_new(ax)
    if places.shape[1] == 1:
        places = np.pad(places, ((0, 0), (0, 1)))
        ax.set_yticks([])
    if model is not None:
        ax.add_collection(LineCollection(_outline(model._window), colors="0.5", linewidths=1))
        size = model._radii.max(initial=0)
        discs = EllipseCollection(size, size, 0, units="xy", offsets=places)
        discs.set(offset_transform=ax.transData, facecolor=UNDECIDED, alpha=0.3, linewidth=0)
        ax.add_collection(discs, autolim=False)
    ax.scatter(
        places[:, 0], places[:, 1], s=min(12, 6000 / (len(places) + 1)), color=DOWN, linewidths=0
    )
    ax.set_aspect("equal", "box" if np.shape(draw)[1] == 2 else "datalim")
    return ax


def _outline(window: Window) -> Any:
    if window.edges is not None:
        return window.edges.reshape(-1, 2, 2)
    (left, right), (bottom, top) = (*window.box, (0, 0))[:2]
    return [[(left, bottom), (right, bottom), (right, top), (left, top), (left, bottom)]]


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
    if not isinstance(model, SpanningTree):
        raise TypeError(f"model must be a SpanningTree, got {model!r}")
    chosen, edges, layout = np.asarray(draw), model.edges, model._layout
    if chosen.dtype != np.dtype(bool) or chosen.shape != (len(edges),):
        raise ValueError(
            f"draw must be one bool for each of the model's {len(edges)} edges, got "
            f"{chosen.dtype} of shape {chosen.shape}; index one draw of several"
        )
    is_grid = positions is None and layout.lattice is not None and len(layout.shape) == 2
    if is_grid:
        rows, columns = np.divmod(np.arange(layout.size), layout.shape[1])
        segments = np.stack([columns, -rows], axis=1).astype(float)[edges[chosen]]
        wraps = edges[chosen, 0] > edges[chosen, 1]
        stubs = 0.5 * np.sign(segments[wraps, :1] - segments[wraps, 1:]) * [[1], [-1]]
        ends = np.stack([segments[wraps], segments[wraps] + stubs], axis=2).reshape(-1, 2, 2)
        segments = np.concatenate([segments[~wraps], ends])
    else:
        segments = (places := _node_places(positions, model.labels))[edges[chosen]]
    ax = axes_or_new(ax)
    width = min(2.0, 100 / np.sqrt(layout.size))
    ax.add_collection(
        LineCollection(list(segments), colors=DOWN, linewidths=width, capstyle="round")
    )
    if not is_grid:
        ax.scatter(
            places[:, 0], places[:, 1], s=6 * width**2, color=UNDECIDED, linewidths=0, zorder=3
        )
    ax.autoscale_view()
    ax.set_aspect("equal")
    ax.set_axis_off()
    return ax


def _node_places(positions: Any, labels: Sequence[Any]) -> NDArray[np.float64]:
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
