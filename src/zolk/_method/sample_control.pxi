# How many of a finite sum's terms to work on, and for how long.
#
# The minimiser of a sample of m terms misses F's least value by about variance * (1/m - 1/n). So a
# sample serves until the predicted decrease is that small, and then a larger one takes over. What
# a fresh sample predicts, beyond what the last one had left, measures the variance.

cimport cython
from libc.math cimport INFINITY

cimport zolk._tuning as tuning
from zolk._kernels.part cimport Part

cdef enum:
    # How the work on a sample stands
    GOING_ON
    RENEW  # After the step in progress, a fresh sample of this size is due,
    GROW   # or a larger one.

cdef struct SampleControlState:
    Py_ssize_t stage      # the index of the present size
    Py_ssize_t last_size  # of the sample before; 0 if there was none
    double variance
    double first          # the decrease predicted at the start of this sample; inf until then
    double predicted      # and most recently
    int verdict
    bint nearly_done      # whether the next iterate is likely to be this sample's last
    bint has_hessian


@cython.final
cdef class SampleControl(Part):
    """`sizes` rise to n. The Hessian is to be measured on a sample of `hessian_size`."""

    cdef public SampleControlState state
    cdef const Py_ssize_t* sizes
    cdef Py_ssize_t last_stage, hessian_size

    def __init__(self, sizes, Py_ssize_t hessian_size):
        self.set_size(1)
        self.sizes = <Py_ssize_t*>self.constant(sizes)
        self.last_stage, self.hessian_size = len(sizes) - 1, hessian_size
        self.state.first = INFINITY

    cdef bint is_sound(self) noexcept:
        return 0 <= self.state.stage <= self.last_stage and self.state.last_size >= 0

    cdef inline Py_ssize_t size(self) noexcept nogil:
        return self.sizes[self.state.stage]

    cdef inline bint takes_all(self) noexcept nogil:
        return self.state.stage == self.last_stage

    cdef inline int verdict(self) noexcept nogil:
        return self.state.verdict

    cdef inline bint wants_hessian(self) noexcept nogil:
        """It is measured last, because it should be that of a point near the minimiser."""
        return self.state.verdict != GOING_ON and self.owes_hessian()

    cdef inline bint expects_hessian(self) noexcept nogil:
        return self.state.nearly_done and self.owes_hessian()

    cdef inline bint owes_hessian(self) noexcept nogil:
        return not self.state.has_hessian and (
            self.hessian_size <= self.size() <= tuning.LATE_HESSIAN * self.hessian_size)

    cdef inline void note_hessian(self, bint has_one) noexcept nogil:
        self.state.has_hessian = has_one

    cdef void turn(self, bint grow) noexcept nogil:
        """Begin the next sample."""
        self.state.last_size = self.size()
        self.state.stage = min(self.state.stage + grow, self.last_stage)
        self.state.first, self.state.verdict = INFINITY, GOING_ON

    cdef bint review(self, double predicted) noexcept nogil:
        """Take a predicted decrease. Return False if the step would only follow sampling error."""
        cdef double m = self.size(), n = self.sizes[self.last_stage], left = self.state.predicted
        cdef bint fresh = self.state.first == INFINITY
        if fresh:
            self.state.first = predicted
            self.measure_variance(predicted - left, m, n)
        self.state.predicted = predicted
        # A small sample is cheap, so it is solved more exactly, which teaches the model more.
        cdef double error = self.state.variance * (1 / m - 1 / n)
        cdef double enough = tuning.SAMPLE_ACCURACY * (m / n) * error
        self.state.nearly_done = predicted < tuning.NEWTON_GAIN * enough
        if not predicted > enough * (tuning.NEWTON_GAIN if self.state.has_hessian else 1):
            self.state.verdict = GROW
        elif predicted < tuning.SAMPLE_LIFE * self.state.first:
            self.state.verdict = RENEW
        else:
            self.state.verdict = GOING_ON
        return self.owes_hessian() or not (
            fresh and m == self.state.last_size and predicted > tuning.SAMPLING_EXCESS * left)

    cdef void measure_variance(self, double excess, double m, double n) noexcept nogil:
        if self.state.last_size:
            self.state.variance = max(
                tuning.VARIANCE_MEMORY * self.state.variance,
                excess / (1 / <double>self.state.last_size + 1 / m - 2 / n))
