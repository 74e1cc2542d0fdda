cdef class Summary:
    cdef readonly double least, most  # inf and -inf if there are no values
    cdef readonly double largest  # the greatest finite size
    cdef readonly double mean, mean_size
    cdef readonly bint is_finite
