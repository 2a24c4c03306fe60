# The estimator of the self-tuning methods. It measures each gradient as cheaply as the accuracy
# that is wanted allows, and always in one order:
#
#     the noise -> the intervals -> the differences -> their bias

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport fabs

from zolk._kernels.significance cimport SURE_SIGMAS
from zolk._kernels.values cimport (
    BIAS_CHECKED, CENTRAL, COMPLETE, FORWARD, NOISE_CHECKED, CurvaturePair, Demand, Estimate,
    Iterate)
from zolk._oracle.oracle cimport Probes

# The bias is checked at most so often at one iterate.
cdef const int MOST_BIAS_CHECKS = 4
# The first probes are shortened at most so often, each time by up to four powers of ten.
cdef const int MOST_SHORTENINGS = 7
# Forward differences serve while the expected decrease is this many times what they can lose.
cdef const double FORWARD_MARGIN = 100.0
# Curvatures are stale after this much misfit. Until then the pairs make up for their change.
cdef const double STALE_MISFIT = 2.0
# With no pairs to make up for their change, they are stale after this much.
cdef const double STALE_WITHOUT_MODEL = 0.1
# Curvatures are measured again after so many steps, whatever their misfit.
cdef const int CURVATURE_LIFE = 20
# A long run keeps them for its steps over this divisor longer.
cdef const int AGE_DIVISOR = 3

cdef enum:
    # What the pending probes measure
    NOISE, SAMPLED_CURVATURES, CURVATURES, SLOPES, MORE_SLOPES, MIRRORS, BIAS

cdef struct AdaptiveState:
    int stage
    int wanted       # accuracy
    int bias_checks  # since that was asked for
    int shortenings  # of the first probes
    double harmless  # as in `Demand`
    double misfit    # how far f has strayed from a quadratic since curvatures were measured
    Py_ssize_t measured_at  # the iterate at which they were
    Inference inference
    bint has_curvatures
    bint complete    # whether no slope is skipped or inferred
    bint central     # whether the slopes are central differences that suit the noise
    bint compared    # whether the bias is known


