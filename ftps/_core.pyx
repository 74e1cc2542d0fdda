"""What all kernels share: addressed streams, run control and the CFTP loop."""

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, ceil
from libc.stdint cimport INT64_MAX, int64_t, uint8_t, uint32_t, uint64_t
from libc.string cimport memcpy, memset
from numpy.random cimport BitGenerator

from ftps._streams cimport CALLBACK, Stream, next_double, next_word, open_stream, threefry

import numpy as np
from numpy.random.bit_generator import SeedlessSeedSequence, SeedSequence


cdef extern from * nogil:
    """
    #define FTPS_SYSTEM_CALLS
    #include "platform.h"
    """
    void atomic_decrement "ftps_decrement"(int64_t* cell)
    bint atomic_replace "ftps_replace"(int64_t* cell, int64_t old, int64_t value)
    double now "ftps_now"()
    void ftps_yield()
    void ftps_sleep_briefly()
    uint64_t ftps_memory_limit()
    int ftps_widest_instruction_set()

cdef double TICK_SECONDS = 0.04
cdef int64_t POLL_NANOSECONDS = 200_000
cdef int64_t YIELDS_BEFORE_SLEEP = 20_000
cdef object NO_SEED = SeedlessSeedSequence()


def widest_instruction_set():
    return ftps_widest_instruction_set()


def memory_limit():
    return ftps_memory_limit()


def encipher(key, block):
    """Threefry4x64-20, exposed for the known-answer tests."""
    cdef uint64_t[4] key_words = key
    cdef uint64_t[4] words = block
    threefry(key_words, words)
    return words


cdef inline void idle(int64_t rounds) noexcept nogil:
    if rounds < YIELDS_BEFORE_SLEEP:
        ftps_yield()
    else:
        ftps_sleep_briefly()


