# Variables whose effect others can undo, as with a and b in a * exp(b - t).
#
# Along such a direction the gradient is only the error of the differences, and there is no
# curvature to hold a step. A fit that is stuck may therefore take the column of the later variable
# to be exactly what the earlier ones make of it. Before a stop, two long probes test that.

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport fabs, sqrt
from libc.string cimport memset

from zolk._kernels.dense cimport inner, solve_lower, solve_upper
from zolk._kernels.rounding cimport FEW_ULPS, LARGE
from zolk._kernels.scalar cimport copy, scatter, square
from zolk._oracle.oracle cimport Probes
from zolk._prox.prox cimport Watch

# A column is redundant if the others leave no more than this share of its square, which is
# what the errors of forward differences may leave.
cdef const double REDUNDANT = 1e-13
# The test of a redundant variable moves the others by at most this share of their sizes.
cdef const double REDUNDANT_REACH = 1e-3
# It passes if no more than this share of its effect is new.
cdef const double REDUNDANT_MISS = 1e-3
# The test of a redundant variable must be able to see this share of its effect.
cdef const double RESOLVED_SLOPE = 1e-10


cdef struct TruncatedState:
    bint active


@cython.final
cdef class Truncated(GaussNewton):
    """A Gauss-Newton model that can leave out redundant variables.

    Only for a psi that is at most bounds, since any other may prefer a place along the way.
    """

    cdef public TruncatedState state
    cdef Jacobian jacobian
    cdef double* K  # the Cholesky factor for the variables that are kept, with zeros for others
    cdef double* work
    cdef Py_ssize_t* redundant

    def __init__(self, Probes probes, Watch watch, Jacobian jacobian):
        GaussNewton.__init__(self, probes, watch)
        self.declare_state(&self.state, sizeof(self.state))
        self.jacobian = jacobian
        self.K = self.scratch(self.d * self.stride)
        self.work = self.scratch(self.d)
        self.redundant = self.scratch_indices(self.d)

    cdef bint activate(self) except -1 nogil:
        """Return whether that is a new remedy. A real valley would suffer from it at first."""
        if self.state.active:
            return False
        self.linearise(self.jacobian.columns, self.jacobian.r)
        self.state.active = True
        return self.find()

    cdef int linearise(self, const double* columns, const double* r) except -1 nogil:
        cdef Py_ssize_t i
        GaussNewton.linearise(self, columns, r)
        if not self.find():
            return 0
        copy(self.d, self.gradient, self.work)
        solve_lower(self.kernels, self.d, self.stride, self.K, self.work)
        for i in range(self.d):
            if self.redundant[i]:
                self.gradient[i] = inner(self.kernels, i, self.K + i * self.stride, self.work)
        return 0

    cdef bint find(self) noexcept nogil:
        """Mark the redundant ones among the variables off their bounds. Return whether any is."""
        cdef Py_ssize_t i
        cdef double* row
        cdef double own, pivot
        cdef bint is_free
        cdef bint found = False
        if self.state.active:
            for i in range(self.d):
                row = self.K + i * self.stride
                own = self.matrix[i * self.stride + i]
                copy(i, self.matrix + i * self.stride, row)
                solve_lower(self.kernels, i, self.stride, self.K, row)
                pivot = own - inner(self.kernels, i, row, row)
                is_free = own > 0 and (
                    self.jacobian.prox.lower[i] < self.jacobian.x[i] < self.jacobian.prox.upper[i])
                self.redundant[i] = is_free and pivot <= REDUNDANT * own
                row[i] = 1 / sqrt(pivot) if is_free and not self.redundant[i] else 0
                found |= self.redundant[i]
        return found

    cdef void undo(self, double* v) noexcept nogil:
        """Turn J.T @ W @ y into the step of the kept variables that best mimics the change y."""
        solve_lower(self.kernels, self.d, self.stride, self.K, v)
        solve_upper(self.kernels, self.d, self.stride, self.K, v)

    # ---- The test

    cdef void write_direction(self, const double* scale, double* u) noexcept nogil:
        """Write a step that should change nothing, and that fits in the bounds on both sides."""
        cdef Py_ssize_t i
        cdef double room
        cdef double length = LARGE
        for i in range(self.d):
            u[i] = self.redundant[i] * (0.5 + scatter(i)) * scale[i]
        self.multiply(u, self.work)
        self.undo(self.work)
        for i in range(self.d):
            u[i] -= self.work[i]
            room = 0.5 * min(
                self.jacobian.x[i] - self.jacobian.prox.lower[i],
                self.jacobian.prox.upper[i] - self.jacobian.x[i])
            if u[i] != 0:
                length = min(length, min(REDUNDANT_REACH * scale[i], room) / fabs(u[i]))
        for i in range(self.d):
            u[i] *= length

    cdef bint is_idle(self, const double* u, double terms, double* y) noexcept nogil:
        """Take the last two evaluations, at x + u and x - u. y has room for residuals.

        The way bends, so the residuals change, but only as the kept variables can change them. On
        a saddle the even part of the change is new, and in a real valley the odd part.
        """
        cdef Py_ssize_t i
        cdef double effect = 0
        cdef double rounding = FEW_ULPS * DBL_EPSILON * terms
        self.find()
        for i in range(self.d):
            effect += self.matrix[i * self.stride + i] * square(u[i])
        effect = sqrt(effect)
        return rounding <= RESOLVED_SLOPE * effect and self.novelty(-1, y) <= rounding and (
            self.novelty(1, y) <= square(REDUNDANT_MISS) * effect)

    cdef double novelty(self, double sign, double* y) noexcept nogil:
        """The norm of what the kept columns leave of the odd or the even part."""
        cdef Py_ssize_t i, k
        cdef Py_ssize_t m = self.loss.stride
        cdef const double* r = self.jacobian.r
        cdef const double* ahead = self.jacobian.residuals.outputs(1)
        cdef const double* behind = self.jacobian.residuals.outputs(0)
        memset(y, 0, m * sizeof(double))
        for k in range(self.loss.d):
            y[k] = 0.5 * ((ahead[k] - r[k]) + sign * (behind[k] - r[k]))
        self.weigh(r)
        for i in range(self.d):
            self.work[i] = self.product(self.jacobian.column(i), y)
        self.undo(self.work)
        for i in range(self.d):
            self.kernels.axpy(m, -self.work[i], self.jacobian.column(i), y)
        return sqrt(self.product(y, y))
