# The test of an answer under random noise: wherever F stands out, it must have risen.
#
# It measures the mean and the noise at x. Then it walks out both ways along each axis of a
# covariance, in steps that double, until F stands out. One step more shows how F rises there: a
# bowl around x does so fourfold, and a curved valley, or a bowl beside x, far faster.

cimport cython
from libc.math cimport INFINITY, NAN, fabs, isfinite, sqrt
from libc.string cimport memset

from zolk._kernels.part cimport Part
from zolk._kernels.scalar cimport clip, copy, square
from zolk._kernels.significance cimport CLEAR_SIGMAS, SURE_SIGMAS
from zolk._kernels.values cimport Iterate
from zolk._oracle.oracle cimport Probes
from zolk._prox.prox cimport Prox

# So many values give the noise to about a sixth.
cdef const int REPEATS = 20
# They lie this share of the first step apart, which no cache in f takes for the same point.
cdef const double REPEAT_SHARE = 1e-7
# F stands out at so many deviations of the noise.
cdef const double RISE_SIGMAS = 6.0
# A first step that F finds this many times too long is cut.
cdef const double OVERSHOOT = 6.0
# A parabola rises fourfold as the step doubles, a kink twofold and a curved valley sixteenfold.
cdef const double LEAST_GROWTH = 2.8
cdef const double MOST_GROWTH = 7.0
# Noise alone makes each axis promise about this share of a deviation.
cdef const double CHANCE_GAIN = 0.1
# A ray starts between the first two shares of each variable's length, and ends within the third.
cdef const double SHORTEST_RAY = 1e-5
cdef const double FIRST_REACH = 0.25
cdef const double LAST_REACH = 8.0
# A ray ends where the feasible set leaves less than this share of its step.
cdef const double LEAST_ROOM = 0.3
# A step has met that set's edge if it loses this share.
cdef const double CUT_SHARE = 1e-3
# psi is looked at within this share of a ray.
cdef const double CLOSE_SHARE = 0.01
# Enough rounds to double a step a millionfold
cdef const int MOST_ROUNDS = 24
# With more variables the axes are the variables themselves, as eigenvectors would take too long.
cdef const int MOST_TURNED = 64
# Beyond so many, a sample of them stands for all.
cdef const int MOST_AXES = 10000

cdef enum:
    # How a ray stands
    SETTING_OUT, WALKING, DOUBLING
    RISEN, FALLEN, LEVEL, BLOCKED


cdef struct Rises:
    # How many rays ended in each way
    Py_ssize_t risen
    Py_ssize_t fallen
    Py_ssize_t level     # F never stood out.
    Py_ssize_t lopsided  # those of them whose opposite has risen, and long curved valleys
    # How many axes rose too slowly or too fast for a parabola
    Py_ssize_t kinks
    Py_ssize_t troughs
    Py_ssize_t creases  # all that rose too slowly or met an edge, whether by f or by psi
    double gain     # that the parabolas promise, in deviations of the noise
    double unrest   # the root mean square of F's changes along the level rays, in the same

cdef struct RiseTestState:
    Sample centre
    double least     # change of F that counts
    Py_ssize_t next  # the first repeat or ray that the pending probes are for
    int round        # The repeats are round 0.


