# CMA-ES under random noise. It never shrinks into the noise, and its answer is an average.
#
# The distribution widens whenever noise confuses its ranks, so its mean wanders around the minimum
# for ever. The means are averaged over windows. Those grow, and the population with them, until two
# averages agree.

cimport cython
from libc.math cimport INFINITY, exp, fabs, isfinite, sqrt

from zolk._kernels.part cimport Part
from zolk._kernels.scalar cimport clip, copy
from zolk._kernels.values cimport Iterate
from zolk._models.models cimport Incumbent
from zolk._oracle.oracle cimport Probes
from zolk._prox.prox cimport Prox

# One member in so many is evaluated twice.
cdef const int MEMBERS_PER_REPEAT = 8
# The confusion is averaged over about so many generations.
cdef const double CONFUSION_WINDOW = 4.0
# The most confusion that is borne, where F varies about three times as much as its noise
cdef const double MOST_CONFUSION = 0.22
# The logarithm of sigma grows by this multiple of the excess in each generation.
cdef const double WIDENING_GAIN = 0.8
# It does so only up to this share of the sizes, beyond which a bounded f shows nothing at all.
cdef const double WIDEST = 0.3
# Noise has ruled a window if the confusion was at least this share of its limit.
cdef const double RULING_SHARE = 0.7
# With this much, the distribution has seen nothing of F, unless it cannot be wider.
cdef const double BLIND_CONFUSION = 0.45
# The first window has so many generations, and one more for each variable.
cdef const double FIRST_WINDOW = 7.0
# A window that noise has ruled makes the next this much longer, unless the mean has travelled more
# than so many deviations in each variable. The population grows as the root of that.
cdef const double WINDOW_GROWTH = 1.4
cdef const double TRAVEL = 2.0
# Noise must have ruled so many windows in a row before two averages can agree.
cdef const int LEAST_WINDOWS = 3
# They agree if their squared distance in deviations, over the root of the number of variables, is
# below this. F then differs by about half of its noise between them.
cdef const double MOST_DRIFT = 0.25

cdef enum:
    # How a window has ended
    UNSETTLED
    AGREED    # with the one before
    NARROWED  # to `tol`, since the noise has vanished with F


cdef struct AveragingState:
    double confusion
    double confused     # its sum over this window
    double growth       # of the window; 0 before the first
    Py_ssize_t age      # of the window, in generations
    Py_ssize_t windows  # in a row that noise has ruled


