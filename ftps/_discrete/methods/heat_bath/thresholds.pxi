# Fills a lattice's tables: for each site and case, the leading bits of its chance of turning up.
#
# They must be the very bits that `case_cut` and `bond_cut` give when a tie is settled. Vectors find
# them wherever rounding cannot matter, and those two functions are called for the rest.

from libc.stdint cimport int64_t, uint8_t, uint16_t, uint64_t
from libc.string cimport memset

from ftps._core cimport Span, spend
from ftps._discrete.methods.heat_bath.lattice_tables cimport (
    BY_BOND,
    LINE,
    LINE_BYTES,
    Lattice,
    Stencil,
    bond_cut,
    field_of,
    lacking_of,
    masks_of,
    case_cut,
    case_pull,
)
from ftps._runtime.vector cimport (
    VECTOR_SHORTS,
    VECTOR_WORDS,
    Doubles,
    Shorts,
    Words,
    any_set,
    at_least,
    exp,
    greater,
    larger,
    load,
    pack,
    read,
    repeat,
    repeat_double,
    select,
    smaller,
    store,
    store_narrow,
    write,
)
from ftps._streams cimport lowest_bit


cdef double MODERATE = 100  # a pull whose exponential can be taken apart from the field's


cdef struct Sites:
    int used  # no later site of the line is updated
    bint factorises
    double halves[LINE]  # of the log odds, without the neighbours
    double odds[LINE]  # against, likewise, if the table `factorises`
    double slacks[LINE]  # how far from the middle of a cell a chance is still surely in it
    uint16_t prefixes[LINE]


cdef inline Doubles size_of(Doubles x) noexcept nogil:
    return <Doubles>(<Words>x & repeat(0x7FFFFFFFFFFFFFFFULL))


cdef inline Doubles within(Doubles x, double limit) noexcept nogil:
    return smaller(larger(x, repeat_double(-limit)), repeat_double(limit))


cdef inline Doubles bond_at(const Stencil* stencil, int64_t job, int face, int site) noexcept nogil:
    return read(stencil.bonds + (job * 2 * stencil.axes + face) * LINE + site)


cdef void gather_sites(const Stencil* stencil, int64_t job, Sites* sites) noexcept nogil:
    cdef bint by_bond = stencil.couplings == BY_BOND
    cdef int site, face, byte, bits
    cdef double strength = 0
    cdef Doubles half, pulls, slack
    cdef const uint8_t* mask
    for site from 0 <= site < sites.used by VECTOR_WORDS:
        if stencil.fields == NULL:
            write(sites.halves + site, repeat_double(stencil.field))
        else:
            write(sites.halves + site, read(stencil.fields + job * LINE + site))
    # A case counts a missing neighbour as one against the site, which this makes up for.
    for face in range(0 if by_bond else 2 * stencil.axes):
        strength += stencil.strengths[face >> 1]
        mask = masks_of(stencil, job) + (1 + face) * LINE_BYTES
        for byte in range(0 if (stencil.wraps >> (face >> 1)) & 1 else sites.used >> 3):
            bits = mask[byte]
            while bits:
                sites.halves[8 * byte + lowest_bit(bits)] += stencil.strengths[face >> 1]
                bits &= bits - 1
    sites.factorises = not by_bond and strength < MODERATE
    for site from 0 <= site < sites.used by VECTOR_WORDS:
        half, pulls = within(read(sites.halves + site), 1e305), repeat_double(2 * strength)
        for face in range(2 * stencil.axes if by_bond else 0):
            pulls += size_of(bond_at(stencil, job, face, site))
        write(sites.halves + site, half)
        write(sites.odds + site, exp(within(half, 2.5 * MODERATE) * -2.0, -708))
        # Rounding moves the log odds by far less than 1e-14 of their terms, and there are at most
        # 2^14 cells. It cannot matter at all where the field outweighs the neighbours.
        slack = 0.5 - (size_of(half) + pulls + 10.0) * 2e-10
        slack = select(at_least(size_of(half), pulls * 1.01 + 10.0), repeat_double(0.5), slack)
        write(sites.slacks + site, slack)


