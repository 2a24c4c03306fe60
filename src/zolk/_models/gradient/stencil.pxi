# Central differences. A stencil is three points along one variable: the iterate, and the probes 2j
# and 2j + 1. The parabola through them gives a slope and a curvature.

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, copysign, fabs, isfinite, sqrt

from zolk._kernels.rounding cimport LEAST_INTERVAL, MANY_ULPS
from zolk._kernels.scalar cimport clip, square
from zolk._kernels.significance cimport CLEAR_SIGMAS, CREDIBLE, SURE_SIGMAS
from zolk._kernels.values cimport Iterate
from zolk._oracle.oracle cimport Probes, Span
from zolk._prox.prox cimport outward

# An interval that a box or rounding has cut still counts as whole above this share.
cdef const double ALMOST_WHOLE = 0.99


cdef struct Parabola:
    Py_ssize_t variable
    double x           # that variable at the iterate
    double size        # its `own_size` there
    double slope
    double curvature
    double error       # the slope's standard error
    double offset      # of the first probe, which is the nearer
    double rise        # of f there
    double interval    # |offset|
    double difference  # the size of the second difference, |curvature| * interval**2
    double noise
    double works       # the offset of the only probe at which f is finite, or 0
    bint one_sided


cdef void aim_stencil(
    Probes probes, Iterate at, Py_ssize_t j, Py_ssize_t i, double h, double side
) noexcept nogil:
    """Probe either side of x, or twice the side with room. A `side` of +-1 forbids the other."""
    cdef double a, b
    cdef double x = at.x[i]
    cdef Span span = probes.span(i, x, INFINITY if side else 2 * h)
    cdef double lower = span.lower
    cdef double upper = span.upper
    cdef double up = upper - x if side >= 0 else 0
    cdef double down = x - lower if side <= 0 else 0
    # A move must show in x, and in the variables that are tied to it.
    cdef double size = fabs(x) if probes.ties is None else max(fabs(x), probes.lengths.of(i, x))
    h = max(h, MANY_ULPS * DBL_EPSILON * size, LEAST_INTERVAL)
    if min(up, down) >= min(h, 0.5 * max(up, down)) / 2:
        a = min(h, up, down) * outward(probes.prox, i, x)
        b = -a
    else:
        a = copysign(min(h, 0.5 * max(up, down)), up - down)
        b = 2 * a
    probes.aim(2 * j, i, clip(x + a, lower, upper))
    probes.aim(2 * j + 1, i, clip(x + b, lower, upper))


cdef Parabola fit_stencil(Probes probes, Iterate at, Py_ssize_t j, double noise) noexcept nogil:
    cdef double a = probes.position_of(2 * j) - at.x[probes.index_of(2 * j)]
    return fit_parabola(probes, at, a, probes.value_of(2 * j), 2 * j + 1, noise)


cdef Parabola fit_parabola(
    Probes probes, Iterate at, double a, double fa, Py_ssize_t j, double noise
) noexcept nogil:
    """Return the parabola through the iterate, the value fa at the offset a, and probe j."""
    cdef double x = at.x[probes.index_of(j)]
    cdef double f = at.f
    cdef double b = probes.position_of(j) - x
    cdef double fb = probes.value_of(j)
    cdef Parabola fit
    fit.variable = probes.index_of(j)
    fit.x = x
    fit.size = probes.lengths.own_size(fit.variable, x)
    fit.works = 0
    if isfinite(fa) != isfinite(fb):
        fit.works = a if isfinite(fa) else b
    fit.curvature = 2 * ((fa - f) / a - (fb - f) / b) / (a - b)
    fit.slope = (fa - f) / a - 0.5 * fit.curvature * a
    fit.offset = a
    fit.rise = fa - f
    fit.interval = fabs(a)
    fit.difference = fabs(fit.curvature * a * a)
    fit.noise = max(noise, 0.5 * DBL_EPSILON * max(fabs(fa), fabs(fb)))
    fit.one_sided = (a > 0) == (b > 0)
    # The slope is a sum of the three values, with these weights.
    fit.error = fit.noise / fabs(b - a) * sqrt(
        square(b / a) + square(a / b) + square(b / a - a / b))
    if min(fa, fb) == f and not fit.one_sided and fit.difference > CREDIBLE * fit.noise:
        fit.slope = 0  # f is flat on one side, as a hinge is, so the rise is no way down.
    return fit


cdef inline bint is_usable(Parabola fit) noexcept nogil:
    return isfinite(fit.slope + fit.difference) != 0


cdef inline bint is_resolved(Parabola fit) noexcept nogil:
    """Whether the curvature stands out of the noise."""
    return fit.difference >= SURE_SIGMAS * fit.noise


cdef inline bint is_flat(Parabola fit) noexcept nogil:
    """Whether f could be constant here."""
    return fabs(fit.slope) < CLEAR_SIGMAS * fit.error and not is_resolved(fit)


cdef inline double change_seen(Parabola fit) noexcept nogil:
    return max(fabs(fit.slope) * fit.interval, fit.difference)


cdef inline bint is_credible(Parabola fit) noexcept nogil:
    """Whether a fit can be believed.

    Beyond a variable's own size, a faint change of f may be its next period, or mere noise.
    """
    return fit.interval <= fit.size / ALMOST_WHOLE or (
        change_seen(fit) >= CREDIBLE * fit.noise)
