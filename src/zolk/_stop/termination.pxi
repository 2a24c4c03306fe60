# When a self-tuning run may claim success, when it must measure better first, and what it says
# when it cannot go on. Nothing else sets its status.

cimport cython
from libc.math cimport INFINITY, fabs, isfinite
from libc.string cimport memset

from zolk._kernels.part cimport Part
from zolk._kernels.rounding cimport NOISY_SHARE
from zolk._kernels.scalar cimport square
from zolk._kernels.significance cimport PLAIN_SIGMAS, SURE_SIGMAS
from zolk._kernels.values cimport (
    BIAS_CHECKED, CENTRAL, COMPLETE, CONVERGED, FAINT_EFFECT, FORWARD, NOISE_CHECKED, NOISE_FLOOR,
    NOT_FINITE, NO_DESCENT, OPTIMAL_START, PLAIN, PLATEAU, RUNNING, STALLED, UNBOUNDED, UNRESOLVED,
    VANISHED_TERM, WALL, Demand, Estimate, Iterate, Stationarity, plain_demand)
from zolk._prox.prox cimport Prox
from zolk._stop.tolerance cimport Prediction, Tolerance

# Noise below this share of the decrease that `tol` allows cannot change a decision.
cdef const double HARMLESS_NOISE = 0.3
# With no more variables, a step costs less than the checks, and may make them needless.
cdef const int FEW_VARIABLES = 2
# A gradient is lost in its errors if its step is at most twice theirs. This is the square.
cdef const double LOST = 4.0
# With no Hessian to go by, steps within tol must cut the predicted decrease to this share.
cdef const double CONTRACTION = 0.5
# After this many checks that sent a run on in vain, more would do no better.
cdef const int MOST_FRUITLESS_CHECKS = 2
# Noise below this share of the scale cannot hide anything that matters.
cdef const double FAINT_NOISE = 1e-18
# A decrease below this share of the residual is creep, not progress.
cdef const double LEAST_PROGRESS = 1e-4
# So many steps without progress suggest that the noise has changed.
cdef const int IDLE_STEPS = 3
# So many steps without progress show that a run is idle.
cdef const int PATIENCE = 20
# A long run waits its steps over this divisor more.
cdef const int RUN_DIVISOR = 3
# At the noise floor, step j takes the share n / (n + j) of the model's step, with this n.
cdef const double AVERAGING_DELAY = 3.0
# Averaging gains only as the root of its steps: a few by default, and more for tol = 0.
cdef const int AVERAGING_STEPS = 10
cdef const int THOROUGH_AVERAGING_STEPS = 80

cdef enum:
    # What a self-tuning method does next
    STOP
    STEP
    NEWTON_STEP  # with the Hessian that a check has measured
    RESET_MODEL  # and then step
    CHECK_ALL    # measure the gradient to the accuracy COMPLETE
    CHECK_NOISE  # or NOISE_CHECKED
    CHECK_BIAS   # or BIAS_CHECKED
    CHECK_CURVATURE
    CONCLUDE     # The run wants to stop, and termination has the last word.

cdef struct TerminationState:
    int status
    int cause
    double optimality
    double predicted       # decrease, by the best model at this iterate
    double scale           # the decrease that `tol` is relative to
    double progress_value  # F when it last fell by more than its noise
    double last_residual   # at the iterate before
    double first_within    # `predicted` at the first of the last iterates within tol, or 0
    Py_ssize_t idle        # steps since the last progress
    Py_ssize_t fruitless   # those of them that were meant to gain, not to average
    Py_ssize_t checks      # of the curvature, since then
    Py_ssize_t averaged    # steps in a row at the noise floor
    bint measured          # whether `predicted` rests on a measured Hessian
    bint unsettled         # whether it ran out of rounds, or keeps predicting in vain
    bint within_tol
    bint shown             # whether it is, and the last steps have shown the Hessian
    bint has_reset         # the model, since the last progress
    bint has_averaged      # since the last progress
    bint step_failed       # whether one ever did


