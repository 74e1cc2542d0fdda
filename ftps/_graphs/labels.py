"""Matching what users give for each node to the nodes' labels."""

import re
import sys
from collections.abc import Hashable, Iterable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ftps._graphs.layout import Layout
from ftps._runtime import validate


def is_a(value: Any, module: str, kind: str) -> bool:
    # No object can come from a package that was never imported, so none is imported here.
    return module in sys.modules and isinstance(value, getattr(sys.modules[module], kind))


def is_unnamed(index: Any) -> bool:
    return list(index) == list(range(len(index)))


def in_label_order(name: str, value: Any, labels: Sequence[Hashable]) -> Any:
    """A Series, or a DataFrame's columns, matched to `labels`. Anything else stays as it is."""
    is_series = is_a(value, "pandas", "Series")
    if not (is_series or is_a(value, "pandas", "DataFrame")) or value.shape[-1] != len(labels):
        return value
    return value.to_numpy()[..., column_places(name, value.axes[-1], labels)]


def _as_number(name: Hashable) -> Hashable:
    """A file's 2 may have been read as "2", or as "2.0"."""
    is_number = isinstance(name, str) and re.fullmatch(r"\s*[+-]?\d+(\.0*)?\s*", name)
    return int(str(name).partition(".")[0]) if is_number else name


def matched(names: Sequence[Hashable], labels: Sequence[Hashable]) -> NDArray[np.intp] | None:
    """Where each of `labels` is among as many `names`, or None if that cannot be told."""
    numbers = [_as_number(name) for name in names]
    is_plain = is_unnamed(names)
    for own, wanted in ((names, labels), (numbers, [_as_number(label) for label in labels])):
        if len(set(wanted)) == len(wanted) and set(own) == set(wanted):
            places = {name: place for place, name in enumerate(own)}
            return np.array([places[label] for label in wanted], np.intp)
        if is_plain:
            break
    # Where only one side has names, position is all there is to go by; but not against numbers.
    counted: list[Any] = [each for each in numbers if isinstance(each, Real)]
    is_shuffled = len(counted) == len(names) and counted != sorted(counted)
    if is_plain or (isinstance(labels, range) and not is_shuffled):
        return np.arange(len(labels))
    return None


def column_places(name: str, names: Any, labels: Sequence[Hashable]) -> NDArray[np.intp]:
    """Where each of `labels` is among `names`, a pandas Index."""
    given, wanted = set(names), set(labels)
    if len(names) == len(labels) and (places := matched(list(names), labels)) is not None:
        return places
    for label in labels:
        if label not in given:
            raise ValueError(f"{name} has no entry for node {label!r}; label it as the model")
    if given == wanted:
        raise ValueError(f"{name} has {names[names.duplicated()][0]!r} twice")
    stray = next(each for each in names if each not in wanted)
    raise ValueError(f"{name} has {stray!r}, which is not a node of the model; leave it out")


def node_values(name: str, value: Any, labels: Sequence[Hashable]) -> NDArray[np.float64]:
    """One number for each node, from a number, a sequence, a mapping or a labelled Series."""
    if type(value) not in (float, np.ndarray):
        value = in_label_order(name, value, labels)
    if type(value) not in (float, np.ndarray) and isinstance(value, Mapping):
        if unknown := value.keys() - labels:
            raise ValueError(f"{name} names {unknown.pop()!r}, which is not a node of the model")
        value = [value.get(label, 0.0) for label in labels]
    values = validate.real_array(name, value, infinite=True)
    if values.shape not in ((), (len(labels),)):
        raise ValueError(
            f"{name} must be one number, or one for each of the {len(labels)} nodes; got shape "
            f"{values.shape}"
        )
    return values


def node_rows(name: str, value: Any, layout: Layout, width: int) -> NDArray[np.float64]:
    """`width` numbers for all nodes, or a row of them for each; or one number for everything.

    Rows may also come in a mapping or a DataFrame, by label.
    """
    if is_a(value, "pandas", "DataFrame") and layout.lattice is None:
        value = np.asarray(in_label_order(name, value.T, layout.labels)).T
    elif isinstance(value, Mapping):
        rows = np.zeros((layout.size, width))
        for node, row in value.items():
            if (place := layout.place(node)) is None:
                raise ValueError(f"{name} names {node!r}, which is not a node of the model")
            numbers = validate.real_array(f"{name}[{node!r}]", row, infinite=True)
            if numbers.shape != (width,):
                raise ValueError(f"{name}[{node!r}] must have {width} numbers, one for each colour")
            rows[place] = numbers
        return rows
    values = validate.real_array(name, value, infinite=True)
    if values.shape not in ((), (width,), (*layout.shape, width)):
        raise ValueError(
            f"{name} must have shape ({width},), a number for each colour, or "
            f"{(*layout.shape, width)}, for each node too; got shape {values.shape}"
        )
    return values.reshape(-1, width) if values.ndim > 1 else values


def is_ordered_collection(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.ndim > 0
    return isinstance(value, Iterable) and not isinstance(value, str | bytes | set | frozenset)
