"""What the update rules share. A round is the iterations from one reference point to the next."""

from zolk._kernels.part cimport Part
from zolk._kernels.scalar cimport copy
from zolk._step.estimator cimport Estimator


cdef class Stepper(Part):
    def __init__(self, Estimator estimator):
        self.set_size(estimator.d)
        self.estimator, self.prox, self.x = estimator, estimator.prox, estimator.x
        self.w = self.saved("w", self.d)
        self.t = self.saved("t", self.d)
        self.shift = self.saved("shift", self.d)
        self.v = self.scratch(self.d)
        self.shrinkage.threshold = self.saved("threshold", self.d)
        self.shrinkage.factor = self.saved("factor", self.d)
        self.shrinkage.lower, self.shrinkage.upper = self.prox.lower, self.prox.upper
        self.shrinkage.uniform_bounds = self.prox.uniform_bounds
        # Only the self-tuning methods shuffle, and only they give each variable its own step.
        self.shrinkage.uniform_weights = self.prox.uniform_weights and not (
            estimator.shuffled and self.prox.weighted)

    def parts(self):
        return {"estimator": self.estimator}

    cdef void restart(self, const double* point) noexcept nogil:
        self.relocate(point)

    cdef void relocate(self, const double* point) noexcept nogil:
        """Go on from a better point, and keep any momentum."""
        copy(self.d, point, self.w)

    cdef double tune(self, double M, Py_ssize_t epoch) noexcept nogil:
        """Return the step for this smoothness constant, so many rounds after a restart."""
        return 1 / M

    cdef void set_steps(self, double step, const double* scales) noexcept nogil:
        """t = step * scales, or `step` for all if `scales` is NULL."""
        cdef Py_ssize_t i
        for i in range(self.d):
            self.t[i] = step if scales == NULL else step * scales[i]
            (<double*>self.shrinkage.threshold)[i] = self.t[i] * self.prox.l1[i]
            (<double*>self.shrinkage.factor)[i] = 1 / (1 + self.t[i] * self.prox.l2[i])

    cdef void begin_round(self, Py_ssize_t length) noexcept nogil:
        self.state.left = length
        self.estimator.reset(self.t, self.shift)
        self.place()
        self.estimator.ask()

    cdef void place(self) noexcept nogil:
        """Write x, which the reference gradient's probes have overwritten."""
        copy(self.d, self.w, self.x)

    cdef bint step(self) except -1 nogil:
        """Take one iteration's values. Return True if it ended the round, else ask again."""
        self.estimator.correct(self.t, self.shift)
        self.state.left -= 1
        if self.update():
            return True
        self.estimator.undo(self.t, self.shift)
        self.estimator.ask()
        return False

    cdef bint update(self) except -1 nogil:
        """Apply `shift`. If that ends the round, leave the new point in w and return True."""
        return True

    cdef void snap(self) noexcept nogil:
        """Put on a bound or on zero those entries of w that would only creep there."""
