# The paper's two-point gradient estimator g.
#
# g is the control variate (the reference gradient, or zero) plus a correction along the sampled
# directions. An update reads `shift`, which holds step * g, so sampling coordinates touches only
# O(batch) of its entries.

cimport cython
from libc.math cimport ceil, fabs, isfinite

from zolk._kernels.part cimport Part
from zolk._kernels.sampling cimport draw_from, draw_sphere, seed_stream, uniform
from zolk._kernels.scalar cimport are_below, clip, copy, inward, square
from zolk._oracle.oracle cimport Probes
from zolk._values cimport Estimate


cdef inline double radius(Probes probes, const Estimate* reference, Py_ssize_t i) noexcept nogil:
    return min(fabs(reference.interval[i]), 0.5 * (probes.upper[i] - probes.lower[i]))


cdef inline const double* control_variate(
    TwoPointEstimator estimator, const Estimate* reference
) noexcept nogil:
    return reference.gradient if estimator.zeros == NULL else estimator.zeros


cdef inline double correction(double rise, double h, double expected, double gain) noexcept nogil:
    """gain * (rise / h - expected), in a form whose division need not wait for f."""
    return (rise - expected * h) * (gain / h)


@cython.final
cdef class TwoPointEstimator(Part):
    """With `shuffled`, no coordinate comes again before all have had their turn."""

    def __init__(
        self, Probes probes, seed, Py_ssize_t batch, bint sphere, bint shuffled, bint controlled
    ):
        self.set_size(probes.d)
        self.probes, self.prox = probes, probes.prox
        seed_stream(&self.state.stream, seed[0], seed[1], seed[2])
        self.batch, self.sphere, self.shuffled = batch, sphere, shuffled
        self.pool = self.saved_indices("pool", self.d)
        if not controlled:
            self.zeros = self.scratch(self.d)
        self.fill_pool(NULL)

    cdef bint is_sound(self) noexcept:
        return 0 <= self.state.taken <= self.state.size <= self.d and are_below(
            self.d, self.pool, self.d)

    cdef void fill_pool(self, const Estimate* known) noexcept nogil:
        cdef Py_ssize_t i, j
        self.state.size = self.state.taken = 0
        for j in range(self.prox.free_count):
            i = self.prox.free[j]
            if known == NULL or (not known.skipped[i] and known.error[i] > 0):
                self.pool[self.state.size] = i
                self.state.size += 1

    cdef double sweep(self) noexcept nogil:
        """How many iterations give every variable of the pool a turn."""
        return max(1.0, ceil(<double>self.state.size / self.batch))

    cdef bint toss(self, double p) noexcept nogil:
        return uniform(&self.state.stream) < p

    cdef void ask(self, const Estimate* reference, const double* x) noexcept nogil:
        """Post an iteration at x. For coordinates, x must be the probes' point."""
        self.draw(reference)
        self.aim(reference, x)
        self.probes.mark_iteration()

    cdef void draw(self, const Estimate* reference) noexcept nogil:
        cdef Py_ssize_t count = min(self.batch, self.state.size)
        if self.sphere:
            self.draw_rays(reference, count)
        else:
            self.draw_coordinates(count)

    cdef void draw_coordinates(self, Py_ssize_t count) noexcept nogil:
        cdef Py_ssize_t i, j
        for j in range(count):
            if self.state.taken == self.state.size or not (j or self.shuffled):
                self.state.taken = 0
            i = draw_from(&self.state.stream, self.pool, self.state.size, self.state.taken)
            self.state.taken += 1
            self.probes.aim(j, i, 0)

    cdef void draw_rays(self, const Estimate* reference, Py_ssize_t count) noexcept nogil:
        cdef Py_ssize_t i, j, k
        cdef double u
        cdef double* direction
        for j in range(count):
            direction = self.probes.direction(j)
            draw_sphere(&self.state.stream, self.state.size, direction)
            k = self.state.size - 1
            for i in range(self.d - 1, -1, -1):  # Spread the draws over the pool, which is sorted.
                u = 0
                if k >= 0 and self.pool[k] == i:
                    u, k = direction[k] * radius(self.probes, reference, i), k - 1
                direction[i] = u
            self.probes.aim(j, j, 1)

    cdef void aim(self, const Estimate* reference, const double* x) noexcept nogil:
        """Post x, and a step from it along each direction that was last drawn."""
        cdef Py_ssize_t i, j, count = min(self.batch, self.state.size)
        self.probes.ask(count)
        if self.sphere:
            self.centre_rays(reference, x)
            return
        for j in range(count):
            i = self.probes.index_of(j)
            self.probes.aim(j, i, inward(
                x[i], reference.interval[i], self.probes.lower[i], self.probes.upper[i]))

    cdef void centre_rays(self, const Estimate* reference, const double* x) noexcept nogil:
        """The base moves inward, so that the whole sphere around it is inside the box."""
        cdef Py_ssize_t i, k
        cdef double r, lower, upper
        cdef double* base = self.probes.point()
        copy(self.d, x, base)
        for k in range(self.state.size):
            i = self.pool[k]
            r = radius(self.probes, reference, i)
            lower, upper = self.probes.lower[i], self.probes.upper[i]
            base[i] = clip(clip(x[i], lower + r, upper - r), lower, upper)
        self.probes.mark_rays(self.prox.separable)

    cdef void correct(
        self, const Estimate* reference, const double* t, double* shift
    ) noexcept nogil:
        """Turn shift = t * control into t * g. A probe that failed adds nothing."""
        cdef Py_ssize_t i, j, count = self.probes.count()
        cdef double h, change, share = <double>self.state.size / count
        cdef const double* control = control_variate(self, reference)
        if self.sphere:
            self.correct_rays(reference, t, shift)
            return
        for j in range(count):
            i = self.probes.index_of(j)
            h = self.probes.position_of(j) - self.probes.point()[i]
            change = correction(
                self.probes.value_of(j) - self.probes.base_value(), h,
                0.5 * reference.curvature[i] * h + control[i], t[i] * share)
            if isfinite(change):
                shift[i] += change

    cdef void correct_rays(
        self, const Estimate* reference, const double* t, double* shift
    ) noexcept nogil:
        cdef Py_ssize_t i, j, k, count = self.probes.count()
        cdef double change
        cdef const double* u
        for j in range(count):
            u = self.probes.direction(j)
            change = self.probes.value_of(j) - self.probes.base_value()
            change -= self.kernels.dot(self.stride, control_variate(self, reference), u)
            change -= 0.5 * self.kernels.weighted_dot(self.stride, u, u, reference.curvature)
            change *= <double>self.state.size / count
            if isfinite(change):
                for k in range(self.state.size):
                    i = self.pool[k]
                    shift[i] += t[i] * change * u[i] / square(radius(self.probes, reference, i))

    cdef void undo(self, const Estimate* reference, const double* t, double* shift) noexcept nogil:
        cdef Py_ssize_t i, j
        cdef const double* control = control_variate(self, reference)
        if self.sphere:
            self.reset(reference, t, shift)
            return
        for j in range(self.probes.count()):
            i = self.probes.index_of(j)
            shift[i] = t[i] * control[i]

    cdef void reset(self, const Estimate* reference, const double* t, double* shift) noexcept nogil:
        cdef Py_ssize_t i
        cdef const double* control = control_variate(self, reference)
        for i in range(self.d):
            shift[i] = t[i] * control[i]
