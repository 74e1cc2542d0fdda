import numpy as np
from numpy.typing import NDArray

from ftps._core import Span
from ftps._discrete.systems.factors import Factors

class RowOrder:
    def __init__(self, factors: Factors, order: NDArray[np.int32]) -> None: ...
    def fill(
        self, span: Span, rows: NDArray[np.int32], wanted: NDArray[np.uint8], limit: float
    ) -> NDArray[np.bool_]: ...
    def posteriors(
        self,
        nodes: NDArray[np.intp],
        rows: NDArray[np.int32],
        is_possible: NDArray[np.bool_],
        limit: float,
        out: NDArray[np.float64],
    ) -> NDArray[np.int8]: ...
