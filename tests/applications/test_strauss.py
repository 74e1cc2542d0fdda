from unittest import mock

import numpy as np
import pytest
import shapely
from scipy import stats
from scipy.spatial import cKDTree
from scipy.spatial.distance import pdist

import ftps
from ftps import Strauss
from ftps._core import Span
from ftps._runtime import instruction_sets
from ftps.applications._points.process import Process
from tests.applications import point_laws as laws
from tests.harness import THRESHOLD, assert_continuous, assert_law, assert_rate, fits

SQUARE = [(0, 1), (0, 1)]
HOLED = shapely.Polygon(
    [(0, 0), (2, 0.2), (1.5, 1), (0.2, 0.8)], [[(0.6, 0.3), (1.2, 0.3), (1, 0.7)]]
)


class ByChains(Strauss):
    def __init__(self, *arguments, **options):
        with mock.patch.object(Process, "_plain_choice", lambda *_: None):
            super().__init__(*arguments, **options)

    def _use(self, stitching):
        super()._use(False)


class FinelyTiled(ByChains):
    _tile_points, _least_tile_side = 1, 1.3


class Stitched(ByChains):
    def _use(self, stitching):
        Strauss._use(self, len(self._radii) > 0)


@pytest.fixture(params=[ByChains, FinelyTiled, Stitched])
def tiled(request):
    return request.param


def sizes(patterns):
    return np.array([len(each) for each in patterns])


def made(model, count, first_block):
    return model._process.chains(Span((1, 2), 0, count)).make(
        first_block, model._window.box, model._region
    )


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize(("length", "intensity"), [(2.0, 3), (6.5, 1.2)])
@pytest.mark.thinned(2)
def test_hard_rods_have_the_closed_form(length, intensity, periodic, tiled):
    model = tiled([(-1, length - 1)], intensity=intensity, radius=1, gamma=0, periodic=periodic)
    law = laws.rod_counts(length, intensity, 1, periodic)
    assert_law(sizes(model.sample(30_000, rng=1)), law)


def test_a_long_line_of_rods():
    model = Strauss([(0, 3000)], intensity=1, radius=0.8, gamma=0)
    assert len(model._process.patches.rates) > 1
    assert_law(
        sizes(model.sample(500, rng=1)) // 10,
        np.add.reduceat(law := laws.rod_counts(3000, 1, 0.8), range(0, len(law), 10)),
    )


def test_keeping_only_the_quick_draws_fails():
    model = ByChains([(0, 6.5)], intensity=1.2, radius=1, gamma=0)
    vars(model._process)["load"] = model._process.load._replace(first_block=1)
    law = laws.rod_counts(6.5, 1.2, 1)
    run = model.run(120_000, rng=1)
    assert_law(sizes(run.samples), law)
    assert not fits(np.bincount(sizes(run.samples[run.depth == 0]), minlength=len(law)), law)


def in_box(*sides):
    return lambda count, rng: rng.uniform(0, sides, (count, len(sides)))


@pytest.mark.parametrize(
    ("sides", "radius", "gamma", "periodic"),
    [
        ((1, 1), 0.3, 0.4, False),
        ((1, 1), 0.5, 0.6, True),
        ((1, 0.6), 5.0, 0.8, False),
        ((1, 1), [0.1, 0.2, 0.35], [0, 0.9, 0.3], (True, False)),
        ((1, 1, 1), 0.4, 0.2, (False, False, True)),
        ((1,), 0.2, 0.5, False),
    ],
)
def test_against_plain_rejection(sides, radius, gamma, periodic, tiled):
    box = [(0, side) for side in sides]
    model = tiled(box, intensity=5, radius=radius, gamma=gamma, periodic=periodic)
    periods, rng = np.where(periodic, sides, np.inf), np.random.default_rng(1)
    plain = laws.by_rejection(
        in_box(*sides), 5 * np.prod(sides), radius, gamma, 100_000, rng, periods
    )
    ours = model.sample(20_000, rng=1)
    assert laws.same_law(laws.summaries(ours), laws.summaries(plain)) > THRESHOLD


