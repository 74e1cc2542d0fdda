import numpy as np
from numpy.typing import NDArray

class Bonds:
    nodes: int
    count: int
    def __init__(
        self,
        nodes: int,
        ends: NDArray[np.int32],
        log_odds: NDArray[np.float64],
        q: float,
        *,
        positions: NDArray[np.int32] | None = None,
        colours: int = 0,
        colour_bytes: int = 1,
        ghost: int = -1,
        flips: NDArray[np.uint8] | None = None,
        codes: tuple[int, int] = (0, 1),
    ) -> None: ...
