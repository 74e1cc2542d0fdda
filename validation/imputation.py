"""Draws whose entries are masked and imputed again must keep the model's law."""

from collections.abc import Iterator

import numpy as np
from scipy.special import softmax

from ftps.check._counts import chi_square
from tests.factors.test_impute import MODELS, numbers_of, taking
from validation.ising import Result

_ROWS = 10**6


def checks(scale: float) -> Iterator[Result]:
    rng, rounds = np.random.default_rng(), max(round(10 * scale), 1)
    for name in ("hard core", "potts", "zeros"):
        for way in ("tables", "chains"):
            model, logs, values = MODELS[name]()
            model = taking(way, model)
            counts = np.zeros(logs.size, np.int64)
            for _ in range(rounds):
                rows = model.sample(_ROWS, rng=rng).astype(float)
                rows[rng.random(rows.shape) < 0.6] = np.nan
                found = numbers_of(model.impute(rows, rng=rng, workers=-1), values, logs)
                counts += np.bincount(found, minlength=logs.size)
            p_value = chi_square(counts, softmax(logs).ravel()).p_value
            yield f"Imputation by {way}: {name}, all states", rounds * _ROWS, p_value
