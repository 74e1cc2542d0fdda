"""The lattice kernel's rare paths: uniforms whose leading bits equal those of a cut."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.special import expit, logit

import ftps
from ftps._core import Span, encipher
from ftps._discrete.methods.heat_bath.checkerboard import LINE, checkerboard
from ftps._discrete.methods.heat_bath.engines import heat_bath
from ftps._runtime import instruction_sets
from tests.harness import assert_rate

KEY = (1, 2)


def first_sweeps(shape, count, **options):
    """The lower and upper bounds after one sweep from the widest, at each of `count` times."""
    model = ftps.Ising.lattice(shape, method="heat_bath", **options)
    chains = heat_bath(model._system).chains(Span(KEY, 0, 0))
    lower, upper = np.empty((2, *shape), np.int8)
    for time in range(count):
        chains.restart()
        chains.advance(0, time)
        chains.read(0, lower)
        chains.swap_bounds()
        chains.read(0, upper)
        yield lower, upper


def words_at(time, place, purpose, count):
    bits = np.random.SFC64(0)
    words = np.array(encipher((*KEY, 0, 0), (0, time, place, purpose)), np.uint64)
    bits.state = {**bits.state, "state": {"state": words}}
    return bits.random_raw(count)


def mirrored_uniforms(time, jobs, cuts):
    """Per job and site: its mirror bit, its uniform, and how many had tied at its position.

    Only a uniform that ties with a cut in its first eight bits gets any more.
    """
    words = np.stack([words_at(time, lane, 0, 23 * jobs) for lane in range(8)], axis=1)
    planes = iter(np.unpackbits(words.view(np.uint8), axis=1, bitorder="little").astype(int))

    def number(bits):
        return sum((1 - next(planes)) << bit for bit in range(bits))

    for job in range(jobs):
        if job % 16 == 0:
            spares, earlier = [], np.zeros(LINE, int)
        if job % 16 < 2:
            spares.append(number(7))
        leading, mirror = number(8), next(planes)
        uniforms, tied = leading / 2**8, np.isin(leading, np.floor(cuts * 2**8))
        for site in np.flatnonzero(tied):
            own = [int(word) for word in words_at(time, job * LINE + site, 1, 2)]
            middle = spares[earlier[site]][site] if earlier[site] < 2 else own.pop(0) >> 57
            uniforms[site] += (middle + own[0] / 2**64) / 2**15
        yield mirror, uniforms, earlier.copy()
        earlier += tied


def test_a_mirrored_sweep_against_its_uniforms_in_full(use_set):
    shape, beta = (16,) * 4, 0.1
    board = checkerboard(shape, (True,) * 4)
    jobs, cuts = board.phase_starts[1], 2 * expit(-2 * beta * np.array([8, 6, 4, 2]))
    seen = np.zeros(2, int)
    runs = []
    for choice in instruction_sets.SUPPORTED:
        use_set(choice)
        runs.append([lower.copy() for lower, _ in first_sweeps(shape, 25, beta=beta)])
        assert_array_equal(runs[-1], runs[0])
    for time, lower in enumerate(runs[0]):
        # The first colour sees only neighbours that are down. The padding holds zeros.
        spins = board.per_job(lower)[:jobs]
        mirror, uniforms, earlier = np.swapaxes(list(mirrored_uniforms(time, jobs, cuts)), 0, 1)
        assert_array_equal(spins > 0, (spins != 0) & (mirror == 0) & (uniforms < cuts[0]))
        counts, gaps = (spins != 0) & (mirror == 0), np.abs(uniforms - cuts[0])
        # Ties that found both spares taken, and ties in every plane.
        seen += (counts & (earlier >= 2) & (gaps < 2**-9)).sum(), (counts & (gaps < 2**-16)).sum()
    assert seen.min() > 0


def test_sites_that_share_spare_bits_are_independent():
    # Every site that turns up has tied, and half of those that tie turn up.
    chance, size, count = 2.0**-10, 2**20, 150
    totals = np.zeros(17, int)
    for lower, _ in first_sweeps((size,), count, beta=-logit(chance) / 4):
        totals += np.bincount((lower[::2] > 0).reshape(-1, 16, LINE).sum(1).ravel(), minlength=17)
    assert_rate(totals @ np.arange(17), count * size // 2, chance)
    several = 1 - (1 - chance) ** 16 - 16 * chance * (1 - chance) ** 15
    assert_rate(totals[2:].sum(), totals.sum(), several)


@pytest.mark.parametrize("cells", [0.1, 1.5])
def test_ties_where_the_bounds_have_different_counts(cells):
    chance, size, count, field = cells / 2**12, 2**20, 100, 0.2
    coupling, flips = -logit(chance) / 4, np.zeros(2, int)
    for lower, upper in first_sweeps((size,), count, beta=1, coupling=coupling, field=field):
        flips += np.count_nonzero(lower[::2] > 0), np.count_nonzero(upper[::2] < 0)
    assert_rate(flips, count * size // 2, expit(logit(chance) + np.array([2, -2]) * field))


@pytest.mark.parametrize("sign", [1, -1])
def test_ties_are_settled_against_the_case_of_each_count(sign):
    # The first colour is held at random spins. Fields leave the others a chance within one cell.
    shape, chance, count = (512, 512), 0.4 / 2**12, 500
    is_free = np.add.outer(*map(np.arange, shape)) % 2 == 1
    held = np.random.default_rng(0).choice([-1, 1], shape)
    sums = sum(np.roll(held, step, axis) for step in (1, -1) for axis in (0, 1))
    field = np.where(is_free, sign * logit(chance) / 2 - 0.3 * sums, 1e3 * held)
    flips = np.zeros(shape, np.int16)
    for lower, upper in first_sweeps(shape, count, beta=1, coupling=0.3, field=field):
        assert np.array_equal(lower, upper)
        flips += lower == sign
    counts = (sums[is_free] + 4) // 2
    assert_rate(np.bincount(counts, flips[is_free]), count * np.bincount(counts), chance)
