"""Exact values of a diffusion, after Beskos, Papaspiliopoulos and Roberts (2006).

A move of time t from x needs an end y with density in proportion to exp(A(y) - (y - x)^2 / 2t). The
promise phi <= u gives its envelope. With M = sqrt(2u), f = exp(A) obeys f'' = 2 phi f <= M^2 f, so
while f is positive it stays under the solution of g'' = M^2 g that is tangent to it at x:

    f(x + d) / f(x) <= w exp(M d) + (1 - w) exp(-M d),    w = (1 + a(x) / M) / 2.

As f is positive on the whole line, w lies in [0, 1]. So y is proposed from N(x + Mt, t) with chance
w, and else from N(x - Mt, t). It passes this test and the bridge's with chance exp(-(u - l) t).
"""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ftps._core import Span
from ftps._runtime import validate
from ftps.applications._diffusion.calculus import require_slope
from ftps.applications._diffusion.kernel import Paths
from ftps.sampler import Sampler

_Floats: TypeAlias = NDArray[np.float64]
_Function: TypeAlias = Callable[[_Floats], ArrayLike]

# Relative to the bounds: what rounding in the user's functions may add.
_BOUND_SLACK = 1e-10
_MOST_MOVES = 2.0**60
# Paths advance together. Long ones go in smaller batches, so that some finish every second or so.
_MOST_PATHS, _LEAST_PATHS, _MOVES_PER_BATCH = 8192, 256, 2**22
# The functions are compared on tiles of the line: those around the starts, and those that paths
# reach. At most so many are taken at once, and in all.
_TILES_AROUND_START, _TILES_AT_ONCE, _MOST_TILES = 3, 256, 2**14
_ROUNDS_PER_LOOK, _POINTS_PER_LOOK = 8, 64


