# Forward differences, less the bias that a known curvature gives them.

cimport cython
from libc.math cimport fabs, isfinite

cimport zolk._tuning as tuning
from zolk._kernels.part cimport Part
from zolk._kernels.scalar cimport inward
from zolk._oracle.oracle cimport Probes
from zolk._values cimport Iterate


cdef struct ForwardState:
    int retries


@cython.final
cdef class ForwardDifferences(Part):
    cdef public ForwardState state
    cdef Probes probes
    cdef Derivatives derivatives
    cdef int most_retries

    def __init__(self, Probes probes, Derivatives derivatives, bint retry):
        self.set_size(probes.d)
        self.probes, self.derivatives = probes, derivatives
        self.most_retries = tuning.MOST_RETRIES if retry else 0

    cdef bint is_sound(self) noexcept:
        return 0 <= self.state.retries <= tuning.MOST_RETRIES

    cdef void begin(
        self, Iterate at, const double* interval, const Py_ssize_t* variables, Py_ssize_t count
    ) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(count):
            self.aim(at, j, variables[j], interval[variables[j]])
        self.state.retries = 0
        self.probes.ask_around(at, count)

    cdef inline void aim(self, Iterate at, Py_ssize_t j, Py_ssize_t i, double h) noexcept nogil:
        self.probes.aim(j, i, inward(at.x[i], h, self.probes.least[i], self.probes.most[i]))

    cdef bint advance(self, Iterate at, double noise, double bias) noexcept nogil:
        """Take the values. Return False if some were not finite, and are asked again."""
        cdef Py_ssize_t i, j, again = 0
        cdef double h, slope
        for j in range(self.probes.count()):
            i = self.probes.index_of(j)
            h = self.probes.position_of(j) - at.x[i]
            slope = (self.probes.value_of(j) - at.f) / h
            if self.derivatives.is_ignored(i) and fabs(slope * h) < tuning.RESOLVED * noise:
                continue
            if isfinite(slope):
                self.derivatives.set_slope(
                    i, slope - 0.5 * self.derivatives.curvature[i] * h,
                    tuning.FORWARD_ERROR * noise / fabs(h) + bias)
            elif self.state.retries < self.most_retries:  # The other side, then ever closer
                self.aim(at, again, i, -h / tuning.RETRY_SHRINK if self.state.retries else -h)
                again += 1
            else:
                self.derivatives.give_up(i)
        if again:
            self.state.retries += 1
            self.probes.ask_around(at, again)
        return again == 0
