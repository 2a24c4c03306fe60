from zolk._kernels.part cimport Part
from zolk._oracle.probes cimport Probes
from zolk._survey.site cimport Site


cdef struct ForwardState:
    int retries


cdef class Forward(Part):
    cdef public ForwardState state
    cdef Site site
    cdef Probes probes

    cdef void begin(self, const Py_ssize_t* coordinates, Py_ssize_t count) noexcept nogil
    cdef bint advance(self) noexcept nogil
    cdef double retry_position(self, Py_ssize_t i, double failed) noexcept nogil
