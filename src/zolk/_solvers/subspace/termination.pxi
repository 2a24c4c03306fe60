# When the subspace method has done its part.
#
# A few directions cannot tell a minimum from a saddle, a kink or a flat valley. So the method never
# claims a success. Once its steps gain next to nothing, it hands the run over to one that can.

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, exp2, fabs
from libc.stdint cimport int64_t

from zolk._kernels.part cimport Part
from zolk._kernels.rounding cimport MANY_ULPS
from zolk._kernels.scalar cimport square
from zolk._kernels.values cimport HANDING_OVER

# Gains are summed over a window of steps: this many, or two gradients' worth if that is more.
cdef const int LEAST_STEPS = 32
# A rare seed may differ from all others, so with seeds this many steps in a row must be idle.
cdef const double LEAST_IDLE_SEEDS = 200.0
# A window that gains this many times as much as the last has met such a seed. Each one doubles the
# idle steps that are needed, or a long run would end on some stretch that merely missed it.
cdef const double SURGE = 100.0
# While each window gains less than this share of the last, the method converges fast by itself.
cdef const double BRISK = 0.5


cdef struct SubspaceTerminationState:
    int status
    double optimality
    double first_value  # of F
    double earlier      # the decrease of F before this stage
    double gained       # by all steps, each on its own seed
    double recent       # by those of this window
    double before       # and of the one before
    int64_t window
    int64_t left        # steps in it
    double surges
    double idle         # steps in the last windows, which gained next to nothing


@cython.final
cdef class SubspaceTermination(Part):
    """The status of the subspace method, or of a replication."""

    cdef public SubspaceTerminationState state
    cdef double tol

    def __init__(self, double tol):
        self.set_size(1)
        self.declare_state(&self.state, sizeof(self.state))
        self.tol = tol
        self.state.optimality = INFINITY

    cdef bint is_sound(self) noexcept:
        return self.state.status != HANDING_OVER and 0 <= self.state.left <= self.state.window

    cdef inline int status(self) noexcept nogil:
        return self.state.status

    cdef inline double optimality(self) noexcept nogil:
        return self.state.optimality

    cdef inline double first_value(self) noexcept nogil:
        return self.state.first_value

    cdef inline double gained(self) noexcept nogil:
        return self.state.gained

    cdef inline double earlier(self) noexcept nogil:
        return self.state.earlier

    cdef inline void note_start(self, double value, double earlier) noexcept nogil:
        self.state.first_value = value + earlier
        self.state.earlier = earlier

    cdef inline void stop(self, int status, double optimality) noexcept nogil:
        self.state.status = status
        self.state.optimality = optimality

    cdef void begin(self, int64_t steps) noexcept nogil:
        """Sum the gains over windows of at least so many steps."""
        self.state.window = max(steps, LEAST_STEPS)
        self.state.left = self.state.window

    cdef void note_gain(self, double gain) noexcept nogil:
        self.state.gained += gain
        self.state.recent += gain

    cdef void note_step(self, double value, bint is_seeded) noexcept nogil:
        self.state.left -= 1
        if self.state.left > 0:
            return
        cdef double rounding = self.state.window * MANY_ULPS * DBL_EPSILON * fabs(value)
        cdef bint is_brisk = self.state.recent < BRISK * self.state.before and not self.state.idle
        cdef double share = square(self.tol) if is_brisk else self.tol
        self.state.idle += self.state.window
        if self.state.recent > share * self.state.gained + rounding:
            self.state.idle = 0
            if self.state.recent > SURGE * self.state.before > 0:
                self.state.surges += 1
        elif not is_seeded or self.state.idle >= LEAST_IDLE_SEEDS * exp2(self.state.surges):
            self.state.status = HANDING_OVER
        self.state.before = self.state.recent
        self.state.recent = 0
        self.state.left = self.state.window
