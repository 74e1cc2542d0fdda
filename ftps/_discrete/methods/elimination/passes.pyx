"""The passes of weighted mini-bucket elimination (Liu and Ihler 2011), in logarithms.

A part with the log table a and the weight w sends m = w log(sum over x of exp(a / w)). A whole
bucket has w = 1, and that is plain elimination. A part's belief is exp((a - m) / w), times the law
of the other variables under the belief of the part that it sends to.
"""

from libc.math cimport INFINITY
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memcpy, memset

from ftps._core cimport stopped
from ftps._discrete.methods.elimination.runs cimport total_of
from ftps._discrete.methods.elimination.schedule cimport (
    CHANCES,
    PADDING,
    SHARES,
    WEIGHTS,
    Part,
    Schedule,
    Table,
    Tables,
    may_reject,
)
from ftps._runtime.vector cimport (
    VECTOR_WORDS,
    Doubles,
    Words,
    at_least,
    exp,
    larger,
    log,
    read,
    repeat_double,
    select,
    smaller,
    write,
)

import numpy as np

from ftps._runtime import validate

include "ftps/_discrete/methods/elimination/tiles.pxi"
include "ftps/_discrete/methods/elimination/products.pxi"
include "ftps/_discrete/methods/elimination/stars.pxi"
include "ftps/_discrete/methods/elimination/listing.pxi"

cdef double FULL_CUTOFF = -708  # the log of the least normal double
# Tightening has no use for tiny beliefs, and products that underflow are slow.
cdef double ROUGH_CUTOFF = -200, ROUGH_BELIEF = 1e-100
cdef double LOWEST = -1e308
cdef double LEAST_WEIGHT = 1e-3, LEAST_MARGINAL = 1e-20  # which bounds each change of a shift
# Tuned on the UAI 2014 models: how fast the weights move beside the shifts, and how
# strongly a belief follows its message.
cdef double WEIGHT_RATE = 1.5, RESPONSE = 2


# One vector of a tile's columns, with z = (a - top) / w.
cdef struct Columns:
    Doubles top  # the greatest a
    Doubles total  # the sum of exp(z); 1 if every state is forbidden
    Doubles tilted  # the sum of z exp(z)


cdef inline Columns exponentiate(
    double* cells, int64_t states, int64_t pitch, double sharpness, double cutoff, bint replace
) noexcept nogil:
    """Return the `Columns` of one vector, and with `replace` turn the cells into exp(z).

    `sharpness` is 1 / w.
    """
    cdef Columns columns
    cdef Doubles z, power, finite_top, one = repeat_double(1)
    cdef Words first_wins
    cdef int64_t state
    # `finite_top` keeps a column of forbidden states from giving -inf - -inf, which is NaN.
    if states == 2:  # one of the two powers is 1
        first_wins = at_least(read(cells), read(cells + pitch))
        columns.top = larger(read(cells), read(cells + pitch))
        finite_top = larger(columns.top, repeat_double(LOWEST))
        z = (smaller(read(cells), read(cells + pitch)) - finite_top) * sharpness
        power = exp(z, cutoff)
        columns.total, columns.tilted = one + power, power * larger(z, repeat_double(cutoff))
        if replace:
            write(cells, select(first_wins, one, power))
            write(cells + pitch, select(first_wins, power, one))
        return columns
    columns.top = read(cells)
    for state in range(1, states):
        columns.top = larger(columns.top, read(cells + state * pitch))
    finite_top = larger(columns.top, repeat_double(LOWEST))
    columns.total = columns.tilted = repeat_double(0)
    for state in range(states):
        z = (read(cells + state * pitch) - finite_top) * sharpness
        power = exp(z, cutoff)
        columns.total += power
        columns.tilted += power * larger(z, repeat_double(cutoff))
        if replace:
            write(cells + state * pitch, power)
    columns.total = larger(columns.total, one)
    return columns


cdef inline void scale(double* cells, int64_t states, int64_t pitch, Doubles by) noexcept nogil:
    cdef int64_t state
    for state in range(states):
        write(cells + state * pitch, read(cells + state * pitch) * by)


cdef inline double weight_of(Tiles tiles) noexcept nogil:
    return tiles.tables.weight_of[tiles.part - tiles.schedule.parts]


cdef inline bint is_settled(Schedule schedule, const Part* part) noexcept nogil:
    """Return whether the part has a table of chances that the first pass can already write."""
    cdef bint moves = schedule.tables[part.output].moves
    return part.form == CHANCES and not moves and not may_reject(schedule, part.step)


