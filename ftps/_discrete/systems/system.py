"""The `System` protocol, which lists what a sampling method may ask of a model."""

from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from ftps._discrete.systems.factors import Factors, Leaves, Scopes


class Extent(NamedTuple):
    """Several measures of a model's size, all of which cost next to nothing to find."""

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
    """The numbers that define a model's distribution, apart from any way of sampling it."""

    @property
    def extent(self) -> Extent: ...

    @property
    def dtype(self) -> np.dtype[Any]:
        """The integer type in which an engine writes the nodes' states."""

    @property
    def largest_interaction(self) -> float:
        """A rough bound on the log weight at stake in a finite term that could oppose another."""

    def greatest_loss(self, draws: NDArray[Any]) -> float:
        """Return the most by which any draw falls short of a term's best log weight."""

    def scopes(self) -> Scopes:
        """Return the variables of each factor, as in `factors`, without building the tables."""

    def factors(self) -> Factors: ...

    def leaves(self, scopes: Scopes, most_each: float, most_in_all: float) -> Leaves:
        """Return the variables that can be drawn last, each from its only factor.

        Such a factor's sum over the variable is constant, but for some slack, as when a file has
        rounded its probabilities. The arguments limit the slack of each and of all.
        """

    def spins(self) -> Any:
        """Return the same law as a `SpinSystem`, or None. `spins.spins_of` adds the type."""

    def links(self) -> tuple[NDArray[np.int32], NDArray[np.float64]]:
        """Return enough pairs of free nodes to connect all that interact, and their strengths."""

    def part(self, nodes: NDArray[np.intp]) -> "tuple[System, NDArray[np.intp] | None]":
        """Return a system with the law of `nodes`, and the positions of those nodes in it.

        `nodes` is ascending, and makes up whole components. The positions are None if the new
        system has no other nodes.
        """
