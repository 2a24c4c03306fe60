# Each variable's difference intervals, which balance the noise against f's curvature.

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, cbrt, fabs, sqrt

from zolk._kernels.part cimport Part
from zolk._kernels.rounding cimport LARGE, LEAST_INTERVAL, MANY_ULPS
from zolk._kernels.scalar cimport clip, square
from zolk._kernels.significance cimport PLAIN_SIGMAS, SURE_SIGMAS
from zolk._kernels.values cimport Estimate, Iterate
from zolk._oracle.oracle cimport Probes
from zolk._prox.prox cimport Prox, outward

# The first central interval, as a share of each variable's size. It is near the fourth root
# of the machine epsilon, which suits a second difference. Noise widens it, up to the limit.
cdef const double FIRST_INTERVAL = 1e-4
cdef const double WIDEST_GUESS = 0.2
# A second difference of this many noises gives six digits of the curvature, which is enough.
cdef const double MOST_DIFFERENCE = 1e6
# The bias check may ask for this many times more. With no limit, an exact parabola would let its
# interval grow until the rounding of its own values set the noise, and then without end.
cdef const double MOST_WIDENING = 1e4
# A second difference above this share of f's scale may reach where f is no parabola.
cdef const double WIDE_DIFFERENCE = 1e-4
# Steep first slopes overstate f's scale, so it is held within this multiple of F's decrease.
cdef const double MOST_SCALE = 30.0
# It is also held within this multiple of f's size and rise near the iterate.
cdef const double FAR_SCALE = 1e4
# So many steps show the scale of f.
cdef const int STEPS_TO_SCALE = 3


cdef struct IntervalsState:
    double f_scale  # the range over which f varies, as far as is known


@cython.final
cdef class Intervals(Part):
    """The forward and central interval of each variable.

    With the noise e and the curvature c, the best forward interval is 2 * sqrt(e / c) (Gill,
    Murray, Saunders and Wright, 1983). `beta` is the user's forward interval, or 0.
    """

    cdef public IntervalsState state
    cdef Probes probes
    cdef Prox prox
    cdef double beta
    cdef double* central
    cdef double* forward
    cdef double* widening  # the factor on `usual_difference` that the bias check found best, or 0

    def __init__(self, Probes probes, double beta):
        self.set_size(probes.d)
        self.declare_state(&self.state, sizeof(self.state))
        self.probes = probes
        self.prox = probes.prox
        self.beta = beta
        self.central = self.saved("central", self.d)
        self.forward = self.saved("forward", self.d)
        self.widening = self.saved("widening", self.d)

    cdef inline double f_scale(self) noexcept nogil:
        return self.state.f_scale

    cdef void take_decrease(
        self, Iterate at, double decrease, const Estimate* known
    ) noexcept nogil:
        """After a few steps, the decrease of F says more of f's scale than the first probes did.

        But a far start says nothing of this place, so f's rise over the lengths limits both.
        """
        cdef Py_ssize_t i
        cdef double length
        cdef double rise = fabs(at.f)
        if at.k >= STEPS_TO_SCALE and decrease > 0:
            self.state.f_scale = min(self.state.f_scale, MOST_SCALE * decrease)
        self.state.f_scale = max(self.state.f_scale, decrease)
        if at.k == 0 or self.state.f_scale < FAR_SCALE * rise:
            return
        for i in range(self.d):
            length = self.probes.lengths.of(i, at.x[i])
            rise += fabs(known.curvature[i]) * square(length)
        self.state.f_scale = min(self.state.f_scale, FAR_SCALE * rise)

    cdef void take_first_probes(self, Iterate at, double noise) noexcept nogil:
        """f's scale is at first the decrease that Newton steps along the probed variables predict.

        Near an optimum that is nothing, so the rise over their sizes counts too, up to |f|.
        """
        cdef Py_ssize_t j
        cdef Parabola fit
        cdef double change
        cdef double decrease = 0
        cdef double rise = 0
        for j in range(self.probes.count() // 2):
            fit = fit_stencil(self.probes, at, j, noise)
            if is_usable(fit):
                change = fabs(fit.slope * fit.interval)
                decrease += 0.5 * change * (
                    change / max(fit.difference, SURE_SIGMAS * fit.noise))
                if is_resolved(fit):
                    rise += fit.difference / square(FIRST_INTERVAL)
        self.state.f_scale = max(self.state.f_scale, decrease, min(fabs(at.f), rise))

    cdef double usual_difference(self, double noise) noexcept nogil:
        """The second difference that balances noise against a third derivative of f's scale."""
        return noise * clip(
            cbrt((self.state.f_scale or INFINITY) / noise), PLAIN_SIGMAS, MOST_DIFFERENCE)

    cdef inline double wanted_difference(self, Py_ssize_t i, double noise) noexcept nogil:
        return (self.widening[i] or 1) * self.usual_difference(noise)

    cdef void prefer(self, const double* difference, double noise) noexcept nogil:
        """Aim for these second differences from now on. Where one is 0, keep the last aim."""
        cdef Py_ssize_t i
        cdef double usual = self.usual_difference(noise)
        for i in range(self.d):
            self.widening[i] = min(difference[i] / usual, MOST_WIDENING) or self.widening[i]

    cdef void guess(self, Iterate at, double noise) noexcept nogil:
        """With no curvatures to go by, take a share of each variable's size."""
        cdef Py_ssize_t i
        cdef double share = clip(
            cbrt(noise / fabs(at.f)) if at.f else 0, FIRST_INTERVAL, WIDEST_GUESS)
        for i in range(self.d):
            self.central[i] = share * self.probes.lengths.at(i, at.x[i])

    cdef double fit(self, Iterate at, const Estimate* known, bint quadratic) noexcept nogil:
        """Fit the intervals to the noise. Return the decrease that forward ones may lose.

        If f has been `quadratic`, the curvature removes their bias, and they too can be wide.
        """
        cdef Py_ssize_t i, j
        cdef double c, h, bias_loss
        cdef double loss = 0
        cdef double usual = self.usual_difference(known.noise)
        # An interval that noise makes wide may grow only where probes show that it can.
        cdef bint wide = usual > WIDE_DIFFERENCE * self.state.f_scale
        for j in range(self.probes.free_count):
            i = self.probes.free[j]
            c = fabs(known.curvature[i])
            h = fabs(known.offset[i]) or self.central[i]
            if c > 0 and (not wide or self.widening[i] > 0 or usual < c * square(h)):
                h = sqrt(usual * (self.widening[i] or 1) / c)
            h = min(h, LONGEST_INTERVAL * self.probes.lengths.own_size(i, at.x[i]), LARGE)
            self.central[i] = h
            if not quadratic:  # This makes the sum of the bias and the noise least.
                h = min(h, 2 * sqrt(known.noise / known.metric[i]))
            h = max(h, MANY_ULPS * DBL_EPSILON * fabs(at.x[i]), LEAST_INTERVAL)
            self.forward[i] = (self.beta if self.beta > 0 else h) * outward(self.prox, i, at.x[i])
            if c > 0:  # An error e in a slope loses e**2 / (2 * c).
                bias_loss = 0 if quadratic else 0.5 * c * square(0.5 * h)
                loss += square(known.noise / h) / c + bias_loss
        return loss
