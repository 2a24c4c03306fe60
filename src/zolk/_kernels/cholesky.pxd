# Dense Cholesky on padded rows, built from the vector kernels.

from libc.math cimport sqrt

from zolk._kernels.scalar cimport padded
from zolk._kernels.table cimport Kernels


cdef inline double leading_dot(
    const Kernels* kernels, Py_ssize_t n, const double* a, const double* b
) noexcept nogil:
    """a[:n] @ b[:n], for an n that is not padded."""
    cdef double total = kernels.dot(n & ~7, a, b)
    cdef Py_ssize_t i
    for i in range(n & ~7, n):
        total += a[i] * b[i]
    return total


cdef inline void factorise(
    const Kernels* kernels, Py_ssize_t n, double* matrix, double floor
) noexcept nogil:
    """Turn the lower triangle into its factor. Pivots keep `floor` of their diagonal."""
    cdef Py_ssize_t i, j
    cdef double* row
    cdef double* above
    for i in range(n):
        row = matrix + i * padded(n)
        for j in range(i):
            above = matrix + j * padded(n)
            row[j] = (row[j] - leading_dot(kernels, j, row, above)) / above[j]
        row[i] = sqrt(max(row[i] - leading_dot(kernels, i, row, row), floor * row[i]))


cdef inline void substitute(
    const Kernels* kernels, Py_ssize_t n, const double* factor, double* v
) noexcept nogil:
    """v = inv(factor @ factor.T) @ v"""
    cdef Py_ssize_t i, j
    cdef const double* row
    for i in range(n):
        row = factor + i * padded(n)
        v[i] = (v[i] - leading_dot(kernels, i, row, v)) / row[i]
    for i in range(n - 1, -1, -1):
        row = factor + i * padded(n)
        v[i] /= row[i]
        kernels.axpy(i & ~7, -v[i], row, v)
        for j in range(i & ~7, i):
            v[j] -= v[i] * row[j]
