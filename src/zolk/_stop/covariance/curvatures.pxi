# The two ways to measure the curvature for a covariance: from values of f, and from residuals.

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, NAN, fabs, sqrt
from libc.string cimport memset

from zolk._kernels.rounding cimport FEW_ULPS, MANY_ULPS, TINY
from zolk._kernels.scalar cimport square
from zolk._kernels.significance cimport CREDIBLE, PLAIN_SIGMAS, SURE_SIGMAS
from zolk._kernels.values cimport Estimate, Iterate
from zolk._oracle.oracle cimport Residuals

# The first step along a direction, as a share of the variables' sizes
cdef const double FIRST_STEP = 1e-4
# A second difference of this many noises gives six digits of the Hessian, which is enough.
cdef const double MOST_NOISES = 1e6
# A step is at least so many roundings of x, which then change it by little.
cdef const double LEAST_ROUNDINGS = 1e3
# Unless noise calls for more, a step is at most this share of a standard error.
cdef const double LONGEST_STEP = 0.1
# The second difference stays this factor below the one that would balance noise and bias.
cdef const double DIFFERENCE_MARGIN = 4.0
# With no central interval to go by, one is this many forward intervals.
cdef const double INTERVAL_STRETCH = 30.0
# A direction is flat only if a step over the square of this share of its room shows nothing.
cdef const double ROOT_OF_ROOM_SHARE = 0.1


@cython.final
cdef class InverseHessian(Covariance):
    """Second differences of f, in steps that all raise it alike."""

    cdef double* difference  # that the first round's second differences aim for, and their limit

    def __init__(self, Face face):
        Covariance.__init__(self, face)
        self.difference = self.saved("difference", 2)

    cdef void prepare(self, Iterate at, const Estimate* known) noexcept nogil:
        """Balance the noise against a fourth derivative, and stay clear of the rounding of x."""
        cdef Py_ssize_t i
        cdef double noise = self.state.noise
        cdef double size = 0
        for i in range(self.d):
            size += self.metric[i] * square(at.x[i])
        cdef double least = max(CREDIBLE * noise, square(LEAST_ROUNDINGS * DBL_EPSILON) * size)
        self.difference[0] = max(least, noise * min(
            sqrt(max(1, fabs(at.f)) / noise) / DIFFERENCE_MARGIN, MOST_NOISES))
        self.difference[1] = max(square(LONGEST_STEP), square(STEP_CHANGE) * least)

    cdef double first_scale(self, Py_ssize_t j) noexcept nogil:
        cdef double guess = self.basis.square_in(j, self.metric)
        if guess > 0:
            return 1 / sqrt(guess)
        return FIRST_STEP * self.basis.room(j, self.size) / sqrt(self.difference[0])

    cdef double wanted_step(self, Py_ssize_t j) noexcept nogil:
        return min(sqrt(self.difference[0]) * self.growth(), sqrt(self.difference[1]))

    cdef int take(self) except -1 nogil:
        cdef Py_ssize_t j, k
        for k in range(self.state.row or self.basis.rank()):
            j = self.state.row or k
            self.basis.take(j, k, self.curvature_at(k))
            self.basis.add_restraint(j, k, self.ridge(j, k))
        return 0

    cdef double rise_at(self, Py_ssize_t j) noexcept nogil:
        return self.probes.value_of(j) + self.face.tilt(j) - self.state.level

    cdef double variance(self) noexcept nogil:
        """The likelihood of a finite sum is that of all its terms, and f is only their mean."""
        return 1 if self.probes.terms is None else 1.0 / self.probes.terms.n

    cdef inline double second_difference(self, Py_ssize_t j, Py_ssize_t k) noexcept nogil:
        return self.basis.entry(j, k) * self.t[j] * self.t[k]

    cdef double error_of(self, Py_ssize_t j) noexcept nogil:
        return SURE_SIGMAS * self.state.noise / square(self.t[j])

    cdef bint is_flat(self, Py_ssize_t j) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(self.basis.rank()):
            if not fabs(self.second_difference(j, k)) <= PLAIN_SIGMAS * self.state.noise:
                return False
        return self.t[j] >= square(ROOT_OF_ROOM_SHARE) * self.basis.room(j, self.size)


