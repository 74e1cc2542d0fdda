import numpy as np
from numpy.typing import NDArray

from ftps._core import Span

ENTRIES_PER_PACK: int

def fill(
    span: Span,
    starts: NDArray[np.int64],
    rows: NDArray[np.int32],
    terms: NDArray[np.float64],
    order: NDArray[np.int64],
    component_starts: NDArray[np.int64],
    out: NDArray[np.int64],
) -> None: ...
