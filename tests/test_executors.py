"""Draws on a process pool and on a Dask cluster equal those of one thread."""

import multiprocessing
import os
import pickle
import random
import time
from concurrent.futures import (
    CancelledError,
    Executor,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
)
from concurrent.futures.process import BrokenProcessPool
from functools import partial
from types import SimpleNamespace

import dask
import numpy as np
import pytest
from distributed import Client, LocalCluster, cfexecutor
from numpy.testing import assert_array_equal

import ftps
from tests import remote_steps as steps
from tests.cases import CASES, ENDLESS
from tests.remote_steps import fail, process_id, uniform_or_die
from tests.test_contract import comparable


def process_pool():
    return ProcessPoolExecutor(2, mp_context=multiprocessing.get_context("spawn"))


@pytest.fixture(scope="module")
def pool():
    with process_pool() as executor:
        yield executor


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with (
        # By default Dask waits 30 s for a killed worker to hand over its results.
        dask.config.set({"distributed.comm.timeouts.connect": "3s"}),
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            processes=True,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
            local_directory=str(tmp_path_factory.mktemp("dask")),
        ) as cluster,
        Client(cluster, set_as_default=False) as connected,
    ):
        yield connected


@pytest.fixture(params=["pool", "client"])
def executor(request):
    found = request.getfixturevalue(request.param)
    return found.get_executor() if request.param == "client" else found


def assert_same(run, reference):
    for name in ("samples", "steps", "depth"):
        ours, theirs = (comparable(getattr(each, name)) for each in (run, reference))
        assert_array_equal(ours, theirs, strict=True)


def lattice():
    return ftps.Ising.lattice((12, 12), beta=0.35, method="heat_bath")


def deadly(marker):
    """A sampler whose draw 120, for the seed 1, kills a worker once."""
    harmless = ftps.Recursion(partial(uniform_or_die, os.getpid(), marker, None))
    fatal = harmless.sample(rng=1, offset=120)
    return ftps.Recursion(partial(uniform_or_die, os.getpid(), marker, fatal))


def test_draws_equal_those_of_one_thread(executor):
    model, options = lattice(), {"rng": 1, "offset": 5}
    reference = model.run((7, 10), **options)
    assert_same(model.run((7, 10), workers=executor, **options), reference)
    assert_array_equal(model.sample(workers=executor, **options), reference.samples[0, 0])
    assert model.sample(0, workers=executor).shape == (0, 12, 12)


def test_draws_are_made_in_other_processes(executor):
    assert os.getpid() not in ftps.Recursion(process_id).sample(4, workers=executor)


@pytest.mark.parametrize("name", ["ising network", "ising buckets", "ising loops", "potts"])
def test_each_ising_method_on_dask(name, client):
    sampler = CASES[name]()
    options = {"rng": 1, "offset": (sampler._group or 1) - 1}
    assert_same(sampler.run(2, workers=client.get_executor(), **options), sampler.run(2, **options))


def test_equal_calls_at_once_stay_apart(client):
    model, executor = lattice(), client.get_executor()
    with ThreadPoolExecutor(2) as callers:
        runs = list(callers.map(lambda _: model.run(8, rng=1, workers=executor), range(2)))
    for run in runs:
        assert_same(run, model.run(8, rng=1))


def test_a_worker_does_not_confuse_two_models(executor):
    for field in (-50, 50):
        model = ftps.Ising.lattice((3, 3), beta=1, field=field, method="heat_bath")
        assert (model.sample(4, rng=1, workers=executor) == np.sign(field)).all()


def test_max_steps_keeps_the_leading_draws(executor):
    model = ftps.Ising.lattice((3, 3), beta=0.3, method="heat_bath")
    reference = model.run(40, rng=1)
    done = reference.steps.argmax()
    assert done > 0
    with pytest.raises(ftps.BudgetExceeded, match=f"Draw {done} needs") as caught:
        model.sample(40, rng=1, max_steps=reference.steps.max() - 1, workers=executor)
    assert_same(caught.value.partial, model.run(done, rng=1))
    rest = model.sample(40 - done, rng=caught.value.rng, offset=done, workers=executor)
    assert_array_equal(rest, reference.samples[done:])


