"""The fixed costs of a call."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

import ftps
from benchmarks.measure import Row, Settings, race


def repeated(call: Callable[[], object], times: int) -> Callable[[], None]:
    def loop() -> None:
        for _ in range(times):
            call()

    return loop


def interrupt_delay(sampler: ftps.Sampler, after: float) -> float:
    sent = []

    def press() -> None:
        sent.append(time.perf_counter())
        signal.raise_signal(signal.SIGINT)

    # A job started in the background inherits a handler that ignores the signal.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        threading.Timer(after, press).start()
        while True:
            sampler.sample()
    except KeyboardInterrupt:
        return time.perf_counter() - sent[0]


def one_flip(rng: np.random.Generator) -> bool:
    return rng.random() < 0.3


def fresh_factories(count: int) -> Iterator[tuple[str, Callable[[], object], int]]:
    """Steps that build coins and a factory, and flip once. No constant comes up twice."""
    source = np.random.default_rng(0)
    for kind, coin in (
        ("Coin(p)", partial(ftps.Coin, 0.3)),
        ("callable coins", partial(ftps.Coin.from_callable, one_flip)),
    ):
        for seeding, rng in (("rng=1", 1), ("a Generator", source)):
            constants = iter(source.uniform((1.5, 0.15), (2.5, 0.25), (2 * count, 2)).tolist())
            for name, step, target in (("two-coin", barker, 2), ("linear", linear, 4)):
                title = f"Build a {name} factory at new constants and flip once; {kind}, {seeding}"
                yield title, partial(step, coin, constants, rng), target


def barker(coin: Callable[[], ftps.Coin], constants: Iterator[list[float]], rng: Any) -> object:
    return ftps.TwoCoinFactory(coin(), coin(), *next(constants)).sample(rng=rng)


def linear(coin: Callable[[], ftps.Coin], constants: Iterator[list[float]], rng: Any) -> object:
    return ftps.LinearFactory(coin(), *next(constants)).sample(rng=rng)


def rows(settings: Settings) -> Iterator[Row]:
    times, rounds = settings.pick((1000, 9), (200, 3), (5, 1))
    numpy = repeated(lambda: np.random.default_rng(1).random(), times)
    upper = np.triu(np.random.default_rng(0).normal(0, 0.3, (10, 10)), 1)
    graph, lattice = ftps.Ising(upper + upper.T), ftps.Ising.lattice((16, 16), beta=0.3)
    betas = np.random.default_rng(0)
    for name, call, target in (
        ("One draw from a built 10-node graph", lambda: graph.sample(rng=1), 3),
        ("One draw from a built 16x16 lattice, beta 0.3", lambda: lattice.sample(rng=1), 3),
        (
            "Build a 16x16 lattice at a new beta (0.2 to 0.35) and draw once",
            lambda: ftps.Ising.lattice((16, 16), beta=betas.uniform(0.2, 0.35)).sample(rng=1),
            None,
        ),
        *fresh_factories(times * rounds),
    ):
        ours, theirs = race(repeated(call, times), numpy, rounds=rounds)
        detail = f"{ours / times * 1e6:.0f} us; NumPy {theirs / times * 1e6:.0f}"
        yield Row(name, ours / theirs, "x default_rng(1).random()", detail, at_most=target)

    side = settings.pick(2048, 256, 72)
    samplers = [
        ftps.Ising.lattice((2 * side, 2 * side), beta=1, method="heat_bath"),
        ftps.Ising.lattice((side, side), beta=0.45),
        ftps.Ising.lattice((side // 24,) * 3, beta=0.4, method="cluster"),
    ]
    moments = [0.02] if settings.tiny else [0.11, 0.33, 0.7]
    worst = max(interrupt_delay(each, after) for each in samplers for after in moments)
    yield Row(
        "Ctrl-C inside a large draw", worst, "s", f"the worst of {3 * len(moments)}", at_most=0.2
    )
