import numpy as np
from numpy.typing import NDArray

from ftps._core import Span

PIECES_PER_PACK: int

def fill(
    span: Span,
    variables: NDArray[np.int64],
    starts: NDArray[np.int64],
    table: NDArray[np.uint64],
    length_starts: NDArray[np.int64],
    length_odds: NDArray[np.float64],
    out: NDArray[np.uint8],
) -> None: ...