@cython.final
cdef class RiseTest(Part):
    """Rays 2 j and 2 j + 1 go both ways along axis j. Axes are in units of the variables' sizes."""

    cdef public RiseTestState state
    cdef Probes probes
    cdef Prox prox
    cdef Projector projector
    cdef bint is_turned
    cdef double* axes    # their rows, if they are turned
    cdef double* matrix  # the covariance, or its diagonal
    cdef double* t       # the step of each ray
    cdef double* near    # the rise of F at the end of a ray's step
    cdef double* far     # and at twice that
    cdef double* unrest  # the mean square of the rises before
    cdef Py_ssize_t* stage

    def __init__(self, Projector projector):
        cdef Py_ssize_t n = min(projector.prox.free_count, MOST_AXES)
        self.set_size(n)
        self.declare_state(&self.state, sizeof(self.state))
        self.probes = projector.probes
        self.prox = projector.prox
        self.projector = projector
        self.is_turned = n <= MOST_TURNED
        self.axes = self.saved("axes", n * n if self.is_turned else 0)
        self.matrix = self.saved("matrix", n * n if self.is_turned else n)
        self.t = self.saved("t", 2 * n)
        self.near = self.saved("near", 2 * n)
        self.far = self.saved("far", 2 * n)
        self.unrest = self.saved("unrest", 2 * n)
        self.stage = self.saved_indices("stage", 2 * n)

    cdef bint is_sound(self) noexcept:
        return 0 <= self.state.next <= max(2 * self.d, REPEATS) and self.state.round >= 0

    cdef inline Sample centre(self) noexcept nogil:
        return self.state.centre

    cdef inline double least(self) noexcept nogil:
        return self.state.least

    cdef inline double noise(self) noexcept nogil:
        return max(deviation_of(self.state.centre), self.state.least)

    # ---- The axes

    cdef inline void clear(self) noexcept nogil:
        memset(self.matrix, 0, (self.d * self.d if self.is_turned else self.d) * sizeof(double))

    cdef inline void set_entry(self, Py_ssize_t j, Py_ssize_t k, double value) noexcept nogil:
        """Of the covariance of two free variables, whose deviations are the first steps."""
        value /= self.size_of(j) * self.size_of(k)
        if not isfinite(square(value)):  # A model of pure noise may have any entries.
            return
        if self.is_turned:
            self.matrix[j * self.d + k] = self.matrix[k * self.d + j] = value
        elif j == k:
            self.matrix[j] = value

    cdef inline Py_ssize_t variable(self, Py_ssize_t j) noexcept nogil:
        return self.prox.free[j * self.prox.free_count // self.d]

    cdef inline double size_of(self, Py_ssize_t j) noexcept nogil:
        return self.projector.size[self.variable(j)]

    cdef void find_axes(self) noexcept nogil:
        cdef Py_ssize_t j
        if self.is_turned:
            memset(self.axes, 0, self.d * self.d * sizeof(double))
            for j in range(self.d):
                self.axes[j * self.d + j] = 1
            diagonalise(self.d, self.matrix, self.d, self.axes)

    cdef double first_step(self, Py_ssize_t j) noexcept nogil:
        cdef double variance = self.matrix[j * self.d + j if self.is_turned else j]
        return clip(sqrt(variance), SHORTEST_RAY, FIRST_REACH) if variance > 0 else FIRST_REACH

    cdef void add_axis(self, Py_ssize_t j, double step, double* point) noexcept nogil:
        cdef Py_ssize_t k
        if not self.is_turned:
            point[self.variable(j)] += step * self.size_of(j)
            return
        for k in range(self.d):
            point[self.variable(k)] += step * self.axes[j * self.d + k] * self.size_of(k)

    cdef double length(self, Py_ssize_t j) noexcept nogil:
        """How far along axis j F stands out, on the nearer side. A blocked one says nothing."""
        cdef double ahead = self.t[2 * j]
        cdef double behind = self.t[2 * j + 1]
        if (self.stage[2 * j] == BLOCKED) != (self.stage[2 * j + 1] == BLOCKED):
            return behind if self.stage[2 * j] == BLOCKED else ahead
        return min(ahead, behind)

    cdef inline bint has_risen(self, Py_ssize_t j) noexcept nogil:
        """Whether both rays of axis j have, and with room for their last step."""
        return self.stage[2 * j] == self.stage[2 * j + 1] == RISEN and (
            isfinite(self.far[2 * j] + self.far[2 * j + 1]))

    # ---- The probes

    cdef int begin(self, Iterate at, double least) except -1 nogil:
        """The projector must have sized the variables at x, and the covariance must be set."""
        self.find_axes()
        self.state.centre = Sample(0, 0, 0)
        self.state.least = least
        return self.repeat(at)

    cdef int repeat(self, Iterate at) except -1 nogil:
        """Walk the same axes again. The values at x add to the earlier ones."""
        cdef Py_ssize_t ray
        for ray in range(2 * self.d):
            self.t[ray] = self.first_step(ray // 2)
            self.unrest[ray] = 0
            self.stage[ray] = SETTING_OUT
        self.state.next = 0
        self.state.round = 0
        return self.ask_repeats(at)

    cdef bint ask_repeats(self, Iterate at) except -1 nogil:
        cdef Py_ssize_t j
        cdef double share
        cdef Py_ssize_t count = min(REPEATS - self.state.next, self.probes.most_points())
        for j in range(count):
            share = REPEAT_SHARE * (self.state.next + j + 1)
            self.write_probe(at, 0, share, self.probes.direction(j))
        self.probes.ask_points(at, count)
        return count > 0

    cdef bint write_probe(
        self, Iterate at, Py_ssize_t ray, double share, double* point
    ) except -1 nogil:
        """Write the point at this share of the ray's step. Return whether there is room for it."""
        copy(self.probes.d, at.x, point)
        self.add_axis(ray // 2, (-share if ray % 2 else share) * self.t[ray], point)
        self.projector.project(at, point, False, point)
        return self.distance(point, at.x) >= LEAST_ROOM * share * self.t[ray]

    cdef double distance(self, const double* x, const double* y) noexcept nogil:
        """In units of the sizes."""
        cdef Py_ssize_t j
        cdef double total = 0
        for j in range(self.d):
            total += square((x[self.variable(j)] - y[self.variable(j)]) / self.size_of(j))
        return sqrt(total)

    cdef bint ask_rays(self, Iterate at) except -1 nogil:
        """Post the next rays of this round. Return False if it has none left."""
        cdef Py_ssize_t ray
        cdef Py_ssize_t count = 0
        for ray in range(self.state.next, 2 * self.d):
            if count == self.probes.most_points():
                break
            if self.stage[ray] > DOUBLING:
                continue
            if self.write_probe(at, ray, 1, self.probes.direction(count)):
                count += 1
            else:
                self.block(ray)
        self.probes.ask_points(at, count)
        return count > 0

    cdef bint advance(self, Iterate at) except -1 nogil:
        """Take the values. Return True if the result is ready, and False if more were asked."""
        cdef Py_ssize_t j
        if self.state.round > MOST_ROUNDS:
            return self.take_last(self.probes.base_value() + at.psi)
        if self.state.round == 0:
            for j in range(self.probes.count()):
                add_value(&self.state.centre, self.value_of(j))
            self.state.next = min(self.state.next + self.probes.count(), REPEATS)
            if self.ask_repeats(at):
                return False
        else:
            self.take_rays()
            if self.ask_rays(at):
                return False
        self.state.round += 1
        self.state.next = 0
        if not (self.state.round <= MOST_ROUNDS and self.ask_rays(at)):
            self.state.round = MOST_ROUNDS + 1
            self.probes.ask_at(at.x, 0)  # A result needs the residuals and constraints there.
        return False

    cdef bint take_last(self, double value) noexcept nogil:
        """Take F at x itself, which may lie just beyond a jump that the repeats have missed."""
        if value - self.state.centre.mean > SURE_SIGMAS * self.noise():
            self.stage[0] = FALLEN
        add_value(&self.state.centre, value)
        return True

    cdef inline double value_of(self, Py_ssize_t j) except? -1 nogil:
        return self.probes.value_of(j) + self.prox.value(self.probes.direction(j))

    cdef int take_rays(self) except -1 nogil:
        cdef Py_ssize_t count = 0
        while count < self.probes.count() and self.state.next < 2 * self.d:
            if self.stage[self.state.next] <= DOUBLING:
                self.take_ray(self.state.next, self.value_of(count) - self.state.centre.mean)
                count += 1
            self.state.next += 1
        return 0

    cdef void take_ray(self, Py_ssize_t ray, double rise) noexcept nogil:
        cdef double enough = RISE_SIGMAS * self.noise()
        if not isfinite(rise):
            self.block(ray)
        elif self.stage[ray] == SETTING_OUT and fabs(rise) > OVERSHOOT * enough > 0:
            self.t[ray] *= sqrt(enough / fabs(rise))
        elif rise < -CLEAR_SIGMAS * self.noise():
            self.stage[ray] = FALLEN
        elif self.stage[ray] == DOUBLING and rise > enough:
            self.stage[ray] = RISEN
            self.far[ray] = rise
            self.t[ray] *= 0.5
        elif rise <= enough and self.t[ray] >= LAST_REACH:
            self.stage[ray] = LEVEL
        else:
            self.stage[ray] = DOUBLING if rise > enough else WALKING
            self.near[ray] = rise
            self.unrest[ray] += (square(rise) - self.unrest[ray]) / self.state.round
            self.t[ray] *= 2

    cdef void block(self, Py_ssize_t ray) noexcept nogil:
        """The ray has met the edge of the feasible set, or a wall."""
        self.stage[ray] = RISEN if self.stage[ray] == DOUBLING else BLOCKED
        self.far[ray] = NAN
        self.t[ray] *= 0.5

    cdef inline void correct(self, Py_ssize_t ray, int stage) noexcept nogil:
        self.stage[ray] = stage

    cdef bint has_fallen(self) noexcept nogil:
        cdef Py_ssize_t ray
        for ray in range(2 * self.d):
            if self.stage[ray] == FALLEN:
                return True
        return False

    # ---- The result

    cdef Rises result(self, Iterate at) except * nogil:
        cdef Py_ssize_t j, ray
        cdef Rises found
        memset(&found, 0, sizeof(Rises))
        for ray in range(2 * self.d):
            if self.stage[ray] == RISEN:
                found.risen += 1
            elif self.stage[ray] == FALLEN:
                found.fallen += 1
            elif self.stage[ray] != BLOCKED:
                found.level += 1
                found.unrest += (self.unrest[ray] - found.unrest) / found.level
                if self.stage[ray ^ 1] == RISEN:
                    found.lopsided += 1
        found.unrest = sqrt(found.unrest) / self.noise()
        for j in range(self.d):
            found.creases += self.is_crease(j)
            if self.stage[2 * j] == self.stage[2 * j + 1] == RISEN:
                self.add_shape(j, self.is_smooth_in_psi(at, j), &found)
        return found

    cdef inline double growth(self, Py_ssize_t j) noexcept nogil:
        """Of the rise along axis j, as the step doubles."""
        return sqrt(self.far[2 * j] / self.near[2 * j] * self.far[2 * j + 1] / self.near[2 * j + 1])

    cdef inline bint is_crease(self, Py_ssize_t j) noexcept nogil:
        if self.stage[2 * j] == BLOCKED or self.stage[2 * j + 1] == BLOCKED:
            return True
        return self.stage[2 * j] == self.stage[2 * j + 1] == RISEN and (
            not self.growth(j) >= LEAST_GROWTH)

    cdef void add_shape(self, Py_ssize_t j, bint is_smooth, Rises* found) noexcept nogil:
        """Fit s t + b t**2 to each ray of an axis. psi may rightly give it a kink."""
        cdef Py_ssize_t ray
        cdef double slope = 0
        cdef double bend = 0
        cdef double growth = self.growth(j)
        if growth > MOST_GROWTH:
            found.troughs += 1
            found.lopsided += self.length(j) > FIRST_REACH
        elif is_smooth and growth < LEAST_GROWTH:
            found.kinks += 1
        elif is_smooth and isfinite(growth):
            for ray in range(2 * j, 2 * j + 2):
                slope = (self.near[ray] - self.far[ray] / 4) / self.t[ray] - slope
                bend += (self.far[ray] / 4 - self.near[ray] / 2) / square(self.t[ray])
            found.gain += square(slope) / (4 * fabs(bend) * self.noise()) - CHANCE_GAIN

    cdef bint is_smooth_in_psi(self, Iterate at, Py_ssize_t j) except -1 nogil:
        """Whether psi has no kink and no edge at x, along axis j."""
        cdef double near = self.bend_of_psi(at, j, CLOSE_SHARE * self.length(j))
        cdef double far = self.bend_of_psi(at, j, 2 * CLOSE_SHARE * self.length(j))
        return far < INFINITY and LEAST_GROWTH * near - far < CLOSE_SHARE * self.noise()

    cdef double bend_of_psi(self, Iterate at, Py_ssize_t j, double step) except? -1 nogil:
        """Its second difference, which is inf if the feasible set cuts the step."""
        cdef int side
        cdef double bend = 0
        cdef double* point = self.probes.direction(0)
        cdef double* nearest = self.probes.direction(1)
        for side in range(2):
            copy(self.probes.d, at.x, point)
            self.add_axis(j, (1 - 2 * side) * step, point)
            self.projector.project(at, point, False, nearest)
            if self.distance(point, nearest) > CUT_SHARE * step:
                return INFINITY
            bend += self.prox.value(nearest) - at.psi
        return bend
