# What set-up hands to the kernel for one problem: these records, packed in an array of doubles.
#
#   Header; then for each step a Step, its Bounds, and a tangent if it has several; then Outputs.
#
# A proposal is the vector of its standard normals less their values at the envelope's peak. Each
# bound and tangent of step k is followed by k coefficients, and each output by `length`.


cdef struct Header:
    double steps  # the normals that have bounds; the rest, up to `rank`, are free
    double rank


# At the peak, the step's proposal is a standard normal cut to an interval. Its *mode* is the point
# of the interval nearest to 0.
cdef struct Step:
    double bounds  # how many
    double mode
    double log_mass  # of the interval, over the density at the mode
    double slope  # of that log, for one bound
    double offset  # from the peak to the mode
    double width  # of the interval, for one bound


cdef struct Bound:  # measured from the mode
    double low, high


cdef struct Output:
    double peak, low, high, length
