"""Bayesian networks in the interchange format BIF.

Writers put names into a file as they are, brackets and commas included. So a list of names is kept
as text, and is cut in the first way that agrees with what the file declares.
"""

import graphlib
import math
import re
from collections.abc import Iterator, Sequence
from itertools import chain, islice, product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ftps.factors._variables import listing
from ftps.io._cells import cut_plain
from ftps.io._numbers import SUM_TOLERANCE, read_logs
from ftps.io._text import Text, shown

# Two slashes are no comment in a URL, or within a word of a statement that goes on.
_COMMENT = re.compile(
    r'"[^"\n]*"|(/\*(?s:.*?)\*/|//(?<!://)(?!(?<=\w//)\w.*[;{]).*|^[ \t]*[#%].*)', re.MULTILINE
)
_BLOCK = re.compile(
    r"""(?:^|(?<=[};]))[ \t]*(?:
        network\b[^{}\n]*\s*\{[^}]*\}
        | variable\s+(?P<variable>[^{}\n]*[^{}\s])\s*\{
        | probability\s*\((?P<head>(?:[^{}\n]|\n(?!\s*probability\s*\())*)\)\s*\{)""",
    re.MULTILINE | re.VERBOSE,
)
_BROKEN_BLOCK = re.compile(
    r".*[{}].*|^[ \t]*(?:variable|probability|potential|node)\b[ \t]*(?:\([^)\n]*|\S*)\s*\Z", re.M
)
# The statements within a block. Each pattern also takes a property, and the block's closing brace.
_STATEMENT = r'[\s;]*(?:{}|property\b(?:"[^"\n]*"|[^;])*;|(?P<end>\}}))'
_STATES = re.compile(
    _STATEMENT.format(
        r"type\s+discrete\s*\[?\s*(?P<count>\d+)\s*\]?\s*\{(?P<states>.*?)\}(?=\s*(?:[;}]|property))"
    ),
    re.DOTALL,
)
_ROW = re.compile(
    _STATEMENT.format(
        r"(?:\((?P<key>[^\n]*?|[^;]*?)\)|(?P<word>table|default))(?P<numbers>[^;(){}]*);"
    )
)
_QUOTED, _INTERVAL = r'"[^"\n]*"|', r"[(\[\]][^()\[\]]*[)\[\]]|"
_NAMES = [
    re.compile(rf"(?:{_QUOTED}{kept}(?!{separator}).)+|{separator}", re.DOTALL)
    for separator in (r"([,|])", r"(,)", r"(,\s|\s\|\s)", r"([\s,|])")
    for kept in (_INTERVAL, "")
]


def _unquoted(name: str) -> str:
    name = re.sub(r"\s*\n\s*", " ", name) if "\n" in name else name
    return name[1:-1] if len(name) > 1 and name[0] == name[-1] == '"' else name


def _cuts(names: str) -> Iterator[list[str]]:
    """The ways to cut a list of names, from the likeliest. Older files part them by spaces."""
    for pattern in _NAMES:
        found = (each[0].strip() for each in pattern.finditer(names) if not each.lastindex)
        yield [_unquoted(name) for name in found if name]


class _Probability(NamedTuple):
    head: str  # the child, and then its parents
    offset: int
    rows: list[re.Match[str]]


