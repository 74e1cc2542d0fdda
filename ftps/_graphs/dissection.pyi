import numpy as np
from numpy.typing import NDArray

def dissect(
    size: int, edges: NDArray[np.int32], is_held: NDArray[np.uint8]
) -> tuple[NDArray[np.int32], NDArray[np.int32], NDArray[np.int32]]: ...
