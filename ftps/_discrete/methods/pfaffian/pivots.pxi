# Elimination in a dense skew matrix, in any kind of Number.
#
# Pivoting on the entry a between rows x and y multiplies the Pfaffian's factor by a, and adds
# (y_i x_j - x_i y_j) / a to each entry that is left. A pivot must be near the largest in both its
# rows, so no row ever takes in terms far larger than its own. That is what keeps cold models
# accurate, whose entries span many orders of size. A row with no such pivot stays in the matrix.

cimport cython
from libc.stdint cimport int32_t, int64_t, uint64_t

from ftps._core cimport Span, spend
from ftps._runtime.buffer cimport Buffer


cdef struct Product:  # value * 2^exponent, for a product of very many numbers
    Number value
    int64_t exponent


cdef inline Product unit_product() noexcept nogil:
    cdef Product product
    product.value, product.exponent = number(1, 0), 0
    return product


cdef inline void multiply(Product* product, Number factor) noexcept nogil:
    cdef int64_t exponent
    product.value = times(product.value, factor)
    if not 1e-30 < size_of(product.value) < 1e5:  # in either kind of size, far from the limits
        mantissa_of(product.value, &exponent)
        product.value = shifted(product.value, -exponent)
        product.exponent += exponent


cdef inline void* room_for(Buffer buffer, int64_t count) except NULL nogil:
    buffer.count = 0
    return buffer.data if count < buffer.room else buffer.extend(count)


cdef inline void exchange(Number* first, Number* second) noexcept nogil:
    first[0], second[0] = second[0], first[0]


