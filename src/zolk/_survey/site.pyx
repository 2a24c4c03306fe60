"""A reference point, and what is known about f there."""

from zolk._kernels.part cimport Part
from zolk._kernels.scalar cimport copy
from zolk._oracle.probes cimport Probes, post


cdef class Site(Part):
    def __init__(self, Probes probes):
        self.set_size(probes.d)
        self.probes, self.prox = probes, probes.prox
        self.x = self.saved("x", self.d)
        self.gradient = self.saved("gradient", self.d)
        self.error = self.saved("error", self.d)
        self.curvature = self.saved("curvature", self.d)
        self.metric = self.saved("metric", self.d)
        self.step = self.saved("step", self.d)
        self.free, self.free_count = self.prox.free, self.prox.free_count
        cdef Py_ssize_t i
        for i in range(self.d):
            self.metric[i] = 1

    cdef int settle(self, const double* x, double f) except -1 nogil:
        copy(self.d, x, self.x)
        self.state.f = f
        self.state.value = f + self.prox.value(x)
        self.state.unmeasured = False
        return 0

    cdef void ask(self, Py_ssize_t count) noexcept nogil:
        """Post the first `count` coordinate probes, around this point."""
        copy(self.d, self.x, self.probes.base)
        self.probes.state.base_value = self.state.f
        post(self.probes, count, False)

    cdef void metric_steps(self, const double* metric, double* out) noexcept nogil:
        """out = 1 / metric, or 1 / its mean if the prox takes only one step for all."""
        cdef double total = 0
        cdef Py_ssize_t i
        if self.prox.scalar_step:
            for i in range(self.free_count):
                total += metric[self.free[i]] / self.free_count
        for i in range(self.d):
            out[i] = 1 / (total if self.prox.scalar_step else metric[i])
