"""The choice among built kernels, what setup.py does for each platform, and the system calls."""

import os
import runpy
import shutil
import subprocess
import sys
import sysconfig
import time
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import pytest
from setuptools import Distribution
from setuptools.command.build_ext import build_ext
from setuptools.errors import PlatformError

import ftps
from ftps import _core
from ftps._runtime import instruction_sets, validate

ROOT = Path(__file__).resolve().parents[1]
ALL = ["baseline", "avx2", "avx512"]
DRAW = "print(ftps.Ising.lattice((9, 9), beta=0.2, method='heat_bath').sample(rng=1).tolist())"


def python(code: str, cwd: Path, cap: str = "") -> str:
    environment = {**os.environ, "FTPS_SIMD": cap}
    command = [sys.executable, "-c", code]
    result = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return result.stdout


@pytest.mark.parametrize(
    ("missing", "cap", "allowed"),
    [
        ("*_avx*", "", ["baseline"]),
        ("*_avx*", "avx512", ["baseline"]),
        ("*_avx512.*", "", ["baseline", "avx2"]),
        ("patterns_avx512.*", "", ["baseline", "avx2"]),
        ("*_avx2.*", "", ["baseline", "avx512"]),
        ("*_avx2.*", "avx2", ["baseline"]),
        ("none", "baseline", ["baseline"]),
    ],
)
def test_import_picks_among_the_kernels_that_were_built(
    missing: str, cap: str, allowed: list[str], tmp_path: Path
) -> None:
    package = Path(ftps.__file__).parent
    shutil.copytree(package, tmp_path / "ftps", ignore=shutil.ignore_patterns(missing))
    expected = [name for name in allowed if name in instruction_sets.SUPPORTED][-1]
    shown = python(f"import ftps; ftps.show_config(); {DRAW}", tmp_path, cap).splitlines()
    assert shown[1].startswith(f"instruction set: {expected} ")
    draw = ftps.Ising.lattice((9, 9), beta=0.2, method="heat_bath").sample(rng=1)
    assert shown[2] == str(draw.tolist())


def test_import_passes_over_kernels_that_the_processor_lacks(
    monkeypatch: pytest.MonkeyPatch,
) -> None:
    monkeypatch.setattr(_core, "widest_instruction_set", lambda: 0)
    monkeypatch.setenv("FTPS_SIMD", "avx512")
    assert runpy.run_path(instruction_sets.__file__)["instruction_set"] == "baseline"


def test_the_processor_has_what_numpy_finds() -> None:
    from numpy._core._multiarray_umath import __cpu_features__ as has

    avx512 = all(has.get(f"AVX512{part}") for part in ("F", "BW", "DQ", "VL"))
    assert _core.widest_instruction_set() == (2 if avx512 else 1 if has.get("AVX2") else 0)


def load_setup(monkeypatch: pytest.MonkeyPatch, platform: str) -> dict[str, Any]:
    import Cython.Build  # noqa: F401  (so that it is set up for the real platform)

    monkeypatch.setattr(sysconfig, "get_platform", lambda: platform)
    return runpy.run_path(str(ROOT / "setup.py"))


@pytest.mark.parametrize(
    ("platform", "archflags", "expected"),
    [
        ("linux-x86_64", "", ALL),
        ("linux-x86_64", "-arch arm64", ALL),
        ("linux-aarch64", "", ["baseline"]),
        ("win-amd64", "", ALL),
        ("win-arm64", "", ["baseline"]),
        ("mingw_x86_64_ucrt_gnu", "", ALL),
        ("macosx-10.13-x86_64", "", ALL),
        ("macosx-11.0-arm64", "", ["baseline"]),
        ("macosx-10.13-universal2", "", ["baseline"]),
        ("macosx-10.13-universal2", "-arch x86_64", ALL),
        ("macosx-10.13-x86_64", "-arch arm64", ["baseline"]),
        ("macosx-10.13-x86_64", "-arch x86_64 -arch arm64", ["baseline"]),
    ],
)
def test_wide_kernels_are_built_for_x86_64_alone(
    platform: str, archflags: str, expected: list[str], monkeypatch: pytest.MonkeyPatch
) -> None:
    monkeypatch.setenv("ARCHFLAGS", archflags)
    assert list(load_setup(monkeypatch, platform)["instruction_sets"]()) == expected


@pytest.mark.parametrize("scope", ["all", "machine", "best"])
def test_a_build_in_place_needs_fewer_sets(
    scope: str, tmp_path: Path, monkeypatch: pytest.MonkeyPatch
) -> None:
    setup = load_setup(monkeypatch, "linux-x86_64")
    monkeypatch.setenv("FTPS_BUILD", scope)
    monkeypatch.chdir(tmp_path)
    usable = ALL[: _core.widest_instruction_set() + 1]
    expected = {"all": ALL, "machine": usable, "best": usable[-1:]}[scope]
    assert list(setup["sets_to_build"]()) == expected
    (tmp_path / "ftps").mkdir()
    (tmp_path / "ftps" / "kernel_baseline.so").touch()
    assert set(setup["sets_to_build"]()) == {"baseline", *expected}


