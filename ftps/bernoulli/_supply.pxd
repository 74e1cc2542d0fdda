cimport cython
from libc.stdint cimport int64_t, uint8_t, uint64_t

from ftps._core cimport Span
from ftps.bernoulli._program cimport Node, Program


cdef enum:
    STOP = -1  # in place of a flip: the span has stopped


cdef struct Buffer:
    const uint8_t* next  # a byte that is not 0 is heads
    const uint8_t* end
    int64_t fetched  # in the current group of draws


@cython.final
cdef class Supply:
    cdef Span span
    cdef list payloads
    cdef list held  # by node: the bytes that its buffer points into
    cdef Buffer* buffers  # by node
    cdef list batched  # the indices of the BATCHES nodes
    cdef uint64_t group, draw
    cdef object draw_bits, draw_rng, group_bits, group_rng

    cdef int begin(self, uint64_t draw) except -1
    cdef int call(self, const Node* node) noexcept
    cdef bint refill(self, const Node* node, int64_t steps) noexcept
    cdef int64_t batch_size(self, int64_t fetched, int64_t steps) noexcept
    cdef bint next_term(self, const Node* node, int64_t term, double* odds, double* level) noexcept
