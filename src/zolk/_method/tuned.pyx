"""The self-tuning methods: survey the gradient, judge it, move by a jump or an epoch."""

cimport cython
from libc.math cimport fabs, isfinite, sqrt
from libc.stdint cimport int64_t

from zolk._jump.jump cimport Jump
from zolk._kernels.scalar cimport square
from zolk._method.epochs cimport Epochs
from zolk._method.judge cimport Judge
from zolk._method.method cimport Method
from zolk._method.record cimport (
    CONVERGED, FAILED, MOVED, NOISE_FLOOR, RUNNING, STALLED, UNBOUNDED, Record)
from zolk._method.trust cimport Trust
from zolk._survey.survey cimport AUDITED, FORWARD, REFINED, Survey

cdef enum:
    START, SURVEYING, JUMPING, SWEEPING

cdef enum:
    # What has been tried since F last fell
    NOTHING, FORGETTING, EPOCHS, AVERAGING

cdef struct TunedState:
    int phase
    int tried
    double first_value
    double anchor        # F when it last fell by more than its noise
    double gain          # the most that any model at the site promises
    double last_gain     # the judge's, at the previous site
    Py_ssize_t idle      # moves since the anchor
    Py_ssize_t poor      # jumps in a row that gained less than an epoch should
    Py_ssize_t block     # epochs to run when jumps next stop paying
    Py_ssize_t owed      # epochs left to run now
    Py_ssize_t averaged  # gradients taken at the noise floor
    int64_t counted      # evaluations already credited to jumps or to epochs
    bint crediting_jumps
    bint claim           # whether the site looks optimal
    bint last_claim
    bint troubled        # whether a move ever failed, as it does at a kink


