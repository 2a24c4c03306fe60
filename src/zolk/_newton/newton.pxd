cimport cython

from zolk._kernels.part cimport Part
from zolk._oracle.oracle cimport Probes
from zolk._prox.prox cimport Prox
from zolk._values cimport CurvaturePair, EndSlope, Estimate, Iterate, SecantPairs


cdef struct PatternState:
    int stage
    int clean          # tests in a row that found nothing outside the offsets
    int strays         # entries that were found beyond the widest offset
    Py_ssize_t count   # of offsets
    Py_ssize_t draws   # of rows so far
    double held        # the change of f when the held group moves alone; NaN until it is known


@cython.final
cdef class Pattern(Part):
    cdef public PatternState state
    cdef Probes probes
    cdef Py_ssize_t widest
    cdef Py_ssize_t* offsets
    cdef Py_ssize_t* role

    # For the methods and the band
    cdef void begin(self, Iterate at) noexcept nogil
    cdef bint advance(self, Iterate at) noexcept nogil
    cdef bint is_banded(self) noexcept nogil
    cdef Py_ssize_t count(self) noexcept nogil

    # Its own
    cdef bint choose_test(self, bint coupled) noexcept nogil
    cdef bint test_next_entry(self) noexcept nogil
    cdef bint test_some_rows(self) noexcept nogil
    cdef void spare(self, Py_ssize_t i) noexcept nogil
    cdef bint halve(self, bint coupled) noexcept nogil
    cdef void swap_roles(self) noexcept nogil
    cdef Py_ssize_t found_offset(self) noexcept nogil
    cdef bint add(self, Py_ssize_t offset) noexcept nogil
    cdef void ask(self, Iterate at) noexcept nogil


cdef struct BandState:
    Py_ssize_t next  # the first entry that the pending probes measure, or one before it
    bint ready


@cython.final
cdef class Band(Part):
    cdef public BandState state
    cdef Probes probes
    cdef Pattern pattern
    cdef double* R
    cdef double* factor

    # For the methods
    cdef bint begin(self, Iterate at, const Estimate* known) noexcept nogil
    cdef bint advance(self, Iterate at, const Estimate* known) noexcept nogil
    cdef void discard(self) noexcept nogil

    # For the Hessian model and the subproblem
    cdef bint is_ready(self) noexcept nogil
    cdef void multiply(self, const double* p, double* out) noexcept nogil
    cdef bint factorise(self, const double* mask, const double* extra, double shift) noexcept nogil
    cdef void solve(self, double* q) noexcept nogil

    # Its own
    cdef double diagonal(self, const Estimate* known, Py_ssize_t i) noexcept nogil
    cdef bint find_entry(
        self, const Estimate* known, Py_ssize_t* entry, Py_ssize_t* i, Py_ssize_t* j) noexcept nogil
    cdef bint ask(self, Iterate at, const Estimate* known) noexcept nogil
    cdef void make_definite(self) noexcept nogil
    cdef Py_ssize_t width(self) noexcept nogil
    cdef void load(self, const double* mask, const double* extra, double shift) noexcept nogil


cdef class HessianModel(Part):
    cdef Band band  # or None. While it is ready, B starts from it, scaled to `diagonal`.

    cdef inline bint is_banded(self) noexcept nogil:
        return self.band is not None and self.band.is_ready()

    cdef SecantPairs update(self, const CurvaturePair* pair, const double* metric) noexcept nogil
    cdef void multiply(self, const double* p, double* out) noexcept nogil
    cdef void reset(self) noexcept nogil
    cdef const double* diagonal(self) noexcept nogil


cdef struct Effort:
    double accuracy    # the share of the predicted decrease that may be left
    double negligible  # a decrease that is not worth having
    double decisive    # With this much decrease,
    double iterations  # so many iterations will do.

cdef struct NewtonStep:
    const double* dx  # the change of the prox's output
    const double* dv  # and of its input
    double predicted  # decrease
    Py_ssize_t iterations