class BayesianNetwork:
    """`states` has each variable's state names, in the order of the file."""

    def __init__(self, text: Text) -> None:
        self._text, self._source = text, text.content
        if any(mark in self._source for mark in "/#%"):
            # Comments turn to spaces, so that an offset still gives a line of the file.
            self._source = _COMMENT.sub(
                lambda found: re.sub(r".", " ", found[0]) if found[1] else found[0], self._source
            )
        self.states: dict[str, dict[str, int]] = {}
        self._offsets: dict[str, int] = {}
        self._lists: dict[tuple[int, str], dict[str, int]] = {}
        probabilities, place = [], 0
        while block := _BLOCK.search(self._source, place):
            if place and block.start() > place + 1:  # what precedes the first block is a title
                self._pass_over(place, block.start())
            place = block.end()
            if block["variable"]:
                place = self._read_variable(_unquoted(block["variable"]), block.end())
            elif (head := block["head"]) is not None:
                rows, place = self._statements(
                    _ROW, block.end(), head, "table, default or (states)"
                )
                probabilities.append(_Probability(head, block.start("head"), rows))
        self._pass_over(place, len(self._source))
        self._families = self._find_families(probabilities)

    def _error(self, offset: int, cause: str) -> ValueError:
        return self._text.error(self._text.line_at(offset), cause)

    def _pass_over(self, start: int, end: int) -> None:
        """Text between blocks is a remark, unless it may be what is left of a block."""
        if found := _BROKEN_BLOCK.search(self._source, start, end):
            cause = f"expected network, variable or probability, got {shown(found[0].strip())}"
            raise self._error(found.start(), cause)

    def _statements(
        self, pattern: re.Pattern[str], place: int, owner: str, expected: str
    ) -> tuple[list[re.Match[str]], int]:
        """A block's statements other than properties, and the offset of its end."""
        statements: list[re.Match[str]] = []
        source = self._source
        while found := pattern.match(source, place):
            place = found.end()
            if found.lastgroup == "end":
                return statements, place
            if found.lastgroup:
                statements.append(found)
        rest = source[place:].lstrip("; \t\n")
        if "}" in rest:
            got = shown(rest.partition("\n")[0])
            raise self._error(len(source) - len(rest), f"expected {expected}, got {got}")
        kind = "variable" if pattern is _STATES else "the probability of"
        cause = f"the file ends before the end of {kind} {owner.partition('|')[0].strip()!r}"
        raise self._error(len(source.rstrip()), cause)

    def _read_variable(self, name: str, offset: int) -> int:
        if self._offsets.setdefault(name, offset) != offset:
            before = self._text.line_at(self._offsets[name])
            raise self._error(offset, f"variable {name!r} is also on line {before}")
        types, end = self._statements(_STATES, offset, name, "`type discrete [ count ] { states }`")
        if not types or not (count := int(types[-1]["count"])):
            raise self._error(offset, f"variable {name!r} lists no states")
        listed, offset = types[-1]["states"], types[-1].start("count")
        if (count, listed) in self._lists:  # most variables share their states with another
            self.states[name] = self._lists[count, listed]
            return end
        states = next((cut for cut in _cuts(listed) if len(cut) == count), None)
        if states is None:
            cause = f"claims {count:,} states, but lists {len(next(_cuts(listed))):,}"
            raise self._error(offset, f"variable {name!r} {cause}")
        numbers = {state: number for number, state in enumerate(states)}
        self.states[name] = self._lists[count, listed] = numbers
        if len(numbers) < count:
            twice = next(state for number, state in enumerate(states) if numbers[state] != number)
            raise self._error(offset, f"variable {name!r} has the state {twice!r} twice")
        return end

    def _names_in(self, head: str, offset: int) -> list[str]:
        plain = [name.strip() for name in head.replace("|", ",").split(",")]
        for names in chain([[head.strip()], plain], _cuts(head)):
            if names and all(name in self.states for name in names):
                for name in names if len(set(names)) < len(names) else ():
                    if names.count(name) > 1:
                        raise self._error(offset, f"this lists variable {name!r} twice")
                return names
        for name in next(_cuts(head)):
            if name not in self.states:
                raise self._error(offset, f"{name!r} is not a declared variable")
        raise self._error(offset, "this probability names no variable")

    def _find_families(
        self, probabilities: list[_Probability]
    ) -> dict[str, tuple[list[str], _Probability]]:
        """Each variable's parents and its probability, checked to form a Bayesian network."""
        families: dict[str, tuple[list[str], _Probability]] = {}
        for block in probabilities:
            child, *parents = self._names_in(block.head, block.offset)
            if (first := families.setdefault(child, (parents, block))[1]) is not block:
                before = self._text.line_at(first.offset)
                raise self._error(
                    block.offset, f"{child!r} also has a probability on line {before}"
                )
        if not self.states:
            raise self._text.error(None, "the file declares no variable")
        for name, offset in self._offsets.items():
            if name not in families:
                cause = f"variable {name!r} has no probability; is the file cut short?"
                raise self._error(offset, cause)
        try:
            graphlib.TopologicalSorter({name: own[0] for name, own in families.items()}).prepare()
        except graphlib.CycleError as error:
            cause = f"the arcs form a cycle: {' -> '.join(error.args[1])}"
            raise self._error(families[error.args[1][0]][1].offset, cause) from None
        return {name: families[name] for name in self.states}

    def factors(self) -> tuple[list[list[str]], NDArray[np.float64]]:
        """Each variable's parents and then itself; and the tables of logs, end to end."""
        logs, counts = self._logs([row for _, own in self._families.values() for row in own.rows])
        tables, first, start = [], 0, 0
        for child, (parents, block) in self._families.items():
            own = counts[first : (first := first + len(block.rows))]
            numbers = logs[start : (start := start + sum(own))]
            tables.append(self._table(child, parents, block, own, numbers))
        scopes = [[*parents, child] for child, (parents, _) in self._families.items()]
        return scopes, np.concatenate(tables, axis=None)

    def _logs(self, rows: list[re.Match[str]]) -> tuple[NDArray[np.float64], list[int]]:
        """The logs of the numbers of all rows, and how many each row has."""
        joined = ";".join([row["numbers"] for row in rows]).replace(",", " ")
        plain = cut_plain(joined.replace("\n", " ").replace(";", "\n"), " ")
        if plain and ((chances := plain[0].floats(".")) >= 0).all():
            with np.errstate(divide="ignore"):
                return np.log(chances), plain[1].tolist()
        words = [numbers.split() for numbers in joined.split(";")]
        counts = [len(each) for each in words]
        breaks = [found.start() for found in re.finditer("\n", self._source)]
        lines = np.repeat(1 + np.searchsorted(breaks, [r.start("numbers") for r in rows]), counts)
        flat = [word for each in words for word in each]
        return read_logs(self._text, flat, lines.tolist(), ".", lambda _: "this row"), counts

    def _table(
        self,
        child: str,
        parents: list[str],
        block: _Probability,
        counts: list[int],
        logs: NDArray[np.float64],
    ) -> NDArray[np.float64]:
        """A row for each state of the parents. `counts` divides `logs` among the block's rows."""
        what, width = f"the probability of {child!r}", len(self.states[child])
        states, words = [self.states[each] for each in parents], [row["word"] for row in block.rows]
        size = math.prod(map(len, states))
        if size * width > (2**27 if "default" in words else 2**10 * (len(logs) + 1)):
            cause = f"{what} needs {size * width:,} entries, but lists {len(logs):,}"
            raise self._error(block.offset, cause)
        # Most files spell each key in just this way, so it need not be cut.
        spelled = product(*states) if size == len(block.rows) else ()
        places = {", ".join(names): place for place, names in enumerate(spelled)}
        sources, default = [-1] * size, -1  # for each row of the table, one of the block
        for number, (row, word, count) in enumerate(zip(block.rows, words, counts, strict=False)):
            if count != (needed := size * width if word == "table" else width):
                cause = f"{what} needs {needed:,} numbers here, not {count:,}"
                raise self._error(row.start("numbers"), cause)
            if word == "default":
                default = number
                continue
            place = 0 if word else places.get(row["key"].strip(), -1)
            place = place if place >= 0 else self._place(parents, row)
            if (max(sources) if word else sources[place]) >= 0:
                raise self._error(row.start("numbers"), f"this repeats a row of {what}")
            if word:
                sources = [number] * size
            sources[place] = number
        if -1 in sources:
            if default < 0:
                key = next(islice(product(*states), sources.index(-1), None))
                raise self._error(block.offset, f"{what} has no row for ({', '.join(key)})")
            sources = [default if source < 0 else source for source in sources]
        if "table" in words:  # in which the child changes slowest, and the last parent fastest
            table = logs[sum(counts[: sources[0]]) :][: size * width].reshape(width, size).T
        else:
            table = logs.reshape(-1, width).take(sources, axis=0)
        sums = np.add.reduce(np.exp(np.minimum(table, 700)), axis=1)
        if abs(sums[wrong := np.abs(sums - 1).argmax()] - 1) > SUM_TOLERANCE:
            cause = f"a row of {what} sums to {sums[wrong]:.4g}, not 1"
            raise self._error(block.rows[sources[wrong]].start("numbers"), cause)
        return table

    def _place(self, parents: Sequence[str], row: re.Match[str]) -> int:
        """The place in the table of the row that a key names."""
        key, faults = row["key"], []
        for names in chain(_cuts(key), [[key.strip()]]):
            if len(names) == len(parents):
                place = 0
                for parent, name in zip(parents, names, strict=True):
                    if name not in (states := self.states[parent]):
                        faults.append((parent, name))
                        break
                    place = place * len(states) + states[name]
                else:
                    return place
        cause = f"this row names {len(next(_cuts(key)))} states, for {len(parents)} parents"
        for parent, name in faults[:1]:
            known = listing(list(self.states[parent]))
            cause = f"{parent!r} has no state {name!r}; its states are {known}"
        raise self._error(row.start("key"), cause)
