from zolk._prox.root cimport RootProx


cdef class Constraint(RootProx):
    cdef double* normal
    cdef double* weight  # slope * t * normal: how the point answers the multiplier
    cdef double level
    cdef bint equality
    cdef bint active

    cdef void place(self, double multiplier) noexcept nogil
    cdef double overshoot(self, const double* x, double* size) noexcept nogil
    cdef double enforce(self, const double* v, const double* t, double* out) noexcept nogil
    cdef void polish(self) noexcept nogil


cdef class Linear(Constraint):
    pass
