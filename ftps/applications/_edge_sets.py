"""What the samplers of spanning trees and of perfect matchings share."""

from collections.abc import Hashable, Sequence

import numpy as np
from numpy.typing import NDArray

from ftps._graphs.layout import Layout
from ftps._runtime.arrays import Summary
from ftps.sampler import Sampler


class EdgeSets(Sampler):
    """A sampler whose draw is a bool for each edge of a weighted graph."""

    def _define(self, layout: Layout) -> None:
        if (weights := Summary(layout.weights)).least < 0 or not weights.is_finite:
            graph = layout.listed()
            is_wrong = (graph.weights < 0) | (graph.weights == np.inf)
            first, second = map(graph.name, graph.edges[is_wrong.argmax()].tolist())
            raise ValueError(
                f"weights must be finite and not negative, but the edge from {first} to {second} "
                f"has {graph.weights[is_wrong.argmax()]}"
            )
        self._layout, self._event = layout, ((layout.edge_count,), np.dtype(bool))

    @property
    def labels(self) -> Sequence[Hashable]:
        """The nodes, in order. A lattice's are its flat, row-major indices."""
        return self._layout.labels

    @property
    def edges(self) -> NDArray[np.int32]:
        """The ends of each edge of a draw, as positions in `labels`; shape (edges, 2)."""
        return self._layout.listed().edges.copy()
