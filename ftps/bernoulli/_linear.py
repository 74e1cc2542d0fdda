"""The linear factory, and the factories that rest on it. Each needs a promise about p."""

import math

from ftps._runtime import validate
from ftps.bernoulli import _nodes, _tuning
from ftps.bernoulli._coin import Coin, checked, known
from ftps.bernoulli._nodes import HEADS, TAILS, Node


class LinearFactory(Coin):
    r"""A coin with chance :math:`(cp)^i`, on the promise that :math:`cp \le 1 - \epsilon`.

    For c above 1, no factory can do without such a promise [1]_. A broken one is refused if p is
    known. Otherwise it cannot be seen, and gives draws with the wrong chance.

    Parameters
    ----------
    coin : Coin
        The coin with chance p.
    c : float
        The factor, at least 0.
    epsilon : float
        The margin that is promised, between 0 and 1. A greater one needs fewer flips.
    power : int, optional
        The power i, at least 0.
    method : {"auto", "huber2016"}, optional
        "huber2016" is Huber's random walk [2]_, which at a power of 1 takes at most
        :math:`9.5 c / \epsilon` flips on average. "auto" takes whichever has the fewest flips at
        its worst p: that walk, one with tuned constants, or the algorithm for small means [3]_. The
        `method` property names the choice, or is "thinning" if c is at most 1 or the power is 0.

    Raises
    ------
    ValueError
        If a number is out of range, or p is known and breaks the promise.

    References
    ----------
    .. [1] M. S. Keane and G. L. O'Brien (1994), "A Bernoulli factory", ACM Transactions on Modeling
       and Computer Simulation 4, 213-219.
    .. [2] M. Huber (2016), "Nearly optimal Bernoulli factories for linear functions",
       Combinatorics, Probability and Computing 25, 577-591.
    .. [3] M. Huber (2017), "Optimal linear Bernoulli factories for small mean problems",
       Methodology and Computing in Applied Probability 19, 631-645.

    Examples
    --------
    >>> import ftps
    >>> doubled = ftps.LinearFactory(ftps.Coin(0.3), 2, epsilon=0.3)
    >>> print(doubled.sample(10_000, rng=1).mean().round(1))
    0.6
    """

    def __init__(
        self, coin: Coin, c: float, epsilon: float, *, power: int = 1, method: str = "auto"
    ) -> None:
        checked("coin", coin)
        c = validate.real("c", c, low=0)
        epsilon = _checked_epsilon(epsilon)
        power = validate.integer("power", power, low=0, high=2**53)
        method = validate.option("method", method, ("auto", "huber2016"))
        if coin._p is not None:
            _keep_promise("c p <= 1 - epsilon", c * coin._p - (1 - epsilon), epsilon, c)
        if power == 0:
            node, method = HEADS, "thinning"
        elif c <= 1:
            thinned = _nodes.choice(coin._node, TAILS, c, 1 - c)
            node, method = _nodes.repetition(thinned, power), "thinning"
        else:
            recipe = (
                _tuning.auto(math.log(c), epsilon, power)
                if method == "auto"
                else _tuning.huber2016(math.log(c), epsilon)
            )
            node, method = recipe.node(coin._node, power), recipe.method
        self._define(node, method, known(lambda p: min(c * p, 1) ** power, coin))


class SumFactory(Coin):
    r"""A coin with chance :math:`p + q`, on the promise that :math:`p + q \le 1 - \epsilon`.

    It doubles an even mixture of the two coins [1]_, with a `LinearFactory`.

    Parameters
    ----------
    first, second : Coin
        The coins with chances p and q.
    epsilon : float
        The margin that is promised, between 0 and 1.

    Raises
    ------
    ValueError
        If `epsilon` is out of range, or what is known of p and q breaks the promise. Otherwise a
        broken promise gives draws with the wrong chance.

    References
    ----------
    .. [1] S. Nacu and Y. Peres (2005), "Fast simulation of new coins from old", Annals of Applied
       Probability 15, 93-115.

    Examples
    --------
    >>> import ftps
    >>> total = ftps.SumFactory(ftps.Coin(0.1), ftps.Coin(0.3), epsilon=0.5)
    >>> print(total.sample(10_000, rng=1).mean().round(1))
    0.4
    """

    def __init__(self, first: Coin, second: Coin, epsilon: float) -> None:
        coins = checked("first", first), checked("second", second)
        epsilon = _checked_epsilon(epsilon)
        least = (first._p or 0) + (second._p or 0)
        _keep_promise("p + q <= 1 - epsilon", least - (1 - epsilon), epsilon)
        node = _sum(first._node, second._node, epsilon)
        self._define(node, "sum", known(lambda p, q: p + q, *coins))


