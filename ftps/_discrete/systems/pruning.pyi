from typing import Any

import numpy as np
from numpy.typing import NDArray

class Pruner:
    def __init__(self, factors: Any, allowed: NDArray[np.uint8]) -> None: ...
    def propagate(self) -> int | None: ...
    def cut(
        self, new_sizes: NDArray[np.int32]
    ) -> tuple[
        tuple[NDArray[np.int64], NDArray[np.int32], NDArray[np.float64]],
        NDArray[np.float64],
        NDArray[np.float64],
    ]: ...

class LeafFinder:
    def __init__(self, factors: Any) -> None: ...
    def peel(
        self, most_each: float, most_in_all: float
    ) -> tuple[NDArray[np.int32], NDArray[np.uint8], float]: ...

class Screen:
    def __init__(self, factors: Any) -> None: ...
    def positions(
        self, fixed: NDArray[np.int32]
    ) -> tuple[NDArray[np.int32], NDArray[np.bool_]]: ...
