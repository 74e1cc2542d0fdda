import copy
import math
import pickle
from functools import reduce

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import ftps
from ftps import Coin
from tests.harness import assert_law, assert_rate


def square_root_term(k):
    return math.comb(2 * k, k) / (4**k * (2 * k - 1))


def inverse_factorial(n):
    return 1 / math.factorial(n)


MEANS = {
    "never": (Coin(0), 0),
    "always": (Coin(1), 1),
    "rare": (Coin(1e-4), 1e-4),
    "von Neumann": (ftps.VonNeumannFactory(Coin(0.1)), 0.5),
    "exp": (ftps.ExponentialFactory(Coin(0.6)), math.exp(-0.6)),
    "exp, c = 0": (ftps.ExponentialFactory(Coin(1), 0), 1),
    "exp, small c": (ftps.ExponentialFactory(Coin(1), 0.01), math.exp(-0.01)),
    "exp, p = 0": (ftps.ExponentialFactory(Coin(0), 3), 1),
    "exp, c = 30": (ftps.ExponentialFactory(Coin(0.1), 30), math.exp(-3)),
    "exp, huge c": (ftps.ExponentialFactory(Coin(0.5), 1e308), 0),
    "logistic": (ftps.LogisticFactory(Coin(0.2), 3), 0.6 / 1.6),
    "logistic, c = 0": (ftps.LogisticFactory(Coin(1), 0), 0),
    "logistic, huge c": (ftps.LogisticFactory(Coin(0.5), 1e308), 1),
    "complement": (ftps.ComplementFactory(Coin(0.2)), 0.8),
    "product": (ftps.ProductFactory(Coin(0.9), Coin(0.5), Coin(0.7)), 0.315),
    "mixture": (ftps.MixtureFactory(map(Coin, [0.1, 1, 0.5, 0.9]), [5, 0, 2, 1]), 0.3),
    "even mixture": (ftps.MixtureFactory([Coin(0.1), Coin(0.2), Coin(0.9)]), 0.4),
    "huge weights": (ftps.MixtureFactory([Coin(0), Coin(1)], [1.5e308, 0.5e308]), 0.25),
    "root": (ftps.PowerFactory(Coin(0.2), 0.3), 0.2**0.3),
    "cube": (ftps.PowerFactory(Coin(0.8), 3), 0.512),
    "power": (ftps.PowerFactory(Coin(0.6), 2.75), 0.6**2.75),
    "power 0": (ftps.PowerFactory(Coin(0), 0), 1),
    "huge power": (ftps.PowerFactory(Coin(0.5), 1e300), 0),
    "two coins": (ftps.TwoCoinFactory(Coin(0.2), Coin(0.5), 3, 2), 0.6 / 1.6),
    "two coins, d = 0": (ftps.TwoCoinFactory(Coin(0.2), Coin(0.5), 3, 0), 1),
    "logs": (
        ftps.TwoCoinFactory(Coin(0.2), Coin(0.5), -2000, -2001, log=True),
        0.2 / (0.2 + 0.5 / math.e),
    ),
    "huge logs": (ftps.TwoCoinFactory(Coin(0.2), Coin(0.5), 1e308, 1e308, log=True), 2 / 7),
    "log, d omitted": (ftps.TwoCoinFactory(Coin(0.2), Coin(0.5), math.log(3), log=True), 6 / 11),
    "log, c omitted": (ftps.TwoCoinFactory(Coin(1), Coin(1), d=1.0, log=True), 1 / (1 + math.e)),
    "distant logs": (ftps.TwoCoinFactory(Coin(0.2), Coin(0.5), 1e308, -1e308, log=True), 1),
    "log of 0": (ftps.TwoCoinFactory(Coin(0.2), Coin(0.5), -math.inf, -3000, log=True), 0),
    "logs, portkey": (
        ftps.TwoCoinFactory(Coin(0.2), Coin(0.5), math.log(1.5), 0, portkey=0.8, log=True),
        0.6 / 2.85,
    ),
    "rounded past 1": (Coin(1 + 4e-16), 1),
    "rounded past 1 in float32": (Coin(np.float32(1 + 2e-7)), 1),
    "rounded past 0": (Coin(1 - 0.9 - 0.1), 0),
    "rounded portkey": (ftps.TwoCoinFactory(Coin(0.2), Coin(0.6), portkey=1 + 4e-16), 0.25),
    "rounded weight": (ftps.MixtureFactory(map(Coin, [1, 0, 1]), [0.9, 0.1, 1 - 0.9 - 0.1]), 0.9),
    "rounded series": (ftps.SeriesFactory(Coin(0.3), [1 + 4e-16, -1e-17]), 0.3),
    "rounded alternating": (ftps.AlternatingSeriesFactory(Coin(0.3), [1 + 4e-16, 1, -1e-17]), 0.7),
    "portkey": (ftps.TwoCoinFactory(Coin(0.2), Coin(0.5), 3, 2, portkey=0.8), 0.6 / 2.85),
    "portkey, no heads": (ftps.TwoCoinFactory(Coin(0), Coin(0), portkey=0.5), 0),
    "series": (ftps.SeriesFactory(Coin(0.5), [0.5, 0, 0.5, 0]), 1 - 0.25 - 0.0625),
    "series, p = 0": (ftps.SeriesFactory(Coin(0), [0.1] * 10), 0),
    "series with spare": (ftps.SeriesFactory(Coin(0.2), [0.25, 0.5]), 1 - 0.2 - 0.32),
    "series of a root": (ftps.SeriesFactory(Coin(0.25), square_root_term), 0.5),
    "alternating": (ftps.AlternatingSeriesFactory(Coin(0.5), [0.9, 0.6, 0.6]), 0.75),
    "alternating, p = 1": (ftps.AlternatingSeriesFactory(Coin(1), [1, 1, 0.3, 0.1]), 0.2),
    "alternating exp": (ftps.AlternatingSeriesFactory(Coin(1), inverse_factorial), math.exp(-1)),
    "alternating ones": (ftps.AlternatingSeriesFactory(Coin(0.5), lambda n: 1), 2 / 3),
}


