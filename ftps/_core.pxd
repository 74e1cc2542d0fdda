from libc.stdint cimport int64_t, uint8_t, uint64_t


cdef extern from "platform.h" nogil:
    int64_t atomic_load "ftps_load"(const int64_t* cell)
    void atomic_store "ftps_store"(int64_t* cell, int64_t value)
    void prefetch "ftps_prefetch"(const void* address)


cpdef enum Stop:
    RUNNING = 0
    STEPS = 1
    TIME = 2
    CANCELLED = 3
    RAISED = 4  # `Span.error` holds the exception
    EXHAUSTED = 5  # the sampler's input ran out; `Span.cause` says how


# One piece of a shared job. `leader` is true on the thread that owns the span.
ctypedef void (*Task)(void* context, int64_t index, bint leader) noexcept nogil


cdef class Span:
    cdef uint64_t key[4]
    cdef readonly uint64_t first  # the index, within the run, of this span's draw 0
    cdef readonly int64_t count
    cdef readonly int64_t max_steps  # per draw; 2^63 - 1 when there is no budget
    cdef readonly int64_t done  # draws 0 .. done - 1 are finished
    cdef readonly int64_t current_steps  # of the draw in progress; for display alone
    cdef readonly int64_t stop  # a `Stop`; once set it stays
    cdef readonly object error
    cdef public object cause  # why this span is slow or stopped, if the sampler can tell
    cdef public object tick  # called with the GIL, about 25 times a second
    cdef public int64_t helpers  # threads inside `assist`

    cdef object _statistics  # owns the memory of the next two, which may be NULL
    cdef int64_t* _steps
    cdef int64_t* _depth
    cdef double _deadline, _next_tick
    cdef int64_t _credit  # nanoseconds of work left until the clock is read

    cdef Span _whole  # if this span makes one part of each of another's draws

    cdef Task _task
    cdef void* _context
    cdef int64_t _unclaimed, _unfinished, _dismissed

    cdef bint poll(self) noexcept nogil
    cdef void halt(self, Stop reason) noexcept nogil
    cdef void share(self, Task task, void* context, int64_t pieces) noexcept nogil
    cdef bint _take_piece(self, bint leader) noexcept nogil


cdef inline bint stopped(Span span) noexcept nogil:
    return atomic_load(&span.stop) != RUNNING


cdef inline bint spend(Span span, int64_t nanoseconds) noexcept nogil:
    """Report work done, roughly: ten times off is fine. False means stop now."""
    span._credit -= nanoseconds
    return span._credit > 0 or span.poll()


cdef inline bint spend_shared(Span span, int64_t nanoseconds, bint leader) noexcept nogil:
    """`spend`, from inside a `Task`."""
    return spend(span, nanoseconds) if leader else not stopped(span)


cdef inline bint within_budget(Span span, int64_t steps) noexcept nogil:
    """Whether the draw in progress may take `steps` in all. If not, stops the span."""
    span.current_steps = steps
    if steps <= span.max_steps:
        return True
    span.halt(STEPS)
    return False


cdef inline void finish_draw(Span span, int64_t steps, int64_t depth) noexcept nogil:
    """Count draw `span.done` as finished."""
    if span._steps != NULL:
        span._steps[span.done] = steps
        span._depth[span.done] = depth
    span.done += 1


cdef class Patches:
    cdef int64_t cells
    cdef uint8_t* undecided  # a flag for each cell, as are the next two
    cdef uint8_t* blurred  # where a patch's edge left undecided a site that was known
    cdef uint8_t* active
    cdef object _flags

    cdef int allocate(self, int64_t cells) except -1
    cdef double surround(self, int64_t margin, double most) noexcept nogil


cdef inline void flag(Patches patches, int64_t cell, bint undecided, bint blurred) noexcept nogil:
    patches.undecided[cell] |= undecided != 0
    patches.blurred[cell] |= blurred != 0


# How far a draw's repair has got.
cdef struct Repair:
    int64_t length, margin  # of the next round
    int64_t steps, depth  # so far
    int64_t needed  # the steps after the next round
    int64_t whole  # the length of the last round that took the whole model
    bint was_blurred  # in the last round


cdef class Chains:
    cdef readonly int lanes  # draws advanced together, 1 to 64
    cdef Span span
    # For repair: the bounds' memory, a copy of it, and the cells to update, or NULL for all.
    cdef uint8_t* bounds
    cdef int64_t bounds_bytes
    cdef uint8_t[::1] _known
    cdef const uint8_t* active
    cdef Patches patches

    cdef Patches make_patches(self)
    cdef uint64_t merge(self, const uint8_t* known) noexcept nogil
    cdef int _prepare_repair(self) except -1
    cdef void _find_undecided(self, const uint8_t* known, uint64_t* apart) noexcept nogil
    cdef uint64_t _mend(self, uint64_t group, uint64_t apart, Repair* repair) noexcept nogil
    cdef void _plan_round(self, Repair* repair) noexcept nogil
    cdef void widen(self) noexcept nogil
    cdef uint64_t sweep(self, uint64_t group, uint64_t time, bint both) noexcept nogil
    cdef void emit(self, uint64_t group, int lane, int lanes, char* out) noexcept nogil
    cdef uint64_t _test_block(
        self, uint64_t group, int64_t start, int64_t end, uint64_t wanted
    ) noexcept nogil
    cdef void _draw_group(
        self, char* out, int64_t stride, int64_t first_block, int64_t growth, int64_t margin
    ) noexcept nogil
