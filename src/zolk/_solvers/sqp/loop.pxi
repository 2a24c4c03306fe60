# Trust-region sequential quadratic programming. docs/algorithm.md has this loop as pseudocode:
#
#     gradients -> step on the models -> trial -> refit -> step ... -> verification -> success
#
# Gradients are measured again only when the models have failed, or have no more to promise.

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, NAN, fabs, isfinite

from zolk._kernels.part cimport new_array
from zolk._kernels.rounding cimport CANCELLED, MANY_ULPS
from zolk._kernels.scalar cimport copy, largest_size
from zolk._kernels.significance cimport PLAIN_SIGMAS
from zolk._kernels.values cimport (
    CONVERGED, HANDING_OVER, NOISE_FLOOR, NOT_FEASIBLE, NOT_FINITE, NO_DESCENT, PLAIN, ROUGH_ROW,
    RUNNING, STALLED, UNBOUNDED, Estimate, Iterate)
from zolk._models.models cimport RESUMING, STARTING, Method, Standing, Summary
from zolk._prox.prox cimport is_in_box
from zolk._stop.tolerance cimport Tolerance

# Noise is too loud for differences if their interval is this share of the sizes. Random noise is so
# from the second share on, since the stop would rest on values that luck has picked.
cdef const double LOUD_INTERVAL = 0.05
cdef const double RANDOM_INTERVAL = 0.015
# The covariance is told of intervals of at least this share of a variable's size.
cdef const double LEAST_OFFSET = 2e-6
# If a step this short fails on fresh gradients, noise is the likely cause.
cdef const double SHORT_FAILURE = 1e-4
# The decrease so far counts as at least this share of the merit function's unit.
cdef const double LEAST_DECREASE = 1e-6
# A trial that gives less than this share of its predicted decrease counts as poor.
cdef const double POOR_GAIN = 0.1
# A trial that loses this many times its predicted gain is too far out to teach the models.
cdef const double WILD_TRIAL = 100.0
# A variable with less than this share of every function's unit needs central differences.
cdef const double FAINT_SHARE = 1e-3
# Fresh gradients are trusted over at least this share of the sizes.
cdef const double LEAST_RADIUS = 1e-3

cdef enum:
    # What the pending probes are for, after STARTING
    RESTARTING = 1    # the values at the best point
    MEASURING         # the gradients
    TRYING            # a step
    MEASURING_NOISE   # a difference table
    VERIFYING_NOISE   # the same, as the first check before a stop
    CHECKING          # the smoothness
    CHECKING_HESSIAN  # the curvature along the active constraints


