"""A matrix of couplings, with or without names on its rows and columns."""

import re
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ftps._graphs.input import from_couplings
from ftps._graphs.layout import Graph
from ftps._runtime import validate
from ftps.io import _formats
from ftps.io._cells import Cells
from ftps.io._edge_list import DIAGONALS, field_with
from ftps.io._field import match_field, read_field
from ftps.io._names import Names, as_labels, counted_order, mismatch, order_by_name, read_names
from ftps.io._numbers import is_missing, is_number, whole_number
from ftps.io._signatures import refuse_others
from ftps.io._table import Row, Table, column_of, commonest_width
from ftps.io._text import File, Text, shown
from ftps.ising import Ising


def read_weights(
    path: File,
    field: Any = 0.0,
    *,
    diagonal: str = "refuse",
    beta: float = 1.0,
    values: Sequence[float] = (-1, 1),
    method: str = "auto",
    encoding: str | None = None,
    decimal: str | None = None,
) -> Ising:
    r"""Read an Ising model from a symmetric matrix, as R, pandas, NumPy or a spreadsheet saves it.

    Parameters
    ----------
    path : path or open file
        A table of couplings, whose names on the rows or columns become ``labels``; or a Matrix
        Market file. It may be compressed with gzip, bz2 or xz.
    field : optional
        What `ftps.Ising` takes, or a file with a number for each node. It is matched by name where
        both files have names, and otherwise by position.
    diagonal : {"refuse", "field", "ignore"}, optional
        What to do with entries on the diagonal other than 0. "field" adds them to the field.
    beta, values, method
        As for `ftps.Ising`. Networks fitted in R mostly need ``values=(0, 1)``.
    encoding : str, optional
        Of files with no byte-order mark that are neither UTF-8 nor cp1252.
    decimal : {".", ","}, optional
        The decimal mark, where a number such as 1,234 leaves it open.

    Returns
    -------
    Ising
        Its nodes are in the order of the columns.

    Raises
    ------
    ValueError
        With the line and the cause, if a file is broken or ambiguous.

    Examples
    --------
    >>> from io import StringIO
    >>> import ftps
    >>> model = ftps.io.read_weights(StringIO("a,b\n0.5,2\n2,0\n"), diagonal="field")
    >>> model.labels, model.field.tolist()
    (('a', 'b'), [0.5, 0.0])
    """
    validate.option("diagonal", diagonal, DIAGONALS)
    graph, field = _read_terms(Text(path, encoding), field, diagonal, encoding, decimal)
    return Ising._on_graph(graph, field, beta=beta, values=values, method=method)


def _read_terms(
    text: Text, field: Any, diagonal: str, encoding: str | None, decimal: str | None
) -> tuple[Graph, Any]:
    labels: Sequence[Hashable]
    if refuse_others(text, "Matrix Market"):
        graph, own = _formats.read_matrix_market(text, decimal, None).terms("refuse", diagonal)
        labels = range(graph.size)
        if fields := read_field(field, graph.size, encoding, decimal):
            labels, field = match_field(fields, labels, named=False)
        return replace(graph, labels=labels), field_with(field, own, labels)

    table = Table(text, decimal)
    table = table.with_marked_names(len(table.rows[-1].cells) - 1)
    _refuse_totals(table)
    _drop_row_numbers(table)
    above, body, size = _find_body(table)
    rows = None
    if len(body[0].cells) > size:
        rows = read_names(table, column_of(body, 0), [row.line for row in body])
    fields = read_field(field, size, encoding, decimal)
    others = (rows, None if fields is None else fields.names)
    known = {str(label) for names in others if names for label in names.labels}
    columns = _column_names(table, above, body, rows is not None, known)
    _check_titles(table, columns.lines[0] if columns else body[0].line)

    labels = names.labels if (names := columns or rows) else range(size)
    if rows and columns:
        labels, order = _match_rows(table, rows, columns)
        body = [body[place] for place in order]
    matrix = _read_matrix(table, body, diagonal)
    lines, table.rows = [row.line for row in body], []
    del body  # and its cells, before the graph takes its own room
    own = matrix.diagonal().copy() if diagonal == "field" else None
    if diagonal != "refuse":
        np.fill_diagonal(matrix, 0)
    if fields is not None:
        labels, field = match_field(fields, labels, named=not _only_counts(labels))
    try:
        graph = replace(from_couplings(matrix), labels=as_labels(labels))
    except ValueError as error:
        raise _locate_fault(table, lines, matrix, labels) or error from None
    return graph, field_with(field, own, graph.labels)


