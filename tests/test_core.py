import gc
import os
import pickle
import shutil
import subprocess
import sys
import weakref
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import ftps
from ftps import _core
from ftps._runtime.keys import key_from
from ftps.check._counts import chi_square
from tests.harness import assert_rate, fits

PACKAGE = Path(ftps.__file__).parent
MODEL = ftps.Ising.lattice((6, 6), beta=0.3, method="heat_bath")


def words(text):
    return [int(word, 16) for word in text.split()]


def python(code, cwd=PACKAGE.parent, **environment):
    command, environment = [sys.executable, "-c", code], {**os.environ, **environment}
    return subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)


# From the kat_vectors file of Random123.
@pytest.mark.parametrize(
    ("block", "key", "expected"),
    [
        ("0 " * 4, "0 " * 4, "09218ebde6c85537 55941f5266d86105 4bd25e16282434dc ee29ec846bd2e40b"),
        (
            "ffffffffffffffff " * 4,
            "ffffffffffffffff " * 4,
            "29c24097942bba1b 0371bbfb0f6f4e11 3c231ffa33f83a1c cd29113fde32d168",
        ),
        (
            "243f6a8885a308d3 13198a2e03707344 a4093822299f31d0 082efa98ec4e6c89",
            "452821e638d01377 be5466cf34e90c6c be5466cf34e90c6c c0ac29b7c97c50dd",
            "a7e8fde591651bd9 baafd0c30138319b 84a5c1a729e685b9 901d406ccebc1ba4",
        ),
    ],
)
def test_threefry_known_answers(block, key, expected):
    assert _core.encipher(words(key), words(block)) == words(expected)


def test_a_stream_is_numpys_sfc64_from_the_enciphered_address():
    bits = _core.AddressedBits(_core.Span((7, 8), 0, 0))
    bits.seek(3, 4, 5)
    assert bits.state["state"]["state"].tolist() == _core.encipher([7, 8, 0, 0], [3, 4, 5, 3])
    reference = np.random.SFC64()
    reference.state = bits.state
    assert_array_equal(bits.random_raw(1000), reference.random_raw(1000))


def test_a_replayed_address_spawns_the_same_children():
    bits = _core.AddressedBits(_core.Span((7, 8), 0, 0))
    rng, firsts = np.random.Generator(bits), []
    for draw in (1, 2, 1):
        bits.seek(draw)
        firsts.append(rng.spawn(2)[1].random())
    assert firsts[0] == firsts[2] != firsts[1]


@pytest.mark.parametrize("kind", ["MT19937", "Philox", "SFC64", "PCG64DXSM"])
def test_any_bit_generator_gives_a_full_key(kind):
    run = MODEL.run(5, rng=getattr(np.random, kind)(1))
    assert min(run._key) >= 2**32
    assert_array_equal(MODEL.sample(5, rng=run.rng), run.samples)


class TestHarness:
    law = np.array([0.5, 0.3, 0.2 - 1e-9, 1e-9, 0])

    def test_passes_the_right_law_and_sees_a_small_bias(self):
        rng = np.random.default_rng(0)
        assert fits(rng.multinomial(10**7, self.law), self.law)
        assert not fits(
            rng.multinomial(10**7, self.law + np.array([2e-3, -2e-3, 0, 0, 0])), self.law
        )

    def test_an_impossible_outcome_fails(self):
        assert not fits([5000, 3000, 2000, 0, 1], self.law)

    def test_p_values_are_uniform(self):
        law = np.random.default_rng(0).dirichlet(np.full(300, 0.2))
        counts = np.random.default_rng(1).multinomial(5000, law, 3000)
        assert_rate(sum(chi_square(row, law).p_value < 0.1 for row in counts), 3000, 0.1)

    def test_refuses_a_test_that_could_not_fail(self):
        with pytest.raises(TypeError, match="proportions"):
            chi_square(self.law, self.law)
        with pytest.raises(ValueError, match="too few"):
            chi_square([5, 3, 2, 0, 0], self.law)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"size": -1}, "size must be at least 0"),
        ({"size": 2.0}, "size must be an integer"),
        ({"size": (2, None)}, "size must be an integer"),
        ({"size": (2**62, 2**62)}, "size.*memory"),
        ({"size": (0, 2**70)}, "size"),
        ({"offset": -1}, "offset must be at least 0"),
        ({"offset": 2**63}, "offset must be at most"),
        ({"workers": 0}, "workers must be at least 1"),
        ({"workers": "all"}, "workers must be a number of threads or an Executor"),
        ({"max_steps": 1.5}, "max_steps must be an integer"),
        ({"max_steps": -1}, "max_steps must be at least 0"),
        ({"timeout": np.nan}, "timeout must be finite"),
        ({"timeout": -1}, "timeout must be at least 0"),
        ({"rng": "seed"}, "rng must be"),
        ({"rng": -1}, "rng must be"),
    ],
)
def test_bad_arguments_are_named_and_leave_the_generator_alone(options, message):
    rng = np.random.default_rng(1)
    with pytest.raises((TypeError, ValueError), match=message):
        MODEL.sample(**{"rng": rng, **options})
    assert rng.random() == np.random.default_rng(1).random()


def test_generous_arguments():
    expected = MODEL.sample(2, rng=1)
    assert_array_equal(MODEL.sample(np.int64(2), rng=1, max_steps=10**30, timeout=np.inf), expected)
    assert_array_equal(MODEL.sample(2, rng=1, max_steps=1e6), expected)
    last = MODEL.sample(2, rng=1, offset=2**63 - 3)
    assert_array_equal(MODEL.sample(rng=1, offset=2**63 - 2), last[1])


