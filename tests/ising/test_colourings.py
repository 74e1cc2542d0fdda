"""Hard repulsions in the heat bath, and holes in large lattices."""

import numpy as np
import pytest

import ftps
from ftps._discrete.methods.heat_bath import set_engines
from tests.factors import exact
from tests.harness import assert_law, fits

KITE = np.array([(0, 1), (1, 2), (2, 0), (2, 3)])


def potts_logs(edges, weights, field):
    size, q = field.shape
    bonds = [(edge, np.where(np.eye(q), w, 0)) for edge, w in zip(edges, weights, strict=True)]
    return exact.log_weights([q] * size, [*bonds, *(([k], row) for k, row in enumerate(field))])


def is_proper(draw, edges):
    return bool((draw.ravel()[edges[:, 0]] != draw.ravel()[edges[:, 1]]).all())


@pytest.mark.parametrize("palette", [False, True])
@pytest.mark.parametrize("weights", [[-np.inf] * 4, [-np.inf, -1, -3, -0.2], [-np.inf, 0, 0, 0]])
def test_the_law_on_a_graph(weights, palette, monkeypatch):
    if palette:
        monkeypatch.setattr(set_engines, "_MOST_STATES", 2)
    field = np.random.default_rng(0).normal(0, 0.5, (4, 6))
    field[3, :2] = -np.inf
    model = ftps.Potts.from_edges(KITE, weights, field, q=6, method="heat_bath")
    logs = potts_logs(KITE, weights, field)
    exact.assert_draws(model.sample(300_000, rng=1), logs)
    logs[np.arange(6) != 2] = -np.inf
    exact.assert_draws(model.given({0: 2}).sample(50_000, rng=1), logs)


def test_a_palette_whose_proposals_often_run_out(monkeypatch):
    monkeypatch.setattr(set_engines, "_MOST_STATES", 2)
    field, edges = np.array([[0, -2, -3, -3], [0, -3, -2, -3.0]]), np.array([(0, 1)])
    model = ftps.Potts.from_edges(edges, -np.inf, field, q=4, method="heat_bath")
    exact.assert_draws(model.sample(300_000, rng=1), potts_logs(edges, [-np.inf], field))


