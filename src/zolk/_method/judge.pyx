"""How far the site is from optimal, in units of F, and how well that is known."""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport copysign, fabs

from zolk._kernels.part cimport Part
from zolk._kernels.scalar cimport square
from zolk._survey.site cimport Site, on_kink


@cython.final
cdef class Judge(Part):
    def __init__(self, Site site):
        self.set_size(site.d)
        self.site, self.prox = site, site.prox
        self.t = self.scratch(self.d)
        self.v = self.scratch(self.d)
        self.target = self.scratch(self.d)
        self.shaken = self.scratch(self.d)
        self.promise = self.scratch(self.d)

    cdef int assess(self) except -1 nogil:
        cdef Py_ssize_t i
        cdef const double* x = self.site.x
        cdef const double* g = self.site.gradient
        cdef double move, stiffness, weight, rounding, jitter, psi = self.prox.value(x)
        cdef double residual = 0, doubt = 0, fall = 0, terms = 0
        self.site.metric_steps(self.site.metric, self.t)
        for i in range(self.d):
            self.v[i] = x[i] - self.t[i] * (g[i] - 3 * copysign(self.site.error[i], g[i]))
        self.prox.apply(self.v, self.t, self.shaken)
        for i in range(self.d):
            self.v[i] = x[i] - self.t[i] * g[i]
        self.prox.apply(self.v, self.t, self.target)
        for i in range(self.d):
            move, stiffness = self.target[i] - x[i], self.site.metric[i] + self.prox.l2[i]
            weight = 1 / self.t[i] + self.prox.l2[i]
            # One step for all variables understates what the flat ones have to gain.
            if self.prox.scalar_step and self.prox.slope[i] > 0:
                weight *= max(1, weight / stiffness)
            self.promise[i] = 0.5 * weight * square(move)
            residual += self.promise[i]
            fall -= move * (g[i] + 0.5 * move / self.t[i])
            if move != 0 or self.shaken[i] != x[i] or not on_kink(self.prox, i, x[i]):
                rounding = DBL_EPSILON * (fabs(x[i]) + fabs(self.v[i]) / (
                    1 + self.t[i] * self.prox.l2[i]) * (self.prox.slope[i] > 0))
                doubt += 0.5 * (square(self.site.error[i]) / stiffness + weight * square(rounding))
                terms += fabs(g[i] * x[i])
        jitter = self.prox.jitter(x, psi)
        self.state.noise = self.site.state.noise + jitter
        fall += psi - self.prox.value(self.target) - 64 * (jitter + DBL_EPSILON * terms)
        self.state.residual, self.state.doubt = residual, doubt
        self.state.gain = max(residual, fall)
        return 0

    cdef double size(self, const double* start, double share) noexcept nogil:
        """Half the squared length of x in the metric, plus a share of that of its path."""
        cdef Py_ssize_t i, j
        cdef double total = 0
        for j in range(self.site.free_count):
            i = self.site.free[j]
            total += 0.5 * (self.site.metric[i] + self.prox.l2[i]) * (
                square(self.site.x[i]) + share * square(self.site.x[i] - start[i]))
        return total
