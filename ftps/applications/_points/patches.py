"""Where points are proposed: patches of constant intensity, gathered into tiles."""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ftps._runtime import validate
from ftps.applications._points.region import Region
from ftps.applications._points.window import Window

_WASTE = 0.1  # the share of proposals that may miss a polygon
_MOST_HALVINGS, _MOST_HALVED = 200, 2**18
_TICKETS = 2.0**40
_BYTES_A_POINT = 300

_Reals = NDArray[np.float64]


class Cover(NamedTuple):
    """Patches that do not overlap. Each is a box, or the part of a slanted band within one."""

    boxes: _Reals  # shape (patches, axes, 2)
    bands: _Reals  # a row for each, as region.pxd has it; no columns unless there is a polygon
    intensities: _Reals

    @classmethod
    def of(cls, boxes: _Reals, intensities: _Reals, region: Region | None) -> "Cover":
        """Cover the region within the boxes, halving those whose proposals often miss it."""
        if region is None or not len(boxes):
            return cls(boxes, np.empty((len(boxes), 0)), intensities)
        parts, halved, useful = [], 0, 0.0
        for turn in range(_MOST_HALVINGS + 1):
            bands, fills = region.fit(boxes)
            own = cls(boxes, bands, intensities).take(fills >= 0)
            masses, fills = np.minimum(own.masses(), 1e290), fills[fills >= 0]
            wasted = masses * (1 - fills)
            allowed = _WASTE * (useful + masses @ fills) + 1
            halves = (fills < 1 - _WASTE) & (wasted * len(wasted) > allowed / 2)
            halved += int(halves.sum())
            if wasted.sum() <= allowed or halved > _MOST_HALVED or turn == _MOST_HALVINGS:
                halves[:] = False
            if not halves.any():
                break
            parts.append(own.take(~halves))
            useful += float(masses[~halves] @ fills[~halves])
            boxes, intensities = _halved(own.boxes[halves]), np.tile(own.intensities[halves], 2)
        return cls(*map(np.concatenate, zip(*parts, own, strict=True))) if parts else own

    def take(self, chosen: NDArray[np.bool_ | np.intp]) -> "Cover":
        rows = np.flatnonzero(chosen) if chosen.dtype == bool else chosen
        return Cover(*(each.take(rows, axis=0) for each in self))

    def masses(self) -> _Reals:
        """Return the mean number of points that each patch proposes."""
        sides = self.boxes[:, :, 1] - self.boxes[:, :, 0]
        if self.bands.size:
            slanted = np.flatnonzero(self.bands[:, 3])
            sides[slanted, 1 - self.bands[slanted, 0].astype(int)] = self.bands[slanted, 3]
        with np.errstate(over="ignore", under="ignore"):
            return np.asarray(self.intensities * functools.reduce(np.multiply, sides.T))

    def near(self, centre: _Reals, radius: float, region: Region | None) -> "Cover":
        """Return the cover of what lies within `radius` of `centre` along every axis."""
        boxes = np.clip(self.boxes, centre[:, None] - radius, centre[:, None] + radius)
        meets = (boxes[:, :, 0] < boxes[:, :, 1]).all(axis=1)
        return Cover.of(boxes[meets], self.intensities[meets], region)


