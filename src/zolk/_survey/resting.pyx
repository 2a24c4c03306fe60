"""Which coordinates need no probe, because psi holds them on a bound or at zero.

One rests while the prox would hold it there for any gradient within its likely drift.
Asking the prox makes this work for every psi.
"""

from libc.math cimport copysign, hypot, sqrt

from zolk._kernels.part cimport Part
from zolk._kernels.scalar cimport square
from zolk._survey.site cimport Site, on_kink

# A wrong guess is mended later, so less than a typical change is allowed for.
cdef double CAUTION = 0.7


cdef class Resting(Part):
    def __init__(self, Site site):
        self.set_size(site.d)
        self.site = site
        self.age = self.saved_indices("age", self.d)
        self.drift = self.saved("drift", self.d)
        self.chosen = self.scratch_indices(self.d)
        self.t = self.scratch(self.d)
        self.v = self.scratch(self.d)
        self.up = self.scratch(self.d)
        self.down = self.scratch(self.d)

    cdef Py_ssize_t choose(self, const double* previous, Py_ssize_t oldest) noexcept nogil:
        """List in `chosen` the coordinates that must be probed after a move; return how many."""
        cdef Py_ssize_t i, j, count = 0
        cdef const double* x = self.site.x
        for j in range(self.site.free_count):
            i = self.site.free[j]
            if x[i] == previous[i] and on_kink(self.site.prox, i, x[i]) and self.age[i] < oldest:
                self.age[i] += 1
            else:
                count = self.wake(i, count)
        return count

    cdef Py_ssize_t choose_loose(self, const double* before) except -1 nogil:
        """List those that could have come loose, judging by how the probed slopes changed."""
        cdef Py_ssize_t i, j, probed = 0, count = 0
        cdef double change = 0
        for j in range(self.site.free_count):
            i = self.site.free[j]
            if self.age[i] == 0:
                change += square(self.site.gradient[i] - before[i]) / self.site.metric[i]
                probed += 1
        if probed == self.site.free_count:
            return 0
        change = CAUTION * sqrt(change / max(probed, 1))
        for i in range(self.d):
            if self.age[i]:
                self.drift[i] = hypot(self.drift[i], change)
        self.site.metric_steps(self.site.metric, self.t)
        self.push(1, self.up)
        self.push(-1, self.down)
        for i in range(self.d):
            if self.age[i] and not self.up[i] == self.site.x[i] == self.down[i]:
                count = self.wake(i, count)
        return count

    cdef Py_ssize_t wake(self, Py_ssize_t i, Py_ssize_t count) noexcept nogil:
        self.age[i], self.drift[i], self.chosen[count] = 0, 0, i
        return count + 1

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
                count = self.wake(i, count)
        return count

    cdef void reset(self) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.d):
            self.age[i], self.drift[i] = 0, 0