def test_a_polygon_with_an_image_and_a_margin_against_plain_rejection(tiled):
    image, rng = np.array([[6.0, 1, 3], [0, 2, 6]]), np.random.default_rng(1)
    model = tiled(HOLED, intensity=image, radius=0.3, gamma=0.3, margin=0.1)
    counts = rng.poisson(6 * 2.2 * 1.2, 15_000)
    every = rng.uniform((-0.1, -0.1, 0), (2.1, 1.1, 6), (counts.sum(), 3))
    pixels = np.clip(every[:, :2] * [1, 3], 0, [1, 2]).astype(int)
    stands = every[:, 2] < image[tuple(pixels.T)]
    every[stands, 2] = shapely.distance(HOLED, shapely.points(every[stands, :2]))
    stands &= every[:, 2] <= 0.1
    cuts = np.cumsum(stands)[np.cumsum(counts)[:-1] - 1]
    kept = [
        each[each[:, 2] == 0, :2]
        for each in np.split(every[stands], cuts)
        if rng.random() < 0.3 ** np.count_nonzero(pdist(each[:, :2]) < 0.3)
    ]
    ours = model.sample(15_000, rng=1)
    assert shapely.contains_xy(HOLED, np.concatenate(ours)).all()
    assert laws.same_law(laws.summaries(ours), laws.summaries(kept)) > THRESHOLD


@pytest.mark.parametrize(
    ("box", "intensity", "radius", "gamma", "periodic", "count"),
    [
        (SQUARE, 300, 0.05, 0, False, 400),
        (SQUARE, 400, [0.02, 0.05], [0.1, 0.6], True, 400),
        (SQUARE, 300, 0.2, 0.95, False, 200),
        ([(-3, 3), (10, 14)], 200, 0.05, 0.3, True, 60),
        ([(0, 1)] * 3, 3000, 0.04, 0.2, True, 60),
    ],
)
def test_the_georgii_nguyen_zessin_identity(box, intensity, radius, gamma, periodic, count):
    model = Strauss(box, intensity=intensity, radius=radius, gamma=gamma, periodic=periodic)
    patterns, rng = model.sample(count, rng=1), np.random.default_rng(1)
    sums, integrals = laws.gnz_sides(
        patterns, box, intensity, radius, gamma, periodic, rng, 100_000 // count
    )
    assert laws.zero_mean(sums - integrals) > THRESHOLD
    assert laws.zero_mean(sums - 1.15 * integrals) < THRESHOLD


@pytest.mark.parametrize(
    ("intensity", "gamma", "mean", "error"),
    [(100, 0.5, 74.1, 0.3), (200, 0.5, 123.0, 0.4), (400, 0.5, 188.0, 1.3), (300, 0, 105.3, 0.9)],
)
def test_spatstats_mean_counts(intensity, gamma, mean, error):
    # From rStrauss(expand=FALSE) in spatstat.random 3.1, with their standard errors.
    counts = sizes(
        Strauss(SQUARE, intensity=intensity, radius=0.05, gamma=gamma).sample(800, rng=1)
    )
    assert abs(counts.mean() - mean) < 3 * error + 6 * stats.sem(counts)


def test_without_repulsion_it_is_poisson(tiled):
    image = np.array([[1e-300, 3, 0], [0.01, 2, 7]])
    for radius, gamma in ((0.3, 1), (0, 0)):
        model = tiled([(0, 2), (1, 4)], intensity=image, radius=radius, gamma=gamma)
        patterns = model.sample(15_000, rng=1)
        assert_continuous(
            stats.poisson(image.sum()).cdf(sizes(patterns) - 1)
            + stats.poisson(image.sum()).pmf(sizes(patterns))
            * np.random.default_rng(0).random(15_000),
            lambda u: u,
        )
        every = np.concatenate(patterns)
        counts = np.histogram2d(*every.T, bins=[[0, 1, 2], [1, 2, 3, 4]])[0]
        assert_rate(counts.ravel(), len(every), image.ravel() / image.sum())
        assert_continuous(every[:, 1] % 1, lambda u: u)


