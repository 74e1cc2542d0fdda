"""Graphs as users give them: matrices, sparse arrays, DataFrames, NetworkX and edge lists."""

import math
import sys
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ftps._graphs.labels import is_a, is_unnamed
from ftps._graphs.layout import Graph, check_edge_count, check_node_count
from ftps._graphs.traversal import distinct_pairs, group_sums
from ftps._runtime import validate
from ftps._runtime.arrays import plain_edges

_PLAIN_SIDE = 4096  # of a matrix that needs no check on its count of edges


def is_sparse(couplings: Any) -> bool:
    return "scipy.sparse" in sys.modules and sys.modules["scipy.sparse"].issparse(couplings)


def from_couplings(couplings: Any) -> Graph:
    labels = None
    if type(couplings) is not np.ndarray:
        if is_a(couplings, "networkx", "Graph"):
            return _from_networkx(couplings)
        if is_sparse(couplings):
            size, *entries = sparse_entries(couplings)
            return _from_entries(range(size), *entries)
        if is_a(couplings, "pandas", "DataFrame"):
            labels, couplings = unpack_frame(couplings)
    matrix = validate.real_array("couplings", couplings, infinite=True)
    size = side_of(matrix.shape)
    if size <= _PLAIN_SIDE and (plain := plain_edges(matrix)) is not None:
        return Graph(labels or range(size), *plain)
    is_set = matrix != 0
    is_set = np.triu(is_set | is_set.T)
    check_edge_count(int(np.count_nonzero(is_set)) - size)
    edges = np.argwhere(is_set).astype(np.int32, order="C")
    return _symmetrised(labels or range(size), edges, matrix[is_set], matrix.T[is_set])


def from_weights(weights: Any, parse: Callable[[Any], Graph] = from_couplings) -> Graph:
    """`parse`, for an argument named `weights` of a sampler that has no fields."""
    try:
        return parse(weights)
    except (TypeError, ValueError) as error:
        message = str(error).partition(", and pass any term")[0].partition(", or infinite for")
        text = (message[0] + message[2].removeprefix(" a hard constraint")).replace("Ising.", "")
        raise type(error)(text.replace("coupling", "weight")) from None


def side_of(shape: tuple[int, ...]) -> int:
    if len(shape) != 2 or shape[0] != shape[1]:
        raise ValueError(
            f"couplings must be a square matrix, got shape {shape}; for a list of edges use "
            "Ising.from_edges"
        )
    check_node_count("couplings", shape[0])
    return shape[0]


def unpack_frame(frame: Any) -> tuple[tuple[Hashable, ...], Any]:
    side_of(frame.shape)
    rows, columns = frame.index.tolist(), frame.columns.tolist()
    if len(set(rows)) < len(rows) or len(set(columns)) < len(columns):
        raise ValueError("couplings has a repeated label; give each node its own")
    if set(rows) == set(columns):
        return tuple(columns), frame.loc[columns].to_numpy()
    # read_csv makes numbers of the row names, but leaves the column names as text.
    spelled = [str(row) for row in rows]
    if set(spelled) == set(columns):
        return tuple(rows), frame[spelled].to_numpy()
    if is_unnamed(rows) or is_unnamed(columns):
        return tuple(columns if is_unnamed(rows) else rows), frame.to_numpy()
    stray = next(row for row in rows if row not in set(columns))
    raise ValueError(f"couplings has a row {stray!r} but no such column; label both alike")


def sparse_entries(matrix: Any) -> tuple[int, NDArray[Any], NDArray[Any], NDArray[np.float64]]:
    """The side of a sparse matrix, and the rows, columns and values of its entries."""
    size = side_of(matrix.shape)
    try:
        # SciPy's conversions trust the indices, and can crash on bad ones.
        matrix = matrix.copy()
        if hasattr(matrix, "check_format"):
            matrix.check_format(full_check=True)
        entries = matrix.tocoo()
        rows, columns = entries.row, entries.col
        if rows.size and not all(each.min() >= 0 and each.max() < size for each in (rows, columns)):
            raise ValueError(f"indices must lie in 0..{size - 1}")
    except ValueError as error:
        raise ValueError(f"couplings has sparse indices out of range ({error})") from None
    if entries.dtype != np.float64:
        # Repeated entries add up in the matrix's own type, where True and True make True.
        entries.has_canonical_format = False
        entries.sum_duplicates()
        rows, columns = entries.row, entries.col
    values = validate.real_array("couplings.data", entries.data, infinite=True)
    return size, rows, columns, values


