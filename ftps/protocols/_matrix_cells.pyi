import numpy as np
from numpy.typing import NDArray

def column_floors(
    starts: NDArray[np.int64], targets: NDArray[np.int32], chances: NDArray[np.float64]
) -> NDArray[np.float64]: ...

class Cells:
    size: int
    renewal: float
    def __init__(
        self,
        starts: NDArray[np.int64],
        targets: NDArray[np.int32],
        chances: NDArray[np.float64],
        floors: NDArray[np.float64] | None,
        bits: int,
    ) -> None: ...
