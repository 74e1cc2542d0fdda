"""The halving of a window for stitching, and what a draw from its pieces would cost."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ftps._core import Span
from ftps._discrete.methods.interfaces import PILOT_KEY
from ftps.applications._points.patches import Cover, Patches
from ftps.applications._points.region import Region

_Reals = NDArray[np.float64]

_TILE_CLASHES, _TILE_POINTS = (
    1.0,
    12,
)  # the most pairs that would reject a tile, and its most points
_MOST_LEVELS = 1000
# A pilot makes this many proposals at first, and more while they are few beside a draw's.
_LEAST_PILOT, _MOST_PILOT, _PILOT_SHARE = 2000, 3_000_000, 1 / 4
_BRISK_PROPOSALS = 1e7  # of a draw, up to which a rough estimate will do
_PILOT_RUNS = 24


@dataclass(frozen=True, eq=False)
class Pieces:
    """A tree of pieces, level by level. Piece 0 is the window, and the smallest are tiles."""

    patches: Patches
    halves: NDArray[np.int32]  # the first of a piece's two, or -1
    axes: NDArray[np.int32]
    cuts: _Reals  # the coordinate along that axis
    tiles: NDArray[np.int32]  # of a piece that has no halves; or -1 if it is empty
    levels: list[int]  # the first piece of each, and then their number

    @classmethod
    def of(cls, cover: Cover, region: Region | None, volume: float, strength: float) -> "Pieces":
        """A point opposes those in `volume` around it, with a chance of at most `strength`."""
        owners, levels = np.zeros(len(cover.boxes), np.intp), [0, 1]
        found, finished = [], []
        while True:
            count, masses = levels[-1] - levels[-2], cover.masses()
            totals = np.bincount(owners, masses, count)
            loads = np.bincount(owners, masses * cover.intensities * volume, count)
            is_cut = np.minimum(loads, strength * totals**2) > 2 * _TILE_CLASHES
            is_cut = (is_cut | (totals > _TILE_POINTS)) & (len(levels) < _MOST_LEVELS)
            axes, cuts = _middles(cover.boxes, owners, count)
            ranks = 2 * np.cumsum(is_cut) - 2
            found.append((np.where(is_cut, levels[-1] + ranks, -1), axes, cuts))
            goes_on = is_cut[owners]
            if not goes_on.all():
                finished.append((*cover.take(~goes_on), owners[~goes_on] + levels[-2]))
                cover, owners = cover.take(goes_on), owners[goes_on]
            if not len(owners):
                break
            cover, sources, sides = _cut(cover, axes[owners], cuts[owners], region)
            owners = ranks[owners[sources]] + sides
            levels.append(levels[-1] + int(ranks[-1]) + 2)
        boxes, bands, intensities, owners = map(np.concatenate, zip(*finished, strict=True))
        halves, axes, cuts = map(np.concatenate, zip(*found, strict=True))
        masses = (cover := Cover(boxes, bands, intensities)).masses()
        is_used = np.bincount(owners, masses, len(halves)) > 0
        tiles = np.where(is_used, np.cumsum(is_used) - 1, -1).astype(np.int32)
        patches = Patches.by_tile(cover, masses, owners)
        return cls(patches, halves.astype(np.int32), axes.astype(np.int32), cuts, tiles, levels)

    @classmethod
    def whole(cls, cover: Cover) -> "Pieces":
        """The window as one tile."""
        patches = Patches.by_tile(cover, cover.masses(), np.zeros(len(cover.boxes), np.intp))
        zero = np.zeros(1, np.int32)
        return cls(patches, zero - 1, zero, np.zeros(1), zero, [0, 1])

    def _log_proposals(self, frictions: _Reals, factors: _Reals) -> _Reals:
        """Return a row for each piece, if its cut stands with chance exp(-factor * friction).

        `factors` has a row for each piece, or one for all.
        """
        own = frictions[:, None] * factors
        logs = np.repeat(np.log(np.maximum(frictions, 1))[:, None], own.shape[1], axis=1)
        for start, end in zip(self.levels[-2::-1], self.levels[:0:-1], strict=True):
            cut = start + np.flatnonzero(self.halves[start:end] >= 0)
            logs[cut] = np.logaddexp(logs[self.halves[cut]], logs[self.halves[cut] + 1]) + own[cut]
        return logs

    def _pooled(self, frictions: _Reals) -> _Reals:
        """Average over the cuts, or tiles, of one level and one mass, as a pilot's are noisy."""
        masses = np.append(self.patches.rates, 0)[self.tiles]
        depths = np.repeat(np.arange(len(self.levels) - 1), np.diff(self.levels))
        for start, end in zip(self.levels[-2::-1], self.levels[:0:-1], strict=True):
            cut = start + np.flatnonzero(self.halves[start:end] >= 0)
            masses[cut] = masses[self.halves[cut]] + masses[self.halves[cut] + 1]
        sizes = np.round(4 * np.log2(masses + 1e-3) + 0.3).astype(np.int64)
        kinds = np.unique((1000 * depths + sizes) * 2 + (self.halves < 0), return_inverse=True)[1]
        return np.asarray((np.bincount(kinds, frictions) / np.bincount(kinds))[kinds])

    def log_proposals(self, stitches: Callable[[Span], Any], is_mild: bool) -> float:
        """Estimate the log of a draw's proposals, from draws of the largest piece that is quick.

        That piece's whole cost gives one factor, for the cuts that are as small. Its own cut gives
        another for the larger ones, whose sides are more crowded. Unless the load `is_mild`, small
        pieces say little, so the pilots go on for longer.
        """
        grid, allowed = np.linspace(0, 4, 81), float(_LEAST_PILOT)
        factors = np.full((len(self.halves), 1), 1.5)

        def steps_for(piece: int) -> float:
            pilot = stitches(Span(PILOT_KEY, piece, 0, int(8 * allowed)))
            return float(pilot.steps_for(piece, _PILOT_RUNS))

        while True:
            runs = max(min(2 * int(allowed) // len(self.halves), 400), 1)
            frictions = self._pooled(stitches(Span(PILOT_KEY, 0, 0)).frictions(runs))
            logs = self._log_proposals(frictions, factors)[:, 0]
            is_quick = logs <= max(np.log(allowed / _PILOT_RUNS), logs.min())
            piece = int(np.where(is_quick, logs, -1).argmax())
            if (half := self.halves[piece]) >= 0:
                steps = steps_for(piece)
                fit = np.searchsorted(self._log_proposals(frictions, grid)[piece], np.log(steps))
                small = grid[min(int(fit), len(grid) - 1)]
                own = np.log(steps / (steps_for(half) + steps_for(half + 1)))
                large = max(own / max(frictions[piece], 0.25), small)
                factors = np.where(is_quick, small, large)[:, None]
            estimate, allowed = self._log_proposals(frictions, factors)[0, 0], allowed * 6
            enough = max(allowed / _PILOT_SHARE, _BRISK_PROPOSALS) if is_mild else allowed / 20
            if allowed > _MOST_PILOT or estimate < np.log(enough):
                return float(estimate)


def _middles(
    boxes: _Reals, owners: NDArray[np.intp], count: int
) -> tuple[NDArray[np.intp], _Reals]:
    """Return the longest axis of each piece's bounding box, and the middle of that."""
    lows, highs = np.full((2, count, boxes.shape[1]), np.finfo(float).max / 4)
    highs *= -1
    for axis in range(boxes.shape[1]):
        np.minimum.at(lows[:, axis], owners, boxes[:, axis, 0])
        np.maximum.at(highs[:, axis], owners, boxes[:, axis, 1])
    axes = (highs - lows).argmax(axis=1)
    return axes, (lows + highs)[np.arange(count), axes] / 2


def _cut(
    cover: Cover, axes: NDArray[np.intp], cuts: _Reals, region: Region | None
) -> tuple[Cover, NDArray[np.intp], NDArray[np.intp]]:
    """Cut each patch. Returns the parts, the patch that each came from, and on which side it is."""
    ends = cover.boxes[np.arange(len(axes)), axes]
    sides, sources = np.nonzero([ends[:, 0] < cuts, ends[:, 1] > cuts])
    parts, ends = cover.take(sources), ends[sources]
    is_cut = (ends[:, 0] < cuts[sources]) & (cuts[sources] < ends[:, 1])
    rows = np.flatnonzero(is_cut)
    parts.boxes[rows, axes[sources[rows]], 1 - sides[rows]] = cuts[sources[rows]]
    if region is None:
        return parts, sources, sides
    fitted, is_kept = parts.boxes[rows], np.ones(len(sources), bool)
    parts.bands[rows], fills = region.fit(fitted)
    parts.boxes[rows], is_kept[rows] = fitted, fills >= 0
    return parts.take(is_kept), sources[is_kept], sides[is_kept]
