# The Levenberg-Marquardt method, for residuals that are smooth and exact to rounding:
#
#     Jacobian -> step in the trust region -> trial -> step ... -> model check -> success
#
# Where it is stuck or the check fails, its successor takes over. docs/algorithm.md has the steps.

cimport cython
from libc.math cimport fabs, isfinite
from libc.stdint cimport int64_t

from zolk._kernels.part cimport new_array
from zolk._kernels.values cimport CONVERGED, HANDING_OVER, RUNNING, Estimate, Iterate
from zolk._models.models cimport RESUMING, STARTING, Method, Standing, Summary
from zolk._oracle.oracle cimport Probes
from zolk._stop.tolerance cimport Tolerance

# After so many failed trials on a curved model, the Jacobian is measured again.
cdef const int TRIALS_ON_SECANTS = 3
# A trial that multiplies f by this is too far out to teach the model anything.
cdef const double WILD_TRIAL = 100.0
# A linear model that misses a step's gain by this share is measured again.
cdef const double FAIR_MISS = 0.25
# Within this share, even a hurried run takes the rest of a damped step on the same Jacobian.
cdef const double LINEAR_MISS = 0.1
# A step with less than this share of its predicted gain is bad.
cdef const double CRAWL_RATIO = 0.03

cdef enum:
    # What the pending probes are for, after STARTING
    RESTARTING = 1  # the residuals at the iterate
    DIFFERENCING
    STEPPING
    CHECKING
    LOOKING         # whether the residuals are rough
    FORECHECKING    # the check, one step before the end
    CLOSING         # that step


cdef int take_over_fit(Method method, Method last, Tolerance tolerance) except -1:
    """Let a method inherit a fit, with the lengths and the residuals at its first point."""
    if last.probes.residuals.pinned() != NULL:
        method.probes.store_outputs(last.probes.residuals.pinned())
    tolerance.carry(last.decrease())
    Method.inherit(method, last)
    method.probes.lengths.take_over(last.probes.lengths)
    return 0


