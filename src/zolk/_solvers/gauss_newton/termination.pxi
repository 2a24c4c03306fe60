# When the Levenberg-Marquardt method is within `tol`, is about to be, or gets nowhere.

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, sqrt
from libc.stdint cimport int64_t

from zolk._kernels.part cimport Part
from zolk._kernels.scalar cimport square
from zolk._kernels.significance cimport PLAIN_SIGMAS, SURE_SIGMAS
from zolk._kernels.values cimport CONVERGED, OPTIMAL_START, PLAIN, RUNNING, Estimate, Iterate
from zolk._prox.prox cimport Prox
from zolk._stop.tolerance cimport Prediction, Tolerance

# Differences replace the secants once a step gains less than this share of f. A curved model
# also waits until it gains less than the second share of the decrease so far.
cdef const double SLOW_GAIN = 0.1
cdef const double LAST_GAIN = 1e-8
# So many steps that gain only rounding show that a run is idle. A long run waits its
# steps over the divisor more.
cdef const int PATIENCE = 20
cdef const int RUN_DIVISOR = 3
# A run is long after the evaluations of so many Jacobians.
cdef const int CRAWL = 20
# The rate of convergence may be so many times worse in the next step than in the last.
cdef const double RATE_MARGIN = 3.0
# A closing step promises at most this share of f.
cdef const double CLOSING_GAIN = 1e-5


cdef struct FitStopState:
    int status
    double optimality
    double predicted   # decrease, at this iterate
    double rate        # that, over the one before
    double negligible  # the decrease that `tol` allows
    double noise       # of F
    double jitter      # the part of that which psi adds
    double progress    # F when it last fell by more than its noise
    int64_t idle       # steps since then
    int64_t next_look  # the evaluations from which it may be taken to crawl


