"""How crowded a pattern is, and so how soon its bounds meet. Nothing here affects the draws."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ftps.applications._points.patches import Patches
from ftps.applications._points.window import Window

_Reals = NDArray[np.float64]

_UNIT_BALLS = (2.0, math.pi, 4 * math.pi / 3)
# By axes, the load past which the bounds of a large hard-core pattern never meet; and the same as
# gamma nears 1, in any dimension. They are measured.
_HARD_LIMITS, _SOFT_LIMIT = (4.1, 3.1, 2.8), 2.7
_FEW_POINTS = 40  # which die out together often enough, whatever the load
_LONGEST_FIRST_BLOCK = 256
_PROBES = 16


def repulsion(window: Window, margin: float, radii: _Reals, gammas: _Reals) -> tuple[float, float]:
    """Return the integral of 1 - gamma round a point, and the mean of 1 - gamma under it."""
    axes, radii = len(window.box), np.minimum(radii, math.hypot(*(window.sides + 2 * margin)))
    shells = np.diff(_UNIT_BALLS[axes - 1] * radii**axes, prepend=0)
    volume = float(shells @ (1 - gammas))
    return volume, float(shells @ (1 - gammas) ** 2) / volume if volume else 0


class Load(NamedTuple):
    """How crowded a pattern is, and how soon its bounds should meet.

    A load is the mean number of Poisson points that would oppose a new one.
    """

    peak: float
    limit: float  # past which the bounds of a large pattern never meet
    jams: bool  # whether enough of this pattern is past it
    first_block: int  # the sweeps that are enough for most draws

    @classmethod
    def of(
        cls, patches: Patches, window: Window, margin: float, radii: _Reals, gammas: _Reals
    ) -> "Load":
        axes, masses, points = len(window.box), patches.masses, float(patches.masses.sum())
        radii = np.minimum(radii, math.hypot(*(window.sides + 2 * margin)))
        volume, hardness = repulsion(window, margin, radii, gammas)
        # A point cannot have more opponents than the pattern has points.
        most = points * float(1 - gammas.min(initial=1))
        loads = np.minimum(patches.cover.intensities * volume, most)
        if loads.max(initial=0) > _SOFT_LIMIT:
            loads, masses, room = _probed(patches, window, margin, radii, gammas, loads)
            axes = max(axes - (room < 0.5), 1)  # a thin window has in effect one axis fewer
        limit = _SOFT_LIMIT + hardness * (_HARD_LIMITS[axes - 1] - _SOFT_LIMIT)
        # A small pattern's doubt dies out by chance, some way past the limit.
        is_jammed = loads > limit * (1 + 3 / math.sqrt(points + 1))
        jams = bool(masses[is_jammed].sum() * max(hardness, 0.1) > _FEW_POINTS)
        closeness = min(float(loads @ masses) / points / limit, 0.9) if points else 0
        sweeps = (math.log(points + 1) + 1.1) / (1 - closeness**2) ** (2 if axes == 1 else 1.5)
        first_block = min(math.ceil(sweeps), _LONGEST_FIRST_BLOCK) if volume else 1
        return cls(float(loads.max(initial=0)), limit, jams, first_block)


def _probed(
    patches: Patches, window: Window, margin: float, radii: _Reals, gammas: _Reals, loads: _Reals
) -> tuple[_Reals, _Reals, float]:
    """Measure high `loads` at a few places, as little of a ball may lie where points can be.

    Returns loads, the mass that has each, and the mean share of a ball that is open to points.
    """
    cover, region, axes = patches.cover, window.region(margin), len(window.box)
    is_high = loads > _SOFT_LIMIT
    running = np.cumsum(patches.masses * is_high)
    marks = (np.arange(_PROBES) + 0.5) / _PROBES * running[-1]
    probes, counts = np.unique(np.searchsorted(running, marks), return_counts=True)
    measured, rooms = [], []
    for probe in probes:
        centre = cover.boxes[probe].mean(axis=1)
        if region is not None and cover.bands[probe, 3]:
            axis, slope, offset, height = cover.bands[probe]
            along = centre[int(axis)] - cover.boxes[probe, int(axis), 0]
            centre[1 - int(axis)] = offset + height / 2 + slope * along
        near = cover.near(centre, radii[-1], region)
        within = [near.near(centre, radius, region).masses().sum() for radius in radii]
        balls = cover.intensities[probe] * _UNIT_BALLS[axes - 1] * radii**axes
        own = float(np.diff(np.minimum(within, balls), prepend=0) @ (1 - gammas))
        measured.append(min(own, float(loads[probe])))
        rooms.append(within[-1] / balls[-1])
    masses = np.append(patches.masses[~is_high], counts / _PROBES * running[-1])
    return np.append(loads[~is_high], measured), masses, float(counts @ rooms) / _PROBES
