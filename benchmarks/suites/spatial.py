"""Point patterns beside spatstat, and spanning trees beside igraph. Both rivals run in R."""

import math
import shutil
import statistics
import subprocess
from collections.abc import Callable, Iterator
from functools import partial

import ftps
from benchmarks import memory
from benchmarks.measure import Row, Settings, race

# Intensity, gamma and side; draws a round; and the target.
PATTERNS = [
    (100, 0.5, 1, 400, 10),
    (200, 0.5, 1, 100, 10),
    (400, 0.5, 1, 30, 10),
    (300, 0, 1, 30, 10),
    (100, 0.5, 6, 2, 100),
]


def seconds_in_r(prepare: str, work: str) -> float | None:
    """R times the work itself, after one call to warm up. None if R or the package is absent."""
    if shutil.which("Rscript") is None:
        return None
    script = f"suppressMessages({{{prepare}}}); cat(system.time({{{work}}})[['elapsed']])"
    result = subprocess.run(["Rscript", "-e", script], capture_output=True, text=True, check=False)
    return None if result.returncode else float(result.stdout)


def beside_r(
    ours: Callable[[], object], prepare: str, work: str, rounds: int
) -> tuple[float, float | None]:
    times, rival_times = [], []
    for _ in range(rounds):
        times += race(ours, rounds=3)
        if (seconds := seconds_in_r(prepare, work)) is None:
            return times[0], None
        rival_times.append(seconds)
    return statistics.median(times), statistics.median(rival_times)


def strauss(intensity: float, gamma: float, side: float, count: int | None = None) -> object:
    window = [(0, side), (0, side)]
    return ftps.Strauss(window, intensity=intensity, radius=0.05, gamma=gamma).sample(count)


def rows(settings: Settings) -> Iterator[Row]:
    rounds = 1 if settings.quick else 5
    for intensity, gamma, side, count, target in PATTERNS[: 1 if settings.tiny else None]:
        name = f"Strauss, intensity {intensity}, gamma {gamma}, side {side}"
        call = f"rStrauss({intensity}, {gamma}, 0.05, square({side}), expand=FALSE, nsim={count})"
        prepare = "library(spatstat.random); x <- rStrauss(10, 0.5, 0.05)"
        ours, theirs = beside_r(
            partial(strauss, intensity, gamma, side, count), prepare, call, rounds
        )
        detail = f"{ours / count * 1e3:.3g} ms a draw"
        if theirs is None:
            yield Row(name, None, "", f"R's spatstat.random is absent; {detail}")
        else:
            detail += f"; spatstat {theirs / count * 1e3:.3g}"
            yield Row(name, theirs / ours, "x spatstat's speed", detail, at_least=target)

    small, large = settings.pick((1000, 10**6), (1000, 10**5), (10, 100))
    sides = [math.sqrt(points / 74) for points in (small, large)]
    few, many = race(
        partial(strauss, 100, 0.5, sides[0], 300),
        partial(strauss, 100, 0.5, sides[1]),
        rounds=min(rounds, 3),
    )
    few, many = few / 300 / small, many / large
    yield Row(
        f"Time a point at {large:,} points",
        many / few,
        f"x that at {small:,}",
        f"{many * 1e6:.1f} us against {few * 1e6:.1f}; the target is the ratio of the logarithms",
        at_most=round(math.log(large) / math.log(small), 2),
    )
    if memory.AVAILABLE:
        points = settings.pick(200_000, 200_000, 100)
        for load, intensity in (("1", 127), ("2.7", 344)):
            window = [(0, math.sqrt(points / intensity))] * 2
            work = f"ftps.Strauss({window}, intensity={intensity}, radius=0.05, gamma=0).sample()"
            size, seconds = memory.bytes_and_seconds(work)
            name = f"Peak memory, hard core at a load of {load}"
            yield Row(
                name, size / points, "bytes a Poisson point", f"{points:,} of them; {seconds:.1f} s"
            )

    name = "A spanning tree of the 300x300 grid, set-up included"
    ours, theirs = beside_r(
        lambda: ftps.SpanningTree.lattice((300, 300)).sample(),
        "library(igraph); g <- make_lattice(c(300, 300)); x <- sample_spanning_tree(make_ring(5))",
        "sample_spanning_tree(g)",
        rounds,
    )
    if theirs is None:
        yield Row(name, None, "", f"R's igraph is absent; {ours * 1e3:.1f} ms")
        return
    detail = f"{ours * 1e3:.1f} ms; igraph {theirs * 1e3:,.0f}, its graph ready"
    yield Row(name, theirs / ours, "x igraph's speed", detail, at_least=30)
    edges = ftps.SpanningTree.lattice((300, 300)).edges
    built = ftps.SpanningTree.from_edges(edges)
    fresh, each = race(
        lambda: ftps.SpanningTree.from_edges(edges).sample(), built.sample, rounds=21
    )
    for name, seconds in (("from its edge list", fresh), ("from a built edge list", each)):
        yield Row(
            f"The same {name}", theirs / seconds, "x igraph's speed", f"{seconds * 1e3:.1f} ms"
        )
