"""What a call gives back: a run, or the part of one that fitted its budget."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Key = tuple[int, int]


def generator_of(key: Key) -> np.random.Generator:
    """Return a Generator whose next two words are `key`."""
    bits = np.random.Philox(list(key))
    state: Any = bits.state
    state["buffer"] = np.array([0, 0, *key], dtype=np.uint64)
    state["buffer_pos"] = 2
    bits.state = state
    return np.random.Generator(bits)


@dataclass(frozen=True, eq=False, repr=False)
class Run:
    """Draws, with what they cost, as `Sampler.run` returns them.

    Attributes
    ----------
    samples : ndarray or one draw
        What `Sampler.sample` returns for the same arguments.
    steps : ndarray of int
        The work of each draw, in `unit`. Its shape is the call's ``size``.
    depth : ndarray of int
        The recursion depth of each draw, from 0, in the same shape. This is T in Huber's
        paper [1]_.
    unit : {"sweeps", "flips", "proposals", "calls"}
        What `steps` counts.
    seconds : float
        The wall time of the call.
    method : str
        The algorithm that ran.

    References
    ----------
    .. [1] M. Huber (2017), "The Fundamental Theorem of Perfect Simulation", arXiv:1704.03561.

    Examples
    --------
    >>> import ftps
    >>> fair = ftps.VonNeumannFactory(ftps.Coin(0.3))
    >>> run = fair.run(100)
    >>> run.steps.shape, run.unit
    ((100,), 'flips')
    >>> bool((fair.sample(100, rng=run.rng) == run.samples).all())
    True
    """

    samples: Any
    steps: NDArray[np.int64]
    depth: NDArray[np.int64]
    unit: str
    seconds: float
    method: str
    _key: Key

    @property
    def rng(self) -> np.random.Generator:
        """A fresh Generator that repeats the call, even one that had no seed."""
        return generator_of(self._key)

    def __repr__(self) -> str:
        count = self.steps.size
        text = f"{count:,} draw{'' if count == 1 else 's'} by {self.method} in {self.seconds:.3g} s"
        if count:
            text += (
                f"; {self.unit} per draw: mean {self.steps.mean():,.1f}, max {self.steps.max():,}"
                f"; depth: mean {self.depth.mean():.2f}, max {self.depth.max():,}"
            )
        return f"<Run: {text}>"


class BudgetExceeded(RuntimeError):
    """A call ran out of steps, time or recorded flips.

    The same call with ``rng=error.rng``, and ``offset`` raised by ``len(error.partial.samples)``,
    makes the rest of the run. Do not retry with a new seed: that favours quick draws, and so biases
    them.

    Attributes
    ----------
    partial : Run
        The leading draws that finished, along one axis.

    Examples
    --------
    >>> import ftps
    >>> recorded = ftps.Coin.from_bits([1, 0, 1])
    >>> try:
    ...     recorded.sample(5)
    ... except ftps.BudgetExceeded as error:
    ...     print(error.partial.samples.tolist())
    [True, False, True]
    """

    def __init__(self, message: str, partial: Run) -> None:
        super().__init__(message)
        self.partial = partial

    @property
    def rng(self) -> np.random.Generator:
        """A fresh Generator that repeats the call."""
        return self.partial.rng

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.args[0], self.partial)


class SlowSamplingWarning(UserWarning):
    """Draws are taking long, or are expected to.

    Its text names the likely cause. The draws that finish are still exact.

    Examples
    --------
    To stop at the warning, make it an error:

    >>> import warnings
    >>> import ftps
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", ftps.SlowSamplingWarning)
    ...     dense = ftps.Strauss([(0, 1), (0, 1)], intensity=2000, radius=0.05, gamma=0)
    ...     try:
    ...         dense.sample(timeout=1)
    ...     except ftps.SlowSamplingWarning:
    ...         print("too dense")
    too dense
    """
