# Each variable's length: a move that matters. Intervals, trust regions, the checks before a stop
# and the evolution strategy all take their steps as shares of it.
#
# The first guess is the user's `scale`, or else the magnitude of x, which suits most problems. But
# a time stamp is no length, and neither is 1e-30. So the solvers report how their values respond
# to each variable, and a guess that is far from that gives way to it.

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs

from zolk._kernels.part cimport Part
from zolk._kernels.rounding cimport LEAST_INTERVAL, LEAST_UNIT, MOST_INTERVAL
from zolk._kernels.scalar cimport copy
from zolk._prox.prox cimport Prox

# A guess gives way if it is this many times the move that changes the values by their range.
cdef const double TOO_LONG = 300.0
# The length is then this many such moves, since an ordinary start is off by a fraction of it.
cdef const double MOVES = 4.0
# A guess also gives way if the values stay simple, and within their range, this many times as far.
cdef const double TOO_SHORT = 300.0
# A length is at least so many roundings of x, so that a small share of it is still a step.
cdef const double LEAST_ROUNDINGS = 1e5
# A start below this may have been written for 0.
cdef const double NEARLY_ZERO = 1e-3


@cython.final
cdef class Lengths(Part):
    """The length of each variable. `scale` is the user's first guess, or None."""

    def __init__(self, Prox prox, scale):
        self.set_size(prox.d)
        self.prox = prox
        self.scale = NULL if scale is None else <double*>self.constant(scale)
        self.start = self.saved("start", self.d)
        self.bound = self.saved("bound", self.d)

    cdef void begin(self, const double* x0) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.d):
            self.start[i] = x0[i] if fabs(x0[i]) > LEAST_UNIT else 0

    cdef void take_over(self, Lengths other) noexcept nogil:
        """Go on with what another method has found."""
        copy(self.d, other.bound, self.bound)

    cdef bint limit(self, Py_ssize_t i, double x, double move) noexcept nogil:
        """Take the `move` that changes the values by their range. Return if the length fell."""
        cdef double before = self.of(i, x)
        if before > TOO_LONG * max(move, fabs(x - self.start[i])):
            self.bound[i] = max(
                MOVES * move, LEAST_ROUNDINGS * DBL_EPSILON * fabs(x), LEAST_INTERVAL)
        return self.of(i, x) < before

    cdef void cut(self, const double* x) noexcept nogil:
        """Shorten all lengths, after steps of their size have only lost what x has."""
        cdef Py_ssize_t i
        for i in range(self.d):
            self.limit(i, x[i], self.of(i, x[i]) / (2 * TOO_LONG))

    cdef void loosen(self, Py_ssize_t i, double move) noexcept nogil:
        """Take such a move from a later iterate, where a kink may make it far too short."""
        if self.is_limited(i):
            self.bound[i] = max(self.bound[i], MOVES * move) if move < INFINITY else 0

    cdef bint lift_limits(self) noexcept nogil:
        """Return whether there were any."""
        cdef Py_ssize_t i
        cdef bint any_limit = False
        for i in range(self.d):
            any_limit |= self.is_limited(i)
            self.loosen(i, INFINITY)
        return any_limit

    cdef void retract(self, Py_ssize_t i, double move) noexcept nogil:
        """The same for a length that has grown. Beside a far start's values, any move was short."""
        self.bound[i] = max(self.bound[i], -max(MOVES * move, min(1, self.doubt(i))))

    cdef bint extend(self, Py_ssize_t i, double x, double move) noexcept nogil:
        """Take a `move` within which the values stay simple and within their range.

        Return whether the length grew.
        """
        cdef double before = self.of(i, x)
        if move > TOO_SHORT * before:
            self.bound[i] = -min(move, MOST_INTERVAL)
        return self.of(i, x) > before

    cdef double doubt(self, Py_ssize_t i) noexcept nogil:
        """How far variable i may have been meant to go, if its start says little of that."""
        if self.scale != NULL or fabs(self.start[i]) > NEARLY_ZERO:
            return 0
        return 1 if self.start[i] else INFINITY
