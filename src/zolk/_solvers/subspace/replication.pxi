# The test of a seeded answer: one more run from it, on one fresh seed, by a method with a verdict.
#
# What such a run gains is on average at least what is left to gain on the mean over all seeds (Mak,
# Morton and Wood, 1999). The subspace method has just found no slope on many other seeds, so if
# this run gains nothing either, its verdict stands. If it gains a little, a second seed may confirm
# the point at which it ends. Otherwise the subspace method goes on.

cimport cython
from libc.math cimport INFINITY, isfinite

from zolk._kernels.part cimport new_array
from zolk._kernels.significance cimport SURE_SIGMAS
from zolk._kernels.values cimport CONVERGED, HANDING_OVER, NOISE_FLOOR, RUNNING, SUBSPACE, Estimate
from zolk._models.models cimport RESUMING, STARTING, Method, Standing, Summary
from zolk._stop.tolerance cimport Tolerance

cdef enum:
    REPLICATING = 1  # the inner method's own work, after STARTING


@cython.final
cdef class Replication(Method):
    """Runs `inner`, whose `tolerance` this is, on one seed. The answer stays until it is confirmed.

    `again` makes the next replication, and `successor` the subspace method.
    """

    cdef Method inner
    cdef Tolerance tolerance
    cdef SubspaceTermination termination
    cdef Seeds seeds
    cdef object again, successor

    def __init__(self, x0, Method inner, Tolerance tolerance, seed, again, successor):
        Method.__init__(self, x0, inner.probes)
        self.inner = inner
        self.tolerance = tolerance
        self.termination = SubspaceTermination(tolerance.tol)
        self.seeds = Seeds(self.probes, seed)
        self.again = again
        self.successor = successor
        self.seeds.reseed()

    cdef int inherit(self, Method last) except -1:
        Method.inherit(self, last)
        self.inner.inherit(last)
        self.termination.note_start(last.incumbent.value(), last.decrease())
        self.incumbent.note_level(last.summary().noise)
        if isinstance(last, Replication):
            self.termination.note_gain((<Replication>last).gain())
        self.state.f = self.incumbent.value() - self.state.psi
        return 0

    cdef bint advance(self) except -1 nogil:
        if self.state.phase == RESUMING:
            self.termination.stop(HANDING_OVER, INFINITY)
            return False
        if self.state.phase == STARTING and not isfinite(self.probes.base_value()):
            self.termination.stop(HANDING_OVER, INFINITY)
            return False
        self.state.phase = REPLICATING
        self.inner.advance()
        if self.inner.standing().status != RUNNING:
            self.conclude(self.inner.standing())
        elif self.probes.evaluations() > self.patience() and self.has_gained():
            self.termination.stop(HANDING_OVER, INFINITY)
        return False

    cdef double patience(self) noexcept nogil:
        """A run that has gained only serves to polish x, and may double the evaluations for it."""
        return 2 * (self.probes.evaluations() - self.probes.own_evaluations())

    cdef inline double gain(self) noexcept nogil:
        return self.tolerance.own_decrease(self.inner.standing().value)

    cdef bint has_gained(self) noexcept nogil:
        cdef Estimate known = self.inner.estimate()
        cdef double scale = self.tolerance.scale(self.inner.iterate(), &known)
        return not self.gain() <= self.tolerance.threshold(scale) + SURE_SIGMAS * known.noise

    cdef bint has_only_polished(self) noexcept nogil:
        """Whether x has moved by less than about the root of `tol`, as a share of itself."""
        cdef Estimate known = self.inner.estimate()
        return self.gain() <= self.tolerance.tol * self.tolerance.size(self.inner.iterate(), &known)

    cdef bint has_succeeded(self) noexcept nogil:
        return self.inner.standing().status in (CONVERGED, NOISE_FLOOR)

    cdef void conclude(self, Standing end) noexcept nogil:
        if self.has_gained():
            self.termination.stop(HANDING_OVER, INFINITY)
            return
        self.termination.stop(end.status, end.optimality)
        if self.has_succeeded():
            self.incumbent.keep(self.x, self.incumbent.value() - self.termination.gained())

    cdef Method heir(self):
        """The point at which the run has ended goes on to fresh seeds, which tell if it is better.
        """
        cdef const double* x = self.inner.incumbent.x if self.has_succeeded() else self.incumbent.x
        cdef bint is_polished = (
            self.has_succeeded() and self.termination.gained() == 0 and self.has_only_polished())
        assemble = self.again if is_polished else self.successor
        return assemble(new_array(x, self.d), self.seeds.new_words())

    # ---- Checkpoints and reports

    @property
    def stage(self):
        return "replication"

    def parts(self):
        own = {"termination": self.termination, "seeds": self.seeds, "inner.": self.inner}
        return Method.parts(self) | own

    cdef bint is_sound(self) noexcept:
        return Method.is_sound(self) and RESUMING <= self.state.phase <= REPLICATING

    cdef bint find_best(self, bint whole, double* point, double* value) except -1 nogil:
        return Method.find_best(self, False, point, value)

    cdef double margin(self) noexcept nogil:
        return INFINITY

    cdef Standing standing(self) noexcept nogil:
        return Standing(
            self.incumbent.value(), self.termination.optimality(), self.state.nit,
            self.termination.status(), False)

    cdef Summary summary(self) noexcept nogil:
        cdef Summary summary = self.inner.summary()
        summary.nit = self.state.nit
        summary.nfev_jumps = 0
        summary.noise = self.incumbent.noise_level()
        summary.first_value = self.termination.first_value()
        if self.termination.status() == RUNNING:
            summary.cause = SUBSPACE
        return summary
