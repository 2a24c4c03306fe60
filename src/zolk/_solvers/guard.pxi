# Guards a method that takes f to be smooth, and turns to the evolution strategy where it is not:
#
#     a stop or a failed step ------> verification -> the run's status
#          ^                                | rough
#          +-- smooth where it ends -- evolution strategy -> survey -> restart -> ... -> success
#
# Under random noise, every ending goes to `NoisyEnding` instead.

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, isfinite
from libc.stdint cimport int64_t

from zolk._kernels.part cimport new_array
from zolk._kernels.significance cimport SURE_SIGMAS
from zolk._kernels.values cimport (
    CONVERGED, HANDING_OVER, NOISE_FLOOR, NOT_SMOOTH, OPTIMAL_START, PLAIN, RANKED, ROUGH,
    ROUGH_ROW, RUNNING, STALLED, UNBOUNDED, WAS_ROUGH, Estimate, Iterate)
from zolk._models.models cimport RESUMING, STARTING, Method, Standing, Summary
from zolk._stop.tolerance cimport Tolerance

# A change of F counts beside this share of its range.
cdef const double NOTABLE_SHARE = 1e-3
# So many of the first generations repeat their best point, if they have equal values.
cdef const int TIED_REPEATS = 14

cdef enum:
    # What the pending probes are for, after STARTING
    SOLVING = 1  # the inner method's own work
    JUDGING      # its iterate
    RECHECKING   # the smoothness where the first run of CMA-ES has ended
    SURVEYING    # the variables' sizes, before a restart of CMA-ES
    EVOLVING     # a generation
    LISTENING    # whether F rises all around a noisy answer
    AVERAGING    # a generation under noise