def _read_matrix(table: Table, body: list[Row], diagonal: str) -> NDArray[np.float64]:
    size = len(body)
    matrix = np.zeros((size, size))
    for place, (line, cells) in enumerate(body):
        cells, own = Cells.of(cells)[-size:], cells[place - size]
        is_infinite = own.lower().lstrip("+-") in ("inf", "infinity")
        skipped = is_missing(own) or (diagonal == "ignore" and is_infinite)
        read = np.delete(np.arange(size), place) if skipped else slice(None)
        matrix[place, read] = table.numbers.read(cells[read], [line] * size, is_last=False)
    table.numbers.finish()
    return matrix


def _refuse_totals(table: Table) -> None:
    line, cells = table.rows[-1]
    is_full = len(cells) >= len(table.rows[-2:][0].cells)  # unlike a row with a blank diagonal
    if is_full and re.fullmatch(r"(grand )?totals?|sum|all", cells[0].lower()):
        column = Cells.of([row.cells[-1].replace(",", ".") for row in table.rows]).floats(".")
        if column[-1] and np.isclose(np.nansum(column[:-1]), column[-1], rtol=0.01):
            raise table.error(line, "this row holds totals; remove it, and any column of them")


def _drop_row_numbers(table: Table) -> None:
    """Where they stand before the names of the rows."""
    size = len(table.rows[-1].cells) - 2
    if not 1 < size < len(table.rows):
        return
    header, *body = table.rows[-size - 1 :]
    if any(is_number(name) or is_missing(name) for name in column_of(body, 1)):
        return
    if all(row.cells[0].isdecimal() for row in body):
        header = Row(header.line, header.cells[-size - 1 :])
        table.rows[-size - 1 :] = [header, *(Row(line, cells[1:]) for line, cells in body)]


def _only_counts(labels: Sequence[Hashable]) -> bool:
    return counted_order(labels) == list(range(len(labels)))


def _holds_numbers(cells: Sequence[str]) -> bool:
    """Most of the row, so that a slip in one cell does not turn it into a header."""
    filled = [cell for cell in cells[len(cells) > 1 : 12] if not is_missing(cell)]
    numbers = sum(map(is_number, filled))
    return 2 * numbers >= len(filled) and (numbers > 0 or is_number(cells[0]))


def _could_be_names(cells: Sequence[str]) -> bool:
    plain = all(not is_number(cell) or whole_number(cell) is not None for cell in cells)
    return plain and len(set(cells)) == len(cells)


def _find_body(table: Table) -> tuple[Row | None, list[Row], int]:
    """The row above the numbers, their rows, and the number of nodes."""
    numeric = [row for row in table.rows if _holds_numbers(row.cells)]
    if not numeric:
        raise table.error(table.rows[-1].line, "no row up to here is a row of numbers")
    width = commonest_width(numeric)
    if any(len(row.cells) == width + 1 and "" in row.cells[:2] for row in numeric[:1]):
        width += len(numeric) == 2  # of two rows, one ends in a blank diagonal
    start = table.rows.index(next(row for row in numeric if len(row.cells) == width))
    body = table.rows[start:]
    blank_diagonal = len(body) > 1 and "" in body[-2].cells[-2:-1]
    if blank_diagonal and len(body[-1].cells) == width - 1:
        body[-1] = Row(body[-1].line, [*body[-1].cells, ""])
    above = table.rows[start - 1] if start else None
    if above and _holds_numbers(above.cells) and not _could_be_names(above.cells):
        table.check_widths([above], width)
    table.check_widths(body, width)

    # Names can be numbers too, so the shape has to tell.
    line, first = body[0]
    if len(body) == width and (is_number(first[0]) or width == 1):
        return above, body, width
    if len(body) == width and is_missing(first[0]) and is_missing(body[1].cells[1]):
        if _could_be_names(first[1:]):
            raise table.error(line, "this row may hold names or couplings; write 0 on the diagonal")
        return above, body, width
    if len(body) == width and _could_be_names(first[1:]):
        return body[0], body[1:], width - 1
    if len(body) == width + 1 and _could_be_names(first):
        return body[0], body[1:], width
    leading = column_of(body, 0)
    if len(body) == width - 1 and (_could_be_names(leading) or not any(map(is_number, leading))):
        return above, body, width - 1
    if len(body) == width and all(map(is_number, leading[1:])):
        return above, body, width  # whose first cell is broken
    columns = width - (not any(map(is_number, leading)))
    raise table.error(
        body[-1].line,
        f"the matrix must be square, but lines {line} to {body[-1].line} have {len(body)} rows of "
        f"{columns} numbers" + "; for a list of edges use read_edges" * (width <= 3),
    )


