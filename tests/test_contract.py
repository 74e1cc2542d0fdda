"""What every sampler promises. A new sampler joins by an entry in tests/cases."""

import copy
import gc
import io
import multiprocessing
import pickle
import signal
import threading
import tracemalloc
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import ftps
from tests.cases import CASES, ENDLESS

N = 150


@pytest.fixture(scope="module", params=sorted(CASES))
def sampler(request):
    return CASES[request.param]()


@pytest.fixture(scope="module")
def reference(sampler):
    return sampler.run(N, rng=1)


@pytest.fixture(scope="module", params=sorted(ENDLESS))
def endless(request):
    return ENDLESS[request.param]()


@pytest.fixture(scope="module")
def processes():
    with ProcessPoolExecutor(2, mp_context=multiprocessing.get_context("spawn")) as pool:
        yield pool


def comparable(draws):
    """Draws of different shapes come in an object array, which NumPy cannot compare."""
    is_objects = isinstance(draws, np.ndarray) and draws.dtype == object
    if is_objects and any(isinstance(each, np.ndarray) for each in draws.flat):
        return np.vectorize(lambda each: hash((each.shape, each.tobytes())))(draws)
    return draws


def assert_equal(draws, expected):
    assert_array_equal(comparable(draws), comparable(expected))


def assert_same(run, reference, part=slice(None)):
    assert_equal(run.samples, reference.samples[part])
    assert_array_equal(run.steps, reference.steps[part])
    assert_array_equal(run.depth, reference.depth[part])


def test_every_public_sampler_has_a_case():
    public = {
        kind
        for kind in vars(ftps).values()
        if isinstance(kind, type) and issubclass(kind, ftps.Sampler)
    }
    built = [build() for build in CASES.values()]
    assert not {kind for kind in public if not any(isinstance(each, kind) for each in built)}


def test_sizes(sampler, reference):
    event = reference.samples.shape[1:]
    assert reference.samples.shape[0] == N
    assert_equal(sampler.sample(rng=1), reference.samples[0])
    assert_equal(sampler.sample(N, rng=1), reference.samples)
    assert_equal(sampler.sample((2, 3), rng=1), reference.samples[:6].reshape(2, 3, *event))
    assert sampler.sample((), rng=1).shape == event
    assert sampler.run(rng=1).steps.shape == ()
    assert sampler.run((2, 3), rng=1).depth.shape == (2, 3)
    assert len(sampler.sample(0)) == 0
    assert sampler.sample((2, 0)).shape[:2] == (2, 0)
    assert "0 draws" in repr(sampler.run(0))


def test_statistics(sampler, reference):
    assert reference.steps.dtype == reference.depth.dtype == np.int64
    assert reference.steps.min() >= 0 and reference.depth.min() >= 0
    assert reference.unit in ("sweeps", "flips", "proposals", "calls")
    assert reference.method == sampler.method
    assert reference.unit in repr(reference)
    assert type(sampler).__name__ in repr(sampler)


def test_seeds(sampler, reference):
    for rng in (np.random.default_rng(1), np.random.SeedSequence(1), np.random.PCG64(1)):
        assert_same(sampler.run(N, rng=rng), reference)
    assert not np.array_equal(comparable(sampler.sample(N, rng=2)), comparable(reference.samples))
    shared = np.random.default_rng(1)
    assert not np.array_equal(*[comparable(sampler.sample(N, rng=shared)) for _ in range(2)])


def test_a_run_repeats_from_its_rng(sampler):
    run = sampler.run(20)
    assert_same(sampler.run(20, rng=run.rng), run)
    assert_same(sampler.run(20, rng=run.rng), run)


@pytest.mark.parametrize(("start", "end"), [(0, 1), (1, 2), (31, 67), (64, N)])
def test_offset(sampler, reference, start, end):
    assert_same(sampler.run(end - start, rng=1, offset=start), reference, slice(start, end))


@pytest.mark.parametrize("workers", [2, 3, -1])
def test_threads(sampler, reference, workers):
    assert_same(sampler.run(N, rng=1, workers=workers), reference)
    assert_same(sampler.run(1, rng=1, offset=5, workers=workers), reference, slice(5, 6))


def test_threads_across_groups(sampler):
    group = sampler._group or 1
    options = {"rng": 3, "offset": group - 1}
    size = group + 3
    assert_same(sampler.run(size, workers=2, **options), sampler.run(size, **options))


