"""Stitching, and patterns of exactly n points."""

import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import pdist

import ftps
from ftps import Strauss
from tests.applications import point_laws as laws
from tests.applications.test_strauss import HOLED, SQUARE, ByChains, Stitched, sizes
from tests.harness import THRESHOLD, assert_continuous, assert_law, fits

PINES = {"intensity": 0.0281221, "radius": 6.984333, "gamma": 0.1434456}
CELLS = {"intensity": 282.7782, "radius": 0.08168525, "gamma": 0}


@pytest.mark.parametrize("periodic", [False, True])
def test_dense_rods_have_the_closed_form(periodic):
    model = Stitched([(0, 8)], intensity=8, radius=1, gamma=0, periodic=periodic)
    run = model.run(20_000, rng=1)
    assert (model.method, run.unit) == ("stitching", "proposals")
    assert_law(sizes(run.samples), laws.rod_counts(8, 8, 1, periodic))


@pytest.mark.parametrize("redraws_both", [True, False])
def test_redrawing_only_one_half_fails(redraws_both):
    half, count = Stitched([(0, 2)], intensity=4, radius=1, gamma=0), 30_000
    ends = np.array([(len(each), each.max(initial=-9)) for each in half.sample(300_000, rng=1)])
    rng, found = np.random.default_rng(1), []
    left = ends[:count]
    while len(left):
        left = rng.choice(ends, len(left)) if redraws_both else left
        right = rng.choice(ends, len(left))  # in a mirror
        stands = 4 - left[:, 1] - right[:, 1] >= 1
        found, left = [*found, *(left + right)[stands, 0].astype(int)], left[~stands]
    law = laws.rod_counts(4, 4, 1)
    assert fits(np.bincount(found, minlength=len(law)), law) == redraws_both


@pytest.mark.parametrize(
    ("box", "numbers", "periodic"),
    [
        ([(0, 70), (0, 70)], PINES, False),
        ([(0, 0.7), (0, 0.6)], CELLS, False),
        ([(0, 0.35), (0, 0.4)], CELLS, True),
        ([(0, 0.3)] * 2, {"intensity": 700, "radius": [0.05, 0.1], "gamma": [0, 0.5]}, False),
        ([(0, 0.25)] * 3, {"intensity": 1500, "radius": 0.1, "gamma": 0.1}, False),
    ],
)
def test_the_georgii_nguyen_zessin_identity_at_high_load(box, numbers, periodic):
    patterns = Stitched(box, **numbers, periodic=periodic).sample(800, rng=1)
    rng = np.random.default_rng(1)
    sums, integrals = laws.gnz_sides(patterns, box, *numbers.values(), periodic, rng, 400)
    assert laws.zero_mean(sums - integrals) > THRESHOLD
    assert laws.zero_mean(sums - 1.3 * integrals) < THRESHOLD


@pytest.mark.parametrize(
    ("window", "more"),
    [
        (SQUARE, {"periodic": (True, False)}),
        (HOLED, {"intensity": [[30, 0, 5], [2, 40, 20]], "margin": 0.05}),
        (HOLED, {"n": 8}),
    ],
)
def test_the_two_methods_agree(window, more):
    numbers = {"intensity": 25, "radius": [0.08, 0.17], "gamma": [0, 0.5]} | more
    found = (
        laws.summaries(each(window, **numbers).sample(15_000, rng=1), 0.12)
        for each in (ByChains, Stitched)
    )
    assert laws.same_law(*found) > THRESHOLD


@pytest.mark.filterwarnings("error::ftps.SlowSamplingWarning")
@pytest.mark.parametrize(
    ("box", "numbers", "mean"), [([(0, 96), (0, 100)], PINES, 77.4), (SQUARE, CELLS, 57.2)]
)
def test_fitted_models_are_stitched(box, numbers, mean):
    model = Strauss(box, **numbers)
    assert model.method == "stitching"
    assert sizes(model.sample(100, rng=1)).mean() == pytest.approx(mean, abs=4)