def test_the_order_of_points_is_random():
    patterns = Strauss([(0, 1)], intensity=20, radius=0.03, gamma=0).sample(20_000, rng=1)
    assert_rate(
        sum(each[0, 0] < each[1, 0] for each in patterns if len(each) > 1),
        np.sum(sizes(patterns) > 1),
        0.5,
    )


@pytest.mark.parametrize("side", [0.3, 1, 4])
@pytest.mark.parametrize("tiled", [ByChains, FinelyTiled])
def test_every_schedule_and_instruction_set_gives_the_same_draws(side, tiled, use_set):
    results = []
    for choice, first_block in zip(instruction_sets.SUPPORTED * 3, (1, 7, 40), strict=False):
        use_set(choice)
        model = tiled([(0, side)] * 2, intensity=150, radius=[0.02, 0.06], gamma=[0, 0.5])
        results.append(np.concatenate(made(model, int(20 / side**2) + 1, first_block)))
    np.testing.assert_array_equal(results[0], results[1])
    np.testing.assert_array_equal(results[0], results[2])


@pytest.mark.parametrize("low", [0, -7.3, 5e6])
@pytest.mark.parametrize("axes", [1, 2, 3])
def test_a_hard_core_is_never_broken(axes, low):
    side = (5000, 70, 20)[axes - 1]
    model = Strauss([(low, low + side)] * axes, intensity=0.5, radius=1, gamma=0, periodic=True)
    points = model.sample(rng=1) - low
    assert points.shape[1] == axes and len(points) > 500
    assert not cKDTree(points, boxsize=side).query_pairs(1 - 1e-8)


def test_a_margin_clips_a_larger_window():
    numbers = {"intensity": 100, "radius": 0.05, "gamma": 0.5}
    wide = Strauss([(-0.1, 1.1)] * 2, **numbers).sample(rng=1)
    clipped = Strauss(SQUARE, margin=0.1, **numbers).sample(rng=1)
    np.testing.assert_array_equal(clipped, wide[((wide >= 0) & (wide <= 1)).all(axis=1)])


@pytest.mark.parametrize("margin", [0, 0.03, 0.5])
def test_regions_against_shapely(margin):
    rng, angles = np.random.default_rng(0), np.linspace(0, 2 * np.pi, 300, endpoint=False)
    star = shapely.Polygon((rng.uniform(0.3, 1, 300) * [np.cos(angles), np.sin(angles)]).T + 3)
    shape = shapely.MultiPolygon([HOLED, star, shapely.box(-2, -1, -1, 5)])
    xs, ys = rng.uniform(-3, 6, (2, 150))
    region = Strauss(shape, intensity=1, radius=0, gamma=1)._window.region(margin)
    points = np.stack(np.meshgrid(xs, ys), axis=2).reshape(-1, 2)
    expected = shapely.distance(shape, shapely.points(points)) <= margin
    np.testing.assert_array_equal(region.holds(points), expected)


def test_a_polygon_needs_no_shapely():
    ring, numbers = [(0, 0), (2, 0), (0, 1), (0, 0)], {"intensity": 50, "radius": 0.1, "gamma": 0.2}
    expected = Strauss(shapely.Polygon(ring), **numbers).sample(rng=1)
    for window in (ring, {"type": "Polygon", "coordinates": [ring]}):
        np.testing.assert_array_equal(Strauss(window, **numbers).sample(rng=1), expected)


