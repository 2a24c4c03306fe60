# Measures the Lagrangian's Hessian along the face of the active constraints, before a stop.
#
# Batch j has move j, and its mean with each move before it. Means are as feasible as the moves.

cimport cython
from libc.math cimport fabs, isfinite, sqrt

from zolk._kernels.box_l2 cimport soft
from zolk._kernels.part cimport Part
from zolk._kernels.scalar cimport clip
from zolk._kernels.significance cimport SURE_SIGMAS
from zolk._kernels.values cimport Iterate
from zolk._oracle.oracle cimport Probes

# However loud the noise, a probe moves at most this share of a variable's size.
cdef const double LONGEST_PROBE = 0.2
# A probe is this many difference intervals long, so that the curvature stands out.
cdef const double PROBE_INTERVALS = 5.0
# Up to this many directions the check costs a few gradients, and is always made.
cdef const int ALWAYS_CHECKED = 12
# With more, it may cost this share of the evaluations so far.
cdef const double CHECK_BUDGET = 0.5
# The check's operations grow as the fourth power of its directions, so it takes this many.
cdef const int MOST_DIRECTIONS = 64
# A direction belongs to the face if the active constraints leave this share of it.
cdef const double FACE_SHARE = 1e-4
# A probe moves at least this share of a variable's size.
cdef const double SHORTEST_PROBE = 1e-3


cdef struct HessianCheckState:
    Py_ssize_t row
    bint saddle
    bint too_dear


@cython.final
cdef class HessianCheck(Part):
    """Tests the second-order condition, and finds a way down if x is a saddle."""

    cdef public HessianCheckState state
    cdef Probes probes
    cdef Frame frame
    cdef QuadraticSubproblem subproblem
    cdef Quadratics model
    cdef Merit merit
    cdef Py_ssize_t width
    cdef double* C     # moves[j] @ Hessian @ moves[k]
    cdef double* down  # a direction of negative curvature, as long as the sizes
    cdef double* s

    def __init__(self, Frame frame, QuadraticSubproblem subproblem):
        self.set_size(frame.d)
        self.declare_state(&self.state, sizeof(self.state))
        self.probes = frame.probes
        self.frame = frame
        self.subproblem = subproblem
        self.model = subproblem.model
        self.merit = subproblem.merit
        self.width = min(self.d, MOST_DIRECTIONS)
        self.C = self.scratch(self.width * self.width)
        self.down = self.saved("down", self.d)
        self.s = self.scratch(self.d)

    cdef bint is_sound(self) noexcept:
        return 0 <= self.state.row < self.width

    cdef inline const double* way_down(self) noexcept nogil:
        return self.down if self.state.saddle else NULL

    cdef inline bint was_too_dear(self) noexcept nogil:
        return self.state.too_dear

    cdef inline void forget(self) noexcept nogil:
        self.state.saddle = False

    cdef bint begin(self, Iterate at) except -1 nogil:
        """Post the first probes. Return False if there is nothing to measure, or it is too dear."""
        cdef Py_ssize_t j, k, n
        cdef double share = self.reach()
        self.subproblem.span_face(FACE_SHARE)
        n = self.d - self.subproblem.program.count
        self.state = HessianCheckState(row=0, saddle=False, too_dear=n > self.width or (
            n > ALWAYS_CHECKED and n * n > 2 * CHECK_BUDGET * self.probes.evaluations()))
        if self.state.too_dear:
            return False
        self.frame.clear()
        cdef const double* size = self.subproblem.scaling.size
        for k in range(self.d - n, self.d):
            for j in range(self.d):
                self.s[j] = share * self.subproblem.program.basis(k)[j] * size[j]
            self.frame.offer(at.x, self.s)
        return self.frame.count() > 0 and self.ask(at)

    cdef inline double reach(self) noexcept nogil:
        return clip(
            PROBE_INTERVALS * self.frame.scaling.interval(), SHORTEST_PROBE,
            LONGEST_PROBE)

    cdef inline double error_of(self, Py_ssize_t i) noexcept nogil:
        """Return the error in how far function i is from its tangent at a probe."""
        return self.frame.scaling.noise[i] + 0.5 * self.reach() * self.frame.scaling.slope_error(i)

    cdef double write_matrix(self, Py_ssize_t n) noexcept nogil:
        """Write the models' Hessian in the moves to C, and return the error of its entries."""
        cdef Py_ssize_t i, j, k
        cdef double error = 0
        for j in range(n):
            for k in range(j + 1):
                self.C[j * self.width + k] = self.C[k * self.width + j] = self.model.bend(
                    self.merit.multipliers, self.frame.move(j), self.frame.move(k))
        for i in range(self.model.n):
            error += fabs(self.merit.multipliers[i]) * self.error_of(i)
        return SURE_SIGMAS * error

    cdef bint ask(self, Iterate at) except -1 nogil:
        cdef Py_ssize_t k
        cdef Py_ssize_t j = self.state.row
        for k in range(j + 1):
            self.write_mean(j, k)
            self.frame.place(at.x, 1, self.s, False, self.probes.direction(k))
        self.probes.ask_points(at, j + 1)
        return True

    cdef void write_mean(self, Py_ssize_t j, Py_ssize_t k) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.d):
            self.s[i] = 0.5 * (self.frame.move(j)[i] + self.frame.move(k)[i])

    cdef bint advance(self, Iterate at) except -1 nogil:
        """Take the values. Return False if more were asked."""
        cdef Py_ssize_t k
        cdef Py_ssize_t j = self.state.row
        for k in range(j, -1, -1):
            self.teach(j, k)
        if j + 1 < min(self.frame.count(), self.width):
            self.state.row += 1
            return not self.ask(at)
        self.model.keep_matrices()
        self.find_saddle(j + 1)
        return True

    cdef void teach(self, Py_ssize_t j, Py_ssize_t k) noexcept nogil:
        """What a model has missed at the mean of two moves is in the entry that joins them."""
        cdef Py_ssize_t i
        cdef double miss
        cdef double shared = 0
        self.write_mean(j, k)
        for i in range(self.model.n - 1, -1, -1):
            miss = soft(
                value_at(self.probes.residuals, j - k, i) - self.model.values[i]
                - self.model.change(i, self.s), 2 * self.error_of(i))
            if not isfinite(miss):
                return
            if i >= self.model.count:
                shared += self.merit.multipliers[i] * miss
            else:
                miss = (8 if k < j else 2) * (miss + shared)
                self.model.add_product(i, miss, self.frame.dual(j), self.frame.dual(k))

    cdef void find_saddle(self, Py_ssize_t n) noexcept nogil:
        """Make the moves conjugate, one by one, until one curves downwards."""
        cdef Py_ssize_t i, j, k
        cdef Py_ssize_t w = self.width
        cdef double pivot, share
        cdef double error = self.write_matrix(n)
        for j in range(n):
            pivot = self.C[j * w + j] + error
            if not pivot > 0:
                self.state.saddle = pivot <= 0
                share = sqrt(self.frame.product(self.frame.move(j), self.frame.move(j)))
                for i in range(self.d):
                    self.down[i] = self.frame.move(j)[i] / share
                return
            for k in range(j + 1, n):
                share = self.C[k * w + j] / pivot
                self.kernels.axpy(self.stride, -share, self.frame.move(j), self.frame.move(k))
                for i in range(j + 1, n):
                    self.C[k * w + i] -= share * self.C[j * w + i]
