# Independent normals, each cut to its own interval. No proposal is ever thrown away whole.

from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memset

from ftps._core cimport Span, finish_draw, spend, within_budget
from ftps._runtime.vector cimport (
    VECTOR_WORDS,
    Doubles,
    Streams,
    Words,
    at_least,
    encipher,
    larger,
    load,
    read,
    repeat,
    repeat_double,
    select,
    smaller,
    write,
)
from ftps._streams cimport MAIN


cdef inline void open_lanes(
    Streams* streams, Span span, const uint64_t* draws, const uint64_t* times,
    const uint64_t* places,
) noexcept nogil:
    cdef Words[4] address
    address[0], address[1] = load(draws), load(times)
    address[2], address[3] = load(places), repeat(MAIN)
    encipher(span.key, address)
    streams.a, streams.b = address[0], address[1]
    streams.c, streams.counter = address[2], address[3]


cdef inline Interval standardised(
    Doubles mean, Doubles sd, Doubles low, Doubles high
) noexcept nogil:
    cdef Doubles zero = repeat_double(0), far = repeat_double(FAR)
    cdef Doubles inverse = repeat_double(1) / larger(sd, repeat_double(1e-300))
    cdef Doubles below = (low - mean) * inverse, above = (high - mean) * inverse
    cdef Doubles mode = smaller(larger(larger(below, smaller(above, zero)), -far), far)
    return turned(
        mode,
        select(at_least(mode, zero), smaller(below, zero), (low - high) * inverse),
        select(at_least(zero, mode), larger(above, zero), (high - low) * inverse),
    )


def fill_intervals(
    Span span not None, const double[:] means, const double[:] sds, const double[:] lows,
    const double[:] highs, double[:, :] out,
):
    cdef double[LANES] mean, sd, low, high, drawn
    cdef uint64_t[LANES] draws, zeros, places
    cdef Interval[VECTORS] intervals
    cdef Streams[VECTORS] streams
    cdef Doubles[VECTORS] results
    cdef Words[VECTORS] wanted
    cdef Doubles value
    cdef int64_t lane, lanes, vector, vectors, draw = 0, place = 0
    memset(zeros, 0, sizeof(zeros))
    with nogil:
        while span.done < span.count and within_budget(span, 1) and spend(span, 20 * LANES):
            lanes = 0
            for lane in range(LANES):
                draws[lane], places[lane] = span.first + draw, place
                mean[lane], sd[lane] = means[place], sds[place]
                low[lane], high[lane] = lows[place], highs[place]
                if draw < span.count:
                    lanes, place = lanes + 1, place + 1
                    if place == means.shape[0]:
                        draw, place = draw + 1, 0
            vectors = (lanes + VECTOR_WORDS - 1) // VECTOR_WORDS
            for vector in range(vectors):
                lane, wanted[vector] = vector * VECTOR_WORDS, ~repeat(0)
                open_lanes(streams + vector, span, draws + lane, zeros, places + lane)
                intervals[vector] = standardised(
                    read(mean + lane), read(sd + lane), read(low + lane), read(high + lane)
                )
            draw_cuts(intervals, streams, results, wanted, vectors)
            for vector in range(vectors):
                lane = vector * VECTOR_WORDS
                value = larger(read(low + lane), smaller(read(high + lane), read(mean + lane)))
                value += results[vector] * read(sd + lane)
                write(drawn + lane, larger(read(low + lane), smaller(read(high + lane), value)))
            for lane in range(lanes):
                out[draws[lane] - span.first, places[lane]] = drawn[lane]
            while span.done < draw:
                finish_draw(span, 1, 0)
