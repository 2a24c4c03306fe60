# The directions in which x can move while psi's active bounds, kinks and constraints stay active.

from libc.math cimport fabs, isfinite, sqrt
from libc.string cimport memset

from zolk._kernels.differences cimport inward
from zolk._kernels.part cimport Part
from zolk._kernels.rounding cimport LEAST_UNIT
from zolk._kernels.scalar cimport square
from zolk._kernels.values cimport Iterate
from zolk._oracle.oracle cimport Probes
from zolk._prox.prox cimport Watch, outward

# The push that finds what holds x moves a free variable by about this share of its size.
cdef const double PUSH_SHARE = 1e-4
# An entry of a direction whose square is below this share of its step is rounding.
cdef const double NEGLIGIBLE_ENTRY = 1e-12
# The gradient that presses on psi has the square of this share of the sizes as its interval.
cdef const double ROOT_OF_INTERVAL = 1e-3


cdef class Face(Part):
    """The face of psi at the answer. Its methods take each variable's `size`."""

    def __init__(self, Probes probes, Watch watch):
        self.set_size(probes.d)
        self.probes = probes
        self.prox = probes.prox
        self.watch = watch
        self.t = self.scratch(self.d)
        self.v = self.scratch(self.d)
        self.work = self.scratch(self.d)

    cdef void ask(self, Iterate at, const double* size) noexcept nogil:
        """Ask for f at x. A coupled psi shows its face only when f's gradient presses on it."""
        cdef Py_ssize_t i, j
        cdef Py_ssize_t count = 0 if self.prox.separable else self.probes.free_count
        for j in range(count):
            i = self.probes.free[j]
            self.probes.aim(j, i, inward(
                at.x[i], square(ROOT_OF_INTERVAL) * size[i] * outward(self.prox, i, at.x[i]),
                self.probes.least[i], self.probes.most[i]))
        self.probes.ask_at(at.x, count)

    cdef bint is_curved(self) noexcept nogil:
        """Whether `tilt` may be other than 0."""
        return False

    cdef double tilt(self, Py_ssize_t j) noexcept nogil:
        """What curved constraints add to f at probe j, or at the base for -1, in the Lagrangian."""
        return 0

    cdef Py_ssize_t span(self, Iterate at, const double* size, double* rows) except -1 nogil:
        """Take the values, write the directions as rows, and return how many there are."""
        cdef Py_ssize_t i, j
        cdef Py_ssize_t rank = 0
        cdef double x
        if not self.prox.separable:
            self.press(at, size)
        for j in range(self.prox.free_count):
            i = self.prox.free[j]
            x = at.x[i]
            memset(rows + rank * self.stride, 0, self.d * sizeof(double))
            if not self.prox.separable:
                rank += self.add_tangent(i, rows, rank)
            elif self.prox.lower[i] < x < self.prox.upper[i] and (x != 0 or self.prox.l1[i] == 0):
                rows[rank * self.stride + i] = 1
                rank = rank + 1
        return rank

    cdef int press(self, Iterate at, const double* size) except -1 nogil:
        """Take a short proximal gradient step, whose `tangent` then maps on the face."""
        cdef Py_ssize_t i, j
        cdef double slope
        cdef double force = max(fabs(at.psi), LEAST_UNIT)
        memset(self.v, 0, self.d * sizeof(double))
        for j in range(self.probes.count()):
            i = self.probes.index_of(j)
            slope = (self.probes.value_of(j) - self.probes.base_value()) / (
                self.probes.position_of(j) - at.x[i])
            self.v[i] = slope if isfinite(slope) else 0
            force = max(force, fabs(self.v[i]) * size[i])
        for i in range(self.d):
            self.work[i] = force / (PUSH_SHARE * square(size[i]))
        self.prox.steps_for(self.work, self.t)
        for i in range(self.d):
            self.v[i] = at.x[i] - self.t[i] * self.v[i]
        return self.prox.apply(self.v, self.t, self.work)

    cdef bint add_tangent(self, Py_ssize_t i, double* rows, Py_ssize_t rank) except -1 nogil:
        """Write what variable i adds to the rows so far, and return whether that is anything.

        The map is a projection under the weights 1 / t, so each direction shows in some variable.
        """
        cdef Py_ssize_t j
        cdef double* u = rows + rank * self.stride
        self.watch.spend((rank + 1) * self.d)
        memset(self.v, 0, self.d * sizeof(double))
        self.v[i] = sqrt(self.t[i])
        self.prox.tangent(self.v, self.work, u)
        for j in range(rank):
            self.kernels.axpy(
                self.stride, -self.product(u, rows + j * self.stride), rows + j * self.stride, u)
        cdef double norm = sqrt(self.product(u, u))
        for j in range(self.d):  # A user's prox gives its tangent only roughly.
            u[j] = u[j] / norm if square(u[j]) > NEGLIGIBLE_ENTRY * self.t[j] else 0
        return square(2 * norm) * self.d > 1

    cdef double product(self, const double* a, const double* b) noexcept nogil:
        cdef Py_ssize_t i
        cdef double total = 0
        for i in range(self.d):
            total += a[i] * b[i] / self.t[i]
        return total