@pytest.mark.parametrize("name", MEANS)
def test_mean(name):
    factory, mean = MEANS[name]
    assert_rate(factory.sample(400_000, rng=1).sum(), 400_000, mean)
    assert factory._p == pytest.approx(mean, abs=1e-14)


@pytest.mark.parametrize(
    ("c", "d", "log"), [(0, -2000, True), (1e308, -1e308, True), (1e300, 1e-300, False)]
)
def test_weights_too_far_apart_for_a_double(c, d, log):
    coin = Coin(0.3)
    assert ftps.TwoCoinFactory(coin, coin, c, d, log=log).sample(10_000, rng=1).all()
    assert not ftps.TwoCoinFactory(coin, coin, d, c, log=log).sample(10_000, rng=1).any()
    draws = ftps.TwoCoinFactory(coin, coin, c, d, portkey=0.5, log=log).sample(100_000, rng=1)
    assert_rate(draws.sum(), 100_000, 0.3 / 1.3)


@pytest.mark.parametrize("gap", [-1.7, 0.6, 2.0])
def test_a_ratio_applied_in_factors_is_the_same_ratio(gap):
    class InFactors(ftps.TwoCoinFactory):
        _widest_gap = 0.5

    draws = InFactors(Coin(0.2), Coin(0.5), gap, log=True).sample(10**6, rng=1)
    assert_rate(draws.sum(), 10**6, 0.2 / (0.2 + 0.5 * math.exp(-gap)))


def test_exponential_with_a_large_c():
    factory = ftps.ExponentialFactory(Coin(1e-3), 1000)
    assert_rate(factory.sample(5000, rng=1).sum(), 5000, math.exp(-1))


def test_terms_beyond_the_compiled_ones():
    late = ftps.SeriesFactory(Coin(0.005), lambda k: 0.5 * (k in (70, 75)))
    assert_rate(late.sample(10_000, rng=1).sum(), 10_000, 1 - (0.995**70 + 0.995**75) / 2)
    late = ftps.AlternatingSeriesFactory(Coin(1), lambda n: 1 if n < 66 else 0.3 * (n == 66))
    assert_rate(late.sample(10_000, rng=1).sum(), 10_000, 0.3)


@pytest.mark.parametrize("kind", [ftps.SeriesFactory, ftps.AlternatingSeriesFactory])
def test_a_late_bad_coefficient_is_an_error(kind):
    series = kind is ftps.SeriesFactory
    coin = Coin.from_callable(lambda rng: not series)
    factory = kind(coin, lambda n: 2 if n == 100 else 0 if series else 1)
    with pytest.raises(ValueError, match="coefficients must"):
        factory.sample()


def test_race():
    chances = np.array([0.1, 0, 0.7, 0.25, 0.02])
    run = ftps.BernoulliRace(map(Coin, chances)).run(300_000, rng=1)
    assert run.samples.dtype == np.int64
    assert_law(run.samples, chances / chances.sum())
    assert_array_equal(run.depth, run.steps - 1)


