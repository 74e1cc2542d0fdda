# The moments of a standard normal cut to an interval, accurate however far or narrow that is.

from libc.math cimport M_SQRT1_2, erfc, exp, fabs, log, sqrt


cdef struct Cut:
    double log_mass  # of exp(-t^2 / 2 - mode t), where t is measured from the mode
    double mean  # of t
    double variance
    double at_low, at_high  # the density at each end


cdef inline void integrate_side(
    double mode, double end, const double* nodes, const double* weights, double* sums
) noexcept nogil:
    """Add the moments between the mode and `end`, by Gauss and Legendre's rule of 24 points."""
    cdef double t, term, reach = 76 / (fabs(mode) + sqrt(mode * mode + 76))  # a fall of e^38
    cdef int index
    end = max(min(end, reach), -reach)
    for index in range(24 if end else 0):
        t = end * nodes[index]
        term = fabs(end) * weights[index] * exp(-t * (t / 2 + mode))
        sums[0], sums[1], sums[2] = sums[0] + term, sums[1] + term * t, sums[2] + term * t * t


cdef inline Cut cut_at(double mode, double low, double high, const double* rule) noexcept nogil:
    """`low` and `high` are measured from the mode. `rule` has the nodes, and then the weights."""
    cdef Cut cut
    cdef double[3] sums = [0, 0, 0]
    cdef double mass, a = mode + low, b = mode + high
    cdef bint is_plain = fabs(mode) < 4 and high - low > 0.5
    if is_plain:
        mass = erfc(a * M_SQRT1_2) - erfc(b * M_SQRT1_2) if a > -b else (
            erfc(-b * M_SQRT1_2) - erfc(-a * M_SQRT1_2)
        )
        mass *= 1.2533141373155003 * (exp(mode * mode / 2) if mode else 1)
    else:
        integrate_side(mode, low, rule, rule + 24, sums)
        integrate_side(mode, high, rule, rule + 24, sums)
        mass = sums[0]
    cut.log_mass = log(mass)
    cut.at_low = exp(-low * (low / 2 + mode)) / mass if low > -40 else 0
    cut.at_high = exp(-high * (high / 2 + mode)) / mass if high < 40 else 0
    if is_plain:
        cut.mean = cut.at_low - cut.at_high - mode
        cut.variance = 1 - cut.at_low * (cut.mean - max(low, -40))
        cut.variance -= cut.at_high * (min(high, 40) - cut.mean)
    else:
        cut.mean = sums[1] / mass
        cut.variance = sums[2] / mass - cut.mean * cut.mean
    return cut
