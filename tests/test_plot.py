import re
import runpy
import sys
from pathlib import Path

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib import pyplot as plt
from numpy.testing import assert_allclose, assert_array_equal

import ftps
from tests.harness import data_file

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"


@pytest.fixture(autouse=True)
def no_window():
    mpl.use("agg")
    yield
    plt.close("all")


def values(ax):
    return np.asarray(ax.images[0].get_array())


def colours(ax):
    return ax.images[0].to_rgba(values(ax))[..., :3]


def test_up_is_light_whatever_else_the_draw_holds():
    (dark, light), *_ = colours(ftps.plot.lattice([[-1, 1]]))
    assert light.sum() > dark.sum() + 1.5
    for draw, colour in ((1, light), (-1, dark), (0, dark), (True, light)):
        assert_array_equal(colours(ftps.plot.lattice([[draw]]))[0, 0], colour)


@pytest.mark.parametrize("q", [3, 12, 50])
def test_each_potts_colour_has_its_own_look(q):
    _, (first, second) = plt.subplots(2)
    assert ftps.plot.lattice([range(q)], ax=first) is first
    assert len(np.unique(colours(first)[0], axis=0)) == q
    assert_array_equal(
        colours(ftps.plot.lattice([[1]], q=q, ax=second))[0, 0], colours(first)[0, 1]
    )


@pytest.mark.parametrize(
    "options",
    [
        {"shape": (24, 30), "beta": 0.35},
        {"shape": (21, 1, 17), "beta": 0.3, "coupling": -1, "field": 0.2, "periodic": False},
    ],
)
def test_undecided_sites_melt_into_the_exact_draw(options):
    model = ftps.Ising.lattice(**options, method="heat_bath")
    model = model.given({0: 1}) if "field" in options else model
    draw = model.sample(rng=4).squeeze()
    panels = ftps.plot.coalescence(model, rng=4)
    frames = np.array([values(panel) for panel in panels])
    undecided = (frames == 0).sum(axis=(1, 2))
    assert len(panels) == 5 and undecided[-1] == 0 and (np.diff(undecided) < 0).all()
    assert ((frames == draw) | (frames == 0)).all()
    assert panels[-1].get_title().endswith("an exact draw")
    assert f"{undecided[0] / draw.size:.0%} undecided" in panels[0].get_title()

    fewest = int(panels[-1].get_title().split()[0])
    _, axes = plt.subplots(2, 2)
    assert ftps.plot.coalescence(model, rng=4, max_sweeps=fewest - 1, ax=axes) == list(axes.flat)
    assert (values(axes[1, 1]) == 0).any() and "undecided" in axes[1, 1].get_title()


@pytest.mark.parametrize("q", [2, 4])
def test_undecided_colours_melt_into_the_exact_draw(q):
    coupling = np.cos(np.arange(2 * 24 * 30)).reshape(2, 24, 30)
    options = {"coupling": coupling, "periodic": (True, False), "field": np.arange(q) / 9}
    model = ftps.Potts.lattice((24, 30), q=q, beta=1, method="heat_bath", **options)
    panels = ftps.plot.coalescence(model, rng=4)
    draw = ftps.plot.lattice(model.sample(rng=4), q=q)
    is_final = np.array([(colours(panel) == colours(draw)).all(axis=2) for panel in panels])
    assert is_final[-1].all() and not is_final[0].all()
    assert len(np.unique(colours(panels[0])[~is_final[0]], axis=0)) == 1
    assert f"{1 - is_final[0].mean():.0%} undecided" in panels[0].get_title()


