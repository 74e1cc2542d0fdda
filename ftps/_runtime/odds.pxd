# Log odds, and exact tests of U < p for a uniform U whose leading bits are known.

from libc.math cimport exp, fabs, floor
from libc.stdint cimport uint32_t, uint64_t

from ftps._streams cimport Stream, uniform_below


cdef struct Cut:
    # U < p if its leading bits are below `prefix`, and not if they are above. Where they equal
    # it, the rest of U is tested against `rest`: from the top when p > 1/2, since 1 - p is then
    # the number that a double holds in full.
    uint32_t prefix
    bint from_top
    double rest


cdef inline double lesser_chance(double log_odds) noexcept nogil:
    """Return min(p, 1 - p), given the log odds of p."""
    cdef double odds = exp(-fabs(log_odds))
    return odds / (1.0 + odds)


cdef inline Cut cut_at(double p, bint from_top, int bits) noexcept nogil:
    """Return the `Cut` at p, or with `from_top` at 1 - p, with a prefix of `bits` bits."""
    cdef Cut cut
    cdef double cells = <double>(<uint64_t>1 << bits)
    cdef double whole = min(floor(p * cells), cells - 1.0)
    cut.prefix = <uint32_t>(cells - 1.0 - whole if from_top else whole)
    cut.from_top = from_top
    cut.rest = p * cells - whole
    return cut


cdef inline Cut cut_at_odds(double log_odds, int bits) noexcept nogil:
    return cut_at(lesser_chance(log_odds), log_odds > 0, bits)


cdef inline bint below_cut(Cut cut, uint32_t prefix, Stream rest) noexcept nogil:
    """Return whether U is below the cut, given its leading bits and a stream of the rest.

    `rest` is passed as a copy, so that one uniform can meet several cuts.
    """
    if prefix != cut.prefix:
        return prefix < cut.prefix
    if cut.from_top:
        return not uniform_below(&rest, cut.rest, ~<uint64_t>0)
    return uniform_below(&rest, cut.rest, 0)
