import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse
from scipy.special import expit

import ftps
from ftps._core import Span
from ftps._discrete.methods.heat_bath.engines import on_spin_graph
from ftps._runtime import instruction_sets
from tests.harness import assert_law, assert_rate, fits
from tests.ising import exact


def lattice(shape, **options):
    return ftps.Ising.lattice(shape, method="heat_bath", **options)


def network(*arguments, **options):
    return ftps.Ising(*arguments, method="heat_bath", **options)


def ramp(shape):
    return np.cos(1.7 * np.arange(np.prod(shape))).reshape(shape)


@pytest.mark.parametrize("periodic", [True, False])
@pytest.mark.parametrize(
    "shape", [(1,), (2,), (3,), (8,), (1, 5), (2, 2), (3, 3), (2, 5), (3, 1, 2), (2, 2, 3)]
)
@pytest.mark.parametrize(("coupling", "field"), [(1, 0), (-1, 0), (1, 0.7), (-0.8, "ramp")])
@pytest.mark.thinned(2)
def test_tiny_lattices_against_enumeration(shape, periodic, coupling, field):
    field = ramp(shape) if field == "ramp" else field
    model = lattice(shape, beta=0.17, coupling=coupling, field=field, periodic=periodic)
    matrix = coupling * exact.lattice_matrix(shape, periodic)
    exact.assert_ising(model.sample(30_000, rng=1), matrix, field, 0.17)


@pytest.mark.parametrize("shape", [(2, 2, 2, 2), (2, 1, 2, 2, 1, 2)])
def test_four_dimensions(shape):
    draws = lattice(shape, beta=0.08).sample(100_000, rng=1)
    exact.assert_ising(draws, exact.lattice_matrix(shape), beta=0.08)


@pytest.mark.parametrize("periodic", [True, False])
@pytest.mark.parametrize(
    ("shape", "coupling", "field"),
    [
        ((2051,), 2.0, 0.0),
        ((37, 45), 1.0, 0.0),
        ((3, 1100), -1.0, 0.5),
        ((700, 2), 1.0, "ramp"),
        ((9, 12, 11), -0.7, 0.0),
        ((5, 4, 7, 6), 0.5, 0.3),
        ((3, 2, 3, 2, 3), 0.4, 0.3),
    ],
)
def test_every_site_follows_its_neighbours(shape, coupling, field, periodic):
    """Given all other spins, each site's law is known, so a lost or misplaced bond shows."""
    beta, count = 0.25, 1500
    field = ramp(shape) if field == "ramp" else field
    model = lattice(shape, beta=beta, coupling=coupling, field=field, periodic=periodic)
    # A bond that leads off the lattice can keep the chains apart for ever.
    spins = model.sample(count, rng=1, max_steps=5000).reshape(count, -1).astype(float)
    a, b = np.transpose(exact.lattice_edges(shape, periodic))
    matrix = sparse.csr_array((np.ones(2 * len(a)), (np.r_[a, b], np.r_[b, a])))
    sums = spins @ matrix
    chance = expit(2 * beta * (coupling * sums + np.ravel(field)))
    surprise, variance = (spins > 0) - chance, chance * (1 - chance)
    # Sites on each face, which take other code paths than the bulk, are also tested as a group.
    groups = [np.arange(len(sums.T))[:, None]]
    sites = groups[0].reshape(shape)
    groups += [
        sites.take(end, axis).reshape(1, -1) for axis in range(len(shape)) for end in (0, -1)
    ]
    for weight in (np.ones_like(sums), sums):
        for group in groups:
            per_draw = (surprise * weight)[:, group].sum(2)
            spread = np.maximum(per_draw.var(0), (variance * weight**2)[:, group].sum(2).mean(0))
            assert np.abs(per_draw.mean(0) / np.sqrt(spread / count)).max() < 7.5


@pytest.mark.parametrize(("side", "beta", "count"), [(16, 0.35, 60_000), (32, 0.3, 60_000)])
def test_energy_against_the_density_of_states(side, beta, count):
    draws = lattice((side, side), beta=beta).sample(count, rng=1)
    assert_law(exact.energy_levels(draws), exact.torus_energy_law(side, beta))


def test_the_two_references_agree():
    assert exact.kaufman_energy_law(16, 16, 0.4) == pytest.approx(
        exact.torus_energy_law(16, 0.4), abs=2e-9
    )


