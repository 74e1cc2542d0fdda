"""Paths of a diffusion, advanced in rounds between calls of the user's functions.

Each path has its own stream and always waits for one value: A at a proposed end, or a and phi at a
point. A round hands it that value and runs it on to its next question, so no path depends on which
others are in the batch.
"""

cimport cython
from libc.math cimport NAN, exp, fabs, log, sqrt
from libc.stdint cimport int64_t, uint64_t

from ftps._core cimport Span, finish_draw, within_budget
from ftps._streams cimport MAIN, Stream, chance, next_double, open_stream

import numpy as np

# Allowances for rounding in the user's functions, before a proposal counts as above its envelope.
cdef double ENVELOPE_SLACK = 1e-9
cdef double RELATIVE_SLACK = 1e-13

cdef enum Phase:
    PROPOSING  # waits for A(end)
    BRIDGING  # waits for phi(point)
    ARRIVING  # waits for a(x)
    FINISHED

cdef struct Path:
    Stream stream
    double spare_normal  # NaN when there is none
    double x, potential, upward  # the state, A(x), and the chance of the proposal that drifts up
    double end, end_potential
    double point, left  # the bridge is at `point`, with the time `left` to go
    int64_t segment, moves_left, proposals
    Phase phase


cdef inline double normal(Path* path) noexcept nogil:
    """Return a standard normal from the path's stream, by Marsaglia's polar method."""
    cdef double u = path.spare_normal, v, radius
    # Only NaN differs from itself.
    if u == u:
        path.spare_normal = NAN
        return u
    while True:
        u, v = 2 * next_double(&path.stream) - 1, 2 * next_double(&path.stream) - 1
        radius = u * u + v * v
        if 0 < radius < 1:
            break
    radius = sqrt(-2 * log(radius) / radius)
    path.spare_normal = v * radius
    return u * radius


