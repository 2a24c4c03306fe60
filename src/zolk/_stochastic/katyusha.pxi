# The update of ZO-L-Katyusha: the paper's Algorithm 1.

cimport cython
from libc.stdint cimport int64_t
from libc.string cimport memset

from zolk._kernels.scalar cimport clip, copy, follow_z
from zolk._kernels.table cimport Iterates
from zolk._oracle.oracle cimport FunctionOracle
from zolk._prox.prox cimport on_kink
from zolk._values cimport Estimate


@cython.final
cdef class Katyusha(Stepper):
    """With theta = 0 it follows the schedule 2 / (epoch + 6), which needs no mu."""

    def __init__(self, TwoPointEstimator estimator, double theta, double p, double mu_f):
        Stepper.__init__(self, estimator)
        self.theta, self.p, self.mu_f = theta, p, mu_f
        self.y = self.saved("y", self.d)
        self.z = self.saved("z", self.d)
        self.z_next = self.scratch(self.d)

    cdef void restart(self, const double* point) noexcept nogil:
        self.relocate(point)
        copy(self.d, point, self.z)

    cdef void relocate(self, const double* point) noexcept nogil:
        copy(self.d, point, self.w)
        copy(self.d, point, self.y)

    cdef double step_for(self, double M, Py_ssize_t epoch) noexcept nogil:
        cdef double theta = self.theta if self.theta > 0 else 2.0 / (epoch + 6)  # formula
        cdef double eta = 1 / (3 * theta), sigma = self.mu_f / M  # formula
        self.state.theta = theta
        self.state.pull = eta * sigma / (1 + eta * sigma)
        return eta / ((1 + eta * sigma) * M)

    cdef void settle(self) noexcept nogil:
        pass

    cdef void place(self) noexcept nogil:
        """x = theta z + w / 2 + (1/2 - theta) y, in a form that is exact where they agree."""
        cdef Py_ssize_t i
        cdef double z, rest = 0.5 - self.state.theta
        for i in range(self.d):
            z = self.z[i]
            self.x[i] = clip(
                z + 0.5 * (self.w[i] - z) + rest * (self.y[i] - z), self.prox.lower[i],
                self.prox.upper[i])

    cdef int repeat(
        self, FunctionOracle oracle, const Estimate* reference, int64_t most, double ceiling,
        int64_t* nit,
    ) except -1 nogil:
        if self.prox.separable and self.estimator.batch == 1 and not self.estimator.sphere:
            repeat_along_one(
                self, self.estimator, self.estimator.probes, oracle, reference, most, ceiling, nit)
        return 0

    cdef bint update(self) except -1 nogil:
        # The coin comes first because w takes y as it was before this update.
        cdef bint heads = self.state.left < 0 and self.estimator.toss(self.p)
        cdef Iterates iterates
        if heads:
            self.write_candidate(self.w)
        if self.prox.separable:
            iterates = self.iterates()
            self.kernels.katyusha(self.stride, iterates.pull, &self.shrinkage)(
                self.stride, &iterates, &self.shrinkage)
        else:
            self.update_coupled()
        if self.state.left == 0:
            self.write_candidate(self.w)
        return heads or self.state.left == 0

    cdef Iterates iterates(self) noexcept nogil:
        self.backward = not self.backward
        return Iterates(
            self.x, self.y, self.z, self.shift, self.state.pull, self.state.theta, self.backward)

    cdef int update_coupled(self) except -1 nogil:
        cdef Py_ssize_t i
        for i in range(self.d):
            self.v[i] = self.z[i] + self.state.pull * (self.x[i] - self.z[i]) - self.shift[i]
        self.prox.apply(self.v, self.t, self.z_next)
        for i in range(self.d):
            follow_z(
                self.z_next[i], self.state.theta, self.x + i, self.y + i, self.z + i,
                self.prox.lower[i], self.prox.upper[i])
        return 0

    cdef void write_candidate(self, double* out) noexcept nogil:
        """Write the point that would be the next reference point."""
        cdef Py_ssize_t i
        for i in range(self.d):
            out[i] = clip(self.y[i], self.prox.lower[i], self.prox.upper[i])

    cdef void anchor(self, const double* point) noexcept nogil:
        copy(self.d, point, self.w)

    cdef void ask_at_reference(self, const Estimate* reference) noexcept nogil:
        """Begin an iteration on a sample, whose control variate is that sample's slopes at w."""
        copy(self.d, self.w, self.x)
        self.estimator.draw(reference)
        self.estimator.aim(reference, self.x)

    cdef void ask_again_at_x(self, const Estimate* reference) noexcept nogil:
        """Subtract the correction at w, so that the one at x leaves their difference."""
        cdef Py_ssize_t i
        memset(self.v, 0, self.d * sizeof(double))
        self.estimator.correct(reference, self.t, self.v)
        self.resume_round(reference)
        for i in range(self.d):
            self.shift[i] -= self.v[i]
        self.place()
        self.estimator.aim(reference, self.x)
        self.estimator.probes.mark_iteration()

    cdef bint take_step(self, const Estimate* reference) except -1 nogil:
        """Take an iteration's values, and ask for nothing. Return True if a coin moved w."""
        self.estimator.correct(reference, self.t, self.shift)
        return self.update()

    cdef void snap(self, const Estimate* reference) noexcept nogil:
        cdef Py_ssize_t i
        cdef double away, slope
        if not self.prox.separable:
            return
        for i in range(self.d):
            away = self.w[i] - self.z[i]
            if away != 0 and on_kink(self.prox, i, self.z[i]):
                slope = reference.gradient[i] + self.prox.l2[i] * self.z[i]
                slope += self.prox.l1[i] if self.w[i] > 0 else -self.prox.l1[i]
                if slope / away > reference.metric[i]:
                    self.w[i] = self.y[i] = self.z[i]
