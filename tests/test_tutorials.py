"""The tutorials and the demo run, and what they find is right.

No threshold depends on the seed: each lies about five standard errors out, or more.
"""

import re
import runpy
from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot as plt
from scipy.special import logsumexp, softmax

from tests.harness import data_file
from tests.ising.exact import (
    kaufman_energy_law,
    kaufman_log_partition,
    lattice_matrix,
    log_weights,
)

ROOT = Path(__file__).resolve().parents[1]
TUTORIALS = ROOT / "docs" / "tutorials"
DEMO = runpy.run_path(str(ROOT / "examples" / "demo.py"))
run_page = runpy.run_path(str(ROOT / "tools" / "draw-tutorials"))["run"]


def is_png(path):
    return path.read_bytes().startswith(b"\x89PNG")


def follow(name, folder):
    """The names that a tutorial defines, once it has saved the figure that its page shows."""
    page = TUTORIALS / f"{name}.md"
    names = run_page(page, folder)
    plt.close(names["figure"])
    assert is_png(folder / f"{name}.png") and f"(../images/{name}.png)" in page.read_text()
    return names


def moments(values, law):
    """The mean, and the second and fourth moments about it."""
    mean = law @ values
    return mean, law @ (values - mean) ** 2, law @ (values - mean) ** 4


@pytest.mark.parametrize("page", sorted(TUTORIALS.glob("*.md")), ids=lambda page: page.name)
def test_links(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(), flags=re.DOTALL)
    links = re.findall(r"\]\((?!https?:)([^)#]+)#?([^)]*)\)", prose)
    assert links
    for target, anchor in links:
        assert (page.parent / target).exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", (page.parent / target).read_text(), re.MULTILINE)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


def test_phase_transition(tmp_path):
    page = follow("phase-transition", tmp_path)
    scan, exact, free, draws = page["scan"], page["exact"], page["largest"], page["DRAWS"]
    assert abs(page["energies"].mean() + 1.434) < 6 * 0.0075
    assert page["wrapped"][0, 0] == -0.28 and page["correlations"][0, 0] == 1

    misses = []
    for point, solved in zip(scan.itertuples(), exact.itertuples(), strict=True):
        sites, law = point.side**2, kaufman_energy_law(point.side, point.side, point.beta)
        mean, second, fourth = moments(4 * np.arange(sites + 1) / sites - 2, law)
        scale = point.beta**2 * sites
        assert (solved.energy, solved.heat) == pytest.approx((mean, scale * second), rel=1e-3)
        errors = np.sqrt(second / draws), scale * np.sqrt((fourth - second**2) / draws)
        misses.append(np.divide([point.energy - mean, point.heat - scale * second], errors))
        assert 0.6 < point.energy_error / errors[0] < 1.5
        assert 0.4 < point.heat_error / errors[1] < 4
    assert np.abs(misses).max() < 7
    assert (np.square(misses).mean(axis=0) < 3).all()

    binder = scan.pivot(index="beta", columns="side", values="binder")
    assert (abs(binder.loc[0.44] - 0.61) < 0.05).all()
    assert binder.loc[0.40, 8] > binder.loc[0.40, 32] and binder.loc[0.48, 8] < binder.loc[0.48, 32]
    coldest = scan.iloc[-1]
    assert abs(coldest["magnetisation"] - (1 - np.sinh(2 * 0.56) ** -4) ** (1 / 8)) < 0.005

    betas, z = free["beta"].to_numpy(), page["z"]
    truth = -kaufman_log_partition(32, 32, betas).real / (betas * 32**2)
    assert np.allclose(free["free"], truth, rtol=1e-12, atol=0)
    assert z.kind == "guaranteed" and z.log_high - z.log_low < 2e-3 * z.log_value
    # The field adds about half the variance of the magnetisation, times its own square.
    assert 0 < z.log_value - kaufman_log_partition(32, 32, 0.36).real < 10


def test_probit(tmp_path):
    data_file("lupus.csv")
    page = follow("probit", tmp_path)
    assert page["both"].log_value == pytest.approx(-18.92, abs=0.07)
    assert np.count_nonzero(page["signs"] > 0) == 18
    exact, chain = page["exact"][:, 1], page["chains"][:, 0, 1]
    assert abs(np.corrcoef(exact[1:], exact[:-1])[0, 1]) < 0.05
    assert np.corrcoef(chain[1:], chain[:-1])[0, 1] > 0.97


