"""Finding the conditional table that an intervention replaces."""

from collections import defaultdict

import numpy as np

from ftps._runtime.progress import warn
from ftps.factors._tables import Written

_ROUNDING, _MOST_ROUNDING = 0.005, 0.1  # of each chance, written with two digits; and of their sum


class Conditionals:
    """A variable's own table sums to 1 over that variable, and is the own table of no other."""

    def __init__(self, written: Written) -> None:
        self._written, self._holders = written, written.factors.scopes.holders()
        self._firsts = written.factors.first_entries
        self._known: dict[tuple[int, int], bool] = {}

    def _sums_to_one(self, factor: int, place: int) -> bool:
        factors, scope = self._written.factors, self._written.scope(factor)
        key = start, axis = int(self._firsts[factor]), scope.index(place)
        if key not in self._known:
            shape = factors.scopes.sizes[scope]
            table = np.exp(np.minimum(factors.logs[start : start + shape.prod()], 1)).reshape(shape)
            error = np.abs(table.sum(axis) - 1).max()
            self._known[key] = error <= min(_ROUNDING * shape[axis], _MOST_ROUNDING) + 1e-9
        return self._known[key]

    def _candidates(self, place: int) -> set[int]:
        starts, holders = self._holders
        own = holders[starts[place] : starts[place + 1]].tolist()
        return {factor for factor in own if self._sums_to_one(factor, place)}

    def _contested(self, place: int) -> tuple[dict[int, set[int]], dict[int, set[int]]]:
        """Return the candidates of each variable that vies with `place`, and the reverse map."""
        tables, claims, waiting = {place: self._candidates(place)}, defaultdict(set), [place]
        while waiting:
            for factor in tables[variable := waiting.pop()]:
                claims[factor].add(variable)
                for other in self._written.scope(factor):
                    if other not in tables and self._sums_to_one(factor, other):
                        tables[other] = self._candidates(other)
                        waiting.append(other)
        return tables, claims

    def of(self, place: int) -> int:
        """Return the variable's own factor. Raises `ValueError` if it has none, or several."""
        written, (tables, claims) = self._written, self._contested(place)
        label, own = written.variables.labels[place], tables[place]
        # A symmetric table sums to 1 both ways. It goes to a variable that has no other.
        waiting = [each for each in tables if len(tables[each]) == 1]
        while waiting:
            variable = waiting.pop()
            for factor in tables[variable]:
                rivals = claims[factor] - {variable}
                if all(len(tables[rival]) > 1 for rival in rivals):
                    claims[factor] = {variable}
                    for rival in rivals:
                        tables[rival].remove(factor)
                    waiting += [rival for rival in rivals if len(tables[rival]) == 1]
        disputed = sorted(factor for factor in own if len(claims[factor]) > 1)
        own -= {factor for factor in disputed if written.scope(factor)[-1] != place}
        if not own:
            raise ValueError(
                f"do needs the conditional table of {label!r}, one whose sums over that variable "
                "are all 1, and the model has none; use given to condition on it instead"
            )
        if len(own) > 1:
            first, second = map(written.describe, sorted(own)[:2])
            raise ValueError(
                f"do needs one conditional table of {label!r}, and the model has {len(own)}: "
                f"{first} and {second} both sum to 1 over it. If one is soft evidence, intervene "
                "first, or scale it"
            )
        if disputed:
            warn(
                f"{written.describe(disputed[0])} sums to 1 over several variables, and was taken "
                "as the conditional table of its last. To settle that, intervene before adding "
                "soft evidence, and give every variable one table.",
                UserWarning,
            )
        return own.pop()
