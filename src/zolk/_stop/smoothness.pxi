# Tests whether f is smooth at x, from second differences along one line at ever smaller scales.
#
# From one scale to the next, the second difference of a smooth f falls by the square of their
# ratio. Across a kink it falls only by that ratio, and across a jump or a wall not at all.
#
# The difference is f(x + a) + f(x + b) - f(x + a + b) - f(x), where b = -a unless a constraint is
# in the way. A variable on a bound leaves it in only one of a and b, so a root there cancels.
#
# A success rests on curvatures from a far finer scale, which a kink or a step would inflate. If
# they foretell f(x + a), that one value does for all the others.

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, NAN, fabs, isfinite, sqrt
from libc.string cimport memset

from zolk._kernels.part cimport Part
from zolk._kernels.rounding cimport FEW_ULPS, MANY_ULPS
from zolk._kernels.scalar cimport clip, copy, largest_size, square
from zolk._kernels.significance cimport LIKELY_SIGMAS, PLAIN_SIGMAS
from zolk._kernels.values cimport Iterate
from zolk._oracle.oracle cimport Probes
from zolk._prox.prox cimport scattered

# A checkpoint that counts more scales than this is damaged.
cdef const int MOST_SCALES = 40
# So many scales, each this much finer, span 3% to a millionth of a variable's size.
cdef const int CHECKED_SCALES = 4
cdef const double SCALE_RATIO = 30.0
# Within this factor of a kink's fall, or of a smooth f's, a fall counts as that.
cdef const double FALL_MARGIN = 5.0
# Two fine scales give the same curvature within this share.
cdef const double SAME_BEND = 0.25


cdef struct Smoothness:
    double floor  # A change of F below this is noise, or too small to go on for.
    double first  # second difference, at the largest scale
    double last
    double dip    # the least to which the fall was slow, or inf
    bint rough    # whether f is, at the smallest scale that shows anything
    bint uneven   # whether its curvature changes below the largest scale
    bint near_by  # whether it is at any scale, and does not merely bend sharply there

cdef struct SmoothnessState:
    Smoothness result
    double noise
    double negligible
    double foretold  # the change of f from x to x + a, during a glance; else NaN
    double leeway    # by which it may be missed
    double share   # of the way to the ends, at the next scale
    int scales     # that have been taken
    bint centred   # whether b = -a, which saves a value


