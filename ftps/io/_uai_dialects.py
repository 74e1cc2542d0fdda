"""The orders in which pgmpy and pyAgrum lay out the tables of a UAI file.

In the standard order, a table's last variable changes fastest. A dialect is undone by putting each
factor's variables in the order that its table really has.
"""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ftps._methods.factors import Scopes
from ftps.io._text import Text

DIALECTS = ("standard", "pgmpy", "pyagrum")
_SUM_TOLERANCE = 0.05  # chances are often written to two digits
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


def standard_members(
    text: Text, kind: str, scopes: Scopes, logs: NDArray[np.float64], dialect: str | None
) -> NDArray[np.int32]:
    """The variables of each factor, from the slowest to the fastest. A guess gives a warning."""
    guess, doubt = (dialect, None) if dialect else _guess(text, kind, scopes, logs)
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
    return members


def _guess(
    text: Text, kind: str, scopes: Scopes, logs: NDArray[np.float64]
) -> tuple[str, str | None]:
    """The dialect, and any reason to doubt it."""
    content, arities = text.content if "#" in text.content else "", np.diff(scopes.starts)
    if kind == "MARKOV" or not scopes.count or not arities.all():
        return "pyagrum" if _PYAGRUM_MARKOV.search(content) else "standard", None
    (errors, pgmpy_errors), differ = _sum_errors(scopes, logs)
    ours, pgmpys, sizes = errors.max(), pgmpy_errors.max(), list(map(str, scopes.sizes.tolist()))
    may_be_pgmpys = differ and sizes == sorted(sizes) and pgmpys <= ours + 1e-9
    guess, doubt = "standard", None
    if len(_PYAGRUM_SCOPE.findall(content)) == scopes.count:
        guess = "pyagrum"
    elif pgmpys <= _SUM_TOLERANCE < ours or (
        may_be_pgmpys and (10 * pgmpys + 1e-9 < ours or _PGMPY_TEXT.fullmatch(text.content))
    ):
        guess, errors = "pgmpy", pgmpy_errors
    elif may_be_pgmpys:
        doubt = "its rows sum to 1 in pgmpy's order too, which gives another law"
    elif arities.max() > 2 and len(_NAMED_SCOPE.findall(content)) == scopes.count:
        doubt = "it names its factors in comments as pyAgrum does, whose order gives another law"
    if errors.max() > _SUM_TOLERANCE:
        doubt = f"the rows of factor {errors.argmax()} sum to 1 in no layout that ftps knows"
    return guess, doubt


def _sum_errors(scopes: Scopes, logs: NDArray[np.float64]) -> tuple[list[Any], bool]:
    """How far each table's rows are from summing to 1, in the standard order and in pgmpy's; and
    whether the two orders give different tables.
    """
    shapes = scopes.sizes[scopes.members]
    sizes = np.multiply.reduceat(shapes.astype(np.int64), scopes.starts[:-1])
    chances, starts = np.exp(np.minimum(logs, 700)), np.cumsum(sizes) - sizes
    errors, differ = np.zeros((2, scopes.count)), False
    groups: dict[tuple[int, ...], list[int]] = {}
    listed, ends = shapes.tolist(), scopes.starts.tolist()
    for factor in range(scopes.count):
        groups.setdefault(tuple(listed[ends[factor] : ends[factor + 1]]), []).append(factor)
    for shape, factors in groups.items():
        entries = chances[starts[factors] + np.arange(sizes[factors[0]])[:, None]]
        ways = [entries.reshape(-1, shape[-1], len(factors))]
        ways.append(entries.reshape(*shape, -1, order="F").reshape(ways[0].shape))
        errors[:, factors] = [np.abs(way.sum(axis=1) - 1).max(axis=0) for way in ways]
        differ = differ or not np.array_equal(*ways)
    return list(errors), differ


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
