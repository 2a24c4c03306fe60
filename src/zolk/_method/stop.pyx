"""When a self-tuning run may claim success, and what it says when it cannot go on."""

cimport cython
from libc.math cimport fabs, sqrt

from zolk._kernels.part cimport Part
from zolk._kernels.scalar cimport square
from zolk._method.judge cimport Judge
from zolk._method.record cimport CONVERGED, NOISE_FLOOR, STALLED, Record
from zolk._survey.survey cimport AUDITED, REFINED, Survey


@cython.final
cdef class Stop(Part):
    def __init__(self, Survey survey, Judge judge, Record record, double tol):
        self.set_size(survey.d)
        self.site, self.survey, self.judge = survey.site, survey, judge
        self.record, self.tol = record, tol

    cdef double fall(self) noexcept nogil:
        return max(0, self.state.first_value - self.site.state.value)

    cdef double scale(self) noexcept nogil:
        """What `tol` is relative to: the fall in F, unless a far start has inflated that."""
        cdef double size = self.judge.size(self.record.start, self.tol)
        return min(self.fall(), max(size, 1e-36 * self.fall()))

    cdef double level(self) noexcept nogil:
        """The gain that is too small to go on for."""
        return square(self.tol) * self.scale()

    cdef double unsure(self) noexcept nogil:
        """The gain that cannot be ruled out."""
        return max(self.judge.state.gain, self.judge.state.doubt)

    cdef void take_gain(self, double gain) noexcept nogil:
        cdef double scale = self.scale()
        self.state.gain = gain
        self.state.claim = gain <= square(self.tol) * scale and not self.site.state.unmeasured
        self.record.state.optimality = (
            0 if gain == 0 else min(1, sqrt(gain / scale)) if scale > 0 else 1)

    cdef bint note_move(self) noexcept nogil:
        """Return whether F has made real progress."""
        cdef double fall = self.state.anchor - self.site.state.value
        self.state.last_claim = self.state.claim
        self.state.idle += 1
        if fall > 8 * self.judge.state.noise and fall > 1e-4 * self.judge.state.residual:
            self.state.anchor, self.state.idle = self.site.state.value, 0
        return self.state.idle == 0

    cdef bint is_converged(self) noexcept nogil:
        if not (self.state.claim and self.judge.state.doubt <= self.level()):
            return False
        if self.survey.state.depth == REFINED:
            return not self.survey.refiner.state.kinked
        return self.survey.state.depth == AUDITED and (
            self.judge.state.doubt == 0 or (self.state.last_claim and not self.state.troubled))

    cdef bint is_idle(self) noexcept nogil:
        return self.state.idle > 20 + self.survey.state.moves // 3

    cdef bint is_unbounded(self) noexcept nogil:
        return self.record.has_run_away(self.site.x) or self.fall() > 1e120 * max(
            1, fabs(self.state.first_value))

    cdef int last_word(self) noexcept nogil:
        """The status when no more progress is possible: does noise explain that?"""
        cdef double floor = 10 * self.judge.state.noise, scale = self.scale()
        cdef double size = scale if scale > 0 else self.judge.size(self.record.start, 0)
        # Strong noise calls for steps so wide that any bend looks like a kink.
        cdef bint kinked = self.survey.refiner.state.kinked and floor < 1e-4 * scale
        if kinked or self.site.state.unmeasured:
            return STALLED
        if self.unsure() <= self.level():
            return CONVERGED
        if self.unsure() > max(floor, 1e-24 * size):
            return STALLED
        if self.fall() <= floor and not self.survey.is_noisy():
            self.record.state.optimality = 0  # x0 was optimal, to rounding.
            return CONVERGED
        return NOISE_FLOOR
