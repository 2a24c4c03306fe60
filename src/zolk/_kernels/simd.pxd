# What a loop needs for the compiler to vectorise it.

from zolk._kernels.scalar cimport ZOLK_CHECKED

cdef extern from *:
    # Cython has no `restrict`.
    ctypedef double* Out "double *__restrict"
    ctypedef const double* In "const double *__restrict"


cdef inline Py_ssize_t whole(Py_ssize_t n) noexcept nogil:
    """Return n, in a form that tells the compiler that a padded loop has no remainder."""
    return n if ZOLK_CHECKED else n & ~7
