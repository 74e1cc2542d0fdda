"""A user's function as a polynomial that agrees with it to rounding error, or a reason why not."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.polynomial import Chebyshev
from numpy.typing import NDArray

from ftps._runtime.validate import ROUNDING

Floats: TypeAlias = NDArray[np.float64]
Function: TypeAlias = Callable[[Floats], Any]

AGREEMENT = 1e-13  # between a fit and its function, as a share of the function's largest value
_NOISE = 1e-15  # in a coefficient, likewise
_SIZES = (32, 64, 128, 256, 512, 1024)
# No fit uses any of these, as they are multiples of an irrational number.
CHECKED = np.sort(np.arange(1, 2001) * (np.sqrt(5) - 1) / 2 % 1)


class Unfit(ValueError):
    """Raised for a function that has no factory on an interval."""


def values_of(f: Function, points: Floats) -> Floats:
    with np.errstate(all="ignore"):
        given = np.asarray(f(points.copy()))
    if given.dtype.kind not in "biuf":
        raise TypeError(f"f must return real numbers, got values of type {given.dtype}")
    if given.shape not in (points.shape, ()):
        raise ValueError(
            f"f must return one value for each p, shape {points.shape}, but it returned shape "
            f"{given.shape}"
        )
    return np.broadcast_to(given, points.shape).astype(float)


def _chances_of(f: Function, points: Floats) -> Floats:
    values = values_of(f, points)
    excess = np.nan_to_num(np.maximum(-values, values - 1), nan=np.inf, posinf=1e308)
    if excess.max() > ROUNDING:
        at = excess.argmax()
        raise Unfit(
            f"f must stay within [0, 1], but it is {values[at]:.6g} at p = {points[at]:.6g}; pass "
            "a domain in which it does"
        )
    return values


def nodes(count: int) -> Floats:
    """Return Chebyshev's points of the first kind, falling from near 1 to near 0."""
    return np.asarray(np.cos(np.pi * (np.arange(count) + 0.5) / (2 * count)) ** 2)


def _coefficients(values: Floats) -> Floats:
    count = len(values)
    waves = np.fft.rfft(np.append(values, values[::-1]))[:count]
    found = (waves * np.exp(-0.5j * np.pi * np.arange(count) / count)).real / count
    found[0] /= 2
    return np.asarray(found)


def fitted(f: Function, low: float, high: float, most_terms: int = _SIZES[-1]) -> Chebyshev:
    """Return f's polynomial on an interval. It is checked at points that the fit did not use."""
    points = low + (high - low) * CHECKED
    wanted = _chances_of(f, points)
    scale, gaps = float(wanted.max()), None
    for count in (each for each in _SIZES if each <= most_terms):
        terms = _coefficients(_chances_of(f, low + (high - low) * nodes(count)))
        if (noise := np.abs(terms[3 * count // 4 :]).max()) <= _NOISE * scale:
            found = Chebyshev(terms, (low, high)).trim(max(2 * noise, _NOISE * scale / 8))
            if (gaps := np.abs(found(points) - wanted)).max() <= AGREEMENT * scale:
                return found
    if most_terms < _SIZES[-1]:
        raise Unfit
    place = _roughest(f, low, high) if gaps is None else points[gaps.argmax()]
    raise Unfit(
        f"f must be smooth, but near p = {round(float(place), 4) + 0.0:g} it has a kink, a jump "
        "or a pole, or is too steep or noisy for a polynomial to follow; pass a domain without "
        "that place"
    )


def _roughest(f: Function, low: float, high: float) -> float:
    """Close in on the place where a short fit is worst."""
    for _ in range(24):
        width = (high - low) / 2
        starts = low + width * np.array([0, 0.25, 0.5, 0.75, 1])
        fits = [_coefficients(values_of(f, start + width * nodes(32))) for start in starts]
        tails = np.nan_to_num([np.abs(each[16:]).sum() for each in fits], nan=np.inf)
        if tails.max() < 100 * _NOISE:
            break
        low = starts[tails.argmax()]
        high = low + width
    return (low + high) / 2