cdef void send(Tiles tiles, const Part* part) noexcept nogil:
    cdef bint tabulates = is_settled(tiles.schedule, part)
    tiles.open(part)
    cdef int64_t column, states = tiles.states, pitch = tiles.pitch, width = tiles.width
    cdef double weight = weight_of(tiles), sharpness = 1 / weight, peak = -INFINITY
    cdef double* cells = tiles.cells
    cdef double* row = tiles.row
    cdef double* totals = tiles.row + pitch
    cdef double* output
    cdef Columns columns
    cdef Doubles peaks = repeat_double(-INFINITY)
    while tiles.advance():
        # Two short loops, so that the processor can overlap the turns of each.
        for column from 0 <= column < width by VECTOR_WORDS:
            columns = exponentiate(cells + column, states, pitch, sharpness, FULL_CUTOFF, tabulates)
            write(row + column, columns.top)
            write(totals + column, columns.total)
            if tabulates:
                scale(cells + column, states, pitch, repeat_double(1) / columns.total)
        if tabulates:
            tiles.copy_to(tiles.tables.conditionals + part.conditional)
        for column from 0 <= column < width by VECTOR_WORDS:
            write(row + column, read(row + column) + log(read(totals + column)) * weight)
        output = tiles.tables.addresses[part.output] + tiles.first
        if part.adds:
            for column in range(width):
                row[column] += output[column]
        memcpy(output, row, 8 * width)
        for column from 0 <= column < width by VECTOR_WORDS:
            peaks = larger(peaks, read(row + column))
    write(row, peaks)
    for column in range(VECTOR_WORDS):
        peak = max(peak, row[column])
    tiles.tables.peak_of[part.output] = peak


def forward(Tables tables not None, bint moving_only=False):
    """Send the messages. Returns False, at once, if one shows that no state is allowed."""
    cdef Tiles tiles = Tiles(tables)
    cdef Schedule schedule = tables.schedule
    cdef int64_t index
    cdef const Part* part
    cdef Products products = Products(tables, tiles.signals)
    cdef Stars stars = Stars(tables, tiles.signals)
    cdef bint possible = True
    with nogil:
        for index in range(schedule.part_count):
            part = &schedule.parts[index]
            if schedule.tables[part.output].moves or not moving_only:
                if is_settled(schedule, part) or not (products.send(part) or stars.send(part)):
                    send(tiles, part)
                possible = tables.peak_of[part.output] > -INFINITY
                if stopped(tiles.signals) or not possible:
                    break
    tiles.signals.raise_error()
    return possible


cdef void send_back(Tiles tiles, const Part* part, double* beliefs, double* law) noexcept nogil:
    """Compute the beliefs of the part's input messages, and add its variable's law to `law`.

    If `law` is NULL, only the messages that tightening changes get beliefs, and rough ones.
    """
    cdef const int32_t* inputs = tiles.schedule.inputs + part.first_input
    cdef const Table* table
    cdef int64_t index, column, state, messages = 0
    cdef bint wanted = law != NULL
    # Messages come first among the inputs.
    while messages < part.inputs and inputs[messages] >= tiles.schedule.factor_count:
        table = &tiles.schedule.tables[inputs[messages]]
        if table.moves or law != NULL:
            memset(beliefs + table.start, 0, 8 * <int64_t>table.size)
            wanted = True
        messages += 1
    if not wanted:
        return

    tiles.open(part)
    cdef int64_t states = tiles.states, pitch = tiles.pitch, width = tiles.width
    cdef double sharpness = 1 / weight_of(tiles)
    cdef double cutoff = ROUGH_CUTOFF if law == NULL else FULL_CUTOFF
    cdef Doubles belief, least = repeat_double(ROUGH_BELIEF if law == NULL else 0)
    cdef double* cells = tiles.cells
    cdef double* received = beliefs + tiles.output.start
    cdef Columns columns
    if tiles.output.axes == 0:
        received[0] = 1
    while tiles.advance():
        for column from 0 <= column < width by VECTOR_WORDS:
            columns = exponentiate(cells + column, states, pitch, sharpness, cutoff, True)
            belief = larger(read(received + tiles.first + column), least)
            scale(cells + column, states, pitch, belief / columns.total)
        for index in range(messages):
            if tiles.schedule.tables[inputs[index]].moves or law != NULL:
                tiles.collect_into(inputs[index], beliefs)
        if law != NULL:
            for state in range(states):
                law[state] += total_of(cells + state * pitch, width)


