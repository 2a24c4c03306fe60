# Option II of Algorithm 1: normal draws, and the passes over a direction on the sphere.
#
# A direction is held as beta * u. `radius` has beta for each variable, and 0 for those that rest.

from libc.math cimport sqrt

from zolk._kernels.differences cimport centred
from zolk._kernels.sampling cimport Stream, box_muller, uniform
from zolk._kernels.scalar cimport clip
from zolk._kernels.simd cimport In, Out, whole

cdef enum:
    PAIRS = 64  # of draws at a time. The stream is serial, and their transform overlaps with it.


cdef inline void draw_block(Stream* source, Py_ssize_t n, Out out) noexcept nogil:
    """Write n standard normal numbers, for n up to 2 * PAIRS. An odd n wastes one."""
    cdef double[PAIRS] first, second
    cdef Py_ssize_t k
    cdef Py_ssize_t pairs = (n + 1) >> 1
    cdef Py_ssize_t lanes = (pairs + 7) & ~7
    for k in range(lanes - 8, lanes):
        first[k] = second[k] = 0
    for k in range(pairs):
        first[k] = uniform(source)
        second[k] = uniform(source)
    for k in range(lanes):
        box_muller(first + k, second + k)
    for k in range(n >> 1):
        out[2 * k] = first[k]
        out[2 * k + 1] = second[k]
    if n & 1:
        out[n - 1] = first[pairs - 1]


cdef void draw_normal(Stream* source, Py_ssize_t n, double* out) noexcept nogil:
    cdef Stream stream = source[0]  # A copy can stay in registers.
    cdef Py_ssize_t i = 0
    while i < n:
        draw_block(&stream, min(n - i, 2 * PAIRS), out + i)
        i += 2 * PAIRS
    source[0] = stream


cdef void to_sphere(Py_ssize_t n, In radius, Out u) noexcept nogil:
    # u = radius * u / |u|
    cdef Py_ssize_t i
    cdef double factor = 1 / sqrt(dot(n, u, u))
    for i in range(whole(n)):
        u[i] = u[i] * factor * radius[i]


cdef void centre(Py_ssize_t n, In x, In radius, In lower, In upper, Out out) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(whole(n)):
        out[i] = centred(x[i], radius[i], lower[i], upper[i])


cdef void along(
    Py_ssize_t n, In base, double length, In u, In lower, In upper, Out out
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        out[i] = clip(base[i] + length * u[i], lower[i], upper[i])


cdef void add_direction(
    Py_ssize_t n, double rise, In t, In u, In weight, Out shift
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(whole(n)):
        shift[i] += t[i] * rise * (u[i] * weight[i])