@cython.final
cdef class SkewMatrix:
    """The rows from `first` on are what is left. Only entries above the diagonal are read."""

    cdef Span span
    cdef Buffer memory, names
    cdef Number* entries
    cdef int32_t* terminals  # of each row
    cdef int size, first
    cdef Number most_noise
    cdef Product factor  # the original Pfaffian, over that of what is left
    cdef double threshold  # the size of a pivot's least share of the largest entry in its rows
    cdef bint has_underflowed
    cdef uint64_t noise  # the state of a generator of errors, or 0 for none
    # The pivots not yet applied: entry (i, j) lacks the sum over t of lefts[t, i] rights[t, j].
    cdef Number* lefts
    cdef Number* rights
    cdef int waiting

    def __init__(self, Span span, double threshold, double noise):
        self.threshold = size_of(number(threshold, 0))
        self.most_noise, self.noise = number(noise, -GOOD_BITS), noise > 0
        self.span, self.memory, self.names = span, Buffer(sizeof(Number)), Buffer(sizeof(int32_t))

    cdef int reset(self, int size) except -1 nogil:
        self.entries = <Number*>room_for(self.memory, <int64_t>size * (size + 2 * PANEL))
        self.terminals = <int32_t*>room_for(self.names, size)
        self.lefts = self.entries + <int64_t>size * size
        self.rights = self.lefts + PANEL * size
        self.size, self.first, self.waiting = size, 0, 0
        return 0

    cdef inline Number* row(self, int64_t index) noexcept nogil:
        return self.entries + index * self.size

    cdef void _swap(self, int low, int high, int live) noexcept nogil:
        """Exchange two rows and their columns, and the same in `live` rows of the panels."""
        cdef int64_t other, size = self.size
        cdef Number* upper = self.row(low)
        cdef Number* lower = self.row(high)
        if low == high:
            return
        for other in range(self.first, low):
            exchange(self.row(other) + low, self.row(other) + high)
        for other in range(low + 1, high):
            upper[other], self.entries[other * size + high] = (
                negated(self.entries[other * size + high]), negated(upper[other])
            )
        for other in range(high + 1, size):
            exchange(upper + other, lower + other)
        upper[high] = negated(upper[high])
        for other in range(live):
            exchange(self.rights + other * size + low, self.rights + other * size + high)
        for other in range(self.waiting):
            exchange(self.lefts + other * size + low, self.lefts + other * size + high)
        self.terminals[low], self.terminals[high] = self.terminals[high], self.terminals[low]
        self.factor.value = negated(self.factor.value)

    cdef int _fetch(self, int index, Number* out, int end, double* sizes) noexcept nogil:
        """Write out a row as it stands, and return the column before `end` of its largest entry.

        `sizes` gets the size of that entry, and of the largest from `end` on.
        """
        cdef int column, best = index, first = self.first
        cdef double inner = NOTHING, outer = NOTHING
        cdef Number* row = self.row(index)
        for column in range(first, index):
            out[column] = negated(self.row(column)[index])
        out[index] = number(0, 0)
        for column in range(index + 1, self.size):
            out[column] = row[column]
        if self.waiting:
            add_products(
                out + first, self.lefts + index, self.rights + first, 1, self.size - first,
                self.waiting, self.size,
            )
            out[index] = number(0, 0)
        for column in range(first, end):
            if size_of(out[column]) > inner:
                best, inner = column, size_of(out[column])
        for column in range(end, self.size):
            outer = max(outer, size_of(out[column]))
        sizes[0], sizes[1] = inner, outer
        return best

    cdef void _apply_waiting(self) noexcept nogil:
        cdef int rows, row = self.first, size = self.size
        cdef int64_t work
        while self.waiting and row < size - 1:
            rows = min(<int>BAND, size - 1 - row) if self.waiting > 2 else 1
            add_products(
                self.row(row) + row + 1, self.lefts + row, self.rights + row + 1, rows,
                size - row - 1, self.waiting, size,
            )
            work = <int64_t>rows * (size - row) * self.waiting * PRODUCT_PICOSECONDS
            if not spend(self.span, work >> 10):
                break
            row += rows
        self.waiting = 0

    cdef inline Number _disturbed(self, Number value) noexcept nogil:
        """Return the value with a relative error of up to `most_noise`."""
        self.noise *= 0xF1357AEA2E62A9C5ULL
        cdef double error = <int64_t>self.noise * (1 / 9223372036854775808.0)
        return plus(value, times(value, times(number(error, 0), self.most_noise)))

    cdef inline bint _is_poor(self, double pivot, double largest) noexcept nogil:
        return pivot < size_times(largest, self.threshold)

    cdef bint _pivot_near(self, int index, int end) noexcept nogil:
        """Walk from a row to a good pivot among the rows before `end`, and take it if found."""
        cdef Number* x = self.rights + self.waiting * self.size
        cdef Number* y = x + self.size
        cdef double[2] own
        cdef double[2] others
        cdef int column, further, partner = self._fetch(index, x, end, own)
        if own[0] == NOTHING:
            return False
        while True:  # each turn finds a far larger pivot, so it ends
            if self._is_poor(own[0], own[1]):
                return False
            further = self._fetch(partner, y, end, others)
            if not self._is_poor(own[0], others[0]):
                break
            index, partner, own[0], own[1] = partner, further, others[0], others[1]
            x, y = y, x
        if self._is_poor(own[0], others[1]):
            return False
        cdef Number pivot = x[partner]
        self.has_underflowed |= own[0] < LEAST_PIVOT
        self._swap(self.first, index, self.waiting + 2)
        self._swap(self.first + 1, index if partner == self.first else partner, self.waiting + 2)
        multiply(&self.factor, pivot)
        self.first += 2
        cdef Number inverse = reciprocal(pivot)
        cdef Number* with_x = self.lefts + (x - self.rights)
        cdef Number* with_y = self.lefts + (y - self.rights)
        for column in range(self.first, self.size):
            x[column] = times(x[column], inverse)
            with_x[column], with_y[column] = y[column], negated(x[column])
        if self.noise:
            self.factor.value = self._disturbed(self.factor.value)
            for column in range(self.first, self.size):
                with_x[column] = self._disturbed(with_x[column])
                with_y[column] = self._disturbed(with_y[column])
        self.waiting += 2
        if self.waiting == PANEL or self.size - self.first < LEAST_FOR_PANELS:
            self._apply_waiting()
        return True

    cdef bint eliminate(self, int end) noexcept nogil:
        """Eliminate those of the rows before `end` that it is safe to. False means stop."""
        cdef int failures = 0  # the rows just before `end` have been tried in vain
        while end - self.first > max(failures, 1):
            if not self._pivot_near(self.first, end):
                failures += 1
                self._swap(self.first, end - failures, self.waiting)
            if not spend(self.span, 20 + 10 * self.size):
                return False
        self._apply_waiting()
        return spend(self.span, 50)
