# Looks back from a plateau, on which a long step may have landed.
#
# Some variables have come a long way since x0, and now have next to no effect. If F stays level
# when they go as far again, bisection on their way back finds the edge where F first changes. If
# it falls there, x is no minimum. If it rises only by degrees, x is on a tail towards a limit.

cimport cython
from libc.math cimport fabs

from zolk._kernels.part cimport Part
from zolk._kernels.scalar cimport square
from zolk._kernels.values cimport Estimate, Iterate
from zolk._oracle.oracle cimport Probes

# The search for the edge of a plateau gets so many probes.
cdef const int MOST_LOOKS = 14
# A checkpoint that counts more trials than this is damaged.
cdef const int MOST_SAVED_TRIALS = 40


cdef struct Levels:
    # Changes of F up to these are
    double rounding
    double floor  # noise, or too small to go on for
    double faint  # nothing beside the decrease since x0

cdef struct LookBackState:
    Levels levels
    double level   # the share of the way back up to which the rise of F is faint
    double higher  # and one at which it is not
    double share   # that is being evaluated
    int trials
    int rises      # that were faint. The edge of a hinge may give one, by chance.
    bint is_open   # whether some variable can go on, with no rise at all


@cython.final
cdef class LookBack(Part):
    """Tests whether a stationary point is only a plateau."""

    cdef public LookBackState state
    cdef Probes probes
    cdef Projector projector
    cdef double* way

    def __init__(self, Projector projector):
        self.set_size(projector.d)
        self.declare_state(&self.state, sizeof(self.state))
        self.probes = projector.probes
        self.projector = projector
        self.way = self.saved("way", self.d)

    cdef bint is_sound(self) noexcept:
        return 0 <= self.state.trials <= MOST_SAVED_TRIALS

    cdef inline bint saw_tail(self) noexcept nogil:
        return self.state.rises > 1 and self.state.is_open

    cdef bint begin(
        self, Iterate at, const double* start, const Estimate* known, Levels levels
    ) except -1 nogil:
        """Return False if x is on no plateau."""
        cdef Py_ssize_t i
        cdef double way, effect
        cdef bint found = False
        cdef bint is_open = False
        cdef bint vanished = fabs(at.value) <= levels.faint
        for i in range(self.d):
            way = start[i] - at.x[i]
            effect = fabs(known.gradient[i] * way) + fabs(known.curvature[i]) * square(way)
            # Variables that grow together may each have an effect, but F has then all but vanished.
            self.way[i] = way * (fabs(way) > 0.5 * self.projector.size[i] and (
                (effect <= levels.floor and known.offset[i] != 0)
                or (vanished and effect <= levels.faint and fabs(at.x[i]) > fabs(start[i]))))
            if self.way[i] and 0 < start[i] / at.x[i] < 1:  # x0 may be on the plateau too.
                self.way[i] = -at.x[i]
            found |= self.way[i] != 0
            is_open |= self.way[i] != 0 and (
                self.probes.prox.lower[i] < at.x[i] < self.probes.prox.upper[i])
        self.state = LookBackState(
            levels, level=0, higher=1, share=0, trials=0, rises=0, is_open=is_open)
        if found:
            self.ask(at, -1)
        return found

    cdef int ask(self, Iterate at, double share) except -1 nogil:
        cdef Py_ssize_t i
        cdef double* point = self.probes.direction(0)
        self.state.share = share
        self.state.trials = self.state.trials + 1
        for i in range(self.d):
            point[i] = at.x[i] + share * self.way[i]
        self.projector.project(at, point, False, point)
        self.probes.ask_points(at, 1)
        return 0

    cdef bint advance(self, Iterate at) except -1 nogil:
        """Take the value. Return True if that is all, and False if another was asked."""
        cdef Levels levels = self.state.levels
        cdef double rise = self.probes.value_of(0) + (
            self.probes.prox.value(self.probes.direction(0)) - at.value)
        if self.state.share < 0:
            self.state.is_open &= rise <= levels.rounding
            if not rise <= levels.floor:
                return True
        elif rise < -levels.floor:
            return True
        elif rise <= levels.faint:
            self.state.level = self.state.share
            self.state.rises += rise > levels.rounding
        else:
            self.state.higher = self.state.share
        if self.state.trials >= MOST_LOOKS:
            return True
        self.ask(at, 0.5 * (self.state.level + self.state.higher))
        return False
