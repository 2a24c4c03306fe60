# The interfaces of the shared parts. The .pxi files say what each method does.

cimport cython
from libc.math cimport INFINITY, isfinite
from libc.stdint cimport int64_t

from zolk._kernels.part cimport Part
from zolk._kernels.scalar cimport copy
from zolk._kernels.significance cimport SURE_SIGMAS
from zolk._kernels.values cimport CurvaturePair, Demand, EndSlope, Estimate, Iterate
from zolk._oracle.oracle cimport FunctionOracle, Probes
from zolk._prox.prox cimport Prox


cdef class GradientEstimator(Part):
    # Each of these posts probes, or says that it has not.
    cdef void start(self, Iterate at, Demand demand) noexcept nogil
    cdef void arrive(self, Iterate at, Demand demand) noexcept nogil
    cdef bint go_on(self, Iterate at) noexcept nogil
    cdef void improve(self, Iterate at, int accuracy) noexcept nogil
    cdef bint advance(self, Iterate at) except -1 nogil

    # Results
    cdef Estimate estimate(self, Iterate at) noexcept nogil
    cdef bint take_pair(self, Iterate at, CurvaturePair* pair) noexcept nogil

    # News from the method
    cdef void leave(self, Iterate at) noexcept nogil
    cdef void forget(self) noexcept nogil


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
    cdef bint try_newton_step(self) noexcept nogil
    cdef int descend(self, double decisive) except -1 nogil
    cdef Py_ssize_t newton_step(self, Effort effort) except -1 nogil
    cdef double try_point(self, double* psi) except? -1 nogil
    cdef void accept(self, double rise, double psi) noexcept nogil
    cdef int follow(self, double length, const double* dv, double* out) except -1 nogil


cdef struct IncumbentState:
    double value  # F at x
    double first  # F at the first point
    double least  # F at any point that was ever kept
    double level  # the standard deviation of f's noise, rounding included
    double noise  # the same, but 0 unless f has given two values at one point
    double jitter  # how much the rounding of psi, or the error of its prox, can change F
    double slack  # A point that is better by less than this shares the gradient.
    double violation  # of a barrier at x. Any feasible point beats one that has any.
    double lead   # A point must be better by more than this.
    bint has_gradient


@cython.final
cdef class Incumbent(Part):
    cdef public IncumbentState state
    cdef Probes probes
    cdef double* x
    cdef double* gradient
    cdef double* work

    cdef object gradient_array(self)
    cdef bint is_lower(
        self, const double* x, double value, const double* other, double other_value) noexcept nogil
    cdef void keep(self, const double* x, double value) noexcept nogil
    cdef bint offer(self, const double* x, double value) noexcept nogil
    cdef int review(self) except -1 nogil
    cdef bint find_rival(self, bint first, double* point, double* value) except -1 nogil
    cdef void compare(self, Iterate at) noexcept nogil
    cdef bint follow(
        self, Iterate at, const Estimate* known, double jitter, double negligible) noexcept nogil
    cdef void take_gradient(self, const Estimate* known) noexcept nogil

    # Other modules call these many times in each step, so they are inline.

    cdef inline double value(self) noexcept nogil:
        return self.state.value

    cdef inline double noise_level(self) noexcept nogil:
        return self.state.level

    cdef inline void note_noise(self, double noise) noexcept nogil:
        self.state.noise = noise

    cdef inline void note_level(self, double level) noexcept nogil:
        self.state.level = level

    cdef inline double noise(self) noexcept nogil:
        return self.state.noise

    cdef inline bint is_noisy(self) noexcept nogil:
        """Whether f has given two different values at one point."""
        return self.state.noise != 0

    cdef inline bint is_beaten_by(self, double value) noexcept nogil:
        if self.state.violation > 0:
            return isfinite(value)
        return -INFINITY < value < self.state.value - max(
            SURE_SIGMAS * self.state.noise, self.state.lead)

    cdef inline bint is_feasible(self) noexcept nogil:
        return not self.state.violation > 0

    cdef inline void note_violation(self, double violation) noexcept nogil:
        self.state.violation = violation

    cdef inline void favour(self, double lead) noexcept nogil:
        """Keep this point from now on, unless another is better by more than `lead`."""
        self.state.lead = lead


