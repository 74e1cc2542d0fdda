# The updates of a lattice whose couplings are all of one size, so that a site's case is the count
# of neighbours in its favour. As everywhere, `bits` are the complement of U's, so U is below a cut
# exactly when their sum carries.

from libc.stdint cimport int64_t, uint8_t, uint64_t

from ftps._discrete.methods.heat_bath.lattice_tables cimport (
    COUNT_PLANES,
    LINE_BYTES,
    MAX_AXES,
    MAX_FACES,
    MIRRORED_PLANES,
    SPARE_PLANES,
    Stencil,
    masks_of,
)
from ftps._runtime.vector cimport (
    Streams,
    Words,
    any_set,
    blend,
    load,
    majority,
    next_plane,
    repeat,
    where_different,
)

cdef enum:
    LEADING_PLANES = MIRRORED_PLANES - SPARE_PLANES


cdef inline void count_favours(
    const Words* favours, int axes, int top, Words* at_least
) noexcept nogil:
    """Set `at_least[k]` to the sites with k or more neighbours in their favour, up to `top`."""
    cdef int face, count
    at_least[0] = repeat(~<uint64_t>0)
    for count in range(1, top + 1):
        at_least[count] = repeat(0)
    # After each face, the counts are of the faces so far. They go downwards, so that a face
    # raises a site by one only.
    for face in range(2 * axes):
        for count in range(top, 0, -1):
            at_least[count] |= at_least[count - 1] & favours[face]


cdef inline Words own_cut(const uint8_t* cases, const Words* at_least, int axes) noexcept nogil:
    """Return each site's bit of the cut for its own count of neighbours in favour."""
    cdef Words cut = load(cases)
    cdef int count
    for count in range(1, 2 * axes + 1):
        cut = blend(at_least[count], load(cases + count * LINE_BYTES), cut)
    return cut


cdef inline Words settle_own_ties(
    const Phase* phase, int64_t job, int offset, const Words* at_least, Words ties, int axes
) noexcept nogil:
    cdef Words[MAX_FACES + 1] by_case
    cdef int case
    # Each tie goes to the highest count that its site reaches, and is then taken out.
    for case in range(2 * axes, -1, -1):
        by_case[case] = ties & at_least[case]
        ties ^= by_case[case]
    return settle_every_case(phase, job, offset, by_case)


cdef Words settle_every_case(
    const Phase* phase, int64_t job, int offset, const Words* ties
) noexcept nogil:
    cdef Words below = repeat(0)
    cdef int case
    for case in range(phase.stencil.cases):
        if any_set(ties[case]):
            below |= settle_ties(phase, job, offset, case, ties[case], 0)
    return below


cdef inline bint update_counted_jobs(
    const Phase* phase, int64_t first, int64_t end, int offset, int axes
) noexcept nogil:
    """Do as `update_axis_jobs`, with a site's count selecting the one cut that U meets."""
    cdef const Stencil* stencil = phase.stencil
    cdef const Sides* sides = phase.sides
    cdef bint both = phase.both
    cdef int plane, count, pitch = (2 * axes + 1) * LINE_BYTES
    cdef int64_t job, place
    cdef const uint8_t* table
    cdef Words[MAX_FACES] favours
    cdef Words[MAX_FACES + 1] fewest, most
    cdef Words update, differ, bits, cut, low, high, low_ties, high_ties, apart = repeat(0)
    cdef Streams streams
    open_jobs(&streams, phase, first, offset)
    for job in range(first, end):
        update = low_ties = high_ties = load(masks_of(stencil, job) + offset)
        low = high = differ = repeat(0)
        table = stencil.tables + offset + <int64_t>stencil.job_tables[job] * COUNT_PLANES * pitch
        find_favours(stencil, sides, job, offset, 0, repeat(0), axes, False, favours)
        count_favours(favours, axes, 2 * axes, fewest)
        if both:
            find_favours(stencil, sides, job, offset, 1, repeat(0), axes, False, favours)
            count_favours(favours, axes, 2 * axes, most)
            for count in range(1, 2 * axes + 1):
                differ |= fewest[count] ^ most[count]
        # Where the bounds have the same counts, one comparison serves both.
        if both and any_set(differ & update):
            for plane in range(COUNT_PLANES):
                bits = next_plane(&streams)
                cut = own_cut(table + plane * pitch, fewest, axes)
                low, low_ties = majority(low, bits, cut), where_different(low_ties, bits, cut)
                cut = own_cut(table + plane * pitch, most, axes)
                high, high_ties = majority(high, bits, cut), where_different(high_ties, bits, cut)
            if any_set(low_ties | high_ties):
                low |= settle_own_ties(phase, job, offset, fewest, low_ties, axes)
                high |= settle_own_ties(phase, job, offset, most, high_ties, axes)
            apart |= (low ^ high) & update
        else:
            for plane in range(COUNT_PLANES):
                bits = next_plane(&streams)
                cut = own_cut(table + plane * pitch, fewest, axes)
                low, low_ties = majority(low, bits, cut), where_different(low_ties, bits, cut)
            if any_set(low_ties):
                low |= settle_own_ties(phase, job, offset, fewest, low_ties, axes)
            high = low
        place = <int64_t>stencil.job_lines[job] * LINE_BYTES + offset
        if both:
            write_spins(sides.chains[1] + place, update, high)
        write_spins(sides.chains[0] + place, update, low)
    return any_set(apart)


