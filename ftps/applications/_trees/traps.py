"""Finding the places where a walk would linger: heavy edges, with only light ones leading away."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ftps._core import Span
from ftps._discrete.methods.contest import duration, rough
from ftps._discrete.methods.interfaces import PILOT_KEY
from ftps._discrete.methods.limits import HOPELESS_DRAW
from ftps.applications._trees.arcs import Arcs
from ftps.applications._trees.kernel import Laplacian, Walks

_MOST_NODES, _MOST_WORK = 5000, 2e8  # of a graph whose Laplacian is eliminated at each step
_BRISK_STEPS = 200  # a node, within which a pilot shows that walks are quick
_PATIENT_STEPS = 30_000_000
_EVEN_RATIO = 100  # of an undirected graph's weights, up to which no cut is light
_ENTRY = 3  # nanoseconds for one in an elimination
_CAUSE = (
    "Parts of the graph are joined only by edges far lighter than their own, so walks seldom leave "
    "them. If you meant each part to hold a tree of its own, pass groups= instead of small weights."
)


class Traps(NamedTuple):
    nodes: NDArray[np.int32] | None = None  # one in each trap
    order: NDArray[np.int32] | None = None
    doubt: str | None = None


def _finishes(walks: Walks, arcs: Arcs, steps: int) -> bool:
    span = Span(PILOT_KEY, 0, 1, steps)
    walks.fill(span, np.empty((1, len(arcs.is_bridge)), np.uint8))
    span.raise_error()
    return bool(span.done)


def find_traps(arcs: Arcs, walks: Walks) -> Traps:
    """Pilots have a fixed key, so the result depends on the graph alone."""
    size, weights = len(arcs.is_root), arcs.weights
    if arcs.roots is not None and weights.max(initial=0) / _EVEN_RATIO <= weights.min(
        initial=1e308
    ):
        return Traps()
    if _finishes(walks, arcs, _BRISK_STEPS * size):
        return Traps()
    if size <= _MOST_NODES:
        laplacian = Laplacian(arcs, order := arcs.order(), Span((0, 0), 0, 0))
        if laplacian.eliminate(arcs.is_root, _MOST_WORK):
            return _from_pivots(arcs, order, laplacian)
    if _finishes(walks, arcs, steps := _PATIENT_STEPS + 2 * _BRISK_STEPS * size):
        return Traps()
    return Traps(doubt=f"A trial draw was not done after {rough(steps)} steps. {_CAUSE}")


def _from_pivots(arcs: Arcs, order: NDArray[np.int32], laplacian: Laplacian) -> Traps:
    # A node's weight over its pivot is how often a walk returns before it reaches a later node.
    log_visits = np.full(len(order), -np.inf)
    owners = np.repeat(np.arange(len(order)), np.diff(arcs.starts))
    np.logaddexp.at(log_visits, owners, np.log(arcs.weights))
    log_visits = np.where(arcs.is_root, 0, log_visits - laplacian.log_pivots)
    work = laplacian.work + len(arcs.ends)
    nodes = np.flatnonzero(log_visits > math.log(max(work / 200, 30))).astype(np.int32)
    if not len(nodes):
        return Traps()
    cost = _ENTRY * work * math.sqrt(len(nodes) * len(order))
    doubt = f"A draw should take roughly {duration(cost)}. {_CAUSE}"
    return Traps(nodes, order, doubt if cost > HOPELESS_DRAW else None)
