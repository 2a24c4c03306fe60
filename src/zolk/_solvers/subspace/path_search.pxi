# The line search of the subspace method: a parabola through two trials on the proximal path.
#
# A trial costs little beside the batch before it, so it goes on until the minimum is bracketed.

cimport cython
from libc.math cimport INFINITY, fabs, isfinite

from zolk._kernels.part cimport Part
from zolk._kernels.significance cimport CLEAR_SIGMAS
from zolk._kernels.values cimport Iterate
from zolk._oracle.oracle cimport Probes

# The trials beyond two, in the first search and in later ones, which begin near the right step
cdef const int FIRST_EXTRA_TRIALS = 20
cdef const int EXTRA_TRIALS = 3
# A longer trial is followed by another if it gains this many times as much as the one before.
cdef const double STILL_FALLING = 1.2
# With this many, F is all but linear, and the first search goes twice as fast.
cdef const double NEARLY_LINEAR = 1.8
# One seed may flatten out and have no minimum. So its search ends once the mean slope has fallen to
# this share, and the parabola is then trusted up to so many times the longer trial.
cdef const double FIRST_BEND = 0.9
cdef const double MOST_EXTRAPOLATION = 10.0


cdef struct Trial:
    double step
    double change  # of F; inf if f failed

cdef struct Parabola:
    # change = -fall * step + curvature * step**2 / 2
    double fall
    double curvature

cdef struct PathSearchState:
    Trial before
    Trial last
    int left      # trials


cdef inline Parabola parabola_through(Trial a, Trial b) noexcept nogil:
    cdef double curvature = 2 * (b.change / b.step - a.change / a.step) / (b.step - a.step)
    return Parabola(0.5 * curvature * a.step - a.change / a.step, curvature)


@cython.final
cdef class PathSearch(Part):
    """Finds the step at which F is least along the memory's path, on one seed."""

    cdef public PathSearchState state
    cdef GradientMemory memory
    cdef Probes probes
    cdef Pace pace

    def __init__(self, GradientMemory memory, Pace pace):
        self.set_size(memory.d)
        self.declare_state(&self.state, sizeof(self.state))
        self.memory = memory
        self.probes = memory.probes
        self.pace = pace

    cdef bint begin(self, Iterate at) except -1 nogil:
        """Ask for the first trial. Return False if psi holds x where it is."""
        cdef int extra = EXTRA_TRIALS if self.pace.step() else FIRST_EXTRA_TRIALS
        self.state = PathSearchState(Trial(0, 0), Trial(0, 0), extra)
        cdef double step = self.pace.first_trial(self.probes.is_seeded)
        return self.ask(at, max(step, self.pace.least())) > 0

    cdef double ask(self, Iterate at, double step) except -1 nogil:
        self.state.before = self.state.last
        self.state.last = Trial(step, INFINITY)
        self.probes.ask(0)
        return self.memory.follow(at.x, step, self.probes.point())

    cdef bint advance(self, Iterate at, double value) except -1 nogil:
        """Take F at the pending trial. Return whether the search is over."""
        if isfinite(value):
            self.state.last.change = value - at.value
        cdef double factor = self.next_factor()
        if factor == 0:
            return True
        self.ask(at, factor * self.state.last.step)
        return False

    cdef double next_factor(self) noexcept nogil:
        """Return the next trial's step as a multiple of the last, or 0 if there is no need."""
        cdef Trial before = self.state.before
        cdef Trial last = self.state.last
        if before.step == 0:
            return 2 if last.change < 0 else 0.5
        self.state.left -= 1
        if self.state.left < 0 or fabs(last.change) < CLEAR_SIGMAS * self.pace.noise():
            return 0
        if last.step < before.step:
            return 0.25 if last.change >= 0 and last.step > self.pace.least() else 0
        if self.probes.is_seeded:
            return 4 if last.change / last.step < FIRST_BEND * before.change / before.step else 0
        if self.pace.step() == 0 and last.change < NEARLY_LINEAR * before.change:
            return 4
        return 2 if last.change < STILL_FALLING * before.change else 0

    cdef bint has_fallen(self) noexcept nogil:
        return min(self.state.before.change, self.state.last.change) < 0

    cdef double vertex(self) noexcept nogil:
        """Return the best step by the parabola, if that is not far below the trials."""
        cdef Parabola fit = parabola_through(self.state.before, self.state.last)
        cdef double step = INFINITY if self.has_fallen() else 0
        if 0 < fit.curvature < INFINITY:
            step = fit.fall / fit.curvature
        return max(0.25 * self.state.before.step, step)

    cdef double best(self) noexcept nogil:
        """Return the same, as far as the trials vouch for it."""
        cdef double farthest = max(self.state.before.step, self.state.last.step)
        cdef bint extrapolates = self.probes.is_seeded and self.pace.noise() == 0
        return min(self.vertex(), farthest * (MOST_EXTRAPOLATION if extrapolates else 1))

    cdef double next_trial(self) noexcept nogil:
        """Return the step at which the next search should begin."""
        return min(self.vertex(), 3 * self.state.before.step)
