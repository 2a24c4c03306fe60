"""The self-tuning methods: survey the gradient, judge it, move by a jump or an epoch."""

cimport cython
from libc.math cimport isfinite

from zolk._jump.jump cimport Jump
from zolk._method.epochs cimport Epochs
from zolk._method.judge cimport Judge
from zolk._method.method cimport Method
from zolk._method.record cimport (
    CONVERGED, FAILED, MOVED, NOISE_FLOOR, RUNNING, STALLED, UNBOUNDED, Record)
from zolk._method.schedule cimport Schedule
from zolk._method.stop cimport Stop
from zolk._method.trust cimport Trust
from zolk._survey.survey cimport AUDITED, FORWARD, REFINED, Survey

cdef enum:
    START, SURVEYING, JUMPING, SWEEPING

cdef enum:
    # The last remedy that was tried since F fell
    NOTHING, FORGETTING, EPOCHS, AVERAGING

cdef struct TunedState:
    int phase
    int tried
    double last_residual  # the judge's, at the previous site
    Py_ssize_t averaged   # gradients taken at the noise floor


@cython.final
cdef class Tuned(Method):
    """Without a `jump`, every move is an epoch."""

    cdef public TunedState state
    cdef Survey survey
    cdef Judge judge
    cdef Trust trust
    cdef Stop stop
    cdef Schedule schedule
    cdef Epochs epochs
    cdef Jump jump

    def __init__(self, Survey survey, Record record, Epochs epochs, Jump jump, double tol):
        Method.__init__(self, survey.site, record)
        self.survey, self.epochs, self.jump = survey, epochs, jump
        self.judge = Judge(self.site)
        self.trust, self.stop = Trust(self.judge), Stop(survey, self.judge, record, tol)
        self.schedule = Schedule(self.judge, jump is not None)

    def parts(self):
        own = {
            "survey": self.survey, "judge": self.judge, "trust": self.trust, "stop": self.stop,
            "schedule": self.schedule, "epochs": self.epochs,
        }
        return Method.parts(self) | own | ({} if self.jump is None else {"jump": self.jump})

    @property
    def nfev_jumps(self):
        return self.schedule.nfev_jumps()

    cdef int advance(self) except -1 nogil:
        cdef int outcome
        if self.state.phase == START:
            self.take_start()
            self.stop.state.first_value = self.stop.state.anchor = self.site.state.value
            self.state.phase = SURVEYING
            if self.record.state.status == RUNNING:
                self.survey.begin()
            return 1
        if self.state.phase == SURVEYING:
            return self.decide() if self.survey.advance() and self.assess() else 0
        outcome = self.jump.advance() if self.state.phase == JUMPING else self.epochs.advance()
        if outcome == MOVED:
            self.move()
        elif outcome == FAILED:
            self.recover()
        return outcome == MOVED

    cdef bint assess(self) except -1 nogil:
        """Work out what there is to gain. Return False if that takes more probes."""
        cdef const double* target = self.judge.target
        cdef double gain
        self.keep_site()
        if self.survey.secant.state.waiting:
            self.learn()
        self.trust.assess(self.stop.level())
        gain = self.judge.state.gain
        if self.jump is not None:
            gain, target = max(gain, self.jump.model.solve()), self.jump.model.point
        if self.survey.top_up(target):
            return False
        self.stop.take_gain(gain)
        if gain > 30 * self.judge.state.noise:
            self.state.averaged = 0  # This is no noise floor after all.
        return True

    cdef void learn(self) noexcept nogil:
        self.survey.secant.arrive(self.survey.resting.age)
        if not self.state.averaged:  # Steps that noise drives teach nothing.
            self.trust.note_move(self.survey.secant)
            if self.jump is not None:
                self.jump.model.memory.learn(self.survey.secant)

    cdef int decide(self) except -1 nogil:
        """With a new gradient: stop, measure it better, or move."""
        cdef int depth = self.survey.state.depth
        cdef bint lost = self.judge.state.residual <= 4 * self.judge.state.doubt
        cdef bint spent = self.stop.state.idle or self.stop.state.gain <= self.judge.state.noise
        if not isfinite(self.stop.state.gain):
            self.record.state.status = STALLED
        elif self.state.averaged:
            self.average()
        elif self.stop.is_converged():
            self.record.state.status = CONVERGED
        elif depth < AUDITED and lost:
            self.deepen(AUDITED)
        elif depth == AUDITED and (lost or self.stop.state.claim):
            self.deepen(REFINED)
        elif self.stop.is_idle() and depth < REFINED:
            self.deepen(REFINED)
        elif self.stop.is_idle() or (lost and spent):
            self.conclude()
        else:
            self.begin_move()
        return 0

    cdef void deepen(self, int depth) noexcept nogil:
        self.state.phase = SURVEYING
        self.survey.deepen(depth)

    cdef int begin_move(self) except -1 nogil:
        if self.schedule.begin_move(self.state.averaged > 0):
            self.state.phase, self.epochs.state.epoch = JUMPING, 0
            if self.jump.begin(self.judge.state.noise, 3 / (3.0 + self.state.averaged)) == FAILED:
                self.recover()
        else:
            self.state.phase = SWEEPING
            self.epochs.begin(self.survey.resting.age, self.judge)
        return 0

    cdef int move(self) except -1 nogil:
        self.survey.secant.depart(self.survey.resting.age)
        if self.state.phase == JUMPING:
            self.site.settle(self.jump.point, self.jump.state.f)
            self.record.state.nit += 1
        else:
            self.site.settle(self.probes.base, self.probes.state.base_value)
        self.schedule.end_move(self.survey.secant.state.value - self.site.state.value)
        self.keep_site()
        if self.stop.note_move():
            self.state.tried, self.state.averaged = NOTHING, 0
        if self.stop.is_unbounded():
            self.record.state.status = UNBOUNDED
            return 0
        return self.begin_survey()

    cdef int begin_survey(self) except -1 nogil:
        cdef double residual = self.judge.state.residual, last = self.state.last_residual
        cdef double expected = residual * (residual / last if residual < last else 1)
        # Moves that gain nothing suggest that the noise is no longer what was measured.
        cdef bint audit = (
            self.stop.state.claim or self.stop.state.idle % 16 == 3 or self.stop.is_idle())
        self.state.phase, self.state.last_residual = SURVEYING, residual
        self.survey.note_fall(self.stop.fall(), self.stop.scale())
        if self.state.averaged:
            return self.survey.after_move(0, False)
        return self.survey.after_move(expected, audit)

    cdef void keep_site(self) noexcept nogil:
        # Within the noise, the later point is the better bet, not the lower value.
        cdef double noise = max(self.site.state.noise, self.judge.state.noise)
        self.record.state.noise = self.site.state.noise if self.survey.is_noisy() else 0
        if self.site.state.value <= self.record.state.value + 8 * noise:
            self.record.keep(self.site.x, self.site.state.value)

    cdef int recover(self) except -1 nogil:
        """After a move that failed, try the next remedy."""
        self.stop.state.troubled, self.state.averaged = True, 0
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
            self.schedule.hand_over()
            self.begin_move()
        elif self.survey.state.depth < REFINED:
            self.deepen(REFINED)
        else:
            self.conclude()
        return 0

    cdef int conclude(self) except -1 nogil:
        cdef int status = self.stop.last_word()
        if (
            status == NOISE_FLOOR and self.jump is not None and self.state.tried != AVERAGING
            and self.survey.is_noisy() and self.stop.unsure() > self.stop.tol * self.stop.scale()
        ):
            self.stop.state.anchor, self.state.tried = self.site.state.value, AVERAGING
            return self.average()
        self.record.state.status = status
        return 0

    cdef int average(self) except -1 nogil:
        """At the noise floor, ever shorter shares of the model's step average the noise out."""
        self.state.averaged += 1
        if self.state.averaged > (10 if self.stop.tol > 0 else 80):
            self.record.state.status = NOISE_FLOOR
            return 0
        return self.begin_move()
