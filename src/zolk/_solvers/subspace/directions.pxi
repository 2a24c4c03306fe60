# The probes of the subspace method: random corners of a small box around the iterate.
#
# Slopes and steps are in the scaled variables x / size. A probe moves variable i by
# +-h * amplitude[i] * size[i] from the centre of the box, and h is called the interval.

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, exp, fabs, isfinite, log
from libc.string cimport memset

from zolk._kernels.part cimport Part
from zolk._kernels.rounding cimport LARGE, LEAST_UNIT
from zolk._kernels.scalar cimport copy, largest_size, square
from zolk._kernels.values cimport Iterate
from zolk._oracle.oracle cimport Probes
from zolk._prox.prox cimport Prox

# Magnitudes whose logarithms vary by less than this share one unit. A normal sample has 1.23.
cdef const double CHANCE_VARIANCE = 2.5
# Chance does not explain a magnitude this many times the typical one, or d times as far below it.
cdef const double OUTLIER = 100.0
# An entry below this share of the largest was written for 0.
cdef const double NEGLIGIBLE = 1e-20
# A variable that psi holds on a bound or on zero gets this share of the move of the others.
cdef const double HELD_AMPLITUDE = 0.5

cdef enum:
    BLOCK = 2048  # variables at a time, so that all directions pass over them in the first cache


cdef struct Spread:
    # The logarithms of the magnitudes of x0
    double mean
    double variance
    double least  # of a magnitude that counts; inf if none does


cdef Spread spread_of(Prox prox, const double* x) noexcept nogil:
    cdef Py_ssize_t j
    cdef Py_ssize_t count = 0
    cdef double magnitude
    cdef double total = 0
    cdef double squares = 0
    cdef double least = max(NEGLIGIBLE * largest_size(prox.d, x), LEAST_UNIT)
    for j in range(prox.free_count):
        magnitude = fabs(x[prox.free[j]])
        if magnitude > least:
            count += 1
            total += log(magnitude)
            squares += square(log(magnitude))
    if count == 0:
        return Spread(0, 0, INFINITY)
    return Spread(total / count, squares / count - square(total / count), least)


cdef struct DirectionsState:
    double h  # of the pending probes


