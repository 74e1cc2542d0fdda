"""The heat bath on a lattice, one bit per site and chain. `checkerboard.py` has the layout.

A site with k neighbours in its favour turns up if U < p_k. The leading bits of U are compared with
those of p_k (a "case") one bit plane at a time; the rare ties are settled in full.
Where the axes' couplings differ in size, k is counted along each.
"""

cimport cython
from libc.stdint cimport int8_t, int64_t, uint8_t, uint64_t
from libc.string cimport memcpy, memset

from ftps._core cimport Chains, Patches, Span, atomic_load, atomic_store, flag, spend_shared
from ftps._streams cimport CLOSE_CALL, MAIN, Stream, lowest_bit, next_word, open_stream
from ftps._discrete.methods.heat_bath.lattice_tables cimport (
    AXIS_PLANES,
    BY_AXIS,
    BY_BOND,
    LINE,
    LINE_BYTES,
    MAX_AXES,
    MAX_FACES,
    MAX_CASES,
    SPARE_PLANES,
    UNIFORM,
    Couplings,
    Lattice,
    Stencil,
    aligned_zeros,
    lacking_of,
    field_of,
    masks_of,
    case_cut,
)
from ftps._discrete.methods.heat_bath.patches cimport LatticePatches
from ftps._runtime.odds cimport Cut, below_cut
from ftps._runtime.vector cimport (
    VECTOR_BYTES,
    VECTOR_WORDS,
    Streams,
    Words,
    any_set,
    blend,
    count_from,
    load,
    majority,
    next_plane,
    open_streams,
    repeat,
    store,
    where_different,
)

import numpy as np

include "ftps/_discrete/methods/heat_bath/thresholds.pxi"
include "ftps/_discrete/methods/heat_bath/neighbours.pxi"

cdef enum:
    CHUNK = 128  # at most this many jobs share a set of streams
    SHARING_JOBS = 16  # that draw on the same two spares
    LINE_CELLS = 8  # of a repair, each a word of both parities
    PIECES = 12  # per thread: few enough that each streams through memory


cdef struct Phase:
    const Stencil* stencil
    const Sides* sides
    void* span
    const uint64_t* key
    uint8_t* lower
    uint8_t* upper
    uint64_t draw, time
    int64_t first_job, jobs, chunk_jobs, chunks, pieces
    const uint8_t* active  # the cells to update, or NULL for all
    int parity
    bint both
    int64_t apart  # set by any thread that finds the chains to differ


cdef inline bint shares_spares(const Stencil* stencil) noexcept nogil:
    return stencil.mirrored and stencil.couplings == UNIFORM


cdef inline void open_jobs(
    Streams* streams, const Phase* phase, int64_t first, int offset
) noexcept nogil:
    """Open the streams of the chunk that holds job `first`, and pass over the jobs before it."""
    cdef const Stencil* stencil = phase.stencil
    cdef int64_t planes, passed = 0
    if phase.active != NULL:
        passed = (first - phase.first_job) % phase.chunk_jobs
    open_streams(
        streams, phase.key, phase.draw, phase.time,
        count_from(8 * (first - passed) + (offset >> 3)), MAIN,
    )
    planes = passed * (stencil.planes + (stencil.mirrored and stencil.couplings != BY_BOND))
    if shares_spares(stencil):
        planes -= passed // SHARING_JOBS * (SHARING_JOBS - 2) * SPARE_PLANES
    for _ in range(planes):
        next_plane(streams)


