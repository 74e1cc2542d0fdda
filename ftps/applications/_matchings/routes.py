"""A sampler for each set of a graph's components, by the best route that they allow."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ftps._core import Span
from ftps._discrete.methods.exact import NoExactAnswer
from ftps._discrete.methods.interfaces import Engine
from ftps._discrete.methods.pfaffian import engine as pfaffian
from ftps._discrete.methods.pfaffian.dimers import dimer_cities
from ftps._discrete.systems.precision import Imprecise
from ftps._graphs import surfaces
from ftps._graphs.layout import Graph
from ftps._graphs.traversal import components, ferromagnetic_flips
from ftps.applications._permutations.sampler import Permutations
from ftps.factors import FactorGraph
from ftps.sampler import Sampler

_LEAST_CROSSED_CYCLES = 4  # a graph with fewer independent cycles is planar


@dataclass(frozen=True, eq=False)
class Route:
    """An engine that draws a flag for each of some edges. `composite.Composite` joins them."""

    columns: NDArray[np.intp]  # of those edges, in the model's draws
    engine: Engine
    method: str
    unit: str
    cause: str
    cost: float  # only a rank, the greatest for the route that is likely to be slowest
    log_partition: Callable[[], float]
    doubt: str | None = None

    places = None

    def blank(self, count: int) -> NDArray[np.bool_]:
        return np.empty((count, len(self.columns)), bool)


class _Decoded:
    """An engine whose draws are `decode` of another sampler's."""

    def __init__(self, sampler: Sampler, decode: Callable[[NDArray[Any]], NDArray[Any]]) -> None:
        self._sampler, self._decode = sampler, decode
        self.group, self.threads = sampler._group or 1, sampler._threads_per_draw

    def fill(self, span: Span, out: NDArray[Any]) -> None:
        draws = self._sampler._draw(span, self._sampler._allocate(span.count))
        out[: span.done] = self._decode(draws[: span.done])


def _through(
    sampler: Sampler,
    decode: Callable[[NDArray[Any]], NDArray[Any]],
    columns: NDArray[np.intp],
    cost: float,
    log_partition: Callable[[], float],
) -> Route:
    about = sampler.method, sampler._unit, sampler._slow_cause()
    return Route(columns, _Decoded(sampler, decode), *about, cost, log_partition, sampler._doubt)


def routes(graph: Graph, columns: NDArray[np.intp]) -> Iterator[Route]:
    """Yield routes for a graph that has a perfect matching, and no loop or repeated edge."""
    if drawing := _drawing(graph):
        yield _by_pfaffians(graph, columns, drawing)
        return
    labels = components(graph.size, graph.edges)
    owners = labels[graph.edges[:, 0]]
    sizes, edge_counts = np.bincount(labels), np.bincount(owners)
    nodes = np.split(np.argsort(labels, kind="stable"), np.cumsum(sizes[:-1]))
    edges = np.split(np.argsort(owners, kind="stable"), np.cumsum(edge_counts[:-1]))

    def part(chosen: list[int]) -> tuple[Graph, NDArray[np.intp]]:
        own_nodes, own = (np.sort(np.hstack([each[c] for c in chosen])) for each in (nodes, edges))
        ends = np.searchsorted(own_nodes, graph.edges[own]).astype(np.int32)
        return Graph(range(len(own_nodes)), ends, graph.weights[own]), columns[own]

    is_simple = edge_counts - sizes + 1 < _LEAST_CROSSED_CYCLES
    planar = np.flatnonzero(is_simple).tolist()
    bipartite: list[int] = []
    others: list[int] = []
    for component in np.flatnonzero(~is_simple).tolist():
        own, own_columns = part([component])
        if len(sizes) == 1 or (drawing := _drawing(own)) is None:
            (others if _sides(own) is None else bipartite).append(component)
        elif drawing.wraps.any():
            yield _by_pfaffians(own, own_columns, drawing)
        else:
            planar.append(component)
    for chosen, route in ((planar, _planar), (bipartite, _by_permutations), (others, _by_factors)):
        if chosen:
            yield route(*part(chosen))


