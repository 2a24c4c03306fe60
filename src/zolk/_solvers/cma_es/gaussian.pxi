# The search distribution of the active CMA-ES, in the symbols of Hansen's tutorial (2016).
#
# A step is sigma * A @ z, for a standard normal z and C = A @ A.T. As in Krause, Arbones and Igel
# (2016), A is the Cholesky factor, so no eigenvectors are needed. With many variables C is
# diagonal and learns faster, as in Ros and Hansen (2008). The z come in mirrored pairs that are
# orthogonal to each other, as in Wang, Emmerich and Back (2014). reference/_cma_es.py is its twin.

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, exp, log, sqrt
from libc.string cimport memset

from zolk._kernels.part cimport Part
from zolk._kernels.rounding cimport FEW_ULPS, TINY
from zolk._kernels.sampling cimport Stream, seed_stream
from zolk._kernels.scalar cimport copy, square

# Kinks spoil the model that gives the first shape, so this share of C is the identity.
cdef const double ISOTROPIC_SHARE = 0.2
# Orthogonal members scatter less, so C can learn this much faster than is usual.
cdef const double LEARNING_BOOST = 1.5


cdef struct Rates:
    double mu_eff
    double c_1
    double c_mu
    double c_c
    double c_sigma
    double d_sigma
    double total  # of the weights

cdef struct GaussianState:
    Stream stream
    double sigma
    Py_ssize_t population
    Py_ssize_t generation


cdef Rates find_rates(double n, Py_ssize_t population, bint full, double* w) noexcept nogil:
    """Return the learning rates, and write the weight of each rank, negative for the worse half."""
    cdef Py_ssize_t k
    cdef int half  # 0 for the better one, and 1 for the worse
    cdef double[2] total = [0, 0]
    cdef double[2] squares = [0, 0]
    for k in range(population):
        w[k] = log(0.5 * (population + 1) / (k + 1))
        half = 1 if w[k] < 0 else 0
        total[half] += w[k]
        squares[half] += square(w[k])
    cdef double mu = square(total[0]) / squares[0]
    cdef double boost = LEARNING_BOOST if full else (n + 2) / 3
    cdef double c_1 = boost * 2 / (square(n + 1.3) + mu)
    cdef double c_mu = boost * 2 * (mu - 1.75 + 1 / mu) / (square(n + 2) + mu)
    c_mu = min(c_mu, 1 - c_1)
    cdef double c_sigma = (mu + 2) / (n + mu + 3)
    cdef double negative = min(
        1 + c_1 / c_mu, 1 + 2 * square(total[1]) / squares[1] / (mu + 2),
        (1 - c_1 - c_mu) / (n * c_mu))
    for k in range(population):
        w[k] *= 1 / total[0] if w[k] > 0 else -negative / total[1]
    return Rates(
        mu / (1 - (mu - 1) / (population - 1)),  # Mirrored members partly cancel.
        c_1, c_mu, (4 + mu / n) / (n + 4 + 2 * mu / n), c_sigma,
        1 + c_sigma + 2 * max(0, sqrt((mu - 1) / (n + 1)) - 1), 1 - negative)


