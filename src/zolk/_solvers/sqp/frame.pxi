# A few short moves from x that f may be given, and the basis that is dual to them.
#
# Every move keeps to the bounds.

cimport cython
from libc.math cimport sqrt

from zolk._kernels.part cimport Part
from zolk._kernels.scalar cimport clip, copy, square
from zolk._oracle.oracle cimport Probes
from zolk._prox.prox cimport Prox

# A move adds a direction if this share of it lies outside the span of the others.
cdef const double INDEPENDENT_SHARE = 1e-6
# A move that is cut below this share has not left x at all.
cdef const double LEAST_MOVE = 1e-6


cdef struct FrameState:
    Py_ssize_t count


@cython.final
cdef class Frame(Part):
    """Directions for second differences.

    `indicator` projects on the linear constraints, or is None if there are none.
    """

    cdef public FrameState state
    cdef Probes probes
    cdef Prox indicator
    cdef Scaling scaling
    cdef Py_ssize_t capacity
    cdef double* moves
    cdef double* duals  # duals[j] @ moves[k] is 1 if j == k, and else 0
    cdef double* v
    cdef double* t
    cdef double* other

    def __init__(self, Probes probes, Scaling scaling, Prox indicator, Py_ssize_t capacity):
        self.set_size(probes.d)
        self.declare_state(&self.state, sizeof(self.state))
        self.probes = probes
        self.scaling = scaling
        self.indicator = indicator
        self.capacity = capacity
        self.moves = self.saved_rows("moves", capacity)
        self.duals = self.saved_rows("duals", capacity)
        self.other = self.scratch(self.d)
        self.v = self.scratch(self.d)
        self.t = self.scratch(self.d)

    def parts(self):
        return {} if self.indicator is None else {"indicator.": self.indicator}

    cdef bint is_sound(self) noexcept:
        return 0 <= self.state.count <= self.capacity

    cdef inline Py_ssize_t count(self) noexcept nogil:
        return self.state.count

    cdef inline double* move(self, Py_ssize_t k) noexcept nogil:
        return self.moves + k * self.stride

    cdef inline double* dual(self, Py_ssize_t k) noexcept nogil:
        return self.duals + k * self.stride

    cdef int place(
        self, const double* x, double share, const double* s, bint project, double* out
    ) except -1 nogil:
        """Write the point of the box nearest to x + share * s. With `project`, it meets the rows.
        """
        cdef Py_ssize_t j
        for j in range(self.d):
            self.v[j] = out[j] = x[j] + share * s[j]
            self.t[j] = square(self.scaling.size[j])
        if project and self.indicator is not None:
            self.indicator.apply(self.v, self.t, out)
        for j in range(self.d):
            out[j] = clip(out[j], self.probes.lower[j], self.probes.upper[j])
        return 0

    cdef double step(
        self, const double* x, double share, const double* s, double* out
    ) except -1 nogil:
        """Write the move that is nearest to share * s, and return its squared length."""
        cdef Py_ssize_t j
        self.place(x, share, s, False, out)
        for j in range(self.d):
            out[j] -= x[j]
        return self.product(out, out)

    cdef double product(self, const double* a, const double* b) noexcept nogil:
        """The inner product in which each variable is measured in its size."""
        cdef Py_ssize_t j
        cdef double total = 0
        for j in range(self.d):
            total += a[j] / self.scaling.size[j] * (b[j] / self.scaling.size[j])
        return total

    cdef void clear(self) noexcept nogil:
        self.state.count = 0

    cdef bint offer(self, const double* x, const double* s) except -1 nogil:
        """Add the move along s or -s, whichever widens the span more. Return whether one does."""
        cdef Py_ssize_t j
        cdef Py_ssize_t k = self.state.count
        if k == self.capacity:
            return False
        cdef double behind = self.try_move(x, -1, s)
        cdef double new = self.try_move(x, 1, s)
        if behind > 2 * new:
            new = self.try_move(x, -1, s)
        if not new > square(INDEPENDENT_SHARE) * self.product(s, s):
            return False
        for j in range(self.d):
            self.dual(k)[j] = self.other[j] / self.scaling.size[j] / self.scaling.size[j] / new
        for j in range(k):
            self.kernels.axpy(
                self.stride, -self.kernels.dot(self.stride, self.dual(j), self.move(k)),
                self.dual(k), self.dual(j))
        self.state.count += 1
        return True

    cdef double try_move(self, const double* x, double side, const double* s) except -1 nogil:
        """Write the next move, and what the others leave of it. Return the square of that."""
        cdef double* move = self.move(self.state.count)
        cdef double share = sqrt(self.step(x, side, s, move) / self.product(s, s))
        if LEAST_MOVE < share < 0.5:  # A sharp corner has cut it short.
            self.step(x, side / share, s, move)
        copy(self.d, move, self.other)
        return self.leave_out(self.other)

    cdef double leave_out(self, double* v) noexcept nogil:
        """Take from v what the moves span, twice for rounding's sake. Return its new square."""
        cdef Py_ssize_t j
        for _ in range(2):
            for j in range(self.state.count):
                self.kernels.axpy(
                    self.stride, -self.kernels.dot(self.stride, self.dual(j), v), self.move(j), v)
        return self.product(v, v)
