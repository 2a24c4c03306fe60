from zolk._prox.separable cimport Prox


cdef class RootProx(Prox):
    # The arguments of the `apply` in progress
    cdef const double* v
    cdef const double* t
    cdef double* out

    cdef double excess(self, double unknown, double* fall) noexcept nogil
    cdef double find_root(
        self, double start, double low, double high, double reach) noexcept nogil
