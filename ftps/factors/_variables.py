"""The variables of a factor graph, and the names of their states."""

from collections.abc import Hashable, Mapping, Sequence, Set
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ftps._discrete.imputation.rows import Rows, name_of
from ftps._discrete.model import is_state_number
from ftps._graphs.labels import is_a, is_ordered_collection
from ftps._graphs.layout import check_node_count
from ftps._runtime import validate

MOST_STATES = 2**20
_LISTED = 20


def listing(names: Sequence[Hashable]) -> str:
    more = f", ... ({len(names):,} in all)" if len(names) > _LISTED else ""
    return ", ".join(map(repr, names[:_LISTED])) + more


def _names(label: Hashable, states: Any) -> Sequence[Hashable]:
    what = f"the states of variable {label!r}"
    if not is_ordered_collection(states):
        if isinstance(states, str | Set):
            raise TypeError(f"{what} must be a count, or a list of names in order; got {states!r}")
        return range(validate.integer(f"the number of {what[4:]}", states, low=1, high=MOST_STATES))
    names = tuple(states.tolist() if hasattr(states, "tolist") else states)
    try:
        distinct = set(names)
    except TypeError:
        raise TypeError(f"{what} must be hashable, such as strings; got {states!r}") from None
    if not names:
        raise ValueError(f"variable {label!r} has no states")
    if len(distinct) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise ValueError(f"variable {label!r} has the state {twice!r} twice")
    return names


