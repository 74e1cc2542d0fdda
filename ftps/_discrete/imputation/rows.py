"""The rows that a user passes to `impute` or `marginals`, as state numbers."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ftps._discrete.systems.factors import Impossible
from ftps._graphs.labels import column_places, is_a


@dataclass(frozen=True, eq=False)
class Rows:
    """The rows as the user gave them, with a column for each of `labels`."""

    table: Any  # a DataFrame, or a two-dimensional array
    labels: Sequence[Hashable]
    index: Any  # a DataFrame's, or else the shape that the rows came in

    @classmethod
    def parse(cls, rows: Any, labels: Sequence[Hashable], shape: tuple[int, ...]) -> "Rows":
        """`shape` is that of a draw. A Series counts as a DataFrame of one row."""
        rows = rows.to_frame().T if is_a(rows, "pandas", "Series") else rows
        if is_a(rows, "pandas", "DataFrame"):
            return cls(
                rows.iloc[:, column_places("rows", rows.columns, labels)], labels, rows.index
            )
        try:
            given = (
                np.ma.filled(rows.astype(float), np.nan) if np.ma.isMA(rows) else np.asarray(rows)
            )
        except ValueError as error:
            raise ValueError(f"rows must be a regular array of numbers: {error}") from None
        leading = given.shape[: max(given.ndim - len(shape), 0)]
        if given.shape[len(leading) :] != shape:
            raise ValueError(f"rows must have a shape that ends in {shape}, got {given.shape}")
        return cls(given.reshape(-1, len(labels)), labels, leading)

    @property
    def is_frame(self) -> bool:
        return not isinstance(self.index, tuple)

    def numbers(self) -> NDArray[Any]:
        """Return the table as an array of numbers, with NaN for what is missing."""
        try:
            if self.is_frame:
                return np.asarray(self.table.to_numpy(np.float64, na_value=np.nan))
            if self.table.dtype.kind not in "biufO":
                raise TypeError(f"got values of type {self.table.dtype}")
            return np.asarray(self.table, float if self.table.dtype.kind == "O" else None)
        except (TypeError, ValueError) as error:
            raise TypeError(
                f"rows must hold numbers, with NaN for what to draw ({error}); a FactorGraph "
                "takes state names in a DataFrame"
            ) from None

    def states(self, states_of: Callable[[Any], Any], choices: Callable[[int], str]) -> Any:
        """Return each entry's state by `states_of`, and raise if that is -1 other than for NaN."""
        numbers = self.numbers()
        states = states_of(numbers)
        if (is_wrong := (states < 0) & (numbers == numbers)).any():
            row, column = np.argwhere(is_wrong)[0].tolist()
            raise ValueError(
                f"row {name_of(self.index, row)} has {numbers[row, column]} for "
                f"{self.labels[column]!r}; use {choices(column)}, or NaN for what to draw"
            )
        return states


def name_of(index: Any, row: int) -> str:
    """Return a row's name for a message: its label, or its place in the array."""
    if not isinstance(index, tuple):
        return repr(index[row : row + 1].tolist()[0])
    return str(row if len(index) < 2 else tuple(map(int, np.unravel_index(row, index))))


def row_error(name: str, error: ValueError) -> ValueError:
    cause = "the evidence is impossible: given it, the model allows no state"
    return ValueError(f"row {name}: {cause if isinstance(error, Impossible) else error}")
