from ftps._core import Chains, Span
from ftps._discrete.methods.cluster.bonds import Bonds

class LoopChains(Chains):
    def __init__(
        self, shape: tuple[int, ...], bonds: Bonds, span: Span, height: int = 6
    ) -> None: ...
