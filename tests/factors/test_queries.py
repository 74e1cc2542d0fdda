"""Marginals of chosen variables and given rows, interventions, and rounded tables."""

import gzip

import numpy as np
import pandas as pd
import pytest
from scipy.special import logsumexp

import ftps
from ftps._discrete.methods.elimination import queries
from ftps._discrete.methods.limits import Limits
from tests.factors import exact
from tests.harness import assert_rate, data_file

NAN = np.nan


def logs_of(factors):
    with np.errstate(divide="ignore"):
        return [(scope, np.log(table)) for scope, table in factors]


def small_model(seed):
    """By turns a network, one with rounded tables, and a product of any tables."""
    if seed % 3 == 2:
        sizes = [3, 2, 1, 4, 2, 3, 2, 2]
        factors = exact.random_factors(sizes, 7, seed, zeros=0.2)
    else:
        sizes, network = [3] * 8, exact.random_network(8, 3, 1 + seed % 2, seed)
        factors = logs_of(
            [(scope, table.round(1) if seed % 3 else table) for scope, table in network]
        )
    return ftps.FactorGraph(sizes, factors, log=True), sizes, factors


def with_holes(model, count, seed):
    rows = model.sample(count, rng=seed).astype(float)
    return np.where(np.random.default_rng(seed).random(rows.shape) < 0.7, NAN, rows)


@pytest.mark.parametrize("way", ["compiled", "row by row", "leaf by leaf"])
@pytest.mark.parametrize("seed", range(9))
def test_marginals_against_enumeration(seed, way, monkeypatch):
    model, sizes, factors = small_model(seed)
    if way != "compiled":
        model = model._under(Limits(row_tables=0))
    if way == "leaf by leaf":
        monkeypatch.setattr(queries, "BLINK", 0)
        monkeypatch.setattr(queries._Job, "cost", property(lambda job: 4.0 ** len(job.variables)))
    rows, asked = with_holes(model, 12, seed), [7, 0, 3, 7][: 1 + seed % 4]
    evidence = [{k: int(v) for k, v in enumerate(row) if v >= 0} for row in rows]
    truth = np.array(
        [exact.marginals(exact.log_weights(sizes, factors, each)) for each in evidence]
    )
    np.testing.assert_allclose(model.marginals(rows=rows), truth, atol=1e-13)
    found = model.marginals(asked, rows=rows.reshape(3, 4, -1))
    np.testing.assert_allclose(found, truth[:, asked].reshape(3, 4, len(asked), -1), atol=1e-13)
    np.testing.assert_allclose(
        model.given(evidence[0]).marginals(asked), truth[0, asked], atol=1e-13
    )


@pytest.mark.parametrize(
    "model",
    [
        ftps.Ising.lattice((3, 4), beta=0.4, field=0.2),
        ftps.Ising.lattice((70, 70), beta=0.3),
        ftps.Ising.from_edges([(0, 1), (1, 2), (2, 5), (3, 4)], -1.0, 0.3, values=(5, 2)),
        ftps.Ising.from_edges([(0, 1), (1, 2), (4, 5)], [1e12, 0.5, 1], 0.3),
        ftps.Potts.lattice((2, 3), q=3, beta=0.7, field=[0, 1, 0.5]),
    ],
)
def test_spin_models_answer_as_given_does(model):
    rows = model.sample(2, rng=1).astype(float)
    rows.reshape(2, -1)[:, [0, 1, 5]] = NAN
    whole = model.marginals(rows=rows)
    for row, found, some in zip(rows, whole, model.marginals([5, 0], rows=rows), strict=True):
        given = model.given({k: v for k, v in enumerate(row.flat) if v == v})
        np.testing.assert_allclose(found, given.marginals(), atol=1e-13)
        np.testing.assert_allclose(some, found.reshape(row.size, *some.shape[1:])[[5, 0]])
        np.testing.assert_allclose(some, given.marginals([5, 0]))


def lawn():
    states = {"rain": ["no", "yes"], "hose": ["off", "on"], "grass": ["dry", "wet"]}
    wetting = [[[1, 0], [0.2, 0.8]], [[0.1, 0.9], [0, 1]]]
    factors = [("rain", [0.8, 0.2]), (["rain", "hose"], [[0.6, 0.4], [0.9, 0.1]])]
    return ftps.FactorGraph(states, [*factors, (["rain", "hose", "grass"], wetting)])


def test_frames_and_refusals():
    model = lawn()
    frame = pd.DataFrame({"grass": ["wet", "wet"], "rain": [None, "no"], "hose": ["off", None]})
    np.testing.assert_allclose(
        model.marginals(["rain", "hose"], rows=frame)[..., 1], [[1, 0], [0, 1]]
    )
    assert model.marginals("rain", rows=frame.iloc[0]).shape == (1, 2)
    assert model.marginals([]).shape == (0, 2)
    with pytest.raises(ValueError, match="variables names 'snow'"):
        model.marginals(["snow"])
    with pytest.raises(TypeError, match="not a set"):
        model.marginals({"rain"})
    with pytest.raises(ValueError, match=r"row 1: the evidence is impossible.*factor 2"):
        model.marginals(["rain"], rows=[[NAN, 0, 0], [0, 0, 1]])
    with pytest.raises(ValueError, match="row 0: the evidence is impossible"):
        model.given({"rain": "no"}).marginals(rows=[[1, NAN, NAN]])


