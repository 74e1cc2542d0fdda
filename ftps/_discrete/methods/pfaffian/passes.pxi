# The passes over the dissection that fronts.pxi describes.


@cython.final
cdef class Pass:
    """The scratch memory of one thread. A method that returns False has failed, or been stopped."""

    cdef Fronts model
    cdef Span span
    cdef SkewMatrix matrix
    cdef Store stack  # the fronts of the halves of a seam
    cdef int32_t[::1] mates  # for each terminal, the edge that has taken it
    cdef int32_t[::1] rows  # for each terminal in `matrix`, its row
    cdef uint8_t[::1] is_kept
    cdef Buffer scratch
    cdef Stream stream
    cdef Product chance
    cdef int sectors, winding  # the second is the class of the edges taken so far

    def __init__(self, Fronts model, Span span):
        self.model, self.span, self.stack = model, span, Store()
        self.matrix = SkewMatrix(span, model.threshold, model.noise)
        count = model.city_starts[model.city_starts.shape[0] - 1]
        self.mates, self.rows = np.full((2, count), NONE, np.int32)
        self.is_kept, self.scratch = np.zeros(count, np.uint8), Buffer(sizeof(int32_t))

    cdef inline bint _is_open(self, int64_t edge) noexcept nogil:
        return self.mates[self.model.ends[edge, 0]] == self.mates[self.model.ends[edge, 1]] == NONE

    cdef inline Number _weight(self, int64_t edge, int sector) noexcept nogil:
        cdef Number weight = self.model.weights[edge]
        return negated(weight) if is_odd(sector & self.model.windings[edge]) else weight

    cdef inline void _keep(self, int64_t start, int64_t end, bint is_kept) noexcept nogil:
        cdef int64_t edge
        for edge in range(start, end):
            self.is_kept[self.model.ends[edge, 0]] = is_kept
            self.is_kept[self.model.ends[edge, 1]] = is_kept

    cdef inline void _mark(self, int64_t edge, int32_t mate) noexcept nogil:
        self.mates[self.model.ends[edge, 0]] = self.mates[self.model.ends[edge, 1]] = mate

    cdef int _sign_for(self, const int32_t* terminals, int count) except -1 nogil:
        """Put into the factor the edges that took terminals, and the sign of the new order."""
        cdef int32_t* targets = <int32_t*>room_for(self.scratch, count)
        cdef int index, other, end = self.matrix.size
        cdef int32_t edge
        for index in range(count):
            edge = self.mates[terminals[index]]
            if edge != NONE and self.model.ends[edge, 0] == terminals[index]:
                self.rows[terminals[index]], self.rows[self.model.ends[edge, 1]] = end, end + 1
                multiply(&self.matrix.factor, self.model.weights[edge])
                end += 2
        for index in range(count):
            targets[index] = self.rows[terminals[index]]
        for index in range(count):
            while targets[index] != index:
                other = targets[index]
                targets[index], targets[other] = targets[other], other
                self.matrix.factor.value = negated(self.matrix.factor.value)
        return 0

    cdef int _reduce(
        self, Store store, const Front* fronts, int count, int64_t start, int64_t end, int sector
    ) except -1 nogil:
        """Join fronts by the open edges from `start` to `end`, and eliminate what is not kept.

        Terminals that are taken are left out. The caller has set the matrix's factor.
        """
        cdef int index, first, second, row, column, size = 0, loose = 0
        cdef const int32_t* terminals
        cdef const Number* entries
        cdef int32_t* places
        cdef Number* entry
        cdef int64_t edge
        for index in range(count):
            terminals = store.terminals_of(fronts[index])
            for first in range(fronts[index].size):
                size += self.mates[terminals[first]] == NONE
                loose += self.mates[terminals[first]] == NONE and not self.is_kept[terminals[first]]
        self.matrix.reset(size)
        if count > 1:
            memset(self.matrix.entries, 0, <int64_t>size * size * sizeof(Number))
        cdef int[2] cursors = [0, loose]
        cdef int32_t* live
        cdef int alive
        for index in range(count):
            terminals, entries = store.terminals_of(fronts[index]), store.entries_of(fronts[index])
            size, alive = fronts[index].size, 0
            live = <int32_t*>room_for(self.scratch, 2 * size)
            places = live + size
            for first in range(size):
                if self.mates[terminals[first]] == NONE:
                    row = cursors[self.is_kept[terminals[first]]]
                    cursors[self.is_kept[terminals[first]]] += 1
                    self.rows[terminals[first]], self.matrix.terminals[row] = row, terminals[first]
                    live[alive], places[alive], alive = first, row, alive + 1
            for first in range(alive):
                row, edge = places[first], live[first]
                edge = edge * (2 * size - edge - 3) // 2 - 1  # entry (i, j) is at this plus j
                entry = self.matrix.row(row)
                for second in range(first + 1, alive):
                    column = places[second]
                    if row < column:
                        entry[column] = entries[edge + live[second]]
                    else:
                        self.matrix.row(column)[row] = negated(entries[edge + live[second]])
        if self.sectors > 1:
            self._sign_for(store.terminals_of(fronts[0]), fronts[0].size)
        for edge in range(start, end):
            if self._is_open(edge):
                row = self.rows[self.model.ends[edge, 0]]
                column = self.rows[self.model.ends[edge, 1]]
                entry = self.matrix.row(min(row, column)) + max(row, column)
                entry[0] = plus(
                    entry[0],
                    self._weight(edge, sector) if row < column
                    else negated(self._weight(edge, sector)),
                )
        return self.matrix.eliminate(loose)

    cdef inline Product _pfaffian(self, int sector) noexcept nogil:
        """Return the Pfaffian of a matrix in which nothing was kept."""
        cdef Product result = self.matrix.factor
        if self.matrix.first < self.matrix.size or not self.model.sectors >> sector & 1:
            result.value = number(0, 0)
        return result

    cdef void _children(self, int64_t piece, Sum* whole) noexcept nogil:
        """Fetch the fronts of a piece's children, and set `sectors`."""
        cdef int index
        whole.count, whole.windings = 1 + (self.model.children[piece, 1] != NONE), 0
        self.sectors = SECTORS if self.model.windings[self.model.seam_starts[piece]] else 1
        for index in range(max(whole.count, self.sectors)):
            whole.fronts[index] = self.model.fronts[self.model.children[piece, index % whole.count]]
            whole.factors[index] = unit_product()

    cdef int _close_torus(self, Sum* whole, int64_t start, int64_t end) except -1 nogil:
        cdef Product[SECTORS] terms
        cdef Sum* half = &self.model.cylinder
        cdef int64_t turn = start
        cdef int sector
        while self.model.windings[turn] == self.model.windings[start]:
            turn += 1
        self.model.turn = turn
        if not self._narrow(self.model.store, whole, start, turn, end, self.model.store, half):
            return False
        for sector in range(SECTORS):
            self.matrix.factor = half.factors[sector]
            if not self._reduce(self.model.store, half.fronts + sector, 1, start, turn, sector):
                return False
            terms[sector] = self._pfaffian(sector)
        cdef int64_t exponent = top_exponent(terms, SECTORS)
        multiply(&self.model.total, class_sum(terms, SECTORS, self.model.classes, exponent))
        self.model.total.exponent += exponent - 2
        return True

    cdef int ascend(self, const int32_t* last_edges) except -1 nogil:
        cdef int64_t piece, start, end, row, column
        cdef int index
        cdef Sum whole
        cdef const int32_t* terminals
        self.model.total = unit_product()
        for piece in range(self.model.city_starts.shape[0] - 1):
            start, end = self.model.city_starts[piece], self.model.city_starts[piece + 1]
            self.matrix.reset(end - start)
            for row in range(start, end):
                self.matrix.terminals[row - start] = row
                for column in range(row + 1, end):
                    self.matrix.row(row - start)[column - start] = times(
                        self.model.scales[row], self.model.scales[column]
                    )
            self.model.store.add(self.matrix, &self.model.fronts[piece])
        for piece in range(self.model.city_starts.shape[0] - 1, self.model.children.shape[0]):
            start, end = self.model.seam_starts[piece], self.model.seam_starts[piece + 1]
            self._children(piece, &whole)
            for index in range(whole.count):
                terminals = self.model.store.terminals_of(whole.fronts[index])
                for row in range(whole.fronts[index].size):
                    self.is_kept[terminals[row]] = last_edges[terminals[row]] >= end
            if self.sectors > 1:
                if not self._close_torus(&whole, start, end):
                    return False
                continue
            self.matrix.factor = self.model.total
            if not self._reduce(self.model.store, whole.fronts, whole.count, start, end, 0):
                return False
            self.model.total = self.matrix.factor
            self.model.store.add(self.matrix, &self.model.fronts[piece])
        return not self.matrix.has_underflowed and size_of(self.model.total.value) != NOTHING

    cdef int _decide_edge(self, Sum* whole, int64_t edge) except -1 nogil:
        cdef Product[2 * SECTORS] terms  # without the edge, and then with it
        cdef Number* entry
        cdef int is_taken, sector, classes = self.model.classes if self.sectors > 1 else 1
        for is_taken in range(2):
            self._mark(edge, edge if is_taken else NONE)
            for sector in range(self.sectors):
                self.matrix.factor = whole.factors[sector]
                if is_odd(sector & (self.winding ^ is_taken * self.model.windings[edge])):
                    self.matrix.factor.value = negated(self.matrix.factor.value)
                if self.sectors == 1 and whole.fronts[0].size == 2:  # the usual case
                    entry = self.stack.entries_of(whole.fronts[0])
                    entry = self.model.weights + edge if is_taken else entry
                    multiply(&self.matrix.factor, entry[0])
                    terms[is_taken] = self.matrix.factor
                    continue
                if self.sectors == 1 and is_taken:
                    multiply(&self.matrix.factor, self.model.weights[edge])
                if not self._reduce(self.stack, whole.fronts + sector, 1, 0, 0, sector):
                    return False
                terms[is_taken * self.sectors + sector] = self._pfaffian(sector)
        cdef int64_t exponent = top_exponent(terms, 2 * self.sectors)
        cdef Number without = class_sum(terms, self.sectors, classes, exponent)
        cdef Number within = class_sum(terms + self.sectors, self.sectors, classes, exponent)
        if not size_of(plus(without, within)) > NOTHING:
            return False
        cdef Number inverse = reciprocal(plus(without, within))
        without, within = times(without, inverse), times(within, inverse)
        # Both tests ask whether one uniform is below the edge's chance. The lesser is the finer.
        cdef bint is_likely = size_of(within) > size_of(without)
        cdef double lesser = mantissa_of(without if is_likely else within, &exponent)
        lesser = ldexp(lesser, max(exponent, -5000))
        is_taken = uniform_below(&self.stream, lesser, -<uint64_t>is_likely) != is_likely
        multiply(&self.chance, within if is_taken else without)
        self.winding ^= is_taken * self.model.windings[edge]
        self._mark(edge, edge if is_taken else NONE)
        return True

    cdef int _narrow(
        self, Store store, Sum* whole, int64_t start, int64_t middle, int64_t end, Store target,
        Sum* part,
    ) except -1 nogil:
        """Sum over the edges from `middle` to `end`, keeping the terminals of those before."""
        cdef int sector, twin, windings = 0
        cdef int64_t edge
        for edge in range(middle, end if self.sectors > 1 else 0):
            windings |= self.model.windings[edge]
        part.count, part.windings = 1, whole.windings | windings
        self._keep(start, middle, True)
        for sector in range(self.sectors):
            twin = sector & part.windings  # differs only in the signs of edges not yet summed
            if twin == sector:
                self.matrix.factor = whole.factors[sector]
                if not self._reduce(store, whole.fronts + sector, whole.count, middle, end, sector):
                    return False
                part.factors[sector] = self.matrix.factor
                target.add(self.matrix, &part.fronts[sector])
            part.fronts[sector], part.factors[sector] = part.fronts[twin], part.factors[twin]
        self._keep(start, middle, False)
        return True

    cdef int _decide(
        self, Store store, Sum* whole, int64_t start, int64_t middle, int64_t end
    ) except -1 nogil:
        """Decide the edges from `start` to `middle`, with those from there to `end` summed over."""
        cdef Sum part
        while start < middle and not self._is_open(start):
            start += 1
        if start == middle:
            return True
        if not self._narrow(store, whole, start, middle, end, self.stack, &part):
            return False
        cdef bint succeeds = (
            self._decide_edge(&part, start) if middle - start == 1
            else self._decide_by_halves(self.stack, &part, start, middle)
        )
        self.stack.drop_from(part.fronts[0])
        return succeeds

    cdef int _decide_by_halves(
        self, Store store, Sum* whole, int64_t start, int64_t end
    ) except -1 nogil:
        cdef int64_t half = (start + end + 1) // 2
        return (
            self._decide(store, whole, start, half, end)
            and self._decide(store, whole, half, end, end)
        )

    cdef int descend(self, uint64_t draw) except -1 nogil:
        cdef int64_t piece, start, end, row, cities = self.model.city_starts.shape[0] - 1
        cdef int free
        cdef Sum whole
        cdef const int32_t* terminals
        open_stream(&self.stream, self.span.key, draw, 0, 0, MAIN)
        memset(&self.mates[0], NONE, 4 * self.mates.shape[0])
        memset(&self.is_kept[0], 0, self.is_kept.shape[0])
        self.stack.drop_from(Front(0, 0, 0))
        self.chance, self.matrix.has_underflowed = unit_product(), False
        self.winding, self.matrix.noise = 0, self.model.noise > 0
        for piece in reversed(range(cities, self.model.children.shape[0])):
            start, end = self.model.seam_starts[piece], self.model.seam_starts[piece + 1]
            self._children(piece, &whole)
            if self.sectors > 1:
                if not self._decide_by_halves(
                    self.model.store, &self.model.cylinder, start, self.model.turn
                ):
                    return False
                start = self.model.turn
            if whole.count == 1:
                if not self._decide_by_halves(self.model.store, &whole, start, end):
                    return False
                continue
            if not self._decide(self.model.store, &whole, start, end - 1, end):
                return False
            # The last edge must leave each side an even number of terminals.
            terminals, free = self.model.store.terminals_of(whole.fronts[0]), 0
            for row in range(whole.fronts[0].size):
                free += self.mates[terminals[row]] == NONE
            if free & 1:
                if not self._is_open(end - 1):
                    return False
                self._mark(end - 1, end - 1)
        return not self.matrix.has_underflowed

    cdef double error(self) noexcept nogil:
        """Return the log of the draw's chance times Z over its weight; NaN if it has no weight."""
        cdef Product weight = unit_product(), ratio = self.chance
        cdef int64_t city, terminal, edge
        cdef int free, winding = 0
        for city in range(self.model.city_starts.shape[0] - 1):
            free = 0
            for terminal in range(self.model.city_starts[city], self.model.city_starts[city + 1]):
                edge = self.mates[terminal]
                if edge == NONE:
                    multiply(&weight, self.model.scales[terminal])
                    free += 1
                elif self.model.ends[edge, 0] == terminal:
                    multiply(&weight, self.model.weights[edge])
                    winding ^= self.model.windings[edge]
            if free & 1:
                return NAN
        if size_of(weight.value) == NOTHING or not self.model.classes >> winding & 1:
            return NAN
        include_in(&ratio, self.model.total)
        weight.value, weight.exponent = reciprocal(weight.value), -weight.exponent
        include_in(&ratio, weight)
        return log_of(ratio)