@pytest.mark.parametrize("workers", [1, 2])
def test_a_timeout_keeps_draws_that_resume(workers):
    model = ftps.Ising.lattice((8, 8), beta=0.5, method="heat_bath")
    with pytest.raises(ftps.BudgetExceeded) as caught:
        model.sample(10**6, timeout=0.3, workers=workers)
    partial = pickle.loads(pickle.dumps(caught.value)).partial
    done = len(partial.samples)
    whole = model.run(done + 3, rng=caught.value.rng)
    assert_array_equal(partial.samples, whole.samples[:done])
    assert_array_equal(partial.steps, whole.steps[:done])
    assert_array_equal(model.sample(3, rng=caught.value.rng, offset=done), whole.samples[done:])


def test_progress_bar(capsys):
    assert_array_equal(MODEL.sample(7, rng=1, progress=True), MODEL.sample(7, rng=1))
    assert "7/7" in capsys.readouterr().err


def test_progress_is_alive_inside_one_draw(capsys):
    MODEL.sample(progress=True)  # so that importing tqdm takes none of the second below
    cold = ftps.Ising(1 - np.eye(30), method="heat_bath")
    with pytest.raises(ftps.BudgetExceeded):
        cold.sample(max_steps=1)  # nor the pilot, which the first call runs
    with pytest.raises(ftps.BudgetExceeded):
        cold.sample(timeout=1, progress=True)
    assert "sweeps into a draw" in capsys.readouterr().err


def test_the_slow_warning_comes_once():
    cold = ftps.Ising(1 - np.eye(30), method="heat_bath")
    cold._slow_seconds = 0.01
    with pytest.warns(ftps.SlowSamplingWarning) as caught, pytest.raises(ftps.BudgetExceeded):
        cold.sample(timeout=0.5)
    assert len(caught) == 1 and "cold" in str(caught[0].message)
    assert caught[0].filename == __file__


@pytest.mark.parametrize("workers", [1, 2])
def test_an_exception_frees_the_output_without_the_collector(workers):
    outputs = []

    class Broken(ftps.Sampler):
        _unit, _method, _event = "calls", "none", ((), np.dtype(float))

        def _draw(self, span, out):
            outputs.append(weakref.ref(out if out.base is None else out.base))
            span.fail(KeyError("mine"))
            return out

    gc.disable()
    try:
        try:
            Broken().sample(100, workers=workers)
        except KeyError as error:
            assert error.args == ("mine",)
        assert outputs and all(output() is None for output in outputs)
    finally:
        gc.enable()


def test_show_config_and_the_cap():
    code = "import ftps; ftps.show_config()"
    shown = python(code, FTPS_SIMD="baseline").stdout
    assert ftps.__version__ in shown and "instruction set: baseline" in shown
    assert "FTPS_SIMD must be" in python(code, FTPS_SIMD="sse9").stderr


def test_import_is_light():
    heavy = "{'scipy', 'pandas', 'networkx', 'matplotlib', 'dimod', 'tqdm'}"
    code = f"import sys, ftps; ftps.Ising([[0]]).sample(); print({heavy} & set(sys.modules))"
    assert python(code).stdout.strip() == "set()"


def test_an_unbuilt_checkout_says_how_to_build(tmp_path):
    shutil.copytree(PACKAGE, tmp_path / "ftps", ignore=shutil.ignore_patterns("*.so", "*.pyd"))
    assert "make build" in python("import ftps", cwd=tmp_path).stderr


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the limit")
@pytest.mark.skipif("FTPS_SANITIZE" in os.environ, reason="ASan reserves a vast address space")
def test_refusals_under_a_memory_limit():
    code = """
import resource
resource.setrlimit(resource.RLIMIT_AS, (2**30, 2**30))
import ftps
for attempt in (
    lambda: ftps.Ising.lattice((100, 100), beta=0.1).sample(300_000),
    lambda: ftps.Ising.lattice((30_000, 30_000), beta=0.1),
    lambda: ftps.Potts.lattice((8000, 8000), q=3, beta=1),
    lambda: ftps.Ising.from_edges([(0, 50_000_000)]),
):
    try:
        attempt()
    except ValueError as error:
        print(error)
"""
    result = python(code, OPENBLAS_NUM_THREADS="1")
    assert result.stdout.count("more memory than is available") == 4, result.stderr


def test_the_key_of_a_seed_is_what_numpy_draws_first():
    edges = [2**bits + step for bits in (0, 31, 32, 63, 64, 96, 128, 200) for step in (-1, 0, 1)]
    rng = np.random.default_rng(0)
    random = [int.from_bytes(rng.bytes(length)) for length in range(1, 20) for _ in range(100)]
    others = [True, np.int8(7), np.uint64(2**64 - 1), [1, 2], np.random.SeedSequence(3)]
    for seed in [*edges, *random, *others]:
        expected = np.random.default_rng(seed).bit_generator.random_raw(2).tolist()
        assert list(key_from(seed)) == expected, seed


def test_calls_without_a_seed_get_fresh_keys():
    keys = np.array([key_from(None) for _ in range(4000)], np.uint64)
    assert len(np.unique(keys)) == keys.size
    assert_rate(np.unpackbits(keys.view(np.uint8), axis=1).sum(axis=0), len(keys), 0.5)