def _from_networkx(graph: Any) -> Graph:
    if graph.is_directed():
        raise TypeError(
            "couplings is a directed graph, but a coupling has no direction; pass "
            "graph.to_undirected()"
        )
    return simplified(listed_networkx(graph), "couplings")


def listed_networkx(graph: Any) -> Graph:
    labels = tuple(graph)
    check_node_count("couplings", len(labels))
    index = {label: place for place, label in enumerate(labels)}
    triples = list(graph.edges(data="weight", default=1.0))
    edges = np.array([(index[a], index[b]) for a, b, _ in triples], np.int32).reshape(-1, 2)
    listed = [weight for _, _, weight in triples]
    weights = validate.real_array("the edge weights of couplings", listed, infinite=True)
    return Graph(labels, edges, weights)


def _pair_codes(size: int, a: NDArray[Any], b: NDArray[Any]) -> tuple[NDArray[np.int32], Any]:
    """The distinct unordered pairs, and which of them each given pair is."""
    distinct, which = distinct_pairs(size, np.asarray(a, np.int32), np.asarray(b, np.int32))
    check_edge_count(len(distinct))
    return distinct, which


def _from_entries(
    labels: Sequence[Hashable], rows: NDArray[Any], columns: NDArray[Any], values: NDArray[Any]
) -> Graph:
    edges, which = _pair_codes(len(labels), rows, columns)
    above = np.bincount(which, np.where(rows <= columns, values, 0), len(edges))
    below = np.bincount(which, np.where(rows > columns, values, 0), len(edges))
    return _symmetrised(labels, edges, above, below)


def _symmetrised(
    labels: Sequence[Hashable], edges: NDArray[np.int32], above: NDArray[Any], below: NDArray[Any]
) -> Graph:
    """From the entries of a matrix on or above its diagonal, and those that mirror them."""
    largest = max(np.abs(each).max(initial=0.0) for each in (above, below))
    noise = 1e-12 * min(largest, 1.0)
    diagonal = edges[:, 0] == edges[:, 1]
    if (wrong := diagonal & (np.abs(above) > noise)).any():
        raise ValueError(
            f"couplings must have a zero diagonal, but node {labels[edges[wrong][0, 0]]!r} has "
            f"{above[wrong][0]}; set it to 0, and pass any term of a single node as field"
        )
    if diagonal.any():
        edges, above, below = edges[~diagonal], above[~diagonal], below[~diagonal]
    with np.errstate(invalid="ignore"):
        half_gap = below / 2 - above / 2
    half_gap[above == below] = 0
    wrong = np.abs(half_gap) > 1e-6 * np.minimum(np.abs(above), np.abs(below)) + noise
    wrong |= np.isinf(half_gap)
    if wrong.any():
        if not above.any() or not below.any():
            raise ValueError(
                "couplings must be symmetric, but it is triangular; pass couplings + couplings.T"
            )
        a, b = (labels[node] for node in edges[wrong][0])
        raise ValueError(
            f"couplings must be symmetric, but [{a!r}, {b!r}] is {above[wrong][0]} and "
            f"[{b!r}, {a!r}] is {below[wrong][0]}; if you mean their average, pass "
            "(couplings + couplings.T) / 2"
        )
    return _without_zeros(labels, edges, above + half_gap)


def _without_zeros(labels: Sequence[Hashable], edges: NDArray[np.int32], weights: Any) -> Graph:
    if (clashes := weights != weights).any():
        a, b = (labels[node] for node in edges[clashes][0])
        raise ValueError(f"the couplings of nodes {a!r} and {b!r} add inf to -inf")
    if not weights.all():
        edges, weights = edges.compress(weights != 0, axis=0), weights[weights != 0]
    return Graph(labels, edges, weights.astype(np.float64, copy=False))


def simplified(graph: Graph, name: str) -> Graph:
    """Adds up repeated edges, and drops those of weight 0."""
    items = graph.size + graph.edge_count
    edges, which = graph.memo.recall("distinct", None, items, lambda: _distinct_edges(graph, name))
    return _without_zeros(graph.labels, edges, _exact_sums(which, graph.weights, len(edges)))


