"""Decides how to measure the gradient at each reference point: as cheaply as will do."""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, cbrt, fabs, isfinite, sqrt

from zolk._kernels.part cimport Part
from zolk._kernels.scalar cimport clip, square
from zolk._survey.central cimport Central
from zolk._survey.forward cimport Forward
from zolk._survey.noise cimport NoiseMeter
from zolk._survey.refine cimport Refiner
from zolk._survey.resting cimport Resting
from zolk._survey.sample cimport SAMPLE_SIZE, Sample
from zolk._survey.secant cimport Secant
from zolk._survey.site cimport Site

cdef enum:
    NOISE, SAMPLE, CURVATURES, CALIBRATION, DIFFERENCES, REFINEMENT

cdef enum:
    EARLY_MOVES = 20  # Later, the cost of all curvatures is small beside the run's.
    MOST_REFINEMENTS = 4


cdef class Survey(Part):
    """`noise` and `beta` are the user's, or -1 and 0 to have them measured."""

    def __init__(self, Site site, double noise, double beta):
        self.set_size(site.d)
        self.site, self.given_noise, self.given_step = site, noise, beta
        self.forward, self.central, self.meter = Forward(site), Central(site), NoiseMeter(site)
        self.refiner, self.resting = Refiner(self.central), Resting(site)
        self.sample, self.secant = Sample(site), Secant(site)
        self.state.absolute_noise = max(noise, 0)
        self.state.relative_noise = 0.5 * DBL_EPSILON
        self.state.wariness = 100

    def parts(self):
        return {
            "forward": self.forward, "central": self.central, "meter": self.meter,
            "refiner": self.refiner, "resting": self.resting, "sample": self.sample,
            "secant": self.secant,
        }

    cdef void begin(self) noexcept nogil:
        """Start at the first point, where nothing is known."""
        self.state.goal = FORWARD
        self.update_noise()
        if self.given_noise < 0:
            self.measure_noise()
        else:
            self.take_first_look()

    cdef int after_move(self, double expected, bint audit) except -1 nogil:
        """Start at a new point, where a gradient step should gain about `expected`."""
        cdef double decrease = self.secant.state.value - self.site.state.value
        cdef Py_ssize_t since, count
        cdef bint stale
        self.state.moves += 1
        self.state.depth, self.state.goal = FORWARD, AUDITED if audit else FORWARD
        self.update_noise()
        # A value near 0 may be a difference of large terms, which round like the last value.
        self.site.state.noise = max(
            self.site.state.noise, 0.01 * DBL_EPSILON * fabs(self.secant.state.f))
        since = self.state.moves - self.state.calibrated
        # Waiting for a share of the moves so far keeps the cost of curvatures small.
        stale = self.secant.state.warp > 0.1 and since >= 3 + self.state.moves // 3
        stale |= self.state.guessed and since >= 30
        if audit and self.given_noise < 0:
            self.measure_noise()
        elif (
            audit or self.central.state.provisional
            or (stale and (self.state.moves > EARLY_MOVES or self.is_noisy()))
            or expected < self.state.wariness * self.design_steps(decrease)
        ):
            self.calibrate()
        else:
            count = self.resting.choose(self.secant.x, 8 + self.state.moves // 2)
            self.state.unreviewed = True
            if stale:
                self.begin_sample(self.resting.chosen, count)
            else:
                self.differ(self.resting.chosen, count)
        return 0

    cdef void deepen(self, int goal) noexcept nogil:
        """Start measuring the same point more thoroughly, up to the depth `goal`."""
        self.state.goal = goal
        self.state.refinements = 0
        self.proceed()

    cdef bint top_up(self, const double* target) noexcept nogil:
        """Probe the skipped coordinates that a step to `target` moves, if there are any."""
        cdef Py_ssize_t count = self.resting.choose_moved(target)
        if count:
            self.differ(self.resting.chosen, count)
        return count > 0

    cdef bint review(self) except -1 nogil:
        """Probe the skipped coordinates that may have come loose. Return True if none has."""
        cdef Py_ssize_t count = 0
        if self.state.unreviewed:
            self.state.unreviewed = False
            count = self.resting.choose_loose(self.secant.gradient)
        if count:
            self.differ(self.resting.chosen, count)
        return count == 0

    cdef void differ(self, const Py_ssize_t* coordinates, Py_ssize_t count) noexcept nogil:
        self.forward.begin(coordinates, count)
        self.state.stage = DIFFERENCES

    cdef int advance(self) except -1 nogil:
        """Take the values. Return 1 when the gradient is ready, 0 if more were asked."""
        if self.state.resampled and isfinite(self.site.probes.state.base_value):
            self.site.settle(self.site.probes.base, self.site.probes.state.base_value)
        self.state.resampled = False
        if self.state.stage == NOISE:
            return self.meter.advance() and self.take_noise()
        if self.state.stage == DIFFERENCES:
            return self.forward.advance() and self.review()
        if self.state.stage == REFINEMENT:
            self.refiner.finish()
            self.state.refinements += 1
            if self.refiner.state.improves and self.state.refinements <= MOST_REFINEMENTS:
                self.calibrate()
                return 0
            self.state.depth = REFINED
            return 1
        if not self.central.advance():
            return 0
        if self.state.stage == SAMPLE:
            self.extend_sample()
            return 0
        if self.state.stage == CURVATURES:
            return self.review()
        self.central.state.first = False
        self.design_forward_steps(INFINITY)
        self.state.depth = max(self.state.depth, CENTRAL, min(self.state.goal, AUDITED))
        return self.proceed()

    cdef bint proceed(self) noexcept nogil:
        """Ask for what the goal still needs. Return True if that is nothing."""
        if self.state.depth >= self.state.goal:
            return True
        if self.state.depth == AUDITED:
            self.refiner.begin()
            self.state.stage = REFINEMENT
        elif self.given_noise < 0:
            self.measure_noise()
        else:
            self.calibrate()
        return False

    cdef void note_fall(self, double fall, double scale) noexcept nogil:
        """The fall in F so far soon says more about f's scale than the first slopes did."""
        cdef double most = 30 * fall if self.state.moves >= 2 and fall > 0 else INFINITY
        self.central.state.span = clip(self.central.state.span, fall, most)
        self.meter.state.harmless = 1e-15 * scale

    cdef bint is_noisy(self) noexcept nogil:
        return self.state.absolute_noise > 1e-13 * max(
            self.central.state.span, fabs(self.site.state.f))

    cdef void measure_noise(self) noexcept nogil:
        cdef Py_ssize_t i, j
        cdef double share = 0.05 if self.is_noisy() else 0.5
        for j in range(self.site.free_count):
            i = self.site.free[j]
            if self.central.state.first:
                self.meter.unit[i] = 2e-6 * self.first_scale(i)
            else:  # The floor is for objectives that round x to float32.
                self.meter.unit[i] = max(share * self.central.step[i], 5e-7 * fabs(self.site.x[i]))
        self.meter.begin(INFINITY if self.central.state.first else self.site.state.noise)
        self.state.stage = NOISE

    cdef bint take_noise(self) noexcept nogil:
        cdef double level = self.meter.state.level, size = fabs(self.site.state.f)
        cdef double before = self.site.state.noise
        cdef Py_ssize_t i
        if level <= 100 * DBL_EPSILON * size:
            self.state.absolute_noise = 0
            self.state.relative_noise = max(level / (size + 1e-300), 0.5 * DBL_EPSILON)
        else:
            self.state.absolute_noise = level
        self.update_noise()
        if self.central.state.first:
            self.take_first_look()
        elif self.state.depth >= CENTRAL and before / 3 < self.site.state.noise < 3 * before:
            self.state.depth = AUDITED
            return self.proceed()
        else:
            if not before / 30 < self.site.state.noise < 30 * before:
                for i in range(self.d):
                    self.central.boost[i] = 1
            self.calibrate()
        return False

    cdef void update_noise(self) noexcept nogil:
        cdef double rounding = 0
        cdef Py_ssize_t i
        # An objective that computes in floating point sees x only to its last bit.
        for i in range(self.d):
            rounding = max(rounding, fabs(self.site.gradient[i] * self.site.x[i]))
        self.site.state.noise = max(
            self.state.absolute_noise, self.state.relative_noise * fabs(self.site.state.f),
            0.5 * DBL_EPSILON * rounding, 1e-290)

    cdef void take_first_look(self) noexcept nogil:
        """Measure all curvatures, or, to save a gradient's cost, only a sample at first."""
        cdef Py_ssize_t i, j, n = self.site.free_count
        cdef double share = 1e-4
        if self.state.absolute_noise > 0 and self.site.state.f != 0:
            share = clip(cbrt(self.site.state.noise / fabs(self.site.state.f)), share, 0.2)
        for j in range(n):
            i = self.site.free[j]
            self.central.step[i] = share * self.first_scale(i)
        if n < 2 * SAMPLE_SIZE or share > 1e-3:
            self.calibrate()
            return
        for j in range(n):
            self.site.metric[self.site.free[j]] = 1 / square(self.width(self.site.free[j]))
        self.begin_sample(self.site.free, n)

    cdef void begin_sample(self, const Py_ssize_t* coordinates, Py_ssize_t count) noexcept nogil:
        self.state.calibrated, self.secant.state.warp = self.state.moves, 0
        if count < 2 * SAMPLE_SIZE:
            self.central.begin(coordinates, count)
            self.state.stage = CURVATURES
        else:
            self.sample.draw(coordinates, count)
            self.central.begin(self.sample.coordinates, SAMPLE_SIZE)
            self.state.stage = SAMPLE

    cdef void extend_sample(self) noexcept nogil:
        """Let the sample speak for the other variables if it is even, else measure them."""
        cdef const Py_ssize_t* others = self.sample.coordinates + SAMPLE_SIZE
        cdef Py_ssize_t count = self.sample.state.count - SAMPLE_SIZE
        cdef bint even = self.sample.is_even(3 if self.central.state.first else 4)
        if not even or self.central.state.provisional or self.is_noisy():
            self.central.begin(others, count)
            self.state.stage = CALIBRATION if self.central.state.first else CURVATURES
            return
        self.sample.extend()
        self.central.state.first, self.state.guessed = False, True
        self.design_steps(INFINITY)
        self.differ(others, count)

    cdef void calibrate(self) noexcept nogil:
        if not self.central.state.first and self.state.refinements == 0:
            self.design_steps(INFINITY)
        self.central.state.provisional = self.site.state.unmeasured = False
        self.central.begin(self.site.free, self.site.free_count)
        self.resting.reset()
        self.state.stage, self.state.calibrated = CALIBRATION, self.state.moves
        self.state.guessed, self.secant.state.warp = False, 0
        # A point that a search chose owes some of its value to luck, so evaluate it afresh.
        if self.is_noisy() and self.state.depth == FORWARD and self.state.moves:
            self.state.resampled, self.site.probes.state.cursor = True, -1

    cdef double design_steps(self, double decrease) noexcept nogil:
        """Fit all steps to the present noise. Return the loss that forward ones risk."""
        cdef Py_ssize_t i
        cdef double wanted = self.central.plain_bend(self.site.state.noise)
        for i in range(self.d):
            if self.site.curvature[i] != 0:
                self.central.step[i] = sqrt(
                    wanted * self.central.boost[i] / fabs(self.site.curvature[i]))
        return self.design_forward_steps(decrease)

    cdef double design_forward_steps(self, double decrease) noexcept nogil:
        """Return the loss that the steps risk.

        A forward step is as wide as a central one while the curvature that corrects it can
        be trusted, or while its bias is small beside the last `decrease` of F.
        """
        cdef Py_ssize_t i, j, n = self.site.free_count
        cdef double noise = self.site.state.noise, c, h, risk = 0
        cdef double doubt = 1 if self.state.guessed else min(1, 10 * self.secant.state.warp)
        cdef double bend = max(1e-5 * decrease / n, 4 * noise) / square(doubt)
        for j in range(n):
            i = self.site.free[j]
            c = fabs(self.site.curvature[i])
            h = min(self.central.step[i], sqrt(bend / self.site.metric[i]))
            h = max(h, 1e-13 * fabs(self.site.x[i]), 1e-150)
            self.site.step[i] = self.given_step if self.given_step > 0 else h
            if c > 0:
                risk += square(noise / h) / c + 0.125 * c * square(doubt * h)
        return risk

    cdef double width(self, Py_ssize_t i) noexcept nogil:
        """The variable's unit as its bounds suggest it, else 1."""
        cdef double width = self.site.prox.upper[i] - self.site.prox.lower[i]
        return width if width <= 1e8 * max(1, fabs(self.site.x[i])) else 1

    cdef double first_scale(self, Py_ssize_t i) noexcept nogil:
        cdef double size = fabs(self.site.x[i])
        return min(
            size if size > 1e-100 else 1, self.site.prox.upper[i] - self.site.prox.lower[i])
