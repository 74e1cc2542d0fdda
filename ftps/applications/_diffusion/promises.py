"""A diffusion's functions, and the checks that they keep their promises wherever they are read."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ftps._runtime import validate
from ftps.applications._diffusion.calculus import Floats, require_slope

UPPER = "the upper of bounds"
# Relative to the bounds: what rounding in the user's functions may add.
BOUND_SLACK = 1e-10
# The functions are compared on tiles of the line: those around the starts, and those that paths
# reach. At most so many are taken at once, and in all.
TILES_AROUND_START, _TILES_AT_ONCE, MOST_TILES = 3, 256, 2**14
_SHIFT = (math.sqrt(5) - 2) / 2  # off round numbers, where a formula may be 0 / 0


class Promises:
    """`high` is infinite if a function bounds each interval. Paths go on until `horizon`."""

    def __init__(
        self,
        functions: dict[str, Callable[..., Any]],
        bounds: Any,
        max_derivative: Any,
        starts: Floats,
        horizon: float,
    ) -> None:
        for name, function in functions.items():
            validate.function(name, function)
        self.low, self.high = _parse_bounds(bounds)
        self.max_derivative = None
        if max_derivative is not None:
            self.max_derivative = validate.real("max_derivative", max_derivative)
        self._functions, self.starts, self._start_shape = functions, starts.ravel(), starts.shape
        # The bounds set the scale. With two numbers, |a| <= unit and |a'| <= unit^2.
        scale = max(self.high, self.high - self.low)
        if self.high == math.inf:
            self._functions = {**functions, UPPER: tuple(bounds)[1]}
            scale = max(abs(self.low), abs(self.max_derivative or 0) / 2, 0.5 / (horizon or 1))
        self.unit = math.sqrt(2 * scale) or 1.0
        self._compared: set[float] = set()

    def evaluate(self, name: str, points: Floats, *more: Floats) -> Floats:
        if not len(points):
            return np.empty(0)
        # Copies both ways: a function may work in place, or return one buffer every time.
        given = np.asarray(self._functions[name](points.copy(), *(each.copy() for each in more)))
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

    def drift_and_phi(self, points: Floats) -> tuple[Floats, Floats]:
        if not len(points):
            return points, points
        drifts, slopes = self.evaluate("drift", points), self.evaluate("derivative", points)
        low, high, most = self.low, self.high, self.max_derivative
        slack = BOUND_SLACK * max(-low, high if high < math.inf else low)
        with np.errstate(over="ignore"):
            half_squares = drifts * drifts / 2
        phi = half_squares + slopes / 2
        if phi.min() < low - slack or not phi.max() - slack <= min(high, 1e308):
            # Rounding goes by the terms, which a bound for each interval lets be far larger.
            excess = np.maximum(low - phi, phi - min(high, 1e308))
            excess -= 1e-15 * np.abs(slopes) * (high == math.inf)
            if excess[at := excess.argmax()] > slack:
                raise ValueError(
                    f"(drift^2 + derivative) / 2 is {phi[at]} at {self._place(points, at)}, "
                    f"outside {self}"
                )
        if half_squares.max() > high + slack:
            at = half_squares.argmax()
            raise ValueError(
                f"drift is {drifts[at]} at {self._place(points, at)}, so {self} cannot hold on the "
                f"whole line: they would keep it within {math.sqrt(2 * high)} of 0"
            )
        if most is not None and slopes.max() > most + BOUND_SLACK * abs(most) + slack:
            at = slopes.argmax()
            raise ValueError(
                f"derivative is {slopes[at]} at {self._place(points, at)}, above "
                f"max_derivative={most}"
            )
        return drifts, phi

    def fault(self, found: tuple[float, ...]) -> ValueError:
        """Return the error for what a kernel's `answer` found."""
        if len(found) > 2:
            x, phi, low, high, bound = found
            return ValueError(
                f"(drift^2 + derivative) / 2 is {phi} at x = {x}, but the upper of bounds gives "
                f"{bound} for the interval ({low}, {high}); it must hold on the whole interval"
            )
        promise, excess = f"{self} allow", "(drift^2 + derivative) / 2 exceeds the upper bound"
        if self.high == math.inf:
            promise, excess = "max_derivative allows", "derivative exceeds that bound"
        return ValueError(
            f"antiderivative rises more from x = {found[0]} to {found[1]} than {promise}. Either "
            f"it is not an antiderivative of drift, or {excess} between them."
        )

    def _place(self, points: Floats, at: np.intp) -> str:
        """Return a point's name for an error message, with its index if it is one of the starts."""
        if points is not self.starts or not self._start_shape:
            return f"x = {points[at]}"
        index = ", ".join(map(str, np.unravel_index(at, self._start_shape)))
        return f"start[{index}] = {points[at]}"

    def tiles_of(self, points: Floats) -> set[float]:
        if not len(points):
            return set()
        low, high = (np.floor(end * self.unit) for end in (points.min(), points.max()))
        if high - low < 2 * TILES_AROUND_START:
            return {float(low) + step for step in range(int(high - low) + 1)}
        return set(np.unique(np.floor(points * self.unit)).tolist())

    def compare(self, tiles: set[float], margin: int) -> None:
        """Check `tiles`, and `margin` more on either side, except those that have passed."""
        if len(self._compared) >= MOST_TILES:
            return
        if len(tiles) > _TILES_AT_ONCE:
            ordered = np.sort(list(tiles - self._compared))
            ranks = np.linspace(0, len(ordered) - 1, min(len(ordered), _TILES_AT_ONCE))
            tiles = set(ordered[ranks.astype(np.intp)].tolist())
        new = {tile + step for tile in tiles for step in range(-margin, margin + 1)}
        if not (new := new - self._compared):
            return
        unit, places = self.unit, np.sort(list(new))
        drift, slope = unit, unit**2
        if self.high == math.inf:
            centres = (places + 0.5 + _SHIFT) / unit
            drift = max(drift, np.abs(self.evaluate("drift", centres)).max())
            slope = max(slope, np.abs(self.evaluate("derivative", centres)).max())
        require_slope(self.evaluate, "antiderivative", "drift", places, 1 / unit, drift)
        read = require_slope(self.evaluate, "drift", "derivative", places, 1 / unit, slope)
        self._check_bounds(read, self.drift_and_phi(read)[1])
        self._compared = self._compared | new  # a new set, as another thread may be reading it

    def _check_bounds(self, points: Floats, phi: Floats) -> None:
        """Ask for a bound on intervals of a few widths, with each point off their centre."""
        for width in (0.03, 0.3, 2.0) if self.high == math.inf else ():
            shares = np.arange(len(points)) * _SHIFT % 1
            lows, highs = (points + (end - shares) * width / self.unit for end in (0, 1))
            bounds = self.evaluate(UPPER, lows, highs)
            excess = phi - bounds - BOUND_SLACK * np.maximum(np.abs(bounds), -self.low)
            if excess[at := excess.argmax()] > 0:
                raise self.fault((points[at], phi[at], lows[at], highs[at], bounds[at]))

    def __str__(self) -> str:
        return f"bounds=({self.low}, {self.high if self.high < math.inf else 'a function'})"


def _parse_bounds(bounds: Any) -> tuple[float, float]:
    try:
        low, high = bounds
    except (TypeError, ValueError):
        raise TypeError(f"bounds must be a pair (lower, upper), got {bounds!r}") from None
    low = validate.real("the lower of bounds", low, low=-1e300)
    if callable(high):
        return low, math.inf
    high = validate.real("the upper of bounds", high, low=low, high=1e300)
    if high < 0:
        raise ValueError(
            f"the upper of bounds must be at least 0, got {high}: no drift keeps "
            "(drift^2 + derivative) / 2 under a negative bound on the whole line"
        )
    return low, high