class DifferenceFactory(Coin):
    r"""A coin with chance :math:`p - q`, on the promise that :math:`p - q \ge \epsilon`.

    It is the complement of a `SumFactory` for :math:`(1 - p) + q` [1]_.

    Parameters
    ----------
    first, second : Coin
        The coins with chances p and q.
    epsilon : float
        The margin that is promised, between 0 and 1.

    Raises
    ------
    ValueError
        If `epsilon` is out of range, or what is known of p and q breaks the promise. Otherwise a
        broken promise gives draws with the wrong chance.

    References
    ----------
    .. [1] S. Nacu and Y. Peres (2005), "Fast simulation of new coins from old", Annals of Applied
       Probability 15, 93-115.

    Examples
    --------
    >>> import ftps
    >>> gap = ftps.DifferenceFactory(ftps.Coin(0.9), ftps.Coin(0.3), epsilon=0.5)
    >>> print(gap.sample(10_000, rng=1).mean().round(1))
    0.6
    """

    def __init__(self, first: Coin, second: Coin, epsilon: float) -> None:
        coins = checked("first", first), checked("second", second)
        epsilon = _checked_epsilon(epsilon)
        most = (1 if first._p is None else first._p) - (second._p or 0)
        _keep_promise("p - q >= epsilon", epsilon - most, epsilon)
        node = _nodes.negation(_sum(_nodes.negation(first._node), second._node, epsilon))
        self._define(node, "difference", known(lambda p, q: p - q, *coins))


class ReciprocalFactory(Coin):
    r"""A coin with chance :math:`a / p`, on the promise that :math:`p \ge a + \epsilon`.

    Each round gives heads with chance a. Otherwise it flips a `LinearFactory` for
    :math:`(1 - p) / (1 - a)`, whose tails ends the draw [1]_.

    Parameters
    ----------
    coin : Coin
        The coin with chance p.
    a : float
        The numerator, between 0 and 1.
    epsilon : float
        The margin that is promised: above 0, and at most 1 - a.

    Raises
    ------
    ValueError
        If a number is out of range, or p is known and breaks the promise. Otherwise a broken
        promise gives draws with the wrong chance.

    References
    ----------
    .. [1] A. Lee, A. Doucet and K. Łatuszyński (2014), "Perfect simulation using atomic
       regeneration with application to Sequential Monte Carlo", arXiv:1407.5770.

    Examples
    --------
    >>> import ftps
    >>> ratio = ftps.ReciprocalFactory(ftps.Coin(0.5), a=0.2, epsilon=0.25)
    >>> print(ratio.sample(10_000, rng=1).mean().round(1))
    0.4
    """

    def __init__(self, coin: Coin, a: float, epsilon: float) -> None:
        checked("coin", coin)
        a = validate.real("a", a, above=0, below=1)
        epsilon = _checked_epsilon(epsilon)
        most = 1 if coin._p is None else coin._p
        _keep_promise("1 >= p >= a + epsilon", a + epsilon - most, epsilon)
        # f = a + (1 - a) g f, where g = (1 - p) / (1 - a), has the solution f = a / p.
        recipe = _tuning.auto(-math.log1p(-a), epsilon / (1 - a), 1)
        g = recipe.node(_nodes.negation(coin._node), 1)
        node = _nodes.two_coin(HEADS, _nodes.negation(g), a, 1 - a)
        self._define(node, "reciprocal", known(lambda p: a / max(p, a), coin))


def _sum(first: Node, second: Node, epsilon: float) -> Node:
    return _tuning.auto(math.log(2), epsilon, 1).node(_nodes.choice(first, second, 1, 1), 1)


def _checked_epsilon(epsilon: float) -> float:
    return validate.real("epsilon", epsilon, above=0, below=1)


def _keep_promise(promise: str, excess: float, epsilon: float, c: float = 1.0) -> None:
    """Allow for rounding, within the slack that the walks leave unspent."""
    rounding = min(1e-12 + 1e-15 * c, 1e-15 + 1e-4 * epsilon * (1 - epsilon))
    if excess > rounding:
        raise ValueError(f"the promise {promise} is broken, by {excess:.3g}, at {epsilon=}")
