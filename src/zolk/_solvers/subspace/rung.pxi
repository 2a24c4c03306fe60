# How linear f is at one interval h, from a few directions that are probed at h and at -h / 2.
#
# Where f is linear, far + 2 * near is the same for all directions. Its scatter is the misfit, and
# that as a share of the scatter of far is the error. Rounding makes the error large at a short h,
# and curvature at a long one.

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, isfinite, sqrt

from zolk._kernels.rounding cimport FEW_ULPS
from zolk._oracle.oracle cimport Probes

# Values within so many deviations of the noise count as flat.
cdef const double FLAT_SIGMAS = 50.0

cdef enum:
    RUNG = 4  # directions. With fewer, a bad rung too often looks good by chance.


cdef struct Rung:
    double h
    double error
    double misfit
    double bend    # the mean change of f, which all directions share
    bint flat      # whether the values differ by little more than their noise
    bint constant  # whether they do not differ at all


cdef inline Rung no_rung(double h) noexcept nogil:
    return Rung(h, INFINITY, 0, 0, False, False)


cdef Rung measure_rung(
    Directions directions, Probes probes, const double* balanced, double noise, double least_misfit
) noexcept nogil:
    """Take the pending values. The `balanced` part of the gradient is known, and is no signal."""
    cdef double[RUNG] far, near, sums, news, finite
    cdef Py_ssize_t j
    cdef Py_ssize_t count = 0
    cdef Rung rung = no_rung(directions.interval())
    cdef double base = probes.base_value()
    cdef double lowest = base if isfinite(base) else INFINITY
    cdef double highest = base if isfinite(base) else -INFINITY
    directions.project(balanced, balanced, news, sums)
    for j in range(RUNG):
        far[j] = probes.value_of(j)
        near[j] = probes.value_of(RUNG + j)
        finite[j] = sums[j] = far[j] + 2 * near[j]
        news[j] = far[j] - rung.h * news[j]
        if isfinite(finite[j]):
            count += 1
            rung.bend += (far[j] - base - rung.bend) / count
            lowest = min(lowest, far[j], near[j])
            highest = max(highest, far[j], near[j])
    if count < 2:  # f fails this far out.
        return no_rung(rung.h)
    cdef double signal = sqrt(deviations(RUNG, finite, news))
    cdef double spread = sqrt(deviations(RUNG, finite, far))
    cdef double rounding = FEW_ULPS * DBL_EPSILON * max(fabs(lowest), fabs(highest))
    rounding += spread * directions.rounding() / rung.h
    noise = max(noise, rounding)
    rung.misfit = max(sqrt(deviations(RUNG, finite, sums)), least_misfit, rounding)
    if signal > 0 and spread > 0 and deviations(RUNG, finite, near) > 0:
        rung.error = max(rung.misfit, noise) / signal
    rung.flat = highest - lowest <= FLAT_SIGMAS * noise
    rung.constant = highest == lowest
    return rung
