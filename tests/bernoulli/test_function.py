import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

import ftps
from ftps import Coin, FunctionFactory
from ftps.bernoulli._program import Kind
from tests.harness import assert_rate, fits

TRIALS = {
    "decay": (lambda p: 0.9 * np.exp(-p), 1.1),
    "logistic": (lambda p: 1 / (1 + np.exp(3 - 6 * p)), 3.9),
    "wave": (lambda p: 0.5 + 0.4 * np.sin(3 * p), 6.1),
}
FUNCTIONS = {
    **{name: f for name, (f, _) in TRIALS.items()},
    "sin": np.sin,
    "cos": np.cos,
    "exp": lambda p: np.exp(-p),
    "ratio": lambda p: p / (1 + p),
    "identity": lambda p: p,
    "steep start": lambda p: -np.expm1(-5 * p),
    "both ends": lambda p: np.sin(np.pi * p / 2),
    "both ends at 0": lambda p: 0.9 * np.sin(np.pi * p),
    "from 1 to 0": lambda p: np.cos(np.pi * p / 2) ** 2,
    "a high order": lambda p: p**7 * np.exp(p - 1),
    "a polynomial": lambda p: p * (2 - p),
    "0 / 0 at an end": lambda p: np.sin(p) / p,
    "steep": lambda p: expit(16 * (p - 0.4)),
    "wavy": lambda p: 0.5 + 0.45 * np.sin(20 * p),
    "a near miss": lambda p: (p - 0.5) ** 2 + 0.002,
    "tiny": lambda p: 1e-30 * np.exp(p),
    "constant": lambda p: 0.3,
    "never": np.zeros_like,
    "always": np.ones_like,
}


def only_inside(p):
    assert ((p >= 0.3) & (p <= 0.6)).all()
    return np.sqrt(p)


NARROW = {
    "arcsin": (lambda p: np.arcsin(2 * p) / 2, (0.1, 0.35)),
    "double": (lambda p: np.minimum(2 * p, 1), (0, 0.4)),
    "root": (np.sqrt, (0.2, 1)),
    "reciprocal": (lambda p: 0.1 / p, (0.3, 0.9)),
    "past a kink": (lambda p: np.abs(p - 0.5), (0.6, 0.9)),
    "undefined outside": (only_inside, (0.3, 0.6)),
}


def chance_from_tables(factory, p):
    """Follow the nest by arithmetic, apart from the code that built it."""
    found = []
    for kind, inputs, numbers, _ in factory._node.rows():
        own = [found[each] for each in inputs]
        if kind == Kind.BERNSTEIN:
            lower, upper = np.reshape(numbers, (2, -1))
            assert lower.min() >= 0 and upper.max() <= 1 and (lower <= upper).all()
            law = stats.binom.pmf(np.arange(len(lower))[:, None], len(lower) - 1, own[0])
            found.append(lower @ law + (upper - lower) @ law * own[1])
        elif kind in (Kind.CHOICE, Kind.TWO_COIN):
            first = 1 + numbers[0] if np.signbit(numbers[0]) else numbers[0]
            either = first * own[0] + (1 - first) * own[1]
            found.append(either if kind == Kind.CHOICE else first * own[0] / either)
        elif kind == Kind.WALK:
            found.append(np.exp(numbers[1]) * own[0])
        else:
            found.append(
                {Kind.CALLABLE: p, Kind.ALL: np.prod(np.broadcast_arrays(1, *own), axis=0)}[kind]
                if kind != Kind.NOT
                else 1 - own[0]
            )
    return found[-1]


UNKNOWN = Coin.from_callable(lambda rng: True)
EVERY = {name: (f, (0, 1)) for name, f in FUNCTIONS.items()} | NARROW


@pytest.mark.parametrize("name", EVERY)
def test_the_tables_have_the_chance_of_the_function(name):
    f, domain = EVERY[name]
    p = np.linspace(*domain, 301).clip(1e-30)
    found = chance_from_tables(FunctionFactory(UNKNOWN, f, domain=domain), p)
    assert np.abs(found - f(p)).max() <= 1e-12 * np.max(f(p))


