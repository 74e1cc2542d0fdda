"""Satisfying assignments of a formula in disjunctive normal form, and their number."""

import math
from collections.abc import Iterable
from concurrent.futures import Executor
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ftps._core import Span
from ftps._runtime import validate
from ftps._runtime.estimate import Estimate, estimate
from ftps.applications._counting import without_draws
from ftps.applications._dnf import kernel
from ftps.bernoulli._nodes import odds
from ftps.sampler import Sampler

_Term = tuple[int, ...]
_MOST_VARIABLES = 2**31


class DNF(Sampler):
    """Uniform satisfying assignments of a formula that is an OR of ANDs.

    A draw is `n` bools, with variable v at index v - 1. Karp and Luby's method [1]_ picks a term in
    proportion to its assignments, fills in the other variables fairly, and accepts if no earlier
    term holds. On average that takes at most as many proposals as there are terms.

    Parameters
    ----------
    terms : iterable of iterables of int
        The literals of each term: v for variable v, and -v for its negation, from v = 1. An empty
        term always holds.
    n : int, optional
        The number of variables. By default, the largest that is used.

    Raises
    ------
    ValueError
        If a literal is 0 or beyond `n`; and while sampling, if no term can hold.

    References
    ----------
    .. [1] R. M. Karp and M. Luby (1983), "Monte-Carlo algorithms for enumeration and reliability
       problems", 24th Symposium on Foundations of Computer Science, 56-64.

    Examples
    --------
    Exactly one of two variables is true:

    >>> import ftps
    >>> ftps.DNF([[1, -2], [-1, 2]]).sample(3, rng=1).sum(axis=1).tolist()
    [1, 1, 1]
    """

    _unit = "proposals"
    _method = "karp_luby"

    def __init__(self, terms: Iterable[Iterable[int]], n: int | None = None) -> None:
        given = _read(terms)
        largest = max([abs(literal) for term in given for literal in term], default=0)
        n = validate.integer("n", largest if n is None else n, low=0, high=_MOST_VARIABLES)
        if largest > n:
            raise ValueError(f"terms use variable {largest}, but n is {n}")
        self._event = (n,), np.dtype(np.bool_)
        kept = {tuple(sorted(term)) for term in given if len({*map(abs, term)}) == len(term)}
        # Short terms first: they hold most often, and so reject a proposal soonest.
        ordered = sorted({()} if () in kept else kept, key=lambda term: (len(term), term))
        self._table = None
        self._log_proposals = -math.inf
        if ordered:
            length_starts, length_odds, log_share = _weigh(ordered)
            self._table = (*_pack(ordered), length_starts, length_odds)
            self._log_proposals = n * math.log(2) + log_share

    def count(
        self,
        *,
        rel_error: float,
        confidence: float = 0.95,
        rng: Any = None,
        workers: int | Executor = 1,
        max_steps: int | None = None,
        timeout: float | None = None,
        progress: bool = False,
    ) -> Estimate:
        """Estimate the number of satisfying assignments, with a guaranteed relative error.

        Parameters
        ----------
        rel_error, confidence, rng, workers, max_steps, timeout, progress
            As for `estimate_mean`, with an accepted proposal for a head.

        Returns
        -------
        Estimate
            Exactly 0 if no term can hold. Use ``log_value`` if ``value`` overflows.

        Raises
        ------
        BudgetExceeded
            Past `max_steps` or `timeout`.

        Examples
        --------
        >>> import ftps
        >>> round(ftps.DNF([[1], [2]]).count(rel_error=0.02, rng=1).value)
        3
        """
        options = rel_error, confidence, rng, workers, max_steps, timeout, progress
        return estimate([without_draws(self)], self._log_proposals, *options)

    def _draw(self, span: Span, out: Any) -> Any:
        if self._table is None:
            raise ValueError(
                "the formula is unsatisfiable, so there is nothing to sample: it has no terms, or "
                "each one holds a variable and its negation"
            )
        kernel.fill(span, *self._table, out.view(np.uint8))
        return out

    def _slow_cause(self) -> str:
        return "A draw can take as many proposals as there are terms, if the terms overlap heavily."


def _read(terms: Any) -> list[set[int]]:
    if not isinstance(terms, Iterable) or isinstance(terms, str | bytes):
        raise TypeError(f"terms must be a collection of terms, such as [[1, -2], [3]]: {terms!r}")
    found = []
    for index, term in enumerate(terms):
        if not isinstance(term, Iterable) or isinstance(term, str | bytes):
            raise TypeError(f"terms[{index}] must be a collection of literals, got {term!r}")
        name = f"each literal of terms[{index}]"
        literals = {each if type(each) is int else validate.integer(name, each) for each in term}
        if 0 in literals:
            raise ValueError(f"terms[{index}] holds 0, but variables are numbered from 1")
        found.append(literals)
    return found


def _weigh(terms: list[_Term]) -> tuple[NDArray[np.int64], NDArray[np.float64], float]:
    """Return where each length starts, its odds against longer ones, and log(sum of 2^-length)."""
    lengths, counts = (each.tolist() for each in np.unique([*map(len, terms)], return_counts=True))
    table = np.empty(len(lengths) - 1)
    weight = float(counts[-1])  # of this length and longer ones, in terms of this length
    for index in reversed(range(len(table))):
        longer = math.ldexp(weight, lengths[index] - lengths[index + 1])
        table[index] = odds(counts[index], longer)
        weight = counts[index] + longer
    starts = np.cumsum([0, *counts], dtype=np.int64)
    return starts, table, math.log(weight) - lengths[0] * math.log(2)


def _pack(terms: list[_Term]) -> tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.uint64]]:
    """Return the variables in use, where each term's pieces start, and the pieces."""
    literals = np.array([literal for term in terms for literal in term], np.int64)
    owners = np.repeat(np.arange(len(terms)), [*map(len, terms)])
    variables, places = np.unique(np.abs(literals) - 1, return_inverse=True)
    words = len(variables) // 64 + 1
    keys, piece_of = np.unique(owners * words + places // 64, return_inverse=True)

    pack = kernel.PIECES_PER_PACK
    counts = np.bincount(keys // words, minlength=len(terms))
    starts = np.cumsum([0, *(pack * np.maximum(-(-counts // pack), 1))], dtype=np.int64)
    slots = np.arange(len(keys)) + np.repeat(starts[:-1] - (np.cumsum(counts) - counts), counts)
    table = np.zeros((starts[-1], 3), np.uint64)
    masks = np.uint64(1) << (places % 64).astype(np.uint64)
    table[slots, 0] = keys % words
    np.add.at(table[:, 1], slots[piece_of], masks)
    np.add.at(table[:, 2], slots[piece_of], masks * (literals > 0))
    return variables, starts, table