@cython.final
cdef class Averaging(Part):
    """Runs an `Evolution` on a noisy f. The last window's average is the `candidate`."""

    cdef public AveragingState state
    cdef Evolution evolution
    cdef Gaussian gaussian
    cdef Probes probes
    cdef Prox prox
    cdef Candidate candidate
    cdef double* average
    cdef double* work

    def __init__(self, Evolution evolution, Incumbent incumbent):
        self.set_size(evolution.d)
        self.declare_state(&self.state, sizeof(self.state))
        self.evolution = evolution
        self.gaussian = evolution.gaussian
        self.probes = evolution.probes
        self.prox = evolution.prox
        self.candidate = Candidate(incumbent)
        self.average = self.saved("average", self.d)
        self.work = self.scratch(self.d)

    def parts(self):
        return {"candidate": self.candidate}

    cdef bint is_sound(self) noexcept:
        return min(self.state.age, self.state.windows) >= 0 and 0 <= self.state.growth < INFINITY

    cdef inline bint has_begun(self) noexcept nogil:
        return self.state.growth > 0

    cdef inline void forget(self) noexcept nogil:
        self.state = AveragingState(0, 0, 0, 0, 0)

    cdef inline bint has_asked(self) noexcept nogil:
        """Whether the pending probes can be a generation. A checkpoint may have set them."""
        cdef Py_ssize_t size = self.gaussian.population()
        return size > 2 and self.repeats() > 0 and self.probes.count() == size + self.repeats()

    cdef int begin(self, Iterate at, RiseTest test) except -1 nogil:
        """Start at a point that has failed this test, or go on if that was the candidate."""
        self.evolution.begin_from_axes(at, test, not self.has_begun())
        if self.has_begun():
            self.candidate.take_sample(test.centre())
        else:
            self.candidate.begin(at.x, test.centre())
            self.state.growth = 1
        self.state.confusion = MOST_CONFUSION
        self.state.windows = 0
        return self.ask(at)

    # ---- A generation

    cdef inline Py_ssize_t repeats(self) noexcept nogil:
        cdef Py_ssize_t size = self.gaussian.population()
        return min(1 + size // MEMBERS_PER_REPEAT, self.probes.most_points() - size)

    cdef int ask(self, Iterate at) except -1 nogil:
        """The batch has one point for the candidate, the members, and the first of those again."""
        cdef Py_ssize_t k
        cdef Py_ssize_t size = self.gaussian.population()
        self.evolution.ask(at)
        for k in range(self.repeats()):
            copy(self.d, self.probes.direction(k), self.probes.direction(size + k))
        copy(self.d, self.candidate.next_point(), self.probes.point())
        self.probes.ask_with_points(size + self.repeats())
        return 0

    cdef bint advance(self, Iterate at) except -1 nogil:
        """Take a generation, and return whether it is the last of its window."""
        self.candidate.take(self.probes.base_value() + self.prox.value(self.probes.point()))
        self.evolution.value_members(self.candidate.x)
        cdef bint is_measured = self.take_repeats()
        self.evolution.rank_under_noise(self.candidate.x, self.candidate.noise())
        # Noisy ranks would wear the shape down, and more so the faster it learns.
        self.evolution.move(1 / sqrt(self.state.growth))
        cdef double excess = self.state.confusion - MOST_CONFUSION
        if is_measured and excess > 0 and self.evolution.mean_width() < WIDEST:
            self.gaussian.rescale(exp(WIDENING_GAIN * excess))
        self.evolution.write_mean(at, self.work)
        self.add(self.work)
        return self.state.age >= self.state.growth * (FIRST_WINDOW + self.gaussian.d)

    cdef bint take_repeats(self) noexcept nogil:
        """Return False if f has failed at all of them."""
        cdef Py_ssize_t k
        cdef double change, confusion
        cdef bint is_measured = False
        cdef Py_ssize_t size = self.gaussian.population()
        cdef double weight = 1 / (CONFUSION_WINDOW * self.repeats())
        for k in range(self.repeats()):
            change = fabs(self.probes.value_of(size + k) - self.probes.value_of(k))
            confusion = confusion_of(size, self.evolution.value, k, change)
            if isfinite(confusion):
                self.state.confusion += weight * (confusion - self.state.confusion)
                is_measured = True
        self.state.confused += self.state.confusion
        return is_measured

    cdef void add(self, const double* x) noexcept nogil:
        cdef Py_ssize_t i
        self.state.age += 1
        if self.state.age == 1:
            copy(self.d, x, self.average)
        for i in range(self.d):
            self.average[i] = clip(
                self.average[i] + (x[i] - self.average[i]) / self.state.age, self.prox.lower[i],
                self.prox.upper[i])

    # ---- The end of a window

    cdef int end_window(self, double negligible) noexcept nogil:
        """Make its average the candidate. A noise is `negligible` if `tol` allows it."""
        cdef double n = self.gaussian.d
        cdef Sample last = self.candidate.own()
        cdef double drift = self.evolution.distance_between(self.average, self.candidate.x)
        cdef bint is_ruled = self.state.confused > RULING_SHARE * MOST_CONFUSION * self.state.age
        cdef bint is_blind = self.state.confused > BLIND_CONFUSION * self.state.age and (
            self.evolution.mean_width() < 0.5 * WIDEST)
        cdef bint descends = last.mean < self.candidate.before().mean - deviation_of(last)
        self.candidate.replace(self.average)
        self.state.age = 0
        self.state.confused = 0
        self.state.windows = self.state.windows + 1 if is_ruled else 0
        if is_ruled and not descends and drift < TRAVEL * TRAVEL * n:
            self.state.growth *= WINDOW_GROWTH
            self.evolution.grow(sqrt(self.state.growth), MEMBERS_PER_REPEAT)
        if self.evolution.narrowness() >= 1 and deviation_of(last) <= negligible:
            return NARROWED
        if self.state.windows >= LEAST_WINDOWS and not is_blind and drift < MOST_DRIFT * sqrt(n):
            return AGREED
        return UNSETTLED
