"""The Pfaffian kernel with mantissas of 192 bits."""

cdef enum:
    LIMBS = 3

include "wide.pxi"
include "pivots.pxi"
include "fronts.pxi"
