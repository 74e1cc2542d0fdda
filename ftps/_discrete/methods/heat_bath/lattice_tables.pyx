"""The layout of the thresholds and offsets that the lattice kernel reads."""

cimport numpy as cnp
from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t

import numpy as np

from ftps._runtime import validate

cnp.import_array()


cdef uint8_t[::1] aligned_zeros(int64_t size):
    spare = np.zeros(size + LINE_BYTES, np.uint8)
    cdef uint8_t[::1] view = spare
    # Minus an address, modulo a line, is its distance to the next multiple.
    cdef int64_t skip = -<uint64_t>&view[0] & (LINE_BYTES - 1)
    return view[skip : skip + size]


cdef void* owned_zeros(list owner, int64_t size) except NULL:
    """Return a pointer to aligned zeros that `owner` keeps alive, without a memoryview's cost."""
    cdef cnp.npy_intp length = size + LINE_BYTES
    cdef cnp.ndarray spare = cnp.PyArray_ZEROS(1, &length, cnp.NPY_UINT8, 0)
    cdef char* start = <char*>cnp.PyArray_DATA(spare)
    owner.append(spare)
    return start + (-<uint64_t>start & (LINE_BYTES - 1))


cdef class Board:
    def __init__(self, board):
        cdef const int32_t[::1] job_lines = board.job_lines, job_kinds = board.job_kinds
        cdef const uint8_t[:, :, ::1] masks = board.masks
        cdef const uint8_t[::1] touches = board.touches
        self.arrays = [job_lines, job_kinds, masks, touches]
        self.stencil.job_lines, self.stencil.job_kinds = &job_lines[0], &job_kinds[0]
        self.stencil.masks, self.stencil.touches = &masks[0, 0, 0], &touches[0]
        self.stencil.axes = len(board.sides)
        cdef int axis, parity, face
        cdef int64_t step
        self.phase_starts = board.phase_starts.tolist()
        self.size = 1
        for axis in range(self.stencil.axes):
            self.sides[axis], self.strides[axis] = board.sides[axis], board.strides[axis]
            self.size *= self.sides[axis]
            self.stencil.wraps |= board.wraps[axis] << axis
        # A line is read whole even where its sites have no neighbour, so each parity has margins.
        cdef int64_t margin = (self.strides[0] // (2 * LINE) + 2) * LINE_BYTES
        cdef int64_t parity_bytes = board.lines * LINE_BYTES + margin
        self.stencil.parity_start[0], self.stencil.parity_start[1] = margin, margin + parity_bytes
        self.chain_bytes = margin + 2 * parity_bytes
        for parity in range(2):
            for face in range(2 * self.stencil.axes):
                step = self.strides[face // 2] * (1 if face % 2 else -1)
                self.stencil.inner[parity][face] = self._distance(parity, step)
                step *= 1 - self.sides[face // 2]
                self.stencil.wrapped[parity][face] = self._distance(parity, step)

    cdef int64_t _distance(self, int parity, int64_t step) noexcept:
        cdef int64_t target = parity + step
        cdef int64_t* starts = self.stencil.parity_start
        return 8 * (starts[target & 1] - starts[parity]) + (target >> 1)

    cdef int64_t row_start(self, int64_t row) noexcept nogil:
        """Return the flat index, padding included, at which a row along the last axis starts."""
        cdef int64_t start = 0
        cdef int axis
        for axis in range(self.stencil.axes - 2, -1, -1):
            start += row % self.sides[axis] * self.strides[axis]
            row //= self.sides[axis]
        return start


cdef class Lattice(Board):
    """An Ising lattice's numbers, with room for the tables that the kernel's `tabulate` fills.

    `couplings` are as `Grid.weights`. `field` has shape () or one value per site, infinite for a
    fixed one, and is to be multiplied by `scale`, as the couplings are by `beta`.
    """

    def __init__(self, board, couplings, double beta, field, double scale):
        cdef Board known = board.compiled
        self.stencil, self.arrays, self.size = known.stencil, [known], known.size
        self.phase_starts, self.chain_bytes = known.phase_starts, known.chain_bytes
        self.sides, self.strides = known.sides, known.strides
        cdef Stencil* stencil = &self.stencil
        cdef int64_t job, jobs = self.phase_starts[4], table_count = 1
        cdef bint is_torus = stencil.wraps == (1 << stencil.axes) - 1
        if field.ndim:
            self._gather(cnp.PyArray_FROM_OTF(field, cnp.NPY_DOUBLE, cnp.NPY_ARRAY_IN_ARRAY), scale)
        else:
            stencil.field = scale * <double>field
            stencil.mirrored = stencil.field == 0 and (couplings.ndim > 1 or is_torus)
        self._set_couplings(board, couplings, beta)
        cdef int32_t* job_tables = <int32_t*>owned_zeros(self.arrays, 4 * jobs)
        stencil.job_tables = job_tables
        if field.ndim or stencil.couplings == BY_BOND:
            table_count = jobs
            for job in range(jobs):
                job_tables[job] = job
        elif not is_torus:
            stencil.job_tables, table_count = stencil.job_kinds, len(board.masks)
        self.table_bytes = stencil.planes * stencil.cases * LINE_BYTES
        validate.fits_in_memory("the lattice", table_count * self.table_bytes, "use a smaller one")
        stencil.tables = <uint8_t*>owned_zeros(self.arrays, table_count * self.table_bytes)

    cdef _gather(self, field, double scale):
        """Rearrange the field by job and site, a stretch of one row at a time."""
        cdef const double* given = <const double*>cnp.PyArray_DATA(field)
        cdef double* fields = <double*>owned_zeros(self.arrays, 8 * LINE * self.phase_starts[4])
        cdef int64_t job, place, rest, site, index, length, coordinate = 0
        cdef int phase, axis, last = self.stencil.axes - 1
        cdef bint is_padding
        self.stencil.fields = fields
        for phase in range(4):
            for job in range(self.phase_starts[phase], self.phase_starts[phase + 1]):
                place = 0
                while place < LINE:
                    rest = 2 * (<int64_t>self.stencil.job_lines[job] * LINE + place) + phase % 2
                    if rest >= self.sides[0] * self.strides[0]:
                        break
                    site, is_padding = 0, False
                    for axis in range(last + 1):
                        coordinate = rest if axis == last else rest // self.strides[axis]
                        rest -= coordinate * self.strides[axis]
                        is_padding |= coordinate >= self.sides[axis]
                        site = site * self.sides[axis] + coordinate
                    length = min((self.sides[last] - coordinate + 1) // 2, LINE - place)
                    for index in range(0 if is_padding else length):
                        fields[job * LINE + place + index] = scale * given[site + 2 * index]
                    place += max(length, 1)

    cdef _set_couplings(self, board, couplings, double beta):
        cdef Stencil* stencil = &self.stencil
        cdef const double[:, :, ::1] bonds
        cdef const uint8_t[:, :, ::1] repelling
        cdef double coupling
        cdef int axis, case
        if couplings.ndim > 1:
            stencil.couplings, stencil.cases = BY_BOND, 1 << (2 * stencil.axes - stencil.mirrored)
            stencil.planes = BOND_PLANES
            bonds = board.per_face(beta * couplings)
            repelling = np.packbits(np.less(bonds, 0), axis=2, bitorder="little")
            stencil.bonds, stencil.repelling = &bonds[0, 0, 0], &repelling[0, 0, 0]
            self.arrays += [bonds, repelling]
            return
        stencil.couplings, stencil.cases = UNIFORM, 2 * stencil.axes + 1
        stencil.planes = MIRRORED_PLANES if stencil.mirrored else COUNT_PLANES
        for axis in range(stencil.axes):
            coupling = beta * <double>(couplings[axis] if couplings.ndim else couplings)
            stencil.strengths[axis] = abs(coupling)
            stencil.repulsive |= (coupling < 0) << axis
            if stencil.strengths[axis] != stencil.strengths[0]:
                stencil.couplings, stencil.cases = BY_AXIS, 9 if stencil.axes == 2 else 27
                stencil.planes = AXIS_PLANES
        if stencil.mirrored:
            stencil.cases //= 2
            for case in range(stencil.cases):
                stencil.above_half |= (case_pull(stencil, 0, case) > 0) << case

    @property
    def cases(self):
        return self.stencil.cases
