# The store of what has been measured of f's derivatives. `Estimate` describes its arrays.

cimport cython

from zolk._kernels.part cimport Part
from zolk._kernels.scalar cimport copy
from zolk._values cimport FORWARD, Estimate


cdef struct DerivativesState:
    bint incomplete
    bint walled


@cython.final
cdef class Derivatives(Part):
    cdef public DerivativesState state
    cdef double* gradient
    cdef double* error
    cdef double* curvature
    cdef double* metric
    cdef double* offset
    cdef double* rise

    def __init__(self, Py_ssize_t d, double metric):
        self.set_size(d)
        self.gradient = self.saved("gradient", d)
        self.error = self.saved("error", d)
        self.curvature = self.saved("curvature", d)
        self.metric = self.saved("metric", d)
        self.offset, self.rise = self.saved("offset", d), self.saved("rise", d)
        cdef Py_ssize_t i
        for i in range(d):
            self.metric[i] = metric

    cdef inline Estimate estimate(self, const double* interval, double noise) noexcept nogil:
        return Estimate(
            self.gradient, self.error, self.curvature, self.metric, interval, self.offset,
            self.rise, NULL, noise, FORWARD, noisy=False, incomplete=self.state.incomplete,
            kinked=False, faint=False, walled=self.state.walled)

    cdef inline bint is_ignored(self, Py_ssize_t i) noexcept nogil:
        """Whether the last central difference found that f does not depend on this variable."""
        return self.error[i] == 0 and self.offset[i] != 0

    cdef inline void forget_failures(self) noexcept nogil:
        self.state.incomplete = self.state.walled = False

    cdef inline void set_slope(self, Py_ssize_t i, double slope, double error) noexcept nogil:
        self.gradient[i], self.error[i] = slope, error

    cdef inline void give_up(self, Py_ssize_t i) noexcept nogil:
        """f was not finite at any probe of this variable."""
        self.set_slope(i, 0, 0)
        self.offset[i], self.state.incomplete = 0, True

    cdef inline void hold_at_wall(self, Py_ssize_t i) noexcept nogil:
        """f fails just down this variable's slope, so let steps move the others alone."""
        self.set_slope(i, 0, 0)
        self.offset[i], self.state.walled = 0, True

    cdef inline void tie(self, Py_ssize_t i, double metric) noexcept nogil:
        """This variable only follows the others, whose slopes count its effect."""
        self.set_slope(i, 0, 0)
        self.set_probe(i, 0, 0)
        self.set_curvature(i, 0, metric)

    cdef inline void set_probe(self, Py_ssize_t i, double offset, double rise) noexcept nogil:
        self.offset[i], self.rise[i] = offset, rise

    cdef inline void set_curvature(
        self, Py_ssize_t i, double curvature, double metric
    ) noexcept nogil:
        self.curvature[i], self.metric[i] = curvature, metric

    cdef inline void adopt_metric(self, const double* metric) noexcept nogil:
        copy(self.d, metric, self.metric)
