"""Paths of a diffusion, advanced in rounds between calls of the user's functions.

Each path has its own stream and always waits for one value: A at a proposed end, or a and phi at a
point. A round hands it that value and runs it on to its next question, so no path depends on which
others are in the batch.
"""

cimport cython
from libc.math cimport exp, fabs, log, sqrt
from libc.stdint cimport int64_t

from ftps._core cimport Span
from ftps._streams cimport chance, next_double

import numpy as np

include "ftps/applications/_diffusion/batch.pxi"
include "ftps/applications/_diffusion/layers.pxi"
include "ftps/applications/_diffusion/layered.pxi"


@cython.final
cdef class Paths(Batch):
    """Free paths under one bound on phi, from each row (x, a(x), A(x), ...) of `origins`.

    Segment j of a path takes `moves[j]` moves of time `durations[j]`.
    """

    cdef const int64_t[::1] moves
    cdef const double[::1] durations
    cdef double[::1] roots
    cdef double high, rate, speed  # u, u - l, and sqrt(2 u), which bounds the drift

    def __init__(
        self, Span span not None, out, const double[:, ::1] origins, Py_ssize_t origin, spent,
        moves, durations, double low, double high,
    ):
        Batch.__init__(self, span, out, origins.shape[0], origin, spent)
        cdef Py_ssize_t index, start
        cdef Path* path
        self.moves, self.durations, self.roots = moves, durations, np.sqrt(durations)
        self.high, self.rate, self.speed = high, high - low, sqrt(2 * high)
        with nogil:
            for index in range(self.out.shape[0]):
                path, start = &self.paths[index], self.start_of(index, origin)
                path.x, path.potential = origins[start, 0], origins[start, 2]
                path.moves_left = self.moves[0]
                if self.record(index):
                    self.set_out(index, origins[start, 1])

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
        self.ask(ENDS, index, path.end)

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
            self.ask(POINTS, index, path.point)
        else:
            path.x, path.potential = path.end, path.end_potential
            path.moves_left -= 1
            if self.record(index):
                path.phase = ARRIVING
                self.ask(POINTS, index, path.x)

    def answer(
        self, const double[::1] potentials, const double[::1] drifts, const double[::1] phi, bounds
    ):
        """Run each path to its next question. Returns None, or a move (x, y) over its envelope."""
        cdef Py_ssize_t place, index, broken = -1, ends = len(potentials), points = len(phi)
        cdef Path* path
        self.take_answers(ends, min(points, len(drifts)), len(bounds))
        with nogil:
            for place in range(ends):
                if not self.test_end(self.asked[<int>ENDS, place], potentials[place]):
                    broken = self.asked[<int>ENDS, place]
            for place in range(points):
                index = self.asked[<int>POINTS, place]
                path = &self.paths[index]
                if path.phase == ARRIVING:
                    self.set_out(index, drifts[place])
                elif chance(&path.stream, (self.high - phi[place]) / self.rate):
                    self.cross(index)
                else:
                    self.propose(index)
        return None if broken < 0 else (self.paths[broken].x, self.paths[broken].end)
