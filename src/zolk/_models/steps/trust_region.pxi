# The trust region: a box around the iterate, in each variable's own scale.
#
# It starts at the size of x0, grows only in the variables that a successful step moved that far,
# and shrinks after a poor step. One variable's step can be so long that it would cut the whole
# step short, so that variable's metric is stiffened until its step fits.

cimport cython
from libc.math cimport fabs, sqrt

from zolk._kernels.part cimport Part
from zolk._kernels.rounding cimport LEAST_INTERVAL, MOST_METRIC
from zolk._kernels.scalar cimport copy
from zolk._kernels.significance cimport CLEAR_SIGMAS, CREDIBLE, SURE_SIGMAS
from zolk._kernels.values cimport CurvaturePair, Estimate, Iterate, Stationarity
from zolk._oracle.oracle cimport Lengths, Probes, Ties
from zolk._prox.prox cimport Prox

# The curvatures hold while they miss the change of f by at most this share.
cdef const double FAIR_MISS = 0.1
# The first radius, as a multiple of each variable's size. It lets a variable change its sign.
cdef const double FIRST_RADIUS = 1.6
# The radius follows this multiple of the last step: up if it was good, and down if poor.
cdef const double RADIUS_GROWTH = 3.0
# A good step gives this share of the decrease that a quadratic is sure to give.
cdef const double GOOD_SHARE = 0.1
# A step within this multiple of the radius is not worth a change of metric.
cdef const double RADIUS_SLACK = 1.5
# One pass settles a separable psi. Under a coupled one, each pass moves the other variables.
cdef const int MOST_STIFFENINGS = 4
# Stiffening leaves each variable this multiple of the least decrease that matters, so that
# it can never be the cause of a stop.
cdef const double STIFFENING_FLOOR = 1e3


@cython.final
cdef class TrustRegion(Part):
    """A radius for each variable, and the metric that keeps a step within those."""

    cdef Prox prox
    cdef Ties ties  # or None
    cdef Lengths lengths
    cdef StationarityMeasure measure
    cdef double* radius
    cdef double* metric  # the estimate's, as stiffened

    def __init__(self, Probes probes):
        self.set_size(probes.d)
        self.prox = probes.prox
        self.ties = probes.ties
        self.lengths = probes.lengths
        self.measure = StationarityMeasure(self.prox)
        self.radius = self.saved("radius", self.d)
        self.metric = self.saved("metric", self.d)

    def parts(self):
        return {"measure": self.measure}

    cdef inline Stationarity stationarity(self) noexcept nogil:
        """What `assess` last found."""
        return self.measure.result()

    cdef void begin(self, Iterate at) noexcept nogil:
        """Open the region again. A first one waits for the lengths that a gradient finds."""
        cdef Py_ssize_t i
        for i in range(self.d):
            if self.radius[i]:
                self.radius[i] = max(self.radius[i], self.first_radius(i, at.x[i]))

    cdef inline double first_radius(self, Py_ssize_t i, double x) noexcept nogil:
        return max(FIRST_RADIUS * self.lengths.at(i, x), LEAST_INTERVAL)

    cdef void update_radius(self, const CurvaturePair* pair, double noise) noexcept nogil:
        cdef Py_ssize_t i
        cdef double length = 0
        cdef double shrink = 1
        # However its n variables are correlated, a quadratic falls by 1 / n of the residual.
        cdef double sure = self.stationarity().residual / self.prox.free_count
        cdef double growth = 1 if pair.decrease > CLEAR_SIGMAS * noise else 0
        if pair.decrease > CREDIBLE * noise:  # A faint gain may come from another trough.
            growth = RADIUS_GROWTH
        if pair.decrease + SURE_SIGMAS * noise < GOOD_SHARE * sure:
            for i in range(self.d):
                length = max(length, fabs(pair.s[i]) / self.radius[i])
            shrink = min(1, RADIUS_GROWTH * length) if length > 0 else 1
        for i in range(self.d):
            self.radius[i] = max(
                shrink * self.radius[i], growth * fabs(pair.s[i]), LEAST_INTERVAL)

    cdef bint widen(self, Iterate at, Iterate end, const Estimate* known) noexcept nogil:
        """Grow at once if the radius held a step back that went as the curvatures predicted.

        This is the internal doubling of Dennis and Schnabel (1983), and needs no new gradient.
        """
        cdef Py_ssize_t i
        cdef double s
        cdef double foretold = 0
        cdef double change = end.f - at.f
        cdef bint held_back = False
        for i in range(self.d):
            s = end.x[i] - at.x[i]
            foretold += s * (known.gradient[i] + 0.5 * known.curvature[i] * s)
            held_back |= self.metric[i] > known.metric[i] and (
                RADIUS_GROWTH * fabs(s) > RADIUS_SLACK * self.radius[i])
        if not (held_back and fabs(change - foretold) <= FAIR_MISS * fabs(change)):
            return False
        for i in range(self.d):
            self.radius[i] = max(self.radius[i], RADIUS_GROWTH * fabs(end.x[i] - at.x[i]))
        return True

    cdef int assess(self, Iterate at, const Estimate* known, double negligible) except -1 nogil:
        """Measure stationarity, in a metric whose proximal gradient step fits the radius."""
        copy(self.d, known.metric, self.metric)
        self.cover_probes(at, known.offset)
        self.measure.assess(at, known, self.metric)
        for _ in range(MOST_STIFFENINGS):
            if not self.stiffen(max(negligible, self.stationarity().noise)):
                break
            self.measure.assess(at, known, self.metric)
        return 0

    cdef void cover_probes(self, Iterate at, const double* offset) noexcept nogil:
        """The differences have shown that the model holds as far as they moved each variable."""
        cdef Py_ssize_t i, r
        for i in range(self.d):
            self.radius[i] = max(self.radius[i] or self.first_radius(i, at.x[i]), fabs(offset[i]))
        if self.ties is None:
            return
        for r in range(self.ties.count()):
            i = self.ties.tied[r]
            self.radius[i] = max(self.radius[i], self.ties.swing(self.ties.row(r), offset))

    cdef bint stiffen(self, double negligible) noexcept nogil:
        """Raise the metric of each variable whose step is too long. Return whether there was one.
        """
        cdef Py_ssize_t i
        cdef double stiffness, factor
        cdef double least = STIFFENING_FLOOR * negligible
        cdef const double* shares = self.measure.shares
        cdef bint changed = False
        for i in range(self.d):
            stiffness = self.metric[i] + self.prox.l2[i]
            if 2 * shares[i] <= stiffness * self.radius[i] * self.radius[i]:
                continue  # Its step fits, which saves a root.
            factor = min(sqrt(2 * shares[i] / stiffness) / self.radius[i], shares[i] / least)
            if factor > RADIUS_SLACK:
                self.metric[i] = min(MOST_METRIC, stiffness * factor)
                changed = True
        return changed
