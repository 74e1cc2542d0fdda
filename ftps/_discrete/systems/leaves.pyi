from typing import Any

from ftps._core import Span

class LeafFinder:
    leaves: Any
    remains: Any
    matters: Any
    found: int
    greatest_slack: float
    total_slack: float
    def __init__(self, factors: Any, span: Span) -> None: ...
    def find(self, most_each: float, most_in_all: float = ..., asked: Any = None) -> None: ...