def test_setup_and_import_list_the_same_kernels(monkeypatch: pytest.MonkeyPatch) -> None:
    assert load_setup(monkeypatch, "linux-x86_64")["VECTOR_KERNELS"] == set(
        instruction_sets.VECTOR_KERNELS
    )


@pytest.mark.parametrize(
    ("platform", "cc", "gcc", "expected"),
    [
        ("win-amd64", "", "gcc.exe", "mingw32"),
        ("win-amd64", "clang", None, "mingw32"),
        ("win-amd64", "", None, None),
        ("linux-x86_64", "clang", "gcc", None),
    ],
)
def test_windows_prefers_mingw(
    platform: str, cc: str, gcc: str | None, expected: str | None, monkeypatch: pytest.MonkeyPatch
) -> None:
    setup = load_setup(monkeypatch, platform)
    monkeypatch.setenv("CC", cc)
    monkeypatch.setattr(shutil, "which", lambda name: gcc)
    assert setup["default_compiler"]() == expected


def test_msvc_is_refused(monkeypatch: pytest.MonkeyPatch) -> None:
    command = load_setup(monkeypatch, "win-amd64")["BuildKernels"](Distribution())
    command.compiler = SimpleNamespace(compiler_type="msvc")
    with pytest.raises(PlatformError, match=r"MSVC cannot build ftps.*MinGW"):
        command.build_extensions()


@pytest.mark.parametrize(("banner", "unaligned"), [("gcc 14", True), ("clang version 19", False)])
def test_only_gcc_is_told_to_move_vectors_unaligned(
    banner: str, unaligned: bool, monkeypatch: pytest.MonkeyPatch
) -> None:
    setup = load_setup(monkeypatch, "win-amd64")
    monkeypatch.setattr(build_ext, "build_extensions", lambda self: None)
    command = setup["BuildKernels"](Distribution())
    compiler = [sys.executable, "-c", f"print({banner!r})"]
    command.compiler = SimpleNamespace(compiler_type="mingw32", linker_exe=compiler)
    command.extensions = [setup["extension"]("kernel", Path("kernel.c"), [])]
    command.build_extensions()
    flags = command.extensions[0].extra_compile_args
    assert "-DMS_WIN64=" in flags
    assert ("-Wa,-muse-unaligned-vector-move" in flags) == unaligned


def test_sampling_needs_no_unix_module() -> None:
    code = """
import os, sys
import numpy.random
sys.modules.update(dict.fromkeys(["resource", "fcntl", "pwd", "grp", "termios"]))
for name in ("sysconf", "sched_getaffinity", "fork"):
    vars(os).pop(name, None)
import ftps
print(ftps.Ising.lattice((100, 100), beta=0.01).sample(2000, workers=-1).shape)
"""
    assert python(code, ROOT).strip() == "(2000, 100, 100)"


def test_the_clock_counts_seconds() -> None:
    near, far = _core.Span((0, 0), 0, 1, None, 0.01), _core.Span((0, 0), 0, 1, None, 30)
    time.sleep(0.06)
    assert not near.proceed() and near.stop == _core.Stop.TIME
    assert far.proceed()


def test_the_memory_limit_is_the_machines() -> None:
    psutil = pytest.importorskip("psutil")
    if hasattr(psutil, "RLIMIT_AS") and psutil.Process().rlimit(psutil.RLIMIT_AS)[0] > 0:
        pytest.skip("the address space is limited")
    assert _core.memory_limit() == pytest.approx(psutil.virtual_memory().total, rel=0.01)


@pytest.mark.parametrize(
    ("text", "limit"), [("33554432\n", 2**25), ("max\n", 2**62), (None, 2**62)]
)
def test_a_containers_limit_counts(text: str | None, limit: int, tmp_path: Path) -> None:
    if text is not None:
        (tmp_path / "limit").write_text(text)
    files = tmp_path / "none", tmp_path / "limit"
    assert validate._memory_limit(files) == min(limit, _core.memory_limit())


def test_kernels_fit_a_small_stack() -> None:
    """Threads have 512 KiB on macOS unless told otherwise. This allows a quarter of that."""
    code = """
import runpy, threading
from concurrent.futures import ThreadPoolExecutor
import ftps, scipy.sparse.csgraph, scipy.special
threading.stack_size(2**17)
with ThreadPoolExecutor(1) as pool:
    pool.submit(runpy.run_path, "tools/fingerprint.py", run_name="__main__").result()
print("finished")
"""
    assert python(code, ROOT).endswith("finished\n")
