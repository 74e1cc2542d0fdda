# A strip of the square torus as a table of cluster boundaries, with summaries of the other rows.
#
# The boundaries are loops that run clockwise round each site, through its four corners. Two corners
# lead into a bond, a and d, and two lead out, b and c. Opening the bond swaps their successors:
#
#         closed               open          If the rest of the lattice leads from b back to a,
#       a |     ^ c         a -----> c       the two sites lie on two loops. If it leads from b
#     o   |     |   o     o ========== o     to d they lie on one, and so are connected.
#       b v     | d         b <----- d
#
# Only the strip is held corner by corner. The rows on each side of it are held as a summary, which
# says where each path that enters them comes out. Such a path is one slot of the table, a port.
#
#     ~~~~~~~~~~~~~~~~~~  the seam, where the last row meets the first
#       the rows above    row 0 of the table: their ports
#     ------------------  the front, if the sweep is going down
#       the strip         rows 1 to `height`: the successor of every corner
#     ------------------  the front, if it is going up
#       the rows below    row `height` + 1: their ports
#     ~~~~~~~~~~~~~~~~~~  the seam again

from libc.stdint cimport uint8_t, uint16_t, uint32_t
from libc.string cimport memcpy, memset


# A row of the table has four slots for each site. Bond k of the row owns slots 2k and 2k + 1, for
# its corners a and d, so the order of these values matters. The slots of the site s are:
#
#           2
#         s ------- o
#         | 0     3
#       1 |
#         o
cdef enum:
    SOUTH_EAST = 0  # the site's own corner, into its downward bond
    NORTH_WEST = 1  # of the site below, into the same bond; paths from below arrive here
    NORTH_EAST = 2  # the site's own, into its rightward bond; paths from above arrive here
    SOUTH_WEST = 3  # of the site to the right, into the same bond
    SITE = 4

# A side has two ports for each column, and its value is the first of their slots. Paths from the
# strip arrive at the same slot as in any other row, and paths over the seam take the other.
cdef enum Side:
    ABOVE = 0
    BELOW = 2

# The marks of a slot, or of a path.
cdef enum:
    ACROSS = 1  # it crosses from the last column to the first, or back, an odd number of times
    DOWNWARD = 2  # likewise for the rows
    WINDING = 3
    DIFFERS = 4  # in the lower chain: it may go another way in the upper
    MARK_BITS = 3


cdef struct Strip:
    uint32_t* successors  # for each slot
    uint8_t* marks
    uint8_t* seen
    const uint32_t* closed  # the successors in a row of closed bonds, less the row's first slot
    uint32_t* work  # room for a row
    size_t width, stride  # the slots in a row, and from one row to the next
    size_t height
    bint winds_outside  # whether a loop that lies wholly on one side winds round the torus


cdef inline Side opposite(Side side) noexcept nogil:
    return BELOW if side == ABOVE else ABOVE


