# The checks that an answer must pass, in order. docs/success.md has the rule in words:
#
#     a stop or a bad step -> smooth? -> no plateau? -> not beaten? -> attracts? -> its status
#
# Each ends in a success, in a better point to go on from, or in no success and its cause.

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport fabs, isfinite

from zolk._kernels.part cimport Part
from zolk._kernels.rounding cimport MANY_ULPS
from zolk._kernels.scalar cimport share_within
from zolk._kernels.significance cimport CREDIBLE, PLAIN_SIGMAS, SURE_SIGMAS
from zolk._kernels.values cimport (
    BOWL, CENTRAL, CONVERGED, FLATTENS, KINK, NO_DESCENT, PLATEAU, RUNNING, STALLED, TROUGH, VALLEY,
    WALL, Estimate, Iterate)
from zolk._models.models cimport Incumbent, Method, Standing
from zolk._oracle.oracle cimport Probes
from zolk._stop.tolerance cimport Tolerance

# A point is near another within this share of each variable's size.
cdef const double NEARBY_SHARE = 0.1

cdef enum:
    # What the pending probes are for
    CHECKING_SMOOTHNESS  # at the iterate
    LOOKING_BACK         # towards x0, from what may be a plateau
    NUDGING              # a point beside what may be a saddle, or the floor of a valley

cdef enum:
    # What the run does next
    VERIFY_ON    # evaluate more probes of a check
    SOLVE_ON     # let the method go on, or stay as it has ended
    FROM_BEST    # restart it at the best point
    FROM_NUDGE   # or at the nudged one
    TURN         # to the evolution strategy


cdef struct VerificationState:
    int stage


