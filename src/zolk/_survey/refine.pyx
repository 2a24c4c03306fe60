"""A second look with wider steps, which shows how wrong the central differences are.

The two slopes differ by noise and by the third derivative. That gives each variable its
best step, and shows whether f is smooth here.
"""

from libc.math cimport cbrt, fabs, hypot, isfinite

from zolk._kernels.part cimport Part
from zolk._kernels.scalar cimport clip, square
from zolk._survey.central cimport Central, Parabola

cdef enum:
    WIDER = 6


cdef class Refiner(Part):
    def __init__(self, Central central):
        self.set_size(central.d)
        self.site, self.central = central.site, central

    cdef void begin(self) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(self.site.free_count):
            self.central.aim(j, self.site.free[j], WIDER * self.central.step[self.site.free[j]])
        self.site.ask(2 * self.site.free_count)

    cdef void finish(self) noexcept nogil:
        cdef Py_ssize_t i, j
        cdef Parabola wide
        cdef double* boost = self.central.boost
        cdef double h, bend, bias, error, fading, growth, weight, before = 0, after = 0
        cdef bint closer = False
        self.state.kinked = False
        for j in range(self.site.free_count):
            i, wide = self.site.free[j], self.central.fit(j)
            h, error = self.central.step[i], self.site.error[i]
            if not (isfinite(wide.slope + wide.bend) and wide.step > 1.5 * h and error > 0):
                continue
            bend = fabs(self.site.curvature[i]) * h * h
            fading = fabs(wide.curvature / self.site.curvature[i]) if bend > 20 * wide.noise else 1
            # The bias grows as the step squared. Noise may hide as much again as `error`.
            bias = (fabs(wide.slope - self.site.gradient[i]) + error) / (square(wide.step / h) - 1)
            if wide.lopsided and self.central.is_centred(i):
                bias = error  # A one-sided slope's bias says nothing about a central one's.
            growth = clip(cbrt(0.7 * error / bias), 0.1, wide.step / h)
            if bend * square(growth) > self.central.state.span or bend == 0:
                growth = min(growth, 1)
            if fading < 0.3 and self.site.x[i] != self.site.prox.lower[i]:
                # A rounded corner looks like a kink from afar, so look again from closer.
                self.state.kinked, growth = True, 0.1
                closer |= bend > 300 * wide.noise
            elif fading < 0.8:
                growth = min(growth, 1)
            weight = 1 / self.site.metric[i]
            before += weight * (square(error) + square(bias))
            after += weight * (square(error / growth) + square(bias * square(growth)))
            self.site.error[i] = hypot(error, bias)
            self.central.step[i] = h * growth
            if bend > 0:
                bend = max(bend * square(growth), 30 * wide.noise)
                boost[i] = bend / self.central.plain_bend(wide.noise)
        self.state.improves = closer or after < 0.5 * before
