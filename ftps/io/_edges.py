"""A list of edges, with numbered or named nodes."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np

from ftps._runtime import validate
from ftps.io import _formats, _networkx
from ftps.io._edge_list import DIAGONALS, EdgeList, field_with
from ftps.io._edge_rows import EITHER, SAMPLE_ROWS, Layout, counts_in, find_layout, took_as_edge
from ftps.io._field import match_field, read_field
from ftps.io._names import MISSING_NAMES, check_missing, fault_of_name, loosely
from ftps.io._numbers import is_number
from ftps.io._signatures import refuse_others
from ftps.io._table import Table
from ftps.io._text import File, Text, shown
from ftps.ising import Ising


def read_edges(
    path: File,
    field: Any = 0.0,
    *,
    nodes: Iterable[Hashable] | None = None,
    header: bool | None = None,
    columns: Sequence[str | int] | None = None,
    repeats: str = "refuse",
    diagonal: str = "refuse",
    beta: float = 1.0,
    values: Sequence[float] = (-1, 1),
    method: str = "auto",
    encoding: str | None = None,
    decimal: str | None = None,
) -> Ising:
    r"""Read an Ising model from rows of ``i j`` or ``i j weight``, under an optional header.

    A weight is the coupling J, so a positive one attracts; with no weights, each is 1. To favour
    large cuts, as the G-set intends, pass a negative `beta`.

    Parameters
    ----------
    path : path or open file
        A table, a Matrix Market file or a DIMACS graph.
    field : optional
        As for `read_weights`.
    nodes : iterable, optional
        All the nodes, in the order that a draw should have.
    header : bool, optional
        Whether the first row is a header, where the file leaves it open.
    columns : sequence of str or int, optional
        The two ends and then any weight, as headings or as positions from 0.
    repeats : {"refuse", "sum", "once"}, optional
        What to do with a pair that is listed again, in either direction. "once" needs its weights
        to be equal.
    diagonal : {"refuse", "field", "ignore"}, optional
        What to do with a row that joins a node to itself. "field" adds its weight to the field.
    beta, values, method, encoding, decimal
        As for `read_weights`.

    Returns
    -------
    Ising
        Its ``labels`` are the file's own nodes: numbers in rising order, or names as they first
        appear. A header of counts, ``nodes edges``, adds the nodes that have no edge.

    Raises
    ------
    ValueError
        With the line and the cause, if a file is broken or ambiguous.

    Warns
    -----
    UserWarning
        Where it has to guess, as at a heading that it does not know. The message says what it
        guessed, and which argument settles it.

    Examples
    --------
    >>> from io import StringIO
    >>> import ftps
    >>> table = StringIO("from,to,mean,sd\na,b,0.5,0.1\n")
    >>> model = ftps.io.read_edges(table, columns=("from", "to", "mean"))
    >>> model.labels, float(model.energy([1, 1]))
    (('a', 'b'), -0.5)
    """
    validate.option("repeats", repeats, ("refuse", "sum", "once"))
    validate.option("diagonal", diagonal, DIAGONALS)
    if header not in (None, True, False):
        raise TypeError(f"header must be True, False or None, got {header!r}")
    listed = None if nodes is None else _listed(nodes)
    picked = None if columns is None else _columns(columns)
    edges = _read_list(Text(path, encoding), listed, header, picked, decimal)
    graph, own = edges.terms(repeats, diagonal)
    del edges  # and the file's text with it, before the model takes its own room
    if fields := read_field(field, graph.size, encoding, decimal):
        nameless = fields.names is None or not isinstance(fields.names.labels[0], str)
        if nameless and nodes is None and isinstance(graph.labels[0], str):
            raise fields.table.error(
                fields.lines[0],
                "the field has no names, and a list of edges gives its nodes no order; add the "
                "names, or pass them in order as nodes",
            )
        _, field = match_field(fields, graph.labels, named=True)
    field = field_with(field, own, graph.labels)
    return Ising._on_graph(graph, field, beta=beta, values=values, method=method)


def _listed(nodes: Iterable[Hashable]) -> Sequence[Hashable]:
    if isinstance(nodes, str) or not isinstance(nodes, Iterable):
        raise TypeError(f"nodes must list the nodes, as range(10) does; got {nodes!r}")
    labels = tuple(nodes.tolist() if hasattr(nodes, "tolist") else nodes)
    if not labels or len(set(map(str, labels))) < len(labels):
        raise ValueError("nodes must list each node once")
    return labels


def _columns(columns: Any) -> list[str | int]:
    if isinstance(columns, str | set | dict) or not isinstance(columns, Iterable):
        raise TypeError(f"columns must list headings or positions, got {columns!r}")
    picked = [
        each if isinstance(each, str) else validate.integer("each of columns", each, low=0)
        for each in columns
    ]
    if len(picked) not in (2, 3):
        raise ValueError(f"columns must be the two ends and maybe a weight, got {columns!r}")
    return picked


def _read_list(
    text: Text,
    listed: Sequence[Hashable] | None,
    header: bool | None,
    columns: Sequence[str | int] | None,
    decimal: str | None,
) -> EdgeList:
    kind = refuse_others(text, "Matrix Market", "graph")
    if kind == "Matrix Market" and columns:
        raise text.error(None, "a Matrix Market file has fixed columns; leave columns out")
    if kind and not columns:
        read = _formats.read_dimacs_graph if kind == "graph" else _formats.read_matrix_market
        return read(text, decimal, listed)
    by_text = listed is not None and any(type(label) is not int for label in listed)
    if "{" in text.content:
        columns = _networkx.unpack_weights(text, columns)
    kept: set[int] = set()
    while True:
        table = Table(text, decimal, SAMPLE_ROWS, kept)
        layout = find_layout(table, header, columns)
        edges = EdgeList.read(table, layout, by_text)
        if not (marked := _edges_among_comments(edges, layout, listed)):
            break
        kept |= marked

    _check_names(edges, layout, listed or ())
    if header is None and layout.heading is None:
        _check_first_row_is_no_count(edges)
    if layout.heading and layout.counts:
        line, (size, claimed) = layout.heading.line, layout.counts
        if not size or not edges.has_count(claimed):
            raise table.error(
                line,
                f"as a header, this claims {size:,} nodes and {claimed:,} edges, but "
                f"{len(edges.ends):,} rows follow; as an edge, it lacks a weight",
            )
        edges.declare(line, int(0 not in edges.numbers()), size, listed)
    elif listed:
        edges.relabel(listed)
    else:
        _take_nodes_that_occur(edges)
    return edges


def _edges_among_comments(
    edges: EdgeList, layout: Layout, listed: Sequence[Hashable] | None
) -> set[int]:
    """The lines that were taken for comments, but are edges whose first cell has such a mark."""
    table, (source, target, *weight), found = edges.table, layout.columns, set[int]()
    comments = [
        each for each in table.comments.items() if each[0] >= layout.start or not layout.heading
    ]
    if not comments or (0 in (source, target) and not listed and None not in edges.numbers()):
        return found
    known = set(map(str, listed or edges.nodes))
    marks = {name[:1] for name in known}
    for line, comment in comments:
        cells = table.split(comment, layout.width)
        name, bare = cells[0], cells[0].lstrip("#%/ ").strip('"')
        if not bare and (table.separator.isspace() or not all(cells)):
            continue
        if len(cells) != layout.width or not all(is_number(cells[k]) for k in weight):
            continue
        if listed and 0 in (source, target):
            found |= {line} if name in known else set()
            continue
        if name not in known:
            is_like_the_rest = is_number(bare) and is_number(table.rows[-1].cells[0])
            if is_like_the_rest or (bare in known and name[0] == "#"):
                continue  # an edge that was commented out
            is_prose = table.separator == " " or ", " in comment or line < layout.start
            meets = name[0] in marks or not known.isdisjoint((cells[source], cells[target]))
            if is_prose and not meets and not (weight and line >= layout.start):
                continue
        is_a_name = name[0] != "#" or " " in bare or "#" in marks
        doubt = f"this may be a comment or an edge of {shown(name)}"
        advice = "pass all the nodes as nodes, or quote the name, or remove the line"
        if layout.heading and (name in known or (is_a_name and bare not in known)):
            found.add(line)
        elif name in known:
            raise table.error(line, f"{doubt}; {advice}")
        if name not in known:
            guess = "an edge" if line in found else "a comment"
            table.text.warn(line, f"{doubt}, and was read as {guess}; {advice}", guess)
    return found


def _check_names(edges: EdgeList, layout: Layout, listed: Sequence[Hashable]) -> None:
    table, names = edges.table, [node for node in edges.nodes if type(node) is str]
    for name in names:
        if name in MISSING_NAMES and name not in listed:
            # R quotes a name, but not a missing one.
            lines = set(edges.lines_of(name).tolist())
            for line, text in table.text.lines(min(lines)):
                if line in lines and f'"{name}"' not in text:
                    is_sure = '"' in text or len(names) < len(edges.nodes)
                    check_missing(table, line, name, is_sure, ", or pass all the nodes as nodes")
                    break
        elif (not name or '"' in name) and (fault := fault_of_name(name)):
            raise edges.error_at(name, fault + "; name it, or remove a row of totals" * (not name))
    if layout.heading and not layout.counts and not listed:
        headings = [layout.heading.cells[place] for place in layout.columns[:2]]
        if all(each in names and not is_number(each) for each in headings):
            again = (edges.ends == [*map(names.index, headings)]).all(axis=1)
            for line in edges.lines[again][:1]:
                guess = "this was read as an edge, but may be the header again"
                table.text.warn(line, f"{guess}; remove it, or pass the nodes as nodes")


def _check_first_row_is_no_count(edges: EdgeList) -> None:
    line, cells = next(row for row in edges.table.rows if row.line == edges.lines[0])
    if (counts := counts_in(cells)) and counts[1] and len(edges.ends) > 1:
        numbers = edges.numbers()
        is_beyond = np.array([number is None or number > counts[0] for number in numbers])
        if not is_beyond[edges.ends[1:]].any() and edges.has_count(counts[1], skip=1):
            claim = f" that claims {counts[0]:,} nodes and {counts[1]:,} edges"
            if len(cells) == 2 and counts[1] == len(edges.ends) - 1:
                raise edges.table.error(line, f"{EITHER} (a header{claim})")
            took_as_edge(edges.table, line, claim)


def _take_nodes_that_occur(edges: EdgeList) -> None:
    nodes = edges.nodes
    if type(nodes[0]) is int:  # names come first, so there are none
        return
    numeric = [n for n in nodes if type(n) is int or (not n[0].isalpha() and is_number(n))]
    if numeric:
        numbers = dict(zip(nodes, edges.numbers(), strict=True))
        names = [node for node, number in numbers.items() if number is None]
        if not names:
            edges.sort_numbers()
            return
        # One slip in a numbered list must not turn into a node of its own.
        fractions = [node for node in numeric if numbers[node] is None]
        stray = (fractions or (names if len(names) <= len(numeric) else numeric))[0]
        raise edges.error_at(
            stray,
            f"nodes must be all whole numbers or all names, but one is {shown(str(stray))}; if "
            "that is right, pass them all as nodes",
        )
    spellings: dict[str, str] = {}
    for name in nodes:
        if (first := spellings.setdefault(loosely(name), name)) != name:
            raise edges.error_at(
                name,
                f"{shown(name)} may be {shown(first)} of line {edges.lines_of(first)[0]}; spell "
                "them alike, or if they differ, pass all the nodes as nodes",
            )
