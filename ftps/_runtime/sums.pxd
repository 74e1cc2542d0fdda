# A compensated sum, in which huge terms that cancel leave the small ones.
cdef struct Sum:
    double rounded, lost


cdef inline void add(Sum* total, double term) noexcept nogil:
    cdef double grown = total.rounded + term
    cdef double absorbed = grown - total.rounded
    total.lost += (total.rounded - (grown - absorbed)) + (term - absorbed)
    total.rounded = grown
