# What the differences of a scalar f say of the variables' lengths.

from libc.math cimport INFINITY, fabs, sqrt

from zolk._kernels.significance cimport CREDIBLE, SURE_SIGMAS
from zolk._kernels.values cimport Estimate, Iterate
from zolk._oracle.oracle cimport Probes, move_by

# A range below this share of a second difference is used up within a few roundings of x. That shows
# that x0 is at a zero of f, and no more.
cdef const double AT_ZERO = 1e-22
# If f spans its range within so many of the shortest intervals, it jumps there.
cdef const double JUMP_INTERVALS = 35.0
# A parabola that holds over an interval is trusted over so many.
cdef const double TRUSTED_INTERVALS = 30.0


cdef bint shorten(Probes probes, Iterate at, double noise, bint is_last) noexcept nogil:
    """Take the first stencils. Return whether they have shown that some length is too long.

    The range of f is |f|, or the decrease that Newton's steps along the variables predict. A
    length that is still too long at the last try has met a jump, and its guess stands again.
    """
    cdef Py_ssize_t j
    cdef Parabola fit
    cdef double change, move
    cdef double span = 0
    cdef bint fell, is_shortest
    cdef bint shortened = False
    for j in range(probes.count() // 2):
        fit = fit_stencil(probes, at, j, noise)
        if is_usable(fit):
            change = fabs(fit.slope * fit.interval)
            span += 0.5 * change * (change / max(fit.difference, SURE_SIGMAS * fit.noise))
    span = max(span, fabs(at.f))
    for j in range(probes.count() // 2):
        fit = fit_stencil(probes, at, j, noise)
        if not is_usable(fit):  # f fails within the interval.
            move = 0.25 * fit.interval
        elif CREDIBLE * fit.noise < fit.difference < span / AT_ZERO:
            move = fit.interval * sqrt(2 * span / fit.difference)
            probes.lengths.loosen(fit.variable, move)
        else:  # Nothing bears out an earlier shortening, so that has met a jump.
            probes.lengths.loosen(fit.variable, INFINITY)
            continue
        is_shortest = fit.interval > 2 * FIRST_INTERVAL * probes.lengths.at(fit.variable, fit.x)
        fell = probes.lengths.limit(fit.variable, fit.x, move)
        if (is_last or is_shortest) and move < JUMP_INTERVALS * fit.interval:
            probes.lengths.loosen(fit.variable, INFINITY)
            fell = False
        shortened |= fell
    return shortened


cdef void measure_lengths(
    Probes probes, Iterate at, const Estimate* known, double f_scale
) noexcept nogil:
    """Take central differences that suit the noise. `f_scale` and |f| may each be f's range."""
    cdef Py_ssize_t i, j
    cdef double most = max(f_scale, fabs(at.f))
    cdef double span = min(f_scale, fabs(at.f)) or most
    cdef double slope, curvature, simple
    for j in range(probes.free_count):
        i = probes.free[j]
        slope = fabs(known.gradient[i])
        curvature = fabs(known.curvature[i])
        if known.error[i] == 0 or span == 0:
            continue
        simple = TRUSTED_INTERVALS * fabs(known.offset[i])
        if curvature:
            simple = max(simple, slope / curvature)
            probes.lengths.loosen(i, sqrt(2 * most / curvature))
            probes.lengths.retract(i, sqrt(2 * span / curvature))
        if at.k == 0 or probes.lengths.doubt(i):  # Later, a faint effect may be that of a tail.
            probes.lengths.extend(i, at.x[i], min(simple, move_by(span, slope, curvature)))
