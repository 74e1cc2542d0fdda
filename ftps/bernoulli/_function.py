"""The factory for any smooth function."""

import math
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev

from ftps._runtime import validate
from ftps.bernoulli import _nodes, _tuning
from ftps.bernoulli._bernstein import Plan, best_plan
from ftps.bernoulli._chebyshev import AGREEMENT, CHECKED, Floats, Function, Unfit, fitted
from ftps.bernoulli._coin import Coin, checked
from ftps.bernoulli._nodes import Node

_COMPARED = np.linspace(0, 1, 41)  # the shares of the domain at which flips are counted
_FEW_FLIPS = 100  # at which a plan is good enough
_WIDENINGS = 0.5 ** np.arange(14)  # shares of the room between the domain and 0 or 1


class FunctionFactory(Coin):
    r"""A coin with chance :math:`f(p)`, for any smooth function f.

    Every analytic function that stays between 0 and 1 has a factory whose flips have an exponential
    tail [1]_. This one is exact for a polynomial that agrees with f to rounding error. That
    agreement, to within 1e-13, is checked at 2,000 points that the fit did not use. `repr` gives
    the mean flips of `coin` that a draw takes at the worst p.

    Parameters
    ----------
    coin : Coin
        The coin with chance p.
    f : callable
        It maps an array of values of p to their chances. It may be 0 or 1 only at p = 0 or p = 1.
        It may be called outside `domain`, where an error or a NaN does no harm.
    domain : (float, float), optional
        A promise that p lies in this interval. Then f need only be smooth there.

    Raises
    ------
    ValueError
        Naming the place, if f has a kink or a pole, leaves [0, 1], or touches 0 or 1 where no
        factory can. Also if p is known and lies outside `domain`; an unknown p that does so gives
        draws with the wrong chance.

    References
    ----------
    .. [1] S. Nacu and Y. Peres (2005), "Fast simulation of new coins from old", Annals of Applied
       Probability 15, 93-115.

    Examples
    --------
    >>> import numpy as np
    >>> import ftps
    >>> sine = ftps.FunctionFactory(ftps.Coin(0.4), np.sin)
    >>> print(sine.sample(10_000, rng=1).mean().round(1))  # sin(0.4) = 0.389
    0.4
    """

    def __init__(self, coin: Coin, f: Function, *, domain: tuple[float, float] = (0, 1)) -> None:
        p = checked("coin", coin)._p
        validate.function("f", f)
        low, high = _parse_domain(domain)
        if p is not None and not low - validate.ROUNDING <= p <= high + validate.ROUNDING:
            raise ValueError(f"the promise that p is in domain=({low:g}, {high:g}) is broken: {p=}")
        try:
            polynomial = fitted(f, low, high)
            stretch, plan = _planned(f, polynomial)
        except Unfit as error:
            raise ValueError(str(error)) from None
        self._flips = float(stretch.flips(plan).max())
        chance = None if p is None else float(polynomial(p))
        self._define(plan.node(stretch.node(coin._node)), "bernstein", chance)

    def __repr__(self) -> str:
        return f"<FunctionFactory: {self._flips:.3g} flips a draw on average, at the worst p>"


class _Stretch(NamedTuple):
    """The linear factories that take p from `start` to `end` onto a coin from 0 to 1."""

    low: float  # of the domain, which lies between them
    high: float
    start: float = 0.0
    end: float = 1.0

    @property
    def shares(self) -> Floats:
        """The stretched coin's chance at each p that is compared."""
        p = self.low + (self.high - self.low) * _COMPARED
        return np.asarray(np.clip((p - self.start) / (self.end - self.start), 0, 1))

    def _from_above(self) -> _tuning.Recipe:
        return _tuning.auto(-math.log(self.end), 1 - self.high / self.end, 1)

    def _from_below(self) -> _tuning.Recipe:
        margin = (self.low - self.start) / (self.end - self.start)
        return _tuning.auto(-math.log1p(-self.start / self.end), margin, 1)

    def node(self, coin: Node) -> Node:
        if self.end < 1:
            coin = self._from_above().node(coin, 1)
        if self.start > 0:
            coin = _nodes.negation(self._from_below().node(_nodes.negation(coin), 1))
        return coin

    def flips(self, plan: Plan) -> Floats:
        flips, above = plan.flips(self.shares), self.start + (self.end - self.start) * self.shares
        for is_used, recipe, means in (
            (self.end < 1, self._from_above, above / self.end),
            (self.start > 0, self._from_below, 1 - self.shares),
        ):
            if is_used:
                own = recipe()
                flips = flips * [own.flips(1, -math.log(m) if m else math.inf) for m in means]
        return flips


def _planned(f: Function, polynomial: Chebyshev) -> tuple[_Stretch, Plan]:
    """A linear factory needs a margin, so a narrow domain is widened as far as f allows.

    Where f is of no use outside the domain, its polynomial goes on in its place.
    """
    low, high = map(float, polynomial.domain)
    if (low, high) == (0, 1) or not polynomial.degree():
        return _Stretch(0, 1), best_plan(polynomial, _COMPARED)
    for end in {low, high} - {0, 1}:
        if min(value := polynomial(end), 1 - value) < AGREEMENT:
            raise Unfit(
                f"f touches {round(value)} at p = {end:g}, and no factory exists for that; end the "
                "domain short of it"
            )
    best, fewest = None, math.inf
    for source in (f, polynomial):
        if fewest > _FEW_FLIPS and (found := _planned_wider(source, polynomial)):
            flips = float(found[0].flips(found[1]).max())
            best, fewest = (found, flips) if flips < fewest else (best, fewest)
    if best is None:
        best_plan(polynomial, _COMPARED)  # which may name a better cause
        raise Unfit(f"f comes too close to 0 or 1 at an end of domain=({low:g}, {high:g})")
    return best


def _planned_wider(f: Function, polynomial: Chebyshev) -> tuple[_Stretch, Plan] | None:
    (low, high), most_terms = map(float, polynomial.domain), max(64, 4 * len(polynomial))
    sides = _widened(f, low, 0, high, most_terms), _widened(f, high, 1, low, most_terms)
    wanted = polynomial(points := low + (high - low) * CHECKED)
    for step in range(max(map(len, sides)) if all(sides) else 0):
        stretch = _Stretch(low, high, *(each[min(step, len(each) - 1)] for each in sides))
        with suppress(Exception):
            wide = fitted(f, stretch.start, stretch.end, 2 * most_terms)
            if np.abs(wide(points) - wanted).max() <= AGREEMENT * wanted.max():
                return stretch, best_plan(wide, stretch.shares)
    return None


def _widened(f: Function, own: float, limit: float, other: float, most_terms: int) -> list[float]:
    """Return the furthest that an end of the domain can go towards `limit`, and some less far."""
    if own == limit:
        return [limit]
    for share in _WIDENINGS:
        place = limit if share == 1 else own + (limit - own) * float(share)
        with suppress(Exception):  # whatever f does outside its domain is no fault
            value = fitted(f, min(place, other), max(place, other), most_terms)(place)
            if share == 1 or 0 < value < 1:
                return [place, *(own + (place - own) * 0.25**k for k in (1, 2, 3))]
    return []


def _parse_domain(domain: Any) -> tuple[float, float]:
    ends = validate.real_array("domain", domain)
    if ends.shape != (2,) or not 0 <= ends[0] < ends[1] <= 1:
        raise ValueError(f"domain must be (low, high), with 0 <= low < high <= 1; got {domain!r}")
    return float(ends[0]), float(ends[1])
