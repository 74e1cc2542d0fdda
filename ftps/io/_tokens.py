"""Formats that are a stream of words, wherever the lines break."""

import re
from collections.abc import Callable, Iterator
from itertools import compress, islice

import numpy as np
from numpy.typing import NDArray

from ftps.io._cells import Cells, cut_plain
from ftps.io._numbers import read_logs, whole_number
from ftps.io._text import Text, is_comment, shown


def _words(line: str) -> list[str]:
    """None, of a comment. Both formats also mark one with c."""
    words = line.partition("#")[0].replace("\u2212", "-").split()
    return [] if not words or words[0] in ("c", "C") or is_comment(line) else words


def words_by_line(text: Text, start: int = 1) -> Iterator[tuple[int, list[str]]]:
    return ((number, words) for number, line in text.lines(start) if (words := _words(line)))


def find_start(text: Text, pattern: str, expected: str) -> tuple[int, list[str]]:
    """The line that matches the pattern, below any titles, and its words."""
    for number, words in words_by_line(text):
        if re.match(pattern, " ".join(words[:3]), re.IGNORECASE):
            return number, words
        if all(whole_number(word) is not None for word in words):
            raise text.error(number, f"expected {expected} before any numbers")
    what = "has no line with" if text.content.strip() else "is empty; expected"
    raise text.error(None, f"the file {what} {expected}")


class Tokens:
    """The words from line `start` on, less the first `skip`.

    Only `values` is stored: each word as a float, or NaN if it is not a plain number that a double
    holds. The words themselves, and their lines, are looked up again when they are needed.
    """

    def __init__(self, text: Text, start: int, skip: int = 0) -> None:
        self._text, self._start, self._skip, self.place = text, start, skip, 0
        parts = [np.empty(0)]
        for _, chunk in text.chunks(start):
            plain = not any(mark in chunk for mark in '#cC"\u2212') and cut_plain(chunk, " ")
            words = plain[0] if plain else [w for line in chunk.split("\n") for w in _words(line)]
            parts.append(Cells.of(words).floats("."))
        self.values: NDArray[np.float64] = np.concatenate(parts)[skip:]

    def _located(self) -> Iterator[tuple[int, str]]:
        lines = words_by_line(self._text, self._start)
        return islice(((line, word) for line, words in lines for word in words), self._skip, None)

    def _at(self, place: int) -> tuple[int, str]:
        return next(islice(self._located(), place, None))

    def line_of(self, place: int) -> int:
        return self._at(place)[0] if place >= 0 else self._start

    @property
    def left(self) -> int:
        return len(self.values) - self.place

    def error(self, cause: str) -> ValueError:
        """At the word last taken."""
        return self._text.error(self.line_of(self.place - 1), cause)

    def skip(self, count: int, what: str) -> None:
        """Passes over `count` words, of which `what` is the last."""
        left = self.left
        self.place += min(count, left)
        if count > left:
            claim = f": it claims {count:,}, and holds {left:,}" if count > 1 else ""
            raise self.error(f"the file ends before {what}{claim}")

    def integer(self, what: str, low: int, high: int | None = None) -> int:
        self.skip(1, what)
        value: float = self.values.item(self.place - 1)
        if not value.is_integer() or not low <= value <= (2**53 if high is None else high):
            limits = f"from {low} to {'2^53' if high is None else high}"
            word = self._at(self.place - 1)[1]
            raise self.error(f"{what} must be a whole number {limits}, got {shown(word)}")
        return int(value)

    def integers(
        self, places: NDArray[np.integer], what: Callable[[int], str], low: int, high: int
    ) -> NDArray[np.int32]:
        """The words at many places, each checked as by `integer`. `what` names the k-th of them."""
        values = self.values.take(places, mode="clip")
        fits = (places < len(self.values)) & (low <= values) & (values <= high)
        for wrong in np.flatnonzero(~fits | (values != np.floor(values)))[:1].tolist():
            self.place = int(places[wrong])
            self.integer(what(wrong), low, high)
        return values.astype(np.int32)

    def count(self, what: str, low: int = 0) -> int:
        """A number of things to come, each of which takes a word at least."""
        value = self.integer(f"the number of {what}", low)
        if value > self.left:
            raise self.error(f"this claims {value:,} {what}, but only {self.left:,} words follow")
        return value

    def logs(
        self, chosen: NDArray[np.bool_], decimal: str | None, owner: Callable[[int], str]
    ) -> NDArray[np.float64]:
        """The natural logs of the chosen words, as `read_logs` gives them."""
        weights = self.values[chosen]
        if decimal in (None, ".") and (weights >= 0).all():
            with np.errstate(divide="ignore"):
                return np.log(weights, out=weights)
        found = list(compress(self._located(), chosen.data))
        words, lines = [word for _, word in found], [line for line, _ in found]
        return read_logs(self._text, words, lines, decimal, owner)

    def finish(self, what: str) -> None:
        if self.left:
            line, word = self._at(self.place)
            raise self._text.error(line, f"{shown(word)} follows {what}, where the file should end")
