"""A random-cluster sweep on any graph, by divide and conquer over its bonds.

While one half of a list of bonds is updated, the other half stands still, and so can be
contracted. Bonds that then are loops or dead ends are decided at once, and the rest recurse.
"""

cimport cython
from libc.stdint cimport int32_t, int64_t, uint8_t, uint32_t, uint64_t
from libc.string cimport memset

from ftps._core cimport Span, spend_shared, stopped
from ftps._streams cimport lowest_bit
from ftps._graphs.union_find cimport unite
from ftps._discrete.methods.cluster.bonds cimport CLOSED, IF_CONNECTED, OPEN, BondChains, Bonds

import numpy as np

cdef enum:
    LEAF = 64  # bonds in a bit mask
    BATCH = 2048  # bonds between looks at the clock


cdef struct Bond:
    int32_t a, b  # its ends, in the contracted graph
    uint32_t tag  # index << 3 | verdict << 1 | whether it was open before the sweep


cdef struct Work:
    uint8_t* open  # the sweep's result; a query counts as closed until it is answered
    int32_t* parents
    int32_t* labels
    void* span
    bint leader


cdef inline bint is_query(Bond bond) noexcept nogil:
    return (bond.tag >> 1) & 3 == IF_CONNECTED


cdef inline bint carry_on(const Work* work, int64_t bonds) noexcept nogil:
    return spend_shared(<Span>work.span, 10 * bonds, work.leader)


cdef void solve_leaf(
    const Work* work, const Bond* bonds, int64_t count, int32_t nodes
) noexcept nogil:
    """Update up to 64 bonds in order. A set of them is a word, with bit k for bond k."""
    cdef uint64_t[2 * LEAF] incident
    cdef uint64_t[LEAF] touching
    cdef uint64_t present = 0, reached, fresh, goal, bit
    cdef int index
    cdef bint result
    memset(incident, 0, 8 * nodes)
    for index in range(count):
        incident[bonds[index].a] |= <uint64_t>1 << index
        incident[bonds[index].b] |= <uint64_t>1 << index
        present |= <uint64_t>(bonds[index].tag & 1) << index
    for index in range(count):
        touching[index] = incident[bonds[index].a] | incident[bonds[index].b]
    # `present` holds the open bonds: those before `index` as updated, and the rest as they were.
    for index in range(count):
        present &= ~(<uint64_t>1 << index)
        result = (bonds[index].tag >> 2) & 1
        if is_query(bonds[index]):
            goal = incident[bonds[index].b]
            reached = fresh = incident[bonds[index].a] & present
            # Open bonds join those `reached` to a. The `fresh` ones are yet to be searched from.
            while fresh and not reached & goal:
                bit = touching[lowest_bit(fresh)] & present & ~reached
                # x & (x - 1) clears the lowest bit, which is the bond just searched from.
                fresh = (fresh & (fresh - 1)) | bit
                reached |= bit
            result = (reached & goal) != 0
            work.open[bonds[index].tag >> 3] = result
        present |= <uint64_t>result << index


cdef void start_sets(const Work* work, int32_t nodes) noexcept nogil:
    cdef int32_t node
    for node in range(nodes):
        work.parents[node] = node


cdef void contract(const Work* work, const Bond* bonds, int64_t count, bint updated) noexcept nogil:
    """Unite the ends of the bonds that are open after the sweep if `updated`, else before it."""
    cdef int32_t[BATCH] chosen
    cdef int64_t index, found, first = 0
    while first < count and carry_on(work, min(count, BATCH)):
        found = 0
        for index in range(first, min(first + BATCH, count)):
            # Always written, and kept only if open: a branch on that could not be predicted.
            chosen[found] = index
            found += work.open[bonds[index].tag >> 3] if updated else bonds[index].tag & 1
        for index in range(found):
            unite(work.parents, bonds[chosen[index]].a, bonds[chosen[index]].b)
        first += BATCH


