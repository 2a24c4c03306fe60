"""Whether the next move is a jump or an epoch, and how many evaluations went to each."""

cimport cython
from libc.stdint cimport int64_t

from zolk._kernels.part cimport Part
from zolk._method.judge cimport Judge


@cython.final
cdef class Schedule(Part):
    def __init__(self, Judge judge, bint has_jumps):
        self.set_size(judge.d)
        self.judge = judge
        self.has_jumps = self.state.jumping = has_jumps
        self.state.block = 2

    cdef bint begin_move(self, bint must_jump) noexcept nogil:
        """Return True for a jump."""
        self.state.in_jumps = self.nfev_jumps()
        self.state.counted = self.judge.site.probes.state.nfev
        self.state.jumping = self.has_jumps and (must_jump or self.state.owed == 0)
        return self.state.jumping

    cdef void end_move(self, double fall) noexcept nogil:
        # An epoch's first step alone gains gain / n, because the Hessian is at most n * metric.
        cdef double par = self.judge.state.gain / (4 * self.judge.site.free_count)
        if not self.state.jumping:
            self.state.owed = max(0, self.state.owed - 1)
            return
        self.state.poor = self.state.poor + 1 if fall + 10 * self.judge.state.noise < par else 0
        if self.state.poor == 3:
            self.hand_over()

    cdef void hand_over(self) noexcept nogil:
        self.state.poor, self.state.owed = 0, self.state.block
        self.state.block = min(2 * self.state.block, 1024)

    cdef int64_t nfev_jumps(self) noexcept nogil:
        cdef int64_t recent = self.judge.site.probes.state.nfev - self.state.counted
        return self.state.in_jumps + recent * self.state.jumping
