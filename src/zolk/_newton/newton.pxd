cimport cython

from zolk._kernels.part cimport Part
from zolk._prox.prox cimport Prox
from zolk._values cimport CurvaturePair, Estimate, Iterate


cdef class CurvatureModel(Part):
    cdef double* diagonal  # positive, and of about B's size in each variable

    # Learning
    cdef void learn(self, const CurvaturePair* pair) noexcept nogil
    cdef void build(self, const double* metric) noexcept nogil
    cdef void reset(self) noexcept nogil

    # Measuring
    cdef void note_step(self, double ratio) noexcept nogil
    cdef bint is_due(self) noexcept nogil
    cdef bint ask(self, Iterate at, const Estimate* known) noexcept nogil
    cdef bint advance(self, Iterate at, const Estimate* known) noexcept nogil
    cdef bint is_measured(self) noexcept nogil

    # Using
    cdef bint has_inverse(self) noexcept nogil
    cdef bint is_definite(self) noexcept nogil
    cdef Py_ssize_t rows(self) noexcept nogil
    cdef void multiply(self, const double* p, double* out) noexcept nogil
    cdef void restrict(self, const double* mask, const double* extra) noexcept nogil
    cdef void solve(self, const double* mask, const double* extra, double* q) noexcept nogil


cdef struct Effort:
    double accuracy    # the share of the predicted decrease that may be left
    double gained      # by the steps before this one
    double decisive    # With this much decrease in all,
    double iterations  # so many iterations will do.


@cython.final
cdef class NewtonCG(Part):
    cdef Prox prox
    cdef CurvatureModel model
    cdef double* mask       # 1 where a variable can move on this face
    cdef double* curvature  # the diagonal part of psi's, on this face
    cdef double* residual
    cdef double* product
    cdef double* zx         # Each direction is a change of the prox's output (x) and input (v).
    cdef double* zv
    cdef double* px
    cdef double* pv
    cdef double* dv         # the result

    cdef const double* begin(
        self, const double* gradient, const double* subgradient, const double* t) noexcept nogil
    cdef Py_ssize_t solve(
        self, const double* gradient, const double* subgradient, const double* t, Effort effort
    ) except -1 nogil
    cdef double precondition(self, const double* t, const double* curvature) except? -1 nogil


cdef struct Solution:
    const double* point
    double change  # of the model, from the iterate to `point`
    double sBs     # for the step s to `point`

cdef struct SubproblemState:
    double L  # the Lipschitz constant of B, relative to its diagonal
    double change
    double sBs
    double psi  # at `point`


@cython.final
cdef class Subproblem(Part):
    cdef public SubproblemState state
    cdef Prox prox
    cdef CurvatureModel model
    cdef NewtonCG newton
    cdef double* point
    cdef double* subgradient  # of psi at `point`
    cdef double* t
    cdef double* gradient     # of the quadratic at `point`
    cdef double* v
    cdef double* trial
    cdef double* move
    cdef double* product

    cdef double solve(self, Iterate at, const double* gradient, double decisive) except -1 nogil
    cdef Solution solution(self) noexcept nogil
    cdef int extend(self, Iterate at, double alpha, double* out) except -1 nogil
    cdef int gradient_step(self) except -1 nogil
    cdef bint jump(self) noexcept nogil
    cdef int descend(self, double decisive) except -1 nogil
    cdef Py_ssize_t newton_step(self, Effort effort) except -1 nogil
    cdef double try_point(self, double* psi) except? -1 nogil
    cdef void accept(self, double rise, double psi) noexcept nogil
    cdef int follow(self, double length, const double* dv, double* out) except -1 nogil