def backward(Tables tables not None, double[::1] beliefs):
    """Set the beliefs that `tighten` reads. They are laid out as `tables.cells`."""
    cdef Tiles tiles = Tiles(tables)
    cdef int64_t index
    with nogil:
        # A message goes to a later part, so each part's belief is ready by its turn.
        for index in range(tables.schedule.part_count - 1, -1, -1):
            if not stopped(tiles.signals):
                send_back(tiles, &tables.schedule.parts[index], &beliefs[0], NULL)
    tiles.signals.raise_error()


def marginals(Tables tables not None):
    """Return each step's chances of its states, end to end. No bucket may be split."""
    cdef Tiles tiles = Tiles(tables)
    cdef Schedule schedule = tables.schedule
    validate.fits_in_memory("marginals", 2 * tables.cells.nbytes, "average draws instead")
    cdef double[::1] beliefs = np.zeros(len(tables.cells))
    cdef int64_t step, end = np.sum(schedule.sizes)
    cdef double[::1] laws = np.zeros(end + 1)
    with nogil:
        for step in range(schedule.steps - 1, -1, -1):
            end -= schedule.sizes[step]
            if not stopped(tiles.signals):
                send_back(tiles, &schedule.parts[step], &beliefs[0], &laws[end])
    tiles.signals.raise_error()
    return np.minimum(laws[: laws.shape[0] - 1], 1.0)


cdef double survey(Tiles tiles, const Part* part, double* beliefs) noexcept nogil:
    """Put the log of the part's marginal in its shift's place, and return its entropy.

    Both are of the part's belief, and the entropy is that of its own variable given the others.
    """
    cdef const Table* shift = &tiles.schedule.tables[part.shift]
    cdef double* marginal = beliefs + shift.start
    memset(marginal, 0, 8 * ((shift.size + PADDING - 1) & -PADDING))
    tiles.open(part)
    cdef int64_t column, states = tiles.states, pitch = tiles.pitch, width = tiles.width
    cdef double weight = weight_of(tiles), sharpness = 1 / weight, entropy = 0
    cdef double* cells = tiles.cells
    cdef double* row = tiles.row
    cdef const double* received = beliefs + tiles.output.start
    cdef const double* sent = tiles.tables.addresses[part.output]
    cdef Columns columns
    cdef Doubles belief, change, log_total, inverse
    if tiles.output.axes == 0:
        beliefs[tiles.output.start] = 1
    while tiles.advance():
        for column from 0 <= column < width by VECTOR_WORDS:
            columns = exponentiate(cells + column, states, pitch, sharpness, ROUGH_CUTOFF, True)
            log_total, inverse = log(columns.total), repeat_double(1) / columns.total
            # The beliefs predate this pass. Where the message has since grown, so would they.
            change = columns.top + log_total * weight - read(sent + tiles.first + column)
            change = smaller(larger(change * RESPONSE, repeat_double(-50)), repeat_double(50))
            belief = larger(read(received + tiles.first + column), repeat_double(ROUGH_BELIEF))
            belief *= exp(change, FULL_CUTOFF)
            scale(cells + column, states, pitch, belief * inverse)
            write(row + column, belief * (log_total - columns.tilted * inverse))
        tiles.collect_into(part.shift, beliefs)
        entropy += total_of(row, width)
    cdef double inverse_total = 1 / max(total_of(marginal, shift.size), 1e-300)
    for column from 0 <= column < shift.size by VECTOR_WORDS:
        write(marginal + column, log(read(marginal + column) * inverse_total + LEAST_MARGINAL))
    return entropy * inverse_total


cdef void match(Tables tables, int64_t step, const double* beliefs, double rate) noexcept nogil:
    """Move each part's marginal towards their weighted geometric mean. The shifts sum to 0."""
    cdef int64_t first = tables.schedule.first_part[step]
    cdef int64_t end = tables.schedule.first_part[step + 1]
    cdef const Table* all_tables = tables.schedule.tables
    cdef const Part* parts = tables.schedule.parts
    cdef int64_t column, index
    cdef double* shift
    cdef Doubles mean, own, moved, balance
    for column from 0 <= column < all_tables[parts[first].shift].size by VECTOR_WORDS:
        mean = balance = repeat_double(0)
        for index in range(first, end):
            own = read(beliefs + all_tables[parts[index].shift].start + column)
            mean += own * tables.weight_of[index]
        for index in range(first, end):
            own = read(beliefs + all_tables[parts[index].shift].start + column)
            shift = tables.addresses[parts[index].shift] + column
            moved = read(shift) + (mean - own) * (rate * tables.weight_of[index])
            # The last shift is minus the sum of the others, so that rounding cannot build up.
            write(shift, moved if index < end - 1 else balance)
            balance -= moved