def test_a_timeout_frees_the_workers(executor):
    with pytest.raises(ftps.BudgetExceeded, match="timeout") as caught:
        ENDLESS["cold network"]().sample(200, rng=1, timeout=0.1, workers=executor)
    assert len(caught.value.partial.samples) == 0
    assert_same(lattice().run(4, rng=1, timeout=60, workers=executor), lattice().run(4, rng=1))


def test_progress(executor, capsys):
    lattice().sample(9, progress=True, workers=executor)
    assert "9/9" in capsys.readouterr().err


def test_an_error_in_a_step_reaches_the_caller(executor):
    with pytest.raises(ZeroDivisionError, match="from the step"):
        ftps.Recursion(fail).sample(3, workers=executor)


def test_lambdas(pool, client):
    coin = ftps.Coin.from_callable(lambda rng: rng.random() < 0.3)
    assert_same(coin.run(20, rng=1, workers=client.get_executor()), coin.run(20, rng=1))
    with pytest.raises((pickle.PicklingError, AttributeError, TypeError), match="<lambda>"):
        coin.sample(2, workers=pool)


def test_an_estimate(executor):
    estimate = partial(ftps.estimate_mean, ftps.Coin(0.3), rel_error=0.1, rng=1)
    assert estimate(workers=executor).value == estimate().value


def test_a_client_is_no_executor(client):
    with pytest.raises(TypeError, match=r"client\.get_executor\(\)"):
        lattice().sample(workers=client)


def test_dask_survives_a_killed_worker(client, tmp_path):
    sampler = deadly(tmp_path / "killed")
    run = sampler.run(200, rng=1, workers=client.get_executor())
    assert (tmp_path / "killed").exists()
    assert_same(run, sampler.run(200, rng=1))
    client.wait_for_workers(2, timeout=60)


@pytest.mark.parametrize("always", [False, True])
def test_a_result_that_dask_takes_for_an_error_is_drawn_once_more(always, client, monkeypatch):
    cascade, seen = cfexecutor._cascade_future, []

    def lose_the_third(future, settled):
        seen.append(future)
        if always or len(seen) == 3:  # the status that follows its worker's death
            future = SimpleNamespace(_result=future._result, status="lost")
        return cascade(future, settled)

    monkeypatch.setattr(cfexecutor, "_cascade_future", lose_the_third)
    run = partial(lattice().run, 9, rng=1)
    if always:
        with pytest.raises(AttributeError, match="with_traceback"):
            run(workers=client.get_executor())
    else:
        assert_same(run(workers=client.get_executor()), run())
        assert len(seen) == 9 + 1


def test_a_process_pool_reports_a_killed_worker(tmp_path):
    with process_pool() as executor, pytest.raises(BrokenProcessPool):
        deadly(tmp_path / "killed").sample(200, rng=1, workers=executor)


def calls_over(uniform):
    """A call of each kind of sampler with callbacks, whose randomness comes from `uniform(rng)`."""
    coin = ftps.Coin.from_callable(partial(steps.heads, uniform))
    samplers = [
        ftps.VonNeumannFactory(coin),
        ftps.Coin.from_batches(partial(steps.many_heads, uniform)),
        ftps.Recursion(partial(steps.halt, uniform)),
        ftps.Rejection(partial(steps.many, uniform), np.sqrt),
        ftps.RegenerativeChain(partial(steps.climb_or_reset, uniform), 0, 0.5),
    ]
    calls = [partial(sampler.sample, 100) for sampler in samplers]
    return [*calls, partial(ftps.estimate_mean, coin, rel_error=0.2)]


FOREIGN = {
    "np.random": steps.legacy,
    "a module's Generator": steps.module_level,
    "a pickled Generator": partial(steps.carried, np.random.default_rng(0)),
    "a pickled Random": partial(steps.carried, random.Random(0)),
    "a counter": partial(steps.counted, iter(range(10**9))),
}


@pytest.mark.parametrize("name", FOREIGN)
def test_foreign_randomness_is_warned_of_on_processes_alone(name, pool):
    for call in calls_over(FOREIGN[name]):
        call()  # a RuntimeWarning would be an error
        call(workers=2)
        with pytest.warns(RuntimeWarning, match="outside rng") as caught:
            call(workers=pool)
        assert [each.filename for each in caught] == [__file__]


