# A standard normal cut to an interval, in each lane of a vector.
#
# The interval is turned round if need be, so that its *mode*, the point nearest to 0, is at least 0
# and its upper end is the further from that. Ends and draws are measured from the mode, so that a
# far tail keeps its digits. Draws are by rejection, and at least four in five are accepted.

from libc.stdint cimport uint64_t

from ftps._runtime.vector cimport (
    VECTOR_WORDS,
    Doubles,
    Streams,
    Words,
    any_set,
    at_least,
    blend,
    exp,
    larger,
    log,
    next_uniforms,
    repeat,
    repeat_double,
    select,
    smaller,
)

# A polynomial in (a - 5) / (a + 5) for (a + 5) P(Z > a) / density(a), to 5e-17, highest first.
cdef double[24] MILLS = [
    -3.5573872689803867e-10, -1.9658975117262993e-09, 3.314020668482012e-09,
    2.3233082810126316e-08, -1.7716963082651302e-08, -1.6895078588786814e-07,
    9.714014063729512e-08, 1.0865133209531299e-06, -8.364769829555506e-07,
    -6.940506858753588e-06, 9.975019887056722e-06, 4.1812674011026156e-05,
    -0.00012473575030704642, -0.00014883252059344195, 0.0013658591836822514,
    -0.001999962068763271, -0.007503282824110726, 0.05212550242204108, -0.17325473408686237,
    0.4136447157321585, -0.7859110755465564, 1.2415470615738775, -1.66786659518896,
    1.9280810471531575,
]
# The logistic law of this scale, times 4 LOGISTIC_BOUND at its centre, lies above the normal.
cdef double LOGISTIC_SCALE = 0.65, LOGISTIC_BOUND = 1.0421
cdef double FAR = 1e150, CUTOFF = -700


cdef struct Interval:
    Doubles mode, low, high
    Words sign  # the sign bit where it was turned round


cdef inline Doubles flipped(Doubles x, Words sign) noexcept nogil:
    return <Doubles>(<Words>x ^ sign)


cdef inline Interval turned(Doubles mode, Doubles low, Doubles high) noexcept nogil:
    """Return the interval with these ends, which are measured from its mode."""
    cdef Interval own
    low, high = larger(low, repeat_double(-FAR)), smaller(high, repeat_double(FAR))
    cdef Words keeps = at_least(high, -low)
    own.sign = ~keeps & repeat(<uint64_t>1 << 63)
    own.mode = larger(flipped(mode, own.sign), repeat_double(0))
    own.low, own.high = select(keeps, low, -high), select(keeps, high, -low)
    return own


cdef inline Doubles mills_ratio(Doubles a) noexcept nogil:
    cdef Doubles inverse = repeat_double(1) / (a + 5.0), q = (a - 5.0) * inverse, square = q * q
    cdef Doubles odd = repeat_double(MILLS[0]), even = repeat_double(MILLS[1])
    cdef int index
    for index in range(1, 12):
        odd, even = odd * square + MILLS[2 * index], even * square + MILLS[2 * index + 1]
    return (odd * q + even) * inverse


cdef inline Doubles fall(Doubles t, Doubles mode) noexcept nogil:
    """Return the density at t, over that at the mode."""
    return exp(-t * (t * 0.5 + mode), CUTOFF)


cdef inline Doubles mass_of(const Interval* own, bint has_two_ends) noexcept nogil:
    """Return the interval's chance, over the density at its mode."""
    cdef Doubles mass = mills_ratio(own.mode - own.low) * fall(own.low, own.mode)
    mass = select(
        at_least(repeat_double(0), own.mode), repeat_double(2.5066282746310007) - mass, mass
    )
    if not has_two_ends:
        return mass
    mass -= mills_ratio(own.mode + own.high) * fall(own.high, own.mode)
    # That difference loses digits if the interval is narrow, and a series takes over.
    cdef Doubles half = (own.high - own.low) * 0.5, middle = own.low + half
    cdef Words is_narrow = at_least(repeat_double(0.01), half * (own.mode + middle + 1.0))
    if not any_set(is_narrow):
        return mass
    cdef Doubles u = half * half, v = u * (own.mode + middle) * (own.mode + middle)
    cdef Doubles series = (v - u) * (1 / 6.0) + (v * v - v * u * 6.0 + u * u * 3.0) * (1 / 120.0)
    return select(is_narrow, half * 2.0 * fall(middle, own.mode) * (series + 1.0), mass)


