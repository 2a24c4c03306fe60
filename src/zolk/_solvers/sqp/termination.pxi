# Decides what a run does when its model promises no more, and how it ends.

cimport cython
from libc.math cimport INFINITY

from zolk._kernels.part cimport Part
from zolk._kernels.significance cimport PLAIN_SIGMAS
from zolk._kernels.values cimport (
    CONVERGED, NOISE_FLOOR, NOT_FEASIBLE, NO_DESCENT, PLAIN, ROUGH_ROW, RUNNING, STALLED)

# After so many failed checks a run gives up.
cdef const int MOST_DOUBTS = 40
# After so many returns to the best point in vain, more would do no better.
cdef const int MOST_RETURNS = 2
# A run gets so many fresh starts.
cdef const int MOST_RESTARTS = 3
# More failed steps than this since the last verification show that the models are spoilt.
cdef const int MOST_FAILED_STEPS = 6
# So many poor steps, and so many more for each variable, may be a zigzag over a kink.
cdef const int ZIGZAG_STEPS = 30
cdef const int ZIGZAG_EACH = 3

cdef enum:
    REFRESH  # the models, which noise spoils in time
    VERIFY  # the smoothness, the noise and the curvature
    RETURN  # to the best point, and start again
    END


cdef struct ConstrainedStopState:
    int status
    int cause
    double optimality
    double predicted
    double gain   # of the merit function since the last verification
    int doubts    # verifications in a row that little gain has followed
    int failures  # of steps that promised much, since the last verification
    int poor_steps  # of any size, since then
    int restarts
    int returns
    bint fresh
    bint verified


@cython.final
cdef class ConstrainedStop(Part):
    """The status of a run with nonlinear constraints. Nothing else sets it."""

    cdef public ConstrainedStopState state

    def __init__(self):
        self.set_size(1)
        self.declare_state(&self.state, sizeof(self.state))
        self.state.optimality = INFINITY
        self.state.predicted = INFINITY

    cdef bint is_sound(self) noexcept:
        return PLAIN <= self.state.cause <= ROUGH_ROW

    cdef inline int status(self) noexcept nogil:
        return self.state.status

    cdef inline int cause(self) noexcept nogil:
        return self.state.cause

    cdef inline double optimality(self) noexcept nogil:
        return self.state.optimality

    cdef inline double predicted(self) noexcept nogil:
        return self.state.predicted

    cdef bint zigzags(self, Py_ssize_t d) noexcept nogil:
        """Whether enough poor steps have passed to look for a kink."""
        if self.state.poor_steps <= ZIGZAG_STEPS + ZIGZAG_EACH * d:
            return False
        self.state.poor_steps = 0
        return True

    cdef void note(self, double predicted, double optimality) noexcept nogil:
        self.state.predicted = predicted
        self.state.optimality = optimality

    cdef void note_gain(self, double gain, double negligible) noexcept nogil:
        self.state.gain += gain
        if self.state.gain > PLAIN_SIGMAS * negligible:
            self.state.verified = False
            self.state.fresh = False

    cdef void note_verified(self) noexcept nogil:
        self.state.verified = True
        self.state.gain = 0
        self.state.failures = 0
        self.state.poor_steps = 0

    cdef void note_poor_step(self, bint promised_much) noexcept nogil:
        self.state.poor_steps += 1
        if promised_much:
            self.state.failures += 1

    cdef bint may_restart(self) noexcept nogil:
        self.state.restarts += 1
        self.doubt()
        if self.state.restarts > MOST_RESTARTS:
            self.stop(STALLED, NO_DESCENT)
        return self.state.restarts <= MOST_RESTARTS

    cdef bint may_rescale(self) noexcept nogil:
        self.doubt()
        return self.may_verify()

    cdef void reopen(self) noexcept nogil:
        self.stop(RUNNING, PLAIN)

    cdef void doubt(self) noexcept nogil:
        self.state.verified = False

    cdef bint may_verify(self) noexcept nogil:
        self.state.doubts += 1
        return self.state.doubts <= MOST_DOUBTS

    cdef int decide(self, bint feasible, bint beaten, bint noisy, double tol) noexcept nogil:
        """Return what to do next. x is `beaten` if a feasible point is clearly better."""
        if noisy and not self.state.fresh and not self.state.verified:
            self.state.fresh = True
            self.state.gain = 0
            return REFRESH if self.may_verify() else self.stop(STALLED, NO_DESCENT)
        if not self.state.verified:
            return VERIFY if self.may_verify() else self.stop(STALLED, NO_DESCENT)
        if self.state.failures > MOST_FAILED_STEPS:
            return REFRESH if self.may_restart() else END
        if beaten:
            self.state.returns += 1
            self.state.verified = False
            if self.state.returns <= MOST_RETURNS:
                return RETURN
            return self.stop(STALLED, NO_DESCENT)
        if not feasible:
            return self.stop(NOT_FEASIBLE, PLAIN)
        return self.stop(NOISE_FLOOR if noisy or self.state.optimality > tol else CONVERGED, PLAIN)

    cdef int stop(self, int status, int cause) noexcept nogil:
        self.state.status = status
        self.state.cause = cause
        return END
