# The dominating process: points are born at the rate of the intensity, and live for Exp(1).
#
# Time is cut into slabs, numbered back from 0. The births of one tile and slab have their own
# streams, and come in order of falling lifetime. So the few that survive from a slab long ago are
# found without making the rest, and nothing about the past needs to be stored.

cimport cython
from libc.math cimport log1p
from libc.stdint cimport int64_t, uint32_t, uint64_t

from ftps._core cimport Span, spend
from ftps._runtime.buffer cimport Buffer
from ftps._runtime.vector cimport VECTOR_WORDS, log, read, write
from ftps._streams cimport (
    CLOSE_CALL,
    COLOURS,
    MAIN,
    Stream,
    chance,
    fine_uniform,
    next_below,
    next_double,
    next_word,
    open_stream,
)
from ftps.applications._points.region cimport Band, Region

cdef enum:
    BATCH = 16  # points whose logarithms are taken together
    PACK = 32  # slabs whose leads share a stream


cdef struct Point:
    double x[3]
    double birth, death  # on its tile's clock, which reads 0 when the draw is taken
    uint64_t name  # unique among its tile's points


# Gives each slab in turn its lead: the first 32 bits of the uniform behind its longest life.
cdef struct Leads:
    Stream stream
    int64_t tile, slab
    uint64_t attempt  # at a draw of a given count; it is added to each stream's purpose


cdef inline Leads leads_from(Span span, int64_t attempt, int64_t tile, int64_t slab) noexcept nogil:
    cdef Leads leads = Leads(Stream(0, 0, 0, 0), tile, slab - slab % PACK, attempt << 2)
    while leads.slab < slab:
        next_lead(span, &leads)
    return leads


cdef inline uint32_t next_lead(Span span, Leads* leads) noexcept nogil:
    cdef uint64_t draw = span.first + span.done
    if leads.slab % PACK == 0:
        open_stream(&leads.stream, span.key, draw, leads.slab, leads.tile, leads.attempt + COLOURS)
    leads.slab += 1
    return next_word(&leads.stream) >> 32


cdef inline void take_logs(double* values) noexcept nogil:
    cdef int index
    for index from 0 <= index < BATCH by VECTOR_WORDS:
        write(values + index, log(read(values + index)))


@cython.final
cdef class Rain:
    """The dominating process. Its points are said to fall when a slab's births are made."""

    cdef int64_t tiles
    cdef double slab  # its length
    cdef int axes
    cdef Region region  # or None
    cdef const double[::1] keeps, rates
    cdef const int64_t[::1] tickets, starts
    cdef const double[:, :, ::1] boxes
    cdef const double[:, ::1] bands  # if there is a region

    def __init__(self, patches, Region region):
        self.region, self.tiles = region, len(patches.rates)
        self.axes = patches.cover.boxes.shape[1]
        # Each tile waits a slab for its neighbours. A lone one can save on streams.
        self.slab = 1 if self.tiles > 1 else 2 if patches.rates.sum() > 20 else 8
        self.boxes, self.bands, self.keeps = patches.cover.boxes, patches.cover.bands, patches.keeps
        self.rates, self.tickets, self.starts = patches.rates, patches.tickets, patches.starts

    cdef inline bint _place(
        self, Stream* stream, int64_t patch, int64_t last, Point* point
    ) noexcept nogil:
        """Propose a point in a patch from `patch` to `last`, and return whether it is kept."""
        cdef int64_t middle, ticket
        cdef const double* ends
        cdef int axis
        if patch < last:
            ticket = next_below(stream, self.tickets[last])
            # The ticket's patch is one of those from `patch` to `last`.
            while patch < last:
                middle = (patch + last) >> 1
                if ticket < self.tickets[middle]:
                    last = middle
                else:
                    patch = middle + 1
            if not chance(stream, self.keeps[patch]):
                return False
        point.x[1] = point.x[2] = 0
        for axis in range(self.axes):
            ends = &self.boxes[patch, axis, 0]
            point.x[axis] = min(ends[0] + next_double(stream) * (ends[1] - ends[0]), ends[1])
        if self.region is None:
            return True
        cdef const Band* band = <const Band*>&self.bands[patch, 0]
        if band.height:
            axis = <int>band.axis
            point.x[1 - axis] = band.offset + next_double(stream) * band.height
            point.x[1 - axis] += band.slope * (point.x[axis] - self.boxes[patch, axis, 0])
            ends = &self.boxes[patch, 1 - axis, 0]
            if not ends[0] <= point.x[1 - axis] <= ends[1]:
                return False
        return self.region.contains(point.x[0], point.x[1])

    cdef inline int fall(
        self, Span span, Buffer points, Leads* leads, double share
    ) except -1 nogil:
        """Add the points of the next slab of `leads` that live for at least -log(`share`)."""
        cdef double lead = next_lead(span, leads)
        # The first arrival is at least its uniform over the slab's mean count, so the lead alone
        # rules out most old slabs.
        if lead < self.rates[leads.tile] * self.slab * share * 4294967296.0:
            self._fall(span, points, leads, lead, share)
        return 0

    cdef int _fall(
        self, Span span, Buffer points, const Leads* leads, double lead, double share
    ) except -1 nogil:
        cdef int64_t tile = leads.tile, slab = leads.slab - 1, draw = span.first + span.done
        cdef double scale = 1 / (self.rates[tile] * self.slab)
        cdef int64_t first = self.starts[tile], last = self.starts[tile + 1] - 1
        # A name is the slab, above the point's number within it.
        cdef uint64_t name = <uint64_t>slab << 32
        cdef double[BATCH] gaps, lives
        cdef Stream spacings, marks
        cdef Point* point
        cdef int index, count
        open_stream(&spacings, span.key, draw, slab, tile, leads.attempt + CLOSE_CALL)
        open_stream(&marks, span.key, draw, slab, tile, leads.attempt + MAIN)
        # exp(-lifetime) is uniform, so its values are the arrivals of a Poisson process on (0, 1).
        # A long life needs a tiny first arrival, which must keep its precision.
        cdef double arrival = -log1p(-(lead + fine_uniform(&spacings)) / 4294967296.0) * scale
        while arrival < share and spend(span, 50 * BATCH):
            for index in range(BATCH):
                gaps[index] = fine_uniform(&spacings)
            take_logs(gaps)
            count = 0
            for index in range(BATCH):
                lives[index] = min(max(arrival, 1e-307), 1)
                count += arrival < share
                arrival -= gaps[index] * scale
            take_logs(lives)
            point = <Point*>points.extend(BATCH)
            for index in range(count):
                point.birth = -(slab + 1 - next_double(&marks)) * self.slab
                point.death, point.name = point.birth - lives[index], name + index
                # A point that does not stand is overwritten by the next.
                point += self._place(&marks, first, last, point)
            points.count, name = point - <Point*>points.data, name + BATCH
        return 0