@cython.final
cdef class NewtonCG(Part):
    cdef Prox prox
    cdef HessianModel hessian
    # The arguments of the `solve` in progress
    cdef SecantPairs pairs
    cdef const double* t
    cdef bint curved, banded
    cdef double* root       # of the Hessian model's diagonal, if it is banded
    cdef double* mask       # 1 where a variable can move on this face
    cdef double* curvature  # the diagonal part of psi's, on this face
    cdef double* rho
    cdef double* alpha
    cdef double* residual
    cdef double* product
    cdef double* zx         # Each direction is a change of the prox's output (x) and input (v).
    cdef double* zv
    cdef double* px
    cdef double* pv
    cdef double* dx
    cdef double* dv

    cdef int solve(
        self, SecantPairs pairs, const double* gradient, const double* subgradient,
        const double* t, Effort effort, NewtonStep* step) except -1 nogil
    cdef int iterate(self, Effort effort, NewtonStep* step) except -1 nogil
    cdef void factorise_band(self) noexcept nogil
    cdef void apply_first_inverse(self, double* q) noexcept nogil
    cdef void restrict(self) noexcept nogil
    cdef int precondition(self) except -1 nogil
    cdef void two_loop(self, double* q) noexcept nogil


cdef struct Solution:
    const double* point
    double change  # of the model, from the iterate to `point`
    double sBs     # for the step s to `point`

cdef struct SubproblemState:
    double L  # the Lipschitz constant of B, relative to its diagonal
    double change
    double sBs
    double psi  # at `point`
    bint cut    # whether the last solve ran out of work


@cython.final
cdef class Subproblem(Part):
    cdef public SubproblemState state
    cdef Prox prox
    cdef HessianModel hessian
    cdef NewtonCG newton
    cdef double* point
    cdef double* subgradient  # of psi at `point`
    cdef double* t
    cdef double* gradient     # of the quadratic at `point`
    cdef double* v
    cdef double* wide
    cdef double* trial
    cdef double* move
    cdef double* product

    cdef double solve(
        self, Iterate at, const double* gradient, SecantPairs pairs, double decisive
    ) except -1 nogil
    cdef Solution solution(self) noexcept nogil
    cdef int extend(self, Iterate at, double alpha, double* out) except -1 nogil
    cdef int gradient_step(self) except -1 nogil
    cdef int start(self, Iterate at, const double* gradient) except -1 nogil
    cdef int descend(self, SecantPairs pairs, double decisive) except -1 nogil
    cdef Py_ssize_t newton_step(self, SecantPairs pairs, Effort effort) except -1 nogil
    cdef double try_point(self, double* psi) except? -1 nogil
    cdef void accept(self, const double* t, double rise, double psi) noexcept nogil
    cdef int follow(
        self, double length, const double* dx, const double* dv, double* out) except -1 nogil


cdef struct Trial:
    double alpha
    double rise  # of F from the iterate
    double f     # that of f alone; NaN if the trial is off the straight line

cdef struct LineSearchState:
    Trial left
    Trial best
    Trial right
    double alpha  # being evaluated
    double f      # at the best trial
    double psi
    double slope  # of F at alpha = 0
    double f_slope  # and of f alone
    double ridge  # the curvature along the step that psi is known to add
    double noise
    double horizon
    double first  # the first trial's alpha
    bint averaging
    int trials
    int refinements


@cython.final
cdef class LineSearch(Part):
    cdef public LineSearchState state
    cdef Probes probes
    cdef Prox prox
    cdef Subproblem subproblem
    cdef double* point  # the best trial

    cdef int begin(
        self, Iterate at, const double* gradient, double share, const double* radius, double noise,
        double horizon,
    ) except -1 nogil
    cdef int advance(self, Iterate at) except -1 nogil
    cdef Iterate best(self, Iterate at) noexcept nogil
    cdef EndSlope end_slope(self) noexcept nogil
    cdef bint is_straight(self, Iterate at) noexcept nogil
    cdef int ask(self, Iterate at, double alpha) except -1 nogil
    cdef bint is_blind(self, Trial trial) noexcept nogil
    cdef void keep(self, Trial trial, double f, double psi) noexcept nogil
    cdef int backtrack(self, Iterate at) except -1 nogil
    cdef int refine(self, Iterate at) except -1 nogil
    cdef double curvature(self) noexcept nogil
    cdef double vertex(self, double kappa) noexcept nogil