@cython.final
cdef class Tuned(Method):
    """Without a `jump`, every move is an epoch."""

    cdef public TunedState state
    cdef Survey survey
    cdef Judge judge
    cdef Trust trust
    cdef Epochs epochs
    cdef Jump jump
    cdef double tol

    def __init__(self, Survey survey, Record record, Epochs epochs, Jump jump, double tol):
        Method.__init__(self, survey.site, record)
        self.survey, self.epochs, self.jump, self.tol = survey, epochs, jump, tol
        self.judge = Judge(self.site)
        self.trust = Trust(self.judge)
        self.state.block = 2
        self.state.crediting_jumps = jump is not None

    def parts(self):
        own = dict(survey=self.survey, judge=self.judge, trust=self.trust, epochs=self.epochs)
        return Method.parts(self) | own | ({} if self.jump is None else {"jump": self.jump})

    @property
    def nfev_jumps(self):
        recent = self.probes.state.nfev - self.state.counted
        return self.record.state.nfev_jumps + recent * self.state.crediting_jumps

    cdef int advance(self) except -1 nogil:
        cdef int outcome
        if self.state.phase == START:
            self.take_start()
            self.state.first_value = self.state.anchor = self.site.state.value
            self.state.phase = SURVEYING
            if self.record.state.status == RUNNING:
                self.survey.begin()
            return 1
        if self.state.phase == SURVEYING:
            return self.decide() if self.survey.advance() else 0
        outcome = self.jump.advance() if self.state.phase == JUMPING else self.epochs.advance()
        if outcome == MOVED:
            self.move()
        elif outcome == FAILED:
            self.recover()
        return outcome == MOVED

    cdef int decide(self) except -1 nogil:
        """With a new gradient: stop, measure it better, or move."""
        cdef int depth = self.survey.state.depth
        cdef double level
        cdef bint lost
        self.keep_site()
        if not self.assess():
            return 0
        if self.state.gain > 30 * self.judge.state.noise:
            self.state.averaged = 0  # This is no floor after all.
        level = square(self.tol) * self.scale()
        lost = self.judge.state.residual <= 4 * self.judge.state.doubt
        self.state.claim = self.state.gain <= level and not self.site.state.unmeasured
        if not isfinite(self.state.gain):
            self.record.state.status = STALLED
        elif self.state.averaged:
            self.average()
        elif self.state.claim and self.judge.state.doubt <= level and self.is_confirmed():
            self.record.state.status = CONVERGED
        elif depth < AUDITED and lost:
            self.deepen(AUDITED)
        elif depth == AUDITED and (lost or self.state.claim):
            self.deepen(REFINED)
        elif self.is_idle() and depth < REFINED:
            self.deepen(REFINED)
        elif self.is_idle() or (
                lost and (self.state.idle or self.state.gain <= self.judge.state.noise)):
            self.conclude()
        else:
            self.begin_move()
        return 0

    cdef bint assess(self) except -1 nogil:
        """Work out what there is to gain. Return False if that takes more probes."""
        cdef const double* target = self.judge.target
        if self.survey.secant.state.waiting:
            self.survey.secant.arrive(self.survey.resting.age)
            if not self.state.averaged:  # Steps that noise drives teach nothing.
                self.trust.note_move(self.survey.secant)
                if self.jump is not None:
                    self.jump.model.memory.learn(self.survey.secant)
        self.trust.assess(square(self.tol) * self.scale())
        self.state.gain = self.judge.state.gain
        if self.jump is not None:
            self.state.gain = max(self.state.gain, self.jump.model.solve())
            target = self.jump.model.point
        if self.survey.top_up(target):
            return False
        self.record.state.optimality = (
            0 if self.state.gain == 0
            else min(1, sqrt(self.state.gain / self.scale())) if self.scale() > 0 else 1)
        return True

    cdef double scale(self) noexcept nogil:
        """What `tol` is relative to: the fall in F, unless a far start has inflated that."""
        cdef double fall = max(0, self.state.first_value - self.site.state.value)
        return min(fall, max(self.judge.size(self.record.start, self.tol), 1e-36 * fall))

    cdef bint is_confirmed(self) noexcept nogil:
        if self.survey.state.depth == REFINED:
            return not self.survey.refiner.state.kinked
        return self.survey.state.depth == AUDITED and (
            self.judge.state.doubt == 0 or (self.state.last_claim and not self.state.troubled))

    cdef void deepen(self, int depth) noexcept nogil:
        self.state.phase = SURVEYING
        self.survey.deepen(depth)

    cdef int begin_move(self) except -1 nogil:
        cdef bint jumping = self.jump is not None and (self.state.owed == 0 or self.state.averaged)
        if self.state.crediting_jumps:
            self.record.state.nfev_jumps += self.probes.state.nfev - self.state.counted
        self.state.counted, self.state.crediting_jumps = self.probes.state.nfev, jumping
        if jumping:
            self.state.phase, self.epochs.state.epoch = JUMPING, 0
            if self.jump.begin(self.judge.state.noise, 3 / (3.0 + self.state.averaged)) == FAILED:
                self.recover()
        else:
            self.state.phase = SWEEPING
            self.epochs.begin(self.survey.resting.age, self.judge)
        return 0

    cdef int move(self) except -1 nogil:
        cdef double before = self.site.state.value, gain = self.judge.state.residual, expected
        self.survey.secant.depart(self.survey.resting.age)
        if self.state.phase == JUMPING:
            self.site.settle(self.jump.point, self.jump.state.f)
            self.record.state.nit += 1
            self.grade_jump(before - self.site.state.value)
        else:
            self.site.settle(self.probes.base, self.probes.state.base_value)
            self.state.owed = max(0, self.state.owed - 1)
        self.keep_site()
        self.note_progress()
        if self.record.has_run_away(self.site.x) or self.site.state.value < -1e120 * max(
                1, fabs(self.state.first_value)):
            self.record.state.status = UNBOUNDED
            return 0
        expected = gain * (gain / self.state.last_gain if gain < self.state.last_gain else 1)
        self.state.last_gain, self.state.last_claim = gain, self.state.claim
        self.state.phase = SURVEYING
        if self.state.averaged:
            return self.survey.after_move(0, False)
        # Moves that gain nothing suggest that the noise is no longer what was measured.
        return self.survey.after_move(
            expected, self.state.claim or self.state.idle % 16 == 3 or self.is_idle())

    cdef void keep_site(self) noexcept nogil:
        # Within the noise, the later point is the better bet, not the lower value.
        cdef double noise = self.site.state.noise
        self.record.state.noise = noise if self.survey.is_noisy() else 0
        noise = max(noise, self.judge.state.noise)
        if self.site.state.value <= self.record.state.value + 8 * noise:
            self.record.keep(self.site.x, self.site.state.value)

    cdef void grade_jump(self, double fall) noexcept nogil:
        # An epoch's first step alone gains gain / n, because the Hessian is at most n * metric.
        cdef double par = self.judge.state.gain / (4 * self.site.free_count)
        self.state.poor = self.state.poor + 1 if fall + 10 * self.judge.state.noise < par else 0
        if self.state.poor == 3:
            self.hand_over()

    cdef void hand_over(self) noexcept nogil:
        self.state.poor, self.state.owed = 0, self.state.block
        self.state.block = min(2 * self.state.block, 1024)

    cdef void note_progress(self) noexcept nogil:
        cdef double fall = self.state.anchor - self.site.state.value
        self.survey.note_fall(self.state.first_value - self.site.state.value)
        self.survey.meter.state.harmless = 1e-15 * self.scale()
        self.state.idle += 1
        if fall > 8 * self.judge.state.noise and fall > 1e-4 * self.judge.state.residual:
            self.state.anchor, self.state.idle = self.site.state.value, 0
            self.state.tried, self.state.averaged = NOTHING, 0

    cdef bint is_idle(self) noexcept nogil:
        return self.state.idle > 20 + self.survey.state.moves // 3

    cdef int recover(self) except -1 nogil:
        """After a move that failed, try the next remedy."""
        self.state.troubled, self.state.averaged = True, 0
        if self.survey.state.depth == FORWARD:
            self.survey.state.wariness *= 100
        if self.survey.state.depth < AUDITED:
            self.deepen(AUDITED)
        elif self.state.phase == JUMPING and self.state.tried == NOTHING:
            self.state.tried = FORGETTING
            self.jump.model.memory.clear()
            self.jump.model.solve()
            self.begin_move()
        elif self.state.phase == JUMPING and self.state.tried == FORGETTING:
            self.state.tried = EPOCHS
            self.hand_over()
            self.begin_move()
        elif self.survey.state.depth < REFINED:
            self.deepen(REFINED)
        else:
            self.conclude()
        return 0

    cdef int conclude(self) except -1 nogil:
        """No more progress is possible. Say whether noise explains that."""
        cdef double unsure = max(self.judge.state.gain, self.judge.state.doubt)
        cdef double floor = 10 * self.judge.state.noise
        cdef double size = self.judge.size(self.record.start, 0) if self.scale() == 0 else 0
        # Strong noise calls for steps so wide that any bend looks like a kink.
        cdef bint kinked = self.survey.refiner.state.kinked and floor < 1e-4 * self.scale()
        if kinked or self.site.state.unmeasured:
            self.record.state.status = STALLED
        elif unsure <= square(self.tol) * self.scale():
            self.record.state.status = CONVERGED
        elif unsure > floor and unsure > 1e-24 * max(self.scale(), size):
            self.record.state.status = STALLED
        elif self.state.first_value - self.site.state.value <= floor and not self.survey.is_noisy():
            self.record.state.optimality = 0  # x0 was optimal, to rounding.
            self.record.state.status = CONVERGED
        elif self.can_average() and unsure > self.tol * self.scale():
            self.state.anchor, self.state.tried = self.site.state.value, AVERAGING
            self.average()
        else:
            self.record.state.status = NOISE_FLOOR
        return 0

    cdef bint can_average(self) noexcept nogil:
        return self.jump is not None and self.state.tried != AVERAGING and self.survey.is_noisy()

    cdef int average(self) except -1 nogil:
        """At the noise floor, ever shorter shares of the model's step average the noise out."""
        self.state.averaged += 1
        if self.state.averaged > (10 if self.tol > 0 else 80):
            self.record.state.status = NOISE_FLOOR
            return 0
        return self.begin_move()
