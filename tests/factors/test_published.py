"""Public models, against their published answers and against pyAgrum's junction tree."""

import gzip

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import softmax

import ftps
from ftps.io import read_factor_graph
from tests.harness import assert_rate, data_file

NARROW = ["Alchemy_11", "CSP_12", "DBN_12", "Grids_13", "ObjectDetection_11", "Pedigree_11"]
NARROW += ["Pedigree_13", "Promedus_11", "Promedus_24", "Promedus_25"]
WIDE = ["CSP_11", "DBN_15", "Grids_17", "ObjectDetection_13", "ObjectDetection_53", "Promedus_14"]
WIDE += ["Promedus_19", "linkage_14", "linkage_16", "linkage_21", "linkage_23"]


def uai_model(name, **options):
    return read_factor_graph(
        data_file(f"uai/{name}.uai.gz"), data_file(f"uai/{name}.evid"), **options
    )


def published_marginals(name):
    words = iter(data_file(f"uai/{name}.MAR").read_text().split()[1:])
    rows = [[float(next(words)) for _ in range(int(next(words)))] for _ in range(int(next(words)))]
    return padded(rows)


def published_log_z(name):
    return float(data_file(f"uai/{name}.PR").read_text().split()[1]) * np.log(10)


def padded(rows):
    width = max(map(len, rows))
    return np.array([[*row, *[0] * (width - len(row))] for row in rows])


def assert_counts(draws, chances):
    counts = np.stack([(draws == state).sum(0) for state in range(chances.shape[1])], axis=1)
    # Six digits can round a chance to 0 or to 1.
    assert_rate(counts, len(draws), np.clip(chances, 5e-7, 1 - 5e-7))


@pytest.mark.parametrize("name", NARROW)
def test_exact_answers(name):
    model = uai_model(name, method="elimination")
    assert model.log_partition() == pytest.approx(published_log_z(name), rel=5e-6)
    assert_allclose(model.marginals(), published_marginals(name), rtol=1e-5, atol=1e-6)
    assert_counts(model.sample(10_000, rng=1), published_marginals(name))


@pytest.mark.parametrize("name", WIDE)
def test_mini_bucket_draws(name):
    model = uai_model(name, method="mini_bucket")
    draws = model.sample(3000, rng=1)
    assert np.isfinite(model.log_weight(draws)).all()
    assert_counts(draws, published_marginals(name))


@pytest.mark.parametrize("name", ["ObjectDetection_13", "Promedus_19", "linkage_21"])
def test_acceptance_is_the_published_z_over_the_bound(name):
    model = uai_model(name, method="mini_bucket")
    accepted = np.exp(published_log_z(name) - model._engine.elimination.log_bound)
    run = model.run(5000, rng=1)
    assert accepted < 0.9
    # The successes before the last, among the proposals before the last, are binomial.
    assert_rate(np.array(len(run.steps) - 1), run.steps.sum() - 1, accepted)


def test_the_relational_model_meets_its_own_conditionals():
    # Its published answers are not this file's: no state could give the weight that they need.
    model = uai_model("relational_3")
    tables = model._written.factors
    peaks = np.maximum.reduceat(tables.logs, tables.table_starts[:-1])
    assert peaks.sum() + 1000 * np.log(2) < published_log_z("relational_3")
    draws = model.sample(5000, rng=1)
    both = np.stack([draws, draws])
    both[:, :, 0] = [[0], [1]]
    chances = softmax(model.log_weight(both), axis=0)[1]
    assert abs(chances.mean() - model.marginals()[0, 1]) < 5.8 * chances.std() / np.sqrt(5000)


@pytest.mark.parametrize("name", ["asia", "alarm", "hepar2", "pigs"])
def test_a_bayesian_network_with_every_leaf_observed(name, tmp_path):
    gum = pytest.importorskip("pyagrum")
    path = tmp_path / f"{name}.bif"
    path.write_bytes(gzip.decompress(data_file(f"bif/{name}.bif.gz").read_bytes()))
    network, prior = gum.loadBN(str(path)), read_factor_graph(path)
    seen = prior.to_frame(prior.sample(rng=1)).iloc[0]
    evidence = {each: seen[each] for each in prior.labels if not network.children(each)}
    tree = gum.LazyPropagation(network)
    tree.setEvidence({each: prior.states[each].index(state) for each, state in evidence.items()})
    expected = padded([tree.posterior(each).tolist() for each in prior.labels])
    model = prior.given(evidence)
    # pyAgrum reads the tables in single precision.
    assert_allclose(model.marginals(), expected, atol=2e-6)
    assert model.log_partition() == pytest.approx(np.log(tree.evidenceProbability()), abs=2e-5)
    assert_counts(model.sample(20_000, rng=1), expected)


@pytest.mark.parametrize("name", ["link", "munin1"])
def test_large_networks_with_every_leaf_observed(name):
    prior = read_factor_graph(data_file(f"bif/{name}.bif.gz"))
    scopes, truth = prior._written.factors.scopes, prior.sample(rng=1)
    leaves = np.flatnonzero(np.bincount(scopes.members) == 1)
    labels = [prior.labels[leaf] for leaf in leaves]
    model = prior.given(prior.to_frame(truth).iloc[0][labels])
    draws = model.sample(200, rng=1)
    assert (draws[:, leaves] == truth[leaves]).all() and np.isfinite(model.log_weight(draws)).all()


def ising_model(name, **options):
    with np.load(data_file(f"models/{name}.npz")) as data:
        edges, weights, field, values = (
            data[key] for key in ("edges", "weights", "field", "values")
        )
    return ftps.Ising.from_edges(edges, weights, field, n=len(field), values=values, **options)


@pytest.mark.parametrize("name", ["neu_retina40", "soc_lastfm", "img_segment_coins"])
def test_wide_ising_models_meet_their_own_conditionals(name):
    """A node is up as often as its exact chance given the others says."""
    model = ising_model(name)
    system, graph = model._system, model._system.layout
    draws = model.sample(np.clip(4 * 10**6 // system.size, 40, 20_000), rng=1, timeout=300)
    pulls = np.tile(system.field, (len(draws), 1))
    for ends in (graph.edges, graph.edges[:, ::-1]):
        np.add.at(pulls.T, ends[:, 0], (draws[:, ends[:, 1]] * graph.weights).T)
    chances = 1 / (1 + np.exp(-(system.values[1] - system.values[0]) * pulls))
    # Nodes that are never neighbours are independent given the rest.
    is_apart = np.ones(system.size, bool)
    for a, b in graph.edges.tolist():
        is_apart[b] &= not is_apart[a]
    ups, chances = (draws == system.values[1])[:, is_apart], chances[:, is_apart]
    assert abs((ups - chances).sum()) < 5.8 * np.sqrt((chances * (1 - chances)).sum())
