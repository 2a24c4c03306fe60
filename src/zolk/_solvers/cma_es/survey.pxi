# Finds the variables whose size is too small to show their effect, before a restart.
#
# A size is only a guess from x and x0. A variable that seems to do nothing within it would be left
# where it is by every run, so it is moved ever farther until F changes.

cimport cython
from libc.math cimport fabs

from zolk._kernels.differences cimport inward
from zolk._kernels.part cimport Part
from zolk._kernels.rounding cimport LARGE
from zolk._kernels.scalar cimport copy
from zolk._kernels.values cimport Iterate
from zolk._oracle.oracle cimport Probes
from zolk._prox.prox cimport Prox, outward

# f ignores a variable that shows nothing at this multiple of its size.
cdef const double FARTHEST_PROBE = 1e8
# The first probe moves a variable by this share of its size.
cdef const double SURVEY_SHARE = 0.1
# Each round's step is this share of the next one's.
cdef const double ROUND_SHARE = 0.1


cdef struct SurveyState:
    double faint      # a change of f that is too small to count
    double factor     # on the first step, in this round
    Py_ssize_t next   # the first free variable that the pending probes move


@cython.final
cdef class Survey(Part):
    """Probes each variable in rounds of growing steps, and keeps the factor that it needed."""

    cdef public SurveyState state
    cdef Probes probes
    cdef Prox prox
    cdef Projector projector
    cdef double* growth  # the factor at which each variable showed an effect, or 0

    def __init__(self, Projector projector):
        self.set_size(projector.d)
        self.declare_state(&self.state, sizeof(self.state))
        self.probes = projector.probes
        self.prox = projector.prox
        self.projector = projector
        self.growth = self.saved("growth", self.d)

    cdef bint is_sound(self) noexcept:
        return 0 <= self.state.next <= self.prox.free_count and self.state.factor >= 0

    cdef int begin(self, Iterate at, double faint) except -1 nogil:
        cdef Py_ssize_t i
        self.projector.begin(at.x, 0)
        for i in range(self.d):
            self.growth[i] = 0
        self.state = SurveyState(faint, 1, 0)
        return self.ask(at)

    cdef bint ask(self, Iterate at) except -1 nogil:
        """Post probes of the next variables. Return False if the round has none left."""
        cdef Py_ssize_t i, j
        cdef Py_ssize_t count = 0
        cdef double* point
        for j in range(self.state.next, self.prox.free_count):
            i = self.prox.free[j]
            if self.growth[i] == 0 and count < self.probes.most_points():
                point = self.probes.direction(count)
                count += 1
                copy(self.d, at.x, point)
                point[i] = inward(
                    at.x[i], self.step(i) * outward(self.prox, i, at.x[i]), self.prox.lower[i],
                    self.prox.upper[i])
                self.projector.project(at, point, False, point)
        self.probes.ask_points(at, count)
        return count > 0

    cdef bint advance(self, Iterate at) except -1 nogil:
        """Take the values. Return True if that is all, and False if more were asked."""
        cdef Py_ssize_t i
        cdef Py_ssize_t count = 0
        while count < self.probes.count() and self.state.next < self.prox.free_count:
            i = self.prox.free[self.state.next]
            if self.growth[i] == 0:
                if not fabs(self.probes.value_of(count) - at.f) <= self.state.faint:
                    self.growth[i] = self.state.factor
                elif self.is_far(at, i):
                    self.growth[i] = 1
                count += 1
            self.state.next += 1
        if self.ask(at):
            return False
        self.state.factor /= ROUND_SHARE
        self.state.next = 0
        return not (0 < self.state.factor < LARGE and self.ask(at))

    cdef bint is_far(self, Iterate at, Py_ssize_t i) noexcept nogil:
        """Whether the variable has gone so far that f must ignore it."""
        return self.step(i) >= min(
            FARTHEST_PROBE * max(fabs(at.x[i]), 1),
            self.probes.upper[i] - self.probes.lower[i])

    cdef inline double step(self, Py_ssize_t i) noexcept nogil:
        return self.state.factor * SURVEY_SHARE * self.projector.size[i]

    cdef inline double growth_of(self, Py_ssize_t i) noexcept nogil:
        return self.growth[i] or 1
