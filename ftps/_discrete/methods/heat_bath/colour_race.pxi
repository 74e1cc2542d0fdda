# The race at a site of a Potts model. Every term is written as a cost, 1 or more, that multiplies a
# colour's wait. So nothing cancels, and nothing underflows. A colour stays in the race if its
# soonest arrival is no later than every colour's latest.
#
# That alone never starts under hard repulsions, where any colour might be blocked. But a repulsion
# delays only one colour. So with k of them undecided, one of the k + 1 colours that arrive first
# without them is not delayed, and its arrival is a deadline too (Huber 2004).

cimport cython
from libc.math cimport INFINITY
from libc.stdint cimport int32_t, int64_t, uint32_t

from ftps._runtime.vector cimport (
    Floats,
    Ints,
    Sets,
    Words,
    any_set,
    blend,
    floats_at_least,
    repeat_float,
    repeat_int,
    repeat_set,
    smaller_floats,
    times_where,
)
from ftps._streams cimport lowest_bit
from ftps._runtime.sums cimport Sum

import numpy as np

cdef float STRONG_COST = 2


cdef struct Bond:
    Sets surely, maybe  # the colours that pay its cost
    Sets wavers  # all ones if it is a strong repulsion, and its neighbour is undecided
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
    bond.wavers = is_open & floats_at_least(repeat_float(-STRONG_COST), signed_cost)
    undecided[0] |= is_open & ~floats_at_least(repeat_float(1), bond.cost)
    return bond


cdef inline void pay_steady(Floats* arrivals, const Bond* bond, int q) noexcept nogil:
    """Delay the colours that may pay the bond, unless it wavers."""
    cdef Sets payers = bond.maybe & ~bond.wavers, bit = repeat_set(1)
    cdef int colour
    for colour in range(q):
        arrivals[colour] = times_where(arrivals[colour], bond.cost, payers, bit)
        bit += bit


cdef Floats counted_deadline(const Floats* latest, int q, Ints wavering) noexcept nogil:
    """Return the arrival that `wavering` others come before, or a later one."""
    cdef Floats next_one, deadline = repeat_float(-1)
    cdef int colour
    # A lane with too many gains nothing, and must not keep the others waiting.
    cdef Ints is_hopeless = (repeat_int(q - 2) - wavering) >> 31
    wavering |= is_hopeless
    while any_set(<Words>~(wavering >> 31)):
        next_one = repeat_float(INFINITY)
        for colour in range(q):
            next_one = <Floats>blend(
                <Words>floats_at_least(deadline, latest[colour]),
                <Words>next_one,
                <Words>smaller_floats(next_one, latest[colour]),
            )
        deadline = <Floats>blend(<Words>(wavering >> 31), <Words>deadline, <Words>next_one)
        wavering -= repeat_int(1)
    return <Floats>blend(<Words>is_hopeless, <Words>repeat_float(INFINITY), <Words>deadline)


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
