# The default method, a proximal quasi-Newton method on finite differences. Self-tuned Katyusha runs
# in the same loop, with other parts. docs/algorithm.md has it as pseudocode:
#
#     estimate the gradient -> update the model -> test for termination -> step -> new iterate
#
# It is cut wherever values of f are needed, and `advance` takes it up again.

cimport cython
from libc.math cimport INFINITY, NAN, isfinite

from zolk._kernels.values cimport (
    ACCEPTED, BIAS_CHECKED, BOWL, CENTRAL, COMPLETE, FAILED, FORWARD, NOISE_CHECKED, NOISE_FLOOR,
    RUNNING, TROUGH, UNSEEN, CurvaturePair, Demand, Estimate, Iterate, Stationarity)
from zolk._models.models cimport (
    RESUMING, STARTING, CurvatureModel, GradientEstimator, Incumbent, Method, Search, Standing,
    Subproblem, Summary)
from zolk._stop.tolerance cimport Prediction, Tolerance

# A step that gains under this share of its prediction is poor, and f may be rough there.
cdef const double POOR_STEP = 0.03

cdef enum:
    # What the pending probes are for, after STARTING
    RESTARTING = 1  # f at the iterate
    PREPARING       # the curvature model, before the first gradient
    ESTIMATING      # the gradient
    STUDYING        # the gradient, and after it the Hessian
    MODELLING       # the curvature model, before a step
    VERIFYING       # the Hessian, before a stop
    SEARCHING       # a trial of the search
    # In the next two no probes are pending. The pause lets `SmoothnessGuard` test f.
    STEP_FAILED     # The search found no lower point.
    STEP_POOR       # It found one, but gained far less than was predicted.
    SWEEPING        # an epoch of stochastic iterations


