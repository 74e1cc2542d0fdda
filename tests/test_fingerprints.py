"""Seeded draws must match those stored for this version, so that a stream changes only on purpose.

`python -m tests.test_fingerprints` stores any that are missing. It never replaces a stored one.
"""

from functools import partial
from pathlib import Path

import numpy as np
import pytest

import ftps
from tests.cases import CASES
from tests.factors.exact import random_factors
from tests.ising.exact import random_matrix
from tools.fingerprint import SAMPLERS, fingerprint

STORED = Path(__file__).with_name("fingerprints") / f"{ftps.__version__}.txt"
SIGNS = np.sign(np.cos(np.arange(2 * 12 * 12) ** 2)).reshape(2, 12, 12)
# The method that "auto" picks decides the draws too, so these hold its costs in place.
CHOSEN = {
    "warm lattice": lambda: ftps.Ising.lattice((32, 32), beta=0.3),
    "critical lattice": lambda: ftps.Ising.lattice((32, 32), beta=0.44),
    "small lattice": lambda: ftps.Ising.lattice((6, 6), beta=0.6, field=0.1),
    "cube": lambda: ftps.Ising.lattice((6, 6, 6), beta=0.23),
    "glass": lambda: ftps.Ising.lattice((12, 12), beta=1, coupling=SIGNS, periodic=False),
    "cold torus": lambda: ftps.Ising.lattice((12, 12), beta=3, coupling=SIGNS),
    "dense": lambda: ftps.Ising(-0.05 * (1 - np.eye(40))),
    "weak": lambda: ftps.Ising(random_matrix(60, 1) / 40, 0.2),
    "potts": lambda: ftps.Potts.lattice((12, 12), q=4, beta=0.5),
    "factors": lambda: ftps.FactorGraph([3] * 30, random_factors([3] * 30, 60, 1), log=True),
}


def draws_of(build):
    return build().sample(100, rng=1)


def imputed(build):
    model = build()
    rows = model.sample(40, rng=1).astype(float)
    rows.flat[np.arange(rows.size) % 7 < 5] = np.nan
    return model.impute(rows, rng=2)


def estimated(build):
    return np.array([build().estimate_partition(rel_error=0.5, rng=1).steps])


DRAWS = {
    **{f"case: {name}": partial(draws_of, build) for name, build in CASES.items()},
    **{f"kernel: {name}": partial(each.sample, 100, rng=1) for name, each in SAMPLERS.items()},
    **{f"auto: {name}": partial(draws_of, build) for name, build in CHOSEN.items()},
    **{f"impute: {name}": partial(imputed, CHOSEN[name]) for name in ("weak", "potts", "factors")},
    **{f"estimate: {name}": partial(estimated, CHOSEN[name]) for name in ("dense", "cube")},
}


def stored():
    lines = STORED.read_text("utf-8").splitlines() if STORED.exists() else []
    return {name: digest for digest, name in (line.split(" ", 1) for line in lines)}


@pytest.mark.parametrize("name", DRAWS)
def test_seeded_draws_are_those_of_this_version(name):
    assert fingerprint(DRAWS[name]()) == stored().get(name), "see CONTRIBUTING.md on seeded draws"


def test_nothing_stale_is_stored():
    assert stored().keys() == DRAWS.keys()


if __name__ == "__main__":
    known = stored()
    lines = [f"{known.get(name) or fingerprint(DRAWS[name]())} {name}\n" for name in sorted(DRAWS)]
    STORED.write_text("".join(lines), "utf-8")