def test_a_row_that_is_impossible_far_from_the_query():
    """With variable 3 at 1, the three before it must differ, and have only two states."""
    differ = np.stack([np.ones((2, 2)), 1 - np.eye(2)], axis=-1)
    model = ftps.FactorGraph([2] * 5, [(np.array([[0, 1, 3], [1, 2, 3], [0, 2, 3]]), differ)])
    with pytest.raises(ValueError, match="row 0: the evidence is impossible"):
        model.marginals([4], rows=[[NAN, NAN, NAN, 1, NAN]])


def wide_network(saved=np.asarray):
    return [(scope, saved(table)) for scope, table in exact.random_network(500, 2, 2, 1)]


@pytest.mark.parametrize("saved", [np.asarray, np.float32])
def test_a_network_that_is_too_wide_as_a_whole(saved):
    model = ftps.FactorGraph([2] * 500, wide_network(saved)).given({40: 1})
    draws, chances = model.sample(20_000, rng=1), model.marginals()
    assert_rate(draws.sum(axis=0), len(draws), chances[:, 1])
    np.testing.assert_allclose(model.marginals([499, 3]), chances[[499, 3]], atol=1e-6)
    rows = np.full((2, 500), NAN)
    rows[1, 77] = 0
    both = [chances[[499]], model.given({77: 0}).marginals([499])]
    np.testing.assert_allclose(model.marginals([499], rows=rows), both, atol=1e-6)


@pytest.fixture(params=["alarm", "hepar2", "munin1"])
def published(request, tmp_path):
    pyagrum = pytest.importorskip("pyagrum")
    path = tmp_path / "network.bif"
    path.write_bytes(gzip.decompress(data_file(f"bif/{request.param}.bif.gz").read_bytes()))
    network = pyagrum.loadBN(str(path))
    return pyagrum, network, ftps.FactorGraph.from_pyagrum(network)


def test_against_pyagrum(published):
    pyagrum, network, model = published

    def posterior(label, evidence):
        engine = pyagrum.LazyPropagation(network)
        engine.addTarget(label)
        engine.setEvidence(evidence)
        return engine.posterior(label).toarray()

    for label, found in zip(model.labels, model.marginals(), strict=True):
        np.testing.assert_allclose(
            found[: len(model.states[label])], posterior(label, {}), atol=2e-6
        )
    rows = model.sample(5, rng=1).astype(float)
    rows[np.random.default_rng(0).random(rows.shape) > 4 / rows.shape[1]] = rows[:, -1] = NAN
    label = model.labels[-1]
    for row, found in zip(rows, model.marginals([label], rows=rows)[:, 0], strict=True):
        evidence = {name: int(v) for name, v in zip(model.labels, row, strict=True) if v >= 0}
        truth = posterior(label, evidence)
        np.testing.assert_allclose(found[: len(truth)], truth, atol=2e-6)


def test_a_markov_network_of_pyagrum():
    pyagrum = pytest.importorskip("pyagrum")
    field = pyagrum.fastMRF("a[3]--b--c[4];c--d;d--a")
    model, engine = ftps.FactorGraph.from_pyagrum(field), pyagrum.ShaferShenoyMRFInference(field)
    for label, found in zip(model.labels, model.marginals(), strict=True):
        np.testing.assert_allclose(
            found[: len(model.states[label])], engine.posterior(label).toarray()
        )
    for other in (pyagrum.fastID("a->*b->$c"), "network.bif"):
        with pytest.raises(TypeError, match="BayesNet or MarkovRandomField"):
            ftps.FactorGraph.from_pyagrum(other)


def test_do_and_soft_evidence_against_pgmpy():
    pytest.importorskip("pgmpy")
    from pgmpy.factors.discrete import TabularCPD
    from pgmpy.inference import VariableElimination
    from pgmpy.readwrite import BIFReader

    text = gzip.decompress(data_file("bif/asia.bif.gz").read_bytes()).decode()
    network = BIFReader(string=text).get_model()
    model = ftps.FactorGraph.from_pgmpy(network)
    assert all(np.allclose(table.sum(axis=-1), 1) for _, table in model.factors())
    soft = TabularCPD("xray", 2, [[0.7], [0.1]], state_names={"xray": list(model.states["xray"])})
    truth = VariableElimination(network.do(["bronc"])).query(
        ["smoke"], {"bronc": "yes", "dysp": "no"}, [soft], show_progress=False
    )
    changed = model.given({"dysp": "no"}).with_factors([("xray", [0.7, 0.1])]).do({"bronc": "yes"})
    np.testing.assert_allclose(changed.marginals(["smoke"])[0], truth.values)


