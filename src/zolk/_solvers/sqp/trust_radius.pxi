# The trust radius, and the record of the trials that says when gradients are due.

cimport cython
from libc.math cimport fabs

from zolk._kernels.part cimport Part

# A step that gives less than this share of its predicted decrease shrinks the region.
cdef const double POOR_RATIO = 0.1
# A prediction has missed if the ratio is farther than this from 1.
cdef const double MOST_MISS = 0.9
# Gradients are due after so many misses.
cdef const int MOST_MISSES = 2
# So many tiny steps in a row show that a run only crawls.
cdef const int CRAWL_STEPS = 20
# A step that gives this share of its predicted decrease widens the region.
cdef const double GOOD_RATIO = 0.75
# The largest radius, as a multiple of the sizes
cdef const double MOST_RADIUS = 2.0
# Gradients are due when the models promise less than this share of what they have gained.
cdef const double SPENT_MODEL = 0.01


cdef struct TrustRadiusState:
    double radius  # as a share of the sizes
    double gain    # of the merit function since the gradients were measured
    int crawl      # gradients in a row with a small radius
    int misses     # poor predictions since then


@cython.final
cdef class TrustRadius(Part):
    """The usual ratio test, as in chapter 4 of Nocedal and Wright (2006)."""

    cdef public TrustRadiusState state

    def __init__(self):
        self.set_size(1)
        self.declare_state(&self.state, sizeof(self.state))
        self.restart()

    cdef void restart(self) noexcept nogil:
        self.state = TrustRadiusState(1, 0, 0, 0)

    cdef inline double radius(self) noexcept nogil:
        return self.state.radius

    cdef void reopen(self) noexcept nogil:
        self.state.radius = max(self.state.radius, 1)

    cdef inline bint is_crawling(self) noexcept nogil:
        return self.state.crawl > CRAWL_STEPS

    cdef void note_gradients(self, double small) noexcept nogil:
        self.state.crawl = self.state.crawl + 1 if self.state.radius < small else 0
        self.state.gain = 0
        self.state.misses = 0

    cdef void note_trial(
        self, double gain, double predicted, double length, bint measured
    ) noexcept nogil:
        """Update the radius by the ratio of the gain to its prediction.

        Gradients that were not just `measured` can fail on any step, so a failure then says less.
        """
        cdef double ratio = gain / predicted
        cdef double radius = self.state.radius
        if ratio > GOOD_RATIO:
            self.state.radius = min(MOST_RADIUS, max(radius, 2 * length))
        elif not ratio >= POOR_RATIO:
            self.state.radius = 0.5 * (min(length, radius) if measured else radius)
        if not fabs(ratio - 1) <= MOST_MISS and (ratio > 0 or not measured):
            self.state.misses += 1
        self.state.gain += gain if gain > 0 else 0

    cdef bint is_stale(self, double predicted) noexcept nogil:
        """Whether the models have missed too often, or have little left to promise."""
        return self.state.misses >= MOST_MISSES or predicted < SPENT_MODEL * self.state.gain
