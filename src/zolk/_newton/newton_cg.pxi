# Newton's step for the model, on the face of psi that the last prox found.
#
# Preconditioned conjugate gradients solve for it. They see the face only through `Prox.tangent`,
# so one solver serves every psi.

cimport cython
from libc.math cimport sqrt
from libc.string cimport memset

cimport zolk._tuning as tuning
from zolk._kernels.part cimport Part
from zolk._kernels.scalar cimport copy
from zolk._kernels.table cimport TwoLoop
from zolk._prox.prox cimport Prox
from zolk._values cimport SecantPairs


@cython.final
cdef class NewtonCG(Part):
    def __init__(self, Prox prox, HessianModel hessian, Py_ssize_t most_pairs):
        self.set_size(prox.d)
        self.prox, self.hessian = prox, hessian
        self.mask, self.curvature = self.scratch(self.d), self.scratch(self.d)
        self.rho, self.alpha = self.scratch(most_pairs), self.scratch(most_pairs)
        self.residual, self.product = self.scratch(self.d), self.scratch(self.d)
        self.zx, self.zv = self.scratch(self.d), self.scratch(self.d)
        self.px, self.pv = self.scratch(self.d), self.scratch(self.d)
        self.dx, self.dv = self.scratch(self.d), self.scratch(self.d)
        if hessian.band is not None:
            self.root = self.scratch(self.d)

    cdef int solve(
        self, SecantPairs pairs, const double* gradient, const double* subgradient,
        const double* t, Effort effort, NewtonStep* step,
    ) except -1 nogil:
        """The last prox had the steps `t`."""
        cdef Py_ssize_t i
        self.pairs, self.t = pairs, t
        for i in range(self.d):
            self.residual[i] = -gradient[i] - subgradient[i]
        self.restrict()
        self.factorise_band()
        memset(self.dx, 0, self.d * sizeof(double))
        memset(self.dv, 0, self.d * sizeof(double))
        step[0] = NewtonStep(self.dx, self.dv, 0, 0)
        return self.iterate(effort, step)

    cdef int iterate(self, Effort effort, NewtonStep* step) except -1 nogil:
        cdef Py_ssize_t i, n = self.stride
        cdef double rz, before, length, pBp
        self.precondition()
        rz = self.kernels.dot(n, self.residual, self.zx)
        copy(self.d, self.zx, self.px)
        copy(self.d, self.zv, self.pv)
        for _ in range(tuning.CG_ITERATIONS + 2 * self.pairs.count):
            if not 0.5 * rz > max(effort.negligible, effort.accuracy * step.predicted):
                break
            step.iterations += 1
            self.hessian.multiply(self.px, self.product)
            for i in range(self.d):
                self.product[i] += (self.pv[i] - self.px[i]) / self.t[i]
            pBp = self.kernels.dot(n, self.px, self.product)
            if not pBp > 0:
                break
            length = rz / pBp
            step.predicted += 0.5 * length * rz
            self.kernels.axpy(n, length, self.px, self.dx)
            self.kernels.axpy(n, length, self.pv, self.dv)
            if step.predicted > effort.decisive and step.iterations >= effort.iterations:
                break
            self.kernels.axpy(n, -length, self.product, self.residual)
            self.precondition()
            before, rz = rz, self.kernels.dot(n, self.residual, self.zx)
            for i in range(self.d):
                self.px[i] = self.zx[i] + rz / before * self.px[i]
                self.pv[i] = self.zv[i] + rz / before * self.pv[i]
        return 0

    cdef void restrict(self) noexcept nogil:
        """Restrict the pairs to the face, and add psi's curvature to them."""
        cdef Py_ssize_t i, k, n = self.stride
        cdef double sy, slope
        cdef const double* s
        self.curved = False
        for i in range(self.d):
            slope = self.prox.slope[i]
            self.mask[i] = slope > 0
            self.curvature[i] = (1 / slope - 1) / self.t[i] if slope > 0 else 0
            self.curved |= self.curvature[i] > 0
        for k in range(self.pairs.count):
            s = self.pairs.S + k * n
            sy = self.kernels.weighted_dot(n, s, self.pairs.Y + k * n, self.mask)
            if self.curved:
                sy += self.kernels.weighted_dot(n, s, s, self.curvature)
            self.rho[k] = 1 / sy if sy > tuning.LEAST_FACE_PAIR else 0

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
        """q = H @ q, by the two-loop recursion of L-BFGS."""
        cdef TwoLoop recursion = TwoLoop(
            self.pairs.count, self.pairs.S, self.pairs.Y, self.rho, self.mask, NULL, self.alpha)
        if self.curved:
            recursion.curvature = self.curvature
        self.kernels.first_loop(self.stride, &recursion, q)
        self.apply_first_inverse(q)
        self.kernels.second_loop(self.stride, &recursion, q)

    cdef void factorise_band(self) noexcept nogil:
        cdef Py_ssize_t i
        cdef const double* diagonal = self.hessian.diagonal()
        self.banded = self.hessian.is_banded()
        if self.banded:
            for i in range(self.d):
                self.root[i], self.product[i] = sqrt(diagonal[i]), self.curvature[i] / diagonal[i]
            self.banded = self.hessian.band.factorise(self.mask, self.product, 0)

    cdef void apply_first_inverse(self, double* q) noexcept nogil:
        """That of the matrix which B starts from, on this face and with psi's curvature."""
        cdef Py_ssize_t i
        cdef const double* diagonal = self.hessian.diagonal()
        if not self.banded:
            for i in range(self.d):
                q[i] /= diagonal[i] + self.curvature[i]
            return
        for i in range(self.d):
            q[i] /= self.root[i]
        self.hessian.band.solve(q)
        for i in range(self.d):
            q[i] /= self.root[i]
