import numpy as np
from numpy.typing import NDArray

from ftps._discrete.systems.factors import Factors, Scopes

class Schedule:
    order: NDArray[np.int32]
    complete: bool
    exact: bool
    steps: int
    leaves: int
    part_count: int
    widest: int
    cells: int
    first_shift_cell: int
    conditional_cells: int
    entries: float
    moving_entries: float
    moving_parts: float
    def __init__(
        self,
        scopes: Scopes,
        order: NDArray[np.int32],
        most_entries: float,
        *,
        limit: int | None = None,
        ranking: NDArray[np.int64] | None = None,
        leaves: int = 0,
        exact: bool = True,
    ) -> None: ...
    def draw_work(self) -> float: ...

class Tables:
    cells: NDArray[np.float64]
    peaks: NDArray[np.float64]
    weights: NDArray[np.float64]
    def __init__(self, schedule: Schedule, factors: Factors) -> None: ...
