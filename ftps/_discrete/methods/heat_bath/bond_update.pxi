# The update of a lattice with a coupling for each bond. A site has a cut for every state of its
# neighbours. Plane by plane, their spins select one cut's bit, and only that meets U's.

from libc.stdint cimport int64_t, uint8_t, uint32_t, uint64_t

from ftps._discrete.methods.heat_bath.lattice_tables cimport (
    BOND_PLANES,
    LINE,
    LINE_BYTES,
    MAX_FACES,
    Stencil,
    bond_cut,
    masks_of,
)
from ftps._runtime.odds cimport below_cut
from ftps._runtime.vector cimport (
    VECTOR_WORDS,
    Streams,
    Words,
    any_set,
    blend,
    load,
    majority,
    next_plane,
    repeat,
    store,
    where_different,
)
from ftps._streams cimport CLOSE_CALL, Stream, lowest_bit, open_stream


cdef inline Words shifted(const uint8_t* line, int64_t bits) noexcept nogil:
    """Return the vector that begins `bits` bits after `line`. See `spins_at`."""
    cdef const uint8_t* start = line + (bits >> 3)
    cdef int within = bits & 7
    return (load(start) >> within) | (load(start + 1) << (8 - within))


cdef inline Words neighbours(
    const Stencil* stencil, const uint8_t* line, int parity, int face, const uint8_t* masks,
    int touches,
) noexcept nogil:
    """Return the spins across one face of each site. Past a free end they mean nothing."""
    cdef Words on_face, spins = shifted(line, stencil.inner[parity][face])
    if (touches >> face) & (stencil.wraps >> (face >> 1)) & 1:
        on_face = load(masks + (1 + face) * LINE_BYTES)
        return blend(on_face, shifted(line, stencil.wrapped[parity][face]), spins)
    return spins


cdef inline Words selected(const uint8_t* cases, const Words* spins, int count) noexcept nogil:
    """Return each site's bit in the case whose binary number its bits in `spins` spell."""
    cdef Words[32] choices
    cdef int index, level
    for index in range(1 << (count - 1)):
        choices[index] = blend(spins[0], load(cases + LINE_BYTES), load(cases))
        cases += 2 * LINE_BYTES
    # Each level halves the choices, by one more neighbour's spin.
    for level in range(1, count):
        for index in range(1 << (count - 1 - level)):
            choices[index] = blend(spins[level], choices[2 * index + 1], choices[2 * index])
    return choices[0]


cdef Words settle_bond_ties(
    const Phase* phase, int64_t job, int offset, const Words* spins, const Words* bits, Words ties
) noexcept nogil:
    """Return those of the sites in `ties` whose U is below their cut, by further bits."""
    cdef uint64_t[VECTOR_WORDS] words
    cdef uint64_t left
    cdef uint32_t prefix
    cdef int word, bit, site, index, case
    cdef Stream rest
    store(words, ties)
    for word in range(VECTOR_WORDS):
        # `left` holds the ties not yet settled; `left & (left - 1)` clears its lowest bit.
        left = words[word]
        while left:
            bit, case, prefix = lowest_bit(left), 0, 0
            left &= left - 1
            for index in range(2 * phase.stencil.axes):
                case |= ((word_of(spins + index, word) >> bit) & 1) << index
            for index in range(BOND_PLANES):
                prefix |= ((~word_of(bits + index, word) >> bit) & 1) << index
            site = 8 * offset + 64 * word + bit
            open_stream(&rest, phase.key, phase.draw, phase.time, job * LINE + site, CLOSE_CALL)
            if not below_cut(bond_cut(phase.stencil, job, site, case), prefix, rest):
                words[word] ^= <uint64_t>1 << bit
    return load(words)


cdef inline uint64_t word_of(const Words* vector, int word) noexcept nogil:
    return (<const uint64_t*>vector)[word]


cdef inline Words bond_updated(
    const Phase* phase, int64_t job, int offset, const Words* spins, const Words* bits,
    Words update, int axes, bint mirrored,
) noexcept nogil:
    """Return the new spins, given the neighbours' and the complement of U's leading bits."""
    cdef int plane, face, count = 2 * axes - mirrored
    cdef const uint8_t* table = phase.stencil.tables + offset
    table += job * BOND_PLANES * (LINE_BYTES << count)
    # The cut at 1 - p has the opposite bits to that at p.
    cdef Words cut, mirror = spins[2 * axes - 1] if mirrored else repeat(0)
    cdef Words below = repeat(0), equal = update
    cdef Words[MAX_FACES] seen
    for face in range(count):
        seen[face] = spins[face] ^ mirror
    for plane in range(BOND_PLANES):
        cut = selected(table + plane * (LINE_BYTES << count), seen, count) ^ mirror
        below = majority(below, bits[plane], cut)
        equal = where_different(equal, bits[plane], cut)
    if any_set(equal):
        below |= settle_bond_ties(phase, job, offset, spins, bits, equal)
    return below


cdef inline bint update_bond_jobs(
    const Phase* phase, int64_t first, int64_t end, int offset, int axes, bint mirrored
) noexcept nogil:
    """Update one vector's worth of each job's line, and return whether the chains differ."""
    cdef const Stencil* stencil = phase.stencil
    cdef int plane, face, touches, parity = phase.parity
    cdef int64_t job, place
    cdef uint8_t* lower = phase.lower + stencil.parity_start[parity] + offset
    cdef uint8_t* upper = phase.upper + stencil.parity_start[parity] + offset
    cdef const uint8_t* masks
    cdef Words[BOND_PLANES] bits
    cdef Words[MAX_FACES] worst, best  # the neighbours' spins that least and most favour up
    cdef Words update, low, high, repels, differ, apart = repeat(0)
    cdef Streams streams
    open_jobs(&streams, phase, first, offset)
    for job in range(first, end):
        masks = masks_of(stencil, job) + offset
        update, differ = load(masks), repeat(0)
        place = <int64_t>stencil.job_lines[job] * LINE_BYTES
        touches = stencil.touches[stencil.job_kinds[job]]
        for face in range(2 * axes):
            low = worst[face] = neighbours(stencil, lower + place, parity, face, masks, touches)
            if phase.both:
                high = neighbours(stencil, upper + place, parity, face, masks, touches)
                repels = load(stencil.repelling + (job * 2 * axes + face) * LINE_BYTES + offset)
                worst[face], best[face] = blend(repels, high, low), blend(repels, low, high)
                differ |= low ^ high
        for plane in range(BOND_PLANES):
            bits[plane] = next_plane(&streams)
        low = high = bond_updated(phase, job, offset, worst, bits, update, axes, mirrored)
        if phase.both:
            if any_set(differ & update):
                high = bond_updated(phase, job, offset, best, bits, update, axes, mirrored)
            apart |= (low ^ high) & update
            store(upper + place, blend(update, high, load(upper + place)))
        store(lower + place, blend(update, low, load(lower + place)))
    return any_set(apart)
