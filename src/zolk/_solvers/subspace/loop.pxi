# The subspace method. reference/_subspace.py is its twin in numpy.
#
#     about sqrt(d) slopes -> mend the remembered gradient -> a proximal step along it -> ...
#
# Where f is exact, a line search sets each step. Where it is random, with seeds or with noise,
# trials on fresh seeds set the steps, and the answer is an average of the last iterates.

cimport cython
from libc.math cimport INFINITY, NAN, isfinite, sqrt
from libc.stdint cimport int64_t

from zolk._kernels.part cimport new_array
from zolk._kernels.scalar cimport copy
from zolk._kernels.values cimport HANDING_OVER, SUBSPACE, UNBOUNDED, Iterate
from zolk._models.models cimport RESUMING, STARTING, Method, Standing, Summary
from zolk._stop.tolerance cimport has_fallen_away

# Noise is loud if the difference in one variable needs this share of its size.
cdef const double LOUD_INTERVAL = 0.1

cdef enum:
    MOST_POINTS = 4  # that a batch holds whole: a review, two boxes, or repeats of f at the start

ROWS = MOST_POINTS

cdef enum:
    # What the pending probes are for, after STARTING
    RESTARTING = 1  # f at the iterate
    REPEATING       # f there again, on the same seed
    CLIMBING        # a rung of the search for an interval
    PROBING         # the slopes of a step
    BASING          # f at the iterate, on the seed of those slopes
    SEARCHING       # a trial of the line search
    LANDING         # the point that it has chosen
    AVERAGING       # f at the average's reference, on a fresh seed
    REVIEWING       # the last step and the average, on a fresh seed


