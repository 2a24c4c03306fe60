# A quadratic model of f, which is function 0, and of each constraint, around a centre.
#
# Each has a gradient and a diagonal Hessian. The first `count` have a whole matrix too, which the
# symmetric rank-one update keeps. If only f has room for one, it stands for the Lagrangian's, and
# BFGS keeps it convex.

cimport cython
from libc.math cimport fabs, sqrt
from libc.string cimport memset

from zolk._kernels.box_l2 cimport soft
from zolk._kernels.part cimport Part
from zolk._kernels.scalar cimport copy, square
from zolk._kernels.significance cimport CLEAR_SIGMAS, PLAIN_SIGMAS

# A damped update keeps this share of the model's curvature, as in Powell (1978).
cdef const double DAMPING = 0.2
# A rank-one update needs this cosine between the step and the surprise, or it blows up.
cdef const double LEAST_COSINE = 0.01


cdef struct Scales:
    const double* size      # of each variable
    const double* noise     # of each function
    const double* weights   # of the functions in the Lagrangian
    double interval         # of a difference, as a share of the size


cdef struct QuadraticsState:
    bint has_anchor
    bint measured  # whether the centre is the anchor


@cython.final
cdef class Quadratics(Part):
    """The models of n functions: values + G @ s + s @ (diag(D) + H) @ s / 2.

    The anchor is the point at which their gradients were last measured.
    """

    cdef public QuadraticsState state
    cdef Py_ssize_t n, count
    cdef double* x
    cdef double* values
    cdef double* G
    cdef double* D
    cdef double* H
    cdef double* anchor
    cdef double* anchor_G
    cdef double* anchor_H
    cdef double* s
    cdef double* q
    cdef double* w
    cdef double* y

    def __init__(self, Py_ssize_t d, Py_ssize_t n, Py_ssize_t count):
        self.set_size(d)
        self.declare_state(&self.state, sizeof(self.state))
        self.n = n
        self.count = count
        self.x = self.saved("x", d)
        self.anchor = self.saved("anchor", d)
        self.values = self.saved("values", n)
        self.H = self.saved_rows("H", count * d)
        self.G = self.saved_rows("G", n)
        self.D = self.saved_rows("D", n)
        self.anchor_G = self.saved_rows("anchor_G", n)
        self.anchor_H = self.saved_rows("anchor_H", count * d)
        self.s = self.scratch(d)
        self.q = self.scratch(d)
        self.w = self.scratch(d)
        self.y = self.scratch(d)

    cdef inline bint is_measured(self) noexcept nogil:
        return self.state.measured

    cdef inline bint is_new(self) noexcept nogil:
        return not self.state.has_anchor

    cdef inline double* gradient(self, Py_ssize_t i) noexcept nogil:
        return self.G + i * self.stride

    cdef inline double* row(self, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
        return self.H + (i * self.d + j) * self.stride

    cdef inline double dot(self, const double* a, const double* b) noexcept nogil:
        return self.kernels.dot(self.stride, a, b)

    cdef inline double curvature(self, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
        return self.D[i * self.stride + j] + (self.row(i, j)[j] if i < self.count else 0)

    cdef void reset(self, const double* x, const double* values) noexcept nogil:
        copy(self.d, x, self.x)
        copy(self.n, values, self.values)
        self.forget()

    cdef void forget(self) noexcept nogil:
        memset(self.H, 0, self.count * self.d * self.stride * sizeof(double))
        memset(self.D, 0, self.n * self.stride * sizeof(double))
        self.keep_matrices()
        self.state.has_anchor = False
        self.state.measured = False

    # ---- Predicting

    cdef void multiply(self, Py_ssize_t i, const double* s, double* out) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(self.d):
            out[j] = self.D[i * self.stride + j] * s[j] + (
                self.dot(self.row(i, j), s) if i < self.count else 0)

    cdef double change(self, Py_ssize_t i, const double* s) noexcept nogil:
        """Return the change of model i along s, and leave that of its gradient in w."""
        self.multiply(i, s, self.w)
        return self.dot(self.gradient(i), s) + 0.5 * self.dot(self.w, s)

    cdef double slope(self, const double* weights, const double* s) noexcept nogil:
        """The Lagrangian's, along s."""
        cdef Py_ssize_t i
        cdef double total = 0
        for i in range(self.n):
            total += weights[i] * self.dot(self.gradient(i), s)
        return total

    cdef double bend(self, const double* weights, const double* a, const double* b) noexcept nogil:
        """a @ (the Lagrangian's Hessian) @ b"""
        cdef Py_ssize_t i
        cdef double total = 0
        for i in range(self.n):
            if weights[i] != 0:
                self.multiply(i, b, self.w)
                total += weights[i] * self.dot(a, self.w)
        return total

    cdef void write_hessian(self, const double* weights, double* B) noexcept nogil:
        cdef Py_ssize_t i, j
        copy(self.d * self.stride, self.H, B)
        for i in range(self.n):
            if 0 < i < self.count and weights[i] != 0:
                self.kernels.axpy(self.d * self.stride, weights[i], self.row(i, 0), B)
            for j in range(self.d):
                B[j * self.stride + j] += weights[i] * self.D[i * self.stride + j]

    # ---- Learning from values

    cdef void add_product(
        self, Py_ssize_t i, double factor, const double* a, const double* b
    ) noexcept nogil:
        """Add factor times the symmetric part of outer(a, b) to function i's matrix."""
        cdef Py_ssize_t j
        if factor == 0:
            return
        for j in range(self.d):
            self.kernels.axpy(self.stride, 0.5 * factor * a[j], b, self.row(i, j))
            self.kernels.axpy(self.stride, 0.5 * factor * b[j], a, self.row(i, j))

    cdef double aim(self, const double* end, const double* start, Scales scales) noexcept nogil:
        """Write the step s, and the shortest q with q @ s = 1. Return the step's length."""
        cdef Py_ssize_t j
        cdef double total = 0
        for j in range(self.d):
            self.s[j] = end[j] - start[j]
            total += square(self.s[j] / scales.size[j])
        for j in range(self.d):
            self.q[j] = self.s[j] and self.s[j] / scales.size[j] / scales.size[j] / total
        return sqrt(total)

    cdef void refit(self, const double* point, const double* values, Scales scales) noexcept nogil:
        """Make the models pass through a trial's values.

        Where the gradients are measured, a miss can only be curvature. Elsewhere the gradient takes
        half of it, or all if not every function has a matrix.
        """
        cdef Py_ssize_t i
        cdef double miss
        cdef double shared = 0
        cdef double blur = 2 + self.aim(point, self.x, scales) / scales.interval
        cdef double share = 1  # of a miss, that goes to the curvature
        if not self.state.measured:
            share = 0.5 if self.count == self.n else 0
        self.rewind()
        for i in range(self.n - 1, -1, -1):
            miss = soft(
                values[i] - self.values[i] - self.change(i, self.s), 2 * blur * scales.noise[i])
            if i >= self.count:  # The Lagrangian's matrix takes the curvature in its place.
                self.kernels.axpy(self.stride, miss, self.q, self.gradient(i))
                shared += scales.weights[i] * miss
            else:
                if self.count < self.n and miss + shared < 0:  # It stays convex.
                    share = 0
                self.kernels.axpy(
                    self.stride, miss - share * (miss + shared), self.q, self.gradient(i))
                self.add_product(i, 2 * share * (miss + shared), self.q, self.q)

    cdef void rewind(self) noexcept nogil:
        """Go back to the measured gradients, if the centre is still the anchor."""
        if self.state.measured:
            copy(self.n * self.stride, self.anchor_G, self.G)

    cdef void forget_trials(self) noexcept nogil:
        """Drop what trials have taught the matrices, since one value says little of a matrix."""
        self.rewind()
        copy(self.count * self.d * self.stride, self.anchor_H, self.H)

    cdef void keep_matrices(self) noexcept nogil:
        copy(self.count * self.d * self.stride, self.H, self.anchor_H)

    cdef void move(self, const double* point, const double* values) noexcept nogil:
        cdef Py_ssize_t i, j
        for j in range(self.d):
            self.s[j] = point[j] - self.x[j]
            self.x[j] = point[j]
        for i in range(self.n):
            self.multiply(i, self.s, self.w)
            self.kernels.axpy(self.stride, 1, self.w, self.gradient(i))
        copy(self.n, values, self.values)
        self.state.measured = False

    # ---- Learning from gradients

    cdef void take_gradients(self, const double* G, Scales scales) noexcept nogil:
        """Take gradients that were measured at the centre, and update the matrices by them."""
        cdef Py_ssize_t i
        cdef double noise = 0
        self.forget_trials()
        if self.state.has_anchor and self.aim(self.x, self.anchor, scales) > scales.interval:
            memset(self.y, 0, self.d * sizeof(double))
            for i in range(self.n - 1, -1, -1):
                noise += scales.noise[i] * self.add_surprise(
                    i, G, 1 if 0 < i < self.count else scales.weights[i])
                if i == 0 and self.count < self.n and self.update_convex(scales.weights):
                    break
                if i < self.count:
                    self.update(i, noise / scales.interval, scales.size)
                    memset(self.y, 0, self.d * sizeof(double))
                    noise = 0
        copy(self.n * self.stride, G, self.G)
        copy(self.n * self.stride, G, self.anchor_G)
        copy(self.d, self.x, self.anchor)
        self.keep_matrices()
        self.state.has_anchor = True
        self.state.measured = True

    cdef double add_surprise(self, Py_ssize_t i, const double* G, double weight) noexcept nogil:
        """Add to y what the model has missed of the change of a gradient. Return |weight|."""
        self.multiply(i, self.s, self.w)
        self.kernels.axpy(self.stride, 1, self.anchor_G + i * self.stride, self.w)
        self.kernels.axpy(self.stride, -1, G + i * self.stride, self.w)
        self.kernels.axpy(self.stride, -weight, self.w, self.y)
        return fabs(weight)

    cdef void update(self, Py_ssize_t i, double error, const double* size) noexcept nogil:
        """Add y to the matrix's product with s, by the symmetric rank-one update.

        Where that would blow up, the Powell symmetric Broyden update serves.
        """
        cdef Py_ssize_t j
        cdef double yy = 0
        cdef double ss = 0
        cdef double sy = self.dot(self.s, self.y)
        for j in range(self.d):
            yy += square(self.y[j] * size[j])
            ss += square(self.s[j] / size[j])
        if yy <= self.d * square(CLEAR_SIGMAS * error):
            return
        if fabs(sy) > (LEAST_COSINE * sqrt(yy) + PLAIN_SIGMAS * error) * sqrt(ss):
            self.add_product(i, 1 / sy, self.y, self.y)
        else:
            self.add_product(i, 2, self.y, self.q)
            self.add_product(i, -sy, self.q, self.q)

    cdef bint update_convex(self, const double* weights) noexcept nogil:
        """BFGS with Powell's damping, or False if the Lagrangian is not convex along s."""
        cdef Py_ssize_t i
        cdef double sy = self.dot(self.s, self.y)
        cdef double bend = self.bend(weights, self.s, self.s)
        if not bend > 0:
            return False
        memset(self.q, 0, self.d * sizeof(double))
        for i in range(self.n):
            self.multiply(i, self.s, self.w)
            self.kernels.axpy(self.stride, weights[i], self.w, self.q)
        cdef double share = min(1, (1 - DAMPING) * bend / -sy) if sy < 0 else 1
        self.add_product(0, -1 / bend, self.q, self.q)
        self.kernels.axpy(self.stride, share, self.y, self.q)
        self.add_product(0, 1 / (bend + share * sy), self.q, self.q)
        return True

    cdef void take_curvature(
        self, Py_ssize_t i, Py_ssize_t j, double curvature, double error
    ) noexcept nogil:
        self.D[i * self.stride + j] += soft(curvature - self.curvature(i, j), error)