cdef inline Words mirrored_spins(
    const Stencil* stencil, const Sides* sides, int64_t job, int offset, int chain, Words mirror,
    const Words* below, int axes,
) noexcept nogil:
    cdef Words[MAX_FACES] favours
    cdef Words[MAX_AXES + 1] at_least
    cdef int count
    find_favours(stencil, sides, job, offset, chain, mirror, axes, True, favours)
    count_favours(favours, axes, axes, at_least)
    # The cases rise with the count, so a site may take any up to its own.
    cdef Words spins = at_least[axes]
    for count in range(axes):
        spins |= at_least[count] & below[count]
    return spins ^ mirror


cdef inline bint update_mirrored_jobs(
    const Phase* phase, int64_t first, int64_t end, int offset, int axes
) noexcept nogil:
    """Do as `update_axis_jobs`, on a torus without a field, where all sites share their cases.

    Few sites tie with a case in their leading planes, so only those are drawn for each line. The
    rest come from two spares that several lines share: at each bit position, the first site to
    tie takes the first spare's bits and the second the second's. Any later one reads them from its
    own address. No bit serves two sites, and ties are with any case, whatever the bounds.
    """
    cdef const Stencil* stencil = phase.stencil
    cdef const Sides* sides = phase.sides
    cdef bint both = phase.both
    cdef int case, turn, spare_planes
    cdef int64_t job, place
    cdef const uint8_t* table = stencil.tables + offset
    cdef Words[MAX_AXES] below, equal, close
    cdef Words[2][MAX_AXES] spare_below, spare_equal
    cdef Words update, tied, unsettled, mirror, low, high, apart = repeat(0)
    cdef Words once = repeat(0), twice = repeat(0)  # the positions that have tied so often
    cdef Streams streams
    open_jobs(&streams, phase, first, offset)
    for case in range(axes):
        spare_below[1][case] = spare_equal[1][case] = repeat(0)
    for job in range(first, end):
        turn = (job - first) & (SHARING_JOBS - 1)
        if turn < 2:  # the first line cannot need the second spare
            # Were their number a constant, GCC would draw these planes for every line.
            spare_planes = stencil.planes - LEADING_PLANES
            compare_cases(&streams, table, spare_planes, axes, repeat(~<uint64_t>0), below, equal)
            for case in range(axes):
                spare_below[turn][case], spare_equal[turn][case] = below[case], equal[case]
            if turn == 0:
                once = twice = repeat(0)
        update = load(masks_of(stencil, job) + offset)
        compare_cases(
            &streams, table + SPARE_PLANES * axes * LINE_BYTES, LEADING_PLANES,
            axes, update, below, equal,
        )
        mirror = next_plane(&streams)
        tied = unsettled = repeat(0)
        for case in range(axes):
            below[case] |= equal[case] & blend(once, spare_below[1][case], spare_below[0][case])
            close[case] = blend(once, spare_equal[1][case], spare_equal[0][case]) | twice
            close[case] &= equal[case]
            tied |= equal[case]
            unsettled |= close[case]
        if any_set(unsettled):
            for case in range(axes):
                below[case] &= ~close[case]
                if any_set(close[case] & ~twice):
                    below[case] |= settle_ties(phase, job, offset, case, close[case] & ~twice, 0)
                if any_set(close[case] & twice):
                    below[case] |= settle_ties(
                        phase, job, offset, case, close[case] & twice, SPARE_PLANES
                    )
        twice |= once & tied
        once |= tied

        place = <int64_t>stencil.job_lines[job] * LINE_BYTES + offset
        low = mirrored_spins(stencil, sides, job, offset, 0, mirror, below, axes)
        if both:
            high = mirrored_spins(stencil, sides, job, offset, 1, mirror, below, axes)
            apart |= (low ^ high) & update
            write_spins(sides.chains[1] + place, update, high)
        write_spins(sides.chains[0] + place, update, low)
    return any_set(apart)
