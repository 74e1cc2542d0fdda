"""Repair must give the very draws of full sweeps."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import ftps
from ftps._core import Span
from ftps._discrete.methods.heat_bath.engines import on_spin_graph
from ftps._runtime import instruction_sets
from tests.harness import data_file


def noise(*shape):
    return np.random.default_rng(0).normal(size=shape)


def ising(shape, beta=0.3, **options):
    return ftps.Ising.lattice(shape, beta=beta, method="heat_bath", **options)


def potts(shape, beta=0.5, **options):
    return ftps.Potts.lattice(shape, q=3, beta=beta, method="heat_bath", **options)


def braid(size):
    """A ring in which each node is also joined to the third after it."""
    nodes = np.arange(size)
    return np.concatenate([np.stack([nodes, (nodes + step) % size], 1) for step in (1, 3)])


def signed_braid(size):
    return ftps.Ising.from_edges(braid(size), 0.25 * noise(2 * size), method="heat_bath")


MODELS = {
    "mirrored torus": lambda: ising((900, 40)),
    "odd torus in a field": lambda: ising((801, 45), field=0.1),
    "image": lambda: ising((700, 50), 0.5, field=noise(700, 50), periodic=False),
    "fixed sites": lambda: ising((900, 40)).given({(0, 0): 1, (450, 7): -1}),
    "axes": lambda: ising((900, 40), coupling=[0.7, -1.1]),
    "axes in a field": lambda: ising((900, 40), coupling=[0.7, 1.1], field=0.1),
    "bonds": lambda: ising((900, 40), 0.25, coupling=noise(2, 900, 40)),
    "bonds in a field": lambda: ising((900, 40), 0.25, coupling=noise(2, 900, 40), field=0.2),
    "ring": lambda: ising((60_001,), 0.7),
    "three axes": lambda: ising((600, 7, 8), 0.15),
    "colour torus": lambda: potts((121, 45)),
    "colour image": lambda: potts((120, 50), 0.6, field=noise(120, 50, 3), periodic=False),
    "repelling colours": lambda: potts((120, 50), 0.4, coupling=-1.0),
    "small graph": lambda: signed_braid(3000),
    "packed graph": lambda: signed_braid(6000),
    "colour graph": lambda: ftps.Potts.from_edges(braid(3000), 0.35, q=3, method="heat_bath"),
}


def draws(engine, size, count, block, margin, *options):
    out, statistics = np.empty((count, size), np.int8), np.zeros((2, count), np.int64)
    span = Span((1, 2), 0, 0, 10**5).aside((3, 4), 3, count, tuple(statistics))
    engine.chains(span, *options).fill(out, block, 2, margin)
    assert span.done == count
    return out, *statistics


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("instructions", instruction_sets.SUPPORTED)
def test_repair_gives_the_draws_of_full_sweeps(name, instructions, use_set):
    use_set(instructions)
    model = MODELS[name]()
    engine, size, count = model._engine, len(model.labels), 6
    expected = draws(engine, size, count, 400, 0)[0]
    has_patched, meeting = False, np.median(draws(engine, size, count, 1, 0)[1]) / 2
    for margin in (1, 5):
        for block in np.unique(np.ceil(meeting * np.geomspace(0.1, 1, 7)).astype(int)):
            found, steps, depth = draws(engine, size, count, block, margin)
            assert_array_equal(found, expected)
            has_patched |= ((depth > 0) & (steps < 3 * block)).any()  # whole rounds take more
    assert has_patched


def test_a_lone_lane_repairs_to_the_draws_of_all_lanes():
    engine = on_spin_graph(signed_braid(6001)._system)
    expected = draws(engine, 6001, 8, 400, 0)[0]
    for block, margin in ((1, 1), (8, 1), (12, 4)):
        found, _, depth = draws(engine, 6001, 8, block, margin, None, True)
        assert_array_equal(found, expected)
        assert depth.any()


@pytest.mark.parametrize(
    "build",
    [
        lambda: ising((1100, 1000), 0.45, field=noise(1100, 1000)),
        lambda: potts((200, 200), 0.6, field=noise(200, 200, 3)),
    ],
)
def test_threads_share_a_repair(build):
    model = build()
    assert model._threads_per_draw > 1
    model._engine._measured, model._engine._repairs = 12, True
    alone, shared = (model.run(rng=1, workers=workers, max_steps=9999) for workers in (1, 2))
    assert alone.depth > 0
    assert alone.steps == shared.steps
    assert_array_equal(alone.samples, shared.samples)
    model._engine._repairs = False
    assert_array_equal(model.sample(rng=1), shared.samples)


@pytest.mark.parametrize("name", ["image", "colour image", "packed graph"])
def test_steps_and_budgets_do_not_depend_on_the_call(name):
    model = MODELS[name]()
    model._engine._measured, model._engine._repairs = 8, True
    run = model.run(40, rng=1)
    assert_array_equal(model.run(3, rng=1, offset=31).steps, run.steps[31:34])
    assert_array_equal(model.sample(40, rng=1, max_steps=int(run.steps.max())), run.samples)
    with pytest.raises(ftps.BudgetExceeded) as error:
        model.sample(40, rng=1, max_steps=int(run.steps.max()) - 1)
    assert_array_equal(error.value.partial.samples, run.samples[: run.steps.argmax()])


@pytest.mark.parametrize(("name", "coupling"), [("denoise_horse", 1.25), ("segment_coins", 1.0)])
def test_cold_images_get_no_warning(name, coupling):
    with np.load(data_file(f"models/img_{name}.npz")) as data, warnings.catch_warnings():
        warnings.simplefilter("error")
        model = ftps.Ising.from_edges(data["edges"], coupling, data["field"])
        assert model._doubt is None
        assert model._engine.pilot.block