cdef class Search(Part):
    cdef Probes probes
    cdef Prox prox
    cdef Subproblem subproblem

    cdef int begin(
        self, Iterate at, const double* gradient, double share, const double* radius, double noise
    ) except -1 nogil
    cdef int advance(self, Iterate at) except -1 nogil
    cdef bint can_turn(self) noexcept nogil
    cdef int turn(self, Iterate at, const double* gradient, const double* radius) except -1 nogil
    cdef Iterate best(self, Iterate at) noexcept nogil
    cdef EndSlope end_slope(self) noexcept nogil


cdef enum:
    # What the pending probes are for. Each method numbers its own phases after these.
    RESUMING = -1  # nothing: they are left from before a checkpoint whose cache is gone
    STARTING = 0   # f at x0

cdef struct Standing:
    # What the driver needs to know of a run
    double value  # F at the best point
    double optimality
    int64_t nit
    int status
    bint had_bad_step  # whether a step has just gone badly. No probes are pending then.

cdef struct Summary:
    # What a result says besides
    int64_t nit       # with a pending iteration whose values are in
    int64_t nfev_jumps
    double noise
    double predicted  # decrease, when the run ended
    double first_value  # of F
    int cause
    int doubt

cdef struct MethodState:
    int phase     # what the pending probes are for. Each method has its own phases.
    int64_t nit
    Py_ssize_t k  # how many iterates came before this one
    double f      # at the iterate; NaN while it has not been evaluated
    double psi


cdef class Method(Part):
    cdef public MethodState state
    cdef readonly Probes probes
    cdef readonly Prox prox
    cdef Incumbent incumbent
    cdef double* x  # the iterate

    cdef bint advance(self) except -1 nogil
    cdef int repeat(self, FunctionOracle oracle, int64_t most) except -1 nogil
    cdef Standing standing(self) noexcept nogil
    cdef Summary summary(self) noexcept nogil
    cdef Estimate estimate(self) noexcept nogil
    cdef void divide(self, const double* mask, double* q) noexcept nogil
    cdef double bend(self, const double* u) noexcept nogil
    cdef int shape(self) noexcept nogil
    cdef int restart(self, Iterate at, bint afresh) except -1 nogil
    cdef int study(self) except -1 nogil
    cdef int take_start(self) except -1 nogil
    cdef int return_to_best(self) except -1 nogil

    cdef Method heir(self)
    cdef int inherit(self, Method last) except -1
    cdef int start_where_handed_over(self) except -1
    cdef double margin(self) noexcept nogil

    cdef bint start_from(self, const double* x0) except -1 nogil
    cdef bint find_best(self, bint whole, double* point, double* value) except -1 nogil
    cdef Py_ssize_t report(self, const double* x, double* out) noexcept nogil
    cdef const double* covariance(self) noexcept nogil
    cdef const double* final_jacobian(self) noexcept nogil

    # Other modules call these many times in each step, so they are inline.

    @cython.final
    cdef inline Iterate iterate(self) noexcept nogil:
        cdef double f = self.state.f
        cdef double psi = self.state.psi
        return Iterate(self.x, f, psi, f + psi, self.state.k)

    @cython.final
    cdef inline double decrease(self) noexcept nogil:
        return self.summary().first_value - self.incumbent.value()

    @cython.final
    cdef inline void move_to(self, Iterate at) noexcept nogil:
        """Make this the iterate, and centre the probes' box on it."""
        self.follow(at)
        self.probes.centre_on(self.x)

    @cython.final
    cdef inline void follow(self, Iterate at) noexcept nogil:
        """Make this the iterate, where an inner method has already centred the probes on it."""
        if at.x != self.x:
            copy(self.d, at.x, self.x)
        self.state.f = at.f
        self.state.psi = at.psi
        self.state.k = at.k
