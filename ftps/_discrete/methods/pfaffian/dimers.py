"""The perfect matchings of a graph that has a drawing, as states of `Cities`."""

import numpy as np

from ftps._discrete.methods.pfaffian.cities import MOST_DARTS, Cities, oriented, turned_edges
from ftps._graphs import surfaces
from ftps._graphs.layout import Graph

_ALL_CLASSES = 0b1111
_BALANCING_ROUNDS = 20


def dimer_cities(graph: Graph, drawing: surfaces.Drawing) -> Cities:
    """Return cities whose first edges are the graph's. It must have a perfect matching.

    A node with many edges becomes a chain, in which any one of the nodes that have those edges can
    be left for them. The weights are scaled node by node, which changes Z but not the law.
    """
    count = graph.edge_count
    rotation = _with_midpoints(surfaces.split_cycles(drawing.rotation, MOST_DARTS), count)
    nodes, size = surfaces.cycle_numbers(rotation)
    ends, added = nodes.reshape(-1, 2), (0, len(nodes) // 2 - count)
    is_turned = turned_edges(surfaces.round_faces(rotation), np.zeros(len(nodes), bool))
    logs = np.pad(np.log(graph.weights), added)
    for _ in range(_BALANCING_ROUNDS if np.ptp(logs) else 1):  # each node's heaviest edge nears 1
        peaks = np.full(size, -np.inf)
        np.maximum.at(peaks, nodes, np.repeat(logs, 2))
        logs -= (peaks[ends[:, 0]] + peaks[ends[:, 1]]) / 2
    starts, windings = np.arange(size + 1, dtype=np.int32), np.pad(drawing.wraps, added)
    return Cities(starts, oriented(ends, is_turned), logs, np.zeros(size), windings, _ALL_CLASSES)


def _with_midpoints(rotation: surfaces.Darts, first: int) -> surfaces.Darts:
    """Put a new node in the middle of each edge from `first` on."""
    seconds = np.arange(2 * first + 1, len(rotation), 2)
    news = len(rotation) + 2 * np.arange(len(seconds))
    renamed = np.arange(len(rotation))  # each new edge takes over an old one's second end
    renamed[seconds] = news + 1
    result = np.empty(len(rotation) + 2 * len(news), np.int32)
    result[renamed] = renamed[rotation]
    result[seconds], result[news] = news, seconds
    return result
