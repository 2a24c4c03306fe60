# The stages of a self-tuning gradient estimate: what each asks for, and which one follows it.

from libc.math cimport INFINITY, cbrt

cimport zolk._tuning as tuning
from zolk._kernels.scalar cimport clip, square
from zolk._oracle.oracle cimport Probes
from zolk._prox.prox cimport Prox
from zolk._values cimport BIAS_CHECKED, CENTRAL, FORWARD, NOISE_CHECKED, EndSlope, Estimate, Iterate

cdef enum:
    # What the pending probes measure
    NOISE, SAMPLED_CURVATURES, SOME_CURVATURES, ALL_CURVATURES, SLOPES, BIAS

cdef struct AdaptiveState:
    int stage
    int accuracy
    int wanted_accuracy
    int bias_checks
    double forward_margin  # how far the expected decrease must exceed the loss to forward errors
    double misfit          # how far f has strayed from a quadratic since curvatures were measured
    double noise_then      # when all curvatures were last measured
    Py_ssize_t tabled_at   # the iterate at which a table last measured the noise
    Py_ssize_t measured_at  # the iterate at which they were
    bint has_curvatures
    bint guessed           # whether most curvatures were inferred, not measured
    bint unreviewed        # whether the active set has yet to be checked against the new slopes
    bint unfamiliar        # whether f is another sample than the one that the curvatures are of


