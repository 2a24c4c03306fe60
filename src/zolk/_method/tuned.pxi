# The self-tuning methods. docs/algorithm.md has this loop as pseudocode:
#
#     estimate the gradient -> update the models -> test for termination -> step -> new iterate
#
# It is cut wherever values of f are needed, and `advance` takes it up again.

from libc.math cimport isfinite

cimport zolk._tuning as tuning
from zolk._gradient.gradient cimport GradientEstimator
from zolk._kernels.part cimport Part
from zolk._newton.newton cimport CurvatureCheck, HessianModel, LineSearch, Subproblem
from zolk._oracle.oracle cimport Probes
from zolk._stochastic.stochastic cimport Epochs, Stepper
from zolk._values cimport (
    ACCEPTED, BIAS_CHECKED, FAILED, NOISE_CHECKED, RUNNING, CurvaturePair, Demand, Estimate,
    Iterate, Stationarity)


cdef struct Settings:
    double tol
    double p
    Py_ssize_t memory   # pairs for quasi-Newton steps; 0 if every ordinary step is an epoch
    Py_ssize_t checked  # the most variables that a curvature check may take


cdef class Tuned(Method):
    """`hessian` needs room for the pairs of the memory or of a check. With neither, it is None."""

    cdef HessianModel hessian
    cdef Subproblem subproblem
    cdef LineSearch line_search
    cdef CurvatureCheck check
    cdef Stepper stepper
    cdef Epochs epochs
    cdef TrustRegion trust
    cdef StepControl control
    cdef Termination termination
    cdef bint quasi_newton

    def __init__(
        self, x0, Probes probes, GradientEstimator gradient, HessianModel hessian, Stepper stepper,
        Settings settings,
    ):
        Method.__init__(self, x0, probes, gradient)
        self.hessian, self.quasi_newton = hessian, settings.memory > 0
        self.stepper, self.epochs = stepper, Epochs(probes, stepper, settings.p)
        if hessian is not None:
            self.subproblem = Subproblem(self.prox, hessian, max(settings.memory, settings.checked))
            self.line_search = LineSearch(probes, self.subproblem)
        self.check = CurvatureCheck(probes, settings.checked)
        self.trust = TrustRegion(self.prox, probes.ties)
        self.control = StepControl(self.prox, self.quasi_newton)
        self.termination = Termination(self.prox, settings.tol, self.quasi_newton)

    cdef bint advance(self) except -1 nogil:
        if self.state.phase == STARTING:
            return self.start()
        if self.state.phase == ESTIMATING:
            return self.estimate_gradient()
        if self.state.phase == SEARCHING:
            return self.search()
        if self.state.phase == ITERATING:
            return self.run_epoch()
        if self.state.phase == CHECKING:
            return self.check_curvature()
        return self.return_to_best() if self.state.phase == RESUMING else self.resume()

    cdef bint start(self) except -1 nogil:
        self.take_start()
        self.trust.begin(self.iterate())
        self.state.phase = ESTIMATING
        if self.termination.begin(self.iterate()):
            self.begin_estimate(self.iterate())
        return True

    cdef void begin_estimate(self, Iterate at) noexcept nogil:
        self.gradient.start(at)

    # ---- From a gradient to a decision

    cdef bint estimate_gradient(self) except -1 nogil:
        if isfinite(self.probes.base_value()):  # The estimator may have had f evaluated again.
            self.state.f = self.probes.base_value()
        if self.gradient.advance(self.iterate()):
            self.take_gradient(self.iterate())
        return False

    cdef int take_gradient(self, Iterate at) except -1 nogil:
        """Update the models, and test for termination."""
        cdef CurvaturePair pair
        # Steps that noise drives teach nothing.
        cdef bint learn = self.gradient.take_pair(at, &pair) and not self.termination.is_averaging()
        cdef Estimate known = self.gradient.estimate(at)
        if self.incumbent.follow(at, &known, self.trust.stationarity().noise):
            self.incumbent.take_gradient(&known)

        if learn:
            self.trust.update_radius(&pair, known.noise)
        self.trust.assess(at, &known, self.termination.negligible(at, &known))
        cdef Stationarity measure = self.trust.stationarity()
        cdef Prediction model = Prediction(
            measure.point, measure.predicted, measure.uncertainty, measured=False, unsettled=False,
            checkable=self.can_check(at, &known))
        if self.quasi_newton:
            model.decrease = max(
                model.decrease, self.solve(at, known.gradient, &pair if learn else NULL))
            model.point = self.subproblem.solution().point
        self.gradient.adopt_metric(self.trust.metric)

        if self.gradient.probe_moved(at, model.point):
            return 0
        cdef int action = self.termination.test(at, &known, measure, model)
        return self.act(at, &known, self.control.review(action, model.checkable))

    cdef bint check_curvature(self) except -1 nogil:
        cdef Iterate at = self.iterate()
        cdef Estimate known = self.gradient.estimate(at)
        if not self.check.advance(at, &known):
            return False
        cdef Stationarity measure = self.trust.stationarity()
        cdef const double* gradient = self.check.teach(self.hessian, &known)
        cdef double predicted = max(measure.predicted, self.solve(at, gradient, NULL))
        cdef Prediction model = Prediction(
            self.subproblem.solution().point, predicted, self.check.uncertainty(known.noise),
            measured=True, unsettled=self.check.is_unsettled(), checkable=True)
        cdef int action = self.termination.test_measured(
            at, &known, measure, model, self.check.saw_saddle())
        if action == NEWTON_STEP and self.check.saw_saddle():
            self.solve(at, self.check.tilted_gradient(), NULL)
        self.act(at, &known, action)
        return False

    cdef double solve(
        self, Iterate at, const double* gradient, const CurvaturePair* pair
    ) except -1 nogil:
        """Update the Hessian model and solve the subproblem. Return the predicted decrease."""
        cdef Estimate known = self.gradient.estimate(at)
        cdef double decisive = tuning.DECISIVE * max(
            self.termination.negligible(at, &known), self.trust.stationarity().noise)
        return self.subproblem.solve(
            at, gradient, self.hessian.update(pair, self.trust.metric), decisive)

    cdef bint can_check(self, Iterate at, const Estimate* known) noexcept nogil:
        return self.check.is_possible(at, known, self.trust.stationarity().point)

    cdef int act(self, Iterate at, const Estimate* known, int action) except -1 nogil:
        cdef Stationarity measure = self.trust.stationarity()
        if action == CONCLUDE:
            action = self.termination.conclude(at, known, measure, self.can_check(at, known))
        if action == CHECK_NOISE or action == CHECK_BIAS:
            self.state.phase = ESTIMATING
            self.gradient.improve(at, NOISE_CHECKED if action == CHECK_NOISE else BIAS_CHECKED)
        elif action == CHECK_CURVATURE:
            self.state.phase = CHECKING
            self.check.begin(at, known, measure.point, self.trust.radius)
        elif action != STOP:
            if action == RESET_MODEL:
                self.hessian.reset()
                self.solve(at, known.gradient, NULL)
            self.begin_step(at, known, action == NEWTON_STEP or self.termination.is_averaging())
        return 0

    # ---- From a decision to the next iterate

    cdef int begin_step(self, Iterate at, const Estimate* known, bint newton) except -1 nogil:
        cdef Stationarity measure = self.trust.stationarity()
        if not self.control.choose_newton(newton, self.probes.evaluations()):
            self.state.phase = ITERATING
            self.epochs.begin(at, known, measure, self.trust.radius)
            return 0
        self.state.phase = SEARCHING
        self.epochs.drop_momentum()
        if self.line_search.begin(
            at, known.gradient, self.termination.step_share(), self.trust.radius, measure.noise,
            self.termination.horizon(),
        ) == FAILED:
            self.recover(at)
        return 0

    cdef bint search(self) except -1 nogil:
        cdef Iterate at = self.iterate()
        cdef int outcome = self.line_search.advance(at)
        cdef Iterate best = self.line_search.best(at)
        self.incumbent.offer(best.x, best.value)
        self.state.nit += outcome == ACCEPTED and not self.probes.is_sampled()
        return self.end_step(at, outcome, &best)

    cdef bint run_epoch(self) except -1 nogil:
        cdef Iterate end, at = self.iterate()
        cdef Estimate known = self.gradient.estimate(at)
        self.state.nit += self.probes.is_iteration()
        return self.end_step(at, self.epochs.advance(at, &known, self.trust.radius, &end), &end)

    cdef bint end_step(self, Iterate at, int outcome, const Iterate* end) except -1 nogil:
        if outcome == ACCEPTED:
            self.accept(at, end[0])
        elif outcome == FAILED:
            self.recover(at)
        return outcome == ACCEPTED

    cdef void accept(self, Iterate last, Iterate end) noexcept nogil:
        """Move to the next iterate, and ask for the gradient there."""
        self.gradient.leave(last)
        self.move_to(end)
        cdef Iterate at = self.iterate()
        cdef Estimate known = self.gradient.estimate(at)
        cdef Stationarity before = self.trust.stationarity()
        self.incumbent.follow(at, &known, before.noise)
        cdef bint progress = self.termination.note_step(at, before)
        self.control.note_step(
            last.value - at.value, before, self.termination.predicted(), progress)
        if self.termination.status() != RUNNING:
            return
        cdef Demand demand = self.termination.demand(at, &known, before.residual)
        if self.control.doubts_model():
            demand.accuracy = NOISE_CHECKED
        if self.state.phase == SEARCHING:
            demand.end = self.line_search.end_slope()
        self.arrive(at, demand)

    cdef void arrive(self, Iterate at, Demand demand) noexcept nogil:
        self.state.phase = ESTIMATING
        self.gradient.arrive(at, demand)

    cdef int recover(self, Iterate at) except -1 nogil:
        """After a step that failed, try the next remedy."""
        cdef Estimate known = self.gradient.estimate(at)
        self.gradient.note_failure()
        self.termination.note_failure()
        return self.act(
            at, &known, self.control.after_failure(known.accuracy, self.termination.trusts_model()))

    # ---- Checkpoints and reports

    def rebuild(self, bint keep_batch):
        Method.rebuild(self, keep_batch)
        if isfinite(self.state.f):
            self.state.phase = RESUMING
            if not keep_batch:
                self.probes.withdraw()

    cdef bint return_to_best(self) except -1 with gil:
        """Without its cache, a run goes on from its best point, where it needs f again."""
        cdef Part call = Part(self.d)
        cdef double* point = call.scratch(self.d)
        self.incumbent.offer(point, self.probes.best(self.incumbent.is_noisy(), point))
        self.state.nit += self.probes.is_iteration()
        self.state.phase = EVALUATING
        self.probes.ask_at(self.incumbent.x, 0)
        return False

    cdef bint resume(self) except -1 nogil:
        cdef double f = self.probes.base_value(), psi = self.prox.value(self.incumbent.x)
        if isfinite(f):  # Otherwise the last iterate will do.
            self.move_to(Iterate(self.incumbent.x, f, psi, f + psi, self.state.k))
        self.state.phase = ESTIMATING
        self.trust.begin(self.iterate())
        self.termination.resume(self.iterate())
        self.gradient.resume(self.iterate())
        return False

    def parts(self):
        parts = Method.parts(self)
        parts.update(
            epochs=self.epochs, trust=self.trust, control=self.control, check=self.check,
            termination=self.termination)
        if self.hessian is not None:
            parts.update(
                hessian=self.hessian, subproblem=self.subproblem, line_search=self.line_search)
        return parts

    cdef bint is_sound(self) noexcept:
        cdef int phase = self.state.phase
        if not (Method.is_sound(self) and (STARTING <= phase <= RESUMING or self.has_phase(phase))):
            return False
        cdef bint needs_model = phase in (SEARCHING, CHECKING) or self.termination.is_averaging()
        if needs_model and self.hessian is None:
            return False
        if phase == ESTIMATING:
            return self.gradient.could_ask(self.probes.count())
        return phase != ITERATING or self.stepper.could_ask(self.probes.count())

    cdef bint has_phase(self, int phase) noexcept:
        """Whether a subclass adds this phase."""
        return False

    cdef Standing standing(self) noexcept nogil:
        return Standing(
            self.incumbent.value(), self.termination.optimality(), self.state.nit,
            self.termination.status())

    cdef Summary summary(self) noexcept nogil:
        cdef Summary summary = Method.summary(self)
        summary.nfev_jumps = self.control.spent_on_quasi_newton(self.probes.evaluations())
        summary.cause, summary.predicted = self.termination.cause(), self.termination.predicted()
        return summary