@pytest.mark.parametrize("name", EVERY)
def test_flips_have_the_chance_and_the_cost_that_is_stated(name):
    f, domain = EVERY[name]
    most = 0
    for p in np.linspace(*domain, 5).clip(1e-9):
        factory = FunctionFactory(Coin(p), f, domain=domain)
        run = factory.run(int(min(400_000, 4e6 / (factory._flips + 1))), rng=1)
        assert_rate(run.samples.sum(), run.samples.size, min(float(f(np.array(p))), 1))
        most = max(most, run.steps.mean() - 6 * stats.sem(run.steps))
    assert most <= factory._flips + 0.01
    assert f"{factory._flips:.3g} flips" in repr(factory)


@pytest.mark.parametrize("name", TRIALS)
def test_no_more_flips_than_the_trial(name):
    f, most = TRIALS[name]
    factory = FunctionFactory(UNKNOWN, f)
    assert factory._flips <= most
    runs = [FunctionFactory(Coin(p), f).run(100_000, rng=1) for p in np.linspace(0, 1, 11)]
    assert max(run.steps.mean() for run in runs) == pytest.approx(factory._flips, rel=0.05)


def test_plugging_in_an_estimate_fails():
    f, rng = FUNCTIONS["logistic"], np.random.default_rng(1)
    heads = np.count_nonzero(rng.random(400_000) < f(rng.binomial(50, 0.3, 400_000) / 50))
    assert not fits([400_000 - heads, heads], [1 - f(0.3), f(0.3)])


@pytest.mark.parametrize("name", ["logistic", "sin", "arcsin"])
def test_the_flips_have_an_exponential_tail(name):
    f, domain = EVERY[name]
    steps = FunctionFactory(Coin(0.3), f, domain=domain).run(10**6, rng=1).steps
    # Each tenfold fall of the tail takes about as many more flips as the last, not many times more.
    marks = np.quantile(steps, [0.99, 0.999, 0.9999, 0.99999])
    assert marks[3] <= 8 * marks[1] + 10


def test_it_composes():
    inner = FunctionFactory(ftps.LinearFactory(Coin(0.2), 2, 0.3), np.sin)
    outer = FunctionFactory(ftps.ComplementFactory(inner), np.tanh)
    heads = ftps.PowerFactory(outer, 2).sample(300_000, rng=1).sum()
    assert_rate(heads, 300_000, np.tanh(1 - np.sin(0.4)) ** 2)


@pytest.mark.parametrize(
    ("f", "domain", "message"),
    [
        (lambda p: np.abs(p - 0.3), (0, 1), r"near p = 0\.3 it has a kink"),
        (lambda p: 0.2 + 0.5 * (p > 0.7), (0, 1), r"near p = 0\.7 it has a kink, a jump"),
        (np.sqrt, (0, 1), "near p = 0 it has"),
        (lambda p: 0.01 / (p - 0.6) ** 2, (0, 1), r"within \[0, 1\].* at p = 0\.(59|60)"),
        (lambda p: 0.5 + 1e-9 / (p - 0.6), (0, 1), r"near p = 0\.6 it has.*pole"),
        (lambda p: 2 * p, (0, 1), r"within \[0, 1\], but it is 1\.99"),
        (lambda p: np.log(p - 0.5), (0, 1), r"within \[0, 1\], but it is nan"),
        (lambda p: 4 * p * (1 - p), (0, 1), r"touches 1 at p = 0\.5, inside"),
        (lambda p: (p - 0.25) ** 2, (0, 1), r"touches 0 at p = 0\.25, inside"),
        (lambda p: (p - 0.25) ** 2, (0.1, 0.6), r"touches 0 at p = 0\.25, inside"),
        (lambda p: (p - 0.25) ** 2 + 1e-8, (0, 1), r"within 1e-08 of 0 at p = 0\.25"),
        (lambda p: 2 * p, (0, 0.5), r"touches 1 at p = 0\.5"),
        (lambda p: p[:3], (0, 1), "one value for each p"),
        (np.sin, (0.5, 0.2), "domain must be"),
    ],
)
def test_refusals(f, domain, message):
    with pytest.raises(ValueError, match=message):
        FunctionFactory(UNKNOWN, f, domain=domain)


def test_a_known_p_must_keep_the_promise():
    with pytest.raises(ValueError, match=r"promise.*broken: p=0\.5"):
        FunctionFactory(Coin(0.5), np.sin, domain=(0.1, 0.4))
