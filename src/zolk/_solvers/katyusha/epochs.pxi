# Self-tuning epochs: a few sweeps of stochastic iterations, kept only if F has fallen.
#
# Steps are in the metric. M is eased while F falls, and raised with a restart when it does not.

cimport cython
from cpython.pyport cimport PY_SSIZE_T_MAX
from libc.math cimport INFINITY, ceil, isfinite

from zolk._core cimport Stepper
from zolk._kernels.part cimport Part
from zolk._kernels.scalar cimport copy, share_within
from zolk._kernels.significance cimport CLEAR_SIGMAS, PLAIN_SIGMAS
from zolk._kernels.values cimport ACCEPTED, FAILED, PENDING, Estimate, Iterate, Stationarity
from zolk._oracle.oracle cimport Probes
from zolk._prox.prox cimport Prox

# A smaller relative stretch of an epoch adds under half a percent to its decrease.
cdef const double LEAST_STRETCH = 0.07
# A stretch goes at most this many times as far as the epoch did.
cdef const double MOST_STRETCH = 6.0
# M in the metric, for each iteration of a sweep. It starts at a bold half of the safe value.
cdef const double FIRST_STIFFNESS = 0.5
# It eases by this factor after an epoch that lowers F, and by half while it is above 2.
cdef const double EASING = 0.9
# It goes below this only while each epoch gains more than the last, as where f is linear.
cdef const double LEAST_STIFFNESS = 0.02
# Sweeps with no full gradient between them are like over-relaxation, which is unstable below this.
cdef const double LEAST_ROLLING_STIFFNESS = 0.45
# The momentum grows with the epochs since a restart. A later sweep counts as this share of one.
cdef const double SWEEP_AGE = 1 / 3.0
# Their epochs are many steps, and may go this many times as far as the trust region allows one.
cdef const double REACH = 4.0
# A restart loses the momentum, so M stays this far above a value that failed.
cdef const double FAILURE_MARGIN = 1.5
# By then M has grown a million-fold, so it is not M that is wrong.
cdef const int MOST_FAILURES = 8
# A rise of f by this much ends an epoch at once, before it overflows.
cdef const double BLOW_UP = 1e100


cdef struct EpochsState:
    double stiffness  # M in the metric, for each iteration that a sweep takes
    double floor      # a little above the stiffness that last failed
    double decrease   # of F in the last epoch
    double noise      # of a value of F
    double sweep      # the iterations that give every variable a turn
    double age        # the epochs since the last restart
    int failures      # at this iterate
    int misses        # values in a row that were not finite
    bint cut          # whether the trust region ended this epoch early
    bint stretched    # whether the pending point lies beyond its end
    double f          # at the best end so far
    double psi


