# Whether, when and where a Brownian bridge first leaves an interval, its *layer*.
#
# The method of images gives each chance as a series of alternating signs, which is summed until its
# terms no longer change a double.

from libc.math cimport exp, fabs, sqrt

from ftps._streams cimport chance, fine_uniform


# A Brownian bridge on which phi has been tested up to the height `tested`. Its layer is from `low`
# to `high`, where phi is at most `bound`.
cdef struct Stretch:
    double start, end, time
    double tested, bound, low, high


cdef inline double above_exp(double x) noexcept nogil:
    """Return a cheap bound on exp(-x), for x of 0 or more."""
    x = 1 + x / 8 * (1 + x / 16)
    x *= x
    x *= x
    return 1.000001 / (x * x)


cdef double chance_to_leave(const Stretch* own) noexcept nogil:
    cdef double width = own.high - own.low, rise = own.end - own.start, scale = -2 / own.time
    cdef double shift = 0, total = 0, term
    while True:
        term = exp(scale * (own.high - own.start + shift) * (own.high - own.end + shift))
        term += exp(scale * (own.start - own.low + shift) * (own.end - own.low + shift))
        shift += width
        total += term - exp(scale * shift * (shift + rise)) - exp(scale * shift * (shift - rise))
        if not term > 1e-17 * total:
            return total


cdef double chance_to_be_first(double distance, double width, double time) noexcept nogil:
    """Return the chance that a path which first meets one side at `time` has not met the other."""
    cdef double near, far, shift = 0, total = 1
    while True:
        shift += 2 * width
        near = (shift - distance) * exp(shift * (2 * distance - shift) / (2 * time))
        far = (shift + distance) * exp(-shift * (2 * distance + shift) / (2 * time))
        total += (far - near) / distance
        if not near > 1e-17 * distance:
            return total


cdef inline bint leaves(Stretch* own, Path* path) noexcept nogil:
    """Return whether it leaves its layer. If so, it is cut down to the free bridge from then on."""
    if not own.low < own.start < own.high:
        return True
    cdef double scale = 2 / own.time, uniform
    cdef double above = max(scale * (own.high - own.start) * (own.high - own.end), 0)
    cdef double below = max(scale * (own.start - own.low) * (own.end - own.low), 0)
    if own.low < own.end < own.high:
        uniform = fine_uniform(&path.stream)
        if uniform > above_exp(above) + above_exp(below) or uniform > chance_to_leave(own):
            return False
    find_exit(own, path, above - below)
    return True


cdef void find_exit(Stretch* own, Path* path, double lead) noexcept nogil:
    """Propose the first meeting with one side, and keep it if the other side was not met before.

    `lead` is the log odds of meeting the lower side. The time before a meeting, over the time after
    it, is inverse Gaussian, and is drawn as by Michael, Schucany and Haas (1976).
    """
    cdef double side, before, after, pull, ratio
    cdef bint is_rarer
    while True:
        is_rarer = chance(&path.stream, 1 / (1 + exp(fabs(lead))))
        side = own.high if is_rarer == (lead > 0) else own.low
        before, after = fabs(side - own.start), fabs(side - own.end)
        pull = normal(path) ** 2 * own.time / (2 * before)
        ratio = (after + pull + sqrt(pull * (pull + 2 * after))) / before
        if chance(&path.stream, after / (after + ratio * before)):
            ratio = (after / before) ** 2 / ratio
        if chance(
            &path.stream, chance_to_be_first(before, own.high - own.low, own.time / (1 + ratio))
        ):
            own.start, own.time = side, own.time * ratio / (1 + ratio)
            return
