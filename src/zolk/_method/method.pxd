cimport cython
from libc.stdint cimport int64_t

from zolk._kernels.part cimport Part
from zolk._newton.newton cimport Subproblem
from zolk._oracle.oracle cimport FunctionOracle, Probes
from zolk._prox.prox cimport Prox
from zolk._values cimport EndSlope, Estimate, Iterate


cdef struct IncumbentState:
    double value  # F at x
    double least  # F at any point that was ever kept
    double level  # the standard deviation of f's noise, rounding included
    double noise  # the same, but 0 unless f has given two values at one point
    double jitter  # how much the rounding of psi, or the error of its prox, can change F
    double slack  # A point that is better by less than this shares the gradient.
    bint has_gradient


@cython.final
cdef class Incumbent(Part):
    cdef public IncumbentState state
    cdef Probes probes
    cdef double* x
    cdef double* gradient
    cdef double* work

    cdef double value(self) noexcept nogil
    cdef double noise_level(self) noexcept nogil
    cdef double noise(self) noexcept nogil
    cdef object gradient_array(self)
    cdef bint is_noisy(self) noexcept nogil
    cdef bint is_beaten_by(self, double value) noexcept nogil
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


cdef struct Prediction:
    # What the best model at an iterate says
    const double* point
    double decrease
    double uncertainty  # the decrease that it would predict from the gradient's errors alone
    bint measured       # whether its Hessian was measured here
    bint unsettled      # whether that ran out of rounds
    bint checkable      # whether that could be done
    bint shown          # whether the last steps have made that needless

cdef struct ToleranceState:
    double first_value  # F at x0


@cython.final
cdef class Tolerance(Part):
    cdef public ToleranceState state
    cdef Prox prox
    cdef double tol
    cdef double* start

    cdef void begin(self, Iterate at) noexcept nogil
    cdef double first_value(self) noexcept nogil
    cdef double decrease(self, Iterate at) noexcept nogil
    cdef bint is_unbounded(self, Iterate at) noexcept nogil
    cdef bint has_vanished(self, Iterate at) noexcept nogil
    cdef bint is_drifting(self, Iterate last, Iterate at) noexcept nogil
    cdef double scale(self, Iterate at, const Estimate* known) noexcept nogil
    cdef double size(self, Iterate at, const Estimate* known) noexcept nogil
    cdef double threshold(self, double scale) noexcept nogil
    cdef double optimality(self, double predicted, double scale) noexcept nogil
    cdef bint is_met(self, Iterate at, Prediction model, double scale, double noise) noexcept nogil
    cdef bint is_short(self, Iterate at, const double* point, double unit) noexcept nogil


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
    bint stumbled  # whether a step has just gone badly. No probes are pending then.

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
    cdef int restart(self, Iterate at, bint afresh) except -1 nogil
    cdef int study(self) except -1 nogil
    cdef int take_start(self) except -1 nogil
    cdef int return_to_best(self) except -1 nogil

    cdef bint start_from(self, const double* x0) except -1 nogil
    cdef bint find_best(self, bint whole, double* point, double* value) except -1 nogil
    cdef Py_ssize_t report(self, const double* x, double* out) noexcept nogil
    cdef const double* covariance(self) noexcept nogil

    @cython.final
    cdef Iterate iterate(self) noexcept nogil

    @cython.final
    cdef void move_to(self, Iterate at) noexcept nogil

    @cython.final
    cdef void follow(self, Iterate at) noexcept nogil