def test_tails_count_the_draws():
    run = ftps.VonNeumannFactory(ftps.Coin(0.2)).run((20, 30), rng=1)
    for plot, data in ((ftps.plot.work_tail, run.steps), (ftps.plot.depth_tail, run.depth)):
        ax = plot(run, label="first")
        assert plot(run, ax=ax, color="red", ms=9) is ax and ax.get_yscale() == "log"
        levels, shares = ax.lines[0].get_data()
        assert_array_equal(levels, np.unique(data))
        assert_allclose(shares, [(data >= level).mean() for level in levels])
        assert ax.lines[0].get_label() == "first" and ax.lines[1].get_markersize() == 9
    assert ftps.plot.work_tail(run).get_xlabel() == "flips per draw"


def test_bad_arguments_leave_no_figure():
    square = ftps.Ising.lattice((4, 4), beta=0.1)
    for call, kind, cause in (
        (lambda: ftps.plot.lattice(square.sample(2)), ValueError, "index one draw"),
        (lambda: ftps.plot.lattice([[0.5]]), ValueError, "got 0.5"),
        (lambda: ftps.plot.lattice([[3]], q=3), ValueError, "got 3"),
        (lambda: ftps.plot.lattice([[1]], ax=3), TypeError, "ax must be"),
        (lambda: ftps.plot.coalescence(ftps.Ising(1 - np.eye(2))), ValueError, "Ising.lattice"),
        (lambda: ftps.plot.coalescence(square, ax=[]), ValueError, "two or more"),
        (lambda: ftps.plot.coalescence(square, max_sweeps=0), ValueError, "max_sweeps"),
        (lambda: ftps.plot.work_tail(square.sample(2)), TypeError, "run method"),
        (lambda: ftps.plot.depth_tail(square.run(0)), ValueError, "no draws"),
    ):
        with pytest.raises(kind, match=cause):
            call()
    assert not plt.get_fignums()


@pytest.fixture
def example(monkeypatch, capsys, tmp_path):
    def run(name, *arguments):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
        runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")
        assert plt.imread(tmp_path / f"{name}.png").std() > 0.1
        return capsys.readouterr().out

    return run


def test_the_image_is_restored(example):
    output = example("restore_image", "--draws", 30)
    noisy, one_draw, restored = map(float, re.findall(r"([\d.]+)% of pixels wrong", output))
    assert 19 < noisy < 21 and restored < min(one_draw, 2)


def test_the_image_is_segmented(example):
    output = example("segment_image", "--draws", 30)
    nearest, one_draw, likeliest = map(float, re.findall(r"([\d.]+)% of pixels wrong", output))
    assert nearest > 25 and likeliest < min(one_draw, 3)


def test_the_ordinal_network(capsys):
    runpy.run_path(str(EXAMPLES / "ordinal_network.py"), run_name="__main__")
    found = re.findall(r"(-?[\d.]+) \+- ([\d.]+)", capsys.readouterr().out)
    (before, after), errors = np.array(found, float).T.reshape(2, 2, 3)
    assert (after - before > 6 * errors.sum(axis=0)).all()


def test_the_depression_network(example):
    output = example("depression_network", data_file("depression_weights.tsv").parent)
    found = re.findall(r": ([\d.]+) \+- ([\d.]+) \(exactly ([\d.]+)\)", output)
    means, errors, exact = np.array(found, float).T
    assert len(means) == 3 and exact[0] < exact[1] < exact[2]
    assert (abs(means - exact) < 6 * errors + 0.001).all()


def test_the_depression_example_says_when_its_files_are_absent(example, tmp_path, capsys):
    with pytest.raises(SystemExit):
        example("depression_network", tmp_path)
    assert "depression_weights.tsv is absent" in capsys.readouterr().err


