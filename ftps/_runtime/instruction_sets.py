"""The choice of instruction set."""

import importlib
import os
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.machinery import PathFinder
from types import ModuleType

import numpy as np

from ftps import _core
from ftps._version import __version__

INSTRUCTION_SETS = ("baseline", "avx2", "avx512")
# The modules that setup.py builds once per instruction set.
VECTOR_KERNELS = (
    "ftps._discrete.methods.elimination.passes",
    "ftps._discrete.methods.elimination.proposals",
    "ftps._discrete.methods.heat_bath.colour_kernel",
    "ftps._discrete.methods.heat_bath.lattice_kernel",
    "ftps._discrete.methods.heat_bath.graph_kernel",
    "ftps._discrete.methods.heat_bath.set_kernel",
    "ftps.applications._fixed_sum.sum_kernel",
    "ftps.applications._normals.normal_kernel",
    "ftps.applications._points.patterns",
)


def _exists(module: str) -> bool:
    """Return whether a module's file exists. Importing its package would be circular."""
    folder = os.path.join(os.path.dirname(_core.__file__), *module.split(".")[1:-1])
    return PathFinder.find_spec(module, [folder]) is not None


def _is_built(name: str) -> bool:
    return all(_exists(f"{kernel}_{name}") for kernel in VECTOR_KERNELS)


_ON_MACHINE = INSTRUCTION_SETS[: _core.widest_instruction_set() + 1]
_BUILT = tuple(filter(_is_built, INSTRUCTION_SETS))
SUPPORTED = tuple(name for name in _ON_MACHINE if name in _BUILT)


def _capped_instruction_set() -> str:
    cap = os.environ.get("FTPS_SIMD", "").strip().lower() or INSTRUCTION_SETS[-1]
    if cap not in INSTRUCTION_SETS:
        raise ValueError(f"FTPS_SIMD must be baseline, avx2 or avx512, or unset; got {cap!r}")
    allowed = INSTRUCTION_SETS[: INSTRUCTION_SETS.index(cap) + 1]
    for name in reversed(allowed):
        if name in SUPPORTED:
            return name
    raise ImportError(
        f"this build of ftps has kernels for {', '.join(_BUILT) or 'no instruction set'}, which "
        "this machine or FTPS_SIMD rules out; in the checkout, run `make build`"
    )


instruction_set = _capped_instruction_set()
_loaded: dict[str, ModuleType] = {}


@contextmanager
def using(name: str) -> Iterator[None]:
    """Build kernels with another supported instruction set for a while, to compare the two."""
    global instruction_set
    usual, instruction_set = instruction_set, name
    try:
        yield
    finally:
        instruction_set = usual


def vector_kernel(name: str) -> ModuleType:
    """Return the build of the module `name` for the instruction set in use."""
    name = f"{name}_{instruction_set}"
    return _loaded.get(name) or _loaded.setdefault(name, importlib.import_module(name))


def show_config() -> None:
    """Print the version and the instruction set in use.

    Notes
    -----
    The kernels use the widest of ``avx512``, ``avx2`` and ``baseline`` that the processor has and
    that was built. Setting the environment variable ``FTPS_SIMD`` to one of them before import
    caps it. All three give the same draws.

    Examples
    --------
    >>> import ftps
    >>> ftps.show_config()  # doctest: +ELLIPSIS
    ftps ... (NumPy ...)
    instruction set: ... (this machine has baseline...; this build has baseline...)
    """
    print(f"ftps {__version__} (NumPy {np.__version__})")
    print(
        f"instruction set: {instruction_set} "
        f"(this machine has {', '.join(_ON_MACHINE)}; this build has {', '.join(_BUILT)})"
    )
