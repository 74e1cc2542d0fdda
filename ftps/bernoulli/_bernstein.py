"""A polynomial on [0, 1] as coins that count heads.

Write it as rim(p) + e(p) times a Chebyshev series, where e(p) = p^a (1 - p)^b takes out the orders
to which it touches 0 or 1 at the ends. The series' first terms make the *head*. Each later term has
Bernstein coefficients within some d, so it is d (2 c - 1) for a coin c. With D the sum of those d,
the head's coin says heads with chance head - D e. With chance 2 D e it leaves the answer to the
later coins.
"""

import math
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev, chebyshev

from ftps.bernoulli import _nodes
from ftps.bernoulli._chebyshev import AGREEMENT, CHECKED, Floats, Unfit, nodes
from ftps.bernoulli._nodes import TAILS, Node
from ftps.bernoulli._program import Kind

_DEGREES = (0, 1, 2, 3, 4, 5, 6, 7, *(k << shift for shift in range(1, 12) for k in (4, 5, 6, 7)))
_MOST_COUNTED = 128  # the degree past which a coin is taken to use all its flips
_NEGLIGIBLE = 1e-5  # flips that a later term may cost on average, at a lower degree than its best


class Table(NamedTuple):
    """By the count of heads: the chance of heads, and that plus the chance of no answer."""

    lower: Floats
    upper: Floats

    def flips(self, p: Floats) -> Floats:
        """Return the mean flips, which stop once every count in reach has the same verdict."""
        if len(self.lower) > _MOST_COUNTED:
            return np.full(len(p), len(self.lower) - 1.0)
        least = most = np.array(self)
        flips = np.zeros((len(self.lower), len(p)))
        while len(flips) > 1:
            least = np.minimum(least[:, 1:], least[:, :-1])
            most = np.maximum(most[:, 1:], most[:, :-1])
            is_open = most[1] - least[0] - np.maximum(least[1] - most[0], 0)
            flips = is_open[:, None] + flips[:-1] + p * (flips[1:] - flips[:-1])
        return np.asarray(flips[0])

    def node(self, coin: Node, rest: Node = TAILS) -> Node:
        return Node(Kind.BERNSTEIN, (coin, rest), [*self.lower.tolist(), *self.upper.tolist()])


class Plan(NamedTuple):
    head: Table
    later: list[tuple[float, Table]]  # each with its d
    orders: tuple[int, int]  # a and b

    def flips(self, p: Floats) -> Floats:
        later = sum(
            2 * size * (table.flips(p) if size > 10 * _NEGLIGIBLE else len(table.lower) - 1)
            for size, table in self.later
        )
        return np.asarray(
            self.head.flips(p) + p ** self.orders[0] * (1 - p) ** self.orders[1] * later
        )

    def node(self, coin: Node) -> Node:
        rest, total = TAILS, 0.0
        for size, table in reversed(self.later):
            rest, total = _nodes.choice(table.node(coin), rest, size, total), total + size
        return self.head.node(coin, rest)


def _term_tables(terms: Floats, degree: int) -> Floats:
    """Return the Bernstein coefficients of each term that has any at this degree, a row for each.

    Those of Chebyshev's polynomials are Hahn's polynomials, which have a recurrence of their own.
    """
    rows = np.ones((min(len(terms), degree + 1), degree + 1))
    slope = 4 * np.arange(degree + 1.0) - 2 * degree
    with np.errstate(over="ignore", invalid="ignore"):
        before, own = rows[0], slope / (2 * max(degree, 1))
        for k in range(1, len(rows)):
            rows[k], before, own = (
                own,
                own,
                (slope * own - (degree + k) * before) / max(degree - k, 1),
            )
        return rows * terms[: len(rows), None]


def _powers(heads: int, tails: int, degree: int) -> Floats:
    """Return the Bernstein coefficients of p^heads (1 - p)^tails."""
    counts, found = np.arange(degree + 1.0), np.ones(degree + 1)
    for taken in range(heads + tails):
        left = counts - taken if taken < heads else degree - counts - (taken - heads)
        found *= np.maximum(left, 0) / (degree - taken)
    return found


def _rim(
    ends: list[float], orders: tuple[int, int], powers: Callable[[int, int], Floats]
) -> Floats:
    """Return the least polynomial with these ends and orders, in the form that `powers` has."""
    if not all(orders) or ends[0] == ends[1]:
        return (ends[0] if orders[0] else ends[1] if orders[1] else 0) * powers(0, 0)
    degree = sum(orders) - 1
    sides = (range(orders[0]), range(orders[0], degree + 1))
    off, on = (sum(math.comb(degree, k) * powers(k, degree - k) for k in each) for each in sides)
    on, off = (on, off) if ends[1] else (off, on)
    return np.asarray(np.where(on < off, on, 1 - off))  # so that it is exactly 0 and 1 at its ends


def _order_at(polynomial: Chebyshev, end: int) -> tuple[float, int]:
    """Return the nearer of 0 and 1 at an end, and how many derivatives agree with that constant."""
    terms = np.array(polynomial.coef, float)
    level = float(chebyshev.chebval(2 * end - 1, terms) > 0.5)
    noise, terms[0] = 4e-16 * np.abs(terms).sum(), terms[0] - level
    # Each term's derivative at the end, over the factorial.
    squares, slopes = np.arange(len(terms)) ** 2.0, (2.0 * end - 1) ** np.arange(len(terms))
    for order in range(len(terms)):
        if abs(terms @ slopes) > noise * np.abs(slopes).sum():
            return level, order
        slopes = slopes * (squares - order**2) / ((2 * order + 1) * (order + 1))
    return level, 0


