# The Gauss-Newton model of f's Hessian: B = J.T @ W @ J, plus a diagonal that damps it.
#
# W holds the second derivatives of the loss, and is the identity for plain least squares.

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY

from zolk._kernels.dense cimport factorise, inner, solve_lower, solve_upper
from zolk._kernels.part cimport as_matrix
from zolk._kernels.rounding cimport FEW_ULPS, LEAST_METRIC
from zolk._kernels.scalar cimport clip, square
from zolk._models.models cimport CurvatureModel
from zolk._oracle.oracle cimport Loss, Probes
from zolk._prox.prox cimport Watch

import numpy as np

# The damping is multiplied by this after a good step, and divided after a poor one.
cdef const double DAMPING_FACTOR = 0.1
# A step that gives less than this share of its predicted decrease raises the damping.
cdef const double DAMPING_RATIO = 0.1
# An outlier keeps this share of its weight in reweighted least squares. With none, a start at
# which all residuals are outliers has no curvature.
cdef const double OUTLIER_WEIGHT = 0.1
# A step that gives this share of its predicted decrease lowers the damping.
cdef const double UNDAMPING_RATIO = 0.75
# Marquardt's (1963) first damping, as a share of the metric
cdef const double FIRST_DAMPING = 1e-3
# From so many variables on, numpy's libraries are several times as fast. They get so many rows.
cdef const int LEAST_FOR_BLAS = 200
cdef const int BLOCK = 128