@cython.final
cdef class ProximalDescent(Method):
    """A descent method on F, whose steps come from a `search` along a model's solution.

    With `epochs`, those take the ordinary steps, and the search only follows a measured Hessian.
    The curvature check takes at most `checked` variables.
    """

    cdef GradientEstimator gradient
    cdef TrustRegion trust
    cdef CurvatureModel model
    cdef Subproblem subproblem
    cdef Termination termination
    cdef CurvatureCheck check
    cdef Search search
    cdef Epochs epochs  # or None
    cdef double* product

    def __init__(
        self, x0, Incumbent incumbent, GradientEstimator gradient, Search search, Epochs epochs,
        Tolerance tolerance, Py_ssize_t checked,
    ):
        Method.__init__(self, x0, search.probes, incumbent)
        self.gradient = gradient
        self.search = search
        self.epochs = epochs
        self.subproblem = search.subproblem
        self.model = search.subproblem.model
        self.trust = TrustRegion(self.probes)
        self.check = CurvatureCheck(self.probes, checked)
        self.termination = Termination(tolerance, epochs is None)
        self.product = self.scratch(self.d if checked else 0)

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
            self.incumbent.compare(self.iterate())
            self.take_value()  # The estimator may have had f evaluated again.
            if self.gradient.advance(self.iterate()):
                self.take_gradient(self.iterate())
        elif phase == STEP_POOR:
            self.arrive(self.iterate(), True)
        elif phase == STEP_FAILED:
            self.recover(self.iterate())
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
        self.check.recent.forget()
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

    cdef int begin(self, Iterate at, bint prepare) except -1 nogil:
        """Go on from a point to which no step has led. With `prepare`, the model may probe first.
        """
        cdef Estimate known = self.gradient.estimate(at)
        known.accuracy = FORWARD  # It is of the last f.
        self.trust.begin(at)
        if self.epochs is not None:
            self.epochs.drop_momentum()
        if prepare and self.model.ask(at, &known):
            self.state.phase = PREPARING
        else:
            self.state.phase = ESTIMATING
            self.gradient.start(at, self.demand(at, &known, 0))
        return 0

    cdef Demand demand(self, Iterate at, const Estimate* known, double residual) noexcept nogil:
        """Return what the gradient at this new iterate has to be good for."""
        cdef Demand demand = self.termination.demand(at, known, residual)
        if demand.accuracy == CENTRAL and self.epochs is None and (
            not self.termination.knows_hessian()
            and self.check.is_shown(at, known, self.trust.stationarity(), 1)
        ):
            # The gradient need only show that x is within tol, and no curvature check will follow.
            demand.accuracy = FORWARD
            demand.expected = INFINITY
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
        cdef double negligible = self.termination.negligible(at, &known)
        if self.incumbent.follow(at, &known, self.trust.stationarity().jitter, negligible):
            self.incumbent.take_gradient(&known)
        if learn:
            self.trust.update_radius(&pair, known.noise)
            self.check.recent.take(&pair)
        self.trust.assess(at, &known, negligible)
        cdef Stationarity measure = self.trust.stationarity()
        cdef Prediction best = Prediction(
            measure.point, known.offset, measure.predicted, measure.uncertainty, measured=False,
            unsettled=False, checkable=False, shown=False)
        if self.epochs is None:
            if learn:
                self.model.learn(&pair)
            best.decrease = max(best.decrease, self.solve(at, &known, known.gradient))
            best.point = self.subproblem.solution().point
        if best.decrease <= negligible:
            best = self.second_opinion(at, &known, best)
        if self.state.phase == STUDYING and self.check.is_possible(at, &known, NULL):
            self.state.phase = VERIFYING
            self.check.begin(at, &known, NULL, self.trust.radius)
            return 0
        return self.act(at, &known, self.termination.test(at, &known, measure, best))

    cdef Prediction second_opinion(
        self, Iterate at, const Estimate* known, Prediction model
    ) noexcept nogil:
        """Near a stop, take the prediction from the last steps, if they have shown the Hessian."""
        cdef Stationarity measure = self.trust.stationarity()
        cdef double decrease = INFINITY
        cdef double size = self.termination.tolerance.size(at, known)
        if self.epochs is None:
            decrease = self.check.predict_by_steps(at, known, measure)
        if decrease < INFINITY and decrease <= self.termination.tolerance.threshold(
            size * self.check.fading(at, known, self.model)
        ):
            model.decrease = decrease
            model.shown = True
        model.checkable = self.check.is_possible(at, known, measure.point)
        return model

    cdef int take_curvature(self, Iterate at) except -1 nogil:
        """Take the values that the model or the curvature check has asked for."""
        cdef Estimate known = self.gradient.estimate(at)
        if self.state.phase == VERIFYING:
            return self.take_check(at, &known) if self.check.advance(at, &known) else 0
        if not self.model.advance(at, &known):
            return 0
        if self.state.phase == PREPARING:
            return self.begin(at, False)
        self.solve(at, &known, known.gradient)
        return self.begin_step(at, &known, True)

    cdef int take_check(self, Iterate at, const Estimate* known) except -1 nogil:
        """Solve the subproblem with the Hessian that was just measured, and test again."""
        cdef Stationarity measure = self.trust.stationarity()
        cdef double predicted = self.solve(at, known, self.check.teach(self.model, known))
        cdef Prediction best = Prediction(
            self.subproblem.solution().point, known.offset, max(measure.predicted, predicted),
            self.check.uncertainty(known.noise), measured=True,
            unsettled=self.check.is_unsettled(), checkable=True, shown=False)
        cdef int action = self.termination.test_measured(
            at, known, measure, best, self.check.saw_saddle())
        self.check.cover(self.trust.radius)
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
        """Carry out what `Termination` has decided."""
        cdef Stationarity measure = self.trust.stationarity()
        if action == CONCLUDE:
            action = self.termination.conclude(
                at, known, measure, self.check.is_possible(at, known, measure.point))
        if CHECK_ALL <= action <= CHECK_BIAS:
            self.state.phase = ESTIMATING
            self.gradient.improve(at, COMPLETE if action == CHECK_ALL else (
                NOISE_CHECKED if action == CHECK_NOISE else BIAS_CHECKED))
        elif action == CHECK_CURVATURE:
            self.state.phase = VERIFYING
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
                self.state.phase = SWEEPING
                stiffened.metric = self.trust.metric
                return self.epochs.begin(at, &stiffened, measure, self.trust.radius)
            self.epochs.drop_momentum()
        self.state.phase = SEARCHING
        if self.search.begin(
            at, known.gradient, self.termination.step_share(), self.trust.radius, measure.noise
        ) == FAILED:
            self.pause(at, STEP_FAILED)
        return 0

    cdef int pause(self, Iterate at, int phase) noexcept nogil:
        self.state.phase = phase
        self.probes.ask_around(at, 0)
        return 0

    cdef int recover(self, Iterate at) except -1 nogil:
        """After a failed step, measure better, reset the model or stop."""
        cdef Estimate known = self.gradient.estimate(at)
        return self.act(at, &known, self.termination.after_failure(known.accuracy))

    cdef bint go_on_stepping(self, Iterate at) except -1 nogil:
        """Take the values of a search or an epoch. Return whether there is a new iterate."""
        cdef Iterate end = Iterate(at.x, NAN, NAN, NAN, at.k)
        cdef Estimate known = self.gradient.estimate(at)
        cdef int outcome
        if self.state.phase == SEARCHING:
            outcome = self.search.advance(at)
            end = self.search.best(at)
            self.incumbent.offer(end.x, end.value)
            if self.search.can_turn() and self.trust.widen(at, end, &known):
                outcome = self.turn(at, &known)
            if outcome == ACCEPTED:
                self.state.nit += 1
        else:
            if self.probes.is_iteration():
                self.state.nit += 1
            known.metric = self.trust.metric
            outcome = self.epochs.advance(at, &known, self.trust.radius, &end)
            self.incumbent.offer(end.x, end.value)
        if outcome == ACCEPTED:
            self.accept(at, end)
        elif outcome == FAILED:
            self.pause(at, STEP_FAILED)
        return outcome == ACCEPTED

    cdef int turn(self, Iterate at, const Estimate* known) except -1 nogil:
        """Try the step that a wider trust region allows."""
        self.trust.assess(at, known, self.termination.negligible(at, known))
        self.solve(at, known, known.gradient)
        return self.search.turn(at, known.gradient, self.trust.radius)

    cdef int accept(self, Iterate last, Iterate end) except -1 nogil:
        """Move to the next iterate, and ask for the gradient there."""
        assert is_feasible(self.prox, end), "an iterate is feasible"
        self.gradient.leave(last)
        cdef double ratio = (end.value - last.value) / self.subproblem.solution().change
        self.model.note_step(ratio)
        cdef bint drifts = self.termination.tolerance.is_drifting(last, end)
        self.move_to(end)
        cdef Iterate at = self.iterate()
        cdef Estimate known = self.gradient.estimate(at)
        cdef Stationarity before = self.trust.stationarity()
        if not self.incumbent.is_noisy():  # Or else luck had a part in this value.
            self.incumbent.follow(at, &known, before.jitter, 0)
        self.termination.note_step(at, before)
        if self.state.phase == SEARCHING and (drifts or ratio < POOR_STEP):
            return self.pause(at, STEP_POOR)
        return self.arrive(at, self.state.phase == SEARCHING)

    cdef int arrive(self, Iterate at, bint searched) except -1 nogil:
        cdef Estimate known = self.gradient.estimate(at)
        cdef Demand demand = self.demand(at, &known, self.trust.stationarity().residual)
        if searched:
            demand.end = self.search.end_slope()
        self.state.phase = ESTIMATING
        if self.termination.status() == RUNNING:
            self.gradient.arrive(at, demand)
        return 0

    # ---- Checkpoints and reports

    def parts(self):
        return Method.parts(self) | {
            "gradient": self.gradient, "trust": self.trust, "model": self.model,
            "subproblem": self.subproblem, "termination": self.termination, "check": self.check,
            "line_search": self.search,
        } | ({} if self.epochs is None else {"epochs": self.epochs})

    cdef bint is_sound(self) noexcept:
        cdef int phase = self.state.phase
        if not (Method.is_sound(self) and RESUMING <= phase <= SWEEPING):
            return False
        if phase == SWEEPING:
            return self.epochs is not None and self.epochs.stepper.could_ask(self.probes.count())
        return phase != VERIFYING or self.check.basis.capacity > 0

    cdef Standing standing(self) noexcept nogil:
        return Standing(
            self.incumbent.value(), self.termination.optimality(), self.state.nit,
            self.termination.status(), STEP_FAILED <= self.state.phase <= STEP_POOR)

    cdef Estimate estimate(self) noexcept nogil:
        cdef Estimate known = self.gradient.estimate(self.iterate())
        known.noise = max(known.noise, self.trust.stationarity().noise)
        return known

    cdef void divide(self, const double* mask, double* q) noexcept nogil:
        self.model.restrict(mask, NULL)
        self.model.solve(mask, NULL, q)

    cdef double bend(self, const double* u) noexcept nogil:
        cdef Estimate known = self.gradient.estimate(self.iterate())
        if not self.termination.knows_hessian():
            return self.kernels.weighted_dot(self.stride, u, u, known.curvature)
        self.model.multiply(u, self.product)
        return self.kernels.dot(self.stride, u, self.product)

    cdef int shape(self) noexcept nogil:
        if self.termination.is_measured() and self.check.saw_trough():
            return TROUGH
        if self.termination.knows_hessian() and (self.prox.separable or self.prox.rows is not None):
            return BOWL
        return UNSEEN

    cdef Summary summary(self) noexcept nogil:
        cdef Summary summary = Method.summary(self)
        summary.nfev_jumps = self.probes.own_evaluations() if self.epochs is None else 0
        summary.cause = self.termination.cause()
        summary.predicted = self.termination.predicted()
        if self.termination.status() == NOISE_FLOOR:
            summary.predicted = max(summary.predicted, self.estimate().noise)
        summary.first_value = self.termination.tolerance.first_value()
        return summary
