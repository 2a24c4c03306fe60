from libc.stdint cimport int64_t

from zolk._kernels.part cimport Part


cdef enum:
    # The values of zolk.Status
    RUNNING = 0
    CONVERGED = 1
    TARGET_REACHED = 2
    NOISE_FLOOR = 3
    MAX_EVALS = 4
    MAX_ITER = 5
    MAX_TIME = 6
    CALLBACK = 7
    STALLED = 8
    DIVERGED = 9
    UNBOUNDED = 10

cdef enum:
    # How a move from one reference point to the next stands
    PENDING = 0
    MOVED = 1
    FAILED = 2

cdef struct Standing:
    double value  # F at x
    double optimality
    double noise  # the standard deviation of f's noise; 0 if it is only rounding
    int64_t nit
    int status


cdef class Record(Part):
    cdef public Standing state
    cdef double* x
    cdef double* start

    cdef void keep(self, const double* x, double value) noexcept nogil
    cdef void offer(self, const double* x, double value) noexcept nogil
    cdef bint beats(self, double value) noexcept nogil
    cdef bint has_run_away(self, const double* x) noexcept nogil