@cython.final
cdef class InverseGram(Covariance):
    """J.T @ J, from central differences. Unless `absolute`, the scatter scales its inverse.

    With a robust loss it is the formula of Huber (1981, section 7.6). Every residual then has the
    mean of the loss's second derivatives as its weight. With `has_gaps`, one that is 0 at every
    probe is no datum.
    """

    cdef Residuals residuals
    cdef bint absolute, has_gaps
    cdef double* interval  # of each variable, in the first round
    cdef double* loss      # its mean second derivative, the scatter, and the number of data
    cdef double* y
    cdef double* other
    cdef double* changes  # of the residuals, along each direction

    def __init__(self, Face face, bint absolute, bint has_gaps):
        Covariance.__init__(self, face)
        self.residuals = self.probes.residuals
        self.absolute = absolute
        self.has_gaps = has_gaps
        self.interval = self.saved("interval", self.d)
        self.y = self.scratch(self.residuals.d)
        self.other = self.scratch(self.residuals.d)
        self.changes = self.scratch(self.basis.capacity * self.residuals.stride)
        self.loss = self.saved("loss", 3)

    cdef void prepare(self, Iterate at, const Estimate* known) noexcept nogil:
        """A central difference wants a longer interval than a forward one."""
        cdef Py_ssize_t i
        for i in range(self.d):
            self.interval[i] = fabs(known.offset[i]) or INTERVAL_STRETCH * (
                fabs(known.interval[i]) or sqrt(DBL_EPSILON) * self.size[i])

    cdef double first_scale(self, Py_ssize_t j) noexcept nogil:
        return self.basis.room(j, self.interval)

    cdef double wanted_step(self, Py_ssize_t j) noexcept nogil:
        return self.basis.room(j, self.interval) * self.growth()

    cdef bint needs_sums(self) noexcept nogil:
        return self.face.is_curved()

    cdef double rise_at(self, Py_ssize_t j) noexcept nogil:
        return self.face.tilt(j) - (self.state.level - self.state.f)

    cdef int take(self) except -1 nogil:
        cdef Py_ssize_t j, k
        if self.state.row == 0:
            self.take_products()
        for k in range(self.state.row or self.basis.rank()):
            j = self.state.row or k
            if self.face.is_curved():
                self.basis.add_restraint(j, k, self.ridge(j, k) + self.curvature_at(k))
        return 0

    cdef int take_products(self) except -1 nogil:
        cdef Py_ssize_t j, k
        cdef Py_ssize_t m = self.residuals.stride
        cdef double product
        self.weigh(self.residuals.find(self.probes.point()))
        for j in range(self.basis.rank()):
            self.face.watch.spend((j + self.d) * m)
            self.subtract(j, self.changes + j * m)
            for k in range(j + 1):
                product = self.kernels.dot(m, self.changes + j * m, self.changes + k * m)
                self.basis.take(j, k, self.loss[0] * product / (2 * self.t[j]) / (2 * self.t[k]))
                if not self.face.is_curved():
                    self.basis.add_restraint(j, k, self.ridge(j, k))
        return 0

    cdef void weigh(self, const double* r) noexcept nogil:
        """Take the loss's derivatives at the residuals r, or keep the last ones if r is NULL."""
        cdef Py_ssize_t k
        cdef Py_ssize_t m = 0
        cdef double mean = 0
        cdef double spread = 0
        cdef double squares = 0
        if r == NULL:
            return
        self.residuals.loss.weigh(r, -INFINITY, self.y, self.other)
        for k in range(self.residuals.loss.count):
            if r[k] != 0 or not self.is_gap(k):
                m += 1
                mean += self.other[k]
                spread += square(self.other[k])
                squares += square(self.y[k])
        mean /= m
        spread = max(0, spread / m / square(mean) - 1)
        self.loss[2] = m
        self.loss[0] = mean if mean > 0 else NAN
        self.loss[1] = square(1 + spread * self.basis.rank() / m) * squares / mean

    cdef bint is_gap(self, Py_ssize_t k) noexcept nogil:
        cdef Py_ssize_t age
        for age in range(self.probes.count()):
            if self.residuals.outputs(age)[k] != 0:
                return False
        return self.has_gaps

    cdef void subtract(self, Py_ssize_t j, double* out) noexcept nogil:
        """The residuals ahead along direction j, less those behind."""
        cdef Py_ssize_t age = 2 * (self.basis.rank() - j) - 1
        cdef Py_ssize_t k
        cdef Py_ssize_t m = self.residuals.stride
        if self.columns != NULL:
            memset(out, 0, m * sizeof(double))
            for k in range(self.d):
                self.kernels.axpy(m, 2 * self.t[j] * self.basis.u(j)[k], self.columns + k * m, out)
            return
        for k in range(self.residuals.loss.count):
            out[k] = self.residuals.outputs(age)[k] - self.residuals.outputs(age - 1)[k]

    cdef double error_of(self, Py_ssize_t j) noexcept nogil:
        return FEW_ULPS * DBL_EPSILON * self.basis.entry(j, j) + (
            DBL_EPSILON * self.basis.square_in(j, self.metric)) + TINY

    cdef bint is_flat(self, Py_ssize_t j) noexcept nogil:
        return self.basis.entry(j, j) <= MANY_ULPS * self.basis.floor[j]

    cdef double variance(self) noexcept nogil:
        cdef double freedom = self.loss[2] - self.basis.rank()
        return 1 if self.absolute else self.loss[1] / freedom if freedom > 0 else INFINITY
