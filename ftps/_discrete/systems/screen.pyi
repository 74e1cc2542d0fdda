from typing import Any

import numpy as np
from numpy.typing import NDArray

class Screen:
    def __init__(self, factors: Any) -> None: ...
    def positions(
        self, fixed: NDArray[np.int32]
    ) -> tuple[NDArray[np.int32], NDArray[np.bool_]]: ...
