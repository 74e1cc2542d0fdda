"""The factories that need no promise about p beyond a way to halt."""

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from ftps._runtime import validate
from ftps.bernoulli import _nodes
from ftps.bernoulli._coin import Coin, Nest, all_checked, checked, known
from ftps.bernoulli._nodes import HEADS, Node
from ftps.bernoulli._program import Kind


class VonNeumannFactory(Coin):
    """A fair coin from a biased one.

    It flips pairs until the two differ [1]_. For any :math:`0 < p < 1`, heads has chance 1/2, and a
    draw takes :math:`1 / (p (1 - p))` flips on average.

    Parameters
    ----------
    coin : Coin
        The coin with chance p. At an unknown p of 0 or 1, no draw ends.

    Raises
    ------
    ValueError
        If p is known to be 0 or 1.

    References
    ----------
    .. [1] J. von Neumann (1951), "Various techniques used in connection with random digits", in
       Monte Carlo Method, National Bureau of Standards Applied Mathematics Series 12.

    Examples
    --------
    >>> import ftps
    >>> print(ftps.VonNeumannFactory(ftps.Coin(0.1)).sample(10_000, rng=1).mean().round(1))
    0.5
    """

    def __init__(self, coin: Coin) -> None:
        if checked("coin", coin)._p in (0, 1):
            raise ValueError(f"von Neumann's factory needs 0 < p < 1, but coin has p = {coin._p}")
        node = Node(Kind.VON_NEUMANN, [coin._node])
        self._define(node, "von_neumann", known(lambda p: 0.5, coin))

    def _slow_cause(self) -> str:
        return "Von Neumann's factory takes 1 / (p (1 - p)) flips: p may be near, or at, 0 or 1."


class ExponentialFactory(Coin):
    """A coin with chance :math:`e^{-cp}`.

    It thins a Poisson process of rate c with the coin, and shows heads if no point is left [1]_. A
    draw takes :math:`(1 - e^{-cp}) / p` flips on average, which is at most c.

    Parameters
    ----------
    coin : Coin
        The coin with chance p.
    c : float, optional
        The rate, at least 0.

    Raises
    ------
    ValueError
        If `c` is negative or not finite.

    References
    ----------
    .. [1] A. Beskos, O. Papaspiliopoulos and G. O. Roberts (2006), "Retrospective exact simulation
       of diffusion sample paths with applications", Bernoulli 12, 1077-1098.

    Examples
    --------
    >>> import ftps
    >>> decay = ftps.ExponentialFactory(ftps.Coin(0.25), c=2)
    >>> print(decay.sample(10_000, rng=1).mean().round(1))  # exp(-0.5) = 0.607
    0.6
    """

    def __init__(self, coin: Coin, c: float = 1.0) -> None:
        c = validate.real("c", c, low=0)
        node = Node(Kind.EXPONENTIAL, [checked("coin", coin)._node], [c])
        self._define(node, "exponential", known(lambda p: math.exp(-c * p), coin))


class LogisticFactory(Coin):
    """A coin with chance :math:`cp / (1 + cp)`.

    Each round gives tails with chance :math:`1 / (1 + c)`, and otherwise flips the coin, whose
    heads ends the draw [1]_. That takes :math:`c / (1 + cp)` flips on average.

    Parameters
    ----------
    coin : Coin
        The coin with chance p.
    c : float, optional
        The factor, at least 0.

    Raises
    ------
    ValueError
        If `c` is negative or not finite.

    References
    ----------
    .. [1] M. Huber (2017), "Optimal linear Bernoulli factories for small mean problems",
       Methodology and Computing in Applied Probability 19, 631-645.

    Examples
    --------
    >>> import ftps
    >>> print(ftps.LogisticFactory(ftps.Coin(0.5), c=8).sample(10_000, rng=1).mean().round(1))
    0.8
    """

    def __init__(self, coin: Coin, c: float = 1.0) -> None:
        c = validate.real("c", c, low=0)
        node = _nodes.two_coin(checked("coin", coin)._node, HEADS, c, 1)
        self._define(node, "logistic", known(lambda p: c * p / (1 + c * p), coin))


class ComplementFactory(Coin):
    """A coin with chance :math:`1 - p`.

    This Bernoulli factory [1]_ flips the coin once, and turns it over.

    Parameters
    ----------
    coin : Coin
        The coin with chance p.

    Raises
    ------
    TypeError
        If `coin` is not a `Coin`.

    References
    ----------
    .. [1] M. S. Keane and G. L. O'Brien (1994), "A Bernoulli factory", ACM Transactions on Modeling
       and Computer Simulation 4, 213-219.

    Examples
    --------
    >>> import ftps
    >>> ftps.ComplementFactory(ftps.Coin.from_bits([1, 0, 0])).sample(3).tolist()
    [False, True, True]
    """

    def __init__(self, coin: Coin) -> None:
        node = _nodes.negation(checked("coin", coin)._node)
        self._define(node, "complement", known(lambda p: 1 - p, coin))


class ProductFactory(Coin):
    r"""A coin with chance :math:`\prod_i p_i`.

    This Bernoulli factory [1]_ flips the coins in order, up to the first tails.

    Parameters
    ----------
    *coins : Coin
        The coins with chances :math:`p_i`. One that is listed twice is flipped afresh each time.

    Raises
    ------
    ValueError
        If there is no coin.

    References
    ----------
    .. [1] M. S. Keane and G. L. O'Brien (1994), "A Bernoulli factory", ACM Transactions on Modeling
       and Computer Simulation 4, 213-219.

    Examples
    --------
    >>> import ftps
    >>> both = ftps.ProductFactory(ftps.Coin(0.5), ftps.Coin(0.6))
    >>> print(both.sample(10_000, rng=1).mean().round(1))
    0.3
    """

    def __init__(self, *coins: Coin) -> None:
        node = _nodes.product(*[coin._node for coin in all_checked(coins)])
        self._define(node, "product", known(lambda *chances: math.prod(chances), *coins))


