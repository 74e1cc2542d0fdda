"""Two results of a user's function are called different only if they surely are."""

import enum
import itertools
from collections import Counter, deque
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import scipy.sparse

from ftps._runtime.comparison import differ

SERIALS = itertools.count()
Side = enum.Enum("Side", ["LEFT", "RIGHT"])


class Opaque:
    def __init__(self, value):
        self.value, self.serial = value, next(SERIALS)


@dataclass
class Record:
    value: object
    other: object


def nan():
    return float("nan")


def cycle(value):
    items = [value]
    items.append(items)
    return items


HOLDERS = {
    "int": int,
    "bool": np.bool_,
    "float": lambda x: 1e-300 * x,
    "large int": lambda x: 2**80 + x,
    "nan or not": lambda x: nan() if x else 1.0,
    "infinities": lambda x: np.array([np.inf, np.inf if x else -np.inf]),
    "none or not": lambda x: None if x else 0,
    "fraction": lambda x: Fraction(x, 3),
    "decimal": lambda x: (Decimal("nan"), Decimal(x)),
    "text": str,
    "enum": lambda x: list(Side)[x],
    "tuple": lambda x: (nan(), Opaque(0), lambda: 0, x),
    "length": lambda x: [0] * x,
    "deque": lambda x: deque([nan(), x]),
    "set": lambda x: {nan(), x},
    "dict": lambda x: {"a": np.array([nan(), x]), nan(): 0},
    "keys": lambda x: {x: 0},
    "counter": lambda x: Counter({next(SERIALS): 0, "a": x}),
    "array": lambda x: np.array([[nan(), 1e30], [x, 0]]),
    "shape": lambda x: np.zeros((1,) * x),
    "masked": lambda x: np.ma.array([next(SERIALS), x], mask=[True, False]),
    "objects": lambda x: np.array([Opaque(0), x]),
    "records": lambda x: np.array([(nan(), x)], "f8, i8"),
    "sparse": lambda x: scipy.sparse.csr_array([[1, x]]),
    "frame": lambda x: pd.DataFrame({"a": [nan(), x]}),
    "dataclass": lambda x: Record(np.array([x, x]), (nan(), Opaque(0))),
    "namespace": lambda x: SimpleNamespace(a=nan(), b=x),
    "cycle": cycle,
}


@pytest.mark.parametrize("name", HOLDERS)
def test_results_differ_just_when_what_they_hold_does(name):
    hold = HOLDERS[name]
    for first, second in itertools.product((0, 1), repeat=2):
        assert differ(hold(first), hold(second)) is (first != second)


def test_rounding_is_no_difference():
    assert not differ(0.1 + 0.2 + 0.3, 0.3 + 0.2 + 0.1)
    assert differ(0.6, 0.6 + 1e-12)


def test_attributes_count_only_on_request():
    first, second = Opaque(0), Opaque(0)
    assert not differ(first, second)
    assert differ(first, second, by_attributes=True)
    second.serial = first.serial
    assert not differ(first, second, by_attributes=True)
