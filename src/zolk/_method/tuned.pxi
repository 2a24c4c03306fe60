# The self-tuning methods. docs/algorithm.md has this loop as pseudocode:
#
#     estimate the gradient -> update the model -> test for termination -> step -> new iterate
#
# It is cut wherever values of f are needed, and `advance` takes it up again.

cimport cython
from libc.math cimport isfinite

from zolk._gradient.gradient cimport GradientEstimator
from zolk._newton.newton cimport CurvatureModel, Subproblem
from zolk._oracle.oracle cimport Probes
from zolk._stochastic.stochastic cimport Epochs
from zolk._values cimport (
    ACCEPTED, BIAS_CHECKED, CENTRAL, FAILED, FORWARD, NOISE_CHECKED, RUNNING, CurvaturePair, Demand,
    Estimate, Iterate, Stationarity)

cdef enum:
    # What the pending probes are for, after STARTING
    RESTARTING = 1  # f at the iterate
    SURVEYING       # the model, before the first gradient
    ESTIMATING      # the gradient
    STUDYING        # the gradient, and after it the Hessian
    MODELLING       # the model, before a step
    CHECKING        # the Hessian
    SEARCHING       # a line search
    SWEEPING        # an epoch


@cython.final
cdef class Tuned(Method):
    """With `epochs`, those are its ordinary steps. A check takes at most `checked` variables."""

    cdef GradientEstimator gradient
    cdef TrustRegion trust
    cdef CurvatureModel model
    cdef Subproblem subproblem
    cdef Termination termination
    cdef CurvatureCheck check
    cdef LineSearch line_search
    cdef Epochs epochs  # or None

    def __init__(
        self, x0, Probes probes, GradientEstimator gradient, CurvatureModel model, Epochs epochs,
        double tol, Py_ssize_t checked,
    ):
        Method.__init__(self, x0, probes)
        self.gradient, self.model, self.epochs = gradient, model, epochs
        self.trust = TrustRegion(self.prox, probes.ties)
        self.subproblem, self.check = Subproblem(self.prox, model), CurvatureCheck(probes, checked)
        self.line_search = LineSearch(probes, self.subproblem)
        self.termination = Termination(self.prox, tol, epochs is None)

    cdef bint advance(self) except -1 nogil:
        cdef int phase = self.state.phase
        if phase == SEARCHING or phase == SWEEPING:
            return self.go_on_stepping(self.iterate())
        if phase == STARTING:
            self.take_start()
            if self.termination.begin(self.iterate()):
                self.begin(self.iterate(), True)
        elif phase == RESTARTING:
            self.take_value()
            self.termination.restart(self.iterate())
            self.begin(self.iterate(), True)
        elif phase == ESTIMATING or phase == STUDYING:
            self.take_value()  # The estimator may have had f evaluated again.
            if self.gradient.advance(self.iterate()):
                self.take_gradient(self.iterate())
        elif phase == RESUMING:
            self.return_to_best()
            self.restart(self.iterate(), False)
        else:
            self.take_curvature(self.iterate())
        return phase == STARTING

    cdef inline void take_value(self) noexcept nogil:
        if isfinite(self.probes.base_value()):
            self.state.f = self.probes.base_value()

    cdef int restart(self, Iterate at, bint afresh) except -1 nogil:
        at.k = max(at.k, self.state.k) + 1  # What was measured at this iterate is of the last f.
        self.move_to(at)
        self.termination.restart(self.iterate())
        if afresh:
            self.gradient.forget()
            self.model.reset()
        self.state.phase = RESTARTING
        self.probes.ask_at(self.x, 0)
        return 0

    cdef int study(self) except -1 nogil:
        if self.epochs is None and not (self.model.is_measured() or self.model.is_due()):
            self.state.phase = STUDYING
            self.gradient.improve(self.iterate(), CENTRAL)
        return 0

    cdef int begin(self, Iterate at, bint survey) except -1 nogil:
        """Go on from a point to which no step has led."""
        cdef Estimate known = self.gradient.estimate(at)
        known.accuracy = FORWARD  # It is of the last f.
        self.trust.begin(at)
        if self.epochs is not None:
            self.epochs.drop_momentum()
        self.state.phase = SURVEYING if survey and self.model.ask(at, &known) else ESTIMATING
        if self.state.phase == ESTIMATING:
            self.gradient.start(at, self.demand(at, &known, 0))
        return 0

    cdef Demand demand(self, Iterate at, const Estimate* known, double residual) noexcept nogil:
        cdef Demand demand = self.termination.demand(at, known, residual)
        if self.model.is_due() and not known.noisy:
            demand.accuracy = max(demand.accuracy, CENTRAL)
        return demand

    # ---- From a gradient to a decision

    cdef int take_gradient(self, Iterate at) except -1 nogil:
        """Update the model, and test for termination."""
        cdef CurvaturePair pair
        # Steps that noise drives teach nothing.
        cdef bint learn = self.gradient.take_pair(at, &pair) and not self.termination.is_averaging()
        cdef Estimate known = self.gradient.estimate(at)
        assert has_intervals(self.probes, &known), "an interval is positive and finite"
        if self.incumbent.follow(at, &known, self.trust.stationarity().noise):
            self.incumbent.take_gradient(&known)
        if learn:
            self.trust.update_radius(&pair, known.noise)
        self.trust.assess(at, &known, self.termination.negligible(at, &known))
        cdef Stationarity measure = self.trust.stationarity()
        cdef Prediction best = Prediction(
            measure.point, measure.predicted, measure.uncertainty, measured=False, unsettled=False,
            checkable=self.check.is_possible(at, &known, measure.point))
        if self.epochs is None:
            if learn:
                self.model.learn(&pair)
            best.decrease = max(best.decrease, self.solve(at, &known, known.gradient))
            best.point = self.subproblem.solution().point
        if self.state.phase == STUDYING and self.check.is_possible(at, &known, NULL):
            self.state.phase = CHECKING
            self.check.begin(at, &known, NULL, self.trust.radius)
            return 0
        return self.act(at, &known, self.termination.test(at, &known, measure, best))

    cdef int take_curvature(self, Iterate at) except -1 nogil:
        """Take the values that the model or the curvature check has asked for."""
        cdef Estimate known = self.gradient.estimate(at)
        if self.state.phase == CHECKING:
            return self.take_check(at, &known) if self.check.advance(at, &known) else 0
        if not self.model.advance(at, &known):
            return 0
        if self.state.phase == SURVEYING:
            return self.begin(at, False)
        self.solve(at, &known, known.gradient)
        return self.begin_step(at, &known, True)

    cdef int take_check(self, Iterate at, const Estimate* known) except -1 nogil:
        cdef Stationarity measure = self.trust.stationarity()
        cdef double predicted = self.solve(at, known, self.check.teach(self.model, known))
        cdef Prediction best = Prediction(
            self.subproblem.solution().point, max(measure.predicted, predicted),
            self.check.uncertainty(known.noise), measured=True,
            unsettled=self.check.is_unsettled(), checkable=True)
        cdef int action = self.termination.test_measured(
            at, known, measure, best, self.check.saw_saddle())
        if action == NEWTON_STEP and self.check.saw_saddle():
            self.solve(at, known, self.check.tilted_gradient())
        return self.act(at, known, action)

    cdef double solve(
        self, Iterate at, const Estimate* known, const double* gradient
    ) except -1 nogil:
        """Solve the subproblem, and return the predicted decrease."""
        cdef double noise = self.trust.stationarity().noise
        self.model.build(self.trust.metric)
        assert self.model.is_definite(), "the model is positive definite"
        cdef double predicted = self.subproblem.solve(
            at, gradient, max(self.termination.negligible(at, known), noise))
        assert is_descent(self.prox, self.subproblem.solution(), noise), "a step is a descent"
        return predicted

    cdef int act(self, Iterate at, const Estimate* known, int action) except -1 nogil:
        cdef Stationarity measure = self.trust.stationarity()
        if action == CONCLUDE:
            action = self.termination.conclude(
                at, known, measure, self.check.is_possible(at, known, measure.point))
        if action == CHECK_NOISE or action == CHECK_BIAS:
            self.state.phase = ESTIMATING
            self.gradient.improve(at, NOISE_CHECKED if action == CHECK_NOISE else BIAS_CHECKED)
        elif action == CHECK_CURVATURE:
            self.state.phase = CHECKING
            self.check.begin(at, known, measure.point, self.trust.radius)
        elif action == STEP and self.model.ask(at, known):
            self.state.phase = MODELLING
        elif action != STOP:
            if action == RESET_MODEL:
                self.model.reset()
                self.solve(at, known, known.gradient)
            self.begin_step(at, known, action == NEWTON_STEP)
        return 0

    # ---- From a decision to the next iterate

    cdef int begin_step(self, Iterate at, const Estimate* known, bint newton) except -1 nogil:
        cdef Stationarity measure = self.trust.stationarity()
        cdef Estimate stiffened = known[0]
        if self.epochs is not None:
            if not newton:
                self.state.phase, stiffened.metric = SWEEPING, self.trust.metric
                return self.epochs.begin(at, &stiffened, measure, self.trust.radius)
            self.epochs.drop_momentum()
        self.state.phase = SEARCHING
        if self.line_search.begin(
            at, known.gradient, self.termination.step_share(), self.trust.radius, measure.noise
        ) == FAILED:
            self.act(at, known, self.termination.after_failure(known.accuracy))
        return 0

    cdef bint go_on_stepping(self, Iterate at) except -1 nogil:
        cdef Iterate end
        cdef Estimate known = self.gradient.estimate(at)
        cdef int outcome
        if self.state.phase == SEARCHING:
            outcome, end = self.line_search.advance(at), self.line_search.best(at)
            self.incumbent.offer(end.x, end.value)
            self.state.nit += outcome == ACCEPTED
        else:
            self.state.nit += self.probes.is_iteration()
            known.metric = self.trust.metric
            outcome = self.epochs.advance(at, &known, self.trust.radius, &end)
        if outcome == ACCEPTED:
            self.accept(at, end)
        elif outcome == FAILED:
            known = self.gradient.estimate(at)
            self.act(at, &known, self.termination.after_failure(known.accuracy))
        return outcome == ACCEPTED

    cdef int accept(self, Iterate last, Iterate end) except -1 nogil:
        """Move to the next iterate, and ask for the gradient there."""
        assert is_feasible(self.prox, end), "an iterate is feasible"
        self.gradient.leave(last)
        self.model.note_step((end.value - last.value) / self.subproblem.solution().change)
        self.move_to(end)
        cdef Iterate at = self.iterate()
        cdef Estimate known = self.gradient.estimate(at)
        cdef Stationarity before = self.trust.stationarity()
        self.incumbent.follow(at, &known, before.noise)
        self.termination.note_step(at, before)
        cdef Demand demand = self.demand(at, &known, before.residual)
        if self.state.phase == SEARCHING:
            demand.end = self.line_search.end_slope()
        self.state.phase = ESTIMATING
        if self.termination.status() == RUNNING:
            self.gradient.arrive(at, demand)
        return 0

    # ---- Checkpoints and reports

    def parts(self):
        return Method.parts(self) | {
            "gradient": self.gradient, "trust": self.trust, "model": self.model,
            "subproblem": self.subproblem, "termination": self.termination, "check": self.check,
            "line_search": self.line_search,
        } | ({} if self.epochs is None else {"epochs": self.epochs})

    cdef bint is_sound(self) noexcept:
        cdef int phase = self.state.phase
        return Method.is_sound(self) and RESUMING <= phase <= SWEEPING and (
            phase != CHECKING or self.check.basis.capacity > 0) and (phase != SWEEPING or (
                self.epochs is not None and self.epochs.stepper.could_ask(self.probes.count())))

    cdef Standing standing(self) noexcept nogil:
        return Standing(
            self.incumbent.value(), self.termination.optimality(), self.state.nit,
            self.termination.status())

    cdef Summary summary(self) noexcept nogil:
        cdef Summary summary = Method.summary(self)
        summary.nfev_jumps = self.probes.evaluations() * (self.epochs is None)
        summary.cause, summary.predicted = self.termination.cause(), self.termination.predicted()
        summary.first_value = self.termination.tolerance.first_value()
        return summary
