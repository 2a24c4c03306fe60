# The directions in which an answer is free to move. A solver may know them better.

from zolk._kernels.part cimport Part
from zolk._kernels.values cimport Iterate
from zolk._oracle.oracle cimport Probes
from zolk._prox.prox cimport Prox, Watch


cdef class Face(Part):
    cdef Probes probes
    cdef Prox prox
    cdef Watch watch
    cdef double* t
    cdef double* v
    cdef double* work

    cdef void ask(self, Iterate at, const double* size) noexcept nogil
    cdef bint is_curved(self) noexcept nogil
    cdef double tilt(self, Py_ssize_t j) noexcept nogil
    cdef Py_ssize_t span(self, Iterate at, const double* size, double* rows) except -1 nogil
    cdef int press(self, Iterate at, const double* size) except -1 nogil
    cdef bint add_tangent(self, Py_ssize_t i, double* rows, Py_ssize_t rank) except -1 nogil
    cdef double product(self, const double* a, const double* b) noexcept nogil
