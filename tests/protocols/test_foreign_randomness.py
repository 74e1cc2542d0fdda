"""CFTP refuses an update that does not repeat itself, and a callback's `rng` is a full one."""

import copy
import itertools
import pickle
import random

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.stats import qmc

from ftps import CFTP, Coin, Halt, Recursion, Rejection
from ftps._runtime.replays import Replayed
from tests.cases.protocols import only_point, refresh_one, walk, walk_interval
from tests.harness import assert_continuous, assert_law

OWN, COUNTER = np.random.default_rng(), itertools.count()
SOURCES = {
    "np.random": np.random.random,
    "random": random.random,
    "a Generator": OWN.random,
    "a counter": lambda: next(COUNTER) * 0.618 % 1,
}


class Box:
    """No `__eq__`, and an attribute that is never the same twice."""

    def __init__(self, value):
        self.value, self.serial = value, next(COUNTER)


def boxed(update_bound):
    return CFTP.bounding(
        walk,
        lambda box, rng: Box(update_bound(box.value, rng)),
        Box((0, 2)),
        lambda box: only_point(box.value),
    )


@pytest.mark.parametrize("schedule", ["doubling", "tuned", 3, lambda depth: depth + 1])
@pytest.mark.parametrize("source", SOURCES)
def test_one_draw_is_enough_to_refuse(source, schedule):
    def heads():
        return SOURCES[source]() < 0.5

    def step(x):
        return min(x + 1, 2) if heads() else max(x - 1, 0)

    def in_place(x, rng):
        x[0] = heads()
        return x

    for name, sampler in [
        ("update", CFTP.finite(lambda x, _: int(x == 0 and heads()), [0, 1], schedule=schedule)),
        ("update", CFTP.monotone(lambda x, _: step(x), 0, 2, schedule=schedule)),
        ("update", CFTP.monotone(in_place, np.zeros(1), np.ones(1), schedule=schedule)),
        (
            "update_bound",
            CFTP.bounding(
                walk, lambda b, _: (step(b[0]),) * 2, (0, 2), only_point, schedule=schedule
            ),
        ),
    ]:
        for _ in range(3):  # a refusal does not use up the replays
            with pytest.raises(ValueError, match=f"^{name} gave two results.*from rng"):
                sampler.sample()


def test_the_update_of_a_bounding_chain_is_replayed_too():
    sampler = CFTP.bounding(lambda x, _: walk(x, OWN), walk_interval, (0, 2), only_point)
    with pytest.raises(ValueError, match=r"^update gave two results"):
        sampler.sample(100)


def test_bounds_without_equality():
    def collapse(bound, rng):
        return (int(OWN.integers(3)),) * 2

    for update_bound in (collapse, lambda bound, rng: walk_interval(bound, np.random)):
        with pytest.raises(ValueError, match=r"^update_bound gave two results"):
            boxed(update_bound).sample(20)


def test_an_update_that_goes_wrong_late():
    calls = itertools.count()
    sampler = CFTP.bounding(
        walk,
        lambda b, rng: walk_interval(b, rng if next(calls) < 2000 else OWN),
        (0, 2),
        only_point,
    )
    with pytest.raises(ValueError, match="gave two results"):
        sampler.sample(20_000)


def right_samplers():
    buffer, tokens = np.zeros(2), [Box(place) for place in range(3)]

    def into_buffer(state, rng):
        buffer[:] = refresh_one(state, rng)
        return buffer

    def reseeding(state, rng):
        random.seed(rng.random())
        return walk(state, random)

    def with_nan(bound, rng):
        bound[:2], bound[2] = walk_interval(bound[:2], rng), float("nan")
        return bound

    return [
        CFTP.finite(reseeding, range(3)),
        CFTP.finite(lambda box, rng: tokens[walk(tokens.index(box), rng)], tokens),
        CFTP.finite(refresh_one, [[0, 0], [0, 1], [1, 0], [1, 1]]),
        CFTP.monotone(into_buffer, np.zeros(2), np.ones(2), schedule="tuned"),
        CFTP.bounding(walk, with_nan, np.array([0, 2, np.nan]), only_point),
        boxed(walk_interval),
    ]


def test_replays_accuse_no_right_update_and_change_no_draw(monkeypatch):
    samplers = right_samplers()
    runs = [sampler.run(200, rng=1) for sampler in samplers]
    monkeypatch.setattr(Replayed, "replay", lambda *arguments: None)
    for sampler, run in zip(samplers, runs, strict=True):
        plain = sampler.run(200, rng=1)
        assert_array_equal(run.samples, plain.samples)
        assert_array_equal(run.steps, plain.steps)


def test_replays_are_few():
    calls = itertools.count()

    def counted(update):
        return lambda state, rng: (next(calls), update(state, rng))[1]

    sampler = CFTP.bounding(counted(walk), counted(walk_interval), (0, 2), only_point)
    sweeps = sampler.run(5000).steps.sum()
    assert sweeps < next(calls) < 1.05 * sweeps


DERIVED = {
    "deepcopy": lambda rng: copy.deepcopy(rng).random(),
    "pickle": lambda rng: pickle.loads(pickle.dumps(rng)).random(),
    "spawn": lambda rng: rng.spawn(2)[1].random(),
    "grandchild": lambda rng: copy.deepcopy(rng).spawn(1)[0].spawn(1)[0].random(),
    "seed_seq": lambda rng: np.random.default_rng(rng.bit_generator.seed_seq).random(),
    "sobol": lambda rng: qmc.Sobol(1, seed=rng).random(1).item(),
    "hypercube": lambda rng: qmc.LatinHypercube(1, seed=rng).random(1).item(),
}


@pytest.mark.parametrize("name", DERIVED)
def test_what_is_derived_from_rng_follows_the_address(name):
    uniform = DERIVED[name]
    sampler = Recursion(lambda _, rng: Halt(uniform(rng)))
    draws = sampler.sample(400, rng=1)
    assert len(set(draws)) == 400
    assert_continuous(draws, lambda x: x, bins=5)
    assert_array_equal(sampler.sample(5, rng=1, offset=50), draws[50:55])
    assert_array_equal(
        Coin.from_callable(lambda rng: uniform(rng) < 0.5).sample(20, rng=1), draws[:20] < 0.5
    )
    batches = Rejection(lambda n, rng: np.full(n, uniform(rng)), np.isfinite)
    assert batches.sample(rng=1) == draws[0]


def test_children_differ_from_one_time_to_the_next():
    sampler = CFTP.monotone(lambda state, rng: walk(state, rng.spawn(1)[0]), 0, 2)
    assert_law(sampler.sample(1000, rng=1, max_steps=10**4), np.array([49, 21, 9]) / 79)


def test_copies_and_saved_states_continue_as_rng_does():
    def further(rng):
        return [*rng.integers(100, size=3), rng.normal(), rng.spawn(1)[0].random()]

    def step(_, rng):
        earlier = further(rng)
        copies, saved = (
            [copy.deepcopy(rng), pickle.loads(pickle.dumps(rng))],
            rng.bit_generator.state,
        )
        later = further(rng)
        assert later[-1] != earlier[-1]
        assert [further(each) for each in copies] == [later, later]
        rng.bit_generator.state = saved
        assert further(rng)[:-1] == later[:-1]
        with pytest.raises(ValueError, match="state must be for"):
            rng.bit_generator.state = np.random.PCG64().state
        return Halt(rng.bit_generator.seed_seq.n_children_spawned)

    assert Recursion(step).sample(2).tolist() == [3, 3]
