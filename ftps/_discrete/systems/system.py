"""What a method may ask of a model."""

from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from ftps._discrete.systems.factors import Factors, Leaves, Scopes


class Extent(NamedTuple):
    """How large a model is. It costs next to nothing to find."""

    nodes: int
    free: int  # the nodes with more than one possible state
    links: int  # edges, or the members of all factors beyond the first of each
    entries: float  # of all its factors
    bits: float  # log2 of the number of states
    least_bits: float  # roughly, log2 of the largest table that elimination cannot avoid
    is_lattice: bool = False

    @property
    def items(self) -> int:
        return self.nodes + self.links


class System(Protocol):
    """A model's numbers, apart from any way of sampling it."""

    @property
    def extent(self) -> Extent: ...

    @property
    def dtype(self) -> np.dtype[Any]:
        """Of the integers that an engine writes for the nodes."""

    @property
    def largest_interaction(self) -> float:
        """Roughly, the most that a finite term which could conflict with another can cost."""

    def greatest_loss(self, draws: NDArray[Any]) -> float:
        """The most that any of the draws falls short of the best of one term, in log weight."""

    def scopes(self) -> Scopes:
        """Those of `factors`, without the cost of the tables."""

    def factors(self) -> Factors: ...

    def leaves(self, scopes: Scopes, exact: bool) -> Leaves:
        """Unless `exact`, they may include some whose factors are slightly off."""

    def spins(self) -> Any:
        """For `spins.spins_of`."""

    def links(self) -> tuple[NDArray[np.int32], NDArray[np.float64]]:
        """Pairs of free nodes, enough to connect all that interact, and how strongly each does."""

    def part(self, nodes: NDArray[np.intp]) -> "tuple[System, NDArray[np.intp] | None]":
        """A system with the law of whole components, and where in it their `nodes` are.

        `nodes` is ascending. The places are None if the part has those nodes alone.
        """
