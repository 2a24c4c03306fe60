# Directions that are made conjugate, and scaled to a curvature of 1, one measurement after another.
#
# The inverse of the Hessian H is then the sum of outer(u, u) over them. A part P of H may come from
# psi or from constraints, and not from the data. The covariance is then inv(H) (H - P) inv(H).

cimport cython
from libc.math cimport INFINITY, NAN, fabs, sqrt
from libc.string cimport memset

from zolk._kernels.part cimport Part
from zolk._kernels.scalar cimport copy, padded, square
from zolk._kernels.values cimport Iterate
from zolk._prox.prox cimport Watch

# A step that is too like the last to check it is cut by this factor.
cdef const double STEP_CHANGE = 2.0
# Two rounds agree if their curvatures are within this share, which is half as much of an error.
cdef const double SAME_CURVATURE = 0.05


cdef struct WhiteningState:
    Py_ssize_t rank


@cython.final
cdef class Whitening(Part):
    """Up to `capacity` directions in d variables, which become conjugate under the Hessian."""

    cdef public WhiteningState state
    cdef Py_ssize_t capacity, width
    cdef Watch watch
    cdef double* rows
    cdef double* H       # the curvatures along them, as last measured
    cdef double* P       # the part of those that holds x whatever the data are
    cdef double* work
    cdef double* loose   # each variable's variance, at the least, from directions that were flat
    cdef double* t       # the last step along each, as a multiple of it
    cdef double* growth  # of that step, over the one before
    cdef double* floor   # below which each direction's curvature is lost in errors
    cdef Py_ssize_t* done

    def __init__(self, Py_ssize_t d, Py_ssize_t capacity, Watch watch):
        self.set_size(d)
        self.declare_state(&self.state, sizeof(self.state))
        self.capacity = capacity
        self.watch = watch
        self.width = padded(capacity)
        self.rows = self.saved_rows("rows", capacity)
        self.loose = self.saved("loose", d)
        self.H = self.saved("H", capacity * self.width)
        self.P = self.saved("P", capacity * self.width)
        self.work = self.scratch(d)
        self.t = self.saved("t", capacity)
        self.growth = self.saved("growth", capacity)
        self.floor = self.scratch(capacity)
        self.done = self.scratch_indices(capacity)

    cdef bint is_sound(self) noexcept:
        return 0 <= self.state.rank <= self.capacity

    cdef inline Py_ssize_t rank(self) noexcept nogil:
        return self.state.rank

    cdef inline double* u(self, Py_ssize_t j) noexcept nogil:
        return self.rows + j * self.stride

    cdef inline double entry(self, Py_ssize_t j, Py_ssize_t k) noexcept nogil:
        return self.H[j * self.width + k]

    cdef inline void take(self, Py_ssize_t j, Py_ssize_t k, double curvature) noexcept nogil:
        self.H[j * self.width + k] = self.H[k * self.width + j] = curvature

    cdef inline void add_restraint(
        self, Py_ssize_t j, Py_ssize_t k, double curvature
    ) noexcept nogil:
        """Add a curvature that is not the data's to an entry that has just been taken."""
        self.take(j, k, self.entry(j, k) + curvature)
        self.P[j * self.width + k] = self.P[k * self.width + j] = curvature

    cdef inline void set_floor(self, Py_ssize_t j, double floor) noexcept nogil:
        self.floor[j] = floor

    cdef int begin(self, Face face, Iterate at, const double* size) except -1 nogil:
        self.state.rank = face.span(at, size, self.rows)
        memset(self.loose, 0, self.d * sizeof(double))
        return 0

    cdef void stretch(self, Py_ssize_t j, double factor) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.d):
            self.u(j)[i] *= factor
        for i in range(self.state.rank):
            self.P[j * self.width + i] *= factor
            self.P[i * self.width + j] *= factor
        self.t[j] /= factor

    cdef void choose_step(self, Py_ssize_t j, double t) noexcept nogil:
        """A step like the last would bear it out whatever f is, so that one is cut."""
        if square(t) < STEP_CHANGE * square(self.t[j]) < square(STEP_CHANGE * t):
            t /= STEP_CHANGE
        self.growth[j] = t / self.t[j]
        self.t[j] = t

    cdef double square_in(self, Py_ssize_t j, const double* metric) noexcept nogil:
        return self.kernels.weighted_dot(self.stride, self.u(j), self.u(j), metric)

    cdef double room(self, Py_ssize_t j, const double* reach) noexcept nogil:
        """How many times direction j fits in the `reach` of each variable."""
        cdef Py_ssize_t i
        cdef double times = INFINITY
        for i in range(self.d):
            if self.u(j)[i] != 0:
                times = min(times, reach[i] / fabs(self.u(j)[i]))
        return times

    cdef inline bint has_held(self, Py_ssize_t j) noexcept nogil:
        return fabs(self.entry(j, j) - 1) <= SAME_CURVATURE

    cdef inline bint follows_step(self, Py_ssize_t j) noexcept nogil:
        """A straight step leaves a curved valley's floor. Noise and kinks go the other way."""
        return self.entry(j, j) > 2 if self.growth[j] > 1 else fabs(self.entry(j, j)) < 0.5

    cdef bint is_settled(self, Py_ssize_t j) noexcept nogil:
        """Whether the last measurement has borne out the one before."""
        cdef Py_ssize_t k
        cdef double miss = square(self.entry(j, j) - 1)
        for k in range(self.state.rank):
            if k != j and self.has_held(k):
                miss += square(self.entry(j, k))
        return miss <= square(SAME_CURVATURE)

    cdef void retire(self, Py_ssize_t j, double curvature) noexcept nogil:
        """Give up a direction, whose curvature is at most this. The last one takes its place."""
        cdef Py_ssize_t i, k
        cdef Py_ssize_t last = self.state.rank - 1
        for i in range(self.d):
            self.loose[i] += self.u(j)[i] and square(self.u(j)[i]) / curvature
        if j != last:
            copy(self.d, self.u(last), self.u(j))
        for i in range(last):
            k = last if i == j else i
            self.take(j, i, self.entry(last, k))
            self.P[j * self.width + i] = self.P[i * self.width + j] = self.P[last * self.width + k]
        self.t[j] = self.t[last]
        self.growth[j] = self.growth[last]
        self.floor[j] = self.floor[last]
        self.state.rank = last

    cdef int whiten(self) except -1 nogil:
        """Cholesky's elimination, with the best measured direction first. It uses H up."""
        cdef Py_ssize_t j, k
        cdef Py_ssize_t n = self.state.rank
        cdef double pivot, share
        memset(self.done, 0, n * sizeof(Py_ssize_t))
        for _ in range(n):
            self.watch.spend(n * self.d)
            j = self.next_pivot()
            pivot = self.entry(j, j)
            self.done[j] = True
            if pivot > self.floor[j]:
                for k in range(n):
                    share = 0 if self.done[k] else self.entry(k, j) / pivot
                    if share != 0:
                        self.subtract(k, share, j)
            self.stretch(j, 1 / sqrt(max(fabs(pivot), self.floor[j])))
        return 0

    cdef void subtract(self, Py_ssize_t k, double share, Py_ssize_t j) noexcept nogil:
        """Take this share of direction j from direction k."""
        cdef Py_ssize_t i
        cdef Py_ssize_t w = self.width
        self.kernels.axpy(self.stride, -share, self.u(j), self.u(k))
        self.kernels.axpy(w, -share, self.H + j * w, self.H + k * w)
        self.kernels.axpy(w, -share, self.P + j * w, self.P + k * w)
        for i in range(self.state.rank):
            self.P[i * w + k] -= share * self.P[i * w + j]
        self.floor[k] += square(share) * self.floor[j]

    cdef const double* response(self, Py_ssize_t j) noexcept nogil:
        """Return row j of (I - P) @ U, for the whitened directions U."""
        cdef Py_ssize_t k
        copy(self.d, self.u(j), self.work)
        for k in range(self.state.rank):
            if self.P[j * self.width + k] != 0:
                self.kernels.axpy(self.stride, -self.P[j * self.width + k], self.u(k), self.work)
        return self.work

    cdef Py_ssize_t next_pivot(self) noexcept nogil:
        cdef Py_ssize_t j
        cdef Py_ssize_t best = -1
        for j in range(self.state.rank):
            if not self.done[j] and (best < 0 or self.trust_in(j) > self.trust_in(best)):
                best = j
        return best

    cdef inline double trust_in(self, Py_ssize_t j) noexcept nogil:
        """A curvature that has held comes first, or a curved valley's would spoil its direction."""
        return INFINITY if self.has_held(j) else self.entry(j, j) / self.floor[j]

    cdef int write_covariance(self, double variance, double* out) except -1 nogil:
        """In this d by d matrix, what no direction moves is NaN, and what a flat one does, inf."""
        cdef Py_ssize_t i, j, k
        cdef Py_ssize_t d = self.d
        cdef double own
        cdef const double* response
        memset(out, 0, d * d * sizeof(double))
        for j in range(self.state.rank):
            self.watch.spend(d * d)
            response = self.response(j)
            for i in range(d):
                if self.u(j)[i] != 0:
                    for k in range(i + 1):
                        out[i * d + k] += self.u(j)[i] * response[k]
        for i in range(d):
            for k in range(i):
                out[k * d + i] = out[i * d + k]
        for i in range(d):
            own = out[i * d + i]
            if not own > 0 or self.loose[i] > 2 * SAME_CURVATURE * own or variance == INFINITY:
                for k in range(d):
                    out[i * d + k] = out[k * d + i] = NAN
                out[i * d + i] = INFINITY if own or self.loose[i] else NAN
        for i in range(d * d):
            out[i] *= variance if fabs(out[i]) < INFINITY else 1
        return 0