@cython.final
cdef class Directions(Part):
    """Posts `count` + 1 directions of random signs for each step."""

    cdef public DirectionsState state
    cdef Probes probes
    cdef Prox prox
    cdef Seeds seeds
    cdef Py_ssize_t count
    cdef double* size
    cdef double* amplitude
    cdef double* u_block
    cdef double* v_block

    def __init__(self, Probes probes, Py_ssize_t count, seed):
        self.set_size(probes.d)
        self.declare_state(&self.state, sizeof(self.state))
        self.probes = probes
        self.prox = probes.prox
        self.count = count
        self.seeds = Seeds(probes, seed)
        self.size = self.saved("size", self.d)
        self.amplitude = self.saved("amplitude", self.d)
        self.u_block = self.scratch(min(self.d, BLOCK))
        self.v_block = self.scratch(min(self.d, BLOCK))

    def parts(self):
        return {"seeds": self.seeds}

    # ---- The sizes

    cdef void measure_sizes(self) noexcept nogil:
        """Take them from `scale` or from x0, and keep them within the bounds."""
        cdef Py_ssize_t i
        cdef const double* scale = self.probes.lengths.scale
        cdef const double* guess = self.probes.lengths.start if scale == NULL else scale
        cdef Spread spread = spread_of(self.prox, guess)
        cdef double width
        for i in range(self.d):
            self.size[i] = exp(spread.mean)
            width = self.prox.upper[i] - self.prox.lower[i]
            if self.prox.scalar_step or width < LEAST_UNIT:
                continue
            if scale != NULL:
                self.size[i] = scale[i]
            elif fabs(guess[i]) > spread.least:
                self.size[i] = self.size_of(fabs(guess[i]), spread)
            elif spread.least == INFINITY and width < LARGE:
                self.size[i] = width
            self.size[i] = min(self.size[i], width)

    cdef double size_of(self, double magnitude, Spread spread) noexcept nogil:
        """Shrink a magnitude towards the typical one, as the estimator of James and Stein does.

        The weights of a network differ by chance, and a small one is no sign of a small unit.
        """
        cdef double deviation = log(magnitude) - spread.mean
        if not -log(OUTLIER * self.d) < deviation < log(OUTLIER):
            return magnitude
        cdef double kept = 1 - CHANCE_VARIANCE / max(spread.variance, CHANCE_VARIANCE)
        return exp(spread.mean + kept * deviation)

    # ---- Asking

    cdef void ask_step(self, Iterate at, double h) noexcept nogil:
        self.fit_box(at.x, h, HELD_AMPLITUDE if at.k else 1)
        self.write_box(at.x, h, 0)
        self.post(at, self.count + 1, 1)

    cdef bint ask_twice(self, Iterate at, double h, Py_ssize_t count, bint centre) noexcept nogil:
        """Ask for so many directions at h and at -h / 2, and perhaps at the `centre` between them.

        Return whether h could be longer.
        """
        cdef bint has_room = self.fit_box(at.x, h, 1)
        self.post(at, count, 2)
        if centre:
            self.write_box(at.x, 0, 0)
            copy(self.d, self.probes.direction(0), self.probes.point())
            self.probes.include_base()
        self.write_box(at.x, h, 0)
        self.write_box(at.x, -0.5 * h, 1)
        return has_room

    cdef inline bint fit_box(self, const double* x, double h, double held) noexcept nogil:
        """Set the amplitudes. Return whether the bounds leave any variable more room."""
        self.state.h = h
        return self.kernels.fit_amplitudes(
            self.d, h, held, self.prox.kinked, x, self.size, self.prox.lower, self.prox.upper,
            self.amplitude)

    cdef void write_box(self, const double* x, double length, Py_ssize_t box) noexcept nogil:
        """Write two opposite corners of a box, from which the probes pick theirs."""
        self.kernels.write_corners(
            self.d, self.state.h, length, x, self.amplitude, self.size, self.prox.lower,
            self.prox.upper, self.probes.direction(2 * box), self.probes.direction(2 * box + 1))

    cdef void post(self, Iterate at, Py_ssize_t count, Py_ssize_t boxes) noexcept nogil:
        self.seeds.reseed()
        self.probes.ask_corners(at, count, boxes, self.seeds.new_key())

    # ---- The algebra of the pending directions, which are the rows of a matrix U

    cdef inline double interval(self) noexcept nogil:
        return self.state.h

    cdef double rounding(self) noexcept nogil:
        """The rounding of x, in the scaled variables."""
        cdef Py_ssize_t i, j
        cdef double total = 0
        for j in range(self.prox.free_count):
            i = self.prox.free[j]
            total += fabs(self.probes.point()[i]) / self.size[i]
        return DBL_EPSILON * total / self.prox.free_count

    cdef void project(
        self, const double* u, const double* v, double* along_u, double* along_v
    ) noexcept nogil:
        """Write U @ u and U @ v."""
        cdef Py_ssize_t j, n
        cdef Py_ssize_t i = 0
        memset(along_u, 0, self.probes.sign_count() * sizeof(double))
        memset(along_v, 0, self.probes.sign_count() * sizeof(double))
        while i < self.d:
            n = min(self.stride - i, BLOCK)
            self.kernels.multiply(n, self.amplitude + i, u + i, self.u_block)
            self.kernels.multiply(n, self.amplitude + i, v + i, self.v_block)
            for j in range(self.probes.sign_count()):
                self.kernels.signed_sums(
                    self.probes.key(), self.probes.first_word(j) + (i >> 6), n, self.u_block,
                    self.v_block, along_u + j, along_v + j)
            i += BLOCK

    cdef void combine(self, const double* weights, double* work, double* out) noexcept nogil:
        """out = weights @ U"""
        self.kernels.sum_signs(self.probes.key(), self.probes.sign_count(), weights, self.d, work)
        self.kernels.multiply(self.stride, self.amplitude, work, out)


cdef double first_finite(Py_ssize_t n, const double* values) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(n):
        if isfinite(values[j]):
            return values[j]
    return 0


cdef double deviations(Py_ssize_t n, const double* values, double* v) noexcept nogil:
    """Centre v over the entries whose `values` are finite, and set the others to 0.

    Return its sample variance.
    """
    cdef Py_ssize_t j
    cdef Py_ssize_t count = 0
    cdef double total = 0
    cdef double squares = 0
    cdef double first = 0  # It is taken out first, so that equal entries leave exact zeros.
    for j in range(n):
        if isfinite(values[j]):
            first = first if count else v[j]
            total += v[j] - first
            count += 1
    for j in range(n):
        v[j] = (v[j] - first) - total / count if isfinite(values[j]) else 0
        squares += square(v[j])
    return squares / max(count - 1, 1)
