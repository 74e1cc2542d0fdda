"""Runs the suites, and reports them as a table and as JSON."""

import argparse
import dataclasses
import importlib
import importlib.metadata
import json
import os
import pkgutil
import platform
from pathlib import Path

import ftps
from benchmarks import suites
from benchmarks.measure import Row, Settings
from ftps._runtime import instruction_sets


def processor() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return names[0] if names else platform.machine()


def machine() -> dict[str, object]:
    details: dict[str, object] = {
        "processor": processor(),
        "cores": os.cpu_count(),
        "instruction set": instruction_sets.instruction_set,
        "system": f"{platform.system()} {platform.machine()}",
        "python": platform.python_version(),
        "ftps": ftps.__version__,
    }
    for package in ("numpy", "scipy", "mcising", "dwave-samplers", "pyagrum", "pgmpy"):
        try:
            details[package] = importlib.metadata.version(package)
        except importlib.metadata.PackageNotFoundError:
            details[package] = "not installed"
    return details


def figure(row: Row) -> str:
    if row.value is None:
        return "skipped"
    value = f"{row.value:,.0f}" if row.value >= 1000 else f"{row.value:.3g}"
    return f"{value} {row.unit}".strip()


def table_line(row: Row) -> str:
    limits = ((">=", row.at_least), ("<=", row.at_most))
    target = ", ".join(f"{sign} {limit:g}" for sign, limit in limits if limit is not None)
    verdict = {True: " met", False: " MISSED", None: ""}[row.met]
    return f"| {row.name} | {figure(row)} | {target}{verdict} | {row.detail} |"


def main() -> None:
    names = [module.name for module in pkgutil.iter_modules(suites.__path__)]
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("suites", nargs="*", help=f"any of {', '.join(names)}; default: all")
    parser.add_argument("--quick", action="store_true", help="fewer rounds, and no large cases")
    parser.add_argument("--tiny", action="store_true", help="only check that the suites run")
    parser.add_argument("--output", type=Path, default=Path("benchmark-results"))
    arguments = parser.parse_args()
    if unknown := set(arguments.suites) - set(names):
        parser.error(f"no suite named {', '.join(sorted(unknown))}; choose from {', '.join(names)}")
    settings = Settings(arguments.quick or arguments.tiny, arguments.output, arguments.tiny)
    settings.output.mkdir(parents=True, exist_ok=True)

    details = machine()
    print("; ".join(f"{name}: {value}" for name, value in details.items()))
    records = []
    for name in arguments.suites or names:
        print(f"\n| {name} | Result | Target | Detail |\n|---|---|---|---|")
        for row in importlib.import_module(f"{suites.__name__}.{name}").rows(settings):
            print(table_line(row), flush=True)
            records.append({"suite": name, **dataclasses.asdict(row), "met": row.met})
    path = settings.output / "results.json"
    report = {"machine": details, "quick": settings.quick, "rows": records}
    path.write_text(json.dumps(report, indent=2, default=float) + "\n")
    print(f"\nSaved {path}")


if __name__ == "__main__":
    main()
