# Runs another method on a finite sum: on one sample of the terms after another, with all that it
# has learnt of the curvature. The last "sample" is all of them, and only that can end the run.
#
#     steps on a sample -> F on all terms, which keeps the point or not -> a larger sample -> ...
#
# The work on one size of sample counts as one iteration, since only its end has a value of F.

cimport cython
from libc.math cimport isfinite

from zolk._kernels.values cimport RUNNING, Estimate, Iterate
from zolk._models.models cimport RESUMING, STARTING, Method, Standing, Summary

cdef enum:
    # What the pending probes are for, after STARTING
    ENTERING = 1  # f on a new sample
    ON_SAMPLE     # the inner method's own work
    VALIDATING    # f on all terms, where the work on a sample has led


@cython.final
cdef class GrowingSamples(Method):
    """Retrospective approximation (Pasupathy, 2010): it solves ever larger samples.

    Its iterate follows that of the `inner` method, which must be able to `restart`.
    """

    cdef Method inner
    cdef SampleControl control

    def __init__(self, x0, Method inner, sizes, Py_ssize_t hessian_size):
        self.inner = inner
        self.control = SampleControl(sizes, hessian_size)
        Method.__init__(self, x0, inner.probes, inner.incumbent)

    cdef bint advance(self) except -1 nogil:
        if self.state.phase == VALIDATING:
            return self.validate()
        cdef bint entering = self.state.phase == ENTERING and self.probes.is_sampled()
        if entering and not isfinite(self.probes.base_value()):  # The sample cannot be used.
            self.leave()
            return False
        return self.solve()

    cdef int restart(self, Iterate at, bint afresh) except -1 nogil:
        """Go on with all terms."""
        self.move_to(at)
        return self.enter(self.probes.terms.n, afresh)

    cdef bint solve(self) except -1 nogil:
        cdef bint first = self.state.phase == STARTING
        cdef bint sampled = self.probes.is_sampled()
        cdef bint counts = self.probes.is_iteration() or not sampled
        cdef Py_ssize_t before = self.inner.standing().nit
        cdef bint moved = self.inner.advance()
        cdef bint running = self.inner.standing().status == RUNNING
        if counts:
            self.state.nit += self.inner.standing().nit - before
        self.state.phase = ON_SAMPLE
        if moved or not sampled:
            self.follow(self.inner.iterate())
        if first and running:
            self.enter(self.control.size(), False)
        elif sampled and (moved or not running):
            self.obey(self.control.review(self.inner.summary().predicted) if running else GROW)
        return moved and not sampled

    cdef int obey(self, int verdict) except -1 nogil:
        if verdict == STUDY:
            self.inner.study()
        elif verdict == RENEW:
            self.control.turn(False)
            self.enter(self.control.size(), False)
        elif verdict == GROW:
            self.leave()
        return 0

    cdef int enter(self, Py_ssize_t size, bint afresh) except -1 nogil:
        """Draw a sample of this size, and restart the inner method on it."""
        self.probes.use_sample(size)
        self.state.phase = ENTERING
        return self.inner.restart(self.iterate(), afresh)

    cdef int leave(self) except -1 nogil:
        """Ask for f on all terms, at the point to which the sample has led."""
        self.enter(self.probes.terms.n, False)
        self.state.phase = VALIDATING
        return 0

    cdef bint validate(self) except -1 nogil:
        """Keep that point if it is better, and go on with a larger sample.

        A sample leads astray if a few terms dominate it, and what it has taught is then dropped.
        """
        cdef double f = self.probes.base_value()
        cdef double value = f + self.state.psi
        cdef bint better = self.incumbent.offer(self.x, value)
        cdef bint astray = not (better or value < self.inner.summary().first_value)
        if better:
            self.state.nit += 1
        self.control.turn(True, astray)
        if better and self.control.takes_all():
            self.state.phase = ON_SAMPLE  # The inner method has asked for this very value.
        else:
            self.return_to_best()
            self.enter(self.control.size(), astray)
        return better

    def parts(self):
        return {"inner": self.inner, "sampling": self.control}

    cdef bint is_sound(self) noexcept:
        return Method.is_sound(self) and RESUMING <= self.state.phase <= VALIDATING

    cdef Standing standing(self) noexcept nogil:
        cdef Standing standing = self.inner.standing()
        standing.nit = self.state.nit
        standing.had_bad_step &= not self.probes.is_sampled()
        return standing

    cdef Estimate estimate(self) noexcept nogil:
        return self.inner.estimate()

    cdef void divide(self, const double* mask, double* q) noexcept nogil:
        self.inner.divide(mask, q)

    cdef int shape(self) noexcept nogil:
        return self.inner.shape()

    cdef Summary summary(self) noexcept nogil:
        cdef Summary summary = self.inner.summary()
        summary.nit = Method.summary(self).nit
        return summary
