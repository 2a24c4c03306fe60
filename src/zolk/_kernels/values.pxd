# The values that parts hand to each other. Their arrays are read-only views of the giver's
# memory, and hold until the giver is next told to change. docs/glossary.md defines the terms.

from libc.math cimport INFINITY, sqrt

from zolk._kernels.scalar cimport square

cdef enum:
    # The values of zolk.Status
    RUNNING = 0
    CONVERGED = 1
    TARGET_REACHED = 2
    NOISE_FLOOR = 3
    MAX_EVALS = 4
    MAX_ITER = 5
    MAX_TIME = 6
    CALLBACK = 7
    STALLED = 8
    DIVERGED = 9
    UNBOUNDED = 10
    NOT_FEASIBLE = 12  # Status.INFEASIBLE
    HANDING_OVER = -1  # A method has done its part, and the driver turns to its successor.

cdef enum:
    # The values of `outcome.Cause`: what ended a run, inside its method and then outside it
    PLAIN, OPTIMAL_START, NOT_FINITE, WALL, KINK, FAINT_EFFECT, NO_DESCENT, UNRESOLVED
    ROUGH, WAS_ROUGH, RANKED, FLATTENS, ROUGH_ROW
    BAD_X0, BAD_START, PROX_FAILED, INFEASIBLE
    PLATEAU, VANISHED_TERM, VALLEY
    SUBSPACE, AVERAGED, WIDE

cdef enum:
    # The values of `errors.Doubt`: how the measurement of a covariance has gone
    UNMEASURED, MEASURED, UNSETTLED, NOT_SMOOTH, NO_SCATTER

cdef enum:
    # The accuracy levels of a gradient estimate. Each includes those before it.
    FORWARD        # forward differences, which skip the active set
    COMPLETE       # forward differences of every variable
    CENTRAL        # central differences of every variable, with fresh curvatures
    NOISE_CHECKED  # with the noise measured at this point
    BIAS_CHECKED   # with the intervals checked against wider ones

cdef enum:
    # What a method has seen of F's shape, in the directions in which its answer can move
    UNSEEN
    BOWL    # It bends up in all of them.
    TROUGH  # It is all but flat in some.

cdef enum:
    # How a step from one iterate to the next stands
    PENDING
    ACCEPTED
    FAILED

cdef struct Iterate:
    const double* x
    double f
    double psi
    double value  # F = f + psi
    Py_ssize_t k  # how many iterates came before it

cdef struct Estimate:
    # What is known of f's derivatives at an iterate
    const double* gradient
    const double* error      # each slope's standard error; 0 if it was set to 0, to hold x
    const double* curvature  # the Hessian's diagonal where it is known, else 0
    const double* metric     # a positive stand-in for that diagonal
    const double* interval   # for forward differences; its sign is the side to probe
    const double* offset     # of one probe of the last central difference, or 0
    const double* rise       # of f at that probe
    const Py_ssize_t* skipped  # whether each slope is from an earlier iterate; NULL if none is
    double noise             # the standard deviation of a value of f, rounding included
    int accuracy
    bint noisy               # whether the noise is more than rounding
    bint incomplete          # whether f was not finite at any probe of some variable
    bint faint               # whether a variable that seems to be ignored shows an effect far away
    const Py_ssize_t* has_effect  # whether any probe of each has changed f; NULL if not noted
    bint walled              # whether a slope was set to 0, because f fails just down it

cdef struct EndSlope:
    # f's derivative at the end of a step, times that step
    double slope
    double error  # inf if it is not known

cdef struct Demand:
    # What the gradient at a new iterate has to be good for
    int accuracy     # the least that will do
    double expected  # the decrease that the next step is likely to give
    double decrease  # of F since x0
    double harmless  # a noise level that is too low to matter
    EndSlope end     # of the step that led there

cdef struct CurvaturePair:
    const double* s             # the step
    const double* y             # the change of the gradient; 0 where an end was not probed
    const double* error_before  # of the gradients at the two ends
    const double* error
    double decrease             # the actual decrease of F
    double misfit               # how far f was from a quadratic along it, from 0 to 1
    bint measured               # whether it is one of a set that makes up a measured Hessian
    bint complete               # whether every slope that was asked for could be measured

cdef struct Stationarity:
    const double* point  # where a proximal gradient step in the metric ends
    const double* slope  # of F, as far as psi lets that step follow it
    double residual      # half the squared length of that step, in the metric
    double predicted     # the decrease of F that it predicts; at least `residual`
    double uncertainty   # the residual that the gradient's errors alone would give
    double noise         # of a value of F
    double jitter        # the part of that which comes from psi
    Py_ssize_t loose     # how many variables have a slope, and are not surely held on a kink


cdef inline Demand plain_demand(int accuracy) noexcept nogil:
    return Demand(accuracy, 0, 0, 0, EndSlope(0, INFINITY))


cdef inline double curvature_error(
    Py_ssize_t d, const double* s, const CurvaturePair* pair
) noexcept nogil:
    """The standard error of s @ pair.y."""
    cdef double variance = 0
    cdef Py_ssize_t i
    for i in range(d):
        variance += square(s[i] * pair.error_before[i]) + square(s[i] * pair.error[i])
    return sqrt(variance)
