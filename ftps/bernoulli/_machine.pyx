"""Flips a nest of factories."""

cimport cython
cimport numpy as cnp
from libc.math cimport exp
from libc.stdint cimport INT64_MAX, int64_t, uint8_t, uint64_t

from ftps._core cimport Span, finish_draw, spend, within_budget
from ftps._streams cimport MAIN, Stream, chance, fine_uniform, next_below, next_word, open_stream
from ftps.bernoulli._program cimport BATCHES, CALLABLE, KNOWN, RECORDED, Kind, Node, Program
from ftps.bernoulli._supply cimport STOP, Buffer, Supply
from ftps.bernoulli._variates cimport decide, exponential, toss
from ftps.bernoulli._walk cimport CELL_BITS, UNSETTLED, Stage, advance, settle_jump

from ftps.bernoulli._flips import let_threads_switch

cnp.import_array()


cdef enum:
    DRAWS_PER_SEEDER = 64
    WORK_PER_POLL = 8192  # in flips of nodes, each a few nanoseconds
    DIGIT_BITS = 53  # what a word has left, after the cell of a jump


@cython.final
cdef class Machine:
    """Makes one span's draws. Each method that flips returns 0, 1 or STOP.

    A nest with a CALLABLE keeps the GIL, which costs less than taking it for every flip.
    """

    cdef Program program
    cdef Span span
    cdef Supply supply
    cdef Stream stream
    cdef Stream seeder  # four words start each draw's stream: cheaper than enciphering an address
    cdef bint keeps_gil, batched
    cdef int64_t budget, credit
    cdef public int64_t steps  # of the draw in progress
    cdef int64_t depth  # rounds before the last; the outermost factory sets it last

    def __cinit__(self, Program program not None, Span span not None, uint64_t group=1):
        self.program, self.span = program, span
        self.supply = Supply(program, span, group)
        self.keeps_gil, self.batched = CALLABLE in program.kinds, BATCHES in program.kinds
        self.budget, self.credit = span.max_steps, WORK_PER_POLL

    def fill(self, cnp.ndarray out not None):
        """Make the span's draws in `out`, of bool or int64."""
        if not cnp.PyArray_ISCARRAY(out) or cnp.PyArray_SIZE(out) < self.span.count:
            raise ValueError("out must be contiguous and writable, with room for every draw")
        cdef uint8_t* raw = <uint8_t*>cnp.PyArray_DATA(out)
        cdef bint wide = cnp.PyArray_ITEMSIZE(out) == 8
        cdef uint64_t start = self.span.first
        # Earlier draws that read from the same buffers are made again, to find our place in them.
        if RECORDED in self.program.kinds:
            start = 0
        elif self.batched:
            start -= start % self.supply.group
        if self.keeps_gil:
            self._fill(start, raw, wide)
        else:
            with nogil:
                self._fill(start, raw, wide)

    def begin(self, uint64_t draw):
        """For a loop in Python: start a draw, and return the Generator of its callbacks."""
        self._seek(draw)
        self._begin(draw)
        return self.supply.draw_rng

    def flip(self):
        """For a loop in Python: one flip of the nest, or None if the span has stopped."""
        cdef int64_t result = self._flip(&self.program.nodes[self.program.count - 1])
        return None if result == STOP else result

    cdef void _seek(self, uint64_t draw) noexcept nogil:
        open_stream(&self.seeder, self.span.key, draw // DRAWS_PER_SEEDER, 0, 0, MAIN)
        for _ in range(4 * (draw % DRAWS_PER_SEEDER)):
            next_word(&self.seeder)

    cdef inline int _begin(self, uint64_t draw) except -1 nogil:
        self.stream.a, self.stream.b = next_word(&self.seeder), next_word(&self.seeder)
        self.stream.c, self.stream.counter = next_word(&self.seeder), next_word(&self.seeder)
        self.steps = self.depth = 0
        self.supply.draw = draw
        # A group is a power of two, so the mask gives the draw's place in it.
        if self.keeps_gil or (self.batched and draw & (self.supply.group - 1) == 0):
            with gil:
                self.supply.begin(draw)
        return 0

    cdef int _fill(self, uint64_t start, uint8_t* out, bint wide) except -1 nogil:
        cdef const Node* root = &self.program.nodes[self.program.count - 1]
        cdef uint64_t draw, first = self.span.first
        cdef int64_t result
        for draw in range(start, first + self.span.count):
            if draw == start or draw % DRAWS_PER_SEEDER == 0:
                self._seek(draw)
            self._begin(draw)
            self.budget = self.span.max_steps if draw >= first else INT64_MAX
            result = self._flip(root)
            if result == STOP:
                break
            if draw >= first:
                if wide:
                    (<int64_t*>out)[draw - first] = result
                else:
                    out[draw - first] = <uint8_t>result
                finish_draw(self.span, self.steps, self.depth)
        return 0

    cdef bint _poll(self) noexcept nogil:
        self.credit = WORK_PER_POLL
        self.span.current_steps = self.steps
        if self.keeps_gil:
            with gil:
                try:
                    let_threads_switch()
                except BaseException as error:
                    self.span.fail(error)
        return spend(self.span, 25 * WORK_PER_POLL)

    cdef inline bint _may_flip(self) noexcept nogil:
        return self.steps < self.budget or within_budget(self.span, self.steps + 1)

    cdef bint _back_in_time(self) noexcept nogil:
        """After a user's function, which may have taken any time."""
        self.span.current_steps = self.steps
        return self.span.poll()

    cdef inline bint _stock(self, const Node* coin) noexcept nogil:
        """See that the coin's buffer holds a flip. False means stop."""
        cdef Buffer* buffer = &self.supply.buffers[coin.index]
        cdef bint stocked
        if buffer.next != buffer.end:
            return True
        with gil:
            stocked = self.supply.refill(coin, self.steps)
        return stocked and self._back_in_time()

    cdef inline int64_t _flip(self, const Node* node) noexcept nogil:
        # Every node is charged, so that a loop which flips no coin can be stopped too.
        self.credit -= 1
        if self.credit < 0 and not self._poll():
            return STOP
        if node.kind == KNOWN:
            if not self._may_flip():
                return STOP
            self.steps += 1
            return toss(&self.stream, node.numbers[0])
        if node.kind == Kind.WALK:
            return self._walk(node)
        if node.kind == Kind.BERNSTEIN:
            return self._bernstein(node)
        # `Kind` lists the coins before the factories.
        if node.kind <= RECORDED:
            return self._ask(node)
        return self._factory(node)

    cdef int64_t _ask(self, const Node* coin) noexcept nogil:
        """One flip of a user's coin."""
        cdef Buffer* buffer = &self.supply.buffers[coin.index]
        cdef int result
        if not self._may_flip():
            return STOP
        if coin.kind == CALLABLE:
            with gil:
                result = self.supply.call(coin)
            self.steps += 1
            return result if self._back_in_time() else STOP
        if not self._stock(coin):
            return STOP
        self.steps += 1
        result = buffer.next[0] != 0
        buffer.next += 1
        return result

    cdef int64_t _factory(self, const Node* node) noexcept nogil:
        cdef int64_t result, other, rounds = 0
        cdef double time
        cdef bint first
        if node.kind == Kind.NOT:
            result = self._flip(node.inputs[0])
            # Swaps 0 and 1, and leaves STOP as it is.
            result ^= result != STOP
        elif node.kind == Kind.CHOICE:
            result = self._flip(node.inputs[1 - decide(&self.stream, node.numbers[0])])
        elif node.kind == Kind.ALL:
            # Either several inputs once each, or one input many times. All so far were heads.
            result = 1
            while result == 1 and rounds < node.numbers[0] * node.arity:
                result = self._flip(node.inputs[rounds if rounds < node.arity else 0])
                rounds += 1
            rounds -= rounds > 0
        elif node.kind == Kind.VON_NEUMANN:
            while True:
                result = self._flip(node.inputs[0])
                other = STOP if result == STOP else self._flip(node.inputs[0])
                if other == STOP:
                    return STOP
                if result != other:
                    break
                rounds += 1
        elif node.kind == Kind.EXPONENTIAL:
            # Flip at each arrival of a Poisson process. No heads by time c has chance exp(-c p).
            time, result = exponential(&self.stream), 1
            while time < node.numbers[0]:
                other = self._flip(node.inputs[0])
                if other != 0:
                    result = 0 if other == 1 else STOP
                    break
                time += exponential(&self.stream)
                rounds += 1
        elif node.kind == Kind.TWO_COIN:
            # Each round picks an input, and the first to show heads says which result it is.
            result = 0
            while node.size == 1 or decide(&self.stream, node.numbers[1]):
                first = decide(&self.stream, node.numbers[0])
                other = self._flip(node.inputs[1 - first])
                if other != 0:
                    result = first if other == 1 else STOP
                    break
                rounds += 1
        elif node.kind == Kind.ROOT:
            # The k-th tails in a row is final with the chance a / k, which leaves p^a for heads.
            result = self._flip(node.inputs[0])
            while result == 0 and not chance(&self.stream, node.numbers[0] / (rounds + 1)):
                result = self._flip(node.inputs[0])
                rounds += 1
        elif node.kind == Kind.RACE:
            # Every input is as likely to be tried, so each wins in proportion to its p.
            while True:
                result = next_below(&self.stream, node.arity) if node.arity > 1 else 0
                other = self._flip(node.inputs[result])
                if other == STOP:
                    return STOP
                if other == 1:
                    break
                rounds += 1
        else:
            return self._series(node)
        self.depth = rounds
        return result

    cdef inline int64_t _heads(self, const Node* coin, int64_t flips) noexcept nogil:
        """Return the heads in so many flips, or -1 to stop."""
        cdef int64_t result, heads = 0
        cdef Stream stream = self.stream
        if coin.kind == KNOWN and flips <= self.budget - self.steps:
            for _ in range(flips):
                heads += toss(&stream, coin.numbers[0])
            self.stream, self.steps, self.credit = stream, self.steps + flips, self.credit - flips
            return heads
        for _ in range(flips):
            result = self._flip(coin)
            if result == STOP:
                return -1
            heads += result
        return heads

    cdef int64_t _bernstein(self, const Node* node) noexcept nogil:
        """A uniform gives a verdict for each count of heads. Flip until just one is in reach."""
        cdef const Node* coin = node.inputs[0]
        cdef int64_t degree = (node.size >> 1) - 1
        cdef const double* lower = node.numbers
        cdef const double* upper = lower + degree + 1
        cdef double uniform = fine_uniform(&self.stream)
        cdef int64_t result, flips, heads = 0, most = degree, change = 0
        cdef int verdict = 0
        # The counts from `heads` to `most` are in reach, and those before `change` have `verdict`.
        while change <= most:
            verdict = (uniform <= lower[heads]) + (uniform <= upper[heads])
            change += 1
            while change <= most and (
                (uniform <= lower[change]) + (uniform <= upper[change]) == verdict
            ):
                change += 1
            while heads < change <= most:
                # Neither end can get to `change` in fewer flips.
                flips = min(change - heads, most + 1 - change)
                result = self._heads(coin, flips)
                if result < 0:
                    return STOP
                heads, most = heads + result, most + result - flips
        result = self._flip(node.inputs[1]) if verdict == 1 else verdict >> 1
        self.depth = verdict == 1
        return result

    cdef int64_t _series(self, const Node* node) noexcept nogil:
        cdef bint alternating = node.kind == Kind.ALTERNATING
        cdef bint known
        cdef double odds, level = node.numbers[0]
        cdef int64_t result, term = 0
        # Every term before `term` has been passed. A plain series passes one on tails and then by
        # its odds. An alternating one passes terms 0 to k with the chance a_k p^k, and gives heads
        # if the first that fails is odd.
        while True:
            if not alternating:
                result = self._flip(node.inputs[0])
                if result != 0:
                    break
            if term + 1 < node.size:
                odds = node.numbers[term + 1]
            elif level < 0:
                # A finite series has ended, and the weight that it left goes to heads.
                result = 1
                break
            else:
                with gil:
                    known = self.supply.next_term(node, term, &odds, &level)
                if not (known and self._back_in_time()):
                    return STOP
            result = decide(&self.stream, odds)
            if alternating and result and term:
                result = self._flip(node.inputs[0])
            if result == STOP:
                return STOP
            if result == 0:
                result = term & 1 if alternating else 0
                break
            term += 1
        self.depth = term
        return result

    cdef int64_t _walk(self, const Node* node) noexcept nogil:
        cdef const Node* coin = node.inputs[0]
        cdef Stage stage = node.walk.stages[0]
        cdef double height = node.numbers[0]
        cdef int64_t moves = 0
        # From here the chance of heads is (C p)^height, with the stage's C. The next stage has a
        # greater C, and the test at the threshold makes up for it. A height of STOP ends the loop.
        while height > 0:
            if self.credit < 0 and not self._poll():
                return STOP
            if height >= stage.threshold:
                self.credit -= 8
                if not chance(&self.stream, exp(-height * stage.gain)):
                    self.depth = moves + stage.index
                    return 0
                advance(node.walk, &stage)
            elif coin.kind > RECORDED or coin.kind == CALLABLE:
                height = self._step(coin, &stage, height)
                moves += 1
            elif not self._may_flip():
                return STOP
            elif coin.kind == KNOWN:
                height = self._stride(coin, &stage, <int64_t>height, &moves, False)
            elif self._stock(coin):
                height = self._stride(coin, &stage, <int64_t>height, &moves, True)
            else:
                return STOP
        self.depth = moves + stage.index - 1
        return 1 if height == 0 else STOP

    cdef inline double _step(
        self, const Node* coin, const Stage* stage, double height
    ) noexcept nogil:
        """The height after one flip of any coin, or STOP."""
        cdef int64_t result = self._flip(coin)
        if result != 0:
            return height - 1 if result == 1 else STOP
        return height + self._jump(stage, next_word(&self.stream) >> (64 - CELL_BITS))

    cdef inline double _jump(self, const Stage* stage, uint64_t cell) noexcept nogil:
        if stage.jumps[cell] == UNSETTLED:
            return settle_jump(&self.stream, cell, stage.log_c)
        return stage.jumps[cell]

    cdef inline double _stride(
        self, const Node* coin, const Stage* stage, int64_t height, int64_t* moves, bint buffered
    ) noexcept nogil:
        """Many steps, with no branch on a flip, until an edge, a close call or a poll is due."""
        cdef Stream stream = self.stream
        cdef Buffer* buffer = &self.supply.buffers[coin.index]
        cdef const uint8_t* flips = buffer.next
        cdef const uint8_t* jumps = stage.jumps
        cdef double scaled = 0.0 if buffered else coin.numbers[0] * 9007199254740992.0
        cdef int64_t whole = <int64_t>scaled
        cdef int64_t jump, heads, digits = -1, taken = 0
        cdef int64_t limit = min(self.budget - self.steps, <int64_t>WORK_PER_POLL)
        cdef uint64_t word, inside = stage.threshold - 1
        cdef bint close_call = False
        if buffered:
            limit = min(limit, <int64_t>(buffer.end - flips))
        # The height is above 0 and below the threshold. One word serves a whole step: its leading
        # bits are the jump's cell, and the rest flip a known coin as `toss` does.
        while True:
            word = next_word(&stream)
            jump = jumps[word >> DIGIT_BITS]
            if buffered:
                heads = flips[taken] != 0
            else:
                digits = word & ((<uint64_t>1 << DIGIT_BITS) - 1)
                heads = digits < whole
            taken += 1
            # Heads gives all ones, which is a step of -1 whatever the jump was.
            jump |= -heads
            if jump == UNSETTLED or digits == whole:
                close_call = True
                break
            height += jump
            # A height of 0 wraps to a huge number, so one comparison finds both edges.
            if <uint64_t>(height - 1) >= inside or taken == limit:
                break
        self.stream = stream
        self.steps += taken
        self.credit -= taken
        moves[0] += taken
        if buffered:
            buffer.next += taken
        if not close_call:
            return height
        # The last step is still to be made: further bits decide its flip, or its jump, or both.
        if digits == whole and chance(&self.stream, scaled - whole):
            return height - 1
        return height + self._jump(stage, word >> DIGIT_BITS)
