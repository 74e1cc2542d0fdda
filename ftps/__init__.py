"""Exact random draws: coupling from the past, Bernoulli factories and rejection."""

from importlib import import_module as _import_module
from importlib.util import find_spec as _find_spec
from types import ModuleType as _ModuleType
from typing import TYPE_CHECKING as _TYPE_CHECKING

if _find_spec("ftps._core") is None:
    raise ImportError(
        "The compiled kernels of ftps are not built for this Python. In the checkout, run "
        "`make build` and use .venv/bin/python; or run `pip install .` and import ftps from "
        "another directory."
    )

from ftps._runtime.instruction_sets import show_config
from ftps._runtime.run import BudgetExceeded, Run, SlowSamplingWarning
from ftps._version import __version__
from ftps.applications import (
    DNF,
    Diffusion,
    FixedSum,
    PerfectMatching,
    Permutations,
    RegenerativeChain,
    SpanningTree,
    Strauss,
    TruncatedNormal,
)
from ftps.bernoulli import (
    AlternatingSeriesFactory,
    BernoulliRace,
    Coin,
    ComplementFactory,
    DifferenceFactory,
    Estimate,
    ExponentialFactory,
    FunctionFactory,
    LinearFactory,
    LogisticFactory,
    MixtureFactory,
    PowerFactory,
    ProductFactory,
    ReciprocalFactory,
    SeriesFactory,
    SumFactory,
    TwoCoinFactory,
    VonNeumannFactory,
    estimate_mean,
    unbias,
)
from ftps.factors import FactorGraph
from ftps.ising import Ising, Potts, RandomCluster
from ftps.protocols import CFTP, Halt, Recurse, Recursion, Rejection
from ftps.sampler import Sampler

if _TYPE_CHECKING:
    from ftps import check as check
    from ftps import dimod as dimod
    from ftps import io as io
    from ftps import plot as plot

__all__ = [
    "CFTP",
    "DNF",
    "AlternatingSeriesFactory",
    "BernoulliRace",
    "BudgetExceeded",
    "Coin",
    "ComplementFactory",
    "DifferenceFactory",
    "Diffusion",
    "Estimate",
    "ExponentialFactory",
    "FactorGraph",
    "FixedSum",
    "FunctionFactory",
    "Halt",
    "Ising",
    "LinearFactory",
    "LogisticFactory",
    "MixtureFactory",
    "PerfectMatching",
    "Permutations",
    "Potts",
    "PowerFactory",
    "ProductFactory",
    "RandomCluster",
    "ReciprocalFactory",
    "Recurse",
    "Recursion",
    "RegenerativeChain",
    "Rejection",
    "Run",
    "Sampler",
    "SeriesFactory",
    "SlowSamplingWarning",
    "SpanningTree",
    "Strauss",
    "SumFactory",
    "TruncatedNormal",
    "TwoCoinFactory",
    "VonNeumannFactory",
    "__version__",
    "estimate_mean",
    "show_config",
    "unbias",
]


def __getattr__(name: str) -> _ModuleType:
    # These load on first use, as they import SciPy, Matplotlib or dimod.
    if name in ("check", "dimod", "io", "plot"):
        return _import_module(f"ftps.{name}")
    raise AttributeError(f"module 'ftps' has no attribute {name!r}")
