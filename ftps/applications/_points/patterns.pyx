"""Dominated coupling from the past (Kendall and Moeller 2000), with swaps (Huber 2012).

In the chain, each point of the dominating process is offered at its birth, and leaves at its death.
Each neighbour opposes it with the chance 1 - gamma. With no opponent it joins; with just one, from
its own tile, it takes that one's place; otherwise it is lost. Every such move is reversible.

The tiles take turns of one slab, the others standing still, so that a large pattern is worked on
within the cache. Each turn keeps the law, and so does their succession.

The bounds are a mark on each point that some chain may hold: sure if every chain does.
"""

cimport cython
from libc.math cimport INFINITY, exp, floor
from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t
from libc.string cimport memset

from ftps._core cimport Span, finish_draw, spend, stopped, within_budget
from ftps._runtime.buffer cimport Buffer
from ftps._streams cimport MAIN, Stream, chance, lowest_bit, open_stream
from ftps.applications._points.region cimport Region

import numpy as np

include "ftps/applications/_points/rain.pxi"
include "ftps/applications/_points/cells.pxi"
include "ftps/applications/_points/stitching.pxi"

cdef double LONGEST_LIFE = 770  # a longer one, among 1e10 points, has a chance of 0 as a double


cdef struct Ranked:
    double key  # in [0, 1]
    int64_t index


cdef Ranked* sort_uniform(Buffer ranks, Buffer counts) except NULL nogil:
    """Return `ranks` sorted by key. Evenly spread keys take linear time, by a bucket sort."""
    cdef int64_t index, place, count = ranks.count, buckets = 3 * count
    cdef Ranked* result = <Ranked*>ranks.extend(count)
    cdef const Ranked* given = result - count
    counts.count = 0
    cdef int32_t* starts = <int32_t*>counts.extend(buckets + 2)
    cdef int32_t total = 0
    cdef Ranked moving
    memset(starts, 0, 4 * (buckets + 2))
    for index in range(count):
        starts[<int64_t>(given[index].key * buckets) + 1] += 1
    for index in range(buckets + 1):
        total += starts[index]
        starts[index] = total
    for index in range(count):
        place = <int64_t>(given[index].key * buckets)
        result[starts[place]] = given[index]
        starts[place] += 1
    for index in range(1, count):
        moving, place = result[index], index
        while place and result[place - 1].key > moving.key:
            result[place] = result[place - 1]
            place -= 1
        result[place] = moving
    return result


