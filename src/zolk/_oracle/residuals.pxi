# The residuals of the last evaluations, each beside its point, and those of the best point.

cimport cython
from libc.math cimport isfinite
from libc.string cimport memcmp

from zolk._kernels.part cimport Part, new_array
from zolk._kernels.scalar cimport copy


@cython.final
cdef class Residuals(Part):
    """A ring with room for `capacity` evaluations at points of n variables. Its `d` is their m."""

    def __init__(self, Loss loss, Py_ssize_t n, Py_ssize_t capacity):
        self.set_size(loss.d)
        self.loss, self.n = loss, n
        self.slots = capacity + 1  # A function that fails may leave the next one half written.
        self.rows, self.points = self.saved_rows("rows", self.slots), self.saved(
            "points", self.slots * n)
        self.values = self.saved("values", self.slots)
        self.best, self.best_point = self.saved("best", self.d), self.saved("best_point", n)

    cdef bint is_sound(self) noexcept:
        return 0 <= self.state.next < self.slots and 0 <= self.state.held < self.slots

    cdef const double* find(self, const double* x) noexcept nogil:
        """Return the last finite residuals at x, or NULL if they are gone."""
        cdef Py_ssize_t age
        for age in range(self.state.held):
            if self.is_same(x, self.point(age)) and isfinite(self.values[self.slot(age)]):
                return self.row(age)
        return self.best if self.state.has_best and self.is_same(x, self.best_point) else NULL

    cdef void pin(self, const double* x) noexcept nogil:
        """x is the best point, so its residuals must outlast the ring."""
        self.pin_row(x, self.find(x))

    cdef void pin_row(self, const double* x, const double* row) noexcept nogil:
        self.state.has_best = row != NULL
        if row != NULL and row != self.best:
            copy(self.d, row, self.best)
            copy(self.n, x, self.best_point)

    cdef bint is_same(self, const double* x, const double* y) noexcept nogil:
        return x[0] == y[0] and memcmp(x, y, self.n * sizeof(double)) == 0

    def at(self, x):
        """Return the residuals at a flat array as a new one, or None if they are not known."""
        cdef Part call = Part(self.n)
        cdef const double* row = self.find(<double*>call.constant(x))
        return None if row == NULL else new_array(row, self.d)
