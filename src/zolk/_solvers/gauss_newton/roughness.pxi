# Measures how rough or random the residuals are, from their differences along one line.
#
# Each order of a smooth model's differences is far below the last. Those of noise, ripples, jumps
# and printed digits are all alike (More and Wild, 2011).

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport isfinite, sqrt
from libc.string cimport memset

from zolk._kernels.differences cimport inward
from zolk._kernels.part cimport Part
from zolk._kernels.scalar cimport largest_size, scatter, square
from zolk._kernels.values cimport Iterate
from zolk._oracle.oracle cimport Probes
from zolk._prox.prox cimport outward

# The line is this share of each variable's length, so that it crosses several cells of a mesh.
cdef const double LINE_SHARE = 0.015
# The model is rough if its last order is more than this share of the one before.
cdef const double SAME_ORDER = 0.3
# Less than so many roundings of the model's terms is no roughness.
cdef const double LEAST_ROUNDINGS = 1e4
# Nor is it if one residual has this share of it. That is a penalty's kink or jump.
cdef const double LONE_SHARE = 0.995

cdef enum:
    NODES = 7


@cython.final
cdef class Roughness(Part):
    """One batch of probes, whose nodes are uneven so that they cannot march with a rounding."""

    cdef Probes probes
    cdef double* difference

    def __init__(self, Probes probes):
        self.set_size(probes.residuals.d)
        self.probes = probes
        self.difference = self.scratch(self.d)

    cdef void ask(self, Iterate at) noexcept nogil:
        cdef Py_ssize_t i, j
        cdef double h
        cdef double* u = self.probes.direction(0)
        for i in range(self.probes.d):
            h = LINE_SHARE * (0.5 + 0.5 * scatter(i)) * self.probes.lengths.of(i, at.x[i])
            h *= outward(self.probes.prox, i, at.x[i])
            u[i] = inward(at.x[i], h, self.probes.lower[i], self.probes.upper[i]) - at.x[i]
        for j in range(NODES):
            self.probes.aim(j, 0, (j + 0.4 + 0.6 * scatter(j)) / NODES)
        self.probes.ask_around(at, NODES)
        self.probes.mark_rays(True)

    cdef double level(self) noexcept nogil:
        """Return the norm of the residuals' errors, or 0 if they are smooth or have failed."""
        cdef double last = self.norm_of(0, NODES)
        if largest_size(self.d, self.difference) > LONE_SHARE * self.norm():
            return 0
        cdef double before = max(self.norm_of(0, NODES - 1), self.norm_of(1, NODES - 1))
        cdef double terms = self.norm_of(0, 1) + self.norm_of(0, 2) * NODES / LINE_SHARE
        if last > SAME_ORDER * before and last > LEAST_ROUNDINGS * DBL_EPSILON * terms:
            return max(last, before) if isfinite(last) else 0
        return 0

    cdef bint is_all(self) noexcept nogil:
        """Whether the line shows nothing but the roughness."""
        return self.level() > SAME_ORDER * self.norm_of(0, 2)

    cdef double norm_of(self, Py_ssize_t first, Py_ssize_t count) noexcept nogil:
        """Of the divided difference over these nodes, scaled so that noise keeps its size."""
        cdef Py_ssize_t j, k
        cdef double weight
        cdef double variance = 0
        memset(self.difference, 0, self.d * sizeof(double))
        for j in range(first, first + count):
            weight = 1
            for k in range(first, first + count):
                if k != j:
                    weight /= self.probes.position_of(j) - self.probes.position_of(k)
            self.kernels.axpy(
                self.stride, weight, self.probes.residuals.outputs(NODES - 1 - j), self.difference)
            variance += square(weight)
        return self.norm() / sqrt(variance)

    cdef inline double norm(self) noexcept nogil:
        return sqrt(self.kernels.dot(self.stride, self.difference, self.difference))
