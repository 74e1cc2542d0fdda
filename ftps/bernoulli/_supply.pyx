"""What a nest gets from its user: callbacks, batches and recorded flips."""

cimport cython
from cpython.mem cimport PyMem_Calloc, PyMem_Free
from libc.stdint cimport int64_t, uint8_t, uint64_t

from ftps._core cimport Span
from ftps.bernoulli._program cimport BATCHES, CALLABLE, RECORDED, Node, Program

import numpy as np
from numpy.random import Generator

from ftps._core import AddressedBits
from ftps.bernoulli._flips import as_batch, as_flip

cdef double LEAST_BATCH = 16
cdef double MOST_BATCH = 65536
cdef object NUMPY_TRUE = np.True_
cdef object NUMPY_FALSE = np.False_


cdef void load(Buffer* buffer, bytes flips) noexcept:
    buffer.next = <const uint8_t*><const char*>flips
    buffer.end = buffer.next + len(flips)
    buffer.fetched += len(flips)


@cython.final
cdef class Supply:
    """Serves one span. Batches are shared by the draws of a `group`; an error stops the span."""

    def __cinit__(self, Program program not None, Span span not None, uint64_t group):
        self.span, self.payloads, self.group = span, program.payloads, group
        self.buffers = <Buffer*>PyMem_Calloc(program.count, sizeof(Buffer))
        if self.buffers == NULL:
            raise MemoryError
        self.held = [None] * program.count
        self.batched = []
        for index in range(program.count):
            if program.nodes[index].kind == RECORDED:
                load(&self.buffers[index], self.payloads[index])
            elif program.nodes[index].kind == BATCHES:
                self.batched.append(index)
        if CALLABLE in program.kinds:
            self.draw_bits = AddressedBits(span)
            self.draw_rng = Generator(self.draw_bits)
        if self.batched:
            self.group_bits = AddressedBits(span)
            self.group_rng = Generator(self.group_bits)

    def __dealloc__(self):
        PyMem_Free(self.buffers)

    cdef int begin(self, uint64_t draw) except -1:
        """Needed at the start of each group, and of each draw if the nest has a CALLABLE."""
        cdef int64_t index
        if self.draw_bits is not None:
            self.draw_bits.seek(draw)
        if self.batched and draw % self.group == 0:
            self.group_bits.seek(draw, 1)
            for index in self.batched:
                self.buffers[index] = Buffer(NULL, NULL, 0)
        return 0

    cdef int call(self, const Node* node) noexcept:
        try:
            result = self.payloads[node.index](self.draw_rng)
            if result is False or result is NUMPY_FALSE:
                return 0
            if result is True or result is NUMPY_TRUE:
                return 1
            return as_flip(result)
        except BaseException as error:
            self.span.fail(error)
            return STOP

    cdef int64_t batch_size(self, int64_t fetched, int64_t steps) noexcept:
        """Half of what the group still needs, but at most a quarter of what the run has used.

        Flips may be dear, and the size of the call must play no part. Until a coin has been used,
        it is taken to have an even share of the flips.
        """
        cdef uint64_t position = self.draw % self.group
        cdef double draws = min(self.draw / 4.0, 0.5 * (self.group - position))
        cdef double share = 1.0 / len(self.batched)
        cdef double wanted = draws * (fetched + share) / (position + 1)
        cdef double least = max(LEAST_BATCH * share, 1, fetched / 16.0, min(fetched, steps) / 4.0)
        wanted = min(wanted, 16.0 * fetched + 256 * share)
        return <int64_t>min(max(wanted, least), MOST_BATCH)

    cdef bint refill(self, const Node* node, int64_t steps) noexcept:
        """Get more flips for an empty buffer, `steps` flips into draw `self.draw`."""
        cdef Buffer* buffer = &self.buffers[node.index]
        try:
            if node.kind == RECORDED:
                self.span.exhaust(
                    f"The {buffer.fetched:,} recorded bits ran out in draw {self.draw:,}; record "
                    "more, or ask for fewer draws."
                )
                return False
            size = self.batch_size(buffer.fetched, steps)
            flips = as_batch(self.payloads[node.index](size, self.group_rng), size)
            self.held[node.index] = flips
            load(buffer, flips)
            return True
        except BaseException as error:
            self.span.fail(error)
            return False

    cdef bint next_term(self, const Node* node, int64_t term, double* odds, double* level) noexcept:
        try:
            odds[0], level[0] = self.payloads[node.index](term, level[0])
            return True
        except BaseException as error:
            self.span.fail(error)
            return False
