"""Candidate orders of elimination. Each lists the leaves first, and then every other free node."""

import math
from collections.abc import Callable, Hashable
from functools import cached_property
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from ftps._discrete.methods import costs
from ftps._discrete.methods.elimination.ordering import LeastFill, independent_set, neighbours_of
from ftps._discrete.systems.factors import Factors, Leaves, Scopes
from ftps._graphs.traversal import breadth_first

Order = NDArray[np.int32]
_T = TypeVar("_T")

_THIN_DEGREE = 4  # the most neighbours of a node that a thinned sweep takes first
_CORNER = 4000  # the nodes of a large graph that are searched by themselves first


class Orders:
    def __init__(self, scopes: Scopes, leaves: Leaves) -> None:
        self._sizes, self._leaves = scopes.sizes, leaves.variables
        self._memo, self._items = scopes.memo, len(scopes.members)
        self._graph = self._recall("graph", lambda: neighbours_of(scopes, leaves.others))
        is_left = scopes.sizes > 1
        is_left[leaves.variables] = False
        self._nodes = np.flatnonzero(is_left).astype(np.int32)
        # The cost of the next greedy search: a guess at first, and then that of the last one.
        visits = 440 * len(self._nodes) + 60 * len(self._graph[1])
        self.search_nanoseconds = costs.order_search(len(self._nodes), visits)

    def _recall(self, name: Hashable, work: Callable[[], _T]) -> _T:
        return self._memo.recall(name, self._leaves.tobytes(), self._items, work)

    @cached_property
    def _sweep(self) -> Order:
        return self._recall("sweep", self._find_sweep)

    def _find_sweep(self) -> Order:
        # A second search, from where the first ended, starts at a far end of each component. Its
        # reverse strips a tree from the leaves, and crosses a grid along the diagonals.
        first = breadth_first(*self._graph, self._nodes)
        return breadth_first(*self._graph, first[::-1])[::-1]

    def _completed(self, start: Order, rest: Order) -> Order:
        is_taken = np.zeros(len(self._sizes), bool)
        is_taken[start] = True
        return np.concatenate([self._leaves, start, rest[~is_taken[rest]]])

    def sweep(self) -> Order:
        return np.concatenate([self._leaves, self._sweep])

    def thinned_sweep(self, parity: int) -> Order:
        """Return a sweep that first takes scattered nodes of low degree: on a grid, a parity."""
        first = independent_set(*self._graph, self._sweep[parity:], _THIN_DEGREE)
        return self._completed(first, self._sweep)

    def has_wide_corner(self, most_bits: float) -> bool:
        """Return whether a few thousand nodes of a large graph alone need too large a table."""
        if len(self._nodes) < 2 * _CORNER:
            return False
        corner, ones = self._sweep[-_CORNER:].copy(), np.ones(len(self._sizes))
        search = LeastFill(*self._graph, self._sizes, corner, ones, 0.01, most_bits)
        return not search.run(math.inf)[1]

    def weakest_first(self, factors: Factors) -> Order:
        scopes = factors.scopes
        shared = factors.strengths * (np.diff(scopes.starts) > 1)
        pulls = np.bincount(scopes.members, np.square(shared)[scopes.owners], len(self._sizes))
        return np.concatenate([self._leaves, self._nodes[pulls[self._nodes].argsort(stable=True)]])

    def least_fill(
        self, attempt: int, most_bits: float, most_entries: float, rest: Order | None = None
    ) -> tuple[Order, float]:
        """Return a greedy order and its tables' entries. Attempts after 0 break ties by chance.

        Past either limit the entries are infinite, and the nodes left follow as in `rest`.
        """
        name, key = ("least fill", attempt, most_bits), (self._leaves.tobytes(), most_entries)
        start, entries, work = self._memo.recall(
            name, key, self._items * (attempt + 1), lambda: self._fill(attempt, most_bits, key[1])
        )
        self.search_nanoseconds = costs.order_search(len(self._nodes), work)
        rest = self._nodes if rest is None else rest[len(self._leaves) :]
        return self._completed(start, rest), entries

    def _fill(self, attempt: int, bits: float, most_entries: float) -> tuple[Order, float, float]:
        noise, size_share = np.ones(len(self._sizes)), 0.01
        if attempt:
            # A bit generator's raw output never changes between releases of NumPy.
            uniforms = np.random.SFC64(attempt).random_raw(len(noise)) / 2.0**64
            noise += (0.01, 0.15, 0.4)[attempt % 3] * uniforms
            size_share = (0.01, 0.5)[attempt % 2]
        search = LeastFill(*self._graph, self._sizes, self._nodes, noise, size_share, bits)
        start, is_complete = search.run(most_entries)
        return start, search.entries if is_complete else math.inf, search.work
