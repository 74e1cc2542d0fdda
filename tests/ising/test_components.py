"""Models whose components need different methods, and the cost of choosing."""

import signal
import threading
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import linalg, sparse
from scipy.special import comb, softmax

import ftps
from ftps._discrete.methods import chains
from ftps._discrete.methods.choice import choose
from ftps._discrete.methods.elimination import orders
from ftps._discrete.methods.elimination.engine import Elimination
from ftps._discrete.methods.elimination.mini_buckets import split_schedule
from ftps._discrete.methods.limits import Limits
from ftps._graphs.grid import Grid, recognised
from ftps._graphs.input import simplified
from tests.cases.ising import components
from tests.harness import assert_law, assert_rate
from tests.ising import exact


def uniform(size, coupling):
    return coupling * (1 - np.eye(size))


def ups_law(size, coupling):
    """Of the number of spins up, when every pair has one coupling."""
    ups = np.arange(size + 1)
    return softmax(np.log(comb(size, ups)) + coupling * (2 * ups - size) ** 2 / 2)


def methods_of(model):
    return sorted({part.plan.method for part in model._engine._parts})


def test_each_component_takes_its_own_method():
    kinds = [(60, -0.004), (50, 0.05), (40, -0.05), (7, -1.5)]
    order = np.random.default_rng(0).permutation(157)
    matrix = linalg.block_diag(*(uniform(*kind) for kind in kinds))
    model = ftps.Ising(matrix[order][:, order])
    assert methods_of(model) == ["cluster", "elimination", "heat_bath", "mini_bucket"]
    assert "1 by cluster" in repr(model)
    draws = model.sample(30_000, rng=1)[:, np.argsort(order)] > 0
    ups = [part.sum(1) for part in np.split(draws, [60, 110, 150], axis=1)]
    for counts, kind in zip(ups, kinds, strict=True):
        assert_law(counts, ups_law(*kind))


def test_the_contract_case_has_several_engines():
    assert len(methods_of(components())) >= 3


def test_like_components_have_their_own_randomness():
    model = ftps.Ising(linalg.block_diag(*[uniform(40, -0.05)] * 2), method="mini_bucket")
    assert len(model._engine._parts) == 2
    draws = model.sample(20_000, rng=1)
    assert_rate((draws[:, :40] == draws[:, 40:]).sum(0), len(draws), 0.5)


def test_many_components_go_in_bulk():
    kinds = [(40, 0.1), (30, -0.004), (5, -2.0)]
    model = ftps.Ising(sparse.block_diag([uniform(*kind) for kind in kinds * 300]))
    assert len(model._engine._parts) <= 4
    draws = model.sample(40, rng=1).reshape(-1, 75) > 0
    for part, kind in zip(np.split(draws, [40, 70], axis=1), kinds, strict=True):
        assert_law(part.sum(1), ups_law(*kind))


def test_one_hard_component_among_many_of_its_size():
    blocks = [uniform(40, -0.004)] * 30 + [uniform(40, -0.06)] + [uniform(40, -0.003)] * 33
    model = ftps.Ising(sparse.block_diag(blocks))
    assert model.method == "mini_bucket" and len(model._engine._parts) < 12
    assert_law((model.sample(3000, rng=1)[:, 1200:1240] > 0).sum(1), ups_law(40, -0.06))


def test_many_wide_components_share_the_memory():
    blocks = [exact.random_matrix(19, seed, density=1) for seed in range(24)]
    model = ftps.Ising(sparse.block_diag(blocks))._under(Limits(table_cells=2**21))
    schedules = [part.engine.elimination.schedule for part in model._engine._parts]
    assert sum(each.cells for each in schedules) <= 2**21 + 24 * 2**16
    draws = model.sample(2000, rng=1)[:, -19:]
    assert_rate(
        np.count_nonzero(draws[:, 0] == draws[:, 1]),
        2000,
        ftps.Ising(blocks[-1]).given({0: 1}).marginals()[1],
    )


def test_a_budget_error_names_the_component_that_ran_out():
    model = ftps.Ising(sparse.block_diag([uniform(40, -0.1), uniform(300, 0.02)]))
    with pytest.raises(ftps.BudgetExceeded, match="component that uses method 'mini_bucket'"):
        model.sample(300, rng=1, max_steps=40)


@pytest.mark.parametrize(("size", "q"), [(1000, 256), (5, 5000), (1, 10**5)])
def test_many_colours_on_a_chain_keep_to_clusters(size, q):
    edges = np.c_[0 : size - 1, 1:size]
    assert ftps.Potts.from_edges(edges, q=q, n=size + 20).method == "cluster"


def test_large_factors_are_not_called_wide():
    with pytest.raises(ValueError, match="factors alone"):
        ftps.Potts.from_edges(np.c_[0:199, 1:200], np.arange(1, 200), q=1000).log_partition()


def test_holes_in_a_cold_lattice():
    rng = np.random.default_rng(0)
    field, is_free = rng.normal(0, 0.3, (40, 60)), np.zeros((40, 60), bool)
    is_free[1:13, 1:30] = is_free[20:31, 3:15] = is_free[35:37, 40:42] = True
    pins = {tuple(site): rng.choice([-1, 1]) for site in np.argwhere(~is_free)}
    model = ftps.Ising.lattice((40, 60), beta=0.8, field=field).given(pins)
    draws = model.sample(4000, rng=1)
    assert_rate((draws > 0).sum(0), len(draws), model.marginals())


