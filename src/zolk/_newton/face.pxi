# The face on which an iterate lies: the variables that can move, and the directions among them
# that keep every binding linear constraint on its limit.

cimport cython
from libc.math cimport fabs, hypot
from libc.string cimport memset

cimport zolk._tuning as tuning
from zolk._kernels.part cimport Part
from zolk._kernels.scalar cimport largest_size, unless_cancelled
from zolk._oracle.oracle cimport Probes
from zolk._prox.prox cimport on_kink
from zolk._values cimport Estimate, Iterate


@cython.final
cdef class Face(Part):
    """Its `rank` directions are orthonormal, in units of each variable's central interval."""

    def __init__(self, Probes probes, Py_ssize_t capacity):
        self.set_size(probes.d)
        self.probes, self.prox, self.capacity = probes, probes.prox, capacity
        self.variables = self.scratch_indices(capacity)
        self.Q = self.scratch(capacity * capacity)
        if self.prox.rows is not None:
            self.row, self.normal = self.scratch(self.d), self.scratch(capacity)
            self.slopes = self.scratch(capacity)

    cdef double* direction(self, Py_ssize_t j) noexcept nogil:
        return self.Q + j * self.n

    cdef bint find(self, Iterate at, const Estimate* known, const double* point) noexcept nogil:
        """Return False if too many variables can move.

        `point` ends a proximal gradient step. If it is NULL, psi is taken to hold nothing.
        """
        cdef Py_ssize_t j
        self.n = 0
        for j in range(self.probes.free_count):
            if self.can_move(at, known, point, self.probes.free[j]):
                if self.n == self.capacity:
                    return False
                self.variables[self.n] = self.probes.free[j]
                self.n += 1
        self.rank = self.n
        memset(self.Q, 0, self.n * self.n * sizeof(double))
        for j in range(self.n):
            self.direction(j)[j] = 1
        if self.prox.rows is not None and point != NULL:
            self.follow_rows(at, known, point)
        return True

    cdef bint can_move(
        self, Iterate at, const Estimate* known, const double* point, Py_ssize_t i
    ) noexcept nogil:
        cdef double x = at.x[i], h = fabs(known.offset[i])
        if point == NULL:
            return h > 0
        if point[i] == x and on_kink(self.prox, i, x) and (
            known.gradient[i] != 0 or self.prox.rows is not None
        ):
            return False
        return h > 0 and self.probes.least[i] <= x - h and x + h <= self.probes.most[i]

    cdef void follow_rows(
        self, Iterate at, const Estimate* known, const double* point
    ) noexcept nogil:
        cdef Py_ssize_t j, m
        cdef double norm = largest_size(self.d, at.x)
        for j in range(self.prox.rows.m):
            if self.rank and self.prox.rows.is_on_limit(j, at.x, norm) and (
                self.prox.rows.is_on_limit(j, point, norm)
            ):
                self.prox.rows.expand(j, self.row)
                for m in range(self.n):
                    self.normal[m] = known.offset[self.variables[m]] * self.probes.slope_along(
                        self.variables[m], self.row)
                self.drop_normal()

    cdef void drop_normal(self) noexcept nogil:
        """Turn the directions until only the last has a part along `normal`, and drop that one."""
        cdef Py_ssize_t j, m
        cdef double term, total, size, length
        for j in range(self.rank):
            total = size = 0
            for m in range(self.n):
                term = self.direction(j)[m] * self.normal[m]
                total += term
                size += fabs(term)
            self.slopes[j] = unless_cancelled(total, size, tuning.CANCELLED)
        for j in range(1, self.rank):
            if self.slopes[j - 1] != 0:
                length = hypot(self.slopes[j - 1], self.slopes[j])
                rotate(
                    self.n, self.slopes[j] / length, self.slopes[j - 1] / length,
                    self.direction(j - 1), self.direction(j), 1)
                self.slopes[j] = length
        self.rank -= self.slopes[self.rank - 1] != 0
