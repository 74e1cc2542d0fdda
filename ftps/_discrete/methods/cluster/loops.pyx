"""A random-cluster sweep on the square torus, in linear time, by following cluster boundaries.

A query asks whether a bond's ends are connected without it. With the bond closed, two walkers set
out along the boundaries from its corners b and c, until either is back at a or d:

      two loops: b leads to a          one loop: b leads to d, and c to a

       +--> a     c ---+                    +--> a     c ---+
       |  o         o  |                    |  o         o  |
       +--- b     d <--+                    |  # b     d #  |       o  a site
                                            |  # +-->--+ #  |       #  an open bond
                                            |  o#########o  |
                                            +-------<-------+

One loop means connected, and two mean not, unless they wind round the torus. Only a strip of a few
rows is held in full. A walker crosses the other rows in one step, by their summary, so a walk is
short on average. `strips.pxd` draws that table, and the front between the rows done and the rest.

A sweep takes the strips downward at even times and upward at odd ones, and the bonds of a strip in
order. The summaries that it makes of the rows behind it are then those that the next sweep needs
of the rows ahead. Each update keeps the law and is monotone, so any order that time fixes will do.

One thread sweeps the two chains together. The upper chain holds every bond of the lower, so it
shares each answer "connected", and each answer whose walk met no difference between the chains.
"""

cimport cython
from libc.stdint cimport int64_t, uint8_t, uint32_t, uint64_t
from libc.string cimport memcpy

from ftps._core cimport Span, spend_shared
from ftps._discrete.methods.cluster.bonds cimport IF_CONNECTED, BondChains, Bonds
from ftps._discrete.methods.cluster.strips cimport (
    ABOVE, ACROSS, BELOW, DIFFERS, DOWNWARD, NORTH_EAST, NORTH_WEST, SITE, SOUTH_EAST, SOUTH_WEST,
    WINDING, Side, Strip, extend_summary, extend_upper_summary, has_path_through, load_ports,
    mark_row, opposite, some_loop_winds, summarise_no_rows, write_row,
)
from ftps._streams cimport lowest_bit

import numpy as np

cdef enum:
    WINDOW = 32  # slots that one copy brings up to date; few gaps between queries are longer
    # Spare slots before each row. They take the start of a window, and keep rows whose length is a
    # power of two from sharing sets of the cache.
    GAP = 80
    FIRST_STEPS = 7  # enough for the two shortest kinds of loop, of four corners and of eight
    MORE_STEPS = 4
    NEVER = -2  # a time next to no other


cdef inline uint8_t winding_of_loop(const Strip* strip, size_t slot, size_t end) noexcept nogil:
    """Return the seams that the loop from `slot` to `end` crosses an odd number of times."""
    cdef uint8_t winding = strip.marks[end]
    while slot != end:
        winding ^= strip.marks[slot]
        slot = strip.successors[slot]
    return winding & WINDING


cdef bint connected_round_torus(
    const Strip* strip, size_t a, const uint32_t* starts, size_t shorter
) noexcept nogil:
    """Return whether two sites are connected, given that they lie on two loops, which may wind.

    The loops run from `starts` to slots a and a + 1. The sites share a cluster just when both loops
    wind and no third does: the cluster is the band that runs between them, the long way round.
    Loops never cross, so all wind the same way.
    """
    cdef uint8_t winding = winding_of_loop(strip, starts[shorter], a + shorter)
    if not winding or strip.winds_outside:
        return False
    if not winding_of_loop(strip, starts[1 - shorter], a + 1 - shorter):
        return False
    return not some_loop_winds(strip, ACROSS if winding & ACROSS else DOWNWARD)


