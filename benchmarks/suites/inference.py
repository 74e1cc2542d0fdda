"""Loops that change the model at every step."""

from collections.abc import Iterator
from itertools import cycle
from typing import Any

import numpy as np

import ftps
from benchmarks.measure import DATA, Row, Settings, race
from benchmarks.suites.calls import repeated
from benchmarks.suites.reach import load


def lattice(beta: float, field: Any, what: str, rounds: int, times: int) -> Row:
    rng = np.random.default_rng(0)
    model = ftps.Ising.lattice((32, 32), beta=beta, field=field)
    betas = cycle(rng.normal(beta, 0.002, times).tolist())
    ours, built = race(
        repeated(lambda: model.replace(beta=next(betas)).sample(rng=rng), times),
        repeated(lambda: model.sample(rng=rng), times),
        rounds=rounds,
    )
    detail = f"{ours / times * 1e6:.0f} us against {built / times * 1e6:.0f}"
    name = f"32x32 torus with {what}, beta {beta}: replace and one draw"
    return Row(name, ours / built, "draws from a built model", detail, at_most=1.5)


def dense(rounds: int) -> Row:
    rng, times = np.random.default_rng(0), 200
    upper = np.triu(rng.normal(0, 0.3, (times, 10, 10)), 1)
    parameters = cycle(zip(upper + upper.swapaxes(1, 2), rng.normal(size=(times, 10)), strict=True))
    model = ftps.Ising(*next(parameters))
    states = 2.0 * ((np.arange(1024)[:, None] >> np.arange(10)) & 1) - 1

    def by_us() -> Any:
        couplings, field = next(parameters)
        return model.replace(couplings=couplings, field=field).sample(200, rng=rng)

    def by_numpy() -> Any:
        couplings, field = next(parameters)
        logs = np.einsum("si,si->s", states @ couplings, states) / 2 + states @ field
        weights = np.exp(logs - logs.max())
        return states[rng.choice(1024, 200, p=weights / weights.sum())]

    ours, theirs = race(repeated(by_us, times), repeated(by_numpy, times), rounds=rounds)
    detail = f"{ours / times * 1e6:.0f} us; NumPy {theirs / times * 1e6:.0f}, its states ready"
    name = "Ten dense nodes: new couplings and fields, and 200 draws"
    return Row(name, ours / theirs, "x NumPy's enumeration and choice", detail, at_most=1)


def imputation(file: str, count: int, rounds: int, at_most: float | None = None) -> Row:
    name, path = (
        f"{file.split('/')[1].split('.')[0]}: impute {count:,} half-missing rows",
        DATA / file,
    )
    if not path.exists():
        return Row(name, None, "", f"../shared/data/{file} is absent")
    model = load(path)
    rows = model.sample(count, rng=1).astype(float)
    rows[np.random.default_rng(0).random(rows.shape) < 0.5] = np.nan
    ours, plain = race(
        lambda: model.impute(rows, rng=1), lambda: model.sample(count, rng=1), rounds=rounds
    )
    detail = f"{ours / count * 1e6:.1f} us a row"
    return Row(name, ours / plain, "x as many plain draws", detail, at_most=at_most)


def conditioning(rounds: int) -> Row:
    name, path = "psy_epi57: given half the nodes, and one draw", DATA / "models/psy_epi57.npz"
    if not path.exists():
        return Row(name, None, "", "../shared/data/models/psy_epi57.npz is absent")
    model, rng, times = load(path), np.random.default_rng(0), 100
    rows = model.sample(times, rng=rng).tolist()
    known = cycle([{n: row[n] for n in rng.permutation(57)[:28].tolist()} for row in rows])
    ours, built = race(
        repeated(lambda: model.given(next(known)).sample(rng=rng), times),
        repeated(lambda: model.sample(rng=rng), times),
        rounds=rounds,
    )
    detail = f"{ours / times * 1e6:.0f} us"
    return Row(name, ours / built, "draws from a built model", detail, at_most=3)


def tiny_imputation(rounds: int) -> Row:
    model, row = ftps.Ising(0.2 - 0.2 * np.eye(10)), np.array([1, np.nan] * 5)
    (seconds,) = race(repeated(lambda: model.impute(row), 20), rounds=rounds)
    return Row("Ten dense nodes: one call of impute", seconds / 20 * 1e3, "ms", at_most=0.3)


def rows(settings: Settings) -> Iterator[Row]:
    rounds = settings.pick(11, 3, 1)
    each_site = np.random.default_rng(1).normal(0, 0.3, (32, 32))
    for field, what in ((0.1, "a field of 0.1"), (each_site, "a field for each site")):
        for beta in (0.3, 0.4):
            yield lattice(beta, field, what, rounds, settings.pick(300, 300, 2))
    yield dense(rounds)
    count = settings.pick(20_000, 20_000, 20)
    yield imputation("models/psy_epi57.npz", count, rounds, at_most=5)
    yield imputation("bif/hepar2.bif.gz", count, rounds, at_most=15)
    yield tiny_imputation(rounds)
    yield conditioning(rounds)
