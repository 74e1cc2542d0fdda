"""Where a table's edges start, and which of their cells are the ends and the weight."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from ftps.io import _headings
from ftps.io._names import MISSING_NAMES
from ftps.io._numbers import is_broken_number, is_number
from ftps.io._table import Row, Table, column_of, commonest_width
from ftps.io._text import shown

SAMPLE_ROWS = 200
_TOP_ROWS = 20
EITHER = "this row may be a header or an edge; pass header=True or header=False"
_PICK = "pass the two ends and any weight as columns"


class Layout(NamedTuple):
    start: int  # the first line that may hold an edge
    width: int
    columns: Sequence[int]  # of the two ends, and of the weight if there is one
    heading: Row | None = None
    counts: tuple[int, int] | None = None  # the nodes and the edges, if `heading` claims them
    numbered: bool = False  # whether the first column was passed over only as it counts the rows


def find_layout(table: Table, header: bool | None, columns: Sequence[str | int] | None) -> Layout:
    """From the first rows alone. What the others could disprove is checked as they are read."""
    named = {each for each in columns or () if isinstance(each, str)}
    heading, rows = _find_heading(table, header, named)
    width = commonest_width(rows) if rows else 2
    counts = heading and counts_in(heading.cells)
    if heading and counts and (counts != (0, 1) or width != 2):
        # The header vouches for three columns.
        picked = _picked(table, None, rows, width, columns or (range(3) if width == 3 else None))
        return Layout(heading.line + 1, width, picked, heading, counts)
    heading = heading or _heading_among_comments(table, rows[0].line, width, named)
    if heading is None:
        return Layout(rows[0].line, width, _picked(table, None, rows, width, columns))
    if not rows:
        raise table.error(heading.line, "no edge follows this header")
    start, (line, names), numbered = heading.line + 1, heading, False
    if width < len(names):  # the last columns may be empty
        width = commonest_width(
            next(table.cut([(n, table.text.line(n))], len(names))) for n, _ in rows[:5]
        )
    if width == len(names) + 1 and _has_row_names(table, heading, rows):
        if width == 3 and not columns and _may_be_a_title(table, heading, rows):
            table.text.warn(
                line,
                "this was read as a title over weighted edges, but may be a header over numbered "
                "rows; pass columns=(0, 1, 2) for the first, or columns=(1, 2) for the second",
            )
            return Layout(start, width, range(3))
        names, numbered = ["", *names], not table.is_quoted(rows[0].line, rows[0].cells[0])
    if width == len(names):
        picked = _picked(table, Row(line, names), rows, width, columns)
        return Layout(start, width, picked, Row(line, names), numbered=numbered and not columns)
    if not columns and (table.separator != " " or _headings.name_the_ends(names, surely=True)):
        advice = f"; if the first names the row, {_PICK}, by position" * (width == len(names) + 1)
        raise table.error(line, f"the header has {len(names)} cells, but rows have {width}{advice}")
    # A title, or headings of several words.
    return Layout(start, width, _picked(table, None, rows, width, columns))


def _comments_before(table: Table, start: int) -> list[Row]:
    return [table.comment_above(line + 1) for line in sorted(table.comments) if line < start]


def _heading_among_comments(table: Table, start: int, width: int, named: set[str]) -> Row | None:
    for row in reversed(_comments_before(table, start)):
        if len(cells := row.cells) != width:
            continue
        fits = _headings.name_the_ends(cells)
        fits = fits or (table.separator != " " and _headings.name_a_role(cells))
        if named <= set(cells) if named else fits:
            return None if _shares_a_node(table, row) else row
    return None


def _find_heading(
    table: Table, header: bool | None, named: set[str]
) -> tuple[Row | None, list[Row]]:
    """The header, if there is one, and the rows below it."""
    rows, width = table.rows, commonest_width(table.rows)
    for place, row in enumerate(rows[:_TOP_ROWS] if header is not False else []):
        below = rows[place + 1 :]
        if named <= set(row.cells) if named else _is_headings(table, row, below, width):
            _check_titles(table, rows[:place])
            return row, below
    start = next(
        place
        for place, (_, cells) in enumerate(rows)
        if len(cells) == width or counts_in(cells) or (header and len(cells) == width - 1 > 1)
    )
    while header is None and _is_title(table, rows[start], rows[start + 1 :]):
        start += 1
    _check_titles(table, rows[:start])
    first, rest = rows[start], rows[start + 1 :]
    if _is_header(table, first, rest) if header is None else header:
        return first, rest
    if start and not is_number(first.cells[0]):
        raise table.error(
            rows[start - 1].line,
            "with no header below it, this may be a title or a damaged edge; start a title with #",
        )
    for line, cells in rows[:start] if header is None else ():
        if len(cells) == 2 and cells[1].isdecimal() and _has_digit(cells[0]):
            guess = "this row was read as a title, but may be a damaged count of nodes and edges"
            table.text.warn(line, f"{guess}; mend it, or start it with #")
    return None, rows[start:]


def _is_headings(table: Table, row: Row, below: list[Row], width: int) -> bool:
    """Whether the row's words, or its place above row numbers, show it to be a header."""
    cells = row.cells
    if any(map(is_number, cells)):
        return False
    if _headings.name_the_ends(cells, surely=True):
        if table.separator == " " and len(cells) > width and below:
            # "A list from here to there" is a title.
            return any(_headings.name_the_ends(cells[k : k + 2]) for k in range(len(cells)))
        return not _has_digit(cells[0]) or len(cells) > 2 or not _shares_a_node(table, row)
    if len(cells) != width - 1 or width < 3 or not below or len(below[0].cells) != width:
        return False
    first = below[0].cells[0]
    if _are_quoted(table, row, below[0]):
        return first.isdecimal()
    if width > 3:
        return _are_numbered(below)
    return _may_be_row_numbers(below) and not _headings.has_fractions(column_of(below, 2))


