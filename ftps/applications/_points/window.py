"""The windows that users give: boxes and polygons."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ftps._runtime import validate
from ftps.applications._points.region import Region

_FORMS = "(low, high) for each of 1 to 3 axes, such as [(0, 1), (0, 1)], or a polygon"
_LARGEST, _LEAST = 1e100, 1e-100  # of a side, so that squares and volumes are doubles


@dataclass(frozen=True, eq=False)
class Window:
    box: NDArray[np.float64]  # shape (axes, 2)
    edges: NDArray[np.float64] | None = None  # of a polygon within it; shape (edges, 4)
    owners: NDArray[np.int32] | None = None  # of each edge, as `Region` takes them

    def region(self, margin: float) -> Region | None:
        """Return the polygon widened by `margin`, or None for a box."""
        if self.edges is None or self.owners is None:
            return None
        return Region(self.edges, self.owners, margin)

    @property
    def sides(self) -> NDArray[np.float64]:
        return np.asarray(self.box[:, 1] - self.box[:, 0])

    def most_points(self, distance: float, wraps: tuple[bool, ...]) -> float:
        """Return a bound that the count of points `distance` apart is surely below."""
        sides, is_free = (self.sides / distance).tolist(), [not each for each in wraps]
        if math.hypot(*sides) <= 1:
            return 2
        if len(sides) < 2:
            return float(sides[0] + is_free[0])
        if len(sides) > 2:  # Kepler's density, in a box that holds whole spheres and tiles space
            return math.sqrt(2) * math.prod(np.add(sides, is_free).tolist())
        # Oler's inequality for a convex region. A periodic axis repeats, and so has no ends.
        (width, height), has_ends = sides, all(is_free)
        most = (
            width * height * 2 / math.sqrt(3) + height * is_free[0] + width * is_free[1] + has_ends
        )
        if self.edges is None or self.owners is None:
            return float(most)
        # The discs round the points lie in the polygon, widened by their radius.
        ax, ay, bx, by = ((self.edges - np.tile(self.box[:, 0], 2)) / distance).T
        areas = np.abs(np.bincount(self.owners[:, 0], ax * by - ay * bx)) / 2
        is_outer = np.bincount(self.owners[:, 0], self.owners[:, 2]) > 0
        rim = np.hypot(bx - ax, by - ay).sum()
        return float(min(most, (areas @ is_outer + rim / 2) * 4 / math.pi + len(areas)))

    def __str__(self) -> str:
        box = " x ".join(f"[{low:g}, {high:g}]" for low, high in self.box)
        return box if self.edges is None else f"a polygon in {box}"


def parse(window: Any) -> Window:
    if isinstance(shape := getattr(window, "__geo_interface__", window), Mapping):
        polygon = _polygon(_parts(shape))
        # Shapely counts parts that overlap as a fault, but here they are their union.
        if not all(getattr(part, "is_valid", True) for part in getattr(window, "geoms", [window])):
            raise ValueError("window is not a valid polygon; shapely.make_valid would mend it")
        return polygon
    box = validate.real_array("window", window)
    is_ring = box.ndim == 2 and box.shape[1] == 2 and len(box) > 3 and (box[0] == box[-1]).all()
    if is_ring and _has_area(box):
        return _polygon([[box]])
    box = box[None] if box.shape == (2,) else box
    if box.ndim != 2 or box.shape[1] != 2 or not 1 <= len(box) <= 3:
        raise ValueError(
            f"window must be {_FORMS} (Shapely's, or vertices that end with the first); got shape "
            f"{box.shape}"
        )
    return Window(_checked(box))


def _checked(box: NDArray[np.float64]) -> NDArray[np.float64]:
    for axis, (low, high) in enumerate(box.tolist()):
        if low >= high:
            raise ValueError(
                f"window is empty: axis {axis} runs from {low:g} to {high:g}; it must be {_FORMS}"
            )
        if max(-low, high) > _LARGEST or high - low < _LEAST:
            raise ValueError(f"window must have sides from {_LEAST:g} to {_LARGEST:g}; rescale it")
    return box


def _parts(shape: Mapping[str, Any]) -> list[list[NDArray[np.float64]]]:
    """Return the rings of each part of a GeoJSON shape, the outermost first."""
    kind = shape.get("type")
    if kind == "Feature":
        return _parts(shape["geometry"])
    if kind not in ("Polygon", "MultiPolygon"):
        advice = "; pass its union_all()" if kind == "FeatureCollection" else ""
        raise TypeError(f"window must be {_FORMS}, but it is a {kind or 'mapping'}{advice}")
    polygons = [shape["coordinates"]] if kind == "Polygon" else shape["coordinates"]
    parts = [[validate.real_array("window", ring) for ring in rings] for rings in polygons]
    if any(ring.ndim != 2 or ring.shape[1] < 2 for rings in parts for ring in rings):
        raise ValueError("window must have rings of (x, y) vertices")
    return [[ring[:, :2] for ring in rings] for rings in parts]


def _polygon(parts: list[list[NDArray[np.float64]]]) -> Window:
    rings: list[NDArray[np.float64]] = []
    owners = []
    for part, vertices in enumerate(parts):
        own = [_edges_of(ring) for ring in vertices if _has_area(ring)]
        for edges, sign in zip(own, _signs(own), strict=True):
            owners.append((len(rings), part, sign))
            rings.append(edges)
    if not rings:
        raise ValueError("window is empty: the polygon has no area")
    edges = np.concatenate(rings)
    box = np.stack([edges[:, :2].min(axis=0), edges[:, :2].max(axis=0)], axis=1)
    counts = [len(each) for each in rings]
    return Window(_checked(box), edges, np.repeat(np.array(owners, np.int32), counts, axis=0))


def _edges_of(ring: NDArray[np.float64]) -> NDArray[np.float64]:
    edges = np.hstack([ring, np.roll(ring, -1, axis=0)])
    return np.asarray(edges[(edges[:, :2] != edges[:, 2:]).any(axis=1)])


def _signs(rings: list[NDArray[np.float64]]) -> list[int]:
    """Return -1 for each ring that is a hole, and 1 for the first and any other outer ring.

    Some writers list islands among the holes. A true hole has a stretch that lies within an odd
    number of the other rings.
    """
    signs = [1] * len(rings)
    boxes = np.array([[*each[:, :2].min(axis=0), *each[:, :2].max(axis=0)] for each in rings])
    for ring in range(1, len(rings)):
        meets = (boxes[:, :2] <= boxes[ring, 2:]) & (boxes[:, 2:] >= boxes[ring, :2])
        others = [rings[k] for k in np.flatnonzero(meets.all(axis=1)) if k != ring]
        some = rings[ring][:: len(rings[ring]) // 16 + 1]
        x, y = ((some[:, :2] + some[:, 2:]) / 2).T
        ax, ay, bx, by = np.concatenate([np.empty((0, 4)), *others]).T[:, :, None]
        is_left = ((x - ax) * (by - ay) < (y - ay) * (bx - ax)) == (by > ay)
        signs[ring] = -1 if ((is_left & ((ay > y) != (by > y))).sum(axis=0) % 2).any() else 1
    return signs


def _has_area(ring: NDArray[np.float64]) -> bool:
    x, y = (ring - ring[:1]).T
    return bool((x[:-1] * y[1:] != x[1:] * y[:-1]).any())
