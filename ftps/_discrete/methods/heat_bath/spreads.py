"""How far doubt spreads from the edge of a patch, as `ChainEngine.spread`.

These are first guesses, fitted to images and warm lattices. A repair widens its margin if need be.
"""

import numpy as np
from numpy.typing import NDArray

LEAST_REPAIRED_NODES = 2048
_HELD, _FREE, _GRAPH = 0.8, 2.2, 0.35
_HOLDING_FIELD = 0.3  # the mean size from which fields stop it within a few sites


def lattice_spread(field_sizes: NDArray[np.float64] | None) -> float:
    """`field_sizes` are those of some sites, as halves of log odds, or None if all are alike."""
    is_held = field_sizes is not None and np.minimum(field_sizes, 2).mean() > _HOLDING_FIELD
    return _HELD if is_held else _FREE


def graph_spread(nodes: int) -> float:
    return _GRAPH if nodes >= LEAST_REPAIRED_NODES else 0