def test_thin_patterns_keep_to_the_chains():
    run = Strauss(SQUARE, intensity=300, radius=0.05, gamma=0).run(rng=1)
    assert (run.method, run.unit) == ("dominated_cftp", "sweeps")


@pytest.mark.parametrize("kind", [ByChains, Stitched, Strauss])
@pytest.mark.parametrize("periodic", [False, True])
def test_the_gaps_of_n_rods_have_the_closed_form(kind, periodic):
    model = kind([(0, 14)], n=5, radius=1, gamma=0, periodic=periodic)
    rods = np.sort(np.stack(model.sample(15_000, rng=1))[..., 0])
    assert rods.shape == (15_000, 5)
    if periodic:  # what is left once the rods are taken out is split evenly among five gaps
        gaps = np.diff(rods, append=rods[:, :1] + 14) - 1
        own = gaps[np.arange(len(gaps)), np.random.default_rng(0).integers(5, size=len(gaps))]
        assert_continuous(own / 9, stats.beta(1, 4).cdf)
    else:  # without the rods before it, each is an order statistic
        for rank in range(5):
            assert_continuous((rods[:, rank] - rank) / 10, stats.beta(rank + 1, 5 - rank).cdf)


def test_n_points_against_plain_rejection_and_at_any_scale():
    image, rng = np.array([[1.0], [3.0]]), np.random.default_rng(1)
    plain = rng.random((60_000, 4, 2))
    plain[..., 0] = (plain[..., 0] + (rng.random((60_000, 4)) < 0.75)) / 2
    pairs = (np.linalg.norm(plain[:, :, None] - plain[:, None], axis=3) < 0.3).sum(axis=(1, 2))
    plain = plain[rng.random(len(plain)) < 0.4 ** ((pairs - 4) / 2)]
    for scale in (1e-200, 1e200):
        ours = Strauss(SQUARE, intensity=scale * image, n=4, radius=0.3, gamma=0.4).sample(
            15_000, rng=1
        )
        assert laws.same_law(laws.summaries(ours), laws.summaries(plain)) > THRESHOLD


@pytest.mark.filterwarnings("error::ftps.SlowSamplingWarning")
@pytest.mark.parametrize(
    ("n", "radius", "gamma"),
    [(0, 0.1, 0), (1, 5, 0), (2, 1.1, 0), (50, 0, 1), (8, 3, 0.9), (40, 0.1, 0), (1000, 0.0113, 0)],
)
def test_exactly_n_points(n, radius, gamma):
    for points in Strauss(SQUARE, n=n, radius=radius, gamma=gamma).sample(2, rng=1, timeout=60):
        assert points.shape == (n, 2)
        assert gamma or pdist(points).min(initial=9) >= radius


@pytest.mark.parametrize(
    ("window", "periodic", "radius", "fitting", "too_many"),
    [
        ([(0, 10)], False, 1, 10, 11),
        ([(0, 10)], True, 1, 9, 10),
        (SQUARE, False, 0.1, 120, 137),
        (SQUARE, True, 0.1, 105, 116),
        (SQUARE, False, 1.5, 1, 2),
        ([(0, 1)] * 3, False, 0.25, 125, 177),
        (HOLED, False, 0.1, 140, 240),
    ],
)
def test_more_points_than_a_packing_holds(window, periodic, radius, fitting, too_many):
    numbers = {"radius": radius, "gamma": 0, "periodic": periodic}
    with pytest.raises(ValueError, match="even the best packing"):
        Strauss(window, n=too_many, **numbers)
    parsed = Strauss(window, intensity=1, **numbers)._process
    assert fitting < parsed.window.most_points(radius, parsed.wraps)


def test_a_packing_out_of_reach_warns():
    model = Strauss(SQUARE, n=30, radius=0.2, gamma=0)
    with (
        pytest.warns(ftps.SlowSamplingWarning, match="gives n points.*should take"),
        pytest.raises(ftps.BudgetExceeded),
    ):
        model.sample(max_steps=1000)
