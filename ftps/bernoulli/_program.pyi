import enum
from collections.abc import Sequence
from typing import Any

class Kind(enum.IntEnum):
    KNOWN = 0
    CALLABLE = 1
    BATCHES = 2
    RECORDED = 3
    NOT = 4
    ALL = 5
    CHOICE = 6
    VON_NEUMANN = 7
    EXPONENTIAL = 8
    WALK = 9
    TWO_COIN = 10
    ROOT = 11
    SERIES = 12
    ALTERNATING = 13
    RACE = 14
    BERNSTEIN = 15

class Program:
    def __init__(self, rows: Sequence[tuple[int, Sequence[int], Sequence[float], Any]]) -> None: ...
