"""Coins, and what they share with everything that is built from them."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ftps._core import Span
from ftps._runtime import validate
from ftps.bernoulli._flips import as_flips
from ftps.bernoulli._machine import Machine
from ftps.bernoulli._nodes import Node
from ftps.bernoulli._program import Kind, Program
from ftps.sampler import Sampler


class Nest(Sampler):
    """A sampler that the machine runs."""

    _unit = "flips"
    _caches = ("_compiled",)
    _draws_per_batch_group = 1024  # a power of two
    _node: Node
    _compiled: Program | None = None

    def _build(self, node: Node, method: str) -> None:
        # Straight into the dict: the guard on attributes would double the cost of a coin.
        state = self.__dict__
        state["_node"], state["_method"] = node, method
        if node.recorded or node.batched:
            self._group = None if node.recorded else self._draws_per_batch_group

    @property
    def _program(self) -> Program:
        program = self._compiled
        if program is None:
            program = self.__dict__["_compiled"] = Program(self._node.rows())
        return program

    @property
    def _calls_back(self) -> bool:  # type: ignore[override]
        return any(row[0] in (Kind.CALLABLE, Kind.BATCHES) for row in self._node.rows())

    def _draw(self, span: Span, out: Any) -> Any:
        Machine(self._program, span, self._draws_per_batch_group).fill(out)
        return out

    def _slow_cause(self) -> str:
        return (
            "A coin may be slow to flip, or its p may be at or past the edge of what a factory "
            "allows. A linear factory takes about 4 c / epsilon flips."
        )


class Coin(Nest):
    """A source of independent flips that show heads with the same chance p.

    Draws are bools, and heads is True. A Bernoulli factory [1]_ turns flips of a coin into exact
    flips of one with chance f(p), without ever estimating p. Every factory is itself a `Coin`, so
    it can be the input of another. `Run.steps` counts flips of the innermost coins.

    ``Coin(p)`` is compiled, and its p is known, so a factory can refuse a p that it does not allow.
    `from_callable`, `from_batches` and `from_bits` wrap a coin whose p is unknown.

    Parameters
    ----------
    p : float
        The chance of heads, from 0 to 1.

    Raises
    ------
    ValueError
        If `p` is outside [0, 1] by more than rounding.

    References
    ----------
    .. [1] M. S. Keane and G. L. O'Brien (1994), "A Bernoulli factory", ACM Transactions on Modeling
       and Computer Simulation 4, 213-219.

    Examples
    --------
    >>> import ftps
    >>> print(ftps.Coin(0.3).sample(10_000, rng=1).mean().round(1))
    0.3
    """

    _event = ((), np.dtype(np.bool_))
    _p: float | None  # for refusing broken promises; sampling never reads it

    def __init__(self, p: float) -> None:
        p = validate.probability("p", p)
        self._define(Node(Kind.KNOWN, (), (p,)), "compiled", p)

    def _define(self, node: Node, method: str, p: float | None) -> None:
        self._build(node, method)
        self.__dict__["_p"] = p if p is None or 0 <= p <= 1 else min(max(p, 0.0), 1.0)

    @staticmethod
    def from_callable(f: Callable[[np.random.Generator], Any]) -> Coin:
        """Make a coin that calls a function for each flip.

        Parameters
        ----------
        f : callable
            ``f(rng)`` returns 0, 1, False or True. ``rng`` is a NumPy Generator.

        Returns
        -------
        Coin
            A coin whose p is unknown.

        Raises
        ------
        ValueError
            While sampling, if `f` returns anything else.

        Examples
        --------
        >>> import ftps
        >>> ftps.Coin.from_callable(lambda rng: rng.normal() > 0.5).sample(5, rng=1).dtype
        dtype('bool')
        """
        validate.function("f", f)
        return _supplied(Kind.CALLABLE, f, "callable")

    @staticmethod
    def from_batches(f: Callable[[int, np.random.Generator], ArrayLike]) -> Coin:
        """Make a coin that calls a function for many flips at a time.

        Parameters
        ----------
        f : callable
            ``f(n, rng)`` returns n independent flips, each 0, 1, False or True. Some go unused.

        Returns
        -------
        Coin
            A coin whose p is unknown.

        Raises
        ------
        ValueError
            While sampling, if `f` returns anything else.

        Examples
        --------
        >>> import ftps
        >>> coin = ftps.Coin.from_batches(lambda n, rng: rng.random(n) < 0.2)
        >>> print(coin.sample(10_000, rng=1).mean().round(1))
        0.2
        """
        validate.function("f", f)
        return _supplied(Kind.BATCHES, f, "batches")

    @staticmethod
    def from_bits(array: ArrayLike) -> Coin:
        """Make a coin that reads recorded flips in order.

        No flip is read twice within a call, but every call starts from the first. So two calls are
        not independent, whatever their seeds: continue a run with ``offset``.

        Parameters
        ----------
        array : array_like
            Zeros and ones, along one axis.

        Returns
        -------
        Coin
            A coin whose p is unknown.

        Raises
        ------
        ValueError
            If `array` holds anything else.
        BudgetExceeded
            While sampling, when the flips run out. It keeps the finished draws.

        Examples
        --------
        >>> import ftps
        >>> ftps.Coin.from_bits([1, 0, 0, 1]).sample(3).tolist()
        [True, False, False]
        """
        return _supplied(Kind.RECORDED, as_flips("array", array).tobytes(), "recorded")


def _supplied(kind: Kind, payload: Any, method: str) -> Coin:
    coin = Coin.__new__(Coin)
    coin._define(Node(kind, (), (), payload), method, None)
    return coin


def checked(name: str, coin: Any) -> Coin:
    if not isinstance(coin, Coin):
        raise TypeError(
            f"{name} must be a Coin, got {coin!r}; wrap a probability in Coin(p), or a function "
            "in Coin.from_callable"
        )
    return coin


def all_checked(coins: Any) -> list[Coin]:
    if not isinstance(coins, Iterable):
        raise TypeError(f"coins must be a sequence of Coins, got {coins!r}")
    found = [checked(f"coins[{index}]", coin) for index, coin in enumerate(coins)]
    if not found:
        raise ValueError("coins must hold at least one Coin")
    return found


def known(formula: Callable[..., float], *coins: Coin) -> float | None:
    """The formula at the coins' chances, if all are known."""
    chances = [coin._p for coin in coins]
    return None if None in chances else formula(*chances)
