from libc.stdint cimport int32_t, int64_t, uint8_t

from ftps._runtime.odds cimport Cut, cut_at, cut_at_odds, lesser_chance
from ftps._runtime.sums cimport Sum, add


cdef enum:
    LINE = 512
    LINE_BYTES = 64
    # The leading bits of a cut that a table holds. Each halves the ties, and slows every update.
    AXIS_PLANES = 14
    BOND_PLANES = 11  # few, as these tables are large enough to wait on memory
    COUNT_PLANES = 12
    MIRRORED_PLANES = 15
    SPARE_PLANES = 7  # the least of those, which are drawn only for the sites that need them
    MAX_AXES = 4
    MAX_FACES = 8
    MAX_CASES = 27


# What a site's chance of turning up depends on. Each value of that is a case.
cdef enum Couplings:
    UNIFORM  # how many neighbours favour it, all couplings being of one size
    BY_AXIS  # the same along each axis: a digit in base 3, the first axis least
    BY_BOND  # each neighbour's spin: a bit for each face, the first least


cdef struct Stencil:
    int axes, cases, planes
    Couplings couplings
    int wraps  # a bit for each periodic axis
    int repulsive  # a bit for each axis along which a neighbour favours a site by being down
    # Without a field, turning every neighbour over turns p into 1 - p, so half the cases will do.
    # BY_BOND keeps those with the last neighbour down. The others need a lattice with no free
    # face: a random bit mirrors the site's neighbourhood, and they keep the cases below 1/2.
    bint mirrored
    int above_half  # BY_AXIS and mirrored: a bit for each case that stands for its opposite
    double strengths[MAX_AXES]  # the size of each axis's coupling, times beta
    double field  # times beta
    const double* fields  # per job and site, or NULL when `field` holds everywhere
    const double* bonds  # BY_BOND: the couplings times beta, per job, face and site
    const uint8_t* repelling  # BY_BOND: per job and face, a bit for each negative one
    const int32_t* job_lines
    const int32_t* job_kinds
    const int32_t* job_tables
    const uint8_t* masks
    const uint8_t* touches
    const uint8_t* tables  # per table, plane (least first) and case, that bit of each site's cut
    int64_t parity_start[2]  # bytes into a chain
    int64_t inner[2][MAX_FACES]  # per parity and face, bits from a site to its neighbour
    int64_t wrapped[2][MAX_FACES]  # the same, for a site on that face


cdef inline const uint8_t* masks_of(const Stencil* stencil, int64_t job) noexcept nogil:
    return stencil.masks + <int64_t>stencil.job_kinds[job] * (1 + 2 * stencil.axes) * LINE_BYTES


cdef inline int lacking_of(const Stencil* stencil, int64_t job, int site) noexcept nogil:
    """Return a mask with a bit for each face on which the site has no neighbour."""
    cdef const uint8_t* masks = masks_of(stencil, job) + (site >> 3)
    cdef int face, lacking = 0
    if stencil.wraps == (1 << stencil.axes) - 1:
        return 0
    for face in range(2 * stencil.axes):
        if not (stencil.wraps >> (face >> 1)) & 1:
            lacking |= ((masks[(1 + face) * LINE_BYTES] >> (site & 7)) & 1) << face
    return lacking


cdef inline double field_of(const Stencil* stencil, int64_t job, int site) noexcept nogil:
    return stencil.field if stencil.fields == NULL else stencil.fields[job * LINE + site]


cdef inline double case_pull(const Stencil* stencil, int lacking, int case) noexcept nogil:
    """Return what the neighbours add to half the site's log odds, in this case."""
    cdef int axis, degree, total = 0
    cdef Sum pull = Sum(0, 0)
    for axis in range(stencil.axes):
        degree = 2 - ((lacking >> 2 * axis) & 1) - ((lacking >> (2 * axis + 1)) & 1)
        total += degree
        if stencil.couplings == BY_AXIS:
            add(&pull, stencil.strengths[axis] * (2 * (case % 3) - degree))
            case //= 3
    if stencil.couplings == UNIFORM:
        return stencil.strengths[0] * (2 * case - total)
    return pull.rounded + pull.lost


cdef inline Cut case_cut(
    const Stencil* stencil, double field, int lacking, int case
) noexcept nogil:
    cdef double log_odds = 2.0 * (field + case_pull(stencil, lacking, case))
    if stencil.mirrored:
        return cut_at(2.0 * lesser_chance(log_odds), False, stencil.planes)
    return cut_at_odds(log_odds, stencil.planes)


cdef inline Cut bond_cut(const Stencil* stencil, int64_t job, int site, int case) noexcept nogil:
    cdef const double* bonds = stencil.bonds + job * 2 * stencil.axes * LINE + site
    cdef Sum pull = Sum(0, 0)
    cdef int face
    for face in range(2 * stencil.axes):
        add(&pull, bonds[face * LINE] if (case >> face) & 1 else -bonds[face * LINE])
    cdef double half = (field_of(stencil, job, site) + pull.rounded) + pull.lost
    return cut_at_odds(2.0 * half, BOND_PLANES)


cdef uint8_t[::1] aligned_zeros(int64_t size)


# Where each site and its neighbours lie, for a state of any kind.
cdef class Board:
    cdef Stencil stencil
    cdef list arrays  # owns what `stencil` points to
    cdef int64_t[5] phase_starts
    cdef int64_t[MAX_AXES] sides, strides
    cdef int64_t size, chain_bytes

    cdef int64_t _distance(self, int parity, int64_t step) noexcept
    cdef int64_t row_start(self, int64_t row) noexcept nogil


cdef class Lattice(Board):
    cdef int64_t table_bytes

    cdef _gather(self, field, double scale)
    cdef _set_couplings(self, board, couplings, double beta)
