"""The sum that a Pfaffian gives, to which both Ising models and dimers reduce.

*Terminals* are grouped into *cities*, and each edge joins two terminals. A state *takes* some
edges, no two at one terminal, and must leave an even number of terminals free in each city. Its
weight is the product of the weights of the edges that it takes and the terminals that it leaves.
With one terminal in each city, the states are the perfect matchings.

If the edges have a Kasteleyn orientation, the sum of these weights is the Pfaffian of a skew matrix
with a row for each terminal. Within a city, each entry above the diagonal is the product of
the two terminals' weights.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ftps._graphs.dissection import dissect
from ftps._graphs.surfaces import Darts, cycle_numbers
from ftps._graphs.traversal import Forest

MOST_DARTS = 6  # at one city or node; more are cut into a chain, which keeps the rims short
_NEVER = 1e12  # in a log weight: past the exponents of every kernel, so the weight is 0


@dataclass(frozen=True, eq=False)
class Cities:
    starts: NDArray[np.int32]  # of each city's terminals, and the end of the last
    ends: NDArray[np.int32]  # the terminals of each edge, which is oriented from the first
    edge_logs: NDArray[np.float64]
    terminal_logs: NDArray[np.float64]
    # On a torus, a bit for each axis whose cut an edge crosses. A state's *class* is the exclusive
    # or of these over the edges that it takes, and `classes` has a bit for each class that counts.
    windings: NDArray[np.uint8]
    classes: int
    is_stable: bool = False  # whether theory shows that rounding cannot upset Z
    sectors: int = (
        0b1111  # a bit for each of a torus's four terms; only a negative control drops one
    )

    def numbers(self, order: NDArray[np.int32]) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
        """Return the weights of the edges in `order` and then of the terminals, as m 2^e.

        Each terminal's row is scaled by an irregular factor, which leaves the law as it is. Equal
        weights could otherwise cancel exactly, and so hide a loss of digits from a draw's check.
        """
        factors = 1 + np.arange(len(self.terminal_logs)) ** 1.5 * math.sqrt(2) % 0.25
        logs = np.maximum(np.append(self.edge_logs[order], self.terminal_logs), -_NEVER)
        exponents = np.trunc(logs / 512) * 738  # mostly 0, since 2^738 is about e^512
        scales = np.append(np.multiply(*factors[self.ends[order]].T), factors)
        return scales * np.exp((logs - exponents * math.log(2)).clip(-600)), exponents.astype(int)


class Dissection(NamedTuple):
    """The pieces of `_graphs.dissection`, with the cities as its nodes."""

    children: NDArray[np.int32]
    seam_starts: NDArray[np.int32]  # of each piece's edges in `order`
    order: NDArray[np.int32]
    entries: float  # in the fronts of all pieces
    products: float  # roughly, the multiplications of one pass

    @classmethod
    def of(cls, cities: Cities) -> "Dissection":
        sizes = np.diff(cities.starts)
        owners = np.repeat(np.arange(len(sizes), dtype=np.int32), sizes)
        children, seams, rims = dissect(len(sizes), owners[cities.ends], cities.windings)
        lengths = np.bincount(seams, minlength=len(children))
        starts = np.append(0, np.cumsum(lengths)).astype(np.int32)
        order = np.argsort(4 * seams.astype(np.int64) + cities.windings, kind="stable").astype(
            np.int32
        )
        kept = rims.astype(float)
        products = ((kept + 2 * lengths) ** 3 - kept**3).sum() / 6
        return cls(children, starts, order, float((kept * kept).sum() / 2), float(products))


def turned_edges(following: Darts, counts: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Return the edges to turn round, so that each cycle of `following` has an odd sum.

    That is Kasteleyn's condition. A dart adds 1 if it points along its edge, and 1 if it `counts`.
    """
    numbers, cycles = cycle_numbers(following)
    terms = counts.copy()
    terms[::2] ^= True
    forest = Forest(cycles, numbers.reshape(-1, 2), np.arange(cycles, dtype=np.int32))
    return forest.odd_join(np.bincount(numbers[terms], minlength=cycles) % 2 == 0)


def oriented(ends: NDArray[np.int32], is_turned: NDArray[np.bool_]) -> NDArray[np.int32]:
    return np.where(is_turned[:, None], ends[:, ::-1], ends)
