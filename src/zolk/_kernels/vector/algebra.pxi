# Sums, products and rotations of vectors.

from libc.math cimport fabs

from zolk._kernels.scalar cimport unless_cancelled
from zolk._kernels.simd cimport In, Out, whole
from zolk._kernels.table cimport Rotation, TwoLoop


cdef inline double fold(const double* s) noexcept nogil:
    """Return the sum of eight accumulators, in a fixed order."""
    cdef double[4] halves
    cdef Py_ssize_t j
    for j in range(4):
        halves[j] = s[j] + s[j + 4]
    return (halves[0] + halves[2]) + (halves[1] + halves[3])


cdef inline double dot(Py_ssize_t n, const double* a, const double* b) noexcept nogil:
    cdef double[8] s = [0, 0, 0, 0, 0, 0, 0, 0]
    cdef Py_ssize_t i, j
    for i in range(n >> 3):
        for j in range(8):
            s[j] += a[8 * i + j] * b[8 * i + j]
    for i in range(n & ~7, whole(n)):
        s[i & 7] += a[i] * b[i]
    return fold(s)


cdef inline double weighted_dot(
    Py_ssize_t n, const double* a, const double* b, const double* weight
) noexcept nogil:
    cdef double[8] s = [0, 0, 0, 0, 0, 0, 0, 0]
    cdef Py_ssize_t i, j
    for i in range(n >> 3):
        for j in range(8):
            s[j] += a[8 * i + j] * b[8 * i + j] * weight[8 * i + j]
    for i in range(n & ~7, whole(n)):
        s[i & 7] += a[i] * b[i] * weight[i]
    return fold(s)


cdef double any_dot(Py_ssize_t n, const double* a, const double* b) noexcept nogil:
    # A small fit spends much of its time on the least length, where the loop would cost most.
    return dot(8, a, b) if n == 8 else dot(n, a, b)


cdef double any_weighted_dot(
    Py_ssize_t n, const double* a, const double* b, const double* weight
) noexcept nogil:
    return weighted_dot(8, a, b, weight) if n == 8 else weighted_dot(n, a, b, weight)


cdef void dots(
    Py_ssize_t n, Py_ssize_t count, const double* a, const double* rows, double* out
) noexcept nogil:
    # out = rows @ a
    cdef Py_ssize_t k
    for k in range(count):
        out[k] = dot(n, a, rows + k * n)


cdef void axpy(Py_ssize_t n, double a, In x, Out out) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(whole(n)):
        out[i] += a * x[i]


cdef void multiply(Py_ssize_t n, In a, In b, Out out) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(whole(n)):
        out[i] = a[i] * b[i]


cdef inline void weighted_axpy(Py_ssize_t n, double a, In x, In weight, Out out) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(whole(n)):
        out[i] += a * x[i] * weight[i]


cdef inline void add_pair(Py_ssize_t n, double a, In y, double b, In v, Out out) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(whole(n)):
        out[i] = out[i] + a * y[i] - b * v[i]


cdef inline void add_rows(
    Py_ssize_t n, Py_ssize_t count, const double* Y, const double* V, const double* p, double* out
) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(count):
        add_pair(n, dot(n, Y + k * n, p), Y + k * n, dot(n, V + k * n, p), V + k * n, out)


cdef void add_products(
    Py_ssize_t n, Py_ssize_t count, const double* Y, const double* V, const double* p, double* out
) noexcept nogil:
    # out += (Y.T @ Y - V.T @ V) @ p
    if n == 8:
        add_rows(8, count, Y, V, p, out)
    else:
        add_rows(n, count, Y, V, p, out)


cdef inline void go_back(Py_ssize_t n, const TwoLoop* by, double* q) noexcept nogil:
    """The first loop of L-BFGS's two-loop recursion (Nocedal, 1980), from the newest pair."""
    cdef Py_ssize_t k
    cdef double alpha
    for k in range(by.count - 1, -1, -1):
        alpha = by.rho[k] * dot(n, by.S + k * n, q)
        by.alpha[k] = alpha
        weighted_axpy(n, -alpha, by.Y + k * n, by.mask, q)
        if by.curvature != NULL:
            weighted_axpy(n, -alpha, by.S + k * n, by.curvature, q)


cdef inline void go_forth(Py_ssize_t n, const TwoLoop* by, double* q) noexcept nogil:
    """Its second loop, from the oldest pair."""
    cdef Py_ssize_t k
    cdef double beta
    for k in range(by.count):
        beta = dot(n, by.Y + k * n, q)
        if by.curvature != NULL:
            beta += weighted_dot(n, by.S + k * n, q, by.curvature)
        weighted_axpy(n, by.alpha[k] - by.rho[k] * beta, by.S + k * n, by.mask, q)


cdef void first_loop(Py_ssize_t n, const TwoLoop* by, double* q) noexcept nogil:
    if n == 8:
        go_back(8, by, q)
    else:
        go_back(n, by, q)


cdef void second_loop(Py_ssize_t n, const TwoLoop* by, double* q) noexcept nogil:
    if n == 8:
        go_forth(8, by, q)
    else:
        go_forth(n, by, q)


cdef void rotate(Py_ssize_t n, const Rotation* by, Out row, Out column, Out size) noexcept nogil:
    # One of Gentleman's rotations, for _prox/gram.pxi.
    # `size` keeps the largest term that each entry of the column has met.
    cdef Py_ssize_t i
    cdef double pivot = by.pivot
    cdef double keep = by.keep
    cdef double gain = by.gain
    cdef double cancelled = by.cancelled
    cdef double term, kept
    for i in range(n):
        term = pivot * row[i]
        kept = keep * row[i]
        size[i] = max(size[i], fabs(term))
        row[i] = unless_cancelled(kept + gain * column[i], fabs(kept), cancelled)
        column[i] = unless_cancelled(column[i] - term, size[i], cancelled)
