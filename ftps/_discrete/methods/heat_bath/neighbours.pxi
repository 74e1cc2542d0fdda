# Reads which neighbours favour each site of a line, where couplings depend on the axis at most.
# All that does not depend on the line is worked out beforehand, in `Sides`.

from libc.stdint cimport int64_t, uint8_t, uint64_t

from ftps._discrete.methods.heat_bath.lattice_tables cimport (
    LINE_BYTES,
    MAX_AXES,
    MAX_FACES,
    Stencil,
    masks_of,
)
from ftps._runtime.vector cimport VECTOR_BYTES, Words, blend, load, repeat

# Each count in every lane: to shift by a vector of counts takes half the work of shifting by one.
cdef uint64_t[9][8] COUNTS
for _count in range(9):
    COUNTS[_count][:] = [_count] * 8


cdef struct Shift:
    const uint8_t* starts[2]  # for each bound, the byte that holds the first site's neighbour
    int within  # and its bit in that byte
    Words down, up  # `within`, and 8 less that


cdef struct Sides:
    int parity
    uint8_t* chains[2]  # the lower and the upper, at the parity being updated
    Shift inner[MAX_FACES]
    Shift wrapped[MAX_FACES]
    Words inverts[MAX_AXES]  # all ones if a neighbour favours a site by being down


cdef inline int face_at(int index, int parity, int axes) noexcept nogil:
    """Return the face at `index`, in an order whose last face's neighbours need no shift."""
    return index ^ parity if index >> 1 == axes - 1 else index


cdef inline void find_shift(
    Shift* shift, const uint8_t* for_lower, const uint8_t* for_upper, int64_t bits
) noexcept nogil:
    shift.starts[0], shift.starts[1] = for_lower + (bits >> 3), for_upper + (bits >> 3)
    shift.within = bits & 7
    shift.down, shift.up = load(COUNTS[shift.within]), load(COUNTS[8 - shift.within])


cdef void find_sides(
    Sides* sides, const Stencil* stencil, uint8_t* lower, uint8_t* upper, int parity, bint both
) noexcept nogil:
    cdef int index, face, repels, axes = stencil.axes
    cdef const uint8_t* for_lower
    cdef const uint8_t* for_upper
    lower += stencil.parity_start[parity]
    upper += stencil.parity_start[parity]
    sides.parity, sides.chains[0], sides.chains[1] = parity, lower, upper
    for index in range(2 * axes):
        face, repels = face_at(index, parity, axes), (stencil.repulsive >> (index >> 1)) & 1
        sides.inverts[index >> 1] = repeat(-<uint64_t>repels)
        # Along a repulsive axis, each bound takes its neighbours from the other.
        for_lower = upper if repels and both else lower
        for_upper = lower if repels else upper
        find_shift(&sides.inner[index], for_lower, for_upper, stencil.inner[parity][face])
        find_shift(&sides.wrapped[index], for_lower, for_upper, stencil.wrapped[parity][face])


cdef inline Words spins_at(const Shift* shift, int chain, int64_t place) noexcept nogil:
    # No shift carries bits between words, so a load one byte on supplies each word's top bits.
    # Where the two overlap, they agree.
    cdef const uint8_t* start = shift.starts[chain] + place
    if VECTOR_BYTES > 16:
        return (load(start) >> shift.down) | (load(start + 1) << shift.up)
    return (load(start) >> shift.within) | (load(start + 1) << (8 - shift.within))


cdef inline void find_favours(
    const Stencil* stencil, const Sides* sides, int64_t job, int offset, int chain, Words mirror,
    int axes, bint is_torus, Words* favours,
) noexcept nogil:
    """Set `favours`, for each face, to the sites whose neighbour there favours up.

    Where `mirror` is set, it marks those whose neighbour favours down.
    """
    cdef const uint8_t* masks = masks_of(stencil, job) + offset
    cdef int64_t place = <int64_t>stencil.job_lines[job] * LINE_BYTES + offset
    cdef int index, face, touches = stencil.touches[stencil.job_kinds[job]]
    cdef Words spins, across
    for index in range(2 * axes):
        if index == 2 * axes - 1:
            spins = load(sides.inner[index].starts[chain] + place)
        else:
            spins = spins_at(&sides.inner[index], chain, place)
        face = face_at(index, sides.parity, axes)
        if (touches >> face) & 1:
            across = sides.inverts[index >> 1]  # a missing neighbour does not favour up
            if is_torus or (stencil.wraps >> (index >> 1)) & 1:
                across = spins_at(&sides.wrapped[index], chain, place)
            spins = blend(load(masks + (1 + face) * LINE_BYTES), across, spins)
        favours[index] = spins ^ (sides.inverts[index >> 1] ^ mirror)
