# What the checks of a guarded run call for, and how the run stands. Nothing else sets its status.

cimport cython
from libc.math cimport INFINITY, fabs
from libc.stdint cimport int64_t

from zolk._kernels.part cimport Part
from zolk._kernels.values cimport (
    AVERAGED, CONVERGED, FLATTENS, NOISE_FLOOR, OPTIMAL_START, PLAIN, RUNNING, STALLED, UNRESOLVED,
    WAS_ROUGH, Estimate)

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
# Under noise, a success may leave so many of its deviations to gain.
cdef const double MOST_GAIN = 1.0
# F may ignore an axis, if along that it varies by at most this multiple of its noise.
cdef const double MOST_UNREST = 1.9
# A straight probe leaves a curved valley, so an answer in one must pass so many tests in a row.
cdef const int TROUGH_TESTS = 2
# The smooth method drowns if, over at least so many gradients, each has gained less than so many
# deviations of the noise.
cdef const double DROWNING_GRADIENTS = 60.0
cdef const double DROWNING_GAIN = 2.0


cdef inline bint is_partly_level(Rises found) noexcept nogil:
    """Whether F has failed to stand out along some ray, other than by ignoring its axis."""
    return found.lopsided > 0 or found.level > found.risen or found.unrest > MOST_UNREST


cdef struct VerdictState:
    int status
    int cause
    int claimed         # the status that waits for a rise test
    int claimed_cause
    double optimality
    double range        # of F around the iterate, or 0 before the first check
    double value        # F at the last check
    double heard        # F when the run was last tested for drowning
    int64_t listened    # and the evaluations then
    Py_ssize_t crawls   # checks in a row that found it hardly lower
    int64_t next_check  # the evaluations from which a stumble is worth a check
    int64_t evolved     # the strategy's evaluations, less all so far while it is at work
    Py_ssize_t troughs  # rise tests in a row that have held, but found one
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
        self.state.heard = INFINITY
        self.state.next_check = FIRST_CHECK * (n + 1)

    cdef bint is_sound(self) noexcept:
        return PLAIN <= self.state.cause <= AVERAGED and (
            PLAIN <= self.state.claimed_cause <= AVERAGED)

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

    cdef void suspend(self) noexcept nogil:
        """Hold the status back until a rise test has been made."""
        self.state.claimed = self.state.status
        self.state.claimed_cause = self.state.cause
        self.state.status = RUNNING

    # ---- The decisions

    cdef bint judge_rises(self, Rises found, bint is_steady) noexcept nogil:
        """End the run if the rise test settles it, and return whether it does.

        `is_steady` is whether F is as it was at CMA-ES's last average.
        """
        cdef int claimed = self.state.claimed
        cdef int cause = self.state.claimed_cause
        cdef bint is_success = claimed == CONVERGED or claimed == NOISE_FLOOR
        cdef bint rises = found.risen > 0 and found.fallen == 0
        cdef bint holds = rises and not is_partly_level(found)
        if cause == FLATTENS:
            holds = rises and found.lopsided > 0
        elif cause != AVERAGED:  # The smooth method takes F to be a bowl.
            holds &= is_success and found.kinks + found.troughs == 0 and found.gain <= MOST_GAIN
        elif claimed == NOISE_FLOOR:
            holds &= is_steady and found.gain <= MOST_GAIN
            self.state.troughs = self.state.troughs + 1 if holds and found.troughs else 0
            holds &= not 0 < self.state.troughs < TROUGH_TESTS
        if holds:
            self.stop(claimed, cause)
        elif not self.can_turn and not (is_success and self.may_retry()):  # It may be chance.
            self.stop(STALLED, cause if claimed == STALLED else UNRESOLVED)
        return self.state.status != RUNNING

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

    cdef bint is_drowning(self, double value, double noise, int64_t nfev) noexcept nogil:
        """Whether the smooth method has long gained less than the noise with each gradient."""
        cdef double gradients = (nfev - self.state.listened) / (self.d + 1.0)
        if not self.can_turn or gradients < DROWNING_GRADIENTS or nfev < 1.5 * self.state.listened:
            return False
        cdef double gain = self.state.heard - value
        self.state.listened = nfev
        self.state.heard = value
        return gain < DROWNING_GAIN * noise * gradients

    cdef bint only_crawls(self, double value, bint far) noexcept nogil:
        """Take F at a check, and whether x is `far` from x0."""
        cdef bint crawls = far and self.state.value - value <= CRAWL_SHARE * fabs(value)
        self.state.crawls = self.state.crawls + 1 if crawls else 0
        self.state.value = value
        return self.state.crawls >= MOST_CRAWLS

    cdef bint may_retry(self) noexcept nogil:
        self.state.retries += 1
        return self.state.retries <= MOST_RETRIES
