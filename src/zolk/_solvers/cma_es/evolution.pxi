# CMA-ES on F. It posts each generation as one batch, and learns only from the order of the values.
#
# A member y is worth F(prox(y)). That has the minimum of F, and is flat wherever psi holds a
# variable, so bounds and zeros are met exactly. But a run can then stay on a face that it should
# leave. So every other run mirrors its members at the edge of the feasible set, and holds nothing.
# Where linear constraints meet a penalty, neither finds the edges that lead out of a corner, and a
# third kind of run only projects its members.

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, exp, fabs, isfinite, log, sqrt
from libc.string cimport memset

from zolk._kernels.part cimport Part
from zolk._kernels.rounding cimport LARGE
from zolk._kernels.scalar cimport clip, copy, scatter, share_within, square
from zolk._kernels.values cimport Iterate
from zolk._models.models cimport Method
from zolk._oracle.oracle cimport Probes
from zolk._prox.prox cimport Prox, is_in_box

# The first deviation, as a share of each variable's size
cdef const double FIRST_SPREAD = 0.1
# The mean stays within so many deviations of its prox. Nearer, the pull would inflate sigma.
cdef const double MEAN_REACH = 2.0
# Under noise, a deviation starts at this share of the way at which F stands out.
cdef const double AXIS_SHARE = 0.3
# A member then pays this share of the noise for moving by a whole size, or a variable that f
# ignores would wander off.
cdef const double PULL = 0.05
# Values are spread over this share of it, in a pattern of this length. If ties went to the nearest
# member, counts would shrink the distribution.
cdef const double DITHER = 0.7
cdef const int DITHERS = 9973