class MixtureFactory(Coin):
    r"""A coin with chance :math:`\sum_i w_i p_i / \sum_i w_i`.

    This Bernoulli factory [1]_ picks one of the coins by weight, and flips it once.

    Parameters
    ----------
    coins : iterable of Coin
        The coins with chances :math:`p_i`.
    weights : array_like, optional
        A weight :math:`w_i \ge 0` for each coin. They need not sum to 1, and by default are equal.

    Raises
    ------
    ValueError
        If there is no coin, or the weights are negative, all 0, or not one for each coin.

    References
    ----------
    .. [1] M. S. Keane and G. L. O'Brien (1994), "A Bernoulli factory", ACM Transactions on Modeling
       and Computer Simulation 4, 213-219.

    Examples
    --------
    >>> import ftps
    >>> mixed = ftps.MixtureFactory([ftps.Coin(0.1), ftps.Coin(0.9)], weights=[3, 1])
    >>> print(mixed.sample(10_000, rng=1).mean().round(1))
    0.3
    """

    def __init__(self, coins: Iterable[Coin], weights: ArrayLike | None = None) -> None:
        coins = all_checked(coins)
        given = np.ones(len(coins)) if weights is None else validate.real_array("weights", weights)
        if given.shape != (len(coins),):
            raise ValueError(f"weights must have shape ({len(coins)},), got {given.shape}")
        # A weight found as 1 minus the others may round to just below 0.
        if given.min() < -validate.rounding_of(weights) * given.max() or given.max() <= 0:
            raise ValueError("weights must be non-negative, and not all 0")
        scaled = (given.clip(0) / given.max()).tolist()
        parts = [(coin, weight) for coin, weight in zip(coins, scaled, strict=True) if weight]

        def mean(*chances: float) -> float:
            total = math.fsum(p * weight for p, (_, weight) in zip(chances, parts, strict=True))
            return total / math.fsum(scaled)

        self._define(_tree(parts)[0], "mixture", known(mean, *[coin for coin, _ in parts]))


def _tree(parts: list[tuple[Coin, float]]) -> tuple[Node, float]:
    """Two-way choices, each exact, however small a weight. Returns the root and its weight."""
    if len(parts) == 1:
        return parts[0][0]._node, parts[0][1]
    first, yes = _tree(parts[: len(parts) // 2])
    second, no = _tree(parts[len(parts) // 2 :])
    return _nodes.choice(first, second, yes, no), yes + no


class PowerFactory(Coin):
    r"""A coin with chance :math:`p^a`, for any :math:`a \ge 0`.

    The whole part of a is a product of flips, and the fraction comes from Mendo's series [1]_. An
    exponent between 0 and 1 takes :math:`p^{a - 1}` flips on average, which is unbounded near p =
    0.

    Parameters
    ----------
    coin : Coin
        The coin with chance p.
    exponent : float
        The exponent a.

    Raises
    ------
    ValueError
        If `exponent` is negative or not finite.

    References
    ----------
    .. [1] L. Mendo (2019), "An asymptotically optimal Bernoulli factory for certain functions that
       can be expressed as power series", Stochastic Processes and their Applications 129,
       4366-4384.

    Examples
    --------
    >>> import ftps
    >>> print(ftps.PowerFactory(ftps.Coin(0.16), 0.5).sample(10_000, rng=1).mean().round(1))
    0.4
    """

    def __init__(self, coin: Coin, exponent: float) -> None:
        exponent = validate.real("exponent", exponent, low=0)
        fraction, whole = math.modf(exponent)
        node = _nodes.repetition(checked("coin", coin)._node, whole)
        if fraction:
            root = Node(Kind.ROOT, [coin._node], [fraction])
            node = _nodes.product(node, root) if whole else root
        self._define(node, "power", known(lambda p: p**exponent, coin))


class BernoulliRace(Nest):
    r"""The index of one of several coins, in proportion to its chance of heads.

    It flips coins picked uniformly, until one shows heads [1]_. Of n coins, a draw is the int64 i
    with chance :math:`p_i / \sum_j p_j`, after :math:`n / \sum_j p_j` flips on average.

    Parameters
    ----------
    coins : iterable of Coin
        The coins with chances :math:`p_i`.

    Raises
    ------
    ValueError
        If there is no coin, or all are known to have p = 0.

    References
    ----------
    .. [1] S. Dughmi, J. Hartline, R. Kleinberg and R. Niazadeh (2021), "Bernoulli factories and
       black-box reductions in mechanism design", Journal of the ACM 68(2).

    Examples
    --------
    >>> import numpy as np
    >>> import ftps
    >>> race = ftps.BernoulliRace([ftps.Coin(0.1), ftps.Coin(0.1), ftps.Coin(0.3)])
    >>> (np.bincount(race.sample(10_000, rng=1)) / 10_000).round(1).tolist()
    [0.2, 0.2, 0.6]
    """

    _event = ((), np.dtype(np.int64))

    def __init__(self, coins: Iterable[Coin]) -> None:
        coins = all_checked(coins)
        if all(coin._p == 0 for coin in coins):
            raise ValueError("coins must include one with p > 0, or none ever shows heads")
        self._build(Node(Kind.RACE, [coin._node for coin in coins]), "race")

    def _slow_cause(self) -> str:
        return "Heads may be very rare, or impossible."
