from zolk._kernels.part cimport Part
from zolk._survey.secant cimport Secant
from zolk._survey.site cimport Site


cdef struct MemoryState:
    Py_ssize_t count
    Py_ssize_t built  # how many pairs have their row of V
    double sigma
    double credit     # work that may go into rebuilding V
    bint carrying     # whether s and y wait for more steps


cdef class Memory(Part):
    cdef public MemoryState state
    cdef Site site
    cdef Py_ssize_t capacity
    cdef double* diagonal
    cdef double* S
    cdef double* Y
    cdef double* V
    cdef double* s  # the next pair
    cdef double* y
    cdef double* product

    cdef void clear(self) noexcept nogil
    cdef void learn(self, Secant secant) noexcept nogil
    cdef void add_pair(self, double sy) noexcept nogil
    cdef void conjugate(self, double* s, double* y) noexcept nogil
    cdef void drop_oldest(self) noexcept nogil
    cdef void build(self) noexcept nogil
    cdef void multiply(self, const double* p, double* out) noexcept nogil
