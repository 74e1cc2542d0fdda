from typing import Any

from numpy.typing import NDArray

from ftps._core import Span
from ftps._discrete.systems.factors import Factors

class Lookup:
    peak: float
    def __init__(self, factors: Factors, template: NDArray[Any]) -> None: ...
    def fill(self, span: Span, out: NDArray[Any]) -> None: ...