def test_points_with_their_window_and_discs():
    model = ftps.Strauss([(0, 2), (0, 1)], intensity=50, radius=0.1, gamma=0)
    draw = model.sample(rng=1)
    assert_array_equal(ftps.plot.points(draw).collections[0].get_offsets(), draw)
    outline, discs, dots = ftps.plot.points(draw, model).collections
    assert_array_equal(outline.get_segments()[0][:4], [(0, 0), (2, 0), (2, 1), (0, 1)])
    assert_allclose(discs.get_widths(), 0.1)
    assert_array_equal(dots.get_offsets(), draw)
    rods = ftps.Strauss([(0, 9)], intensity=1, radius=1, gamma=0)
    dots = ftps.plot.points(rods.sample(rng=1), rods).collections[-1]
    assert_array_equal(dots.get_offsets()[:, :1], rods.sample(rng=1))
    ftps.plot.points(np.empty((0, 2)), model).figure.canvas.draw()
    for wrong, message in ((model.sample(2), "index one"), (np.zeros((4, 3)), "pass two")):
        with pytest.raises(ValueError, match=message):
            ftps.plot.points(wrong)


def dominoes(ax):
    boxes = [path.get_extents().extents.tolist() for path in ax.collections[0].get_paths()]
    return boxes, len(np.unique(ax.collections[0].get_facecolors(), axis=0))


def test_dominoes_on_a_lattice_by_labels_and_by_positions():
    ring = ftps.PerfectMatching.lattice((1, 4), periodic=True)
    ax = ftps.plot.matching(np.array([False, True, False, True]), ring)
    assert dominoes(ax) == (
        [[0.5, -0.5, 2.5, 0.5], [2.5, -0.5, 3.5, 0.5], [-0.5, -0.5, 0.5, 0.5]],
        1,
    )
    pair = ftps.PerfectMatching.from_edges([((0, 3), (1, 3))])
    assert dominoes(ftps.plot.matching([True], pair))[0] == [[2.5, -1.5, 3.5, 0.5]]
    ax = ftps.plot.matching([True], pair, positions=[(0, 0), (2, 0)])
    assert dominoes(ax)[0] == [[-1, -1, 3, 1]]
    board = ftps.PerfectMatching.lattice((20, 20))
    assert dominoes(ftps.plot.matching(board.sample(rng=1), board))[1] == 4


def test_a_matching_off_any_grid_is_drawn_as_lines():
    model = ftps.PerfectMatching(1 - np.eye(6))
    assert len(ftps.plot.matching(model.sample(rng=1), model).collections[0].get_segments()) == 3
    with pytest.raises(TypeError, match="must be a PerfectMatching"):
        ftps.plot.matching([True], ftps.SpanningTree.lattice(2))


def test_a_tree_on_a_lattice_and_at_given_positions():
    torus = ftps.SpanningTree.lattice((3, 4), periodic=True)
    draw = np.zeros(24, bool)
    draw[[1, 7]] = True  # from (0, 0) to (0, 1), and from (0, 3) round to (0, 0)
    segments = ftps.plot.tree(draw, torus).collections[0].get_segments()
    assert_array_equal(segments, [[(0, 0), (1, 0)], [(3, 0), (3.5, 0)], [(0, 0), (-0.5, 0)]])
    path = ftps.SpanningTree.from_edges([("a", "b"), ("b", "c")])
    positions = {"c": (2, 2), "b": (1, 0), "a": (0, 5)}
    lines = ftps.plot.tree(path.sample(), path, positions=positions).collections[0]
    assert_array_equal(lines.get_segments(), [[(0, 5), (1, 0)], [(1, 0), (2, 2)]])
    assert len(ftps.plot.tree(path.sample(), path).collections[0].get_segments()) == 2
    with pytest.raises(ValueError, match="no entry for node 'b'"):
        ftps.plot.tree(path.sample(), path, positions={"a": (0, 0)})
    with pytest.raises(ValueError, match="one bool for each of the model's 2 edges"):
        ftps.plot.tree(path.sample(2), path)


@pytest.mark.parametrize("name", ["point_patterns", "spanning_trees", "planar_models"])
def test_the_spatial_examples(name, tmp_path):
    runpy.run_path(str(EXAMPLES / f"{name}.py"))["main"](str(tmp_path / "figure.png"))
    assert (tmp_path / "figure.png").read_bytes().startswith(b"\x89PNG")
