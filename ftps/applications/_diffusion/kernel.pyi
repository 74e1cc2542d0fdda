import numpy as np
from numpy.typing import NDArray

from ftps._core import Span

_Floats = NDArray[np.float64]

class Batch:
    finished: int
    origin: int
    spent: int
    def ask_all(self) -> list[_Floats]: ...
    def answer(
        self, potentials: _Floats, drifts: _Floats, phi: _Floats, bounds: _Floats
    ) -> tuple[float, ...] | None: ...
    def proceed(self) -> bool: ...

class Paths(Batch):
    def __init__(
        self,
        span: Span,
        out: _Floats,
        origins: _Floats,
        origin: int,
        spent: int,
        moves: NDArray[np.int64],
        durations: _Floats,
        low: float,
        high: float,
    ) -> None: ...

class LayeredPaths(Batch):
    def __init__(
        self,
        span: Span,
        out: _Floats,
        origins: _Floats,
        origin: int,
        spent: int,
        gaps: _Floats,
        low: float,
        high: float,
        slope: float | None,
        margin: float,
        slack: float,
    ) -> None: ...