def _exact_sums(groups: NDArray[Any], terms: NDArray[np.float64], size: int) -> NDArray[np.float64]:
    """The sum of each group's terms, rounded only once where they nearly cancel."""
    sums, crowded = group_sums(groups, terms, size)
    if crowded:  # a sum of two is rounded only once
        is_chosen = np.zeros(size, bool)
        is_chosen[crowded] = True
        chosen = np.flatnonzero(is_chosen[groups])
        with np.errstate(invalid="ignore"):
            sizes = np.bincount(groups[chosen], np.abs(terms[chosen]))[groups[chosen]]
            chosen = chosen[1024 * np.abs(sums[groups[chosen]]) < sizes]
        parts: dict[int, list[float]] = {}
        for group, term in zip(groups[chosen].tolist(), terms[chosen].tolist(), strict=True):
            parts.setdefault(group, []).append(term)
        sums[list(parts)] = [math.fsum(each) for each in parts.values()]
    return sums


def _distinct_edges(graph: Graph, name: str) -> tuple[NDArray[np.int32], Any]:
    first, second = graph.edges.T
    if (loops := first == second).any():
        raise ValueError(
            f"{name} joins node {graph.labels[first[loops][0]]!r} to itself; drop that edge, and "
            "pass any term of a single node as field"
        )
    return _pair_codes(graph.size, first, second)


def from_edges(edges: Any, weights: Any, n: Any, weights_name: str = "weights") -> Graph:
    """Keeps the edges as given, loops and repeats included."""
    labels, pairs = _number_nodes(edges)
    if labels is not None:
        if n is not None and n != len(labels):
            raise ValueError(f"n is {n}, but edges names {len(labels)} nodes; leave n out")
    else:
        if pairs.size and pairs.min() < 0:
            raise ValueError(f"edges has the node {pairs.min()}; number nodes from 0")
        least = int(pairs.max()) + 1 if pairs.size else 0
        if n is None and not least:
            raise ValueError("edges is empty, so pass the number of nodes as n")
        size = least if n is None else validate.integer("n", n, low=1)
        if size < least:
            raise ValueError(f"edges has the node {least - 1}, but n is {n}; number nodes from 0")
        check_node_count("edges" if n is None else "n", size)
        labels = range(size)
    check_edge_count(len(pairs))
    values = edge_weights(weights_name, weights, len(pairs))
    return Graph(labels, pairs.astype(np.int32, order="C"), values)


def edge_weights(name: str, weights: Any, count: int) -> NDArray[np.float64]:
    values = validate.real_array(name, weights, infinite=True)
    if values.shape not in ((), (count,)):
        raise ValueError(
            f"{name} must be one number, or one for each of the {count} edges; got shape "
            f"{values.shape}"
        )
    return values if values.ndim else np.full(count, values)


def _number_nodes(edges: Any) -> tuple[Sequence[Hashable] | None, NDArray[Any]]:
    """The labels, unless the nodes are numbers already, and the edges as pairs of numbers."""
    advice = "edges must be pairs of nodes, of shape (edges, 2), with any weights passed apart"
    if is_a(edges, "networkx", "Graph"):
        raise TypeError("edges is a NetworkX graph; pass graph.edges(), or use Ising(graph)")
    if isinstance(edges, dict):
        raise TypeError("edges is a dict; pass its keys as edges, and its values apart, as lists")
    if hasattr(edges, "to_numpy"):
        edges = edges.to_numpy()
    if not isinstance(edges, np.ndarray) or edges.dtype.kind not in "iuf":
        try:
            listed = edges.tolist() if hasattr(edges, "tolist") else list(edges)
            if any(isinstance(pair, str | bytes) for pair in listed):
                raise TypeError
            pairs = [(a, b) for a, b in listed]
            nodes = dict.fromkeys(node for pair in pairs for node in pair)
        except (TypeError, ValueError):
            raise ValueError(advice) from None
        if not all(isinstance(node, int | float | np.number) for node in nodes):
            if any(node is None or node != node for node in nodes):
                raise ValueError("edges has a missing node (None or NaN); drop that edge")
            index = {node: place for place, node in enumerate(nodes)}
            return tuple(nodes), np.array([(index[a], index[b]) for a, b in pairs])
        edges = np.array(pairs)
    if edges.size == 0:
        return None, np.empty((0, 2), np.int32)
    if edges.ndim != 2 or edges.shape[1] != 2:
        raise ValueError(f"{advice}; got shape {edges.shape}")
    if edges.dtype.kind not in "iu":
        edges = validate.real_array("edges", edges)
        if (edges % 1).any():
            raise ValueError(f"edges has the node {edges[edges % 1 != 0][0]}; use whole numbers")
    return None, edges
