# The noise in a value of f. Rounding is relative to |f|; any other noise is taken as constant.

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport fabs

from zolk._kernels.part cimport Part
from zolk._kernels.rounding cimport FEW_ULPS, LEAST_NOISE, MANY_ULPS, NOISY_SHARE, TINY
from zolk._kernels.values cimport Estimate, Iterate


cdef struct NoiseState:
    double absolute
    double relative
    double rounding  # of f and of x, at the iterate
    double level  # the standard deviation at the iterate
    Py_ssize_t measured_at  # the iterate at which it was last measured, or -1


@cython.final
cdef class Noise(Part):
    """The level of f's noise at the iterate. `given` is the user's, or -1 to have it measured."""

    cdef public NoiseState state
    cdef bint is_given

    def __init__(self, Py_ssize_t d, double given):
        self.set_size(d)
        self.declare_state(&self.state, sizeof(self.state))
        self.state = NoiseState(max(given, 0), 0.5 * DBL_EPSILON, 0, 0, -1)
        self.is_given = given >= 0

    cdef inline bint is_known(self, Iterate at) noexcept nogil:
        return self.is_given or self.state.measured_at == at.k

    cdef inline double level(self) noexcept nogil:
        return self.state.level

    cdef inline bint is_only_rounding(self) noexcept nogil:
        return not self.state.absolute > 0

    cdef inline bint matters(self, double f, double f_scale) noexcept nogil:
        """Whether the noise is more than rounding, beside the size and the range of f."""
        return self.state.absolute > NOISY_SHARE * max(f_scale, fabs(f))

    cdef void take_measurement(self, Iterate at, double level) noexcept nogil:
        cdef double size = fabs(at.f)
        self.state.measured_at = at.k
        if level <= MANY_ULPS * DBL_EPSILON * size:
            self.state.absolute = 0
            self.state.relative = max(level / (size + TINY), 0.5 * DBL_EPSILON)
        else:
            self.state.absolute = level if level > FEW_ULPS * self.state.rounding else 0

    cdef void update(self, Iterate at, const Estimate* known) noexcept nogil:
        """Work out the level at this iterate."""
        cdef double slope
        cdef double sensitivity = 0
        cdef Py_ssize_t i
        # An objective that computes in floating point sees x only to its last bit.
        for i in range(self.d):
            slope = fabs(known.gradient[i]) + DBL_EPSILON * fabs(known.curvature[i] * at.x[i])
            sensitivity = max(sensitivity, slope * fabs(at.x[i]))
            if at.f == 0:  # Then only the values at the probes have any rounding.
                sensitivity = max(sensitivity, fabs(known.rise[i]))
        self.state.rounding = max(
            self.state.relative * fabs(at.f), 0.5 * DBL_EPSILON * sensitivity, LEAST_NOISE)
        self.state.level = max(self.state.absolute, self.state.rounding)