@cython.final
cdef class Epochs(Part):
    """Runs the iteration of _core.pyx with no given constants, one epoch for each step.

    An epoch has 1 / p iterations. With p = 0 it has one sweep, which gives every variable a turn,
    or several if it `rolls`.
    """

    cdef public EpochsState state
    cdef Probes probes
    cdef Prox prox
    cdef Stepper stepper
    cdef Sweeps sweeps  # or None
    cdef double p
    cdef double* point         # the best end of the epoch so far
    cdef const double* radius  # of the call in progress

    def __init__(self, Probes probes, Stepper stepper, double p, bint rolls):
        self.set_size(probes.d)
        self.declare_state(&self.state, sizeof(self.state))
        self.probes = probes
        self.prox = probes.prox
        self.stepper = stepper
        self.sweeps = Sweeps(probes) if rolls else None
        self.p = p
        self.state.stiffness = FIRST_STIFFNESS
        self.point = self.saved("point", self.d)

    def parts(self):
        return {"stepper": self.stepper} | ({} if self.sweeps is None else {"sweeps": self.sweeps})

    cdef bint is_sound(self) noexcept:
        return (
            0 <= self.state.failures <= MOST_FAILURES and 0 <= self.state.age < PY_SSIZE_T_MAX
            and 0 <= self.state.misses <= 2 and 0 <= self.state.sweep <= self.d)

    cdef int begin(
        self, Iterate at, const Estimate* known, Stationarity measure, const double* radius
    ) except -1 nogil:
        self.radius = radius
        self.state.sweep = self.stepper.select(known)
        self.state.failures = 0
        self.state.noise = measure.noise
        # A face of psi then pulls on x. An average of points only creeps to it, so start w there.
        if not self.prox.separable and measure.predicted > measure.residual:
            self.stepper.relocate(measure.point)
        return self.launch(at, known)

    cdef int advance(
        self, Iterate at, const Estimate* known, const double* radius, Iterate* end
    ) except -1 nogil:
        """Return PENDING, FAILED or ACCEPTED. Once the epoch has an end, write it to `end`."""
        cdef double f = self.probes.base_value()
        self.radius = radius
        if not self.probes.is_iteration():
            return self.judge(at, known, end)
        # One failed value may be chance, and only costs its iteration's correction.
        self.state.misses = 0 if isfinite(f) else self.state.misses + 1
        if self.state.misses > 1 or BLOW_UP < f - at.f < INFINITY:
            return self.retreat(at, known)
        cdef Estimate reference = known[0]
        if self.sweeps is not None:
            self.sweeps.take_slopes(known)
            reference.gradient = self.sweeps.reference(known)
        if self.stepper.step(&reference):
            return self.end_sweep(at, &reference)
        self.confine(at, self.stepper.position())
        return PENDING

    cdef int end_sweep(self, Iterate at, Estimate* reference) except -1 nogil:
        if self.sweeps is not None:
            reference.gradient = self.sweeps.slopes
        self.stepper.snap(reference)
        if self.sweeps is None or not self.sweeps.has_more():
            self.probes.ask_at(self.stepper.end_point(), 0)
            self.confine(at, self.stepper.end_point())
            return PENDING
        self.sweeps.turn(self.stepper.end_point(), reference.metric)
        reference.gradient = self.sweeps.balanced
        self.state.age += SWEEP_AGE
        self.tune(reference)
        return self.begin_sweep(at, reference)

    cdef void confine(self, Iterate at, const double* point) noexcept nogil:
        """If the next point is outside the trust region, end the epoch on the way to it."""
        cdef double share = share_within(self.d, at.x, point, self.radius)
        if self.sweeps is not None:
            share *= REACH
        self.state.cut = share < 1 or not self.probes.allows(point)
        if self.state.cut:
            if point != self.probes.point():
                copy(self.d, point, self.probes.point())
            self.probes.pull_in(at.x, share)
            self.probes.ask(0)

    cdef void drop_momentum(self) noexcept nogil:
        self.state.age = 0

    cdef int launch(self, Iterate at, const Estimate* known) except -1 nogil:
        """Set the step for the present M, and post the epoch's first iteration."""
        if self.state.age == 0:
            self.stepper.restart(at.x)
        self.tune(known)
        if self.state.age == 0:
            self.stepper.take_free_step(known)
        if self.sweeps is not None:
            self.sweeps.begin(known, self.state.age > 0)
        self.state.misses = 0
        self.state.stretched = False
        return self.begin_sweep(at, known)

    cdef void tune(self, const Estimate* known) noexcept nogil:
        self.stepper.tune(
            self.state.stiffness * (self.state.sweep + 1), <Py_ssize_t>self.state.age, known.metric)

    cdef int begin_sweep(self, Iterate at, const Estimate* reference) except -1 nogil:
        self.stepper.begin_round(
            reference, <Py_ssize_t>(ceil(1 / self.p) if self.p > 0 else self.state.sweep))
        self.confine(at, self.stepper.position())
        return PENDING

    cdef int judge(self, Iterate at, const Estimate* known, Iterate* end) except -1 nogil:
        """Take the value at the epoch's end point, or beyond it."""
        cdef double f = self.probes.base_value()
        cdef double psi = self.prox.value(self.probes.point())
        cdef double margin = CLEAR_SIGMAS * self.state.noise
        cdef double best = self.state.f + self.state.psi
        if -INFINITY < f + psi < (best if self.state.stretched else at.value + margin):
            self.state.f = f
            self.state.psi = psi
            copy(self.d, self.probes.point(), self.point)
            if self.state.stretched:
                self.stepper.relocate(self.point)
        elif not self.state.stretched:
            return self.retreat(at, known)
        end[0] = Iterate(
            self.point, self.state.f, self.state.psi, self.state.f + self.state.psi, at.k + 1)
        if not (self.state.stretched or self.state.cut) and self.stretch(at, known):
            return PENDING
        self.state.age = 0 if self.state.cut else self.state.age + 1
        if end.value < at.value - margin:
            self.ease(at.value - end.value)
        elif not known.noisy:  # The average would lag, and there is no noise for it to cancel.
            self.drop_momentum()
        return ACCEPTED

    cdef bint stretch(self, Iterate at, const Estimate* known) except -1 nogil:
        """Ask for the vertex of a parabola, if that lies beyond the epoch's end.

        The end is an average, and lags. The paper's proof uses w and y only through F there, so a
        lower point can take their place.
        """
        cdef Py_ssize_t i
        cdef double slope = 0
        for i in range(self.d):
            slope += known.gradient[i] * (self.point[i] - at.x[i])
        cdef double bend = self.state.f - at.f - slope
        cdef double alpha = min(
            -(slope + self.state.psi - at.psi) / (2 * bend), MOST_STRETCH,
            share_within(self.d, at.x, self.point, self.radius))
        self.state.stretched = alpha > 1 + LEAST_STRETCH and (
            bend > PLAIN_SIGMAS * self.state.noise)
        if self.state.stretched:
            self.stepper.look_beyond(at.x, alpha, self.probes.point())
            self.probes.pull_in(at.x, 1)
            self.probes.ask(0)
        return self.state.stretched

    cdef void ease(self, double decrease) noexcept nogil:
        """Lower M after an epoch that gave this decrease."""
        cdef double stiffness = self.state.stiffness
        cdef double eased = stiffness * (EASING if stiffness < 2 else 0.5)
        cdef double least = LEAST_STIFFNESS
        if self.sweeps is not None:
            least = min(stiffness, LEAST_ROLLING_STIFFNESS)
        if decrease > self.state.decrease:
            least = 0
        self.state.stiffness = max(eased, least, self.state.floor)
        self.state.decrease = decrease

    cdef int retreat(self, Iterate at, const Estimate* known) except -1 nogil:
        """Raise M after an epoch that failed, and run it again with no momentum."""
        self.state.failures += 1
        self.drop_momentum()
        if self.state.failures >= MOST_FAILURES:
            self.state.stiffness = FIRST_STIFFNESS
            return FAILED
        self.state.floor = min(1.0, FAILURE_MARGIN * self.state.stiffness)
        self.state.stiffness *= 1 << (1 + self.state.failures // 2)  # 2, 4, 4, 8, 8, ...
        return self.launch(at, known)
