"""Which public models give 100 draws in 20 s and 2 GB, reading and set-up included."""

import gzip
import json
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import ftps
from benchmarks import memory, rivals
from benchmarks.measure import DATA, Row, Settings, race

DRAWS, SECONDS, BYTES = 100, 20.0, 2e9
QUICK_SECONDS = 3.0
# A model that warns of hopeless draws gets a short wait, which only saves the benchmark's time.
DOUBTFUL_SECONDS = 2.0


def load(path: Path) -> Any:
    if path.suffix == ".npz":
        with np.load(path) as data:
            edges, weights, field = data["edges"], data["weights"], data["field"]
            return ftps.Ising.from_edges(edges, weights, field, n=len(field), values=data["values"])
    evidence = path.with_name(path.name.split(".")[0] + ".evid")
    return ftps.io.read_factor_graph(path, evidence if evidence.exists() else None)


def attempt(path: Path, seconds: float) -> dict[str, Any]:
    """What the process that `reached` starts does."""
    start = time.perf_counter()
    model = load(path)
    built = time.perf_counter() - start
    wait = DOUBTFUL_SECONDS if model._doubt else max(seconds - built, 0)
    try:
        run = model.run(DRAWS, timeout=wait)
    except ftps.BudgetExceeded as error:
        run = error.partial
    status = Path("/proc/self/status").read_text().partition("VmHWM:")[2]
    return {
        "built": built,
        "seconds": time.perf_counter() - start,
        "draws": len(run.samples),
        "bytes": 1024 * int(status.split()[0]),
        "method": model.method,
        "warns": bool(model._doubt),
    }


def reached(path: Path, seconds: float) -> tuple[bool, Row]:
    command = [sys.executable, "-W", "ignore", "-m", __name__, str(path), str(seconds)]
    root = Path(__file__).resolve().parents[2]
    found = json.loads(subprocess.check_output(command, cwd=root, text=True))
    name, megabytes = path.name.split(".")[0], found["bytes"] / 1e6
    detail = f"{found['method']}; set-up {found['built']:.2f} s; {megabytes:,.0f} MB"
    if found["draws"] == DRAWS and found["seconds"] <= seconds and found["bytes"] <= BYTES:
        return True, Row(name, found["seconds"], "s", detail)
    verdict = "warns that no method looks promising" if found["warns"] else "too slow"
    return False, Row(f"{name}: not reached", found["draws"], "draws", f"{verdict}; {detail}")


@rivals.optional
def public_models(settings: Settings) -> Iterator[Row]:
    if not memory.AVAILABLE:
        yield Row("Public models", None, "", "needs Linux")
        return
    seconds = QUICK_SECONDS if settings.quick else SECONDS
    for folder, pattern, target in (
        ("models", "*.npz", 20),
        ("uai", "*.uai*", 30),
        ("bif", "*", 6),
    ):
        paths = [path for path in sorted((DATA / folder).iterdir()) if path.match(pattern)]
        smallest = [min(paths, key=lambda path: path.stat().st_size)] if folder == "bif" else []
        paths, count = settings.pick(paths, paths[::4], smallest), 0
        for path in paths:
            is_reached, row = reached(path, seconds)
            count += is_reached
            yield row
        least = None if settings.quick else target
        yield Row(f"Reached in {folder}/", count, f"of {len(paths)}", at_least=least)


