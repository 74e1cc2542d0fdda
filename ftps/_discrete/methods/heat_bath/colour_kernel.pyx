"""The heat bath of a Potts model on a lattice, sixteen sites at a time.

A site's set of possible colours takes 32 bits. The sites are laid out as in `lattice_kernel.pyx`.
"""

cimport cython
from libc.math cimport INFINITY
from libc.stdint cimport int32_t, int64_t, uint8_t, uint32_t, uint64_t

from ftps._core cimport Chains, Patches, Span, atomic_store, flag, spend, spend_shared
from ftps._discrete.methods.heat_bath.lattice_tables cimport (
    LINE,
    LINE_BYTES,
    MAX_AXES,
    MAX_FACES,
    Board,
    Stencil,
    aligned_zeros,
    masks_of,
)
from ftps._discrete.methods.heat_bath.patches cimport LatticePatches, any_active
from ftps._runtime.vector cimport (
    VECTOR_INTS,
    VECTOR_WORDS,
    Floats,
    Ints,
    Sets,
    Streams,
    Words,
    any_set,
    blend,
    count_from,
    load,
    marked,
    next_words,
    nonzero,
    open_streams,
    repeat_float,
    repeat_int,
    repeat_set,
    smaller_floats,
    store,
    times_where,
)
from ftps._streams cimport CLOSE_CALL, MAIN, Stream, lowest_bit, open_stream
from ftps._runtime.sums cimport Sum

import numpy as np

include "ftps/_discrete/methods/heat_bath/race.pxi"
include "ftps/_discrete/methods/heat_bath/colour_race.pxi"

cdef enum:
    PIECES = 16  # per helper
    STRETCHES = LINE // LANES  # of a line, each a cell of a repair


@cython.final
cdef class ColourLattice(Board):
    """The tables that the heat bath reads for a Potts model on a lattice.

    `fields` are costs per job, colour and site; and `couplings` signed costs per job, face and
    site. Either may have one job, for all. Without `filtered`, every race that can be run
    in full is, as a check on the floats.
    """

    cdef ColourLogs logs
    cdef const double[:, :] weights  # per axis and site, of the bond to the next site
    cdef const float[:, :, ::1] fields, couplings
    cdef bint filtered, repels

    def __init__(self, board, system, weights, fields, couplings, filtered=True):
        Board.__init__(self, board)
        self.logs, self.weights, self.filtered = ColourLogs(system), weights, filtered
        self.fields, self.couplings = fields, couplings
        self.repels = couplings.min() <= -STRONG_COST

    def chains(self, Span span not None):
        return ColourChains(self, span)


# What the update of one job needs.
cdef struct Line:
    int64_t job
    uint32_t* sets
    const uint8_t* masks
    const float* fields
    const float* couplings
    int q, wraps, touches
    float growth
    int64_t inner[MAX_FACES]
    int64_t wrapped[MAX_FACES]


