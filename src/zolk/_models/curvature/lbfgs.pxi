# The limited-memory BFGS matrix, unrolled: B = B_0 + Y.T @ Y - V.T @ V.
#
# Each pair is scaled to s @ y = 1. Row k of V is B_k @ s_k, scaled likewise, where B_k is the
# matrix of the pairs before it. B_0 is another model, built on sigma times the metric.

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, isfinite, sqrt
from libc.string cimport memmove, memset

from zolk._kernels.rounding cimport MANY_ULPS
from zolk._kernels.scalar cimport clip, scale
from zolk._kernels.significance cimport LIKELY_SIGMAS
from zolk._kernels.table cimport TwoLoop
from zolk._kernels.values cimport CurvaturePair, Estimate, Iterate, curvature_error

# A damped pair keeps this share of the model's curvature, as in Powell's damping.
cdef const double DAMPING = 0.2
# The largest factor on the metric, so that one wild pair cannot overflow the model
cdef const double MOST_SCALING = 1e12
# Two pairs fit one symmetric matrix if their cross terms agree to this share.
cdef const double ASYMMETRY = 1e-3
# Conjugation must leave this share of s @ y, or rounding would take over.
cdef const double LEAST_REMAINDER = 1e-3
# A rebuild costs a product for each pair, so it waits until one pair in this many is new.
cdef const int REBUILD_DIVISOR = 16
# A full memory drops one pair in this many at once, since any drop makes V out of date.
cdef const int DROP_DIVISOR = 16
# A pair that keeps less than this of s @ y on the face would spoil the preconditioner.
cdef const double LEAST_FACE_PAIR = 0.2


cdef struct LBFGSState:
    Py_ssize_t count
    Py_ssize_t ready  # how many pairs B was last built with
    Py_ssize_t built  # how many of those have their row of V
    Py_ssize_t fresh  # how many there were when B_0 last changed
    double sigma


