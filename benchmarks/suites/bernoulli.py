"""Bernoulli factories: flips per draw, and time per flip."""

import math
import time
from collections.abc import Iterator
from functools import partial

import numpy as np
from numpy.typing import NDArray

import ftps
from benchmarks.measure import Row, Settings, race
from ftps.bernoulli import _tuning

TARGETS = {2: 24.4, 5: 95.0, 10: 195.0}
# Values of -log(C p), in units of its least: from the edge of the promise down to p = 0.
GAPS = (1, 1.1, 1.25, 1.5, 2, 3, 5, 10, math.inf)


def flips_2019(c: float, epsilon: float, mean: float) -> float:
    """Mean flips of Huber's 2019 algorithm, whose stages are gambler's ruins."""
    total, alive, height = 0.0, 1.0, 1
    while alive * c / epsilon**2 > 1e-5 * total:
        top = math.floor(3.55 / epsilon) + 1
        rises = (1 - mean**height) / (1 - mean**top)
        total += alive * (rises * top - height) * c / (1 - mean)
        scale = (1 - epsilon / 2) / (1 - epsilon)
        alive *= rises * scale**-top
        c, mean, epsilon, height = c * scale, mean * scale, epsilon / 2, top
        if epsilon < 1e-12:
            break
    return total


def flips_small_mean(c: float, epsilon: float, mean: float) -> float:
    """Mean flips of the small-mean algorithm as published, over the 2016 one."""
    share = 2 * (1 - epsilon)
    plan = _tuning.Recipe("", _tuning.huber2016(math.log(c / share), 0.5).schedule, share)
    return plan.flips(1, -math.log(mean) if mean else math.inf)


def simulated(c: float, epsilon: float, gap: float, method: str, flips: float) -> str:
    factory = ftps.LinearFactory(ftps.Coin(math.exp(-gap) / c), c, epsilon, method=method)
    steps = factory.run(max(int(flips * epsilon / (4 * c)), 200), rng=1).steps
    return f"{steps.mean():.4g} +- {steps.std() / math.sqrt(steps.size):.2g}"


def flips_row(c: float, epsilon: float, flips: float) -> Row:
    gaps = [-math.log1p(-epsilon) * each for each in GAPS]
    means = [math.exp(-gap) for gap in gaps]
    plan = _tuning.auto(math.log(c), epsilon, 1)
    auto = [plan.flips(1, gap) for gap in gaps]
    paper = [_tuning.huber2016(math.log(c), epsilon).flips(1, gap) for gap in gaps]
    parts = [
        f"{plan.method}, simulated {simulated(c, epsilon, gaps[np.argmax(auto)], 'auto', flips)}",
        f"2016: {max(paper):.4g}, simulated "
        + simulated(c, epsilon, gaps[np.argmax(paper)], "huber2016", flips),
        f"2019: {max(flips_2019(c, epsilon, mean) for mean in means):.4g}",
    ]
    if epsilon > 0.5:
        parts.append(f"small mean: {max(flips_small_mean(c, epsilon, m) for m in means):.4g}")
    parts += [
        f"9.5 C/eps: {9.5 * c / epsilon:.4g}",
        f"Mendo's floor: {(c - 1 + epsilon) / epsilon:.4g}",
    ]
    return Row(
        f"Mean flips (closed form) at the worst p, C = {c:g}, epsilon = {epsilon:g}",
        max(auto),
        "flips",
        "; ".join(parts),
        at_most=TARGETS[int(c)] if epsilon == 0.2 and c in TARGETS else float(f"{max(paper):.4g}"),
    )


