# The stage of a fit for a model that is rough or random: Gauss-Newton steps on wide differences.
#
# A fit needs its slopes only on the scale on which its variables are uncertain. Ripples, printed
# digits and Monte Carlo noise hardly matter there. Once the steps are as short as the noise would
# make them, ever smaller shares of them average it out.

cimport cython
from libc.math cimport INFINITY, fmax, isfinite, sqrt

from zolk._kernels.part cimport Part
from zolk._kernels.scalar cimport clip, copy, square
from zolk._kernels.significance cimport CLEAR_SIGMAS
from zolk._kernels.values cimport ACCEPTED, BIAS_CHECKED, FAILED, PENDING, Estimate, Iterate
from zolk._models.models cimport Subproblem
from zolk._oracle.oracle cimport Probes

# A difference is so many standard errors long.
cdef const double STANDARD_ERRORS = 3.0
# But it changes the residuals by at least so many times their errors, and has no need for more than
# the second number.
cdef const double LEAST_ERRORS = 3.0
cdef const double MOST_ERRORS = 300.0
# The axes are right if J foretells their changes within this factor.
cdef const double MOST_MISFIT = 1.5
# If a step within so many standard errors fails, what J has missed of it is roughness.
cdef const double SHORT_STEP = 2.0
# At a minimum f rises by at least this share of what J foretells. On a saddle it does not.
cdef const double LEAST_RISE = 0.25
# The averaging ends once its error is below this many units of chi-square.
cdef const double CHI_SQUARE_LEFT = 0.15
# A fit that is not done after so many Jacobians is left to the careful method.
cdef const int MOST_JACOBIANS = 60
# So is one whose step fails with this damping. The first failure brings the second.
cdef const double MOST_DAMPING = 1e3
cdef const double LEAST_DAMPING = 1e-3

cdef enum:
    # What the pending probes are for
    UNTRIED
    LISTENING  # the roughness
    MEASURING  # the Jacobian
    TRYING     # a step
    SETTLED    # nothing: x is the answer
    GIVEN_UP   # nothing: the model is too hard for this stage


cdef struct WideState:
    int phase
    double roughness  # the norm of the residuals' errors
    double damping
    double predicted  # decrease, at the last Jacobian
    double scatter    # the sum of those that noise has made
    int averaged      # how many they are
    int jacobians
    bint has_signal   # whether every axis has changed the residuals by more than their errors


