import numpy as np
from numpy.typing import NDArray

from ftps._discrete.systems.factors import Scopes

def neighbours_of(
    scopes: Scopes, active: NDArray[np.uint8]
) -> tuple[NDArray[np.int64], NDArray[np.int32]]: ...
def independent_set(
    starts: NDArray[np.int64],
    neighbours: NDArray[np.int32],
    nodes: NDArray[np.int32],
    most_degree: int,
) -> NDArray[np.int32]: ...

class LeastFill:
    entries: float
    work: float
    def __init__(
        self,
        starts: NDArray[np.int64],
        neighbours: NDArray[np.int32],
        sizes: NDArray[np.int32],
        wanted: NDArray[np.int32],
        noise: NDArray[np.float64],
        size_share: float,
        most_bits: float,
    ) -> None: ...
    def run(self, most_entries: float) -> tuple[NDArray[np.int32], bool]: ...
