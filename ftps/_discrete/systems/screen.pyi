from typing import Any

import numpy as np
from numpy.typing import NDArray

class Screen:
    def __init__(self, factors: Any) -> None: ...
    def positions(
        self, fixed: NDArray[np.int32]
    ) -> tuple[NDArray[np.int32], NDArray[np.bool_]]: ...
    def write_codes(
        self, rows: NDArray[np.int32], wanted: NDArray[np.uint8], out: NDArray[np.integer]
    ) -> None: ...
