# Finds the interval of the subspace method: one at which f is linear along its directions.
#
# It goes down in long jumps until it finds a good rung or f is flat, and in the second case climbs
# in short ones.

cimport cython
from libc.math cimport fabs, sqrt

from zolk._kernels.part cimport Part
from zolk._kernels.scalar cimport clip
from zolk._kernels.significance cimport LIKELY_SIGMAS
from zolk._kernels.values cimport Iterate
from zolk._oracle.oracle cimport Probes

# With this error, slopes keep 99% of their worth, which will do for a quick start. Later searches
# leave room for the slopes to shrink. With the third error they are still fair.
cdef const double FIRST_GOAL = 0.1
cdef const double LATER_GOAL = 1e-3
cdef const double FAIR_ERROR = 0.35
cdef const double USELESS_ERROR = 0.6
# An error this many times the least so far shows that the best rung has been passed.
cdef const double PAST_BEST = 1.5
# Short of the goal, errors are rough figures. While rounding rules, a longer interval wins unless
# it is this much worse.
cdef const double NO_WORSE = 1.2
# A misfit that grows by less than this from rung to rung is still that of rounding.
cdef const double BENDING_GROWTH = 3.0
# A later search may be at an optimum, where a long interval only adds bias. So it ends below a rung
# whose misfit has grown by this, which is all curvature, or whose bend is so many misfits.
cdef const double QUADRATIC_GROWTH = 10.0
cdef const double MOST_BEND = 1e5
# An interval is at least so many roundings of x. Where f is 0 a shorter one would do, but not for
# a seed at which it is not.
cdef const double LEAST_ROUNDINGS = 1e4
# The factors between rungs: down, up, and up while no value differs from another
cdef const double DESCENT = 300.0
cdef const double ASCENT = 4.0
cdef const double LEAP = 30.0
# The most rungs down, above the first where f changes, and in all
cdef const int MOST_DESCENTS = 6
cdef const int MOST_ASCENTS = 8
cdef const int MOST_RUNGS = 18
# Under noise, h is long enough once the shared bend has so many deviations. Later searches need
# more, since the slopes shrink.
cdef const double BEND_SIGMAS = 8.0
cdef const double LATER_BEND_SIGMAS = 24.0
# From rung to rung the bend of a parabola grows sixteenfold. One that grows by a factor between
# these is levelling off. With less, the lower one was chance.
cdef const double LEAST_RISE = 1.5
cdef const double LEVEL_RISE = 7.0
# A rung is surely too long if that bend is this many times its misfit.
cdef const double BEND_MISFITS = 2.0
# A misfit of so many deviations of the noise says more of f than of the noise.
cdef const double TELLING_SIGMAS = 10.0


cdef struct LadderState:
    Rung first
    Rung foot  # the lowest rung at which f was not flat, from which the climb begins
    Rung best
    double goal    # for the error
    double misfit  # the largest of the climb, since it cannot shrink as h grows but by chance
    double bend    # at the last rung of the climb
    int rungs
    int ascents
    bint climbing
    bint was_flat  # at the last rung of the climb
    bint has_room  # whether the bounds allow a longer interval than the pending one


