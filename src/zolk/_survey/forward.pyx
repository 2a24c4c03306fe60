"""Forward differences, less the bias that a known curvature gives them."""

from libc.math cimport fabs, isfinite

from zolk._kernels.part cimport Part
from zolk._kernels.scalar cimport inward
from zolk._survey.site cimport Site

cdef enum:
    MOST_RETRIES = 5


cdef class Forward(Part):
    def __init__(self, Site site):
        self.set_size(site.d)
        self.site, self.probes = site, site.probes

    cdef void begin(self, const Py_ssize_t* coordinates, Py_ssize_t count) noexcept nogil:
        cdef Py_ssize_t i, j
        for j in range(count):
            i = self.probes.index[j] = coordinates[j]
            self.probes.position[j] = inward(
                self.site.x[i], self.site.step[i], self.site.prox.lower[i],
                self.site.prox.upper[i])
        self.state.retries = 0
        self.site.ask(count)

    cdef bint advance(self) noexcept nogil:
        """Take the values. Return False if some were not finite and are asked again."""
        cdef Py_ssize_t i, j, again = 0
        cdef double h, slope
        for j in range(self.probes.state.count):
            i = self.probes.index[j]
            h = self.probes.position[j] - self.site.x[i]
            slope = (self.probes.values[j] - self.site.state.f) / h
            if isfinite(slope):
                self.site.gradient[i] = slope - 0.5 * self.site.curvature[i] * h
                self.site.error[i] = 1.5 * self.site.state.noise / fabs(h)
            elif self.state.retries < MOST_RETRIES:
                self.probes.index[again] = i
                self.probes.position[again] = self.retry_position(i, h)
                again += 1
            else:
                self.site.gradient[i] = self.site.error[i] = 0
                self.site.state.unmeasured = True
        if again:
            self.state.retries += 1
            self.site.ask(again)
        return again == 0

    cdef double retry_position(self, Py_ssize_t i, double failed) noexcept nogil:
        # The other side first, then ever closer
        cdef double h = -failed / 7 if self.state.retries else -failed
        return inward(self.site.x[i], h, self.site.prox.lower[i], self.site.prox.upper[i])
