# The search for each variable's central interval.
#
# An interval is right when its second difference stands well above the noise and well below the
# scale on which f varies. Variables whose interval is wrong are probed again. An interval grows
# only while its parabola still fits the narrower probes, so it cannot span a hill unseen.

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memset

from zolk._kernels.part cimport Part
from zolk._kernels.rounding cimport MANY_ULPS
from zolk._kernels.scalar cimport are_below, sign, square
from zolk._kernels.significance cimport PLAIN_SIGMAS, SURE_SIGMAS
from zolk._kernels.values cimport Iterate
from zolk._oracle.oracle cimport Probes

# Growth by this factor cannot step over a hill that the last interval would have seen.
cdef const double INTERVAL_GROWTH = 4.0
# An interval within this factor of the best will do.
cdef const double INTERVAL_SLACK = 4.0
# An interval that shows nothing grows by this factor.
cdef const double BLIND_GROWTH = 16.0
# An interval at which f is not finite is divided by this.
cdef const double FAILURE_CUT = 16.0
# f ignores a variable that shows nothing at this multiple of its size.
cdef const double LONGEST_INTERVAL = 1e8
# The search gets so many rounds.
cdef const int MOST_ROUNDS = 14
# A wider parabola may change the slope by this share, and still count as the same.
cdef const double SLOPE_DRIFT = 0.3
# f counts as zero where it is below this share of a second difference.
cdef const double ZERO_SHARE = 1e-12
# For the first, rough curvatures, this share is enough.
cdef const double ROUGH_ZERO_SHARE = 1e-4


cdef struct SearchState:
    int rounds
    bint far         # whether a variable that shows nothing is probed far beyond its own size
    bint unexplored  # whether some variable showed nothing, and was not