cdef void reduce_and_solve(
    const Work* work, const Bond* bonds, int64_t count, int32_t nodes, Bond* kept
) noexcept nogil:
    """Answer the queries among `bonds`, given the sets. `kept` is scratch, and may be `bonds`."""
    cdef int32_t* roots = work.parents
    cdef int32_t* labels = work.labels
    cdef int32_t node, used = 0
    cdef int64_t index, links = 0, left = 0
    cdef bint needed, queries = False
    cdef Bond bond
    # A parent comes before its children, so its entry already holds their root.
    for node in range(nodes):
        roots[node] = roots[roots[node]]
        labels[node] = 0
    # A bond within one set is a loop: it opens if a query, and is dropped. The first `links` of
    # `kept` are the others so far, and `labels` counts them at each root.
    for index in range(count):
        bond = bonds[index]
        bond.a, bond.b = roots[bond.a], roots[bond.b]
        needed = bond.a != bond.b
        work.open[bond.tag >> 3] |= is_query(bond) & (not needed)
        labels[bond.a] += needed
        labels[bond.b] += needed
        kept[links] = bond
        links += needed
        if index % BATCH == BATCH - 1 and not carry_on(work, BATCH):
            return
    # A bond at a dead end is on no cycle: it stays closed if a query, and helps no other.
    for node in range(nodes):
        needed = labels[node] > 1
        labels[node] = used if needed else -1
        used += needed
    for index in range(links):
        bond = kept[index]
        bond.a, bond.b = labels[bond.a], labels[bond.b]
        # The union has the sign bit if either label is -1.
        needed = (bond.a | bond.b) >= 0
        queries |= needed & is_query(bond)
        kept[left] = bond
        left += needed
        if index % BATCH == BATCH - 1 and not carry_on(work, BATCH):
            return
    if not queries:
        return
    if left <= LEAF and used <= 2 * LEAF:
        solve_leaf(work, kept, left, used)
        return

    # The first half sees the second as it was, and the second sees the first as updated. By then
    # the first half's place in the list is free to be scratch.
    cdef int64_t half = left // 2
    start_sets(work, used)
    contract(work, kept + half, left - half, False)
    reduce_and_solve(work, kept, half, used, kept + left)
    if stopped(<Span>work.span):
        return
    start_sets(work, used)
    contract(work, kept, half, True)
    reduce_and_solve(work, kept + half, left - half, used, kept)


@cython.final
cdef class ContractionChains(BondChains):
    # Scratch for each thread.
    cdef int32_t[:, ::1] sets, labels
    cdef int32_t[:, :, ::1] lists

    def __init__(self, Bonds bonds, Span span):
        BondChains.__init__(self, bonds, span)
        copies = 2 if span.helpers else 1
        self.sets, self.labels = np.empty((2, copies, bonds.nodes), np.int32)
        self.lists = np.empty((copies, 2 * bonds.count + 1, 3), np.int32)

    cdef void update(self, int chain, bint leader) noexcept nogil:
        cdef int copy = min(chain, self.sets.shape[0] - 1)
        cdef Bond* changing = <Bond*>&self.lists[copy, 0, 0]
        cdef const int32_t* ends = &self.bonds.ends[0, 0]
        cdef const uint8_t* verdicts = &self.verdicts[0]
        cdef int32_t[BATCH] steady
        cdef int64_t index, found, first = 0, count = 0
        cdef uint32_t kind
        cdef Work work
        work.open, work.span, work.leader = &self.open[chain, 0], <void*>self.span, leader
        work.parents, work.labels = &self.sets[copy, 0], &self.labels[copy, 0]
        start_sets(&work, self.bonds.nodes)
        # Bonds that stay open are contracted, and those that stay closed left out.
        while first < self.bonds.count:
            if not carry_on(&work, min(self.bonds.count, BATCH)):
                return
            found = 0
            for index in range(first, min(first + BATCH, self.bonds.count)):
                # The low three bits of a tag. Both lists are written, and their counts decide.
                kind = verdicts[index] << 1 | work.open[index]
                work.open[index] = verdicts[index] == OPEN
                changing[count].a, changing[count].b = ends[2 * index], ends[2 * index + 1]
                changing[count].tag = <uint32_t>index << 3 | kind
                count += (kind != CLOSED << 1) & (kind != OPEN << 1 | 1)
                steady[found] = index
                found += kind == OPEN << 1 | 1
            for index in range(found):
                unite(work.parents, ends[2 * steady[index]], ends[2 * steady[index] + 1])
            first += BATCH
        reduce_and_solve(&work, changing, count, self.bonds.nodes, changing)
