import numpy as np

import ftps


def one_flip(rng):
    return rng.random() < 0.3


def many_flips(n, rng):
    return rng.random(n) < 0.3


def never(rng):
    return False


def no_heads(n, rng):
    return np.zeros(n, bool)


def halves(k):
    return 0.5**k


def recorded():
    return ftps.Coin.from_bits(np.random.default_rng(0).random(100_000) < 0.3)


def every_source():
    bits, batches = recorded(), ftps.Coin.from_batches(many_flips)
    coins = [bits, ftps.Coin.from_callable(one_flip), batches, ftps.ProductFactory(bits, batches)]
    return ftps.LinearFactory(ftps.MixtureFactory(coins), 2, 0.3)


def every_compiled_factory():
    low, high = ftps.Coin(0.2), ftps.Coin(0.7)
    return ftps.BernoulliRace(
        [
            ftps.VonNeumannFactory(low),
            ftps.ExponentialFactory(ftps.ComplementFactory(low), 2),
            ftps.LogisticFactory(ftps.PowerFactory(high, 1.5), 3),
            ftps.SumFactory(low, high, 0.1),
            ftps.DifferenceFactory(high, low, 0.3),
            ftps.ReciprocalFactory(high, 0.3, 0.3),
            ftps.TwoCoinFactory(low, high, portkey=0.9),
            ftps.SeriesFactory(low, halves),
            ftps.AlternatingSeriesFactory(high, halves),
        ]
    )


LOW, HIGH = ftps.Coin(0.2), ftps.Coin(0.7)

CASES = {
    "coin": lambda: ftps.Coin(0.4),
    "linear": lambda: ftps.LinearFactory(ftps.Coin(0.4), 2, 0.2),
    "linear_batches": lambda: ftps.LinearFactory(ftps.Coin.from_batches(many_flips), 2, 0.3),
    "linear_every_source": every_source,
    "von_neumann": lambda: ftps.VonNeumannFactory(LOW),
    "exponential_callable": lambda: ftps.ExponentialFactory(ftps.Coin.from_callable(one_flip), 2),
    "race": every_compiled_factory,
    "logistic": lambda: ftps.LogisticFactory(LOW, 3),
    "complement": lambda: ftps.ComplementFactory(LOW),
    "product": lambda: ftps.ProductFactory(HIGH, HIGH),
    "mixture": lambda: ftps.MixtureFactory([LOW, HIGH], [1, 2]),
    "power": lambda: ftps.PowerFactory(HIGH, 1.5),
    "sum": lambda: ftps.SumFactory(LOW, LOW, 0.5),
    "difference": lambda: ftps.DifferenceFactory(HIGH, LOW, 0.4),
    "reciprocal": lambda: ftps.ReciprocalFactory(HIGH, 0.3, 0.3),
    "function": lambda: ftps.FunctionFactory(HIGH, np.sin),
    "two_coin": lambda: ftps.TwoCoinFactory(LOW, HIGH),
    "series": lambda: ftps.SeriesFactory(LOW, halves),
    "alternating_series": lambda: ftps.AlternatingSeriesFactory(HIGH, [1, 0.9, 0.5]),
}

ENDLESS = {
    "linear_tiny_epsilon": lambda: ftps.LinearFactory(ftps.Coin(0), 2, 1e-13),
    "von_neumann_callable": lambda: ftps.VonNeumannFactory(ftps.Coin.from_callable(never)),
    "von_neumann_batches": lambda: ftps.VonNeumannFactory(ftps.Coin.from_batches(no_heads)),
}