cdef Words settle_ties(
    const Phase* phase, int64_t job, int offset, int case, Words ties, int undrawn
) noexcept nogil:
    """Return those of the sites in `ties` whose U is below the case's cut, by further bits.

    The last `undrawn` of the table's planes have not been compared, and are drawn here.
    """
    cdef uint64_t[VECTOR_WORDS] words
    cdef uint64_t left, prefix
    cdef int word, site
    cdef Stream rest
    cdef Cut cut
    cdef const Stencil* stencil = phase.stencil
    store(words, ties)
    for word in range(VECTOR_WORDS):
        # `left` holds the ties not yet settled; `left & (left - 1)` clears its lowest bit.
        left = words[word]
        while left:
            site = 8 * offset + 64 * word + lowest_bit(left)
            left &= left - 1
            cut = case_cut(
                stencil, field_of(stencil, job, site), lacking_of(stencil, job, site), case
            )
            open_stream(&rest, phase.key, phase.draw, phase.time, job * LINE + site, CLOSE_CALL)
            prefix = cut.prefix
            if undrawn:
                prefix = (prefix >> undrawn << undrawn) | (next_word(&rest) >> (64 - undrawn))
            if not below_cut(cut, prefix, rest):
                words[word] ^= <uint64_t>1 << (site & 63)
    return load(words)


cdef inline void write_spins(uint8_t* line, Words update, Words spins) noexcept nogil:
    store(line, blend(update, spins, load(line)))


cdef inline void compare_cases(
    Streams* streams, const uint8_t* table, int planes, int cases, Words sites, Words* below,
    Words* equal,
) noexcept nogil:
    """Draw `planes` bits of U, and find where they are below each case's, and where equal."""
    cdef int plane, case
    cdef Words bits, cut
    for case in range(cases):
        below[case], equal[case] = repeat(0), sites
    # `bits` are the complement of U's, so U is below a cut exactly when their sum carries.
    # Planes come least first: `below` is the carry so far, and `equal` is where all have matched.
    for plane in range(planes):
        bits = next_plane(streams)
        for case in range(cases):
            cut = load(table + (plane * cases + case) * LINE_BYTES)
            below[case] = majority(below[case], bits, cut)
            equal[case] = where_different(equal[case], bits, cut)


include "ftps/_discrete/methods/heat_bath/bond_update.pxi"
include "ftps/_discrete/methods/heat_bath/count_update.pxi"


cdef inline Words below_by_axis(const Words* favours, const Words* below, int axes) noexcept nogil:
    """Return each site's bit of `below`, in the case that its neighbours select.

    Each axis in turn picks one of three cases: for none, one or both of its neighbours in favour.
    """
    cdef Words[9] left
    cdef Words one, both
    cdef int axis, index, count = 3 if axes == 2 else 9
    for axis in range(axes):
        one = favours[2 * axis] | favours[2 * axis + 1]
        both = favours[2 * axis] & favours[2 * axis + 1]
        for index in range(count):
            left[index] = blend(
                both, below[3 * index + 2], blend(one, below[3 * index + 1], below[3 * index])
            )
        below, count = left, count // 3
    return left[0]


cdef inline bint update_axis_jobs(
    const Phase* phase, int64_t first, int64_t end, int offset, int axes, bint mirrored
) noexcept nogil:
    """Update one vector's worth of each job's line, and return whether the chains differ."""
    cdef const Stencil* stencil = phase.stencil
    cdef const Sides* sides = phase.sides
    cdef bint both = phase.both
    cdef int case, patterns = 9 if axes == 2 else 27
    cdef int cases = patterns // 2 if mirrored else patterns
    cdef int64_t job, place
    cdef const uint8_t* table
    cdef Words[MAX_CASES] below, equal
    cdef Words[MAX_FACES] favours
    cdef Words opposite, update, tied, low, high
    cdef Words mirror = repeat(0), apart = repeat(0)
    cdef Streams streams
    open_jobs(&streams, phase, first, offset)
    for job in range(first, end):
        update = load(masks_of(stencil, job) + offset)
        table = stencil.tables + offset
        table += <int64_t>stencil.job_tables[job] * AXIS_PLANES * cases * LINE_BYTES
        compare_cases(&streams, table, AXIS_PLANES, cases, update, below, equal)
        tied = repeat(0)
        for case in range(cases):
            tied |= equal[case]
        if any_set(tied):
            for case in range(cases):
                if any_set(equal[case]):
                    below[case] |= settle_ties(phase, job, offset, case, equal[case], 0)

        if mirrored:
            mirror = next_plane(&streams)
            # U is in its lower half, so it is below every case from 1/2 on.
            below[cases] = repeat(~<uint64_t>0)
            for case in range(cases):
                # Negating a bit spreads it over the word.
                opposite = repeat(-<uint64_t>((stencil.above_half >> case) & 1))
                below[patterns - 1 - case] = below[case] | ~opposite
                below[case] |= opposite
        place = <int64_t>stencil.job_lines[job] * LINE_BYTES + offset
        find_favours(stencil, sides, job, offset, 0, mirror, axes, mirrored, favours)
        low = mirror ^ below_by_axis(favours, below, axes)
        if both:
            find_favours(stencil, sides, job, offset, 1, mirror, axes, mirrored, favours)
            high = mirror ^ below_by_axis(favours, below, axes)
            apart |= (low ^ high) & update
            write_spins(sides.chains[1] + place, update, high)
        write_spins(sides.chains[0] + place, update, low)
    return any_set(apart)


