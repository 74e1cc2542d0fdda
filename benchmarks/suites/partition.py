"""Estimates of log Z, and second moments beside enumeration in NumPy."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np

import ftps
from benchmarks.measure import Row, Settings, race


def torus(side: int, beta: float, rel_error: float, at_most: float | None = None) -> Row:
    start = time.perf_counter()
    found = ftps.Ising.lattice((side, side), beta=beta, field=0.01).estimate_partition(
        rel_error=rel_error, rng=1
    )
    detail = f"{time.perf_counter() - start:.2f} s; {found.kind}; log Z = {found.log_value:.2f}"
    name = f"log Z of the {side}x{side} torus at beta {beta} in a field, to rel_error={rel_error}"
    unit = "draws" if found.kind == "approximate" else "proposals"
    return Row(name, found.steps, unit, detail, at_most=at_most)


def dense_moments(size: int, settings: Settings) -> Row:
    upper = np.triu(np.random.default_rng(0).normal(0, 0.3, (size, size)), 1)
    matrix = upper + upper.T
    states = 2.0 * ((np.arange(2**size)[:, None] >> np.arange(size)) & 1) - 1

    def by_numpy() -> Any:
        logs = (states @ upper * states).sum(axis=1)
        weights = np.exp(logs - logs.max())
        return states.T * (weights / weights.sum()) @ states

    ours, theirs = race(
        lambda: ftps.Ising(matrix).second_moments(), by_numpy, rounds=1 if settings.quick else 21
    )
    detail = f"{ours * 1e3:.2f} ms, with the model's set-up; NumPy {theirs * 1e3:.2f}"
    name = f"Second moments of {size} dense nodes"
    return Row(name, theirs / ours, "x NumPy's speed", detail, at_least=1)


def sparse_moments(settings: Settings) -> Row:
    length = settings.pick(100, 100, 5)
    (seconds,) = race(
        lambda: ftps.Ising.lattice((length, 5), beta=0.4, periodic=False).second_moments(),
        rounds=1 if settings.quick else 5,
    )
    return Row(f"Second moments of a {length}x5 lattice", seconds, "s")


def rows(settings: Settings) -> Iterator[Row]:
    yield torus(settings.pick(64, 64, 4), 0.35, 0.5, at_most=100_000)
    yield torus(settings.pick(32, 32, 4), 0.3, 0.1)
    for size in (10,) if settings.tiny else (10, 15, 20):
        yield dense_moments(size, settings)
    yield sparse_moments(settings)