def _drawing(graph: Graph) -> surfaces.Drawing | None:
    return surfaces.on_torus(graph) or surfaces.on_plane(graph.size, graph.edges)


def _sides(graph: Graph) -> NDArray[np.uint8] | None:
    return ferromagnetic_flips(graph.size, graph.edges, np.ones(graph.edge_count, np.uint8))


def _planar(graph: Graph, columns: NDArray[np.intp]) -> Route:
    return next(routes(graph, columns))


def _by_pfaffians(graph: Graph, columns: NDArray[np.intp], drawing: surfaces.Drawing) -> Route:
    engine = pfaffian.Pfaffians(
        dimer_cities(graph, drawing), lambda taken: taken[:, : len(columns)]
    )

    def log_partition() -> float:
        if (pilot := engine.pilot()) is None:
            raise Imprecise(pfaffian.TOO_FEW_DIGITS)
        taken, log_chance = pilot
        return float(np.log(graph.weights[taken > 0]).sum()) - log_chance

    return Route(columns, engine, "pfaffian", "sweeps", pfaffian.SLOW, 1, log_partition)


def _by_permutations(graph: Graph, columns: NDArray[np.intp]) -> Route:
    from scipy import sparse

    sides = _sides(graph)
    assert sides is not None
    ranks = np.where(sides, np.cumsum(sides), np.cumsum(1 - sides)).astype(np.intp) - 1
    rows, targets = ranks[np.where(sides[graph.edges[:, :1]], graph.edges[:, ::-1], graph.edges)].T
    sampler = Permutations(sparse.csr_array((graph.weights, (rows, targets))))
    return _through(
        sampler,
        lambda draws: draws[:, rows] == targets,
        columns,
        2,
        lambda: _log_partition(_factor_graph(graph, "heat_bath")),  # which needs no set-up
    )


def _by_factors(graph: Graph, columns: NDArray[np.intp]) -> Route:
    model = _factor_graph(graph, "auto")
    return _through(
        model, lambda draws: draws[:, : len(columns)], columns, 3, lambda: _log_partition(model)
    )


def _log_partition(model: FactorGraph) -> float:
    try:
        return model.log_partition()
    except NoExactAnswer:
        raise ValueError(
            "the exact log Z needs a graph that is planar, a square lattice on a torus, or narrow "
            "enough for elimination; for a bipartite graph, Permutations.permanent estimates Z"
        ) from None


def _factor_graph(graph: Graph, method: str) -> FactorGraph:
    """Return a model whose first variables are the edges. The rest count a node's edges so far."""
    is_sum = np.add.outer([0, 1], [0, 1])[..., None] == [0, 1]
    factors: list[Any] = [([edge], [1, weight]) for edge, weight in enumerate(graph.weights)]
    (starts, _, edges), count = graph.adjacency(), graph.edge_count
    for own in np.split(edges, starts[1:-1]):
        total, *rest = own.tolist()
        for edge in rest:
            factors.append(([total, edge, count], is_sum))
            total, count = count, count + 1
        factors.append(([total], [0, 1]))
    return FactorGraph([2] * count, factors, method=method)


def among_parallels(bundles: NDArray[Any], weights: NDArray[np.float64], first: int) -> Route:
    """Return a route that picks one edge of each bundle by its weight, in columns from `first`."""
    _, owners, sizes = np.unique(bundles, return_inverse=True, return_counts=True)
    ranks = np.arange(len(owners)) - (np.cumsum(sizes) - sizes)[owners]
    tables = np.split(weights, np.cumsum(sizes[:-1]))
    model = FactorGraph(sizes, [([number], table) for number, table in enumerate(tables)])
    columns = first + np.arange(len(owners))
    return _through(model, lambda draws: draws[:, owners] == ranks, columns, 0, float)
