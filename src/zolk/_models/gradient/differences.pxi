# Turns values of f into what is known of its derivatives. `Estimate` describes the arrays.

cimport cython
from libc.math cimport M_SQRT2, copysign, fabs, hypot, isfinite, sqrt
from libc.string cimport memset

from zolk._kernels.part cimport Part
from zolk._kernels.rounding cimport LEAST_METRIC, MOST_METRIC
from zolk._kernels.scalar cimport clip, square
from zolk._kernels.significance cimport SURE_SIGMAS
from zolk._kernels.values cimport FORWARD, Estimate, Iterate
from zolk._oracle.oracle cimport Probes
from zolk._prox.prox cimport Prox, on_kink

# After a value that is not finite, a forward probe changes side and comes this much closer.
cdef const double RETRY_SHRINK = 7.0
cdef const int MOST_RETRIES = 5
# The chord on a crest spans at least this share of the variable's length.
cdef const double CHORD_SHARE = 1e-3


cdef struct DifferencesState:
    int retries
    bint incomplete
    bint walled


@cython.final
cdef class Differences(Part):
    """The slopes and curvatures at the iterate, from forward and central differences.

    Every entry of the metric starts at `metric`. With `retry`, a failed forward probe is made
    again.
    """

    cdef public DifferencesState state
    cdef Probes probes
    cdef Prox prox
    cdef int most_retries
    cdef double* gradient
    cdef double* error
    cdef double* curvature
    cdef double* metric
    cdef double* offset
    cdef double* rise
    cdef double* step   # of each variable's forward probe at this iterate, or 0
    cdef double* value  # of f there

    def __init__(self, Probes probes, double metric, bint retry):
        cdef Py_ssize_t i
        cdef Py_ssize_t d = probes.d
        self.set_size(d)
        self.declare_state(&self.state, sizeof(self.state))
        self.probes = probes
        self.prox = probes.prox
        self.most_retries = MOST_RETRIES if retry else 0
        self.gradient = self.saved("gradient", d)
        self.error = self.saved("error", d)
        self.curvature = self.saved("curvature", d)
        self.metric = self.saved("metric", d)
        self.offset = self.saved("offset", d)
        self.rise = self.saved("rise", d)
        self.step = self.saved("step", d)
        self.value = self.saved("value", d)
        for i in range(d):
            self.metric[i] = metric

    cdef bint is_sound(self) noexcept:
        return 0 <= self.state.retries <= MOST_RETRIES

    cdef inline Estimate estimate(self, const double* interval, double noise) noexcept nogil:
        return Estimate(
            self.gradient, self.error, self.curvature, self.metric, interval, self.offset,
            self.rise, NULL, noise, FORWARD, noisy=False, incomplete=self.state.incomplete,
            faint=False, has_effect=NULL, walled=self.state.walled)

    cdef inline bint is_ignored(self, Py_ssize_t i) noexcept nogil:
        """Whether the last central difference found that f does not depend on this variable."""
        return not self.error[i] > 0 and self.offset[i] != 0

    cdef inline void forget_failures(self) noexcept nogil:
        self.state.incomplete = False
        self.state.walled = False

    cdef inline void forget_probes(self) noexcept nogil:
        memset(self.step, 0, self.d * sizeof(double))

    cdef inline void hold(self, Py_ssize_t i) noexcept nogil:
        """Set variable i's slope to zero, so that steps move only the other variables."""
        self.gradient[i] = 0
        self.error[i] = 0
        self.offset[i] = 0

    # ---- Forward differences, less the bias that a known curvature gives them

    cdef void ask(
        self, Iterate at, const double* interval, const Py_ssize_t* variables, Py_ssize_t count
    ) noexcept nogil:
        """Post one forward probe for each of these variables."""
        cdef Py_ssize_t j
        for j in range(count):
            self.aim(at, j, variables[j], interval[variables[j]])
        self.state.retries = 0
        self.probes.ask_around(at, count)

    cdef inline void aim(self, Iterate at, Py_ssize_t j, Py_ssize_t i, double h) noexcept nogil:
        self.probes.aim(j, i, self.probes.forward(i, at.x[i], h))

    cdef bint take(self, Iterate at, double noise, double bias) noexcept nogil:
        """Take the values. Return False if some were not finite, and are asked again."""
        cdef Py_ssize_t i, j
        cdef Py_ssize_t again = 0
        cdef double h, value, slope
        for j in range(self.probes.count()):
            i = self.probes.index_of(j)
            h = self.probes.position_of(j) - at.x[i]
            value = self.probes.value_of(j)
            slope = (value - at.f) / h
            if self.is_ignored(i) and fabs(value - at.f) < SURE_SIGMAS * noise:
                continue
            if isfinite(slope):
                self.step[i] = h
                self.value[i] = value
                self.gradient[i] = slope - 0.5 * self.curvature[i] * h
                self.error[i] = M_SQRT2 * noise / fabs(h) + bias
            elif self.state.retries < self.most_retries:  # The other side, then ever closer
                self.aim(at, again, i, -h / RETRY_SHRINK if self.state.retries else -h)
                again += 1
            else:
                self.hold(i)
                self.state.incomplete = True
        if again:
            self.state.retries += 1
            self.probes.ask_around(at, again)
        return again == 0

    # ---- Central differences

    cdef void take_parabola(self, Parabola fit, double side) noexcept nogil:
        """Take a variable's central difference. `side` is +-1 if f is finite only on that side."""
        cdef Py_ssize_t i = fit.variable
        if not is_usable(fit):
            self.hold(i)
            self.state.incomplete = True
            return
        if is_flat(fit) and fit.interval >= 0.5 * fit.size:  # f ignores it, so it stays put.
            fit.slope = 0
            fit.error = 0
            fit.difference = 0
            fit.rise = 0
        cdef bint resolved = is_resolved(fit)
        self.metric[i] = clip(
            max(fit.difference, 2 * fit.noise) / square(fit.interval), LEAST_METRIC,
            MOST_METRIC)
        if resolved and self.prox.separable and fit.curvature + self.prox.l2[i] < 0:
            fit.slope = self.slope_off_crest(fit)
        self.gradient[i] = fit.slope
        self.error[i] = fit.error
        self.curvature[i] = fit.curvature if resolved else 0
        self.offset[i] = fit.offset
        self.rise[i] = fit.rise
        if side * fit.slope > self.metric[i] * fit.interval:  # f fails just down this slope.
            self.hold(i)
            self.state.walled = True

    cdef double slope_off_crest(self, Parabola fit) noexcept nogil:
        """On a crest the tangent is level, but a chord shows the way down."""
        cdef double chord = 0.5 * fit.difference / fit.interval
        cdef double side = fit.slope or -fit.offset
        if fabs(fit.slope) < chord and on_kink(self.prox, fit.variable, fit.x):
            side = -fit.offset
        return copysign(
            max(fabs(fit.slope), chord * max(1, CHORD_SHARE * fit.size / fit.interval)), side)

    cdef void add_bias(self, const double* bias) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.d):
            self.error[i] = hypot(self.error[i], bias[i])

    # ---- What follows from other variables

    cdef void assume_curvature(self, double curvature) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.d):
            self.curvature[i] = self.metric[i] = curvature

    cdef void infer(
        self, Py_ssize_t i, Iterate at, const double* last_x, double slope
    ) noexcept nogil:
        """Give variable i what the others leave of the `slope` along the step from `last_x`."""
        cdef Py_ssize_t j
        cdef double variance = 0
        cdef double s = at.x[i] - last_x[i]
        for j in range(self.d):
            if j != i:
                slope -= self.gradient[j] * (at.x[j] - last_x[j])
                variance += square(self.error[j] * (at.x[j] - last_x[j]))
        self.gradient[i] = slope / s
        self.error[i] = sqrt(variance) / fabs(s) or self.error[i]

    cdef void follow_ties(self) noexcept nogil:
        """Give each tied variable no slope of its own, since the others' slopes count its effect.
        """
        cdef Py_ssize_t i, r
        if self.probes.ties is None:
            return
        for r in range(self.probes.ties.count()):
            i = self.probes.ties.tied[r]
            self.hold(i)
            self.rise[i] = 0
            self.curvature[i] = 0
            self.metric[i] = self.probes.ties.metric_for(r, self.metric)