@cython.final
cdef class Evolution(Part):
    """The runs of CMA-ES, each with a larger population, on the free variables.

    `sigma` is the first deviation of every variable, or 0 for a share of each one's size. `kinds`
    is how many kinds of run take turns.
    """

    cdef Probes probes
    cdef Prox prox
    cdef Projector projector
    cdef Gaussian gaussian
    cdef Restarts restarts
    cdef Survey survey
    cdef double sigma
    cdef Py_ssize_t population, kinds
    cdef double* mean
    cdef double* unit  # each variable's first deviation in this run
    cdef double* y
    cdef double* work
    cdef double* value
    cdef double* distance
    cdef Py_ssize_t* order

    def __init__(
        self, Projector projector, Gaussian gaussian, double sigma, Py_ssize_t population,
        double tol, bint alone, Py_ssize_t kinds,
    ):
        self.set_size(projector.d)
        self.probes = projector.probes
        self.prox = projector.prox
        self.projector = projector
        self.gaussian = gaussian
        self.sigma = sigma
        self.kinds = kinds
        self.population = population
        self.restarts = Restarts(gaussian.d, tol, alone, kinds - 1)
        self.survey = Survey(projector)
        self.mean = self.saved("mean", self.d)
        self.unit = self.saved("unit", self.d)
        self.y = self.scratch(self.d)
        self.work = self.scratch(self.d)
        self.value = self.scratch(gaussian.capacity)
        self.distance = self.scratch(gaussian.capacity)
        self.order = self.scratch_indices(gaussian.capacity)

    def parts(self):
        return {"gaussian": self.gaussian, "restarts": self.restarts, "survey": self.survey}

    cdef inline bint has_asked(self) noexcept nogil:
        """Whether the pending probes can be a generation. A checkpoint may have set them."""
        return 2 < self.probes.count() == self.gaussian.population()

    cdef inline bint is_mirrored(self) noexcept nogil:
        return self.restarts.runs() % self.kinds == 1

    cdef inline double deviation(self, Py_ssize_t j) noexcept nogil:
        """Return the standard deviation of the j-th free variable."""
        return self.unit[self.prox.free[j]] * self.gaussian.deviation(j)

    # ---- Starting a run

    cdef int begin(self, Iterate at, Method guide) except -1 nogil:
        """Start at the best point. The first run takes its shape from a `guide`, if it has one."""
        cdef Py_ssize_t i
        cdef Py_ssize_t runs = self.restarts.runs()
        self.projector.begin(at.x, 0 if runs % self.kinds else FIRST_SPREAD)
        for i in range(self.d):
            self.unit[i] = FIRST_SPREAD * self.projector.size[i] * self.survey.growth_of(i)
            if self.sigma and runs == 0:
                self.unit[i] = self.sigma
        copy(self.d, at.x, self.mean)
        self.restarts.begin(at.value)
        self.gaussian.begin(self.population * max(1, min(runs, self.gaussian.capacity)))
        if guide is not None and runs == 0 and self.gaussian.full:
            self.take_shape(guide)
        return self.ask(at)

    cdef void take_shape(self, Method guide) noexcept nogil:
        """Start C from the guide's inverse Hessian, which knows the valleys and the kinks."""
        cdef Py_ssize_t i, j, k
        for j in range(self.prox.free_count):
            for i in range(self.d):
                self.work[i] = 1 if self.unit[i] > 0 else 0
                self.y[i] = 1 / self.unit[i] if i == self.prox.free[j] else 0
            guide.divide(self.work, self.y)
            for k in range(self.prox.free_count):
                self.work[k] = self.y[self.prox.free[k]] / self.unit[self.prox.free[k]]
            self.gaussian.set_row(j, self.work)
        self.gaussian.temper()

    cdef int begin_from_axes(self, Iterate at, RiseTest test, bint afresh) except -1 nogil:
        """Start under noise, as wide along each axis of the test as F needs to stand out."""
        cdef Py_ssize_t i, j, k
        if afresh:
            self.restarts.forget()
            self.gaussian.begin(self.population)
            self.gaussian.rescale(DBL_EPSILON)
            copy(self.d, self.projector.size, self.unit)
        for j in range(self.prox.free_count):
            memset(self.y, 0, self.d * sizeof(double))
            test.add_axis(j, AXIS_SHARE * min(test.length(j), 1), self.y)
            for k in range(self.prox.free_count):
                i = self.prox.free[k]
                self.work[k] = self.y[i] / self.unit[i]
            self.gaussian.add_axis(self.work)
        self.gaussian.factorise()
        copy(self.d, at.x, self.mean)
        return self.projector.begin(at.x, min(self.mean_width(), FIRST_SPREAD))

    cdef void write_covariance(self, RiseTest test, double deviations) noexcept nogil:
        cdef Py_ssize_t j, k
        cdef double units
        for j in range(self.prox.free_count):
            for k in range(j, self.prox.free_count if test.is_turned else j + 1):
                units = self.unit[self.prox.free[j]] * self.unit[self.prox.free[k]]
                test.set_entry(j, k, square(deviations) * units * self.gaussian.covariance(j, k))

    cdef void grow(self, double factor, Py_ssize_t members_per_spare) noexcept nogil:
        """Make the population this multiple of the first, but leave some spare room in a batch."""
        cdef double most = self.gaussian.capacity - 1 - self.gaussian.capacity // members_per_spare
        self.gaussian.resize(2 * <Py_ssize_t>(min(factor * self.population, most) / 2))

    # ---- How wide it is

    cdef inline double width_of(self, Py_ssize_t j) noexcept nogil:
        cdef Py_ssize_t i = self.prox.free[j]
        return self.deviation(j) / (self.projector.size[i] * self.survey.growth_of(i))

    cdef double width(self) noexcept nogil:
        """The largest deviation of a variable, as a share of its size."""
        cdef Py_ssize_t j
        cdef double width = 0
        for j in range(self.prox.free_count):
            width = max(width, self.width_of(j))
        return width

    cdef double mean_width(self) noexcept nogil:
        """Their geometric mean."""
        cdef Py_ssize_t j
        cdef double total = 0
        for j in range(self.prox.free_count):
            total += log(self.width_of(j))
        return exp(total / self.prox.free_count)

    cdef inline double narrowness(self) noexcept nogil:
        """From 1 on, x is as accurate as `tol` asks."""
        return self.restarts.narrow / self.width()

    cdef double distance_between(self, const double* x, const double* y) noexcept nogil:
        """Its square, in deviations."""
        cdef Py_ssize_t i, j
        for j in range(self.prox.free_count):
            i = self.prox.free[j]
            self.work[j] = (x[i] - y[i]) / self.unit[i]
        return self.gaussian.square_of(self.work)

    # ---- A generation

    cdef int ask(self, Iterate at) except -1 nogil:
        cdef Py_ssize_t i, k
        self.keep_to_max_step()
        for k in range(self.gaussian.population()):
            copy(self.d, self.mean, self.y)
            self.displace(self.gaussian.draw(k), self.y)
            if self.is_mirrored():
                self.projector.prox_of(self.y, self.work)
                for i in range(self.d):
                    self.y[i] = 2 * self.work[i] - self.y[i]
            self.projector.project(at, self.y, True, self.probes.direction(k))
            assert is_in_box(self.prox, self.probes.direction(k)), "a member is within the bounds"
        self.probes.ask_points(at, self.gaussian.population())
        return 0

    cdef void keep_to_max_step(self) noexcept nogil:
        cdef Py_ssize_t j
        cdef double most
        if self.probes.max_step == NULL:
            return
        for j in range(self.prox.free_count):
            most = 0.5 * self.probes.max_step[self.prox.free[j]]
            self.gaussian.rescale(min(most / self.deviation(j), 1))

    cdef void displace(self, const double* step, double* point) noexcept nogil:
        """Add a step of the free variables, which is in their units."""
        cdef Py_ssize_t i, j
        for j in range(self.prox.free_count):
            i = self.prox.free[j]
            point[i] = clip(point[i] + self.unit[i] * step[j], -LARGE, LARGE)

    cdef int value_members(self, const double* best) except -1 nogil:
        """Write F for each, and the distance that decides between equal values.

        That is from the `best` point. Members beyond a barrier follow by their violations instead.
        """
        cdef Py_ssize_t i, j, k
        cdef const double* x
        for k in range(self.gaussian.population()):
            x = self.probes.direction(k)
            self.distance[k] = 0
            self.value[k] = self.probes.value_of(k) + self.prox.value(x)
            if not isfinite(self.value[k]):
                self.value[k] = INFINITY
            for j in range(self.prox.free_count):
                i = self.prox.free[j]
                self.distance[k] += square((x[i] - best[i]) / self.deviation(j))
            if self.value[k] == INFINITY and self.probes.has_barrier():
                self.distance[k] = self.violation_of(k) or INFINITY
        return 0

    cdef void rank_under_noise(self, const double* anchor, double noise) noexcept nogil:
        """Members pay a little for leaving the anchor, and equal counts are put in no order."""
        cdef Py_ssize_t i, j, k
        cdef const double* x
        for k in range(self.gaussian.population()):
            x = self.probes.direction(k)
            self.value[k] += DITHER * noise * scatter(self.probes.evaluations() % DITHERS + k)
            for j in range(self.prox.free_count):
                i = self.prox.free[j]
                self.value[k] += PULL * noise * square((x[i] - anchor[i]) / self.unit[i])
        rank(self.gaussian.population(), self.value, self.distance, self.order)

    cdef inline double violation_of(self, Py_ssize_t k) noexcept nogil:
        cdef Py_ssize_t age = self.probes.count() - 1 - k
        return self.probes.residuals.violation(self.probes.residuals.outputs(age))

    cdef int select(self, const double* best, Iterate* at) except -1 nogil:
        """Rank the generation, and make its best member the iterate if F is finite there."""
        self.value_members(best)
        rank(self.gaussian.population(), self.value, self.distance, self.order)
        cdef Py_ssize_t k = self.order[0]
        cdef const double* x = self.probes.direction(k)
        if self.value[k] < INFINITY:
            at[0] = Iterate(x, self.probes.value_of(k), self.prox.value(x), self.value[k], at.k + 1)
        return 0

    cdef inline double spread(self) noexcept nogil:
        """Of the best quarter's values, which a wall seldom reaches."""
        cdef Py_ssize_t last = self.order[1 + self.gaussian.population() // 4]
        return self.value[last] - self.value[self.order[0]]

    cdef bint has_ties(self) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(1, self.gaussian.population()):
            if self.value[self.order[k]] == self.value[self.order[k - 1]] < INFINITY:
                return True
        return False

    cdef void report_lengths(self, Iterate at, double deviations) noexcept nogil:
        """At a smooth minimum, so many deviations span F's range. A covariance needs to know."""
        cdef Py_ssize_t i, j
        for j in range(self.prox.free_count):
            i = self.prox.free[j]
            self.probes.lengths.limit(i, at.x[i], deviations * self.deviation(j))

    cdef int advance(self, Iterate at, double decrease, double noise) except -1 nogil:
        """After `select`: return what `Restarts` says. If the run goes on, more has been asked."""
        cdef double best = self.value[self.order[0]]
        cdef double spread = self.spread()
        assert not spread < 0, "the generation is in order"
        cdef int action = self.restarts.judge(
            Generation(best, spread, decrease, noise, self.width(), self.gaussian.population()))
        if action == CONFIRMED and spread > 0:
            self.report_lengths(at, sqrt(max(self.restarts.scale(), fabs(best)) / spread))
        if action == GO_ON:
            self.move(1)
            self.ask(at)
        return action

    cdef int move(self, double rate) except -1 nogil:
        """Update the distribution from the ranks."""
        self.displace(self.gaussian.update(self.order, rate), self.mean)
        return 0 if self.is_mirrored() else self.keep_mean_near()

    cdef int write_mean(self, Iterate at, double* out) except -1 nogil:
        return self.projector.project(at, self.mean, True, out)

    cdef int keep_mean_near(self) except -1 nogil:
        """The mean must not drift deep into a flat region, or no member would see beyond it.

        If p = prox(m, t), then also p = prox(p + s (m - p), s t). So this leaves p where it is.
        """
        cdef Py_ssize_t i, j
        cdef double* reach = self.work
        for i in range(self.d):
            reach[i] = INFINITY
        for j in range(self.prox.free_count):
            i = self.prox.free[j]
            reach[i] = MEAN_REACH * self.deviation(j)
            self.mean[i] = clip(
                self.mean[i], self.probes.lower[i] - reach[i], self.probes.upper[i] + reach[i])
        if self.prox.separable and not self.prox.weighted:
            return 0
        self.projector.prox_of(self.mean, self.y)
        cdef double share = share_within(self.d, self.y, self.mean, reach)
        if share < 1:
            for i in range(self.d):
                self.mean[i] = self.y[i] + share * (self.mean[i] - self.y[i])
            self.projector.shorten(share)
        return 0
