from typing import Any

from numpy.typing import NDArray

class Builder:
    def __init__(
        self, factors: Any, scales: Any, means: Any, lows: Any, highs: Any, first_output: int
    ) -> None: ...
    def build(self, moves: int) -> tuple[NDArray[Any], ...]: ...

def log_chance(means: Any, sds: Any, lows: Any, highs: Any) -> float: ...
