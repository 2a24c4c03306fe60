# Turns any point into a feasible one near it, by the prox with a short step.

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs

from zolk._kernels.part cimport Part
from zolk._kernels.rounding cimport LEAST_INTERVAL, LEAST_METRIC, MOST_INTERVAL, MOST_METRIC
from zolk._kernels.scalar cimport clip, copy, share_within, square
from zolk._kernels.values cimport Iterate
from zolk._oracle.oracle cimport Probes
from zolk._prox.prox cimport Prox, scattered

# Enough cuts of the prox's step to cross the range of a double
cdef const int MOST_STEP_CUTS = 40
# A first move is about this share of a variable's size, so sizes are capped to suit it.
cdef const double STEP_SHARE = 0.1


cdef struct ProjectorState:
    double shortening  # of the prox's step since `begin`


@cython.final
cdef class Projector(Part):
    """Makes the random or far probes of CMA-ES and of the stop's checks feasible."""

    cdef public ProjectorState state
    cdef Probes probes
    cdef Prox prox
    cdef double* size  # of each variable, or 0 if it is fixed
    cdef const double* given  # the sizes of a solver that corrects the lengths, or NULL
    cdef double* t     # the prox's step
    cdef double* work

    def __init__(self, Probes probes):
        self.set_size(probes.d)
        self.declare_state(&self.state, sizeof(self.state))
        self.probes = probes
        self.prox = probes.prox
        self.size = self.saved("size", self.d)
        self.t = self.saved("t", self.d)
        self.work = self.scratch(self.d)

    cdef inline void use_sizes(self, const double* sizes) noexcept nogil:
        self.given = sizes

    cdef int begin(self, const double* x, double share) except -1 nogil:
        """Size the variables at x. Choose a step by which psi moves points at most this share."""
        cdef Py_ssize_t i, j
        for i in range(self.d):
            self.size[i] = 0
            self.work[i] = 1
        for j in range(self.prox.free_count):
            i = self.prox.free[j]
            self.size[i] = self.size_of(i, x[i])
            self.work[i] = 1 / square(self.size[i])
        self.prox.steps_for(self.work, self.t)
        self.scale_step(square(DBL_EPSILON))  # With this, the prox only projects.
        if share and (self.prox.kinked or self.prox.weighted):
            self.fit_step(x, share)
        self.state.shortening = 1
        return 0

    cdef int fit_step(self, const double* x, double share) except -1 nogil:
        """Scale the step to psi. It is tried at a point beside x, since psi may hold x itself."""
        cdef Py_ssize_t i
        cdef double fit
        cdef double psi = fabs(self.prox.value(x))
        cdef double* beside = self.probes.point()
        for i in range(self.d):
            self.work[i] = x[i] + scattered(self.prox, i, x[i], self.size[i])
        self.prox_of(self.work, beside)
        psi += fabs(self.prox.value(beside))
        if not 0 < psi < INFINITY:  # It is a constraint, whose prox has no use for a step.
            return 0
        self.scale_step(self.prox.free_count / (psi * square(DBL_EPSILON)))
        for _ in range(MOST_STEP_CUTS):
            self.prox_of(beside, self.work)
            fit = share * share_within(self.d, beside, self.work, self.size)
            if fit >= 1:
                break
            self.scale_step(0.5 * fit)
        return 0

    cdef void scale_step(self, double factor) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.d):
            self.t[i] = clip(self.t[i] * factor, LEAST_METRIC, MOST_METRIC)

    cdef double size_of(self, Py_ssize_t i, double x) noexcept nogil:
        cdef double size = self.probes.lengths.of(i, x) if self.given == NULL else self.given[i]
        if self.probes.max_step != NULL:
            size = min(size, self.probes.max_step[i] / STEP_SHARE)
        return clip(size, LEAST_INTERVAL, MOST_INTERVAL)

    cdef void shorten(self, double factor) noexcept nogil:
        """Cut the step by this factor, but not below rounding, where a prox might fail."""
        if self.state.shortening * factor > DBL_EPSILON:
            self.state.shortening *= factor
            self.scale_step(factor)

    cdef inline int prox_of(self, const double* y, double* out) except -1 nogil:
        return self.prox.apply(y, self.t, out)

    cdef int project(self, Iterate at, const double* y, bint shrink, double* out) except -1 nogil:
        """Write a point near y that f may be given. With `shrink`, an L1 term sets zeros in it."""
        cdef Py_ssize_t i
        if shrink or not self.prox.separable:
            self.prox_of(y, self.probes.point())
        else:
            for i in range(self.d):
                self.probes.point()[i] = clip(y[i], self.prox.lower[i], self.prox.upper[i])
        self.probes.pull_in(at.x, 1)
        copy(self.d, self.probes.point(), out)
        return 0