def _has_row_names(table: Table, heading: Row, rows: list[Row]) -> bool:
    """Whether rows that are one cell wider than their header may start with a name, as R's do."""
    if len(heading.cells) == 2 and _headings.has_fractions(column_of(rows, 2)):
        return False
    if _are_quoted(table, heading, rows[0]):
        return len(set(column_of(rows, 0))) == len(rows)
    return _are_numbered(rows) or _may_be_a_title(table, heading, rows)


def _are_quoted(table: Table, *rows: Row) -> bool:
    return all(table.is_quoted(line, cells[0]) for line, cells in rows)


def _may_be_a_title(table: Table, heading: Row, rows: list[Row]) -> bool:
    """Whether two words above three numbers could be a title, and the third number a weight."""
    is_header = _are_quoted(table, heading, rows[0]) or (
        _are_numbered(rows) and _headings.name_the_ends(heading.cells)
    )
    may_be_weights = len(heading.cells) == 2 and is_number("".join(rows[0].cells[2:]))
    return may_be_weights and _may_be_row_numbers(rows) and not is_header


def _picked(
    table: Table,
    heading: Row | None,
    rows: list[Row],
    width: int,
    columns: Sequence[str | int] | None,
) -> Sequence[int]:
    line, names = heading or Row(table.rows[-max(len(rows), 1)].line, [])
    if columns:
        for each in columns:
            if names.count(each) != 1 if isinstance(each, str) else each >= width:
                cause = f"columns has {shown(each)}, but no one of the {width} columns is that"
                raise table.error(line, cause)
        picked = [names.index(each) if isinstance(each, str) else each for each in columns]
        if len(set(picked)) < len(picked):
            raise table.error(line, "columns has one column twice")
        return picked
    if heading:
        try:
            picked, guess = _headings.edge_columns(
                names, [column_of(rows, k) for k in range(width)]
            )
        except ValueError as doubt:
            raise table.error(line, f"{doubt}; {_PICK}") from None
        if guess:
            ends = [names[k] if names.count(names[k]) == 1 else k for k in picked]
            table.text.warn(line, f"{guess}; pass columns={tuple(ends)} to confirm that, or others")
    elif width in (2, 3):
        picked = list(range(width))
        if width == 3 and rows and (reason := _doubt_without_header(table, rows)):
            guess = f"the columns were read as i, j and weight, but {reason}"
            table.text.warn(line, f"{guess}; pass columns=(0, 1, 2) to confirm that, or others")
    else:
        table.check_widths(rows, width)
        advice = f"; {_PICK}, or for a matrix use read_weights" * (width > 3)
        cause = f"an edge has two nodes and maybe a weight, not {width} cells"
        raise table.error(line, cause + advice)
    split = [len(cells[0].split()) == 2 and is_number(cells[-1]) for _, cells in rows]
    if width == 2 and rows and all(split):
        cause = f"{shown(rows[0].cells[0])} may be one node or two; use one kind of separator"
        raise table.error(rows[0].line, cause)
    return picked


def _doubt_without_header(table: Table, rows: list[Row]) -> str | None:
    """Why three columns may be other than two ends and a weight."""
    firsts, seconds, thirds = (column_of(rows, place) for place in range(3))
    are_whole = all(map(str.isdecimal, seconds + thirds))
    for line, cells in _comments_before(table, rows[0].line):
        *ends, last = cells or [""]
        is_header = len(ends) == 2 and not any(map(is_number, [*ends, last]))
        if (
            is_header
            and not _headings.is_weight(last)
            and (are_whole or _headings.is_no_amount(last))
        ):
            return f"the comment on line {line} may head the third as {shown(last)}"
    if not _are_numbered(rows):
        return None
    at = rows[-1].line
    if table.is_quoted(at, firsts[-1]) and not table.is_quoted(at, seconds[-1]):  # as R does
        cause = f"the first column may number the rows, or be an end; {_PICK}"
        raise table.error(rows[0].line, cause)
    # A path, or a list that starts as a header would, is better explained as what it seems.
    is_explained = seconds[:-1] == firsts[1:] or rows[0].cells == ["0", "1", "2"]
    if are_whole and _headings.could_be_ends(seconds, thirds) and not is_explained:
        return "the first may number the rows, so that columns=(1, 2) are the ends"
    return None