@cython.final
cdef class Termination(Part):
    """The stopping rule of `ProximalDescent`.

    `quasi_newton` is whether steps come from a model, and so can be shortened to average.
    """

    cdef public TerminationState state
    cdef Tolerance tolerance
    cdef Prox prox
    cdef bint quasi_newton

    def __init__(self, Tolerance tolerance, bint quasi_newton):
        self.set_size(tolerance.d)
        self.declare_state(&self.state, sizeof(self.state))
        self.tolerance = tolerance
        self.prox = tolerance.prox
        self.quasi_newton = quasi_newton
        self.state.optimality = INFINITY

    cdef bint is_sound(self) noexcept:
        return min(self.state.idle, self.state.checks, self.state.averaged) >= 0 and (
            PLAIN <= self.state.cause <= VANISHED_TERM
            and self.state.status in (RUNNING, CONVERGED, NOISE_FLOOR, STALLED, UNBOUNDED))

    # ---- What the other parts may know

    cdef inline int status(self) noexcept nogil:
        return self.state.status

    cdef inline int cause(self) noexcept nogil:
        return self.state.cause

    cdef inline double optimality(self) noexcept nogil:
        return self.state.optimality

    cdef inline double predicted(self) noexcept nogil:
        return self.state.predicted

    cdef inline bint knows_hessian(self) noexcept nogil:
        return self.state.measured or self.state.shown

    cdef inline bint is_measured(self) noexcept nogil:
        return self.state.measured

    cdef inline bint is_averaging(self) noexcept nogil:
        return self.state.averaged > 0

    cdef inline double step_share(self) noexcept nogil:
        return AVERAGING_DELAY / (AVERAGING_DELAY + self.state.averaged)

    cdef inline double negligible(self, Iterate at, const Estimate* known) noexcept nogil:
        return self.tolerance.threshold(self.tolerance.scale(at, known))

    # ---- The events of a run

    cdef bint begin(self, Iterate at) noexcept nogil:
        """Take x0. Return whether there is anything to optimise."""
        self.tolerance.begin(at)
        self.restart(at)
        if not self.prox.free_count:
            self.state.optimality = 0
            self.stop(CONVERGED, OPTIMAL_START)
        return self.state.status == RUNNING

    cdef void restart(self, Iterate at) noexcept nogil:
        """Forget all but the start, and whether a step has failed."""
        cdef bint step_failed = self.state.step_failed
        memset(&self.state, 0, sizeof(TerminationState))
        self.state.optimality = INFINITY
        self.state.predicted = INFINITY
        self.state.progress_value = at.value
        self.state.step_failed = step_failed

    cdef int test(
        self, Iterate at, const Estimate* known, Stationarity measure, Prediction model
    ) noexcept nogil:
        """With a new gradient: stop, measure it better, or step."""
        cdef bint lost = measure.residual <= LOST * measure.uncertainty
        cdef bint idle = self.is_idle(at.k)
        self.take_prediction(at, known, model, measure.noise)
        # No step could show so small a gain, so it would only count as a failure.
        cdef bint unseen = self.state.within_tol and model.decrease <= measure.noise
        cdef bint is_last = self.state.within_tol and not known.noisy and (
            (model.checkable and self.d > FEW_VARIABLES) or self.has_contracted())
        if not isfinite(model.decrease):
            return self.stop(STALLED, NOT_FINITE)
        if self.is_averaging():
            return self.average()
        if self.looks_converged(at, known, measure, model):
            return CONCLUDE
        if known.accuracy == FORWARD and self.state.shown:
            return CHECK_ALL
        if known.accuracy < NOISE_CHECKED and (lost or unseen or is_last):
            return CHECK_NOISE
        if known.accuracy == NOISE_CHECKED and (
            lost or unseen or is_last or (self.state.within_tol and known.noisy)
        ):
            return CHECK_BIAS
        if known.accuracy < BIAS_CHECKED and idle:
            return CHECK_BIAS
        if idle or (lost and (self.state.idle or model.decrease <= measure.noise)):
            return CONCLUDE
        return STEP

    cdef int test_measured(
        self, Iterate at, const Estimate* known, Stationarity measure, Prediction model, bint saddle
    ) noexcept nogil:
        """With a measured Hessian: step if it shows more to gain, unless that keeps failing."""
        cdef bint lost = model.decrease <= LOST * model.uncertainty
        self.take_prediction(at, known, model, measure.noise)
        self.state.checks += 1
        if self.state.checks > MOST_FRUITLESS_CHECKS:
            self.state.unsettled |= known.noisy and model.decrease > measure.noise
            return CONCLUDE
        return NEWTON_STEP if saddle or not (self.state.within_tol or lost) else CONCLUDE

    cdef void note_step(self, Iterate at, Stationarity before) noexcept nogil:
        """Take the iterate that a step reached."""
        cdef double decrease = self.state.progress_value - at.value
        if not self.state.within_tol:
            self.state.first_within = 0
        elif self.state.first_within == 0:
            self.state.first_within = self.state.predicted
        self.state.idle += 1
        self.state.fruitless += not self.is_averaging()
        if (
            decrease > SURE_SIGMAS * before.noise
            and decrease > LEAST_PROGRESS * before.residual
        ):
            self.state.progress_value = at.value
            self.state.has_averaged = False
            self.state.has_reset = False
            self.state.idle = 0
            self.state.fruitless = 0
            self.state.averaged = 0
            self.state.checks = 0
        if self.tolerance.is_unbounded(at):
            self.stop(UNBOUNDED, PLAIN)

    cdef Demand demand(self, Iterate at, const Estimate* known, double residual) noexcept nogil:
        """What the gradient at a new iterate must be good for, given the last `residual`."""
        cdef double last = self.state.last_residual
        cdef double rate = residual / last if residual < last else 1
        cdef double negligible = self.negligible(at, known)
        cdef double decrease = self.tolerance.decrease(at)
        # Unknown noise can inflate the metric and with it the scale, but not the decrease.
        cdef double harmless = min(negligible, self.tolerance.threshold(decrease))
        harmless = harmless if at.k > 1 else negligible  # The first metric has had no time to.
        cdef bint warm = at.k == 1 and decrease < self.tolerance.scale(at, known)  # x hardly moved.
        cdef Demand demand = plain_demand(FORWARD)
        demand.decrease = decrease
        demand.harmless = HARMLESS_NOISE * harmless
        self.state.last_residual = residual
        if self.is_averaging():
            return demand
        demand.expected = rate * residual
        if self.is_idle(at.k - 1) or self.state.idle == IDLE_STEPS:
            demand.accuracy = NOISE_CHECKED
        elif self.state.within_tol or self.state.measured or warm or (
            square(rate) * self.state.predicted < negligible and at.k > 1
        ):  # This iterate may well be the last, since a fast rate tends to get faster.
            demand.accuracy = NOISE_CHECKED if known.noisy else CENTRAL
        return demand

    cdef int after_failure(self, int accuracy) noexcept nogil:
        """Return the first remedy that is left for a step that failed."""
        cdef bint sound = self.state.has_reset or self.state.has_averaged or self.state.measured
        self.state.step_failed = True
        self.state.averaged = 0
        if accuracy < NOISE_CHECKED:
            return CHECK_NOISE
        if self.quasi_newton and not sound:
            self.state.has_reset = True
            return RESET_MODEL
        return CHECK_BIAS if accuracy < BIAS_CHECKED else CONCLUDE

    cdef int conclude(
        self, Iterate at, const Estimate* known, Stationarity measure, bint checkable
    ) noexcept nogil:
        """Check the curvature first, or average the noise out, or stop and say why."""
        cdef double floor = SURE_SIGMAS * measure.noise
        cdef double scale = self.state.scale
        cdef int doubt = self.find_doubt(at, known)
        if doubt != PLAIN:
            return self.stop(STALLED, doubt)
        if checkable and not self.knows_hessian():
            return CHECK_CURVATURE
        doubt = self.find_flat_start(at, known)
        if doubt != PLAIN:
            return self.stop(STALLED, doubt)
        if self.is_unresolved(at, known):
            return self.stop(STALLED, UNRESOLVED)
        # A model that was not measured predicts mostly noise by now, so only its diagonal counts.
        cdef double possible = max(
            measure.predicted, measure.uncertainty, self.state.predicted * self.state.measured)
        cdef double optimality = self.tolerance.optimality(possible, scale)
        # Mere rounding is mostly assumed and not measured, so it may well be a few times more.
        cdef double hidden = floor if known.noisy else PLAIN_SIGMAS * measure.noise
        if optimality <= self.tolerance.tol and (self.state.within_tol or possible <= hidden):
            self.state.optimality = min(self.state.optimality, optimality)
            return self.stop(CONVERGED, PLAIN)
        # At a zero of F, the models are made of rounding.
        if self.state.optimality <= self.tolerance.tol and fabs(at.value) <= measure.noise:
            return self.stop(CONVERGED, PLAIN)
        self.state.predicted = possible
        if not possible <= floor:
            return self.stop(STALLED, NO_DESCENT)
        if (
            self.quasi_newton and known.noisy and not self.state.has_averaged
            and possible > self.tolerance.tol * scale
        ):
            self.state.progress_value = at.value
            self.state.has_averaged = True
            return self.average()
        return self.stop(NOISE_FLOOR, PLAIN)

    # ---- The conditions

    cdef inline int stop(self, int status, int cause) noexcept nogil:
        self.state.status = status
        self.state.cause = cause
        return STOP

    cdef int find_doubt(self, Iterate at, const Estimate* known) noexcept nogil:
        """Return a cause that rules out any success, or PLAIN."""
        if known.incomplete:
            return NOT_FINITE
        if known.walled:
            return WALL
        # Noise that was nothing beside a huge first gap may be much of what is left of f.
        if known.faint and (known.noisy or known.noise > NOISY_SHARE * fabs(at.f)):
            return FAINT_EFFECT
        return PLAIN

    cdef int find_flat_start(self, Iterate at, const Estimate* known) noexcept nogil:
        """Return a cause if variables have stayed at x0 only because f is flat in them there.

        A hinge may rightly be flat in some. A term of a fitted model is not meant to be.
        """
        cdef Py_ssize_t i, j
        cdef bint is_level = not (self.prox.weighted or self.prox.kinked)
        if known.has_effect == NULL:
            return PLAIN
        for j in range(self.prox.free_count):
            i = self.prox.free[j]
            if known.gradient[i] != 0 or at.x[i] != self.tolerance.start[i] or known.offset[i] == 0:
                is_level = False
            elif known.has_effect[i]:
                is_level = False
                if self.tolerance.has_scatter and at.f > 0:
                    return VANISHED_TERM
        return PLATEAU if is_level else PLAIN

    cdef bint is_unresolved(self, Iterate at, const Estimate* known) noexcept nogil:
        """Whether noise hides the shape of a valley, or has kept steps from going down a slope."""
        cdef bint inexact = known.noisy or known.noise > max(
            NOISY_SHARE * fabs(at.f), FAINT_NOISE * self.state.scale)
        # Epochs often gain less than the noise, so only a model's steps count as fruitless.
        return (inexact and self.state.unsettled) or (
            known.noisy and self.quasi_newton and self.state.fruitless > PATIENCE)

    cdef int average(self) noexcept nogil:
        """At the noise floor, ever shorter shares of the model's step average the noise out."""
        cdef bint thorough = self.tolerance.tol == 0
        cdef int most = THOROUGH_AVERAGING_STEPS if thorough else AVERAGING_STEPS
        self.state.averaged += 1
        return self.stop(NOISE_FLOOR, PLAIN) if self.state.averaged > most else STEP

    cdef void take_prediction(
        self, Iterate at, const Estimate* known, Prediction model, double noise
    ) noexcept nogil:
        cdef double scale = self.tolerance.scale(at, known)
        # Only a noise that was measured here excuses a predicted decrease.
        cdef double excuse = noise if known.accuracy >= NOISE_CHECKED else 0
        self.state.scale = scale
        self.state.predicted = model.decrease
        self.state.measured = model.measured
        self.state.unsettled = model.unsettled
        self.state.optimality = self.tolerance.optimality(model.decrease, scale)
        self.state.within_tol = not known.incomplete and self.tolerance.is_met(
            at, model, scale, excuse)
        self.state.shown = model.shown and self.state.within_tol
        if model.decrease > PLAIN_SIGMAS * noise:
            self.state.averaged = 0

    cdef bint looks_converged(
        self, Iterate at, const Estimate* known, Stationarity measure, Prediction model
    ) noexcept nogil:
        """Without a bias check, that takes a run with no failed step, and a second opinion."""
        cdef bint certain = measure.uncertainty <= self.tolerance.threshold(self.state.scale)
        cdef bint confirmed = self.has_contracted() or (model.checkable and at.k > 0)
        if not (self.state.within_tol and certain):
            return False
        if self.state.shown:  # Noise would have spoilt the pairs.
            return known.accuracy >= COMPLETE
        return known.accuracy == BIAS_CHECKED or (known.accuracy == NOISE_CHECKED and (
            measure.uncertainty == 0 or (confirmed and not self.state.step_failed)))

    cdef inline bint has_contracted(self) noexcept nogil:
        """Whether steps within tol have cut the prediction. In a flat valley it stays."""
        return self.state.predicted < CONTRACTION * self.state.first_within

    cdef inline bint is_idle(self, Py_ssize_t k) noexcept nogil:
        return self.state.idle > PATIENCE + k // RUN_DIVISOR