def test_foreign_randomness_in_slow_draws(executor):
    coin = ftps.Coin.from_callable(partial(steps.slow_heads, steps.module_level))
    with pytest.warns(RuntimeWarning, match="outside rng"):
        coin.sample(30, workers=executor)


@pytest.mark.parametrize("uniform", [steps.proper, steps.reseeded])
def test_right_functions_are_not_warned_of(uniform, pool):
    for call in calls_over(uniform):
        remote, local = call(rng=1, workers=pool), call(rng=1)
        if getattr(local, "dtype", None) == np.dtype(object):
            remote, local = [[each[0] for each in draws] for draws in (remote, local)]
        assert_array_equal(remote, local)


class Inline(Executor):
    def submit(self, task, *arguments):
        future = Future()
        future.set_result(task(*arguments))
        return future


@pytest.mark.parametrize("workers", [1, 2, Inline()])
def test_a_coin_in_this_process_gives_no_extra_flip(workers):
    flips = iter([True, False] * 50)
    assert ftps.Coin.from_callable(lambda rng: next(flips)).sample(100, workers=workers).sum() == 50


def interrupted(executor, interrupt, marker):
    """The error of a call on `executor`, if `interrupt` is called once a draw has begun."""
    sampler = ftps.Recursion(partial(steps.announce_and_wait, marker))
    with ThreadPoolExecutor(1) as caller:
        call = caller.submit(sampler.sample, 256, workers=executor, timeout=60)
        while not (marker.exists() or call.done()):
            time.sleep(0.01)
        interrupt()
        return call.exception()


@pytest.mark.parametrize("wait", [False, True])
@pytest.mark.parametrize("make", [partial(ThreadPoolExecutor, 2), process_pool])
def test_a_shutdown_cancels_the_call(make, wait, tmp_path):
    with make() as executor:
        shutdown = partial(executor.shutdown, wait, cancel_futures=True)
        assert isinstance(interrupted(executor, shutdown, tmp_path / "begun"), CancelledError)


def test_a_closed_client_cancels_the_call(client, tmp_path):
    with Client(client.scheduler.address, set_as_default=False) as other:
        error = interrupted(other.get_executor(), other.close, tmp_path / "begun")
    assert isinstance(error, CancelledError)


class Idle(Executor):
    """Starts nothing, and lets `spoil` see each future."""

    def __init__(self, spoil):
        self.spoil, self.futures = spoil, []

    def submit(self, task, *arguments):
        self.futures.append(Future())
        self.spoil(self)
        return self.futures[-1]


def cancel_the_last(executor):
    if len(executor.futures) == 5:
        executor.futures[-1].cancel()


def shut_midway(executor):
    if len(executor.futures) == 3:
        raise RuntimeError("cannot schedule new futures after shutdown")


def break_silently(executor):
    if len(executor.futures) > 5:
        raise BrokenProcessPool
    executor._broken = len(executor.futures) == 5


@pytest.mark.parametrize(
    ("spoil", "error"),
    [
        (cancel_the_last, CancelledError),
        (shut_midway, CancelledError),
        (break_silently, BrokenProcessPool),
    ],
)
def test_futures_that_will_never_finish(spoil, error):
    with pytest.raises(error):
        ftps.Coin(0.5).sample(5, workers=Idle(spoil), timeout=20)


@pytest.mark.parametrize(
    ("build", "most_bytes"),
    [
        (lambda: ftps.Ising.lattice((512, 512), beta=0.2), 2000),
        (lambda: ftps.Ising.lattice((48, 48), beta=0.5, method="cluster"), 2000),
        (lambda: ftps.Potts.lattice((48, 48), q=3, beta=0.5), 2000),
        (
            lambda: ftps.Ising.lattice((12, 12), beta=1, periodic=False, method="elimination"),
            20_000,
        ),
    ],
)
def test_pickles_leave_out_the_tables(build, most_bytes):
    model = build()
    model.sample(rng=1)
    assert len(pickle.dumps(model)) < most_bytes


@pytest.mark.parametrize("name", sorted(CASES))
def test_arrays_may_arrive_read_only(name):
    sampler, buffers = CASES[name](), []
    data = pickle.dumps(sampler, protocol=5, buffer_callback=buffers.append)
    arrived = pickle.loads(data, buffers=[buffer.raw().tobytes() for buffer in buffers])
    assert_same(arrived.run(70, rng=1), sampler.run(70, rng=1))
