"""Lines cut into cells, whatever separates them."""

import csv
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ftps.io._cells import Cells, cut_plain
from ftps.io._numbers import Numbers, is_number
from ftps.io._text import Text, is_comment, shown

_SAMPLE_LINES = 50
_LONG_LINE = 500  # characters, beyond which a row keeps no string for each cell
_QUOTED = re.compile(r'"[^"]*"')
# "item #1" is a name, so the mark must stand alone; between two tabs it starts a cell.
_QUOTED_OR_REMARK = re.compile(r'("[^"]*")|(?!\t#[^\t]*\t+\S)\s#(?:\s.*)?$')
_TWO_HASHTAGS = re.compile(r"\s*#\w+[,;|\s]+#\w")
_MARKDOWN_RULE = re.compile(r"^[ |:]*-[-: ]*\|[-|: ]*-[-|: ]*$", re.MULTILINE)
_OTHER_QUOTES = ("''", "\u2018\u2019", "\u201c\u201d")


class Row(NamedTuple):
    line: int
    cells: Sequence[str]


def commonest_width(rows: Iterable[Row]) -> int:
    """A tie goes to the later row, as titles and headers come first."""
    widths = [len(row.cells) for row in rows]
    return Counter(reversed(widths)).most_common(1)[0][0]


def column_of(rows: Iterable[Row], place: int) -> list[str]:
    """The cells at one place in each row, with "" where a row is too short."""
    return ["".join(row.cells[place : place + 1]) for row in rows]


class Table:
    """The rows that hold something, with no empty cells at their ends.

    `rows` has the first `limit` of them, to tell the layout from; the rest come by chunks.
    `separator` is " " for any run of white space. The lines in `kept` only look like comments.
    """

    def __init__(
        self, text: Text, decimal: str | None, limit: int | None = None, kept: Collection[int] = ()
    ) -> None:
        self.text, self.error, self._kept = text, text.error, kept
        self.comments: dict[int, str] = {}
        last = (line for line in text.lines_backwards() if kept or not _is_comment(line))
        data = filter(str.strip, (_bare(line) for line in last if not line.startswith("sep=")))
        sample = [_QUOTED.sub("q", line) for line in islice(data, _SAMPLE_LINES)][::-1]
        self.separator = _separator_of(sample)
        self.numbers = Numbers(text, decimal, "," if self.separator == ";" else ".")
        if self.separator == "|":
            text.content = _MARKDOWN_RULE.sub("", text.content, count=1)
        # Spreadsheets give each line as many tabs; people add some to line up the columns.
        self._aligned = (
            self.separator == "\t"
            and any("\t\t" in line.strip() for line in sample)
            and len({line.count("\t") for line in sample if "\t" in line}) > 1
        )
        self._spacers: set[int] = set()
        rows = list(islice(self.cut(text.lines()), limit))
        if not rows:
            raise self.error(None, "the file holds no data")
        self._spacers = _empty_columns(rows)
        self.rows = [self._without_spacers(row) for row in rows]

    def cut(self, lines: Iterable[tuple[int, str]], width: int = 0) -> Iterator[Row]:
        """The rows among numbered lines. Empty cells at the end count, up to `width`."""
        for number, line in lines:
            if len(line) > _LONG_LINE and (plain := self._cut_plain(line)) and any(plain[0][-1:]):
                yield Row(number, plain[0])
            elif _is_comment(line) and number not in self._kept:
                self.comments[number] = line.strip()
            elif not line.startswith("sep="):
                cells = self.split(_bare(line), width + len(self._spacers))
                if "#" in line and len(cells) < width == len(whole := self.split(line)):
                    cells = whole if self.separator != " " else cells  # a name, and no remark
                if "#" in line and self.separator != " ":
                    self._check_remark(number, line, cells)
                if any(cells):
                    yield self._without_spacers(Row(number, cells))

    def _check_remark(self, number: int, line: str, cells: list[str]) -> None:
        """What follows a name may be the rest of that name, as in `Room # 4`."""
        whole = self.split(line)
        is_cut = cells and len(whole) == len(cells) and whole[-1] != cells[-1]
        if is_cut and not is_number(cells[-1]) and f'"{cells[-1]}"' not in line:
            guess = f"{shown(whole[-1])} was read as {shown(cells[-1])} and a comment"
            self.text.warn(number, f"{guess}; put quotes round the whole name", "remark")

    def split(self, line: str, width: int = 0) -> list[str]:
        if '"' in line:
            cells = _split_quoted(line, self.separator)
        else:
            cells = line.split(None if self.separator == " " else self.separator)
        cells = [_unquoted(cell.strip()) for cell in cells]
        if self._aligned:
            return [cell for cell in cells if cell]
        while len(cells) > width and not cells[-1]:
            cells.pop()
        return cells

    def _cut_plain(self, lines: str) -> tuple[Cells, NDArray[np.int32]] | None:
        return None if self._aligned or self._spacers else cut_plain(lines, self.separator)

    def _without_spacers(self, row: Row) -> Row:
        """Drops margins and spacers. A title may stand in one."""
        line, cells = row
        if not self._spacers or not any(cells[1:]):
            return row
        if any(cells[place] for place in self._spacers if place < len(cells)):
            raise self.error(line, "this row has a cell in a column that the others leave empty")
        return Row(line, [cell for place, cell in enumerate(cells) if place not in self._spacers])

    def body(self, start: int, width: int) -> Iterator[tuple[NDArray[Any], Cells]]:
        """Chunk by chunk from line `start` on: the line of each row, and all their cells.

        The caller reads any numbers among them as batches of `numbers`, which this then finishes.
        """
        for first, chunk in self.text.chunks(start):
            cells, widths = self._cut_plain(chunk) or (None, np.empty(0))
            if cells is not None and (widths[widths > 0] == width).all():
                lines = first + np.flatnonzero(widths)
            else:
                rows = list(self.cut(enumerate(chunk.split("\n"), first), width))
                self.check_widths(rows, width)
                lines = np.array([row.line for row in rows])
                cells = Cells.of([cell for row in rows for cell in row.cells])
            if len(lines):
                yield lines, cells
        self.numbers.finish()

    def comment_above(self, line: int) -> Row:
        """numpy.savetxt writes its header as a comment."""
        return Row(line - 1, self.split(self.comments.get(line - 1, "").lstrip("#%/ ")))

    def is_quoted(self, line: int, cell: str) -> bool:
        return f'"{cell}"' in self.text.line(line)

    def with_marked_names(self, needed: int) -> "Table":
        """The table with rows such as `% fat,0.5`, if it lacks just so many of `needed` rows."""
        last, names = self.rows[-1].cells, {row.cells[0] for row in self.rows}
        present = sum(any(map(is_number, row.cells[1:])) for row in self.rows)
        kept = set()
        for line, comment in self.comments.items():
            name, *cells = self.split(comment)
            bare = name.lstrip("#%/ ")
            is_name = bare and bare not in names and not is_number(bare)
            if is_name and len(cells) == len(last) - 1 and any(map(is_number, cells)):
                kept.add(line)
        if not kept or is_number(last[0]) or present + len(kept) != needed:
            return self
        return Table(self.text, self.numbers.decimal, kept=kept)

    def check_widths(self, rows: Iterable[Row], width: int) -> None:
        for line, cells in rows:
            if len(cells) != width:
                if self.text.line(line).count('"') % 2:
                    raise self.error(line, "a quote has no partner; a cell cannot span lines")
                raise self.error(
                    line,
                    f"this row has {len(cells)} cell{'s' * (len(cells) != 1)}, but others have "
                    f"{width}; fill in each cell, and start a line that is no data with #",
                )


