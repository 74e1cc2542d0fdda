"""Reading a file, against pandas.read_csv and then building the same model from arrays."""

import gzip
import importlib.util
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import ftps
from benchmarks import memory
from benchmarks.measure import DATA, Row, Settings, race
from ftps.io._bif import BayesianNetwork
from ftps.io._text import Text

MILLION = 10**6
# Each is measured in a fresh process, and no import is counted.
IMPORTS = "import pandas\n"


def random_edges(count: int) -> tuple[Any, Any]:
    """Distinct pairs in no order, with ten at each node, and weights of full precision."""
    rng, size = np.random.default_rng(0), count // 5
    first = np.arange(count) % size
    pairs = np.stack([first, (first + 1 + np.arange(count) // size) % size], axis=1)
    return rng.permutation(size)[rng.permutation(pairs)], rng.normal(0, 0.05, count)


def write_rows(path: Path, top: str, template: str, *columns: Any, mode: str = "w") -> None:
    with path.open(mode) as stream:
        stream.write(top)
        for start in range(0, len(columns[0]), 10**5):
            some = (column[start : start + 10**5].tolist() for column in columns)
            stream.writelines(map(template.format, *some))


def measure(work: str, rounds: int, prepare: str = "") -> Any:
    """The least bytes and seconds."""
    return np.min([memory.bytes_and_seconds(work, IMPORTS + prepare) for _ in range(rounds)], 0)


def ratios(name: str, ours: Any, parse: Any, build: Any) -> Iterator[Row]:
    for place, what, unit, scale in ((1, "time", "s", 1), (0, "memory", "MB", 1e6)):
        a, b, c = (each[place] / scale for each in (ours, parse, build))
        detail = f"{a:.3g} {unit}; read_csv {b:.3g}, the build {c:.3g}"
        yield Row(
            f"{name}: {what}", a / (b + c or np.nan), "x read_csv and the build", detail, at_most=2
        )


def edge_lists(folder: Path, rounds: int, settings: Settings) -> Iterator[Row]:
    path, arrays = folder / "edges.csv", folder / "edges.npz"
    read, top = f"ftps.io.read_edges({str(path)!r})", "source,target,weight\n"
    edges, weights = random_edges(settings.pick(MILLION, MILLION, 200))
    np.savez(arrays, edges, weights)
    load = f"edges, weights = np.load({str(arrays)!r}).values()"
    build = measure("ftps.Ising.from_edges(edges, weights)", rounds, load)
    for name, template in (
        ("named nodes", "g{},g{},{!r}\n"),
        ("numbered nodes", "{},{},{!r}\n"),
        ("short weights", "{},{},{:.3f}\n"),
    ):
        write_rows(path, top, template, *edges.T, weights)
        ours, parse = measure(read, rounds), measure(f"pandas.read_csv({str(path)!r})", rounds)
        yield from ratios(f"A million edges, {name}", ours, parse, build)
    if not settings.quick:
        edges, weights = random_edges(10 * MILLION)
        write_rows(path, top, template, *edges.T, weights)
        size, seconds = measure(read, 1)
        for what, growth in (("time", seconds / ours[1]), ("memory", size / ours[0])):
            detail = f"{seconds:.3g} s, {size / 1e6:,.0f} MB"
            yield Row(f"Ten million edges: {what}", growth, "x a million", detail, at_most=15)


def matrices(folder: Path, rounds: int, side: int) -> Iterator[Row]:
    path, array = folder / "matrix.csv", folder / "matrix.npy"
    upper = np.triu(np.random.default_rng(0).normal(0, 0.001, (side, side)), 1)
    for name, kept in (("dense", upper), ("mostly 0", upper * (upper > 0.002))):
        np.save(array, matrix := kept + kept.T)
        path.write_text("".join(",".join(map(repr, row)) + "\n" for row in matrix.tolist()))
        yield from ratios(
            f"A {side}x{side} matrix, {name}",
            measure(f"ftps.io.read_weights({str(path)!r})", rounds),
            measure(f"pandas.read_csv({str(path)!r}, header=None)", rounds),
            measure("ftps.Ising(matrix)", rounds, f"matrix = np.load({str(array)!r})"),
        )


def networks(folder: Path, rounds: int, count: int) -> Iterator[Row]:
    path, arrays = folder / "network.uai", folder / "network.npz"
    edges, weights = random_edges(count)
    size, tables = count // 5, np.exp(weights[:, None] * [1, -1, -1, 1])
    np.savez(arrays, edges, weights, tables)
    write_rows(path, f"MARKOV\n{size}\n{'2 ' * size}\n{count}\n", "2 {} {}\n", *edges.T)
    write_rows(path, "", "4 {:.6g} {:.6g} {:.6g} {:.6g}\n", *tables.T, mode="a")
    parse = measure(f"pandas.read_csv({str(path)!r}, sep=' ', skiprows=4, names=range(5))", rounds)
    load = f"edges, weights, tables = np.load({str(arrays)!r}).values()"
    factors = "list(zip(edges.tolist(), tables.reshape(-1, 2, 2)))"
    for reader, build in (
        ("read_uai", "ftps.Ising.from_edges(edges, 4 * weights, values=(0, 1))"),
        ("read_factor_graph", f"ftps.FactorGraph([2] * {size}, {factors})"),
    ):
        ours = measure(f"ftps.io.{reader}({str(path)!r})", rounds)
        yield from ratios(f"{reader}, {count:,} factors", ours, parse, measure(build, rounds, load))


def bif_files(folder: Path, rounds: int, names: list[str]) -> Iterator[Row]:
    import pyagrum

    path = folder / "network.bif"
    for name in names:
        path.write_bytes(gzip.decompress((DATA / "bif" / f"{name}.bif.gz").read_bytes()))
        ours, parse, theirs = race(
            lambda: ftps.io.read_factor_graph(path),
            lambda: BayesianNetwork(Text(path, None)).factors(),
            lambda: pyagrum.loadBN(str(path)),
            rounds=7 * rounds,
        )
        detail = f"{parse * 1e3:.3g} ms; {ours / theirs:.2g} with the sampler's set-up"
        yield Row(f"Reading {name}.bif", parse / theirs, "x pyAgrum", detail, at_most=1.5)


def rows(settings: Settings) -> Iterator[Row]:
    if not memory.AVAILABLE or importlib.util.find_spec("pandas") is None:
        yield Row("Readers", None, "", "needs Linux and pandas")
        return
    rounds = 1 if settings.quick else 3
    with tempfile.TemporaryDirectory() as folder:
        yield from edge_lists(Path(folder), rounds, settings)
        yield from matrices(Path(folder), rounds, settings.pick(1000, 1000, 30))
        yield from networks(Path(folder), rounds, settings.pick(250_000, 250_000, 200))
        if DATA.exists() and importlib.util.find_spec("pyagrum"):
            names = ["asia"] if settings.tiny else ["alarm", "hepar2", "munin1", "link"]
            yield from bif_files(Path(folder), rounds, names)
