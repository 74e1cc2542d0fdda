"""Sampling a tiny model from one alias table of all its states (Walker's, built as by Vose)."""

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, exp
from libc.stdint cimport int32_t, int64_t, uint8_t, uint32_t, uint64_t
from libc.string cimport memcpy, memset

from ftps._core cimport Span, finish_draw, spend, within_budget
from ftps._runtime.integers cimport get, put
from ftps._discrete.methods.elimination.runs cimport Runs, find_runs, spread, total_of
from ftps._runtime.odds cimport Cut, below_cut, cut_at
from ftps._streams cimport CLOSE_CALL, MAIN, Stream, next_word, open_stream

import numpy as np

cdef enum:
    GROUP = 64  # draws that share a stream, one word each
    MOST_VARIABLES = 16


@cython.final
cdef class Lookup:
    """An alias table for `Factors` whose free variables have at most 2^15 joint states."""

    cdef readonly double peak  # the best state's log weight
    cdef int count
    cdef int32_t[MOST_VARIABLES] variables, sizes
    cdef double[::1] keep  # the chance that a slot, once picked, gives its own state
    # Per slot, its own state and then its alias, as the numbers of two pieces of 16 bits each.
    cdef uint32_t[:, ::1] states
    # The codes of the free variables: for each state of the first few, and then of the others.
    cdef uint64_t[:, ::1] pieces
    cdef int64_t high_states, itemsize
    cdef const uint8_t[::1] template

    def __init__(self, factors, template):
        """Build the table. `template` is a draw in which the fixed variables are set."""
        self.template, self.itemsize = template.view(np.uint8), template.itemsize
        cdef const int32_t[::1] sizes = factors.scopes.sizes
        cdef int64_t variable, total = 1, slots = 1
        for variable in range(sizes.shape[0]):
            if sizes[variable] > 1:
                self.variables[self.count], self.sizes[self.count] = variable, sizes[variable]
                self.count += 1
                total *= sizes[variable]
        while slots < total:
            slots *= 2
        self.keep, self.states = np.zeros(slots), np.zeros((slots, 2), np.uint32)
        self._enumerate(factors)
        self._spell_out(factors, total)
        self.peak = -INFINITY
        cdef int64_t state
        for state in range(total):
            self.peak = max(self.peak, self.keep[state])
        if self.peak > -INFINITY:
            for state in range(total):
                self.keep[state] = exp(self.keep[state] - self.peak)
            self._pair_off(slots / total_of(&self.keep[0], total))

    cdef _enumerate(self, factors):
        """Write each state's log weight to `keep`.

        Variables join from the last, each with the factors that it leads. Those are summed apart,
        over a joint that grows in the same way, so each is added to the smallest joint that serves.
        """
        cdef const int64_t[::1] starts = factors.scopes.starts, firsts = factors.first_entries
        cdef const int32_t[::1] members = factors.scopes.members
        cdef const double[::1] logs = factors.logs
        cdef int64_t slots = self.keep.shape[0], count = starts.shape[0] - 1
        cdef double[::1] memory = np.empty(2 * slots + count)
        cdef double* joint = &memory[0]
        cdef double* weights = &self.keep[0]
        cdef double* row
        cdef int32_t* room = <int32_t*>(joint + slots)
        # Factors are listed by the places of their first two variables; `count` ends a list.
        cdef int32_t* following = room + slots
        cdef int32_t[MOST_VARIABLES][MOST_VARIABLES + 1] lists
        cdef int32_t[MOST_VARIABLES] strides
        cdef int64_t known = 1, width, factor, state, index
        cdef int place, later
        cdef Runs runs
        for place in range(self.count):
            for later in range(self.count + 1):
                lists[place][later] = count
        for factor in range(count):
            index = starts[factor]
            self._find_strides(&members[index], starts[factor + 1] - index, strides)
            place = self._next_place(strides, 0)
            later = self._next_place(strides, place + 1)
            following[factor], lists[place][later] = lists[place][later], factor

        # The first `known` weights are for the variables after `place`, from the factors that lie
        # wholly among them. Each row of the joint covers the last `width` of their states.
        for place in range(self.count - 1, -1, -1):
            for state in range(self.sizes[place]):
                joint[state * known] = 0
            width = 1
            for later in range(self.count, place, -1):
                if later < self.count:
                    for state in range(self.sizes[place]):
                        row = joint + state * known
                        for index in range(1, self.sizes[later]):
                            memcpy(row + index * width, row, 8 * width)
                    width *= self.sizes[later]
                factor = lists[place][later]
                while factor < count:
                    PyErr_CheckSignals()
                    index = starts[factor]
                    self._find_strides(&members[index], starts[factor + 1] - index, strides)
                    runs = find_runs(self.sizes + later, strides + later, self.count - later, room)
                    for state in range(self.sizes[place]):
                        index = firsts[factor] + state * strides[place]
                        spread(joint + state * known, &logs[index], runs)
                    factor = following[factor]
            # State 0 goes last, as it overwrites the weights that the others read.
            for state in range(self.sizes[place] - 1, -1, -1):
                for index in range(known):
                    weights[state * known + index] = weights[index] + joint[state * known + index]
            known *= self.sizes[place]

    cdef void _find_strides(self, const int32_t* members, int arity, int32_t* strides) noexcept:
        """Set `strides` to a factor's stride for each free variable, or 0 if it lacks that one."""
        cdef int32_t stride = 1
        cdef int member, place
        memset(strides, 0, 4 * MOST_VARIABLES)
        for member in range(arity - 1, -1, -1):
            place = 0
            while self.variables[place] != members[member]:
                place += 1
            strides[place] = stride
            stride *= self.sizes[place]

    cdef inline int _next_place(self, const int32_t* strides, int place) noexcept:
        while place < self.count and strides[place] == 0:
            place += 1
        return place

    cdef _spell_out(self, factors, int64_t total):
        """Fill `pieces` with the codes of each half of a state, which take far fewer rows."""
        cdef const int64_t[::1] code_starts = factors.code_starts
        cdef const int32_t[::1] codes = factors.codes
        cdef int64_t piece, high, low, low_states = total
        cdef int32_t code, rest
        cdef int place, split = 0
        while low_states * low_states > total:
            low_states //= self.sizes[split]
            split += 1
        self.high_states = total // low_states
        words = self.count * self.itemsize // 8 + 1
        self.pieces = np.zeros((self.high_states + low_states, words), np.uint64)
        for piece in range(self.pieces.shape[0]):
            rest = piece if piece < self.high_states else piece - self.high_states
            for place in range(self.count - 1, -1, -1):
                if (place < split) == (piece < self.high_states):
                    code = codes[code_starts[self.variables[place]] + rest % self.sizes[place]]
                    put(<char*>&self.pieces[piece, 0], place, code, self.itemsize)
                    rest //= self.sizes[place]
        for high in range(self.high_states):
            for low in range(low_states):
                self.states[high * low_states + low, 0] = high << 16 | low

    cdef _pair_off(self, double scale):
        # Slots below their share are stacked from the front, the others from the back.
        cdef int32_t size = self.keep.shape[0], slot, poor, rich, front = 0, back = size
        cdef int32_t[::1] stacks = np.empty(size, np.int32)
        cdef uint32_t likely = 0
        for slot in range(size):
            if self.keep[slot] == 1:
                likely = self.states[slot, 0]
        for slot in range(size):
            self.keep[slot] *= scale
            self.states[slot, 1] = likely  # for a slot that rounding leaves unpaired
            if self.keep[slot] < 1:
                stacks[front] = slot
                front += 1
            else:
                back -= 1
                stacks[back] = slot
        # Each turn fills one poor slot's share from a rich one, which may become poor.
        while front > 0 and back < size:
            front -= 1
            poor, rich = stacks[front], stacks[back]
            self.states[poor, 1] = self.states[rich, 0]
            self.keep[rich] -= 1 - self.keep[poor]
            if self.keep[rich] < 1:
                stacks[front] = rich
                front += 1
                back += 1

    cdef inline uint32_t _pick(self, Span span, uint64_t word) noexcept nogil:
        # The slots are a power of two, so the low bits pick one evenly. The high 32 lead a uniform.
        cdef int32_t slot = word & (self.keep.shape[0] - 1)
        cdef uint32_t prefix = word >> 32
        cdef int64_t whole = <int64_t>(self.keep[slot] * 4294967296.0)
        cdef bint stands = prefix < whole
        cdef Stream rest
        cdef Cut cut
        if prefix == whole:
            cut = cut_at(self.keep[slot], False, 32)
            open_stream(&rest, span.key, span.first + span.done, 0, 0, CLOSE_CALL)
            stands = below_cut(cut, prefix, rest)
        return self.states[slot, 1 - stands]

    def fill(self, Span span not None, out):
        cdef uint8_t[:, ::1] rows = out.view(np.uint8)
        cdef const uint64_t* high = &self.pieces[0, 0]
        cdef const uint64_t* low = &self.pieces[self.high_states, 0]
        cdef int64_t place, words = self.pieces.shape[1], size = self.template.shape[0]
        cdef int64_t itemsize = self.itemsize
        cdef uint64_t[MOST_VARIABLES] codes
        cdef uint64_t draw
        cdef uint32_t state
        cdef int32_t code
        cdef char* row
        cdef Stream stream = Stream(0, 0, 0, 0)
        with nogil:
            while span.done < span.count and within_budget(span, 1) and spend(span, 20 + size):
                draw = span.first + span.done
                if span.done == 0 or draw % GROUP == 0:
                    open_stream(&stream, span.key, draw // GROUP, 0, 0, MAIN)
                    for _ in range(<int64_t>(draw % GROUP)):
                        next_word(&stream)
                state = self._pick(span, next_word(&stream))
                for place in range(words):
                    # Each piece is 0 in the bytes of the other's variables.
                    codes[place] = high[(state >> 16) * words + place]
                    codes[place] |= low[(state & 0xFFFF) * words + place]
                row = <char*>&rows[span.done, 0]
                if self.count * itemsize == size:
                    memcpy(row, codes, size)
                else:
                    memcpy(row, &self.template[0], size)
                    for place in range(self.count):
                        code = get(<char*>codes, place, itemsize)
                        put(row, self.variables[place], code, itemsize)
                finish_draw(span, 1, 0)