@dataclass(frozen=True, eq=False)
class Patches:
    """A cover sorted into tiles, with the tables by which a tile picks one of its patches.

    A tile proposes a patch by its whole number of tickets, and keeps the proposal with a chance
    that makes up for the rounding.
    """

    cover: Cover  # tile by tile
    masses: _Reals  # each patch's expected points, without interaction
    tickets: NDArray[np.int64]  # the running total within each tile
    keeps: _Reals
    starts: NDArray[np.int64]  # of each tile's patches
    rates: _Reals  # of each tile's proposals

    @classmethod
    def of(
        cls,
        window: Window,
        image: _Reals,
        margin: float,
        tile_points: float,
        least_tile_side: float,
    ) -> "Patches":
        """Return the patches of an intensity `image`, whose rim extends across the margin.

        `image` has an axis for each of the window's.
        """
        region, pixels = window.region(margin), []
        for axis, (low, high) in enumerate(window.box):
            cuts = np.linspace(low, high, image.shape[axis] + 1)
            cuts[0], cuts[-1] = low - margin, high + margin
            # Rows and columns of zeros round the image are no part of the pattern's box.
            used = np.flatnonzero(image.any(axis=tuple(set(range(image.ndim)) - {axis})))
            first, end = (used[0], used[-1] + 1) if len(used) else (0, 1)
            image = image[(slice(None),) * axis + (slice(first, end),)]
            pixels.append(cuts[first : end + 1])
        # Tiles follow from the number of points, and then cut the patches further.
        cover = _covered(image, pixels, pixels, region)
        with np.errstate(over="ignore"):
            total = float((masses := cover.masses()).sum())
        validate.fits_in_memory(
            f"intensity, with {total:.3g} expected points before any interaction,",
            int(min(total, 1e30)) * _BYTES_A_POINT,
            "use a lower intensity or a smaller window",
        )
        box = np.array([(cuts[0], cuts[-1]) for cuts in pixels])
        counts = divisions(box, total / tile_points, least_tile_side)
        owners = np.zeros(len(masses), np.intp)
        if max(counts) > 1:
            tiles = [np.linspace(a, b, n + 1) for (a, b), n in zip(box, counts, strict=True)]
            cover = _covered(image, pixels, list(map(np.union1d, pixels, tiles)), region)
            masses, owners = cover.masses(), np.zeros(len(cover.boxes), np.intp)
            for axis, cuts in enumerate(tiles):
                places = np.searchsorted(cuts[1:-1], cover.boxes[:, axis, 0], "right")
                owners = owners * counts[axis] + places
        return cls.by_tile(cover, masses, owners)

    @classmethod
    def by_tile(cls, cover: Cover, masses: _Reals, owners: NDArray[np.intp]) -> "Patches":
        """The tiles are the `owners` that have any mass, in rising order."""
        kept = np.flatnonzero(masses)
        kept = kept[np.argsort(owners[kept], kind="stable")]
        starts = np.append(np.flatnonzero(np.diff(owners[kept], prepend=-1)), len(kept))
        tickets, keeps, rates = _tickets(masses[kept], starts)
        return cls(cover.take(kept), masses[kept], tickets, keeps, starts, rates)


def divisions(box: _Reals, pieces: float, least_side: float) -> list[int]:
    """Return the parts to cut each axis into, for up to `pieces` pieces that are nearly cubes."""
    sides, counts = (box[:, 1] - box[:, 0]).tolist(), [1] * len(box)
    axes = sorted(range(len(box)), key=sides.__getitem__)
    for done, axis in enumerate(axes):
        volume = math.prod(sides[each] for each in axes[done:])
        side = math.pow(volume / max(pieces / math.prod(counts), 1), 1 / (len(axes) - done))
        counts[axis] = max(int(sides[axis] / max(side, least_side) + 1e-9), 1)
    return counts


def _covered(
    image: _Reals, pixels: list[_Reals], cuts: list[_Reals], region: Region | None
) -> Cover:
    """Return the cover of the boxes between `cuts` with any intensity. `pixels` cuts `image`."""
    if cuts is not pixels:
        pairs = zip(pixels, cuts, strict=True)
        image = image[
            np.ix_(*[np.searchsorted(own[1:-1], fine[:-1], "right") for own, fine in pairs])
        ]
    places = np.nonzero(image)
    boxes = np.empty((len(places[0]), image.ndim, 2))
    for axis, place in enumerate(places):
        boxes[:, axis, 0], boxes[:, axis, 1] = cuts[axis][place], cuts[axis][place + 1]
    return Cover.of(boxes, image[places], region)


def _halved(boxes: _Reals) -> _Reals:
    """Return the first half of each box, cut across its longest side, then each second half."""
    rows, axes = np.arange(len(boxes)), (boxes[:, :, 1] - boxes[:, :, 0]).argmax(axis=1)
    halves = np.concatenate([boxes, boxes])
    halves[rows, axes, 1] = halves[rows + len(boxes), axes, 0] = boxes[rows, axes].mean(axis=1)
    return halves


def _tickets(masses: _Reals, starts: NDArray[np.int64]) -> tuple[NDArray[np.int64], _Reals, _Reals]:
    if not len(masses):
        return starts[:0], masses, masses
    lengths, totals = np.diff(starts), np.add.reduceat(masses, starts[:-1])
    with np.errstate(under="ignore"):
        shares = masses / np.repeat(totals, lengths) * _TICKETS
    own = np.maximum(np.ceil(shares), 1).astype(np.int64)
    running, sums = np.cumsum(own), np.add.reduceat(own, starts[:-1])
    running -= np.repeat(running[starts[1:] - 1] - sums, lengths)
    return running, shares / own, totals * (sums / _TICKETS)
