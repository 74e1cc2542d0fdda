# Cell lists. A cell is at least two reaches wide, so a point's neighbours lie in two cells an axis.
# It holds its points in pages of eight, which are searched without a branch; a place whose point
# has died is free. Where a pattern fills little of its box, cells share a table by hashing; the
# points of a distant cell then fail the test of distance like any others.

cimport cython
from libc.math cimport INFINITY
from libc.stdint cimport int32_t, int64_t, uint8_t, uint32_t, uint64_t, uintptr_t
from libc.string cimport memmove

from ftps._core cimport Span, spend
from ftps._runtime.buffer cimport Buffer
from ftps._runtime.vector cimport (
    VECTOR_WORDS,
    Doubles,
    Words,
    at_least,
    lane_bits,
    read,
    repeat_double,
    write,
)
from ftps._streams cimport lowest_bit

cdef enum:
    PLACES = 8
    MIXED = -1  # the owner of a page

# For hashing, the step along each axis, in units of 2^-32 of the table. No sum or difference of
# them is within 1/32 of a whole turn, so the cells round a point never share an entry of 64.
cdef uint32_t[3] HASH_STEPS = [0xD1B54A33, 0xABC98389, 0x8CB92BA7]


cdef struct Page:
    double x[3][PLACES]
    double deaths[PLACES]  # -inf for a point that has been swapped out
    uint64_t names[PLACES]
    int32_t tiles[PLACES]
    uint8_t is_sure[PLACES]
    int32_t next  # the cell's next page; 0, which is always empty, ends the list
    int32_t owner  # the tile of all its points
    int32_t padding[4]  # to whole cache lines


# For each half of a cell along an axis: the cell, and the other one that it is near.
cdef struct Half:
    uint32_t own, other  # as offsets among the pages, or as terms of a hash
    double shift  # a period if `other` is across the seam; infinite if it is past a free side


# The cells round a point, and for each the point itself, moved by whole periods to lie beside it.
cdef struct Around:
    uint32_t pages[8]  # its own cell first
    double x[3][2]  # for its own cell along each axis, and for the other


# A tile's points have died if they are at most `now`. Another's are sure to have by `earliest`.
cdef struct Clock:
    int32_t tile
    double now, earliest


cdef inline Words dead(const Page* page, const Clock* clock, int place) noexcept nogil:
    cdef double time = clock.now if page.owner == clock.tile else clock.earliest
    return at_least(repeat_double(time), read(page.deaths + place))


cdef inline int living(const Page* page, const Clock* clock) noexcept nogil:
    """Return a mask with a bit for each place of the page that may hold a live point."""
    cdef int place, bits = 0
    for place from 0 <= place < PLACES by VECTOR_WORDS:
        bits |= lane_bits(dead(page, clock, place)) << place
    # The bits so far are of the dead, and there are eight places.
    return bits ^ 0xFF


cdef inline int living_within(
    const Page* page, const Clock* clock, const Around* around, int corner, double square,
    int axes,
) noexcept nogil:
    """Return the mask of `living`, for the points closer than the root of `square`."""
    cdef int place, axis, bits = 0
    cdef Doubles gap, total = repeat_double(0)
    cdef Words out
    for place from 0 <= place < PLACES by VECTOR_WORDS:
        for axis in range(axes):
            gap = read(page.x[axis] + place) - around.x[axis][(corner >> axis) & 1]
            total = total + gap * gap if axis else gap * gap
        out = at_least(total, repeat_double(square)) | dead(page, clock, place)
        bits |= lane_bits(out) << place
    return bits ^ 0xFF


