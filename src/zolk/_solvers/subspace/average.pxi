# The answer of the subspace method where f is random: an average of the last iterates.
#
# The weights grow as a power of the step's number (Shamir and Zhang, 2013). The start stays the
# answer until fresh seeds find the average better.

cimport cython
from libc.math cimport INFINITY, isfinite, sqrt

from zolk._kernels.part cimport Part
from zolk._kernels.scalar cimport clip, copy, square
from zolk._kernels.significance cimport CLEAR_SIGMAS, LIKELY_SIGMAS
from zolk._models.models cimport Incumbent
from zolk._prox.prox cimport Prox

# The average spans the last 1 / power of the steps. The power is this many times the share of a
# step that is trusted, within these limits, since more noise calls for a longer average.
cdef const double POWER_PER_SHARE = 64.0
cdef const double LEAST_POWER = 4.0
cdef const double MOST_POWER = 16.0
# The lead over the start is an average over so many seeds, or this share of all if that is more.
cdef const double LEAD_WINDOW = 4.0
cdef const double LEAD_SHARE = 0.25
# It begins anew if its variance is this many times the squares of the last few leads.
cdef const double STALE = 1e3


cdef struct AverageState:
    double steps
    double lead      # F at the start, less F at the average
    double variance  # of one seed's lead
    double lately    # the largest square of a recent lead, as it fades
    double seeds
    double first     # F at the start, at the most
    bint has_left    # whether the start is beaten for good


@cython.final
cdef class Average(Part):
    """The average `point`, which is compared on fresh seeds with the `reference`.

    That is the start until it is beaten, and then the average at the last comparison.
    """

    cdef public AverageState state
    cdef Prox prox
    cdef Incumbent incumbent
    cdef Mean mean  # of F at the reference
    cdef double* point
    cdef double* reference
    cdef double* start

    def __init__(self, Incumbent incumbent):
        self.set_size(incumbent.d)
        self.declare_state(&self.state, sizeof(self.state))
        self.prox = incumbent.probes.prox
        self.incumbent = incumbent
        self.mean = Mean()
        self.point = self.saved("point", self.d)
        self.start = self.saved("start", self.d)
        self.reference = self.saved("reference", self.d)

    def parts(self):
        return {"mean": self.mean}

    cdef void begin(self) noexcept nogil:
        self.state = AverageState(0, 0, 0, 0, 0, INFINITY, False)
        self.mean.begin(self.incumbent.value())
        copy(self.d, self.incumbent.x, self.reference)
        copy(self.d, self.incumbent.x, self.start)
        self.retreat()

    cdef void retreat(self) noexcept nogil:
        """Forget the iterates since the answer, after f has failed at one."""
        copy(self.d, self.incumbent.x, self.point)

    cdef void add(self, const double* x, double trusted) noexcept nogil:
        cdef Py_ssize_t i
        self.state.steps += 1
        cdef double power = clip(POWER_PER_SHARE * trusted, LEAST_POWER, MOST_POWER)
        cdef double weight = power / self.state.steps
        if weight >= 1:
            copy(self.d, x, self.point)
            return
        for i in range(self.d):
            self.point[i] = clip(
                self.point[i] + weight * (x[i] - self.point[i]), self.prox.lower[i],
                self.prox.upper[i])

    cdef bint compare(self, double at_reference, double at_point) noexcept nogil:
        """Take F at the two on a fresh seed, and make the better bet the answer.

        Return whether the reference has moved.
        """
        if not isfinite(at_reference + at_point):
            return False
        if self.state.has_left or self.beats_start(at_reference - at_point):
            self.state.lead += at_reference - at_point
            self.mean.take(at_reference, at_point)
            copy(self.d, self.point, self.reference)
            self.incumbent.keep(self.point, self.mean.value())
            if self.mean.value() - LIKELY_SIGMAS * self.mean.error() > self.state.first:
                self.incumbent.keep(self.start, self.state.first)  # Small rises have added up.
                self.begin()
            return True
        self.take_reference(at_reference)
        if self.is_ahead():
            self.incumbent.keep(self.point, self.mean.value() + (at_point - at_reference))
        return False

    cdef void take_reference(self, double value) noexcept nogil:
        """Take F at the reference alone, on a fresh seed."""
        if isfinite(value):
            self.mean.take(value, value)
        if self.state.has_left or not self.is_ahead():
            self.incumbent.keep(self.reference, self.mean.value())

    cdef bint beats_start(self, double lead) noexcept nogil:
        self.state.lately = max(square(lead), 0.5 * self.state.lately)
        if self.state.variance > STALE * self.state.lately:
            self.state.seeds = 0
            self.state.lead = 0
        self.state.seeds += 1
        cdef double weight = 1 / self.window()
        self.state.variance += weight * (square(lead - self.state.lead) - self.state.variance)
        self.state.lead += weight * (lead - self.state.lead)
        self.state.has_left = self.state.seeds >= LEAD_WINDOW and (
            self.state.lead > LIKELY_SIGMAS * self.lead_error())
        if self.state.has_left:  # From now on it is the lead of the reference, which is the start.
            self.state.lead -= lead
            self.state.first = self.mean.value() + self.mean.error()
        return self.state.has_left

    cdef inline double window(self) noexcept nogil:
        return min(self.state.seeds, max(LEAD_WINDOW, LEAD_SHARE * self.state.seeds))

    cdef inline double lead_error(self) noexcept nogil:
        return sqrt(self.state.variance / self.window())

    cdef inline bint is_ahead(self) noexcept nogil:
        """Whether the lead is above its standard error, as that of a single seed never is."""
        return self.state.lead > self.lead_error()

    cdef double decrease(self) noexcept nogil:
        """By how much the answer is better than the start."""
        return max(self.state.lead, 0) if self.state.has_left or self.is_ahead() else 0

    cdef double room(self) noexcept nogil:
        """By how much F may rise from the reference, before the answer is worse than the start."""
        return self.decrease() if self.state.has_left else INFINITY

    cdef double margin(self) noexcept nogil:
        """By how much F at the answer may be above its estimate."""
        if self.state.has_left or not self.is_ahead():
            return self.mean.margin()
        return self.mean.margin() + CLEAR_SIGMAS * sqrt(self.state.variance)