cdef inline bint update_either(
    const Phase* phase, int64_t first, int64_t end, int offset, int axes, Couplings couplings
) noexcept nogil:
    if couplings == BY_BOND:
        if phase.stencil.mirrored:
            return update_bond_jobs(phase, first, end, offset, axes, True)
        return update_bond_jobs(phase, first, end, offset, axes, False)
    if couplings == BY_AXIS:
        if phase.stencil.mirrored:
            return update_axis_jobs(phase, first, end, offset, axes, True)
        return update_axis_jobs(phase, first, end, offset, axes, False)
    if phase.stencil.mirrored:
        return update_mirrored_jobs(phase, first, end, offset, axes)
    return update_counted_jobs(phase, first, end, offset, axes)


# Constant arguments make the compiler write a loop for each case. The cases are reached through a
# table, as in one large function it would keep their vectors in memory rather than in registers.
ctypedef bint (*Update)(const Phase*, int64_t, int64_t, int) noexcept nogil


cdef bint even_1(const Phase* phase, int64_t first, int64_t end, int offset) noexcept nogil:
    return update_either(phase, first, end, offset, 1, UNIFORM)


cdef bint even_2(const Phase* phase, int64_t first, int64_t end, int offset) noexcept nogil:
    return update_either(phase, first, end, offset, 2, UNIFORM)


cdef bint even_3(const Phase* phase, int64_t first, int64_t end, int offset) noexcept nogil:
    return update_either(phase, first, end, offset, 3, UNIFORM)


cdef bint even_4(const Phase* phase, int64_t first, int64_t end, int offset) noexcept nogil:
    return update_either(phase, first, end, offset, 4, UNIFORM)


cdef bint axes_2(const Phase* phase, int64_t first, int64_t end, int offset) noexcept nogil:
    return update_either(phase, first, end, offset, 2, BY_AXIS)


cdef bint axes_3(const Phase* phase, int64_t first, int64_t end, int offset) noexcept nogil:
    return update_either(phase, first, end, offset, 3, BY_AXIS)


cdef bint bonds_1(const Phase* phase, int64_t first, int64_t end, int offset) noexcept nogil:
    return update_either(phase, first, end, offset, 1, BY_BOND)


cdef bint bonds_2(const Phase* phase, int64_t first, int64_t end, int offset) noexcept nogil:
    return update_either(phase, first, end, offset, 2, BY_BOND)


cdef bint bonds_3(const Phase* phase, int64_t first, int64_t end, int offset) noexcept nogil:
    return update_either(phase, first, end, offset, 3, BY_BOND)


cdef Update[3][MAX_AXES] UPDATES  # by `Couplings`, in its order, and by axes
UPDATES[0][:] = [even_1, even_2, even_3, even_4]
UPDATES[1][:] = [NULL, axes_2, axes_3, NULL]
UPDATES[2][:] = [bonds_1, bonds_2, bonds_3, NULL]


