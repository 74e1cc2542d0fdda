"""The orders in which pgmpy and pyAgrum lay out the tables of a UAI file.

In the standard order, a table's last variable changes fastest. A dialect is undone by putting each
factor's variables in the order that its table really has.
"""

import re
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ftps._discrete.systems.factors import Factors, Scopes, starts_of
from ftps.io._numbers import SUM_TOLERANCE
from ftps.io._text import Text

DIALECTS = ("standard", "pgmpy", "pyagrum")
_PGMPY_TEXT = re.compile(r"BAYES\n\d+\n[\d ]+\n\d+\n(?:\d[\d ]*\d\n)+(?:\n\d+\n[^\n]+)+")
_PYAGRUM_MARKOV = re.compile(r"#\s*nbr (?:Nodes|Factors)")
_PYAGRUM_AXES = re.compile(r"#\s*\{([\d, ]*)\}")
_PYAGRUM_SCOPE = re.compile(r"^\d+(?: \d+)+   # ", re.MULTILINE)
_NAMED_SCOPE = re.compile(r"^[ \t]*\d+(?:[ \t]+\d+)+[ \t]*#[ \t]*[^\s(|]+[ \t]*$", re.MULTILINE)
_ORDERS = {
    "standard": "the standard order",
    "pgmpy": "pgmpy's order (pgmpy numbers variables by their count of states, and then by name)",
    "pyagrum": "pyAgrum's order",
}


def is_from_pyagrum(text: Text) -> bool:
    return bool(_PYAGRUM_MARKOV.search(text.content) or _PYAGRUM_SCOPE.search(text.content))


def in_standard_order(text: Text, kind: str, factors: Factors, dialect: str | None) -> Factors:
    """The factors, with the variables of each from slowest to fastest. A guess gives a warning."""
    guess, doubt = (dialect, None) if dialect else _guess(text, kind, factors)
    scopes = factors.scopes
    members = scopes.members
    if kind == "BAYES" and guess != "standard":
        members = _reversed(scopes, but_last=guess == "pyagrum")
    elif guess == "pyagrum":
        members = _listed(text, scopes)
    if doubt or (not dialect and (members != scopes.members).any()):
        text.warn(
            None,
            f"{doubt or 'the tool that wrote this departs from the standard'}. Its tables were "
            f"read in {_ORDERS[guess]}; pass dialect={guess!r} to confirm that, or another of "
            f"{', '.join(map(repr, DIALECTS))}",
        )
    return replace(factors, scopes=replace(scopes, members=members))


def _guess(text: Text, kind: str, factors: Factors) -> tuple[str, str | None]:
    """The dialect, and any reason to doubt it."""
    scopes = factors.scopes
    content, arities = text.content if "#" in text.content else "", np.diff(scopes.starts)
    if kind == "MARKOV" or not scopes.count or not arities.all():
        return "pyagrum" if _PYAGRUM_MARKOV.search(content) else "standard", None
    chances = np.exp(np.minimum(factors.logs, 700))
    ours = (errors := _sum_errors(factors, chances)).max()
    # A few tables nearly always rule pgmpy's order out, which spares a large file the rest.
    pgmpy_errors, differ = _pgmpys_errors(factors, chances, np.argsort(-arities)[:8])
    if pgmpy_errors.max() <= max(ours + 1e-9, SUM_TOLERANCE):
        pgmpy_errors, differ = _pgmpys_errors(factors, chances, np.arange(scopes.count))
    pgmpys = pgmpy_errors.max()
    may_be_pgmpys = differ and pgmpys <= ours + 1e-9 and _is_sorted_as_text(scopes.sizes)
    guess, doubt = "standard", None
    if len(_PYAGRUM_SCOPE.findall(content)) == scopes.count:
        guess = "pyagrum"
    elif pgmpys <= SUM_TOLERANCE < ours or (
        may_be_pgmpys and (10 * pgmpys + 1e-9 < ours or _PGMPY_TEXT.fullmatch(text.content))
    ):
        guess, errors = "pgmpy", pgmpy_errors
    elif may_be_pgmpys:
        doubt = "its rows sum to 1 in pgmpy's order too, which gives another law"
    elif arities.max() > 2 and len(_NAMED_SCOPE.findall(content)) == scopes.count:
        doubt = "it names its factors in comments as pyAgrum does, whose order gives another law"
    if errors.max() > SUM_TOLERANCE:
        doubt = f"the rows of factor {errors.argmax()} sum to 1 in no layout that ftps knows"
    return guess, doubt


def _is_sorted_as_text(sizes: NDArray[np.int32]) -> bool:
    words = list(map(str, sizes.tolist()))
    return words == sorted(words)


def _sum_errors(factors: Factors, chances: NDArray[np.float64]) -> NDArray[np.float64]:
    """How far each table's rows are from summing to 1, in the standard order."""
    scopes = factors.scopes
    widths = scopes.sizes[scopes.members[scopes.starts[1:] - 1]]
    rows = np.diff(factors.table_starts) // widths
    sums = np.add.reduceat(chances, starts_of(np.repeat(widths, rows))[:-1])
    return np.maximum.reduceat(np.abs(sums - 1), starts_of(rows)[:-1])


def _pgmpys_errors(
    factors: Factors, chances: NDArray[np.float64], chosen: NDArray[np.intp]
) -> tuple[NDArray[np.float64], bool]:
    """The same in pgmpy's order, for some factors; and whether it gives any another table."""
    scopes, starts = factors.scopes, factors.table_starts
    errors, differ = np.zeros(scopes.count), False
    for factor in chosen.tolist():
        shape = scopes.sizes[scopes.members[scopes.starts[factor] : scopes.starts[factor + 1]]]
        entries = chances[starts[factor] : starts[factor + 1]]
        table = entries.reshape(shape, order="F")
        errors[factor] = np.abs(table.sum(axis=-1) - 1).max()
        differ = differ or not np.array_equal(table.ravel(), entries)
    return errors, differ


def _reversed(scopes: Scopes, but_last: bool) -> NDArray[np.int32]:
    firsts, lasts = scopes.starts[scopes.owners], scopes.starts[scopes.owners + 1] - 1
    places = np.arange(len(firsts))
    mirrored = firsts + lasts - places
    return scopes.members[np.where(places == lasts, places, mirrored - 1) if but_last else mirrored]


def _listed(text: Text, scopes: Scopes) -> NDArray[np.int32]:
    """pyAgrum lists a Markov factor's variables again above its table, the fastest first."""
    lists = [found.replace(",", " ").split() for found in _PYAGRUM_AXES.findall(text.content)]
    members = np.array([int(each) for own in lists for each in reversed(own)], np.int64)
    codes = scopes.owners << 32
    if [len(own) for own in lists] != np.diff(scopes.starts).tolist() or not np.array_equal(
        np.sort(codes + members), np.sort(codes + scopes.members)
    ):
        raise text.error(
            None,
            "pyAgrum gives the order of a table's variables only in a comment such as `# {0, 1}` "
            "above it, and one of those is missing or wrong; save the file again",
        )
    return members.astype(np.int32)
