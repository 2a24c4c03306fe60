"""A trust region, for where f is far from quadratic.

There a measured curvature holds only close by, and one variable's step can be so long that
it cuts the whole move short. Such a variable's metric is stiffened until its step fits.
"""

cimport cython
from libc.math cimport INFINITY, fabs, sqrt

from zolk._kernels.part cimport Part
from zolk._kernels.scalar cimport square
from zolk._method.judge cimport Judge
from zolk._survey.secant cimport Secant


@cython.final
cdef class Trust(Part):
    def __init__(self, Judge judge):
        self.set_size(judge.d)
        self.judge, self.site = judge, judge.site
        self.loose, self.stiff = self.saved("loose", self.d), self.saved("stiff", self.d)
        self.state.radius = INFINITY

    cdef void note_move(self, Secant secant) noexcept nogil:
        cdef Py_ssize_t i
        cdef double length = 0, fall = secant.state.value - self.site.state.value
        for i in range(self.d):
            length = max(length, fabs(secant.s[i]))
        if fall + 10 * self.site.state.noise < self.state.par and length > 0:
            self.state.radius = 0
        self.state.radius = 3 * max(self.state.radius, length)

    cdef int assess(self, double negligible) except -1 nogil:
        """Have the judge assess the site, in a metric whose steps stay within the radius."""
        cdef Py_ssize_t i
        cdef double roots = 0, residual
        for i in range(self.d):
            if self.site.metric[i] == self.stiff[i]:
                self.site.metric[i] = self.loose[i]
            self.loose[i] = self.site.metric[i]
        self.judge.assess()
        for _ in range(4):
            if not self.stiffen(1e3 * max(negligible, self.judge.state.noise)):
                break
            self.judge.assess()
        for i in range(self.d):
            self.stiff[i] = self.site.metric[i]
            roots += sqrt(self.judge.promise[i])
        # However its variables are correlated, a quadratic falls by (residual / roots)**2.
        residual = self.judge.state.residual
        self.state.par = min(0.1 * residual, 0.3 * square(residual / roots))
        return 0

    cdef bint stiffen(self, double negligible) noexcept nogil:
        """No promise is brought below `negligible`, so this cannot cause a stop."""
        cdef Py_ssize_t i
        cdef double stiffness, factor
        cdef bint changed = False
        for i in range(self.d):
            stiffness = self.site.metric[i] + self.site.prox.l2[i]
            factor = sqrt(2 * self.judge.promise[i] / stiffness) / self.state.radius
            factor = min(factor, self.judge.promise[i] / negligible)
            if factor > 1.5:
                self.site.metric[i] = min(1e280, stiffness * factor)
                changed = True
        return changed
