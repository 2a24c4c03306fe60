from zolk._kernels.part cimport Part
from zolk._survey.site cimport Site


cdef class Resting(Part):
    cdef Site site
    cdef Py_ssize_t* age  # reference points since each coordinate was last probed
    cdef double* drift    # how far its gradient may have moved since, in the metric
    cdef Py_ssize_t* chosen
    cdef double* t
    cdef double* v
    cdef double* up
    cdef double* down

    cdef Py_ssize_t choose(self, const double* previous, Py_ssize_t oldest) noexcept nogil
    cdef Py_ssize_t choose_loose(self, const double* before) except -1 nogil
    cdef Py_ssize_t wake(self, Py_ssize_t i, Py_ssize_t count) noexcept nogil
    cdef int push(self, double sign, double* out) except -1 nogil
    cdef Py_ssize_t choose_moved(self, const double* target) noexcept nogil
    cdef void reset(self) noexcept nogil
