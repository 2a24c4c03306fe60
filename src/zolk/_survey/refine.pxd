from zolk._kernels.part cimport Part
from zolk._survey.central cimport Central
from zolk._survey.site cimport Site


cdef struct RefineState:
    bint kinked    # whether some curvature fell as its step grew, as it does at a kink
    bint improves  # whether the new steps promise a much better gradient


cdef class Refiner(Part):
    cdef public RefineState state
    cdef Site site
    cdef Central central

    cdef void begin(self) noexcept nogil
    cdef void finish(self) noexcept nogil
