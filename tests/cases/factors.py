import numpy as np

import ftps
from tests.factors.exact import pigeons, random_factors


def graph(sizes, count, method, **options):
    factors = random_factors(sizes, count, seed=1, **options)
    return ftps.FactorGraph(sizes, factors, log=True, method=method)


def rejecting(model):
    assert model.run(20, rng=0).steps.max() > 1
    return model


CASES = {
    "factor look-up": lambda: graph([2, 3, 200, 1], 5, "auto", zeros=0.2).given({0: 0}),
    "factor buckets": lambda: graph([3, 2, 4, 5] * 3, 16, "elimination", zeros=0.1),
    "factor heat bath": lambda: graph([3, 2, 4, 5] * 3, 12, "heat_bath", spread=0.3),
    "factor mini-buckets": lambda: rejecting(graph([3, 2] * 15, 150, "mini_bucket", spread=0.4)),
    "hidden Markov": lambda: ftps.FactorGraph(
        [40] * 12,
        [
            (np.c_[0:11, 1:12], 1 + np.tri(40)),
            (np.c_[0:12], 2 + np.cos(np.arange(480)).reshape(12, 40)),
        ],
    ),
    "many colours": lambda: ftps.Potts.lattice(
        (5, 4), q=40, beta=1, coupling=-np.inf, method="heat_bath"
    ),
}

ENDLESS = {"no allowed state": lambda: ftps.FactorGraph(*pigeons(14))}