def test_shapes():
    nothing = Strauss((0, 1), intensity=0, radius=1, gamma=0)
    assert nothing.sample().shape == (0, 1)
    patterns = nothing.sample((2, 3))
    assert patterns.shape == (2, 3) and patterns.dtype == object and patterns[1, 2].shape == (0, 1)


def test_the_warning_names_the_density():
    model = Strauss(SQUARE, intensity=1000, radius=0.05, gamma=0)
    with (
        pytest.warns(
            ftps.SlowSamplingWarning, match=r"is 7\.85, and beyond about 3\.1.*should take"
        ),
        pytest.raises(ftps.BudgetExceeded, match=r"is 7\.85"),
    ):
        model.sample(max_steps=300)


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"gamma": 1.5}, ValueError, "gamma must lie between 0 and 1, got 1.5"),
        ({"gamma": -0.1}, ValueError, "gamma must lie between 0 and 1"),
        ({"gamma": np.nan}, ValueError, "gamma must be finite"),
        ({"radius": [0.2, 0.1], "gamma": [0, 0.5]}, ValueError, "radius must be in increasing"),
        ({"radius": [0.1, 0.2]}, ValueError, "two sequences of one length"),
        ({"radius": -1}, ValueError, "radius must be between 0"),
        ({"radius": 0.6, "periodic": True}, ValueError, "at most half of each periodic side"),
        ({"periodic": [True]}, ValueError, "1 flags, but window has 2"),
        ({"periodic": "yes"}, TypeError, "periodic must be True or False"),
        ({"periodic": True, "margin": 0.1}, ValueError, "periodic and margin"),
        ({"periodic": True, "window": HOLED}, ValueError, "periodic needs a box"),
        ({"margin": -1}, ValueError, "margin must be at least 0"),
        ({"window": [(0, 1), (2, 2)]}, ValueError, "window is empty: axis 1"),
        ({"window": shapely.Polygon()}, ValueError, "window is empty"),
        ({"window": [(0, 1)] * 4}, ValueError, "1 to 3 axes"),
        ({"window": [(0, np.inf)]}, ValueError, "window must be finite"),
        ({"window": shapely.Point(0, 0)}, TypeError, "it is a Point"),
        ({"window": shapely.Polygon([(0, 0), (1, 1), (1, 0), (0, 1)])}, ValueError, "not a valid"),
        ({"intensity": None}, TypeError, "needs an intensity, or a number of points"),
        ({"n": -1}, ValueError, "n must be at least 0"),
        ({"n": 2.5}, TypeError, "n must be an integer"),
        ({"n": 5, "margin": 0.1}, ValueError, "n and margin"),
        ({"n": 5, "intensity": 0}, ValueError, "intensity is 0 throughout"),
        ({"n": 10**12}, ValueError, "memory"),
        ({"intensity": -1}, ValueError, "intensity must not be negative"),
        ({"intensity": [1, 2]}, ValueError, "image with the window's 2 axes"),
        ({"intensity": abs}, TypeError, "evaluate the function"),
        ({"intensity": 1e13}, ValueError, r"intensity, with 1e\+13 expected points.*memory"),
        ({"intensity": 1e308, "window": [(0, 1e9)]}, ValueError, "expected points.*memory"),
    ],
)
def test_refusals(change, error, message):
    with pytest.raises(error, match=message):
        Strauss(**{"window": SQUARE, "intensity": 10, "radius": 0.1, "gamma": 0.5} | change)


def test_draws_go_into_pointpats_and_geopandas():
    import geopandas
    import pointpats

    frame = geopandas.GeoSeries([HOLED])
    points = Strauss(frame.union_all(), intensity=100, radius=0.1, gamma=0).sample(rng=1)
    assert geopandas.GeoSeries.from_xy(*points.T).within(HOLED).all()
    pattern = pointpats.PointPattern(points)
    assert pattern.n == len(points) and pattern.min_nnd >= 0.1
    with pytest.raises(TypeError, match="union_all"):
        Strauss(frame, intensity=100, radius=0.1, gamma=0)
