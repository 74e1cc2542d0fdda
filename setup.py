"""Builds every .pyx under ftps/, and each vector kernel once per instruction set."""

import os
import re
import shutil
import subprocess
import sysconfig
from pathlib import Path

import numpy
from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import PlatformError

CHECKED = os.environ.get("FTPS_SANITIZE") == "1"
GENERATED = Path("build", "cython")
JOBS = min(os.cpu_count() or 1, 8)
# The target. A cross build names it in _PYTHON_HOST_PLATFORM.
PLATFORM = sysconfig.get_platform()
WINDOWS = PLATFORM.startswith(("win", "mingw"))

# Holds Cython's support code, which would otherwise be compiled into every module.
SHARED = "ftps._cython_support"
VECTOR_KERNELS = {
    "ftps._discrete.methods.elimination.passes",
    "ftps._discrete.methods.elimination.proposals",
    "ftps._discrete.methods.heat_bath.colour_kernel",
    "ftps._discrete.methods.heat_bath.lattice_kernel",
    "ftps._discrete.methods.heat_bath.graph_kernel",
    "ftps._discrete.methods.heat_bath.set_kernel",
    "ftps.applications._fixed_sum.sum_kernel",
    "ftps.applications._normals.normal_kernel",
    "ftps.applications._points.patterns",
}
WIDE_SETS = {"avx2": ["-mavx2"], "avx512": ["-mavx512f", "-mavx512bw", "-mavx512dq", "-mavx512vl"]}

SANITIZERS = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"] if CHECKED else []
# Fused multiply-adds would round differently from one machine to the next.
FLAGS = [
    "-ffp-contract=off",
    *(["-O2", "-g1", "-fno-wrapv", *SANITIZERS] if CHECKED else ["-O3", "-g0"]),
]


def instruction_sets() -> dict[str, list[str]]:
    """The flags of each set to build. A universal2 build is also for arm64, so it gets only one."""
    targets = [PLATFORM]
    if PLATFORM.startswith("macosx"):
        targets = re.findall(r"-arch\s+(\S+)", os.environ.get("ARCHFLAGS", "")) or targets
    is_x86_64 = all("x86_64" in target or "amd64" in target for target in targets)
    return {"baseline": [], **(WIDE_SETS if is_x86_64 else {})}


def sets_to_build() -> dict[str, list[str]]:
    """What FTPS_BUILD asks for: "all", as wheels need; the "machine"'s; or only its "best"."""
    scope, sets = os.environ.get("FTPS_BUILD", "all"), instruction_sets()
    if scope not in ("all", "machine", "best"):
        raise SystemExit(f"FTPS_BUILD must be all, machine or best; got {scope!r}")
    if scope == "all":
        return sets
    has = numpy._core._multiarray_umath.__cpu_features__
    usable = [name for name, flags in sets.items() if all(has.get(f[2:].upper()) for f in flags)]
    # A set that is built already must not go stale.
    built = [name for name in sets if any(Path("ftps").rglob(f"*_{name}.*"))]
    wanted = {*built, *(usable[-1:] if scope == "best" else usable)}
    return {name: flags for name, flags in sets.items() if name in wanted}


def default_compiler() -> str | None:
    """MinGW-w64 on Windows, if it is there; setuptools would otherwise take MSVC."""
    if WINDOWS and (os.environ.get("CC") or shutil.which("gcc")):
        return "mingw32"
    return None


class BuildKernels(build_ext):
    """Adds what depends on the compiler, which is not known until now."""

    def build_extensions(self) -> None:
        if self.compiler.compiler_type == "msvc":
            raise PlatformError(
                "MSVC cannot build ftps, whose kernels use the vector extensions of GCC and Clang. "
                "Put MinGW-w64's gcc on PATH, or set CC to the clang of llvm-mingw."
            )
        if WINDOWS:
            flags = windows_flags(self.compiler.linker_exe)
            for each in self.extensions:
                each.extra_compile_args = [*each.extra_compile_args, *flags]
                # Python does not search PATH for the compiler's own DLLs.
                each.extra_link_args = [*each.extra_link_args, "-static-libgcc"]
        super().build_extensions()


def windows_flags(compiler: list[str]) -> list[str]:
    # Python's pyconfig.h may define MS_WIN64 only for MSVC, and assumes 32 bits without it.
    flags = ["-DMS_WIN64=", "-DNDEBUG"]
    if b"clang" not in subprocess.run([*compiler, "--version"], capture_output=True).stdout:
        # GCC spills AVX registers by aligned moves, to a stack that is aligned to only 16 bytes.
        flags.append("-Wa,-muse-unaligned-vector-move")
    return flags


def extension(name: str, source: Path, flags: list[str]) -> Extension:
    headers = [
        "platform",
        "scalar",
        "generators",
        *(["vector", "vector_math"] if source.is_relative_to(GENERATED) else []),
    ]
    return Extension(
        name,
        [source.as_posix()],
        include_dirs=["ftps/include", numpy.get_include()],
        depends=[f"ftps/include/{header}.h" for header in headers],
        define_macros=[("NPY_NO_DEPRECATED_API", "NPY_2_0_API_VERSION")],
        extra_compile_args=FLAGS + flags,
        extra_link_args=SANITIZERS,
    )


def alias(name: str, source: Path) -> Path:
    """A file that includes `source`: Cython makes one module of each file."""
    path = GENERATED / "aliases" / f"{name.rpartition('.')[2]}.pyx"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(f'include "{source.as_posix()}"\n', encoding="utf-8")
    return path


def extensions() -> list[Extension]:
    sets = sets_to_build()
    found = [extension(SHARED, Path(SHARED.replace(".", "/") + ".c"), [])]
    for source in sorted(Path("ftps").rglob("*.pyx")):
        name = ".".join(source.with_suffix("").parts)
        if name in VECTOR_KERNELS:
            for suffix, flags in sets.items():
                variant = f"{name}_{suffix}"
                found.append(extension(variant, alias(variant, source), flags))
        else:
            found.append(extension(name, source, []))
    return found


if __name__ == "__main__":
    setup(
        ext_modules=cythonize(
            extensions(),
            build_dir=str(GENERATED),
            include_path=["."],
            nthreads=JOBS,
            shared_utility_qualified_name=SHARED,
            compiler_directives={
                "language_level": 3,
                "boundscheck": CHECKED,
                "initializedcheck": CHECKED,
                "wraparound": False,
                "cdivision": True,
                "show_performance_hints": not CHECKED,
                "auto_pickle": False,
            },
        ),
        cmdclass={"build_ext": BuildKernels},
        options={"build_ext": {"parallel": JOBS, "compiler": default_compiler()}},
    )
