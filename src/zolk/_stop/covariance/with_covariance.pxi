# Runs any method, and holds its success back until the covariance of its answer is measured.

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport fabs, fmax

from zolk._kernels.rounding cimport LEAST_NOISE
from zolk._kernels.scalar cimport square
from zolk._kernels.values cimport (
    CONVERGED, NOISE_FLOOR, NOT_SMOOTH, ROUGH, RUNNING, UNMEASURED, Estimate, Iterate)
from zolk._models.models cimport Method, Standing, Summary

# A bound holds nothing if without it a log-likelihood would gain less than this, or a fit less
# than this share of f.
cdef const double IDLE_GAIN = 1e-9
# The measurement is then made this share of the variable's length inside it.
cdef const double INWARD_SHARE = 1e-5


@cython.final
cdef class WithCovariance(Method):
    """A method that is followed by the measurement of its covariance.

    Its iterate is the answer. A checkpoint holds it beside its `core`, which it leaves alone.
    """

    cdef Method inner
    cdef Covariance errors

    def __init__(self, x0, Method inner, Covariance errors):
        self.set_size(inner.d)
        self.inner = inner
        self.errors = errors
        Method.__init__(self, x0, inner.probes, inner.incumbent)

    def helpers(self):
        return [self.inner]

    cdef bint start_from(self, const double* x0) except -1 nogil:
        return self.inner.start_from(x0)

    cdef bint advance(self) except -1 nogil:
        cdef bint moved = False
        if self.errors.has_begun():
            self.errors.use_jacobian(self.inner.final_jacobian())
            self.errors.advance(self.iterate())
            return False
        if not self.has_answer():  # A checkpoint without its cache may have one already.
            moved = self.inner.advance()
        if self.has_answer():
            self.begin(self.inner.summary())
        return moved

    cdef Method heir(self):
        return self.inner.heir()

    cdef int inherit(self, Method last) except -1:
        return self.inner.inherit(last)

    cdef inline bint has_answer(self) noexcept nogil:
        return self.inner.standing().status in (CONVERGED, NOISE_FLOOR)

    cdef int begin(self, Summary summary) except -1 nogil:
        cdef double value = self.incumbent.value()
        cdef double psi = self.prox.value(self.incumbent.x)
        cdef Estimate known = self.inner.estimate()
        # An f that ends near 0 may still round terms of the size that it had, or of a likelihood's.
        cdef double size = max(fabs(value - psi), min(1, fabs(summary.first_value - value)))
        if summary.cause == ROUGH and self.probes.residuals is None:  # Residuals may keep a slope.
            self.errors.give_up(NOT_SMOOTH)
            return 0
        self.move_to(Iterate(self.incumbent.x, value - psi, psi, value, 0))
        self.leave_idle_bounds(&known)
        self.probes.use_all_terms()
        self.errors.use_jacobian(self.inner.final_jacobian())
        self.errors.begin(self.iterate(), &known, fmax(
            summary.noise, max(DBL_EPSILON * size, LEAST_NOISE)))
        return 0

    cdef void leave_idle_bounds(self, const Estimate* known) noexcept nogil:
        """Step off each bound on which f does not press, since it then holds nothing."""
        cdef Py_ssize_t i, j
        cdef double x, move
        cdef bint is_fit = self.probes.residuals is not None
        cdef double least = IDLE_GAIN * (self.state.f if is_fit else 1)
        if known.gradient == NULL or not self.prox.separable or self.prox.weighted:
            return
        for j in range(self.prox.free_count):
            i = self.prox.free[j]
            x = self.x[i]
            move = INWARD_SHARE * self.probes.lengths.of(i, x)
            if not square(known.gradient[i]) < least * known.metric[i]:
                continue
            if x == self.prox.lower[i]:
                self.x[i] += move
            elif x == self.prox.upper[i]:
                self.x[i] -= move

    # ---- Checkpoints and reports

    @property
    def core(self):
        return self.inner

    @property
    def stage(self):
        return self.inner.stage

    def parts(self):
        return {"covariance": self.errors}

    cdef bint is_sound(self) noexcept:
        return Method.is_sound(self) and (self.has_answer() or not self.errors.has_begun())

    def rebuild(self, bint keep_batch):
        self.inner.rebuild(keep_batch)
        if self.has_answer() and self.errors.doubt() == UNMEASURED:
            self.inner.lose_answer()

    def recentre(self):
        Method.recentre(self) if self.errors.has_begun() else self.inner.recentre()

    cdef bint find_best(self, bint whole, double* point, double* value) except -1 nogil:
        return self.inner.find_best(whole, point, value)

    cdef Py_ssize_t report(self, const double* x, double* out) noexcept nogil:
        return self.inner.report(x, out)

    cdef const double* covariance(self) noexcept nogil:
        return self.errors.matrix

    cdef Standing standing(self) noexcept nogil:
        cdef Standing now = self.inner.standing()
        if now.status in (CONVERGED, NOISE_FLOOR) and self.errors.doubt() == UNMEASURED:
            return Standing(now.value, now.optimality, now.nit, RUNNING, False)
        return now

    cdef Summary summary(self) noexcept nogil:
        cdef Summary summary = self.inner.summary()
        summary.doubt = self.errors.doubt()
        return summary