cdef bint update_jobs(Phase* phase, int64_t first, int64_t end, bint leader) noexcept nogil:
    cdef bint apart = False
    cdef int part
    cdef Update update = UPDATES[<int>phase.stencil.couplings][phase.stencil.axes - 1]
    for part in range(LINE_BYTES // VECTOR_BYTES):
        apart |= update(phase, first, end, part * VECTOR_BYTES)
    if apart and not atomic_load(&phase.apart):
        atomic_store(&phase.apart, 1)
    return spend_shared(<Span>phase.span, 30 * phase.stencil.cases * (end - first), leader)


cdef inline bint is_active(const Phase* phase, int64_t job) noexcept nogil:
    cdef uint64_t flags
    memcpy(&flags, phase.active + <int64_t>phase.stencil.job_lines[job] * LINE_CELLS, LINE_CELLS)
    return flags != 0


cdef bint update_chunk(Phase* phase, int64_t chunk, bint leader) noexcept nogil:
    cdef int64_t start, stop, first = phase.first_job + chunk * phase.chunk_jobs
    cdef int64_t job = first, end = min(first + phase.chunk_jobs, phase.first_job + phase.jobs)
    cdef int64_t unit = SHARING_JOBS if shares_spares(phase.stencil) else 1
    if phase.active == NULL:
        return update_jobs(phase, first, end, leader)
    while job < end:
        if not is_active(phase, job):
            job += 1
            continue
        # A run starts where its spares do, and goes on across short gaps.
        start, stop = job - (job - first) % unit, job + 1
        while job < min(end, stop + unit + 1):
            stop = job + 1 if is_active(phase, job) else stop
            job += 1
        if not update_jobs(phase, start, stop, leader):
            return False
    return spend_shared(<Span>phase.span, end - first, leader)


cdef void update_piece(void* context, int64_t piece, bint leader) noexcept nogil:
    cdef Phase* phase = <Phase*>context
    cdef int64_t chunk, total = phase.chunks
    for chunk in range(total * piece // phase.pieces, total * (piece + 1) // phase.pieces):
        if not update_chunk(phase, chunk, leader):
            return


# For four sites of one parity and then four of the other, the eight spins in turn.
cdef int8_t[256][8] SPINS
for _pattern in range(256):
    for _site in range(8):
        SPINS[_pattern][_site] = 2 * ((_pattern >> (_site // 2 + 4 * (_site % 2))) & 1) - 1


cdef void emit_piece(void* context, int64_t piece, bint leader) noexcept nogil:
    (<LatticeChains>context)._emit_rows(piece, leader)


@cython.final
cdef class LatticeChains(Chains):
    cdef Lattice lattice
    cdef uint8_t[::1] state  # the lower chain, then the upper
    cdef Sides* sides  # four, stored after the state: by parity, for one chain and then for both
    cdef char* out  # of the `emit` in progress

    def __init__(self, Lattice lattice, Span span):
        self.lanes = 1
        self.span = span
        self.lattice = lattice
        self.state = aligned_zeros(2 * lattice.chain_bytes + 4 * sizeof(Sides))
        self.sides = <Sides*>&self.state[2 * lattice.chain_bytes]
        cdef int index
        for index in range(4):
            find_sides(
                self.sides + index, &lattice.stencil, &self.state[0],
                &self.state[lattice.chain_bytes], index % 2, index // 2,
            )

    cdef void widen(self) noexcept nogil:
        memset(&self.state[0], 0, self.lattice.chain_bytes)
        memset(&self.state[self.lattice.chain_bytes], 0xFF, self.lattice.chain_bytes)

    cdef uint64_t sweep(self, uint64_t group, uint64_t time, bint both) noexcept nogil:
        cdef Phase phase
        cdef int index
        phase.stencil = &self.lattice.stencil
        phase.span, phase.key = <void*>self.span, self.span.key
        phase.lower, phase.upper = &self.state[0], &self.state[self.lattice.chain_bytes]
        phase.draw, phase.time, phase.both, phase.apart = group, time, both, 0
        phase.active = self.active
        for index in range(4):
            phase.parity = index % 2
            phase.sides = self.sides + (2 if both else 0) + phase.parity
            phase.first_job = self.lattice.phase_starts[index]
            phase.jobs = self.lattice.phase_starts[index + 1] - phase.first_job
            if phase.jobs:
                phase.chunks = (phase.jobs + CHUNK - 1) // CHUNK
                phase.chunk_jobs = (phase.jobs + phase.chunks - 1) // phase.chunks
                phase.pieces = min(phase.chunks, self._most_pieces())
                self.span.share(update_piece, &phase, phase.pieces)
        return phase.apart

    cdef Patches make_patches(self):
        self.bounds, self.bounds_bytes = &self.state[0], 2 * self.lattice.chain_bytes
        return LatticePatches(self.lattice, 2 * LINE // LINE_CELLS, LINE_CELLS)

    cdef uint64_t merge(self, const uint8_t* known) noexcept nogil:
        cdef const Stencil* stencil = &self.lattice.stencil
        cdef int64_t phase, job, word, place, cell, upper = self.lattice.chain_bytes // 8
        cdef uint64_t* own = <uint64_t*>self.bounds
        cdef const uint64_t* other = <const uint64_t*>known
        cdef uint64_t sites, before, after, apart = 0
        cdef const int64_t* starts = self.lattice.phase_starts
        for phase in range(4):
            for job in range(starts[phase], starts[phase + 1]):
                for word in range(LINE_CELLS):
                    cell = <int64_t>stencil.job_lines[job] * LINE_CELLS + word
                    place = stencil.parity_start[phase % 2] // 8 + cell
                    memcpy(&sites, masks_of(stencil, job) + 8 * word, 8)
                    before = (own[place] ^ own[upper + place]) & sites
                    own[place] |= other[place] & sites
                    own[upper + place] &= other[upper + place] | ~sites
                    after = (own[place] ^ own[upper + place]) & sites
                    flag(self.patches, cell, after != 0, before != after)
                    apart |= after
        return apart != 0

    cdef inline int64_t _most_pieces(self) noexcept nogil:
        return PIECES * (1 + self.span.helpers) if self.span.helpers else 1

    cdef void emit(self, uint64_t group, int lane, int lanes, char* out) noexcept nogil:
        self.out = out
        self.span.share(emit_piece, <void*>self, self._most_pieces())

    cdef void _emit_rows(self, int64_t piece, bint leader) noexcept nogil:
        cdef int64_t row, width = self.lattice.sides[self.lattice.stencil.axes - 1]
        cdef int64_t rows = self.lattice.size // width, pieces = self._most_pieces()
        for row in range(rows * piece // pieces, rows * (piece + 1) // pieces):
            self._emit_row(self.lattice.row_start(row), width, self.out + row * width)
            if not spend_shared(self.span, 10 + width, leader):
                return

    cdef inline uint64_t _bits_from(self, int64_t site) noexcept nogil:
        """Return, as bits, the spins of `site` and of the next 56 or more of its parity."""
        cdef uint64_t bits
        memcpy(&bits, &self.state[self.lattice.stencil.parity_start[site & 1] + (site >> 4)], 8)
        return bits >> ((site >> 1) & 7)

    cdef void _emit_row(self, int64_t start, int64_t width, char* out) noexcept nogil:
        cdef int64_t site = 0, end
        cdef uint64_t first, second
        while site < width:
            first, second = self._bits_from(start + site), self._bits_from(start + site + 1)
            # Each word holds at least 56 spins, and the two parities alternate along a row.
            end = min(site + 112, width)
            while site + 8 <= end:
                memcpy(out + site, SPINS[(first & 15) | (second & 15) << 4], 8)
                first, second, site = first >> 4, second >> 4, site + 8
            if site < end:
                memcpy(out + site, SPINS[(first & 15) | (second & 15) << 4], end - site)
                site = end

    def swap_bounds(self):
        """Exchange the two chains, so that `read` gives the other one."""
        halves = np.asarray(self.state)[: 2 * self.lattice.chain_bytes].reshape(2, -1)
        halves[:] = halves[::-1].copy()
