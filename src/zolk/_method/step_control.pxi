# Whether the next step is a quasi-Newton step or an epoch, and what to try when one fails.

cimport cython
from libc.stdint cimport int64_t

cimport zolk._tuning as tuning
from zolk._kernels.part cimport Part
from zolk._prox.prox cimport Prox
from zolk._values cimport BIAS_CHECKED, NOISE_CHECKED, Stationarity

cdef enum:
    # The remedies for a quasi-Newton step that fails, in the order that they are tried
    NO_REMEDY, FRESH_MODEL, EPOCHS

cdef struct StepControlState:
    int remedy        # the last that was tried since F made progress
    Py_ssize_t poor   # quasi-Newton steps in a row that gained less than an epoch should
    Py_ssize_t shortfalls  # such steps in a row that gained next to nothing of their prediction
    Py_ssize_t renewals    # of the Hessian model, for that reason
    Py_ssize_t block  # epochs to run when those steps next stop paying
    Py_ssize_t owed   # epochs left to run now
    int64_t counted   # evaluations before the present step
    int64_t in_quasi_newton  # those of them that went to quasi-Newton steps
    bint quasi_newton        # whether the present step is one


@cython.final
cdef class StepControl(Part):
    cdef public StepControlState state
    cdef Py_ssize_t free_count
    cdef bint has_quasi_newton

    def __init__(self, Prox prox, bint has_quasi_newton):
        self.set_size(prox.d)
        self.free_count = prox.free_count
        self.has_quasi_newton = self.state.quasi_newton = has_quasi_newton
        self.state.block = tuning.FIRST_EPOCHS

    cdef bint is_sound(self) noexcept:
        return (
            NO_REMEDY <= self.state.remedy <= EPOCHS and self.state.poor >= 0
            and self.state.block > 0 and self.state.owed >= 0
            and (self.has_quasi_newton or not self.state.quasi_newton))

    cdef void restart(self) noexcept nogil:
        """Forget what failed on another sample."""
        self.state.remedy, self.state.block = NO_REMEDY, tuning.FIRST_EPOCHS
        self.state.poor = self.state.shortfalls = self.state.renewals = self.state.owed = 0

    cdef bint choose_newton(self, bint required, int64_t nfev) noexcept nogil:
        """Begin a step, after this many evaluations. Return False if it is to be an epoch."""
        self.state.in_quasi_newton, self.state.counted = self.spent_on_quasi_newton(nfev), nfev
        self.state.quasi_newton = self.has_quasi_newton and (required or self.state.owed == 0)
        return self.state.quasi_newton or required

    cdef void note_step(
        self, double decrease, Stationarity before, double predicted, bint progress
    ) noexcept nogil:
        cdef double fair = before.predicted / (tuning.POOR_DIVISOR * self.free_count)
        cdef double most = decrease + tuning.SHORTFALL_SIGMAS * before.noise
        cdef bint fell_short = self.state.quasi_newton and most < tuning.SHORTFALL * predicted
        self.state.shortfalls = self.state.shortfalls + 1 if fell_short else 0
        if progress:
            self.state.remedy = NO_REMEDY
        if not self.state.quasi_newton:
            self.state.owed = max(0, self.state.owed - 1)
        elif most < fair:
            self.state.poor += 1
            if self.state.poor >= tuning.MOST_POOR_STEPS:
                self.hand_over()
        else:
            self.state.poor = 0

    cdef inline bint doubts_model(self) noexcept nogil:
        """In a curved valley no model does better, so each renewal makes the next one wait."""
        return self.has_quasi_newton and (
            self.state.shortfalls >= tuning.MOST_SHORTFALLS + self.state.renewals)

    cdef int review(self, int action, bint checkable) noexcept nogil:
        """Before a step, have a model that keeps falling short measured afresh, or else reset."""
        if action != STEP or not self.doubts_model():
            return action
        self.state.shortfalls = 0
        self.state.renewals += 1
        return CHECK_CURVATURE if checkable else RESET_MODEL

    cdef int after_failure(self, int accuracy, bint model_is_sound) noexcept nogil:
        """Return what to do about a step that failed with a gradient of this accuracy."""
        if accuracy < NOISE_CHECKED:
            return CHECK_NOISE
        if self.state.quasi_newton and self.state.remedy < EPOCHS and not model_is_sound:
            self.state.remedy += 1
            if self.state.remedy == FRESH_MODEL:
                return RESET_MODEL
            self.hand_over()
            return STEP
        return CHECK_BIAS if accuracy < BIAS_CHECKED else CONCLUDE

    cdef void hand_over(self) noexcept nogil:
        self.state.poor, self.state.owed = 0, self.state.block
        self.state.block = min(2 * self.state.block, tuning.MOST_EPOCHS)

    cdef int64_t spent_on_quasi_newton(self, int64_t nfev) noexcept nogil:
        return self.state.in_quasi_newton + (nfev - self.state.counted) * self.state.quasi_newton
