"""The rows of a file as arrays, and from those a graph and the terms of single nodes."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ftps._graphs.input import simplified
from ftps._graphs.labels import node_values
from ftps._graphs.layout import Graph
from ftps.io._edge_rows import Layout
from ftps.io._names import as_labels
from ftps.io._numbers import whole_number
from ftps.io._table import Table
from ftps.io._text import shown

DIAGONALS = ("refuse", "field", "ignore")
# Nodes that only a header vouches for.
_MOST_UNSEEN_NODES = 100_000


@dataclass
class EdgeList:
    """`ends` holds places in `nodes`. A matrix that is `mirrored` lists each edge both ways."""

    table: Table
    nodes: Sequence[Any]
    ends: NDArray[np.int32]
    weights: NDArray[np.float64]
    lines: NDArray[Any]
    mirrored: bool = False

    @classmethod
    def read(cls, table: Table, layout: Layout, as_text: bool = False) -> "EdgeList":
        """Nodes are as the file spells them; or, unless `as_text`, ints if they are plain ones."""
        width, (source, target, *weight) = layout.width, layout.columns
        rows = 0
        # A plain number is its own key, and other cells get -1, -2 and so on.
        spellings: dict[str, int] = defaultdict(count(-1, -1).__next__)
        keys, weights, lines = [np.empty(0, np.int64)], [np.empty(0)], [np.empty(0, np.int32)]
        for at, cells in table.body(layout.start, width):
            if layout.numbered:
                rows = rows or int(cells[0] == "1")
                for line, cell, number in zip(at.tolist(), cells[::width], count(rows)):
                    if cell != str(number):
                        cause = "the first column has numbered the rows so far, but not here"
                        raise table.error(line, f"{cause}; pass the ends and weight as columns")
                rows += len(at)
            ends = np.add.outer([source, target], np.arange(0, len(cells), width)).ravel("F")
            keys.append(cells[ends].keys(spellings, as_text))
            lines.append(at.astype(np.int32))
            own = cells[weight[0] :: width] if weight else None
            weights.append(table.numbers.read(own, at, is_last=False) if own else np.ones(len(at)))
        distinct, places = _ranked(np.concatenate(keys), len(spellings))
        nodes = [*spellings, *distinct.tolist()]
        pairs = places.reshape(-1, 2)
        return cls(table, nodes, pairs, np.concatenate(weights), np.concatenate(lines))

    def lines_of(self, node: Hashable) -> NDArray[Any]:
        return np.extract((self.ends == self.nodes.index(node)).any(axis=1), self.lines)

    def error_at(self, node: Hashable, cause: str) -> ValueError:
        return self.table.error(self.lines_of(node)[0], cause)

    def numbers(self) -> list[int | None]:
        return [node if type(node) is int else whole_number(node) for node in self.nodes]

    def relabel(self, labels: Sequence[Hashable], among: str = "those passed as nodes") -> None:
        """Makes `labels` the nodes. They are matched by spelling, or failing that as numbers."""
        if labels == self.nodes:
            return
        index = {each if type(each) is int else str(each): k for k, each in enumerate(labels)}
        places = np.array([index.get(node, -1) for node in self.nodes], np.int32)
        for place in np.flatnonzero(places < 0).tolist():
            if (number := whole_number(str(self.nodes[place]))) is not None:
                places[place] = index.get(number, index.get(str(number), -1))
        ends = places[self.ends]
        for row, side in np.argwhere(ends < 0)[:1]:
            node = self.nodes[int(self.ends[row, side])]
            raise self.table.error(self.lines[row], f"{shown(str(node))} is not among {among}")
        self.nodes, self.ends = labels, ends

    def sort_numbers(self) -> None:
        """Makes the nodes their numbers in rising order, where each spells a whole number."""
        self.relabel(sorted({each for each in self.numbers() if each is not None}))

    def declare(self, line: int, first: int, size: int, listed: Sequence[Hashable] | None) -> None:
        """Makes the nodes the `size` numbers from `first` that a header claims, or any `listed`."""
        if listed:
            return self.relabel(listed)
        if size > len(self.nodes) + _MOST_UNSEEN_NODES:
            raise self.table.error(
                line,
                f"the header claims {size:,} nodes, but the edges touch {len(self.nodes):,}; if "
                "that is right, pass them all to read_edges as nodes",
            )
        among = f"the nodes {first} to {first + size - 1}, which line {line} declares"
        self.relabel(range(first, first + size), among)

    def codes(self) -> NDArray[np.int64]:
        """A number for each pair, the same in either direction."""
        a, b = self.ends.T
        codes: NDArray[np.int64] = np.minimum(a, b).astype(np.int64) << 32 | np.maximum(a, b)
        return codes

    def has_count(self, claimed: int, skip: int = 0) -> bool:
        """Whether `claimed` counts the rows after `skip`, or their pairs, with or without loops."""
        rows = len(self.ends) - skip
        if claimed >= rows:
            return claimed == rows
        codes = np.sort(self.codes()[skip:])
        pairs = codes[np.r_[True, codes[1:] != codes[:-1]]]
        return claimed in (len(pairs), int((pairs >> 32 != pairs & 0xFFFFFFFF).sum()))

    def terms(self, repeats: str, diagonal: str) -> tuple[Graph, NDArray[Any] | None]:
        """The graph, and the diagonal if it is a field."""
        (a, b), weights = self.ends.T, self.weights
        loops = a == b
        for row in np.flatnonzero(loops & (weights != 0))[: diagonal == "refuse"]:
            raise self.table.error(
                self.lines[row],
                f"node {shown(str(self.nodes[a[row]]))} is joined to itself; pass "
                "diagonal='field' if such rows hold the fields, or diagonal='ignore'",
            )
        keep = ~loops | (diagonal == "field")
        if self.mirrored and repeats == "refuse":
            self._drop_repeats(a.astype(np.int64) << 32 | b, keep, repeats)
            weights = self._halves()
        elif repeats != "sum":
            self._drop_repeats(self.codes(), keep, repeats)
        own = np.bincount(a[keep & loops], weights[keep & loops], len(self.nodes))
        keep &= ~loops
        edges = (self.ends, weights) if keep.all() else (self.ends[keep], weights[keep])
        graph = simplified(Graph(as_labels(self.nodes), *edges), "path")
        return graph, own if diagonal == "field" else None

    def refuse_repeats(self, advice: str) -> None:
        self._drop_repeats(self.codes(), np.ones(len(self.ends), bool), "refuse", advice)

    def _pair(self, row: int) -> str:
        return " and ".join(shown(str(self.nodes[end])) for end in self.ends[row])

    def _drop_repeats(
        self, codes: NDArray[Any], keep: NDArray[np.bool_], repeats: str, advice: str = ""
    ) -> None:
        ordered = codes[keep]
        ordered.sort()
        if not (ordered[1:] == ordered[:-1]).any():
            return
        _, firsts, which = np.unique(codes, return_index=True, return_inverse=True)
        earlier = firsts[which]
        again, differ = earlier != np.arange(len(codes)), self.weights != self.weights[earlier]
        for row in np.flatnonzero(keep & (again if repeats == "refuse" else differ))[:1].tolist():
            advice = advice or (
                "their weights differ, so drop one, or pass repeats='sum' to add them"
                if differ[row]
                else "pass repeats='once' to count it once, or repeats='sum' to add the weights"
            )
            cause = f"the edge of {self._pair(row)} is on line {self.lines[earlier[row]]} too"
            raise self.table.error(self.lines[row], f"{cause}; {advice}")
        keep &= ~again

    def _halves(self) -> NDArray[np.float64]:
        """Weights that add up to the couplings, if the matrix is symmetric up to rounding."""
        (a, b), weights = self.ends.T, self.weights
        _, which = np.unique(self.codes(), return_inverse=True)
        gaps = np.bincount(which, np.sign(b - a) * (weights / 2))[which]
        noise = 1e-12 * min(np.abs(weights).max(initial=0), 1)
        for row in np.flatnonzero(np.abs(gaps) > 1e-6 * np.abs(weights) + noise)[:1].tolist():
            raise self.table.error(
                self.lines[row],
                f"the matrix must be symmetric, but the entry of {self._pair(row)} differs from "
                "its mirror image; to add the two, pass repeats='sum' to read_edges",
            )
        return np.where(a == b, weights, weights / 2)


def _ranked(keys: NDArray[np.int64], spelled: int) -> tuple[NDArray[Any], NDArray[np.int32]]:
    """The distinct plain numbers, and the place of each key among the spellings and then those."""
    if spelled:
        plain = keys >= 0
        places = (~keys).astype(np.int32)
        distinct, ranks = _ranked(keys[plain], 0)
        places[plain] = ranks + spelled
        return distinct, places
    if keys.max(initial=0) > 4 * len(keys):
        distinct, which = np.unique(keys, return_inverse=True)
        return distinct, which.astype(np.int32)
    seen = np.zeros(keys.max(initial=0) + 1, bool)
    seen[keys] = True
    return np.flatnonzero(seen), (np.cumsum(seen, dtype=np.int32) - 1)[keys]


def field_with(field: Any, diagonal: NDArray[Any] | None, labels: Sequence[Hashable]) -> Any:
    return field if diagonal is None else node_values("field", field, labels) + diagonal