cdef class Stages(GradientEstimator):
    """`noise` and `beta` are the user's, or -1 and 0 to have them measured."""

    cdef public AdaptiveState state
    cdef Probes probes
    cdef Prox prox
    cdef bint measures_noise
    cdef Derivatives derivatives
    cdef Noise noise
    cdef Intervals intervals
    cdef DifferenceTable table
    cdef ForwardDifferences forward
    cdef CentralDifferences central
    cdef BiasCheck bias
    cdef CurvatureSample sample
    cdef ActiveSet active
    cdef Secant secant
    cdef Inference inference

    def __init__(self, Probes probes, double noise, double beta):
        self.set_size(probes.d)
        self.probes, self.prox, self.measures_noise = probes, probes.prox, noise < 0
        self.derivatives, self.noise = Derivatives(self.d, 1), Noise(self.d, max(noise, 0))
        self.intervals, self.table = Intervals(probes, beta), DifferenceTable(probes)
        self.forward = ForwardDifferences(probes, self.derivatives, True)
        self.central = CentralDifferences(probes, self.derivatives, self.intervals)
        self.bias = BiasCheck(probes, self.derivatives, self.intervals)
        self.sample = CurvatureSample(probes, self.derivatives)
        self.active, self.secant = ActiveSet(probes), Secant(self.d)
        self.inference = Inference(self.derivatives, self.secant)
        self.state.forward_margin = tuning.FORWARD_MARGIN

    def parts(self):
        return {
            "derivatives": self.derivatives, "noise": self.noise, "intervals": self.intervals,
            "table": self.table, "forward": self.forward, "central": self.central,
            "bias": self.bias, "sample": self.sample, "active": self.active, "secant": self.secant,
            "inference": self.inference,
        }

    cdef bint is_sound(self) noexcept:
        return (
            NOISE <= self.state.stage <= BIAS
            and 0 <= self.state.bias_checks <= tuning.MOST_BIAS_CHECKS + 1
            and FORWARD <= self.state.accuracy <= BIAS_CHECKED
            and FORWARD <= self.state.wanted_accuracy <= BIAS_CHECKED)

    cdef bint could_ask(self, Py_ssize_t count) noexcept:
        if self.state.stage == SAMPLED_CURVATURES and self.d < 2 * tuning.SAMPLE_SIZE:
            return False
        return count <= (tuning.LONG_TABLE if self.state.stage == NOISE else 2 * self.d + 1)

    cdef bint take_values(self, Iterate at) except -1 nogil:
        cdef double noise = self.noise.level()
        if self.state.stage == NOISE:
            return self.table.advance(at) and self.take_noise(at)
        if self.state.stage == SLOPES:
            return self.forward.advance(at, noise, 0) and self.review_active_set(at)
        if self.state.stage == BIAS:
            return self.take_bias(at)
        if has_witness(self.probes):
            if not is_noise_ruled_out(self.probes, at):
                self.measure_noise(at)
                return False
            self.state.tabled_at = at.k
        if not self.central.advance(at, noise, not self.state.has_curvatures):
            return False
        if self.state.stage == SAMPLED_CURVATURES:
            return self.take_sample(at)
        if self.state.stage == SOME_CURVATURES:
            return self.review_active_set(at)
        return self.take_all_curvatures(at)

    # ---- What to measure

    cdef inline bint is_noisy(self, Iterate at) noexcept nogil:
        return self.noise.matters(at.f, self.intervals.f_scale())

    cdef bint are_curvatures_stale(self, Iterate at) noexcept nogil:
        cdef Py_ssize_t age = at.k - self.state.measured_at
        cdef Py_ssize_t life = tuning.CURVATURE_LIFE + at.k // tuning.CURVATURE_LIFE_DIVISOR
        return (self.state.misfit > tuning.STALE_MISFIT and age >= life) or (
            self.state.guessed and age >= tuning.GUESS_LIFE)

    cdef bint could_resolve_more(self) noexcept nogil:
        """Whether the rounding that hid some curvature has since shrunk along with f."""
        cdef Py_ssize_t i, j
        if self.noise.level() < tuning.QUIETER * self.state.noise_then:
            for j in range(self.probes.free_count):
                i = self.probes.free[j]
                if self.derivatives.curvature[i] == 0 and self.active.age[i] == 0:
                    return True
        return False

    cdef bint needs_all_curvatures(self, Iterate at) noexcept nogil:
        return self.central.is_provisional() or self.could_resolve_more() or (
            self.are_curvatures_stale(at) and (at.k > tuning.EARLY_ITERATIONS or self.is_noisy(at)))

    cdef bint pursue_accuracy(self, Iterate at) noexcept nogil:
        """Ask for what the wanted accuracy still needs. Return True if that is nothing."""
        if self.state.accuracy >= self.state.wanted_accuracy:
            return True
        if self.state.accuracy == NOISE_CHECKED and self.knows_noise(at):
            self.bias.begin(at, self.central.side)
            self.state.stage = BIAS
        elif not self.knows_noise(at):
            self.measure_noise(at)
        else:
            self.measure_all_curvatures(at)
        return False

    cdef double fit_intervals(self, Iterate at, double decrease) noexcept nogil:
        """Fit all intervals to the present noise. Return the loss that forward ones risk."""
        cdef Estimate known = self.estimate(at)
        self.intervals.fit_central(&known)
        return self.fit_forward_intervals(at, decrease)

    cdef double fit_forward_intervals(self, Iterate at, double decrease) noexcept nogil:
        cdef Estimate known = self.estimate(at)
        cdef double error = min(1, tuning.CURVATURE_DECAY * self.state.misfit)
        return self.intervals.fit_forward(at, &known, 1 if self.state.guessed else error, decrease)

    # ---- The noise

    cdef inline bint knows_noise(self, Iterate at) noexcept nogil:
        """Whether it was given, or measured at this iterate. A bias check needs no less."""
        return not self.measures_noise or self.state.tabled_at == at.k

    cdef void measure_noise(self, Iterate at) noexcept nogil:
        cdef Estimate known = self.estimate(at)
        if self.state.has_curvatures:
            self.table.begin_again(at, &known, self.intervals.central)
        else:
            self.table.begin_first(at)
        self.state.stage = NOISE

    cdef bint take_noise(self, Iterate at) noexcept nogil:
        cdef double before = self.noise.level()
        self.state.tabled_at = at.k
        self.noise.take_measurement(at, self.table.level())
        self.noise.update(at, self.derivatives, 0)
        if not self.state.has_curvatures:
            self.measure_first_curvatures(at)
            return False
        if (
            self.state.accuracy >= CENTRAL and self.is_noise_within(before, tuning.SAME_NOISE)
            and not self.central.left_unexplored()
        ):
            self.state.accuracy = NOISE_CHECKED
            return self.pursue_accuracy(at)
        if not self.is_noise_within(before, tuning.NEW_NOISE):
            self.intervals.forget_widening()
        self.measure_all_curvatures(at)
        return False

    cdef inline bint is_noise_within(self, double before, double factor) noexcept nogil:
        return before / factor < self.noise.level() < factor * before

    # ---- Slopes alone

    cdef void measure_cheaply(self, Iterate at, EndSlope end) noexcept nogil:
        """Probe the variables outside the active set, and sample curvatures if they are stale."""
        cdef Py_ssize_t count = self.active.release_free(at, self.secant.x)
        self.state.unreviewed = True
        if self.are_curvatures_stale(at):
            self.sample_curvatures(at, self.active.released, count)
        else:
            if count > 1 and not self.is_noisy(at):
                count = self.active.withhold(self.inference.choose(at, end), count)
            self.measure_slopes(at, self.active.released, count)

    cdef void measure_from_guess(self, Iterate at) noexcept nogil:
        """Probe all variables, with the curvatures of another time as a guess."""
        self.state.guessed, self.state.measured_at, self.state.misfit = True, at.k, 0
        self.noise.update(at, self.derivatives, 0)
        self.fit_intervals(at, 0)
        self.measure_slopes(at, self.probes.free, self.probes.free_count)

    cdef void measure_slopes(
        self, Iterate at, const Py_ssize_t* variables, Py_ssize_t count
    ) noexcept nogil:
        self.forward.begin(at, self.intervals.forward, variables, count)
        self.state.stage = SLOPES

    cdef bint measure_released(self, Iterate at, Py_ssize_t count) noexcept nogil:
        if count:
            self.measure_slopes(at, self.active.released, count)
        return count > 0

    cdef bint review_active_set(self, Iterate at) except -1 nogil:
        """Probe the skipped variables that may have come loose. Return True if none has."""
        self.inference.finish(at)
        if self.state.unfamiliar and self.measure_missed_curvatures(at):
            return False
        if not self.state.unreviewed:
            return True
        self.state.unreviewed = False
        cdef Estimate known = self.estimate(at)
        return not self.measure_released(
            at, self.active.release_loose(at, &known, self.secant.gradient))

    # ---- Slopes and curvatures

    cdef void measure_first_curvatures(self, Iterate at) noexcept nogil:
        """Measure all curvatures or, to save a gradient's cost, only a sample at first."""
        cdef Py_ssize_t i, j, n = self.probes.free_count
        cdef double share = tuning.FIRST_INTERVAL
        if not self.noise.is_only_rounding() and at.f != 0:
            share = clip(cbrt(self.noise.level() / fabs(at.f)), share, tuning.WIDEST_FIRST_INTERVAL)
        # A tied variable may be probed later.
        self.intervals.guess_central(at, share, self.prox.free, self.prox.free_count)
        if (
            n < 2 * tuning.SAMPLE_SIZE or share > tuning.WIDEST_SAMPLED_INTERVAL
            or self.state.wanted_accuracy >= CENTRAL
        ):
            self.measure_all_curvatures(at)
            return
        for j in range(n):
            i = self.probes.free[j]
            self.derivatives.set_curvature(i, 0, 1 / square(box_unit(self.prox, i, at.x[i])))
        self.sample_curvatures(at, self.probes.free, n)

    cdef bint measure_missed_curvatures(self, Iterate at) noexcept nogil:
        """The last sample may have lacked all terms with some variable. Return whether any did."""
        cdef Py_ssize_t count = self.active.release_flat(self.derivatives.curvature)
        self.state.unfamiliar = False
        if count:
            self.intervals.guess_central(at, tuning.FIRST_INTERVAL, self.active.released, count)
            self.central.begin(at, self.active.released, count)
            self.state.stage = SOME_CURVATURES
        return count > 0

    cdef void sample_curvatures(
        self, Iterate at, const Py_ssize_t* variables, Py_ssize_t count
    ) noexcept nogil:
        self.state.measured_at, self.state.misfit = at.k, 0
        self.inference.clear()
        if count < 2 * tuning.SAMPLE_SIZE:
            self.central.begin(at, variables, count)
            self.state.stage = SOME_CURVATURES
        else:
            self.central.begin(at, self.sample.draw(variables, count), tuning.SAMPLE_SIZE)
            self.state.stage = SAMPLED_CURVATURES

    cdef bint take_sample(self, Iterate at) noexcept nogil:
        """Let the sample speak for the other variables if it is even, else measure them."""
        cdef bint first = not self.state.has_curvatures
        cdef double spread = tuning.FIRST_SAMPLE_SPREAD if first else tuning.SAMPLE_SPREAD
        if (
            not self.sample.is_even(spread) or self.central.is_provisional() or self.is_noisy(at)
            or self.sample.is_level()
        ):
            self.central.begin(at, self.sample.others(), self.sample.other_count())
            self.state.stage = ALL_CURVATURES if first else SOME_CURVATURES
            return False
        self.sample.extend()
        self.noise.update(at, self.derivatives, 0)
        self.state.has_curvatures = self.state.guessed = True
        self.fit_intervals(at, INFINITY)
        self.measure_slopes(at, self.sample.others(), self.sample.other_count())
        return False

    cdef void measure_all_curvatures(self, Iterate at) noexcept nogil:
        if self.state.has_curvatures and self.state.bias_checks == 0:
            self.fit_intervals(at, INFINITY)
        self.derivatives.forget_failures()
        self.active.clear()
        self.inference.clear()
        self.central.begin_all(
            at, self.state.wanted_accuracy >= NOISE_CHECKED and self.state.bias_checks == 0)
        self.state.noise_then = self.noise.level()
        self.state.stage, self.state.guessed, self.state.unfamiliar = ALL_CURVATURES, False, False
        self.state.measured_at, self.state.misfit = at.k, 0
        # A point that a search chose owes some of its value to luck, so evaluate it afresh.
        if self.is_noisy(at) and self.state.accuracy == FORWARD and at.k:
            self.probes.include_base()

    cdef bint take_all_curvatures(self, Iterate at) noexcept nogil:
        self.noise.update(at, self.derivatives, self.secant.last_f())
        if self.could_resolve_more():
            self.measure_all_curvatures(at)
            return False
        if at.k == 0 and self.knows_noise(at) and not self.central.left_unexplored():
            self.state.accuracy = max(self.state.accuracy, NOISE_CHECKED)
        self.state.has_curvatures = True
        self.fit_forward_intervals(at, INFINITY)
        self.state.accuracy = max(
            self.state.accuracy, CENTRAL, min(self.state.wanted_accuracy, NOISE_CHECKED))
        return self.pursue_accuracy(at)

    cdef bint take_bias(self, Iterate at) noexcept nogil:
        cdef bint worth_another = self.bias.finish(at, self.noise.level())
        self.state.bias_checks += 1
        if worth_another and self.state.bias_checks <= tuning.MOST_BIAS_CHECKS:
            self.measure_all_curvatures(at)
            return False
        self.state.accuracy = BIAS_CHECKED
        return True
