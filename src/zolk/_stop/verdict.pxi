# What the checks of a guarded run call for, and how the run stands. Nothing else sets its status.

cimport cython
from libc.math cimport INFINITY, fabs
from libc.stdint cimport int64_t

from zolk._kernels.part cimport Part
from zolk._kernels.values cimport (
    OPTIMAL_START, PLAIN, RUNNING, STALLED, VALLEY, WAS_ROUGH, Estimate)

# A small dip is worth a turn to the evolution strategy up to so many variables.
cdef const int MOST_FOR_DIPS = 64
# After so many returns to the smooth method in vain, more would do no better.
cdef const int MOST_RETRIES = 2
# Noise that repeats itself is roughness above this share of F's range, and a dip below it.
cdef const double LOUD_NOISE = 1e-2
# A poor step earns a check of smoothness only after so many gradients.
cdef const int FIRST_CHECK = 12
# A run crawls along a valley if F falls by less than this share from check to check. It ends after
# so many such checks, which have by then taken most of its evaluations.
cdef const double CRAWL_SHARE = 1e-5
cdef const int MOST_CRAWLS = 6
# A change of more than so many ranges of F says nothing about the place of the answer.
cdef const double MOST_RANGES = 10.0
# Each so many variables call for one more check before a turn to the evolution strategy.
cdef const int DOUBT_DIVISOR = 10


cdef struct VerdictState:
    int status
    int cause
    double optimality
    double range        # of F around the iterate, or 0 before the first check
    double value        # F at the last check
    Py_ssize_t crawls   # checks in a row that found it hardly lower
    int64_t next_check  # the evaluations from which a stumble is worth a check
    int64_t evolved     # the strategy's evaluations, less all so far while it is at work
    Py_ssize_t doubts   # checks in a row that found f rough near by
    Py_ssize_t retries  # from a lower point than the inner method had stopped at
    bint rippled        # whether a check has ever found a shallow dip
    bint evolving
    bint turned         # whether the strategy has ever been at work


@cython.final
cdef class Verdict(Part):
    """The status of a run under `SmoothnessGuard`.

    `n` counts the free variables. `can_turn` is whether there is a strategy to turn to.
    """

    cdef public VerdictState state
    cdef bint can_turn

    def __init__(self, Py_ssize_t n, bint can_turn):
        self.set_size(n)
        self.declare_state(&self.state, sizeof(self.state))
        self.can_turn = can_turn
        self.state.optimality = INFINITY
        self.state.value = INFINITY
        self.state.next_check = FIRST_CHECK * (n + 1)

    cdef bint is_sound(self) noexcept:
        return PLAIN <= self.state.cause <= VALLEY

    # ---- What the other parts may know

    cdef inline int status(self) noexcept nogil:
        return self.state.status

    cdef inline int cause(self) noexcept nogil:
        return self.state.cause

    cdef inline double optimality(self) noexcept nogil:
        return self.state.optimality

    cdef inline bint has_turned(self) noexcept nogil:
        return self.state.turned

    cdef inline double cap(self, double decrease) noexcept nogil:
        """The decrease since x0, without what only a far start has added."""
        return min(decrease, MOST_RANGES * self.state.range or INFINITY)

    cdef inline int64_t evolved(self, int64_t nfev) noexcept nogil:
        return self.state.evolved + self.state.evolving * nfev

    # ---- The events of a run

    cdef inline void note(self, double optimality) noexcept nogil:
        self.state.optimality = optimality

    cdef inline void note_range(self, double size) noexcept nogil:
        """A kink or a wall inflates it, so the least counts."""
        self.state.range = min(self.state.range or INFINITY, size)

    cdef inline void stop(self, int status, int cause) noexcept nogil:
        self.state.status = status
        self.state.cause = cause

    cdef void adopt(self, int status, int cause) noexcept nogil:
        """End as the inner method has."""
        self.stop(status, WAS_ROUGH if self.state.turned and cause <= OPTIMAL_START else cause)

    cdef void switch(self, bint evolving, int cause, int64_t nfev) noexcept nogil:
        """The strategy takes the run over, or hands it back."""
        self.state.evolved += (self.state.evolving - evolving) * nfev
        self.state.evolving = evolving
        self.state.turned = True
        self.state.cause = cause

    # ---- The decisions

    cdef bint is_check_due(self, int64_t nfev) noexcept nogil:
        """Checks on the way thin out, so that a long run pays next to nothing for them."""
        if nfev < self.state.next_check or not self.can_turn:
            return False
        self.state.next_check = nfev + nfev // 2
        return True

    cdef bint is_rough(
        self, Smoothness f, int status, const Estimate* known, double scale
    ) noexcept nogil:
        """For an f that repeats its values, and an inner method that has this status."""
        # A shallow dip may be one ripple of many. A deep one is a guard, or all of f's bowl in
        # variables whose units are small.
        # So may an uneven bend, if f has a noise that repeats itself, as a simulator's does.
        cdef bint dips = f.dip < LOUD_NOISE * scale or (
            f.uneven and known.noisy and f.first < MOST_RANGES * scale)
        self.state.rippled |= dips
        if f.rough or (known.noisy and f.floor > LOUD_NOISE * max(scale, f.first)):
            return True
        if status == STALLED:
            return f.near_by or (self.can_turn and (
                known.noisy or known.walled or known.incomplete or self.state.turned))
        # The more variables there are, the more a needless turn would cost.
        if status == RUNNING:
            self.state.doubts = f.near_by * (self.state.doubts + 1)
            return self.state.doubts > self.d // DOUBT_DIVISOR
        if self.state.turned:  # Among ripples, a smooth minimum needs a restart to confirm it too.
            return f.near_by or self.state.rippled
        return self.can_turn and (f.near_by or (dips and self.d <= MOST_FOR_DIPS))

    cdef bint only_crawls(self, double value, bint far) noexcept nogil:
        """Take F at a check, and whether x is `far` from x0."""
        cdef bint crawls = far and self.state.value - value <= CRAWL_SHARE * fabs(value)
        self.state.crawls = self.state.crawls + 1 if crawls else 0
        self.state.value = value
        return self.state.crawls >= MOST_CRAWLS

    cdef bint may_retry(self) noexcept nogil:
        self.state.retries += 1
        return self.state.retries <= MOST_RETRIES