def test_a_large_part_of_a_lattice_stays_a_lattice():
    wall = {(row, 3): 1 for row in range(80)}
    model = ftps.Ising.lattice((80, 80), beta=0.43, periodic=False).given(wall)
    assert any(part.places is not None for part in model._engine._parts)
    draws = model.sample(400, rng=1)
    strip = ftps.Ising.lattice((80, 4), beta=0.43, periodic=False).given(wall)
    assert_rate((draws[:, :, :4] > 0).sum(0), len(draws), strip.marginals())
    assert (draws[:, :, 4] > 0).mean() > 0.7 and (draws[:, :, 70].std(0) > 0).all()


def test_threads_share_one_draw_of_a_large_part():
    edges = np.concatenate([Grid.of((50, 50), True).edges(), [[2500, 2501]]])
    model = ftps.Ising.from_edges(edges, beta=0.6)
    assert methods_of(model) == ["cluster", "elimination"] and model._threads_per_draw == 2
    assert_array_equal(model.sample(rng=1, workers=2), model.sample(rng=1))


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("shape", [(40,), (5, 7), (3, 4, 5)])
def test_a_listed_lattice_is_recognised(shape, periodic):
    grid = Grid.of(shape, periodic, 0.5)
    graph = simplified(grid.listed(), "edges")
    found = recognised(graph)
    assert (found.shape, found.wraps, found.weights) == (shape, grid.wraps, 0.5)
    graph.edges[-1, 0] -= 2
    assert recognised(graph) is None


@pytest.mark.parametrize("values", [(-1, 1), (0, 1), (3, 2)])
def test_an_edge_list_of_a_lattice_uses_its_kernel(values):
    edges, field = exact.lattice_edges((8, 130), False), np.cos(np.arange(1040))
    field -= 0.3 * np.bincount(np.ravel(edges)) * np.mean(values)
    model = ftps.Ising.from_edges(edges, 0.3, field, values=values, method="heat_bath")
    model = model.given({17: values[0]})
    assert model._engine.group == 1
    draws = model.sample(5000, rng=1)
    assert np.isin(draws, values).all()
    assert_rate((draws == values[1]).sum(0), len(draws), model.marginals())


def test_a_hopeless_model_names_what_was_tried_and_the_cost():
    model = ftps.Ising(exact.random_matrix(90, seed=1))
    findings = r"apart after [\d,]+ sweeps.*frustrated.*width.*mini-buckets of [\d,]+ entries"
    with (
        pytest.warns(ftps.SlowSamplingWarning, match=rf"{findings}.*proposals \(.* years\) a draw"),
        pytest.raises(ftps.BudgetExceeded),
    ):
        model.sample(max_steps=50)


@pytest.mark.filterwarnings("error")
def test_a_frustrated_torus_past_the_critical_coupling_is_really_tried():
    model = ftps.Ising.lattice((13, 13), beta=0.45, coupling=-1)
    assert model.sample(3, rng=1).shape == (3, 13, 13)


def test_no_search_outlasts_a_method_that_works(monkeypatch):
    def refuse(*_):
        raise AssertionError("the whole graph was searched")

    monkeypatch.setattr(orders.Orders, "least_fill", refuse)
    border = {site: 1 for site in np.ndindex(256, 256) if {0, 255} & set(site)}
    for beta, method in ((0.3, "heat_bath"), (0.6, "cluster")):
        assert ftps.Ising.lattice((256, 256), beta=beta).given(border).method == method


def test_a_heat_bath_out_of_patience_waits_for_a_slow_rival(monkeypatch):
    # As on a lattice so large that patience covers few sweeps.
    def most_sweeps(engine, draw_to_beat=np.inf):
        return 1 if draw_to_beat == np.inf else chains.most_sweeps(engine, draw_to_beat)

    monkeypatch.setattr("ftps._discrete.methods.heat_bath.method.most_sweeps", most_sweeps)
    assert ftps.Ising.lattice((128, 128), beta=0.412).method == "heat_bath"


def test_a_failing_heat_bath_stops_at_its_rivals_cost(monkeypatch):
    limits, run = [], chains.Pilot.run
    monkeypatch.setattr(
        chains.Pilot, "run", lambda pilot, limit: limits.append(limit) or run(pilot, limit)
    )
    assert ftps.Ising(uniform(1000, 0.003)).method == "cluster"
    assert max(limits[:-1]) < 100


def interrupted(work):
    """The names of the functions that were running when Ctrl-C stopped a loop of `work`."""
    timer = threading.Timer(0.1, signal.raise_signal, [signal.SIGINT])
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt) as caught:
            timer.start()
            while True:
                work()
    finally:
        timer.join()
        signal.signal(signal.SIGINT, previous)
    return " ".join(entry.name for entry in caught.traceback)


@pytest.mark.parametrize("step", ["exact tables", "tightening"])
def test_long_set_up_answers_ctrl_c(step):
    edges = np.c_[np.repeat(np.arange(900), 22), 900 + np.tile(np.arange(22), 900)]
    model = ftps.Ising.from_edges(edges, 1e-3, method="heat_bath")
    weights = np.random.default_rng(0).normal(size=len(edges))
    system = replace(model._system, layout=model._layout.weighted(weights))
    if step == "tightening":
        factors = system.factors()
        order = orders.Orders(factors.scopes, system.leaves(factors.scopes, 0.01, 1))
        schedule = split_schedule(factors, order.weakest_first(factors), 13, 0, True)
        work = Elimination(factors, schedule).tighten
    else:
        work = partial(choose, system, "elimination", Limits(draws=10**9))
    # A kernel that was deaf to the signal would have run on, and left it to Python's own check.
    # So may one that is sent between two kernels, hence the further tries.
    assert any("raise_error" in interrupted(work) for _ in range(10))