# Proposals are logistic near the centre, exponential in a tail, and uniform on a short interval.
cdef struct Envelope:
    Doubles least, span  # of the uniform that is transformed
    Doubles scale, base  # a proposal is base + scale times its log, or its log odds
    Doubles touch, tilt  # the log chance to accept is -d (d / 2 + tilt), for d = t - touch
    Words is_logistic, is_flat


cdef inline Envelope envelope_of(const Interval* own) noexcept nogil:
    cdef Envelope found
    cdef Doubles one = repeat_double(1), zero = repeat_double(0), width = own.high - own.low
    cdef Doubles touch = smaller(one / (own.mode + 0.6), width * 0.5), rate = own.mode + touch
    found.is_flat = at_least(repeat_double(0.3), width * larger(rate, one))
    found.is_logistic = at_least(repeat_double(1.2), own.mode) & ~found.is_flat
    cdef Doubles upper = (own.mode + own.high) * (-1 / LOGISTIC_SCALE)
    cdef Doubles lower = exp(
        smaller(own.mode + own.low, repeat_double(2)) * (1 / LOGISTIC_SCALE), CUTOFF
    )
    upper = exp(select(found.is_logistic, upper, -rate * width), CUTOFF)
    found.least = select(found.is_logistic, upper / (one + upper), upper)
    found.span = select(found.is_logistic, one / (one + lower), one) - found.least
    found.scale = select(found.is_logistic, repeat_double(LOGISTIC_SCALE), -one / rate)
    found.base = found.touch = select(found.is_logistic, -own.mode, zero)
    found.touch = select(found.is_logistic | found.is_flat, found.touch, touch)
    found.tilt = select(found.is_flat, own.mode, zero)
    return found


cdef inline Words attempt(
    const Interval* own, const Envelope* envelope, Streams* streams, Doubles* result, Words waiting
) noexcept nogil:
    """Try once in each lane that is `waiting`, and return those that still are.

    The others keep their results and their streams, so no lane depends on its neighbours.
    """
    cdef Streams after = streams[0]
    cdef Doubles one = repeat_double(1), uniform = next_uniforms(&after)
    cdef Doubles level = next_uniforms(&after), tail = envelope.least + uniform * envelope.span
    tail = smaller(larger(tail, repeat_double(1e-300)), repeat_double(1 - 1.2e-16))
    cdef Doubles t = log(select(envelope.is_logistic, (one - tail) / tail, tail))
    t = envelope.base + envelope.scale * t
    t = select(envelope.is_flat, own.low + uniform * (own.high - own.low), t)
    t = smaller(larger(t, own.low), own.high)
    level *= select(envelope.is_logistic, tail * (one - tail) * (4 * LOGISTIC_BOUND), one)
    result[0] = select(waiting, flipped(t, own.sign), result[0])
    streams.a, streams.b = blend(waiting, after.a, streams.a), blend(waiting, after.b, streams.b)
    streams.c = blend(waiting, after.c, streams.c)
    streams.counter = blend(waiting, after.counter, streams.counter)
    return waiting & at_least(level, fall(t - envelope.touch, envelope.tilt))


cdef enum:
    LANES = 64
    VECTORS = LANES // VECTOR_WORDS


cdef inline void draw_cuts(
    const Interval* intervals, Streams* streams, Doubles* results, const Words* wanted, int count
) noexcept nogil:
    """Draw from `count` vectors of intervals, in the lanes that are `wanted`."""
    cdef Envelope[VECTORS] envelopes
    cdef Words[VECTORS] waiting
    cdef int[VECTORS] queue
    cdef int index, vector, left
    for index in range(count):
        envelopes[index], waiting[index] = envelope_of(intervals + index), wanted[index]
        results[index], queue[index] = repeat_double(0), index
    # The vectors take turns, so that the processor can overlap them.
    while count:
        left = 0
        for index in range(count):
            vector = queue[index]
            waiting[vector] = attempt(
                intervals + vector, envelopes + vector, streams + vector, results + vector,
                waiting[vector],
            )
        for index in range(count):
            queue[left] = queue[index]
            left += any_set(waiting[queue[index]])
        count = left
