# Follows the floor of a valley from where the rise test has left it.
#
# A straight ray climbs the side of a valley that is curved, or that lies askew to the axes. So the
# end of each ray of the longest axis is moved down along all other axes. If F then no longer stands
# out, the walk goes on from there, in steps that double.

cimport cython
from libc.math cimport INFINITY, isfinite
from libc.string cimport memset

from zolk._kernels.part cimport Part
from zolk._kernels.scalar cimport copy
from zolk._kernels.significance cimport CLEAR_SIGMAS
from zolk._kernels.values cimport Iterate
from zolk._oracle.oracle cimport Probes

# The floor is reached once a way down leaves more than this share of the rise.
cdef const double FLOOR_SHARE = 0.5
# A floor is level if it has neither risen nor fallen after so many points.
cdef const int MOST_POINTS = 16

cdef enum:
    # What the pending probes are for
    AT_REST
    CROSSING  # both ways along one axis
    STEPPING  # the next point
    RETURNING  # x, since a result needs the residuals and the constraints there


cdef struct ValleyWalkState:
    int phase
    int points        # on this ray
    Py_ssize_t ray
    Py_ssize_t axis   # that is being crossed
    double rise       # of F at the point; inf until it is known


@cython.final
cdef class ValleyWalk(Part):
    """Corrects how two rays of a finished `test` have ended."""

    cdef public ValleyWalkState state
    cdef RiseTest test
    cdef Probes probes
    cdef double* point
    cdef double* floor  # the last point on it
    cdef double* down   # from the point, as far as the axes have been crossed

    def __init__(self, RiseTest test):
        self.set_size(test.probes.d if test.is_turned else 0)
        self.declare_state(&self.state, sizeof(self.state))
        self.test = test
        self.probes = test.probes
        self.point = self.saved("point", self.d)
        self.floor = self.saved("floor", self.d)
        self.down = self.saved("down", self.d)

    cdef bint is_sound(self) noexcept:
        return self.state.phase == AT_REST or self.d > 0 and (
            0 <= self.state.ray < 2 * self.test.d and 0 <= self.state.axis <= self.test.d
            and (self.state.phase != CROSSING or self.state.axis < self.test.d))

    cdef inline bint is_walking(self) noexcept nogil:
        return self.state.phase != AT_REST

    cdef int begin(self, Iterate at) except -1 nogil:
        """It stays at rest if there is nothing to correct."""
        cdef Py_ssize_t j
        cdef Py_ssize_t longest = -1
        if self.d == 0 or self.test.d < 2 or self.test.has_fallen():
            return 0
        for j in range(self.test.d):
            if self.test.has_risen(j) and (
                longest < 0 or self.test.length(j) > self.test.length(longest)
            ):
                longest = j
        return self.set_out(at, 2 * longest) if longest >= 0 else 0

    cdef int set_out(self, Iterate at, Py_ssize_t ray) except -1 nogil:
        self.state.ray = ray
        self.state.points = 0
        self.state.rise = self.test.near[ray]
        copy(self.d, at.x, self.floor)
        self.test.write_probe(at, ray, 1, self.point)
        return self.begin_crossing(at)

    cdef bint advance(self, Iterate at) except -1 nogil:
        """Take the values. Return True if the walk has ended, and False if more were asked."""
        if self.state.phase == CROSSING:
            self.take_crossing()
            self.cross(at, self.state.axis + 1)
        elif self.state.phase == STEPPING:
            self.take_point(at, self.rise_of(0))
        else:
            self.state.phase = AT_REST
        return self.state.phase == AT_REST

    cdef inline double rise_of(self, Py_ssize_t j) except? -1 nogil:
        return self.test.value_of(j) - self.test.centre().mean

    # ---- The way down

    cdef int begin_crossing(self, Iterate at) except -1 nogil:
        memset(self.down, 0, self.d * sizeof(double))
        return self.cross(at, 0)

    cdef int cross(self, Iterate at, Py_ssize_t axis) except -1 nogil:
        """Probe the next axis from this one on. After the last, go down."""
        cdef Py_ssize_t i, side
        while axis < self.test.d and (axis == self.state.ray // 2 or not self.test.has_risen(axis)):
            axis += 1
        self.state.axis = axis
        if axis == self.test.d:
            for i in range(self.d):
                self.point[i] += self.down[i]
            return self.ask_point(at)
        for side in range(2):
            copy(self.d, self.point, self.probes.direction(side))
            self.test.add_axis(axis, (1 - 2 * side) * self.width(), self.probes.direction(side))
            self.test.projector.project(
                at, self.probes.direction(side), False, self.probes.direction(side))
        self.state.phase = CROSSING
        self.probes.ask_points(at, 2)
        return 0

    cdef inline double width(self) noexcept nogil:
        return 2 * self.test.length(self.state.axis)

    cdef int take_crossing(self) except -1 nogil:
        """Add the way to the vertex of the parabola."""
        cdef double ahead = self.rise_of(0)
        cdef double behind = self.rise_of(1)
        cdef double bend = ahead + behind - 2 * self.state.rise
        if CLEAR_SIGMAS * self.test.noise() < bend < INFINITY:
            self.test.add_axis(
                self.state.axis, self.width() * (behind - ahead) / (2 * bend), self.down)
        return 0

    # ---- Along the floor

    cdef int ask_point(self, Iterate at) except -1 nogil:
        self.test.projector.project(at, self.point, False, self.point)
        copy(self.d, self.point, self.probes.direction(0))
        self.state.phase = STEPPING
        self.state.points += 1
        self.probes.ask_points(at, 1)
        return 0

    cdef int take_point(self, Iterate at, double rise) except -1 nogil:
        cdef bint has_sunk = rise < FLOOR_SHARE * self.state.rise
        self.state.rise = rise
        if not isfinite(rise):
            return self.end_ray(at, RISEN)
        if rise < -CLEAR_SIGMAS * self.test.noise():
            return self.end_ray(at, FALLEN)
        if self.state.points >= MOST_POINTS:
            return self.end_ray(at, LEVEL)
        if rise <= RISE_SIGMAS * self.test.noise():
            return self.walk_on(at)
        return self.begin_crossing(at) if has_sunk else self.end_ray(at, RISEN)

    cdef int walk_on(self, Iterate at) except -1 nogil:
        cdef Py_ssize_t i
        cdef double step
        for i in range(self.d):
            step = self.point[i] - self.floor[i]
            self.floor[i] = self.point[i]
            self.point[i] += 1.5 * step
        self.state.rise = INFINITY
        return self.ask_point(at)

    cdef int end_ray(self, Iterate at, int stage) except -1 nogil:
        self.test.correct(self.state.ray, stage)
        if self.state.ray % 2 == 0 and stage != FALLEN:
            return self.set_out(at, self.state.ray + 1)
        self.state.phase = RETURNING
        self.probes.ask_at(at.x, 0)
        return 0
