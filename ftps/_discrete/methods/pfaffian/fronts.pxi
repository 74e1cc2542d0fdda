# The Pfaffian of a `Cities` model and draws from it, in any kind of Number.
#
# Going up the dissection, each piece keeps a front: its skew matrix, with all but the terminals on
# its rim eliminated. A draw goes down again and decides each seam's edges. An edge that is taken
# deletes its two terminals, so the fronts below serve unchanged, less those rows. A seam is decided
# by halves: the first with the second summed over, and then the second given the first.
#
# On a torus, the last seam has the edges that wrap. Each of four sectors signs those anew.

from libc.math cimport M_LN2, NAN, fabs, ldexp, log
from libc.stdint cimport uint8_t, uint64_t
from libc.string cimport memcpy, memset

from ftps._streams cimport MAIN, Stream, open_stream, uniform_below

import numpy as np

cdef enum:
    NONE = -1
    SECTORS = 4


cdef struct Front:
    int64_t entries, terminals  # where each starts in its store; the entries go row by row
    int32_t size


# A sum over some edges, in each sector: a factor times the Pfaffian of a front. Off the last seam
# of a torus there is one sector, which may have two fronts that are yet to be joined.
cdef struct Sum:
    Front fronts[SECTORS]
    Product factors[SECTORS]
    int count  # of the fronts to join
    int windings  # of the edges that have been summed over


@cython.final
cdef class Store:
    """Fronts, one after another."""

    cdef Buffer entries, terminals

    def __init__(self):
        self.entries, self.terminals = Buffer(sizeof(Number)), Buffer(sizeof(int32_t))

    cdef inline int32_t* terminals_of(self, Front front) noexcept nogil:
        return <int32_t*>self.terminals.data + front.terminals

    cdef inline Number* entries_of(self, Front front) noexcept nogil:
        return <Number*>self.entries.data + front.entries

    cdef int add(self, SkewMatrix matrix, Front* front) except -1 nogil:
        cdef int64_t row, size = matrix.size - matrix.first
        front[0] = Front(self.entries.count, self.terminals.count, size)
        cdef Number* out = <Number*>self.entries.extend(size * (size - 1) // 2)
        memcpy(self.terminals.extend(size), matrix.terminals + matrix.first, 4 * size)
        for row in range(matrix.first, matrix.size):
            memcpy(out, matrix.row(row) + row + 1, (matrix.size - row - 1) * sizeof(Number))
            out += matrix.size - row - 1
        return 0

    cdef inline void drop_from(self, Front front) noexcept nogil:
        self.entries.count, self.terminals.count = front.entries, front.terminals


@cython.final
cdef class Fronts:
    """The front of every piece. It is complete unless `span` has stopped.

    Every step gets a deliberate error of up to `noise` times its rounding.
    """

    cdef const int32_t[::1] city_starts, seam_starts, order
    cdef const int32_t[:, ::1] ends, children
    cdef const uint8_t[::1] windings
    cdef int classes, sectors
    cdef double threshold, noise
    cdef Buffer memory, places
    cdef Number* scales  # of each terminal's row and column
    cdef Number* weights  # of each edge, scaled
    cdef Front* fronts
    cdef Store store
    cdef int64_t turn  # on a torus, the first of the edges that wrap round the second axis
    cdef Sum cylinder  # the sum over those, with which every draw starts
    cdef Product total  # Z, scaled
    cdef bint is_usable

    def __init__(self, cities, dissection, double threshold, Span span not None, double noise=0):
        self.city_starts, self.threshold, self.noise = cities.starts, threshold, noise
        self.classes, self.sectors = cities.classes, cities.sectors
        self.children, self.seam_starts = dissection.children, dissection.seam_starts
        self.order = order = dissection.order
        self.ends, self.windings = cities.ends[order], cities.windings[order]
        cdef const double[::1] mantissas
        cdef const int64_t[::1] exponents
        mantissas, exponents = cities.numbers(order)
        self.memory, self.places = Buffer(sizeof(Number)), Buffer(sizeof(Front))
        self.weights = <Number*>self.memory.extend(mantissas.shape[0])
        self.scales = self.weights + self.ends.shape[0]
        self.fronts, self.store = <Front*>self.places.extend(self.children.shape[0]), Store()
        room_for(self.store.entries, 1.1 * dissection.entries)
        self.store.entries.count = 0
        cdef int64_t index
        for index in range(mantissas.shape[0]):
            self.weights[index] = number(mantissas[index], exponents[index])
        cdef Pass upward = Pass(self, span)
        cdef int32_t[::1] last_edges = np.full(len(cities.terminal_logs), NONE, np.int32)
        with nogil:
            for index in range(self.ends.shape[0]):
                last_edges[self.ends[index, 0]] = last_edges[self.ends[index, 1]] = index
            self.is_usable = upward.ascend(&last_edges[0])

    @property
    def log_total(self):
        """The log of Z for the scaled weights, or NaN if digits have plainly run out."""
        return log_of(self.total) if self.is_usable else NAN

    def fill(self, Span span not None, const int64_t[::1] rows, uint8_t[:, ::1] out):
        """Make the draws `rows`, counted from the span's next, as a flag for each edge.

        Returns each one's log chance, and how far that is from its log weight less log Z.
        """
        cdef double[:, ::1] logs = np.full((2, rows.shape[0]), NAN)
        cdef Pass downward = Pass(self, span)
        cdef int64_t index, edge
        with nogil:
            for index in range(rows.shape[0] if self.is_usable else 0):
                if not downward.descend(span.first + span.done + rows[index]):
                    continue
                logs[0, index] = log_of(downward.chance)
                logs[1, index] = downward.error()
                for edge in range(self.ends.shape[0]):
                    out[rows[index], self.order[edge]] = downward.mates[self.ends[edge, 0]] == edge
        return np.asarray(logs)


cdef inline double log_of(Product product) noexcept nogil:
    cdef int64_t exponent
    cdef double mantissa = fabs(mantissa_of(product.value, &exponent))
    return log(mantissa) + M_LN2 * (exponent + product.exponent)


cdef inline void include_in(Product* product, Product factor) noexcept nogil:
    multiply(product, factor.value)
    product.exponent += factor.exponent


cdef inline bint is_odd(int bits) noexcept nogil:
    return bits == 1 or bits == 2


cdef Number class_sum(Product* terms, int sectors, int classes, int64_t exponent) noexcept nogil:
    """Return the weight, over 2^exponent, of the winding classes whose bits are set in `classes`.

    The matchings of one class all have one sign in each sector, so a Fourier sum picks it out.
    """
    cdef Number term, part, total = number(0, 0)
    cdef int winding, sector
    cdef int64_t unused
    for winding in range(sectors):
        if classes >> winding & 1:
            part = number(0, 0)
            for sector in range(sectors):
                term = shifted(terms[sector].value, terms[sector].exponent - exponent)
                part = plus(part, negated(term) if is_odd(sector & winding) else term)
            total = plus(total, negated(part) if mantissa_of(part, &unused) < 0 else part)
    return total


cdef int64_t top_exponent(Product* terms, int count) noexcept nogil:
    cdef int64_t index, top = -(<int64_t>1 << 60)
    for index in range(count):
        if size_of(terms[index].value) != NOTHING:
            top = max(top, terms[index].exponent)
    return top


include "passes.pxi"
