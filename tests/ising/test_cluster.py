from unittest import mock

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.special import expit, logit

import ftps
from ftps._core import Span
from ftps._discrete.methods.cluster.bonds import Bonds
from ftps._discrete.methods.cluster.contraction import ContractionChains
from ftps._discrete.methods.cluster.loops import LoopChains
from tests.harness import assert_law, assert_rate
from tests.ising import exact

CRITICAL = np.log(1 + np.sqrt(2)) / 2


def lattice(shape, **options):
    return ftps.Ising.lattice(shape, method="cluster", **options)


@pytest.mark.parametrize("periodic", [True, False])
@pytest.mark.parametrize("shape", [(1,), (2,), (7,), (2, 2), (3, 3), (2, 5), (4, 3), (2, 3, 2)])
@pytest.mark.parametrize("field", [0, -0.3])
def test_tiny_lattices_against_enumeration(shape, periodic, field):
    draws = lattice(shape, beta=0.35, field=field, periodic=periodic).sample(40_000, rng=1)
    exact.assert_ising(draws, exact.lattice_matrix(shape, periodic), field, 0.35)


@pytest.mark.parametrize(("shape", "periodic"), [((4, 2), True), ((3, 3), False)])
def test_antiferromagnet(shape, periodic):
    draws = lattice(shape, beta=0.4, coupling=-1, periodic=periodic).sample(60_000, rng=1)
    exact.assert_ising(draws, -exact.lattice_matrix(shape, periodic), beta=0.4)


@pytest.mark.parametrize("values", [(-1, 1), (1, 0), (0.5, 2.0)])
@pytest.mark.parametrize("pulled", [False, True])
def test_unfrustrated_signs_fields_and_fixed_nodes(values, pulled):
    signs = np.array([1, -1, -1, 1, 1, -1, 1, -1])
    matrix = exact.random_matrix(8, seed=1, low=0) * np.outer(signs, signs)
    field = pulled * signs * np.linspace(0, 0.5, 8) - np.mean(values) * matrix.sum(1)
    pins = {0: max(values), 1: min(values)} if pulled else {}
    model = ftps.Ising(matrix, field, beta=0.7, values=values, method="cluster").given(pins)
    exact.assert_ising(model.sample(100_000, rng=1), matrix, field, 0.7, values, pins)


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: lattice((3, 4), beta=1, coupling=-1), "odd periodic side"),
        (lambda: ftps.Ising(np.eye(3) - 1, method="cluster"), "odd number of negative"),
        (lambda: lattice(3, beta=1, field=[1, 0, -1]), "opposite ways"),
        (lambda: lattice(6, beta=1).given({0: 1, 3: -1}), "opposite ways"),
    ],
)
def test_says_why_it_does_not_apply(build, cause):
    with pytest.raises(ValueError, match=cause):
        build()


@pytest.mark.parametrize(
    ("shape", "beta", "count"),
    [((8, 6), CRITICAL, 60_000), ((16, 16), 0.5, 15_000), ((32, 40), CRITICAL, 2500)],
)
def test_energy_against_kaufman(shape, beta, count):
    draws = lattice(shape, beta=beta).sample(count, rng=1)
    assert_law(exact.energy_levels(draws), exact.kaufman_energy_law(*shape, beta))


@pytest.mark.parametrize("shape", [(12, 12), (4, 4, 4)])
def test_both_phases_equally_often_when_cold(shape):
    means = lattice(shape, beta=1.0).sample(10_000, rng=1).reshape(10_000, -1).mean(1)
    assert np.abs(means).min() > 0.5
    assert_rate(np.count_nonzero(means > 0), len(means), 0.5)


def bonds_of(size, edges, p, q):
    edges = np.array(edges, np.int32)
    positions = np.arange(len(edges), dtype=np.int32)
    return Bonds(size, edges, np.full(len(edges), logit(p)), q, positions=positions)


def lower_bounds(chains, bonds, times):
    """The lower chain after each sweep, and whether the upper then differs from it."""
    chains.restart()
    for time in times:
        apart = chains.advance(0, time)
        chains.read(0, state := np.empty(bonds, bool))
        yield state, bool(apart)


def is_connected(neighbours, is_open, start, goal):
    seen, queue = {start}, [start]
    for node in queue:
        for bond, other in neighbours[node]:
            if is_open[bond] and other not in seen:
                if other == goal:
                    return True
                seen.add(other)
                queue.append(other)
    return False


