"""A file with one number for each node, in a column or in a row."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ftps.io import _headings
from ftps.io._names import (
    MISSING_NAMES,
    Names,
    as_labels,
    check_missing,
    counted_order,
    mismatch,
    order_by_name,
    read_names,
)
from ftps.io._numbers import is_broken_number, is_number, whole_number
from ftps.io._table import Row, Table, column_of, commonest_width
from ftps.io._text import Text, is_file, shown


class FieldFile(NamedTuple):
    table: Table
    names: Names | None
    values: NDArray[np.float64]
    lines: list[int]


def read_field(
    field: Any, size: int, encoding: str | None, decimal: str | None
) -> FieldFile | None:
    """None if `field` is no file."""
    if not is_file(field):
        return None
    table = Table(Text(field, encoding), decimal).with_marked_names(size)
    return _under_headings(table, size) or _by_position(table, size)


def _by_position(table: Table, size: int) -> FieldFile:
    """The values are the last row, or the last column."""
    rows = table.rows = _with_values_last(table.rows)
    numeric = [row for row in rows if is_number(row.cells[-1])]
    if len(numeric) == size > 1 and all(map(_is_split_number, numeric)):
        return _from_split_column(table, numeric)
    last = rows[-1].cells
    if size > 1 and len(last) > 1 and all(map(is_number, last[1:])):
        is_wide = len(last) > 3 or (len(last) >= size and len(numeric) < size)
        if is_wide and len(numeric) <= 2:
            return _from_row(table, size)
    if not numeric:
        raise table.error(rows[-1].line, "a field needs a number for each node, at a row's end")
    return _from_column(table, numeric, size)


def _under_headings(table: Table, size: int) -> FieldFile | None:
    """None unless the file has a row for each node, under two or more headings."""
    start = max(len(table.rows) - size, 0)
    rows = table.rows[start:]
    line, headings = table.rows[start - 1] if start else table.comment_above(rows[0].line)
    width = max(len(row.cells) for row in rows)
    if len(headings) == width - 1 > 1 and (table.separator != "," or not is_number(headings[0])):
        if start and table.separator == "," and not table.is_quoted(line, headings[0]):
            return None
        headings = ["", *headings]  # R has no heading over its row names
    if len(rows) < size or not 1 < width <= len(headings) or any(map(is_number, headings)):
        return None
    if not all(any(map(is_number, row.cells)) for row in rows[:1]):
        return None
    is_title = not start or table.separator == " " or width < len(headings)
    if is_title and not _headings.speak_of_a_field(headings):
        return None
    if width < len(headings) and table.separator == " ":
        return None
    columns = [column_of(rows, k) for k in range(len(headings))]
    try:
        name, value = _headings.field_columns(headings, columns)
    except ValueError as doubt:
        try:
            found = _by_position(table, size)
        except ValueError:
            cause = f"{doubt}; drop the others, or pass its numbers as field"
            raise table.error(line, cause) from None
        table.text.warn(line, f"{doubt}. The last was taken; to settle it, head one 'field'")
        return found
    return _field_in(table, rows, name, value)


def _field_in(table: Table, rows: list[Row], name: int | None, value: int) -> FieldFile:
    """The field that has a row for each node, with any name and its value at these places."""
    lines = [row.line for row in rows]
    names = None if name is None else _names_of(table, column_of(rows, name), lines)
    return FieldFile(table, names, table.numbers.read(column_of(rows, value), lines), lines)


def _with_values_last(rows: list[Row]) -> list[Row]:
    """Puts the name first in rows of a value and a name, and drops remarks after both."""
    patterns = {tuple(map(is_number, row.cells)) for row in rows}
    patterns = {pattern for pattern in patterns if any(pattern)}
    if patterns == {(True, False)}:
        return [Row(line, cells[::-1]) for line, cells in rows]
    if patterns and all(pattern[:2] == (False, True) and sum(pattern) == 1 for pattern in patterns):
        return [Row(line, cells[:2]) for line, cells in rows]
    return rows


def _is_split_number(row: Row) -> bool:
    """Whether the row could be one number, cut at its decimal comma."""
    head, *tail = row.cells
    return head.lstrip("-").isdecimal() and len(tail) <= 1 and all(map(str.isdecimal, tail))


def _from_split_column(table: Table, rows: list[Row]) -> FieldFile:
    """A lone column has no separator to tell its decimal commas from."""
    heads = [row.cells[0] for row in rows]
    pairs = all(len(row.cells) == 2 for row in rows)
    decimal = table.numbers.decimal
    may_be_nodes = pairs and len(set(heads)) == len(heads) and "-" not in str(heads)
    has_header = len(table.rows) > len(rows) and len(table.rows[-len(rows) - 1].cells) == 2
    if table.separator != "," or decimal == "." or (not decimal and may_be_nodes and has_header):
        return _from_column(table, rows, len(rows))
    if not decimal and may_be_nodes:
        raise table.error(
            rows[0].line,
            f"{shown(','.join(rows[0].cells))} may be one number, or a node and its value; pass "
            "decimal=',' for one number, or decimal='.' for two",
        )
    return _field_in(table, [Row(line, [",".join(cells)]) for line, cells in rows], None, 0)


def _from_row(table: Table, size: int) -> FieldFile:
    line, cells = table.rows[-1]
    above = table.rows[-2] if len(table.rows) > 1 else Row(0, [])
    indexed = len(cells) == size + 1 and (
        not is_number(cells[0])
        or (cells[0] in ("0", "1") and (len(above.cells) == size or "" in above.cells[:1]))
    )
    cells = cells[1:] if indexed else cells
    names = None
    if len(above.cells) in (len(cells), len(cells) + indexed):
        names = _names_of(table, above.cells[-len(cells) :], [above.line] * len(cells))
    elif len(above.cells) > 1 and (table.separator != " " or is_number(above.cells[-1])):
        raise table.error(above.line, f"{len(above.cells)} names stand over {len(cells)} values")
    lines = [line] * len(cells)
    return FieldFile(table, names, table.numbers.read(cells, lines), lines)


def _from_column(table: Table, numeric: list[Row], size: int) -> FieldFile:
    width = commonest_width(numeric)
    start = table.rows.index(next(row for row in numeric if len(row.cells) == width))
    rows = table.rows[start:]
    if start and len(rows) < size and is_broken_number(table.rows[start - 1].cells[-1]):
        rows = table.rows[start - 1 :]
    if rows[0].cells == ["", "0"] and len(rows) > 1:  # how pandas heads a nameless Series
        rows = rows[1:]
    table.check_widths(rows, width)
    line = rows[0].line
    if width > 3 or (width == 3 and counted_order(column_of(rows, 0)) is None):
        raise table.error(line, f"a field has a name and a value in a row, not {width} cells")
    found = _field_in(table, rows, width - 2 if width > 1 else None, width - 1)
    if width == 3 and not start and all(map(is_number, column_of(rows, 1))):
        doubt = "a row number, a node and its value, but may be a node and two values"
        table.text.warn(line, f"these were read as {doubt}; head them 'node' and 'field'")
    return found


def _names_of(table: Table, cells: Sequence[str], lines: list[int]) -> Names:
    for cell, line in zip(cells, lines, strict=True):
        if is_number(cell) and whole_number(cell) is None:
            raise table.error(line, f"{shown(cell)} is a second value; give one for each node")
    return read_names(table, cells, lines)


def match_field(
    file: FieldFile, labels: Sequence[Hashable], named: bool
) -> tuple[Sequence[Hashable], NDArray[np.float64]]:
    """The labels and their values. Nodes that are not `named` take the file's names."""
    table, names, values, lines = file
    if names is None:
        line, cells = table.comment_above(lines[0])
        if len(cells) == len(values) and order_by_name(cells, labels):
            names = Names(cells, [line] * len(cells))
    elif values[0] == 0 and order_by_name(names.labels[1:], labels):
        # Under a named index, the heading that pandas gives a nameless Series looks like a value.
        names, values = Names(names.labels[1:], names.lines[1:]), values[1:]
    if names is not None:
        order = order_by_name(names.labels, labels)
        # Against nodes with numbers of their own, a count from elsewhere is a mistake.
        numbered = named and all(isinstance(label, int) for label in labels)
        if order is None and not numbered:
            order = counted_order(names.labels)
        if order is not None:
            values = values[order]
        elif named or not isinstance(names.labels[0], str):
            raise mismatch(table, names, labels, "nodes")
        elif len(values) == len(labels):
            for name, line in zip(*names, strict=True):
                if name in MISSING_NAMES and not table.is_quoted(line, str(name)):
                    check_missing(table, line, str(name), '"' in table.text.line(line))
            labels = as_labels(names.labels)
    if len(values) != len(labels):
        advice = "; if the first is a header, remove it" * (len(values) == len(labels) + 1)
        raise table.error(
            lines[-1], f"the field has {len(values)} values for {len(labels)} nodes{advice}"
        )
    return labels, values