def boltzmann_machine(settings: Settings) -> Iterator[Row]:
    hidden = settings.pick(18, 15, 8)
    weights = np.random.default_rng(0).normal(0, 0.3, (784, hidden))
    edges = np.argwhere(weights) + np.array([0, 784])
    found = []

    def ours() -> None:
        found.append(ftps.Ising.from_edges(edges, weights.ravel(), values=(0, 1)).log_partition())

    def by_hand() -> None:
        states = (np.arange(2**hidden)[:, None] >> np.arange(hidden)) & 1
        chunks = np.split(states.astype(float), 2**hidden // 256)
        sums = [np.log1p(np.exp(chunk @ weights.T)).sum(axis=1) for chunk in chunks]
        found.append(float(np.logaddexp.reduce(np.concatenate(sums))))

    first, second = race(ours, by_hand, rounds=1 if settings.quick else 3)
    detail = f"{first:.2f} s against {second:.2f}; they differ by {abs(found[0] - found[1]):.0e}"
    name = f"Exact log Z of a 784x{hidden} Boltzmann machine, set-up included"
    yield Row(name, second / first, "x NumPy's sum over the hidden states", detail, at_least=2)


def forward_draws(factors: list[tuple[list[str], Any]], count: int) -> dict[str, Any]:
    """A Bayesian network without evidence, in NumPy. Parents come before their children."""
    rng, drawn = np.random.default_rng(), {}
    for (child, *parents), table in factors:
        row = 0
        for parent, states in zip(parents, table.shape[1:], strict=True):
            row = row * states + drawn[parent]
        uniform, cuts = rng.random(count), table.reshape(len(table), -1).cumsum(axis=0)[:-1]
        drawn[child] = sum(uniform >= cut.take(row) for cut in cuts)
    return drawn


@rivals.optional
def rare_evidence(settings: Settings) -> Iterator[Row]:
    import networkx
    import pyagrum
    from pgmpy.readwrite import BIFReader
    from pgmpy.sampling import BayesianModelSampling

    count, rounds = settings.pick((10_000, 5), (10_000, 1), (10, 1))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "hepar2.bif")
        path.write_bytes(gzip.decompress((DATA / "bif" / "hepar2.bif.gz").read_bytes()))
        prior = ftps.io.read_factor_graph(path)
        theirs, other = pyagrum.loadBN(str(path)), BIFReader(str(path)).get_model()
    seen = prior.to_frame(prior.sample(rng=0)).iloc[0]
    evidence = {label: seen[label] for label in other.get_leaves()}
    tables = map(other.get_cpds, networkx.topological_sort(other))
    factors = [(cpd.variables, cpd.values) for cpd in tables]
    states = dict(prior.states)
    ours, agrum, pgmpy, by_hand = race(
        lambda: ftps.FactorGraph(states, factors).given(evidence).sample(count),
        lambda: pyagrum.BNDatabaseGenerator(theirs).drawSamples(count),
        lambda: BayesianModelSampling(other).forward_sample(count, show_progress=False),
        lambda: forward_draws(factors, count),
        rounds=rounds,
    )
    name = f"hepar2 with its {len(evidence)} leaves observed, {count:,} draws from its tables"
    chance = np.exp(prior.given(evidence).log_partition())
    detail = f"{ours * 1e3:.1f} ms; pyAgrum {agrum * 1e3:.0f}. The evidence has chance {chance:.0e}"
    yield Row(name, agrum / ours, "x pyAgrum with no evidence", detail, at_least=10)
    yield Row("The same", pgmpy / ours, "x pgmpy with no evidence", f"pgmpy {pgmpy * 1e3:.0f} ms")
    yield Row("The same", by_hand / ours, "x NumPy with no evidence", f"{by_hand * 1e3:.1f} ms")


def split_permutations(settings: Settings) -> Iterator[Row]:
    from scipy.linalg import block_diag

    matrix = block_diag(*np.random.default_rng(0).random((100, 3, 3)))
    draws, permanent = race(
        lambda: ftps.Permutations(matrix).sample(DRAWS),
        lambda: ftps.Permutations(matrix).permanent(rel_error=0.1),
    )
    detail = f"its permanent to 10%: {permanent * 1e3:.0f} ms"
    yield Row(f"{DRAWS} permutations of 100 blocks of 3x3", draws * 1e3, "ms", detail)


def choosing(settings: Settings) -> Iterator[Row]:
    if not memory.AVAILABLE:
        return
    side, nodes = settings.pick((256, 2000), (64, 500), (8, 20))
    border = f"border = {{s: 1 for s in np.ndindex({side}, {side}) if {{0, {side - 1}}} & set(s)}}"
    for name, prepare, work in (
        (
            f"Build a {side}x{side} lattice at beta 0.6 with a fixed border",
            border,
            f"ftps.Ising.lattice(({side}, {side}), beta=0.6, periodic=False).given(border)",
        ),
        (
            f"Build a cold, dense ferromagnet of {nodes:,} nodes",
            f"J = 1 - np.eye({nodes})",
            f"ftps.Ising(J, beta=2 / {nodes})",
        ),
    ):
        size, seconds = memory.bytes_and_seconds(work, prepare)
        yield Row(name, seconds, "s", f"{size / 1e6:.0f} MB")


def rows(settings: Settings) -> Iterator[Row]:
    yield from public_models(settings)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        yield from rare_evidence(settings)
    yield from boltzmann_machine(settings)
    yield from split_permutations(settings)
    yield from choosing(settings)


if __name__ == "__main__":
    print(json.dumps(attempt(Path(sys.argv[1]), float(sys.argv[2]))))
