"""The format of the UAI inference competitions: networks, and their evidence."""

import math
from array import array
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ftps._discrete.systems.factors import Factors, Scopes, starts_of
from ftps._runtime import validate
from ftps.factors._tables import assemble
from ftps.factors._variables import MOST_STATES
from ftps.io import _uai_dialects
from ftps.io._text import Text, is_file
from ftps.io._tokens import Tokens, find_start, words_by_line

_MOST_AXES = 64
_WORDS_IN_SCOPE = {float(arity): 1 + arity for arity in range(_MOST_AXES + 1)}
_ERASED = (
    "; pyAgrum leaves a gap in the numbers where a variable was erased, so build the network "
    "afresh, or save it as BIF"
)


class Network:
    """A file, read as far as its `scopes`, which a reader may refuse before it reads the tables."""

    def __init__(self, text: Text) -> None:
        self.kind_line, words = find_start(
            text, r"(MARKOV|BAYES)( \d|$)", "the word MARKOV or BAYES"
        )
        self.kind, self.text = words[0].upper(), text
        self._tokens = tokens = Tokens(text, self.kind_line, skip=1)
        places = 1 + np.arange(tokens.count("variables", low=1))
        sizes = tokens.integers(places, "the size of variable {}".format, 1, MOST_STATES)
        tokens.place += len(sizes)
        count = tokens.count("factors")
        try:
            self.scopes = self._read_scopes(sizes, count)
        except ValueError as error:
            raise ValueError(f"{error}{_ERASED * _uai_dialects.is_from_pyagrum(text)}") from None

    def size_line(self, variable: int) -> int:
        return self._tokens.line_of(1 + variable)

    def scope_line(self, factor: int) -> int:
        return self._tokens.line_of(self._scope_heads[factor + 1] - 1)

    def entry_line(self, entry: int) -> int:
        return self._tokens.line_of(self._scope_heads[-1] + self.owner(entry) + 1 + entry)

    def owner(self, entry: int) -> int:
        return int(np.searchsorted(self._table_starts, entry, "right")) - 1

    def _read_scopes(self, sizes: NDArray[np.int32], count: int) -> Scopes:
        tokens, words, place = self._tokens, self._tokens.values.data, self._tokens.place
        self._scope_heads = heads = array("q", [place])
        with suppress(LookupError):  # at a fault, which is named once all before it is checked
            for _ in range(count):
                heads.append(place := place + _WORDS_IN_SCOPE[words[place]])
        arities = np.diff(heads) - 1
        owners = np.repeat(np.arange(len(arities)), arities)
        places = heads[0] + 1 + owners + np.arange(len(owners))
        what = "each variable of factor {}".format
        members = tokens.integers(places, lambda k: what(owners[k]), 0, len(sizes) - 1)
        codes = np.sort(owners << 32 | members)
        for code in codes[1:][codes[1:] == codes[:-1]][:1].tolist():
            cause = f"factor {code >> 32} lists variable {code & 0xFFFFFFFF} twice"
            raise self.text.error(self.scope_line(code >> 32), cause)
        tokens.place = place
        if len(arities) < count:
            tokens.integer(f"the number of variables of factor {len(arities)}", 0, _MOST_AXES)
        return Scopes(sizes, starts_of(arities), members)

    def read_factors(self, decimal: str | None, dialect: str | None) -> Factors:
        """In each table the last variable changes fastest, whatever order the file has."""
        if dialect is not None:
            validate.option("dialect", dialect, _uai_dialects.DIALECTS)
        tokens, scopes = self._tokens, self.scopes
        shapes = np.r_[scopes.sizes[scopes.members], 1.0]
        with np.errstate(over="ignore"):
            counts = np.multiply.reduceat(shapes, scopes.starts[:-1])
        counts[np.diff(scopes.starts) == 0] = 1
        self._table_starts = starts_of(np.minimum(counts, tokens.left).astype(np.int64))
        heads = tokens.place + self._table_starts + np.arange(scopes.count + 1)
        is_wrong = tokens.values.take(heads[:-1], mode="clip") != counts
        for factor in np.flatnonzero(is_wrong | (heads[1:] > len(tokens.values)))[:1].tolist():
            needed = math.prod(map(int, shapes[scopes.starts[factor] : scopes.starts[factor + 1]]))
            tokens.place = int(heads[factor])
            if (count := tokens.integer(f"the number of entries of factor {factor}", 0)) != needed:
                raise tokens.error(f"factor {factor} needs {needed:,} entries, not {count:,}")
            tokens.skip(count, f"the last entry of factor {factor}")
        tokens.place = int(heads[-1])
        tokens.finish("the last factor")
        is_entry = np.ones(len(tokens.values), bool)
        is_entry[: heads[0]] = is_entry[heads[:-1]] = False
        del shapes, counts, heads  # before the logs take their own room
        logs = tokens.logs(is_entry, decimal, lambda entry: f"factor {self.owner(entry)}")
        factors = replace(
            assemble(scopes.sizes, [], logs), scopes=scopes, table_starts=self._table_starts
        )
        return _uai_dialects.in_standard_order(self.text, self.kind, factors, dialect)


def read_evidence(
    evidence: Any,
    sizes: NDArray[np.int32],
    encoding: str | None,
    numbered: Callable[[Any, Any], tuple[int, int]],
) -> dict[int, int]:
    """The state of each observed variable. `numbered` turns a mapping's item into such a pair."""
    if evidence is None:
        return {}
    if is_file(evidence):
        return _read_observations(Text(evidence, encoding), sizes.tolist())
    if not hasattr(evidence, "items"):
        raise TypeError(f"evidence must be a file or a mapping {{variable: state}}: {evidence!r}")
    return dict(numbered(*item) for item in evidence.items())


def _read_observations(text: Text, sizes: Sequence[int]) -> dict[int, int]:
    lines = list(words_by_line(text))
    if not lines:
        raise text.error(None, "the file holds no data; write 0 if nothing is observed")
    while len(lines) > 1 and all(word[0].isalpha() for word in lines[0][1][:2]):
        lines = lines[1:]  # a title
    # Before 2014 the file began with a number of samples, and had a line for each.
    (line, first), rest = lines[0], [words for _, words in lines[1:]]
    are_samples = all(len(words) % 2 and words[0] == str(len(words) // 2) for words in rest)
    if len(rest) > 1 and are_samples and first == [str(len(rest))]:
        raise text.error(line, f"the file has {len(rest)} samples of evidence; keep one")
    if first == ["1"] and sum(map(len, rest)) % 2:
        lines = lines[1:]
    tokens = Tokens(text, lines[0][0])
    pairs: dict[int, int] = {}
    for _ in range(tokens.count("observed variables")):
        variable = tokens.integer("an observed variable", 0, len(sizes) - 1)
        value = tokens.integer(f"the value of variable {variable}", 0, sizes[variable] - 1)
        if pairs.setdefault(variable, value) != value:
            raise tokens.error(
                f"variable {variable} is observed with both values, {pairs[variable]} and {value}"
            )
    tokens.finish("the last observation")
    return pairs
