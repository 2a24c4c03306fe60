# Speeds up a fixed-point iteration z -> T(z), whose residual is r = T(z) - z.
#
# Anderson's mixing (1965) ends the iteration in a few steps once T is nearly linear. Until then,
# and where T only drifts, Nesterov's momentum does better, with the restarts of O'Donoghue and
# Candes (2015).

cimport cython

from zolk._kernels.dense cimport factorise, inner, solve_lower, solve_upper
from zolk._kernels.part cimport Part
from zolk._kernels.scalar cimport copy

# A mixture is tried if it promises to cut the squared residual to this share.
cdef const double PROMISED_SHARE = 0.25
# A change of the residual whose square is below this share of the residual's own is ignored.
cdef const double LEAST_CHANGE = 1e-10

cdef enum:
    DEPTH = 5  # how many steps are mixed


@cython.final
cdef class Acceleration(Part):
    """Chooses the next z from the images T(z) so far. Its `d` is the most entries of z."""

    cdef Py_ssize_t n      # the entries in use, padded
    cdef Py_ssize_t steps  # since `begin`
    cdef Py_ssize_t age    # of the momentum
    cdef Py_ssize_t pause  # the steps that a failed mixture bars others for
    cdef Py_ssize_t next_mixture
    cdef bint is_mixed     # whether z is a mixture, which has yet to prove itself
    cdef double last_square
    cdef double* last_image
    cdef double* last_residual
    cdef double* residual
    cdef double* fall_back
    cdef double* moves     # of the image, in the last steps
    cdef double* changes   # of the residual
    cdef double* gram      # their products with each other
    cdef double* L
    cdef double* weights

    def __init__(self, Py_ssize_t size):
        self.set_size(size)
        self.last_image = self.scratch(size)
        self.last_residual = self.scratch(size)
        self.residual = self.scratch(size)
        self.fall_back = self.scratch(size)
        self.moves = self.scratch(DEPTH * self.stride)
        self.changes = self.scratch(DEPTH * self.stride)
        self.gram = self.scratch(DEPTH * DEPTH)
        self.L = self.scratch(DEPTH * DEPTH)
        self.weights = self.scratch(DEPTH)

    cdef void begin(self, Py_ssize_t n) noexcept nogil:
        self.n = n
        self.steps = 0
        self.age = 0
        self.pause = 1
        self.next_mixture = 0
        self.is_mixed = False

    cdef void advance(self, const double* image, double* z) noexcept nogil:
        """Take T(z), and overwrite z with the point to try next."""
        cdef Py_ssize_t i
        cdef bint was_mixed = self.is_mixed
        for i in range(self.n):
            self.residual[i] = image[i] - z[i]
        cdef double square = self.kernels.dot(self.n, self.residual, self.residual)
        self.is_mixed = False
        if was_mixed and not square <= self.last_square:
            self.pause *= 2
            self.next_mixture = self.steps + self.pause
            copy(self.n, self.fall_back, z)
            return
        copy(self.n, image, z)
        if was_mixed:
            self.pause = max(1, self.pause // 2)
        if self.steps:
            self.add_momentum(self.remember(image), was_mixed, z)
        if self.steps >= max(1, self.next_mixture) and self.solve(square):
            self.mix(image, z)
        self.steps += 1
        self.last_square = square
        copy(self.n, image, self.last_image)
        copy(self.n, self.residual, self.last_residual)

    cdef inline Py_ssize_t count(self) noexcept nogil:
        return min(self.steps, DEPTH)

    cdef const double* remember(self, const double* image) noexcept nogil:
        """Let this step replace the oldest, and return the move of its image."""
        cdef Py_ssize_t i, j
        cdef Py_ssize_t k = (self.steps - 1) % DEPTH
        cdef double* move = self.moves + k * self.n
        cdef double* change = self.changes + k * self.n
        for i in range(self.n):
            move[i] = image[i] - self.last_image[i]
            change[i] = self.residual[i] - self.last_residual[i]
        self.kernels.dots(self.n, self.count(), change, self.changes, self.gram + k * DEPTH)
        for j in range(self.count()):
            self.gram[j * DEPTH + k] = self.gram[k * DEPTH + j]
        return move

    cdef void add_momentum(self, const double* move, bint restart, double* z) noexcept nogil:
        if restart or not self.kernels.dot(self.n, self.residual, move) > 0:
            self.age = 0
            return
        self.age += 1
        self.kernels.axpy(self.n, self.age / (self.age + 3.0), move, z)

    cdef bint solve(self, double square) noexcept nogil:
        """Fit the changes to the residual. Return whether they explain most of it."""
        cdef Py_ssize_t j
        cdef Py_ssize_t count = self.count()
        copy(DEPTH * DEPTH, self.gram, self.L)
        for j in range(count):
            self.L[j * DEPTH + j] += LEAST_CHANGE * (square + self.gram[j * DEPTH + j])
        factorise(self.kernels, count, DEPTH, self.L)
        self.kernels.dots(self.n, count, self.residual, self.changes, self.weights)
        solve_lower(self.kernels, count, DEPTH, self.L, self.weights)
        cdef double explained = inner(self.kernels, count, self.weights, self.weights)
        solve_upper(self.kernels, count, DEPTH, self.L, self.weights)
        return square - explained < PROMISED_SHARE * square

    cdef void mix(self, const double* image, double* z) noexcept nogil:
        cdef Py_ssize_t j
        self.is_mixed = True
        copy(self.n, z, self.fall_back)
        copy(self.n, image, z)
        for j in range(self.count()):
            self.kernels.axpy(self.n, -self.weights[j], self.moves + j * self.n, z)