def _factored(polynomial: Chebyshev) -> tuple[list[float], tuple[int, int], Floats]:
    """Return the ends, the orders and the series. `polynomial` has the domain [0, 1]."""
    (first, a), (last, b) = (_order_at(polynomial, end) for end in (0, 1))
    points = nodes(2 * len(polynomial) + 2)
    wanted = polynomial(points)
    while a or b:
        rest = wanted - _rim([first, last], (a, b), lambda i, j: points**i * (1 - points) ** j)
        basis = chebyshev.chebvander(2 * points - 1, max(polynomial.degree() - a - b, 0))
        basis *= (points**a * (1 - points) ** b)[:, None]
        terms = np.asarray(np.linalg.lstsq(basis, rest, rcond=None)[0], float)
        if np.abs(basis @ terms - rest).max() <= AGREEMENT / 4 * wanted.max():
            return [first, last], (a, b), terms
        a, b = (a - 1, b) if a > b else (a, b - 1)
    return [first, last], (0, 0), np.asarray(polynomial.coef, float)


def _later_degrees(terms: Floats, tables: Callable[[int], Floats]) -> tuple[Floats, Floats]:
    """Return the degree at which each term costs the fewest flips, and its d there."""
    degrees, sizes = np.zeros(len(terms)), np.full(len(terms), np.inf)
    is_open = np.ones(len(terms), bool)
    for degree in (*_DEGREES[:8], *_DEGREES[8::2]):
        own = np.full(len(terms), np.inf)
        own[: degree + 1] = np.nan_to_num(np.abs(tables(degree)).max(axis=1), nan=np.inf)
        with np.errstate(over="ignore"):
            is_better = is_open & (own * (degree + 2) < sizes * (degrees + 2))
        degrees[is_better], sizes[is_better] = degree, own[is_better]
        is_open &= degree < np.arange(len(terms)) ** 2 / 2
        is_open &= ~(sizes < _NEGLIGIBLE * np.abs(terms).max() * 0.7 ** np.arange(len(terms)))
        if not is_open.any():
            break
    return degrees, sizes


def _plans(polynomial: Chebyshev) -> Iterator[Plan]:
    """Yield a plan for each degree at which the head fits, with as many terms as it can hold."""
    ends, (a, b), terms = _factored(polynomial)
    tables = cache(partial(_term_tables, terms))
    degrees, sizes = _later_degrees(terms, tables)
    rests = np.append(np.cumsum(sizes[:0:-1])[::-1], 0)[:, None]
    for degree in _DEGREES:
        powers = partial(_powers, degree=degree + a + b)
        rim, scales = _rim(ends, (a, b), powers), powers(a, b)[a : a + degree + 1]
        with np.errstate(invalid="ignore", over="ignore"):
            heads = rim[a : a + degree + 1] + scales * tables(degree).cumsum(axis=0)
            spans = scales * rests[: len(heads)]
            # A polynomial such as p (2 - p) has a coefficient of just 1, but for rounding.
            excess = np.maximum(spans - heads, heads + spans - 1).max(axis=1)
        if not len(fitting := np.flatnonzero(excess <= 1e-15 * polynomial.coef[0])):
            continue
        last, later = int(fitting[-1]), []
        for own in np.unique(degrees[last + 1 :]):
            chosen = last + 1 + np.flatnonzero(degrees[last + 1 :] == own)
            summed = tables(int(own))[chosen].sum(axis=0)
            if size := float(np.abs(summed).max()):
                later.append((size, Table(*[0.5 + summed / (2 * size)] * 2)))
        head, span = np.array([rim, rim]), scales * math.fsum(size for size, _ in later)
        head[:, a : a + degree + 1] = heads[last] - span, heads[last] + span
        yield Plan(Table(*head.clip(0, 1)), later, (a, b))


def best_plan(polynomial: Chebyshev, p: Floats) -> Plan:
    """Return the plan with the fewest flips at the worst of `p`, as shares of the domain."""
    on_unit = Chebyshev(polynomial.coef, (0, 1))
    best, fewest, stale = None, math.inf, 0
    for plan in _plans(on_unit):
        flips = float(plan.flips(p).max())
        best, fewest, stale = (plan, flips, 0) if flips < fewest else (best, fewest, stale + 1)
        if stale > 1 or not plan.later or len(plan.head.lower) > _MOST_COUNTED:
            break
    if best is None:
        raise _too_close(polynomial)
    return best


def _too_close(polynomial: Chebyshev) -> Unfit:
    low, high = polynomial.domain
    turns = polynomial.deriv().roots()
    turns = turns.real[
        (np.abs(turns.imag) < 1e-3) & (np.abs(2 * turns.real - low - high) < 0.999 * (high - low))
    ]
    points = turns if len(turns) else low + (high - low) * CHECKED[20:-20]
    values = polynomial(points)
    gaps = np.minimum(values, 1 - values)
    at = gaps.argmin()
    where = f"{round(values[at])} at p = {round(float(points[at]), 4) + 0.0:g}"
    if gaps[at] < AGREEMENT:
        return Unfit(f"f touches {where}, inside the domain, and no factory exists for that")
    return Unfit(
        f"f comes within {gaps[at]:.2g} of {where}, so a draw would take over {_DEGREES[-1]:,} "
        "flips; pass a domain without that place"
    )
