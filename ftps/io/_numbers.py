"""Numbers as files spell them, with a decimal point or a decimal comma."""

import math
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from decimal import Context, Decimal
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ftps.io._cells import Cells
from ftps.io._text import Text, shown

Lines: TypeAlias = Sequence[int] | NDArray[Any]

SUM_TOLERANCE = 0.05  # of a row of chances, which are often written to two digits
_MISSING = frozenset(["", "-", "\u2013", "\u2014", "na", "n/a", "#n/a", "nan", "null", "none", "."])

_MINUS = str.maketrans("\u2212\u2013", "--")
_NUMBER = re.compile(r"[-+\u2212\u2013]?[.,]?[0-9][0-9.,]*(?:[eE][-+\u2212]?[0-9]+)?")
_WHOLE = re.compile(r"[-+]?[0-9]{1,40}")
# Numbers that may be too large or too small for a double.
_EXTREME = re.compile(r"[eE][-+\u2212]?0*(?:[3-9][0-9]{2}|[1-9][0-9]{3})|[0-9]{200}")
_GROUPED = {
    decimal: re.compile(rf"[-+]?[1-9][0-9]{{0,2}}(?:[{group}][0-9]{{3}})+(?:[{decimal}][0-9]*)?")
    for decimal, group in (".,", ",.")
}
_OTHER_MARK = {".": ",", ",": "."}


def is_number(cell: str) -> bool:
    """Whether the cell is meant as a number; it may still be a malformed one."""
    return _NUMBER.fullmatch(cell) is not None


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def is_broken_number(cell: str) -> bool:
    """Whether a cell that is no number stands for one, rather than for a heading."""
    if is_missing(cell) or cell.lower() in ("inf", "infinity"):
        return True
    return not cell[0].isalpha()


def whole_number(cell: str) -> int | None:
    """Also from 3.0 and 1e+05, as NumPy and R write them."""
    if _WHOLE.fullmatch(cell):
        return int(cell)
    if is_number(cell) and not _GROUPED[","].fullmatch(cell):
        with suppress(ValueError):
            value = float(cell)
            if value.is_integer() and abs(value) < 2**53:
                return int(value)
    return None


class Numbers:
    """Reads a file's numbers, a batch at a time, and holds them to one decimal mark.

    `usual` is the mark that goes with the file's separator.
    """

    def __init__(self, text: Text, decimal: str | None, usual: str = ".") -> None:
        if decimal not in (None, ".", ","):
            raise ValueError(f"decimal must be '.', ',' or None; got {decimal!r}")
        self._text, self.decimal, self._usual = text, decimal, usual
        self._first_with: dict[str, tuple[int, str]] = {}
        self._may_be_thousands = True

    def read(self, cells: Sequence[str], lines: Lines, is_last: bool = True) -> NDArray[np.float64]:
        """Finite floats. `lines` has the line of each cell. The last batch calls `finish`."""
        cells = Cells.of(cells)
        mark = self.decimal or self._note_marks(cells, lines)
        values = cells.floats(mark)
        for place in np.flatnonzero(np.isnan(values)).tolist():
            values[place] = self._number(lines[place], cells[place], mark)
        if is_last:
            self.finish()
        return values

    def finish(self) -> None:
        """Refuses marks that the whole file has left in doubt."""
        unusual = _OTHER_MARK[self._usual]
        if unusual in self._first_with and self._may_be_thousands:
            line, cell = self._first_with[unusual]
            raise self._text.error(
                line,
                f"the {unusual!r} in {shown(cell)} may mark decimals or thousands; pass "
                f"decimal={unusual!r} for decimals, or decimal={self._usual!r} for thousands",
            )

    def _note_marks(self, cells: Cells, lines: Lines) -> str:
        for mark in ".,":
            place = -1
            while (place := cells.find(mark, place + 1)) >= 0:
                if is_number(cell := cells[place]):
                    self._first_with.setdefault(mark, (lines[place], cell))
                    if mark == self._usual:
                        break
                    if not _GROUPED[self._usual].fullmatch(cell.translate(_MINUS)):
                        self._may_be_thousands = False
                        break
        if len(self._first_with) == 2:
            (line, cell), (later_line, later) = sorted(self._first_with.values())
            raise self._text.error(
                later_line,
                f"the numbers mix points and commas, as in {shown(later)} here and {shown(cell)} "
                f"on line {line}; use one decimal mark, or pass it as decimal if the other groups "
                "digits",
            )
        return next(iter(self._first_with), ".")

    def _number(self, line: int, cell: str, mark: str) -> float:
        if is_missing(cell):
            cause = f"a value is missing{f' ({cell!r})' if cell else ''}"
            raise self._text.error(line, f"{cause}; write 0 if that is what it means")
        plain = cell.translate(_MINUS)
        if self.decimal and _GROUPED[mark].fullmatch(plain):
            plain = plain.replace(_OTHER_MARK[mark], "")
        if is_number(plain) and _OTHER_MARK[mark] not in plain:
            with suppress(ValueError):
                if math.isfinite(value := float(plain.replace(",", "."))):
                    return value
        given = self.decimal and _OTHER_MARK[mark] in plain
        cause = f"{shown(cell)} is not a finite number"
        raise self._text.error(line, f"{cause}, with decimal={mark!r}" if given else cause)


def read_logs(
    text: Text, words: list[str], lines: list[int], decimal: str | None, owner: Callable[[int], str]
) -> NDArray[np.float64]:
    """The natural logs of weights, even of those beyond the range of a double.

    `owner` names what the word at a position belongs to.
    """
    plain, extremes = list(words), {}
    for place, word in enumerate(words if _EXTREME.search(" ".join(words)) else ()):
        if _EXTREME.search(word) and is_number(word):
            with suppress(ArithmeticError):
                exact = Decimal(word.translate(_MINUS).replace(",", "."))
                extremes[place] = float(exact.copy_abs().ln(Context()))
                plain[place] = "-1" if exact < 0 else "1"
    weights = Numbers(text, decimal).read(plain, lines)
    for place in np.flatnonzero(weights < 0)[:1].tolist():
        cause = f"{owner(place)} has the entry {words[place][:40]}; no weight may be negative"
        raise text.error(lines[place], cause)
    with np.errstate(divide="ignore"):
        logs: NDArray[np.float64] = np.log(weights)
    logs[list(extremes)] = list(extremes.values())
    return logs
