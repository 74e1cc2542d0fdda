# The heat bath with several states, as a race. Each state waits -log(1 - V) for a uniform V of its
# own, divided by its weight, and the first to arrive is taken. In logarithms, that is the greatest
# log weight plus Gumbel noise.
#
# A bound is a set of states, one bit each. Floats, with a margin for their error, rule out the
# states that cannot win whatever the neighbours' sets hold. If several are left although every
# neighbour is decided, the race is run again in doubles, with further bits of each V.
#
# The sets follow only the chain's allowed states. So if no state can be taken, the model has none;
# the set is then made full, and the bounds never meet.

from libc.math cimport INFINITY, log, log1p
from libc.stdint cimport int32_t, uint32_t

from ftps._runtime.vector cimport (
    Floats,
    Ints,
    Sets,
    Streams,
    Words,
    blend,
    next_words,
    nonzero,
    repeat_int,
    repeat_set,
    to_floats,
)
from ftps._streams cimport Stream, fine_uniform
from ftps._runtime.sums cimport Sum, add

cdef enum:
    MOST_STATES = 32
    LANES = 16  # in a line of 512 bits
    TAIL = 8192  # the 31 known bits of V fix a wait to 1 / TAIL, unless they are this near an end

# Bounds the error of the log of a ratio of two waits: each has 1.3e-4 from V's unknown bits, and
# 1e-4 from `minus_log`, once or twice.
cdef double NOISE_MARGIN = 6e-4
cdef double FLOAT_ROUNDING = 1.3e-7  # twice that of one operation
cdef double PREFIXES = 2147483648.0


cdef struct Race:
    Ints prefixes[MOST_STATES]  # V's leading 31 bits
    Sets tails  # negative in the lanes where some wait cannot be trusted


# A half-computed logarithm: that of 2^k (1 + f), with 1 + f within a factor sqrt(2) of 1.
cdef struct Reduced:
    Floats f
    Floats linear  # k log(2) + f


cdef inline Reduced reduced(Floats x, Floats less_one) noexcept nogil:
    """Return x as a `Reduced`. `less_one` is x - 1, which a caller may know more precisely."""
    cdef float one = 1, log_two = 0.69314718 / 8388608.0
    # Taking away the bits of sqrt(1/2) leaves k in the place of a float's exponent.
    cdef Sets exponent = (<Sets>x - repeat_set(0x3F3504F3)) & repeat_set(0xFF800000)
    cdef Reduced result
    result.f = <Floats>blend(
        <Words>nonzero(exponent), <Words>(<Floats>(<Sets>x - exponent) - one), <Words>less_one
    )
    result.linear = to_floats(<Ints>exponent) * log_two + result.f
    return result


cdef inline Floats minus_log(Reduced x) noexcept nogil:
    """Return -log(x) to a relative error of 7e-5, taking log(1 + f) / f for a quartic."""
    cdef float first = 0.49947398, second = -0.33572609, third = 0.27051702, fourth = -0.17870293
    cdef Floats square = x.f * x.f
    return square * ((first + second * x.f) + square * (third + fourth * x.f)) - x.linear


cdef inline Reduced reduced_rest(Ints prefix) noexcept nogil:
    """Return 1 - V as a `Reduced`, given V's leading 31 bits."""
    cdef float cell = 1 / 2147483648.0
    return reduced(to_floats(prefix ^ repeat_int(0x7FFFFFFF)) * cell, to_floats(prefix) * -cell)


cdef inline Floats gumbel(Floats wait) noexcept nogil:
    return minus_log(reduced(wait, wait - repeat_float(1)))


cdef inline void start_race(Race* race, Floats* waits, Streams* streams, int states) noexcept nogil:
    # Each loop is short enough for the processor to overlap its turns.
    cdef Reduced[MOST_STATES] rests
    cdef Ints prefix, near = repeat_int(0)
    cdef int state
    for state in range(states):
        prefix = race.prefixes[state] = <Ints>next_words(streams) & repeat_int(0x7FFFFFFF)
        near |= (prefix - repeat_int(TAIL)) | (repeat_int(0x7FFFFFFF - TAIL) - prefix)
    race.tails = <Sets>near
    for state in range(states):
        rests[state] = reduced_rest(race.prefixes[state])
    for state in range(states):
        waits[state] = minus_log(rests[state])


cdef inline uint32_t every_state(int states) noexcept nogil:
    return <uint32_t>0xFFFFFFFF >> (32 - states)


cdef inline Sets several(Sets sets) noexcept nogil:
    """Return a mask of the lanes that hold more than one state."""
    # x & (x - 1) is x without its lowest bit.
    return nonzero(sets & (sets - repeat_set(1)))


cdef inline Sets completed(Sets sets, const Race* race, int states) noexcept nogil:
    """Return `sets`, made full in each lane that is empty or whose waits cannot be trusted."""
    cdef Sets unknown = <Sets>(<Ints>race.tails >> 31) | ~nonzero(sets)
    return sets | (unknown & repeat_set(every_state(states)))


cdef inline void add_log(Sum* total, double term) noexcept nogil:
    if term == -INFINITY:
        total.rounded = -INFINITY
    elif total.rounded > -INFINITY:
        add(total, term)


cdef uint32_t winner(
    const Sum* logs, const Race* race, int lane, int states, Stream* rest
) noexcept nogil:
    """Return, as a set, the one state that wins the race in a lane, given the log weights."""
    cdef double uniform, wait, score, peak = -INFINITY, best = -INFINITY
    cdef uint32_t found = every_state(states)
    cdef int32_t prefix
    cdef int state
    for state in range(states):
        peak = max(peak, logs[state].rounded)
    for state in range(states):
        # A rare state wins by a tiny V, which keeps its relative precision.
        prefix, uniform = (<const int32_t*>&race.prefixes[state])[lane], fine_uniform(rest)
        if prefix < 1 << 30:
            wait = -log1p(-(prefix + uniform) / PREFIXES)
        else:
            wait = -log(((PREFIXES - 1 - prefix) + (1 - uniform)) / PREFIXES)
        if logs[state].rounded > -INFINITY:
            score = ((logs[state].rounded - peak) + logs[state].lost) - log(wait)
            if score >= best:
                best, found = score, <uint32_t>1 << state
    return found
