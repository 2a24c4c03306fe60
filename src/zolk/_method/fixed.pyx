"""The paper's methods with their constants given: nothing is adapted."""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, isfinite, sqrt

from zolk._kernels.scalar cimport clip, copy
from zolk._method.judge cimport Judge
from zolk._method.method cimport Method
from zolk._method.record cimport CONVERGED, DIVERGED, RUNNING, STALLED, UNBOUNDED, Record
from zolk._oracle.probes cimport post
from zolk._step.stepper cimport Stepper
from zolk._survey.forward cimport Forward
from zolk._survey.site cimport Site

cdef enum:
    START, ITERATION, GRADIENT, VALUE

cdef struct Constants:
    double L
    double M
    double beta         # 0 for the default
    double tol
    Py_ssize_t length   # of a round; -1 if a coin ends it
    Py_ssize_t spacing  # rounds from one gradient to the next
    bint full           # the (d+1)-point form, whose gradients are taken at x

cdef struct FixedState:
    int phase
    bint settled  # whether f at the site is known
    double first_value
    double first_residual
    double ceiling  # a value of f above this means divergence
    Py_ssize_t rounds
    Py_ssize_t best_round
    Py_ssize_t next_check


@cython.final
cdef class Fixed(Method):
    cdef public FixedState state
    cdef Constants constants
    cdef Stepper stepper
    cdef Forward forward
    cdef Judge judge

    def __init__(self, Site site, Record record, Stepper stepper, Constants constants):
        Method.__init__(self, site, record)
        self.stepper, self.constants = stepper, constants
        self.forward, self.judge = Forward(site), Judge(site)

    def parts(self):
        return {**Method.parts(self), "stepper": self.stepper, "forward": self.forward}

    cdef int advance(self) except -1 nogil:
        if self.state.phase == START:
            return self.start()
        if not -INFINITY < self.probes.state.base_value < self.state.ceiling:
            self.record.state.status = DIVERGED
        elif self.state.phase == ITERATION:
            self.record.state.nit += 1
            if self.stepper.step():
                self.visit(self.stepper.w)
        else:
            return self.take_reference()
        return 0

    cdef int start(self) except -1 nogil:
        cdef Py_ssize_t i
        cdef double size, beta = self.constants.beta
        self.take_start()
        if beta == 0:
            # Rounding in f and in x against the bias L * beta / 2
            size = clip(sqrt(fabs(self.site.state.f) / self.constants.L), 1, 1e150)
            for i in range(self.d):
                size = max(size, fabs(self.site.x[i]))
            beta = sqrt(DBL_EPSILON) * size
        for i in range(self.d):
            self.site.step[i], self.site.metric[i] = beta, self.constants.L
        self.state.first_value, self.state.ceiling = self.site.state.value, INFINITY
        self.stepper.restart(self.site.x)
        self.stepper.set_steps(self.stepper.tune(self.constants.M, 0), NULL)
        self.state.settled = True
        self.ask_gradient()
        return 1

    cdef void ask_gradient(self) noexcept nogil:
        self.forward.begin(self.site.free, self.site.free_count)
        self.probes.state.cursor = 0 if self.state.settled else -1
        self.probes.state.iteration = self.constants.full
        self.state.phase = GRADIENT

    cdef void visit(self, const double* point) noexcept nogil:
        copy(self.d, point, self.site.x)
        self.state.rounds += 1
        self.state.settled = False
        if self.state.rounds % self.constants.spacing == 0:
            self.ask_gradient()
        else:
            copy(self.d, self.site.x, self.probes.base)
            post(self.probes, 0, True)
            self.state.phase = VALUE

    cdef int take_reference(self) except -1 nogil:
        cdef bint moved = not self.state.settled
        if moved:
            self.settle()
        if self.state.phase == GRADIENT:
            self.site.state.noise = 0.5 * DBL_EPSILON * fabs(self.site.state.f)
            if not self.forward.advance():
                return moved
            if self.state.rounds >= self.state.next_check:
                # Ever rarer checks cost a long run nothing, and delay its stop by 3% at most.
                self.state.next_check = self.state.rounds + self.state.rounds // 32
                self.check_optimality()
        if self.record.state.status == RUNNING:
            self.begin_round()
        return moved

    cdef int settle(self) except -1 nogil:
        cdef Py_ssize_t patience = 300 if self.constants.tol > 0 else 1_000_000
        self.site.settle(self.probes.base, self.probes.state.base_value)
        self.state.settled = True
        if self.record.beats(self.site.state.value):
            self.state.best_round = self.state.rounds
            self.record.keep(self.site.x, self.site.state.value)
        if self.record.has_run_away(self.site.x):
            self.record.state.status = (
                UNBOUNDED if self.state.best_round == self.state.rounds else DIVERGED)
        elif self.state.rounds > patience + 3 * self.state.best_round:
            self.record.state.status = STALLED
        return 0

    cdef int begin_round(self) except -1 nogil:
        cdef double step = self.stepper.tune(self.constants.M, self.state.rounds)
        if step != self.stepper.t[0]:
            self.stepper.set_steps(step, NULL)
        if not self.constants.full:
            self.stepper.begin_round(self.constants.length)
            self.state.phase = ITERATION
            return 0
        # g is the gradient at x itself, so the control variate cancels.
        self.stepper.estimator.reset(self.stepper.t, self.stepper.shift)
        self.stepper.place()
        self.stepper.state.left = 0 if self.constants.length > 0 else -1
        self.stepper.update()
        self.record.state.nit += 1
        self.visit(self.stepper.x)
        return 0

    cdef int check_optimality(self) except -1 nogil:
        cdef Py_ssize_t i
        cdef double scale, before = self.record.state.optimality, tol = self.constants.tol
        cdef bint vanished = True
        for i in range(self.d):
            self.site.error[i] = self.site.error[i] + 0.5 * self.constants.L * self.site.step[i]
            vanished &= self.site.gradient[i] == 0
        self.judge.assess()
        if self.state.rounds == 0:
            self.state.first_residual = self.judge.state.residual
            self.state.ceiling = 1e30 * (fabs(self.site.state.f) + self.judge.state.gain) + 1e-300
        scale = self.state.first_residual
        if self.state.rounds:  # With a valid L and true gradients, F has at least that to fall.
            scale = min(scale, self.state.first_value - self.record.state.value)
        self.record.state.optimality = (
            0 if self.judge.state.residual == 0
            else sqrt(self.judge.state.residual / scale) if scale > 0 else INFINITY)
        if not isfinite(self.judge.state.residual):
            self.record.state.status = DIVERGED
        elif self.record.state.optimality <= tol and tol > 0:
            self.conclude(self.judge.state.doubt <= max(tol * tol, 1e-8) * scale and not (
                self.site.state.unmeasured or (vanished and before > 1e3 * tol)))
        return 0

    cdef void conclude(self, bint trusted) noexcept nogil:
        # A stationary point above an earlier point is no answer, as can happen if f is not convex.
        cdef double excess = self.site.state.value - self.record.state.value
        trusted &= excess <= 1e-6 * self.state.first_residual + 8 * self.judge.state.noise
        self.record.state.status = CONVERGED if trusted else STALLED