def _column_names(
    table: Table, above: Row | None, body: list[Row], has_row_names: bool, known: set[str]
) -> Names | None:
    """`known` holds the names on the rows and in the field's file."""
    size, spaced = len(body), table.separator == " "
    if above is None:
        line, cells = table.comment_above(body[0].line)
        if (marked := table.split(table.comments.get(line, ""))) and known.issuperset(marked):
            cells = marked
        fits = len(cells) == size > 1 and _could_be_names(cells) and not any(map(is_number, cells))
        if fits and (known.issuperset(cells) or not (spaced or known)):
            if not known and marked[0] != cells[0] and not table.is_quoted(line, cells[0]):
                table.text.warn(
                    line,
                    f"the first name may be {shown(marked[0])} or {shown(cells[0])}, and was read "
                    f"as the second; quote it, or remove the {marked[0][0]}",
                )
            return read_names(table, cells, [line] * size)
        return None
    line, cells = above
    if spaced and known.isdisjoint(cells) and any(cell.endswith((",", ":")) for cell in cells):
        return None  # a title of just so many words
    if len(cells) == size or (len(cells) == size + 1 and (has_row_names or not cells[0])):
        return read_names(table, cells[-size:], [line] * size)
    if len(known.intersection(cells)) > 1 or (not spaced and len(cells) > max(size // 2, 2)):
        raise table.error(line, f"the header has {len(cells)} names for {size} columns")
    return None


def _check_titles(table: Table, start: int) -> None:
    """Refuses to pass over what may be damaged rows of the matrix."""
    for line, cells in table.rows:
        if line < start and _holds_numbers(cells) and sum(map(is_number, cells)) > 1:
            raise table.error(
                line,
                f"these numbers do not fit the matrix that starts on line {start}; if they are a "
                "title, start it with #",
            )


def _match_rows(table: Table, rows: Names, columns: Names) -> tuple[Sequence[Hashable], list[int]]:
    """The labels, and the row that goes with each column."""
    if order := order_by_name(rows.labels, columns.labels):
        return [rows.labels[place] for place in order], order
    for counted, named in ((rows, columns), (columns, rows)):
        if _only_counts(counted.labels):
            return named.labels, list(range(len(rows.labels)))
    raise mismatch(table, rows, columns.labels, f"names of the columns on line {columns.lines[0]}")


def _locate_fault(
    table: Table, lines: list[int], matrix: NDArray[np.float64], labels: Sequence[Hashable]
) -> ValueError | None:
    faults = np.abs(matrix / 2 - np.tril(matrix.T, -1) / 2)
    faults[np.triu_indices(len(matrix), 1)] = 0
    row, column = divmod(int(faults.argmax()), len(matrix))
    if not faults[row, column]:
        return None
    line = lines[row]
    if row == column:
        return table.error(
            line,
            f"the diagonal must be 0, but node {shown(labels[row])} has {matrix[row, row]:g}; pass "
            "diagonal='field' if it holds the fields, or diagonal='ignore'",
        )
    triangular = not (np.triu(matrix, 1).any() and np.tril(matrix, -1).any())
    return table.error(
        line,
        f"the matrix must be symmetric, but the coupling of {shown(labels[row])} and "
        f"{shown(labels[column])} is {matrix[row, column]:.10g} here and "
        f"{matrix[column, row]:.10g} on line {lines[column]}"
        + "; fill in both triangles"
        * triangular,
    )
