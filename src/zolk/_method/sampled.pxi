# A self-tuning method on a finite sum. It runs on one sample of the terms after another, and keeps
# what it has learnt of the curvature. The last "sample" is all of them, and only that can end it.
#
#     f on a new sample -> steps on it -> F on all terms, which keeps the point or not -> ...
#
# The work on one size of sample counts as one iteration, since only its end has a value of F.

cimport cython
from libc.math cimport INFINITY, isfinite

from zolk._gradient.gradient cimport GradientEstimator
from zolk._newton.newton cimport HessianModel
from zolk._oracle.oracle cimport Probes
from zolk._stochastic.stochastic cimport Stepper
from zolk._values cimport CENTRAL, RUNNING, Demand, Estimate, Iterate


@cython.final
cdef class Sampled(Tuned):
    cdef SampleControl sampling

    def __init__(
        self, x0, Probes probes, GradientEstimator gradient, HessianModel hessian, Stepper stepper,
        Settings settings, sizes, Py_ssize_t hessian_size,
    ):
        Tuned.__init__(self, x0, probes, gradient, hessian, stepper, settings)
        self.sampling = SampleControl(sizes, hessian_size if self.quasi_newton else 0)

    cdef bint advance(self) except -1 nogil:
        if self.state.phase == VALIDATING:
            return self.validate()
        if self.state.phase == ENTERING:
            self.enter(self.probes.base_value())
            return False
        if self.state.phase == RESUMING or not self.probes.is_sampled():
            return Tuned.advance(self)
        Tuned.advance(self)
        if self.termination.status() != RUNNING:
            self.leave()
        return False

    cdef void begin_estimate(self, Iterate at) noexcept nogil:
        self.draw_sample()

    # ---- From one sample to the next

    cdef void draw_sample(self) noexcept nogil:
        self.probes.use_sample(self.sampling.size())
        self.state.phase = ENTERING
        self.probes.ask_at(self.x, 0)

    cdef void enter(self, double f) noexcept nogil:
        """Take the new sample's value at the iterate, and ask for its gradient."""
        if not isfinite(f):
            self.leave()
            return
        cdef double offset = f - self.state.f + self.termination.offset()
        self.state.f = f
        cdef Iterate at = self.iterate()
        cdef Estimate known = self.gradient.estimate(at)
        self.termination.restart(at, offset if self.probes.is_sampled() else 0)
        self.control.restart()
        self.epochs.drop_momentum()
        cdef Demand demand = self.termination.demand(at, &known, 0)
        demand.expected = INFINITY  # A new sample has plenty to gain.
        self.state.phase = ESTIMATING
        self.gradient.restart(at, demand)

    cdef void leave(self) noexcept nogil:
        """Ask for F where this size of sample has led."""
        self.termination.restart(self.iterate(), 0)
        self.probes.use_all_terms()
        self.state.phase = VALIDATING
        self.probes.ask_at(self.x, 0)

    cdef bint validate(self) except -1 nogil:
        self.state.f = self.probes.base_value()
        self.state.k += 1  # What was measured at this iterate is not of the next sample.
        cdef Iterate at = self.iterate()
        cdef bint better = self.incumbent.offer(at.x, at.value)
        if not self.termination.is_below_start(at):
            self.start_afresh()
        if not better:
            self.go_back()
        self.state.nit += better
        self.sampling.turn(True)
        if better and self.sampling.takes_all():
            self.enter(at.f)
        else:
            self.draw_sample()
        return better

    cdef void start_afresh(self) noexcept nogil:
        """The sample led astray, as it does if a few terms dominate. So may all that it taught."""
        self.gradient.forget()
        self.sampling.note_hessian(False)
        if self.hessian is not None:
            self.hessian.reset()

    cdef int go_back(self) except -1 nogil:
        """Move to the best point. This f has been rounded, so it must be evaluated again."""
        cdef double value = self.incumbent.value(), psi = self.prox.value(self.incumbent.x)
        self.move_to(Iterate(self.incumbent.x, value - psi, psi, value, self.state.k))
        self.trust.begin(self.iterate())
        return 0

    # ---- On one sample

    cdef int act(self, Iterate at, const Estimate* known, int action) except -1 nogil:
        if not self.probes.is_sampled():
            return Tuned.act(self, at, known, action)
        cdef bint worthwhile = self.sampling.review(self.termination.predicted())
        if action != STOP and self.sampling.wants_hessian() and self.measure_hessian(at, known):
            return 0
        if worthwhile and action not in (STOP, CONCLUDE, CHECK_BIAS):
            return Tuned.act(self, at, known, action)
        self.leave()
        return 0

    cdef bint measure_hessian(self, Iterate at, const Estimate* known) noexcept nogil:
        """Ask for it, or first for its diagonal. Return False if there are too many variables."""
        if known.accuracy < CENTRAL:
            self.state.phase = ESTIMATING
            self.gradient.improve(at, CENTRAL)
            return True
        self.sampling.note_hessian(True)
        if not self.check.is_possible(at, known, NULL):
            return False
        self.state.phase = CHECKING
        self.check.begin(at, known, NULL, self.trust.radius)
        return True

    cdef void arrive(self, Iterate at, Demand demand) noexcept nogil:
        cdef int verdict = self.sampling.verdict() if self.probes.is_sampled() else GOING_ON
        if verdict == GOING_ON:
            if self.probes.is_sampled() and self.sampling.expects_hessian():
                demand.accuracy = max(demand.accuracy, CENTRAL)
            Tuned.arrive(self, at, demand)
        elif verdict == RENEW:
            self.sampling.turn(False)
            self.draw_sample()
        else:
            self.leave()

    # ---- Checkpoints and reports

    cdef bint return_to_best(self) except -1 with gil:
        """Without its cache, a run goes on with all terms."""
        Tuned.return_to_best(self)
        self.probes.use_all_terms()
        self.go_back()
        return False

    def parts(self):
        return Tuned.parts(self) | {"sampling": self.sampling}

    cdef bint has_phase(self, int phase) noexcept:
        return phase in (VALIDATING, ENTERING)

    cdef Standing standing(self) noexcept nogil:
        cdef Standing standing = Tuned.standing(self)
        if self.probes.is_sampled():
            standing.optimality = INFINITY
        return standing