cdef size_t apply_verdicts(
    const uint8_t* verdicts, size_t bonds, uint8_t* is_open, uint32_t* queries
) noexcept nogil:
    """Set the bonds that need no query. Close the others, list them, and return their number."""
    cdef size_t bond, part, first = 0, count = 0
    cdef uint64_t eight, asked
    for bond in range(bonds):
        is_open[bond] = verdicts[bond] >> 1  # of the three verdicts, only OPEN has this bit
    while first + 64 <= bonds:
        asked = 0
        for part in range(8):
            memcpy(&eight, verdicts + first + 8 * part, 8)
            # Only IF_CONNECTED is odd. The product, which wraps, gathers the eight low bits in its
            # top byte.
            asked |= ((eight & 0x0101010101010101ULL) * 0x0102040810204080ULL >> 56) << 8 * part
        while asked:
            queries[count] = first + lowest_bit(asked)
            count += 1
            asked &= asked - 1  # clears that bit
        first += 64
    for bond in range(first, bonds):
        queries[count] = bond
        count += verdicts[bond] == IF_CONNECTED
    return count


cdef size_t sweep_row(
    const Strip* strip, size_t row, uint8_t* is_open, uint32_t* queries, size_t count, bint leads
) noexcept nogil:
    """Answer `count` queries, and bring the table's row up to `is_open`, where they are closed.

    If this chain `leads` the upper, the queries whose answer may not hold there stay in the list.
    Returns their number.
    """
    cdef size_t start = row * strip.stride
    cdef uint32_t* successors = strip.successors
    cdef uint8_t* marks = strip.marks
    cdef uint32_t* swept = strip.work  # the row as it will be, but for the answers still to come
    cdef size_t index, place, a, first, second, done = 0, doubts = 0
    cdef uint64_t pair, is_connected
    cdef uint8_t first_marks, second_marks, own_marks
    cdef uint8_t heeded = WINDING | DIFFERS if leads else WINDING
    if count == 0:
        write_row(strip, row, is_open, successors + start)
        return 0
    write_row(strip, row, is_open, swept)
    # The table's row is swept before slot `done`, and as the last sweep left it from there on.
    for index in range(count):
        place = 2 * queries[index]
        a = start + place
        # Copies of one length need no branch. The last ends at the bond, and may repeat some slots.
        while done + WINDOW < place:
            memcpy(successors + start + done, swept + done, WINDOW * sizeof(uint32_t))
            done += WINDOW
        memcpy(successors + a - WINDOW, swept + place - WINDOW, WINDOW * sizeof(uint32_t))
        done = place + 2

        # A walker that is back stays there, so the two need only be looked at now and then.
        successors[a], successors[a + 1] = a, a + 1
        first, second = swept[place], swept[place + 1]
        first_marks, second_marks = marks[a], marks[a + 1]
        for _ in range(FIRST_STEPS):
            first_marks, first = first_marks | marks[first], successors[first]
            second_marks, second = second_marks | marks[second], successors[second]
        # As a is even, a walker is back just when it differs from a in the lowest bit at most.
        while min(first ^ a, second ^ a) > 1:
            for _ in range(MORE_STEPS):
                first_marks, first = first_marks | marks[first], successors[first]
                second_marks, second = second_marks | marks[second], successors[second]
        is_connected = (first == a + 1) | (second == a)

        # The marks on a loop that one walker has closed. Masks of all ones choose them without a
        # branch, and 0 - 1 wraps to such a mask.
        own_marks = first_marks ^ ((first_marks ^ second_marks) & -<uint8_t>(first != a))
        # Likewise, `is_connected - 1` keeps the marks only if the walkers found two loops.
        if own_marks & heeded & (is_connected - 1):
            if own_marks & WINDING:
                is_connected = connected_round_torus(strip, a, swept + place, first != a)
            if leads and not is_connected:
                # The upper chain may open this bond, which the rest of the row must allow for.
                queries[doubts] = place // 2
                doubts += 1
                marks[a] |= DIFFERS
                marks[a + 1] |= DIFFERS

        is_open[place // 2] = is_connected
        memcpy(&pair, swept + place, 8)
        pair = pair << 32 * is_connected | pair >> 32 * is_connected  # swaps b and c, if open
        memcpy(swept + place, &pair, 8)
        memcpy(successors + a, &pair, 8)
    memcpy(successors + start + done, swept + done, (strip.width - done) * sizeof(uint32_t))
    return doubts


@cython.final
cdef class LoopChains(BondChains):
    """The bounding chains of a random-cluster model on the square torus.

    Site s, in row-major order, has bond 2s downward and bond 2s + 1 to its right.
    The `height` of a strip sets the order of a sweep, so the draws depend on it.
    """

    cdef int64_t rows, row_bonds, height, strip_count
    cdef bint is_shared  # between two threads, a chain each
    cdef uint32_t[::1] closed
    # The rest is for each chain. Border k lies above strip k. It holds the summary of the rows on
    # one side of it, the side that the front came from, and whether a loop among them winds.
    cdef uint32_t[:, :, ::1] summaries
    cdef uint8_t[:, ::1] winds
    cdef int64_t[2] swept_at  # the time of the sweep that left those
    cdef Strip[2] strips
    cdef uint32_t[:, ::1] tables, queries
    cdef uint8_t[:, ::1] marks

    def __init__(self, shape, Bonds bonds, Span span, int64_t height=6):
        BondChains.__init__(self, bonds, span)
        self.rows, self.row_bonds = shape[0], 2 * shape[1]
        self.height = min(height, self.rows)
        self.strip_count = (self.rows + self.height - 1) // self.height
        self.is_shared = span.helpers > 0
        cdef int64_t chain, here, width = 2 * self.row_bonds, stride = width + GAP
        cdef int64_t slots = (self.height + 2) * stride
        self.closed = np.empty(width, np.uint32)
        for here in range(0, width, SITE):
            # Each corner leads to the next one clockwise round its own site. A step to the row
            # above may be negative, and is kept modulo 2^32 for `write_row`.
            self.closed[here + SOUTH_EAST] = (here + width - SITE) % width + SOUTH_WEST
            self.closed[here + NORTH_WEST] = here + stride + NORTH_EAST
            self.closed[here + NORTH_EAST] = here + SOUTH_EAST
            self.closed[here + SOUTH_WEST] = (here + SITE) % width - stride + NORTH_WEST
        self.summaries = np.empty((2, self.strip_count + 1, self.row_bonds), np.uint32)
        self.winds = np.zeros((2, self.strip_count + 1), np.uint8)
        self.tables = np.zeros((2, slots + stride), np.uint32)
        self.queries = np.empty((2, self.row_bonds + GAP), np.uint32)
        self.marks = np.zeros((2, 2 * slots), np.uint8)
        for chain in range(2):
            self.strips[chain] = Strip(
                successors=&self.tables[chain, 0], marks=&self.marks[chain, 0],
                seen=&self.marks[chain, slots], closed=&self.closed[0],
                work=&self.tables[chain, slots], width=width, stride=stride, height=0,
                winds_outside=False,
            )
            summarise_no_rows(self.row_bonds, ABOVE, self._summary(chain, 0))
            summarise_no_rows(self.row_bonds, BELOW, self._summary(chain, self.strip_count))
            self.swept_at[chain] = NEVER

    cdef void widen(self) noexcept nogil:
        BondChains.widen(self)
        self.swept_at[0] = self.swept_at[1] = NEVER

    cdef inline uint32_t* _summary(self, int chain, int64_t border) noexcept nogil:
        return &self.summaries[chain, border, 0]

    cdef inline int64_t _first_bond(self, int64_t index, int64_t row) noexcept nogil:
        """Return the first bond in a row of the table, when the table holds strip `index`."""
        return (index * self.height + row - 1) * self.row_bonds

    cdef void _load_rows(self, int chain, int rival, int64_t index) noexcept nogil:
        """Put a strip in the chain's table, marked where it differs from the chain `rival`."""
        cdef Strip* strip = &self.strips[chain]
        cdef int64_t row, bond, height = min(self.height, self.rows - index * self.height)
        strip.height = height
        for row in range(1, height + 1):
            bond = self._first_bond(index, row)
            write_row(strip, row, &self.open[chain, bond], strip.successors + row * strip.stride)
            mark_row(strip, row, &self.open[chain, bond], &self.open[rival, bond])

    # The next four act on the chains from `first` to `last`: one alone, or the lower and the upper.

    cdef void _sweep_row(self, int first, int last, int64_t index, int64_t row) noexcept nogil:
        cdef int64_t bond = self._first_bond(index, row)
        cdef uint8_t* lower = &self.open[first, bond]
        cdef uint8_t* upper = &self.open[last, bond]
        cdef uint32_t* queries = &self.queries[first, 0]
        cdef size_t count = apply_verdicts(&self.verdicts[bond], self.row_bonds, lower, queries)
        count = sweep_row(&self.strips[first], row, lower, queries, count, last != first)
        if last != first:
            memcpy(upper, lower, self.row_bonds)
            sweep_row(&self.strips[last], row, upper, queries, count, False)
            mark_row(&self.strips[first], row, lower, upper)

    cdef void _move_front(self, int first, int last, int64_t index, Side behind) noexcept nogil:
        """Add the strip to the summary of the rows behind."""
        # The front leaves the border `old` for `new`, on the strip's other side.
        cdef int64_t old = index + (behind == BELOW), new = index + (behind == ABOVE)
        cdef uint32_t* lower = self._summary(first, new)
        cdef int chain
        extend_summary(&self.strips[first], behind, self._summary(first, old), lower)
        if last != first:
            extend_upper_summary(&self.strips[last], behind, lower, self._summary(last, new))
        for chain in range(first, last + 1):
            # A loop within these rows can wind only across, and would cut any path through them.
            self.winds[chain, new] = self.winds[chain, old] or (
                not has_path_through(self.row_bonds, self._summary(chain, new))
                and some_loop_winds(&self.strips[chain], ACROSS)
            )

    cdef bint _cross(
        self, int first, int last, Side behind, bint sweeps, bint leader
    ) noexcept nogil:
        """Move the front across the torus, away from `behind`. Returns False if told to stop."""
        cdef int64_t step, index, row
        cdef int chain
        cdef Strip* strip
        # Each border that the front has passed holds the rows behind. If this pass sweeps, each of
        # the others holds the rows ahead.
        for step in range(self.strip_count - (not sweeps)):
            index = step if behind == ABOVE else self.strip_count - 1 - step
            for chain in range(first, last + 1):
                strip = &self.strips[chain]
                self._load_rows(chain, last, index)
                if sweeps or behind == ABOVE:
                    load_ports(strip, ABOVE, self._summary(chain, index))
                if sweeps or behind == BELOW:
                    load_ports(strip, BELOW, self._summary(chain, index + 1))
                strip.winds_outside = self.winds[chain, index] or self.winds[chain, index + 1]
            for row in range(1, <int64_t>self.strips[first].height + 1):
                if sweeps:
                    self._sweep_row(first, last, index, row)
                if not spend_shared(self.span, 10 * self.row_bonds, leader):
                    return False
            if step + 1 < self.strip_count:
                self._move_front(first, last, index, behind)
        return True

    cdef void _sweep_chains(self, int first, int last, bint leader) noexcept nogil:
        cdef int64_t time = self.time, before = self.swept_at[first]
        cdef Side behind = BELOW if time % 2 else ABOVE
        # Unless the last sweep went the other way, a pass that changes no bond stands in for it.
        if before != self.swept_at[last] or (before != time + 1 and before != time - 1):
            if not self._cross(first, last, opposite(behind), False, leader):
                return
        self._cross(first, last, behind, True, leader)
        self.swept_at[first] = self.swept_at[last] = time

    cdef void update(self, int chain, bint leader) noexcept nogil:
        self._sweep_chains(chain, chain, leader)

    cdef void update_both(self) noexcept nogil:
        if self.is_shared:
            BondChains.update_both(self)
        else:
            self._sweep_chains(0, 1, True)