def test_von_neumann_reads_pairs():
    run = ftps.VonNeumannFactory(Coin.from_bits([1, 0, 1, 1, 0, 0, 0, 1])).run(2)
    assert (run.samples.tolist(), run.steps.tolist()) == ([True, False], [2, 6])
    assert run.depth.tolist() == [0, 2]


def test_neighbouring_draws_are_independent():
    flips = Coin(0.5).sample((64 * 1024, 8), rng=1)
    assert_law(np.packbits(flips), np.full(256, 1 / 256))
    across_seeders = flips.reshape(-1, 4, 64).transpose(0, 2, 1).reshape(-1, 4)
    assert_law(across_seeders @ [1, 2, 4, 8], np.full(16, 1 / 16))


def grow(inner):
    """Strategies for (coin, p), each with a closed form that is written afresh here."""
    c = st.floats(0, 3)

    def linear(pair, share, method):
        (coin, p), scale = pair, share * 0.6 / max(pair[1], 0.2)
        return ftps.LinearFactory(coin, scale, 0.4, method=method), scale * p

    def blend(pair, low, high):
        ends = [Coin(1), Coin(0), pair[0]]
        return ftps.MixtureFactory(ends, [low, 1 - high, high - low]), low + (high - low) * pair[1]

    def two_coin(x, y, c, b):
        mean = b * c * x[1] / ((1 - b) * (c + 1) + b * (c * x[1] + y[1]))
        return ftps.TwoCoinFactory(x[0], y[0], c, portkey=b), mean

    low = inner.map(lambda pair: blend(pair, 0.1, 0.3))
    high = inner.map(lambda pair: blend(pair, 0.7, 0.9))
    return st.one_of(
        inner.map(lambda x: (ftps.ComplementFactory(x[0]), 1 - x[1])),
        low.map(lambda x: (ftps.VonNeumannFactory(x[0]), 0.5)),
        high.map(lambda x: (ftps.ReciprocalFactory(x[0], 0.3, 0.4), 0.3 / x[1])),
        inner.map(
            lambda x: (ftps.SeriesFactory(x[0], [0.5, 0.5]), 1 - (1 - x[1]) * (2 - x[1]) / 2)
        ),
        inner.map(
            lambda x: (ftps.AlternatingSeriesFactory(x[0], inverse_factorial), math.exp(-x[1]))
        ),
        st.builds(lambda x, c: (ftps.ExponentialFactory(x[0], c), math.exp(-c * x[1])), inner, c),
        st.builds(lambda x, c: (ftps.LogisticFactory(x[0], c), 1 - 1 / (1 + c * x[1])), inner, c),
        st.builds(lambda x, c: (ftps.PowerFactory(x[0], c), x[1] ** c), low, c),
        st.builds(lambda x, y: (ftps.ProductFactory(x[0], y[0]), x[1] * y[1]), inner, inner),
        st.builds(lambda x, y: (ftps.SumFactory(x[0], y[0], 0.4), x[1] + y[1]), low, low),
        st.builds(lambda x, y: (ftps.DifferenceFactory(x[0], y[0], 0.4), x[1] - y[1]), high, low),
        st.builds(two_coin, inner, inner, c, st.floats(0.3, 0.9)),
        st.builds(linear, inner, st.floats(0, 1), st.sampled_from(["auto", "huber2016"])),
    )


def leaf(p, batched):
    return Coin.from_batches(lambda n, rng: rng.random(n) < p) if batched else Coin(p), p


LEAVES = st.builds(leaf, st.integers(0, 20).map(lambda k: k / 20), st.booleans())


@settings(
    derandomize=True, deadline=None, max_examples=80, database=None,
    suppress_health_check=list(HealthCheck),
)  # fmt: skip
@given(grow(grow(LEAVES | grow(LEAVES))))
def test_nests_match_their_closed_forms(nest):
    coin, mean = nest
    assert_rate(coin.sample(20_000, rng=1).sum(), 20_000, mean)
    assert coin._p is None or coin._p == pytest.approx(mean, abs=1e-12)


def test_a_deep_nest_runs_and_pickles():
    coin = reduce(lambda inner, _: ftps.ComplementFactory(inner), range(1999), Coin(0))
    for each in (coin, pickle.loads(pickle.dumps(coin)), copy.deepcopy(coin)):
        assert each.sample(100, workers=2).all()
    with pytest.raises(ValueError, match="nested too deeply"):
        ftps.ComplementFactory(coin)


def test_shared_parts_are_built_once():
    coin = reduce(lambda inner, _: ftps.MixtureFactory([inner, inner]), range(200), Coin(0.3))
    assert_rate(pickle.loads(pickle.dumps(coin)).sample(5000, rng=1).sum(), 5000, 0.3)


