# What every method is: a state machine between one batch of probes and the next.

cimport cython
from libc.math cimport NAN, isfinite

from zolk._gradient.gradient cimport GradientEstimator
from zolk._kernels.part cimport Part, new_array, read_array
from zolk._kernels.scalar cimport copy
from zolk._oracle.oracle cimport Probes
from zolk._values cimport RUNNING, Iterate

from zolk._oracle.values import require_finite_start

cdef enum:
    # The phases, named after what the pending probes are for. A checkpoint's record names the
    # first five, in this order.
    STARTING    # f at x0
    ESTIMATING  # the gradient at the iterate
    ITERATING   # stochastic iterations
    EVALUATING  # f at the iterate, and no more
    CONTROLLING  # the slopes at the reference point of an iteration's own terms
    SEARCHING   # a line search
    CHECKING    # the Hessian at the iterate
    RESUMING    # nothing: they are left from before a checkpoint whose cache is gone
    VALIDATING  # f on all its terms, where the work on a sample has led
    ENTERING    # f on a new sample


cdef class Method(Part):
    """It owns the iterate. `x0` is flat and feasible."""

    def __init__(self, x0, Probes probes, GradientEstimator gradient):
        self.set_size(probes.d)
        self.probes, self.prox, self.gradient = probes, probes.prox, gradient
        self.incumbent = Incumbent(probes, x0)
        self.x = self.saved("x", self.d)
        read_array(x0, self.x)
        self.state.f, self.state.psi = NAN, self.prox.value(self.x)
        if not isfinite(self.state.psi):
            raise ValueError(
                "prox is not finite at x0, even after x0 is projected. If it iterates to find its "
                "result, allow it more iterations")
        probes.centre_on(self.x)
        probes.ask_at(self.x, 0)

    def parts(self):
        return {
            "probes": self.probes, "prox": self.prox, "gradient": self.gradient,
            "incumbent": self.incumbent,
        }

    def rebuild(self, bint keep_batch):
        """Work out what a checkpoint's cache would have held, from its record.

        With `keep_batch`, the pending probes stay, even if their values are of no more use.
        """
        self.state.psi = self.prox.value(self.x)

    def recentre(self):
        """Fit the probes' box to an iterate that a checkpoint has set."""
        self.probes.centre_on(self.x)

    cdef bint is_sound(self) noexcept:
        return self.state.nit >= 0 and self.state.k >= 0

    cdef bint advance(self) except -1 nogil:
        """Take the probes' values, and post new probes unless the run has ended.

        Return whether there is a new iterate to report.
        """

    cdef Standing standing(self) noexcept nogil:
        """Say how the run stands."""

    @cython.final
    cdef Iterate iterate(self) noexcept nogil:
        cdef double f = self.state.f, psi = self.state.psi
        return Iterate(self.x, f, psi, f + psi, self.state.k)

    @cython.final
    cdef void move_to(self, Iterate at) noexcept nogil:
        copy(self.d, at.x, self.x)
        self.probes.centre_on(self.x)
        self.state.f, self.state.psi, self.state.k = at.f, at.psi, at.k

    cdef int take_start(self) except -1 nogil:
        cdef double f = self.probes.base_value()
        if not isfinite(f):
            with gil:
                require_finite_start(f)
        self.state.f = f
        self.incumbent.keep(self.x, f + self.state.psi)
        return 0

    @property
    def nit(self):
        return self.state.nit + (self.probes.is_iteration() and not self.probes.waiting())

    @property
    def nfev_jumps(self):
        return 0

    @property
    def value(self):
        return self.incumbent.value()

    @property
    def optimality(self):
        return self.standing().optimality

    @property
    def noise(self):
        return self.incumbent.noise_level()

    @property
    def verdict(self):
        """Which test ended the run, and the decrease that was then predicted."""
        return 0, NAN

    def best(self, bint whole):
        """Return the best point, F there, and the gradient there or None.

        If the state is `whole`, pending probes count. This changes nothing, so a run that is
        stopped and resumed keeps its bits.
        """
        cdef Part call = Part(self.d)
        cdef double* point = call.scratch(self.d)
        cdef double value
        if whole and self.standing().status == RUNNING:
            value = self.probes.best(self.incumbent.is_noisy(), point)
            if self.incumbent.is_beaten_by(value) or (
                self.state.phase == STARTING and isfinite(value)
            ):
                return new_array(point, self.d), value, None
        return (
            new_array(self.incumbent.x, self.d), self.incumbent.value(),
            self.incumbent.gradient_array())
