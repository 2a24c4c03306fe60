from zolk._kernels.part cimport Part
from zolk._method.judge cimport Judge
from zolk._method.record cimport Record
from zolk._oracle.probes cimport Probes
from zolk._step.stepper cimport Stepper
from zolk._survey.site cimport Site


cdef struct EpochState:
    double stiffness   # M in the metric, per iteration that a sweep takes
    double floor       # a little above the stiffness that last failed
    double fall        # of F in the last epoch
    double noise
    Py_ssize_t epoch   # since the last restart
    int failures       # at this reference point
    int misses         # values in a row that were not finite
    bint checking      # whether the probe is the epoch's end point


cdef class Epochs(Part):
    cdef public EpochState state
    cdef Site site
    cdef Probes probes
    cdef Record record
    cdef Stepper stepper
    cdef double p
    cdef double* scales

    cdef void begin(self, const Py_ssize_t* resting, Judge judge) noexcept nogil
    cdef void launch(self) noexcept nogil
    cdef int advance(self) except -1 nogil
    cdef void ease(self, double fall) noexcept nogil
    cdef int retreat(self) noexcept nogil