cdef inline void write_row(
    const Strip* strip, size_t row, const uint8_t* is_open, uint32_t* successors
) noexcept nogil:
    cdef const uint32_t* closed = strip.closed
    cdef uint32_t b, c, swap, start = row * strip.stride
    cdef size_t bond
    for bond in range(strip.width // 2):
        # `closed` holds a step back as its value modulo 2^32, so these sums wrap on purpose.
        b, c = closed[2 * bond] + start, closed[2 * bond + 1] + start
        # Negating 1 gives all ones: a swap without a branch, which compilers can vectorise.
        swap = (b ^ c) & -<uint32_t>is_open[bond]
        successors[2 * bond], successors[2 * bond + 1] = b ^ swap, c ^ swap


cdef inline void mark_row(
    const Strip* strip, size_t row, const uint8_t* lower, const uint8_t* upper
) noexcept nogil:
    """Mark the bonds on which two states differ, and the two corners that cross the ends."""
    cdef uint8_t* marks = strip.marks + row * strip.stride
    cdef size_t bond, width = strip.width
    cdef uint16_t both_slots
    for bond in range(width // 2):
        # The product puts the mark in both bytes, one for each of the bond's slots.
        both_slots = (lower[bond] ^ upper[bond]) * (DIFFERS << 8 | DIFFERS)
        memcpy(marks + 2 * bond, &both_slots, 2)
    marks[NORTH_WEST] |= ACROSS
    marks[width - SITE + SOUTH_WEST] |= ACROSS


# A summary has an entry for each port. It holds the place within a row at which the path comes
# out, and below that the path's marks.

cdef inline size_t port_place(size_t entry, Side side) noexcept nogil:
    return SITE * (entry // 2) + side + entry % 2


cdef inline size_t ports_start(const Strip* strip, Side side) noexcept nogil:
    return 0 if side == ABOVE else (strip.height + 1) * strip.stride


cdef inline void find_arrivals(const Strip* strip, size_t* starts) noexcept nogil:
    """Set `starts`, by slot of a site, to the row in which a path out of a side goes on."""
    starts[SOUTH_EAST] = ports_start(strip, ABOVE)
    starts[NORTH_WEST] = strip.height * strip.stride
    starts[NORTH_EAST] = strip.stride
    starts[SOUTH_WEST] = ports_start(strip, BELOW)


cdef inline void summarise_no_rows(size_t entries, Side side, uint32_t* summary) noexcept nogil:
    """Write an empty side's summary: paths go straight on, crossing the seam if from the strip."""
    cdef size_t entry, slot
    for entry in range(entries):
        summary[entry] = port_place(entry, opposite(side)) << MARK_BITS
        slot = port_place(entry, side) % SITE
        if slot == NORTH_WEST or slot == NORTH_EAST:
            summary[entry] |= DOWNWARD


cdef inline void load_ports(const Strip* strip, Side side, const uint32_t* summary) noexcept nogil:
    cdef uint32_t* successors = strip.successors + ports_start(strip, side) + side
    cdef uint8_t* marks = strip.marks + ports_start(strip, side) + side
    cdef size_t column, port, place
    cdef uint32_t found
    cdef size_t[SITE] arrivals
    find_arrivals(strip, arrivals)
    for column in range(strip.width // SITE):
        for port in range(2):
            found = summary[2 * column + port]
            place = found >> MARK_BITS
            successors[SITE * column + port] = arrivals[place % SITE] + place
            marks[SITE * column + port] = found & (WINDING | DIFFERS)


cdef inline void stop_at_ports(const Strip* strip, Side side) noexcept nogil:
    """Make each port its own successor, so that a walker that reaches one stays there."""
    cdef uint32_t slot, start = ports_start(strip, side)
    cdef uint32_t* successors = strip.successors + start
    memset(strip.marks + start, 0, strip.width)
    for slot in range(<uint32_t>strip.width):
        successors[slot] = start + slot


cdef inline void trace_entries(
    const Strip* strip, Side side, size_t count, uint32_t* summary
) noexcept nogil:
    """Walk through `side` and the strip, for the first `count` entries listed in `work`.

    Each is listed as a summary is, with the entry above the marks.
    """
    cdef const uint32_t* successors = strip.successors
    cdef const uint8_t* marks = strip.marks
    cdef size_t index, slot, kept, exits = ports_start(strip, opposite(side)), width = strip.width
    cdef uint32_t* walkers = strip.work
    cdef uint32_t* slots = strip.work + width // 2
    cdef uint32_t walker, any_marks
    cdef size_t[SITE] arrivals
    find_arrivals(strip, arrivals)
    for index in range(count):
        slot = port_place(walkers[index] >> MARK_BITS, side)
        slots[index] = arrivals[slot % SITE] + slot
    # The first `count` walkers are still on their way, each with its entry and its marks so far.
    # Taking turns lets their loads overlap, and no branch depends on the length of a path.
    while count:
        kept = 0
        for index in range(count):
            slot, walker = slots[index], walkers[index]
            any_marks = walker
            for _ in range(4):
                walker ^= marks[slot]
                any_marks |= marks[slot]
                slot = successors[slot]
            walker |= any_marks & DIFFERS  # two crossings cancel, but two differences do not
            # This is the entry once the walker is at an exit. Before, it wraps and is overwritten.
            summary[walker >> MARK_BITS] = (slot - exits) << MARK_BITS | walker % (1 << MARK_BITS)
            slots[kept], walkers[kept] = slot, walker
            kept += slot - exits >= width  # a slot before the exits wraps to a huge number
        count = kept


cdef inline void extend_summary(
    const Strip* strip, Side side, const uint32_t* old, uint32_t* new
) noexcept nogil:
    """Summarise `side` and the strip as one. This uses up the ports of the other side."""
    cdef size_t column, entry, count = 0
    cdef size_t from_seam = side == BELOW  # which of a column's two entries; its exit is alike
    cdef uint32_t* walkers = strip.work
    stop_at_ports(strip, opposite(side))
    memcpy(new, old, strip.width // 2 * sizeof(uint32_t))
    for column in range(strip.width // SITE):
        walkers[count] = (2 * column + 1 - from_seam) << MARK_BITS
        entry = 2 * column + from_seam
        walkers[count + 1] = entry << MARK_BITS
        # A path from the seam back to the seam never meets the strip, and keeps its entry.
        count += 1 + ((old[entry] >> MARK_BITS) % 2 == from_seam)
    trace_entries(strip, side, count, new)


cdef inline void extend_upper_summary(
    const Strip* strip, Side side, uint32_t* lower, uint32_t* upper
) noexcept nogil:
    """Do `extend_summary` for the upper chain, starting from the lower chain's result.

    It then clears DIFFERS from each path of the lower that turns out the same in both.
    """
    cdef size_t entry, count = 0, entries = strip.width // 2
    cdef uint32_t* walkers = strip.work
    stop_at_ports(strip, opposite(side))
    memcpy(upper, lower, entries * sizeof(uint32_t))
    for entry in range(entries):
        if lower[entry] & DIFFERS:
            walkers[count] = entry << MARK_BITS
            count += 1
    trace_entries(strip, side, count, upper)
    for entry in range(entries):
        # A path that ends and winds alike in both chains no longer counts as a difference.
        lower[entry] &= ~(DIFFERS * (lower[entry] == upper[entry] | DIFFERS))


cdef inline bint has_path_through(size_t entries, const uint32_t* summary) noexcept nogil:
    """Return whether some path of the summary joins the front to the seam.

    Such a path leaves by a slot that is odd just when its entry is.
    """
    cdef uint32_t entry, all_turn_back = 1
    for entry in range(<uint32_t>entries):
        # It starts as 1, so only the lowest bit counts: whether the two parities differ.
        all_turn_back &= entry ^ summary[entry] >> MARK_BITS
    return not all_turn_back


cdef inline bint loop_winds_from(const Strip* strip, size_t start, uint8_t seam) noexcept nogil:
    """Return whether `start` crosses `seam`, on a winding loop that no earlier call has seen."""
    cdef const uint32_t* successors = strip.successors
    cdef const uint8_t* marks = strip.marks
    cdef uint8_t* seen = strip.seen
    cdef size_t slot = start
    cdef uint8_t winding = 0
    # A slot that is its own successor is the end of a path, and no loop.
    if not marks[start] & seam or successors[start] == start:
        return False
    # Every slot seen so far lies on a path with an end, or on a loop that does not wind.
    while not seen[slot]:
        seen[slot] = True
        winding ^= marks[slot]
        slot = successors[slot]
    return slot == start and winding & seam


cdef inline bint some_loop_winds(const Strip* strip, uint8_t seam) noexcept nogil:
    """Return whether a loop crosses `seam`, at ports or rows' ends, an odd number of times."""
    cdef size_t row, column, slot, below = ports_start(strip, BELOW)
    cdef const uint8_t* marks = strip.marks
    cdef uint16_t two_above, two_below
    memset(strip.seen, 0, below + strip.width)
    for row in range(1, strip.height + 1):
        slot = row * strip.stride
        if loop_winds_from(strip, slot + NORTH_WEST, seam):
            return True
        if loop_winds_from(strip, slot + strip.width - SITE + SOUTH_WEST, seam):
            return True
    for column in range(strip.width // SITE):
        slot = SITE * column
        # Most ports cross no seam, so a column's four marks are tested together first.
        memcpy(&two_above, marks + slot + ABOVE, 2)
        memcpy(&two_below, marks + below + slot + BELOW, 2)
        if (two_above | two_below) & (seam << 8 | seam) and (
            loop_winds_from(strip, slot + SOUTH_EAST, seam)
            or loop_winds_from(strip, slot + NORTH_WEST, seam)
            or loop_winds_from(strip, below + slot + NORTH_EAST, seam)
            or loop_winds_from(strip, below + slot + SOUTH_WEST, seam)
        ):
            return True
    return False
