# The sizes of the variables, and the units and the noise of f and of each constraint.
#
# Every decision is made in these, so that the user's own units do not matter.

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, cbrt, fabs, sqrt
from libc.string cimport memset

from zolk._kernels.part cimport Part
from zolk._kernels.rounding cimport LEAST_NOISE, NOISY_SHARE
from zolk._kernels.scalar cimport clip, square
from zolk._oracle.oracle cimport Lengths, Probes, move_by
from zolk._prox.prox cimport Prox

# A function's curvature counts up to this multiple of its steepest slope so far.
cdef const double MOST_BEND = 30.0
# A variable's size grows by at most this factor at once.
cdef const double MOST_ENLARGEMENT = 30.0
# It stays within this multiple of the variable's magnitude or of 1, or else within its start.
cdef const double LARGEST_SIZE = 30.0
# However loud the noise, an interval is at most this share of a variable's size.
cdef const double WIDEST_INTERVAL = 0.1
# An interval within this factor of the best will do.
cdef const double SAME_INTERVAL = 30.0
# A variable that starts below this may have been meant as 0.
cdef const double TINY_SIZE = 1e-3
# A variable that accounts for less than this share of every function's unit is too small to
# measure well. Noise asks for the second share, and a start at 0, which gives no hint, the third.
cdef const double FAINT_EFFECT = 1e-5
cdef const double FAINT_IN_NOISE = 0.1
cdef const double FAINT_FROM_ZERO = 1e-3
# A constraint's unit is its slope. This share of its curvature serves where that vanishes.
cdef const double CURVED_UNIT = 0.01


cdef struct ScalingState:
    double interval  # of a difference, as a share of each size
    bint noisy       # whether that has to be central


