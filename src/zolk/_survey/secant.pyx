"""The change of x and of the gradient from one reference point to the next."""

from libc.math cimport fabs, sqrt

from zolk._kernels.part cimport Part
from zolk._kernels.scalar cimport copy, square
from zolk._survey.site cimport Site


cdef class Secant(Part):
    def __init__(self, Site site):
        self.set_size(site.d)
        self.site = site
        self.x = self.saved("x", self.d)
        self.gradient = self.saved("gradient", self.d)
        self.error = self.saved("error", self.d)
        self.s = self.scratch(self.d)
        self.y = self.scratch(self.d)

    cdef void depart(self, const Py_ssize_t* age) noexcept nogil:
        cdef Py_ssize_t i
        copy(self.d, self.site.x, self.x)
        copy(self.d, self.site.gradient, self.gradient)
        for i in range(self.d):
            self.error[i] = -1 if age[i] else self.site.error[i]  # -1: not probed
        self.state.f, self.state.value = self.site.state.f, self.site.state.value
        self.state.waiting = True

    cdef void arrive(self, const Py_ssize_t* age) noexcept nogil:
        cdef Py_ssize_t i
        cdef double trapezoid = 0, variance = 0, doubt, sy, mismatch
        for i in range(self.d):
            self.s[i] = self.site.x[i] - self.x[i]
            self.y[i] = 0 if age[i] or self.error[i] < 0 else (
                self.site.gradient[i] - self.gradient[i])
            trapezoid += 0.5 * self.s[i] * (self.site.gradient[i] + self.gradient[i])
            variance += square(self.s[i] * self.error[i]) + square(self.s[i] * self.site.error[i])
        sy, doubt = self.kernels.dot(self.stride, self.s, self.y), sqrt(variance)
        # The trapezoid rule is exact for a quadratic.
        mismatch = fabs(self.site.state.f - self.state.f - trapezoid)
        mismatch -= 10 * (self.site.state.noise + doubt)
        if mismatch > 0:
            self.state.warp += min(1, mismatch / fabs(sy))
        self.state.waiting = False