cdef class Span:
    """Consecutive draws of one run, made by one thread, with their budgets and statistics.

    `statistics`, if given, is a pair of int64 arrays that receive steps and depth.
    """

    def __init__(
        self, key, uint64_t first, int64_t count, max_steps=None, timeout=None, statistics=None
    ):
        cdef int64_t[::1] steps, depth
        cdef double start = now()
        self.key[0], self.key[1] = key
        self.first = first
        self.count = count
        self.max_steps = INT64_MAX if max_steps is None else min(max_steps, INT64_MAX)
        self._deadline = INFINITY if timeout is None else start + timeout
        self._next_tick = start + TICK_SECONDS
        self._credit = POLL_NANOSECONDS
        if statistics is not None and count > 0:
            steps, depth = statistics
            if min(steps.shape[0], depth.shape[0]) < count:
                raise ValueError("statistics must have room for every draw")
            self._statistics = steps, depth
            self._steps, self._depth = &steps[0], &depth[0]

    cdef void halt(self, Stop reason) noexcept nogil:
        atomic_replace(&self.stop, RUNNING, reason)

    cdef bint poll(self) noexcept nogil:
        cdef double time = now()
        if self._whole is not None:
            self._whole.current_steps = self.current_steps
            if not self._whole.poll():
                self.halt(CANCELLED)
        if time >= self._deadline:
            self.halt(TIME)
        if time >= self._next_tick and not stopped(self):
            self._next_tick = time + TICK_SECONDS
            with gil:
                try:
                    PyErr_CheckSignals()
                    if self.tick is not None:
                        self.tick()
                except BaseException as error:
                    self.fail(error)
        if stopped(self):
            self._credit = 0
            return False
        self._credit = POLL_NANOSECONDS
        return True

    def part(self, uint64_t number, int64_t count, statistics):
        """A span for one independent part of each of the next `count` draws.

        Its streams differ from this span's, and from those of any other `number`. It stops when
        this span does. A part may have parts, but those may not.
        """
        cdef Span part = self.aside((0, 0), self.first + self.done, count, statistics)
        part.key = self.key
        part.key[2], part.key[3] = number + 1, self.key[2]
        return part

    def aside(self, key, uint64_t first, int64_t count, statistics=None):
        """A span under another key, with this one's budget and helpers, that stops with it."""
        cdef Span aside = Span(key, first, count, None, None, statistics)
        aside.max_steps, aside.helpers = self.max_steps, self.helpers
        aside._whole, aside._next_tick = self, INFINITY
        return aside

    @property
    def is_counted(self):
        """Whether the caller will see the draws' steps, or has set a budget for them."""
        if self._whole is not None:
            return self._whole.is_counted
        return self._steps != NULL or self.max_steps < INT64_MAX

    def proceed(self, steps=0):
        """For loops in Python: whether the draw in progress may go on to take `steps` in all."""
        return within_budget(self, min(steps, INT64_MAX)) and self.poll()

    def finish(self, int64_t steps, int64_t depth):
        """Count one more draw as finished."""
        if self.done >= self.count:
            raise IndexError("more draws finished than were asked for")
        finish_draw(self, steps, depth)

    def finish_many(self, const int64_t[:] steps, const int64_t[:] depth):
        """Count draws as finished, up to the first that is over budget. Returns how many."""
        cdef Py_ssize_t index
        if steps.shape[0] != depth.shape[0] or steps.shape[0] > self.count - self.done:
            raise IndexError("more draws finished than were asked for")
        for index in range(steps.shape[0]):
            if not within_budget(self, steps[index]):
                return index
            finish_draw(self, steps[index], depth[index])
        return steps.shape[0]

    def cancel(self):
        self.halt(CANCELLED)

    def exhaust(self, cause):
        """Stop because the sampler's input ran out. The finished draws are kept."""
        self.cause = cause
        self.halt(EXHAUSTED)

    def fail(self, error):
        """Stop, and have `error` raised in the caller."""
        if self.error is None:
            self.error = error
        atomic_store(&self.stop, RAISED)

    def raise_error(self):
        """Raise what `fail` stored, if anything, leaving no reference cycle to hold memory."""
        error, self.error, self.tick = self.error, None, None
        if error is not None:
            raise error

    cdef bint _take_piece(self, bint leader) noexcept nogil:
        cdef int64_t unclaimed = atomic_load(&self._unclaimed)
        if unclaimed == 0:
            return False
        if atomic_replace(&self._unclaimed, unclaimed, unclaimed - 1):
            if not stopped(self):
                self._task(self._context, unclaimed - 1, leader)
            atomic_decrement(&self._unfinished)
        return True

    cdef void share(self, Task task, void* context, int64_t pieces) noexcept nogil:
        """Run every piece of a job, in any order, with whichever helpers turn up."""
        cdef int64_t index, rounds = 0
        if self.helpers == 0 or pieces == 1:
            for index in range(pieces):
                if not stopped(self):
                    task(context, index, True)
            return
        if self._whole is not None:
            self._whole.share(task, context, pieces)
            self.poll()  # pieces are skipped once the whole has stopped
            return
        self._task, self._context = task, context
        # Helpers start once `_unclaimed` is set, and no piece runs once `_unfinished` is 0.
        atomic_store(&self._unfinished, pieces)
        atomic_store(&self._unclaimed, pieces)
        while self._take_piece(True):
            pass
        while atomic_load(&self._unfinished):
            spend(self, 10_000)
            idle(rounds)
            rounds += 1

    def assist(self):
        """Lend the calling thread to `share` until `dismiss`."""
        cdef int64_t rounds = 0
        with nogil:
            while not atomic_load(&self._dismissed):
                if self._take_piece(False):
                    rounds = 0
                else:
                    idle(rounds)
                    rounds += 1

    def dismiss(self):
        atomic_store(&self._dismissed, 1)


cdef uint64_t stream_word(void* stream) noexcept nogil:
    return next_word(<Stream*>stream)


cdef uint32_t stream_half_word(void* stream) noexcept nogil:
    return next_word(<Stream*>stream) >> 32


cdef double stream_double(void* stream) noexcept nogil:
    return next_double(<Stream*>stream)