cdef void find_prefixes(const Stencil* stencil, int64_t job, int case, Sites* sites) noexcept nogil:
    cdef bint by_bond = stencil.couplings == BY_BOND
    cdef double cells = 1 << stencil.planes, whole = 6755399441055744.0
    cdef double pull = 0 if by_bond else case_pull(stencil, 0, case), field, known_field = 0
    cdef int site, face, lane, lacking, known_lacking = -1
    cdef uint16_t known = 0
    cdef uint64_t[VECTOR_WORDS] doubts
    cdef Doubles half, odds, share, rounded
    cdef Doubles factor = exp(within(repeat_double(pull), MODERATE) * -2.0, -708)
    cdef Words sure
    for site from 0 <= site < sites.used by VECTOR_WORDS:
        if sites.factorises:
            odds = read(sites.odds + site) * factor
        else:
            half = read(sites.halves + site) + pull
            for face in range(2 * stencil.axes if by_bond else 0):
                half += bond_at(stencil, job, face, site) * (2.0 * ((case >> face) & 1) - 1)
            odds = exp(within(half, 15) * -2.0, -708)
        # In cells, from the middle of the first. No chance lies beyond the two outer cells.
        share = larger(repeat_double(cells) / (odds + 1.0) - 0.5, repeat_double(0))
        share = smaller(share, repeat_double(cells - 1))
        # Adding 1.5 * 2^52 rounds to a whole number, and leaves it in the low bits.
        rounded = share + whole
        store_narrow(sites.prefixes + site, <Words>rounded, 2)
        sure = at_least(read(sites.slacks + site), size_of(share - (rounded - whole)))
        if not any_set(~sure):
            continue
        store(doubts, ~sure)
        for lane in range(site, site + VECTOR_WORDS):
            if doubts[lane - site] and by_bond:
                sites.prefixes[lane] = bond_cut(stencil, job, lane, case).prefix
            elif doubts[lane - site]:
                field, lacking = field_of(stencil, job, lane), lacking_of(stencil, job, lane)
                if field != known_field or lacking != known_lacking:
                    known_field, known_lacking = field, lacking
                    known = case_cut(stencil, field, lacking, case).prefix
                sites.prefixes[lane] = known


cdef void fill_alike(const Stencil* stencil, uint8_t* table) noexcept nogil:
    cdef int case, plane, prefix
    for case in range(stencil.cases):
        prefix = case_cut(stencil, stencil.field, 0, case).prefix
        for plane in range(stencil.planes):
            memset(table + (plane * stencil.cases + case) * LINE_BYTES, -(prefix >> plane & 1), 64)


cdef void fill_table(const Stencil* stencil, int64_t job, uint8_t* table) noexcept nogil:
    cdef int case, site, plane, planes = stencil.planes
    cdef int64_t pitch = stencil.cases * LINE_BYTES
    cdef Shorts bits, zeros = <Shorts>repeat(0)
    cdef Sites sites
    if stencil.fields == NULL and stencil.couplings != BY_BOND:
        if stencil.wraps == (1 << stencil.axes) - 1:
            fill_alike(stencil, table)
            return
    sites.used = LINE
    if stencil.fields != NULL or stencil.couplings == BY_BOND:  # the table is this job's alone
        while not masks_of(stencil, job)[(sites.used - 1) >> 3]:
            sites.used -= 8
        sites.used = (sites.used + 31) & -32
    gather_sites(stencil, job, &sites)
    for case in range(stencil.cases):
        find_prefixes(stencil, job, case, &sites)
        for site from 0 <= site < sites.used by VECTOR_SHORTS:
            bits = <Shorts>(load(sites.prefixes + site) << (16 - planes))
            # Each plane in turn is shifted into the sign bit, which a comparison with 0 reads.
            for plane in range(planes - 1, -1, -1):
                pack(table + case * LINE_BYTES + (site >> 3) + plane * pitch, greater(zeros, bits))
                bits = <Shorts>(<Words>bits << 1)


def tabulate(Lattice lattice not None):
    cdef const Stencil* stencil = &lattice.stencil
    cdef Span signals = Span((0, 0), 0, 0)
    cdef int64_t job, filled = 0
    with nogil:
        # Tables are numbered in order of first use.
        for job in range(lattice.phase_starts[4]):
            if stencil.job_tables[job] == filled and spend(signals, 2000 * stencil.cases):
                fill_table(stencil, job, <uint8_t*>stencil.tables + filled * lattice.table_bytes)
                filled += 1
    signals.raise_error()


def count_wrong_cuts(Lattice lattice not None):
    """Return, for tests, how many table entries differ from the cuts that settle ties."""
    cdef const Stencil* stencil = &lattice.stencil
    cdef bint by_bond = stencil.couplings == BY_BOND
    cdef const uint8_t* bits
    cdef int64_t job, wrong = 0
    cdef int site, case, plane, prefix
    for job in range(lattice.phase_starts[4]):
        for site in range(LINE):
            if not masks_of(stencil, job)[site >> 3] >> (site & 7) & 1:
                continue
            for case in range(stencil.cases):
                if by_bond:
                    prefix = bond_cut(stencil, job, site, case).prefix
                else:
                    prefix = case_cut(
                        stencil, field_of(stencil, job, site), lacking_of(stencil, job, site), case
                    ).prefix
                bits = stencil.tables + stencil.job_tables[job] * lattice.table_bytes + (site >> 3)
                for plane in range(stencil.planes):
                    prefix ^= (
                        bits[(plane * stencil.cases + case) * LINE_BYTES] >> (site & 7) & 1
                    ) << plane
                wrong += prefix != 0
    return wrong
