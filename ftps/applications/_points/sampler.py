"""The Strauss point process."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ftps._core import Span
from ftps._runtime import validate
from ftps._runtime.instruction_sets import vector_kernel
from ftps.applications._points import window as windows
from ftps.applications._points.load import Load
from ftps.applications._points.patches import Patches, divisions
from ftps.applications._points.region import Region
from ftps.sampler import Sampler

_Reals = NDArray[np.float64]

_KERNEL = "ftps.applications._points.patterns"
_CELL_POINTS = 2.5  # so that a cell seldom needs more than one page
_MOST_CELLS = 2**40  # along an axis, so that rounding leaves a point in its own


class Strauss(Sampler):
    r"""Patterns of points that repel one another.

    Relative to a Poisson process of rate 1, Strauss's process [1]_ has the density

    .. math:: f(x) \propto \gamma^{s(x)} \prod_i \lambda(x_i),

    where :math:`\lambda` is the intensity, and s(x) counts the pairs of points closer than
    `radius`. A draw is an array of shape (points, axes), in random order; several draws are an
    object array of those.

    Parameters
    ----------
    window : sequence of (low, high), or polygon
        A box of 1 to 3 axes; or a Shapely or GeoJSON polygon, which may have holes and several
        parts, which may overlap; or the vertices of a polygon, ending with the first.
    intensity : float or array_like
        Points per unit of length, area or volume, before any repulsion. An image covers the
        window's bounding box: its axis k runs along coordinate k, from low to high.
    radius, gamma : float, or sequence of float
        `gamma` is from 0, a hard core, to 1, no repulsion. With several rising radii, a pair gets
        the `gamma` of the first radius that it is within.
    periodic : bool or sequence of bool, optional
        Whether distances wrap round a box: one flag, or one for each axis.
    margin : float, optional
        Sample in a window that is wider by this much on every side, and keep what falls within
        `window`. That lessens the crowding at its edge, and is another law.

    Raises
    ------
    ValueError
        For `gamma` outside [0, 1], radii out of order, an empty window, a radius over half a
        periodic side, or more expected points than memory holds.

    Notes
    -----
    The method is dominated coupling from the past [2]_, with Huber's swap move [3]_. In the plane,
    no draw of a large pattern finishes once :math:`\lambda \pi r^2 (1 - \gamma)` passes about 3,
    where r is the radius. Well past that, each call starts with a `SlowSamplingWarning`.

    References
    ----------
    .. [1] D. J. Strauss (1975), "A model for clustering", Biometrika 62, 467-475.
    .. [2] W. S. Kendall and J. Møller (2000), "Perfect simulation using dominating processes on
       ordered spaces".
    .. [3] M. Huber (2012), "Spatial birth-death swap chains", arXiv:1006.5934.

    Examples
    --------
    >>> from scipy.spatial.distance import pdist
    >>> import ftps
    >>> discs = ftps.Strauss([(0, 1), (0, 1)], intensity=200, radius=0.05, gamma=0)
    >>> points = discs.sample(rng=1)
    >>> points.shape[1], bool(pdist(points).min() >= 0.05)
    (2, True)
    """

    _unit, _method = "sweeps", "dominated_cftp"
    _caches = ("_rain", "_region")
    _tile_points = 1000  # so that a tile's points stay in the cache
    _least_tile_side = 12.0  # in radii, since no swap crosses a tile's border

    def __init__(
        self,
        window: Any,
        *,
        intensity: ArrayLike,
        radius: ArrayLike,
        gamma: ArrayLike,
        periodic: bool | Sequence[bool] = False,
        margin: float = 0.0,
    ) -> None:
        self._window = window = windows.parse(window)
        self._margin = validate.real("margin", margin, low=0, high=1e100)
        radii, gammas = _parse_steps(radius, gamma)
        self._wraps = _parse_wraps(periodic, window, self._margin, radii[-1])
        # Outer steps without repulsion would only widen the search for neighbours.
        count = int(np.flatnonzero((gammas < 1) & (radii > 0)).max(initial=-1)) + 1
        self._radii, self._gammas = radii[:count], gammas[:count]
        reach = float(self._radii.max(initial=0))
        image = _parse_intensity(intensity, len(window.box))
        self._patches = patches = Patches.of(
            window, image, self._margin, self._tile_points, self._least_tile_side * reach
        )
        self._box = window.box + np.array([-self._margin, self._margin])
        self._points = float(patches.masses.sum())
        self._cells = self._divide(reach)
        self._load = load = Load.of(patches, window, self._margin, self._radii, self._gammas)
        if load.jams:
            self._doubt = f"A draw may never finish. {self._slow_cause()}"

    def _divide(self, reach: float) -> tuple[list[int], int]:
        """Return the number of cells along each axis, and their hash table's bits (0 if none)."""
        peak = float(self._patches.cover.intensities.max(initial=0))
        wanted = min(peak * math.prod(np.ptp(self._box, axis=1).tolist()), 2.0**100) / _CELL_POINTS
        counts = [min(each, _MOST_CELLS) for each in divisions(self._box, wanted, 2 * reach)]
        if math.prod(counts) <= max(8 * self._points / _CELL_POINTS, 64):
            return counts, 0
        return counts, max(math.ceil(math.log2(self._points / _CELL_POINTS + 1)), 6)

    @cached_property
    def _rain(self) -> Any:
        return vector_kernel(_KERNEL).Rain(self._patches, self._window.region(self._margin))

    @cached_property
    def _region(self) -> Region | None:
        """The polygon to which a draw is clipped if there is a margin, and otherwise None."""
        return self._window.region(0) if self._margin else None

    def _patterns(self, span: Span) -> Any:
        return vector_kernel(_KERNEL).Patterns(
            span, self._rain, self._box, self._wraps, self._cells, self._radii, self._gammas
        )

    def _draw(self, span: Span, out: None) -> Any:
        return self._patterns(span).make(self._load.first_block, self._window.box, self._region)

    def _allocate(self, count: int) -> None:
        size = count * int(120 + 8 * len(self._box) * self._points / (1 + self._load.peak))
        validate.fits_in_memory(f"a size of {count} draws", size, "ask for a smaller size")

    def _join(self, parts: list[Any]) -> NDArray[Any]:
        return np.fromiter((each for part in parts for each in part), object)

    def _slow_cause(self) -> str:
        if self._load.peak < self._load.limit / 2:
            return f"The pattern is large: it has up to about {self._points:,.0f} points."
        measure = ("length", "area", "volume")[len(self._box) - 1]
        return (
            f"The pattern is dense: intensity times the {measure} within radius times (1 - gamma) "
            f"is {self._load.peak:.3g}, and beyond about {self._load.limit:.2g} the bounds of a "
            "large pattern never meet. Lower intensity or radius, or raise gamma."
        )

    def __repr__(self) -> str:
        return f"<Strauss: {self._window}; up to about {self._points:,.0f} points>"