@cython.final
cdef class Patterns:
    """The bounding chains that make a span's point patterns.

    `cells` has the last arguments of `Cells`. No radius is below the one before it.
    """

    cdef Span span
    cdef Rain rain
    cdef Cells cells
    cdef const double[::1] squares, gammas  # of the radii
    cdef double reach_square
    cdef Buffer points, ranks, counts
    cdef int64_t attempt  # at the draw in progress, of which one with a given count takes many

    def __init__(self, Span span not None, Rain rain not None, box, wraps, cells, radii, gammas):
        self.span, self.rain, self.squares, self.gammas = span, rain, radii * radii, gammas
        self.reach_square = self.squares[len(radii) - 1] if len(radii) else 0
        self.cells, self.points = Cells(box.tolist(), wraps, *cells), Buffer(sizeof(Point))
        self.ranks, self.counts = Buffer(sizeof(Ranked)), Buffer(4)

    cdef inline double _gamma(
        self, const Page* page, int place, const Around* around, int corner, int axes
    ) noexcept nogil:
        cdef int64_t axis, step = 0, last = self.gammas.shape[0] - 1
        cdef double gap, square = 0
        for axis in range(axes if last else 0):
            gap = page.x[axis][place] - around.x[axis][(corner >> axis) & 1]
            square += gap * gap
        while step < last and square >= self.squares[step]:
            step += 1
        return self.gammas[step]

    cdef inline bint _passes(
        self, const Point* point, int32_t tile, const Page* page, int place, double gamma
    ) noexcept nogil:
        """Return whether a neighbour lets the point pass, which has the chance `gamma`.

        The pair has a stream of its own, so the answer is the same whatever else is held.
        """
        cdef Stream stream
        cdef uint64_t[4] key = self.span.key
        # The address has room only for the names, so the tiles go in the key. The 1 keeps that
        # apart from the call's own key.
        key[3] = (<uint64_t>tile << 32 | <uint64_t>page.tiles[place]) + 1
        cdef uint64_t draw = self.span.first + self.span.done
        open_stream(&stream, key, draw, point.name, page.names[place], self.attempt << 2 | MAIN)
        return chance(&stream, gamma)

    cdef inline int _offer(
        self, const Point* point, const Clock* clock, double end, int axes
    ) except -1 nogil:
        """Offer a newborn point to the chains, and update the bounds.

        `end` is the time on the clocks of the tiles that have had their turn.
        """
        cdef Page* pages = self.cells.pages
        cdef Page* page
        cdef Around around
        cdef uint64_t near
        cdef int corner, place, sure = 0, unsure = 0, weight
        cdef int32_t other, more = 1
        cdef double gamma, time, nowhere
        cdef uint8_t nothing
        # Of an opponent, and of a sure one. Until there is one, writes go to spare variables.
        cdef double* death = &nowhere
        cdef uint8_t* mark = &nothing
        self.cells.locate(point.x, &around, axes)
        cdef int32_t home = around.pages[0]
        # Each turn searches one page of each cell. `sure` and `unsure` count opponents so far.
        while more:
            near = more = 0
            for corner in range(1 << axes):
                page = pages + around.pages[corner]
                place = living_within(page, clock, &around, corner, self.reach_square, axes)
                near |= <uint64_t>place << (PLACES * corner)
                more |= page.next
            # `near` has a byte for each corner, and in it a bit for each place still to be tried.
            while near:
                corner, place = lowest_bit(near) >> 3, lowest_bit(near) & 7
                page, near = pages + around.pages[corner], near & (near - 1)
                other, weight = page.tiles[place], 1
                if page.owner != clock.tile:
                    # An opponent from another tile counts twice, as it cannot be swapped out.
                    weight = 1 + (other != clock.tile)
                    time = end if other < clock.tile else clock.earliest
                    if page.deaths[place] <= (clock.now if other == clock.tile else time):
                        continue
                gamma = self._gamma(page, place, &around, corner, axes)
                if gamma > 0 and sure < 2:
                    weight *= not self._passes(point, clock.tile, page, place, gamma)
                sure += weight * page.is_sure[place]
                unsure += weight * (1 - page.is_sure[place])
                death = &page.deaths[place] if weight else death
                mark = &page.is_sure[place] if weight * page.is_sure[place] else mark
            if more:
                spend(self.span, 500)
                for corner in range(1 << axes):
                    around.pages[corner] = pages[around.pages[corner]].next
        if sure > 1:
            return 0
        # With at most one possible opponent, every chain ends up with the point and without that.
        # With more, some chains may swap out the one that is sure.
        mark[0] = False
        (death if sure + unsure <= 1 else &nowhere)[0] = -INFINITY
        return self.cells.add(home, point, clock, sure + unsure <= 1)

    cdef int _start(self, int32_t tile, double time) except -1 nogil:
        """Add the tile's dominating points that are alive at `time`, as any may be in a chain."""
        cdef int64_t slab = <int64_t>floor(-time / self.rain.slab)
        cdef Leads leads = leads_from(self.span, self.attempt, tile, slab)
        cdef double fading = exp(-self.rain.slab), share = exp(-time - leads.slab * self.rain.slab)
        cdef Clock clock = Clock(tile, time, time)
        cdef const Point* point
        cdef Around around
        cdef int64_t index
        self.points.count = 0
        # Back through the slabs. `share` is the chance that a point born at a slab's very end lives
        # until `time`; a little more is asked for, so that rounding loses none.
        for _ in range(<int64_t>(LONGEST_LIFE / self.rain.slab) + 2):
            self.rain.fall(self.span, self.points, &leads, min(1.001 * share, 1))
            share = max(share * fading, 1e-200)  # denormals are slow
        for index in range(self.points.count):
            point = <Point*>self.points.data + index
            if point.birth < time < point.death and spend(self.span, 100 + index // 8):
                self.cells.locate(point.x, &around, self.rain.axes)
                self.cells.add(around.pages[0], point, &clock, self.reach_square == 0)
        return 0

    cdef int _take_turn(self, int32_t tile, int64_t slab, double start) except -1 nogil:
        cdef int64_t index, count = 0
        cdef double end = -slab * self.rain.slab, scale = 1 / self.rain.slab
        cdef Leads leads = leads_from(self.span, self.attempt, tile, slab)
        cdef Clock clock = Clock(tile, 0, max(end - self.rain.slab, start))
        self.points.count = self.ranks.count = 0
        self.rain.fall(self.span, self.points, &leads, 1)
        if stopped(self.span):
            return 0
        cdef const Point* points = <Point*>self.points.data
        cdef const Point* point
        cdef Ranked* order = <Ranked*>self.ranks.extend(self.points.count)
        for index in range(self.points.count):
            # The key is the birth's place in the slab. Births before `start` are overwritten.
            order[count] = Ranked(min(max((points[index].birth - end) * scale + 1, 0), 1), index)
            count += points[index].birth >= start
        self.ranks.count = count
        order = sort_uniform(self.ranks, self.counts)
        for index in range(count):
            point = points + order[index].index
            clock.now = point.birth
            # Constants, so that the loops over axes and cells unroll.
            if self.rain.axes == 2:
                self._offer(point, &clock, end, 2)
            elif self.rain.axes == 1:
                self._offer(point, &clock, end, 1)
            else:
                self._offer(point, &clock, end, 3)
            if not spend(self.span, 200):
                break
        return 0

    cdef int _run(self, int64_t sweeps, bint is_bounded=True) except -1 nogil:
        """Run the bounds from `sweeps` before time 0, and return whether they have met.

        It lists the sure points in `ranks`, by the life that they have left. Unless it
        `is_bounded`, it runs just the chain that starts empty.
        """
        cdef int64_t slab, index
        cdef int32_t tile
        cdef int place, alive
        cdef const Page* page
        cdef Clock clock = Clock(0, 0, 0)
        cdef bint met = True
        self.cells.clear(self.span)
        for tile in range(self.rain.tiles * is_bounded):
            if spend(self.span, 3000):
                self._start(tile, -sweeps)
        for slab in range(<int64_t>((sweeps - 0.5) / self.rain.slab), -1, -1):
            for tile in range(self.rain.tiles):
                if not spend(self.span, 200):
                    return False
                self._take_turn(tile, slab, -sweeps)
        self.ranks.count = 0
        for index in range(self.cells.used):
            page = self.cells.pages + index
            alive = living(page, &clock) if spend(self.span, 100) else 0
            while alive:
                # Take the lowest bit, and clear it.
                place, alive = lowest_bit(alive), alive & (alive - 1)
                met &= page.is_sure[place]
                if page.is_sure[place]:
                    (<Ranked*>self.ranks.extend(1))[0] = Ranked(
                        exp(-page.deaths[place]), PLACES * index + place
                    )
        return met

    cdef _pattern(self, const double[:, ::1] box, Region region):
        """Return the sure points within the window, in an order that is uniformly random."""
        cdef int64_t index, kept = 0, count = self.ranks.count
        cdef int axis, axes = box.shape[0]
        cdef const Ranked* order
        cdef const Page* page
        cdef double* row
        cdef bint is_kept
        pattern = np.empty((count, axes))
        cdef double[:, ::1] rows = pattern
        with nogil:
            order = sort_uniform(self.ranks, self.counts)
            for index in range(count):
                page, row = self.cells.pages + order[index].index // PLACES, &rows[kept, 0]
                is_kept = spend(self.span, 50)
                for axis in range(axes):
                    row[axis] = page.x[axis][order[index].index % PLACES]
                    is_kept &= box[axis, 0] <= row[axis] <= box[axis, 1]
                kept += is_kept and (region is None or region.contains(row[0], row[1]))
        return pattern if kept == count else pattern[:kept].copy()

    def rough_count(self, int64_t sweeps, int runs):
        """Return the mean count of so many ordinary chains, which is near that of a draw."""
        cdef int64_t run, total = 0
        with nogil:
            for run in range(runs):
                self.attempt = run
                self._run(sweeps, False)
                total += self.ranks.count
        self.span.raise_error()
        return total / <double>runs

    def make(self, int64_t first_block, const double[:, ::1] box, Region region, int64_t count=-1):
        """Return the span's draws, clipped to `box` and `region`. A sweep is one mean lifetime.

        With a `count`, patterns with any other are rejected.
        """
        cdef Span span = self.span
        cdef int64_t sweeps, steps, depth
        patterns = []
        while span.done < span.count and spend(span, 1000):
            sweeps, steps, depth, self.attempt = first_block, 0, 0, 0
            with nogil:
                while not stopped(span) and within_budget(span, steps + sweeps):
                    steps += sweeps
                    if not self._run(sweeps):
                        sweeps *= 2
                    elif 0 <= count != self.ranks.count:
                        sweeps, self.attempt = first_block, self.attempt + 1
                    else:
                        break
                    depth += 1
            pattern = None if stopped(span) else self._pattern(box, region)
            if stopped(span):
                break
            patterns.append(pattern)
            finish_draw(span, steps, depth)
        return patterns
