# The search for a low envelope (Botev 2017). Whatever point it ends at gives a true one.
#
# The log weight psi(z) is concave, and for any point there is a tilt that puts its peak there. The
# least such peak is the greatest value of the concave function h(z), the least of psi(z) over all
# tilts. Newton's method climbs h, and the gap between the two says how much is left to gain.
#
# A step with several bounds on one side is held to a weighted mean of them, which is looser than
# each. A first climb, under a smooth minimum, picks the weights.

cimport cython
from libc.math cimport INFINITY, NAN, fabs, pow, sqrt
from libc.stdint cimport int32_t
from libc.string cimport memcpy, memset

from ftps._core cimport Span, spend
from ftps.applications._normals.cuts cimport Cut, cut_at

import numpy as np

cdef double SMOOTHNESS = 12  # the power in the smooth minimum
cdef double GOOD_GAP = 0.01, LOG_ROOT_TWO_PI = 0.9189385332046727


cdef struct Level:  # one step, at the point in hand
    double room[2]  # from the point down to its lower bound, and up to its upper
    double centre  # of the normal that is cut, from the point
    double offset  # from the point to the mode
    Cut cut


cdef inline double cut_level(Level* level) noexcept nogil:
    """Fill in the level for its centre. Returns the log integral of exp(centre y - y^2 / 2)."""
    level.offset = max(-level.room[0], min(level.room[1], level.centre))
    level.cut = cut_at(
        level.offset - level.centre, -level.room[0] - level.offset, level.room[1] - level.offset,
        &RULE[0],
    )
    return level.offset * (level.centre - level.offset / 2) + level.cut.log_mass


cdef double centre_level(Level* level) noexcept nogil:
    """As `cut_level`, for the centre that makes it least, which puts the mean at the point."""
    cdef double below = level.room[0], above = level.room[1], value = 0, miss
    level.centre = min(0, below - 1 / below) - min(0, above - 1 / above)
    for _ in range(60):
        value, miss = cut_level(level), level.offset + level.cut.mean
        if miss * miss < 1e-14 * level.cut.variance:
            break
        level.centre -= miss / level.cut.variance
        # The mean is convex on this side of 0 and concave on the other, so Newton's steps settle.
        level.centre = min(level.centre, 0) if below <= above else max(level.centre, 0)
    return value


