"""Newton's step for the model on the face of psi that the last prox found.

Conjugate gradients solve for it. They see the face only through `Prox.tangent`, so one
solver serves every psi.
"""

cimport cython
from libc.string cimport memset

from zolk._jump.memory cimport Memory
from zolk._kernels.part cimport Part
from zolk._kernels.scalar cimport copy


@cython.final
cdef class Face(Part):
    def __init__(self, Memory memory):
        self.set_size(memory.d)
        self.memory, self.prox = memory, memory.site.prox
        self.mask, self.curvature = self.scratch(self.d), self.scratch(self.d)
        self.rho, self.alpha = self.scratch(memory.capacity), self.scratch(memory.capacity)
        self.residual, self.product = self.scratch(self.d), self.scratch(self.d)
        self.zx, self.zv = self.scratch(self.d), self.scratch(self.d)
        self.px, self.pv = self.scratch(self.d), self.scratch(self.d)
        self.dx, self.dv = self.scratch(self.d), self.scratch(self.d)

    cdef double solve(self, const double* t, double negligible) except -1 nogil:
        """From minus the gradient in `residual`, write the step to dx and dv; return its gain."""
        cdef Py_ssize_t i
        cdef double rz, before, length, bend, gain = 0
        self.t = t
        self.prepare()
        memset(self.dx, 0, self.d * sizeof(double))
        memset(self.dv, 0, self.d * sizeof(double))
        self.precondition()
        rz = self.kernels.dot(self.stride, self.residual, self.zx)
        copy(self.d, self.zx, self.px)
        copy(self.d, self.zv, self.pv)
        for _ in range(20 + 2 * self.memory.state.count):
            if not 0.5 * rz > max(negligible, 1e-4 * gain):
                break
            self.work += 1
            self.memory.multiply(self.px, self.product)
            for i in range(self.d):
                self.product[i] += (self.pv[i] - self.px[i]) / t[i]
            bend = self.kernels.dot(self.stride, self.px, self.product)
            if not bend > 0:
                break
            length = rz / bend
            gain += 0.5 * length * rz
            self.kernels.axpy(self.stride, length, self.px, self.dx)
            self.kernels.axpy(self.stride, length, self.pv, self.dv)
            self.kernels.axpy(self.stride, -length, self.product, self.residual)
            self.precondition()
            before, rz = rz, self.kernels.dot(self.stride, self.residual, self.zx)
            for i in range(self.d):
                self.px[i] = self.zx[i] + rz / before * self.px[i]
                self.pv[i] = self.zv[i] + rz / before * self.pv[i]
        return gain

    cdef void prepare(self) noexcept nogil:
        """Restrict the pairs to the face, and add psi's curvature to them."""
        cdef Py_ssize_t i, k
        cdef double sy, slope
        cdef const double* s
        self.curved = False
        for i in range(self.d):
            slope = self.prox.slope[i]
            self.mask[i] = slope > 0
            self.curvature[i] = (1 / slope - 1) / self.t[i] if slope > 0 else 0
            self.curved |= self.curvature[i] > 0
        for k in range(self.memory.state.count):
            s = self.memory.S + k * self.stride
            sy = self.kernels.weighted_dot(
                self.stride, s, self.memory.Y + k * self.stride, self.mask)
            if self.curved:
                sy += self.kernels.weighted_dot(self.stride, s, s, self.curvature)
            self.rho[k] = 1 / sy if sy > 0.2 else 0

    cdef int precondition(self) except -1 nogil:
        """z = T @ H @ T.T @ residual, with T the tangent map and H an inverse Hessian."""
        cdef Py_ssize_t i
        cdef double* q = self.product
        if self.prox.separable:
            for i in range(self.d):
                q[i] = self.mask[i] * self.residual[i]
        else:
            for i in range(self.d):
                q[i] = self.prox.slope[i] * self.t[i] * self.residual[i]
            self.prox.tangent(q, self.zv, self.zx)
            for i in range(self.d):
                q[i] = self.zx[i] / (self.prox.slope[i] * self.t[i]) if self.mask[i] else 0
                # The rest is a change of multipliers, and would only feed rounding.
                if not self.prox.scalar_step and not self.curved:
                    self.residual[i] = q[i]
        self.two_loop(q)
        return self.prox.tangent(q, self.zv, self.zx)

    cdef void two_loop(self, double* q) noexcept nogil:
        cdef Py_ssize_t i, k, n = self.stride
        cdef double beta
        cdef const double* S = self.memory.S
        cdef const double* Y = self.memory.Y
        for k in range(self.memory.state.count - 1, -1, -1):
            self.alpha[k] = self.rho[k] * self.kernels.dot(n, S + k * n, q)
            self.kernels.weighted_axpy(n, -self.alpha[k], Y + k * n, self.mask, q)
            if self.curved:
                self.kernels.weighted_axpy(n, -self.alpha[k], S + k * n, self.curvature, q)
        for i in range(self.d):
            q[i] /= self.memory.diagonal[i] + self.curvature[i]
        for k in range(self.memory.state.count):
            beta = self.kernels.dot(n, Y + k * n, q)
            if self.curved:
                beta += self.kernels.weighted_dot(n, S + k * n, q, self.curvature)
            self.kernels.weighted_axpy(
                n, self.alpha[k] - self.rho[k] * beta, S + k * n, self.mask, q)