@pytest.mark.parametrize("shape", [(6, 10), (64, 48), (256, 300)])
def test_energy_against_kaufman(shape):
    draws = lattice(shape, beta=0.3).sample(min(10**8 // np.prod(shape), 50_000), rng=1)
    if shape[0] < 100:
        assert_law(exact.energy_levels(draws), exact.kaufman_energy_law(*shape, 0.3))
    logs = exact.kaufman_log_partition(*shape, 0.3 + np.array([-1e-4, 0, 1e-4])).real
    mean, variance = -(logs[2] - logs[0]) / 2e-4, np.diff(logs, 2)[0] / 1e-8
    energies = 4 * exact.energy_levels(draws) - 2 * np.prod(shape)
    assert abs(energies.mean() - mean) < 6 * np.sqrt(variance / len(draws))


@pytest.mark.parametrize("values", [(-1, 1), (0, 1), (1, 0), (2.5, 1.0), (300, 301)])
@pytest.mark.parametrize("fixed", [False, True])
def test_mixed_signs_and_fields(values, fixed):
    matrix = exact.random_matrix(8, seed=3)
    field = ramp((8,)) - np.mean(values) * matrix.sum(1)
    pins = {2: values[0], 5: values[1]} if fixed else {}
    draws = network(matrix, field, beta=0.6, values=values).given(pins).sample(300_000, rng=1)
    exact.assert_ising(draws, matrix, field, 0.6, values, pins)


@pytest.mark.parametrize("coupling", [1, -1])
def test_fixed_sites_on_a_lattice(coupling):
    model = lattice((3, 4), beta=0.3, coupling=coupling).given({(0, 1): 1, (2, 3): -1, 4: 1})
    matrix = coupling * exact.lattice_matrix((3, 4))
    exact.assert_ising(model.sample(60_000, rng=1), matrix, beta=0.3, fixed={1: 1, 11: -1, 4: 1})


def test_depression_network():
    weights, field = exact.depression()
    law = exact.ising_law(weights, field, values=(0, 1))
    assert law[0] == pytest.approx(0.4989529965)
    draws = network(weights, field, values=(0, 1)).sample(400_000, rng=1)
    assert_law(exact.state_numbers(draws), law)


class TestNegativeControls:
    """The classic mistakes, made with the real kernel, must fail the harness."""

    matrix, field = np.array([[0, 1.0], [1.0, 0]]), np.array([0.4, -0.1])

    def counts(self, sweeps_of):
        chains = network(self.matrix, self.field)._engine.chains(Span((1, 2), 0, 0))
        states, draws = np.empty((32, 2), np.int8), []
        for group in range(600):
            waiting = np.ones(32, bool)
            for apart in sweeps_of(chains, group):
                met = waiting & ((apart >> np.arange(32)) & 1 == 0)
                chains.read(group, states)
                draws.append(states[met])
                waiting &= ~met
                if not waiting.any():
                    break
        return np.bincount(exact.state_numbers(np.concatenate(draws)), minlength=4)

    def passes(self, sweeps_of):
        return fits(self.counts(sweeps_of), exact.ising_law(self.matrix, self.field))

    def doubling(self, fresh):
        def sweeps_of(chains, group):
            for level in range(20):
                chains.restart()
                for time in reversed(range(2**level)):
                    apart = chains.advance(group, time + fresh * 2**level)
                yield apart

        return sweeps_of

    def test_coupling_from_the_past_passes(self):
        assert self.passes(self.doubling(fresh=False))

    def test_fresh_randomness_fails(self):
        assert not self.passes(self.doubling(fresh=True))

    def test_forward_coupling_fails(self):
        def forward(chains, group):
            chains.restart()
            return (chains.advance(group, time) for time in range(10**6))

        assert not self.passes(forward)


MODELS = {
    "torus": lambda: lattice((200, 700), beta=0.3),
    "odd": lambda: lattice((35, 33), beta=0.3, coupling=-1, field=0.2),
    "free": lambda: lattice((9, 10, 11), beta=0.15, field=ramp((9, 10, 11)), periodic=False),
    "packed network": lambda: network(
        sparse.diags_array([ramp((4199,))] * 2, offsets=[1, -1]), ramp((4200,)), beta=0.5
    ),
    "network": lambda: network(exact.random_matrix(300, 1, density=0.02), ramp((300,)), beta=0.4),
}


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("instruction_set", instruction_sets.INSTRUCTION_SETS[1:])
def test_instruction_sets_agree(name, instruction_set, use_set):
    if instruction_set not in instruction_sets.SUPPORTED:
        pytest.skip(f"this processor has no {instruction_set}")
    runs = []
    for choice in ("baseline", instruction_set):
        use_set(choice)
        model = MODELS[name]()
        assert type(model._engine.chains(Span((1, 2), 0, 1))).__module__.endswith(choice)
        runs.append(model.run(70, rng=1))
    assert_array_equal(runs[0].samples, runs[1].samples)
    assert_array_equal(runs[0].steps, runs[1].steps)


@pytest.mark.parametrize("name", MODELS)
def test_block_schedules_agree(name):
    engine = MODELS[name]()._engine
    draws = np.empty((4, 40, engine.sites // engine.group), np.int8)
    schedules = [(1, 2), (5, 3), (engine.first_block(Span((0, 0), 0, 0)) * 3 // 4, 1), (150, 2)]
    for out, (first_block, growth) in zip(draws, schedules, strict=True):
        engine.chains(Span((1, 2), 3, 40)).fill(out, first_block, growth)
        assert_array_equal(out, draws[0])


@pytest.mark.parametrize("scale", [1e-4, 0.1, 0.4])
def test_the_integer_filter_never_overrules_the_full_test(scale):
    matrix = scale * exact.random_matrix(40, seed=2, density=0.15)
    matrix[0, 1] = matrix[1, 0] = 30
    field = 15 * ramp((40,)) ** 9
    field[0] = 31
    system = network(matrix, field)._system
    draws = np.empty((2, 4000, 40), np.int8)
    for out, filtered in zip(draws, (True, False), strict=True):
        on_spin_graph(system, filtered).chains(Span((1, 2), 0, 4000)).fill(out, 12)
    assert_array_equal(draws[0], draws[1])


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("chance", [1e-6, 1.5 / 2**14])
def test_rare_spins_turn_up_at_their_rate(sign, chance):
    field = sign * np.log(chance / (1 - chance)) / 2
    for model, count in (
        (lattice((1000, 1000), beta=1, coupling=0, field=field), 120),
        (network(np.zeros((1000, 1000)), field), 120_000),
    ):
        assert_rate(np.count_nonzero(model.sample(count, rng=1) == sign), 120 * 10**6, chance)


def test_rare_spins_without_a_field():
    """The mirrored kernel, sweep by sweep: a spin leaves an ordered line with a known chance."""
    beta, size = np.log(1e5) / 4, 2**20
    chains = lattice(size, beta=beta)._engine.chains(Span((1, 2), 0, 0))
    state, flipped = np.empty(size, np.int8), 0
    for time in range(200):
        chains.restart()
        chains.advance(0, time)
        chains.read(0, state)
        flipped += np.count_nonzero(state[::2] > 0)
    assert_rate(flipped, 200 * size // 2, expit(-4 * beta))


def test_huge_terms_leave_the_small_ones():
    hard_core = -1e30 * exact.lattice_matrix((5,))
    draws = network(hard_core, -0.3, values=(0, 1)).sample(100_000, rng=1)
    exact.assert_ising(draws, hard_core / 1e27, -0.3, values=(0, 1))
    tug = np.array([[0, 1e20, 1e20], [1e20, 0, 0], [1e20, 0, 0]])
    draws = network(tug, [0.5, 1e25, -1e25]).sample(100_000, rng=1)
    assert_rate(np.count_nonzero(draws[:, 0] > 0), len(draws), expit(1))


@pytest.mark.parametrize(("beta", "periodic"), [(0.2, False), (0.36, True)])
def test_a_large_draw_takes_few_bytes_a_site(beta, periodic):
    tracemalloc.start()
    try:
        lattice((2048, 2048), beta=beta, periodic=periodic).sample(rng=1)
        assert tracemalloc.get_traced_memory()[1] < 8 * 2048**2
    finally:
        tracemalloc.stop()


def test_threads_share_one_large_draw():
    model = lattice((1201, 1100), beta=0.3)
    assert model._threads_per_draw > 1
    assert_array_equal(model.sample(rng=1, workers=2), model.sample(rng=1))


def test_a_large_sparse_tree():
    """On a tree without a field the bonds are independent."""
    size = 50_000
    rng = np.random.default_rng(0)
    edges = np.stack([np.arange(1, size), rng.integers(np.arange(1, size))], axis=1)
    signs = rng.choice([-1, 1], size - 1)
    model = ftps.Ising.from_edges(edges, 0.3 * signs, method="heat_bath")
    draws = model.sample(32, rng=1)
    happy = draws[:, edges[:, 0]] * draws[:, edges[:, 1]] == signs
    assert_rate(happy.sum(), happy.size, expit(0.6))