class Diffusion(Sampler):
    r"""Exact values of a diffusion, with no discretisation error.

    It draws the solution of

    .. math:: dX_t = a(X_t) \, dt + dW_t

    at given times, by retrospective rejection [1]_. The drift a must be continuous and piecewise
    smooth, and :math:`\phi = (a^2 + a') / 2` must lie within `bounds` on the whole real line. A
    path takes about :math:`e (u - l)` proposals for each unit of time.

    Parameters
    ----------
    drift : callable
        The drift a. Like `derivative` and `antiderivative`, it maps an array of points to their
        values.
    times : float or array_like
        When to read each path, from 0 on and in any order.
    derivative : callable
        The derivative a'.
    antiderivative : callable
        Any A with A' = a.
    bounds : (float, float)
        The pair (l, u), with :math:`l \le \phi \le u`. Loose bounds cost time, never accuracy.
    start : float or array_like, optional
        The value at time 0. A draw holds an independent path from each start, and its shape is that
        of `start` followed by that of `times`.

    Raises
    ------
    ValueError
        If a start or a time is not finite, or a time is negative; and if the functions are seen to
        disagree with each other or with `bounds`, around the starts or later along a path.

    References
    ----------
    .. [1] A. Beskos, O. Papaspiliopoulos and G. O. Roberts (2006), "Retrospective exact simulation
       of diffusion sample paths with applications", Bernoulli 12, 1077-1098.

    Examples
    --------
    >>> import numpy as np
    >>> import ftps
    >>> diffusion = ftps.Diffusion(
    ...     np.sin,
    ...     times=[0.5, 1.0, 5.0],
    ...     derivative=np.cos,
    ...     antiderivative=lambda x: -np.cos(x),
    ...     bounds=(-1 / 2, 5 / 8),
    ...     start=[0.0, 2.0],
    ... )
    >>> diffusion.sample(100, rng=1).shape
    (100, 2, 3)
    """

    _unit = "proposals"
    _method = "retrospective_rejection"

    def __init__(
        self,
        drift: _Function,
        times: ArrayLike,
        *,
        derivative: _Function,
        antiderivative: _Function,
        bounds: tuple[float, float],
        start: ArrayLike = 0.0,
    ) -> None:
        self._functions = {
            "drift": drift,
            "derivative": derivative,
            "antiderivative": antiderivative,
        }
        for name, function in self._functions.items():
            validate.function(name, function)
        self._low, self._high = _parse_bounds(bounds)
        starts = _parse_starts(start)
        self._starts, self._start_shape = starts.ravel(), starts.shape
        asked = validate.real_array("times", times)
        if not asked.size:
            raise ValueError("times must hold at least one time")
        if asked.min() < 0:
            raise ValueError(f"times must be at least 0, got {asked.min()}")
        self._event = starts.shape + asked.shape, np.dtype(np.float64)

        distinct, self._columns = np.unique(asked.ravel(), return_inverse=True)
        if float(distinct[-1]) * (self._high - self._low) > _MOST_MOVES:
            raise ValueError(f"times up to {distinct[-1]} are out of reach with bounds={bounds}")
        gaps = np.diff(distinct, prepend=0.0)
        self._moves = np.maximum(np.ceil(gaps * (self._high - self._low)), gaps > 0).astype(
            np.int64
        )
        self._durations = gaps / np.maximum(self._moves, 1)

        potentials = self._evaluate("antiderivative", self._starts)
        # The bounds set the scale: |a| <= unit and |a'| <= unit^2.
        self._unit_drift = math.sqrt(2 * max(self._high, self._high - self._low)) or 1.0
        self._compared: set[float] = set()
        self._compare_functions(self._tiles_of(self._starts), _TILES_AROUND_START)
        drifts = self._drift_and_phi(self._starts)[0]
        self._origins = np.column_stack([self._starts, drifts, potentials])

    def _draw(self, span: Span, out: _Floats) -> _Floats:
        rows = out.reshape(-1, len(self._columns))
        batch = _MOVES_PER_BATCH // max(int(self._moves.sum()), len(self._moves))
        batch = min(max(batch, _LEAST_PATHS), _MOST_PATHS)
        model = self._moves, self._durations, self._low, self._high, self._origins
        first = origin = spent = 0
        while span.done < span.count and span.proceed(spent):
            values = np.empty((min(batch, len(rows) - first), len(self._moves)))
            paths = Paths(span, values, *model, origin, spent)
            reached = self._follow(paths)
            self._compare_functions(reached | self._tiles_of(values[: paths.finished].ravel()), 1)
            rows[first : first + paths.finished] = values[: paths.finished, self._columns]
            first, origin, spent = first + paths.finished, paths.origin, paths.spent
        return out

    def _follow(self, paths: Paths) -> set[float]:
        """Run the paths to their ends. Returns tiles in which some were seen on the way."""
        reached: set[float] = set()
        rounds = 0
        while paths.proceed():
            ends, points = paths.ask_all()
            rounds += 1
            if rounds % _ROUNDS_PER_LOOK == 0 and len(reached) < _MOST_TILES:
                reached.update(np.floor(ends[:_POINTS_PER_LOOK] * self._unit_drift).tolist())
            potentials = self._evaluate("antiderivative", ends)
            if move := paths.answer(potentials, *self._drift_and_phi(points)):
                raise ValueError(
                    f"antiderivative rises more from x = {move[0]} to {move[1]} than bounds="
                    f"({self._low}, {self._high}) allow. Either it is not an antiderivative of "
                    "drift, or (drift^2 + derivative) / 2 exceeds the upper bound between them."
                )
        return reached

    def _evaluate(self, name: str, points: _Floats) -> _Floats:
        if not len(points):
            return np.empty(0)
        # Copies both ways: a function may work in place, or return one buffer every time.
        given = np.asarray(self._functions[name](points.copy()))
        if given.dtype.kind not in "biuf":
            raise TypeError(f"{name} must return real numbers, got values of type {given.dtype}")
        if given.shape not in (points.shape, ()):
            raise ValueError(
                f"{name} must return one value for each point, shape {points.shape}, but it "
                f"returned shape {given.shape}"
            )
        values = np.empty(len(points))
        values[:] = given
        if not np.isfinite(values).all():
            at = np.isfinite(values).argmin()
            raise ValueError(
                f"{name} must be finite, but it is {values[at]} at {self._place(points, at)}"
            )
        return values

    def _drift_and_phi(self, points: _Floats) -> tuple[_Floats, _Floats]:
        if not len(points):
            return points, points
        drifts = self._evaluate("drift", points)
        low, high = self._low, self._high
        slack = _BOUND_SLACK * max(-low, high)
        with np.errstate(over="ignore"):
            half_squares = drifts * drifts / 2
        phi = half_squares + self._evaluate("derivative", points) / 2
        if phi.min() < low - slack or phi.max() > high + slack:
            at = np.maximum(low - phi, phi - high).argmax()
            raise ValueError(
                f"(drift^2 + derivative) / 2 is {phi[at]} at {self._place(points, at)}, outside "
                f"bounds=({low}, {high})"
            )
        if half_squares.max() > high + slack:
            at = half_squares.argmax()
            raise ValueError(
                f"drift is {drifts[at]} at {self._place(points, at)}, so bounds=({low}, {high}) "
                "cannot hold on the whole line: they would keep it within "
                f"{math.sqrt(2 * high)} of 0"
            )
        return drifts, phi

    def _place(self, points: _Floats, at: np.intp) -> str:
        """Return a point's name for an error message, with its index if it is one of the starts."""
        if points is not self._starts or not self._start_shape:
            return f"x = {points[at]}"
        index = ", ".join(map(str, np.unravel_index(at, self._start_shape)))
        return f"start[{index}] = {points[at]}"

    def _tiles_of(self, points: _Floats) -> set[float]:
        if not len(points):
            return set()
        low, high = (np.floor(end * self._unit_drift) for end in (points.min(), points.max()))
        if high - low < 2 * _TILES_AROUND_START:
            return {float(low) + step for step in range(int(high - low) + 1)}
        return set(np.unique(np.floor(points * self._unit_drift)).tolist())

    def _compare_functions(self, tiles: set[float], margin: int) -> None:
        """Check `tiles`, and `margin` more on either side, except those that have passed."""
        if len(self._compared) >= _MOST_TILES:
            return
        if len(tiles) > _TILES_AT_ONCE:
            ordered = np.sort(list(tiles - self._compared))
            ranks = np.linspace(0, len(ordered) - 1, min(len(ordered), _TILES_AT_ONCE))
            tiles = set(ordered[ranks.astype(np.intp)].tolist())
        new = {tile + step for tile in tiles for step in range(-margin, margin + 1)}
        if not (new := new - self._compared):
            return
        unit, places = self._unit_drift, np.sort(list(new))
        require_slope(self._evaluate, "antiderivative", "drift", places, 1 / unit, unit)
        read = require_slope(self._evaluate, "drift", "derivative", places, 1 / unit, unit**2)
        self._drift_and_phi(read)
        self._compared = self._compared | new  # a new set, as another thread may be reading it

    def _slow_cause(self) -> str:
        return (
            f"Each path makes {int(self._moves.sum()):,} moves; tighter bounds or a shorter "
            "horizon need fewer."
        )


def _parse_starts(start: Any) -> _Floats:
    if start is None or np.isscalar(start):
        return np.array(validate.real("start", start))
    starts = validate.real_array("start", start)
    if not starts.size:
        raise ValueError("start must hold at least one value")
    return starts


def _parse_bounds(bounds: Any) -> tuple[float, float]:
    try:
        low, high = bounds
    except (TypeError, ValueError):
        raise TypeError(f"bounds must be a pair (lower, upper), got {bounds!r}") from None
    low = validate.real("the lower of bounds", low, low=-1e300)
    high = validate.real("the upper of bounds", high, low=low, high=1e300)
    if high < 0:
        raise ValueError(
            f"the upper of bounds must be at least 0, got {high}: no drift keeps "
            "(drift^2 + derivative) / 2 under a negative bound on the whole line"
        )
    return low, high
