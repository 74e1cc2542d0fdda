from typing import Any

import numpy as np
from numpy.typing import NDArray

class Summary:
    least: float
    most: float
    largest: float
    mean: float
    mean_size: float
    is_finite: bool
    def __init__(self, values: NDArray[np.float64]) -> None: ...

def plain_copy(values: NDArray[Any], infinite: bool) -> NDArray[np.float64] | None: ...
def plain_edges(
    matrix: NDArray[np.float64],
) -> tuple[NDArray[np.int32], NDArray[np.float64]] | None: ...
def spin_logs(
    field: NDArray[np.float64], weights: NDArray[np.float64], beta: float, low: float, high: float
) -> tuple[NDArray[np.float64], float]: ...
