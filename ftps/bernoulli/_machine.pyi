from typing import Any

import numpy as np
from numpy.typing import NDArray

from ftps._core import Span
from ftps.bernoulli._program import Program

class Machine:
    steps: int
    def __init__(self, program: Program, span: Span, group: int = 1) -> None: ...
    def fill(self, out: NDArray[Any]) -> None: ...
    def begin(self, draw: int) -> np.random.Generator: ...
    def flip(self) -> int | None: ...
