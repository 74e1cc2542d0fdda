"""The two-coin factory, whose weights may be given as logarithms."""

import math
from typing import Any

from ftps._runtime import validate
from ftps.bernoulli import _nodes
from ftps.bernoulli._coin import Coin, checked
from ftps.bernoulli._nodes import HEADS, TAILS, Node


class _Omitted(float):
    """The default weight, which unlike an explicit 1.0 is never read as a logarithm."""


_ONE = _Omitted(1.0)


class TwoCoinFactory(Coin):
    """A coin with chance :math:`cp / (cp + dq)`, which is Barker's acceptance chance.

    Each round picks one of two coins, with odds c to d, and flips it. The first to show heads
    decides the draw [1]_, after :math:`(c + d) / (cp + dq)` flips on average.

    Parameters
    ----------
    first, second : Coin
        The coins with chances p and q.
    c, d : float, optional
        Their weights, of which only the ratio matters. One that is left out is a weight of 1, with
        or without `log`.
    portkey : float, optional
        The chance b, above 0, that a round is played at all; otherwise the draw ends in tails. Vats
        and others [2]_ gave this way out its name. Below 1, a draw takes at most
        :math:`b / (1 - b)` flips on average, and the denominator gains :math:`(c + d) (1 - b) / b`.
    log : bool, optional
        Whether `c` and `d` are natural logarithms, of any size. Then -inf is a weight of 0.

    Raises
    ------
    ValueError
        If a weight is negative, infinite or NaN, or if no round could end the draw.

    References
    ----------
    .. [1] F. B. Gonçalves, K. Łatuszyński and G. O. Roberts (2017), "Barker's algorithm for
       Bayesian inference with intractable likelihoods", Brazilian Journal of Probability and
       Statistics 31, 732-745.
    .. [2] D. Vats, F. B. Gonçalves, K. Łatuszyński and G. O. Roberts (2022), "Efficient Bernoulli
       factory Markov chain Monte Carlo for intractable posteriors", Biometrika 109, 369-385.

    Examples
    --------
    >>> import ftps
    >>> coin = ftps.Coin(0.5)
    >>> barker = ftps.TwoCoinFactory(coin, coin, c=-2000, d=-2001, log=True)
    >>> print(barker.sample(100_000, rng=1).mean().round(1))  # e / (e + 1) = 0.731
    0.7
    """

    # A ratio of weights below exp(-this) is applied in equal factors, none of which underflows.
    _widest_gap = 512.0

    def __init__(
        self,
        first: Coin,
        second: Coin,
        c: float = _ONE,
        d: float = _ONE,
        *,
        portkey: float = 1.0,
        log: bool = False,
    ) -> None:
        p, q = checked("first", first)._p, checked("second", second)._p
        if validate.flag("log", log):
            c, d, nothing = _log_weight("c", c), _log_weight("d", d), -math.inf
        else:
            c, d, nothing = _weight("c", c), _weight("d", d), 0.0
        portkey = validate.probability("portkey", portkey)
        if portkey == 0:
            raise ValueError("portkey must be above 0, or every draw would be tails")
        if c == d == nothing:
            raise ValueError(f"c and d must not both be {nothing:g}")
        if portkey == 1 and (c == nothing or p == 0) and (d == nothing or q == 0):
            raise ValueError("the two-coin factory needs c p + d q > 0, or a portkey below 1")

        ratio, factors = _ratio(*((c, d) if c < d else (d, c)), log, self._widest_gap)
        if c < d:
            node = _nodes.two_coin(_thinned(first, ratio, factors), second._node, ratio, 1, portkey)
        else:
            node = _nodes.two_coin(first._node, _thinned(second, ratio, factors), 1, ratio, portkey)
        mean = None
        if portkey == 1 and p and q == 0:
            mean = 1.0  # however far c lies below d
        elif p is not None and q is not None:
            c, d = (ratio**factors, 1.0) if c < d else (1.0, ratio**factors)
            heads = c * p
            mean = heads and heads / (heads + d * q + (c + d) * (1 - portkey) / portkey)
        self._define(node, "two_coin", mean)

    def _slow_cause(self) -> str:
        return "Both coins may show heads rarely, or never. A portkey below 1 bounds the flips."


def _weight(name: str, value: Any) -> float:
    weight = value if type(value) is float else validate.as_float(name, value)
    if weight < 0:
        raise ValueError(
            f"{name} must be at least 0, got {weight}; if c and d are logarithms, pass log=True"
        )
    if not weight < math.inf:
        raise ValueError(
            f"{name} must be finite, got {weight}; if it overflowed, pass logarithms and log=True"
        )
    return weight


def _log_weight(name: str, value: Any) -> float:
    if value is _ONE:
        return 0.0
    weight = value if type(value) is float else validate.as_float(name, value)
    if not weight < math.inf:
        raise ValueError(f"{name} must be finite, or -inf for a weight of 0; got {weight}")
    return weight


def _ratio(lesser: float, greater: float, log: bool, widest_gap: float) -> tuple[float, int]:
    """The lesser weight over the greater, as a base and a whole exponent."""
    if not log:
        if lesser == 0 or lesser / greater > math.exp(-widest_gap):
            return lesser / greater, 1
        lesser, greater = math.log(lesser), math.log(greater)
    if lesser == -math.inf or greater - lesser <= widest_gap:
        return math.exp(lesser - greater), 1
    # Divided first, as even the difference of two logarithms can overflow.
    widths = greater / widest_gap - lesser / widest_gap
    factors = math.ceil(widths)
    return math.exp(-widest_gap * (widths / factors)), factors


def _thinned(coin: Coin, ratio: float, factors: int) -> Node:
    """The coin times all of the factors but one, which the odds of picking it supply."""
    if factors == 1:
        return coin._node
    factor = _nodes.choice(HEADS, TAILS, ratio, 1 - ratio)
    return _nodes.product(_nodes.repetition(factor, factors - 1), coin._node)
