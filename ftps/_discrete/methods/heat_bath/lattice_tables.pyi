import numpy as np
from numpy.typing import NDArray

from ftps._discrete.methods.heat_bath.checkerboard import Checkerboard

class Board:
    def __init__(self, board: Checkerboard) -> None: ...

class Lattice(Board):
    def __init__(
        self,
        board: Checkerboard,
        couplings: NDArray[np.float64],
        beta: float,
        field: NDArray[np.float64],
        scale: float,
    ) -> None: ...
    @property
    def cases(self) -> int: ...
