"""Matching rows of fixed states with a model's pruned factors."""

cimport cython
from libc.math cimport INFINITY
from libc.stdint cimport int32_t, int64_t, uint8_t

from ftps._runtime.integers cimport put

import numpy as np


@cython.final
cdef class Screen:
    """Turns codes into positions among each variable's states, and finds plain contradictions."""

    cdef const int32_t[::1] sizes, members, codes
    cdef const int64_t[::1] starts, first_entries, code_starts, hard
    cdef const double[::1] logs

    def __init__(self, factors):
        scopes = factors.scopes
        self.sizes, self.starts, self.members = scopes.sizes, scopes.starts, scopes.members
        self.first_entries, self.logs = factors.first_entries, factors.logs
        self.codes, self.code_starts = factors.codes, factors.code_starts
        self.hard = np.flatnonzero(factors.has_zero)

    cdef bint _place(self, const int32_t* fixed, int32_t* row) noexcept nogil:
        cdef int64_t variable
        cdef int32_t state, size, code
        cdef const int32_t* codes
        for variable in range(self.sizes.shape[0]):
            codes, size = &self.codes[self.code_starts[variable]], self.sizes[variable]
            code = fixed[variable]
            if codes[size - 1] == size - 1 and 1 < size > code:  # codes rise, so none is skipped
                row[variable] = code
                continue
            state = 0
            while code >= 0 and state < size and codes[state] != code:
                state += 1
            if state == size:
                return False
            row[variable] = -1 if code < 0 and size > 1 else state
        return True

    cdef bint _allows(self, int64_t factor, const int32_t* row) noexcept nogil:
        cdef int64_t place, entry = 0
        for place in range(self.starts[factor], self.starts[factor + 1]):
            if row[self.members[place]] < 0:
                return True
            entry = entry * self.sizes[self.members[place]] + row[self.members[place]]
        return self.logs[self.first_entries[factor] + entry] > -INFINITY

    def positions(self, const int32_t[:, ::1] fixed):
        """Return each code's position (-1 if missing), and whether each row may be possible."""
        cdef int32_t[:, ::1] rows = np.zeros((fixed.shape[0], fixed.shape[1]), np.int32)
        cdef uint8_t[::1] passes = np.zeros(fixed.shape[0], np.uint8)
        cdef int64_t row, index
        with nogil:
            for row in range(fixed.shape[0]):
                passes[row] = self._place(&fixed[row, 0], &rows[row, 0])
                for index in range(self.hard.shape[0] * passes[row]):
                    passes[row] &= self._allows(self.hard[index], &rows[row, 0])
        return np.asarray(rows), np.asarray(passes).view(bool)

    def write_codes(self, const int32_t[:, ::1] rows, const uint8_t[::1] wanted, out):
        """Turn the `wanted` rows of positions back into codes."""
        cdef uint8_t[:, ::1] raw = out.view(np.uint8)
        cdef int64_t row, variable, itemsize = out.itemsize
        cdef int32_t code
        with nogil:
            for row in range(rows.shape[0]):
                for variable in range(rows.shape[1] * wanted[row]):
                    code = self.codes[self.code_starts[variable] + rows[row, variable]]
                    put(<char*>&raw[row, 0], variable, code, itemsize)
