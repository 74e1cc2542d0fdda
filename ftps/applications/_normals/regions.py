"""Finding a point inside a region whose bounds outnumber its dimensions."""

import numpy as np
from numpy.typing import NDArray

_ZOOMS, _ZOOM = 3, 1e-5  # the solver works to about 1e-7, so a small region needs a closer look
_RADII = (10, 1e3, np.inf)  # of the search; a point near the start keeps the most digits


class Empty(ValueError):
    """Raised with a problem's number, and that of a row which cannot hold if one is known."""


class Imprecise(ValueError):
    """Raised with a problem's number, if doubles cannot place its bounds finely enough."""


def inside(
    ratios: NDArray[np.float64],
    rooms: NDArray[np.float64],
    point: NDArray[np.float64],
    problem: int,
) -> None:
    """Move `point` in place until all `rooms` are positive, by a linear program for a ball."""
    from scipy.optimize import linprog

    norms = np.linalg.norm(ratios, axis=1)
    is_bound = np.isfinite(rooms.T.ravel())
    rows = np.vstack([-ratios, ratios])[is_bound] / np.tile(norms, 2)[is_bound, None]
    rows, costs = np.c_[rows, np.ones(len(rows))], np.append(np.zeros(len(point)), -1)
    for radius in _RADII:
        scale = 1.0
        for _ in range(_ZOOMS):
            distances = np.minimum((rooms.T / norms).ravel()[is_bound] / scale, 1e15)
            limits = [(-radius / scale, radius / scale)] * len(point) + [(-np.inf, 0.1)]
            found = linprog(costs, rows, distances, bounds=limits)
            if found.x is None or found.x[-1] < -1e-5:
                break
            point += (move := scale * found.x[:-1])
            rooms += np.outer(ratios @ move, [1, -1])
            if (rooms.T / norms).min() > 1e-14 * np.abs(point).max():
                return
            scale *= _ZOOM
    raise Empty(problem, None)
