# The limited-memory BFGS matrix, unrolled: B = sigma * metric + Y.T @ Y - V.T @ V.
#
# Each pair is scaled to s @ y = 1. Row k of V is B_k @ s_k, scaled likewise, where B_k is the
# matrix of the pairs before it. With a band, the first term has its entries as well.

cimport cython
from libc.math cimport fabs, isfinite, sqrt
from libc.string cimport memmove, memset

cimport zolk._tuning as tuning
from zolk._kernels.scalar cimport clip, copy
from zolk._values cimport CurvaturePair, SecantPairs, curvature_error


cdef struct LBFGSState:
    Py_ssize_t count
    Py_ssize_t built  # how many pairs have their row of V
    double sigma
    double credit     # work that may go into rebuilding V
    bint carrying     # whether s and y wait for more steps


cdef inline void scale(Py_ssize_t n, double factor, double* v) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        v[i] *= factor


@cython.final
cdef class LBFGS(HessianModel):
    """It remembers `memory` steps. The pairs of a measured Hessian may fill all its `capacity`."""

    cdef public LBFGSState state
    cdef Py_ssize_t memory, capacity
    cdef double* B0  # sigma * metric
    cdef double* S
    cdef double* Y
    cdef double* V
    cdef double* s   # the next pair
    cdef double* y
    cdef double* product
    cdef double* root
    cdef double* scaled

    def __init__(self, Py_ssize_t d, Py_ssize_t memory, Py_ssize_t capacity, Band band=None):
        self.set_size(d)
        self.band = band
        if band is not None:
            self.root, self.scaled = self.scratch(d), self.scratch(d)
        self.memory, self.capacity = max(memory, 1), capacity
        self.B0 = self.saved("B0", d)
        self.S, self.Y = self.saved_rows("S", capacity), self.saved_rows("Y", capacity)
        self.V = self.saved_rows("V", capacity)
        self.s, self.y = self.saved("s", d), self.saved("y", d)
        self.product = self.scratch(d)
        self.reset()

    cdef bint is_sound(self) noexcept:
        return 0 <= self.state.built <= self.state.count <= self.capacity

    cdef SecantPairs update(self, const CurvaturePair* pair, const double* metric) noexcept nogil:
        if pair != NULL:
            self.learn(pair)
        self.build(metric)
        return SecantPairs(self.S, self.Y, self.state.count)

    cdef void multiply(self, const double* p, double* out) noexcept nogil:
        self.multiply_first(self.B0, p, out)
        self.kernels.add_products(self.stride, self.state.built, self.Y, self.V, p, out)

    cdef void multiply_first(self, const double* D, const double* p, double* out) noexcept nogil:
        """Apply the matrix that the pairs update, which has the diagonal D."""
        cdef Py_ssize_t i
        if not self.is_banded():
            for i in range(self.stride):
                out[i] = D[i] * p[i]
            return
        for i in range(self.d, self.stride):
            out[i] = 0
        for i in range(self.d):
            self.root[i] = sqrt(D[i])
            self.scaled[i] = self.root[i] * p[i]
        self.band.multiply(self.scaled, out)
        for i in range(self.d):
            out[i] *= self.root[i]

    cdef void reset(self) noexcept nogil:
        self.state = LBFGSState(count=0, built=0, sigma=1, credit=0, carrying=False)

    cdef const double* diagonal(self) noexcept nogil:
        return self.B0

    cdef inline double dot(self, const double* a, const double* b) noexcept nogil:
        return self.kernels.dot(self.stride, a, b)

    cdef void learn(self, const CurvaturePair* pair) noexcept nogil:
        """Steps too short to show their curvature above the noise are added up until they do."""
        cdef Py_ssize_t i
        cdef double sy, sBs, error, most
        for i in range(self.d):
            self.s[i] = pair.s[i] + (self.s[i] if self.state.carrying else 0)
            self.y[i] = pair.y[i] + (self.y[i] if self.state.carrying else 0)
        sy, error = self.dot(self.s, self.y), curvature_error(self.d, self.s, pair)
        self.state.carrying = False
        if not pair.complete:
            return
        if sy > tuning.PAIR_SIGMAS * error:
            self.add_pair(sy, pair)
            return
        self.multiply(self.s, self.product)
        sBs, most = self.dot(self.s, self.product), max(sy, 0) + 2 * error
        if sBs > 2 * most:
            # f bends less than the model does, though by how much cannot be told.
            sy = max(most, tuning.DAMPING * sBs)
            for i in range(self.d):
                self.y[i] = self.product[i] * (sy / sBs)
            self.add_pair(sy, pair)
        else:
            self.state.carrying = sy > -2 * error

    cdef void add_pair(self, double sy, const CurvaturePair* pair) noexcept nogil:
        self.multiply_first(pair.metric, self.s, self.product)
        cdef double sDs = self.dot(self.s, self.product)
        if not isfinite(sy / sDs):
            return
        self.state.sigma = clip(sy / sDs, tuning.LEAST_SIGMA, tuning.MOST_SIGMA)
        self.make_room(self.capacity if pair.measured else self.memory)
        cdef double* s = self.S + self.state.count * self.stride
        cdef double* y = self.Y + self.state.count * self.stride
        scale(self.d, 1 / sqrt(sy), self.s)
        scale(self.d, 1 / sqrt(sy), self.y)
        copy(self.d, self.s, s)
        copy(self.d, self.y, y)
        self.conjugate(s, y)
        sy = self.dot(s, y)
        if sy > tuning.LEAST_NEWS:
            scale(self.d, 1 / sqrt(sy), s)
            scale(self.d, 1 / sqrt(sy), y)
        else:
            copy(self.d, self.s, s)
            copy(self.d, self.y, y)
        self.state.count += 1

    cdef void conjugate(self, double* s, double* y) noexcept nogil:
        """Remove what earlier pairs explain, so that the update leaves their secants true.

        That is sound only for pairs that one symmetric matrix could have produced.
        """
        cdef Py_ssize_t k
        cdef double there, back
        for k in range(self.state.count - 1, -1, -1):
            there = self.dot(self.Y + k * self.stride, s)
            back = self.dot(self.S + k * self.stride, y)
            if fabs(there - back) <= min(tuning.ASYMMETRY, tuning.RELATIVE_ASYMMETRY * fabs(there)):
                self.kernels.axpy(self.stride, -there, self.S + k * self.stride, s)
                self.kernels.axpy(self.stride, -there, self.Y + k * self.stride, y)

    cdef void make_room(self, Py_ssize_t most) noexcept nogil:
        """Drop the oldest pairs, if one more would make more than `most`."""
        if self.state.count < most:
            return
        cdef Py_ssize_t kept = most - 1 - most // tuning.DROP_DIVISOR
        cdef Py_ssize_t offset = (self.state.count - kept) * self.stride
        memmove(self.S, self.S + offset, kept * self.stride * sizeof(double))
        memmove(self.Y, self.Y + offset, kept * self.stride * sizeof(double))
        self.state.count, self.state.built = kept, 0

    cdef void build(self, const double* metric) noexcept nogil:
        """Bring V up to date. A new B0 changes all of it, so long memories take that up late."""
        cdef Py_ssize_t i
        cdef double product_cost = <double>self.state.count * self.d
        self.state.credit += max(tuning.REBUILD_OPERATIONS, tuning.REBUILD_PRODUCTS * product_cost)
        if self.state.built == 0 or self.state.credit >= self.state.count * product_cost:
            self.state.built, self.state.credit = 0, 0
            for i in range(self.d):
                self.B0[i] = self.state.sigma * metric[i]
        while self.state.built < self.state.count:
            self.build_row(self.state.built * self.stride)
            self.state.built += 1

    cdef void build_row(self, Py_ssize_t offset) noexcept nogil:
        self.multiply(self.S + offset, self.V + offset)
        cdef double sBs = self.dot(self.S + offset, self.V + offset)
        if sBs > tuning.LEAST_PAIR and isfinite(sBs):
            scale(self.d, 1 / sqrt(sBs), self.V + offset)
        else:
            memset(self.S + offset, 0, self.d * sizeof(double))
            memset(self.Y + offset, 0, self.d * sizeof(double))
            memset(self.V + offset, 0, self.stride * sizeof(double))
