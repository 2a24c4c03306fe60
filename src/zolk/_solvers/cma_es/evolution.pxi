# CMA-ES on F. It posts each generation as one batch, and learns only from the order of the values.
#
# A member y is worth F(prox(y)). That has the minimum of F, and is flat wherever psi holds a
# variable, so bounds and zeros are met exactly. But a run can then stay on a face that it should
# leave. So every other run mirrors its members at the edge of the feasible set, and holds nothing.

cimport cython
from libc.math cimport INFINITY, fabs, isfinite, sqrt

from zolk._kernels.part cimport Part
from zolk._kernels.rounding cimport LARGE
from zolk._kernels.scalar cimport clip, copy, share_within, square
from zolk._kernels.values cimport Iterate
from zolk._models.models cimport Method
from zolk._oracle.oracle cimport Probes
from zolk._prox.prox cimport Prox, is_in_box

# The first deviation, as a share of each variable's size
cdef const double FIRST_SPREAD = 0.1
# The mean stays within so many deviations of its prox. Nearer, the pull would inflate sigma.
cdef const double MEAN_REACH = 2.0


@cython.final
cdef class Evolution(Part):
    """The runs of CMA-ES, each with a larger population, on the free variables.

    `sigma` is the first deviation of every variable, or 0 for a share of each one's size.
    """

    cdef Probes probes
    cdef Prox prox
    cdef Projector projector
    cdef Gaussian gaussian
    cdef Restarts restarts
    cdef Survey survey
    cdef double sigma
    cdef Py_ssize_t population
    cdef double* mean
    cdef double* unit  # each variable's first deviation in this run
    cdef double* y
    cdef double* work
    cdef double* value
    cdef double* distance
    cdef Py_ssize_t* order

    def __init__(
        self, Projector projector, Gaussian gaussian, double sigma, Py_ssize_t population,
        double tol, bint alone,
    ):
        self.set_size(projector.d)
        self.probes = projector.probes
        self.prox = projector.prox
        self.projector = projector
        self.gaussian = gaussian
        self.sigma = sigma
        self.population = population
        self.restarts = Restarts(gaussian.d, tol, alone)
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
        return self.restarts.runs() % 2 == 1

    cdef inline double deviation(self, Py_ssize_t j) noexcept nogil:
        """Return the standard deviation of the j-th free variable."""
        return self.unit[self.prox.free[j]] * self.gaussian.deviation(j)

    # ---- Starting a run

    cdef int begin(self, Iterate at, Method guide) except -1 nogil:
        """Start at the best point. The first run takes its shape from a `guide`, if it has one."""
        cdef Py_ssize_t i
        cdef Py_ssize_t runs = self.restarts.runs()
        self.projector.begin(at.x, 0 if self.is_mirrored() else FIRST_SPREAD)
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
        if self.probes.max_step == NULL:
            return
        for j in range(self.prox.free_count):
            self.gaussian.narrow(0.5 * self.probes.max_step[self.prox.free[j]] / self.deviation(j))

    cdef void displace(self, const double* step, double* point) noexcept nogil:
        """Add a step of the free variables, which is in their units."""
        cdef Py_ssize_t i, j
        for j in range(self.prox.free_count):
            i = self.prox.free[j]
            point[i] = clip(point[i] + self.unit[i] * step[j], -LARGE, LARGE)

    cdef int select(self, const double* best, Iterate* at) except -1 nogil:
        """Rank the generation, and make its best member the iterate unless F is not finite there.

        Of equal values, as beyond a wall, the one that is nearer to the `best` point wins.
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
        rank(self.gaussian.population(), self.value, self.distance, self.order)
        k = self.order[0]
        x = self.probes.direction(self.order[0])
        if self.value[k] < INFINITY:
            at[0] = Iterate(x, self.probes.value_of(k), self.prox.value(x), self.value[k], at.k + 1)
        return 0

    cdef void report_lengths(self, Iterate at, double deviations) noexcept nogil:
        """At a smooth minimum, so many deviations span F's range. A covariance needs to know."""
        cdef Py_ssize_t i, j
        for j in range(self.prox.free_count):
            i = self.prox.free[j]
            self.probes.lengths.limit(i, at.x[i], deviations * self.deviation(j))

    cdef int advance(self, Iterate at, double decrease, double noise) except -1 nogil:
        """After `select`: return what `Restarts` says. If the run goes on, more has been asked."""
        cdef Py_ssize_t i, j
        cdef Py_ssize_t size = self.gaussian.population()
        cdef double best = self.value[self.order[0]]
        cdef double width = 0
        cdef double spread = self.value[self.order[1 + size // 4]] - best
        for j in range(self.prox.free_count):
            i = self.prox.free[j]
            width = max(
                width, self.deviation(j) / (self.projector.size[i] * self.survey.growth_of(i)))
        assert not spread < 0, "the generation is in order"
        cdef int action = self.restarts.judge(
            Generation(best, spread, decrease, noise, width, size))
        if action == CONFIRMED and spread > 0:
            self.report_lengths(at, sqrt(max(self.restarts.scale(), fabs(best)) / spread))
        if action == GO_ON:
            self.displace(self.gaussian.update(self.order), self.mean)
            if not self.is_mirrored():
                self.keep_mean_near()
            self.ask(at)
        return action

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