cdef inline bint any_marked(const uint8_t* bits, int site) noexcept nogil:
    """Return whether any site is marked in the stretch of sixteen that includes `site`."""
    return bits[site // LANES * 2] | bits[site // LANES * 2 + 1]


cdef inline Floats arrivals(
    Floats* waits, Sets* allowed, const float* fields, const Bond* bonds, int q, int faces,
    bint is_open,
) noexcept nogil:
    """Turn `waits` into each colour's soonest arrival, and return the least of their latest.

    The two are the same unless some neighbour `is_open`.
    """
    cdef Floats early, late, deadline = repeat_float(INFINITY)
    cdef Sets bit = repeat_set(1)
    cdef int colour, face
    for colour in range(q):
        early = <Floats>load(fields + colour * LINE)
        allowed[0] |= allowed_bit(early, bit)
        early = late = early * waits[colour]
        for face in range(faces):
            early = times_where(early, bonds[face].cost, bonds[face].surely, bit)
            late = times_where(late, bonds[face].cost, bonds[face].maybe, bit)
        waits[colour], deadline = early, smaller_floats(deadline, late if is_open else early)
        bit += bit
    return deadline


cdef Floats deadline_by_count(
    const Floats* waits, const float* fields, const Bond* bonds, int q, int faces
) noexcept nogil:
    cdef Floats[MOST_STATES] steady
    cdef Ints wavering = repeat_int(0)
    cdef int colour, face
    for colour in range(q):
        steady[colour] = <Floats>load(fields + colour * LINE) * waits[colour]
    for face in range(faces):
        pay_steady(steady, bonds + face, q)
        wavering -= <Ints>bonds[face].wavers
    return counted_deadline(steady, q, wavering)


cdef void update_piece(void* context, int64_t piece, bint leader) noexcept nogil:
    (<ColourChains>context)._update_piece(piece, leader)


@cython.final
cdef class ColourChains(Chains):
    cdef ColourLattice lattice
    cdef const Stencil* stencil
    cdef uint32_t[::1] sets
    # Of the phase in progress.
    cdef uint64_t draw, time
    cdef int64_t first_job, jobs, pieces, apart
    cdef int parity

    def __init__(self, ColourLattice lattice, Span span):
        self.lanes, self.span = 1, span
        self.lattice, self.stencil = lattice, &lattice.stencil
        self.sets = np.asarray(aligned_zeros(32 * lattice.chain_bytes)).view(np.uint32)

    cdef void widen(self) noexcept nogil:
        cdef int64_t place
        cdef uint32_t everything = every_state(self.lattice.logs.q)
        for place in range(self.sets.shape[0]):
            self.sets[place] = everything

    cdef inline uint32_t* _line(self, int64_t job) noexcept nogil:
        cdef int64_t start = 8 * self.stencil.parity_start[self.parity]
        return &self.sets[start + <int64_t>self.stencil.job_lines[job] * LINE]

    cdef uint32_t _settled(self, int64_t job, int site, const Race* race, int lane) noexcept nogil:
        cdef const uint32_t* own = self._line(job) + site
        cdef int64_t[MAX_AXES] at
        cdef int64_t flat = 2 * (<int64_t>self.stencil.job_lines[job] * LINE + site) + self.parity
        cdef int64_t index = 0, side, stride = self.lattice.size, step
        cdef int axis, face
        cdef bint is_end
        cdef double weight
        cdef Sum[MOST_STATES] logs
        cdef Stream rest
        for axis in range(self.stencil.axes):
            at[axis], flat = flat // self.lattice.strides[axis], flat % self.lattice.strides[axis]
            index = index * self.lattice.sides[axis] + at[axis]
        self.lattice.logs.start(logs, index)
        for axis in range(self.stencil.axes):
            side = self.lattice.sides[axis]
            stride //= side
            for face in range(2 * axis, 2 * axis + 2):
                is_end = at[axis] == (side - 1 if face & 1 else 0)
                if is_end and not (self.stencil.wraps >> axis) & 1:
                    continue
                # A bond belongs to the site that it leads on from.
                step = 0 if face & 1 else (side - 1) * stride if is_end else -stride
                if is_end:
                    flat = self.stencil.wrapped[self.parity][face]
                else:
                    flat = self.stencil.inner[self.parity][face]
                weight = self.lattice.weights[axis, index + step]
                self.lattice.logs.add_bond(logs, own[flat], weight)
        open_stream(&rest, self.span.key, self.draw, self.time, job * LINE + site, CLOSE_CALL)
        return winner(logs, race, lane, self.lattice.logs.q, &rest)

    cdef Line _open(self, int64_t job) noexcept nogil:
        cdef Line line
        cdef int face
        line.job, line.sets, line.masks = job, self._line(job), masks_of(self.stencil, job)
        line.fields = &self.lattice.fields[min(job, self.lattice.fields.shape[0] - 1), 0, 0]
        cdef int64_t last = self.lattice.couplings.shape[0] - 1
        line.couplings = &self.lattice.couplings[min(job, last), 0, 0]
        line.q, line.wraps = self.lattice.logs.q, self.stencil.wraps
        line.touches = self.stencil.touches[self.stencil.job_kinds[job]]
        line.growth = growth_for(2 * self.stencil.axes)
        for face in range(2 * self.stencil.axes):
            line.inner[face] = self.stencil.inner[self.parity][face]
            line.wrapped[face] = self.stencil.wrapped[self.parity][face]
        return line

    cdef inline Sets _update(
        self, const Line* line, int site, Streams* streams, int axes
    ) noexcept nogil:
        """Update one vector of sites, and return the lanes that are left undecided."""
        cdef const uint8_t* masks = line.masks
        cdef const float* fields = line.fields + site
        cdef uint32_t* own = line.sets + site
        cdef int face, lane, q = line.q
        cdef Words neighbour, coupling, on_face
        cdef Sets undecided = repeat_set(0), allowed = repeat_set(0)
        cdef Bond[MAX_FACES] bonds
        for face in range(2 * axes):
            neighbour = load(own + line.inner[face])
            coupling = load(line.couplings + face * LINE + site)
            if (line.touches >> face) & 1 and any_marked(masks + (1 + face) * LINE_BYTES, site):
                on_face = <Words>marked(masks + (1 + face) * LINE_BYTES, site)
                if (line.wraps >> (face >> 1)) & 1:
                    neighbour = blend(on_face, load(own + line.wrapped[face]), neighbour)
                else:
                    coupling = blend(on_face, <Words>repeat_float(1), coupling)
            bonds[face] = bond_to(<Sets>neighbour, <Floats>coupling, &undecided)

        cdef Race race
        cdef Floats[MOST_STATES] soonest
        cdef Floats deadline, counted
        start_race(&race, soonest, streams, q)
        if any_set(<Words>undecided):
            counted = repeat_float(INFINITY)
            if self.lattice.repels:
                counted = deadline_by_count(soonest, fields, bonds, q, 2 * axes)
            deadline = arrivals(soonest, &allowed, fields, bonds, q, 2 * axes, True)
            deadline = smaller_floats(deadline, counted)
        else:
            deadline = arrivals(soonest, &allowed, fields, bonds, q, 2 * axes, False)

        cdef Sets update = marked(masks, site)
        cdef Sets sets = survivors(soonest, deadline, &race, q, line.growth)
        cdef Sets doubt = update & ~undecided
        if self.lattice.filtered:
            doubt &= several(sets)
        sets &= allowed
        cdef uint32_t[VECTOR_INTS] doubts, result
        if any_set(<Words>doubt):
            store(doubts, <Words>doubt)
            store(result, <Words>sets)
            for lane in range(VECTOR_INTS):
                if doubts[lane]:
                    result[lane] = self._settled(line.job, site + lane, &race, lane)
            sets = <Sets>load(result)
        store(own, blend(<Words>update, <Words>sets, load(own)))
        return several(sets) & update

    cdef void _update_piece(self, int64_t piece, bint leader) noexcept nogil:
        cdef int64_t job, cell, first = self.first_job + self.jobs * piece // self.pieces
        cdef int part, stretch, site, axes = self.stencil.axes
        cdef Line line
        cdef Sets apart = repeat_set(0)
        cdef Streams streams
        for job in range(first, self.first_job + self.jobs * (piece + 1) // self.pieces):
            cell = <int64_t>self.stencil.job_lines[job] * STRETCHES
            if not any_active(self.active, cell, cell + STRETCHES):
                continue
            line = self._open(job)
            for part in range(LANES // VECTOR_INTS):
                open_streams(
                    &streams, self.span.key, self.draw, self.time,
                    count_from(8 * job + part * VECTOR_WORDS), MAIN,
                )
                for stretch in range(STRETCHES):
                    site = stretch * LANES + part * VECTOR_INTS
                    if not any_marked(line.masks, site):
                        continue
                    if self.active != NULL and not self.active[cell + stretch]:
                        for _ in range(line.q):
                            next_words(&streams)
                    elif axes == 2:  # a constant, so that the bonds stay in registers
                        apart |= self._update(&line, site, &streams, 2)
                    else:
                        apart |= self._update(&line, site, &streams, axes)
            if not spend_shared(self.span, 3 * LINE * self.lattice.logs.q, leader):
                break
        if any_set(<Words>apart):
            atomic_store(&self.apart, 1)

    cdef uint64_t sweep(self, uint64_t group, uint64_t time, bint both) noexcept nogil:
        # A single state is a set like any other, so `both` changes nothing.
        cdef int phase
        self.draw, self.time, self.apart = group, time, 0
        for phase in range(4):
            self.parity, self.first_job = phase % 2, self.lattice.phase_starts[phase]
            self.jobs = self.lattice.phase_starts[phase + 1] - self.first_job
            self.pieces = min(self.jobs, 1 + PIECES * self.span.helpers)
            if self.jobs:
                self.span.share(update_piece, <void*>self, self.pieces)
        return self.apart

    cdef Patches make_patches(self):
        self.bounds, self.bounds_bytes = <uint8_t*>&self.sets[0], 4 * self.sets.shape[0]
        return LatticePatches(self.lattice, 2 * LANES, 1)

    cdef uint64_t merge(self, const uint8_t* known) noexcept nogil:
        cdef int64_t phase, job, site, place, byte
        cdef const int64_t* starts = self.lattice.phase_starts
        cdef Sets before, after, sites
        cdef bint undecided, blurred, apart = False
        for phase in range(4):
            for job in range(starts[phase], starts[phase + 1]):
                place = <int64_t>self.stencil.job_lines[job] * LINE
                for site from 0 <= site < LINE by VECTOR_INTS:
                    byte = 4 * (8 * self.stencil.parity_start[phase % 2] + place + site)
                    sites = marked(masks_of(self.stencil, job), site)
                    before = <Sets>load(self.bounds + byte)
                    after = before & (<Sets>load(known + byte) | ~sites)
                    store(self.bounds + byte, <Words>after)
                    # No colour is left only if the model allows no state.
                    undecided = any_set(<Words>(sites & (several(after) | ~nonzero(after))))
                    blurred = any_set(<Words>(several(before) & ~several(after)))
                    flag(self.patches, (place + site) // LANES, undecided, blurred)
                    apart |= undecided
        return apart

    cdef void emit(self, uint64_t group, int lane, int lanes, char* out) noexcept nogil:
        """Write each site's colour to `out`, or -1 if the site is undecided."""
        cdef int64_t row, site, flat, width = self.lattice.sides[self.stencil.axes - 1]
        cdef uint32_t held
        for row in range(self.lattice.size // width):
            flat = self.lattice.row_start(row)
            for site in range(width):
                held = self.sets[8 * self.stencil.parity_start[flat & 1] + (flat >> 1)]
                out[row * width + site] = -1 if held & (held - 1) else lowest_bit(held)
                flat += 1
            if not spend(self.span, 10 + 2 * width):
                return


def waits_of(const int32_t[::1] prefixes):
    """Return the approximate waits for `prefixes` and their logs, to test their margin."""
    cdef float[:, ::1] waits = np.empty((2, prefixes.shape[0]), np.float32)
    cdef Floats wait
    cdef int64_t index
    for index from 0 <= index <= prefixes.shape[0] - VECTOR_INTS by VECTOR_INTS:
        wait = minus_log(reduced_rest(<Ints>load(&prefixes[index])))
        store(&waits[0, index], <Words>wait)
        store(&waits[1, index], <Words>-gumbel(wait))
    return np.asarray(waits)
