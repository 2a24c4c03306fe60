# The best point so far, which is what a run returns, and what is known of f there.

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, NAN, fabs, fmin, isfinite

from zolk._kernels.part cimport Part, new_array
from zolk._kernels.rounding cimport FEW_ULPS, MANY_ULPS
from zolk._kernels.scalar cimport copy
from zolk._kernels.significance cimport CLEAR_SIGMAS, PLAIN_SIGMAS, SURE_SIGMAS
from zolk._kernels.values cimport Estimate, Iterate
from zolk._oracle.oracle cimport Probes


@cython.final
cdef class Incumbent(Part):
    """The best point so far. A value of a sample of f's terms never counts.

    Under random noise the lowest value is mostly luck, so a point must then win by a clear margin.
    """

    def __init__(self, Probes probes):
        self.set_size(probes.d)
        self.declare_state(&self.state, sizeof(self.state))
        self.probes = probes
        self.x = self.saved("x", self.d)
        self.gradient = self.saved("gradient", self.d)
        self.work = self.scratch(self.d)
        self.state.value = NAN
        self.state.first = NAN
        self.state.least = NAN
        self.state.level = NAN

    cdef object gradient_array(self):
        return new_array(self.gradient, self.d) if self.state.has_gradient else None

    cdef bint is_lower(
        self, const double* x, double value, const double* other, double other_value
    ) noexcept nogil:
        """Whether one value is below the other by more than rounding.

        The allowance grows with the distance between the points, since f may round a large variable
        that cancels out of it.
        """
        cdef Py_ssize_t i
        cdef double far = 0
        if value < other_value:
            for i in range(self.d):
                far = max(far, fabs(x[i] - other[i]) / max(fabs(other[i]), 1))
        return other_value - value > SURE_SIGMAS * self.state.jitter + (
            (FEW_ULPS + MANY_ULPS * far) * DBL_EPSILON * fabs(other_value))

    cdef void keep(self, const double* x, double value) noexcept nogil:
        copy(self.d, x, self.x)
        if self.probes.residuals is not None:
            self.probes.residuals.pin(x)
        if not isfinite(self.state.first):
            self.state.first = value
        self.state.value = value
        self.state.violation = 0
        self.state.least = fmin(self.state.least, value)
        self.state.has_gradient = False

    cdef bint offer(self, const double* x, double value) noexcept nogil:
        """Keep the point if it is clearly better, and return whether it was."""
        if self.probes.is_sampled() or not self.is_beaten_by(value):
            return False
        cdef bint near = self.state.has_gradient and self.state.value - value <= self.state.slack
        self.keep(x, value)
        self.state.has_gradient = near
        return True

    cdef int review(self) except -1 nogil:
        """Offer the best of the probes that have just been evaluated, unless luck could pick it."""
        cdef double value
        if self.probes.count() and not self.is_noisy() and (
            self.probes.prox.separable or self.probes.has_points() or self.probes.is_iteration()
        ):
            value = self.probes.best(False, self.work)
            if self.is_lower(self.work, value, self.x, self.state.value):
                self.offer(self.work, value)
        return 0

    cdef bint find_rival(self, bint first, double* point, double* value) except -1 nogil:
        """Write the best pending probe and F there, if it is better, or the `first` with any F."""
        value[0] = self.probes.best(self.is_noisy(), self.work)  # psi would read past `point`.
        if not (self.is_beaten_by(value[0]) or (first and isfinite(value[0]))):
            return False
        copy(self.d, self.work, point)
        return True

    cdef void compare(self, Iterate at) noexcept nogil:
        """See whether f has given another value at the iterate, if it has been asked again."""
        cdef double change = fabs(self.probes.base_value() - at.f)
        if MANY_ULPS * DBL_EPSILON * (fabs(at.f) + fabs(at.psi)) < change < INFINITY:
            self.state.noise = self.state.noise or change

    cdef bint follow(
        self, Iterate at, const Estimate* known, double jitter, double negligible
    ) noexcept nogil:
        """Take a new iterate, and return whether it is as good as the best point.

        Under random noise a later iterate is the better bet, so it is kept unless it is clearly
        worse. Small rises must not add up, so it is also compared with the least value ever kept,
        and must be clearly below the first.
        """
        cdef double margin = SURE_SIGMAS * (known.noise + jitter)
        if self.probes.is_sampled() or (self.state.lead and not self.is_beaten_by(at.value)):
            return False
        self.state.level = known.noise
        self.state.jitter = jitter
        self.state.noise = known.noise if known.noisy and self.is_noisy() else 0
        self.state.slack = PLAIN_SIGMAS * max(known.noise + jitter, negligible)
        if not self.is_noisy() and self.is_lower(self.x, self.state.value, at.x, at.value):
            return at.value - self.state.value <= self.state.slack
        if at.value > fmin(self.state.value, self.state.least + 0.5 * margin) + margin:
            return False
        if self.is_noisy() and at.value > self.state.first - CLEAR_SIGMAS * known.noise:
            return False
        self.keep(at.x, at.value)
        return True

    cdef void take_gradient(self, const Estimate* known) noexcept nogil:
        """Keep the slopes that were measured, and NaN for the others.

        `known` must be of the iterate that `follow` last found as good as the best point.
        """
        cdef Py_ssize_t i
        cdef bint probed, stale, mixed
        for i in range(self.d):
            probed = known.error[i] + fabs(known.offset[i]) > 0
            stale = known.skipped != NULL and known.skipped[i]
            mixed = self.probes.ties is not None and not self.probes.moves_alone(i)
            self.gradient[i] = known.gradient[i] if probed and not (stale or mixed) else NAN
        self.state.has_gradient = True
        self.state.level = known.noise
