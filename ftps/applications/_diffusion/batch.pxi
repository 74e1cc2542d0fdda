# What every batch of paths keeps: their streams, the questions that they wait on, and their count.

from libc.math cimport NAN, log, sqrt
from libc.stdint cimport int64_t, uint64_t

from ftps._core cimport Span, finish_draw, within_budget
from ftps._streams cimport MAIN, Stream, next_double, open_stream

import numpy as np

# Allowances for rounding in the user's functions, before a proposal counts as above its envelope.
cdef double ENVELOPE_SLACK = 1e-9
cdef double RELATIVE_SLACK = 1e-13

cdef enum Phase:
    PROPOSING  # waits for A(end)
    BOUNDING  # waits for a bound on phi over a layer
    BRIDGING  # waits for phi(point)
    ARRIVING  # waits for a(x)
    FINISHED

cdef enum Question:
    ENDS
    POINTS
    LAYERS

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


cdef class Batch:
    """The state of the span's next `len(out)` paths, which advance together.

    A draw is one path from each of `paths_per_draw` starts. A batch may begin inside a draw, at the
    start `origin`, when the draw's earlier paths have taken `spent` proposals.
    """

    cdef Span span
    cdef double[:, ::1] out
    cdef unsigned char[::1] memory
    cdef Path* paths
    cdef Py_ssize_t paths_per_draw
    cdef readonly Py_ssize_t finished  # leading paths that have been counted
    cdef readonly Py_ssize_t origin  # of the first path that has not
    cdef readonly int64_t spent  # by the counted paths of its draw

    # A row for each `Question`, and one more for the layers' upper ends. `asking` names the paths
    # in the same order; while a round is answered, `asked` holds what `asking` held before it.
    cdef double[:, ::1] questions
    cdef int64_t[:, ::1] asking, asked
    cdef Py_ssize_t[3] waiting

    def __init__(self, Span span not None, out, paths_per_draw, Py_ssize_t origin, spent):
        cdef Py_ssize_t index, count = len(out)
        cdef uint64_t draw = span.first + span.done
        self.span, self.out, self.origin, self.spent = span, out, origin, spent
        self.paths_per_draw, self.memory = paths_per_draw, np.zeros(count * sizeof(Path), np.uint8)
        self.paths = <Path*>&self.memory[0]
        self.questions = np.empty((4, count))
        self.asking, self.asked = np.empty((2, 3, count), np.int64)
        with nogil:
            for index in range(count):
                open_stream(&self.paths[index].stream, span.key, draw, 0, origin, MAIN)
                self.paths[index].spare_normal, origin = NAN, origin + 1
                if origin == self.paths_per_draw:
                    draw, origin = draw + 1, 0

    cdef inline Py_ssize_t start_of(self, Py_ssize_t index, Py_ssize_t first) noexcept nogil:
        return (first + index) % self.paths_per_draw

    cdef inline void ask(self, int row, Py_ssize_t index, double where) noexcept nogil:
        self.questions[row, self.waiting[row]] = where
        self.asking[row, self.waiting[row]] = index
        self.waiting[row] += 1

    cdef int take_answers(self, ends, points, layers) except -1:
        """Start a round, given how many answers there are of each kind."""
        if (ends, points, layers) != (self.waiting[0], self.waiting[1], self.waiting[2]):
            raise ValueError("there must be one answer to each question")
        self.asking, self.asked = self.asked, self.asking
        self.waiting[0] = self.waiting[1] = self.waiting[2] = 0
        return 0

    def ask_all(self):
        """Return the ends that need A, the points that need phi, and the layers' lows and highs.

        They are valid until `answer`.
        """
        questions = np.asarray(self.questions)
        return [questions[row, : self.waiting[min(row, 2)]] for row in range(4)]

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