def test_executors(sampler, reference, processes):
    assert_same(sampler.run(N - 7, rng=1, offset=7, workers=processes), reference, slice(7, N))
    with ThreadPoolExecutor(2) as pool:
        assert_same(sampler.run(N, rng=1, workers=pool), reference)


def test_one_sampler_serves_several_threads(sampler, reference):
    with ThreadPoolExecutor(4) as pool:
        for run in pool.map(lambda _: sampler.run(N, rng=1), range(4)):
            assert_same(run, reference)


def test_pickling(sampler, reference):
    assert_same(pickle.loads(pickle.dumps(sampler)).run(N, rng=1), reference)
    assert_same(pickle.loads(pickle.dumps(reference)), reference)


def test_arrays_may_arrive_misaligned_and_read_only(sampler, reference):
    buffers = []
    message = pickle.dumps(sampler, protocol=5, buffer_callback=buffers.append)
    arrived = pickle.loads(
        message, buffers=[memoryview(b"?" + bytes(b.raw()))[1:] for b in buffers]
    )

    class Inspector(pickle.Pickler):
        def persistent_id(self, value):
            assert not isinstance(value, np.ndarray) or value.flags.aligned

    Inspector(io.BytesIO()).dump(arrived)
    assert_same(arrived.run(N, rng=1), reference)


def test_immutable(sampler):
    for name in ("method", "anything"):
        with pytest.raises(AttributeError, match="immutable"):
            setattr(sampler, name, 1)


@pytest.mark.parametrize("workers", [1, 2])
def test_budget_keeps_leading_draws_and_resumes(sampler, reference, workers):
    most = int(reference.steps.max())
    assert_same(sampler.run(N, rng=1, max_steps=most, workers=workers), reference)
    with pytest.raises(ftps.BudgetExceeded, match=r"max_steps.*new seed") as caught:
        sampler.sample(N, rng=1, max_steps=most - 1, workers=workers)
    error = pickle.loads(pickle.dumps(caught.value))
    done = len(error.partial.samples)
    assert done == reference.steps.argmax()
    if done:
        assert_same(error.partial, reference, slice(done))
    assert_same(sampler.run(N - done, rng=error.rng, offset=done), reference, slice(done, N))


def test_output_too_big(sampler):
    with pytest.raises(ValueError, match=r"size.*memory"):
        sampler.sample(10**15)


@pytest.mark.filterwarnings("ignore::ftps.SlowSamplingWarning")
@pytest.mark.parametrize(("size", "workers"), [(1, 1), (1, 2), (70, 2)])
class TestEndlessDraws:
    @pytest.fixture(autouse=True)
    def no_thread_is_left(self):
        before = set(threading.enumerate())
        yield
        assert not [t for t in set(threading.enumerate()) - before if t.name.startswith("ftps")]

    def test_timeout(self, endless, size, workers):
        with pytest.raises(ftps.BudgetExceeded, match="timeout") as caught:
            endless.sample(size, rng=1, timeout=0.05, workers=workers)
        assert len(caught.value.partial.samples) == 0

    def test_max_steps(self, endless, size, workers):
        with pytest.raises(ftps.BudgetExceeded, match="max_steps"):
            endless.sample(size, rng=1, max_steps=20, workers=workers)

    def test_ctrl_c(self, endless, size, workers):
        timer = threading.Timer(0.1, signal.raise_signal, [signal.SIGINT])
        previous = signal.signal(signal.SIGINT, signal.default_int_handler)
        try:
            # A kernel that is deaf to the signal ends in BudgetExceeded instead.
            with pytest.raises(KeyboardInterrupt):
                timer.start()
                endless.sample(size, rng=1, workers=workers, timeout=60)
        finally:
            timer.join()
            signal.signal(signal.SIGINT, previous)

    def test_warns_when_slow(self, endless, size, workers):
        endless = copy.copy(endless)
        endless._slow_seconds = 0.01
        with warnings.catch_warnings():
            warnings.filterwarnings("error", "No draw has finished")
            with pytest.raises(ftps.SlowSamplingWarning):
                endless.sample(size, rng=1, workers=workers, timeout=60)

    def test_a_stopped_call_holds_no_memory(self, endless, size, workers):
        def stop_early():
            with pytest.raises(ftps.BudgetExceeded):
                endless.sample(size, rng=1, workers=workers, timeout=0.01)

        stop_early()
        tracemalloc.start()
        try:
            for _ in range(3):
                stop_early()
            gc.collect()
            assert tracemalloc.get_traced_memory()[0] < 100_000
        finally:
            tracemalloc.stop()
