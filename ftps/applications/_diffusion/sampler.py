"""Exact values of a diffusion, after Beskos, Papaspiliopoulos and Roberts (2006).

A move of time t from x needs an end y with density in proportion to exp(A(y) - (y - x)^2 / 2t). The
promise phi <= u gives its envelope. With M = sqrt(2u), f = exp(A) obeys f'' = 2 phi f <= M^2 f, so
while f is positive it stays under the solution of g'' = M^2 g that is tangent to it at x:

    f(x + d) / f(x) <= w exp(M d) + (1 - w) exp(-M d),    w = (1 + a(x) / M) / 2.

As f is positive on the whole line, w lies in [0, 1]. So y is proposed from N(x + Mt, t) with chance
w, and else from N(x - Mt, t). It passes this test and the bridge's with chance exp(-(u - l) t).

layered.pxi has the method for a bound on each interval, and for bridges.
"""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ftps._core import Span
from ftps._discrete.methods.contest import rough
from ftps._runtime import validate
from ftps.applications._diffusion.kernel import Batch, LayeredPaths, Paths
from ftps.applications._diffusion.promises import (
    BOUND_SLACK,
    MOST_TILES,
    TILES_AROUND_START,
    UPPER,
    Promises,
)
from ftps.sampler import Sampler

_Floats: TypeAlias = NDArray[np.float64]
_Function: TypeAlias = Callable[[_Floats], ArrayLike]

_MOST_MOVES = 2.0**60
# Paths advance together. Long ones go in smaller batches, so that some finish every second or so.
_MOST_PATHS, _LEAST_PATHS, _MOVES_PER_BATCH = 8192, 256, 2**22
_ROUNDS_PER_LOOK, _POINTS_PER_LOOK = 8, 64
_MOST_BRIDGE_PROPOSALS, _PARTICLES = 2e4, 128  # past which a lone bridge takes seconds


