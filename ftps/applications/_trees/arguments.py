"""Directed graphs and groups, as users give them."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ftps._graphs import input as graphs
from ftps._graphs.labels import in_label_order, is_a
from ftps._graphs.layout import Graph, Layout
from ftps._runtime import validate
from ftps.applications._trees.kernel import entries_of


def directed_graph(weights: Any) -> Graph:
    """`weights[i, j]` is that of the edge from i to j. The diagonal is ignored."""
    labels = None
    if type(weights) is not np.ndarray:
        if is_a(weights, "networkx", "Graph"):
            return graphs.listed_networkx(
                weights if weights.is_directed() else weights.to_directed()
            )
        if graphs.is_sparse(weights):
            size, rows, columns, values = graphs.sparse_entries(weights)
            pairs, which = np.unique(rows.astype(np.int64) * size + columns, return_inverse=True)
            edges = np.stack(np.divmod(pairs, size), axis=1).astype(np.int32)
            sums = np.bincount(which, values, len(pairs)).astype(float)
            is_kept = (sums != 0) & (edges[:, 0] != edges[:, 1])
            return Graph(range(size), edges[is_kept], sums[is_kept])
        if is_a(weights, "pandas", "DataFrame"):
            labels, weights = graphs.unpack_frame(weights)
    matrix = validate.real_array("weights", weights, infinite=True)
    size = graphs.side_of(matrix.shape)
    return Graph(labels or range(size), *entries_of(matrix))


def root_place(root: Any, layout: Layout) -> int:
    if not isinstance(root, Hashable) or (place := layout.place(root)) is None:
        raise ValueError(f"root is {root!r}, which is not a node of the graph")
    return place


def group_numbers(groups: Any, layout: Layout) -> NDArray[Any]:
    """Return a number for each node, which is the same just within a group."""
    if is_a(groups, "pandas", "Series"):
        groups = in_label_order("groups", groups, layout.labels)
    elif isinstance(groups, Mapping):
        by_place = {layout.place(node): group for node, group in groups.items()}
        if lost := [place for place in range(layout.size) if place not in by_place]:
            raise ValueError(f"groups has no label for node {layout.name(lost[0])}")
        groups = [by_place[place] for place in range(layout.size)]
    if isinstance(groups, list | tuple) and len(groups) == layout.size:
        groups = np.fromiter(groups, object)  # so that 1 and "1" stay apart, and a tuple whole
    found = np.asarray(groups)
    if found.shape not in (layout.shape, (layout.size,)):
        raise ValueError(
            f"groups must have one label for each of the {layout.size:,} nodes; got shape "
            f"{found.shape}"
        )
    if found.dtype.kind in "biu":
        return found.ravel()
    numbers: dict[Any, int] = {}
    for place, group in enumerate(listed := found.ravel().tolist()):
        # pandas's NA is not even unequal to itself, and only its name gives it away.
        if (
            not isinstance(group, Hashable)
            or str(group) == "<NA>"
            or group is None
            or group != group
        ):
            raise ValueError(f"groups has {group!r} for node {layout.name(place)}; give it a label")
        numbers.setdefault(group, len(numbers))
    return np.array([numbers[group] for group in listed])