@cython.final
cdef class SubspaceDescent(Method):
    """Steps along a few random directions, until it hands the run over to its `successor`.

    It does so once its steps gain next to nothing, or after `patience` evaluations. With seeds or
    loud noise, it has `long_patience`. A `noise` below 0 is measured.
    """

    cdef Directions directions
    cdef Ladder ladder
    cdef GradientMemory memory
    cdef PathSearch search
    cdef Review review
    cdef Pace pace
    cdef SubspaceTermination termination
    cdef double noise, patience, long_patience
    cdef object successor

    def __init__(
        self, x0, Directions directions, double tol, double noise, double patience,
        double long_patience, successor,
    ):
        Method.__init__(self, x0, directions.probes)
        self.directions = directions
        self.pace = Pace(self.prox.free_count, directions.count)
        self.ladder = Ladder(directions, self.pace)
        self.memory = GradientMemory(directions)
        self.search = PathSearch(self.memory, self.pace)
        self.review = Review(self.memory, self.incumbent)
        self.termination = SubspaceTermination(tol)
        self.noise = noise
        self.patience = patience
        self.long_patience = long_patience
        self.successor = successor
        directions.seeds.reseed()

    cdef bint advance(self) except -1 nogil:
        cdef int phase = self.state.phase
        cdef int64_t before = self.state.nit
        cdef Iterate at = self.iterate()
        if phase == STARTING:
            self.take_start()
            self.termination.note_start(self.incumbent.value(), 0)
            self.begin(self.iterate())
        elif phase == RESUMING:
            self.go_on_from(self.incumbent.x)
        elif phase == RESTARTING:
            self.take_value()
            self.begin(self.iterate())
        elif phase == REPEATING:
            self.take_repeats(at)
        elif phase == CLIMBING:
            self.take_rung(at)
        elif phase == PROBING:
            self.take_slopes(at)
        elif phase == BASING:
            self.take_value()
            self.begin_search(self.iterate())
        elif phase == SEARCHING:
            self.take_trial(at)
        elif phase == LANDING:
            self.land(at)
        elif phase == AVERAGING:
            self.take_fresh_value()
        else:
            self.take_review(at)
        return phase == STARTING or (self.state.nit > before and phase != PROBING)

    cdef inline void take_value(self) noexcept nogil:
        if isfinite(self.probes.base_value()):
            self.state.f = self.probes.base_value()

    cdef inline bint is_random(self) noexcept nogil:
        return self.probes.is_seeded or self.pace.noise() > 0

    cdef inline bint is_loud(self) noexcept nogil:
        """Whether a difference in one variable would have to be about as long as that variable."""
        cdef double interval = self.pace.interval() * sqrt(self.prox.free_count)
        return self.probes.is_seeded or (self.pace.noise() > 0 and interval >= LOUD_INTERVAL)

    # ---- The start

    cdef int go_on_from(self, const double* x) except -1 nogil:
        cdef double psi = self.prox.value(x)
        cdef double value = self.incumbent.value()
        self.move_to(Iterate(x, value - psi, psi, value, 0))
        self.state.phase = RESTARTING
        self.probes.ask_at(self.x, 0)
        return 0

    cdef int begin(self, Iterate at) except -1 nogil:
        self.directions.measure_sizes()
        self.review.average.begin()
        self.termination.begin(max(
            2 * self.prox.free_count // self.directions.count, self.state.nit))
        if self.prox.free_count == 0:
            self.termination.stop(HANDING_OVER, 0)
        elif self.noise < 0:
            self.ask_repeats(at, 1)
        else:
            self.pace.take_noise(self.noise, at.f)
            self.ask_slopes(at)
        return 0

    cdef void ask_repeats(self, Iterate at, Py_ssize_t count) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(count):
            copy(self.d, at.x, self.probes.direction(j))
        self.state.phase = REPEATING
        self.probes.ask_points(at, count)

    cdef void take_repeats(self, Iterate at) noexcept nogil:
        """One repeat shows whether there is noise, and a few more how much."""
        cdef Py_ssize_t j
        cdef Py_ssize_t count = self.probes.count()
        cdef double[MOST_POINTS + 1] values
        values[count] = at.f if at.k == 0 or count == 1 else NAN  # A random step has none.
        for j in range(count):
            values[j] = self.probes.value_of(j)
        cdef double[MOST_POINTS + 1] spread = values
        cdef double noise = sqrt(deviations(count + 1, values, spread))
        cdef bint was_exact = self.pace.noise() == 0
        self.pace.take_noise(noise or self.pace.noise(), at.f)
        if was_exact and self.pace.noise() > 0 and at.k > 0:
            self.pace.forget()
            self.review.average.begin()
        if count == 1 and (self.pace.noise() > 0 or not isfinite(values[0])):
            self.ask_repeats(at, MOST_POINTS)
        else:
            self.ask_slopes(at)

    cdef bint is_noise_due(self, Iterate at) noexcept nogil:
        """Noise may change with x, and at a start of zeros a minibatch often has none."""
        if self.noise >= 0 or self.probes.is_seeded:
            return False
        if self.pace.noise() > 0:
            return self.pace.interval_to_try(at.k) > 0
        return self.pace.take_first_move(self.incumbent.value() < self.termination.first_value())

    # ---- The slopes

    cdef void ask_slopes(self, Iterate at) noexcept nogil:
        cdef double h = self.pace.interval_to_try(at.k)
        if h > 0:
            self.state.phase = CLIMBING
            self.ladder.begin(at, h)
        else:
            self.state.phase = PROBING
            self.directions.ask_step(at, self.pace.interval())

    cdef void take_rung(self, Iterate at) noexcept nogil:
        if self.ladder.advance(at, self.memory.balanced):
            self.pace.take_interval(self.ladder.result(), at.k)
            self.ask_slopes(at)

    cdef int take_slopes(self, Iterate at) except -1 nogil:
        self.pace.take_norm(self.memory.update(self.is_random()))
        if not self.is_random():
            return self.begin_search(at)
        if self.pace.step() > 0:
            return self.step_at_random(at)
        self.state.phase = BASING
        self.probes.ask_at(at.x, 0)
        return 0

    # ---- A step by a line search, which also finds the first step where f is random

    cdef int begin_search(self, Iterate at) except -1 nogil:
        self.state.phase = SEARCHING
        if self.search.begin(at):
            return 0
        return self.ask_fresh_value() if self.is_random() else self.end_step(0)

    cdef int take_trial(self, Iterate at) except -1 nogil:
        cdef Iterate trial = self.offer_point(self.prox.value(self.probes.point()))
        if not self.search.advance(at, trial.value):
            return 0
        cdef double best = self.search.best()
        if self.is_random():
            self.pace.take_step(self.review.control.begin(best))
            return self.step_at_random(at)
        self.pace.take_step(self.search.next_trial())
        if not self.search.has_fallen():
            return self.end_step(0)
        self.state.phase = LANDING
        self.memory.follow(at.x, DAMPING * best, self.probes.point())
        self.probes.ask(0)
        return 0

    cdef Iterate offer_point(self, double psi) noexcept nogil:
        """Return the point that was just evaluated, and keep it if it is surely the best."""
        cdef const double* x = self.probes.point()
        cdef double f = self.probes.base_value()
        if not self.is_random():
            self.incumbent.offer(x, f + psi)
        return Iterate(x, f, psi, f + psi, self.state.k)

    cdef int land(self, Iterate at) except -1 nogil:
        cdef Iterate end = self.offer_point(self.prox.value(self.probes.point()))
        if not (isfinite(end.value) and end.value < at.value):
            end.x = self.incumbent.x
            end.value = self.incumbent.value()
            end.psi = self.prox.value(end.x)
            end.f = end.value - end.psi
        self.move_to(end)
        return self.end_step(at.value - end.value)

    # ---- A step where f is random

    cdef int step_at_random(self, Iterate at) except -1 nogil:
        cdef double gain
        cdef bint is_due = self.review.is_due(at)
        if is_due:
            self.review.prepare(at, max(self.pace.step(), self.pace.least()))
        at.x = self.review.take_step(at, self.pace.step(), is_due, &gain)
        self.move_to(at)
        self.termination.note_gain(gain)
        if not is_due:
            return self.end_step(0)
        self.state.phase = REVIEWING
        self.directions.seeds.reseed()
        self.review.ask()
        return 0

    cdef int ask_fresh_value(self) except -1 nogil:
        """There is no step to review, but the mean of F needs fresh seeds."""
        self.state.phase = AVERAGING
        self.directions.seeds.reseed()
        self.probes.ask_at(self.review.average.reference, 0)
        return 0

    cdef int take_fresh_value(self) except -1 nogil:
        cdef double value = self.probes.base_value() + self.prox.value(self.probes.point())
        self.review.average.take_reference(value)
        return self.end_step(0)

    cdef int take_review(self, Iterate at) except -1 nogil:
        cdef double step = self.review.advance(self.pace.step(), self.pace.noise())
        if step == 0:
            at.x = self.review.average.point
            self.move_to(at)
        self.pace.take_step(step or 0.5 * self.pace.step())
        return self.end_step(0)

    # ---- The end of a step, and of this method's part

    cdef int end_step(self, double gain) except -1 nogil:
        self.state.nit += 1
        self.state.k += 1
        self.pace.note_step()
        self.termination.note_gain(gain)
        self.termination.note_step(self.incumbent.value(), self.probes.is_seeded)
        if self.probes.evaluations() > (self.long_patience if self.is_loud() else self.patience):
            self.termination.stop(HANDING_OVER, INFINITY)
        if has_fallen_away(
            self.d, self.incumbent.x, self.probes.lengths.start, self.incumbent.value(),
            self.termination.first_value(),
        ):
            self.termination.stop(UNBOUNDED, INFINITY)
        if self.is_noise_due(self.iterate()):
            self.ask_repeats(self.iterate(), MOST_POINTS if self.pace.noise() > 0 else 1)
        else:
            self.ask_slopes(self.iterate())
        return 0

    cdef Method heir(self):
        return self.successor(
            new_array(self.incumbent.x, self.d), self.directions.seeds.new_words())

    cdef int inherit(self, Method last) except -1:
        Method.inherit(self, last)
        self.termination.note_start(last.incumbent.value(), last.decrease())
        return self.go_on_from(self.x)

    # ---- Checkpoints and reports

    @property
    def stage(self):
        return "subspace"

    def parts(self):
        return Method.parts(self) | {
            "directions": self.directions, "ladder": self.ladder, "memory": self.memory,
            "search": self.search, "review": self.review, "pace": self.pace,
            "termination": self.termination,
        }

    cdef bint is_sound(self) noexcept:
        cdef int phase = self.state.phase
        cdef Py_ssize_t signs = self.probes.sign_count()
        if not (Method.is_sound(self) and RESUMING <= phase <= REVIEWING):
            return False
        if phase == REPEATING:
            return self.probes.count() <= MOST_POINTS
        if phase == PROBING:
            return signs <= self.directions.count + 1
        return phase != CLIMBING or signs == RUNG

    cdef bint find_best(self, bint whole, double* point, double* value) except -1 nogil:
        """Pending values count only if luck cannot pick among them."""
        cdef int phase = self.state.phase
        cdef bint counts = phase == STARTING or (phase >= SEARCHING and not self.is_random())
        return Method.find_best(self, whole and counts, point, value)

    cdef double margin(self) noexcept nogil:
        if self.is_random() or (self.noise < 0 and self.state.phase <= REPEATING):
            return self.review.average.margin()
        return 0

    cdef Standing standing(self) noexcept nogil:
        return Standing(
            self.incumbent.value(), INFINITY, self.state.nit, self.termination.status(), False)

    cdef Summary summary(self) noexcept nogil:
        cdef Summary summary = Method.summary(self)
        summary.noise = self.review.average.mean.noise() or self.pace.noise()
        summary.first_value = self.termination.first_value()
        if self.is_random():  # Paired values know the decrease far better than two means do.
            summary.first_value = self.incumbent.value() + (
                self.termination.earlier() + self.review.average.decrease())
        summary.cause = SUBSPACE
        return summary
