# The paper's methods with their constants given: nothing is adapted. The iterate is the paper's
# reference point w, and a round is the iterations from one iterate to the next.

cimport cython
from libc.math cimport NAN, isnan
from libc.stdint cimport int64_t

from zolk._core cimport Stepper
from zolk._kernels.values cimport FORWARD, RUNNING, Estimate, Iterate, plain_demand
from zolk._models.models cimport STARTING, GradientEstimator, Method, Standing
from zolk._oracle.oracle cimport FunctionOracle, Probes
from zolk._prox.prox cimport is_in_box

cdef enum:
    # What the pending probes are for, after STARTING. A checkpoint's record names them in order.
    AT_REFERENCE = 1  # the gradient at the iterate
    ITERATING         # a stochastic iteration
    EVALUATING        # f at the iterate, and no more
    CONTROLLING       # an iteration's control variate: the slopes of its own terms at w

cdef struct Rounds:
    double M
    Py_ssize_t length   # in iterations; -1 if a coin ends a round
    Py_ssize_t spacing  # rounds from one gradient to the next
    Py_ssize_t terms    # of a finite sum that an iteration draws, or 0 for all
    bint full           # the (d+1)-point form, in which each gradient is an iteration


cdef class GivenConstants(Method):
    """Runs a `Stepper` of _core.pyx, and measures the reference gradient between rounds."""

    cdef Rounds rounds
    cdef GradientEstimator gradient
    cdef Stepper stepper
    cdef StationarityMeasure measure
    cdef GivenConstantsStop termination
    cdef Estimate reference  # Its arrays stay the same, so an iteration need not ask for them.

    def __init__(
        self, x0, Probes probes, GradientEstimator gradient, Stepper stepper, Rounds rounds,
        double tol,
    ):
        Method.__init__(self, x0, probes)
        self.gradient = gradient
        self.stepper = stepper
        self.rounds = rounds
        self.measure = StationarityMeasure(self.prox)
        self.termination = GivenConstantsStop(self.prox, tol)
        self.reference = gradient.estimate(self.iterate())

    def helpers(self):
        return [self.measure]

    cdef bint advance(self) except -1 nogil:
        if self.state.phase == STARTING:
            return self.start()
        if not self.termination.admits(self.probes.base_value()):
            return False
        if self.state.phase != ITERATING:
            return self.take_reference()
        self.state.nit += 1
        if self.stepper.step(&self.reference):
            self.visit(self.stepper.end_point())
        return False

    cdef int repeat(self, FunctionOracle oracle, int64_t most) except -1 nogil:
        if self.state.phase != ITERATING or self.rounds.length >= 0:
            return 0
        return self.stepper.repeat(
            oracle, &self.reference, most, self.termination.ceiling(), &self.state.nit)

    cdef bint start(self) except -1 nogil:
        self.take_start()
        self.termination.begin(self.iterate())
        self.stepper.restart(self.x)
        self.stepper.tune(self.rounds.M, 0, NULL)
        self.gradient.start(self.iterate(), plain_demand(FORWARD))
        self.stepper.take_intervals(&self.reference)
        self.await_gradient()
        return True

    @cython.final
    cdef void visit(self, const double* point) noexcept nogil:
        """Make this point the iterate, and ask for what the next round needs of it."""
        self.move_to(Iterate(point, NAN, NAN, NAN, self.state.k + 1))
        if self.state.k % self.rounds.spacing == 0:
            self.gradient.arrive(self.iterate(), plain_demand(FORWARD))
            self.await_gradient()
        else:
            self.probes.ask_at(self.x, 0)
            self.state.phase = EVALUATING

    @cython.final
    cdef void await_gradient(self) noexcept nogil:
        self.state.phase = AT_REFERENCE
        if self.rounds.full:
            self.probes.mark_iteration()

    cdef bint take_reference(self) except -1 nogil:
        cdef bint is_new = self.take_value()
        if self.state.phase == EVALUATING or self.take_gradient():
            if self.termination.status() == RUNNING:
                self.begin_round()
        return is_new

    @cython.final
    cdef bint take_value(self) except -1 nogil:
        """Take f at the iterate and return True, or return False if it is already known."""
        if not isnan(self.state.f):
            return False
        assert is_in_box(self.prox, self.x), "an iterate is within the bounds"
        self.state.f = self.probes.base_value()
        self.state.psi = self.prox.value(self.x)
        cdef Iterate at = self.iterate()
        self.termination.note_iterate(at, self.incumbent.offer(at.x, at.value))
        return True

    @cython.final
    cdef bint take_gradient(self) except -1 nogil:
        """Return whether the gradient is whole. If it is, test for termination."""
        cdef Iterate at = self.iterate()
        if not self.gradient.advance(at):
            return False
        cdef bint is_best = self.termination.is_best(at)
        cdef bint is_due = self.termination.is_due(at)
        if is_best or is_due:
            self.reference = self.gradient.estimate(at)
        if is_best:
            self.incumbent.take_gradient(&self.reference)
        if is_due:
            self.measure.assess(at, &self.reference, self.reference.metric)
            self.termination.test(
                at, &self.reference, self.measure.result(), self.incumbent.value())
        return True

    cdef int begin_round(self) except -1 nogil:
        self.stepper.tune(self.rounds.M, self.state.k, NULL)
        if self.rounds.full:
            self.state.nit += 1
            self.visit(self.stepper.full_step(&self.reference, self.rounds.length < 0))
        else:
            self.stepper.begin_round(&self.reference, self.rounds.length)
            self.state.phase = ITERATING
        return 0

    # ---- Checkpoints and reports

    @property
    def beta(self):
        """The interval of the differences, which is 0 until f is known at x0."""
        return self.reference.interval[0]

    def rebuild(self, bint keep_batch):
        self.state.psi = self.prox.value(self.x)
        self.stepper.tune(self.rounds.M, self.state.k, NULL)
        self.stepper.take_intervals(&self.reference)
        self.rebuild_shift()

    cdef void rebuild_shift(self) noexcept:
        self.stepper.reset_shift(&self.reference)

    def parts(self):
        parts = Method.parts(self)
        parts.update(gradient=self.gradient, stepper=self.stepper, termination=self.termination)
        return parts

    cdef bint is_sound(self) noexcept:
        if self.state.phase in (ITERATING, CONTROLLING):
            return Method.is_sound(self) and self.stepper.could_ask(self.probes.count())
        return Method.is_sound(self) and STARTING <= self.state.phase <= EVALUATING

    cdef Standing standing(self) noexcept nogil:
        return Standing(
            self.incumbent.value(), self.termination.optimality(), self.state.nit,
            self.termination.status(), False)
