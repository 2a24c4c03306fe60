# The passes over all variables in a step of the subspace method. See _solvers/subspace/.

from zolk._kernels.box_l2 cimport prox_separable
from zolk._kernels.differences cimport centred
from zolk._kernels.rounding cimport LEAST_METRIC, MOST_METRIC
from zolk._kernels.scalar cimport clip
from zolk._kernels.simd cimport In, Out


cdef bint fit_amplitudes(
    Py_ssize_t n, double h, double held, bint kinked, In x, In size, In lower, In upper, Out out
) noexcept nogil:
    # The share of h * size that fits the bounds, times `held` on a bound or, if `kinked`, on zero.
    # It returns whether any variable has room for more.
    cdef Py_ssize_t i
    cdef Py_ssize_t roomy = 0
    cdef double share
    cdef double at_zero = held if kinked else 1
    for i in range(n):
        share = (0.5 * upper[i] - 0.5 * lower[i]) / (h * size[i])
        roomy += 1 if share > 1 else 0
        out[i] = at_zero if x[i] == 0 else 1
        out[i] = held if x[i] == lower[i] else out[i]
        out[i] = held if x[i] == upper[i] else out[i]
        out[i] *= min(share, 1)
    return roomy > 0


cdef void write_corners(
    Py_ssize_t n, double h, double length, In x, In amplitude, In size, In lower, In upper, Out up,
    Out down,
) noexcept nogil:
    # The centre moves inward from x, so that the box of the interval h is within the bounds.
    cdef Py_ssize_t i
    cdef double unit, middle
    for i in range(n):
        unit = amplitude[i] * size[i]
        middle = centred(x[i], h * unit, lower[i], upper[i])
        up[i] = clip(middle + length * unit, lower[i], upper[i])
        down[i] = clip(middle - length * unit, lower[i], upper[i])


cdef void aim_step(Py_ssize_t n, double step, In x, In size, In g, Out v, Out t) noexcept nogil:
    # The arguments of the prox, for a gradient g in the variables x / size
    cdef Py_ssize_t i
    for i in range(n):
        v[i] = x[i] - step * size[i] * g[i]
        t[i] = clip(step * size[i] * size[i], LEAST_METRIC, MOST_METRIC)


cdef void shrink_all(
    Py_ssize_t n, In v, In t, In l1, In l2, In lower, In upper, Out out
) noexcept nogil:
    # The prox of a separable psi
    cdef Py_ssize_t i
    for i in range(n):
        out[i] = prox_separable(v[i], t[i] * l1[i], 1 / (1 + t[i] * l2[i]), lower[i], upper[i])


cdef void split_step(
    Py_ssize_t n, double step, In x, In size, In end, Out v, Out balanced
) noexcept nogil:
    # What the prox took back of the step, and in place of its argument v what it left of it
    cdef Py_ssize_t i
    cdef double factor
    for i in range(n):
        factor = 1 / (step * size[i])
        balanced[i] = (end[i] - v[i]) * factor
        v[i] = (end[i] - x[i]) * factor