@dataclass(frozen=True, eq=False)
class Variables:
    labels: Sequence[Hashable]
    names: Sequence[Sequence[Hashable]]  # a range where the states are only counted

    @classmethod
    def parse(cls, states: Any) -> "Variables":
        labels: Sequence[Hashable]
        if hasattr(states, "items"):
            labels, each = tuple(states.keys()), [value for _, value in states.items()]
            if len(set(labels)) < len(labels):
                raise ValueError("states has a repeated variable; give each its own label")
        elif is_ordered_collection(states):
            each = states.tolist() if type(states) is np.ndarray else list(states)
            labels = range(len(each))
        else:
            raise TypeError(
                "states must be a count for each variable, such as [2, 3], or a mapping from each "
                f"variable to a count or to its states' names; got {states!r}"
            )
        check_node_count("states", len(labels))
        if set(map(type, each)) == {int} and 1 <= min(each) <= max(each) <= MOST_STATES:
            ranges = {count: range(count) for count in set(each)}  # a long model has few
            return cls(labels, list(map(ranges.__getitem__, each)))
        return cls(labels, [_names(*pair) for pair in zip(labels, each, strict=True)])

    @cached_property
    def sizes(self) -> NDArray[np.int32]:
        sizes = np.fromiter(map(len, self.names), np.int32, len(self.names))
        total = int(sizes.sum(dtype=np.int64))
        validate.fits_in_memory(f"states, with {total:,} in all,", 64 * total, "use fewer")
        return sizes

    @cached_property
    def _places(self) -> dict[Hashable, int]:
        return {label: place for place, label in enumerate(self.labels)}

    def place(self, label: Any, where: str) -> int:
        try:
            return self._places[label]
        except (KeyError, TypeError):
            raise ValueError(
                f"{where} names {label!r}, which is not a variable of the model; they are "
                f"{listing(self.labels)}"
            ) from None

    def places(self, labels: NDArray[Any], where: str) -> NDArray[np.int32]:
        """Return the place of each of an array of labels.

        If no label of the model is an integer, integers are taken as places.
        """
        is_numbered = isinstance(self.labels, range) or not any(
            isinstance(label, int | np.integer) for label in self.labels
        )
        if labels.dtype.kind in "iu" and is_numbered:
            if not (is_place := is_state_number(labels, len(self.labels))).all():
                self.place(labels[~is_place][0].item(), where)
            return labels.astype(np.int32)
        found = [self.place(label, where) for label in labels.ravel().tolist()]
        return np.array(found, np.int32).reshape(labels.shape)

    @cached_property
    def has_tuples(self) -> bool:
        return any(isinstance(label, tuple) for label in self.labels)

    def state(self, place: int, name: Any, where: str) -> int:
        names = self.names[place]
        if not isinstance(name, Hashable) or name not in names:
            raise ValueError(
                f"{where} sets {self.labels[place]!r} to the unknown state {name!r}; its states "
                f"are {listing(names)}"
            )
        return names.index(name)

    def numbered(self, name: str, x: Any) -> NDArray[np.integer[Any]]:
        """Draws as state numbers. A mapping, a Series or a DataFrame holds names instead."""
        is_frame = is_a(x, "pandas", "DataFrame")
        if is_frame or isinstance(x, Mapping) or is_a(x, "pandas", "Series"):
            return self._from_names(name, x, is_frame)
        states = np.asarray(x)
        if states.shape[-1:] != (len(self.labels),):
            raise ValueError(
                f"{name} must have a shape that ends in ({len(self.labels)},), got {states.shape}"
            )
        if states.dtype.kind not in "biuf":
            raise TypeError(f"{name} must hold state numbers; pass names in a DataFrame or a dict")
        if not (is_state := is_state_number(states, self.sizes)).all():
            index = tuple(np.argwhere(~is_state)[0])
            raise ValueError(
                f"{name} has {states[index]} for variable {self.labels[index[-1]]!r}, whose states "
                f"are numbered from 0 to {self.sizes[index[-1]] - 1}"
            )
        return states if states.dtype.kind == "i" else states.astype(np.int32)

    def fixed_in(self, rows: Rows) -> NDArray[Any]:
        """State numbers, and -1 for what is missing. A DataFrame holds names."""
        if not rows.is_frame:
            numbered = rows.states(
                lambda numbers: np.where(
                    is_state_number(numbers, self.sizes), numbers, np.int8(-1)
                ),
                lambda place: f"a state number from 0 to {self.sizes[place] - 1}",
            )
            return np.asarray(numbered)
        fixed = np.empty(rows.table.shape, np.int32)
        for place in range(len(self.labels)):
            which, distinct = rows.table.iloc[:, place].factorize()
            firsts = np.unique(which, return_index=True)[1][-len(distinct) :].tolist()
            states = [
                self.state(place, name, f"row {name_of(rows.index, first)}")
                for name, first in zip(distinct.tolist(), firsts, strict=False)
            ]
            fixed[:, place] = np.array([*states, -1])[which]
        return fixed

    def _from_names(self, name: str, x: Any, is_frame: bool) -> NDArray[np.int32]:
        for label in x.keys():  # noqa: SIM118, as iterating over a Series gives its values
            self.place(label, name)
        columns = []
        for place, label in enumerate(self.labels):
            if label not in x:
                raise ValueError(f"{name} has no entry for variable {label!r}")
            if is_frame:
                which, distinct = x[label].factorize(use_na_sentinel=False)
                states = [self.state(place, each, name) for each in distinct]
                columns.append(np.array(states, np.int32)[which])
            else:
                columns.append(np.array(self.state(place, x[label], name), np.int32))
        return np.stack(columns, axis=-1)

    def frame(self, states: NDArray[Any]) -> Any:
        try:
            import pandas as pd
        except ImportError as error:
            raise ImportError("to_frame needs pandas: run `pip install pandas`") from error
        columns = {}
        for place, (names, column) in enumerate(zip(self.names, states.T, strict=True)):
            if isinstance(names, range):
                columns[place] = column.copy()
            elif (index := pd.Index(list(names), tupleize_cols=False)).hasnans:
                columns[place] = np.fromiter(names, object)[column]
            else:
                columns[place] = pd.Categorical.from_codes(column, index)
        labels = pd.Index(list(self.labels), tupleize_cols=False)
        return pd.DataFrame(columns).set_axis(labels, axis=1)