@cython.final
cdef class AddressedBits(BitGenerator):
    """A BitGenerator that jumps to any address, for the `rng` of a user's function.

    It also takes a seed in place of a span, as SciPy makes children by `type(bits)(seed)`.
    """

    cdef Stream stream
    cdef Stream origin  # `stream` as it was at the address
    cdef uint64_t key[4]
    cdef object seeds  # the address's SeedSequence, once something has asked for it

    def __init__(self, seed=None):
        BitGenerator.__init__(self, NO_SEED)
        self._bitgen.state = &self.stream
        self._bitgen.next_uint64 = stream_word
        self._bitgen.next_raw = stream_word
        self._bitgen.next_uint32 = stream_half_word
        self._bitgen.next_double = stream_double
        if isinstance(seed, Span):
            self.key = (<Span>seed).key
            self.seek((<Span>seed).first)
        else:
            seeded = np.random.SFC64(seed)
            self.state, self.seeds = seeded.state, seeded.seed_seq

    def seek(self, uint64_t draw, uint64_t time=0, uint64_t place=0):
        open_stream(&self.stream, self.key, draw, time, place, CALLBACK)
        self.origin, self.seeds = self.stream, None

    @property
    def seed_seq(self):
        # Made afresh after each seek, so that a replayed step spawns the same children.
        if self.seeds is None:
            words = [self.origin.a, self.origin.b, self.origin.c, self.origin.counter]
            self.seeds = SeedSequence(words)
        return self.seeds

    @property
    def _seed_seq(self):
        return self.seed_seq

    def spawn(self, n_children):
        return [np.random.SFC64(child) for child in self.seed_seq.spawn(n_children)]

    def __reduce__(self):
        return AddressedBits, (0,), self.__getstate__()

    def __getstate__(self):
        return self.state, self.seed_seq

    def __setstate__(self, both):
        self.state, self.seeds = both

    @property
    def state(self):
        words = [self.stream.a, self.stream.b, self.stream.c, self.stream.counter]
        return {
            "bit_generator": "SFC64",
            "state": {"state": np.array(words, dtype=np.uint64)},
            "has_uint32": 0,
            "uinteger": 0,
        }

    @state.setter
    def state(self, value):
        checked = np.random.SFC64(0)
        checked.state = value
        words = checked.state["state"]["state"].tolist()
        self.stream.a, self.stream.b, self.stream.c, self.stream.counter = words


cdef double MOST_REPAIRED = 0.5  # the share of a model past which a round takes it whole
cdef int64_t BACKSTOP = 8  # the steps of a repair for each that goes to whole sweeps, at most


cdef class Patches:
    """A model's sites, in cells of a few each, and the cells that a repair is to update."""

    cdef int allocate(self, int64_t cells) except -1:
        cdef uint8_t[:, ::1] flags = np.zeros((3, cells + 1), np.uint8)
        self.cells, self._flags = cells, flags
        self.undecided, self.blurred, self.active = &flags[0, 0], &flags[1, 0], &flags[2, 0]
        return 0

    cdef double surround(self, int64_t margin, double most) noexcept nogil:
        """Make active the cells within `margin` of an undecided one, and return their share.

        It may give up and return 1, once that is sure to pass `most`.
        """
        return 1


