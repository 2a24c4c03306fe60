"""Three-point differences that find their own steps, and with them each variable's scale.

A step is right when its second difference stands well above the noise and well below the
scale on which f varies. Coordinates whose step is wrong are probed again.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, cbrt, copysign, fabs, isfinite, sqrt

from zolk._kernels.part cimport Part
from zolk._kernels.scalar cimport clip, square
from zolk._survey.site cimport Site

cdef enum:
    MOST_ROUNDS = 8
    RESOLVED = 8  # A second difference of pure noise has a deviation of 2.45 noises.


cdef class Central(Part):
    def __init__(self, Site site):
        self.set_size(site.d)
        self.site, self.probes = site, site.probes
        self.step = self.saved("step", self.d)
        self.boost = self.saved("boost", self.d)
        self.too_short = self.saved("too_short", self.d)
        self.too_long = self.saved("too_long", self.d)
        self.side = self.saved_indices("side", self.d)
        self.again = self.scratch_indices(self.d)
        self.state.first = True
        cdef Py_ssize_t i
        for i in range(self.d):
            self.boost[i] = 1

    cdef void begin(self, const Py_ssize_t* coordinates, Py_ssize_t count) noexcept nogil:
        cdef Py_ssize_t i, j
        for j in range(count):
            i = coordinates[j]
            self.too_short[i], self.too_long[i], self.side[i] = 0, INFINITY, 0
            self.aim(j, i, self.step[i])
        self.state.rounds = 0
        self.site.ask(2 * count)

    cdef void aim(self, Py_ssize_t j, Py_ssize_t i, double h) noexcept nogil:
        """Make probes 2j and 2j + 1: either side of x, or both on the side with room."""
        cdef double x = self.site.x[i], a, b
        cdef double lower = self.site.prox.lower[i], upper = self.site.prox.upper[i]
        cdef double up = upper - x if self.side[i] >= 0 else 0
        cdef double down = x - lower if self.side[i] <= 0 else 0
        h = max(h, 16 * DBL_EPSILON * fabs(x), 1e-150)
        if min(up, down) >= min(h, 0.5 * max(up, down)) / 2:
            a = min(h, up, down)
            b = -a
        else:
            a = copysign(min(h, 0.5 * max(up, down)), up - down)
            b = 2 * a
        self.probes.index[2 * j] = self.probes.index[2 * j + 1] = i
        self.probes.position[2 * j] = clip(x + a, lower, upper)
        self.probes.position[2 * j + 1] = clip(x + b, lower, upper)

    cdef bint is_centred(self, Py_ssize_t i) noexcept nogil:
        """Whether the box has room for this variable's step on both sides."""
        cdef double x = self.site.x[i], h = 0.99 * self.step[i]
        return self.site.prox.lower[i] <= x - h and x + h <= self.site.prox.upper[i]

    cdef Parabola fit(self, Py_ssize_t j) noexcept nogil:
        cdef Py_ssize_t i = self.probes.index[2 * j]
        cdef double a = self.probes.position[2 * j] - self.site.x[i]
        cdef double b = self.probes.position[2 * j + 1] - self.site.x[i]
        cdef double f = self.site.state.f
        cdef double fa = self.probes.values[2 * j], fb = self.probes.values[2 * j + 1]
        cdef Parabola fit
        fit.curvature = 2 * ((fa - f) / a - (fb - f) / b) / (a - b)
        fit.slope = (fa - f) / a - 0.5 * fit.curvature * a
        fit.step = fabs(a)
        fit.bend = fabs(fit.curvature * a * a)
        fit.noise = max(self.site.state.noise, 0.5 * DBL_EPSILON * max(fabs(fa), fabs(fb)))
        fit.lopsided = (a > 0) == (b > 0)
        fit.error = (2.55 if fit.lopsided else 0.71) * fit.noise / fit.step
        if min(fa, fb) == f and not fit.lopsided and fit.noise < 1e-5 * fit.bend:
            fit.slope = 0  # f is flat on one side, as a hinge is, so the rise is no way down.
        fit.cramped = fit.step < 0.49 * self.step[i]
        return fit

    cdef double plain_bend(self, double noise) noexcept nogil:
        # Balances noise against the third derivative if that is of f's own scale.
        return noise * clip(cbrt(self.state.span / noise), 30, 1e6)

    cdef bint advance(self) noexcept nogil:
        """Take the values. Return False if some coordinates are asked again."""
        cdef Py_ssize_t i, j, count = 0
        cdef Parabola fit
        cdef bint last = self.state.rounds == MOST_ROUNDS
        self.update_span()
        for j in range(self.probes.state.count // 2):
            i, fit = self.probes.index[2 * j], self.fit(j)
            if not isfinite(fit.slope + fit.bend):
                if last or not self.avoid_failure(j):
                    self.site.gradient[i] = self.site.error[i] = 0
                    self.site.state.unmeasured = True
                    continue
            elif last or not self.resize(i, fit):
                self.accept(i, fit)
                continue
            self.again[count] = i
            count += 1
        for j in range(count):
            self.aim(j, self.again[j], self.step[self.again[j]])
        if count:
            self.state.rounds += 1
            self.site.ask(2 * count)
        return count == 0

    cdef void update_span(self) noexcept nogil:
        """Count the fall in f that Newton steps along the coordinates promise."""
        cdef Py_ssize_t j
        cdef Parabola fit
        cdef double promise = 0
        if not self.state.first:
            return
        for j in range(self.probes.state.count // 2):
            fit = self.fit(j)
            if isfinite(fit.slope + fit.bend):
                promise += 0.5 * fabs(fit.slope * fit.step) * (
                    fabs(fit.slope * fit.step) / max(fit.bend, RESOLVED * fit.noise))
        self.state.span = max(self.state.span, promise)

    cdef bint avoid_failure(self, Py_ssize_t j) noexcept nogil:
        """After a value that is not finite: try the other side, else a shorter step."""
        cdef Py_ssize_t i = self.probes.index[2 * j]
        cdef double a = self.probes.position[2 * j] - self.site.x[i]
        cdef double b = self.probes.position[2 * j + 1] - self.site.x[i]
        cdef bint a_works = isfinite(self.probes.values[2 * j])
        cdef bint b_works = isfinite(self.probes.values[2 * j + 1])
        if a * b < 0 and a_works != b_works:
            self.side[i] = 1 if a_works else -1
        elif self.state.rounds == 0 or self.side[i]:
            self.side[i] = 0  # f may fail here and there, not beyond a wall
            self.step[i] = 0.6 * fabs(a)
        else:
            self.too_long[i] = fabs(a)
            self.step[i] = max(fabs(a) / 30, sqrt(self.too_short[i] * fabs(a)))
        return a != 0

    cdef bint resize(self, Py_ssize_t i, Parabola fit) noexcept nogil:
        """Choose a better step if this one will not do, and say whether one was chosen."""
        cdef double h = fit.step, wanted = self.boost[i] * self.plain_bend(fit.noise)
        cdef double least = wanted / 9, most = 16 * wanted
        cdef double longest = 1e8 * max(1, fabs(self.site.x[i]))
        if self.state.first:  # Far from the optimum a rough gradient serves.
            least, most = min(least, 100 * fit.noise), max(most, 1e-4 * self.state.span)
        if fit.bend > most:
            self.too_long[i] = h
            h *= max(sqrt(wanted / fit.bend), 1e-3)
        elif fit.bend >= max(least, RESOLVED * fit.noise) or fit.cramped or h >= longest:
            return False
        elif fit.bend >= RESOLVED * fit.noise:
            self.too_short[i] = h
            h *= sqrt(wanted / fit.bend)
        elif fabs(fit.slope) * h >= wanted * (wanted / fit.noise):
            return False  # f is as good as linear in this variable
        else:
            self.too_short[i] = h
            h *= max(sqrt(wanted / fit.noise / RESOLVED), square(2 + 2 * self.state.rounds))
        if self.too_long[i] < 3 * self.too_short[i]:
            return False
        if not self.too_short[i] < h < self.too_long[i]:
            h = sqrt(self.too_short[i]) * sqrt(self.too_long[i])
        self.step[i] = min(h, longest)
        return h > 16 * DBL_EPSILON * fabs(self.site.x[i])

    cdef void accept(self, Py_ssize_t i, Parabola fit) noexcept nogil:
        cdef double x = self.site.x[i], reach = 100 * max(1, fabs(x))
        cdef double room = (
            x - self.site.prox.lower[i] if fit.slope > 0 else self.site.prox.upper[i] - x)
        cdef bint resolved = fit.bend >= RESOLVED * fit.noise
        cdef double metric = max(fit.bend, 2 * fit.noise) / square(fit.step)
        cdef bint confirmed = resolved and 0.5 < fit.curvature / self.site.curvature[i] < 2
        if not resolved:
            reach = min(reach, self.too_long[i])
        # A curvature measured at one point alone says little about points far from it.
        if fabs(fit.slope) > metric * reach and not confirmed and (room > reach or not resolved):
            metric = fabs(fit.slope) / reach
            self.state.provisional |= resolved
        if resolved and self.site.prox.separable and fit.curvature + self.site.prox.l2[i] < 0:
            # On a crest the tangent is level, but the chord shows the way down.
            fit.slope = copysign(max(fabs(fit.slope), 0.5 * fit.bend / fit.step), fit.slope)
        self.site.gradient[i] = fit.slope
        self.site.error[i] = fit.error
        self.site.curvature[i] = fit.curvature if resolved else 0
        self.site.metric[i] = clip(metric, 1e-280, 1e280)
        self.step[i] = fit.step
