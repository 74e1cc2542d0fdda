import math

import numpy as np
import pytest
from scipy import stats

import ftps
from ftps import Coin
from ftps._runtime.estimate import estimate, successes_needed
from ftps.bernoulli import _estimate
from tests.harness import assert_continuous, assert_rate


def coverage(k, rel_error):
    law = stats.invgamma(k, scale=k - 1)
    return law.cdf(1 + rel_error) - law.cdf(1 - rel_error)


@pytest.mark.parametrize("rel_error", [0.05, 0.1, 0.5, 0.99])
@pytest.mark.parametrize("confidence", [0.01, 0.5, 0.95, 0.999999])
def test_the_number_of_heads_is_the_least_that_will_do(rel_error, confidence):
    counts = np.arange(2, 12_000)
    least = counts[np.argmax(coverage(counts, rel_error) >= confidence)]
    assert successes_needed(rel_error, confidence) == least


@pytest.mark.parametrize("p", [0.02, 1])
def test_coverage_and_the_law_of_the_error(p):
    coin, rng = Coin(p), np.random.default_rng(1)
    found = [ftps.estimate_mean(coin, rel_error=0.5, confidence=0.8, rng=rng) for _ in range(1200)]
    k = successes_needed(0.5, 0.8)
    assert_rate(sum(each.low <= p <= each.high for each in found), 1200, coverage(k, 0.5))
    assert_continuous([each.value / p for each in found], stats.invgamma(k, scale=k - 1).cdf, 10)


def test_fields():
    calls = []

    def flip(rng):
        calls.append(1)
        return rng.random() < 0.5

    coin = ftps.PowerFactory(Coin.from_callable(flip), 2)
    found = ftps.estimate_mean(coin, rel_error=0.2, confidence=1 - 1e-9, rng=1)
    assert found.steps == len(calls)
    assert found.low < 0.25 < found.high
    assert (1.2 * found.low, 0.8 * found.high) == pytest.approx((found.value,) * 2)
    assert found.log_value == pytest.approx(math.log(found.value))
    assert (found.log_low, found.log_high) == pytest.approx(np.log([found.low, found.high]))
    assert f"{found.value:.6g}" in repr(found) and found.kind == "guaranteed"
    assert "guaranteed" in repr(found)


@pytest.mark.parametrize(
    "coin",
    [
        Coin(0.3),
        Coin.from_batches(lambda n, rng: rng.random(n) < 0.3),
        Coin.from_bits(np.random.default_rng(0).random(5000) < 0.3),
    ],
)
def test_workers_and_chunks_change_nothing(coin):
    whole = ftps.estimate_mean(coin, rel_error=0.1, rng=1)
    waits = [_estimate._Heads([coin])]
    assert estimate(waits, 0, 0.1, 0.95, 1, 2, None, None, False, most_per_call=100) == whole


def test_budgets():
    never = Coin.from_callable(lambda rng: 0)
    with pytest.raises(ftps.BudgetExceeded, match="timeout was reached after 0 of the 385"):
        ftps.estimate_mean(never, rel_error=0.1, timeout=0.02)
    with pytest.raises(ftps.BudgetExceeded, match="ran out after 2 of"):
        ftps.estimate_mean(Coin.from_bits([1, 0, 1]), rel_error=0.1)
    with pytest.raises(ftps.BudgetExceeded, match="max_steps was reached") as caught:
        ftps.estimate_mean(Coin(0.1), rel_error=0.1, max_steps=5, rng=1)
    again = ftps.estimate_mean(Coin(0.1), rel_error=0.1, rng=caught.value.rng)
    assert again == ftps.estimate_mean(Coin(0.1), rel_error=0.1, rng=1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rel_error": 0}, "rel_error"),
        ({"rel_error": 1}, "rel_error"),
        ({"rel_error": 1e-12}, "rel_error.*too small"),
        ({"rel_error": 0.1, "confidence": 95}, "confidence"),
        ({"rel_error": 0.1, "timeout": -1}, "timeout"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        ftps.estimate_mean(Coin(0.5), **options)


def test_a_coin_that_is_known_never_to_show_heads():
    with pytest.raises(ValueError, match="p = 0"):
        ftps.estimate_mean(ftps.LogisticFactory(Coin(0)), rel_error=0.1)