@cython.final
cdef class SQP(Method):
    """Fletcher's Sl1QP method, on a quadratic model of f and of each constraint.

    With `curvatures`, the first gradients come with them. `noise` is f's, or 0 if it is unknown.
    A `successor`, if there is one, takes over where the functions are too rough or noisy.
    """

    cdef Quadratics model
    cdef Scaling scaling
    cdef Merit merit
    cdef QuadraticSubproblem subproblem
    cdef Step step
    cdef Frame frame
    cdef Slopes slopes
    cdef NoiseLevels table
    cdef Projector projector
    cdef SmoothnessCheck smoothness
    cdef Nudge nudge
    cdef HessianCheck hessian_check
    cdef BestPoint best_point
    cdef TrustRadius trust_radius
    cdef ConstrainedStop termination
    cdef Tolerance tolerance
    cdef bint curvatures
    cdef double noise
    cdef object successor
    cdef double* values
    cdef double* work
    cdef double* outputs  # at the iterate

    def __init__(
        self, x0, Step step, Frame frame, Tolerance tolerance, bint curvatures, double noise,
        successor,
    ):
        Method.__init__(self, x0, frame.probes)
        self.step = step
        self.subproblem = step.subproblem
        self.frame = frame
        self.tolerance = tolerance
        self.merit = step.merit
        self.scaling = frame.scaling
        self.model = step.model
        self.curvatures = curvatures
        self.noise = noise
        self.successor = successor
        self.slopes = Slopes(frame.probes, frame.scaling)
        self.table = NoiseLevels(frame.probes, frame.scaling)
        self.projector = Projector(self.probes)
        self.projector.use_sizes(self.scaling.size)
        self.smoothness = SmoothnessCheck(self.projector, tolerance.tol)
        self.nudge = Nudge(self.projector)
        self.hessian_check = HessianCheck(frame, self.subproblem)
        self.best_point = BestPoint(self.incumbent, self.merit)
        self.trust_radius = TrustRadius()
        self.termination = ConstrainedStop()
        self.values = self.scratch(self.model.n)
        self.work = self.scratch(self.d)
        self.outputs = self.saved("row", self.probes.residuals.d)

    cdef bint advance(self) except -1 nogil:
        cdef bint moved = self.take_values(self.iterate())
        if (self.is_measuring_noise() or self.scaling.is_noisy()) and not self.table.is_random():
            self.probes.recall()  # Rounding makes it ask for the same tables and slopes again.
        if self.successor is not None and self.prox.free_count and self.needs_successor():
            self.termination.stop(HANDING_OVER, PLAIN)
        return moved

    cdef inline bint is_measuring_noise(self) noexcept nogil:
        return self.state.phase == MEASURING_NOISE or self.state.phase == VERIFYING_NOISE

    cdef bint needs_successor(self) noexcept nogil:
        cdef int status = self.termination.status()
        cdef bint is_loud = self.scaling.interval() >= (
            RANDOM_INTERVAL if self.table.is_random() else LOUD_INTERVAL)
        if status == NOISE_FLOOR or status == NOT_FEASIBLE:
            return is_loud or self.table.is_unsure()
        if status == RUNNING:
            return self.table.is_unsure()
        return status == STALLED

    cdef Method heir(self):
        return self.successor(new_array(self.incumbent.x, self.d))

    cdef bint take_values(self, Iterate at) except -1 nogil:
        cdef int phase = self.state.phase
        if phase == STARTING:
            self.take_start()
            self.tolerance.begin(self.iterate())
            self.subproblem.psi.drop_residue(self.x, self.work)
            self.probes.lengths.begin(self.work)
        self.best_point.review(self.probes.count() or 1)
        if phase == TRYING:
            return self.take_trial(at)
        if phase == RESUMING:
            self.go_back()
        elif phase == STARTING or phase == RESTARTING:
            self.begin()
        elif phase == MEASURING:
            if self.slopes.advance(at):
                self.take_gradients(at)
        elif phase == CHECKING:
            self.take_smoothness(at)
        elif self.is_measuring_noise():
            if self.table.advance(at, self.merit.relevant(self.model.values)):
                self.take_noise(at)
        elif self.hessian_check.advance(at):
            self.take_verification(at)
        return phase == STARTING

    cdef void read_values(self) noexcept nogil:
        """Read f and the constraints from the last evaluation."""
        cdef Py_ssize_t i
        for i in range(self.model.n):
            self.values[i] = value_at(self.probes.residuals, 0, i)

    cdef int begin(self) except -1 nogil:
        """Start from the point that was just evaluated, with empty models."""
        self.read_values()
        if not isfinite(self.values[0]):
            return self.termination.stop(STALLED, NOT_FINITE)
        self.state.f = self.values[0]
        copy(self.probes.residuals.d, self.probes.residuals.outputs(0), self.outputs)
        self.model.reset(self.x, self.values)
        self.scaling.follow(self.x)
        self.merit.reset()
        self.trust_radius.restart()
        if self.noise and not self.table.was_taken():
            self.scaling.take_noise(0, self.noise)
            return self.measure_noise(self.iterate(), verifying=False)
        return self.measure(self.iterate(), curvatures=False)

    cdef int go_back(self) except -1 nogil:
        """Move to the best point, and ask for its values again."""
        return self.restart_at(self.incumbent.x)

    cdef int restart_at(self, const double* x) except -1 nogil:
        """Until f is known there, the best value stands in for it."""
        cdef double value = self.incumbent.value()
        cdef double psi = self.prox.value(x)
        self.move_to(Iterate(x, value - psi, psi, value, self.state.k + 1))
        self.state.phase = RESTARTING
        self.probes.ask_at(self.x, 0)
        return 0

    # ---- Gradients

    cdef int measure(self, Iterate at, bint curvatures) except -1 nogil:
        self.state.phase = MEASURING
        self.scaling.choose_interval(self.merit.relevant(self.model.values))
        return self.slopes.begin(at, curvatures or (self.curvatures and self.model.is_new()))

    cdef int start_afresh(self, Iterate at) except -1 nogil:
        """Forget the models' curvatures, and measure them with the gradients."""
        self.model.forget()
        return self.measure(at, curvatures=True)

    cdef int take_gradients(self, Iterate at) except -1 nogil:
        """Update the models and the scales. Measure again if a variable's size was too small."""
        cdef Py_ssize_t i
        cdef bint is_first = self.model.is_new()
        self.model.take_gradients(self.slopes.G, self.scaling.scales(self.merit.multipliers))
        cdef bint has_curvatures = self.slopes.teach_curvatures()
        for i in range(self.model.n):
            self.scaling.note_span(i, self.merit.span(i, self.model.values[i]))
        cdef bint were_far_off = self.scaling.measure_lengths(has_curvatures, at.k == 0)
        if were_far_off and self.termination.may_rescale():
            self.model.reset(self.x, self.model.values)
            return self.measure(at, has_curvatures)
        self.scaling.assess(is_first)
        if has_curvatures and self.scaling.widen():
            self.termination.doubt()
            return self.start_afresh(at)
        if is_first and not has_curvatures and (
            self.scaling.has_faint(FAINT_SHARE) or self.merit.has_level_violation()
        ):
            return self.measure(at, curvatures=True)
        self.merit.take_unit(self.subproblem.psi.slope(self.scaling.size))
        if self.successor is not None and self.termination.zigzags(self.d):
            return self.measure_noise(at, verifying=True)
        self.trust_radius.note_gradients(max(LEAST_RADIUS, self.scaling.interval()))
        if self.trust_radius.is_crawling():
            self.trust_radius.restart()
            return self.start_afresh(at) if self.termination.may_restart() else 0
        return self.propose(at)

    # ---- Steps

    cdef double scale(self, Iterate at) noexcept nogil:
        """What `tol` is relative to, as in a run without constraints."""
        return min(self.merit.unit(), max(
            fabs(self.tolerance.first_value() - at.value), LEAST_DECREASE * self.merit.unit()))

    cdef double negligible(self, Iterate at, double length) noexcept nogil:
        """A gain that `tol` allows, or that the errors of values and gradients explain."""
        cdef double noise = self.merit.noise(self.model.values)
        cdef double intervals = 0 if self.scaling.is_noisy() else length / self.scaling.interval()
        return self.tolerance.threshold(self.scale(at)) + noise * (2 + intervals)

    cdef bint find_step(self, Iterate at) except -1 nogil:
        """Solve for a step, down a saddle if need be. Return whether it promises a gain."""
        cdef double radius = self.trust_radius.radius()
        assert 0 <= radius < INFINITY, "the trust radius is finite"
        if self.promises(at, radius, NULL):
            return True
        if self.hessian_check.way_down() == NULL:
            return False
        self.frame.step(at.x, radius, self.hessian_check.way_down(), self.work)
        return self.promises(at, radius, self.work)

    cdef bint promises(self, Iterate at, double radius, const double* start) except -1 nogil:
        self.step.solve(radius, start)
        if self.step.restores():
            return self.step.predicted() > 0
        return self.step.length() > CANCELLED and (
            self.step.predicted() > self.negligible(at, self.step.length()))

    cdef int propose(self, Iterate at) except -1 nogil:
        """Post the next trial, or measure the gradients, or turn to the stop."""
        cdef bint promises = self.find_step(at)
        cdef bint measured = self.model.is_measured()
        cdef double predicted = max(self.step.predicted(), 0)
        if not measured and (not promises or self.trust_radius.is_stale(predicted)):
            return self.measure(at, curvatures=False)
        if measured:
            self.termination.note(predicted, self.tolerance.optimality(predicted, self.scale(at)))
        if not promises:
            return self.conclude(at)
        self.state.phase = TRYING
        self.write_trial(at, self.probes.point())
        self.probes.ask(0)
        return 0

    cdef int write_trial(self, Iterate at, double* out) except -1 nogil:
        """Write x + s. A variable that ends within rounding of a bound or a kink is put on it."""
        cdef Py_ssize_t j
        cdef double near, kink
        self.frame.place(at.x, 1, self.step.s, True, out)
        for j in range(self.d):
            near = fabs(at.x[j]) + self.step.length() * self.scaling.size[j]
            near = MANY_ULPS * DBL_EPSILON * near
            kink = self.subproblem.psi.kink[j]
            out[j] = snap(snap(out[j], self.probes.lower[j], near), self.probes.upper[j], near)
            if self.subproblem.psi.l1[j] and self.probes.lower[j] <= kink <= self.probes.upper[j]:
                out[j] = snap(out[j], kink, near)
        return 0

    cdef bint take_trial(self, Iterate at) except -1 nogil:
        """Compare the trial's gain in the merit function with its prediction, and learn from it."""
        cdef const double* point = self.probes.point()
        cdef double psi = self.prox.value(point)
        cdef double predicted = self.step.predicted()
        cdef bint measured = self.model.is_measured()
        self.read_values()
        cdef double gain = (at.f - self.values[0]) + (at.psi - psi) + (
            self.merit.penalty(self.merit.weights, self.model.values)
            - self.merit.penalty(self.merit.weights, self.values))
        if not isfinite(gain):
            self.scaling.note_failure(at.x, point)
        if not (isfinite(gain) and self.merit.is_allowed(self.values)):
            gain = -INFINITY
        cdef double slack = self.merit.noise(self.model.values)
        self.trust_radius.note_trial(gain + slack, predicted + slack, self.step.length(), measured)
        cdef bint accepted = gain > -slack
        # A step off a saddle that fails was too long, and must not undo the measured Hessian.
        if gain > -WILD_TRIAL * max(predicted, self.merit.unit()) and (
            accepted or self.hessian_check.way_down() == NULL
        ):
            self.model.refit(point, self.values, self.scaling.scales(self.merit.multipliers))
        if gain < POOR_GAIN * predicted:
            self.termination.note_poor_step(
                predicted > PLAIN_SIGMAS * self.negligible(at, self.step.length()))
        if accepted:
            self.accept(Iterate(point, self.values[0], psi, self.values[0] + psi, at.k + 1), gain)
        elif measured and self.step.length() < SHORT_FAILURE and not self.table.was_taken():
            self.measure_noise(at, verifying=False)
        else:
            self.propose(at)
        return accepted

    cdef int accept(self, Iterate end, double gain) except -1 nogil:
        assert is_in_box(self.prox, end.x), "an iterate is within the bounds"
        assert isfinite(end.value), "F is finite at an iterate"
        self.termination.note_gain(gain, self.negligible(end, 0))
        if largest_size(self.d, end.x) > 2 * largest_size(self.d, self.x):
            self.merit.hold_back(self.model.values, self.values)
        self.move_to(end)
        self.state.nit += 1
        copy(self.probes.residuals.d, self.probes.residuals.outputs(0), self.outputs)
        self.model.move(self.x, self.values)
        self.scaling.follow(self.x)
        self.hessian_check.forget()
        if self.tolerance.is_unbounded(end):
            return self.end_far_away(end)
        return self.propose(self.iterate())

    cdef int end_far_away(self, Iterate at) noexcept nogil:
        """A run that has left the feasible set for good says nothing about that set."""
        if self.best_point.value() <= at.value < self.tolerance.first_value():
            return self.termination.stop(UNBOUNDED, PLAIN)
        if self.best_point.value() < INFINITY or self.successor is not None:
            return self.termination.stop(STALLED, NO_DESCENT)
        return self.termination.stop(NOT_FEASIBLE, PLAIN)

    # ---- The stop

    cdef int conclude(self, Iterate at) except -1 nogil:
        """The models promise no more. Raise the weights, verify the point, or stop."""
        cdef bint feasible = self.merit.violation(self.model.values) == 0
        if self.slopes.is_incomplete():
            return self.termination.stop(STALLED, NOT_FINITE)
        if not feasible and self.table.was_taken() and self.merit.insist():
            self.trust_radius.reopen()
            return self.propose(at)
        if not feasible and not self.table.was_taken():
            return self.measure_noise(at, verifying=False)
        cdef double margin = PLAIN_SIGMAS * self.negligible(at, 0) + (
            self.tolerance.tol * self.merit.unit())
        cdef int action = self.termination.decide(
            feasible, self.best_point.value() < (at.value - margin if feasible else INFINITY),
            self.scaling.is_noisy(), self.tolerance.tol)
        if action == REFRESH:
            self.trust_radius.reopen()
            return self.start_afresh(at)
        if action == VERIFY:
            self.model.forget_trials()
            return self.measure_noise(at, verifying=True)
        if action == RETURN:
            self.merit.forbid(self.model.values)
            return self.go_back()
        return self.take_answer(at) if self.termination.status() in (CONVERGED, NOISE_FLOOR) else 0

    cdef int measure_noise(self, Iterate at, bint verifying) except -1 nogil:
        self.state.phase = VERIFYING_NOISE if verifying else MEASURING_NOISE
        return self.table.begin(at)

    cdef int take_noise(self, Iterate at) except -1 nogil:
        """Start afresh if the noise is not what was assumed."""
        cdef bint too_short = self.scaling.choose_interval(self.merit.relevant(self.model.values))
        if too_short or self.table.has_news() or self.model.is_new():
            self.merit.reset()
            self.trust_radius.restart()
            return self.start_afresh(at)
        if self.state.phase == MEASURING_NOISE:
            return self.propose(at)
        self.state.phase = CHECKING
        self.smoothness.begin(
            at, self.merit.noise(self.model.values), self.tolerance.threshold(self.scale(at)))
        cdef const double* weights = self.merit.multipliers
        cdef const double* u = self.smoothness.ahead
        if not self.scaling.is_noisy():
            self.smoothness.glance(
                at, self.model.slope(weights, u), 0, self.model.bend(weights, u, u))
        return 0

    cdef int take_smoothness(self, Iterate at) except -1 nogil:
        if not self.smoothness.advance(blend(self.probes, at, self.model, self.merit.multipliers)):
            return 0
        if self.smoothness.result().rough:
            return self.termination.stop(STALLED, ROUGH_ROW)
        return self.check_hessian(at)

    cdef int check_hessian(self, Iterate at) except -1 nogil:
        self.state.phase = CHECKING_HESSIAN
        if self.hessian_check.begin(at):
            return 0
        if self.hessian_check.was_too_dear() and self.nudge.may_leave(at, self.tolerance.start):
            self.termination.doubt()
            self.nudge.place(at, NULL, self.work)
            return self.restart_at(self.work)
        return self.take_verification(at)

    cdef int take_verification(self, Iterate at) except -1 nogil:
        self.termination.note_verified()
        self.trust_radius.reopen()
        if self.scaling.has_faint(INFINITY):
            return self.measure(at, curvatures=True)
        return self.propose(at)

    cdef int take_answer(self, Iterate at) except -1 nogil:
        """Make the iterate the answer, although a probe may have gained a little by a violation."""
        self.best_point.keep(at.x, at.value, 0)
        self.probes.residuals.pin_outputs(at.x, self.outputs)
        cdef Estimate known = self.estimate()
        self.model.rewind()
        known.gradient = self.model.G
        known.error = self.work
        known.noise = self.scaling.noise[0]
        self.incumbent.take_gradient(&known)
        return 0

    # ---- Checkpoints and reports

    def parts(self):
        return Method.parts(self) | {
            "quadratics": self.model, "gauge": self.scaling, "merit": self.merit,
            "local": self.subproblem, "step": self.step, "frame": self.frame, "slopes": self.slopes,
            "levels": self.table, "landing": self.projector, "smoothness": self.smoothness,
            "nudge": self.nudge, "bend": self.hessian_check,
            "keeper": self.best_point, "course": self.trust_radius, "verdict": self.termination,
            "tolerance": self.tolerance,
        }

    def prepare_record(self):
        self.best_point.review(self.told())

    def lose_answer(self):
        self.termination.reopen()

    cdef bint is_sound(self) noexcept:
        return Method.is_sound(self) and RESUMING <= self.state.phase <= CHECKING_HESSIAN

    cdef Py_ssize_t told(self) noexcept nogil:
        """How many of the last evaluations have not yet been offered as the best point."""
        if self.termination.status() != RUNNING:
            return 0
        return self.probes.cursor() if self.probes.count() else self.probes.cursor() + 1

    cdef bint find_best(self, bint whole, double* point, double* value) except -1 nogil:
        cdef Py_ssize_t age = self.best_point.find(self.told() if whole else 0, value)
        copy(self.d, self.incumbent.x if age < 0 else self.probes.residuals.point(age), point)
        return age >= 0

    cdef Py_ssize_t report(self, const double* x, double* out) noexcept nogil:
        cdef Py_ssize_t i
        cdef Py_ssize_t count = self.subproblem.program.size - self.subproblem.first
        if out == NULL:
            return count
        cdef const double* outputs = self.probes.residuals.pinned()
        if outputs == NULL or not self.probes.residuals.is_same(x, self.incumbent.x):
            outputs = self.probes.residuals.find(x)
        copy(count, self.subproblem.forces + self.subproblem.first, out)
        if outputs == NULL:
            out[0] = NAN
            return count
        out[0] = 0
        cdef Py_ssize_t before = self.probes.residuals.loss.count - 1
        for i in range(1, self.model.n):
            out[0] = max(out[0], self.merit.excess(i, outputs[before + i]))
        return count

    cdef Estimate estimate(self) noexcept nogil:
        """The covariance reads only its intervals."""
        cdef Py_ssize_t j
        cdef Estimate known = Method.estimate(self)
        for j in range(self.d):
            self.work[j] = self.scaling.size[j] * max(self.scaling.interval(), LEAST_OFFSET)
        known.offset = known.interval = self.work
        return known

    cdef Standing standing(self) noexcept nogil:
        return Standing(
            self.best_point.value(), self.termination.optimality(), self.state.nit,
            self.termination.status(), False)

    cdef Summary summary(self) noexcept nogil:
        return Summary(
            self.state.nit, self.probes.evaluations(), self.scaling.noise[0],
            self.termination.predicted(), self.tolerance.first_value(), self.termination.cause(), 0)


cdef inline double snap(double x, double place, double near) noexcept nogil:
    return place if fabs(x - place) <= near else x
