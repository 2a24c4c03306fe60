# What a guarded run does once it has ended, or has begun to drown, under random noise:
#
#     rise test -> it holds -> success
#        |   ^
#        v   | two averages agree
#     CMA-ES, averaged

cimport cython
from libc.math cimport INFINITY, fabs, fmin, hypot

from zolk._kernels.part cimport Part
from zolk._kernels.scalar cimport square
from zolk._kernels.significance cimport LIKELY_SIGMAS, SURE_SIGMAS
from zolk._kernels.values cimport AVERAGED, CONVERGED, NOISE_FLOOR, STALLED, Estimate, Iterate
from zolk._models.models cimport Incumbent, Method
from zolk._oracle.oracle cimport Probes
from zolk._prox.prox cimport Prox, on_kink
from zolk._stop.tolerance cimport Tolerance

# With no model to go by, a test's first steps are this share of the sizes.
cdef const double BLIND_SHARE = 0.1
# After CMA-ES, they are so many of its deviations.
cdef const double TESTED_DEVIATIONS = 3.0
# With a noise below this share of the decrease, an answer on a kink or a wall needs the restarts.
cdef const double RESTART_NOISE = 1e-4

cdef enum:
    # What follows a test
    LISTEN_ON
    AVERAGE_ON
    RESTART_FIRST