cdef class Chains:
    """A lower and an upper bounding chain, and coupling from the past over them.

    Draw k is lane k % lanes of group k // lanes. The randomness of a sweep depends on the key,
    the group and `time`, the number of sweeps that follow it before time 0.

    A kernel with `Patches` can also *repair* a run that left few sites undecided. It takes only the
    cells around those further back, and holds the rest at their widest. Bounds that are too wide
    are still bounds, so a site that this decides has the value that full sweeps would give it.
    """

    cdef void widen(self) noexcept nogil:
        """Set the bounds to the least and the greatest state."""

    cdef uint64_t sweep(self, uint64_t group, uint64_t time, bint both) noexcept nogil:
        """Update both bounds, and return a mask of the lanes where they differ.

        Without `both`, update the lower one alone, as an ordinary state.
        """
        return 0

    cdef void emit(self, uint64_t group, int lane, int lanes, char* out) noexcept nogil:
        """Write the lower state of `lanes` lanes, from `lane` on, as consecutive draws."""

    cdef Patches make_patches(self):
        """Return the kernel's cells, and set `bounds`."""
        raise NotImplementedError

    cdef uint64_t merge(self, const uint8_t* known) noexcept nogil:
        """Narrow the bounds by those in `known`, and return the lanes that are still apart.

        It raises the flags of the cells that are `undecided` then, and of those that are `blurred`.
        """
        return 0

    cdef int _prepare_repair(self) except -1:
        if self.patches is None:
            self.patches = self.make_patches()
            self._known = np.empty(self.bounds_bytes, np.uint8)
        return 0

    cdef void _find_undecided(self, const uint8_t* known, uint64_t* apart) noexcept nogil:
        memset(self.patches.undecided, 0, self.patches.cells)
        memset(self.patches.blurred, 0, self.patches.cells)
        apart[0] &= self.merge(known)

    cdef uint64_t _mend(self, uint64_t group, uint64_t apart, Repair* repair) noexcept nogil:
        """Make the next round of `repair`, unless its steps would pass the budget.

        Returns the lanes of `apart` that still are. A round depends on all lanes, wanted or not.
        """
        # An occasional round of whole sweeps bounds the loss where the margin stays too narrow.
        cdef bint is_backstop = repair.steps > 2 * BACKSTOP * repair.whole
        cdef int64_t length = repair.steps // BACKSTOP if is_backstop else repair.length
        cdef double share = self.patches.surround(repair.margin, MOST_REPAIRED)
        share = 1 if is_backstop or share > MOST_REPAIRED else share
        repair.needed = repair.steps + <int64_t>ceil(share * length)
        if repair.needed > self.span.max_steps:
            return apart
        memcpy(&self._known[0], self.bounds, self.bounds_bytes)
        self.widen()
        self.active = NULL if share == 1 else self.patches.active
        cdef int64_t time = length
        cdef bint both = True
        while time and not stopped(self.span):
            time -= 1
            if not self.sweep(group, time, both) and share == 1:
                both = False  # they have met everywhere
            self.span.current_steps = repair.steps + <int64_t>(share * (length - time))
        self.active, repair.steps, repair.depth = NULL, repair.needed, repair.depth + 1
        if not both or stopped(self.span):
            return 0
        self._find_undecided(&self._known[0], &apart)
        repair.whole = length if share == 1 else repair.whole
        if apart and not is_backstop:
            self._plan_round(repair)
        return apart

    cdef void _plan_round(self, Repair* repair) noexcept nogil:
        cdef bint is_blurred = False
        cdef int64_t cell, gain
        if self.patches.surround(max(repair.margin // 6, 1), 1) < 1:
            for cell in range(self.patches.cells):
                is_blurred |= self.patches.active[cell] & self.patches.blurred[cell]
        # More time alone is of no use while the patch's edge reaches its centre.
        gain = min(repair.margin // 2 + 1, 3) + repair.margin // (2 if is_blurred else 32)
        repair.margin = min(repair.margin + gain, 1 << 30)
        repair.length *= 1 if is_blurred and repair.was_blurred else 2
        repair.was_blurred = is_blurred and repair.margin < 1 << 30

    cdef uint64_t _test_block(
        self, uint64_t group, int64_t start, int64_t end, uint64_t wanted
    ) noexcept nogil:
        """Run times end - 1 down to start from the widest bounds; return the lanes left apart."""
        cdef int64_t time = end
        self.widen()
        # Bounds that have met stay together, so once none is apart, one chain is enough.
        while time > start and not stopped(self.span):
            time -= 1
            wanted &= self.sweep(group, time, wanted != 0)
            self.span.current_steps = end - time + start
        return wanted

    cdef void _draw_group(
        self, char* out, int64_t stride, int64_t first_block, int64_t growth, int64_t margin
    ) noexcept nogil:
        cdef uint64_t index = self.span.first + self.span.done
        cdef uint64_t group = index // self.lanes
        cdef int lane, first_lane = index % self.lanes
        cdef int end_lane = min(<int64_t>self.lanes, first_lane + self.span.count - self.span.done)
        # A bit for each of those lanes. Shifting ones down avoids an undefined shift by 64.
        cdef uint64_t apart = (~<uint64_t>0 >> (64 - end_lane + first_lane)) << first_lane
        cdef uint64_t met
        cdef int64_t[64] steps, depths
        cdef int64_t depth = 0, start = 0, end = 0, length = first_block

        # `apart` has the lanes that met in no block before `end`. A draw that ends in the block
        # [end, end + length) has swept every block up to that one, and then all but that one again.
        while apart and 2 * end + length <= self.span.max_steps and not (margin and depth):
            start, end = end, end + length
            met = apart & ~self._test_block(group, start, end, apart)
            if stopped(self.span):
                return
            for lane in range(first_lane, end_lane):
                if (met >> lane) & 1:
                    steps[lane], depths[lane] = start + end, depth
            apart &= ~met
            # The first block is sized to suffice, so its failure is most likely bad luck.
            length *= growth if depth else 1
            depth += 1

        cdef int64_t needed = 2 * end + length
        cdef Repair repair = Repair(2 * first_block, margin, first_block, 0, 0, first_block, False)
        if apart and margin and depth:
            self._find_undecided(self.bounds, &apart)
            while apart and repair.needed <= self.span.max_steps:
                met = apart & ~self._mend(group, apart, &repair)
                if stopped(self.span):
                    return
                for lane in range(first_lane, end_lane):
                    if (met >> lane) & 1:
                        steps[lane], depths[lane] = repair.steps, repair.depth
                apart, needed = apart & ~met, repair.needed

        # Past the budget, the lanes before the first that is still apart are draws all the same.
        lane = first_lane
        while lane < end_lane and not (apart >> lane) & 1:
            lane += 1
        end_lane = lane
        if end_lane > first_lane:
            # A lane that met in a later block is sent to one state by it, whatever it holds here.
            while start > 0 and not stopped(self.span):
                start -= 1
                self.sweep(group, start, False)
                self.span.current_steps += 1
            if not stopped(self.span):
                self.emit(group, first_lane, end_lane - first_lane, out + self.span.done * stride)
            if stopped(self.span):
                return
            for lane in range(first_lane, end_lane):
                finish_draw(self.span, steps[lane], depths[lane])
        if apart:
            within_budget(self.span, needed)

    def fill(self, out, int64_t first_block, int64_t growth=2, int64_t margin=0):
        """Make the span's draws, in blocks that from the third on grow by the factor `growth`.

        With a `margin`, what the first block leaves undecided is repaired instead.
        """
        if margin:
            self._prepare_repair()
        cdef unsigned char[::1] raw = out.reshape(-1).view(np.uint8)
        cdef int64_t stride = raw.shape[0] // self.span.count
        cdef char* target = <char*>&raw[0] if stride else NULL
        with nogil:
            while self.span.done < self.span.count and spend(self.span, 100):
                self._draw_group(target, stride, first_block, growth, margin)
                if stopped(self.span):
                    break

    def meeting_time(self, uint64_t group, int64_t limit, int64_t sweeps=0):
        """Sweeps until the bounds meet in every lane, or None if `limit` is not enough.

        `sweeps` continues from the limit of an earlier call.
        """
        cdef uint64_t apart = 1
        with nogil:
            if sweeps == 0:
                self.widen()
            while apart and sweeps < limit and not stopped(self.span):
                apart = self.sweep(group, sweeps, True)
                sweeps += 1
        self.span.raise_error()
        return None if apart else sweeps

    def survey(self, uint64_t group, int64_t start, int64_t end, int64_t margin, int64_t reach):
        """Go on with a pilot, through the times end - 1 down to start.

        Returns the share of the model that a repair would then take, and the share that the next
        survey will. Both are 0 if the bounds have met. A survey updates only the sites within
        `reach` of an undecided one, which is near enough for a pilot, but wrong for a draw.
        """
        cdef uint64_t apart = 1
        self._prepare_repair()
        with nogil:
            while apart and end > start and not stopped(self.span):
                end -= 1
                apart = self.sweep(group, end, True)
            if apart:
                self._find_undecided(self.bounds, &apart)
        self.span.raise_error()
        if not apart:
            return 0.0, 0.0
        share = self.patches.surround(margin, MOST_REPAIRED)
        onward = self.patches.surround(reach, MOST_REPAIRED)
        self.active = self.patches.active if onward < 1 else NULL
        return share, onward

    def meetings(self, int64_t limit):
        """For each of the span's draws, whether its bounds meet within `limit` sweeps."""
        result = np.zeros(self.span.count, bool)
        cdef unsigned char[::1] met = result.view(np.uint8)
        cdef int64_t index, time
        cdef uint64_t draw, apart = 0
        with nogil:
            for index in range(self.span.count):
                draw = self.span.first + index
                if index == 0 or draw % self.lanes == 0:  # one run serves the whole group
                    self.widen()
                    apart, time = ~<uint64_t>0, 0
                    while apart and time < limit and not stopped(self.span):
                        apart &= self.sweep(draw // self.lanes, time, True)
                        time += 1
                met[index] = not (apart >> (draw % self.lanes)) & 1
        return result

    def restart(self):
        self.active = NULL
        self.widen()

    def advance(self, uint64_t group, uint64_t time):
        """One sweep of both bounds; returns the mask of lanes where they differ."""
        cdef uint64_t apart
        with nogil:
            apart = self.sweep(group, time, True)
        self.span.raise_error()
        return apart

    def read(self, uint64_t group, out):
        """Write the lower state of every lane to `out`."""
        cdef unsigned char[::1] raw = out.reshape(-1).view(np.uint8)
        self.emit(group, 0, self.lanes, <char*>&raw[0])