def test_the_law_on_a_lattice():
    model = ftps.Potts.lattice(
        (2, 3), q=6, beta=1, coupling=[-np.inf, -2], periodic=False, method="heat_bath"
    )
    edges = [(0, 3), (1, 4), (2, 5), (0, 1), (1, 2), (3, 4), (4, 5)]
    logs = potts_logs(edges, [-np.inf] * 3 + [-2] * 4, np.zeros((6, 6)))
    numbers = exact.state_numbers(model.sample(200_000, rng=1).reshape(-1, 6), logs.shape)
    law = np.exp(logs).ravel() / np.exp(logs).sum()
    assert_law(numbers // 36, law.reshape(-1, 36).sum(axis=1))


@pytest.mark.parametrize("spread", [0, 0.3])
def test_the_law_of_factors_with_zeros(spread):
    """With a spread, the tables are those of no Potts model."""
    rng = np.random.default_rng(1)
    factors = [(edge, np.where(np.eye(7), -np.inf, rng.normal(0, spread, (7, 7)))) for edge in KITE]
    factors.append(([3], np.array([0, 1, 0, 0, 0, 0, -np.inf])))
    model = ftps.FactorGraph([7] * 4, factors, log=True, method="heat_bath")
    assert (model._system.colours() is None) == (spread > 0)
    exact.assert_draws(model.sample(300_000, rng=1), exact.log_weights([7] * 4, factors))


def test_negative_control_greedy_colouring():
    """Colouring the nodes in turn, each uniformly among what is left, is not uniform."""
    ring, rng = np.array([(0, 1), (1, 2), (2, 3), (3, 0)]), np.random.default_rng(0)
    draws = rng.integers(4, size=(100_000, 4))
    for node in range(1, 4):
        others = [node - 1, 0] if node == 3 else [node - 1]
        while (clash := (draws[:, others] == draws[:, [node]]).any(axis=1)).any():
            draws[clash, node] = rng.integers(4, size=clash.sum())
    law = np.exp(potts_logs(ring, [-np.inf] * 4, np.zeros((4, 4)))).ravel()
    assert not fits(
        np.bincount(exact.state_numbers(draws, [4] * 4), minlength=256), law / law.sum()
    )


@pytest.mark.parametrize("q", [9, 13, 32, 33, 300])
def test_large_lattices_are_coloured(q):
    model = ftps.Potts.lattice((40, 40), q=q, beta=1, coupling=-np.inf)
    edges = ftps.SpanningTree.lattice((40, 40), periodic=True).edges
    assert model.method == "heat_bath" and is_proper(model.sample(rng=1, max_steps=10_000), edges)
    graph = ftps.FactorGraph([q] * 1600, [(edges, 1 - np.eye(q))])
    assert is_proper(graph.sample(rng=1, max_steps=10_000), edges)


def test_a_graph_of_high_degree_is_coloured():
    edges = np.random.default_rng(0).integers(2000, size=(20_000, 2))
    edges = edges[edges[:, 0] != edges[:, 1]]
    model = ftps.Potts.from_edges(edges, -np.inf, q=120)
    assert is_proper(model.sample(rng=1, max_steps=10_000), edges)


def test_one_hard_bond_does_not_stall_a_lattice():
    couplings = np.full((2, 30, 30), 0.3)
    couplings[1, 4, 4] = -np.inf
    draws = ftps.Potts.lattice((30, 30), q=3, beta=1, coupling=couplings).sample(
        9, max_steps=10_000
    )
    assert (draws[:, 4, 4] != draws[:, 4, 5]).all()


@pytest.mark.parametrize("periodic", [True, False])
@pytest.mark.parametrize("q", [2, 3])
def test_holes_in_a_large_image(q, periodic):
    rng, shape = np.random.default_rng(q), (70, 64)
    couplings, field = rng.normal(0, 0.5, (2, *shape)), rng.normal(0, 0.5, (*shape, q))
    options = {"beta": 1, "coupling": couplings, "periodic": periodic, "method": "heat_bath"}
    if q == 2:
        model, values = ftps.Ising.lattice(shape, field=field[..., 0], **options), np.array([-1, 1])
    else:
        model, values = ftps.Potts.lattice(shape, q=q, field=field, **options), np.arange(q)
    holes = ([0, 69, 0, 30], [0, 0, 63, 30])
    image = values[rng.integers(q, size=shape)].astype(float)
    filled = np.repeat(image[None], q**4, axis=0)
    filled[:, *holes] = values[np.indices([q] * 4).reshape(4, -1).T]
    law = np.exp(model.energy(image) - model.energy(filled))
    assert np.array_equal(model.impute(image), image)
    image[holes] = np.nan
    draws = model.impute(np.broadcast_to(image, (2500, *shape)), rng=1)
    assert (draws[:, image == image] == image[image == image]).all()
    assert_law(
        exact.state_numbers(np.searchsorted(values, draws[:, *holes]), [q] * 4), law / law.sum()
    )


@pytest.mark.parametrize("side", [8, 200])
def test_a_hole_among_many_colours(side):
    image = np.full((side, side), 7.0)
    image[3, 3] = np.nan
    model = ftps.Potts.lattice((side, side), q=256, beta=1.5, method="cluster")
    chance = np.exp(6) / (np.exp(6) + 255)
    assert model.marginals([(3, 3)], rows=image)[0, 7] == pytest.approx(chance)
    found = model.impute(np.broadcast_to(image, (300, side, side)), rng=1)[:, 3, 3]
    assert_law((found == 7).astype(int), [1 - chance, chance])
