"""The format of the UAI inference competitions: networks, and their evidence."""

import math
from collections.abc import Sequence
from contextlib import suppress
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from ftps._discrete.systems.factors import Scopes, starts_of
from ftps._runtime import validate
from ftps.io import _uai_dialects
from ftps.io._numbers import are_whole
from ftps.io._text import Text
from ftps.io._tokens import Tokens, find_start, words_by_line

_MOST_STATES, _MOST_AXES = 2**20, 64
_FIRST_WORD = "the word MARKOV or BAYES"


class Network:
    """A file, read as far as its tables.

    The variables of factor f are `members[starts[f] : starts[f + 1]]`. Each part is checked as an
    array, and gone through word by word only to say what is wrong with it.
    """

    def __init__(self, text: Text) -> None:
        self.kind_line, words = find_start(text, r"(MARKOV|BAYES)( \d|$)", _FIRST_WORD)
        self.kind, self._text = words[0].upper(), text
        self._tokens = tokens = Tokens(text, self.kind_line, skip=1)
        count = tokens.count("variables", low=1)
        sizes = tokens.values[tokens.place : tokens.place + count]
        if not are_whole(sizes, 1, _MOST_STATES):
            for variable in range(count):
                tokens.integer(f"the size of variable {variable}", 1, _MOST_STATES)
        self.sizes = sizes.astype(np.int32)
        tokens.place = 1 + count
        count = tokens.count("factors")
        self._first_scope = tokens.place
        if not self._take_scopes(count):
            for factor in range(count):
                self._check_scope(factor)

    def size_line(self, variable: int) -> int:
        return self._tokens.line_of(1 + variable)

    def scope_line(self, factor: int) -> int:
        return self._tokens.line_of(self._first_scope + factor + int(self.starts[factor + 1]))

    def entry_line(self, entry: int) -> int:
        return self._tokens.line_of(self._first_table + self.owner(entry) + 1 + entry)

    def owner(self, entry: int) -> int:
        return int(np.searchsorted(self.table_starts, entry, "right")) - 1

    def _take_scopes(self, count: int) -> bool:
        tokens = self._tokens
        rest = tokens.values[tokens.place :]
        heads, end, words = np.full(count + 1, -1), 0, rest.data
        with suppress(IndexError, ValueError, OverflowError):
            places = heads.data
            for factor in range(count):
                places[factor] = end
                end += int(words[end]) + 1
            heads[count] = end
        if not 0 <= heads[count] <= len(rest) or not are_whole(rest[heads[:-1]], 0, _MOST_AXES):
            return False
        members = np.delete(rest[:end], heads[:-1])
        if not are_whole(members, 0, len(self.sizes) - 1):
            return False
        self.members, self.starts = members.astype(np.int32), heads - np.arange(count + 1)
        codes = np.repeat(np.arange(count) << 32, np.diff(self.starts)) | self.members
        codes.sort()
        if (codes[1:] == codes[:-1]).any():
            return False
        tokens.place += end
        return True

    def _check_scope(self, factor: int) -> None:
        tokens, what = self._tokens, f"each variable of factor {factor}"
        if factor == 0 and _uai_dialects.is_from_pyagrum(self._text):
            tokens.advice = (
                "; pyAgrum leaves a gap in the numbers where a variable was erased, so build the "
                "network afresh, or save it as BIF"
            )
        arity = tokens.integer(f"the number of variables of factor {factor}", 0, _MOST_AXES)
        scope = [tokens.integer(what, 0, len(self.sizes) - 1) for _ in range(arity)]
        if len(set(scope)) < arity:
            twice = next(variable for variable in scope if scope.count(variable) > 1)
            raise tokens.error(f"factor {factor} lists variable {twice} twice")

    def read_tables(self, decimal: str | None, dialect: str | None) -> NDArray[np.float64]:
        """The logs of all the tables, end to end. Each begins at its `table_starts`.

        It puts `members` in the order of each table's axes, so that the last changes fastest.
        """
        if dialect is not None:
            validate.option("dialect", dialect, _uai_dialects.DIALECTS)
        tokens = self._tokens
        self._first_table, rest = tokens.place, tokens.values[tokens.place :]
        with np.errstate(over="ignore"):
            counts = np.multiply.reduceat(np.r_[self.sizes[self.members], 1.0], self.starts[:-1])
        counts[np.diff(self.starts) == 0] = 1
        self.table_starts = starts_of(np.minimum(counts, len(rest)).astype(np.int64))
        heads = self.table_starts + np.arange(len(counts) + 1)
        if heads[-1] != len(rest) or (rest[heads[:-1]] != counts).any():
            self._check_tables()
        is_entry = np.ones(len(tokens.values), bool)
        is_entry[: tokens.place] = False
        is_entry[tokens.place + heads[:-1]] = False
        logs = tokens.logs(is_entry, decimal, lambda entry: f"factor {self.owner(entry)}")
        scopes = Scopes(self.sizes, self.starts, self.members)
        self.members = _uai_dialects.standard_members(self._text, self.kind, scopes, logs, dialect)
        return logs

    def _check_tables(self) -> None:
        tokens, sizes = self._tokens, self.sizes[self.members].tolist()
        for factor, (start, end) in enumerate(pairwise(self.starts.tolist())):
            needed = math.prod(sizes[start:end])
            count = tokens.integer(f"the number of entries of factor {factor}", 0)
            if count != needed:
                raise tokens.error(f"factor {factor} needs {needed:,} entries, not {count:,}")
            tokens.skip(count, f"the last entry of factor {factor}")
        tokens.finish("the last factor")


def read_evidence(text: Text, sizes: Sequence[int]) -> dict[int, int]:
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