@cython.final
cdef class Scaling(Part):
    """A size for each variable, and for each function a unit and a noise level."""

    cdef public ScalingState state
    cdef Prox prox
    cdef Quadratics model
    cdef Py_ssize_t n
    cdef Lengths lengths
    cdef double* least     # what it had to grow to, for an effect
    cdef double* size
    cdef Py_ssize_t* fails_on_bound
    cdef double* slope     # the norm of each function's gradient, in those sizes
    cdef double* peak      # the most of that so far, which limits what curvature is believed
    cdef double* unit      # about how much the function changes over them
    cdef double* span      # the range of its values, as far as is known
    cdef double* measured  # its noise, as a table has shown it
    cdef double* rounding
    cdef double* noise     # the larger of the two

    def __init__(self, Probes probes, Quadratics model):
        self.set_size(probes.d)
        self.declare_state(&self.state, sizeof(self.state))
        self.prox = probes.prox
        self.lengths = probes.lengths
        self.model = model
        self.n = model.n
        self.size = self.saved("size", self.d)
        self.least = self.saved("least", self.d)
        self.fails_on_bound = self.saved_indices("fails_on_bound", self.d)
        self.peak = self.saved("peak", self.n)
        self.slope = self.saved("slope", self.n)
        self.unit = self.saved("unit", self.n)
        self.span = self.saved("span", self.n)
        self.measured = self.saved("measured", self.n)
        self.rounding = self.saved("rounding", self.n)
        self.noise = self.saved("noise", self.n)
        self.state.interval = sqrt(DBL_EPSILON)

    cdef inline bint is_noisy(self) noexcept nogil:
        return self.state.noisy

    cdef inline double interval(self) noexcept nogil:
        return self.state.interval

    cdef inline Scales scales(self, const double* weights) noexcept nogil:
        return Scales(self.size, self.noise, weights, self.state.interval)

    cdef inline double slope_error(self, Py_ssize_t i) noexcept nogil:
        """Return the error in each entry of function i's measured gradient, in the sizes."""
        return 2 * self.noise[i] / self.state.interval

    cdef void follow(self, const double* x) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(self.d):
            self.least[j] = min(self.least[j], self.largest(j, x[j]))
            self.size[j] = max(self.lengths.of(j, x[j]) or 1, self.least[j])
            if self.fails_on_bound[j]:
                self.size[j] = min(self.size[j], self.room(j, x[j]) or INFINITY)

    cdef inline double largest(self, Py_ssize_t j, double x) noexcept nogil:
        """The most that a size may grow to. One from far away would excuse any violation."""
        return max(LARGEST_SIZE * max(1, fabs(x)), fabs(self.lengths.start[j]))

    cdef inline double room(self, Py_ssize_t j, double x) noexcept nogil:
        return min(x - self.prox.lower[j], self.prox.upper[j] - x)

    cdef void note_failure(self, const double* x, const double* trial) noexcept nogil:
        """Take a trial at which some value is not finite, as x log(x) is not on its bound.

        The way to such a bound is the variable's length from then on.
        """
        cdef Py_ssize_t j
        for j in range(self.d):
            if trial[j] != x[j] and self.room(j, trial[j]) == 0:
                self.fails_on_bound[j] = True

    cdef double effect(self, Py_ssize_t j, bint curved) noexcept nogil:
        """The largest share of a function's unit that a variable accounts for.

        A constraint's slope does not vouch for a tiny size, at which f's might not show.
        """
        cdef bint is_tiny = self.size[j] < TINY_SIZE
        cdef Py_ssize_t i
        cdef double slope, unit
        cdef double most = 0
        for i in range(self.n):
            slope = 0 if i and is_tiny else fabs(self.model.gradient(i)[j])
            if curved:
                slope += self.size[j] * fabs(self.model.curvature(i, j))
            unit = max(self.unit[i], self.span[i] if self.lengths.doubt(j) else 0)
            if unit:
                most = max(most, slope * self.size[j] / unit)
        return most

    cdef double wider(self, Py_ssize_t j, bint curved) noexcept nogil:
        """Return a size at which a variable's effect would show, or 0 if there is no need."""
        cdef double effect = self.effect(j, curved)
        cdef double size = self.size[j]
        cdef double room = self.prox.upper[j] - self.prox.lower[j]
        cdef double most = min(room, self.largest(j, self.model.x[j]))
        cdef double faint = FAINT_FROM_ZERO if self.lengths.doubt(j) else FAINT_EFFECT
        if self.state.noisy:
            faint = FAINT_IN_NOISE
        if effect > faint or most < 2 * size or self.fails_on_bound[j]:
            return 0
        return min(most, size / max(sqrt(effect), 1 / MOST_ENLARGEMENT))

    cdef bint has_faint(self, double size) noexcept nogil:
        """Whether a variable below this size may be faint. Only a measured curvature can tell.

        So may one that starts at 0, whatever its size, if it shows a little slope.
        """
        cdef Py_ssize_t j
        for j in range(self.d):
            if (self.size[j] < size or self.lengths.doubt(j) and self.slopes(j)) and (
                self.wider(j, False)
            ):
                return True
        return False

    cdef bint slopes(self, Py_ssize_t j) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.n):
            if fabs(self.model.gradient(i)[j]) * self.size[j] > self.slope_error(i):
                return True
        return False

    cdef bint widen(self) noexcept nogil:
        """Enlarge the faint variables, and return whether there were any."""
        cdef Py_ssize_t j
        cdef bint news = False
        for j in range(self.d):
            if self.wider(j, True):
                self.least[j] = self.wider(j, True)
                news = True
        self.follow(self.model.x)
        return news

    cdef void note_span(self, Py_ssize_t i, double span) noexcept nogil:
        self.span[i] = max(self.span[i], span)

    cdef bint measure_lengths(self, bint curved, bint at_start) noexcept nogil:
        """Take measured gradients. Return whether some size was far off.

        A size is too long only if it is so for every function, since a range may be understated.
        """
        cdef Py_ssize_t i, j
        cdef double slope, bend, move, longest, shortest, x
        cdef bint news = False
        for j in range(self.d):
            x = self.model.x[j]
            longest = 0
            shortest = INFINITY
            for i in range(self.n):
                slope = fabs(self.model.gradient(i)[j])
                bend = fabs(self.model.curvature(i, j)) if curved else 0
                if self.span[i] > 0 and slope + bend > 0:
                    move = move_by(self.span[i], slope, bend)
                    longest = max(longest, move)
                    shortest = min(shortest, move)
            if longest > 0:
                self.lengths.loosen(j, longest)
                self.lengths.retract(j, longest)
                news |= at_start and self.lengths.limit(j, x, longest)
                news |= curved and self.lengths.extend(j, x, min(shortest, self.lengths.doubt(j)))
        if news:
            memset(self.least, 0, self.d * sizeof(double))
            self.follow(self.model.x)
        return news

    cdef void assess(self, bint afresh) noexcept nogil:
        """Take measured gradients. Units move slowly, or the merit function would never settle."""
        cdef Py_ssize_t i, j
        cdef double slope, bend, terms, unit
        for i in range(self.n):
            slope = 0
            bend = 0
            terms = fabs(self.model.values[i])
            for j in range(self.d):
                slope += square(self.model.gradient(i)[j] * self.size[j])
                bend = max(bend, fabs(self.model.curvature(i, j)) * square(self.size[j]))
                terms += fabs(self.model.gradient(i)[j] * self.model.x[j])
            self.slope[i] = sqrt(slope)
            self.peak[i] = max(bend if afresh else self.peak[i], self.slope[i])
            bend = min(bend, MOST_BEND * self.peak[i])
            unit = self.slope[i] + (CURVED_UNIT if i else 0.5) * bend
            self.unit[i] = unit if afresh else clip(self.unit[i], unit / 2, 2 * unit)
            self.rounding[i] = max(DBL_EPSILON * terms, LEAST_NOISE)
            self.noise[i] = max(self.measured[i], self.rounding[i])

    cdef bint take_noise(self, Py_ssize_t i, double level) noexcept nogil:
        """Take a measured noise level of function i, and return whether it differs from the last.
        """
        cdef double before = self.noise[i]
        self.measured[i] = level if level >= SAME_NOISE * self.rounding[i] else 0
        self.noise[i] = max(self.measured[i], self.rounding[i])
        return not before / SAME_NOISE <= self.noise[i] <= SAME_NOISE * before

    cdef bint choose_interval(self, const Py_ssize_t* matters) noexcept nogil:
        """One set of probes serves all functions, so the noisiest that matters decides.

        Return whether the last interval was far too short.
        """
        cdef Py_ssize_t i
        cdef double before = self.state.interval
        cdef double share = DBL_EPSILON
        for i in range(self.n):
            if matters[i] and (self.unit[i] or self.measured[i]):
                share = max(share, self.noise[i] / (self.unit[i] or fabs(self.model.values[i])))
        self.state.noisy = share > NOISY_SHARE
        self.state.interval = min(WIDEST_INTERVAL, (
            cbrt(share) if self.state.noisy else sqrt(share)))
        return self.state.interval > SAME_INTERVAL * before
