import numpy as np
from numpy.typing import NDArray

from ftps._core import Span
from ftps.applications._trees.arcs import Arcs

_Ints = NDArray[np.int32]

def arcs_by(
    size: int, edges: _Ints, weights: NDArray[np.float64], end: int
) -> tuple[NDArray[np.int64], _Ints, _Ints, NDArray[np.float64]]: ...
def entries_of(matrix: NDArray[np.float64]) -> tuple[_Ints, NDArray[np.float64]]: ...

class Laplacian:
    log_pivots: memoryview
    work: float
    def __init__(self, arcs: Arcs, order: _Ints, span: Span) -> None: ...
    def eliminate(self, is_root: NDArray[np.uint8], most_work: float = ...) -> bool: ...

class Walks:
    def __init__(
        self, arcs: Arcs, traps: _Ints | None = None, order: _Ints | None = None
    ) -> None: ...
    def fill(self, span: Span, out: NDArray[np.uint8]) -> None: ...

class LatticeWalks:
    def __init__(self, sides: tuple[int, ...], wraps: tuple[bool, ...]) -> None: ...
    def fill(self, span: Span, out: NDArray[np.uint8]) -> None: ...