@cython.final
cdef class SmoothnessCheck(Part):
    """Looks for a kink, a jump or a wall near x. It needs three directions of the probes."""

    cdef public SmoothnessState state
    cdef Probes probes
    cdef Projector projector
    cdef double tol
    cdef double* ahead   # a and b, at the largest scale
    cdef double* behind

    def __init__(self, Projector projector, double tol):
        self.set_size(projector.d)
        self.declare_state(&self.state, sizeof(self.state))
        self.probes = projector.probes
        self.projector = projector
        self.tol = tol
        self.ahead = self.saved("ahead", self.d)
        self.behind = self.saved("behind", self.d)

    cdef bint is_sound(self) noexcept:
        return 0 <= self.state.scales <= MOST_SCALES

    cdef inline Smoothness result(self) noexcept nogil:
        return self.state.result

    cdef int begin(self, Iterate at, double noise, double negligible) except -1 nogil:
        cdef Py_ssize_t i
        cdef bint centred = True
        self.projector.begin(at.x, 1 / (SCALE_RATIO * square(SCALE_RATIO)))
        self.find_ends(at)
        for i in range(self.d):
            centred &= fabs(self.ahead[i] + self.behind[i]) <= (
                FEW_ULPS * DBL_EPSILON * (fabs(at.x[i]) + fabs(self.ahead[i])))
        if not centred:
            for i in range(self.d):  # Now a + b is feasible too, by convexity.
                self.ahead[i] = 0.5 * self.ahead[i]
                self.behind[i] = 0.5 * self.behind[i]
        self.state = SmoothnessState(
            Smoothness(0, 0, 0, INFINITY, False, False, False), noise, negligible, NAN, 0, 1, 0,
            centred)
        self.ask(at)
        return 0

    cdef void glance(self, Iterate at, double slope, double error, double bend) noexcept nogil:
        """After `begin`, ask for x + a alone. The figures are along a, from a far finer scale."""
        self.state.result.floor = self.floor_beside(at, fabs(bend))
        self.state.foretold = slope + 0.5 * bend
        self.state.leeway = (
            fabs(bend) / FALL_MARGIN + fabs(slope) / SCALE_RATIO
            + LIKELY_SIGMAS * error + self.state.result.floor)
        if isfinite(self.state.foretold):
            self.probes.ask_points(at, 1)

    cdef bint take_glance(self, Iterate at) noexcept nogil:
        """Return whether the value is as foretold. If not, ask for all the scales."""
        cdef double miss = self.probes.value_of(0) - at.f - self.state.foretold
        self.state.foretold = NAN
        if fabs(miss) <= self.state.leeway:
            return True
        self.ask(at)
        return False

    cdef int find_ends(self, Iterate at) except -1 nogil:
        """The line keeps close to the face that x lies on, or it could miss a kink through x."""
        cdef Py_ssize_t i
        cdef double* face = self.probes.direction(0)
        cdef double* back = self.probes.direction(1)
        for i in range(self.d):
            self.ahead[i] = scattered(self.probes.prox, i, at.x[i], self.projector.size[i])
            self.ahead[i] /= SCALE_RATIO
            self.behind[i] = -self.ahead[i]
        self.reverse(at, self.ahead, self.ahead)
        self.reverse(at, self.behind, self.behind)
        if largest_size(self.d, self.ahead) == 0:  # From a corner, only one way leads anywhere.
            copy(self.d, self.behind, self.ahead)
            memset(self.behind, 0, self.d * sizeof(double))
        # Each reversal drops what leads off the face, since its opposite is not feasible.
        self.reverse(at, self.ahead, back)
        self.reverse(at, back, face)
        self.reverse(at, face, back)
        for i in range(self.d):
            self.ahead[i] = face[i] + (self.ahead[i] - face[i]) / SCALE_RATIO
            self.behind[i] = back[i] + (self.behind[i] - back[i]) / SCALE_RATIO
        return 0

    cdef int reverse(self, Iterate at, const double* step, double* out) except -1 nogil:
        """Write the feasible step that is nearest to the opposite of this one."""
        cdef Py_ssize_t i
        for i in range(self.d):
            out[i] = at.x[i] - step[i]
        self.projector.project(at, out, False, out)
        for i in range(self.d):
            out[i] -= at.x[i]
        return 0

    cdef inline Py_ssize_t points(self) noexcept nogil:
        return 2 + (not self.state.centred)

    cdef void ask(self, Iterate at) noexcept nogil:
        """Ask for as many of the usual scales as there is room for, and after them for one."""
        cdef Py_ssize_t i, j, k
        cdef Py_ssize_t n = self.points()
        cdef Py_ssize_t count = max(
            1, min(CHECKED_SCALES - self.state.scales, self.probes.most_points() // n))
        cdef double move
        cdef double share = self.state.share
        for j in range(count):
            for k in range(n):
                for i in range(self.d):
                    move = (k != 1) * self.ahead[i] + (k != 0) * self.behind[i]
                    self.probes.direction(n * j + k)[i] = clip(
                        at.x[i] + share * move, self.probes.lower[i], self.probes.upper[i])
            share /= SCALE_RATIO
        self.probes.ask_points(at, n * count)

    cdef bint advance(self, Iterate at) noexcept nogil:
        """Take the values. Return True if the result is ready, and False if more were asked."""
        cdef Py_ssize_t j
        cdef Py_ssize_t n = self.points()
        cdef double both, difference
        if isfinite(self.state.foretold):
            return self.take_glance(at)
        for j in range(self.probes.count() // n):
            both = at.f if self.state.centred else self.probes.value_of(n * j + 2)
            difference = (self.probes.value_of(n * j) - at.f) + (
                self.probes.value_of(n * j + 1) - both)
            self.take(at, fabs(difference) if isfinite(difference) else INFINITY)
        # A sharp bend looks like a kink from afar, so look closer for as long as one shows.
        if self.state.scales < CHECKED_SCALES or (
            self.state.result.rough and self.state.result.last > self.state.result.floor
            and self.state.share > MANY_ULPS * DBL_EPSILON * SCALE_RATIO
        ):
            self.ask(at)
            return False
        return True

    cdef double floor_beside(self, Iterate at, double first) noexcept nogil:
        """Wild curvatures can make anything seem negligible, so F and its first bend cap that."""
        return PLAIN_SIGMAS * max(self.state.noise, min(
            self.state.negligible, self.tol * max(sqrt(self.tol) * first, fabs(at.value))))

    cdef void take(self, Iterate at, double size) noexcept nogil:
        cdef Smoothness* now = &self.state.result
        cdef double least = FALL_MARGIN * SCALE_RATIO * size
        if self.state.scales == 0:
            now.first, now.floor = size, self.floor_beside(at, size)
        else:
            # A bend rounds off by degrees, and a kink that the line no longer reaches all at once.
            now.near_by &= not (now.rough and least <= now.last < SCALE_RATIO * least)
            if size > now.floor:
                now.rough = now.last < least or size == INFINITY
                now.uneven |= self.state.scales > 1 and (
                    fabs(now.last / (square(SCALE_RATIO) * size) - 1) > SAME_BEND)
                now.dip = min(now.dip, size) if now.rough else now.dip
            elif now.last == INFINITY:  # f fails here and there, or the wall is out of reach.
                now.rough = False
            now.near_by |= now.rough
        now.last = size
        self.state.share = self.state.share / SCALE_RATIO
        self.state.scales += 1