def test_exchange(tmp_path):
    page = follow("exchange", tmp_path)
    summary, answers, shares = page["summary"], page["answers"], page["shares"]
    assert (answers.T @ answers)[0, 0] != page["statistics"](answers)[0] == answers[:, 0].sum()
    assert 180 < len(page["complete"]) < 320
    assert 0.12 < page["accepted"] / (page["ROUNDS"] * page["STEPS"]) < 0.32
    assert 1 / (page["weights"] ** 2).sum() > 200

    # The chain is worth about 120 independent draws, so its means err by about 0.1 sd.
    misses = (summary["mean"] - summary["exact_mean"]) / summary["exact_sd"]
    assert abs(misses).max() < 0.65 and (misses**2).mean() < 0.3**2
    ratios = summary["sd"] / summary["exact_sd"]
    assert ratios.between(0.65, 1.4).all() and 0.85 < ratios.mean() < 1.15
    assert 0.01 < summary["mc_error"].mean() < 0.05
    assert (abs(summary["mean"] - summary["truth"]) < 6 * summary["exact_sd"]).all()

    seen = ~np.isnan(page["rows"])
    assert np.array_equal(page["filled"][seen], answers[seen])
    assert (abs(shares.mean() - answers.mean(axis=0)) <= 6 * shares.std() + 1e-9).all()
    assert page["complete"][:, 0].mean() < answers[:, 0].mean() - 0.12


def test_rare_evidence(tmp_path):
    page = follow("rare-evidence", tmp_path)
    answer, draws = page["answer"], page["DRAWS"]
    assert page["chance"] == pytest.approx(page["joint"].sum(), rel=1e-9, abs=0)
    assert page["chance"] == pytest.approx(4.8e-8, rel=0.01)
    assert np.allclose(page["posterior"].marginals()[: len(answer), 1], answer["exact"])

    exact = answer["exact"]
    assert (abs(answer["ftps"] - exact) < 6 * np.sqrt(exact * (1 - exact) / draws)).all()
    top = page["explanations"].head(4)
    assert list(top.index) == ["bearing + seal", "wiring", "seal + fan", "seal"]
    assert np.allclose(top, page["exact_explanations"][top.index], rtol=0, atol=0.02)
    assert np.allclose(page["exact_explanations"][top.index[:2]], [0.44, 0.24], atol=0.005)
    assert abs(page["wrapped"]).max() < 0.01 and page["together"].loc["seal", "bearing"] > 0.4
    assert page["together"].loc["seal", "wiring"] < 0.001
    assert page["findings"]["seal: no"]["wiring"] > 0.99
    assert page["findings"]["seal: yes"]["bearing"] > 0.5

    for alarm, expected in page["expected"].items():
        assert abs(page["left"][alarm] - expected) < 6 * np.sqrt(expected) + 3
    assert abs(answer["weighted"] - exact).max() > 0.05


@pytest.mark.parametrize("beta", DEMO["DRAWS"])
def test_the_demos_closed_form_matches_enumeration(beta):
    energies = -log_weights(lattice_matrix((4, 4)))
    mean, variance, _ = moments(energies, softmax(-beta * energies))
    assert DEMO["log_partition"](4, beta) == pytest.approx(logsumexp(-beta * energies))
    assert DEMO["energy_moments"](4, beta) == pytest.approx((mean, variance), rel=1e-4)


def test_the_demo_prints_true_errors_and_lands_within_them(tmp_path, capsys):
    DEMO["main"](str(tmp_path / "demo.png"), seed=1)
    line = r"site: (\S+); closed form: (\S+) \+- (\S+) for (\d+) draws \((\S+) standard"
    lines = np.array(re.findall(line, capsys.readouterr().out), float)
    side, step = DEMO["SIDE"], 1e-4
    for beta, (sampled, mean, error, draws, apart) in zip(DEMO["DRAWS"], lines, strict=True):
        # A step along the imaginary axis gives both derivatives, by other means than the demo's.
        at, beside = kaufman_log_partition(side, side, [beta, beta + 1j * step])
        variance = 2 * (at - beside).real / step**2
        turn = (beside - at).imag + mean * side**2 * step
        assert abs(np.angle(np.exp(1j * turn))) < 5e-5 * side**2 * step
        assert error == pytest.approx(np.sqrt(variance / draws) / side**2, rel=0.03)
        assert apart == pytest.approx(abs(sampled - mean) / error, abs=0.2) and apart < 6
    assert is_png(tmp_path / "demo.png")
