# The linear constraints lower <= A @ x <= upper, held by rows and by columns without their zeros.

cimport cython
from libc.math cimport fabs
from libc.string cimport memset

from zolk._kernels.part cimport Part
from zolk._kernels.scalar cimport clip, copy, largest_size


@cython.final
cdef class RowMatrix(Part):
    """The sparse matrix A, whose rows are the linear constraints, with their limits.

    `layout` has the rows scaled, and ordered so that the `narrow` ones come first and form a
    `band`. `_problem/layout.py` makes it.
    """

    def __init__(self, layout):
        self.set_size(len(layout.variables))
        self.m = len(layout.lower)
        self.narrow = layout.narrow
        self.band = layout.band
        self.lower = <double*>self.constant(layout.lower)
        self.upper = <double*>self.constant(layout.upper)
        self.by_row = self.hold(layout.by_row)
        self.by_column = self.hold(layout.by_column)
        self.variables = self.constant_indices(layout.variables)
        self.equalities = (layout.lower == layout.upper).sum()

    cdef void set_limits(self, const double* lower, const double* upper) noexcept nogil:
        copy(self.m, lower, self.lower)
        copy(self.m, upper, self.upper)

    cdef Compressed hold(self, lines) except *:
        return Compressed(
            self.constant_indices(lines.starts), self.constant_indices(lines.indices),
            <double*>self.constant(lines.entries))

    cdef double product(self, Py_ssize_t j, const double* x, double* size) noexcept nogil:
        """Return A[j] @ x, and write the sum of the sizes of its terms."""
        cdef Py_ssize_t k
        cdef double term
        cdef double total = 0
        cdef double sizes = 0
        for k in range(self.by_row.starts[j], self.by_row.starts[j + 1]):
            term = self.by_row.entries[k] * x[self.by_row.indices[k]]
            total += term
            sizes += fabs(term)
        size[0] = sizes
        return total

    cdef void combine(
        self, Py_ssize_t count, const Py_ssize_t* rows, const double* weights, double* out,
        double* size,
    ) noexcept nogil:
        """out = weights @ A[rows], and `size` gets the sum of the sizes of each entry's terms."""
        cdef Py_ssize_t i, j, k
        cdef double term
        memset(out, 0, self.d * sizeof(double))
        memset(size, 0, self.d * sizeof(double))
        for j in range(count):
            if weights[j] != 0:
                for k in range(self.by_row.starts[rows[j]], self.by_row.starts[rows[j] + 1]):
                    i = self.by_row.indices[k]
                    term = weights[j] * self.by_row.entries[k]
                    out[i] += term
                    size[i] += fabs(term)

    cdef void expand(self, Py_ssize_t j, double* out) noexcept nogil:
        """out = A[j], zeros and all."""
        cdef Py_ssize_t i, k
        memset(out, 0, self.d * sizeof(double))
        for k in range(self.by_row.starts[j], self.by_row.starts[j + 1]):
            i = self.by_row.indices[k]
            out[i] = self.by_row.entries[k]

    cdef double overshoot(
        self, Py_ssize_t j, const double* x, double slop, double norm
    ) noexcept nogil:
        """How far A[j] @ x is above or, if negative, below its limits. 0 if within `allowance`."""
        cdef double size
        cdef double value = self.product(j, x, &size)
        cdef double over = value - clip(value, self.lower[j], self.upper[j])
        return 0 if fabs(over) <= allowance(slop, size, norm) else over

    cdef bint is_on_limit(self, Py_ssize_t j, const double* x, double norm) noexcept nogil:
        cdef double size
        cdef double value = self.product(j, x, &size)
        return min(value - self.lower[j], self.upper[j] - value) <= allowance(
            FEASIBILITY, size, norm)

    cdef bint admits(self, const double* x) noexcept nogil:
        cdef Py_ssize_t j
        cdef double norm = largest_size(self.d, x)
        for j in range(self.m):
            if self.overshoot(j, x, FEASIBILITY, norm) != 0:
                return False
        return True
