"""The Pfaffian kernel with mantissas of 1024 bits."""

cdef enum:
    LIMBS = 16

include "wide.pxi"
include "pivots.pxi"
include "fronts.pxi"
