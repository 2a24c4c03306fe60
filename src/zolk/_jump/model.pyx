"""Minimises the quadratic model of f plus psi, with no evaluation of f.

A proximal gradient step finds a face of psi, and a Newton step follows it. Each lowers
the model, so stopping early still leaves a descent direction.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport fabs, isfinite, sqrt

from zolk._jump.face cimport Face
from zolk._jump.memory cimport Memory
from zolk._kernels.part cimport Part
from zolk._kernels.scalar cimport clip, copy, square

cdef double ACCURACY = 1e-4  # relative to the fall of the model

cdef enum:
    MOST_ROUNDS = 60


@cython.final
cdef class Model(Part):
    def __init__(self, Memory memory):
        self.set_size(memory.d)
        self.memory, self.site, self.prox = memory, memory.site, memory.site.prox
        self.face = Face(memory)
        self.point = self.saved("point", self.d)
        self.subgradient = self.saved("subgradient", self.d)
        self.t = self.saved("t", self.d)
        self.gradient, self.v = self.scratch(self.d), self.scratch(self.d)
        self.wide, self.trial = self.scratch(self.d), self.scratch(self.d)
        self.change, self.product = self.scratch(self.d), self.scratch(self.d)

    def parts(self):
        return {"memory": self.memory}

    cdef double solve(self) except -1 nogil:
        """Leave the minimiser in `point`, and return half of `bend`: a fall that is sure."""
        cdef Py_ssize_t i
        cdef double before
        self.memory.build()
        self.face.work = 0
        copy(self.d, self.site.x, self.point)
        copy(self.d, self.site.gradient, self.gradient)
        self.state.value, self.state.psi = 0, self.prox.value(self.point)
        self.state.L = clip(self.state.L / 2, 1, 1e12) if self.memory.state.count else 1
        for _ in range(MOST_ROUNDS):
            before = self.state.value
            self.gradient_step()
            self.newton_step()
            if not before - self.state.value > -ACCURACY * min(self.state.value, 0):
                break
            if self.face.work > 6 * (20 + self.memory.state.count):
                break  # The next jump goes on from here, with a better model.
        self.state.bend = 0
        for i in range(self.d):
            self.state.bend += (self.point[i] - self.site.x[i]) * (
                self.gradient[i] - self.site.gradient[i])
        if not isfinite(self.state.bend):
            copy(self.d, self.site.x, self.point)
            self.state.bend = 0
        return 0.5 * fabs(self.state.bend)

    cdef int gradient_step(self) except -1 nogil:
        cdef Py_ssize_t i
        cdef double rise = 0, psi = 0, bend, allowed
        for _ in range(40):
            self.site.metric_steps(self.memory.diagonal, self.t)
            for i in range(self.d):
                self.t[i] /= self.state.L
                self.v[i] = self.point[i] - self.t[i] * self.gradient[i]
            self.prox.apply(self.v, self.t, self.trial)
            rise, allowed = self.try_point(&psi), 0
            bend = self.kernels.dot(self.stride, self.change, self.product)
            for i in range(self.d):
                allowed += square(self.change[i]) / self.t[i]
            if not bend > 1.5 * allowed:
                break
            self.state.L *= bend / allowed
        self.accept(self.t, rise, psi)
        return 0

    cdef int newton_step(self) except -1 nogil:
        cdef Py_ssize_t i
        cdef double gain, rise, psi, length = 1, rounding = fabs(self.state.psi)
        for i in range(self.d):
            self.face.residual[i] = -self.gradient[i] - self.subgradient[i]
            rounding += fabs(self.gradient[i] * self.point[i]) * (self.prox.slope[i] > 0)
        gain = self.face.solve(self.t, 0.1 * ACCURACY * max(-self.state.value, 0))
        while gain > 0 and length > 1e-6:
            self.follow(length, self.face.dx, self.face.dv, self.trial)
            rise = self.try_point(&psi)
            if rise <= 4 * DBL_EPSILON * rounding - 1e-3 * length * gain:
                self.accept(self.wide, rise, psi)
                break
            length *= 0.4
        return 0

    cdef double try_point(self, double* psi) except? -1 nogil:
        """Return how much the model rises from `point` to `trial`, and write psi there."""
        cdef Py_ssize_t i
        for i in range(self.d):
            self.change[i] = self.trial[i] - self.point[i]
        self.memory.multiply(self.change, self.product)
        psi[0] = self.prox.value(self.trial)
        return (psi[0] - self.state.psi) + self.kernels.dot(
            self.stride, self.change, self.gradient
        ) + 0.5 * self.kernels.dot(self.stride, self.change, self.product)

    cdef void accept(self, const double* t, double rise, double psi) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.d):
            self.point[i] = self.trial[i]
            self.gradient[i] += self.product[i]
            self.subgradient[i] = (self.v[i] - self.trial[i]) / t[i]
        self.state.value += rise
        self.state.psi = psi

    cdef int follow(
        self, double length, const double* dx, const double* dv, double* out
    ) except -1 nogil:
        """Go `length` times dx from `point`, as far as psi's face allows.

        A prox with a wider step returns the same point from the same subgradient, but
        holds at a kink the variables that a narrow one would carry across.
        """
        cdef Py_ssize_t i
        cdef double reach = 0, hold = 0, width = 1
        if self.prox.kinked:
            for i in range(self.d):
                if dx[i] != 0:
                    reach = max(reach, square(length * dx[i]) / self.t[i])
                    hold = max(hold, square(self.subgradient[i]) * self.t[i])
            if hold > 0:
                width = clip(2 * sqrt(reach / hold), 1, 1e8)
        for i in range(self.d):
            self.wide[i] = width * self.t[i]
            self.v[i] = self.point[i] + self.wide[i] * self.subgradient[i] + length * (
                dx[i] + width * (dv[i] - dx[i]))
        return self.prox.apply(self.v, self.wide, out)

    cdef int extend(self, double alpha, double* out) except -1 nogil:
        """Write the point `alpha` times as far from the site as `point`, for alpha > 1."""
        cdef Py_ssize_t i
        for i in range(self.d):
            self.change[i] = self.point[i] - self.site.x[i]
            self.product[i] = self.change[i] * (1 + self.t[i] * self.prox.l2[i])
        return self.follow(alpha - 1, self.change, self.product, out)
