# The last stage of a fit, for residuals on which the Levenberg-Marquardt method has failed:
#
#     wide differences, if the residuals are rough or random -> success
#            | smooth, or too hard
#     the default method, with all its safeguards

cimport cython
from libc.stdint cimport int64_t

from zolk._kernels.values cimport ACCEPTED, FAILED, NOISE_FLOOR, RUNNING, WIDE, Estimate, Iterate
from zolk._models.models cimport RESUMING, STARTING, Method, Standing, Summary
from zolk._stop.tolerance cimport Tolerance

cdef enum:
    # What the pending probes are for, after STARTING
    CAREFUL = 4  # the default method's own work
    WIDENING
    WIDENED      # nothing: the wide differences have found the answer


@cython.final
cdef class CarefulFit(Method):
    """The `careful` method must be able to `restart`."""

    cdef Method careful
    cdef WideDifferences wide
    cdef Tolerance tolerance
    cdef Jacobian jacobian

    def __init__(self, x0, WideDifferences wide, Method careful, Tolerance tolerance):
        self.wide = wide
        self.careful = careful
        self.tolerance = tolerance
        self.jacobian = wide.jacobian
        Method.__init__(self, x0, careful.probes, careful.incumbent)

    cdef int inherit(self, Method last) except -1:
        take_over_fit(self, last, self.tolerance)
        if (<LevenbergMarquardt?>last).has_found_roughness():
            self.wide.take_roughness((<LevenbergMarquardt>last).roughness)
        return 0

    cdef bint advance(self) except -1 nogil:
        if self.state.phase == CAREFUL:
            return self.advance_carefully()
        if self.state.phase == WIDENING:
            return self.widen(self.iterate())
        cdef bint is_first = self.probes.evaluations() == 1
        if self.state.phase == STARTING:
            self.take_start()
            self.tolerance.begin(self.iterate())
        else:
            self.incumbent.review()
            self.return_to_best()
        if self.wide.begin(self.iterate()):
            self.state.phase = WIDENING
        else:
            self.take_care()
        return is_first

    cdef bint advance_carefully(self) except -1 nogil:
        cdef int64_t before = self.careful.standing().nit
        cdef bint moved = self.careful.advance()
        self.state.nit += self.careful.standing().nit - before
        self.follow(self.careful.iterate())
        return moved

    cdef bint take_care(self) except -1 nogil:
        self.return_to_best()
        self.state.phase = CAREFUL
        self.careful.restart(self.iterate(), True)
        return False

    cdef bint widen(self, Iterate at) except -1 nogil:
        """A rough model's least value is a ripple, so the last iterate is the best point."""
        cdef Estimate known
        cdef int outcome = self.wide.advance(at, &at)
        if outcome == FAILED:
            return self.take_care()
        if outcome == ACCEPTED:
            self.move_to(at)
            self.state.nit += 1
            self.incumbent.keep(self.x, at.value)
            self.wide.measure(self.iterate())
        elif self.wide.phase() == SETTLED:
            self.state.phase = WIDENED
            known = self.wide.estimate(at)
            self.incumbent.take_gradient(&known)
        return outcome == ACCEPTED

    # ---- Checkpoints and reports

    def parts(self):
        return Method.parts(self) | {
            "careful": self.careful, "jacobian": self.jacobian, "wide": self.wide,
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
        cdef int phase = self.state.phase
        if phase == WIDENING and not LISTENING <= self.wide.phase() <= TRYING:
            return False
        return Method.is_sound(self) and phase in (RESUMING, STARTING, CAREFUL, WIDENING, WIDENED)

    cdef Standing standing(self) noexcept nogil:
        cdef Standing now = self.careful.standing()
        if self.state.phase != WIDENED:
            return Standing(now.value, now.optimality, self.state.nit, now.status, False)
        cdef double optimality = self.tolerance.optimality(
            self.wide.predicted(), max(self.tolerance.decrease(self.iterate()), self.state.f))
        return Standing(now.value, optimality, self.state.nit, NOISE_FLOOR, False)

    cdef Estimate estimate(self) noexcept nogil:
        if self.state.phase == WIDENED:
            return self.wide.estimate(self.iterate())
        return self.careful.estimate()

    cdef Summary summary(self) noexcept nogil:
        cdef Summary summary = self.careful.summary()
        summary.nit = self.state.nit
        summary.nfev_jumps += self.probes.evaluations() - self.probes.own_evaluations()
        if self.state.phase >= WIDENING:
            summary.cause = WIDE
        return summary
