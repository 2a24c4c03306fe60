# One more probe beside the first central differences, which can show that f has no noise.
#
# It lies so close to x that the first variable's parabola predicts it to the last bits. Noise, or
# steps in f's values, would spoil that. It saves a clean f the cost of a difference table.

from libc.float cimport DBL_EPSILON
from libc.math cimport fabs, fmin

from zolk._kernels.rounding cimport FEW_ULPS
from zolk._kernels.scalar cimport square
from zolk._kernels.values cimport Iterate
from zolk._oracle.oracle cimport Probes

# At this share of a central interval, the third derivative hardly changes the probe's value.
cdef const double NOISE_PROBE_SHARE = 1e-3


cdef void add_noise_probe(Probes probes, Iterate at) noexcept nogil:
    """Add a probe to the pending stencils, just beside x along the first one's variable."""
    cdef Py_ssize_t i = probes.index_of(0)
    cdef Py_ssize_t count = probes.count()
    probes.aim(count, i, at.x[i] + NOISE_PROBE_SHARE * (probes.position_of(0) - at.x[i]))
    probes.ask_around(at, count + 1)


cdef double noise_probe_miss(Probes probes, Iterate at) noexcept nogil:
    """How far that probe is from the first stencil's parabola. Noise is hardly more than this."""
    cdef Py_ssize_t last = probes.count() - 1
    cdef Parabola fit = fit_stencil(probes, at, 0, 0)
    cdef double h = probes.position_of(last) - fit.x
    cdef double change = probes.value_of(last) - at.f
    return fmin(fabs(change - h * (fit.slope + 0.5 * h * fit.curvature)), fabs(change))


cdef bint is_noise_ruled_out(Probes probes, Iterate at) noexcept nogil:
    """Whether that miss is mere rounding."""
    cdef Parabola fit = fit_stencil(probes, at, 0, 0)
    cdef double change = probes.value_of(probes.count() - 1) - at.f
    return change != 0 and is_usable(fit) and noise_probe_miss(probes, at) <= (
        FEW_ULPS * DBL_EPSILON * (fabs(at.f) + fabs(fit.slope * fit.x))
        + square(NOISE_PROBE_SHARE) * min(fit.difference, fabs(change)))