class Diffusion(Sampler):
    r"""Exact values of a diffusion, with no discretisation error.

    It draws the solution of

    .. math:: dX_t = a(X_t) \, dt + dW_t

    at given times, by retrospective rejection [1]_. The drift a must be continuous and piecewise
    smooth, and :math:`\phi = (a^2 + a') / 2` must lie within `bounds`. If both are numbers, a path
    takes about :math:`e (u - l)` proposals for each unit of time. An unbounded drift needs a bound
    for each interval instead [2]_.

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
    bounds : (float, float or callable)
        The pair (l, u), with :math:`l \le \phi \le u` on the whole line. Or u is a function of two
        arrays, ``u(low, high)``, that bounds :math:`\phi` on each of those intervals. Loose bounds
        cost time, never accuracy.
    start : float or array_like, optional
        The value at time 0. A draw holds an independent path from each start, and its shape is that
        of `start` followed by that of `times`.
    max_derivative : float, optional
        A number that a' never exceeds. It is needed if u is a function, unless `end` is given.
    end : (float, float or array_like), optional
        A time and a value. Paths are then bridges, which have that value at that time. An array of
        values broadcasts with `start`. The cost grows exponentially with the time.

    Raises
    ------
    ValueError
        If a start or a time is not finite, or a time is negative; and if the functions are seen to
        disagree with each other or with `bounds`, around the starts or later along a path.

    References
    ----------
    .. [1] A. Beskos, O. Papaspiliopoulos and G. O. Roberts (2006), "Retrospective exact simulation
       of diffusion sample paths with applications", Bernoulli 12, 1077-1098.
    .. [2] A. Beskos, O. Papaspiliopoulos and G. O. Roberts (2008), "A factorisation of diffusion
       measure and finite sample path constructions", Methodology and Computing in Applied
       Probability 10, 85-104.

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
    _margin = 1.0  # of a layer, over the root of its time

    def __init__(
        self,
        drift: _Function,
        times: ArrayLike,
        *,
        derivative: _Function,
        antiderivative: _Function,
        bounds: tuple[float, float | Callable[[_Floats, _Floats], ArrayLike]],
        start: ArrayLike = 0.0,
        max_derivative: float | None = None,
        end: tuple[float, ArrayLike] | None = None,
    ) -> None:
        starts = ends = _parse_starts(start)
        asked = validate.real_array("times", times)
        if not asked.size:
            raise ValueError("times must hold at least one time")
        if asked.min() < 0:
            raise ValueError(f"times must be at least 0, got {asked.min()}")
        distinct, self._columns = np.unique(asked.ravel(), return_inverse=True)
        if end is not None:
            last, starts, ends = _parse_end(end, starts, distinct[-1])
            distinct = np.union1d(distinct, last)
        self._event = starts.shape + asked.shape, np.dtype(np.float64)
        self._gaps, horizon = np.diff(distinct, prepend=0.0), float(distinct[-1])
        functions = {"drift": drift, "derivative": derivative, "antiderivative": antiderivative}
        self._promises = own = Promises(functions, bounds, max_derivative, starts, horizon)
        self._is_bridge, is_layered = end is not None, own.high == math.inf
        if is_layered and end is None and max_derivative is None:
            raise TypeError(
                "a function as the upper of bounds needs max_derivative, a number that the "
                "derivative never exceeds"
            )
        rate = own.unit**2 if is_layered else own.high - own.low
        if horizon * rate > _MOST_MOVES:
            raise ValueError(f"times up to {horizon} are out of reach with {own}")
        self._moves = np.maximum(np.ceil(self._gaps * rate), self._gaps > 0).astype(np.int64)

        potentials = own.evaluate("antiderivative", own.starts)
        own.compare(own.tiles_of(own.starts) | own.tiles_of(ends.ravel()), TILES_AROUND_START)
        drifts, phi = own.drift_and_phi(own.starts)
        self._origins = np.column_stack([own.starts, drifts, potentials, phi, ends.ravel()])
        if self._is_bridge:
            self._log_proposals = _log_bridge_proposals(own, self._origins, horizon)
            if self._log_proposals > math.log(_MOST_BRIDGE_PROPOSALS):
                self._doubt = f"A draw may take very long. {self._slow_cause()}"

    def _paths(self, span: Span, out: _Floats, origin: int, spent: int) -> Batch:
        own, where = self._promises, (span, out, self._origins, origin, spent)
        if not self._is_bridge and own.high < math.inf:
            durations = self._gaps / np.maximum(self._moves, 1)
            return Paths(*where, self._moves, durations, own.low, own.high)
        slope = None if self._is_bridge else own.max_derivative
        return LayeredPaths(*where, self._gaps, own.low, own.high, slope, self._margin, BOUND_SLACK)

    def _draw(self, span: Span, out: _Floats) -> _Floats:
        rows, own = out.reshape(-1, len(self._columns)), self._promises
        batch = _MOVES_PER_BATCH // max(int(self._moves.sum()), len(self._moves))
        batch = min(max(batch, _LEAST_PATHS), _MOST_PATHS)
        first = origin = spent = 0
        while span.done < span.count and span.proceed(spent):
            values = np.empty((min(batch, len(rows) - first), len(self._moves)))
            paths = self._paths(span, values, origin, spent)
            reached = self._follow(paths)
            own.compare(reached | own.tiles_of(values[: paths.finished].ravel()), 1)
            rows[first : first + paths.finished] = values[: paths.finished, self._columns]
            first, origin, spent = first + paths.finished, paths.origin, paths.spent
        return out

    def _follow(self, paths: Batch) -> set[float]:
        """Run the paths to their ends. Returns tiles in which some were seen on the way."""
        reached: set[float] = set()
        rounds, own = 0, self._promises
        while paths.proceed():
            ends, points, lows, highs = paths.ask_all()
            rounds += 1
            if rounds % _ROUNDS_PER_LOOK == 0 and len(reached) < MOST_TILES:
                seen = (points if self._is_bridge else ends)[:_POINTS_PER_LOOK]
                reached.update(np.floor(seen * own.unit).tolist())
            potentials, bounds = (
                own.evaluate("antiderivative", ends),
                own.evaluate(UPPER, lows, highs),
            )
            if found := paths.answer(potentials, *own.drift_and_phi(points), bounds):
                raise own.fault(found)
        return reached

    def _slow_cause(self) -> str:
        if self._is_bridge:
            proposals = rough(math.exp(min(self._log_proposals, 700)))
            return (
                f"Each bridge takes roughly {proposals} proposals, a cost that grows exponentially "
                "with its length. A shorter bridge needs fewer, as does a tighter lower bound."
            )
        if self._promises.high == math.inf:
            return "Moves are short where the drift is strong, and where the bounds are loose."
        return (
            f"Each path makes {int(self._moves.sum()):,} moves; tighter bounds or a shorter "
            "horizon need fewer."
        )


def _log_bridge_proposals(promises: Promises, origins: _Floats, time: float) -> float:
    """Estimate the log of the costliest bridge's proposals, by particles on a grid of times."""
    ends = origins[np.unique([*origins[:, ::4].argmin(axis=0), *origins[:, ::4].argmax(axis=0)])]
    rng, x = np.random.default_rng(0), np.repeat(ends[:, :1], _PARTICLES, axis=1)
    logs, steps = np.zeros(len(ends)), int(np.clip(4 * time * promises.unit**2, 8, 200))
    for left in range(steps, 0, -1):
        noise = math.sqrt(time / steps * (left - 1) / left) * rng.standard_normal(x.shape)
        before, x = x, x + (ends[:, 4:] - x) / left + noise
        phi = promises.drift_and_phi((before + x).ravel() / 2)[1].reshape(x.shape)
        costs = (phi - promises.low) * time / steps
        sums = np.exp(costs.min(axis=1, keepdims=True) - costs).cumsum(axis=1)
        logs += costs.min(axis=1) - np.log(sums[:, -1] / _PARTICLES)
        marks = (np.arange(_PARTICLES) + 0.5) / _PARTICLES
        x = np.array(
            [own[each.searchsorted(marks * each[-1])] for own, each in zip(x, sums, strict=True)]
        )
    return float(logs.max())


def _parse_starts(start: Any) -> _Floats:
    if start is None or np.isscalar(start):
        return np.array(validate.real("start", start))
    starts = validate.real_array("start", start)
    if not starts.size:
        raise ValueError("start must hold at least one value")
    return starts


def _parse_end(end: Any, starts: _Floats, last: float) -> tuple[float, _Floats, _Floats]:
    """Return the bridge's time, and its starts and ends in one shape."""
    try:
        time, value = end
    except (TypeError, ValueError):
        raise TypeError(f"end must be a pair (time, value), got {end!r}") from None
    time = validate.real("the time of end", time, above=0)
    if last > time:
        raise ValueError(f"times must not pass the time of end, {time}; got {last}")
    ends = validate.real_array("the value of end", value)
    try:
        starts, ends = np.broadcast_arrays(starts, ends)
    except ValueError:
        ends = np.empty(0)
    if not ends.size:
        raise ValueError(
            f"the value of end must be one number, or broadcast with start's shape {starts.shape}"
        )
    return time, starts.copy(), ends
