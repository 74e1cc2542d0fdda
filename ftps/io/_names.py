"""The names of nodes: cells as labels, and one list of names matched to another."""

import re
import unicodedata
from collections.abc import Hashable, Sequence
from operator import eq
from typing import NamedTuple

from ftps.io._numbers import whole_number
from ftps.io._table import Table
from ftps.io._text import SHEET_ERRORS, shown

# As programs spell them: Na and Nan are names.
MISSING_NAMES = frozenset(
    "NA N/A n/a <NA> NaN nan NAN NaT NULL null None missing \\N . - ?".split()  # noqa: SIM905
).union(SHEET_ERRORS)


class Names(NamedTuple):
    """Distinct labels, with the line of each."""

    labels: Sequence[Hashable]
    lines: Sequence[int]


def fault_of_name(cell: str) -> str | None:
    if not cell:
        return "a node has no name"
    if cell.count('"') == 1 and '"' in (cell[0], cell[-1]):
        return f"the quote in {shown(cell)} has no partner"
    return None


def check_missing(table: Table, line: int, name: str, is_sure: bool, advice: str = "") -> None:
    """Refuse a word for a missing value, or warn of one that may be a name, as NA is Namibia's."""
    advice = f"if that is its name, quote it{advice}"
    if is_sure or name[0] in "#<\\":
        raise table.error(line, f"a node is missing ({name!r}); {advice}")
    table.text.warn(line, f"{name!r} was read as a node, but may be missing; {advice}", "missing")


def read_names(table: Table, cells: Sequence[str], lines: Sequence[int]) -> Names:
    """Labels are ints if they all can be."""
    numbers = [whole_number(cell) for cell in cells]
    labels: Sequence[Hashable] = list(cells) if None in numbers else numbers
    seen = set()
    for label, cell, line in zip(labels, cells, lines, strict=True):
        if fault := fault_of_name(cell):
            raise table.error(line, fault)
        if label in seen:
            raise table.error(line, f"the name {shown(label)} occurs twice")
        seen.add(label)
    return Names(labels, lines)


def as_labels(labels: Sequence[Hashable]) -> Sequence[Hashable]:
    """A range stands for nodes that are their own positions, and for nothing else."""
    positions = range(len(labels))
    return positions if all(map(eq, labels, positions)) else tuple(labels)


def counted_order(labels: Sequence[Hashable]) -> list[int] | None:
    """If the labels only count, as 0, 1, 2 and R's V1, V2, V3 do: where each count is."""
    if not re.fullmatch(r"[VX]?[0-9]+", str(labels[0] if labels else 0)):
        return None
    found = [re.fullmatch(r"[VX]?([0-9]{1,10})", str(label)) for label in labels]
    places = {int(match[1]): place for place, match in enumerate(found) if match}
    first = min(places, default=0)
    counts = range(first, first + len(labels))
    return [places[k] for k in counts] if first <= 1 and places.keys() == set(counts) else None


def _spelled_for_r(label: Hashable) -> str:
    """The column name that R's read.csv and data.frame make of a label."""
    name = str(label) if re.match(r"[^\W\d_]|\.(?!\d)", str(label)) else f"X{label}"
    return re.sub(r"[^\w.]", ".", name)


def loosely(label: Hashable) -> str:
    """The label without what differs between two typings of one name."""
    if (text := str(label)).isascii() and text.isidentifier():
        return text.lower()
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split()).rstrip(".")


def order_by_name(given: Sequence[Hashable], wanted: Sequence[Hashable]) -> list[int] | None:
    """Where each wanted label is among the given ones, if they name the same nodes."""
    for spelling in (str, loosely, _spelled_for_r):
        places = {spelling(label): place for place, label in enumerate(given)}
        keys = [spelling(label) for label in wanted]
        if len(places) == len(given) == len(keys) and places.keys() == set(keys):
            return [places[key] for key in keys]
    return None


def mismatch(table: Table, given: Names, wanted: Sequence[Hashable], among: str) -> ValueError:
    """The error for names that `order_by_name` cannot match."""
    known, present = set(map(str, wanted)), set(map(str, given.labels))
    absent = [f"{shown(label)} is absent" for label in wanted if str(label) not in present]
    for label, line in zip(*given, strict=True):
        if str(label) not in known:
            cause = f"{shown(label)} is not among the {among}"
            return table.error(line, ", and ".join([cause, *absent[:1]]))
    return table.error(given.lines[-1], f"of the {among}, {''.join(absent[:1]) or 'two are alike'}")
