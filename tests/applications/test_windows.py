"""Windows and images that overlap themselves, or fill little of their bounding box."""

import numpy as np
import pytest
import shapely
from scipy import stats
from scipy.spatial import cKDTree

import ftps
from ftps import Strauss
from tests.applications import point_laws as laws
from tests.harness import THRESHOLD, assert_law, assert_rate

ANGLES = np.linspace(0, 2 * np.pi, 200)
SPIRAL = shapely.LineString((100 + 50 * ANGLES)[:, None] * np.c_[np.cos(ANGLES), np.sin(ANGLES)])
SPARSE = {
    "far squares": shapely.box(0, 0, 1, 1) | shapely.box(1e5, 1e5, 1e5 + 1, 1e5 + 1),
    "slanted strip": shapely.LineString([(0, 0), (3e5, 7e5)]).buffer(1e-3, cap_style="flat"),
    "spiral": SPIRAL.buffer(0.01),
    "frame": shapely.box(0, 0, 1e4, 1e4) - shapely.box(0.01, 0.02, 1e4 - 0.03, 1e4 - 0.01),
    "needle": shapely.Polygon([(0, 0), (1e4, -9e3), (1e4, -9e3 + 1)]),
}


def ring(left, bottom, right, top):
    return [(left, bottom), (right, bottom), (right, top), (left, top), (left, bottom)]


def assert_poisson(model, shape, intensity, draws):
    """The total count, and its shares among slabs of the window along each axis."""
    points = np.concatenate(model.sample(draws, rng=1))
    mean = stats.poisson(intensity * shape.area * draws)
    assert min(mean.cdf(len(points)), mean.sf(len(points) - 1)) > THRESHOLD
    assert shapely.intersects_xy(shape, *points.T).all()
    for axis in range(2):
        cuts, slabs = np.linspace(*shape.bounds[axis::2], 14), np.tile(shape.bounds, (13, 1))
        slabs[:, axis], slabs[:, axis + 2] = cuts[:-1], cuts[1:]
        areas = shapely.area(shapely.intersection(shape, shapely.box(*slabs.T)))
        assert_rate(np.histogram(points[:, axis], cuts)[0], len(points), areas / areas.sum())


@pytest.mark.parametrize(
    "parts",
    [
        [[ring(0, 0, 2, 1)], [ring(1, 0, 3, 1)]],
        [[ring(0, 0, 2, 1)], [ring(0, 0, 2, 1)[::-1]]],
        [[ring(0, 0, 3, 3), ring(1, 1, 2, 2)], [ring(1.5, 0.5, 4, 1.5)]],
        [[ring(0, 0, 4, 3), ring(1, 1, 2.5, 2), ring(2, 0.5, 3, 1.5), ring(3.5, 1, 5, 2)]],
    ],
    ids=["overlap", "twice", "over a hole", "holes that overlap"],
)
def test_parts_are_their_union(parts):
    polygons = [[shapely.Polygon(each) for each in rings] for rings in parts]
    shape = shapely.union_all([outer - shapely.union_all(holes) for outer, *holes in polygons])
    windows = [{"type": "MultiPolygon", "coordinates": parts}]
    if len(parts) > 1:
        windows.append(shapely.MultiPolygon([(outer, holes) for outer, *holes in parts]))
    for window in windows:
        assert_poisson(Strauss(window, intensity=100, radius=0, gamma=1), shape, 100, 200)


def test_islands_listed_among_the_holes():
    rings = [ring(0, 0, 5, 5), ring(1, 1, 4, 4), ring(2, 2, 3, 3), ring(6, 0, 7, 1)]
    shape = shapely.Polygon(rings[0])
    for each in rings[1:]:
        shape ^= shapely.Polygon(each)
    model = Strauss({"type": "Polygon", "coordinates": rings}, intensity=20, radius=0, gamma=1)
    assert_poisson(model, shape, 20, 200)


@pytest.mark.parametrize("margin", [0, 0.02])
@pytest.mark.parametrize("name", SPARSE)
def test_work_follows_the_windows_own_area(name, margin):
    shape = SPARSE[name]
    intensity = 500 / shape.area
    model = Strauss(shape, intensity=intensity, radius=0, gamma=1, margin=margin)
    assert_poisson(model, shape, intensity, 200)
    assert model._process.patches.masses.sum() < 1.5 * intensity * shape.buffer(margin).area
    assert len(model._process.patches.masses) < 3000


def test_hard_rods_along_a_slanted_strip():
    end = np.array([3.0, 4.0])
    strip = shapely.LineString([(0, 0), end]).buffer(5e-7, cap_style="flat")
    patterns = Strauss(strip, intensity=4e6, radius=0.3, gamma=0).sample(20_000, rng=1)
    assert_law([len(each) for each in patterns], laws.rod_counts(5, 4, 0.3))


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("axes", [1, 2, 3])
def test_hashed_cells_give_the_same_draws(axes, periodic):
    image = np.zeros((int(3000 ** (1 / axes)) + 10,) * axes)
    image[(0,) * axes] = image[(-1,) * axes] = image[(5,) * axes] = 60
    radius = (0.02, 0.1, 0.2)[axes - 1]
    numbers = {"intensity": image, "radius": radius, "gamma": 0.3, "periodic": periodic}
    hashed, plain = (Strauss([(0, len(image))] * axes, **numbers) for _ in range(2))
    assert hashed._process.cells[1]
    vars(plain._process)["cells"] = [2] * axes, 0
    for ours, theirs in zip(hashed.sample(20, rng=1), plain.sample(20, rng=1), strict=True):
        np.testing.assert_array_equal(ours, theirs)


def test_one_pixel_is_its_own_box():
    image, numbers = np.zeros((100, 100)), {"radius": 0.01, "gamma": 0.2}
    image[30, 60] = 3000
    model = Strauss([(0, 100), (0, 100)], intensity=image, **numbers)
    alone = Strauss([(30, 31), (60, 61)], intensity=3000, **numbers)
    np.testing.assert_array_equal(model.sample(rng=1), alone.sample(rng=1))
    assert 2 ** model._process.cells[1] < 3000


@pytest.mark.filterwarnings("error::ftps.SlowSamplingWarning")
@pytest.mark.parametrize(
    ("window", "image"),
    [
        ([(0, 1000), (0, 1)], 1),
        ([(0, 1), (0, 1), (0, 1000)], 1),
        (shapely.LineString([(0, 0), (600, 800)]).buffer(0.5, cap_style="flat"), 1),
        ([(0, 1000), (0, 21)], np.eye(21)[10][None]),
    ],
    ids=["strip", "rod", "slanted", "a line of pixels"],
)
def test_the_warning_allows_for_thin_windows(window, image):
    for scale, method in ((0.1, "dominated_cftp"), (0.6, "stitching")):
        run = Strauss(window, intensity=scale * image, radius=5, gamma=0).run(rng=1)
        assert run.method == method
        assert len(run.samples) > 20 and not cKDTree(run.samples).query_pairs(5)
    with (
        pytest.warns(ftps.SlowSamplingWarning, match="may never finish"),
        pytest.raises(ftps.BudgetExceeded),
    ):
        Strauss(window, intensity=50 * image, radius=5, gamma=0).sample(max_steps=300)


def test_equal_radii():
    box = {"window": [(0, 1), (0, 1)], "intensity": 100}
    stepped = Strauss(radius=[0.05, 0.05], gamma=[0, 0.5], **box).sample(rng=1)
    np.testing.assert_array_equal(stepped, Strauss(radius=0.05, gamma=0, **box).sample(rng=1))
