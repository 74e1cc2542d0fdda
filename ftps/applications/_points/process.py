"""A Strauss process at one intensity, and the choice between its two methods."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ftps._core import Span
from ftps._discrete.methods.interfaces import PILOT_KEY
from ftps._runtime.instruction_sets import vector_kernel
from ftps.applications._points.load import Load, repulsion
from ftps.applications._points.patches import Patches, divisions
from ftps.applications._points.pieces import Pieces
from ftps.applications._points.window import Window

_Reals = NDArray[np.float64]

_KERNEL = "ftps.applications._points.patterns"
_CELL_POINTS = 2.5  # so that a cell seldom needs more than one page
_MOST_CELLS = 2**40  # along an axis, so that rounding leaves a point in its own
_OFFER, _PROPOSAL = 100, 35  # nanoseconds for a point in a sweep, and for a tile in stitching
_EASY_LOAD = 0.9  # the share of the limit up to which the bounds meet soon
_MOST_TRIED, _MOST_STITCHED = 5000, 300_000  # points, where the bounds may meet and where not
_PILOT_PATIENCE = 3e7  # nanoseconds
_TUNING_SWEEPS, _TUNING_RUNS, _MOST_TUNINGS = 10, 8, 20
_MOST_PLAIN, _BRISK_DRAW = 200, 1e5  # points that may be proposed at once; and nanoseconds
_MOST_EXCESS = 300  # Poisson points for each that is wanted


class Choice(NamedTuple):
    stitches: bool
    log_nanoseconds: float  # of a pattern, roughly


@dataclass(frozen=True, eq=False)
class Process:
    window: Window
    image: _Reals  # the intensity
    margin: float
    wraps: tuple[bool, ...]
    radii: _Reals  # in rising order, without the outer ones whose gamma is 1
    gammas: _Reals
    tiling: tuple[float, float]  # a tile's points, and its least side in radii
    is_whole: bool = False  # whether stitching takes the window as one tile

    @property
    def box(self) -> _Reals:
        return np.asarray(self.window.box + np.array([-self.margin, self.margin]))

    @cached_property
    def patches(self) -> Patches:
        side = self.tiling[1] * float(self.radii.max(initial=0))
        return Patches.of(self.window, self.image, self.margin, self.tiling[0], side)

    @cached_property
    def points(self) -> float:
        """The mean number before any repulsion."""
        return float(self.patches.masses.sum())

    @cached_property
    def load(self) -> Load:
        return Load.of(self.patches, self.window, self.margin, self.radii, self.gammas)

    @cached_property
    def cells(self) -> tuple[list[int], int]:
        """The number of cells along each axis, and their hash table's bits (0 if none)."""
        box, reach = self.box, float(self.radii.max(initial=0))
        peak = float(self.patches.cover.intensities.max(initial=0))
        wanted = min(peak * math.prod(np.ptp(box, axis=1).tolist()), 2.0**100) / _CELL_POINTS
        counts = [min(each, _MOST_CELLS) for each in divisions(box, wanted, 2 * reach)]
        if math.prod(counts) <= max(8 * self.points / _CELL_POINTS, 64):
            return counts, 0
        return counts, max(math.ceil(math.log2(self.points / _CELL_POINTS + 1)), 6)

    @cached_property
    def pieces(self) -> Pieces:
        if self.is_whole:
            return Pieces.whole(self.patches.cover)
        volume = repulsion(self.window, self.margin, self.radii, self.gammas)[0]
        region = self.window.region(self.margin)
        return Pieces.of(self.patches.cover, region, volume, 1 - self.gammas.min())

    @cached_property
    def _rain(self) -> Any:
        return vector_kernel(_KERNEL).Rain(self.patches, self.window.region(self.margin))

    @cached_property
    def _tiles(self) -> Any:
        return vector_kernel(_KERNEL).Rain(self.pieces.patches, self.window.region(self.margin))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}

    def chains(self, span: Span) -> Any:
        return vector_kernel(_KERNEL).Patterns(
            span, self._rain, self.box, self.wraps, self.cells, self.radii, self.gammas
        )

    def stitches(self, span: Span) -> Any:
        return vector_kernel(_KERNEL).Stitches(
            span, self._tiles, self.pieces, self.box, self.wraps, self.radii, self.gammas
        )

    def choice(self) -> Choice:
        """Return the quicker method. Pilots have a fixed key, so it depends on the model alone."""
        load, sweep = self.load, _OFFER * (self.points + 5)
        by_chains = Choice(False, math.inf if load.jams else math.log(sweep * load.first_block))
        if self.points > (_MOST_STITCHED if load.jams else _MOST_TRIED):
            return by_chains
        if load.peak <= _EASY_LOAD * load.limit:
            return by_chains
        is_mild = load.peak < 2.2 * load.limit
        cost = math.log(_PROPOSAL) + self.pieces.log_proposals(self.stitches, is_mild)
        if load.jams:
            return Choice(True, cost)
        # Near the limit, only a pilot can tell. Past its patience, stitching must at least be fair.
        allowed = math.exp(min(cost, math.log(_PILOT_PATIENCE)))
        span = Span(PILOT_KEY, 0, 1, int(allowed / sweep))
        self.chains(span).make(min(load.first_block, 16), self.box, None)
        span.raise_error()
        is_fair = cost < math.log((30 if load.peak < 1.1 * load.limit else 1e5) * _PILOT_PATIENCE)
        return Choice(True, cost) if is_fair and not span.done else by_chains

    def given(self, count: int) -> tuple["Process", Choice]:
        """Return a process with the same law given `count` points, and how best to draw that."""
        sides = np.ptp(self.box, axis=1)
        if not count:
            own = replace(self, image=np.zeros((1,) * len(sides)))
            return own, own.choice()
        own = replace(self, image=self.image / self.image.max() / sides.prod())
        if not own.points:
            raise ValueError(f"n is {count}, but intensity is 0 throughout the window")
        whole = replace(own, is_whole=True)
        if (plain := whole._plain_choice(count, _BRISK_DRAW)) is not None:
            return whole, plain
        found, log_tries = own._tuned(count)
        stitches, cost = found.choice()
        allowed = math.exp(min(cost + log_tries, math.log(_PILOT_PATIENCE)))
        if allowed > 10 * _BRISK_DRAW and (plain := whole._plain_choice(count, allowed)):
            return whole, plain
        return found, Choice(stitches, cost + log_tries)

    def _plain_choice(self, count: int, most_nanoseconds: float) -> Choice | None:
        """Try proposing just `count` points at once, which suits a few in a tight window."""
        if count > _MOST_PLAIN or not len(self.radii):
            return None
        proposal = _PROPOSAL * (1 + math.sqrt(count))
        span = Span(PILOT_KEY, 0, 3, int(most_nanoseconds / proposal))
        self.stitches(span).make(self.box, None, count)
        span.raise_error()
        return Choice(True, math.log(most_nanoseconds)) if span.done == span.count else None

    def _tuned(self, count: int) -> tuple["Process", float]:
        """Return the process at a scale that often gives `count` points, and the log of its tries.

        Any scale gives the same law, so ordinary chains are good enough to find one.
        """
        scale = count / self.points
        most = scale * _MOST_EXCESS
        for _ in range(_MOST_TUNINGS):
            found = replace(self, image=self.image * scale)
            mean = found.points
            if len(self.radii):
                pilot = found.chains(Span(PILOT_KEY, 0, 0))
                runs = (_TUNING_RUNS + 200 // count) * min(10 * count / found.points, 1)
                mean = pilot.rough_count(_TUNING_SWEEPS, math.ceil(runs))
            # The variance is also the slope of the mean in the log of the scale.
            crowding = max(math.log(found.points / max(mean, 0.1)), 0)
            variance = max(mean, 0.5) / (1 + crowding) ** (1 + 0.5 * (self.gammas == 0).any())
            is_jammed = mean < count and (
                scale == most or found.points > _MOST_STITCHED + 9 * count
            )
            if (count - mean) ** 2 < variance / 4 or is_jammed:
                break
            scale = min(scale * math.exp(np.clip((count - mean) / variance, -1, 1.5)), most)
        return found, (math.log(2 * math.pi * variance + 1) + (count - mean) ** 2 / variance) / 2