C = Coin(0.1)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Coin(1.5), "p must be at most"),
        (lambda: Coin(math.nan), "p must be finite"),
        (lambda: ftps.VonNeumannFactory(Coin(0)), "0 < p < 1"),
        (lambda: ftps.VonNeumannFactory(ftps.ComplementFactory(Coin(0))), "0 < p < 1"),
        (lambda: ftps.VonNeumannFactory(ftps.SeriesFactory(Coin(1), [1 / 49] * 49)), "0 < p < 1"),
        (lambda: ftps.ExponentialFactory(C, -1), "c must be at least"),
        (lambda: ftps.LogisticFactory(C, math.inf), "c must be finite"),
        (lambda: ftps.LinearFactory(C, -2, 0.1), "c must be at least"),
        (lambda: ftps.LinearFactory(C, 2, 0), "epsilon must be above"),
        (lambda: ftps.SumFactory(C, C, 1), "epsilon must be below"),
        (lambda: ftps.LinearFactory(C, 2, 0.1, power=-1), "power must be at least"),
        (lambda: ftps.LinearFactory(C, 2, 0.1, method="best"), "method must be one of"),
        (lambda: ftps.ReciprocalFactory(C, 0, 0.05), "a must be above"),
        (lambda: ftps.PowerFactory(C, -0.5), "exponent must be at least"),
        (lambda: ftps.ProductFactory(), "at least one"),
        (lambda: ftps.MixtureFactory([C, C], [1]), "weights must have shape"),
        (lambda: ftps.MixtureFactory([C, C], [1, -1]), "weights must be non-negative"),
        (lambda: ftps.MixtureFactory([C, C], [0, 0]), "not all 0"),
        (lambda: Coin(1 + 1e-13), "p must be at most"),
        (lambda: Coin(-1e-13), "p must be at least"),
        (lambda: ftps.TwoCoinFactory(C, C, 1, -2), "d must be at least 0.*log=True"),
        (lambda: ftps.TwoCoinFactory(C, C, math.inf), "c must be finite.*log=True"),
        (lambda: ftps.TwoCoinFactory(C, C, math.inf, log=True), "c must be finite, or -inf"),
        (lambda: ftps.TwoCoinFactory(C, C, d=math.nan, log=True), "d must be finite, or -inf"),
        (lambda: ftps.TwoCoinFactory(C, C, -math.inf, -math.inf, log=True), "both be -inf"),
        (lambda: ftps.TwoCoinFactory(C, Coin(0), -math.inf, 0, log=True), "c p . d q > 0"),
        (lambda: ftps.TwoCoinFactory(C, C, 0, 0), "c and d"),
        (lambda: ftps.TwoCoinFactory(C, Coin(0), 0, 1), "c p . d q > 0"),
        (lambda: ftps.TwoCoinFactory(C, C, portkey=0), "portkey must be above"),
        (lambda: ftps.BernoulliRace([Coin(0), Coin(0)]), "p > 0"),
        (lambda: ftps.SeriesFactory(C, [0.7, 0.7]), "sum of at most 1"),
        (lambda: ftps.SeriesFactory(C, lambda k: 0.5), "sum of at most 1"),
        (lambda: ftps.SeriesFactory(C, [0.5, -0.1]), "non-negative"),
        (lambda: ftps.SeriesFactory(C, []), "non-empty"),
        (lambda: ftps.AlternatingSeriesFactory(C, [0.5, 0.6]), "never rise"),
        (lambda: ftps.AlternatingSeriesFactory(C, [1.1]), "1 or less"),
        (lambda: ftps.AlternatingSeriesFactory(C, [1, -0.5]), "a_1 of coefficients"),
    ],
)
def test_bad_values(build, message):
    with pytest.raises(ValueError, match=message):
        build()


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: ftps.LinearFactory(0.3, 2, 0.1), "coin must be a Coin"),
        (lambda: ftps.LinearFactory(C, 2, 0.1, power=1.5), "power must be an integer"),
        (lambda: ftps.SumFactory(C, bool, 0.1), "second must be a Coin"),
        (lambda: ftps.ProductFactory(C, 0.5), r"coins\[1\] must be a Coin"),
        (lambda: ftps.MixtureFactory(C), "sequence of Coins"),
        (lambda: ftps.ComplementFactory(ftps.BernoulliRace([C])), "must be a Coin"),
        (lambda: Coin.from_callable(0.5), "f must be a function"),
        (lambda: Coin.from_batches(None), "f must be a function"),
    ],
)
def test_bad_types(build, message):
    with pytest.raises(TypeError, match=message):
        build()
