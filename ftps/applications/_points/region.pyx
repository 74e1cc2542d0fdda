"""Whether a point is in a polygon or within a margin of it, and patches that cover such points."""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, sqrt
from libc.stdint cimport int64_t, uint8_t

from ftps._core cimport Span, spend

import numpy as np

cdef int PROBES = 4  # along each side of a patch, to see how much of it the region fills


cdef class Region:
    """A polygon of one or more parts, widened by a margin, that tests whether it holds a point.

    It is the union of its parts. A part holds a point that is in more outer rings than holes.
    `edges` has shape (edges, 4), ring by ring and part by part. `owners` has each edge's ring, its
    part, and 1 for an outer ring or -1 for a hole. Edges are filed by the horizontal strips that
    they come near, so a test reads only a few.
    """

    def __init__(self, edges, owners, double margin):
        lows = np.minimum(edges[:, 1], edges[:, 3]) - margin
        highs = np.maximum(edges[:, 1], edges[:, 3]) + margin
        # Strips follow the vertices, and are thinned until an edge is filed about five times.
        bottoms = np.unique([lows, highs])
        while True:
            firsts, lasts = np.searchsorted(bottoms, [lows, highs], "right") - 1
            counts = lasts - firsts + 1
            if counts.sum() <= 5 * len(edges):
                break
            bottoms = bottoms[::2]
        filed = np.repeat(np.arange(len(edges)), counts)
        places = np.arange(len(filed)) - np.repeat(np.cumsum(counts) - counts - firsts, counts)
        filed = filed[np.argsort(places, kind="stable")]
        self.edges, self.owners, self.margin = edges[filed], owners[filed], margin
        self.bottoms = bottoms.copy()
        self.starts = np.concatenate([[0], np.cumsum(np.bincount(places))])

    cdef int64_t _strip(self, double y) noexcept nogil:
        cdef int64_t half, strip = 0, count = self.bottoms.shape[0]
        # The answer is among the `count` strips from `strip` on.
        while count > 1:
            half = count >> 1
            strip += half * (self.bottoms[strip + half] <= y)
            count -= half
        return strip

    cdef bint contains(self, double x, double y) noexcept nogil:
        cdef int64_t index, strip = self._strip(y), end = self.starts[strip + 1]
        cdef const double* edge
        cdef double run, rise, across, up, along
        cdef bint in_ring = False
        cdef int depth = 0
        for index in range(self.starts[strip], end):
            edge = &self.edges[index, 0]
            run, rise, across, up = edge[2] - edge[0], edge[3] - edge[1], x - edge[0], y - edge[1]
            # A ray to the right crosses a ring an odd number of times from inside.
            if (edge[1] > y) != (edge[3] > y):
                in_ring ^= (across * rise < up * run) == (rise > 0)
            if self.margin > 0:
                along = min(max((across * run + up * rise) / (run * run + rise * rise), 0), 1)
                across, up = across - along * run, up - along * rise
                if across * across + up * up <= self.margin * self.margin:
                    return True
            if index + 1 == end or self.owners[index + 1, 0] != self.owners[index, 0]:
                depth, in_ring = depth + in_ring * self.owners[index, 2], False
                if index + 1 == end or self.owners[index + 1, 1] != self.owners[index, 1]:
                    if depth > 0:
                        return True
                    depth = 0
        return False

    def holds(self, const double[:, :] points):
        """Return whether the region contains each point, given as a row of x and y."""
        cdef uint8_t[::1] found = np.zeros(points.shape[0], np.uint8)
        cdef int64_t index
        for index in range(points.shape[0]):
            found[index] = self.contains(points[index, 0], points[index, 1])
        return np.asarray(found).view(bool)

    cdef double _extent(
        self, const double* box, int axis, double slope, double* ends, double* longest
    ) noexcept nogil:
        """Bound the heights of the region's points in a box above a line along `axis`.

        The line has `slope`, and is 0 where the box starts. `box` has the low and high x, and then
        y. The bounds go to `ends`, and the run and rise of the longest edge that is near the box to
        `longest`. Returns their distance, which is negative if the box has none of the region.
        """
        cdef int64_t index
        cdef int side, corner
        cdef double first, last, step, near, far, height, length = 0
        cdef double[2] point
        cdef const double* edge
        cdef double reach = self.margin * sqrt(1 + slope * slope)
        ends[0], ends[1], longest[0], longest[1] = INFINITY, -INFINITY, 0, 0
        # A linear function is greatest at a corner of the box, or on the region's boundary.
        for corner in range(4):
            point[0], point[1] = box[corner & 1], box[2 + (corner >> 1)]
            if self.contains(point[0], point[1]):
                height = point[1 - axis] - slope * (point[axis] - box[2 * axis])
                ends[0], ends[1] = min(ends[0], height), max(ends[1], height)
        for index in range(self.starts[self._strip(box[2])], self.starts[self._strip(box[3]) + 1]):
            # The edge is within the margin of the box from the share `first` of its way to `last`.
            edge, first, last = &self.edges[index, 0], 0, 1
            for side in range(2):
                step = edge[2 + side] - edge[side]
                near = box[2 * side] - self.margin - edge[side]
                far = box[2 * side + 1] + self.margin - edge[side]
                if step:
                    first = max(first, min(near / step, far / step))
                    last = min(last, max(near / step, far / step))
                elif near > 0 or far < 0:
                    last = -1
            if first > last:
                continue
            for corner in range(2):
                for side in range(2):
                    step = edge[2 + side] - edge[side]
                    point[side] = edge[side] + (last if corner else first) * step
                height = point[1 - axis] - slope * (point[axis] - box[2 * axis])
                # A few units in the last place keep rounding from cutting any of the region off.
                step = reach + 4 * DBL_EPSILON * (
                    fabs(edge[0]) + fabs(edge[1]) + fabs(edge[2]) + fabs(edge[3])
                )
                ends[0], ends[1] = min(ends[0], height - step), max(ends[1], height + step)
            step = (last - first) * (fabs(edge[2] - edge[0]) + fabs(edge[3] - edge[1]))
            if step > length:
                length, longest[0], longest[1] = step, edge[2] - edge[0], edge[3] - edge[1]
        return ends[1] - ends[0]

    cdef bint _is_near_an_edge(self, const double* box) noexcept nogil:
        """Return whether an edge may be near the box. This quick test settles most pixels."""
        cdef int64_t index
        cdef const double* edge
        cdef double left = box[0] - self.margin, right = box[1] + self.margin
        for index in range(self.starts[self._strip(box[2])], self.starts[self._strip(box[3]) + 1]):
            edge = &self.edges[index, 0]
            if left <= max(edge[0], edge[2]) and min(edge[0], edge[2]) <= right:
                return True
        return False

    cdef double _fit(self, double* box, Band* band) noexcept nogil:
        """Shrink a box to the region within it, and find a band that is smaller yet, if any is.

        Returns roughly the share of the result that the region fills, or -1 if that is none.
        """
        cdef double[2] ends, longest, point
        cdef double along, up
        cdef int axis, row, column, found = 0
        if not self._is_near_an_edge(box):
            return 1 if self.contains((box[0] + box[1]) / 2, (box[2] + box[3]) / 2) else -1
        for axis in range(2):
            if self._extent(box, 1 - axis, 0, ends, longest) < 0:
                return -1
            box[2 * axis] = max(box[2 * axis], ends[0])
            box[2 * axis + 1] = min(box[2 * axis + 1], ends[1])
            if not box[2 * axis] < box[2 * axis + 1]:
                return -1
            if not (longest[0] or longest[1]):  # no edge comes near
                return 1
        axis = fabs(longest[1]) > fabs(longest[0])
        cdef Band own = Band(axis, longest[1 - axis] / longest[axis], 0, 0)
        own.height = self._extent(box, axis, own.slope, ends, longest)
        own.offset, up = ends[0], box[3 - 2 * axis] - box[2 - 2 * axis]
        if 0 < own.height < 0.75 * up:
            band[0] = own
        else:
            own = Band(axis, 0, box[2 - 2 * axis], up)
        for row in range(PROBES):
            for column in range(PROBES):
                # The probes are staggered, so that none shares a coordinate with another.
                along = (row + (column + 0.5) / PROBES) / PROBES
                along *= box[2 * axis + 1] - box[2 * axis]
                up = (column + (row + 0.5) / PROBES) / PROBES * own.height
                point[axis], point[1 - axis] = box[2 * axis] + along, own.offset + up
                point[1 - axis] += own.slope * along
                if box[2 - 2 * axis] <= point[1 - axis] <= box[3 - 2 * axis]:
                    found += self.contains(point[0], point[1])
        return found / <double>(PROBES * PROBES)

    def fit(self, double[:, :, ::1] boxes):
        """Shrink each box in place. Returns their bands, and how much of each the region fills."""
        cdef double[:, ::1] bands = np.zeros((boxes.shape[0], 4))
        cdef double[::1] fills = np.empty(boxes.shape[0])
        cdef Span signals = Span((0, 0), 0, 0)
        cdef int64_t index, near
        with nogil:
            for index in range(boxes.shape[0]):
                near = self.starts[self._strip(boxes[index, 1, 1]) + 1]
                if not spend(signals, 50 * (near - self.starts[self._strip(boxes[index, 1, 0])])):
                    break
                fills[index] = self._fit(&boxes[index, 0, 0], <Band*>&bands[index, 0])
        signals.raise_error()
        return np.asarray(bands), np.asarray(fills)