@cython.final
cdef class Tilt:
    """Row i belongs to step k if starts[k] <= i < starts[k + 1], and `ratios[i, k]` is then 1.

    `rooms[i]` are its distances to its bounds at `point`, and `shares[i]` its weights on each side.
    """

    cdef int steps
    cdef int32_t[::1] starts
    cdef double[:, ::1] ratios, rooms, shares, trial_rooms, best_rooms, best_shares
    cdef double[:, ::1] tangents, roots, hessian, sides
    cdef double[::1] point, best_point, direction, gradient, speeds
    cdef object memory
    cdef Level* levels
    cdef double peak  # the least so far
    cdef bint is_smooth
    cdef Span span

    def __init__(self, int count, int rank, Span span):
        self.span, self.starts = span, np.empty(rank + 1, np.int32)
        self.ratios, self.speeds = np.empty((count, rank + 1)), np.empty(count)
        self.rooms, self.shares, self.trial_rooms, self.best_rooms, self.best_shares = np.empty(
            (5, count, 2)
        )
        self.tangents, self.hessian = np.empty((2, rank + 1, rank + 1))
        self.roots, self.sides = np.empty((4 * count, rank + 1)), np.empty((2, rank + 1))
        self.point, self.best_point, self.direction, self.gradient = np.empty((4, rank + 1))
        cdef double[::1] memory = np.empty((rank + 1) * (sizeof(Level) // 8))
        self.memory, self.levels = memory, <Level*>&memory[0]

    cdef bint is_inside(self) noexcept nogil:
        cdef int row
        for row in range(self.starts[self.steps]):
            if not min(self.rooms[row, 0], self.rooms[row, 1]) > 0:
                return False
        return True

    cdef double _room(self, int k, int side, const double[:, ::1] rooms) noexcept nogil:
        """Return the step's room on one side. Under the smooth minimum, also set its shares."""
        cdef int row, first = self.starts[k], end = self.starts[k + 1]
        cdef double least = INFINITY, total = 0
        if end == first + 1:
            self.shares[first, side] = rooms[first, side] < INFINITY
            return rooms[first, side]
        for row in range(first, end):
            least = min(least, rooms[row, side])
            total += self.shares[row, side] * rooms[row, side] if self.shares[row, side] else 0
        if not self.is_smooth:
            return total if least < INFINITY else least
        if not 0 < least < INFINITY:
            for row in range(first, end):
                self.shares[row, side] = 0
            return least
        total = 0
        for row in range(first, end):
            total += pow(least / rooms[row, side], SMOOTHNESS)
        least *= pow(total, -1 / SMOOTHNESS)
        for row in range(first, end):
            self.shares[row, side] = pow(least / rooms[row, side], SMOOTHNESS + 1)
        return least

    cdef double _height(self, double length) noexcept nogil:
        """Return h a `length` along the direction, or -inf outside the bounds."""
        cdef int k, row
        cdef double total = 0
        cdef Level* level
        for row in range(self.starts[self.steps]):
            self.trial_rooms[row, 0] = self.rooms[row, 0] + length * self.speeds[row]
            self.trial_rooms[row, 1] = self.rooms[row, 1] - length * self.speeds[row]
        for k in range(self.steps):
            level = self.levels + k
            level.room[0] = self._room(k, 0, self.trial_rooms)
            level.room[1] = self._room(k, 1, self.trial_rooms)
            if not (level.room[0] > 0 and level.room[1] > 0):
                return -INFINITY
            total += centre_level(level) - (self.point[k] + length * self.direction[k]) ** 2 / 2
        return total - self.steps * LOG_ROOT_TWO_PI

    cdef void _mean_rows(self, int k) noexcept nogil:
        """Set `sides` to the step's mean row on each side, by its shares."""
        cdef int row, side
        for side in range(2):
            memset(&self.sides[side, 0], 0, 8 * (k + 1))
            for row in range(self.starts[k], self.starts[k + 1]):
                add_times(&self.sides[side, 0], &self.ratios[row, 0], self.shares[row, side], k + 1)

    cdef void _add_slope(self, int k, double* total, int count) noexcept nogil:
        """Add the gradient of the log of the step's mass, as its level stands."""
        cdef const Level* level = self.levels + k
        if self.starts[k + 1] == self.starts[k] + 1:
            add_times(total, &self.ratios[self.starts[k], 0], slope_of(level), count)
        else:
            self._mean_rows(k)
            add_times(total, &self.sides[0, 0], level.cut.at_low, count)
            add_times(total, &self.sides[1, 0], -level.cut.at_high, count)

    cdef inline double* _root(self, int* count) noexcept nogil:
        count[0] += 1
        return <double*>memset(&self.roots[count[0] - 1, 0], 0, 8 * self.steps)

    cdef void _add_curvature(self, int k, int* count) noexcept nogil:
        """Add rows to `roots`, whose squares sum to the step's share of minus the Hessian."""
        cdef const Level* level = self.levels + k
        cdef double weight, variance = level.cut.variance
        cdef double[2] ends = [level.cut.at_low, level.cut.at_high]
        cdef double[2] pulls
        cdef double* root
        cdef int row, side
        if self.starts[k + 1] == self.starts[k] + 1:
            weight = sqrt(max(1 / variance - 1, 0))
            add_times(self._root(count), &self.ratios[self.starts[k], 0], weight, k + 1)
            return
        for side in range(2):
            pulls[side] = ends[side] * level.room[side] if ends[side] else 0
            add_times(self._root(count), &self.sides[side, 0], sqrt(pulls[side]), k + 1)
        root = self._root(count)
        add_times(root, &self.sides[0, 0], sqrt(ends[0] * ends[1]), k + 1)
        add_times(root, &self.sides[1, 0], -sqrt(ends[0] * ends[1]), k + 1)
        root = self._root(count)
        for side in range(2):
            add_times(root, &self.sides[side, 0], pulls[side] / sqrt(variance), k + 1)
        for row in range(self.starts[k], self.starts[k + 1] if self.is_smooth else 0):
            for side in range(2):
                if self.shares[row, side] > 1e-12:
                    weight = self.shares[row, side] * self.rooms[row, side] / level.room[side]
                    weight, root = sqrt((SMOOTHNESS + 1) * pulls[side] * weight), self._root(count)
                    add_times(root, &self.ratios[row, 0], weight / self.rooms[row, side], k + 1)
                    add_times(root, &self.sides[side, 0], -weight / level.room[side], k + 1)

    cdef double _aim(self) noexcept nogil:
        """Set Newton's direction, and return the slope of h along it."""
        cdef int k, row, count = 0, failure = 1, size = self.steps, pitch = self.roots.shape[1]
        cdef int one_column = 1
        cdef double one = 1, zero = 0, damping = 1e-15
        for k in range(size):
            self.gradient[k] = -self.point[k]
            self._add_slope(k, &self.gradient[0], k + 1)
            self._add_curvature(k, &count)
        while failure:
            if damping > 1:
                return 0
            dsyrk(
                "L", "N", &size, &count, &one, &self.roots[0, 0], &pitch, &zero,
                &self.hessian[0, 0], &pitch,
            )
            for k in range(size):
                self.hessian[k, k] += 1 + damping * self.hessian[k, k]
            dpotrf("L", &size, &self.hessian[0, 0], &pitch, &failure)
            damping *= 30
        memcpy(&self.direction[0], &self.gradient[0], 8 * size)
        dpotrs(
            "L", &size, &one_column, &self.hessian[0, 0], &pitch, &self.direction[0], &pitch,
            &failure,
        )
        for k in range(size):
            for row in range(self.starts[k], self.starts[k + 1]):
                self.speeds[row] = dot(&self.ratios[row, 0], &self.direction[0], k + 1)
        return dot(&self.gradient[0], &self.direction[0], size)

    cdef void _fix_shares(self) noexcept nogil:
        """Make the shares sum to 1, and leave the smooth minimum."""
        cdef int k, row, side
        cdef double total
        self.is_smooth = False
        for k in range(self.steps):
            for side in range(2):
                total = 0
                for row in range(self.starts[k], self.starts[k + 1]):
                    total += self.shares[row, side]
                for row in range(self.starts[k], self.starts[k + 1] if total else 0):
                    self.shares[row, side] /= total

    cdef double envelope(self) noexcept nogil:
        """Tilt so that the peak is at `point`, which sets `levels` and `tangents`. Return it."""
        cdef double total = 0
        cdef double* tilts = &self.gradient[0]
        cdef Level* level
        cdef int k
        memset(tilts, 0, 8 * self.steps)
        for k in range(self.steps - 1, -1, -1):
            level = self.levels + k
            level.room[0] = self._room(k, 0, self.rooms)
            level.room[1] = self._room(k, 1, self.rooms)
            level.centre = tilts[k] - self.point[k]
            total += cut_level(level) - self.point[k] ** 2 / 2
            memset(&self.tangents[k, 0], 0, 8 * k)
            self._add_slope(k, &self.tangents[k, 0], k)
            add_times(tilts, &self.tangents[k, 0], 1, k)
        return total - self.steps * LOG_ROOT_TWO_PI

    cdef void _keep(self, bint restores) noexcept nogil:
        cdef int row, side, k
        for row in range(self.starts[self.steps]):
            for side in range(2):
                if restores:
                    self.rooms[row, side] = self.best_rooms[row, side]
                    self.shares[row, side] = self.best_shares[row, side]
                else:
                    self.best_rooms[row, side] = self.rooms[row, side]
                    self.best_shares[row, side] = self.shares[row, side]
        for k in range(self.steps):
            if restores:
                self.point[k] = self.best_point[k]
            else:
                self.best_point[k] = self.point[k]

    cdef double _advance(self, double height, double slope) noexcept nogil:
        """Move along the direction, and return the new height; or NaN if no move gains."""
        cdef double found, length = 1
        cdef int k, row
        for k in range(self.steps):
            if self.is_smooth or self.starts[k + 1] == self.starts[k] + 1:
                for row in range(self.starts[k], self.starts[k + 1]):
                    if self.speeds[row]:
                        found = self.rooms[row, 1 if self.speeds[row] > 0 else 0]
                        length = min(length, 0.95 * found / fabs(self.speeds[row]))
        for _ in range(30):
            found = self._height(length)
            # Near the top a gain is lost in rounding, and a whole step is safe.
            if found >= height + 0.01 * length * slope or (slope < 1e-3 and found > -INFINITY):
                add_times(&self.point[0], &self.direction[0], length, self.steps)
                memcpy(&self.rooms[0, 0], &self.trial_rooms[0, 0], 16 * self.starts[self.steps])
                return found
            length /= 3
        self._height(0)
        return NAN

    cdef void _climb(self, int moves) noexcept nogil:
        cdef double slope, peak, height = self._height(0)
        cdef int move
        for move in range(moves + 1):
            slope = self._aim() if move < moves and height == height else 0
            if not spend(self.span, 300 * self.steps + self.steps * self.steps * self.steps // 8):
                return
            if not self.is_smooth and (slope < 1 or move == 0):
                peak = self.envelope()
                if peak < self.peak:
                    self.peak = peak
                    self._keep(False)
                if peak - height < GOOD_GAP:
                    return
            if not slope > (1e-3 if self.is_smooth else 1e-16):
                return
            height = self._advance(height, slope)

    cdef void solve(self, int moves) noexcept nogil:
        """Find the envelope from a `point` inside the bounds, in at most so many moves a climb."""
        cdef int count = self.starts[self.steps]
        memset(&self.direction[0], 0, 8 * self.steps)
        memset(&self.speeds[0], 0, 8 * count)
        memset(&self.shares[0, 0], 0, 16 * count)
        self.peak, self.is_smooth = INFINITY, count > self.steps
        if self.is_smooth:
            self._climb(moves)
            self._fix_shares()
        self._climb(moves)
        if self.peak < INFINITY:
            self._keep(True)
        self.peak = self.envelope()


cdef inline double slope_of(const Level* level) noexcept nogil:
    """Return the mean of the level's standard normal, which is the slope of its log mass."""
    return (level.offset - level.centre) + level.cut.mean