def _parse_steps(radius: ArrayLike, gamma: ArrayLike) -> tuple[_Reals, _Reals]:
    radii = np.atleast_1d(validate.real_array("radius", radius))
    gammas = np.atleast_1d(validate.real_array("gamma", gamma))
    if radii.ndim > 1 or radii.shape != gammas.shape or not len(radii):
        raise ValueError(
            "radius and gamma must be two numbers, or two sequences of one length; got shapes "
            f"{np.shape(radius)} and {np.shape(gamma)}"
        )
    if radii.min() < 0 or radii.max() > 1e150:
        raise ValueError(f"radius must be between 0 and 1e150, got {radii.tolist()}")
    if (np.diff(radii) < 0).any():
        raise ValueError(f"radius must be in increasing order, got {radii.tolist()}")
    if gammas.min() < 0 or gammas.max() > 1 + validate.ROUNDING:
        wrong = gammas.min() if gammas.min() < 0 else gammas.max()
        reason = "; above 1, points would attract, which this does not sample" if wrong > 1 else ""
        raise ValueError(f"gamma must lie between 0 and 1, got {wrong}{reason}")
    return radii, np.minimum(gammas, 1)


def _parse_wraps(
    periodic: Any, window: windows.Window, margin: float, radius: float
) -> tuple[bool, ...]:
    axes = len(window.box)
    flags = periodic if isinstance(periodic, tuple | list | np.ndarray) else [periodic] * axes
    if len(flags) != axes:
        raise ValueError(f"periodic has {len(flags)} flags, but window has {axes} axes")
    wraps = tuple(validate.flag("periodic", each) for each in flags)
    if any(wraps):
        if window.edges is not None:
            raise ValueError("periodic needs a box, but window is a polygon")
        if margin:
            raise ValueError("periodic and margin are two ways to treat the edge; use only one")
        if radius > (side := window.sides[list(wraps)].min()) / 2:
            raise ValueError(
                f"radius must be at most half of each periodic side, or a pair would meet twice; "
                f"got {radius:g} with a side of {side:g}"
            )
    return wraps


def _parse_intensity(intensity: ArrayLike, axes: int) -> _Reals:
    if callable(intensity):
        raise TypeError("intensity must be a number or an image; evaluate the function on a grid")
    image = validate.real_array("intensity", intensity)
    if image.ndim not in (0, axes) or not image.size:
        raise ValueError(
            f"intensity must be one number, or an image with the window's {axes} axes; got shape "
            f"{image.shape}"
        )
    if image.min() < 0:
        raise ValueError(f"intensity must not be negative, got {image.min()}")
    return image if image.ndim else image.reshape((1,) * axes)