@cython.final
cdef class LevenbergMarquardt(Method):
    """The steps keep the `jacobian` current, until they gain little or go badly.

    If `hurried`, it is measured at nearly every iterate instead, which takes less algebra. That
    suits an easy fit, so a long run hands over.
    """

    cdef Jacobian jacobian
    cdef GaussNewton model
    cdef ForwardDifferences differences
    cdef RegionStep step
    cdef FitStop termination
    cdef ModelCheck check
    cdef Roughness roughness
    cdef bint hurried
    cdef object successor

    def __init__(
        self, x0, Probes probes, Jacobian jacobian, GaussNewton model, double tol, bint hurried,
        successor,
    ):
        Method.__init__(self, x0, probes)
        self.jacobian = jacobian
        self.model = model
        self.differences = ForwardDifferences(probes, jacobian, model)
        self.step = RegionStep(probes, jacobian, model)
        self.termination = FitStop(Tolerance(probes, tol))
        self.check = ModelCheck(self.differences)
        self.roughness = Roughness(probes)
        self.hurried = hurried
        self.successor = successor

    cdef bint advance(self) except -1 nogil:
        cdef int phase = self.state.phase
        if phase in (STEPPING, CLOSING):
            return self.take_trial(self.iterate())
        if phase == STARTING:
            self.take_start()
            if self.termination.begin(self.iterate()):
                self.begin(self.iterate())
            return self.probes.evaluations() == 1
        self.incumbent.review()
        if phase == DIFFERENCING:
            if self.differences.take(self.iterate()):
                self.propose(self.iterate())
        elif phase == CHECKING and self.check.passes():
            self.termination.stop(CONVERGED)
        elif phase == FORECHECKING and self.check.passes():
            self.try_step(self.iterate(), CLOSING)
        elif phase in (CHECKING, FORECHECKING):
            self.seek_remedy()
        elif phase == LOOKING and self.roughness.level() > 0:
            self.hand_over()
        elif phase == LOOKING and self.differences.are_fresh():
            self.differences.linearise(self.iterate())
            self.propose(self.iterate())
        elif phase == LOOKING:
            self.measure(self.iterate())
        elif phase == RESTARTING and isfinite(self.probes.base_value()):
            self.state.f = self.probes.base_value()
            self.begin(self.iterate())
        elif phase == RESTARTING:
            self.hand_over()
        else:
            self.go_back()
        return False

    cdef void begin(self, Iterate at) noexcept nogil:
        self.differences.begin(at)
        self.step.begin()
        self.measure(at)

    cdef int measure(self, Iterate at) noexcept nogil:
        self.state.phase = DIFFERENCING
        self.differences.ask(at)
        return 0

    cdef int propose(self, Iterate at) except -1 nogil:
        """With the model at this iterate: post a trial, or turn to the stop."""
        cdef Estimate known = self.differences.estimate()
        cdef double predicted = self.step.solve(at, known.gradient)
        cdef bint is_met = self.termination.test(at, &known, self.step.point(), predicted)
        self.publish(at, &known)
        if not (is_met or known.incomplete or self.termination.is_idle(at)):
            self.state.phase = FORECHECKING
            return 0 if self.can_close(at) and self.check.begin(at) else self.try_step(at, STEPPING)
        if not self.differences.are_fresh():
            return self.measure(at)
        if is_met and self.termination.has_vanished(at):
            return self.termination.stop(CONVERGED)
        self.state.phase = CHECKING
        return 0 if is_met and self.check.begin(at) else self.seek_remedy()

    cdef bint can_close(self, Iterate at) noexcept nogil:
        """A hurried run saves its last Jacobian, if the step stays within the check's reach."""
        return self.hurried and self.differences.are_fresh() and (
            self.termination.is_one_step_off(at) and self.check.reaches(at, self.step.point()))

    cdef void close(self, Iterate end) noexcept nogil:
        cdef Estimate known = self.differences.estimate()
        known.gradient = self.step.subproblem.gradient
        self.move_to(end)
        self.state.nit += 1
        self.publish(self.iterate(), &known)

    cdef inline void publish(self, Iterate at, const Estimate* known) noexcept nogil:
        cdef double negligible = self.termination.negligible()
        if self.incumbent.follow(at, known, self.termination.jitter(), negligible):
            self.incumbent.take_gradient(known)

    cdef int try_step(self, Iterate at, int phase) except -1 nogil:
        self.state.phase = phase
        return 0 if self.step.ask(at, self.termination.noise()) else self.recover(at)

    cdef bint take_trial(self, Iterate at) except -1 nogil:
        """Return whether the trial is the next iterate."""
        cdef double f = self.probes.base_value()
        cdef double psi = self.prox.value(self.probes.point())
        cdef Iterate end = Iterate(self.probes.point(), f, psi, f + psi, at.k + 1)
        cdef double ratio = (at.value - end.value) / self.step.predicted()
        if self.state.phase == CLOSING and not self.step.was_damped() and (
            self.termination.close(at, ratio)
        ):
            self.close(end)
            return True
        cdef bint is_wild = not f < WILD_TRIAL * at.f
        cdef bint is_curved = self.jacobian.is_curved()
        cdef bint can_go_on = self.step.resize(ratio, is_wild, self.differences.are_fresh())
        if can_go_on and (ratio > 0 and not self.hurried or is_curved and not is_wild):
            self.jacobian.learn()
        if can_go_on and ratio > 0:
            self.accept(at, end, ratio)
            return True
        self.incumbent.offer(end.x, end.value)
        if self.has_failed_oddly(at) and self.look(at, True):
            return False
        if can_go_on and (
            self.differences.are_fresh() or self.step.trials() < TRIALS_ON_SECANTS * is_curved
        ):
            self.step.revise(at, self.differences.scale)
            self.try_step(at, STEPPING)
        else:
            self.recover(at)
        return False

    cdef inline bint has_failed_oddly(self, Iterate at) noexcept nogil:
        """On fresh differences, a smooth model seldom fails a step within a standard error."""
        return self.differences.are_fresh() and self.step.predicted() * self.jacobian.d < at.f

    cdef int accept(self, Iterate last, Iterate at, double ratio) except -1 nogil:
        self.step.note_move(last.x, at.x)
        self.move_to(at)
        at = self.iterate()
        self.state.nit += 1
        self.incumbent.offer(at.x, at.value)
        self.differences.move(at)
        if not self.termination.note_step(at):
            return self.hand_over()
        if self.hurried and self.termination.is_long(self.probes.evaluations()):
            return self.hand_over()
        if ratio < CRAWL_RATIO and self.look(at, False):
            return 0
        if self.needs_differences(at, last.value - at.value, ratio):
            return self.measure(at)
        self.differences.linearise(at)
        return self.propose(at)

    cdef bint needs_differences(self, Iterate at, double gain, double ratio) noexcept nogil:
        cdef bint is_curved = self.jacobian.is_curved()
        if self.hurried and not (self.step.was_damped() and fabs(ratio - 1) < LINEAR_MISS):
            return True
        if self.jacobian.is_stale() or not (is_curved or fabs(ratio - 1) <= FAIR_MISS):
            return True
        return self.termination.nears_end(at, gain, is_curved)

    # ---- When it is stuck

    cdef int recover(self, Iterate at) except -1 nogil:
        if self.differences.are_fresh():
            return self.seek_remedy()
        return 0 if self.look(at, False) else self.measure(at)

    cdef bint look(self, Iterate at, bint is_odd) noexcept nogil:
        """After a bad step, an odd or a long run may be on ripples. Return whether it looks."""
        cdef int64_t nfev = self.probes.evaluations()
        if not ((is_odd or self.termination.is_long(nfev)) and self.termination.is_look_due(nfev)):
            return False
        self.state.phase = LOOKING
        self.roughness.ask(at)
        return True

    cdef int seek_remedy(self) except -1 nogil:
        """If some variables seem redundant, it gets one more try without them."""
        if self.check.truncated is not None and self.check.truncated.activate():
            return self.go_back()
        return self.hand_over()

    cdef int go_back(self) except -1 nogil:
        self.return_to_best()
        self.termination.restart(self.iterate())
        self.state.phase = RESTARTING
        self.probes.ask_at(self.x, 0)
        return 0

    cdef inline int hand_over(self) noexcept nogil:
        return self.termination.stop(HANDING_OVER)

    cdef inline bint has_found_roughness(self) noexcept nogil:
        """For a run that is handing over."""
        return self.state.phase == LOOKING

    cdef int inherit(self, Method last) except -1:
        return take_over_fit(self, last, self.termination.tolerance)

    cdef Method heir(self):
        stage = "marquardt" if self.hurried and not self.has_found_roughness() else None
        return self.successor(stage, new_array(self.incumbent.x, self.d))

    # ---- Checkpoints and reports

    @property
    def stage(self):
        return "hurried" if self.hurried else "marquardt"

    def parts(self):
        return Method.parts(self) | {
            "jacobian": self.jacobian, "model": self.model, "estimator": self.differences,
            "step": self.step, "termination": self.termination, "model_check": self.check,
        }

    def helpers(self):
        return [self.roughness]

    def rebuild(self, bint keep_batch):
        if self.termination.status() == RUNNING:
            Method.rebuild(self, keep_batch)

    def jacobian_array(self):
        return self.jacobian.matrix()

    cdef bint is_sound(self) noexcept:
        cdef int phase = self.state.phase
        if phase == LOOKING and self.probes.count() != NODES:
            return False
        return Method.is_sound(self) and RESUMING <= phase <= CLOSING

    cdef const double* final_jacobian(self) noexcept nogil:
        return self.jacobian.columns if self.check.found_exact() else NULL

    cdef Standing standing(self) noexcept nogil:
        return Standing(
            self.incumbent.value(), self.termination.optimality(), self.state.nit,
            self.termination.status(), False)

    cdef Estimate estimate(self) noexcept nogil:
        return self.differences.estimate()

    cdef Summary summary(self) noexcept nogil:
        cdef Summary summary = Method.summary(self)
        summary.nfev_jumps = self.probes.evaluations()
        summary.cause = self.termination.cause()
        summary.predicted = self.termination.predicted()
        summary.first_value = self.termination.tolerance.first_value()
        return summary
