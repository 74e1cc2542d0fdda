import numpy as np
from numpy.typing import NDArray

from ftps._core import Span

class Walks:
    def __init__(
        self, size: int, edges: NDArray[np.int32], weights: NDArray[np.float64]
    ) -> None: ...
    def fill(self, span: Span, out: NDArray[np.uint8]) -> None: ...

class LatticeWalks:
    def __init__(self, sides: tuple[int, ...], wraps: tuple[bool, ...]) -> None: ...
    def fill(self, span: Span, out: NDArray[np.uint8]) -> None: ...