@cython.final
cdef class Ladder(Part):
    """The search for an interval."""

    cdef public LadderState state
    cdef Directions directions
    cdef Probes probes
    cdef Pace pace

    def __init__(self, Directions directions, Pace pace):
        self.set_size(directions.d)
        self.declare_state(&self.state, sizeof(self.state))
        self.directions = directions
        self.probes = directions.probes
        self.pace = pace

    cdef void begin(self, Iterate at, double h) noexcept nogil:
        # Where rounding and curvature have left no good rung, a descent would find none either.
        self.state.climbing = self.pace.interval() > 0 and self.state.best.error > FIRST_GOAL
        if self.state.climbing:
            h = self.pace.interval() / ASCENT
        self.state.best = self.state.first = no_rung(h)
        if self.pace.interval() > 0:  # It stays unless another is of use, as f may have no slope.
            self.state.best = Rung(self.pace.interval(), USELESS_ERROR, 0, 0, False, False)
        self.state.misfit = 0
        self.state.bend = 0
        self.state.was_flat = False
        self.state.goal = LATER_GOAL if self.pace.interval() else FIRST_GOAL
        self.state.rungs = 0
        self.state.ascents = 0
        self.ask(at, h)

    cdef inline bint ask(self, Iterate at, double h) noexcept nogil:
        cdef bint is_random = self.probes.is_seeded or self.pace.noise() > 0
        self.state.has_room = self.directions.ask_twice(at, h, RUNG, is_random)
        return False

    cdef inline double result(self) noexcept nogil:
        return max(self.state.best.h, LEAST_ROUNDINGS * self.directions.rounding())

    cdef bint advance(self, Iterate at, const double* balanced) noexcept nogil:
        """Take a rung's values, and return whether the search is over."""
        cdef Rung rung = measure_rung(
            self.directions, self.probes, balanced, self.pace.noise(), self.state.misfit)
        self.state.rungs += 1
        if self.state.climbing or rung.error < self.state.goal:
            return self.climb(at, rung)
        if self.state.rungs == 1:
            self.state.first = rung
        elif self.state.foot.error < min(rung.error, FIRST_GOAL):
            rung.flat = True  # Rounding has begun to tell.
        if self.state.rungs == 1 or not rung.flat:
            self.state.foot = rung
        if not rung.flat and self.state.rungs <= MOST_DESCENTS:
            return self.ask(at, rung.h / DESCENT)
        if not rung.flat:  # f has a noise that repeats itself, and only a long h can beat that.
            return self.climb(at, self.state.first)
        cdef Rung foot = self.state.foot
        cdef bint is_too_long = fabs(foot.bend) > BEND_MISFITS * foot.misfit
        return self.climb(at, rung if is_too_long and self.pace.noise() > 0 else foot)

    cdef bint climb(self, Iterate at, Rung rung) noexcept nogil:
        self.state.climbing = True
        if not rung.flat and rung.h >= self.state.first.h:
            self.state.ascents += 1
        if self.beats_noise(rung) or self.is_needless(rung) or self.is_past_best(rung):
            return True
        if self.state.best.error < self.state.goal or not self.state.has_room:
            return True
        if self.state.ascents >= MOST_ASCENTS or self.state.rungs >= MOST_RUNGS:
            return True
        self.state.was_flat = rung.flat
        self.state.bend = rung.bend
        return self.ask(at, rung.h * (LEAP if rung.constant else ASCENT))

    cdef bint beats_noise(self, Rung rung) noexcept nogil:
        """If the rung bends enough, take the interval at which f just does so."""
        cdef double sigmas = BEND_SIGMAS if self.state.goal == FIRST_GOAL else LATER_BEND_SIGMAS
        cdef double enough = sigmas * self.pace.noise()
        cdef bint is_drowned = rung.error > USELESS_ERROR and not self.is_telling(rung)
        cdef bint is_noise_bound = rung.flat or self.state.was_flat or is_drowned
        if enough == 0 or not is_noise_bound or rung.error < self.state.goal:
            return False
        if self.levels_off(rung):
            rung.h /= clip(sqrt(fabs(rung.bend) / enough), 2, ASCENT)
        elif fabs(rung.bend) > enough:
            rung.h /= min(sqrt(fabs(rung.bend) / enough), ASCENT)
        elif self.state.has_room:
            return False
        self.state.best = rung
        return True

    cdef inline bint is_telling(self, Rung rung) noexcept nogil:
        return rung.misfit > TELLING_SIGMAS * self.pace.noise()

    cdef inline bint levels_off(self, Rung rung) noexcept nogil:
        """Whether f bends far less than a parabola does, as a bounded one must at last."""
        cdef double below = self.state.bend
        return below > LIKELY_SIGMAS * self.pace.noise() and (
            LEAST_RISE * below < rung.bend < LEVEL_RISE * below)

    cdef bint is_needless(self, Rung rung) noexcept nogil:
        """Whether a later search has gone far enough. It then takes the rung below, if no other."""
        cdef double below = self.state.misfit
        if self.state.goal == FIRST_GOAL or below == 0 or self.pace.noise() > 0:
            return False
        cdef bint is_far = self.probes.is_seeded and fabs(rung.bend) > MOST_BEND * rung.misfit
        if not (is_far or rung.misfit > QUADRATIC_GROWTH * below):
            return False
        if self.state.best.error >= USELESS_ERROR and not self.state.was_flat:
            self.state.best.h = rung.h / ASCENT
        return True

    cdef bint is_past_best(self, Rung rung) noexcept nogil:
        """Keep the rung if it is the best so far, and say whether curvature has taken over."""
        cdef double below = self.state.misfit
        cdef double least = self.state.best.error
        cdef bint bends = self.is_telling(rung) and rung.misfit > BENDING_GROWTH * below
        self.state.misfit = max(below, rung.misfit)
        # Where rounding or noise rules, a lower rung can have been fair only by chance.
        if rung.error < least * (1 if bends else NO_WORSE) or (
            not bends and least < FAIR_ERROR <= rung.error
        ):
            self.state.best = rung
        return bends and least < FAIR_ERROR and rung.error > PAST_BEST * least