cdef void reweigh(
    double* weights, const double* entropies, int64_t count, double rate
) noexcept nogil:
    """Move the weights down the bound's slope, which is their entropies, keeping a sum of 1."""
    cdef double[PADDING] factor
    cdef double change, mean = 0, total = 0
    cdef int64_t index
    for index in range(count):
        mean += weights[index] * entropies[index]
    for index in range(count):
        change = min(WEIGHT_RATE * rate * (mean - entropies[index]), 2)
        write(factor, exp(repeat_double(change), FULL_CUTOFF))
        weights[index] = max(weights[index] * factor[0], LEAST_WEIGHT / count)
        total += weights[index]
    for index in range(count):
        weights[index] /= total


def tighten(Tables tables not None, double[::1] beliefs, double rate):
    """Send the messages again, moving the shifts and weights of each split bucket on the way."""
    cdef Tiles tiles = Tiles(tables)
    cdef Schedule schedule = tables.schedule
    cdef double[::1] entropies = np.empty(schedule.part_count)
    cdef int64_t step, index, first, end
    with nogil:
        for step in range(schedule.steps):
            first, end = schedule.first_part[step], schedule.first_part[step + 1]
            if end - first > 1:
                for index in range(first, end):
                    entropies[index] = survey(tiles, &schedule.parts[index], &beliefs[0])
                match(tables, step, &beliefs[0], rate)
                reweigh(tables.weight_of + first, &entropies[first], end - first, rate)
            for index in range(first, end):
                if schedule.tables[schedule.parts[index].output].moves:
                    send(tiles, &schedule.parts[index])
            if stopped(tiles.signals):
                break
    tiles.signals.raise_error()


cdef void condition(Tiles tiles, const Part* part) noexcept nogil:
    tiles.open(part)
    cdef int64_t column, state, states = tiles.states, pitch = tiles.pitch
    cdef double weight = weight_of(tiles), peak = tiles.tables.peak_of[part.output]
    cdef bint is_bounded_leaf = part.form == CHANCES and may_reject(tiles.schedule, part.step)
    cdef double* cells
    cdef Columns columns
    cdef Doubles top, rest
    while tiles.advance():
        for column from 0 <= column < tiles.width by VECTOR_WORDS:
            cells = tiles.cells + column
            if part.form == SHARES:
                # a - m, with the greatest a taken out first, so that the likely states round least.
                columns = exponentiate(cells, states, pitch, 1 / weight, FULL_CUTOFF, False)
                top, rest = larger(columns.top, repeat_double(LOWEST)), log(columns.total) * weight
                for state in range(states):
                    write(cells + state * pitch, (read(cells + state * pitch) - top) - rest)
            elif is_bounded_leaf:
                for _ in range(states):
                    write(cells, exp(read(cells) - peak, FULL_CUTOFF))
                    cells += pitch
            else:
                columns = exponentiate(cells, states, pitch, 1, FULL_CUTOFF, True)
                scale(cells, states, pitch, repeat_double(1) / columns.total)
        tiles.copy_to(tiles.tables.conditionals + part.conditional)


def finish(Tables tables not None):
    """Write the rest of the tables that draws read, in the `Form` of each part."""
    cdef Tiles tiles = Tiles(tables)
    cdef const Part* part
    cdef int64_t index
    with nogil:
        for index in range(tables.schedule.part_count):
            part = &tables.schedule.parts[index]
            if part.form != WEIGHTS and not is_settled(tables.schedule, part):
                condition(tiles, part)
                if stopped(tiles.signals):
                    break
    tiles.signals.raise_error()


def exp_and_log(const double[::1] x):
    """Return exp(x) and log(x) as the kernels compute them, for tests of their accuracy."""
    cdef double[:, ::1] result = np.empty((2, x.shape[0]))
    cdef int64_t index
    for index from 0 <= index < x.shape[0] - VECTOR_WORDS + 1 by VECTOR_WORDS:
        write(&result[0, index], exp(read(&x[index]), FULL_CUTOFF))
        write(&result[1, index], log(read(&x[index])))
    return np.asarray(result)
