from zolk._kernels.part cimport Part
from zolk._method.judge cimport Judge
from zolk._survey.secant cimport Secant
from zolk._survey.site cimport Site


cdef struct TrustState:
    double radius
    double par  # the fall that a quadratic f would be sure to give in the next move


cdef class Trust(Part):
    cdef public TrustState state
    cdef Site site
    cdef Judge judge
    cdef double* loose  # the metric before it was stiffened
    cdef double* stiff

    cdef void note_move(self, Secant secant) noexcept nogil
    cdef int assess(self, double negligible) except -1 nogil
    cdef bint stiffen(self, double negligible) noexcept nogil