def _is_comment(line: str) -> bool:
    return is_comment(line) and not _TWO_HASHTAGS.match(line)


def _bare(line: str) -> str:
    return _QUOTED_OR_REMARK.sub(r"\1", line) if "#" in line else line


def _separator_of(lines: list[str]) -> str:
    for separator in "\t;|,":
        holders = [line for line in lines if separator in line.strip()]
        # A title may lack the separator, or be alone in having it.
        if not holders or (2 * len(holders) <= len(lines) and separator not in lines[-1]):
            continue
        if separator == "\t" and any(map(_has_spaced_numbers, holders)):
            return " "
        if separator == "," and _are_decimal_commas(lines):
            return " "
        return separator
    return " "


def _has_spaced_numbers(line: str) -> bool:
    cells = (cell.split() for cell in line.split("\t") if " " in cell)
    return any(len(words) > 1 and all(map(is_number, words)) for words in cells)


def _are_decimal_commas(lines: list[str]) -> bool:
    """Whether each comma sits in a number, and something else shows that it parts no cells."""
    rows = [line.split() for line in lines]
    marked = [(word, len(words)) for words in rows for word in words if "," in word]
    if not all(re.fullmatch(r"[-+\u2212]?\d+,\d+([eE][-+]?\d+)?", word) for word, _ in marked):
        return False
    return all(width > 1 for _, width in marked)


def _split_quoted(line: str, separator: str) -> list[str]:
    if separator == " ":
        line = " ".join(line.split())
    else:
        line = re.sub(f'" +(?=[{separator}]|$)', '"', line)
    # R's write.table escapes a quote with a backslash; the others double it.
    for escape in (None, "\\"):
        try:
            reader = csv.reader(
                [line], delimiter=separator, skipinitialspace=True, strict=True, escapechar=escape
            )
            return next(reader)
        except csv.Error:
            continue
    # The stray quote stays in its cell, which only a title can get away with.
    return line.split(separator)


def _unquoted(cell: str) -> str:
    return cell[1:-1] if len(cell) > 1 and cell[0] + cell[-1] in _OTHER_QUOTES else cell


def _empty_columns(rows: list[Row]) -> set[int]:
    wide = [row.cells for row in rows if len(row.cells) > 1]
    if not wide or not all("" in cells for cells in wide):
        return set()
    used = {place for cells in wide for place, cell in enumerate(cells) if cell}
    return set(range(max(used))) - used
