# A fit: first with parts that trust the residuals and then, if need be, with others.
#
#     the quick method -> it stops -> model check -> success
#            | stuck                      | fails
#            +---------> wide differences, if the residuals are rough or random -> success
#                                 | smooth, or too hard
#                        the careful method, which is the default
#
# If some variables seem redundant, the quick method first gets one more try without them.

cimport cython
from libc.stdint cimport int64_t

from zolk._kernels.significance cimport PLAIN_SIGMAS
from zolk._kernels.values cimport (
    ACCEPTED, CONVERGED, FAILED, FORWARD, NOISE_FLOOR, RUNNING, WIDE, Estimate, Iterate)
from zolk._models.models cimport RESUMING, STARTING, Method, Standing, Summary
from zolk._stop.tolerance cimport Tolerance

# After so many gradients, a bad step may show that the quick method crawls over ripples.
cdef const int CRAWL = 20

cdef enum:
    # What the pending probes are for, after STARTING
    QUICK = 1
    CONFIRMING  # the quick method's stop
    CONFIRMED   # nothing: it stands
    CAREFUL
    WIDENING
    WIDENED     # nothing: the wide differences have found the answer


@cython.final
cdef class LeastSquaresFit(Method):
    """Runs a quick Gauss-Newton method, and a careful one if that fails its check.

    The `careful` method must be able to `restart`. With `noisy`, it does all the work.
    """

    cdef Method quick, careful
    cdef RegionSearch search
    cdef ModelCheck check
    cdef WideDifferences wide
    cdef Tolerance tolerance
    cdef bint noisy
    cdef Jacobian jacobian

    def __init__(
        self, x0, Method quick, WideDifferences wide, Method careful, RegionSearch search,
        Tolerance tolerance, bint noisy,
    ):
        self.quick = quick
        self.wide = wide
        self.careful = careful
        self.tolerance = tolerance
        self.noisy = noisy
        self.search = search
        self.jacobian = search.jacobian
        self.check = ModelCheck(search.estimator)
        Method.__init__(self, x0, quick.probes, quick.incumbent)

    cdef bint start_from(self, const double* x0) except -1 nogil:
        self.quick.start_from(x0)
        return Method.start_from(self, x0)

    cdef bint advance(self) except -1 nogil:
        cdef int phase = self.state.phase
        if phase == CAREFUL:
            return self.follow_on(self.careful)
        if phase == WIDENING:
            return self.widen(self.iterate())
        if phase != STARTING:
            self.incumbent.review()
        if phase == RESUMING or (phase == CONFIRMING and not self.check.passes()):
            return self.hand_over()
        if phase == CONFIRMING:
            self.state.phase = CONFIRMED
            return False
        cdef bint moved = self.follow_on(self.quick)
        self.state.phase = QUICK
        self.judge(self.iterate(), self.quick.standing())
        return moved

    cdef bint follow_on(self, Method inner) except -1 nogil:
        cdef int64_t before = inner.standing().nit
        cdef bint moved = inner.advance()
        self.state.nit += inner.standing().nit - before
        self.follow(inner.iterate())
        return moved

    cdef int judge(self, Iterate at, Standing now) except -1 nogil:
        if now.status == RUNNING:
            if self.noisy or (now.had_bad_step and self.quick.estimate().accuracy != FORWARD):
                self.hand_over()
            elif now.had_bad_step and self.probes.evaluations() > CRAWL * (self.d + 1):
                self.state.phase = WIDENING if self.wide.begin(at) else QUICK
        elif self.prox.free_count == 0:
            self.state.phase = CONFIRMED
        elif now.status != CONVERGED or not self.tolerance.is_short(
            at, self.search.subproblem.solution().point, self.quick.estimate().offset, 1
        ):
            self.hand_over()
        elif self.has_vanished(at):
            self.state.phase = CONFIRMED
        elif self.check.begin(at):
            self.state.phase = CONFIRMING
        else:
            self.hand_over()
        return 0

    cdef bint has_vanished(self, Iterate at) noexcept nogil:
        """No f is negative, so that needs no smoothness to prove it."""
        cdef double noise = self.quick.estimate().noise
        cdef double left = max(2 * self.quick.summary().predicted, PLAIN_SIGMAS * noise)
        return self.prox.separable and at.value <= min(
            left, self.tolerance.threshold(self.tolerance.decrease(at)))

    cdef bint hand_over(self) except -1 nogil:
        self.return_to_best()
        if self.state.phase in (QUICK, CONFIRMING, RESUMING) and self.wide.begin(self.iterate()):
            self.state.phase = WIDENING
        elif self.state.phase != RESUMING and not self.noisy and (
            self.check.truncated is not None and self.check.truncated.activate()
        ):
            self.state.phase = QUICK
            self.search.reset()
            self.quick.restart(self.iterate(), False)
        else:
            self.state.phase = CAREFUL
            self.careful.restart(self.iterate(), True)
        return False

    cdef bint widen(self, Iterate at) except -1 nogil:
        """A rough model's least value is a ripple, so the last iterate is the best point."""
        cdef Estimate known
        cdef int outcome = self.wide.advance(at, &at)
        if outcome == FAILED and not self.was_only_a_look():
            return self.hand_over()
        if outcome == FAILED:
            self.state.phase = QUICK
            self.probes.ask_around(at, 0)
        elif outcome == ACCEPTED:
            self.move_to(at)
            self.state.nit += 1
            self.incumbent.keep(self.x, at.value)
            self.wide.measure(self.iterate())
        elif self.wide.phase() == SETTLED:
            self.state.phase = WIDENED
            known = self.wide.estimate(at)
            self.incumbent.take_gradient(&known)
        return outcome == ACCEPTED

    cdef bint was_only_a_look(self) noexcept nogil:
        """Whether the model has proved smooth while the quick method, which can go on, paused."""
        cdef Standing now = self.quick.standing()
        return self.wide.phase() == UNTRIED and now.status == RUNNING and now.had_bad_step and (
            not self.noisy and self.quick.estimate().accuracy == FORWARD)

    # ---- Checkpoints and reports

    def parts(self):
        return Method.parts(self) | {
            "careful": self.careful, "quick.": self.quick, "jacobian": self.jacobian,
            "model_check": self.check, "wide": self.wide,
        }

    def rebuild(self, bint keep_batch):
        if self.standing().status == RUNNING:
            Method.rebuild(self, keep_batch)

    cdef bint find_best(self, bint whole, double* point, double* value) except -1 nogil:
        return Method.find_best(self, whole and self.state.phase != WIDENING, point, value)

    cdef const double* final_jacobian(self) noexcept nogil:
        return self.jacobian.columns if self.state.phase == WIDENED else NULL

    def jacobian_array(self):
        return self.jacobian.matrix()

    cdef bint is_sound(self) noexcept:
        return Method.is_sound(self) and RESUMING <= self.state.phase <= WIDENED and (
            self.state.phase != WIDENING or LISTENING <= self.wide.phase() <= TRYING)

    cdef inline bint is_careful(self) noexcept nogil:
        return self.state.phase == CAREFUL

    cdef Standing standing(self) noexcept nogil:
        cdef Standing now = self.careful.standing() if self.is_careful() else self.quick.standing()
        cdef int own = CONVERGED if self.state.phase == CONFIRMED else RUNNING
        if self.state.phase == WIDENED:
            own = NOISE_FLOOR
            now.optimality = self.tolerance.optimality(
                self.wide.predicted(), max(self.tolerance.decrease(self.iterate()), self.state.f))
        return Standing(
            now.value, now.optimality, self.state.nit, now.status if self.is_careful() else own,
            False)

    cdef Estimate estimate(self) noexcept nogil:
        if self.state.phase == WIDENED:
            return self.wide.estimate(self.iterate())
        return self.careful.estimate() if self.is_careful() else self.quick.estimate()

    cdef Summary summary(self) noexcept nogil:
        cdef Summary summary = self.careful.summary() if self.is_careful() else self.quick.summary()
        summary.nit = self.state.nit
        if self.state.phase >= WIDENING:
            summary.cause = WIDE
        return summary