@pytest.mark.parametrize(
    ("shape", "height"),
    [
        *[((2, 2), 1), ((2, 9), 8), ((9, 2), 2), ((3, 3), 1), ((4, 5), 3), ((7, 7), 2)],
        *[((3, 40), 2), ((40, 4), 8), ((8, 35), 3)],
    ],
)
@pytest.mark.parametrize("q", [2, 9])
def test_loops_against_a_search_for_every_bond(shape, height, q):
    """Long thin tori have many winding loops, which is where following loops is delicate."""
    edges, size, p = exact.lattice_edges(shape), np.prod(shape), np.sqrt(q) / (1 + np.sqrt(q))
    neighbours = [[] for _ in range(size)]
    for bond, (a, b) in enumerate(edges):
        neighbours[a].append((bond, b))
        neighbours[b].append((bond, a))
    strips = np.split(np.arange(len(edges)), 2 * shape[1] * np.arange(height, shape[0], height))
    # Time runs both ways, and jumps, after which the last sweep's summaries are of no use.
    times = [*range(30, 20, -1), 41, 43, *range(12)]

    for key in range(1 + 500 // len(edges)):

        def sweeps(p, q, kind=ContractionChains, key=key):
            chains = kind(bonds_of(size, edges, p, q), Span((key, 2), 0, 0))
            return lower_bounds(chains, len(edges), times)

        results = sweeps(p, q, lambda bonds, span: LoopChains(shape, bonds, span, height))
        verdicts = sweeps(p, 1), sweeps(p / (p + q * (1 - p)), 1)
        lower, upper = [False] * len(edges), [True] * len(edges)
        for time, (result, apart), (if_connected, _), (always, _) in zip(
            times, results, *verdicts, strict=True
        ):
            for bond in np.concatenate(strips[::-1] if time % 2 else strips).tolist():
                for state in lower, upper:
                    state[bond] = bool(always[bond])
                    if if_connected[bond] and not always[bond]:
                        state[bond] = is_connected(neighbours, state, *edges[bond])
            assert_array_equal(result, lower)
            assert apart == (lower != upper)


@pytest.mark.parametrize("shape", [(2, 9), (4, 5), (3, 40), (40, 4), (33, 31), (70, 64)])
@pytest.mark.parametrize("q", [2, 4])
def test_the_two_kernels_agree_bond_for_bond(shape, q):
    """A single strip is swept in the order of the bonds, as the other kernel sweeps them."""
    edges = exact.lattice_edges(shape)
    bonds = bonds_of(np.prod(shape), edges, np.sqrt(q) / (1 + np.sqrt(q)), q)
    count = 1 + 20_000 // len(edges)
    draws = np.empty((2, count, len(edges)), bool)
    LoopChains(shape, bonds, Span((1, 2), 0, count), shape[0]).fill(draws[0], 3)
    ContractionChains(bonds, Span((1, 2), 0, count)).fill(draws[1], 8, 3)
    assert_array_equal(draws[0], draws[1])


@pytest.mark.parametrize("shape", [(9, 2), (40, 4), (33, 31)])
def test_every_schedule_of_blocks_gives_the_same_draws_over_many_strips(shape):
    edges = exact.lattice_edges(shape)
    bonds = bonds_of(np.prod(shape), edges, 2 / 3, 4)
    count = 20_000 // len(edges)
    draws = np.empty((3, count, len(edges)), bool)
    for out, first_block in zip(draws, (1, 4, 61), strict=True):
        LoopChains(shape, bonds, Span((1, 2), 0, count)).fill(out, first_block)
    assert_array_equal(draws[0], draws[1])
    assert_array_equal(draws[0], draws[2])


def test_contraction_against_a_search_for_every_bond():
    """With a huge q, nearly every update is a query; with q = 1 none is, which shows U < p."""
    size, p = 150, 0.8
    edges = np.random.default_rng(0).integers(size, size=(400, 2))

    def sweeps(p, q):
        chains = ContractionChains(bonds_of(size, edges, p, q), Span((1, 2), 0, 0))
        return (state for state, _ in lower_bounds(chains, len(edges), range(4)))

    state = np.zeros(len(edges), bool)
    runs = sweeps(p, 6), sweeps(p, 1), sweeps(p / (p + 6 * (1 - p)), 1)
    for result, if_connected, always in zip(*runs, strict=True):
        for bond, (a, b) in enumerate(edges):
            state[bond] = False
            graph = sparse.coo_array((np.ones(state.sum()), edges[state].T), (size, size))
            labels = connected_components(graph, directed=False)[1]
            state[bond] = always[bond] or (if_connected[bond] and labels[a] == labels[b])
        assert_array_equal(result, state)


@pytest.mark.parametrize("beta", [CRITICAL, 0.5])
@pytest.mark.parametrize("shape", [(90, 80), (14, 15, 16)])
def test_threads_share_one_draw(shape, beta):
    model = lattice(shape, beta=beta)
    assert model._threads_per_draw == 2
    assert_array_equal(model.sample(rng=1, workers=2), model.sample(rng=1))


@pytest.mark.parametrize("p", [1e-6, 1 - 1.5 / 2**16])
def test_rare_bonds_turn_up_at_their_rate(p):
    draws = ftps.RandomCluster.lattice((200, 200), p=p, q=1).sample(500, rng=1)
    assert_rate(np.count_nonzero(draws), draws.size, p)


def test_a_large_tree_has_independent_bonds():
    size = 20_000
    rng = np.random.default_rng(0)
    edges = np.stack([np.arange(1, size), rng.integers(np.arange(1, size))], axis=1)
    signs = rng.choice([-1, 1], size - 1)
    draws = ftps.Ising.from_edges(edges, 2.0 * signs, method="cluster").sample(50, rng=1)
    happy = draws[:, edges[:, 0]] * draws[:, edges[:, 1]] == signs
    assert_rate(happy.sum(), happy.size, expit(4))


class TestPotts:
    def check(self, model, matrix, q, beta):
        draws = model.sample(100_000, rng=1).reshape(100_000, -1)
        assert draws.dtype == np.int8
        numbers = np.ravel_multi_index(draws.T, (q,) * len(matrix))
        assert_law(numbers, exact.potts_law(matrix, q, beta))

    @pytest.mark.parametrize("q", [2, 3])
    def test_graph(self, q):
        matrix = exact.random_matrix(6, seed=2, low=0, high=2)
        self.check(ftps.Potts(matrix, q, beta=0.8, method="cluster"), matrix, q, 0.8)

    @pytest.mark.parametrize("periodic", [True, False])
    def test_lattice(self, periodic):
        model = ftps.Potts.lattice(
            (2, 3), q=3, beta=0.5, coupling=1.5, periodic=periodic, method="cluster"
        )
        self.check(model, exact.lattice_matrix((2, 3), periodic), 3, 0.75)

    @pytest.mark.parametrize(("q", "dtype"), [(128, np.int8), (129, np.int16), (10**6, np.int32)])
    def test_many_colours(self, q, dtype):
        draws = ftps.Potts([[0, 1], [1, 0]], q, beta=np.log(q), method="cluster").sample(
            50_000, rng=1
        )
        assert draws.dtype == dtype and draws.min() >= 0 and 0.99 * q <= draws.max() < q
        assert_rate(np.count_nonzero(draws[:, 0] == draws[:, 1]), len(draws), q / (2 * q - 1))

    @pytest.mark.parametrize(
        ("options", "message"),
        [
            ({"q": 1}, "q must be at least 2"),
            ({"q": 2.5}, "q must be an integer"),
        ],
    )
    def test_bad_input(self, options, message):
        with pytest.raises((TypeError, ValueError), match=message):
            ftps.Potts(**{"couplings": [[0, 1], [1, 0]], "q": 3, **options})


class TestRandomCluster:
    @pytest.mark.parametrize("q", [1, 1.5, 7.0])
    def test_graph_with_a_loop_a_repeat_and_sure_bonds(self, q):
        edges = [(0, 1), (1, 2), (2, 0), (2, 3), (3, 3), (1, 0), (3, 4), (4, 0), (4, 1)]
        p = np.array([0.3, 0.6, 0.8, 0.5, 0.4, 0.5, 1.0, 0.7, 0.0])
        model = ftps.RandomCluster(edges, p, q, n=6)
        assert_array_equal(model.edges, edges)
        draws = model.sample(100_000, rng=1)
        assert_law(exact.state_numbers(draws), exact.cluster_law(6, edges, p, q))

    @pytest.mark.parametrize(
        ("shape", "periodic"), [((2, 3), True), ((3, 3), False), ((2, 4), False), ((5,), True)]
    )
    def test_lattice(self, shape, periodic):
        model = ftps.RandomCluster.lattice(shape, p=0.55, q=1.5, periodic=periodic)
        edges = exact.lattice_edges(shape, periodic)
        assert_array_equal(model.edges, edges)
        law = exact.cluster_law(np.prod(shape), edges, 0.55, 1.5)
        assert_law(exact.state_numbers(model.sample(150_000, rng=1)), law)

    def test_no_edges(self):
        assert ftps.RandomCluster([], 0.5, 2, n=3).sample(4).shape == (4, 0)

    @pytest.mark.parametrize(
        ("p", "q", "message"),
        [(1.1, 2, "p must lie"), (np.nan, 2, "p must be finite"), (0.5, 0.9, "q must be at least")],
    )
    def test_bad_input(self, p, q, message):
        with pytest.raises(ValueError, match=message):
            ftps.RandomCluster([(0, 1)], p, q)


@pytest.mark.parametrize(
    ("shape", "beta", "coupling"),
    [((32, 32, 32), 0.22165, 1), ((160, 160), 0.4407, np.linspace(0.999, 1.001, 160))],
)
def test_the_first_draw_of_a_large_critical_model_gets_a_long_enough_block(shape, beta, coupling):
    coupling = np.broadcast_to(coupling, (len(shape), *shape))
    model = ftps.Ising.lattice(shape, beta=beta, coupling=coupling, method="cluster")
    engine, chains, lengths = model._engine, model._engine.chains, []
    pilots = chains(Span((1, 2), 0, 0))
    typical = np.median([pilots.meeting_time(group, 1000) for group in range(5)])

    def watched(span):
        return mock.Mock(wraps=chains(span), fill=lambda out, length, *_: lengths.append(length))

    engine.chains = watched
    engine.fill(Span((1, 2), 0, 1), np.empty((1, *shape), np.int8))
    assert lengths[0] > typical