@cython.final
cdef class FitStop(Part):
    cdef public FitStopState state
    cdef Tolerance tolerance
    cdef Prox prox

    def __init__(self, Tolerance tolerance):
        self.set_size(tolerance.d)
        self.declare_state(&self.state, sizeof(self.state))
        self.tolerance = tolerance
        self.prox = tolerance.prox
        self.state.optimality = INFINITY

    def parts(self):
        return {"tolerance": self.tolerance}

    cdef bint is_sound(self) noexcept:
        return self.state.status in (RUNNING, CONVERGED) and self.state.idle >= 0

    cdef inline int status(self) noexcept nogil:
        return self.state.status

    cdef inline int cause(self) noexcept nogil:
        return PLAIN if self.prox.free_count else OPTIMAL_START

    cdef inline double optimality(self) noexcept nogil:
        return self.state.optimality

    cdef inline double predicted(self) noexcept nogil:
        return self.state.predicted

    cdef inline double negligible(self) noexcept nogil:
        return self.state.negligible

    cdef inline double noise(self) noexcept nogil:
        return self.state.noise

    cdef inline double jitter(self) noexcept nogil:
        return self.state.jitter

    cdef inline int stop(self, int status) noexcept nogil:
        self.state.status = status
        return 0

    cdef bint begin(self, Iterate at) noexcept nogil:
        """Take x0. Return whether there is anything to optimise."""
        self.tolerance.begin(at)
        self.restart(at)
        if self.prox.free_count == 0:
            self.state.optimality = 0
            self.stop(CONVERGED)
        return self.state.status == RUNNING

    cdef void restart(self, Iterate at) noexcept nogil:
        self.state.predicted = 0
        self.state.progress = at.value
        self.state.idle = 0

    cdef bint test(
        self, Iterate at, const Estimate* known, const double* point, double predicted
    ) except -1 nogil:
        """Take the model's best point. Return whether x is within tol, for all that it may err."""
        cdef double scale = self.tolerance.scale(at, known)
        cdef double uncertainty = self.assess_errors(at, known)
        cdef Prediction model = Prediction(
            point, known.offset, predicted, uncertainty, measured=False, unsettled=False,
            checkable=False, shown=False)
        cdef double before = self.state.predicted
        self.state.rate = predicted / before if predicted < before else 1
        self.state.predicted = predicted
        self.state.negligible = self.tolerance.threshold(scale)
        self.state.optimality = self.tolerance.optimality(predicted, scale)
        return max(predicted, uncertainty) <= self.state.negligible and not known.incomplete and (
            self.tolerance.is_met(at, model, scale, self.state.noise)
            and self.tolerance.is_short(at, point, known.offset, 1))

    cdef double assess_errors(self, Iterate at, const Estimate* known) except? -1 nogil:
        """Find the noise of F. Return the decrease that the errors alone would predict."""
        cdef Py_ssize_t i
        cdef double blur = self.prox.measure_error(at.x)
        cdef double uncertainty = 0
        cdef double jitter = self.prox.jitter(at.x, at.psi)
        for i in range(self.d):
            if self.prox.lower[i] < at.x[i] < self.prox.upper[i]:
                uncertainty += square(known.error[i]) / known.metric[i]
            if not self.prox.separable:  # Its constraints hold only to the rounding of x.
                uncertainty += square(blur) * known.metric[i]
                jitter += fabs(known.gradient[i]) * (blur + DBL_EPSILON * fabs(at.x[i]))
        self.state.jitter = jitter
        self.state.noise = known.noise + jitter
        return 0.5 * uncertainty

    cdef bint has_vanished(self, Iterate at) noexcept nogil:
        """No f is negative, so that needs no smoothness to prove it."""
        cdef double left = max(2 * self.state.predicted, PLAIN_SIGMAS * self.state.noise)
        return self.prox.separable and at.value <= min(
            left, self.tolerance.threshold(self.tolerance.decrease(at)))

    cdef bint is_one_step_off(self, Iterate at) noexcept nogil:
        """Whether the pending step should end within tol. Gauss-Newton converges linearly."""
        cdef double left = RATE_MARGIN * self.state.rate * self.state.predicted
        return self.state.predicted <= CLOSING_GAIN * at.f and (
            left <= min(self.state.negligible, self.tolerance.digits(at)))

    cdef bint close(self, Iterate at, double ratio) noexcept nogil:
        """Take that step's gain over its prediction, which also shows the rate, and try to stop."""
        self.state.rate = max(self.state.rate, square(ratio - 1))
        if not (ratio > 0 and self.is_one_step_off(at)):
            return False
        self.state.predicted *= self.state.rate
        self.state.optimality *= sqrt(self.state.rate)
        self.stop(CONVERGED)
        return True

    cdef bint note_step(self, Iterate at) noexcept nogil:
        """Take the next iterate. Return False if it has run away."""
        self.state.idle += 1
        if self.state.progress - at.value > SURE_SIGMAS * self.state.noise:
            self.state.progress = at.value
            self.state.idle = 0
        return not self.tolerance.is_unbounded(at)

    cdef inline bint is_idle(self, Iterate at) noexcept nogil:
        return self.state.idle > PATIENCE + at.k // RUN_DIVISOR

    cdef inline bint is_long(self, int64_t nfev) noexcept nogil:
        return nfev > CRAWL * (self.d + 1)

    cdef bint is_look_due(self, int64_t nfev) noexcept nogil:
        """Whether it is time to look for roughness. The looks thin out."""
        if nfev <= self.state.next_look:
            return False
        self.state.next_look = 2 * nfev
        return True

    cdef bint nears_end(self, Iterate at, double gain, bint is_curved) noexcept nogil:
        """Once steps gain little of F, the gradient is mostly J's error times the residuals."""
        cdef double last = LAST_GAIN if is_curved else 1
        if gain < min(SLOW_GAIN * at.f, last * self.tolerance.decrease(at)):
            return True
        return square(self.state.rate) * self.state.predicted < self.state.negligible
