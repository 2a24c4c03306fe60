# The last iterate, and from it the curvature pair of the step that left it.

cimport cython
from libc.math cimport copysign, fabs

cimport zolk._tuning as tuning
from zolk._kernels.part cimport Part
from zolk._kernels.scalar cimport clip, copy
from zolk._values cimport CurvaturePair, Estimate, Iterate, curvature_error

cdef enum:
    SKIPPED = -1  # stands for the error of a slope that was not probed

cdef struct SecantState:
    double f
    double value
    bint waiting  # for the gradient at the new iterate


@cython.final
cdef class Secant(Part):
    cdef public SecantState state
    cdef double* x
    cdef double* gradient
    cdef double* error
    cdef double* s
    cdef double* y

    def __init__(self, Py_ssize_t d):
        self.set_size(d)
        self.x = self.saved("x", d)
        self.gradient = self.saved("gradient", d)
        self.error = self.saved("error", d)
        self.s, self.y = self.scratch(d), self.scratch(d)

    cdef inline bint is_waiting(self) noexcept nogil:
        return self.state.waiting

    cdef inline double last_f(self) noexcept nogil:
        return self.state.f

    cdef inline double decrease(self, Iterate at) noexcept nogil:
        return self.state.value - at.value

    cdef void leave(self, Iterate at, const Estimate* known) noexcept nogil:
        cdef Py_ssize_t i
        copy(self.d, at.x, self.x)
        copy(self.d, known.gradient, self.gradient)
        for i in range(self.d):
            self.error[i] = SKIPPED if known.age[i] else known.error[i]
        self.state = SecantState(at.f, at.value, True)

    cdef inline void drop(self) noexcept nogil:
        self.state.waiting = False

    cdef CurvaturePair close(self, Iterate at, const Estimate* known) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.d):
            self.s[i] = at.x[i] - self.x[i]
            self.y[i] = 0 if known.age[i] or self.error[i] == SKIPPED else (
                known.gradient[i] - self.gradient[i])
        self.state.waiting = False
        return CurvaturePair(
            self.s, self.y, self.error, known.error, known.metric, self.decrease(at), False,
            not known.incomplete)

    cdef double trapezoid_error(self, Iterate at, const Estimate* known) noexcept nogil:
        """The change of f less what the two gradients imply. It is 0 for an exact quadratic."""
        cdef Py_ssize_t i
        cdef double trapezoid = 0
        for i in range(self.d):
            trapezoid += 0.5 * self.s[i] * (known.gradient[i] + self.gradient[i])
        return at.f - self.state.f - trapezoid

    cdef double correct(self, const CurvaturePair* pair, double error, double noise) noexcept nogil:
        """Return how far f was from quadratic along the step, from 0 to 1, and allow for that.

        y gives the mean curvature along the step. The cubic through both values and both slopes
        gives the curvature at its end, which is the one that the next step meets.
        """
        cdef Py_ssize_t i
        cdef double sy = self.kernels.dot(self.stride, pair.s, pair.y), factor
        cdef double excess = (
            fabs(error) - tuning.MISFIT_SIGMAS * (noise + curvature_error(self.d, pair.s, pair)))
        if not excess > 0:
            return 0
        if sy > 0:
            factor = 1 - 6 * copysign(excess, error) / sy  # formula
            factor = clip(factor, tuning.LEAST_END_CURVATURE, tuning.MOST_END_CURVATURE)
            for i in range(self.d):
                self.y[i] *= factor
        return min(1, excess / fabs(sy))
