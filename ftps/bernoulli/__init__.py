"""Coins, Bernoulli factories and estimates of a coin's mean."""

from ftps._runtime.estimate import Estimate
from ftps.bernoulli._coin import Coin
from ftps.bernoulli._estimate import estimate_mean
from ftps.bernoulli._factories import (
    BernoulliRace,
    ComplementFactory,
    ExponentialFactory,
    LogisticFactory,
    MixtureFactory,
    PowerFactory,
    ProductFactory,
    VonNeumannFactory,
)
from ftps.bernoulli._function import FunctionFactory
from ftps.bernoulli._linear import DifferenceFactory, LinearFactory, ReciprocalFactory, SumFactory
from ftps.bernoulli._series import AlternatingSeriesFactory, SeriesFactory
from ftps.bernoulli._two_coin import TwoCoinFactory
from ftps.bernoulli._unbias import unbias

__all__ = [
    "AlternatingSeriesFactory",
    "BernoulliRace",
    "Coin",
    "ComplementFactory",
    "DifferenceFactory",
    "Estimate",
    "ExponentialFactory",
    "FunctionFactory",
    "LinearFactory",
    "LogisticFactory",
    "MixtureFactory",
    "PowerFactory",
    "ProductFactory",
    "ReciprocalFactory",
    "SeriesFactory",
    "SumFactory",
    "TwoCoinFactory",
    "VonNeumannFactory",
    "estimate_mean",
    "unbias",
]
