# Each variable's difference intervals, which balance the noise against f's curvature.

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport cbrt, fabs, sqrt

cimport zolk._tuning as tuning
from zolk._kernels.part cimport Part
from zolk._kernels.scalar cimport clip, square
from zolk._oracle.oracle cimport Probes
from zolk._prox.prox cimport Prox, first_size, outward
from zolk._values cimport Estimate, Iterate


cdef struct IntervalsState:
    double f_scale  # the range over which f varies, as far as is known


@cython.final
cdef class Intervals(Part):
    """`beta` is the user's forward interval, or 0."""

    cdef public IntervalsState state
    cdef Probes probes
    cdef Prox prox
    cdef double beta
    cdef double* central
    cdef double* forward
    cdef double* widening  # the factor on `usual_difference` that the bias check found best, or 0

    def __init__(self, Probes probes, double beta):
        self.set_size(probes.d)
        self.probes, self.prox, self.beta = probes, probes.prox, beta
        self.central, self.forward = self.saved("central", self.d), self.saved("forward", self.d)
        self.widening = self.saved("widening", self.d)

    cdef inline double f_scale(self) noexcept nogil:
        return self.state.f_scale

    cdef void take_decrease(self, Iterate at, double decrease) noexcept nogil:
        """After a few steps, the decrease of F says more of f's scale than the first probes did."""
        if at.k >= tuning.FEW_STEPS and decrease > 0:
            self.state.f_scale = min(self.state.f_scale, tuning.MOST_SCALE * decrease)
        self.state.f_scale = max(self.state.f_scale, decrease)

    cdef void take_first_probes(self, Iterate at, double noise) noexcept nogil:
        """f's scale is at first the decrease that Newton steps along the probed variables predict.

        Near an optimum that is nothing, so the rise over their sizes counts too, up to |f|.
        """
        cdef Py_ssize_t j
        cdef Parabola fit
        cdef double change, decrease = 0, rise = 0
        for j in range(self.probes.count() // 2):
            fit = fit_stencil(self.probes, at, j, noise)
            if is_usable(fit):
                change = fabs(fit.slope * fit.interval)
                decrease += 0.5 * change * (
                    change / max(fit.difference, tuning.SURE_SIGMAS * fit.noise))
                rise += fit.difference * is_resolved(fit) / square(tuning.FIRST_INTERVAL)
        self.state.f_scale = max(self.state.f_scale, decrease, min(fabs(at.f), rise))

    cdef double usual_difference(self, double noise) noexcept nogil:
        """The second difference that balances noise against a third derivative of f's scale."""
        return noise * clip(
            cbrt(self.state.f_scale / noise), tuning.PLAIN_SIGMAS, tuning.MOST_DIFFERENCE)

    cdef inline double wanted_difference(self, Py_ssize_t i, double noise) noexcept nogil:
        return (self.widening[i] or 1) * self.usual_difference(noise)

    cdef void prefer(self, const double* difference, double noise) noexcept nogil:
        """Aim for these second differences from now on. Where one is 0, keep the last aim."""
        cdef Py_ssize_t i
        cdef double usual = self.usual_difference(noise)
        for i in range(self.d):
            self.widening[i] = difference[i] / usual or self.widening[i]

    cdef void guess(self, Iterate at, double noise) noexcept nogil:
        """With no curvatures to go by, take a share of each variable's size."""
        cdef Py_ssize_t i
        cdef double share = clip(
            cbrt(noise / fabs(at.f)) if at.f else 0, tuning.FIRST_INTERVAL, tuning.WIDEST_GUESS)
        for i in range(self.d):
            self.central[i] = share * first_size(self.prox, i, at.x[i])

    cdef double fit(self, Iterate at, const Estimate* known, bint quadratic) noexcept nogil:
        """Fit the intervals to the noise. Return the decrease that forward ones may lose.

        If f has been `quadratic`, the curvature removes their bias, and they too can be wide.
        """
        cdef Py_ssize_t i, j
        cdef double c, h, loss = 0, usual = self.usual_difference(known.noise)
        # An interval that noise makes wide may grow only where probes show that it can.
        cdef bint wide = usual > tuning.WIDE_DIFFERENCE * self.state.f_scale
        for j in range(self.probes.free_count):
            i = self.probes.free[j]
            c, h = fabs(known.curvature[i]), fabs(known.offset[i]) or self.central[i]
            if c > 0 and (not wide or self.widening[i] > 0 or usual < c * square(h)):
                h = sqrt(usual * (self.widening[i] or 1) / c)
            h = self.central[i] = min(h, tuning.LARGE)
            if not quadratic:  # This makes the sum of the bias and the noise least.
                h = min(h, 2 * sqrt(known.noise / known.metric[i]))
            h = max(h, tuning.MANY_ULPS * DBL_EPSILON * fabs(at.x[i]), tuning.LEAST_INTERVAL)
            self.forward[i] = (self.beta if self.beta > 0 else h) * outward(self.prox, i, at.x[i])
            if c > 0:  # An error e in a slope loses e**2 / (2 * c).
                loss += square(known.noise / h) / c + (not quadratic) * 0.5 * c * square(0.5 * h)
        return loss