@cython.final
cdef class NoisyEnding(Part):
    """Tests the answers of the `inner` method and of CMA-ES. Either of the two may be None."""

    cdef Method inner
    cdef Evolution evolution
    cdef Averaging averaging
    cdef RiseTest test
    cdef ValleyWalk walk
    cdef Verdict verdict
    cdef Incumbent incumbent
    cdef Projector projector
    cdef Tolerance tolerance
    cdef Probes probes
    cdef Prox prox

    def __init__(
        self, Method inner, Evolution evolution, Projector projector, Incumbent incumbent,
        Tolerance tolerance, Verdict verdict,
    ):
        self.set_size(projector.d)
        self.inner = inner
        self.evolution = evolution
        self.projector = projector
        self.incumbent = incumbent
        self.tolerance = tolerance
        self.verdict = verdict
        self.probes = projector.probes
        self.prox = projector.prox
        self.test = RiseTest(projector)
        self.walk = ValleyWalk(self.test)
        if evolution is not None:
            self.averaging = Averaging(evolution, incumbent)

    def parts(self):
        return {"rise_test": self.test, "valley_walk": self.walk} | (
            {} if self.averaging is None else {"averaging": self.averaging})

    cdef inline bint is_averaging(self) noexcept nogil:
        return self.averaging is not None and self.averaging.has_begun()

    # ---- The test

    cdef int begin(self, Iterate at) except -1 nogil:
        """Test the point at which the run has ended so far."""
        cdef Py_ssize_t j
        cdef double least = self.tolerance.digits(at)
        self.projector.begin(at.x, 0)
        self.test.clear()
        for j in range(self.test.d):
            self.test.set_entry(j, j, square(BLIND_SHARE * self.test.size_of(j)))
        if self.inner is not None:
            self.take_model(at)
            if self.verdict.status() == CONVERGED:
                least = max(least, self.inner.summary().predicted)
        self.verdict.suspend()
        return self.test.begin(at, least)

    cdef void take_model(self, Iterate at) noexcept nogil:
        """The covariance is the model's inverse. A variable that psi holds has its own axis."""
        cdef Py_ssize_t i, j, k
        cdef Estimate known = self.inner.estimate()
        cdef double rise = 2 * RISE_SIGMAS * known.noise
        cdef double* column = self.probes.direction(0)
        cdef double* mask = self.probes.direction(1)
        for i in range(self.d):
            mask[i] = 0 if on_kink(self.prox, i, at.x[i]) else 1
        for j in range(self.test.d):
            i = self.test.variable(j)
            if not (self.test.is_turned and mask[i]):
                self.test.set_entry(j, j, rise / known.metric[i])
                continue
            for k in range(self.d):
                column[k] = 1 if k == i else 0
            self.inner.divide(mask, column)
            for k in range(j + 1):
                i = self.test.variable(k)
                self.test.set_entry(j, k, rise * column[i] if mask[i] else 0)

    cdef bint advance(self, Iterate at) except -1 nogil:
        """Take the values. Return True if the test is finished, and False if more were asked."""
        if self.walk.is_walking():
            return self.walk.advance(at)
        if not self.test.advance(at):
            return False
        self.walk.begin(at)
        return not self.walk.is_walking()

    cdef int conclude(self, Iterate at) except -1 nogil:
        """Take the finished test, and return what follows unless the run has ended."""
        cdef Rises found = self.test.result(at)
        cdef double noise = deviation_of(self.test.centre())
        found.fallen += self.is_beaten(noise)
        if found.level and not self.is_averaging() and self.probes.lengths.lift_limits():
            self.projector.begin(at.x, 0)  # The noise had passed for steep slopes.
            self.test.repeat(at)
        elif found.creases and self.is_averaging() and self.lacks_restarts(noise):
            self.averaging.forget()
            self.incumbent.note_noise(noise)
            return RESTART_FIRST
        elif self.verdict.judge_rises(found, self.is_steady()):
            self.take_answer(at, self.test.centre())
        elif self.averaging is None:
            self.test.repeat(at)
        else:
            self.verdict.switch(True, AVERAGED, self.probes.evaluations())
            self.averaging.begin(at, self.test)
            return AVERAGE_ON
        return LISTEN_ON

    cdef bint is_beaten(self, double noise) noexcept nogil:
        """Whether the best point is clearly lower. A jump through x would pass for more noise."""
        noise = max(fmin(noise, self.incumbent.noise_level()), self.test.least())
        return self.test.centre().mean > self.incumbent.value() + SURE_SIGMAS * noise

    cdef bint lacks_restarts(self, double noise) noexcept nogil:
        """Whether the noise is so faint that CMA-ES may shrink too early, as if f were exact."""
        return not self.evolution.restarts.has_voted() and (
            0 < noise < RESTART_NOISE * self.decrease())

    cdef int take_answer(self, Iterate at, Sample centre) noexcept nogil:
        """After a stall, x replaces the best point unless it is clearly worse."""
        cdef Estimate known
        cdef double margin = LIKELY_SIGMAS * deviation_of(centre)
        if self.verdict.status() == STALLED and not centre.mean < self.incumbent.value() + margin:
            return 0
        self.incumbent.keep(at.x, centre.mean)
        if self.inner is not None and not self.verdict.has_turned():
            known = self.inner.estimate()
            self.incumbent.take_gradient(&known)
        self.incumbent.note_level(deviation_of(centre))
        return 0

    cdef bint is_steady(self) noexcept nogil:
        """Whether F at the candidate is as it was at the one before, to within its noise."""
        if not self.is_averaging():
            return False
        cdef Sample now = self.test.centre()
        cdef Sample before = self.averaging.candidate.before()
        cdef double error = hypot(error_of(now), error_of(before))
        return fabs(now.mean - before.mean) <= LIKELY_SIGMAS * error < INFINITY

    # ---- The strategy

    cdef inline double decrease(self) noexcept nogil:
        return self.tolerance.first_value() - self.incumbent.value()

    cdef inline double negligible(self) noexcept nogil:
        return self.tolerance.tol * self.verdict.cap(self.decrease())

    cdef int end_window(self) noexcept nogil:
        cdef int ending = self.averaging.end_window(self.negligible())
        self.verdict.note(self.tolerance.optimality(self.incumbent.noise_level(), self.decrease()))
        return ending if self.tolerance.tol > 0 else UNSETTLED

    cdef int test_candidate(self, Iterate at, int ending) except -1 nogil:
        """If the noise has vanished, F need only rise by what it does over a step of `tol`."""
        cdef double least = 0
        if ending == NARROWED:
            least = self.evolution.spread() * square(self.evolution.narrowness())
            least = min(least, self.negligible())  # A jump may be all of that spread.
            self.verdict.note(self.tolerance.tol)
        self.verdict.stop(CONVERGED if ending == NARROWED else NOISE_FLOOR, AVERAGED)
        self.verdict.suspend()
        self.projector.begin(at.x, 0)
        self.evolution.write_covariance(self.test, TESTED_DEVIATIONS)
        return self.test.begin(at, least)
