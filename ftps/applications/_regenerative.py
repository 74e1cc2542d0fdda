"""Stationary draws from a chain that can only be simulated."""

from collections.abc import Callable
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ftps._core import Span
from ftps._runtime import validate
from ftps.bernoulli import Coin, ReciprocalFactory
from ftps.bernoulli._machine import Machine
from ftps.protocols._values import brief, key_of, snapshot, stack
from ftps.sampler import Sampler

# The chance a of regenerating, as a share of the bound. A draw takes about
# 2 / a + 4.6 / (bound - a) calls, which is least here.
_SHARE = 0.4


class RegenerativeChain(Sampler):
    r"""Draws from the stationary law of a Markov chain that can only be simulated.

    The method is that of Lee, Doucet and Łatuszyński [1]_, after Asmussen, Glynn and
    Thorisson [2]_. For a below `bound`, the kernel splits as :math:`a \delta + (1 - a) R`, where
    :math:`\delta` is a move to `atom`. So the stationary law is

    .. math:: \pi = \sum_{n \ge 0} a (1 - a)^n \, \delta R^n,

    and a `ReciprocalFactory` tells the two kinds of move apart.

    Parameters
    ----------
    step : callable
        ``step(state, rng)`` returns the next state, and may change its argument in place. It takes
        all its randomness from ``rng``, a NumPy Generator.
    atom : object
        A state that the chain can enter from every state in one step. It is compared by value.
    bound : float
        A promise that from every state, `atom` included, it does so with at least this chance. It
        cannot be checked, and one that is too high gives draws from the wrong law.

    Raises
    ------
    ValueError
        If `bound` is outside (0, 1], or `atom` does not equal a copy of itself.

    Notes
    -----
    Draws come back as those of a `Recursion` do. `Run.steps` counts calls of `step`, which average
    at most about 13 / `bound` a draw.

    References
    ----------
    .. [1] A. Lee, A. Doucet and K. Łatuszyński (2014), "Perfect simulation using atomic
       regeneration with application to Sequential Monte Carlo", arXiv:1407.5770.
    .. [2] S. Asmussen, P. W. Glynn and H. Thorisson (1992), "Stationarity detection in the initial
       transient problem", ACM Transactions on Modeling and Computer Simulation 2, 130-157.

    Examples
    --------
    >>> import ftps
    >>> def step(backlog, rng):
    ...     return 0.0 if rng.random() < 0.5 else backlog + rng.exponential()
    >>> draws = ftps.RegenerativeChain(step, atom=0.0, bound=0.5).sample(50, rng=1)
    >>> draws.shape, float(draws.min())
    ((50,), 0.0)
    """

    _unit = "calls"
    _method = "regeneration"
    _calls_back = True

    def __init__(
        self, step: Callable[[Any, np.random.Generator], Any], atom: Any, bound: float
    ) -> None:
        validate.function("step", step)
        self._step = step
        self._bound = validate.real("bound", validate.probability("bound", bound), above=0)
        try:
            self._atom = snapshot(atom)
            recognised = bool(key_of(self._atom) == key_of(atom))
        except (TypeError, ValueError) as error:
            raise TypeError(
                f"atom must be a state that can be copied and compared: {error}"
            ) from None
        if not recognised:
            raise ValueError(
                f"atom must equal a copy of itself, but {brief(atom)} does not; use numbers, "
                "tuples, arrays, or a class with __eq__"
            )

    def _draw(self, span: Span, out: None) -> list[Any]:
        step, atom = self._step, key_of(self._atom)
        state: Any = None

        def enters(rng: np.random.Generator) -> bool:
            return bool(key_of(step(snapshot(state), rng)) == atom)

        # Every move regenerates with chance a: it enters the atom, and then an a / p(state) coin
        # shows heads. The state before the first such move is stationary.
        a = _SHARE * self._bound
        regenerates = ReciprocalFactory(Coin.from_callable(enters), a, self._bound - a)
        machine = Machine(regenerates._program, span)
        values: list[Any] = []
        for draw in range(span.first, span.first + span.count):
            rng = machine.begin(draw)
            state, moves = snapshot(self._atom), 0
            while True:
                machine.steps += 1
                if not span.proceed(machine.steps):
                    return values
                # Copied again, as `step` may return a buffer that its next call overwrites.
                following = snapshot(step(snapshot(state), rng))
                heads = machine.flip() if key_of(following) == atom else 0
                if heads is None:
                    return values
                if heads:
                    break
                state, moves = following, moves + 1
            values.append(state)
            span.finish(machine.steps, moves)
        return values

    def _join(self, parts: list[Any]) -> NDArray[Any]:
        return stack(list(chain.from_iterable(parts)))

    def _slow_cause(self) -> str:
        return (
            f"A draw takes about 13 / bound = {13 / self._bound:.3g} calls. If it has taken far "
            f"more, check that step returns a state equal to the atom, {brief(self._atom)}."
        )