@cython.final
cdef class Cells:
    cdef double[3] lows, scales  # scales are half cells a unit
    cdef double[3] periods  # infinite along an axis that does not wrap
    cdef int64_t[3] counts
    cdef Half* halves[3]  # unless the cells are hashed
    cdef int hash_bits
    cdef int64_t size, used  # cells; and pages, with the empty one and those that overflow
    cdef Buffer memory, half_memory
    cdef Page* pages

    def __init__(self, box, wraps, counts, int hash_bits):
        """Set up the cells. If `hash_bits` is not 0, they share 2^hash_bits >= 64 entries."""
        cdef int axis
        cdef int64_t half
        cdef double low, high
        self.memory, self.half_memory = Buffer(sizeof(Page)), Buffer(sizeof(Half))
        self.hash_bits, self.size = hash_bits, 1 << hash_bits
        cdef Half* halves = <Half*>self.half_memory.extend(1 if hash_bits else 2 * sum(counts) + 3)
        for axis in range(len(counts) - 1, -1, -1):
            (low, high), self.counts[axis] = box[axis], counts[axis]
            self.lows[axis], self.scales[axis] = low, 2 * counts[axis] / (high - low)
            self.periods[axis] = high - low if wraps[axis] else INFINITY
            if not hash_bits:
                self.halves[axis] = halves
                for half in range(2 * self.counts[axis] + 1):
                    halves[half] = self._half(axis, half, self.size)
                halves += 2 * self.counts[axis] + 1
                self.size *= self.counts[axis]

    cdef inline Half _half(self, int axis, int64_t half, uint32_t step) noexcept nogil:
        cdef int64_t count = self.counts[axis]
        half = min(half, 2 * count - 1)  # for a point on the far side
        cdef int64_t own = half >> 1, other = own + 2 * (half & 1) - 1
        cdef int turn = (other == count) - (other < 0)
        cdef double shift = turn * self.periods[axis] if turn else 0
        return Half(own * step, (other - turn * count) * step, shift)

    cdef int32_t _extend(self, int64_t count) except -1 nogil:
        """Add `count` pages and return the first's number. Earlier pointers become invalid."""
        # Pages start at the first cache line in the buffer. Once that has moved, the line may lie
        # at another offset, and the pages must follow.
        cdef int64_t place, skipped = <char*>self.pages - <char*>self.memory.data
        self.memory.count = self.used
        self.memory.extend(count + 1)
        self.pages = <Page*>((<uintptr_t>self.memory.data + 63) & ~<uintptr_t>63)
        if <char*>self.pages != <char*>self.memory.data + skipped:
            memmove(self.pages, <char*>self.memory.data + skipped, self.used * sizeof(Page))
        cdef Page* page = self.pages + self.used
        for _ in range(count):
            page.next, page.owner = 0, MIXED
            # A page starts with its three rows of `x`, and then `deaths`.
            for place from 0 <= place < 4 * PLACES by VECTOR_WORDS:
                write(<double*>page + place, repeat_double(0 if place < 3 * PLACES else -INFINITY))
            page += 1
        self.used += count
        return self.used - count

    cdef int clear(self, Span span) except -1 nogil:
        self.used = 0
        while self.used <= self.size and spend(span, 50 * min(self.size, 4096)):
            self._extend(min(self.size + 1 - self.used, 4096))
        return 0

    cdef inline void locate(self, const double* x, Around* around, int axes) noexcept nogil:
        cdef int axis, corner
        cdef int64_t place
        cdef Half half
        around.pages[0] = 1
        # Each axis doubles the list. Bit k of a corner picks the other cell along axis k.
        for axis in range(axes):
            place = <int64_t>((x[axis] - self.lows[axis]) * self.scales[axis])
            if self.hash_bits:
                half = self._half(axis, place, HASH_STEPS[axis])
            else:
                half = self.halves[axis][place]
            around.x[axis][0], around.x[axis][1] = x[axis], x[axis] - half.shift
            for corner in range(1 << axis):
                around.pages[corner + (1 << axis)] = around.pages[corner] + half.other
                around.pages[corner] += half.own
        for corner in range(1 << axes if self.hash_bits else 0):
            around.pages[corner] = 1 + (around.pages[corner] >> (32 - self.hash_bits))

    cdef inline int add(
        self, int32_t number, const Point* point, const Clock* clock, bint is_sure
    ) except -1 nogil:
        """Put a point in the cell whose first page is `number`."""
        cdef int axis, place, taken = living(self.pages + number, clock)
        cdef int32_t following
        while taken == 0xFF:
            following = self.pages[number].next or self._extend(1)
            self.pages[number].next = following
            number, taken = following, living(self.pages + following, clock)
        cdef Page* page = self.pages + number
        # The first free place.
        place = lowest_bit(~taken)
        for axis in range(3):
            page.x[axis][place] = point.x[axis]
        page.deaths[place], page.names[place] = point.death, point.name
        page.tiles[place], page.is_sure[place] = clock.tile, is_sure
        page.owner = clock.tile if (taken == 0) | (page.owner == clock.tile) else MIXED
        return 0
