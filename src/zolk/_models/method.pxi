# What every method is: a state machine between one batch of probes and the next.

from libc.math cimport INFINITY, NAN, isfinite
from libc.stdint cimport int64_t
from libc.string cimport memset

from zolk._kernels.part cimport Part, new_array, numbers_of, read_array
from zolk._kernels.scalar cimport copy
from zolk._kernels.values cimport RUNNING, UNSEEN, Estimate, Iterate
from zolk._oracle.oracle cimport FunctionOracle, Probes


cdef class Method(Part):
    """The base of every solver. It owns the iterate, and `x0` must be flat and feasible.

    The driver calls `advance` whenever the posted probes have their values. `state.phase` says what
    those probes were for.
    """

    def __init__(self, x0, Probes probes, Incumbent incumbent=None):
        self.set_size(probes.d)
        self.declare_state(&self.state, sizeof(self.state))
        self.probes = probes
        self.prox = probes.prox
        self.incumbent = incumbent or Incumbent(probes)
        self.x = self.saved("x", self.d)
        read_array(x0, probes.point())
        if not self.start_from(probes.point()):
            raise ValueError(
                "prox is not finite at x0, even after x0 is projected. If it iterates to find its "
                "result, allow it more iterations")

    cdef bint start_from(self, const double* x0) except -1 nogil:
        """Set the start of a method that has not run, and return whether psi is finite there."""
        self.move_to(Iterate(x0, NAN, self.prox.value(x0), NAN, 0))
        self.probes.lengths.begin(self.x)
        self.incumbent.keep(self.x, NAN)
        self.probes.ask_at(self.x, 0)
        return isfinite(self.state.psi) != 0

    @property
    def core(self):
        """The method that minimises, without what a run does afterwards."""
        return self

    @property
    def stage(self):
        """Which of the methods of a run this is. All but the last have a name."""

    def parts(self):
        return {"probes": self.probes, "prox": self.prox, "incumbent": self.incumbent}

    def rebuild(self, bint keep_batch):
        """Prepare to go on from a checkpoint's record alone, whose cache cannot be used.

        Unless a subclass knows better, the phase becomes RESUMING. With `keep_batch`, the pending
        probes stay, even if their values are of no more use.
        """
        if isfinite(self.state.f):
            self.state.phase = RESUMING
            if not keep_batch:
                self.probes.withdraw()
        elif isfinite(self.incumbent.value()):
            self.start_where_handed_over()

    cdef int start_where_handed_over(self) except -1:
        """The record has this method's first point, but those within it are still at x0."""
        cdef Part call = Part(self.d)
        cdef double value = self.incumbent.value()
        cdef double* best = <double*>call.constant(new_array(self.incumbent.x, self.d))
        cdef double* start = <double*>call.constant(new_array(self.probes.lengths.start, self.d))
        self.start_from(<double*>call.constant(new_array(self.x, self.d)))
        self.probes.lengths.begin(start)
        self.incumbent.keep(best, value)
        return 0

    def prepare_record(self):
        """Before a save, put what the result needs of the pending batch where the record has it."""

    def lose_answer(self):
        """After `rebuild`, go on if the record lacks what a covariance needs of the answer."""

    cdef int return_to_best(self) except -1 nogil:
        """Move to the best point, the last probes included. Its f is known only to rounding."""
        self.incumbent.offer(self.x, self.probes.best(self.incumbent.is_noisy(), self.x))
        cdef double value = self.incumbent.value() if self.incumbent.is_feasible() else INFINITY
        cdef double psi = self.prox.value(self.incumbent.x)
        if self.probes.is_iteration():
            self.state.nit += 1
        self.move_to(Iterate(self.incumbent.x, value - psi, psi, value, self.state.k))
        return 0

    def recentre(self):
        """Fit the probes' box to an iterate that a checkpoint has set."""
        self.probes.centre_on(self.x)

    cdef bint is_sound(self) noexcept:
        return self.state.nit >= 0 and self.state.k >= 0

    cdef bint advance(self) except -1 nogil:
        """Take the probes' values, and post new probes unless the run has ended.

        Return whether there is a new iterate to report.
        """

    cdef int repeat(self, FunctionOracle oracle, int64_t most) except -1 nogil:
        """Do the driver's work for up to `most` iterations that need no report, or for none.

        An iteration takes a few nanoseconds, and the driver's tests would add as many. The state
        must be whole wherever this raises.
        """
        return 0

    cdef int restart(self, Iterate at, bint afresh) except -1 nogil:
        """Ask for f at this point alone, and go on from there: f may be another sample by now.

        Unless that is to be `afresh`, what was learnt of the last f is kept.
        """

    cdef int study(self) except -1 nogil:
        """Measure the Hessian at the next iterate, while values are cheap, as on a small sample."""

    cdef Method heir(self):
        """Return a new method that is to `inherit` the run, once the status is HANDING_OVER."""

    cdef int inherit(self, Method last) except -1:
        """Take up the run of another method, before the first evaluation."""
        self.probes.count_on(last.probes.evaluations())
        self.probes.lengths.begin(last.probes.lengths.start)
        self.state.nit = last.standing().nit
        self.incumbent.keep(last.incumbent.x, last.incumbent.value())
        return 0

    cdef double margin(self) noexcept nogil:
        """By how much F at the best point may be above its value, if that is an estimate."""
        return 0

    cdef Standing standing(self) noexcept nogil:
        """Say how the run stands."""

    cdef Estimate estimate(self) noexcept nogil:
        """Say what is known of f at the iterate. Its noise is that of F, and arrays may be NULL."""
        cdef Estimate known
        memset(&known, 0, sizeof(Estimate))
        return known

    cdef void divide(self, const double* mask, double* q) noexcept nogil:
        """Multiply q by the inverse of its model of the Hessian, on the variables of the mask."""

    cdef double bend(self, const double* u) noexcept nogil:
        """Return u @ H @ u, from the second differences that a success rests on, or NaN if none."""
        return NAN

    cdef int shape(self) noexcept nogil:
        """Say what it has seen of F around its answer."""
        return UNSEEN

    cdef Summary summary(self) noexcept nogil:
        cdef int64_t nit = self.state.nit
        if self.probes.is_iteration() and not self.probes.waiting():  # Its values are paid for.
            nit += 1
        return Summary(nit, 0, self.incumbent.noise_level(), NAN, NAN, 0, 0)

    cdef int take_start(self) except -1 nogil:
        """Take f at x0 from the probes. It must be finite."""
        cdef double f = self.probes.base_value()
        if not isfinite(f):  # A run that was handed over has had a value here.
            f = self.incumbent.value() - self.state.psi
        if not isfinite(f):
            with gil:
                self.probes.require_finite(self.probes.base_value())
        self.state.f = f
        self.incumbent.keep(self.x, f + self.state.psi)
        return 0

    def figures(self):
        """Return what a result takes from `Standing` and `Summary`."""
        cdef Standing now = self.standing()
        cdef Summary summary = self.summary()
        return {
            "value": now.value, "optimality": now.optimality, "nit": summary.nit,
            "nfev_jumps": summary.nfev_jumps, "noise": summary.noise, "cause": summary.cause,
            "predicted": summary.predicted, "doubt": summary.doubt,
        }

    def best(self, bint whole):
        """Return the best point, F there, and the gradient there or None."""
        cdef double value
        point = new_array(self.x, self.d)
        cdef bint pending = self.find_best(whole, numbers_of(point), &value)
        return point, value, None if pending else self.incumbent.gradient_array()

    cdef const double* covariance(self) noexcept nogil:
        """The d by d matrix, or NULL if the run does not measure one."""
        return NULL

    cdef const double* final_jacobian(self) noexcept nogil:
        """Its columns at the answer, if they are good enough for a covariance, or NULL."""
        return NULL

    def covariance_array(self):
        return new_array(self.covariance(), self.d * self.d) if self.covariance() else None

    cdef Py_ssize_t report(self, const double* x, double* out) noexcept nogil:
        """Write the largest violation at an evaluated point, and the multipliers.

        Return how many numbers that is: none without nonlinear constraints. `out` may be NULL.
        """
        return 0

    def constraint_report(self, x):
        cdef Part call = Part(self.d)
        cdef Py_ssize_t count = self.report(NULL, NULL)
        cdef double* out = call.scratch(count)
        return new_array(out, count) if self.report(<double*>call.constant(x), out) else None

    def jacobian_array(self):
        """Return the Jacobian of the residuals at the iterate, or None."""

    cdef bint find_best(self, bint whole, double* point, double* value) except -1 nogil:
        """Write the best point and F there, and return whether it is a pending probe.

        Those count if the state is `whole`. This changes nothing, so a run that is stopped and
        resumed keeps its bits.
        """
        if whole and self.standing().status == RUNNING:
            if self.incumbent.find_rival(self.state.phase == STARTING, point, value):
                return True
        copy(self.d, self.incumbent.x, point)
        value[0] = self.incumbent.value()
        return False
