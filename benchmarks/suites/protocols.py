"""Recursion, rejection and CFTP against what a user would otherwise write."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

import ftps
from benchmarks.measure import Row, Settings, race

MILLION = 10**6
ACCEPTANCE = 0.3
TOP = 8


def rows(settings: Settings) -> Iterator[Row]:
    rounds = settings.pick(7, 3, 1)
    yield from rejection(rounds)
    yield recursion(rounds, settings.pick(20_000, 20_000, 100))
    yield from matrices(3, [(4, 100)] if settings.tiny else [(4, 300_000), (1000, 300)])
    yield from tails(settings.pick(20_000, 3000, 20), settings.output)


def rejection_by_hand(accept: Callable[[Any], Any], batch: int) -> NDArray[np.float64]:
    rng = np.random.default_rng(1)
    out, done = np.empty(MILLION), 0
    while done < MILLION:
        x = rng.random(min(batch, int((MILLION - done) / ACCEPTANCE) + 100))
        verdicts = accept(x)
        kept = x[verdicts if verdicts.dtype == bool else rng.random(len(x)) < verdicts]
        kept = kept[: MILLION - done]
        out[done : done + len(kept)] = kept
        done += len(kept)
    return out


def rejection(rounds: int) -> Iterator[Row]:
    # Uniform proposals are the cheapest, so they leave the overhead nowhere to hide.
    for name, accept in (
        ("booleans", lambda x: x < ACCEPTANCE),
        ("probabilities", lambda x: 2 * ACCEPTANCE * x),
    ):
        sampler = ftps.Rejection(lambda n, rng: rng.random(n), accept)
        ours, *by_hand = race(
            partial(sampler.sample, MILLION, rng=1),
            partial(rejection_by_hand, accept, 2**15),
            partial(rejection_by_hand, accept, 4 * MILLION),
            rounds=rounds,
        )
        yield Row(
            f"Rejection by {name}: time over a hand-written NumPy loop",
            ours / min(by_hand),
            "x",
            f"a million draws at acceptance 0.3 in {ours * 1e3:.0f} ms; the loop is the faster of "
            "small batches and one large one",
            at_most=1.1,
        )


def recursion(rounds: int, size: int) -> Row:
    def step(problem: None, rng: np.random.Generator) -> ftps.Halt | ftps.Recurse:
        x = rng.random()
        return ftps.Halt(x) if x < ACCEPTANCE else ftps.Recurse(problem)

    sampler = ftps.Recursion(step)
    (seconds,) = race(partial(sampler.sample, size, rng=1), rounds=rounds)
    calls = sampler.run(size, rng=1).steps.sum()
    return Row("Recursion: time per call", seconds / calls * 1e6, "us", "a step of one uniform")


def by_solving(matrix: NDArray[np.float64], size: int) -> NDArray[np.int64]:
    system = matrix.T - np.eye(len(matrix))
    system[-1] = 1
    law = np.linalg.solve(system, np.arange(len(matrix)) == len(matrix) - 1)
    return np.random.default_rng(1).choice(len(matrix), size, p=law)


def by_coupling(matrix: NDArray[np.float64], size: int) -> NDArray[np.int64]:
    return ftps.CFTP.from_matrix(matrix).sample(size, rng=1)


def matrices(rounds: int, cases: list[tuple[int, int]]) -> Iterator[Row]:
    for states, size in cases:
        matrix = np.random.default_rng(1).dirichlet(np.ones(states), states)
        sampler = ftps.CFTP.from_matrix(matrix)
        drawing, ours, solving = race(
            partial(sampler.sample, size, rng=1),
            partial(by_coupling, matrix, size),
            partial(by_solving, matrix, size),
            rounds=rounds,
        )
        name = f"CFTP.from_matrix, {states:,} dense states"
        yield Row(name, size / drawing, "draws/s", "set-up apart")
        yield Row(
            f"{name}: time over solving for the law",
            ours / solving,
            "x",
            f"{size:,} draws, set-up included, against numpy.linalg.solve and Generator.choice",
            at_most=4,
        )


def walk(state: int, rng: np.random.Generator) -> int:
    return min(state + 1, TOP) if rng.random() < 0.3 else max(state - 1, 0)


def tails(size: int, output: Path) -> Iterator[Row]:
    steps = {
        schedule: ftps.CFTP.monotone(walk, 0, TOP, schedule=schedule).run(size, rng=1).steps
        for schedule in ("doubling", "tuned")
    }
    for schedule, sweeps in steps.items():
        yield Row(
            f"CFTP schedule {schedule!r}: mean cost",
            float(sweeps.mean()),
            "sweeps",
            f"99.9% of {size:,} draws take at most {np.quantile(sweeps, 0.999, method='higher')}; "
            f"a walk on 0 .. {TOP} that steps up with chance 0.3",
        )
    plot_tails(steps, output / "cftp-tails.png")


def plot_tails(steps: dict[str, NDArray[np.int64]], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.4, 3.8), layout="constrained")
    axes = figure.subplots()
    costs = np.arange(max(sweeps.max() for sweeps in steps.values()) + 1)
    for schedule, sweeps in steps.items():
        beyond = 1 - np.sort(sweeps).searchsorted(costs, side="right") / len(sweeps)
        axes.step(costs, beyond, where="post", label=f"{schedule} (mean {sweeps.mean():.0f})")
    axes.set(
        yscale="log",
        ylim=(0.5 / len(sweeps), 1.5),
        xlabel="sweeps, s",
        ylabel="share of draws that take more than s",
        title=f"Cost of {len(sweeps):,} draws from a walk on 0 .. {TOP}",
    )
    axes.legend(title="schedule")
    figure.savefig(path, dpi=120)
