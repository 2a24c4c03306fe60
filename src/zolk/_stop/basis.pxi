# The directions of a curvature check, and f's slopes and second differences along them.
#
# They span the face on which the iterate lies, and so keep every binding row on its limit.
# Row j is a direction u, its dual w (u_j @ w_k is 1 if j = k, else 0), and the slope along u. A
# rotation of the rows keeps all three in step.

cimport cython
from libc.math cimport INFINITY, M_SQRT1_2, fabs, hypot, isfinite
from libc.string cimport memmove, memset

from zolk._kernels.part cimport Part
from zolk._kernels.rounding cimport CANCELLED
from zolk._kernels.scalar cimport are_below, largest_size, square, unless_cancelled
from zolk._kernels.values cimport Estimate, Iterate
from zolk._oracle.oracle cimport Probes
from zolk._prox.prox cimport Prox, on_kink

# A step lies in a span if no more than this share of it is left outside.
cdef const double SPANNED_SHARE = 1e-4


cdef struct BasisState:
    Py_ssize_t n     # variables
    Py_ssize_t rank  # directions


@cython.final
cdef class Basis(Part):
    """Directions that span the iterate's face, with what has been measured along each."""

    cdef public BasisState state
    cdef Probes probes
    cdef Prox prox
    cdef Py_ssize_t capacity
    cdef Py_ssize_t* variables
    cdef double* rows
    cdef double* H     # second differences
    cdef double* rise  # of f along each direction
    cdef double* row

    def __init__(self, Probes probes, Py_ssize_t capacity):
        self.set_size(probes.d)
        self.declare_state(&self.state, sizeof(self.state))
        self.probes = probes
        self.prox = probes.prox
        self.row = self.scratch(self.d if capacity else 0)
        self.capacity = capacity
        self.variables = self.saved_indices("variables", capacity)
        self.rows = self.saved("rows", capacity * (2 * capacity + 1))
        self.H = self.saved("H", capacity * capacity)
        self.rise = self.saved("rise", capacity)

    cdef bint is_sound(self) noexcept:
        return 0 <= self.state.rank <= self.state.n <= self.capacity and are_below(
            self.state.n, self.variables, self.d)

    cdef inline Py_ssize_t n(self) noexcept nogil:
        return self.state.n

    cdef inline Py_ssize_t rank(self) noexcept nogil:
        return self.state.rank

    cdef inline double* u(self, Py_ssize_t j) noexcept nogil:
        return self.rows + j * (2 * self.state.n + 1)

    cdef inline double* w(self, Py_ssize_t j) noexcept nogil:
        return self.u(j) + self.state.n

    cdef inline double* slope(self, Py_ssize_t j) noexcept nogil:
        return self.u(j) + 2 * self.state.n

    cdef inline double* entry(self, Py_ssize_t j, Py_ssize_t k) noexcept nogil:
        return self.H + j * self.state.rank + k

    cdef bint span(self, Iterate at, const Estimate* known, const double* point) noexcept nogil:
        """Start from the central intervals. Return False if too many variables can move.

        `point` ends a proximal gradient step. If it is NULL, psi is taken to hold nothing.
        """
        cdef Py_ssize_t i, j
        cdef Py_ssize_t n = 0
        if self.capacity == 0:
            return False
        for j in range(self.probes.free_count):
            i = self.probes.free[j]
            if known.offset[i] != 0 and (point == NULL or self.can_move(at, known, point, i)):
                if n == self.capacity:
                    return False
                self.variables[n] = i
                self.rise[n] = known.rise[i]
                n = n + 1
        self.state = BasisState(n, n)
        memset(self.rows, 0, n * (2 * n + 1) * sizeof(double))
        for j in range(n):
            i = self.variables[j]
            self.u(j)[j] = known.offset[i]
            self.w(j)[j] = 1 / known.offset[i]
            self.slope(j)[0] = known.gradient[i] * known.offset[i]
            self.entry(j, j)[0] = known.curvature[i] * square(known.offset[i])
        if self.prox.rows is not None and point != NULL:
            self.follow_rows(at.x, point)
        return True

    cdef bint can_move(
        self, Iterate at, const Estimate* known, const double* point, Py_ssize_t i
    ) noexcept nogil:
        cdef double x = at.x[i]
        cdef double h = fabs(known.offset[i])
        cdef bint held = point[i] == x and on_kink(self.prox, i, x) and (
            known.gradient[i] != 0 or self.prox.rows is not None)
        return not held and self.probes.least[i] <= x - h and x + h <= self.probes.most[i]

    cdef void follow_rows(self, const double* x, const double* point) noexcept nogil:
        cdef Py_ssize_t j
        cdef double norm = largest_size(self.d, x)
        for j in range(self.prox.rows.m):
            if self.state.rank and self.prox.rows.is_on_limit(j, x, norm) and (
                self.prox.rows.is_on_limit(j, point, norm)
            ):
                self.prox.rows.expand(j, self.row)
                self.drop_normal()
        if self.state.rank < self.state.n:
            for j in range(self.state.rank):
                self.entry(j, j)[0] = 0
                self.stretch(j, M_SQRT1_2)  # so that the sum of two stays within the intervals

    cdef void drop_normal(self) noexcept nogil:
        """Turn the directions until only the last changes `row`, and drop that one."""
        cdef Py_ssize_t j, m
        cdef Py_ssize_t n = self.state.n
        cdef double term, total, size, length
        cdef double last = 0
        for j in range(self.state.rank):
            total = 0
            size = 0
            for m in range(n):
                term = self.u(j)[m] and self.u(j)[m] * self.probes.slope_along(
                    self.variables[m], self.row)
                total, size = total + term, size + fabs(term)
            total = unless_cancelled(total, size, CANCELLED)
            length = hypot(last, total) if last else total
            if last:
                rotate(2 * n + 1, total / length, last / length, self.u(j - 1), self.u(j), 1)
            last = length
        self.state.rank -= last != 0

    cdef bint contains(self, const double* s) noexcept nogil:
        """Whether this step lies on the face."""
        cdef Py_ssize_t j, m
        cdef Py_ssize_t outside = 0
        cdef Py_ssize_t n = self.state.n
        cdef double along
        for j in range(self.probes.free_count):
            outside += s[self.probes.free[j]] != 0
        for m in range(n):
            self.row[m] = s[self.variables[m]]
            outside -= self.row[m] != 0
        if outside or self.state.rank == n:
            return outside == 0
        for j in range(self.state.rank):  # Take away its part along each direction.
            along = 0
            for m in range(n):
                along += self.w(j)[m] * self.row[m]
            for m in range(n):
                self.row[m] -= along * self.u(j)[m]
        return largest_size(n, self.row) <= SPANNED_SHARE * largest_size(self.d, s)

    cdef void take(
        self, Py_ssize_t j, Py_ssize_t k, double ahead, double behind, bint both
    ) noexcept nogil:
        """Take f's rise along u_j + u_k, or u_j if j = k, and with `both` against it too."""
        cdef double mixed = ahead - (self.rise[j] + self.rise[k])
        if both:
            mixed = 0.5 * (ahead + behind - (self.entry(j, j)[0] + self.entry(k, k)[0]))
        else:  # The slope is known, and with it the other side.
            behind = ahead - 2 * self.slope(j)[0]
        if j != k:
            self.entry(j, k)[0] = self.entry(k, j)[0] = mixed if isfinite(mixed) else 0
            return
        self.rise[j] = ahead
        if isfinite(ahead + behind):  # Otherwise the last figures stand.
            self.entry(j, j)[0] = ahead + behind
            self.slope(j)[0] = 0.5 * (ahead - behind)

    cdef void drop_idle(self, double faint) noexcept nogil:
        """Leave out the directions that f ignores, so that no step follows them."""
        cdef Py_ssize_t j, k, m, rank
        cdef bint idle
        for j in range(self.state.rank - 1, -1, -1):
            rank = self.state.rank
            idle = self.slope(j)[0] == 0 and self.entry(j, j)[0] == 0
            for k in range(rank):
                idle &= fabs(self.entry(j, k)[0]) <= faint
            if idle:
                memmove(self.u(j), self.u(j + 1), (self.u(rank) - self.u(j + 1)) * sizeof(double))
                self.state.rank -= 1
                for k in range(rank - 1):
                    for m in range(rank - 1):
                        self.entry(k, m)[0] = self.H[(k + (k >= j)) * rank + m + (m >= j)]

    cdef void turn_to_eigenvectors(self) noexcept nogil:
        diagonalise(self.state.rank, self.H, 2 * self.state.n + 1, self.rows)

    cdef void stretch(self, Py_ssize_t j, double factor) noexcept nogil:
        cdef Py_ssize_t m
        for m in range(self.state.n):
            self.u(j)[m] *= factor
            self.w(j)[m] /= factor
        self.slope(j)[0] *= factor
        self.entry(j, j)[0] *= square(factor)

    cdef double bend(self, Py_ssize_t j) noexcept nogil:
        """The second difference of F, not of f alone, along direction j."""
        return self.entry(j, j)[0] + self.square_in(j, self.prox.l2)

    cdef double square_in(self, Py_ssize_t j, const double* weights) noexcept nogil:
        cdef Py_ssize_t m
        cdef double total = 0
        for m in range(self.state.n):
            total += weights[self.variables[m]] * square(self.u(j)[m])
        return total

    cdef double room(self, Py_ssize_t j, const double* reach) noexcept nogil:
        """How many times direction j fits in the `reach` of each of its variables."""
        cdef Py_ssize_t m
        cdef double times = INFINITY
        for m in range(self.state.n):
            if self.u(j)[m] != 0:
                times = min(times, reach[m] / fabs(self.u(j)[m]))
        return times
