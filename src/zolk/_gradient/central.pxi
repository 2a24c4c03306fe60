# Central differences that find their own intervals, and with them each variable's curvature.
#
# An interval is right when its second difference stands well above the noise and well below the
# scale on which f varies. Variables whose interval is wrong are probed again. An interval grows
# only while its parabola still fits the narrower probes, so it cannot span a hill unseen.

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, copysign, fabs, isfinite, sqrt

cimport zolk._tuning as tuning
from zolk._kernels.part cimport Part
from zolk._kernels.scalar cimport clip, square
from zolk._oracle.oracle cimport Probes
from zolk._prox.prox cimport Prox
from zolk._values cimport Iterate


cdef struct CentralState:
    int rounds
    bint far          # whether a variable that shows nothing is probed far beyond its own size
    bint faint        # whether a variable that seems to be ignored has an effect elsewhere
    bint surprised    # whether some second difference was far too large, as unknown noise makes it
    bint unexplored   # whether some variable showed nothing, and was not
    bint provisional  # whether some entry of the metric is only a guard against a huge step


@cython.final
cdef class CentralDifferences(Part):
    cdef public CentralState state
    cdef Probes probes
    cdef Prox prox
    cdef Derivatives derivatives
    cdef Intervals intervals
    cdef double* too_short  # the bracket around each interval
    cdef double* too_long
    cdef double* slope      # that the too short interval found
    cdef double* curvature
    cdef Py_ssize_t* side   # +-1 where f is finite on that side only
    cdef Py_ssize_t* has_effect  # whether any probe of the variable has ever changed f
    cdef Py_ssize_t* again

    def __init__(self, Probes probes, Derivatives derivatives, Intervals intervals):
        self.set_size(probes.d)
        self.probes, self.prox = probes, probes.prox
        self.derivatives, self.intervals = derivatives, intervals
        self.too_short = self.saved("too_short", self.d)
        self.too_long = self.saved("too_long", self.d)
        self.slope, self.curvature = self.saved("slope", self.d), self.saved("curvature", self.d)
        self.side = self.saved_indices("side", self.d)
        self.has_effect = self.saved_indices("has_effect", self.d)
        self.again = self.scratch_indices(self.d)

    cdef bint is_sound(self) noexcept:
        return 0 <= self.state.rounds <= tuning.MOST_ROUNDS

    cdef inline bint is_provisional(self) noexcept nogil:
        return self.state.provisional

    cdef inline bint saw_faint_effect(self) noexcept nogil:
        return self.state.faint

    cdef inline bint was_surprised(self) noexcept nogil:
        return self.state.surprised

    cdef inline bint left_unexplored(self) noexcept nogil:
        return self.state.unexplored

    cdef void begin_all(self, Iterate at, bint far) noexcept nogil:
        self.state.provisional = self.state.unexplored = self.state.surprised = False
        self.state.far = far
        self.begin(at, self.probes.free, self.probes.free_count)

    cdef void begin(self, Iterate at, const Py_ssize_t* variables, Py_ssize_t count) noexcept nogil:
        cdef Py_ssize_t i, j
        for j in range(count):
            i = variables[j]
            self.too_short[i], self.too_long[i], self.side[i] = 0, INFINITY, 0
        self.state.rounds = 0
        self.ask(at, variables, count)

    cdef void ask(self, Iterate at, const Py_ssize_t* variables, Py_ssize_t count) noexcept nogil:
        cdef Py_ssize_t i, j
        for j in range(count):
            i = variables[j]
            aim_stencil(self.probes, at, j, i, self.intervals.central[i], self.side[i])
        self.probes.ask_around(at, 2 * count)

    cdef bint advance(self, Iterate at, double noise, bint first) noexcept nogil:
        """Take the values. Return False if some variables are asked again."""
        cdef Py_ssize_t i, j, count = 0
        if first:
            self.intervals.raise_f_scale(self.first_f_scale(at, noise))
        for j in range(self.probes.count() // 2):
            i = self.probes.index_of(2 * j)
            if self.take(at, j, fit_stencil(self.probes, at, j, noise), first):
                self.again[count] = i
                count += 1
            elif self.derivatives.offset[i]:
                self.intervals.set_central(i, fabs(self.derivatives.offset[i]))
        if count:
            self.state.rounds += 1
            self.ask(at, self.again, count)
        else:
            self.state.faint = False
            for i in range(self.d):
                self.state.faint |= self.has_effect[i] != 0 and self.derivatives.is_ignored(i)
        return count == 0

    cdef bint take(self, Iterate at, Py_ssize_t j, Parabola fit, bint first) noexcept nogil:
        """Return whether the variable needs another round. A too short fit stands meanwhile."""
        cdef Py_ssize_t i = self.probes.index_of(2 * j)
        cdef bint again, more = self.state.rounds < tuning.MOST_ROUNDS
        cdef bint widened = self.too_short[i] > 0
        cdef bint boxed = self.too_long[i] < INFINITY or self.is_cramped(i, fit)
        self.has_effect[i] |= is_usable(fit) and change_seen(fit) > 2 * tuning.VISIBLE * fit.noise
        if not is_usable(fit):
            again = more and self.avoid_failure(j, fit)
            if not (again or widened):
                self.derivatives.give_up(i)
        elif widened and not self.agrees(i, fit):
            self.too_long[i] = fit.interval
            again = more and self.aim_within(i, at.x[i], 0)
        elif widened and not (boxed or is_credible(fit, at.x[i])):
            again = more and self.look_farther(i, at.x[i], fit)
        else:
            again = more and self.resize(i, at, fit, first)
            if not again or self.too_short[i] == fit.interval:
                self.accept(i, at.x[i], fit)
        return again

    cdef double first_f_scale(self, Iterate at, double noise) noexcept nogil:
        """The decrease that Newton steps along the probed variables predict.

        Near an optimum that is nothing, so the rise over their sizes counts too, up to |f|.
        """
        cdef Py_ssize_t j
        cdef Parabola fit
        cdef double change, decrease = 0, rise = 0
        for j in range(self.probes.count() // 2):
            fit = fit_stencil(self.probes, at, j, noise)
            if is_usable(fit):
                change = fabs(fit.slope * fit.interval)
                decrease += 0.5 * change * (
                    change / max(fit.difference, tuning.RESOLVED * fit.noise))
                rise += fit.difference * is_resolved(fit) / square(tuning.FIRST_INTERVAL)
        return max(decrease, min(fabs(at.f), rise))

    cdef bint avoid_failure(self, Py_ssize_t j, Parabola fit) noexcept nogil:
        """After a value that is not finite, try the other side, or else a shorter interval."""
        cdef Py_ssize_t i = self.probes.index_of(2 * j)
        cdef double h = fit.interval
        cdef bint a_works = isfinite(self.probes.value_of(2 * j))
        cdef bint b_works = isfinite(self.probes.value_of(2 * j + 1))
        if not fit.one_sided and a_works != b_works and self.state.rounds:
            self.side[i] = 1 if a_works == (fit.offset > 0) else -1
        elif self.state.rounds == 0 or self.side[i]:
            self.side[i] = 0  # f may fail here and there, not beyond a wall.
            self.intervals.set_central(i, tuning.NUDGE * h)
        else:
            self.too_long[i] = h
            self.intervals.set_central(i, max(h / tuning.WALL_SHRINK, sqrt(self.too_short[i] * h)))
        return h != 0 and self.too_long[i] >= tuning.BRACKET * self.too_short[i]

    cdef bint agrees(self, Py_ssize_t i, Parabola wide) noexcept nogil:
        """Whether a wider parabola also fits the narrower probes, as it must if it holds."""
        cdef double h = self.too_short[i], slope = self.slope[i], curvature = self.curvature[i]
        cdef double noise = tuning.RESOLVED * wide.noise
        cdef double slope_error = (0.5 + wide.one_sided) * noise / h
        return (
            fabs(wide.slope - slope) <= slope_error + tuning.SLOPE_DRIFT * fabs(slope)
            and fabs(wide.curvature - curvature) * h * h <= noise + 0.5 * fabs(curvature) * h * h)

    cdef bint resize(self, Py_ssize_t i, Iterate at, Parabola fit, bint first) noexcept nogil:
        """Choose a better interval if this one will not do, and say whether one was chosen."""
        cdef double h = fit.interval, wanted = self.intervals.wanted_difference(i, fit.noise)
        cdef double least = wanted / tuning.TOO_SHORT, most = tuning.TOO_LONG * wanted
        cdef double x = at.x[i], size = own_size(x), growth
        if first:
            least = min(least, tuning.ROUGH_LEAST * fit.noise)
            most = max(most, tuning.ROUGH_MOST * self.intervals.f_scale())
        if fit.difference > most:
            self.state.surprised = True
            if at.f == 0 and fabs(fit.slope) <= tuning.RESOLVED * fit.error:
                return False  # At a zero of f, rounding shrinks with the interval, without end.
            self.too_long[i] = h
            return self.aim_within(i, x, h * max(sqrt(wanted / fit.difference), tuning.MOST_SHRINK))
        if fit.difference >= max(least, tuning.VISIBLE * fit.noise):
            return False
        if self.is_at_limit(i, x, fit):
            return False
        if fabs(fit.slope) * h >= wanted * (wanted / fit.noise) and not is_resolved(fit):
            return False  # f is as good as linear in this variable.
        growth = sqrt(wanted / max(fit.difference, tuning.RESOLVED * fit.noise))
        growth = max(growth, 2 if is_resolved(fit) else tuning.INTERVAL_GROWTH)
        self.too_short[i], self.slope[i], self.curvature[i] = h, fit.slope, fit.curvature
        # A bound may have trimmed what was asked for, and asking again would gain nothing.
        if max(h, self.intervals.central[i]) < tuning.ALMOST_WHOLE * size:
            return self.aim_within(i, x, min(h * growth, size))
        if is_flat(fit):
            return self.look_farther(i, x, fit)
        return self.aim_within(i, x, h * growth)

    cdef inline bint is_at_limit(self, Py_ssize_t i, double x, Parabola fit) noexcept nogil:
        return self.is_cramped(i, fit) or fit.interval >= tuning.LONGEST_INTERVAL * own_size(x)

    cdef inline bint is_cramped(self, Py_ssize_t i, Parabola fit) noexcept nogil:
        return fit.interval < tuning.CRAMPED * self.intervals.central[i]

    cdef bint look_farther(self, Py_ssize_t i, double x, Parabola fit) noexcept nogil:
        """A variable that shows next to nothing may have a huge unit.

        Unless its slope holds up as the interval grows, only a stop needs to know.
        """
        if self.is_at_limit(i, x, fit) or self.too_long[i] < INFINITY:
            return False
        cdef bint slope_holds = fit.interval > self.too_short[i] and (
            fabs(fit.slope - self.slope[i]) < 0.5 * fabs(self.slope[i]))
        cdef bint go_on = self.state.far or slope_holds
        self.state.unexplored |= not go_on
        return go_on and self.aim_within(i, x, tuning.FAR_GROWTH * fit.interval)

    cdef bint aim_within(self, Py_ssize_t i, double x, double h) noexcept nogil:
        """Try this interval next, or else bisect the bracket. Return False if that has closed."""
        if self.too_long[i] < tuning.BRACKET * self.too_short[i]:
            return False
        if not self.too_short[i] < h < self.too_long[i]:
            h = sqrt(self.too_short[i]) * sqrt(self.too_long[i])
        self.intervals.set_central(i, h)
        return h > tuning.LEAST_ULPS * DBL_EPSILON * fabs(x)

    cdef void accept(self, Py_ssize_t i, double x, Parabola fit) noexcept nogil:
        if is_flat(fit) and fit.interval >= 0.5 * own_size(x):  # f ignores it, so it stays put.
            fit.slope = fit.error = fit.difference = fit.rise = 0
        cdef bint resolved = is_resolved(fit)
        cdef double metric = clip(
            self.choose_metric(i, x, fit), tuning.LEAST_METRIC, tuning.MOST_METRIC)
        if resolved and self.prox.separable and fit.curvature + self.prox.l2[i] < 0:
            # On a crest the tangent is level, but the chord shows the way down.
            fit.slope = copysign(
                max(fabs(fit.slope), 0.5 * fit.difference / fit.interval), fit.slope or -fit.offset)
        self.derivatives.set_slope(i, fit.slope, fit.error)
        self.derivatives.set_curvature(i, fit.curvature if resolved else 0, metric)
        self.derivatives.set_probe(i, fit.offset, fit.rise)
        if self.side[i] * fit.slope > metric * fit.interval:
            self.derivatives.hold_at_wall(i)
            self.state.provisional = True

    cdef double choose_metric(self, Py_ssize_t i, double x, Parabola fit) noexcept nogil:
        """The size of the curvature, raised if its Newton step would go implausibly far."""
        cdef double metric = max(fit.difference, 2 * fit.noise) / square(fit.interval)
        cdef double reach = tuning.REACH * max(1, fabs(x))
        cdef double room = x - self.prox.lower[i] if fit.slope > 0 else self.prox.upper[i] - x
        cdef bint resolved = is_resolved(fit)
        cdef bint confirmed = resolved and 0.5 < fit.curvature / self.derivatives.curvature[i] < 2
        if not resolved:
            reach = min(reach, self.too_long[i])
        if fabs(fit.slope) > metric * reach and not confirmed and (room > reach or not resolved):
            self.state.provisional |= resolved
            return fabs(fit.slope) / reach
        return metric
