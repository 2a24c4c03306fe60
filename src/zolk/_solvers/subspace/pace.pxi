# The scales that the subspace method has found: the noise of f, the interval and the step.

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport fabs, sqrt
from libc.stdint cimport int64_t

from zolk._kernels.part cimport Part
from zolk._kernels.rounding cimport (
    LEAST_INTERVAL, LEAST_METRIC, MANY_ULPS, MOST_INTERVAL, MOST_METRIC)
from zolk._kernels.scalar cimport clip

# The first interval, as a share of the sizes. It suits float32 as well as float64.
cdef const double FIRST_INTERVAL = 1e-4
# Random noise hides so short a move.
cdef const double FIRST_NOISY_INTERVAL = 0.02
# The first trial moves each variable by so many intervals, unless that is more than this share.
cdef const double FIRST_TRIAL_INTERVALS = 1e3
cdef const double FIRST_TRIAL_SHARE = 0.1
# One seed may have no minimum, so that no trial is too long for it. Its search comes from below.
cdef const double FIRST_SEEDED_INTERVALS = 30.0
# The interval is sought again after so many steps in a row that are shorter than the probes. It is
# first cut to suit them, by a factor within these limits.
cdef const int SHORT_STEPS = 3
cdef const double LEAST_CUT = 0.25
cdef const double MOST_CUT = 1e-3
# Such searches are at least so many steps apart, and this share of all so far. However long the
# steps are, one comes once the run is this many times as old as that.
cdef const int LEAST_SPACING = 8
cdef const double SPACING_SHARE = 0.25
cdef const int OVERDUE = 4
# If the first interval was this many times too short, its slopes were mostly rounding, and the step
# is sought anew.
cdef const double MOST_GROWTH = 30.0


cdef struct PaceState:
    double noise  # the standard deviation of f under one seed; 0 if f repeats its values
    double h      # the interval; 0 until it has been sought
    double step   # along the memory; 0 until a line search has found one
    double least  # step that f can show, on the present path
    double unit   # the step that moves the variables by their sizes, on that path
    int short_steps
    bint has_moved
    int64_t next_search  # the first step before which h may be sought again


@cython.final
cdef class Pace(Part):
    """`n` counts the free variables, and `count` the directions of a step."""

    cdef public PaceState state
    cdef double n, count

    def __init__(self, Py_ssize_t n, Py_ssize_t count):
        self.set_size(1)
        self.declare_state(&self.state, sizeof(self.state))
        self.n = n
        self.count = count

    cdef inline double noise(self) noexcept nogil:
        return self.state.noise

    cdef inline double interval(self) noexcept nogil:
        return self.state.h

    cdef inline double step(self) noexcept nogil:
        return self.state.step

    cdef inline double least(self) noexcept nogil:
        return self.state.least

    cdef void take_noise(self, double noise, double f) noexcept nogil:
        self.state.noise = noise if noise > MANY_ULPS * DBL_EPSILON * fabs(f) else 0

    cdef void forget(self) noexcept nogil:
        """Noise has spoilt the interval and the step."""
        self.state.h = 0
        self.state.step = 0

    cdef bint take_first_move(self, bint has_moved) noexcept nogil:
        """Return whether x has just left the start."""
        cdef bint is_first = has_moved and not self.state.has_moved
        self.state.has_moved |= has_moved
        return is_first

    cdef double interval_to_try(self, int64_t k) noexcept nogil:
        """Return where a search for the interval begins, or 0 if none is due before step k."""
        if self.state.h == 0:
            return FIRST_NOISY_INTERVAL if self.state.noise else FIRST_INTERVAL
        cdef int patience = 1 if self.state.short_steps == SHORT_STEPS else OVERDUE
        if k < patience * self.state.next_search:
            return 0
        cdef double cut = self.state.step / self.state.least if self.state.step else 1
        return self.state.h * clip(cut, 1 if self.state.noise else MOST_CUT, LEAST_CUT)

    cdef void take_interval(self, double h, int64_t k) noexcept nogil:
        if self.state.next_search == LEAST_SPACING and h > MOST_GROWTH * self.state.h:
            self.state.step = 0
        self.state.h = clip(h, LEAST_INTERVAL, MOST_INTERVAL)
        self.state.short_steps = 0
        self.state.next_search = k + max(LEAST_SPACING, <int64_t>(SPACING_SHARE * k))

    cdef void take_norm(self, double norm) noexcept nogil:
        """Take the norm of the gradient along which the next step goes.

        Along it f changes sqrt(count) times as fast as along a probe. Under noise a trial must show
        the curvature too, and is as long as a probe.
        """
        self.state.unit = clip(sqrt(self.n) / (norm or 1), LEAST_METRIC, MOST_METRIC)
        self.state.least = self.state.h * self.state.unit if norm > 0 else 0
        if self.state.noise == 0:
            self.state.least /= sqrt(self.count)

    cdef double first_trial(self, bint is_seeded) noexcept nogil:
        """The step at which a line search begins."""
        cdef double h = self.state.h
        cdef double intervals = FIRST_SEEDED_INTERVALS if is_seeded else FIRST_TRIAL_INTERVALS
        return self.state.step or self.state.unit * min(intervals * h, max(h, FIRST_TRIAL_SHARE))

    cdef void take_step(self, double step) noexcept nogil:
        self.state.step = clip(step, LEAST_METRIC, MOST_METRIC)

    cdef void note_step(self) noexcept nogil:
        cdef bint is_short = self.state.step < self.state.least
        self.state.short_steps = min(self.state.short_steps + 1, SHORT_STEPS) if is_short else 0
