from zolk._kernels.part cimport Part
from zolk._oracle.probes cimport Probes
from zolk._survey.site cimport Site


cdef struct NoiseState:
    double level    # the answer: a standard deviation
    double harmless  # a level so low that it needs no confirming
    double known
    double grain  # the least change seen in f
    double first    # the first table's estimate, which the others must confirm
    double spacing  # as a multiple of `unit`
    int table
    int attempts
    bint widened


cdef class NoiseMeter(Part):
    cdef public NoiseState state
    cdef Site site
    cdef Probes probes
    cdef double* unit

    cdef void begin(self, double known) noexcept nogil
    cdef bint advance(self) noexcept nogil
    cdef bint retry(self, double factor) noexcept nogil
    cdef void ask(self, int table) noexcept nogil
