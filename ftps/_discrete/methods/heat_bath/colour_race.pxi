# The race at a site of a Potts model. Every term is written as a cost, 1 or more, that multiplies a
# colour's wait. So nothing cancels, and nothing underflows. A colour stays in the race if its
# soonest arrival is no later than every colour's latest.

cimport cython
from libc.math cimport INFINITY
from libc.stdint cimport int32_t, int64_t, uint32_t

from ftps._runtime.vector cimport (
    Floats,
    Ints,
    Sets,
    Words,
    blend,
    floats_at_least,
    repeat_float,
    repeat_set,
)
from ftps._streams cimport lowest_bit
from ftps._runtime.sums cimport Sum

import numpy as np


cdef struct Bond:
    Sets surely, maybe  # the colours that pay its cost
    Floats cost


cdef inline Bond bond_to(Sets neighbour, Floats signed_cost, Sets* undecided) noexcept nogil:
    """Return which colours pay a bond's cost, and mark `undecided` where that is uncertain.

    An attraction costs the colours that differ from the neighbour's. A repulsion, whose sign is
    negative, costs the same colour.
    """
    cdef Sets is_open = several(neighbour), only = neighbour & ~is_open
    cdef Words repels = <Words>(<Ints>signed_cost >> 31)
    cdef Bond bond
    bond.surely = <Sets>blend(repels, <Words>only, <Words>~neighbour)
    bond.maybe = <Sets>blend(repels, <Words>neighbour, <Words>~only)
    bond.cost = <Floats>(<Sets>signed_cost & repeat_set(0x7FFFFFFF))
    undecided[0] |= is_open & ~floats_at_least(repeat_float(1), bond.cost)
    return bond


cdef inline Sets allowed_bit(Floats field_cost, Sets bit) noexcept nogil:
    """Return `bit` where the field allows a colour. It decides fixed sites at any deadline."""
    return floats_at_least(repeat_float(1e37), field_cost) & bit


cdef inline float growth_for(int64_t bonds) noexcept nogil:
    """Return a factor that bounds the error in a ratio of two arrival times."""
    return 1 + NOISE_MARGIN + 3 * (bonds + 4) * FLOAT_ROUNDING


cdef inline Sets survivors(
    const Floats* soonest, Floats deadline, const Race* race, int q, float growth
) noexcept nogil:
    """Return the colours that may still win. `deadline` is the least of the latest arrivals."""
    cdef Sets sets = repeat_set(0), bit = repeat_set(1)
    cdef int colour
    for colour in range(q):
        sets |= floats_at_least(deadline * growth, soonest[colour]) & bit
        bit += bit
    # Costs are cut off at 1e36, and their products overflow, so a deadline so late says nothing.
    return completed(sets & floats_at_least(repeat_float(1e29), deadline), race, q)


@cython.final
cdef class ColourLogs:
    """A Potts model's numbers in full, for the races that floats cannot decide."""

    cdef int q
    cdef double beta
    cdef const double[:, :] field
    cdef const int32_t[::1] fixed  # a colour or -1 for each site; or None

    def __init__(self, system):
        self.q, self.beta, self.fixed = system.q, system.beta, system.fixed
        self.field = np.broadcast_to(system.field, (system.layout.size, system.q))

    cdef void start(self, Sum* logs, int64_t site) noexcept nogil:
        cdef int colour
        for colour in range(self.q):
            logs[colour] = Sum(self.beta * self.field[site, colour], 0)
            if self.fixed is not None and 0 <= self.fixed[site] != colour:
                logs[colour].rounded = -INFINITY

    cdef inline void add_bond(self, Sum* logs, uint32_t neighbour, double weight) noexcept nogil:
        if self.beta * weight != 0:
            add_log(&logs[lowest_bit(neighbour)], self.beta * weight)
