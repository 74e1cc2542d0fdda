import numpy as np
from numpy.typing import NDArray

from ftps._core import Span

class Paths:
    finished: int
    origin: int
    spent: int
    def __init__(
        self,
        span: Span,
        out: NDArray[np.float64],
        moves: NDArray[np.int64],
        durations: NDArray[np.float64],
        low: float,
        high: float,
        origins: NDArray[np.float64],
        origin: int = 0,
        spent: int = 0,
    ) -> None: ...
    def ask_all(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]: ...
    def answer(
        self, potentials: NDArray[np.float64], drifts: NDArray[np.float64], phi: NDArray[np.float64]
    ) -> tuple[float, float] | None: ...
    def proceed(self) -> bool: ...
