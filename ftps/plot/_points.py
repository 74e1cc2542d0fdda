"""Pictures of point patterns."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection, LineCollection
from numpy.typing import ArrayLike

from ftps._runtime import validate
from ftps.applications import Strauss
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
