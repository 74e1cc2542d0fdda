from typing import Any

from ftps._core import Chains, Span

class PaletteChains(Chains):
    def __init__(
        self,
        starts: Any,
        neighbours: Any,
        weights: Any,
        fields: Any,
        fixed: Any,
        itemsize: int,
        span: Span,
    ) -> None: ...
