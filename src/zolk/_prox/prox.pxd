# The declarations of the prox's parts that other modules use, and helpers for one variable.

cimport cython

from zolk._kernels.box_l2 cimport soft
from zolk._kernels.part cimport Part
from zolk._kernels.rounding cimport LEAST_SIZE
from zolk._kernels.scalar cimport clip, scatter

cdef extern from *:
    # In `allowance`, this makes the floor 1e-13 of |x| at FEASIBILITY, and nothing at rounding.
    const double ROW_FLOOR "1e5"
    # A prox looks at the clock after this many operations, which take a few milliseconds.
    const int WATCHED_WORK "2000000"


@cython.final
cdef class Watch:
    cdef double deadline, cutoff
    cdef Py_ssize_t work  # operations since the last look

    cdef int look(self) except -1 with gil

    cdef inline int spend(self, Py_ssize_t work) except -1 nogil:
        self.work += work
        return self.look() if self.work > WATCHED_WORK else 0


cdef struct Compressed:
    # A sparse matrix in the CSR or CSC format, as in `_problem/rows.py`
    const Py_ssize_t* starts
    const Py_ssize_t* indices
    const double* entries


@cython.final
cdef class RowMatrix(Part):
    cdef Py_ssize_t m, narrow, band
    cdef readonly Py_ssize_t equalities
    cdef Compressed by_row, by_column
    cdef double* lower
    cdef double* upper
    cdef const Py_ssize_t* variables

    cdef void set_limits(self, const double* lower, const double* upper) noexcept nogil
    cdef Compressed hold(self, lines) except *
    cdef double product(self, Py_ssize_t j, const double* x, double* size) noexcept nogil
    cdef void combine(
        self, Py_ssize_t count, const Py_ssize_t* rows, const double* weights, double* out,
        double* size) noexcept nogil
    cdef void expand(self, Py_ssize_t j, double* out) noexcept nogil
    cdef double overshoot(
        self, Py_ssize_t j, const double* x, double slop, double norm) noexcept nogil
    cdef bint is_on_limit(self, Py_ssize_t j, const double* x, double norm) noexcept nogil
    cdef bint admits(self, const double* x) noexcept nogil


cdef class Prox(Part):
    cdef readonly RowMatrix rows  # or None
    cdef double* lower
    cdef double* upper
    cdef double* l1
    cdef double* l2
    cdef double* slope  # the diagonal part of the last `apply`'s Jacobian; 0 where x rests
    cdef double* spare  # for `differentiate`
    cdef Py_ssize_t* free  # the variables that their bounds do not fix
    cdef readonly Py_ssize_t free_count
    cdef readonly double modulus
    cdef readonly bint separable
    cdef bint scalar_step  # whether all entries of `t` must be equal
    cdef bint kinked       # whether psi has kinks inside its domain
    cdef bint weighted
    cdef bint uniform_weights
    cdef bint uniform_bounds

    cdef int apply(self, const double* v, const double* t, double* out) except -1 nogil
    cdef int tangent(self, const double* move, double* dv, double* dx) except -1 nogil
    cdef int differentiate(self, const double* dv, double* dx) except -1 nogil
    cdef void steps_for(self, const double* metric, double* out) noexcept nogil
    cdef double value(self, const double* x) except? -1 nogil
    cdef double jitter(self, const double* x, double psi) except -1 nogil
    cdef double find_error(self) except -1 nogil
    cdef double measure_error(self, const double* x) except -1 nogil
    cdef bint is_feasible(self, const double* x) noexcept nogil
    cdef void set_limits(self, const double* low, const double* high) noexcept nogil
    cdef void lift(self, const double* move, double* dv) noexcept nogil


cdef inline double allowance(double slop, double size, double norm) noexcept nogil:
    """How far a linear constraint may be violated: a share `slop` of the `size` of its terms.

    A row whose own terms all vanish, as x[0] = 0 does, gets a little of x's `norm` too.
    """
    return slop * (size + slop * ROW_FLOOR * norm) + LEAST_SIZE


cdef inline bint on_kink(Prox prox, Py_ssize_t i, double x) noexcept nogil:
    """Whether variable i is where psi could hold it: on a bound, or at zero."""
    return x == prox.lower[i] or x == prox.upper[i] or (x == 0 and prox.kinked)


cdef inline bint is_in_box(Prox prox, const double* x) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(prox.d):
        if not prox.lower[i] <= x[i] <= prox.upper[i]:
            return False
    return True


cdef inline double outward(Prox prox, Py_ssize_t i, double x) noexcept nogil:
    """The side, +-1, to probe first. It flips when the variable is mirrored, so the run does."""
    return 1 if x > 0 or (x == 0 and prox.upper[i] >= -prox.lower[i]) else -1


cdef inline double scattered(Prox prox, Py_ssize_t i, double x, double size) noexcept nogil:
    """A move of variable i by about this size, for a direction that is special to no f."""
    cdef double u = (0.5 + scatter(i)) * outward(prox, i, x) * size
    return u if scatter(3 * i + 1) < 0.5 else -u


cdef inline double shrink(
    Prox prox, Py_ssize_t i, double v, double t, double l1, double l2
) noexcept nogil:
    """The separable prox of variable i, with `l1` and `l2` added to its weights."""
    cdef double threshold = t * (prox.l1[i] + l1)
    cdef double factor = 1 / (1 + t * (prox.l2[i] + l2))
    cdef double x = soft(v, threshold) * factor
    cdef bint moves = prox.lower[i] < x < prox.upper[i] and (x != 0 or threshold == 0)
    prox.slope[i] = factor if moves else 0
    return clip(x, prox.lower[i], prox.upper[i])
