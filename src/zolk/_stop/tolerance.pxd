# What `tol` asks of a self-tuning run

cimport cython
from libc.math cimport fabs, sqrt

from zolk._kernels.part cimport Part
from zolk._kernels.scalar cimport square
from zolk._kernels.values cimport Estimate, Iterate
from zolk._oracle.oracle cimport Lengths
from zolk._prox.prox cimport Prox

cdef extern from *:
    # The scale is at least this share of the size of x: 12 digits of x at the default tol.
    const double LEAST_SCALE "1e-12"


cdef struct Prediction:
    # What the best model at an iterate says
    const double* point
    const double* offset  # of each variable's central difference, or 0
    double decrease
    double uncertainty  # the decrease that it would predict from the gradient's errors alone
    bint measured       # whether its Hessian was measured here
    bint unsettled      # whether that ran out of rounds
    bint checkable      # whether that could be done
    bint shown          # whether the last steps have made that needless

cdef struct ToleranceState:
    double first_value  # F at x0
    double carried      # the decrease of F before this method took the run up


@cython.final
cdef class Tolerance(Part):
    cdef public ToleranceState state
    cdef Prox prox
    cdef Lengths lengths
    cdef double tol
    cdef bint has_scatter  # whether f is that of a fit with more residuals than variables
    cdef const double* start

    cdef void begin(self, Iterate at) noexcept nogil
    cdef bint is_unbounded(self, Iterate at) noexcept nogil
    cdef bint has_come_far(self, Iterate at) noexcept nogil
    cdef bint is_drifting(self, Iterate last, Iterate at) noexcept nogil
    cdef bint is_met(self, Iterate at, Prediction model, double scale, double noise) noexcept nogil
    cdef bint is_short(
        self, Iterate at, const double* point, const double* offset, double unit) noexcept nogil

    # Other modules call these many times in each step, so they are inline.

    cdef inline double first_value(self) noexcept nogil:
        return self.state.first_value

    cdef inline double decrease(self, Iterate at) noexcept nogil:
        return max(0, self.state.first_value - at.value)

    cdef inline double own_decrease(self, double value) noexcept nogil:
        return self.state.first_value - self.state.carried - value

    cdef inline void carry(self, double decrease) noexcept nogil:
        self.state.carried = max(decrease, 0)

    cdef inline double scale(self, Iterate at, const Estimate* known) noexcept nogil:
        """What `tol` is relative to: the decrease of F, within limits that the size of x sets.

        So a far start cannot inflate it. A start that was already within tol cannot make it vanish.
        """
        cdef double size = self.size(at, known)
        if self.decrease(at) <= self.threshold(size):
            return size
        return min(size, max(self.decrease(at), LEAST_SCALE * size))

    cdef inline double size(self, Iterate at, const Estimate* known) noexcept nogil:
        cdef Py_ssize_t i, j
        cdef double path, x
        cdef double size = 0
        for j in range(self.prox.free_count):
            i = self.prox.free[j]
            x = self.lengths.amend(i, at.x[i], fabs(at.x[i]))
            # The way from x0 counts a little, for where the optimum is at 0.
            path = min(self.lengths.amend(i, at.x[i], 1), fabs(at.x[i] - self.start[i]))
            size += 0.5 * (known.metric[i] + self.prox.l2[i]) * (
                square(x) + square(known.offset[i]) + self.tol * square(path))
        return size

    cdef inline double threshold(self, double scale) noexcept nogil:
        """The decrease that is too small to go on for."""
        return square(self.tol) * scale

    cdef inline double digits(self, Iterate at) noexcept nogil:
        """A change that leaves the leading digits of F as they are."""
        return self.tol * sqrt(self.tol) * fabs(at.value)

    cdef inline double optimality(self, double predicted, double scale) noexcept nogil:
        if predicted == 0:
            return 0
        return min(1, sqrt(predicted / scale)) if scale > 0 else 1


cdef bint has_run_away(Py_ssize_t d, const double* x, const double* start) noexcept nogil
cdef bint has_fallen_away(
    Py_ssize_t d, const double* x, const double* start, double value, double first_value
) noexcept nogil