@cython.final
cdef class Paths:
    """The state of the span's next `len(out)` paths, which advance together.

    Segment j of a path takes `moves[j]` moves of time `durations[j]`.
    A draw is one path from each row (x, a(x), A(x)) of `origins`. A batch may begin inside a draw,
    at the row `origin`, when the draw's earlier paths have taken `spent` proposals.
    """

    cdef Span span
    cdef double[:, ::1] out
    cdef const int64_t[::1] moves
    cdef const double[::1] durations
    cdef double[::1] roots
    cdef double high, rate, speed  # u, u - l, and sqrt(2 u), which bounds the drift
    cdef unsigned char[::1] memory
    cdef Path* paths
    cdef Py_ssize_t paths_per_draw
    cdef readonly Py_ssize_t finished  # leading paths that have been counted
    cdef readonly Py_ssize_t origin  # of the first path that has not
    cdef readonly int64_t spent  # by the counted paths of its draw

    # Row 0 is for the ends, row 1 for the points. `asking` names the paths, in the same order as
    # `questions`; while a round is answered, `asked` holds what `asking` held before it.
    cdef double[:, ::1] questions
    cdef int64_t[:, ::1] asking, asked
    cdef Py_ssize_t[2] waiting

    def __init__(
        self, Span span not None, out, moves, durations, double low, double high,
        const double[:, ::1] origins, Py_ssize_t origin=0, int64_t spent=0,
    ):
        cdef Py_ssize_t index, count = len(out)
        cdef uint64_t draw = span.first + span.done
        cdef Path* path
        self.paths_per_draw, self.origin, self.spent = origins.shape[0], origin, spent
        self.span, self.out, self.moves, self.durations = span, out, moves, durations
        self.roots = np.sqrt(durations)
        self.high, self.rate, self.speed = high, high - low, sqrt(2 * high)
        self.memory = np.zeros(count * sizeof(Path), np.uint8)
        self.paths = <Path*>&self.memory[0]
        self.questions = np.empty((2, count))
        self.asking, self.asked = np.empty((2, 2, count), np.int64)
        with nogil:
            for index in range(count):
                path = &self.paths[index]
                open_stream(&path.stream, span.key, draw, 0, origin, MAIN)
                path.spare_normal = NAN
                path.x, path.potential = origins[origin, 0], origins[origin, 2]
                path.moves_left = self.moves[0]
                if self.record(index):
                    self.set_out(index, origins[origin, 1])
                origin += 1
                if origin == self.paths_per_draw:
                    draw, origin = draw + 1, 0

    cdef inline void ask(self, int row, Py_ssize_t index, double where) noexcept nogil:
        self.questions[row, self.waiting[row]] = where
        self.asking[row, self.waiting[row]] = index
        self.waiting[row] += 1

    cdef inline bint record(self, Py_ssize_t index) noexcept nogil:
        """Write the state at each time that the path has reached. False if it has finished."""
        cdef Path* path = &self.paths[index]
        while path.moves_left == 0:
            self.out[index, path.segment] = path.x
            path.segment += 1
            if path.segment == self.moves.shape[0]:
                path.phase = FINISHED
                return False
            path.moves_left = self.moves[path.segment]
        return True

    cdef inline void set_out(self, Py_ssize_t index, double drift) noexcept nogil:
        cdef double tilt = min(max(drift / self.speed, -1.0), 1.0) if self.speed else 0.0
        self.paths[index].upward = (1 + tilt) / 2
        self.propose(index)

    cdef inline void propose(self, Py_ssize_t index) noexcept nogil:
        cdef Path* path = &self.paths[index]
        cdef double shift = self.speed * self.durations[path.segment]
        # The proposal is a mixture of two normals, which drift up and down at the greatest speed.
        shift *= 2 * chance(&path.stream, path.upward) - 1
        path.end = path.x + (shift + self.roots[path.segment] * normal(path))
        path.proposals += 1
        path.phase = PROPOSING
        self.ask(0, index, path.end)

    cdef inline bint test_end(self, Py_ssize_t index, double potential) noexcept nogil:
        """Accept or redraw the proposed end. Returns False if exp(A) is above its envelope."""
        cdef Path* path = &self.paths[index]
        cdef double distance = self.speed * fabs(path.end - path.x)
        cdef double along = path.upward if path.end > path.x else 1 - path.upward
        # Both the envelope and the density are scaled down, so as not to overflow.
        cdef double envelope = along + (1 - along) * exp(-2 * distance)
        cdef double density = exp(potential - path.potential - distance)
        cdef double scale
        if not density <= envelope + ENVELOPE_SLACK:
            scale = fabs(potential) + fabs(path.potential) + self.speed * fabs(path.x) + distance
            if not density <= (envelope + ENVELOPE_SLACK) * exp(RELATIVE_SLACK * scale):
                return False
        if chance(&path.stream, density / envelope):
            path.end_potential = potential
            path.point, path.left = path.x, self.durations[path.segment]
            self.cross(index)
        else:
            self.propose(index)
        return True

    cdef inline void cross(self, Py_ssize_t index) noexcept nogil:
        """Follow the Brownian bridge to its next Poisson point, or accept it if there is none."""
        cdef Path* path = &self.paths[index]
        cdef double gap = -log(1 - next_double(&path.stream))
        cdef double share
        if gap < self.rate * path.left:
            share = gap / (self.rate * path.left)
            path.point += share * (path.end - path.point)
            path.point += sqrt(share * (1 - share) * path.left) * normal(path)
            path.left *= 1 - share
            path.phase = BRIDGING
            self.ask(1, index, path.point)
        else:
            path.x, path.potential = path.end, path.end_potential
            path.moves_left -= 1
            if self.record(index):
                path.phase = ARRIVING
                self.ask(1, index, path.x)

    def ask_all(self):
        """Return the ends that need A and the points that need a and phi, valid until `answer`."""
        questions = np.asarray(self.questions)
        return questions[0, : self.waiting[0]], questions[1, : self.waiting[1]]

    def answer(
        self, const double[::1] potentials, const double[::1] drifts, const double[::1] phi
    ):
        """Run each path to its next question. Returns None, or a move (x, y) over its envelope."""
        cdef Py_ssize_t place, index, broken = -1
        cdef Py_ssize_t ends = self.waiting[0], points = self.waiting[1]
        cdef Path* path
        if potentials.shape[0] != ends or drifts.shape[0] != points or phi.shape[0] != points:
            raise ValueError("there must be one answer to each question")
        self.asking, self.asked = self.asked, self.asking
        self.waiting[0] = self.waiting[1] = 0
        with nogil:
            for place in range(ends):
                if not self.test_end(self.asked[0, place], potentials[place]):
                    broken = self.asked[0, place]
            for place in range(points):
                index = self.asked[1, place]
                path = &self.paths[index]
                if path.phase == ARRIVING:
                    self.set_out(index, drifts[place])
                elif chance(&path.stream, (self.high - phi[place]) / self.rate):
                    self.cross(index)
                else:
                    self.propose(index)
        return None if broken < 0 else (self.paths[broken].x, self.paths[broken].end)

    def proceed(self):
        """Count the leading paths that have finished. True if there is more to do."""
        cdef Path* path
        while self.finished < self.out.shape[0]:
            path = &self.paths[self.finished]
            if not within_budget(self.span, self.spent + path.proposals):
                return False
            if path.phase != FINISHED:
                return self.span.poll()
            self.spent += path.proposals
            self.finished += 1
            self.origin += 1
            if self.origin == self.paths_per_draw:
                finish_draw(self.span, self.spent, max(self.spent - 1, 0))
                self.origin = self.spent = 0
        return False
