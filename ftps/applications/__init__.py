"""Exact samplers for the applications that the paper names."""

from ftps.applications._diffusion.sampler import Diffusion
from ftps.applications._dnf.sampler import DNF
from ftps.applications._fixed_sum.sampler import FixedSum
from ftps.applications._matchings.sampler import PerfectMatching
from ftps.applications._normals.sampler import TruncatedNormal
from ftps.applications._permutations.sampler import Permutations
from ftps.applications._points.sampler import Strauss
from ftps.applications._regenerative import RegenerativeChain
from ftps.applications._trees.sampler import SpanningTree

__all__ = [
    "DNF",
    "Diffusion",
    "FixedSum",
    "PerfectMatching",
    "Permutations",
    "RegenerativeChain",
    "SpanningTree",
    "Strauss",
    "TruncatedNormal",
]