@cython.final
cdef class AdaptiveDifferences(GradientEstimator):
    """Finite differences whose intervals and accuracy follow the noise and the curvature of f.

    `noise` and `beta` are the user's, or -1 and 0 to have them measured.

    `has_model` is whether a model learns from the pairs, and so makes up for stale curvatures.
    """

    cdef public AdaptiveState state
    cdef Probes probes
    cdef DifferenceTable table
    cdef Noise noise
    cdef Intervals intervals
    cdef IntervalSearch search
    cdef Differences differences
    cdef BiasCheck bias
    cdef ActiveSet active
    cdef Secant secant
    cdef Py_ssize_t* order
    cdef double most_misfit

    def __init__(self, Probes probes, double noise, double beta, bint has_model=True):
        self.set_size(probes.d)
        self.declare_state(&self.state, sizeof(self.state))
        self.most_misfit = STALE_MISFIT if has_model else STALE_WITHOUT_MODEL
        self.probes = probes
        self.table = DifferenceTable(probes)
        self.noise = Noise(self.d, noise)
        self.intervals = Intervals(probes, beta)
        self.search = IntervalSearch(probes)
        self.differences = Differences(probes, 1, True)
        self.bias = BiasCheck(probes)
        self.active = ActiveSet(probes)
        self.secant = Secant(self.d)
        self.order = self.scratch_indices(self.d)

    def helpers(self):
        return [self.bias]

    def parts(self):
        return {
            "table": self.table, "noise": self.noise, "intervals": self.intervals,
            "search": self.search, "differences": self.differences,
            "active": self.active, "secant": self.secant,
        }

    cdef bint is_sound(self) noexcept:
        return (
            NOISE <= self.state.stage <= BIAS and FORWARD <= self.state.wanted <= BIAS_CHECKED
            and self.state.bias_checks >= 0 and -1 <= self.state.inference.variable < self.d)

    # ---- What is known

    cdef Estimate estimate(self, Iterate at) noexcept nogil:
        cdef Estimate known = self.differences.estimate(self.intervals.forward, self.noise.level())
        known.skipped = self.active.skipped
        known.accuracy = self.accuracy(at)
        known.noisy = self.is_noisy(at)
        known.faint = not self.noise.is_only_rounding() and self.has_lost_effect()
        known.has_effect = self.search.has_effect
        return known

    cdef bint has_lost_effect(self) noexcept nogil:
        """Whether a variable that once changed f now seems to be ignored."""
        cdef Py_ssize_t i
        for i in range(self.d):
            if self.search.has_effect[i] and self.differences.is_ignored(i):
                return True
        return False

    cdef int accuracy(self, Iterate at) noexcept nogil:
        """Return the accuracy level that the present estimate has reached."""
        if not self.state.central:
            return COMPLETE if self.state.complete else FORWARD
        if self.search.left_unexplored() or not self.noise.is_known(at):
            return CENTRAL
        return BIAS_CHECKED if self.state.compared else NOISE_CHECKED

    cdef inline bint is_noisy(self, Iterate at) noexcept nogil:
        return self.noise.matters(at.f, self.intervals.f_scale())

    cdef bint take_pair(self, Iterate at, CurvaturePair* pair) noexcept nogil:
        cdef Estimate known = self.estimate(at)
        cdef double error
        if not self.secant.close(at, &known, pair, &error):
            return False
        pair.misfit = self.secant.correct(pair, error, known.noise)
        self.state.misfit += pair.misfit
        return True

    cdef void leave(self, Iterate at) noexcept nogil:
        cdef Estimate known = self.estimate(at)
        self.secant.leave(at, &known)

    cdef void forget(self) noexcept nogil:
        self.state.has_curvatures = False

    # ---- What to measure

    cdef void start(self, Iterate at, Demand demand) noexcept nogil:
        """Ask for a first gradient, with any older curvatures as a guess.

        Those are from a checkpoint or another sample. They are dropped under noise, which may
        average out over more terms, and if one is missing, since a sample may have lacked some
        variable.
        """
        cdef Py_ssize_t j
        self.secant.drop()
        self.active.clear()
        self.state.inference.variable = -1
        if self.expect(at, demand) or self.is_noisy(at):
            self.forget()
        for j in range(self.probes.free_count):
            self.state.has_curvatures &= self.differences.curvature[self.probes.free[j]] != 0
        if self.state.has_curvatures and demand.accuracy == FORWARD:
            self.measure_from_guess(at, self.probes.free, self.probes.free_count)
        elif self.noise.is_only_rounding() or self.noise.is_known(at):
            self.measure_first(at)
        else:
            self.measure_noise(at)

    cdef void measure_first(self, Iterate at) noexcept nogil:
        self.measure_curvatures(at)
        if self.probes.count() and not (self.state.has_curvatures or self.noise.is_known(at)):
            add_noise_probe(self.probes, at)

    cdef void arrive(self, Iterate at, Demand demand) noexcept nogil:
        cdef bint walled = self.estimate(at).walled
        cdef bint retied = self.expect(at, demand)
        cdef Py_ssize_t overdue = at.k - self.state.measured_at - at.k // AGE_DIVISOR
        cdef bint stale = overdue >= (
            CURVATURE_LIFE if self.state.misfit <= self.most_misfit else 0)
        if walled or retied or stale or (
            demand.expected < FORWARD_MARGIN * self.fit_intervals(at)
        ):
            self.state.wanted = max(demand.accuracy, CENTRAL)
        if not self.pursue(at):
            return
        cdef Estimate known = self.estimate(at)
        self.state.inference = next_inference(
            self.state.inference, self.secant, at, &known, demand.end)
        cdef Py_ssize_t count = self.active.release_free(
            at, self.secant.x, self.state.inference.variable)
        self.state.stage = SLOPES
        self.differences.ask(at, self.intervals.forward, self.active.released, count)

    cdef void improve(self, Iterate at, int accuracy) noexcept nogil:
        self.state.wanted = max(accuracy, self.state.wanted)
        self.state.bias_checks = 0
        self.pursue(at)

    cdef bint expect(self, Iterate at, Demand demand) noexcept nogil:
        """Take a new point. Return whether other variables are tied there."""
        self.state.wanted = demand.accuracy
        self.state.harmless = demand.harmless
        self.state.bias_checks = 0
        self.state.central = False
        self.state.compared = False
        self.state.complete = False
        self.differences.forget_failures()
        self.differences.forget_probes()
        cdef Estimate known = self.differences.estimate(NULL, 0)
        self.intervals.take_decrease(at, demand.decrease, &known)
        self.update_noise(at)
        return self.probes.review_ties(at.x, self.is_noisy(at))

    cdef bint pursue(self, Iterate at) noexcept nogil:
        """Ask for the first thing that the wanted accuracy lacks. Return True if there is none."""
        cdef int accuracy = self.accuracy(at)
        cdef Estimate known
        if accuracy >= self.state.wanted:
            return True
        if self.state.wanted == COMPLETE:
            self.measure_the_rest(at)
        elif not self.noise.is_known(at) and self.state.wanted >= NOISE_CHECKED:
            self.measure_noise(at)
        elif accuracy < NOISE_CHECKED:
            self.measure_curvatures(at)
        else:
            known = self.estimate(at)
            self.state.stage = BIAS
            self.bias.begin(at, &known, self.search.side)
        return False

    cdef bint advance(self, Iterate at) except -1 nogil:
        """Each `take` method returns False if it has posted more probes, which ends the chain."""
        cdef bint ready
        if self.state.stage == NOISE:
            ready = self.take_table(at) and self.take_noise(at)
        elif self.state.stage <= CURVATURES:
            ready = (
                self.check_lengths(at) and self.take_noise_probe(at) and self.take_stencils(at)
                and self.take_curvatures(at))
        elif self.state.stage == MIRRORS:
            ready = self.take_mirrors(at) and self.take_curvatures(at)
        elif self.state.stage == BIAS:
            ready = self.take_bias(at)
        else:
            ready = self.differences.take(at, self.noise.level(), 0) and self.take_slopes(at)
        self.differences.follow_ties()
        return ready

    # ---- The noise and the intervals

    cdef void measure_noise(self, Iterate at) noexcept nogil:
        cdef Estimate known = self.differences.estimate(self.intervals.central, self.noise.level())
        self.state.stage = NOISE
        if self.state.has_curvatures:
            self.table.begin(at, &known, self.state.harmless)
        else:
            self.table.begin(at, NULL, 0)

    cdef bint take_table(self, Iterate at) noexcept nogil:
        """Only a repeat of x tells random noise from rounding, and the run should know early."""
        cdef bint ready = self.table.advance(at)
        if not (ready or self.state.has_curvatures) and self.table.doubts_first_table():
            self.probes.include_base()
        return ready

    cdef bint take_noise(self, Iterate at) noexcept nogil:
        cdef double before = self.noise.level()
        self.noise.take_measurement(at, self.table.level())
        self.update_noise(at)
        if not 1 / SAME_NOISE < self.noise.level() / before < SAME_NOISE:
            self.state.central = False
            self.state.compared = False
        if self.state.has_curvatures:
            return self.pursue(at)
        self.measure_curvatures(at)
        return False

    cdef bint check_lengths(self, Iterate at) noexcept nogil:
        """If the first probes have proved far too long, ask for them again and return False."""
        cdef double noise = self.noise.level()
        if self.state.has_curvatures or not self.search.is_in_first_round():
            return True
        if self.probes.count() % 2 == 1:
            noise = max(noise, noise_probe_miss(self.probes, at))
        if self.state.shortenings > MOST_SHORTENINGS or not shorten(
            self.probes, at, noise, self.state.shortenings == MOST_SHORTENINGS
        ):
            return True
        self.state.shortenings += 1
        self.measure_first(at)
        return False

    cdef bint take_noise_probe(self, Iterate at) noexcept nogil:
        """If the batch had a noise probe that failed its test, ask for a table and return False."""
        cdef Py_ssize_t count = self.probes.count()  # The other probes come in pairs.
        if count % 2 == 1 and count > 1 and not is_noise_ruled_out(self.probes, at):
            self.measure_noise(at)
            return False
        return True

    cdef void update_noise(self, Iterate at) noexcept nogil:
        cdef Estimate known = self.differences.estimate(NULL, 0)
        self.noise.update(at, &known)

    cdef double fit_intervals(self, Iterate at) noexcept nogil:
        cdef Estimate known = self.differences.estimate(NULL, self.noise.level())
        return self.intervals.fit(at, &known, self.state.misfit == 0)

    # ---- Forward differences

    cdef void measure_from_guess(
        self, Iterate at, const Py_ssize_t* variables, Py_ssize_t count
    ) noexcept nogil:
        """Ask for forward differences, with curvatures that were not measured at this point."""
        self.state.measured_at = at.k
        self.state.misfit = 1
        self.state.stage = MORE_SLOPES
        self.fit_intervals(at)
        self.differences.ask(at, self.intervals.forward, variables, count)

    cdef void measure_the_rest(self, Iterate at) noexcept nogil:
        """Ask for the slopes that were skipped or inferred at this iterate."""
        cdef Py_ssize_t count = self.active.release_all(self.state.inference.variable)
        self.state.stage = MORE_SLOPES
        self.state.inference.variable = -1
        self.state.complete = True
        self.differences.ask(at, self.intervals.forward, self.active.released, count)

    cdef bint take_slopes(self, Iterate at) except -1 nogil:
        """Probe the skipped variables that may have come loose. Return True if none has."""
        cdef Inference inference = self.state.inference
        cdef Estimate known = self.estimate(at)
        if self.state.stage == MORE_SLOPES:
            return True
        if inference.variable >= 0:
            self.differences.infer(inference.variable, at, self.secant.x, inference.slope)
        cdef Py_ssize_t count = self.active.release_loose(at, &known, self.secant.gradient)
        self.state.stage = MORE_SLOPES
        self.differences.ask(at, self.intervals.forward, self.active.released, count)
        return count == 0

    # ---- Central differences

    cdef inline bint can_sample(self) noexcept nogil:
        return self.probes.free_count >= 2 * SAMPLE_SIZE

    cdef void measure_curvatures(self, Iterate at) noexcept nogil:
        """Measure all or, to save a gradient's cost at the start, only a sample."""
        cdef bint far = self.state.wanted >= NOISE_CHECKED
        self.state.measured_at = at.k
        self.state.misfit = 0
        self.state.inference.variable = -1
        self.differences.forget_failures()
        self.active.clear()
        if self.state.has_curvatures:
            self.fit_intervals(at)
        else:
            self.intervals.guess(at, 0 if self.noise.is_only_rounding() else self.noise.level())
        if self.state.wanted == FORWARD and self.can_sample() and not self.is_noisy(at):
            order_by_sample(self.probes, self.order)
            self.state.stage = SAMPLED_CURVATURES
            self.search.begin(at, self.intervals.central, self.order, SAMPLE_SIZE, far)
            return
        self.state.stage = CURVATURES
        self.search.begin(at, self.intervals.central, self.probes.free, self.probes.free_count, far)
        # A point that a search chose owes some of its value to luck, so evaluate it afresh.
        if self.is_noisy(at) and at.k and not self.state.central:
            self.probes.include_base()
        elif self.search.mirror(at, self.differences.step):
            self.state.stage = MIRRORS

    cdef double noise_at(self, Iterate at, Py_ssize_t j) noexcept nogil:
        """Return the noise at probe j. A long probe makes terms grow, and f rounds them."""
        cdef double x = at.x[self.probes.index_of(j)]
        cdef double reach = fabs(self.probes.position_of(j) - x) / self.probes.lengths.own_size(
            self.probes.index_of(j), x)
        cdef double f_scale = self.intervals.f_scale()
        return max(self.noise.level(), DBL_EPSILON * max(
            (reach - 1) * f_scale, SURE_SIGMAS * reach * min(f_scale, fabs(at.f))))

    cdef bint take_stencils(self, Iterate at) noexcept nogil:
        """Fit a parabola to each pair of probes. Return False if some are asked again.

        The first curvatures of a run only set the scale, so rough ones will do.
        """
        cdef Py_ssize_t j
        cdef double rough = 0
        if not self.state.has_curvatures:
            self.intervals.take_first_probes(at, self.noise.level())
            rough = WIDE_DIFFERENCE * self.intervals.f_scale()
        for j in range(self.probes.count() // 2):
            self.take_fit(at, fit_stencil(self.probes, at, j, self.noise_at(at, 2 * j)), rough)
        return not self.search.ask_again(at)

    cdef bint take_mirrors(self, Iterate at) noexcept nogil:
        """The same, where each forward probe has only been given its opposite."""
        cdef Py_ssize_t i, j
        for j in range(self.probes.count()):
            i = self.probes.index_of(j)
            self.take_fit(at, fit_parabola(
                self.probes, at, self.differences.step[i], self.differences.value[i], j,
                self.noise_at(at, j)), 0)
        self.state.stage = CURVATURES
        return not self.search.ask_again(at)

    cdef void take_fit(self, Iterate at, Parabola fit, double rough) noexcept nogil:
        cdef double wanted = self.intervals.wanted_difference(fit.variable, fit.noise)
        if self.search.take(fit, at.f, wanted, rough):
            self.differences.take_parabola(fit, self.search.side[fit.variable])

    cdef bint take_curvatures(self, Iterate at) noexcept nogil:
        self.update_noise(at)
        if self.state.stage == SAMPLED_CURVATURES and self.can_sample():
            self.take_sample(at)
            return False
        self.review_lengths(at)
        self.state.has_curvatures = True
        self.state.central = True
        self.differences.forget_probes()
        self.fit_intervals(at)
        return self.pursue(at)

    cdef void review_lengths(self, Iterate at) noexcept nogil:
        cdef Estimate known = self.differences.estimate(NULL, self.noise.level())
        measure_lengths(self.probes, at, &known, self.intervals.f_scale())

    cdef void take_sample(self, Iterate at) noexcept nogil:
        """Let the sample speak for the other variables if it can, and else measure them."""
        cdef Estimate known = self.estimate(at)
        cdef const Py_ssize_t* others = self.order + SAMPLE_SIZE
        cdef Py_ssize_t count = self.probes.free_count - SAMPLE_SIZE
        order_by_sample(self.probes, self.order)
        cdef double curvature = common_curvature(&known, self.order)
        if curvature and not (known.walled or known.incomplete):
            self.differences.assume_curvature(curvature)
            self.state.has_curvatures = True
            self.measure_from_guess(at, others, count)
        elif self.search.left_unexplored():  # The next search would forget that.
            self.improve(at, CENTRAL)
        else:
            self.state.stage = CURVATURES
            self.search.begin(at, self.intervals.central, others, count, False)

    cdef bint take_bias(self, Iterate at) noexcept nogil:
        """Take the wider differences. Return False if better intervals are worth a new gradient."""
        cdef Estimate known = self.estimate(at)
        cdef bint worth_another = self.bias.finish(at, &known, self.intervals.f_scale())
        self.intervals.prefer(self.bias.difference, known.noise)
        self.differences.add_bias(self.bias.bias)
        self.state.bias_checks += 1
        self.state.compared = not worth_another or self.state.bias_checks > MOST_BIAS_CHECKS
        if not self.state.compared:
            self.measure_curvatures(at)
        return self.state.compared
