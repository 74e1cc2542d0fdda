"""What a lattice and a graph have in common, and the graph itself."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Protocol, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from ftps._graphs.traversal import adjacency
from ftps._runtime import validate

# Kernels index with 32 bits, and keep flags in a few of them.
MAX_NODES = 2**30 - 1
MAX_EDGES = 2**29 - 1
_BYTES_PER_NODE, _BYTES_PER_EDGE = 200, 100

_MOST_REMEMBERED = 2**17  # nodes and edges: for more, memory matters more than set-up

_INTEGERS = (int, np.integer)

Term: TypeAlias = Callable[[Any, Any], Any]
_T = TypeVar("_T")


class Memo:
    """What has been worked out from a graph's edges alone, for models that differ in their numbers.

    Each name keeps the answer for its latest key. A pickle holds nothing.
    """

    __slots__ = ("_answers",)

    def __init__(self) -> None:
        self._answers: dict[Hashable, tuple[Any, Any]] = {}

    def recall(self, name: Hashable, key: Any, items: int, work: Callable[[], _T]) -> _T:
        known = self._answers.get(name)
        if known is None or known[0] != key:
            known = key, work()
            if items <= _MOST_REMEMBERED:
                self._answers[name] = known
        answer: _T = known[1]
        return answer

    def __reduce__(self) -> tuple[Any, ...]:
        return Memo, ()


class Geometry(Protocol):
    """What a lattice kernel needs beyond a `Layout`."""

    @property
    def sides(self) -> tuple[int, ...]: ...
    @property
    def wraps(self) -> tuple[bool, ...]: ...
    @property
    def is_bipartite(self) -> bool: ...

    def bond_weights(self) -> NDArray[np.float64]: ...


class Layout(Protocol):
    """Nodes, and weighted edges between them."""

    @property
    def size(self) -> int: ...
    @property
    def edge_count(self) -> int: ...
    @property
    def labels(self) -> Sequence[Hashable]: ...

    @property
    def shape(self) -> tuple[int, ...]:
        """That of an array with an entry for each node."""

    @property
    def weights(self) -> NDArray[np.float64]:
        """One for each edge; or on a lattice, for all of them, each axis or each bond."""

    @property
    def lattice(self) -> Geometry | None:
        """None unless the edges follow from a lattice's sides."""

    @property
    def memo(self) -> Memo:
        """Shared with every layout that `weighted` makes of this one."""

    @property
    def least_width(self) -> int:
        """Roughly, and at no cost, the fewest nodes that some step of elimination must join."""

    def weighted(self, weights: NDArray[np.float64]) -> "Layout":
        """The same edges, with other `weights` of the same shape."""

    def listed(self) -> "Graph":
        """The same, with every edge written out."""

    def place(self, node: Any) -> int | None:
        """A node's position in `labels`, or None if there is no such node."""

    def name(self, place: int) -> str:
        """A node, as a message should show it."""

    def edge_sums(self, states: NDArray[Any], term: Term) -> NDArray[np.float64]:
        """For each row of `states`, the sum over edges of weight times `term` of the two ends."""


@dataclass(frozen=True, eq=False)
class Graph:
    labels: Sequence[Hashable]
    edges: NDArray[np.int32]  # shape (edges, 2)
    weights: NDArray[np.float64]
    memo: Memo = field(default_factory=Memo, repr=False)

    lattice = None

    @property
    def size(self) -> int:
        return len(self.labels)

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.size,)

    @property
    def edge_count(self) -> int:
        return len(self.edges)

    @property
    def least_width(self) -> int:
        # A graph of width w has fewer than w edges a node.
        return self.edge_count // self.size

    def weighted(self, weights: NDArray[np.float64]) -> "Graph":
        return Graph(self.labels, self.edges, weights, self.memo)

    def adjacency(self) -> tuple[NDArray[np.int64], NDArray[np.int32], NDArray[np.int32]]:
        size, edges = self.size, self.edges
        return self.memo.recall(
            "adjacency", None, size + len(edges), lambda: adjacency(size, edges)
        )

    def listed(self) -> "Graph":
        return self

    def restricted(self, nodes: NDArray[np.intp]) -> "Graph":
        """The edges of whole components, whose `nodes` are numbered anew."""
        number = np.full(self.size, -1, np.int32)
        number[nodes] = np.arange(len(nodes))
        edges = number.take(self.edges)
        kept = edges[:, 0] >= 0
        return Graph(range(len(nodes)), edges.compress(kept, axis=0), self.weights[kept])

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_places"}

    @cached_property
    def _places(self) -> dict[Hashable, int]:
        return {label: place for place, label in enumerate(self.labels)}

    def place(self, node: Any) -> int | None:
        if isinstance(self.labels, range) and self.labels.start == 0:
            return numbered_place(node, len(self.labels))
        return self._places.get(node)

    def name(self, place: int) -> str:
        return repr(self.labels[place])

    def edge_sums(self, states: NDArray[Any], term: Term) -> NDArray[np.float64]:
        first, second = self.edges.T
        terms = term(states[:, first].astype(np.float64), states[:, second])
        return weighted(terms, self.weights)

    def __str__(self) -> str:
        return f"{self.size:,} nodes, {len(self.edges):,} edges"


def weighted(terms: NDArray[Any], weights: NDArray[np.float64]) -> NDArray[np.float64]:
    """`terms @ weights`, where a term of 0 leaves out even an infinite weight."""
    is_hard = np.isinf(weights)
    if not is_hard.any():
        return np.asarray(terms @ weights)
    sums = np.asarray(terms @ np.where(is_hard, 0, weights))
    sums[terms[:, is_hard].any(axis=1)] = weights[is_hard][0]
    return sums


def least_free_width(layout: Layout, fixed_count: int) -> float:
    """Roughly, a `least_width` for what is left when some nodes are fixed."""
    width = layout.least_width
    if fixed_count and layout.lattice is not None:  # at worst they form lines, this far apart
        return max(width - fixed_count, min(width, layout.size / fixed_count) / 2)
    return max(width - fixed_count, 0)


def is_mostly_lattice(layout: Layout, is_free: NDArray[np.bool_]) -> bool:
    """Whether a part with these nodes is quicker as the whole lattice, with the rest fixed."""
    return layout.lattice is not None and 16 * int(np.count_nonzero(is_free)) >= layout.size


def numbered_place(node: Any, size: int) -> int | None:
    return int(node) if isinstance(node, _INTEGERS) and 0 <= node < size else None


def check_edge_count(count: int) -> None:
    if count > MAX_EDGES:
        raise ValueError(f"the graph has {count:,} edges; the limit is {MAX_EDGES:,}")
    validate.fits_in_memory(f"{count:,} edges", count * _BYTES_PER_EDGE, "use a smaller graph")


def check_node_count(name: str, count: int) -> None:
    if not 1 <= count <= MAX_NODES:
        raise ValueError(f"{name} must give between 1 and {MAX_NODES:,} nodes, not {count:,}")
    what = f"{name}, with {count:,} nodes,"
    validate.fits_in_memory(what, count * _BYTES_PER_NODE, "number the nodes without gaps")