@cython.final
cdef class Verification(Part):
    """Judges where the `inner` method has stopped or stumbled, and tells the `verdict`."""

    cdef public VerificationState state
    cdef Method inner
    cdef Probes probes
    cdef Incumbent incumbent
    cdef Tolerance tolerance
    cdef Projector projector
    cdef Verdict verdict
    cdef SmoothnessCheck smoothness
    cdef LookBack look_back
    cdef Nudge nudge

    def __init__(self, Method inner, Tolerance tolerance, Projector projector, Verdict verdict):
        self.set_size(inner.d)
        self.declare_state(&self.state, sizeof(self.state))
        self.inner = inner
        self.probes = inner.probes
        self.incumbent = inner.incumbent
        self.tolerance = tolerance
        self.projector = projector
        self.verdict = verdict
        self.smoothness = SmoothnessCheck(projector, tolerance.tol)
        self.look_back = LookBack(projector)
        self.nudge = Nudge(projector)

    def parts(self):
        return {"smoothness": self.smoothness, "look_back": self.look_back, "nudge": self.nudge}

    cdef bint is_sound(self) noexcept:
        return CHECKING_SMOOTHNESS <= self.state.stage <= NUDGING

    cdef int review(self, Iterate at, Standing now) except -1 nogil:
        """Take each update of the method. Return VERIFY_ON if a check has begun."""
        cdef int outcome
        if self.nudge.is_active():
            outcome = self.nudge.judge(at.value, now.status != RUNNING)
            if outcome == FELL:
                self.incumbent.favour(0)
            elif outcome != ON_THE_WAY:
                return self.end_nudge(at, outcome)
        if now.status != RUNNING or (now.had_bad_step and self.is_worth_a_check()):
            return self.begin(at)
        return SOLVE_ON

    cdef int advance(self, Iterate at) except -1 nogil:
        """Take the values of a check, and return what the run does next."""
        if self.state.stage == NUDGING:
            return FROM_NUDGE if isfinite(self.nudge.take(at)) else self.end_as_before()
        if self.state.stage == LOOKING_BACK:
            if not self.look_back.advance(at):
                return VERIFY_ON
            return self.conclude(at, self.look_back.saw_tail())
        self.incumbent.compare(at)
        return self.take_smoothness(at) if self.smoothness.advance(at) else VERIFY_ON

    cdef inline int stall(self, int cause) noexcept nogil:
        self.verdict.stop(STALLED, cause)
        return SOLVE_ON

    # ---- Is f smooth?

    cdef bint is_worth_a_check(self) noexcept nogil:
        """Whether to test f after a bad step. Random noise must first have been ruled out."""
        cdef Estimate known = self.inner.estimate()
        if self.incumbent.is_noisy() or (known.noisy and known.accuracy < CENTRAL):
            return False
        return self.verdict.is_check_due(self.probes.evaluations())

    cdef int begin(self, Iterate at) except -1 nogil:
        cdef Estimate known = self.inner.estimate()
        cdef double negligible = self.tolerance.threshold(self.tolerance.scale(at, &known))
        self.state.stage = CHECKING_SMOOTHNESS
        self.smoothness.begin(at, known.noise, negligible)
        if known.noisy and not self.incumbent.is_noisy():
            self.probes.include_base()  # Noise that repeats itself may be roughness.
        if self.inner.standing().status == CONVERGED and not (
            known.noisy or self.verdict.has_turned()
        ):
            self.glance(at, &known)
        return VERIFY_ON

    cdef void glance(self, Iterate at, const Estimate* known) noexcept nogil:
        cdef Py_ssize_t i
        cdef const double* u = self.smoothness.ahead
        cdef double slope = 0
        cdef double error = 0
        for i in range(self.d):
            slope += known.gradient[i] * u[i]
            error += known.error[i] * fabs(u[i])
        self.smoothness.glance(at, slope, error, self.inner.bend(u))

    cdef int take_smoothness(self, Iterate at) except -1 nogil:
        cdef int status = self.inner.standing().status
        cdef Estimate known = self.inner.estimate()
        cdef Smoothness found = self.smoothness.result()
        cdef double scale = self.tolerance.scale(at, &known)
        if not self.incumbent.is_noisy():
            found.rough = self.verdict.is_rough(found, status, &known, scale)
        elif self.incumbent.follow(at, &known, 0, 0):  # Luck may have picked another.
            self.incumbent.take_gradient(&known)
        self.verdict.note_range(max(scale, fabs(at.value)))
        if found.rough:
            return self.turn(at, WALL if known.walled else KINK)
        return self.begin_look_back(at, &known, status)

    cdef int turn(self, Iterate at, int cause) noexcept nogil:
        """Turn to the strategy, or stall for this cause if there is none.

        Far down a flat valley, only the rounding of large terms makes f seem rough.
        """
        if self.inner.shape() == TROUGH and self.tolerance.has_come_far(at) and (
            not self.smoothness.result().near_by
        ):
            return self.stall(VALLEY)
        return TURN if self.verdict.can_turn else self.stall(cause)

    # ---- Is x on a plateau, or beaten?

    cdef int begin_look_back(self, Iterate at, const Estimate* known, int status) except -1 nogil:
        cdef double floor = self.smoothness.result().floor
        cdef double decrease = self.tolerance.decrease(at)
        cdef double faint = PLAIN_SIGMAS * self.tolerance.threshold(decrease)
        cdef Levels levels = Levels(SURE_SIGMAS * known.noise, floor, max(faint, floor))
        if not known.noisy:  # The noise may have been measured where F was far larger.
            levels.rounding = min(levels.rounding, MANY_ULPS * DBL_EPSILON * fabs(at.value))
        if (status != RUNNING or fabs(at.value) <= faint) and self.look_back.begin(
            at, self.tolerance.start, known, levels
        ):
            self.state.stage = LOOKING_BACK
            return VERIFY_ON
        return self.conclude(at, False)

    cdef int conclude(self, Iterate at, bint on_tail) except -1 nogil:
        """f is smooth here. Let the method go on, or end as it has, unless x is beaten."""
        cdef int status = self.inner.standing().status
        cdef bint beaten = self.is_beaten(at)
        cdef bint vanished = fabs(self.incumbent.value()) <= self.tolerance.tol * fabs(at.value)
        if on_tail and (vanished or not (beaten or status == RUNNING)):
            return self.stall(FLATTENS)
        if status in (RUNNING, STALLED) and self.verdict.only_crawls(
            self.incumbent.value(), self.tolerance.has_come_far(at)
        ):
            return self.stall(VALLEY)
        if status == RUNNING:
            self.probes.ask_around(at, 0)
            return SOLVE_ON
        if beaten:
            return FROM_BEST if self.verdict.may_retry() else self.turn(at, NO_DESCENT)
        if self.needs_nudge(at, status):
            return self.begin_nudge(at, status)
        self.verdict.adopt(status, self.inner.summary().cause)
        return SOLVE_ON

    cdef double least_change(self, Iterate at) noexcept nogil:
        """Of F, that the method's claim does not allow for."""
        return PLAIN_SIGMAS * max(
            self.inner.estimate().noise, self.inner.summary().predicted,
            self.tolerance.digits(at))

    cdef bint is_beaten(self, Iterate at) noexcept nogil:
        """Whether the best point is clearly lower than the iterate.

        A point far away counts however little it gains, since it may be on a plateau's edge.
        """
        cdef double floor = min(self.smoothness.result().floor, self.least_change(at))
        if NEARBY_SHARE * share_within(self.d, at.x, self.incumbent.x, self.projector.size) < 1:
            floor = min(floor, CREDIBLE * self.inner.estimate().noise, 0.5 * fabs(at.value))
        return self.incumbent.value() < at.value - floor

    # ---- Does x attract?

    cdef bint needs_nudge(self, Iterate at, int status) noexcept nogil:
        """Noise breaks any symmetry by itself."""
        cdef Estimate known = self.inner.estimate()
        if status == STALLED:
            return self.inner.summary().cause == PLATEAU
        if known.noisy:
            return False
        return self.is_in_valley(at) or self.nudge.has_switched_off(at, &known) or (
            self.inner.shape() != BOWL and self.nudge.is_symmetric(at, self.tolerance.start))

    cdef bint is_in_valley(self, Iterate at) noexcept nogil:
        return self.inner.shape() == TROUGH and self.least_change(at) < fabs(at.value)

    cdef int begin_nudge(self, Iterate at, int status) except -1 nogil:
        cdef Estimate known = self.inner.estimate()
        cdef bint in_valley = status != STALLED and self.is_in_valley(at)
        cdef double floor = self.least_change(at) if in_valley else self.smoothness.result().floor
        if self.nudge.keeps_falling():
            return self.stall(VALLEY)
        self.state.stage = NUDGING
        self.incumbent.favour(floor)
        self.nudge.begin(at, &known, Ending(
            at.value, floor, self.verdict.optimality(), status, self.inner.summary().cause,
            in_valley))
        return VERIFY_ON

    cdef int end_nudge(self, Iterate at, int outcome) except -1 nogil:
        cdef Estimate known = self.inner.estimate()
        if outcome == STAYED_UP:
            return self.stall(VALLEY)
        if not (self.nudge.has_other_side() and self.nudge.has_switched_off(at, &known)):
            return self.end_as_before()
        self.state.stage = NUDGING
        self.nudge.begin(at, &known, self.nudge.ending())
        return VERIFY_ON

    cdef int end_as_before(self) noexcept nogil:
        cdef Ending ending = self.nudge.ending()
        self.verdict.note(ending.optimality)
        self.verdict.adopt(ending.status, ending.cause)
        return SOLVE_ON