cdef class GaussNewton(CurvatureModel):
    """The Gauss-Newton matrix and its factor.

    As the model of a method, it is damped only by as much as keeps it definite.
    """

    cdef Loss loss
    cdef Watch watch
    cdef bint is_whole     # whether L is the factor for all variables, as they are damped now
    cdef double* matrix    # J.T @ W @ J
    cdef double* squares   # its diagonal
    cdef double* gradient  # of f, from the same J
    cdef double* damping
    cdef double* L
    cdef double* slope     # of f in each residual
    cdef double* weight
    cdef double* weighted  # a column, times that

    def __init__(self, Probes probes, Watch watch):
        CurvatureModel.__init__(self, probes.d)
        self.watch = watch
        self.loss = probes.residuals.loss
        self.matrix = self.saved_rows("matrix", self.d)
        self.damping = self.saved("damping", self.d)
        self.L = self.scratch(self.d * self.stride)
        self.squares = self.saved("squares", self.d)
        self.gradient = self.saved("gradient", self.d)
        if not self.loss.is_linear:
            self.slope = self.scratch(self.loss.d)
            self.weight = self.scratch(self.loss.d)
            self.weighted = self.scratch(self.loss.d)

    @cython.final
    cdef inline void weigh(self, const double* r) noexcept nogil:
        if not self.loss.is_linear:
            self.loss.weigh(r, OUTLIER_WEIGHT, self.slope, self.weight)

    @cython.final
    cdef inline double product(self, const double* a, const double* b) noexcept nogil:
        """a @ W @ b"""
        if self.loss.is_linear:
            return self.kernels.dot(self.loss.stride, a, b)
        return self.kernels.weighted_dot(self.loss.stride, a, b, self.weight)

    cdef int linearise(self, const double* columns, const double* r) except -1 nogil:
        cdef Py_ssize_t i, j
        cdef Py_ssize_t m = self.loss.stride
        cdef const double* column
        cdef double* row
        self.is_whole = False
        self.weigh(r)
        cdef const double* slope = r if self.loss.is_linear else self.slope
        self.kernels.dots(m, self.d, slope, columns, self.gradient)
        if self.d >= LEAST_FOR_BLAS:
            with gil:
                return self.multiply_in_blocks(columns)
        for i in range(self.d):
            self.watch.spend(i * m)
            column = columns + i * m
            row = self.matrix + i * self.stride
            if not self.loss.is_linear:
                self.kernels.multiply(m, column, self.weight, self.weighted)
                column = self.weighted
            self.kernels.dots(m, i + 1, column, columns, row)
            self.squares[i] = row[i]
            for j in range(i):
                self.matrix[j * self.stride + i] = row[j]
        return 0

    cdef int multiply_in_blocks(self, const double* columns) except -1:
        """Write the matrix. Between blocks, Ctrl-C and the clock are heard."""
        cdef Py_ssize_t i
        J = as_matrix(columns, self.d, self.loss.stride)
        B = as_matrix(self.matrix, self.d, self.stride)
        weight = 1 if self.loss.is_linear else as_matrix(self.weight, 1, self.loss.stride)
        for i in range(0, self.d, BLOCK):
            self.watch.look()
            end = min(i + BLOCK, self.d)
            with np.errstate(all="ignore"):
                B[i:end, :end] = (J[i:end] * weight) @ J[:end].T
            B[:end, i:end] = B[i:end, :end].T
        for i in range(self.d):
            self.squares[i] = self.matrix[i * self.stride + i]
        return 0

    @cython.final
    cdef double change(self, const double* x, const double* point) noexcept nogil:
        """Of f from x to this point, by the undamped model."""
        cdef Py_ssize_t i, j
        cdef double slope
        cdef double total = 0
        for i in range(self.d):
            slope = self.gradient[i] + 0.5 * self.squares[i] * (point[i] - x[i])
            for j in range(i):
                slope += self.matrix[i * self.stride + j] * (point[j] - x[j])
            total += slope * (point[i] - x[i])
        return total

    cdef double second_derivative(
        self, const double* r, const double* ahead, const double* miss
    ) noexcept nogil:
        """f's own, along a step by which the residuals go from r to `ahead` + `miss`."""
        cdef Py_ssize_t k
        cdef double total = 0
        if not self.loss.is_linear:
            self.loss.weigh(r, -INFINITY, self.slope, self.weight)
        for k in range(self.loss.d):
            total += square(ahead[k] - r[k]) * (1 if self.loss.is_linear else self.weight[k])
        return total + 2 * self.kernels.dot(
            self.loss.stride, r if self.loss.is_linear else self.slope, miss)

    cdef double square_of(self, const double* r, const double* change) noexcept nogil:
        """change @ W @ change, with W as it is at r."""
        self.weigh(r)
        return self.product(change, change)

    cdef void damp(self, double share, const double* metric) noexcept nogil:
        cdef Py_ssize_t i
        cdef double own
        self.is_whole = False
        for i in range(self.d):
            own = self.matrix[i * self.stride + i]
            self.damping[i] = max(
                share * metric[i], FEW_ULPS * DBL_EPSILON * self.d * own,
                LEAST_METRIC)
            self.diagonal[i] = own + self.damping[i]

    cdef void build(self, const double* metric) noexcept nogil:
        self.damp(0, metric)

    cdef bint is_measured(self) noexcept nogil:
        return True

    cdef bint has_inverse(self) noexcept nogil:
        return True

    cdef Py_ssize_t rows(self) noexcept nogil:
        return self.d

    cdef void multiply(self, const double* p, double* out) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.d):
            out[i] = self.damping[i] * p[i] + inner(
                self.kernels, self.d, self.matrix + i * self.stride, p)

    cdef void restrict(self, const double* mask, const double* extra) noexcept nogil:
        cdef Py_ssize_t i, j
        cdef Py_ssize_t n = self.stride
        cdef bint is_whole = extra == NULL
        for i in range(self.d):
            is_whole &= mask[i] != 0
        if is_whole and self.is_whole:
            return
        self.is_whole = is_whole
        for i in range(self.d):
            for j in range(i):
                self.L[i * n + j] = self.matrix[i * n + j] if mask[i] and mask[j] else 0
            self.L[i * n + i] = self.diagonal[i] + (0 if extra == NULL else extra[i])
        if self.d < LEAST_FOR_BLAS or not self.factorise_by_lapack():
            factorise(self.kernels, self.d, n, self.L)

    cdef bint factorise_by_lapack(self) noexcept with gil:
        """Return False if rounding has eaten a pivot, which only `factorise` can mend."""
        L = as_matrix(self.L, self.d, self.stride)[:, :self.d]
        try:
            L[...] = np.linalg.cholesky(L)
        except (np.linalg.LinAlgError, MemoryError):
            return False
        np.fill_diagonal(L, 1 / L.diagonal())
        return True

    cdef void solve(self, const double* mask, const double* extra, double* q) noexcept nogil:
        solve_lower(self.kernels, self.d, self.stride, self.L, q)
        self.whiten(q)

    cdef void whiten(self, double* z) noexcept nogil:
        """Turn z into a step of which the restricted B makes s @ B @ s = z @ z."""
        solve_upper(self.kernels, self.d, self.stride, self.L, z)


cdef struct MarquardtState:
    double share  # of the metric


@cython.final
cdef class Marquardt(GaussNewton):
    """The Gauss-Newton matrix with Marquardt's damping (1963).

    For a line search, which cannot turn a step: it is damped more after each poor one.
    """

    cdef public MarquardtState state

    def __init__(self, Probes probes, Watch watch):
        GaussNewton.__init__(self, probes, watch)
        self.declare_state(&self.state, sizeof(self.state))
        self.reset()

    cdef void build(self, const double* metric) noexcept nogil:
        self.damp(self.state.share, metric)

    cdef void reset(self) noexcept nogil:
        self.state.share = max(self.state.share, FIRST_DAMPING)

    cdef void note_step(self, double ratio) noexcept nogil:
        if ratio > UNDAMPING_RATIO:
            self.state.share *= DAMPING_FACTOR
        elif ratio < DAMPING_RATIO:
            self.state.share = clip(self.state.share / DAMPING_FACTOR, DBL_EPSILON, 1)