@cython.final
cdef class WideDifferences(Part):
    cdef public WideState state
    cdef Probes probes
    cdef Roughness roughness
    cdef Axes axes
    cdef Jacobian jacobian
    cdef GaussNewton model
    cdef Subproblem subproblem
    cdef double* offset
    cdef double* error

    def __init__(self, Probes probes, Jacobian jacobian, GaussNewton model):
        self.set_size(probes.d)
        self.declare_state(&self.state, sizeof(self.state))
        self.probes = probes
        self.jacobian = jacobian
        self.subproblem = Subproblem(probes.prox, model)
        self.model = model
        self.roughness = Roughness(probes)
        self.axes = Axes(probes, jacobian, self.model)
        self.offset = self.scratch(self.d)
        self.error = self.scratch(self.d)

    def helpers(self):
        return [self.roughness]

    def parts(self):
        return {"axes": self.axes, "wide_model": self.model, "wide_step": self.subproblem}

    cdef bint is_sound(self) noexcept:
        cdef int phase = self.state.phase
        if phase == LISTENING or phase == MEASURING:
            return self.probes.count() == (
                NODES if phase == LISTENING else 2 * self.probes.free_count)
        return UNTRIED <= phase <= GIVEN_UP

    cdef inline int phase(self) noexcept nogil:
        return self.state.phase

    cdef inline double predicted(self) noexcept nogil:
        return self.state.predicted

    cdef bint begin(self, Iterate at) noexcept nogil:
        """Return False if this stage has had its turn, or does not suit the fit."""
        if self.state.phase != UNTRIED or self.freedom() <= 0 or not self.probes.prox.separable:
            return False
        if self.state.roughness > 0:
            return self.measure_first(at) == PENDING
        self.state.phase = LISTENING
        self.roughness.ask(at)
        return True

    cdef void take_roughness(self, Roughness measured) noexcept nogil:
        self.state.roughness = measured.level()
        if self.state.roughness > 0 and measured.is_all():
            self.probes.lengths.lift_limits()  # Short differences have taken it for steep slopes.

    cdef int advance(self, Iterate at, Iterate* end) except -1 nogil:
        """Take the values. Return ACCEPTED if `end` is the next iterate, and then `measure`."""
        if self.state.phase == TRYING:
            return self.take_trial(at, end)
        if self.state.phase == MEASURING:
            return self.take_jacobian(at)
        self.take_roughness(self.roughness)
        return self.measure_first(at)

    cdef int measure_first(self, Iterate at) noexcept nogil:
        if self.state.roughness == 0 or not self.jacobian.recentre(at.x):
            return self.give_up()
        self.state.phase = MEASURING
        self.axes.ask_variables(at)
        return PENDING

    cdef inline int give_up(self) noexcept nogil:
        self.state.phase = GIVEN_UP
        return FAILED

    # ---- The scales

    cdef inline double freedom(self) noexcept nogil:
        return self.jacobian.d - self.probes.free_count

    cdef inline double variance(self, Iterate at) noexcept nogil:
        """Of one residual. A step that changes them by its root is one standard error long."""
        return 2 * at.f / self.freedom()

    cdef double change(self, Iterate at) noexcept nogil:
        """Of the residuals, along an axis."""
        cdef double roughness = self.state.roughness
        return clip(
            STANDARD_ERRORS * sqrt(self.variance(at)), LEAST_ERRORS * roughness,
            MOST_ERRORS * roughness)

    cdef double noise(self, Iterate at) noexcept nogil:
        """Of f."""
        return self.state.roughness * sqrt(self.variance(at) + square(self.state.roughness))

    cdef double floor(self, Iterate at) noexcept nogil:
        """The most decrease that the errors of the residuals and of J can predict by themselves."""
        return 2 * square(self.state.roughness) * (
            1 + self.probes.free_count * self.variance(at) / square(self.change(at)))

    # ---- An iteration

    cdef int measure(self, Iterate at) except -1 nogil:
        self.jacobian.recentre(at.x)
        self.model.linearise(self.jacobian.columns, self.jacobian.r)
        self.state.phase = MEASURING
        self.axes.ask_axes(at, self.change(at))
        return 0

    cdef int take_jacobian(self, Iterate at) except -1 nogil:
        cdef Reading found = self.axes.take(at)
        cdef bint is_right = found.misfit <= MOST_MISFIT
        self.state.jacobians += 1
        self.state.has_signal = found.change > self.state.roughness
        if self.state.jacobians > MOST_JACOBIANS or not isfinite(found.change):
            return self.give_up()
        cdef bint may_widen = self.state.jacobians == 1 or self.axes.can_grow(self.change(at))
        if not (self.state.has_signal or may_widen):
            return self.give_up()
        self.model.damp(0, self.model.squares)
        self.state.predicted = self.subproblem.solve(at, self.model.gradient, INFINITY)
        if is_right and self.state.predicted <= self.floor(at):
            self.state.averaged += 1
            self.state.scatter += self.state.predicted
        else:
            self.state.averaged = 0
            self.state.scatter = 0
        if self.state.averaged == 0 or not self.has_settled(at):
            return self.ask_step(at)
        if found.rise < LEAST_RISE - CLEAR_SIGMAS * self.noise(at) / square(found.change):
            return self.give_up()
        self.state.phase = SETTLED
        return PENDING

    cdef bint has_settled(self, Iterate at) noexcept nogil:
        """The mean of k steps has 1 / k of the squared error of one."""
        cdef double error = 2 * self.state.scatter / square(self.state.averaged)
        return self.state.averaged > 1 and error <= CHI_SQUARE_LEFT * self.variance(at)

    cdef int ask_step(self, Iterate at) except -1 nogil:
        if self.state.damping > 0 and self.state.averaged == 0:
            self.model.damp(self.state.damping, self.model.squares)
            self.subproblem.solve(at, self.model.gradient, INFINITY)
        copy(self.d, self.subproblem.solution().point, self.probes.point())
        self.probes.pull_in(at.x, 1.0 / max(self.state.averaged, 1))
        self.state.phase = TRYING
        self.probes.ask(0)
        return PENDING

    cdef int take_trial(self, Iterate at, Iterate* end) except -1 nogil:
        cdef const double* x = self.probes.point()
        cdef double f = self.probes.base_value()
        cdef double psi = self.probes.prox.value(x)
        cdef bint is_short = 2 * self.state.predicted < square(SHORT_STEP) * self.variance(at)
        if is_short and self.state.has_signal and not f + psi < at.value:
            self.state.roughness = fmax(self.state.roughness, self.jacobian.miss() / sqrt(2))
        if f + psi <= at.value + CLEAR_SIGMAS * (self.noise(at) + self.floor(at)):
            end[0] = Iterate(x, f, psi, f + psi, at.k + 1)
            self.state.damping *= DAMPING_FACTOR
            return ACCEPTED
        self.state.damping = max(self.state.damping / DAMPING_FACTOR, LEAST_DAMPING)
        self.state.averaged = 0
        self.state.scatter = 0
        if not self.state.damping <= MOST_DAMPING:
            return self.give_up()
        self.model.linearise(self.jacobian.columns, self.jacobian.r)
        return self.ask_step(at)

    cdef Estimate estimate(self, Iterate at) noexcept nogil:
        """Each variable's offset would change the residuals as an axis does."""
        cdef Py_ssize_t i
        for i in range(self.d):
            self.offset[i] = self.change(at) / sqrt(self.model.squares[i] or INFINITY)
            self.error[i] = self.noise(at) / (self.offset[i] or INFINITY)
        return Estimate(
            self.model.gradient, self.error, self.model.squares, self.model.squares, self.offset,
            self.offset, NULL, NULL, self.noise(at), BIAS_CHECKED, noisy=True, incomplete=False,
            faint=False, has_effect=NULL, walled=False)
