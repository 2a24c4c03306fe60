from zolk._kernels.part cimport Part
from zolk._survey.site cimport Site


cdef struct SecantState:
    double f       # at the previous reference point
    double value
    double warp    # how far f has strayed from a quadratic since curvatures were measured
    bint waiting   # for the gradient at the new point


cdef class Secant(Part):
    cdef public SecantState state
    cdef Site site
    cdef double* x  # the previous reference point, and what was known there
    cdef double* gradient
    cdef double* error
    cdef double* s
    cdef double* y

    cdef void depart(self, const Py_ssize_t* age) noexcept nogil
    cdef void arrive(self, const Py_ssize_t* age) noexcept nogil
