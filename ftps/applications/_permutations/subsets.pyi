import numpy as np
from numpy.typing import NDArray

def permanents(matrices: NDArray[np.float64]) -> NDArray[np.float64]: ...