@cython.final
cdef class Face(Part):
    cdef Probes probes
    cdef Prox prox
    cdef Py_ssize_t capacity, n, rank
    cdef Py_ssize_t* variables  # the n that can move
    cdef double* Q
    cdef double* row
    cdef double* normal
    cdef double* slopes  # of the row along each direction

    cdef bint find(self, Iterate at, const Estimate* known, const double* point) noexcept nogil
    cdef double* direction(self, Py_ssize_t j) noexcept nogil
    cdef bint can_move(
        self, Iterate at, const Estimate* known, const double* point, Py_ssize_t i) noexcept nogil
    cdef void follow_rows(
        self, Iterate at, const Estimate* known, const double* point) noexcept nogil
    cdef void drop_normal(self) noexcept nogil


cdef struct CheckState:
    Py_ssize_t n       # variables
    Py_ssize_t rank    # directions
    Py_ssize_t row     # of the first entry that the pending probes measure
    Py_ssize_t column
    int round
    bint rough         # whether one round will do
    Py_ssize_t concave  # a direction along which F bends down, or -1
    double error       # of an eigenvalue
    double wanted      # the second difference that each direction should have


@cython.final
cdef class CurvatureCheck(Part):
    cdef public CheckState state
    cdef Probes probes
    cdef Prox prox
    cdef Face face
    cdef Py_ssize_t capacity
    cdef Py_ssize_t* variables
    cdef double* basis
    cdef double* H      # second differences in the basis
    cdef double* rise   # of f along each of the first directions
    cdef double* reach  # how far a direction may move each variable
    cdef double* gradient
    cdef double* s
    cdef double* y
    cdef double* no_error
    cdef Py_ssize_t* stays

    # For the methods
    cdef bint is_possible(
        self, Iterate at, const Estimate* known, const double* point) noexcept nogil
    cdef void begin(
        self, Iterate at, const Estimate* known, const double* point, const double* radius
    ) noexcept nogil
    cdef bint advance(self, Iterate at, const Estimate* known) noexcept nogil
    cdef const double* teach(self, HessianModel hessian, const Estimate* known) noexcept nogil
    cdef double uncertainty(self, double noise) noexcept nogil
    cdef bint is_unsettled(self) noexcept nogil
    cdef bint saw_saddle(self) noexcept nogil
    cdef const double* tilted_gradient(self) noexcept nogil

    # Its own
    cdef double* u(self, Py_ssize_t j) noexcept nogil
    cdef double* w(self, Py_ssize_t j) noexcept nogil
    cdef double* slope(self, Py_ssize_t j) noexcept nogil
    cdef double* entry(self, Py_ssize_t j, Py_ssize_t k) noexcept nogil
    cdef void set_direction(
        self, Py_ssize_t j, const double* q, double length, const Estimate* known) noexcept nogil
    cdef void begin_round(self, int round) noexcept nogil
    cdef void next_entry(self, Py_ssize_t* j, Py_ssize_t* k) noexcept nogil
    cdef void ask(self, Iterate at) noexcept nogil
    cdef void take_values(self, Iterate at) noexcept nogil
    cdef bint end_round(self, const Estimate* known) noexcept nogil
    cdef void complete_matrix(self) noexcept nogil
    cdef void drop_idle(self, const Estimate* known) noexcept nogil
    cdef double bend(self, Py_ssize_t j) noexcept nogil
    cdef double room(self, Py_ssize_t j) noexcept nogil
    cdef double curvature(self, Py_ssize_t j) noexcept nogil
    cdef Py_ssize_t concave_direction(self) noexcept nogil
    cdef void choose_difference(self, double noise) noexcept nogil
    cdef double noise_error(self, double noise) noexcept nogil
    cdef void estimate_error(self, double noise) noexcept nogil
    cdef double slope_correction(self, Py_ssize_t j, const Estimate* known) noexcept nogil
    cdef void stretch(self, Py_ssize_t j, double factor) noexcept nogil
    cdef bint shorten_steep_directions(self) noexcept nogil
    cdef bint lengthen_flat_directions(self) noexcept nogil
