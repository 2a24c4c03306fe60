# Minimises g @ s + s @ B @ s / 2 + psi(x + s) over the step s, with no evaluation of f.
#
# A proximal gradient step finds a face of psi, and a Newton step follows it. Each lowers the
# model, so stopping early still leaves a descent direction, which the line search then tests.

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport fabs, isfinite, sqrt

cimport zolk._tuning as tuning
from zolk._kernels.part cimport Part
from zolk._kernels.scalar cimport clip, copy, square
from zolk._prox.prox cimport Prox
from zolk._values cimport Iterate, SecantPairs


@cython.final
cdef class Subproblem(Part):
    """`most_pairs` is the most that `hessian.update` ever returns."""

    def __init__(self, Prox prox, HessianModel hessian, Py_ssize_t most_pairs):
        self.set_size(prox.d)
        self.prox, self.hessian, self.newton = prox, hessian, NewtonCG(prox, hessian, most_pairs)
        self.point = self.saved("point", self.d)
        self.subgradient = self.saved("subgradient", self.d)
        self.t = self.saved("t", self.d)
        self.gradient, self.v = self.scratch(self.d), self.scratch(self.d)
        self.wide, self.trial = self.scratch(self.d), self.scratch(self.d)
        self.move, self.product = self.scratch(self.d), self.scratch(self.d)

    cdef double solve(
        self, Iterate at, const double* gradient, SecantPairs pairs, double decisive
    ) except -1 nogil:
        """Return s @ B @ s / 2: a predicted decrease that rounding in psi cannot spoil.

        A decrease above `decisive` rules out a stop, so then a rough solution will do.
        """
        cdef Py_ssize_t i
        self.state.L = clip(self.state.L / 2, 1, tuning.MOST_LIPSCHITZ) if pairs.count else 1
        self.start(at, gradient)
        self.descend(pairs, decisive)
        self.state.sBs = 0
        for i in range(self.d):
            self.state.sBs += (self.point[i] - at.x[i]) * (self.gradient[i] - gradient[i])
        if not isfinite(self.state.sBs):
            copy(self.d, at.x, self.point)
            self.state.sBs = 0
        return 0.5 * fabs(self.state.sBs)

    cdef int start(self, Iterate at, const double* gradient) except -1 nogil:
        """Start at the iterate, or go on from the last solution if that was cut short."""
        cdef double rise, psi
        copy(self.d, self.point, self.trial)
        copy(self.d, at.x, self.point)
        copy(self.d, gradient, self.gradient)
        self.state.change, self.state.psi = 0, at.psi
        if self.state.cut:
            rise = self.try_point(&psi)
            if rise < 0:
                self.accept(self.t, rise, psi)
        return 0

    cdef int descend(self, SecantPairs pairs, double decisive) except -1 nogil:
        cdef bint banded = self.hessian.is_banded()
        cdef double before, accuracy = tuning.BAND_ACCURACY if banded else tuning.MODEL_ACCURACY
        cdef double rows = max(tuning.SOLVE_OPERATIONS / self.d, tuning.SOLVE_GRADIENTS * self.d)
        cdef double affordable = max(tuning.LEAST_PRODUCTS, rows / (pairs.count + 1))
        cdef Py_ssize_t products = 0, most = tuning.CG_BUDGET * (tuning.CG_ITERATIONS + pairs.count)
        self.state.cut = False
        for _ in range(tuning.MOST_MODEL_ROUNDS + banded * self.d):
            before = self.state.change
            self.gradient_step()
            if products and fabs(before - self.state.change) <= -tuning.SETTLED * before:
                break
            products += 1 + self.newton_step(pairs, Effort(
                accuracy, tuning.CG_ACCURACY * accuracy * max(-self.state.change, 0),
                decisive + self.state.change, affordable / tuning.LEAST_ROUNDS))
            if not before - self.state.change > -accuracy * min(self.state.change, 0):
                break
            self.state.cut = (products > most and not banded) or (
                products > affordable and -self.state.change > decisive)
            if self.state.cut:
                break
        return 0

    cdef Solution solution(self) noexcept nogil:
        return Solution(self.point, self.state.change, self.state.sBs)

    cdef int extend(self, Iterate at, double alpha, double* out) except -1 nogil:
        """Write the point `alpha` times as far from the iterate as the solution, for alpha > 1."""
        cdef Py_ssize_t i
        for i in range(self.d):
            self.move[i] = self.point[i] - at.x[i]
            self.product[i] = self.move[i] * (1 + self.t[i] * self.prox.l2[i])
        return self.follow(alpha - 1, self.move, self.product, out)

    cdef int gradient_step(self) except -1 nogil:
        cdef Py_ssize_t i
        cdef double rise = 0, psi = 0, pBp, allowed
        for _ in range(tuning.MOST_BACKTRACKS):
            self.prox.steps_for(self.hessian.diagonal(), self.t)
            for i in range(self.d):
                self.t[i] /= self.state.L
                self.v[i] = self.point[i] - self.t[i] * self.gradient[i]
            self.prox.apply(self.v, self.t, self.trial)
            rise, allowed = self.try_point(&psi), 0
            pBp = self.kernels.dot(self.stride, self.move, self.product)
            for i in range(self.d):
                allowed += square(self.move[i]) / self.t[i]
            if not pBp > tuning.OVERSTEP * allowed:
                break
            self.state.L *= pBp / allowed
        self.accept(self.t, rise, psi)
        return 0

    cdef Py_ssize_t newton_step(self, SecantPairs pairs, Effort effort) except -1 nogil:
        """Return how many iterations of conjugate gradients it took."""
        cdef Py_ssize_t i
        cdef NewtonStep step
        cdef double rise, psi, length = 1, size = fabs(self.state.psi)
        for i in range(self.d):
            size += fabs(self.gradient[i] * self.point[i]) * (self.prox.slope[i] > 0)
        cdef double rounding = tuning.ARMIJO_ULPS * DBL_EPSILON * size
        self.newton.solve(pairs, self.gradient, self.subgradient, self.t, effort, &step)
        while step.predicted > 0 and length > tuning.LEAST_NEWTON_LENGTH:
            self.follow(length, step.dx, step.dv, self.trial)
            rise = self.try_point(&psi)
            if rise <= rounding - tuning.ARMIJO * length * step.predicted:
                self.accept(self.wide, rise, psi)
                break
            length *= tuning.NEWTON_BACKTRACK
        return step.iterations

    cdef double try_point(self, double* psi) except? -1 nogil:
        """Return how much the model rises from `point` to `trial`, and write psi there."""
        cdef Py_ssize_t i
        for i in range(self.d):
            self.move[i] = self.trial[i] - self.point[i]
        self.hessian.multiply(self.move, self.product)
        psi[0] = self.prox.value(self.trial)
        return (psi[0] - self.state.psi) + self.kernels.dot(
            self.stride, self.move, self.gradient
        ) + 0.5 * self.kernels.dot(self.stride, self.move, self.product)

    cdef void accept(self, const double* t, double rise, double psi) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.d):
            self.point[i] = self.trial[i]
            self.gradient[i] += self.product[i]
            self.subgradient[i] = (self.v[i] - self.trial[i]) / t[i]
        self.state.change += rise
        self.state.psi = psi

    cdef int follow(
        self, double length, const double* dx, const double* dv, double* out
    ) except -1 nogil:
        """Go `length` times dx from `point`, as far as psi's face allows.

        A prox with a wider step returns the same point from the same subgradient, but holds at
        a kink the variables that a narrow one would carry across.
        """
        cdef Py_ssize_t i
        cdef double reach = 0, hold = 0, width = 1
        if self.prox.kinked:
            for i in range(self.d):
                if dx[i] != 0:
                    reach = max(reach, square(length * dx[i]) / self.t[i])
                    hold = max(hold, square(self.subgradient[i]) * self.t[i])
            if hold > 0:
                width = clip(2 * sqrt(reach / hold), 1, tuning.WIDEST_PROX)
        for i in range(self.d):
            self.wide[i] = width * self.t[i]
            self.v[i] = self.point[i] + self.wide[i] * self.subgradient[i] + length * (
                dx[i] + width * (dv[i] - dx[i]))
        return self.prox.apply(self.v, self.wide, out)
