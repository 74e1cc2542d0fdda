"""The check on each draw, the wider arithmetic behind it, and control of a long pass."""

import signal
import threading
from dataclasses import replace

import numpy as np
import pytest
from ftps._discrete.methods.pfaffian.doubles import Fronts

import ftps
from ftps._core import Span
from ftps._discrete.methods.limits import Limits
from ftps._discrete.methods.pfaffian.cities import Dissection
from ftps._discrete.methods.pfaffian.engine import ARITHMETICS, TOLERANCE
from ftps._discrete.methods.pfaffian.walls import Walls
from tests.harness import fits
from tests.ising import exact
from tests.planar.graphs import random_planar
from tests.planar.test_pfaffian import glass


def limited(model, arithmetics):
    model._engine.arithmetics = arithmetics
    return model


@pytest.mark.parametrize("periodic", [False, True])
def test_every_arithmetic_makes_the_same_draws(periodic):
    draws = [limited(glass((9, 8), 1.5, periodic), [a]).sample(30, rng=1) for a in ARITHMETICS]
    assert all(np.array_equal(draws[0], each) for each in draws[1:])


@pytest.mark.parametrize("beta", [5, 9, 14, 40])
def test_a_draw_that_passes_is_the_one_that_more_digits_give(beta):
    """Lost digits must never go unseen, even where equal couplings cancel."""
    redone = 0
    for seed in range(6):
        options = {"periodic": seed % 2 == 0, "signs": seed % 3 > 0, "seed": seed}
        model = glass((7, 6), beta, **options)
        wide = limited(glass((7, 6), beta, **options), ARITHMETICS[-1:])
        run = model.run(10, rng=seed)
        assert np.array_equal(run.samples, wide.sample(10, rng=seed))
        assert model.log_partition() == pytest.approx(wide.log_partition(), abs=1e-9)
        assert np.array_equal(run.steps, run.depth + 1)
        redone += np.count_nonzero(run.depth)
    assert redone or beta < 10


@pytest.mark.parametrize("spread", [20, 60])
def test_terms_that_rounding_loses_from_z_are_noticed(spread):
    """A draw's own check misses these in about one graph in thirty, as it lacks the same terms."""
    rng = np.random.default_rng(spread)
    for _ in range(100):
        edges = random_planar(2 * rng.integers(5, 15), rng)[0]
        weights = np.exp(spread * rng.integers(-1, 2, len(edges)))
        model, wide = (ftps.PerfectMatching.from_edges(edges, weights) for _ in range(2))
        if model._refusal is None:
            wide._routes[0].engine.arithmetics = ARITHMETICS[-1:]
            assert model.log_partition() == pytest.approx(wide.log_partition(), abs=1e-8)


def test_two_wrong_chances_do_not_pass_as_one_right_one():
    """Where terms cancel exactly, a sure edge can look like a coin, and the next coin sure."""
    edges = ftps.PerfectMatching.lattice((4, 3), periodic=True).edges
    levels = [-1, -1, 0, 1, 0, 1, 1, -1, -1, 1, 0, 1, 1, -1, -1, 1, -1, 0, -1, 1, 0, 0, 0, 0]
    for spread in (237.96100134220023, *range(20, 300, 7)):
        weights = np.exp(spread * np.array(levels))
        model, wide = (ftps.PerfectMatching.from_edges(edges, weights) for _ in range(2))
        wide._routes[0].engine.arithmetics = ARITHMETICS[-1:]
        assert np.array_equal(model.sample(20, rng=1), wide.sample(20, rng=1))


def test_a_large_glass_at_beta_5():
    model = glass((32, 32), 5, signs=True)
    wide = limited(glass((32, 32), 5, signs=True), ARITHMETICS[2:])
    assert np.array_equal(model.sample(3, rng=1), wide.sample(3, rng=1))


def antiferromagnet(shape, beta, method):
    """An odd side forces a wall round the torus, whose small weight is a difference of terms."""
    return ftps.Ising.lattice(shape, beta=beta, coupling=-1, method=method)


def test_past_the_digits_is_an_error():
    model = antiferromagnet((5, 20), 100, "pfaffian")
    with pytest.raises(ValueError, match="300 digits are too few"):
        model.sample()
    other = antiferromagnet((5, 20), 100, "elimination")
    assert model.log_partition() == other.log_partition()


def test_auto_leaves_a_model_that_is_past_the_digits():
    limits = Limits(least_bucket_bits=2, most_bucket_bits=2)  # which rules out mini-buckets
    for beta, method in ((0.5, "pfaffian"), (100, "elimination")):
        assert antiferromagnet((11, 12), beta, "pfaffian")._under(limits, "auto").method == method


@pytest.mark.parametrize("sectors", [0b1111, 0b1110, 0b1101, 0b1011, 0b0111])
def test_negative_control_three_of_the_four_terms_of_a_torus(sectors):
    """Draws that lack a term fail the test of their law, and each fails its own check."""
    count, law = 20_000, exact.ising_law(exact.lattice_matrix((3, 3)), beta=0.2)
    walls = Walls.of(ftps.Ising.lattice((3, 3), beta=0.2)._system)
    cities, span = replace(walls.cities, sectors=sectors), Span((1, 2), 0, count)
    taken = np.zeros((count, len(cities.ends)), np.uint8)
    _, errors = Fronts(cities, Dissection.of(cities), 0.25, span).fill(
        span, np.arange(count), taken
    )
    numbers = exact.state_numbers(walls.are_down(walls.forest(), taken), 0)
    assert fits(np.bincount(numbers, minlength=512), law) == (sectors == 0b1111)
    assert set(np.abs(errors) <= TOLERANCE) == {sectors == 0b1111}


class TestALongPass:
    @pytest.fixture
    def model(self):
        return limited(glass((120, 120), 1), ARITHMETICS[-1:])

    @pytest.mark.parametrize("workers", [1, 2])
    def test_timeout(self, model, workers):
        with pytest.raises(ftps.BudgetExceeded, match=r"timeout.*Pfaffians"):
            model.sample(4, timeout=0.05, workers=workers)

    @pytest.mark.parametrize("call", ["sample", "log_partition"])
    def test_ctrl_c(self, model, call):
        timer = threading.Timer(0.1, signal.raise_signal, [signal.SIGINT])
        previous = signal.signal(signal.SIGINT, signal.default_int_handler)
        try:
            with pytest.raises(KeyboardInterrupt):
                timer.start()
                getattr(model, call)()
        finally:
            timer.join()
            signal.signal(signal.SIGINT, previous)
        assert not model._engine._fronts