@cython.final
cdef class IntervalSearch(Part):
    """Brackets each variable's interval, as Gill, Murray, Saunders and Wright (1983) do."""

    cdef public SearchState state
    cdef Probes probes
    cdef double* interval   # the one to try; 0 once the variable is done
    cdef double* too_short  # the bracket around it
    cdef double* too_long
    cdef double* slope      # that the too short interval found
    cdef double* curvature
    cdef double* side       # +-1 where f is finite on that side only
    cdef Py_ssize_t* has_effect  # whether any probe of the variable has ever changed f

    def __init__(self, Probes probes):
        self.set_size(probes.d)
        self.declare_state(&self.state, sizeof(self.state))
        self.probes = probes
        self.interval = self.saved("interval", self.d)
        self.too_short = self.saved("too_short", self.d)
        self.too_long = self.saved("too_long", self.d)
        self.slope = self.saved("slope", self.d)
        self.curvature = self.saved("curvature", self.d)
        self.side = self.saved("side", self.d)
        self.has_effect = self.saved_indices("has_effect", self.d)

    cdef bint is_sound(self) noexcept:
        return 0 <= self.state.rounds <= MOST_ROUNDS and are_below(
            self.d, self.has_effect, 2)

    cdef inline bint is_in_first_round(self) noexcept nogil:
        return self.state.rounds == 0

    cdef inline bint left_unexplored(self) noexcept nogil:
        return self.state.unexplored

    cdef void begin(
        self, Iterate at, const double* interval, const Py_ssize_t* variables, Py_ssize_t count,
        bint far,
    ) noexcept nogil:
        cdef Py_ssize_t i, j
        memset(self.interval, 0, self.d * sizeof(double))
        for j in range(count):
            i = variables[j]
            self.interval[i] = interval[i]
            self.too_short[i] = 0
            self.too_long[i] = INFINITY
            self.side[i] = 0
            aim_stencil(self.probes, at, j, i, interval[i], 0)
        self.state = SearchState(0, far, False)
        self.probes.ask_around(at, 2 * count)

    cdef bint mirror(self, Iterate at, const double* step) noexcept nogil:
        """After `begin`, ask only for the other side of each forward `step` that is wide enough.

        Return False if none is. The other variables wait for the next round.
        """
        cdef Py_ssize_t i, j
        cdef Py_ssize_t count = 0
        for j in range(self.probes.free_count):
            i = self.probes.free[j]
            if self.probes.least[i] <= at.x[i] - step[i] <= self.probes.most[i] and (
                2 * fabs(step[i]) > self.interval[i]
            ):
                self.probes.aim(count, i, at.x[i] - step[i])
                self.interval[i] = fabs(step[i])
                count += 1
        if count:
            self.probes.ask_around(at, count)
        return count > 0

    cdef bint ask_again(self, Iterate at) noexcept nogil:
        """After `take` has seen every stencil, return whether any variable needs another."""
        cdef Py_ssize_t i, j
        cdef Py_ssize_t count = 0
        for j in range(self.probes.free_count):
            i = self.probes.free[j]
            if self.interval[i] > 0:
                aim_stencil(self.probes, at, count, i, self.interval[i], self.side[i])
                count += 1
        if count:
            self.state.rounds += 1
            self.probes.ask_around(at, 2 * count)
        return count > 0

    cdef bint take(self, Parabola fit, double f, double wanted, double rough) noexcept nogil:
        """Choose a variable's next interval from its parabola. Return whether to keep this fit.

        A fit whose interval is too short is kept until a better one comes. The aim is the `wanted`
        second difference, but any that shows will do, up to a `rough` one.
        """
        cdef Py_ssize_t i = fit.variable
        cdef bint widened = self.too_short[i] > 0
        cdef bint stands = False
        cdef bint boxed = self.too_long[i] < INFINITY or self.is_cramped(fit)
        cdef bint more = self.state.rounds < MOST_ROUNDS
        if change_seen(fit) > PLAIN_SIGMAS * fit.noise if is_usable(fit) else widened:
            self.has_effect[i] = True
        if not is_usable(fit):
            self.interval[i] = self.avoid_failure(fit) if more else 0
            stands = not (self.interval[i] or widened)
        elif widened and not self.agrees(fit):
            self.too_long[i] = fit.interval
            self.interval[i] = self.within_bracket(fit, 0) if more else 0
        elif widened and not (boxed or is_credible(fit)):
            self.interval[i] = self.look_farther(fit) if more else 0
        else:
            self.interval[i] = self.resize(fit, f, wanted, rough) if more else 0
            stands = self.interval[i] == 0 or self.too_short[i] == fit.interval
        return stands

    # Each of the next four returns the interval to try, or 0 if there is none.

    cdef double avoid_failure(self, Parabola fit) noexcept nogil:
        """After a value that is not finite, try the other side, or else a shorter interval."""
        cdef Py_ssize_t i = fit.variable
        if not fit.one_sided and fit.works and self.state.rounds:
            self.side[i] = sign(fit.works)
            return self.interval[i]
        if self.state.rounds == 0 or self.side[i]:
            self.side[i] = 0  # f may fail here and there, not beyond a wall.
            return 0.5 * fit.interval
        self.too_long[i] = fit.interval
        return self.within_bracket(fit, fit.interval / FAILURE_CUT)

    cdef double resize(self, Parabola fit, double f, double wanted, double rough) noexcept nogil:
        """Scale the interval towards the wanted second difference, which grows as its square."""
        cdef Py_ssize_t i = fit.variable
        cdef double h = fit.interval
        cdef double size = fit.size
        cdef double growth = INTERVAL_GROWTH
        cdef double least = max(wanted / square(INTERVAL_SLACK), 2 * SURE_SIGMAS * fit.noise)
        if fit.difference > max(square(INTERVAL_SLACK) * wanted, rough):
            if h <= size and max(fabs(f), fabs(fit.slope * (fit.slope / fit.curvature))) <= (
                fit.difference * (ROUGH_ZERO_SHARE if rough else ZERO_SHARE)
            ):
                return 0  # At a zero of f, rounding shrinks with the interval, without end.
            self.too_long[i] = h
            return self.within_bracket(fit, h * sqrt(wanted / fit.difference))
        if fit.difference >= (min(least, PLAIN_SIGMAS * fit.noise) if rough else least):
            return 0
        if self.is_at_limit(fit):
            return 0
        if self.is_linear(fit, wanted):
            return 0
        growth = max(
            sqrt(wanted / max(fit.difference, SURE_SIGMAS * fit.noise)),
            2 if is_resolved(fit) else growth)
        self.too_short[i] = h
        self.slope[i] = fit.slope
        self.curvature[i] = fit.curvature
        # A bound may have trimmed what was asked for, and asking again would gain nothing.
        if max(h, self.interval[i]) < ALMOST_WHOLE * size:
            return self.within_bracket(fit, min(h * growth, size))
        return self.look_farther(fit) if is_flat(fit) else self.within_bracket(fit, h * growth)

    cdef bint is_linear(self, Parabola fit, double wanted) noexcept nogil:
        """Whether f is as good as linear. Over a known length, a well measured slope is enough."""
        cdef bint is_whole = fit.interval >= ALMOST_WHOLE * fit.size and (
            not self.probes.lengths.doubt(fit.variable))
        cdef double enough = wanted if is_whole else wanted * (wanted / fit.noise)
        return fabs(fit.slope) * fit.interval >= enough and not is_resolved(fit)

    cdef double look_farther(self, Parabola fit) noexcept nogil:
        """Widen a probe that shows next to nothing, since the variable's unit may be huge.

        Only a stop needs to know that, so the search notes it and goes on, unless it is to look
        `far`.
        """
        if self.is_at_limit(fit) or self.too_long[fit.variable] < INFINITY:
            return 0
        if not self.state.far:
            self.state.unexplored = True
            return 0
        return BLIND_GROWTH * fit.interval

    cdef double within_bracket(self, Parabola fit, double h) noexcept nogil:
        """This interval if it lies in the bracket, else the middle of that until it has closed."""
        cdef double shortest = self.too_short[fit.variable]
        cdef double longest = self.too_long[fit.variable]
        if longest < INTERVAL_SLACK * shortest:
            return 0
        if not shortest < h < longest:
            h = sqrt(shortest) * sqrt(longest)
        return h if h > MANY_ULPS * DBL_EPSILON * fabs(fit.x) else 0

    cdef bint agrees(self, Parabola wide) noexcept nogil:
        """Whether a wider parabola also fits the narrower probes, as it must if it holds."""
        cdef Py_ssize_t i = wide.variable
        cdef double h = self.too_short[i]
        cdef double slope = self.slope[i]
        cdef double curvature = self.curvature[i]
        cdef double noise = SURE_SIGMAS * wide.noise
        cdef double slope_error = (1.5 if wide.one_sided else 0.5) * noise / h
        return (
            fabs(wide.slope - slope) <= slope_error + SLOPE_DRIFT * fabs(slope)
            and fabs(wide.curvature - curvature) * h * h <= noise + 0.5 * fabs(curvature) * h * h)

    cdef inline bint is_at_limit(self, Parabola fit) noexcept nogil:
        return self.is_cramped(fit) or fit.interval >= LONGEST_INTERVAL * fit.size

    cdef inline bint is_cramped(self, Parabola fit) noexcept nogil:
        """Whether the box cut it short, by more than the half that a central probe may lose."""
        return fit.interval < 0.5 * ALMOST_WHOLE * self.interval[fit.variable]
