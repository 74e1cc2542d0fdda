# SciPy's BLAS and LAPACK. They are looked up on import, so that a build needs no SciPy and is tied
# to no version. Their matrices go column by column.

from cpython.pycapsule cimport PyCapsule_GetName, PyCapsule_GetPointer

from scipy.linalg import cython_blas, cython_lapack

ctypedef void (*MatrixProduct)(
    char*, char*, int*, int*, int*, double*, double*, int*, double*, int*, double*, double*, int*
) noexcept nogil
ctypedef void (*VectorProduct)(
    char*, int*, int*, double*, double*, int*, double*, int*, double*, double*, int*
) noexcept nogil
ctypedef void (*OuterProduct)(
    int*, int*, double*, double*, int*, double*, int*, double*, int*
) noexcept nogil
ctypedef void (*SymmetricProduct)(
    char*, char*, int*, int*, double*, double*, int*, double*, double*, int*
) noexcept nogil
ctypedef void (*Cholesky)(char*, int*, double*, int*, int*) noexcept nogil
ctypedef void (*CholeskySolve)(char*, int*, int*, double*, int*, double*, int*, int*) noexcept nogil


cdef void* routine(library, str name) except NULL:
    capsule = library.__pyx_capi__[name]
    cdef const char* signature = PyCapsule_GetName(capsule)
    if b"int *, " not in <bytes>signature or b"64" in <bytes>signature:
        raise ImportError("ftps needs a SciPy whose cython_blas takes 32-bit integers")
    return PyCapsule_GetPointer(capsule, signature)


cdef MatrixProduct dgemm = <MatrixProduct>routine(cython_blas, "dgemm")
cdef VectorProduct dgemv = <VectorProduct>routine(cython_blas, "dgemv")
cdef OuterProduct dger = <OuterProduct>routine(cython_blas, "dger")
cdef SymmetricProduct dsyrk = <SymmetricProduct>routine(cython_blas, "dsyrk")
cdef Cholesky dpotrf = <Cholesky>routine(cython_lapack, "dpotrf")
cdef CholeskySolve dpotrs = <CholeskySolve>routine(cython_lapack, "dpotrs")
