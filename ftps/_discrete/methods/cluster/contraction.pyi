from ftps._core import Chains, Span
from ftps._discrete.methods.cluster.bonds import Bonds

class ContractionChains(Chains):
    def __init__(self, bonds: Bonds, span: Span) -> None: ...
