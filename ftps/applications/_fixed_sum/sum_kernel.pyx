"""Uniform draws from the part of a box where the coordinates sum to 1."""

from libc.math cimport log as scalar_log
from libc.stdint cimport int64_t

from ftps._core cimport STEPS, Span, finish_draw, spend, within_budget
from ftps._runtime.vector cimport (
    VECTOR_WORDS,
    Doubles,
    Streams,
    Words,
    at_least,
    count_from,
    exp,
    lane_bits,
    log,
    next_uniforms,
    open_streams,
    repeat_double,
    select,
    smaller,
    write,
)
from ftps._streams cimport MAIN, Stream, fine_uniform, lowest_bit, open_stream

import numpy as np


def fill_simplex(Span span not None, double[:, ::1] out):
    """Draw where no upper bound binds, by normalising exponentials."""
    cdef int64_t index, size = out.shape[1]
    cdef double scale
    cdef Stream stream
    with nogil:
        while span.done < span.count and within_budget(span, 1) and spend(span, 30 + 10 * size):
            open_stream(&stream, span.key, span.first + span.done, 0, 0, MAIN)
            scale = 1e-300
            for index in range(size):
                out[span.done, index] = -scalar_log(fine_uniform(&stream))
                scale += out[span.done, index]
            for index in range(size):
                out[span.done, index] /= scale
            finish_draw(span, 1, 0)


cdef inline Doubles minus_log_one_less(Doubles x) noexcept nogil:
    """Return -log(1 - x), with a correction for the rounding of 1 - x."""
    cdef Doubles one = repeat_double(1), rest = one - x
    return select(at_least(rest, one), x, log(rest) * (x / (rest - one)))


def fill_tilted(Span span not None, const double[::1] widths, double rate, double[:, ::1] out):
    """Propose all but the last from the density exp(-rate x), with an attempt in each lane."""
    cdef int64_t index, tried = 0, last = widths.shape[0] - 1
    cdef const double[::1] masses = -np.expm1(-rate * np.asarray(widths))
    cdef double[:, ::1] lanes = np.empty((last + 1, VECTOR_WORDS))
    cdef Doubles value, rest
    cdef Words fits
    cdef Streams streams
    cdef int lane
    with nogil:
        while span.done < span.count and spend(span, 50 + 15 * last):
            span.current_steps = tried
            open_streams(&streams, span.key, span.first + span.done, 0, count_from(tried), MAIN)
            rest = repeat_double(1)
            for index in range(last):
                value = minus_log_one_less(next_uniforms(&streams) * masses[index]) * (1 / rate)
                value = smaller(value, repeat_double(widths[index]))
                write(&lanes[index, 0], value)
                rest -= value
            write(&lanes[last, 0], rest)
            fits = at_least(rest, repeat_double(0)) & at_least(repeat_double(widths[last]), rest)
            fits &= at_least(
                exp(smaller(rest * -rate, repeat_double(0)), -708), next_uniforms(&streams)
            )
            lane = lowest_bit(lane_bits(fits) | 1 << VECTOR_WORDS)
            tried += lane
            if tried >= span.max_steps:
                span.halt(STEPS)
                break
            if lane < VECTOR_WORDS:
                for index in range(last + 1):
                    out[span.done, index] = lanes[index, lane]
                finish_draw(span, tried + 1, tried)
                tried = 0
