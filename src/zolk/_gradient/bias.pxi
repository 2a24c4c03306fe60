# A second look with wider intervals, which shows how wrong the central differences are.
#
# The two slopes differ by noise and by the third derivative. That gives each variable its best
# interval, and shows whether f is smooth here.

cimport cython
from libc.math cimport cbrt, fabs, hypot

cimport zolk._tuning as tuning
from zolk._kernels.part cimport Part
from zolk._kernels.scalar cimport clip, square
from zolk._oracle.oracle cimport Probes
from zolk._prox.prox cimport Prox
from zolk._values cimport Iterate


cdef struct BiasState:
    bint kinked  # whether some curvature faded as its interval grew, as it does at a kink

cdef struct Finding:
    # What the wide stencil shows of one variable
    double difference  # the second difference of the narrow stencil
    double bias        # of the narrow slope
    double growth      # the factor that makes the interval best
    bint kinked


@cython.final
cdef class BiasCheck(Part):
    cdef public BiasState state
    cdef Probes probes
    cdef Prox prox
    cdef Derivatives derivatives
    cdef Intervals intervals

    def __init__(self, Probes probes, Derivatives derivatives, Intervals intervals):
        self.set_size(probes.d)
        self.probes, self.prox = probes, probes.prox
        self.derivatives, self.intervals = derivatives, intervals

    cdef inline bint saw_kink(self) noexcept nogil:
        return self.state.kinked

    cdef void begin(self, Iterate at, const Py_ssize_t* side) noexcept nogil:
        cdef Py_ssize_t i, j
        for j in range(self.probes.free_count):
            i = self.probes.free[j]
            aim_stencil(
                self.probes, at, j, i, tuning.WIDER_INTERVAL * self.intervals.central[i], side[i])
        self.probes.ask_around(at, 2 * self.probes.free_count)

    cdef bint finish(self, Iterate at, double noise) noexcept nogil:
        """Take the values. Return whether the new intervals promise a much better gradient."""
        cdef Py_ssize_t i, j
        cdef Parabola wide
        cdef Finding found
        cdef double h, error, weight, before = 0, after = 0
        cdef bint look_closer = False
        self.state.kinked = False
        for j in range(self.probes.free_count):
            i, wide = self.probes.free[j], fit_stencil(self.probes, at, j, noise)
            h, error = self.intervals.central[i], self.derivatives.error[i]
            if not (is_usable(wide) and wide.interval > tuning.LEAST_WIDER * h and error > 0):
                continue
            found = self.compare(i, at.x[i], wide)
            self.state.kinked |= found.kinked
            look_closer |= found.kinked and found.difference > tuning.ROOM_TO_LOOK * wide.noise
            weight = 1 / self.derivatives.metric[i]
            before += weight * (square(error) + square(found.bias))
            after += weight * (
                square(error / found.growth) + square(found.bias * square(found.growth)))
            self.apply(i, found, wide.noise)
        return look_closer or (
            after < tuning.WORTHWHILE * before and before > tuning.HARMLESS_ERROR * noise)

    cdef Finding compare(self, Py_ssize_t i, double x, Parabola wide) noexcept nogil:
        cdef double h = self.intervals.central[i], error = self.derivatives.error[i]
        cdef double curvature = self.derivatives.curvature[i], fading = 1
        cdef double difference = fabs(curvature) * h * h, ratio = wide.interval / h, growth
        # The bias grows as the interval squared. Noise may hide as much again as `error`.
        cdef double bias = (
            (fabs(wide.slope - self.derivatives.gradient[i]) + error) / (square(ratio) - 1))
        if wide.one_sided and self.is_centred(i, x):
            bias = error  # A one-sided slope's bias says nothing about a central one's.
        if difference > tuning.COMPARABLE * wide.noise:
            fading = fabs(wide.curvature / curvature)
        if fading < tuning.KINK_FADING and self.prox.lower[i] < x < self.prox.upper[i]:
            # A rounded corner looks like a kink from afar, so look again from closer.
            return Finding(difference, bias, tuning.LEAST_GROWTH, True)
        growth = clip(cbrt(tuning.BEST_BIAS * error / bias), tuning.LEAST_GROWTH, ratio)
        if (
            difference * square(growth) > self.intervals.f_scale() or difference == 0
            or fading < tuning.SOME_FADING or not is_credible(wide, x)
        ):
            growth = min(growth, 1)
        return Finding(difference, bias, growth, False)

    cdef bint is_centred(self, Py_ssize_t i, double x) noexcept nogil:
        """Whether the box has room for this variable's interval on both sides."""
        cdef double h = tuning.ALMOST_WHOLE * self.intervals.central[i]
        return self.probes.least[i] <= x - h and x + h <= self.probes.most[i]

    cdef void apply(self, Py_ssize_t i, Finding found, double noise) noexcept nogil:
        cdef double best = found.difference * square(found.growth)
        self.derivatives.set_slope(
            i, self.derivatives.gradient[i], hypot(self.derivatives.error[i], found.bias))
        self.intervals.set_central(i, self.intervals.central[i] * found.growth)
        if found.difference > 0:
            self.intervals.prefer(i, max(best, tuning.LEAST_DIFFERENCE * noise), noise)
