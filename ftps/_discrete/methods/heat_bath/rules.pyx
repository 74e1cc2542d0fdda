"""Where theory says how the bounding chains fare, so that no pilot is needed.

An undecided neighbour leaves a node undecided with a chance of at most its influence: |beta J| for
spins of size 1, and for colours. If the matrix of influences has no eigenvalue of 1 or more, the
undecided nodes die out (Dobrushin's condition, in Hayes's form). On a lattice whose bonds all
attract they do so up to the critical point, whatever the fields.
"""

from libc.math cimport INFINITY, fabs, hypot, pow, sqrt
from libc.stdint cimport int32_t, int64_t, uint8_t

from ftps._core cimport prefetch
from ftps._runtime.arrays cimport Summary

import numpy as np

from ftps._discrete.systems.colours import ColourSystem
from ftps._discrete.systems.spins import SpinSystem

# By dimension: the critical beta J, and how steeply the meeting time grows towards it, as fitted.
CRITICAL = {2: (0.4406, 1.75), 3: (0.2216, 1.1), 4: (0.1497, 0.85)}
# By dimension, the beta J past which clusters win: the critical point in two dimensions, and well
# beyond it in more, where the heat bath holds out longer.
ORDERED_COUPLING = {2: 0.4406, 3: 0.25, 4: 0.18}
cdef int ORDERED_SIDE = 12
cdef double BOUNDED_STEEPNESS = 0.55, MOST_CLOSENESS = 0.93, MOST_INFLUENCE = 0.95


def is_ordered_ferromagnet(system):
    grid = system.layout.lattice
    if grid is None or not system.is_symmetric_lattice or system.layout.weights.ndim:
        return False
    cdef double strength = system.beta * float(system.layout.weights)
    return (
        (strength > 0 or grid.is_bipartite)
        and min(grid.sides, default=0) >= ORDERED_SIDE
        and fabs(strength) >= ORDERED_COUPLING.get(len(grid.sides), INFINITY)
    )


def meeting_rate(system):
    """Return a guess at sweeps / log(sites) if the chains are sure to meet soon, or else 0."""
    cdef double scale, rate, influence
    if isinstance(system, SpinSystem):
        grid = system.layout.lattice
        if grid is not None and len(grid.sides) in CRITICAL:
            rate = below_critical(system, grid)
            if rate:
                return rate
        scale = system.beta * ((system.values[1] - system.values[0]) / 2) ** 2
    elif isinstance(system, ColourSystem):
        scale = system.beta
    else:
        return 0.0
    is_free = True if system.fixed is None else system.fixed < 0
    influence = influence_of(system.layout, fabs(scale), is_free) if scale else 0
    return rate_at(influence, BOUNDED_STEEPNESS) if influence < MOST_INFLUENCE else 0.0


cdef double rate_at(double closeness, double steepness) noexcept:
    return 0.33 + 0.75 * closeness / pow(1 - closeness, steepness)


cdef double influence_of(layout, double scale, is_free) except? -1:
    cdef Summary weights
    if layout.lattice is not None:
        weights = Summary(layout.weights)
        return 2 * len(layout.lattice.sides) * scale * max(weights.most, -weights.least, 0)
    flags = np.empty(layout.size, np.uint8)
    flags[:] = is_free
    return scale * spectral_bound(layout.edges, layout.weights, flags, MOST_INFLUENCE / scale)


cdef double below_critical(system, grid) except? -1:
    cdef double critical, steepness, beta = system.beta
    critical, steepness = CRITICAL[len(grid.sides)]
    cdef Summary weights = Summary(system.layout.weights)
    cdef bint attracts = beta * weights.least >= 0 and beta * weights.most >= 0
    if not attracts and not (weights.least * weights.most >= 0 and grid.is_bipartite):
        return 0
    if fabs(beta) * weights.largest > MOST_CLOSENESS * critical:
        return 0
    # Fields and fixed sites take the model further from the critical point.
    cdef Summary field = Summary(system.field)
    cdef double steady = fabs(beta * field.mean) if attracts else 0
    cdef double varying = max(fabs(beta) * field.mean_size - steady, 0)
    cdef double damping = hypot(sqrt(steady / (steady + 1)), 0.8 * varying / (varying + 0.7))
    if system.fixed is not None:
        damping = hypot(damping, 1 - system.free_count / system.size)
    cdef double closeness = fabs(beta) * weights.mean_size / critical
    return rate_at(max(1 - hypot(1 - closeness, damping * closeness), 0), steepness)


def spectral_bound(
    const int32_t[:, ::1] edges, const double[:] weights, const uint8_t[::1] is_free, double limit
):
    """Return a typical eigenvalue of A, or inf unless its largest is surely below `limit`.

    A is |weights| among the free nodes. For any positive v, its largest eigenvalue lies between
    v'Av / v'v and the greatest (Av)_i / v_i, and a few steps of the power method bring those
    together. The result is half way between the lower of them and the mean row sum.
    """
    cdef int64_t node, edge, size = is_free.shape[0]
    cdef double[:, ::1] vectors = np.zeros((size, 2))  # v and Av, side by side for the cache
    cdef double upper, lower, product, norm, mean = 0, result = INFINITY
    cdef int32_t first, second
    cdef int step
    with nogil:
        for node in range(size):
            vectors[node, 0] = is_free[node]
        for step in range(8):
            for edge in range(edges.shape[0]):
                first, second = edges[edge, 0], edges[edge, 1]
                prefetch(&vectors[edges[min(edge + 32, edges.shape[0] - 1), 1], 0])
                if vectors[first, 0] != 0 and vectors[second, 0] != 0:
                    vectors[first, 1] += fabs(weights[edge]) * vectors[second, 0]
                    vectors[second, 1] += fabs(weights[edge]) * vectors[first, 0]
            upper = product = norm = 0
            for node in range(size):
                if is_free[node]:
                    upper = max(upper, vectors[node, 1] / vectors[node, 0])
                    product += vectors[node, 0] * vectors[node, 1]
                    norm += vectors[node, 0] * vectors[node, 0]
                    # Some of v is kept, or the two sides of a bipartite graph would trade places.
                    vectors[node, 0] = 0.2 * vectors[node, 0] + vectors[node, 1] / limit
                    vectors[node, 1] = 0
            lower = product / max(norm, 1e-300)
            mean = mean if step else lower
            if upper < limit:
                result = (mean + lower) / 2
            if upper < limit or not lower < limit:
                break
    return result
