"""A model's connected components, which are independent of each other."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ftps._discrete.methods.limits import SMALL_COMPONENT
from ftps._discrete.systems.system import System
from ftps._graphs.traversal import components


class Components(NamedTuple):
    labels: NDArray[np.int32]  # each node's component; the other arrays are by component
    sizes: NDArray[np.intp]
    is_easy: NDArray[np.bool_]  # whether it is small or has one cycle at most, so tables are tiny
    strengths: NDArray[np.float64]  # of its links, summed

    @classmethod
    def of(cls, system: System) -> "Components":
        edges, strengths = system.links()
        labels = components(system.extent.nodes, edges)
        if not labels.any():
            sizes = np.array([len(labels)])
            is_easy = (sizes <= SMALL_COMPONENT) | (len(edges) <= sizes)
            return cls(labels, sizes, is_easy, strengths.sum(keepdims=True))
        sizes, owners = np.bincount(labels), labels[edges[:, 0]]
        is_easy = (sizes <= SMALL_COMPONENT) | (np.bincount(owners, minlength=len(sizes)) <= sizes)
        return cls(labels, sizes, is_easy, np.bincount(owners, strengths, len(sizes)).astype(float))

    @property
    def are_several(self) -> bool:
        """Whether more than one component has a link. Lone nodes trouble no method."""
        return int(np.count_nonzero(self.sizes > 1)) > 1