@cython.final
cdef class LBFGS(CurvatureModel):
    """The L-BFGS model (Nocedal, 1980), on top of the model `first`.

    It remembers `memory` steps. The pairs of a measured Hessian may fill all its `capacity`.
    """

    cdef public LBFGSState state
    cdef CurvatureModel first
    cdef Py_ssize_t memory, capacity
    cdef double* S
    cdef double* Y
    cdef double* V
    cdef double* product
    cdef double* rho
    cdef double* alpha

    def __init__(self, CurvatureModel first, Py_ssize_t memory, Py_ssize_t capacity):
        self.set_size(first.d)
        self.declare_state(&self.state, sizeof(self.state))
        self.first = first
        self.diagonal = first.diagonal
        self.memory = max(memory, 1)
        self.capacity = capacity
        self.product = self.scratch(self.d)
        self.S = self.saved_rows("S", capacity)
        self.Y = self.saved_rows("Y", capacity)
        self.V = self.saved_rows("V", capacity)
        self.rho = self.scratch(capacity)
        self.alpha = self.scratch(capacity)
        self.reset()

    def parts(self):
        return {"first": self.first}

    cdef bint is_sound(self) noexcept:
        return 0 <= self.state.built <= self.state.ready <= self.state.count <= self.capacity

    cdef inline double dot(self, const double* a, const double* b) noexcept nogil:
        return self.kernels.dot(self.stride, a, b)

    # ---- Learning

    cdef void learn(self, const CurvaturePair* pair) noexcept nogil:
        cdef double sBs
        cdef double sy = self.dot(pair.s, pair.y)
        cdef double error = curvature_error(self.d, pair.s, pair)
        if not pair.complete:
            return
        if sy > LIKELY_SIGMAS * error:
            self.add_pair(pair.s, pair.y, sy, self.capacity if pair.measured else self.memory)
            return
        self.multiply(pair.s, self.product)
        sBs = self.dot(pair.s, self.product)
        sy = max(sy, 0) + 2 * error
        if sBs > 2 * sy:  # f bends less than the model does, though by how much cannot be told.
            sy = max(sy, DAMPING * sBs)
            scale(self.d, sy / sBs, self.product, self.product)
            self.add_pair(pair.s, self.product, sy, self.memory)

    cdef void add_pair(
        self, const double* s, const double* y, double sy, Py_ssize_t most
    ) noexcept nogil:
        """Store a pair. The oldest ones go first, if this one would make more than `most`."""
        cdef Py_ssize_t n = self.stride
        cdef Py_ssize_t kept = most - 1 - most // DROP_DIVISOR
        if self.state.count >= most:
            memmove(self.S, self.S + (self.state.count - kept) * n, kept * n * sizeof(double))
            memmove(self.Y, self.Y + (self.state.count - kept) * n, kept * n * sizeof(double))
            self.state.count = kept
            self.state.ready = 0
            self.state.built = 0
        cdef double* new_s = self.S + self.state.count * n
        cdef double* new_y = self.Y + self.state.count * n
        scale(self.d, 1 / sqrt(sy), s, new_s)
        scale(self.d, 1 / sqrt(sy), y, new_y)
        self.conjugate(new_s, new_y)
        if 0 < self.dot(new_s, new_y) < INFINITY:  # It is 1, unless the pair has overflowed.
            self.state.count += 1

    cdef void conjugate(self, double* s, double* y) noexcept nogil:
        """Remove what earlier pairs explain, so that the update leaves their secants true.

        That is sound only for pairs that one symmetric matrix could have produced.
        """
        cdef Py_ssize_t k
        cdef Py_ssize_t n = self.stride
        cdef double there, back
        cdef bint symmetric
        cdef double sy = 1
        for k in range(self.state.count - 1, -1, -1):
            there = self.dot(self.Y + k * n, s)
            back = self.dot(self.S + k * n, y)
            symmetric = fabs(there - back) <= ASYMMETRY * fabs(there)
            if symmetric and sy - there * back > LEAST_REMAINDER * sy:
                self.kernels.axpy(n, -there, self.S + k * n, s)
                self.kernels.axpy(n, -there, self.Y + k * n, y)
                sy -= there * back
        scale(self.d, 1 / sqrt(sy), s, s)
        scale(self.d, 1 / sqrt(sy), y, y)

    cdef void build(self, const double* metric) noexcept nogil:
        """Make B from the pairs. A new B_0 changes all of V, so a long memory seldom takes one."""
        cdef Py_ssize_t count = self.state.count
        if self.state.built == 0 or count - self.state.fresh >= count // REBUILD_DIVISOR:
            self.state.built = 0
            self.state.fresh = count
            self.build_first(metric)
        self.state.ready = count

    cdef inline void build_rows(self) noexcept nogil:
        """Bring V up to date. This waits for a product, since the two-loop recursion needs no V."""
        while self.state.built < self.state.ready:
            self.build_row(self.state.built * self.stride)
            self.state.built += 1

    cdef void build_first(self, const double* metric) noexcept nogil:
        """Scale B_0 to the curvature along the last step."""
        cdef const double* s = self.S + (self.state.count - 1) * self.stride
        if self.state.count:
            self.first.build(metric)
            self.first.multiply(s, self.product)
            self.state.sigma = clip(
                1 / (self.dot(s, self.product) or 1), 1 / MOST_SCALING, MOST_SCALING)
        scale(self.d, self.state.sigma, metric, self.product)
        self.first.build(self.product)

    cdef void build_row(self, Py_ssize_t offset) noexcept nogil:
        self.multiply_so_far(self.S + offset, self.V + offset)
        cdef double sBs = self.dot(self.S + offset, self.V + offset)
        if sBs > MANY_ULPS * DBL_EPSILON and isfinite(sBs):
            scale(self.d, 1 / sqrt(sBs), self.V + offset, self.V + offset)
        else:  # Rounding has eaten this pair.
            memset(self.S + offset, 0, self.d * sizeof(double))
            memset(self.Y + offset, 0, self.d * sizeof(double))
            memset(self.V + offset, 0, self.stride * sizeof(double))

    cdef void reset(self) noexcept nogil:
        self.state = LBFGSState(count=0, ready=0, built=0, fresh=0, sigma=1)
        self.first.reset()

    # ---- Measuring is for B_0. The pairs only make up for what that misses.

    cdef void note_step(self, double ratio) noexcept nogil:
        self.first.note_step(ratio)

    cdef bint is_due(self) noexcept nogil:
        return self.first.is_due()

    cdef bint ask(self, Iterate at, const Estimate* known) noexcept nogil:
        return self.first.ask(at, known)

    cdef bint advance(self, Iterate at, const Estimate* known) noexcept nogil:
        cdef bint done = self.first.advance(at, known)
        if done and self.first.is_measured():
            self.state = LBFGSState(count=0, ready=0, built=0, fresh=0, sigma=1)
        return done

    cdef bint is_measured(self) noexcept nogil:
        return self.first.is_measured()

    # ---- Using

    cdef bint has_inverse(self) noexcept nogil:
        return True

    cdef bint is_definite(self) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(self.state.ready):
            if not self.dot(self.S + k * self.stride, self.Y + k * self.stride) >= 0:
                return False
        return self.first.is_definite()

    cdef Py_ssize_t rows(self) noexcept nogil:
        return self.first.rows() + self.state.ready

    cdef void multiply(self, const double* p, double* out) noexcept nogil:
        self.build_rows()
        self.multiply_so_far(p, out)

    cdef inline void multiply_so_far(self, const double* p, double* out) noexcept nogil:
        self.first.multiply(p, out)
        self.kernels.add_products(self.stride, self.state.built, self.Y, self.V, p, out)

    cdef void restrict(self, const double* mask, const double* extra) noexcept nogil:
        cdef Py_ssize_t k
        cdef Py_ssize_t n = self.stride
        cdef double sy
        for k in range(self.state.ready):
            sy = self.kernels.weighted_dot(n, self.S + k * n, self.Y + k * n, mask)
            if extra != NULL:
                sy += self.kernels.weighted_dot(n, self.S + k * n, self.S + k * n, extra)
            self.rho[k] = 1 / sy if sy > LEAST_FACE_PAIR else 0
        self.first.restrict(mask, extra)

    cdef void solve(self, const double* mask, const double* extra, double* q) noexcept nogil:
        """The two-loop recursion, with the pairs as they are on the face."""
        cdef TwoLoop by = TwoLoop(
            self.state.ready, self.S, self.Y, self.rho, mask, extra, self.alpha)
        self.kernels.first_loop(self.stride, &by, q)
        self.first.solve(mask, extra, q)
        self.kernels.second_loop(self.stride, &by, q)
