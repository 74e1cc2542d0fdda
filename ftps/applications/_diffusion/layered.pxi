# Paths under a bound for each interval, and bridges.
#
# A Brownian bridge stands if no point of a unit Poisson process lies between l and the graph of phi
# along it. The points up to a layer's bound are tested first, on the plain bridge. Higher ones
# matter only from the moment that the bridge leaves the layer, if it does. What follows is a plain
# bridge again. It gets a new layer, and its points from the old bound to the new one are tested.

cimport cython
from libc.math cimport INFINITY, exp, fabs, log, sqrt

from ftps._core cimport Span
from ftps._streams cimport chance, fine_uniform

import numpy as np

cdef enum:
    MOST_HALVED = 8  # the depth up to which a stretch with many points is halved, for a lower bound
    DEEPEST = 28  # layers widen with depth, so the chance to get here is 0 as a double

cdef double MANY_POINTS = 6
cdef double RISK = 0.9  # minus the log of the chance, roughly, that a move is to stand with


cdef struct Move:
    double drift, phi  # at x
    double time, to_go  # its own, and that to the end of the segment
    Py_ssize_t start
    int depth  # of the stretch in hand; those below it come later in time


@cython.final
cdef class LayeredPaths(Batch):
    """Paths from each row (x, a(x), A(x), phi(x), end) of `origins`, read after each of `gaps`.

    `high` is infinite if each layer has a bound of its own. A bridge has no `slope`, the bound on
    a'; it makes one move for each gap, and starts again if any fails.
    """

    cdef const double[:, ::1] origins
    cdef const double[::1] gaps, rests
    cdef double low, high, slope, margin, slack
    cdef bint is_bridge
    cdef object owned
    cdef Move* moves
    cdef Stretch* stretches  # by depth, and then by path
    cdef object fault

    def __init__(
        self, Span span not None, out, origins, Py_ssize_t origin, spent, gaps, double low,
        double high, slope, double margin, double slack,
    ):
        Batch.__init__(self, span, out, len(origins), origin, spent)
        cdef Py_ssize_t index, count = len(out)
        cdef unsigned char[::1] moves = np.empty(count * sizeof(Move), np.uint8)
        cdef unsigned char[::1] stretches = np.empty(count * DEEPEST * sizeof(Stretch), np.uint8)
        self.owned, self.moves = (moves, stretches), <Move*>&moves[0]
        self.stretches, self.origins = <Stretch*>&stretches[0], origins
        self.gaps, self.rests = gaps, np.cumsum(gaps[::-1])[::-1].copy()
        self.low, self.high, self.margin, self.slack = low, high, margin, slack
        self.is_bridge, self.slope = slope is None, slope or 0
        with nogil:
            for index in range(count):
                self.moves[index].start = self.start_of(index, origin)
                self.begin(index)
                self.run(index)

    cdef inline Stretch* stretch(self, Py_ssize_t index, int depth) noexcept nogil:
        return self.stretches + depth * self.out.shape[0] + index

    cdef inline void begin(self, Py_ssize_t index) noexcept nogil:
        cdef Path* path = &self.paths[index]
        cdef Move* move = &self.moves[index]
        cdef const double* origin = &self.origins[move.start, 0]
        path.x, move.drift, path.potential, move.phi = origin[0], origin[1], origin[2], origin[3]
        path.segment, path.end, move.to_go = 0, path.x, self.gaps[0]
        path.proposals += self.is_bridge
        move.time, move.depth = 0, -1

    cdef inline void propose(self, Py_ssize_t index) noexcept nogil:
        """Propose a free move's end, from the normal that the bound on a' puts above exp(A)."""
        cdef Path* path = &self.paths[index]
        cdef Move* move = &self.moves[index]
        cdef double rate = move.drift * move.drift / 2 - self.low + max(self.slope, 0) / 2
        rate = max(rate / RISK, 2 * self.slope)
        move.time = move.to_go if rate * move.to_go <= 1 else min(1 / rate, move.to_go / 2)
        cdef double variance = move.time / (1 - self.slope * move.time)
        path.end = path.x + (move.drift * variance + sqrt(variance) * normal(path))
        path.proposals, path.phase = path.proposals + 1, PROPOSING
        self.ask(ENDS, index, path.end)

    cdef inline void push(
        self, Py_ssize_t index, double start, double end, double time, double tested
    ) noexcept nogil:
        """Take up a stretch that is yet to get its layer, as a negative infinite bound says."""
        self.moves[index].depth += 1
        self.stretch(index, self.moves[index].depth)[0] = Stretch(
            start, end, time, tested, -INFINITY, 0, 0
        )

    cdef inline bint arrive(self, Py_ssize_t index) noexcept nogil:
        """Complete a move that stands. Returns whether the path goes on without a question."""
        cdef Path* path = &self.paths[index]
        cdef Move* move = &self.moves[index]
        cdef bint has_moved = move.time > 0
        cdef double share
        path.x, move.to_go = path.end, move.to_go - move.time
        while move.to_go == 0:
            self.out[index, path.segment] = path.x
            path.segment += 1
            if path.segment == self.gaps.shape[0]:
                path.phase = FINISHED
                return False
            move.to_go = self.gaps[path.segment]
        if self.is_bridge:
            move.time, share = move.to_go, move.to_go / self.rests[path.segment]
            path.end = self.origins[move.start, 4]
            if share < 1:
                path.end = path.x + share * (path.end - path.x)
                path.end += sqrt(move.time * (1 - share)) * normal(path)
            self.push(index, path.x, path.end, move.time, self.low)
        elif has_moved:
            path.potential, path.phase = path.end_potential, ARRIVING
            self.ask(POINTS, index, path.x)
        else:
            self.propose(index)
        return self.is_bridge

    cdef inline void ask_for_bound(self, Py_ssize_t index, Stretch* own) noexcept nogil:
        cdef double margin = self.margin * sqrt(own.time) * (1 + 0.25 * self.moves[index].depth)
        margin = max(margin, 1e-15 * max(fabs(own.start), fabs(own.end)))
        own.low, own.high = min(own.start, own.end) - margin, max(own.start, own.end) + margin
        self.paths[index].phase = BOUNDING
        self.questions[LAYERS + 1, self.waiting[<int>LAYERS]] = own.high
        self.ask(LAYERS, index, own.low)

    cdef void run(self, Py_ssize_t index) noexcept nogil:
        """Go on to the path's next question, or to its end."""
        cdef Path* path = &self.paths[index]
        cdef Move* move = &self.moves[index]
        cdef Stretch* own
        cdef double points, share
        while move.depth >= 0 or self.arrive(index):
            own = self.stretch(index, move.depth)
            if own.bound == -INFINITY and self.high == INFINITY:
                self.ask_for_bound(index, own)
                return
            own.bound = max(own.bound if self.high == INFINITY else self.high, own.tested)
            points = (own.bound - own.tested) * own.time
            share = -log(fine_uniform(&path.stream)) / points if points else 1
            if share < 1:
                path.point = own.start + share * (own.end - own.start)
                path.point += sqrt(share * (1 - share) * own.time) * normal(path)
                path.left, path.phase = (1 - share) * own.time, BRIDGING
                self.ask(POINTS, index, path.point)
                return
            move.depth -= 1
            self.follow_exit(index, own[0])

    cdef inline void follow_exit(self, Py_ssize_t index, Stretch part) noexcept nogil:
        """Take up what follows the exit, if any, of a part that has no point under its bound."""
        if self.high == INFINITY and part.time and leaves(&part, &self.paths[index]) and part.time:
            if self.moves[index].depth + 1 == DEEPEST:
                with gil:
                    self.fault = RuntimeError("a bridge left too many layers in a row")
            else:
                self.push(index, part.start, part.end, part.time, part.bound)

    cdef inline void check(self, const Stretch* own, double x, double phi) noexcept nogil:
        if phi > own.bound + self.slack * max(fabs(own.bound), -self.low):
            if own.low <= x <= own.high and self.high == INFINITY:
                with gil:
                    self.fault = x, phi, own.low, own.high, own.bound

    cdef inline void test_end(self, Py_ssize_t index, double potential) noexcept nogil:
        cdef Path* path = &self.paths[index]
        cdef Move* move = &self.moves[index]
        cdef double scale, step = path.end - path.x
        cdef double excess = potential - path.potential
        excess -= step * (move.drift + self.slope * step / 2)
        if excess > ENVELOPE_SLACK:
            scale = fabs(potential) + fabs(path.potential) + fabs(move.drift * path.x)
            if excess > ENVELOPE_SLACK + RELATIVE_SLACK * scale:
                with gil:
                    self.fault = path.x, path.end
        if chance(&path.stream, exp(excess)):
            path.end_potential = potential
            self.push(index, path.x, path.end, move.time, self.low)
            self.run(index)
        else:
            self.propose(index)

    cdef inline void take_bound(self, Py_ssize_t index, double bound) noexcept nogil:
        cdef Move* move = &self.moves[index]
        cdef Stretch* own = self.stretch(index, move.depth)
        cdef double start = own.start, middle
        own.bound = bound
        if self.is_bridge:
            self.check(own, self.origins[move.start, 0], move.phi)
        else:
            self.check(own, self.paths[index].x, move.phi)
        if (bound - own.tested) * own.time > MANY_POINTS and move.depth < MOST_HALVED:
            middle = (start + own.end + sqrt(own.time) * normal(&self.paths[index])) / 2
            own.start, own.time, own.bound = middle, own.time / 2, -INFINITY
            self.push(index, start, middle, own.time, own.tested)
        self.run(index)

    cdef inline void test_point(self, Py_ssize_t index, double phi) noexcept nogil:
        cdef Path* path = &self.paths[index]
        cdef Stretch* own = self.stretch(index, self.moves[index].depth)
        cdef Stretch before = own[0]
        self.check(own, path.point, phi)
        if chance(&path.stream, (own.bound - phi) / (own.bound - own.tested)):
            before.end, before.time = path.point, own.time - path.left
            own.start, own.time = path.point, path.left
            self.follow_exit(index, before)
        elif self.is_bridge:
            self.begin(index)
        else:
            self.moves[index].depth = -1
            self.propose(index)
            return
        self.run(index)

    def answer(
        self, const double[::1] potentials, const double[::1] drifts, const double[::1] phi,
        const double[::1] bounds,
    ):
        """As `Paths.answer`. A point above its bound comes as (x, phi, low, high, bound)."""
        cdef Py_ssize_t place, index
        self.take_answers(len(potentials), min(len(phi), len(drifts)), len(bounds))
        with nogil:
            for place in range(potentials.shape[0]):
                self.test_end(self.asked[<int>ENDS, place], potentials[place])
            for place in range(bounds.shape[0]):
                self.take_bound(self.asked[<int>LAYERS, place], bounds[place])
            for place in range(phi.shape[0]):
                index = self.asked[<int>POINTS, place]
                if self.paths[index].phase == ARRIVING:
                    self.moves[index].drift, self.moves[index].phi = drifts[place], phi[place]
                    self.propose(index)
                else:
                    self.test_point(index, phi[place])
        if isinstance(self.fault, Exception):
            raise self.fault
        return self.fault
