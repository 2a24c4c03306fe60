from zolk._kernels.part cimport Part
from zolk._values cimport CurvaturePair, Demand, Estimate, Iterate


cdef class GradientEstimator(Part):
    # Each of these posts probes, or says that it has not.
    cdef void start(self, Iterate at, Demand demand) noexcept nogil
    cdef void arrive(self, Iterate at, Demand demand) noexcept nogil
    cdef bint go_on(self, Iterate at) noexcept nogil
    cdef void improve(self, Iterate at, int accuracy) noexcept nogil
    cdef bint advance(self, Iterate at) except -1 nogil

    # Results
    cdef Estimate estimate(self, Iterate at) noexcept nogil
    cdef bint take_pair(self, Iterate at, CurvaturePair* pair) noexcept nogil

    # News from the method
    cdef void leave(self, Iterate at) noexcept nogil
    cdef void forget(self) noexcept nogil
