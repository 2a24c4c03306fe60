# What the update rules share. A round is the iterations from one reference point to the next.

from libc.float cimport DBL_EPSILON
from libc.stdint cimport int64_t

cimport zolk._tuning as tuning
from zolk._kernels.part cimport Part
from zolk._kernels.scalar cimport copy, square
from zolk._kernels.table cimport Shrinkage
from zolk._oracle.oracle cimport FunctionOracle
from zolk._values cimport Estimate


cdef class Stepper(Part):
    def __init__(self, TwoPointEstimator estimator):
        self.set_size(estimator.d)
        self.estimator, self.prox = estimator, estimator.prox
        # Coordinate probes are taken around x itself, so it lives with them and is never copied.
        self.x = self.saved("x", self.d) if estimator.sphere else estimator.probes.point()
        self.w, self.t = self.saved("w", self.d), self.saved("t", self.d)
        self.threshold, self.factor = self.saved("threshold", self.d), self.saved("factor", self.d)
        self.shift, self.v = self.saved("shift", self.d), self.scratch(self.d)
        # Only the self-tuning methods shuffle, and only they give each variable its own step.
        cdef bint own_steps = estimator.shuffled and self.prox.weighted
        self.shrinkage = Shrinkage(
            self.threshold, self.factor, self.prox.lower, self.prox.upper,
            self.prox.uniform_weights and not own_steps, self.prox.uniform_bounds)

    def parts(self):
        return {"two_point": self.estimator}

    cdef bint could_ask(self, Py_ssize_t count) noexcept:
        """Whether the pending batch can have this many probes, as a checkpoint says it has."""
        return count <= self.estimator.batch

    cdef void restart(self, const double* point) noexcept nogil:
        self.relocate(point)

    cdef void relocate(self, const double* point) noexcept nogil:
        """Go on from a better point, and keep any momentum."""
        copy(self.d, point, self.w)

    cdef double select(self, const Estimate* known) noexcept nogil:
        """Sample only the variables that have a slope. Return the iterations of one sweep."""
        self.estimator.fill_pool(known)
        return self.estimator.sweep()

    cdef void tune(self, double M, Py_ssize_t epoch, const double* metric) noexcept nogil:
        """Set the steps for the constant M. They are in the `metric`, unless it is NULL."""
        cdef Py_ssize_t i
        cdef double step = self.step_for(M, epoch)
        if metric != NULL:
            self.prox.steps_for(metric, self.t)
        elif 0 < step == self.t[0]:
            return
        for i in range(self.d):
            self.t[i] = step if metric == NULL else step * self.t[i]
            self.threshold[i] = self.t[i] * self.prox.l1[i]
            self.factor[i] = 1 / (1 + self.t[i] * self.prox.l2[i])

    cdef void set_length(self, Py_ssize_t length) noexcept nogil:
        self.state.left = length

    cdef void begin_round(self, const Estimate* reference, Py_ssize_t length) noexcept nogil:
        self.set_length(length)
        self.resume_round(reference)
        self.place()
        self.estimator.ask(reference, self.x)

    cdef int take_free_step(self, const Estimate* reference) except -1 nogil:
        """After a restart x is the reference point, where probes would only repeat its gradient."""
        self.state.left = 1
        self.resume_round(reference)
        self.place()
        self.update()
        self.settle()
        return 0

    cdef void settle(self) noexcept nogil:
        """Keep what `update` wrote to x, if `place` could not work it out again."""
        copy(self.d, self.x, self.w)

    cdef void resume_round(self, const Estimate* reference) noexcept nogil:
        self.estimator.reset(reference, self.t, self.shift)

    cdef bint step(self, const Estimate* reference) except -1 nogil:
        """Take one iteration's values. Return True if it ended the round, else ask again."""
        self.estimator.correct(reference, self.t, self.shift)
        self.state.left -= 1
        if self.update():
            return True
        self.estimator.undo(reference, self.t, self.shift)
        self.estimator.ask(reference, self.x)
        return False

    cdef int repeat(
        self, FunctionOracle oracle, const Estimate* reference, int64_t most, double ceiling,
        int64_t* nit,
    ) except -1 nogil:
        """As `Method.repeat`, while f stays below the `ceiling`. It counts in `nit`."""
        return 0

    cdef const double* full_step(self, const Estimate* gradient, bint coin) except NULL nogil:
        """Step with the gradient at x itself, so that the control variate cancels; return x."""
        self.resume_round(gradient)
        self.place()
        self.state.left = -1 if coin else 0
        self.update()
        self.settle()
        self.place()
        return self.x

    cdef const double* position(self) noexcept nogil:
        """Where the pending iteration stands."""
        return self.x

    cdef const double* end_point(self) noexcept nogil:
        """Where the last round ended."""
        return self.w

    cdef int look_beyond(self, const double* start, double alpha, double* out) except -1 nogil:
        """Write the feasible point nearest to `alpha` times the way from `start` to w."""
        cdef Py_ssize_t i
        for i in range(self.d):  # The next round sets `shift` anew. So short a prox only projects.
            self.v[i] = start[i] + alpha * (self.w[i] - start[i])
            self.shift[i] = max(square(DBL_EPSILON) * self.t[i], tuning.LEAST_METRIC)
        return self.prox.apply(self.v, self.shift, out)

    cdef void snap(self, const Estimate* reference) noexcept nogil:
        """Put on a bound or on zero those entries of w that would only creep there."""

    cdef double step_for(self, double M, Py_ssize_t epoch) noexcept nogil:
        """Return the step for this smoothness constant, so many rounds after a restart."""
        return 1 / M

    cdef void place(self) noexcept nogil:
        """Write x, which the reference gradient's probes have overwritten."""
        copy(self.d, self.w, self.x)

    cdef bint update(self) except -1 nogil:
        """Apply `shift`. If that ends the round, leave the new point in w and return True."""
        return True
