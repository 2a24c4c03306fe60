"""Which coordinates need no probe, because psi holds them on a bound or at zero.

One rests while the prox would hold it there for any gradient within its likely drift.
Asking the prox makes this work for every psi.
"""

from libc.math cimport copysign, sqrt

from zolk._kernels.part cimport Part
from zolk._survey.site cimport Site, on_kink

# A wrong guess is mended later, so the share of a typical change to allow for is small.
cdef double CAUTION = 0.3


cdef class Resting(Part):
    def __init__(self, Site site):
        Part.__init__(self, site.d)
        self.site = site
        self.age = self.saved_indices("age", self.d)
        self.drift = self.saved("drift", self.d)
        self.chosen = self.scratch_indices(self.d)
        self.t = self.scratch(self.d)
        self.v = self.scratch(self.d)
        self.up = self.scratch(self.d)
        self.down = self.scratch(self.d)

    cdef Py_ssize_t choose(
        self, const double* previous, double decrease, Py_ssize_t oldest
    ) except -1 nogil:
        """List in `chosen` the coordinates to probe after a move; return how many."""
        cdef Py_ssize_t i, j, still = 0, count = 0
        cdef double change
        cdef const double* x = self.site.x
        for j in range(self.site.free_count):
            i = self.site.free[j]
            still += x[i] == previous[i] and on_kink(self.site.prox, i, x[i])
        change = sqrt(2 * max(decrease, 0) / max(self.site.free_count - still, 1))
        for j in range(self.site.free_count):
            i = self.site.free[j]
            if x[i] == previous[i] and on_kink(self.site.prox, i, x[i]):
                self.age[i] += 1
                self.drift[i] += CAUTION * change
            else:
                self.age[i], self.drift[i] = 0, 0
        if still:
            self.site.metric_steps(self.site.metric, self.t)
            self.push(1, self.up)
            self.push(-1, self.down)
        for j in range(self.site.free_count):
            i = self.site.free[j]
            if not (0 < self.age[i] <= oldest and self.up[i] == x[i] == self.down[i]):
                self.age[i], self.drift[i] = 0, 0
                self.chosen[count] = i
                count += 1
        return count

    cdef int push(self, double sign, double* out) except -1 nogil:
        """A proximal gradient step, with each gradient grown or shrunk by its drift."""
        cdef Py_ssize_t i
        cdef double g
        for i in range(self.d):
            g = self.site.gradient[i]
            g += sign * copysign(self.drift[i] * sqrt(self.site.metric[i]), g)
            self.v[i] = self.site.x[i] - self.t[i] * g
        return self.site.prox.apply(self.v, self.t, out)

    cdef Py_ssize_t choose_moved(self, const double* target) noexcept nogil:
        """List the unprobed coordinates that a planned step would move after all."""
        cdef Py_ssize_t i, count = 0
        for i in range(self.d):
            if self.age[i] and target[i] != self.site.x[i]:
                self.age[i], self.drift[i] = 0, 0
                self.chosen[count] = i
                count += 1
        return count

    cdef void reset(self) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.d):
            self.age[i], self.drift[i] = 0, 0
