# Each variable's difference intervals, which balance the noise against f's curvature.

cimport cython
from libc.math cimport INFINITY, cbrt, fabs, sqrt

cimport zolk._tuning as tuning
from zolk._kernels.part cimport Part
from zolk._kernels.scalar cimport clip, square
from zolk._oracle.oracle cimport Probes
from zolk._prox.prox cimport Prox, first_size, outward
from zolk._values cimport Estimate, Iterate


cdef inline double box_unit(Prox prox, Py_ssize_t i, double x) noexcept nogil:
    """The unit of variable i as its bounds suggest it, else 1."""
    cdef double width = prox.upper[i] - prox.lower[i]
    return width if width <= tuning.WIDEST_UNIT * max(1, fabs(x)) else 1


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
    cdef double* widening  # the factor on `usual_difference` that the bias check found best

    def __init__(self, Probes probes, double beta):
        self.set_size(probes.d)
        self.probes, self.prox, self.beta = probes, probes.prox, beta
        self.central = self.saved("central", self.d)
        self.forward = self.saved("forward", self.d)
        self.widening = self.saved("widening", self.d)
        self.forget_widening()

    cdef inline double f_scale(self) noexcept nogil:
        return self.state.f_scale

    cdef inline void raise_f_scale(self, double least) noexcept nogil:
        self.state.f_scale = max(self.state.f_scale, least)

    cdef void fit_f_scale(self, Iterate at, double decrease) noexcept nogil:
        """Bring the scale in line with the `decrease` of F since x0."""
        cdef bint settled = at.k >= tuning.SCALE_SETTLES and decrease > 0
        self.state.f_scale = clip(
            self.state.f_scale, decrease, tuning.MOST_SCALE * decrease if settled else INFINITY)

    cdef double usual_difference(self, double noise) noexcept nogil:
        """The second difference that balances noise against a third derivative of f's scale."""
        return noise * clip(
            cbrt(self.state.f_scale / noise), tuning.LEAST_DIFFERENCE, tuning.MOST_DIFFERENCE)

    cdef inline double wanted_difference(self, Py_ssize_t i, double noise) noexcept nogil:
        return self.widening[i] * self.usual_difference(noise)

    cdef inline void prefer(self, Py_ssize_t i, double difference, double noise) noexcept nogil:
        self.widening[i] = difference / self.usual_difference(noise)

    cdef void forget_widening(self) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.d):
            self.widening[i] = 1

    cdef inline void set_central(self, Py_ssize_t i, double h) noexcept nogil:
        self.central[i] = h

    cdef void guess_central(
        self, Iterate at, double share, const Py_ssize_t* variables, Py_ssize_t count
    ) noexcept nogil:
        cdef Py_ssize_t i, j
        for j in range(count):
            i = variables[j]
            self.central[i] = share * first_size(self.prox, i, at.x[i])

    cdef void fit_central(self, const Estimate* known) noexcept nogil:
        cdef Py_ssize_t i
        cdef double h, usual = self.usual_difference(known.noise)
        # An interval that noise makes wide may grow only where probes show that it can.
        cdef bint wide = usual > tuning.WIDE_DIFFERENCE * self.state.f_scale
        for i in range(self.d):
            if known.curvature[i] != 0:
                h = sqrt(usual * self.widening[i] / fabs(known.curvature[i]))
                self.central[i] = min(h, self.central[i]) if wide else h

    cdef double fit_forward(
        self, Iterate at, const Estimate* known, double curvature_error, double decrease
    ) noexcept nogil:
        """Return how much of a step's decrease the errors of these intervals may lose.

        A forward interval is as wide as a central one while the curvature that corrects it has
        a small relative error, or while its bias is small beside the last `decrease` of F.
        """
        cdef Py_ssize_t i, j, n = self.probes.free_count
        cdef double c, h, loss = 0
        cdef double difference = max(
            tuning.BIAS_SHARE * decrease / n, tuning.FORWARD_DIFFERENCE * known.noise
        ) / square(curvature_error)
        for j in range(n):
            i = self.probes.free[j]
            c = fabs(known.curvature[i])
            h = min(self.central[i], sqrt(difference / known.metric[i]))
            h = max(h, tuning.LEAST_FORWARD * fabs(at.x[i]), tuning.LEAST_INTERVAL)
            self.forward[i] = (self.beta if self.beta > 0 else h) * outward(self.prox, i, at.x[i])
            if c > 0:  # An error e in a slope loses e**2 / (2 * c).
                loss += square(known.noise / h) / c + 0.5 * c * square(0.5 * curvature_error * h)
        return loss
