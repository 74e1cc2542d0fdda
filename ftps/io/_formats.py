"""Lists of entries whose first lines say what they are: Matrix Market, and DIMACS graphs."""

import re
from collections.abc import Hashable, Sequence

import numpy as np

from ftps.io._edge_list import EdgeList
from ftps.io._edge_rows import Layout
from ftps.io._numbers import whole_number
from ftps.io._signatures import DIMACS_GRAPH, MATRIX_MARKET
from ftps.io._table import Table
from ftps.io._text import Text, shown


def read_counts(text: Text, line: int, cells: Sequence[str], names: str) -> list[int]:
    counts = [count for count in map(whole_number, cells) if count is not None and count >= 0]
    if not len(counts) == len(cells) == len(names.split()) or not counts[0]:
        raise text.error(line, f"expected the counts `{names}`, got {shown(' '.join(cells))}")
    return counts


def check_count(text: Text, line: int, what: str, claimed: int, found: int) -> None:
    if claimed != found:
        raise text.error(line, f"this claims {claimed:,} {what}, but {found:,} follow")


def read_matrix_market(
    text: Text, decimal: str | None, listed: Sequence[Hashable] | None
) -> EdgeList:
    """Its nodes count from 1, unless the user has `listed` them."""
    banner = MATRIX_MARKET.search(text.content)
    assert banner is not None
    kind = " ".join(banner[1].lower().partition("#")[0].split())
    known = r"matrix (coordinate (real|double|integer|pattern)|array (real|double|integer))"
    if not re.fullmatch(known + " (general|symmetric)", kind.replace("unsigned-", "")):
        raise text.error(
            text.line_at(banner.start()),
            f"couplings are a real matrix, general or symmetric, but this is {shown(kind)}",
        )
    table = Table(text, decimal, limit=20)
    rows = [row for row in table.rows if row.line > text.line_at(banner.start())]
    if not rows:
        raise text.error(text.line_at(banner.start()), "no size follows this banner")
    (line, cells), is_array, mirrored = rows[0], "array" in kind, "general" in kind
    size, columns, *claimed = read_counts(
        text, line, cells, "rows columns" + " entries" * (not is_array)
    )
    if size != columns:
        raise text.error(line, f"the matrix must be square, but it is {size:,} by {columns:,}")
    if is_array:
        edges = _read_array(table, line, size, mirrored)
    else:
        width = 2 if "pattern" in kind else 3
        edges = EdgeList.read(table, Layout(line + 1, width, range(width)))
        check_count(text, line, "entries", claimed[0], len(edges.lines))
    edges.declare(line, 1, size, listed)
    edges.mirrored = mirrored
    return edges


def read_dimacs_graph(
    text: Text, decimal: str | None, listed: Sequence[Hashable] | None
) -> EdgeList:
    """The line `p edge nodes edges`, and then rows of `e i j` or `e i j weight`."""
    text.content = re.sub(r"(?m)^[ \t]*[cC](?!\S).*", "", text.content)  # its comments
    header = DIMACS_GRAPH.search(text.content)
    assert header is not None
    line, table = text.line_at(header.end()), Table(text, decimal, limit=20)
    size, claimed = read_counts(text, line, header[1].split(), "nodes edges")
    if other := re.search(rf"\A(?:.*\n){{{line}}}(?:.*\n)*?[ \t]*([^\seEaA#%/])", text.content):
        cause = f"expected `e i j`, got a line that starts with {other[1]!r}"
        raise text.error(text.line_at(other.end()), f"{cause}; pass any weights of nodes as field")
    width = 4 if table.rows[-1].line > line and len(table.rows[-1].cells) > 3 else 3
    edges = EdgeList.read(table, Layout(line + 1, width, range(1, width)))
    # Some published files list each edge both ways, and count either the rows or the edges.
    if not edges.has_count(claimed):
        check_count(text, line, "edges", claimed, len(edges.lines))
    edges.declare(line, 1, size, listed)
    return edges


def _read_array(table: Table, line: int, size: int, mirrored: bool) -> EdgeList:
    parts = [
        (at, table.numbers.read(cells, at, is_last=False)) for at, cells in table.body(line + 1, 1)
    ]
    claimed = size * size if mirrored else size * (size + 1) // 2
    check_count(table.text, line, "entries", claimed, sum(len(at) for at, _ in parts))
    lines, weights = map(np.concatenate, zip(*parts, strict=True))
    # Column by column; of a symmetric matrix, only from the diagonal down.
    is_listed = np.ones((size, size), bool)
    ends = np.argwhere(is_listed if mirrored else np.triu(is_listed))[:, ::-1]
    nodes = range(1, size + 1)
    return EdgeList(table, nodes, ends.astype(np.int32, order="C"), weights, lines)