def _are_numbered(rows: list[Row]) -> bool:
    return _headings.count_rows(column_of(rows, 0))


def _may_be_row_numbers(rows: list[Row]) -> bool:
    """Sorting or filtering a data frame leaves them out of order."""
    return len({cell for cell in column_of(rows, 0) if cell.isdecimal()}) == len(rows)


def counts_in(cells: Sequence[str]) -> tuple[int, int] | None:
    """The nodes and edges that the cells claim, as `n m` or as a matrix's `n n m`."""
    if len(cells) == 2 or (len(cells) == 3 and cells[0] == cells[1]):  # noqa: SIM102
        if all(re.fullmatch(r"[0-9]{1,30}", cell) for cell in cells):
            return int(cells[0]), int(cells[-1])
    return None


def _shares_a_node(table: Table, row: Row) -> bool:
    """Whether either of its first two cells is one of the first two of any later row."""
    ends = set(row.cells[:2])
    for first, chunk in table.text.chunks(row.line + 1):
        if any(end in chunk for end in ends):
            lines = enumerate(chunk.split("\n"), first)
            rows = table.cut(each for each in lines if any(end in each[1] for end in ends))
            if any(not ends.isdisjoint(cells[:2]) for _, cells in rows):
                return True
    return False


def _has_digit(cell: str) -> bool:
    return any(map(str.isdigit, cell))


def _is_title(table: Table, row: Row, rest: list[Row]) -> bool:
    """Words above a header, which happen to be as many as its cells."""
    if not rest or any(map(is_number, row.cells)):
        return False
    cells = rest[0].cells
    is_gset = len(cells) == 2 and counts_in(cells) is not None and len(rest[-1].cells) == 3
    words = cells[2:] if table.separator == " " else cells
    is_header = len(cells) == 3 and not any(map(_has_digit, words))
    is_header = is_header and any(map(is_number, rest[-1].cells))
    return (is_gset or is_header) and not _shares_a_node(table, row)


def _check_titles(table: Table, titles: list[Row]) -> None:
    """Refuses to pass over what may be a damaged edge."""
    for line, cells in titles:
        start = re.findall(r'[^\s,;|"]+', " ".join(cells))[:1]
        if start and (start[0][0].isdigit() or _shares_a_node(table, Row(titles[-1].line, start))):
            raise table.error(
                line,
                "this row starts as an edge does, but has not the cells of the others; if it is a "
                "title, start it with #",
            )


def took_as_edge(table: Table, line: int, claim: str = "") -> None:
    guess = f"this row was read as an edge, but may be a header{claim}"
    table.text.warn(line, f"{guess}; pass header=False to confirm that, or header=True", "header")


def _is_header(table: Table, first: Row, rest: list[Row]) -> bool:
    cells = first.cells
    if not rest:
        return False
    # The names that pandas gives to nameless columns.
    if cells == ["0", "1", "2"][: len(rest[0].cells)]:
        is_alone = not _shares_a_node(table, first)
        doubtful = (len(cells), table.separator) == (3, ",") and not any(
            all(map(str.isdecimal, row.cells))
            for row in table.cut(table.text.lines(first.line + 1))
        )
        doubtful = doubtful or not is_number(rest[0].cells[0])
        # `0 1` is also how most lists start, and pandas seldom parts cells by spaces.
        if not doubtful and (is_alone or (table.separator != " " and not table.comments)):
            took_as_edge(table, first.line)
    elif counts_in(cells):
        if len(rest[0].cells) == 5 - len(cells):
            return True
        below = rest[0].cells[0]
        doubtful = len(cells) == 2 and not is_number(below) and below not in MISSING_NAMES
    elif not cells[0] and len(cells) > 2:
        is_words = not any(map(is_number, cells))
        if _are_numbered(rest) and not is_words and cells[1:3] != ["0", "1"]:
            guess = "this was read as a header above row numbers, but may be a damaged edge"
            table.text.warn(first.line, f"{guess}; mend it, or pass header=True")
        return is_words or _are_numbered(rest)
    elif any(map(is_number, cells)) or _shares_a_node(table, first):
        return False
    elif any(map(is_number, rest[0].cells[:2])) or _headings.are_short_ends(cells):
        return True
    elif len(cells) > 2 and any(map(is_number, rest[0].cells)):
        return cells[-1][0].isalpha() and not is_broken_number(cells[-1])
    else:
        doubtful = True
    if doubtful:
        raise table.error(first.line, EITHER)
    return False
