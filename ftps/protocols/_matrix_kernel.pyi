import numpy as np
from numpy.typing import NDArray

from ftps._core import Span
from ftps.protocols._matrix_cells import Cells
from ftps.protocols._schedules import Blocks

class Walkers:
    def __init__(self, span: Span, source: Span, cells: Cells) -> None: ...
    def fill(self, out: NDArray[np.int64], labels: NDArray[np.int64], blocks: Blocks) -> None: ...
    def meeting_time(self, draw: int, limit: int) -> int | None: ...