@pytest.mark.parametrize("seed", range(4))
def test_do_against_enumeration(seed):
    network = exact.random_network(6, 3, 2, seed)
    turned = [(scope[::-1], table.T) if seed % 2 else (scope, table) for scope, table in network]
    model = ftps.FactorGraph([3] * 6, turned).given({5: 1}).do({2: 1}).do({2: 0, 3: 2})
    kept = logs_of(network[:2] + network[4:])
    exact.assert_model(model, exact.log_weights([3] * 6, kept, {5: 1, 2: 0, 3: 2}), 20_000)


def test_do_in_a_stack_of_symmetric_tables():
    step = [[0.9, 0.1], [0.1, 0.9]]
    chain = ftps.FactorGraph([2] * 4, [(np.c_[1:4, 0:3], step), ([0], [0.25, 0.75])])
    changed = chain.do({2: 0})
    np.testing.assert_allclose(changed.marginals()[:, 1], [0.75, 0.7, 0, 0.1])
    assert changed.factors()[0][0].tolist() == [[1, 0], [3, 2]]


def test_do_says_what_it_lacks_or_guessed():
    model, step = lawn(), [[0.9, 0.1], [0.1, 0.9]]
    with pytest.raises(ValueError, match=r"'rain', and the model has 2: factor 0.*factor 3"):
        model.with_factors([("rain", [0.3, 0.7])]).do({"rain": "no"})
    with pytest.raises(ValueError, match=r"table of 0.*has none"):
        ftps.FactorGraph([2, 2], [([0, 1], [[1, 2], [3, 4]])]).do({0: 1})
    with pytest.raises(ValueError, match="do sets 'rain' to the unknown state"):
        model.do({"rain": "maybe"})
    with pytest.raises(ValueError, match="evidence is impossible"):
        model.given({"hose": "on"}).do({"hose": "off"})
    with pytest.warns(UserWarning, match="taken as the conditional table of its last"):
        ftps.FactorGraph([2, 2], [([0, 1], step)]).do({1: 0})


def test_factors_build_the_model_again():
    model = lawn().given({"grass": "wet"})
    pairs = model.factors()
    assert pairs[1][0] == ("rain", "hose") and pairs[1][1].tolist() == [[0.6, 0.4], [0.9, 0.1]]
    for log in (False, True):
        again = ftps.FactorGraph(model.states, model.factors(log=log), log=log)
        np.testing.assert_allclose(again.marginals(), lawn().marginals())
    model.factors(log=True)[0][1][:] = 0
    assert model.factors()[0][1].tolist() == [0.8, 0.2]
    with pytest.raises(ValueError, match="log=True"):
        ftps.FactorGraph([2], [([0], [0, -900])], log=True).factors()


def one_off(network):
    tables = [(scope, np.round(table * 128) / 128) for scope, table in network]
    for _, table in tables:
        table[..., 0] += 1 - table.sum(axis=-1)
        table[table[..., 0] < 0] = 0.25, 0.25, 0.5
    tables[-1][1][0, 0, 0, 0] += 0.02
    return tables


@pytest.mark.parametrize(
    ("size", "saved", "most"),
    [
        (200, lambda network: [(s, t.round(2)) for s, t in network], 12),
        (2000, lambda network: [(s, t.round(3)) for s, t in network], 12),
        (2000, one_off, 1.2),
        (12_000, lambda network: [(s, t.astype(np.float32)) for s, t in network], 1.2),
    ],
)
def test_rounded_tables_cost_their_slack(size, saved, most):
    model = ftps.FactorGraph([3] * size, saved(exact.random_network(size, 3, 3, 0)))
    assert model.run(300, rng=1, max_steps=1000).steps.mean() < most


def test_rounded_tables_keep_their_law_as_written():
    """Rows that sum to 0.9 or 1.1 give a law that is plainly not that of the normalised rows."""
    network = [(s, t.round(1)) for s, t in exact.random_network(7, 3, 3, 0)]
    model = ftps.FactorGraph([3] * 7, network, method="mini_bucket")
    run, logs = model.run(400_000, rng=1), exact.log_weights([3] * 7, logs_of(network))
    assert model._engine.elimination.schedule.leaves and run.depth.any()
    exact.assert_draws(run.samples, logs)
    normalised = logs_of([(s, t / t.sum(axis=-1, keepdims=True)) for s, t in network])
    with pytest.raises(AssertionError):
        exact.assert_draws(run.samples, exact.log_weights([3] * 7, normalised))
    assert model.log_partition() == pytest.approx(logsumexp(logs))


def test_too_much_slack_says_how_to_normalise():
    network = [(s, t.round(2)) for s, t in exact.random_network(3000, 3, 3, 0)]
    model = ftps.FactorGraph([3] * 3000, network)
    with pytest.warns(ftps.SlowSamplingWarning) as caught, pytest.raises(ftps.BudgetExceeded):
        model.sample(max_steps=3)
    advice = str(caught[0].message).split("normalise the rows: ")[1].split(", where")[0]
    assert eval(advice).run(5).steps.tolist() == [1] * 5
    with pytest.raises(ValueError, match="normalise the rows"):
        model.marginals([5])
