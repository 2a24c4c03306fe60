from zolk._kernels.part cimport Part
from zolk._survey.site cimport Site


cdef enum:
    SAMPLE_SIZE = 6

cdef struct SampleState:
    Py_ssize_t count  # of the coordinates that the sample is drawn from
    double ratio      # of the sample's curvatures to their old metric, on average


cdef class Sample(Part):
    cdef public SampleState state
    cdef Site site
    cdef Py_ssize_t* coordinates  # the sample, then the others
    cdef double* before

    cdef void draw(self, const Py_ssize_t* coordinates, Py_ssize_t count) noexcept nogil
    cdef bint is_even(self, double spread) noexcept nogil
    cdef void extend(self) noexcept nogil
