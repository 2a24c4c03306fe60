# A linear model of the residuals around a centre, r + J @ s, which Broyden's update keeps current.

from libc.math cimport NAN, isfinite, sqrt
from libc.string cimport memset

from zolk._kernels.part cimport Part, numbers_of
from zolk._kernels.scalar cimport copy, square
from zolk._oracle.oracle cimport Probes, Residuals
from zolk._prox.prox cimport Prox

import numpy as np


cdef class Jacobian(Part):
    """The residuals r at a centre, and their Jacobian J.

    Its `d` counts the residuals, and `n` the variables. A column is stored as a row.
    """

    cdef Py_ssize_t n
    cdef Prox prox
    cdef Residuals residuals
    cdef double* x
    cdef double* r
    cdef double* columns
    cdef double* effect        # the norm of each column, at the last iterate
    cdef Py_ssize_t* measured  # whether each column is a difference at x
    cdef double* predicted     # the residuals that `predict` gives

    def __init__(self, Probes probes):
        self.set_size(probes.residuals.d)
        self.n = probes.d
        self.prox = probes.prox
        self.residuals = probes.residuals
        self.x = self.saved("x", self.n)
        self.r = self.saved("r", self.d)
        self.columns = self.saved_rows("columns", self.n)
        self.effect = self.saved("effect", self.n)
        self.measured = self.saved_indices("measured", self.n)
        self.predicted = self.scratch(self.d)

    def matrix(self):
        """Return J, with NaN in the columns that were not measured here, or None if none was."""
        cdef Py_ssize_t i
        cdef bint is_known = False
        rows = np.empty((self.n, self.d))
        for i in range(self.n):
            copy(self.d, self.column(i), numbers_of(rows) + i * self.d)
            is_known |= self.measured[i] != 0
            if not self.measured[i]:
                rows[i] = NAN
        return rows.T if is_known else None

    cdef inline double* column(self, Py_ssize_t i) noexcept nogil:
        return self.columns + i * self.stride

    cdef inline double dot(self, const double* a, const double* b) noexcept nogil:
        return self.kernels.dot(self.stride, a, b)

    cdef bint recentre(self, const double* x) noexcept nogil:
        """Return False if the residuals at x are no longer at hand."""
        cdef const double* row = self.residuals.find(x)
        cdef bint stays = self.residuals.is_same(x, self.x)
        if row != NULL:
            copy(self.d, row, self.r)
            copy(self.n, x, self.x)
        if not stays:
            memset(self.measured, 0, self.n * sizeof(Py_ssize_t))
        return stays or row != NULL

    cdef bint take_difference(self, Py_ssize_t i, Py_ssize_t age) noexcept nogil:
        """The evaluation of this age moved variable i alone. Return whether it was finite."""
        cdef Py_ssize_t k
        cdef const double* row = self.residuals.outputs(age)
        cdef double* column = self.column(i)
        cdef double factor = 1 / (self.residuals.point(age)[i] - self.x[i])
        if not isfinite(self.residuals.value_at(age) * factor):
            return False
        for k in range(self.d):
            column[k] = (row[k] - self.r[k]) * factor
        self.measured[i] = True
        return True

    cdef void take_stencil(self, Py_ssize_t i, Py_ssize_t age) noexcept nogil:
        """The same with the next evaluation too, by the parabola through all three points."""
        cdef Py_ssize_t k
        cdef const double* row = self.residuals.outputs(age - 1)
        cdef double a = self.residuals.point(age)[i] - self.x[i]
        cdef double b = self.residuals.point(age - 1)[i] - self.x[i]
        if isfinite(self.residuals.value_at(age - 1)) and self.take_difference(i, age):
            for k in range(self.d):
                self.column(i)[k] += a / (b - a) * (self.column(i)[k] - (row[k] - self.r[k]) / b)

    cdef void take_direction(self, Py_ssize_t i, const double* u) noexcept nogil:
        """Column i holds J @ u, for a u that ends with entry i. Solve for the column itself."""
        cdef Py_ssize_t k
        for k in range(i):
            if u[k] != 0:
                self.kernels.axpy(self.stride, -u[k], self.column(k), self.column(i))
        for k in range(self.d):
            self.column(i)[k] /= u[i]
        self.measured[i] = True

    cdef void note_effects(self, const double* squares) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.n):
            self.effect[i] = sqrt(squares[i])

    cdef double miss(self) noexcept nogil:
        """The norm by which the linear model has missed the last evaluation, or NaN."""
        Jacobian.predict(self, self.residuals.point(0))
        self.kernels.axpy(self.stride, -1, self.residuals.outputs(0), self.predicted)
        cdef double norm = sqrt(self.dot(self.predicted, self.predicted))
        return norm if isfinite(norm) else NAN

    # ---- What a subclass may do better

    cdef void note_difference(self, Py_ssize_t age) noexcept nogil:
        """`take_difference` has taken the evaluation of this age."""

    cdef void learn(self) noexcept nogil:
        """Take the last evaluation as a trial step, with the least change that explains it."""
        cdef Py_ssize_t i
        cdef const double* point = self.residuals.point(0)
        cdef double length = 0
        self.predict(point)
        self.kernels.axpy(self.stride, -1, self.residuals.outputs(0), self.predicted)
        for i in range(self.n):
            length += square(self.effect[i] * (point[i] - self.x[i]))
        if length > 0:
            for i in range(self.n):
                self.kernels.axpy(
                    self.stride, square(self.effect[i]) * (self.x[i] - point[i]) / length,
                    self.predicted, self.column(i))

    cdef void refit(self, const double* size) noexcept nogil:
        """Bring the model up to date, after `learn` or `recentre`."""

    cdef bint is_stale(self) noexcept nogil:
        """Whether it cannot go on without differences."""
        return False

    cdef bint is_curved(self) noexcept nogil:
        return False

    cdef const double* predict(self, const double* point) noexcept nogil:
        """Write `predicted` for this point, and return the columns there."""
        cdef Py_ssize_t i
        copy(self.d, self.r, self.predicted)
        for i in range(self.n):
            self.kernels.axpy(self.stride, point[i] - self.x[i], self.column(i), self.predicted)
        return self.columns