@cython.final
cdef class SmoothnessGuard(Method):
    """Runs an `inner` method that needs a smooth f, and turns to CMA-ES where f is rough.

    With no inner method it runs the `evolution` alone. With no evolution, a rough f stalls.
    """

    cdef Method inner
    cdef Tolerance tolerance
    cdef Projector projector
    cdef Verification verification  # or None, with no inner method
    cdef Evolution evolution
    cdef NoisyEnding noisy
    cdef Verdict verdict
    cdef object successor

    def __init__(
        self, x0, Method inner, Tolerance tolerance, Projector projector, Evolution evolution,
        successor=None,
    ):
        self.inner = inner
        self.successor = successor
        self.tolerance = tolerance
        self.evolution = evolution
        Method.__init__(self, x0, projector.probes, None if inner is None else inner.incumbent)
        self.projector = projector
        self.verdict = Verdict(self.prox.free_count, evolution is not None)
        self.noisy = NoisyEnding(
            inner, evolution, projector, self.incumbent, tolerance, self.verdict)
        if inner is not None:
            self.verification = Verification(inner, tolerance, projector, self.verdict)

    cdef bint start_from(self, const double* x0) except -1 nogil:
        if self.inner is not None:
            self.inner.start_from(x0)
        return Method.start_from(self, x0)

    cdef int inherit(self, Method last) except -1:
        cdef double decrease = last.decrease()  # From an infeasible start, F may have had to rise.
        self.tolerance.carry(fabs(decrease) if self.probes.has_barrier() else decrease)
        return Method.inherit(self, last)

    cdef Method heir(self):
        return self.successor(new_array(self.incumbent.x, self.d))

    cdef bint advance(self) except -1 nogil:
        if self.state.phase == LISTENING:
            return self.take_rises(self.iterate())
        if self.state.phase == AVERAGING:
            return self.take_noisy_generation(self.iterate())
        cdef bint moved = self.advance_as_if_exact(self.iterate())
        if self.successor is not None and self.incumbent.is_noisy() and (
            self.probes.own_evaluations() == self.probes.evaluations()
        ):
            self.verdict.stop(HANDING_OVER, PLAIN)
        elif self.must_listen():
            self.listen()
        return moved

    cdef bint advance_as_if_exact(self, Iterate at) except -1 nogil:
        cdef int phase = self.state.phase
        if phase == EVOLVING:
            return self.take_generation(at)
        if phase == STARTING:
            return self.start_alone() if self.inner is None else self.solve()
        self.incumbent.review()
        if phase == SOLVING:
            return self.solve()
        if phase == RESUMING:
            self.resume()
        elif phase == SURVEYING:
            self.incumbent.compare(at)
            if self.evolution.survey.advance(at):
                self.evolve()
        elif phase == JUDGING:
            self.act(self.verification.advance(at))
        else:
            self.take_recheck(at)
        return False

    cdef int restart(self, Iterate at, bint afresh) except -1 nogil:
        self.follow(at)
        self.state.phase = SOLVING
        return self.inner.restart(at, afresh)

    cdef int resume(self) except -1 nogil:
        return self.evolve() if self.inner is None else self.solve_from_best(False)

    # ---- The inner method

    cdef bint solve(self) except -1 nogil:
        cdef int64_t before = self.inner.standing().nit
        cdef bint moved = self.inner.advance()
        cdef Standing now = self.inner.standing()
        self.state.phase = SOLVING
        self.state.nit = self.state.nit + now.nit - before
        self.verdict.note(now.optimality)
        if not self.probes.is_iteration():
            self.follow(self.inner.iterate())
        if now.status == UNBOUNDED or self.prox.free_count == 0:
            self.verdict.adopt(now.status, self.inner.summary().cause)
        else:
            self.act(self.verification.review(self.iterate(), now))
        return moved

    cdef int solve_from_best(self, bint afresh) except -1 nogil:
        self.return_to_best()
        return self.restart(self.iterate(), afresh)

    cdef int act(self, int action) except -1 nogil:
        """Carry out what the verification has decided."""
        if action == FROM_BEST:
            return self.solve_from_best(False)
        if action == FROM_NUDGE:
            return self.restart(self.verification.nudge.moved(self.iterate()), False)
        if action == TURN:
            return self.begin_survey() if self.verdict.has_turned() else self.evolve()
        self.state.phase = JUDGING if action == VERIFY_ON else SOLVING
        return 0

    cdef int take_recheck(self, Iterate at) except -1 nogil:
        """Go back to the inner method if the minimum is smooth, unless f is a staircase there."""
        self.incumbent.compare(at)
        if not self.verification.smoothness.advance(at):
            return 0
        cdef Smoothness found = self.verification.smoothness.result()
        if found.near_by or found.last == 0:
            return self.begin_survey()
        self.verdict.switch(False, WAS_ROUGH, self.probes.evaluations())
        return self.solve_from_best(True)

    # ---- The evolution strategy

    cdef bint start_alone(self) except -1 nogil:
        cdef double inherited = self.incumbent.value()
        if self.probes.has_barrier() and self.probes.base_value() == INFINITY:
            self.take_infeasible_start()
        else:
            self.take_start()
        self.tolerance.begin(self.iterate())
        cdef double psi = self.state.psi
        self.incumbent.compare(Iterate(self.x, inherited - psi, psi, inherited, 0))
        if self.incumbent.is_feasible() and isfinite(inherited):
            self.evolution.restarts.propose()
        if self.prox.free_count:
            self.evolve()
        else:
            self.verdict.note(0)
            self.verdict.stop(CONVERGED, OPTIMAL_START)
        return True

    cdef int take_infeasible_start(self) except -1 nogil:
        cdef const double* outputs = self.probes.residuals.outputs(0)
        self.state.f = self.probes.residuals.loss.value(outputs)
        if not isfinite(self.state.f):
            return self.take_start()
        self.incumbent.keep(self.x, self.state.f + self.state.psi)
        self.incumbent.note_violation(self.probes.residuals.violation(outputs))
        self.probes.residuals.pin_outputs(self.x, outputs)
        return 0

    cdef int take_over(self, int phase) except -1 nogil:
        self.verdict.switch(
            True, RANKED if self.inner is None else ROUGH, self.probes.evaluations())
        self.return_to_best()
        self.state.phase = phase
        return 0

    cdef int evolve(self) except -1 nogil:
        self.take_over(EVOLVING)
        return self.evolution.begin(self.iterate(), self.inner)

    cdef int begin_survey(self) except -1 nogil:
        self.take_over(SURVEYING)
        self.evolution.survey.begin(self.iterate(), max(
            NOTABLE_SHARE * self.evolution.restarts.scale(),
            SURE_SIGMAS * max(self.incumbent.noise(), DBL_EPSILON * fabs(self.state.f))))
        self.probes.include_base()  # to see whether f repeats its values
        return 0

    cdef bint take_generation(self, Iterate at) except -1 nogil:
        self.incumbent.compare(at)
        self.evolution.select(self.incumbent.x, &at)
        self.move_to(at)
        self.incumbent.offer(self.x, at.value)
        self.state.nit += 1
        cdef double decrease = fabs(self.tolerance.first_value() - self.incumbent.value())
        if self.tolerance.is_unbounded(at):
            self.verdict.stop(UNBOUNDED, PLAIN)
        else:
            self.obey(self.evolution.advance(
                self.iterate(), self.verdict.cap(decrease), self.incumbent.noise()))
        if self.state.phase == EVOLVING and self.is_repeat_due():
            self.probes.include_base()
        return True

    cdef bint is_repeat_due(self) noexcept nogil:
        """To see whether f is random. Counts often agree by chance, so ties call for more."""
        cdef Py_ssize_t age = self.evolution.restarts.age()
        if age == 2 and self.evolution.restarts.runs() == 0:
            return True
        if self.evolution.restarts.is_proposed():  # The method before has looked.
            return False
        return age <= TIED_REPEATS and self.evolution.has_ties()

    cdef int obey(self, int action) except -1 nogil:
        """Carry out what `Restarts` has decided."""
        cdef double optimality = self.evolution.restarts.optimality()
        cdef double scale = self.evolution.restarts.scale()
        if action != GO_ON:
            self.verdict.note(optimality)
        if action == RESTART and self.inner is None and not self.evolution.restarts.has_reached():
            self.probes.lengths.cut(self.incumbent.x)
        if action != GO_ON and not self.incumbent.is_feasible():
            self.verdict.stop(STALLED, ROUGH_ROW)
        elif action == CONFIRMED:
            self.verdict.stop(
                CONVERGED if optimality <= self.tolerance.tol else NOISE_FLOOR,
                self.verdict.cause())
        elif action == GIVE_UP:
            self.verdict.stop(STALLED, self.verdict.cause())
        elif action == RESTART and (
            self.inner is None or self.evolution.restarts.runs() > 1 or self.incumbent.is_noisy()
        ):
            self.begin_survey()
        elif action == RESTART:
            self.take_over(RECHECKING)
            self.verification.smoothness.begin(
                self.iterate(), DBL_EPSILON * fabs(self.state.f), self.tolerance.threshold(scale))
        return 0

    # ---- Random noise

    cdef bint must_listen(self) noexcept nogil:
        """Whether the run has ended, or has turned to ranks, under a noise that counts."""
        cdef int status = self.verdict.status()
        if self.incumbent.noise() <= self.tolerance.digits(self.iterate()):
            return False
        if status == UNBOUNDED or not self.incumbent.is_feasible():
            return False
        if status != RUNNING:
            return True
        if self.state.phase >= RECHECKING:
            return not self.noisy.lacks_restarts(self.incumbent.noise())
        return self.verdict.is_drowning(
            self.incumbent.value(), self.incumbent.noise(), self.probes.evaluations())

    cdef int listen(self) except -1 nogil:
        if self.verdict.status() not in (CONVERGED, NOISE_FLOOR):
            self.return_to_best()
        self.state.phase = LISTENING
        return self.noisy.begin(self.iterate())

    cdef bint take_rises(self, Iterate at) except -1 nogil:
        cdef int action = self.noisy.conclude(at) if self.noisy.advance(at) else LISTEN_ON
        if action == AVERAGE_ON:
            self.state.phase = AVERAGING
        elif action == RESTART_FIRST:
            self.evolve()
        return False

    cdef bint take_noisy_generation(self, Iterate at) except -1 nogil:
        cdef int ending = UNSETTLED
        self.state.nit += 1
        if self.noisy.averaging.advance(at):
            ending = self.noisy.end_window()
            at.x = self.noisy.averaging.candidate.x
            at.psi = self.prox.value(at.x)
            at.f = self.incumbent.value() - at.psi
            self.move_to(at)
        if self.tolerance.is_unbounded(self.iterate()):
            self.verdict.stop(UNBOUNDED, PLAIN)
        elif ending == UNSETTLED:
            self.noisy.averaging.ask(self.iterate())
        else:
            self.state.phase = LISTENING
            self.noisy.test_candidate(self.iterate(), ending)
        return True

    # ---- Checkpoints and reports

    @property
    def stage(self):
        return "barrier" if self.probes.has_barrier() else None

    def parts(self):
        parts = {
            "guarded": self.inner, "tolerance": self.tolerance, "landing": self.projector,
            "verification": self.verification, "evolution": self.evolution, "verdict": self.verdict,
            "noisy": self.noisy,
        }
        return Method.parts(self) | {name: part for name, part in parts.items() if part is not None}

    cdef bint is_sound(self) noexcept:
        cdef int phase = self.state.phase
        if not (Method.is_sound(self) and RESUMING <= phase <= AVERAGING):
            return False
        if self.inner is None and SOLVING <= phase <= RECHECKING:
            return False
        if self.evolution is None:
            return phase < RECHECKING or phase == LISTENING
        if self.verdict.status() != RUNNING:
            return True
        if phase == AVERAGING:
            return self.noisy.averaging.has_asked()
        return phase != EVOLVING or self.evolution.has_asked()

    cdef bint find_best(self, bint whole, double* point, double* value) except -1 nogil:
        """Under noise, a pending value says too little."""
        return Method.find_best(self, whole and self.state.phase < LISTENING, point, value)

    cdef Standing standing(self) noexcept nogil:
        cdef double optimality = INFINITY if self.probes.is_sampled() else self.verdict.optimality()
        cdef double value = self.incumbent.value() if self.incumbent.is_feasible() else INFINITY
        return Standing(
            value, optimality, self.state.nit, self.verdict.status(), False)

    cdef Estimate estimate(self) noexcept nogil:
        return Method.estimate(self) if self.inner is None else self.inner.estimate()

    cdef Summary summary(self) noexcept nogil:
        cdef Summary own = Method.summary(self)
        cdef Summary summary = own
        if self.inner is not None:
            summary = self.inner.summary()
            summary.nfev_jumps -= self.verdict.evolved(self.probes.evaluations())
        summary.nit = own.nit
        summary.first_value = self.tolerance.first_value()
        summary.doubt = NOT_SMOOTH if self.probes.has_barrier() else summary.doubt
        summary.cause = self.verdict.cause()
        return summary
