# Measures the gradients of all functions from one set of probes.
#
# A probe moves one variable. A second probe on its line gives a parabola. Without one, the model's
# curvature removes the bias.

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, isfinite
from libc.string cimport memset

from zolk._kernels.differences cimport inward
from zolk._kernels.part cimport Part
from zolk._kernels.rounding cimport MANY_ULPS
from zolk._kernels.scalar cimport clip
from zolk._kernels.significance cimport CLEAR_SIGMAS
from zolk._kernels.values cimport Iterate
from zolk._oracle.oracle cimport Probes, Residuals, Span
from zolk._prox.prox cimport outward

# The central interval, as a share of a variable's size: near the fourth root of the epsilon
cdef const double CENTRAL_INTERVAL = 1e-4


cdef inline double value_at(Residuals ring, Py_ssize_t age, Py_ssize_t i) noexcept nogil:
    """Function i in the evaluation of this age."""
    return ring.outputs(age)[ring.loss.count + i - 1] if i else ring.value_at(age)


cdef struct SlopesState:
    Py_ssize_t points  # on each line
    double interval
    bint retried
    bint incomplete


@cython.final
cdef class Slopes(Part):
    """The finite differences of f and of the constraints. Their gradients go to the rows of G."""

    cdef public SlopesState state
    cdef Probes probes
    cdef Residuals ring
    cdef Scaling scaling
    cdef Quadratics model
    cdef double* side  # +-1, to probe first on each line
    cdef double* G
    cdef double* bends
    cdef double* spans  # what divides the noise in each variable's curvature, or 0 if it has none

    def __init__(self, Probes probes, Scaling scaling):
        self.set_size(probes.d)
        self.declare_state(&self.state, sizeof(self.state))
        self.probes = probes
        self.ring = probes.residuals
        self.scaling = scaling
        self.model = scaling.model
        self.side = self.saved("side", self.d)
        self.G = self.scratch(self.model.n * self.stride)
        self.state.points = 1
        self.bends = self.scratch(self.model.n * self.stride)
        self.spans = self.scratch(self.d)

    cdef bint is_sound(self) noexcept:
        return self.state.points in (1, 2)

    cdef inline bint is_incomplete(self) noexcept nogil:
        return self.state.incomplete

    cdef int begin(self, Iterate at, bint curvatures) except -1 nogil:
        cdef Py_ssize_t j
        cdef double interval = self.scaling.interval()
        if curvatures and not self.scaling.is_noisy():
            interval = CENTRAL_INTERVAL
        cdef Py_ssize_t points = 2 if curvatures or self.scaling.is_noisy() else 1
        self.state = SlopesState(points, interval, retried=False, incomplete=False)
        for j in range(self.d):
            self.side[j] = outward(self.probes.prox, j, at.x[j])
        return self.ask(at)

    cdef int ask(self, Iterate at) noexcept nogil:
        """Post one or two probes of each variable. After a failure, both lie on its other side."""
        cdef Py_ssize_t j, k
        cdef Py_ssize_t n = self.state.points
        cdef double x, h, first, second
        cdef Span span
        for k in range(self.probes.free_count):
            j = self.probes.free[k]
            x = at.x[j]
            h = max(self.state.interval * self.scaling.size[j], MANY_ULPS * DBL_EPSILON * fabs(x))
            h *= self.side[j]
            span = self.probes.span(j, x, INFINITY if self.state.retried else fabs(h))
            first = inward(x, h, span.lower, span.upper)
            self.probes.aim(n * k, j, first)
            if n == 2:
                second = 2 * x - first
                if self.state.retried or not span.lower <= second <= span.upper:
                    second = 0.5 * (x + first)
                self.probes.aim(2 * k + 1, j, second)
        self.probes.ask_around(at, n * self.probes.free_count)
        return 0

    cdef bint advance(self, Iterate at) noexcept nogil:
        """Take the values. Return False if some failed, and all are asked again."""
        cdef Py_ssize_t k
        cdef Py_ssize_t n = self.state.points
        cdef Py_ssize_t count = self.probes.count()
        cdef bint failed = False
        memset(self.G, 0, self.model.n * self.stride * sizeof(double))
        memset(self.spans, 0, self.d * sizeof(double))
        for k in range(count // n):
            if self.take_line(at, k, count - 1 - n * k):
                continue
            failed = True
            if not isfinite(self.probes.value_of(n * k)):
                self.side[self.probes.index_of(n * k)] *= -1
        if failed and not self.state.retried:
            self.state.retried = True
            self.ask(at)
            return False
        self.state.incomplete = failed
        return True

    cdef bint take_line(self, Iterate at, Py_ssize_t k, Py_ssize_t age) noexcept nogil:
        """Take the probes of line k, from the one of this age. Return whether they are finite."""
        cdef Py_ssize_t i
        cdef Py_ssize_t n = self.state.points
        cdef Py_ssize_t j = self.probes.index_of(n * k)
        cdef double slope, bend
        cdef double a = self.probes.position_of(n * k) - at.x[j]
        cdef double b = self.probes.position_of(n * k + n - 1) - at.x[j]
        if not isfinite(self.ring.value_at(age) / a + self.ring.value_at(age + 1 - n)):
            return False
        for i in range(self.model.n):
            slope = (value_at(self.ring, age, i) - self.model.values[i]) / a
            if n == 1:  # At a kink the model blows up, and must not take the slopes with it.
                bend = 2 * fabs(2 * slope / a)
                bend = clip(self.model.curvature(i, j), -bend, bend)
            else:
                bend = 2 * (
                    slope - (value_at(self.ring, age - 1, i) - self.model.values[i]) / b) / (a - b)
            self.G[i * self.stride + j] = slope - 0.5 * bend * a
            self.bends[i * self.stride + j] = bend
            self.spans[j] = fabs(a * b)
        return True

    cdef bint teach_curvatures(self) noexcept nogil:
        """Pass the measured curvatures to the models, and return whether there were any."""
        cdef Py_ssize_t i, j
        cdef double noise
        if self.state.points == 1:
            return False
        for i in range(self.model.n):
            noise = max(self.scaling.noise[i], DBL_EPSILON * fabs(self.model.values[i]))
            for j in range(self.d):
                if self.spans[j]:
                    self.model.take_curvature(
                        i, j, self.bends[i * self.stride + j],
                        CLEAR_SIGMAS * noise / self.spans[j])
        return True
