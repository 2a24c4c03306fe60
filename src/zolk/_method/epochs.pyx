"""Self-tuning epochs: a sweep of stochastic iterations, kept only if F has fallen.

Steps are in the metric of the measured curvatures. M is eased while F falls, and doubled
with a restart when it does not. A restart loses the momentum, so M is slow to go back to a
value that failed.
"""

cimport cython
from libc.math cimport INFINITY, ceil, isfinite

from zolk._kernels.part cimport Part
from zolk._kernels.scalar cimport copy
from zolk._method.judge cimport Judge
from zolk._method.record cimport FAILED, MOVED, PENDING, Record
from zolk._oracle.probes cimport post
from zolk._step.stepper cimport Stepper

cdef double FIRST_STIFFNESS = 0.5
cdef double LEAST_STIFFNESS = 0.02
cdef double EASING = 0.9

cdef enum:
    MOST_FAILURES = 8


@cython.final
cdef class Epochs(Part):
    """An epoch has 1 / p iterations, or with p = 0 one sweep's."""

    def __init__(self, Stepper stepper, Record record, double p):
        self.set_size(stepper.d)
        self.site, self.probes = stepper.estimator.site, stepper.estimator.probes
        self.stepper, self.record, self.p = stepper, record, p
        self.scales = self.scratch(self.d)
        self.state.stiffness = FIRST_STIFFNESS

    def parts(self):
        return {"stepper": self.stepper}

    cdef void begin(self, const Py_ssize_t* resting, Judge judge) noexcept nogil:
        self.stepper.estimator.fill_pool(resting)
        self.state.failures, self.state.noise = 0, judge.state.noise
        # An average of points on a face of psi only creeps back to it. A prox step lands there.
        if not self.site.prox.separable and judge.state.gain > 4 * judge.state.residual:
            self.stepper.relocate(judge.target)
        self.launch()

    cdef void launch(self) noexcept nogil:
        cdef double sweep = max(
            1.0, ceil(<double>self.stepper.estimator.state.size / self.stepper.estimator.batch))
        if self.state.epoch == 0:
            self.stepper.restart(self.site.x)
        self.site.metric_steps(self.site.metric, self.scales)
        self.stepper.set_steps(
            self.stepper.tune(self.state.stiffness * (sweep + 1), self.state.epoch), self.scales)
        self.stepper.begin_round(<Py_ssize_t>(ceil(1 / self.p) if self.p > 0 else sweep))
        self.state.checking, self.state.misses = False, 0

    cdef int advance(self) except -1 nogil:
        """On MOVED, the new point and its value are the probes' base."""
        cdef double value = self.probes.state.base_value
        if self.state.checking:
            value += self.site.prox.value(self.probes.base)
            if not -INFINITY < value < self.site.state.value + 4 * self.state.noise:
                return self.retreat()
            self.state.epoch += 1
            if value < self.site.state.value - 4 * self.state.noise:
                self.ease(self.site.state.value - value)
            return MOVED
        self.record.state.nit += 1
        # One failed value may be chance, and only costs its iteration's correction.
        self.state.misses = 0 if isfinite(value) else self.state.misses + 1
        if self.state.misses > 1 or 1e100 < value - self.site.state.f < INFINITY:
            return self.retreat()
        if self.stepper.step():
            self.stepper.snap()
            copy(self.d, self.stepper.w, self.probes.base)
            post(self.probes, 0, True)
            self.state.checking = True
        return PENDING

    cdef void ease(self, double fall) noexcept nogil:
        cdef double eased = self.state.stiffness * (EASING if self.state.stiffness < 2 else 0.5)
        # Very long steps are tried only while they gain more and more, as where f is linear.
        cdef double least = 0 if fall > self.state.fall else LEAST_STIFFNESS
        self.state.floor *= 0.995
        self.state.stiffness, self.state.fall = max(eased, least, self.state.floor), fall

    cdef int retreat(self) noexcept nogil:
        self.state.failures += 1
        self.state.epoch = 0
        if self.state.failures == MOST_FAILURES:
            self.state.stiffness = FIRST_STIFFNESS
            return FAILED
        self.state.floor = min(1.0, 1.5 * self.state.stiffness)
        self.state.stiffness *= 1 << (1 + self.state.failures // 2)
        self.launch()
        return PENDING
