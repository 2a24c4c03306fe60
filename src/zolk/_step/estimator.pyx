"""The gradient estimator g of the paper's equation for g^k.

g is the control variate (the reference gradient, or zero) plus a correction along the
sampled directions. An update reads `shift`, which holds step * g, so sampling coordinates
touches only O(batch) of its entries.
"""

cimport cython
from libc.math cimport isfinite

from zolk._kernels.part cimport Part
from zolk._kernels.sampling cimport Stream, draw_from, draw_sphere, next_word
from zolk._kernels.scalar cimport clip, copy, inward, square
from zolk._oracle.probes cimport post
from zolk._survey.site cimport Site


cdef inline double radius(Site site, Py_ssize_t i) noexcept nogil:
    return min(site.step[i], 0.5 * (site.prox.upper[i] - site.prox.lower[i]))


@cython.final
cdef class Estimator(Part):
    """With `shuffled`, no coordinate comes again before all have had their turn."""

    def __init__(
        self, Site site, seed, Py_ssize_t batch, bint sphere, bint shuffled, bint controlled
    ):
        self.set_size(site.d)
        self.site, self.probes, self.prox = site, site.probes, site.prox
        self.source = &self.state.stream
        self.source[0] = Stream(seed[0], seed[1], seed[2], 1)
        for _ in range(12):
            next_word(self.source)
        self.batch, self.sphere, self.shuffled = batch, sphere, shuffled
        self.pool = self.saved_indices("pool", self.d)
        self.x = self.saved("x", self.d) if sphere else self.probes.base
        self.control = site.gradient if controlled else self.scratch(self.d)
        self.fill_pool(NULL)

    cdef void fill_pool(self, const Py_ssize_t* skip) noexcept nogil:
        cdef Py_ssize_t j
        self.state.size = self.state.taken = 0
        for j in range(self.site.free_count):
            if skip == NULL or not skip[self.site.free[j]]:
                self.pool[self.state.size] = self.site.free[j]
                self.state.size += 1

    cdef void ask(self) noexcept nogil:
        """Post one iteration's probes: x, and a batch of steps from it."""
        cdef Py_ssize_t i, j, count = min(self.batch, self.state.size)
        post(self.probes, count, True)
        self.probes.state.iteration = True
        if self.sphere:
            self.ask_rays(count)
            return
        for j in range(count):
            if self.state.taken == self.state.size or not (j or self.shuffled):
                self.state.taken = 0
            i = draw_from(self.source, self.pool, self.state.size, self.state.taken)
            self.state.taken += 1
            self.probes.index[j] = i
            self.probes.position[j] = inward(
                self.x[i], self.site.step[i], self.prox.lower[i], self.prox.upper[i])

    cdef void ask_rays(self, Py_ssize_t count) noexcept nogil:
        cdef Py_ssize_t i, j, k
        cdef double r, u
        cdef double* direction
        # The base moves inward, so that the whole sphere around it is inside the box.
        copy(self.d, self.x, self.probes.base)
        for k in range(self.state.size):
            i = self.pool[k]
            r = radius(self.site, i)
            self.probes.base[i] = clip(
                clip(self.x[i], self.prox.lower[i] + r, self.prox.upper[i] - r),
                self.prox.lower[i], self.prox.upper[i])
        for j in range(count):
            direction = self.probes.directions + j * self.stride
            draw_sphere(self.source, self.state.size, direction)
            k = self.state.size - 1
            for i in range(self.d - 1, -1, -1):  # Spread the draws over the pool, which is sorted.
                u = 0
                if k >= 0 and self.pool[k] == i:
                    u, k = direction[k] * radius(self.site, i), k - 1
                direction[i] = u
            self.probes.index[j], self.probes.position[j] = j, 1
        self.probes.state.rays = True
        self.probes.state.feasible = self.prox.separable

    cdef void correct(self, const double* t, double* shift) noexcept nogil:
        """Turn shift = t * control into t * g. A probe that failed adds nothing."""
        cdef Py_ssize_t i, j
        cdef double h, change
        if self.sphere:
            self.correct_rays(t, shift)
            return
        for j in range(self.probes.state.count):
            i = self.probes.index[j]
            h = self.probes.position[j] - self.x[i]
            change = (self.probes.values[j] - self.probes.state.base_value) / h
            change -= 0.5 * self.site.curvature[i] * h + self.control[i]
            if isfinite(change):
                shift[i] += t[i] * (<double>self.state.size / self.probes.state.count) * change

    cdef void correct_rays(self, const double* t, double* shift) noexcept nogil:
        cdef Py_ssize_t i, j, k
        cdef double change
        cdef const double* direction
        for j in range(self.probes.state.count):
            direction = self.probes.directions + j * self.stride
            change = self.probes.values[j] - self.probes.state.base_value
            change -= self.kernels.dot(self.stride, self.control, direction)
            change -= 0.5 * self.kernels.weighted_dot(
                self.stride, direction, direction, self.site.curvature)
            change *= <double>self.state.size / self.probes.state.count
            if isfinite(change):
                for k in range(self.state.size):
                    i = self.pool[k]
                    shift[i] += t[i] * change * direction[i] / square(radius(self.site, i))

    cdef void undo(self, const double* t, double* shift) noexcept nogil:
        cdef Py_ssize_t i, j
        if self.sphere:
            self.reset(t, shift)
            return
        for j in range(self.probes.state.count):
            i = self.probes.index[j]
            shift[i] = t[i] * self.control[i]

    cdef void reset(self, const double* t, double* shift) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.d):
            shift[i] = t[i] * self.control[i]
