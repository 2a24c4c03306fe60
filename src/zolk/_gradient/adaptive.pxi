# The estimator of the self-tuning methods. It decides how to measure each gradient: as cheaply
# as the accuracy that is wanted allows.

cimport cython
from libc.math cimport fabs

cimport zolk._tuning as tuning
from zolk._values cimport CENTRAL, FORWARD, NOISE_CHECKED, CurvaturePair, Demand, Estimate, Iterate


@cython.final
cdef class AdaptiveDifferences(Stages):
    cdef void start(self, Iterate at) noexcept nogil:
        self.noise.update(at, self.derivatives, 0)
        self.probes.review_ties(at.x, self.is_noisy(at))
        if self.measures_noise and not self.noise.is_only_rounding():
            self.measure_noise(at)
            return
        self.measure_first_curvatures(at)
        if self.measures_noise and self.probes.count():
            add_witness(self.probes, at)

    cdef void arrive(self, Iterate at, Demand demand) noexcept nogil:
        self.expect(at, demand)
        self.noise.update(at, self.derivatives, self.secant.last_f())
        cdef bint retied = self.probes.review_ties(at.x, self.is_noisy(at))
        if demand.accuracy > CENTRAL:
            self.pursue_accuracy(at)
        elif demand.accuracy == CENTRAL or retied or self.needs_all_curvatures(at) or (
            demand.expected
            < self.state.forward_margin * self.fit_intervals(at, self.secant.decrease(at))
        ):
            self.measure_all_curvatures(at)
        else:
            self.measure_cheaply(at, demand.end)

    cdef void resume(self, Iterate at) noexcept nogil:
        self.derivatives.forget_failures()
        if self.probes.review_ties(at.x, self.is_noisy(at)) or not self.state.has_curvatures:
            self.forget()
            self.start(at)
        else:
            self.measure_from_guess(at)

    cdef void expect(self, Iterate at, Demand demand) noexcept nogil:
        self.state.accuracy, self.state.wanted_accuracy = FORWARD, demand.accuracy
        self.state.bias_checks = 0
        self.derivatives.forget_failures()
        self.intervals.fit_f_scale(at, demand.decrease)
        self.table.tolerate(demand.harmless)

    cdef void restart(self, Iterate at, Demand demand) noexcept nogil:
        self.secant.drop()
        self.inference.clear()
        self.active.clear()  # Another sample has other slopes, in every variable.
        self.expect(at, demand)
        if self.is_noisy(at):  # Noise may average out over more terms.
            self.forget()
        self.state.unfamiliar, self.state.unreviewed = self.state.has_curvatures, False
        self.resume(at)

    cdef void forget(self) noexcept nogil:
        self.state.has_curvatures = False

    cdef void improve(self, Iterate at, int accuracy) noexcept nogil:
        self.state.wanted_accuracy, self.state.bias_checks = accuracy, 0
        self.pursue_accuracy(at)

    cdef bint probe_moved(self, Iterate at, const double* point) noexcept nogil:
        return self.measure_released(at, self.active.release_moved(at, point))

    cdef bint advance(self, Iterate at) except -1 nogil:
        cdef bint ready = self.take_values(at)
        self.cover_ties()
        return ready

    cdef void cover_ties(self) noexcept nogil:
        cdef Py_ssize_t r
        cdef double metric
        if self.probes.ties is not None:
            for r in range(self.probes.ties.count()):
                metric = self.probes.ties.metric_for(r, self.derivatives.metric)
                self.derivatives.tie(self.probes.ties.tied[r], metric)

    cdef Estimate estimate(self, Iterate at) noexcept nogil:
        cdef Estimate known = self.derivatives.estimate(self.intervals.forward, self.noise.level())
        known.age, known.accuracy = self.active.age, self.state.accuracy
        known.noisy, known.kinked = self.is_noisy(at), self.bias.saw_kink()
        known.faint = self.central.saw_faint_effect()
        return known

    cdef bint take_pair(self, Iterate at, CurvaturePair* pair) noexcept nogil:
        if not self.secant.is_waiting():
            return False
        cdef Estimate known = self.estimate(at)
        pair[0] = self.secant.close(at, &known)
        cdef double error = self.secant.trapezoid_error(at, &known)
        self.state.misfit += self.secant.correct(pair, error, known.noise)
        if (  # Noise would have shown in that error or in the curvatures, so no table is needed.
            self.state.accuracy == CENTRAL and self.table.is_harmless(max(fabs(error), known.noise))
            and not (known.noisy or self.central.left_unexplored() or self.central.was_surprised())
        ):
            self.state.accuracy = NOISE_CHECKED
        return True

    cdef void leave(self, Iterate at) noexcept nogil:
        cdef Estimate known = self.estimate(at)
        self.secant.leave(at, &known)

    cdef void adopt_metric(self, const double* metric) noexcept nogil:
        self.derivatives.adopt_metric(metric)

    cdef void note_failure(self) noexcept nogil:
        if self.state.accuracy == FORWARD:
            self.state.forward_margin *= tuning.FORWARD_MARGIN