def time_rows(p: float, draws: int, rounds: int) -> Iterator[Row]:
    in_callback: list[float] = []

    def flips(n: int, rng: np.random.Generator) -> NDArray[np.bool_]:
        start = time.perf_counter()
        result = rng.random(n) < p
        in_callback[-1] += time.perf_counter() - start
        return result

    compiled = ftps.LinearFactory(ftps.Coin(p), 2, 0.2)
    batched = ftps.LinearFactory(ftps.Coin.from_batches(flips), 2, 0.2)
    count = int(compiled.run(draws, rng=1).steps.sum())
    generator, buffer = np.random.default_rng(1), np.empty(10_000)

    def doubles() -> None:
        for _ in range(count // len(buffer)):
            generator.random(out=buffer)

    def from_batches() -> None:
        in_callback.append(0.0)
        batched.sample(draws, rng=1)

    ours, numpy, batches = race(
        lambda: compiled.sample(draws, rng=1), doubles, from_batches, rounds=rounds
    )
    yield Row(
        f"A flip of the linear factory, C = 2, epsilon = 0.2, p = {p}",
        ours / numpy,
        "NumPy doubles",
        f"{1e9 * ours / count:.2f} ns a flip, {1e9 * ours / draws:.0f} ns a draw",
        at_most=2.5,
    )
    own = float(np.median(in_callback))
    yield Row(
        f"The same from batches, less the callback's own time, p = {p}",
        (batches - own) / ours,
        "x compiled",
        f"{1e9 * batches / draws:.0f} ns a draw, {1e9 * own / draws:.0f} of them in the callback",
        at_most=2.0,
    )


def unused_flips(draws: int) -> Row:
    fetched = []

    def flips(n: int, rng: np.random.Generator) -> NDArray[np.bool_]:
        fetched.append(n)
        return rng.random(n) < 0.3

    mixture = ftps.MixtureFactory([ftps.Coin.from_batches(flips) for _ in range(1000)])
    used = int(mixture.run(draws, rng=1).steps.sum())
    name = "A mixture of 1,000 batch coins: flips fetched"
    return Row(name, sum(fetched) / used, "x flips used", f"{draws:,} draws", at_most=2)


def function_rows(draws: int, rounds: int) -> Iterator[Row]:
    """Flips are at the worst p, and times at p = 0.5, or 0.25 in a narrow domain."""
    half, linear = ftps.Coin(0.5), ftps.LinearFactory(ftps.Coin(0.4), 2, 0.2)
    linear_flips = linear.run(draws, rng=1).steps.sum()
    for name, f, domain, most, by_hand in (
        ("0.9 exp(-p)", lambda p: 0.9 * np.exp(-p), (0, 1), 1.1, None),
        ("1 / (1 + exp(3 - 6p))", lambda p: 1 / (1 + np.exp(3 - 6 * p)), (0, 1), 3.9, None),
        ("0.5 + 0.4 sin(3p)", lambda p: 0.5 + 0.4 * np.sin(3 * p), (0, 1), 6.1, None),
        ("exp(-p)", lambda p: np.exp(-p), (0, 1), None, ftps.ExponentialFactory(half)),
        ("p / (1 + p)", lambda p: p / (1 + p), (0, 1), None, ftps.LogisticFactory(half)),
        ("arcsin(2p) / 2 on [0.1, 0.35]", lambda p: np.arcsin(2 * p) / 2, (0.1, 0.35), None, None),
    ):
        build = partial(
            ftps.FunctionFactory, half if domain[1] == 1 else ftps.Coin(0.25), f, domain=domain
        )
        coin = build()
        rivals = (partial(each.sample, draws) for each in (coin, linear, by_hand or coin))
        built, ours, walks, theirs = race(build, *rivals, rounds=rounds)
        flip = ours / coin.run(draws, rng=1).steps.sum()
        detail = (
            f"set-up {built * 1e3:.1f} ms; {ours / draws * 1e9:.0f} ns a draw; {flip * 1e9:.1f} ns "
            f"a flip, and the linear factory {walks / linear_flips * 1e9:.1f}"
        )
        if by_hand is not None:
            detail += f"; {type(by_hand).__name__} takes 1 flip and {theirs / draws * 1e9:.0f} ns"
        yield Row(f"FunctionFactory for {name}", coin._flips, "flips", detail, at_most=most)


def rows(settings: Settings) -> Iterator[Row]:
    yield from function_rows(*settings.pick((500_000, 7), (100_000, 3), (5000, 1)))
    for epsilon in (0.2,) if settings.quick else (0.01, 0.2, 0.5, 0.9):
        for c in (2, 5, 10) if settings.quick else (1.1, 2, 5, 10, 100):
            yield flips_row(c, epsilon, settings.pick(5e7, 5e6, 1e4))
    for p in (0.4, 0.2, 0.0):
        yield from time_rows(p, *settings.pick((500_000, 7), (100_000, 3), (5000, 1)))
    yield unused_flips(settings.pick(100_000, 100_000, 100))
    bits = np.random.default_rng(1).random(settings.pick(10**7, 10**6, 1000)) < 0.3
    (seconds,) = race(lambda: ftps.unbias(bits), rounds=3)
    entropy = -len(bits) * (0.3 * math.log2(0.3) + 0.7 * math.log2(0.7))
    yield Row(
        f"unbias, yield on {len(bits):,} bits at p = 0.3",
        len(ftps.unbias(bits)) / entropy,
        "of the entropy",
        f"{1e9 * seconds / len(bits):.1f} ns an input bit",
    )