cdef inline void add_multiple(
    Py_ssize_t n, double factor, const double* v, double* out
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        out[i] += factor * v[i]


@cython.final
cdef class Gaussian(Part):
    """The normal distribution that CMA-ES adapts: its step size, covariance and two paths.

    It has `d` dimensions, and room for a population of `capacity`. C and A.T are upper triangles,
    whose row i starts on the diagonal and has `width(i)` entries.
    """

    cdef public GaussianState state
    cdef Py_ssize_t capacity, pitch
    cdef bint full
    cdef double* C
    cdef double* A
    cdef double* z
    cdef double* p_sigma
    cdef double* p_c
    cdef double* w
    cdef double* y
    cdef double* z_w

    def __init__(self, Py_ssize_t d, Py_ssize_t capacity, bint full, seed):
        self.set_size(d)
        self.declare_state(&self.state, sizeof(self.state))
        seed_stream(&self.state.stream, seed[0], seed[1], seed[2])
        self.capacity = capacity
        self.full = full
        self.pitch = d + 1 if self.full else 1
        self.C = self.saved("C", d * self.pitch)
        self.A = self.saved("A", d * self.pitch)
        self.z = self.saved_rows("z", capacity)
        self.p_sigma = self.saved("p_sigma", d)
        self.p_c = self.saved("p_c", d)
        self.w = self.scratch(capacity)
        self.y = self.scratch(d)
        self.z_w = self.scratch(d)

    cdef bint is_sound(self) noexcept:
        return 0 <= self.state.population <= self.capacity and self.state.generation >= 0

    cdef inline Py_ssize_t population(self) noexcept nogil:
        return self.state.population

    cdef inline Py_ssize_t width(self, Py_ssize_t i) noexcept nogil:
        return self.d - i if self.full else 1

    cdef inline double deviation(self, Py_ssize_t i) noexcept nogil:
        return self.state.sigma * sqrt(self.C[i * self.pitch])

    cdef void begin(self, Py_ssize_t population) noexcept nogil:
        """Start as the standard normal distribution."""
        cdef Py_ssize_t i
        self.state.sigma = 1
        self.state.generation = 0
        self.state.population = min(population, self.capacity)
        memset(self.C, 0, self.d * self.pitch * sizeof(double))
        for i in range(self.d):
            self.C[i * self.pitch] = 1
            self.p_sigma[i] = 0
            self.p_c[i] = 0
        self.factorise()

    cdef void set_row(self, Py_ssize_t i, const double* row) noexcept nogil:
        copy(self.width(i), row + i, self.C + i * self.pitch)

    cdef void temper(self) noexcept nogil:
        """After `set_row`: bring C back to its size, and mix in some of the identity."""
        cdef Py_ssize_t i, j
        cdef double entry
        cdef double mean = 0
        cdef double share = ISOTROPIC_SHARE
        for i in range(self.d):
            mean += self.C[i * self.pitch] / self.d if self.C[i * self.pitch] > 0 else INFINITY
        for i in range(self.d):
            for j in range(self.width(i)):
                entry = self.C[i * self.pitch + j]
                entry = (1 - share) * entry / mean if 0 < mean < INFINITY else 0
                self.C[i * self.pitch + j] = entry
            self.C[i * self.pitch] += share
        self.factorise()

    cdef void add_axis(self, const double* v) noexcept nogil:
        """Add the variance of this step to the distribution. Call `factorise` after the last."""
        self.add_square(1 / square(self.state.sigma), v)

    cdef inline void rescale(self, double factor) noexcept nogil:
        self.state.sigma *= factor

    cdef inline void resize(self, Py_ssize_t population) noexcept nogil:
        self.state.population = min(population, self.capacity)

    cdef inline double covariance(self, Py_ssize_t j, Py_ssize_t k) noexcept nogil:
        """For j <= k."""
        if k - j >= self.width(j):
            return 0
        return square(self.state.sigma) * self.C[j * self.pitch + k - j]

    cdef double square_of(self, double* step) noexcept nogil:
        """Return the square of a step in deviations, and overwrite the step."""
        cdef Py_ssize_t i
        cdef double z
        cdef double total = 0
        for i in range(self.d):
            z = step[i] / self.A[i * self.pitch]
            add_multiple(self.width(i), -z, self.A + i * self.pitch, step + i)
            total += square(z)
        return total / square(self.state.sigma)

    cdef const double* draw(self, Py_ssize_t k) noexcept nogil:
        """Return the step of the k-th member. They must be drawn in order."""
        cdef Py_ssize_t i
        cdef double* z = self.z + k * self.stride
        if k % 2:
            for i in range(self.d):
                z[i] = -z[i - self.stride]
        else:
            self.kernels.draw_normal(&self.state.stream, self.d, z)
            self.orthogonalise(z, k // 2 % self.d)
        return self.transform(z, self.state.sigma)

    cdef void orthogonalise(self, double* z, Py_ssize_t pairs) noexcept nogil:
        """Make z orthogonal to so many pairs before it, by Gram-Schmidt, and keep its length."""
        cdef Py_ssize_t i, j
        cdef const double* other
        cdef double squared = self.dot(z, z)
        for j in range(pairs):
            other = z - 2 * (j + 1) * self.stride
            add_multiple(self.d, -self.dot(z, other) / self.dot(other, other), other, z)
        cdef double factor = sqrt(squared / self.dot(z, z))
        for i in range(self.d):
            z[i] *= factor

    cdef inline double dot(self, const double* a, const double* b) noexcept nogil:
        return self.kernels.dot(self.stride, a, b)

    cdef double* transform(self, const double* z, double factor) noexcept nogil:
        """Return factor * A @ z."""
        cdef Py_ssize_t i
        memset(self.y, 0, self.d * sizeof(double))
        for i in range(self.d):
            add_multiple(self.width(i), factor * z[i], self.A + i * self.pitch, self.y + i)
        return self.y

    cdef const double* update(self, const Py_ssize_t* order, double rate) noexcept nogil:
        """Learn from the members' order, the best first. Return the step of the mean."""
        cdef Py_ssize_t i, k
        cdef Py_ssize_t n = self.d
        cdef Rates r = find_rates(n, self.state.population, self.full, self.w)
        r.c_1 *= rate
        r.c_mu *= rate
        cdef double sigma = self.state.sigma
        memset(self.z_w, 0, n * sizeof(double))
        for k in range(self.state.population // 2):
            add_multiple(n, self.w[k], self.z + order[k] * self.stride, self.z_w)
        self.state.generation += 1
        self.adapt_C(r, order, self.adapt_sigma(r))
        self.transform(self.z_w, sigma)
        # A factor costs about as much as n / 3 members, and C changes slowly if n is large.
        cdef Py_ssize_t wait = n // (3 * self.state.population) if self.full else 0
        if self.state.generation % (1 + wait) == 0:
            self.factorise()
        return self.y

    cdef bint adapt_sigma(self, Rates r) noexcept nogil:
        """Cumulative step-size adaptation. Return h_sigma: false while sigma is far too small."""
        cdef Py_ssize_t i
        cdef double n = self.d
        cdef double c = r.c_sigma
        cdef double gain = sqrt(c * (2 - c) * r.mu_eff)
        for i in range(self.d):
            self.p_sigma[i] = (1 - c) * self.p_sigma[i] + gain * self.z_w[i]
        cdef double squared = self.dot(self.p_sigma, self.p_sigma)
        cdef double expected = sqrt(n) * (1 - 1 / (4 * n) + 1 / (21 * n * n))
        self.state.sigma *= exp(min(1, c / r.d_sigma * (sqrt(squared) / expected - 1)))
        squared /= 1 - (1 - c) ** (2.0 * self.state.generation)
        return squared < n * (2 + 4 / (n + 1))

    cdef void adapt_C(self, Rates r, const Py_ssize_t* order, bint h_sigma) noexcept nogil:
        """The rank-one update from the path p_c, and the rank-mu update from the members."""
        cdef Py_ssize_t i, j, k
        cdef const double* z
        cdef double weight
        cdef double c = r.c_c
        cdef double gain = sqrt(c * (2 - c) * r.mu_eff) if h_sigma else 0
        cdef double delta = 0 if h_sigma else c * (2 - c)
        cdef double keep = 1 - r.c_1 * (1 - delta) - r.c_mu * r.total
        self.transform(self.z_w, gain)
        for i in range(self.d):
            self.p_c[i] = (1 - c) * self.p_c[i] + self.y[i]
            for j in range(self.width(i)):
                self.C[i * self.pitch + j] *= keep
        self.add_square(r.c_1, self.p_c)
        for k in range(self.state.population):
            z = self.z + order[k] * self.stride
            weight = self.w[k]
            if weight < 0:  # This keeps C positive definite.
                weight *= self.d / self.dot(z, z)
            self.add_square(r.c_mu * weight, self.transform(z, 1))

    cdef void add_square(self, double weight, const double* v) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.d):
            add_multiple(self.width(i), weight * v[i], v + i, self.C + i * self.pitch)

    cdef void factorise(self) noexcept nogil:
        """Write the Cholesky factor of C to A. A pivot is kept above its own rounding."""
        cdef Py_ssize_t i, j
        cdef double root
        cdef double* row
        copy(self.d * self.pitch, self.C, self.A)
        for i in range(self.d):
            row = self.A + i * self.pitch
            root = FEW_ULPS * DBL_EPSILON * self.C[i * self.pitch] + TINY
            if not row[0] > root:
                memset(row, 0, self.width(i) * sizeof(double))
                row[0] = root
            root = sqrt(row[0])
            for j in range(self.width(i)):
                row[j] /= root
            for j in range(1, self.width(i)):
                add_multiple(self.width(i + j), -row[j], row + j, row + j * self.pitch)
