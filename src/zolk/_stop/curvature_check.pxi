# Measures f's Hessian on the face where the iterate lies, so that a stop does not rest on a guess.
#
# A round measures second differences in a basis, which starts as the central intervals, and turns
# that basis to their eigenvectors. A flat direction is lost in the errors of the steep ones, so it
# is lengthened and measured in another round, until its curvature shows or it spans the trust
# region. The result is one slope and one curvature pair for each direction.

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, copysign, fabs, hypot, sqrt
from libc.string cimport memset

from zolk._kernels.part cimport Part
from zolk._kernels.rounding cimport TINY
from zolk._kernels.scalar cimport clip, copy, square
from zolk._kernels.significance cimport CLEAR_SIGMAS, LIKELY_SIGMAS, SURE_SIGMAS
from zolk._kernels.values cimport CurvaturePair, Estimate, Iterate, Stationarity
from zolk._models.models cimport CurvatureModel
from zolk._oracle.oracle cimport Probes
from zolk._prox.prox cimport Prox

# The step off a saddle takes this share of the room along its direction.
cdef const double TILT_SHARE = 0.1
# Up to this many variables it costs a few gradients, and is always made. Above that, it may
# cost this share of the evaluations so far, which a badly conditioned problem affords.
cdef const int ALWAYS_CHECKED = 12
cdef const double CHECK_BUDGET = 0.5
# Its operations grow as the fourth power of its variables, as the evolution strategy's do.
# Beside a gradient over all the terms of a finite sum, they matter less.
cdef const int MOST_CHECKED = 64
cdef const int MOST_CHECKED_ON_SAMPLES = 256
# For each of its variables it keeps four vectors of all of them.
cdef const int LARGEST_CHECKED_PROBLEM = 1000
# The bias of one-sided mixed differences makes an eigenvalue uncertain by this share of all.
cdef const double MATRIX_ERROR = 1e-4
# Enough rounds to resolve a condition number of 1e14, with some to spare
cdef const int MOST_CHECK_ROUNDS = 7
# A direction that bends by less than this share of the metric may be the floor of a curved valley.
cdef const double TROUGH_SHARE = 1e-6
# A flat direction may be probed over this share of |x|, however small the trust region is.
cdef const double LEAST_REACH = 0.1

cdef enum:
    ONE_SIDED = 0  # The first round probes one side. Later ones probe both.

cdef struct CheckState:
    Py_ssize_t entry    # the first that the pending probes measure. The diagonal comes first.
    Py_ssize_t concave  # a direction along which F bends down, or -1
    int round
    bint rough     # whether one round will do
    bint trough    # whether F is all but flat along some direction
    double far     # the longest interval, in lengths, or 1. f rounds terms of that size.
    double error   # of an eigenvalue
    double wanted  # the second difference that each direction should have


def most_checked(Py_ssize_t d, Py_ssize_t free, bint sampled):
    """Return the capacity for a run's checks. One on a sample of terms may be larger."""
    if free <= 1 or d > LARGEST_CHECKED_PROBLEM:
        return 0
    return min(free, MOST_CHECKED_ON_SAMPLES if sampled else MOST_CHECKED)


@cython.final
cdef class CurvatureCheck(Part):
    """Measures the Hessian before a success is claimed.

    It takes at most `capacity` variables, and needs that many directions of the probes.
    """

    cdef public CheckState state
    cdef Probes probes
    cdef Prox prox
    cdef Basis basis
    cdef RecentPairs recent
    cdef double* reach  # how far a direction may move each variable
    cdef double* gradient
    cdef double* s
    cdef double* y
    cdef double* no_error

    def __init__(self, Probes probes, Py_ssize_t capacity):
        self.set_size(probes.d)
        self.declare_state(&self.state, sizeof(self.state))
        self.probes = probes
        self.prox = probes.prox
        self.state.concave = -1
        self.basis = Basis(probes, capacity)
        self.reach = self.saved("reach", capacity)
        self.recent = RecentPairs(self.d, min(capacity, ALWAYS_CHECKED))
        if capacity:
            self.gradient = self.scratch(self.d)
            self.no_error = self.scratch(self.d)
            self.s = self.scratch(self.d)
            self.y = self.scratch(self.d)

    def parts(self):
        return {"basis": self.basis, "recent": self.recent}

    cdef bint is_sound(self) noexcept:
        return (
            self.state.entry >= 0 and -1 <= self.state.concave < self.basis.capacity
            and ONE_SIDED <= self.state.round <= MOST_CHECK_ROUNDS)

    cdef bint is_possible(
        self, Iterate at, const Estimate* known, const double* point
    ) noexcept nogil:
        """Whether a check is needed, and can be afforded. `point` is as for `begin`."""
        if not self.basis.span(at, known, point):
            return False
        cdef Py_ssize_t rank = self.basis.rank()
        # One variable's curvature is known already. Under rows, it may not have been tried.
        if rank <= (self.prox.rows is None):
            return False
        return point == NULL or rank <= ALWAYS_CHECKED or (
            self.basis.n() <= MOST_CHECKED
            and 0.5 * rank * rank <= CHECK_BUDGET * self.probes.cost())

    cdef double predict_by_steps(
        self, Iterate at, const Estimate* known, Stationarity measure
    ) noexcept nogil:
        """The decrease left, if the last steps show a bowl in all that psi may move; else inf."""
        if self.is_shown(at, known, measure, 0):
            return self.recent.predict(self.basis.rank(), measure.slope)
        return INFINITY

    cdef bint is_shown(
        self, Iterate at, const Estimate* known, Stationarity measure, Py_ssize_t to_come
    ) noexcept nogil:
        """On the face, but for the directions of so many steps whose pairs are still `to_come`."""
        if known.noisy or at.k == 0 or not (
            self.basis.span(at, known, at.x if to_come else measure.point)
            and self.basis.n() == measure.loose
        ):
            return False
        cdef Py_ssize_t age
        cdef Py_ssize_t n = max(0, self.basis.rank() - to_come)
        for age in range(n):
            if age >= self.recent.count() or not self.basis.contains(self.recent.s(age)):
                return False
        return self.recent.show_bowl(n, known.metric)

    cdef double fading(
        self, Iterate at, const Estimate* known, CurvatureModel model
    ) noexcept nogil:
        """The size of x on the face by the model's diagonal, over its size by the metric."""
        cdef Py_ssize_t i, m
        cdef double now = TINY
        cdef double before = TINY
        memset(self.s, 0, self.d * sizeof(double))
        if self.basis.rank() > 0:
            for m in range(self.basis.n()):
                i = self.basis.variables[m]
                self.s[i] = at.x[i]
                model.multiply(self.s, self.y)
                now += at.x[i] * self.y[i]
                before += known.metric[i] * at.x[i] * at.x[i]
                self.s[i] = 0
        return now / before

    cdef void begin(
        self, Iterate at, const Estimate* known, const double* point, const double* radius,
    ) noexcept nogil:
        """`point` ends a proximal gradient step.

        If it is NULL, the check is rough: one round over all variables, for a model and not a stop.
        """
        self.basis.span(at, known, point)
        cdef Py_ssize_t i, m
        cdef Py_ssize_t n = self.basis.n()
        cdef double least = 0  # A shorter direction would be lost in the rounding of x.
        cdef double far = 1
        for m in range(n):
            i = self.basis.variables[m]
            far = max(far, fabs(known.offset[i]) / self.probes.lengths.of(i, at.x[i]))
            least += known.metric[i] * square(DBL_EPSILON * at.x[i] / MATRIX_ERROR)
            self.reach[m] = min(
                max(radius[i], LEAST_REACH * self.probes.lengths.amend(i, at.x[i], fabs(at.x[i]))),
                0.5 * self.probes.shared_room(i, at.x[i], 1),
                0.5 * self.probes.shared_room(i, at.x[i], -1))
        # Along the variables themselves, the gradient estimate has measured the diagonal.
        self.state = CheckState(
            entry=n if self.basis.rank() == n > 1 else 0, concave=-1, round=ONE_SIDED,
            rough=point == NULL, trough=False, far=far, error=0, wanted=least)
        self.ask(at)

    # ---- The rounds

    cdef bint locate(self, Py_ssize_t entry, Py_ssize_t* j, Py_ssize_t* k) noexcept nogil:
        """Write the row and the column of this entry. Return False if it is past the last."""
        cdef Py_ssize_t rank = self.basis.rank()
        j[0] = k[0] = entry
        if entry >= rank:
            j[0] = 1
            k[0] = entry - rank
            while k[0] >= j[0] and j[0] < rank:
                j[0], k[0] = j[0] + 1, k[0] - j[0]
        return j[0] < rank

    cdef bint ask(self, Iterate at) noexcept nogil:
        """Ask for the round's next entries. Return False if there are none."""
        cdef Py_ssize_t j, k, m
        cdef Py_ssize_t rows = 0
        cdef Py_ssize_t sides = 1 + (self.state.round > ONE_SIDED)
        cdef double* direction
        while rows < self.basis.capacity and self.locate(self.state.entry + rows, &j, &k):
            direction = self.probes.direction(rows)
            memset(direction, 0, self.d * sizeof(double))
            for m in range(self.basis.n()):
                direction[self.basis.variables[m]] = self.basis.u(j)[m] + (
                    self.basis.u(k)[m] if k != j else 0)
            for m in range(sides):
                self.probes.aim(sides * rows + m, rows, 1 - 2 * m)
            rows += 1
        self.probes.ask_around(at, sides * rows)
        self.probes.mark_rays(True)
        return rows > 0

    cdef bint advance(self, Iterate at, const Estimate* known) noexcept nogil:
        """Take the values. Return True if the result is ready, and False if more were asked."""
        cdef Py_ssize_t j, k, m
        cdef Py_ssize_t sides = 1 + (self.state.round > ONE_SIDED)
        for m in range(self.probes.count() // sides):
            if self.locate(self.state.entry, &j, &k):
                self.basis.take(
                    j, k, self.probes.value_of(sides * m) - at.f,
                    self.probes.value_of(sides * (m + 1) - 1) - at.f, sides == 2)
            self.state.entry += 1
        if self.ask(at):
            return False
        if self.end_round(known.noise):
            for j in range(self.basis.rank()):
                self.state.trough |= (
                    self.basis.bend(j) < TROUGH_SHARE * self.basis.square_in(j, known.metric))
            return True
        self.state.round = self.state.round + 1
        self.state.entry = 0
        return not self.ask(at)

    cdef bint end_round(self, double noise) noexcept nogil:
        """Return whether it was the last."""
        cdef Py_ssize_t j
        cdef bint feasible = self.prox.separable or self.prox.rows is not None
        if self.state.round == ONE_SIDED:
            self.basis.drop_idle(2 * SURE_SIGMAS * noise * self.state.far)
        self.estimate_error(noise)
        # Only a probed direction counts as concave. It is sure to be feasible only in a polyhedron.
        if feasible and self.state.round > ONE_SIDED:
            for j in range(self.basis.rank()):
                if self.basis.bend(j) < -self.state.error:
                    self.state.concave = j
                    return True
        self.basis.turn_to_eigenvectors()
        return self.is_unsettled() or self.state.rough or not self.lengthen_flat_directions()

    cdef void estimate_error(self, double noise) noexcept nogil:
        """Later rounds aim for the least second difference that served for a variable."""
        cdef Py_ssize_t j
        cdef Py_ssize_t rank = self.basis.rank()
        cdef double size
        cdef double total = 0
        cdef double least = INFINITY
        cdef double random = CLEAR_SIGMAS * noise * sqrt(rank)
        for j in range(rank):
            size = fabs(self.basis.entry(j, j)[0])
            total, least = total + size, min(least, size or INFINITY)
        if self.state.rough:  # No later round resolves what this hides, so take the likely error.
            total /= max(rank, 1)
        self.state.error = max(random, MATRIX_ERROR * total)
        if self.state.round == ONE_SIDED:
            self.state.wanted = max(
                self.state.wanted, least if total else 0, CLEAR_SIGMAS * random)

    cdef bint lengthen_flat_directions(self) noexcept nogil:
        """Give all directions one second difference. Return False if none needs another look."""
        cdef Py_ssize_t j
        cdef double bend
        cdef double error = self.state.error
        cdef bint needed = False
        for j in range(self.basis.rank()):
            bend = self.basis.bend(j)
            needed |= bend < -error or (bend < error and self.basis.room(j, self.reach) > 2)
        if needed:
            for j in range(self.basis.rank()):
                bend = max(fabs(self.basis.bend(j)), 0.5 * error)
                self.basis.stretch(
                    j, min(sqrt(self.state.wanted / bend), self.basis.room(j, self.reach)))
        return needed

    # ---- The result

    cdef inline bint is_unsettled(self) noexcept nogil:
        return self.state.round == MOST_CHECK_ROUNDS

    cdef inline bint saw_trough(self) noexcept nogil:
        return self.state.trough

    cdef inline bint saw_saddle(self) noexcept nogil:
        return self.state.concave >= 0

    cdef inline double curvature(self, Py_ssize_t j) noexcept nogil:
        """A curvature that is negative, or lost in the error, is taken at the size of that."""
        return max(fabs(self.basis.entry(j, j)[0]), self.state.error / CLEAR_SIGMAS)

    cdef double uncertainty(self, double noise) noexcept nogil:
        """The decrease that noise in the slopes would predict by itself."""
        cdef Py_ssize_t j
        cdef double total = 0
        for j in range(self.basis.rank()):
            total += 0.5 * noise * (0.5 * noise / self.curvature(j))
        return total

    cdef void cover(self, double* radius) noexcept nogil:
        """Widen a trust region to the directions, since the model holds as far as they went."""
        cdef Py_ssize_t i, j, m
        for j in range(self.basis.rank()):
            for m in range(self.basis.n()):
                i = self.basis.variables[m]
                radius[i] = max(radius[i], fabs(self.basis.u(j)[m]))

    cdef const double* teach(self, CurvatureModel model, const Estimate* known) noexcept nogil:
        """Put what was measured in the model. Return the gradient that goes with it."""
        cdef Py_ssize_t i, j, m
        cdef double correction, error
        cdef CurvaturePair pair = CurvaturePair(
            self.s, self.y, self.no_error, self.no_error, 0, 0, measured=True, complete=True)
        copy(self.d, known.gradient, self.gradient)
        memset(self.s, 0, self.d * sizeof(double))
        memset(self.y, 0, self.d * sizeof(double))
        model.reset()
        for j in range(self.basis.rank()):
            correction = self.basis.slope(j)[0]
            error = 0
            for m in range(self.basis.n()):
                i = self.basis.variables[m]
                self.s[i], self.y[i] = self.basis.u(j)[m], self.curvature(j) * self.basis.w(j)[m]
                correction -= known.gradient[i] * self.s[i]
                error = hypot(error, LIKELY_SIGMAS * known.error[i] * self.s[i])
            # Under noise the probes are wide, and more than the gradient's error is their bias.
            self.tilt(j, clip(correction, -error, error) if known.noisy else correction)
            model.learn(&pair)
        return self.gradient

    cdef const double* tilted_gradient(self) noexcept nogil:
        """On a saddle the tangent is level, so add a long chord's slope to what `teach` gave."""
        cdef Py_ssize_t j = self.state.concave
        cdef double length = max(1, TILT_SHARE * self.basis.room(j, self.reach))
        self.tilt(j, copysign(length * self.basis.bend(j), self.basis.slope(j)[0]))
        return self.gradient

    cdef void tilt(self, Py_ssize_t j, double slope) noexcept nogil:
        """Add to the gradient's slope along direction j alone."""
        cdef Py_ssize_t m
        for m in range(self.basis.n()):
            self.gradient[self.basis.variables[m]] += slope * self.basis.w(j)[m]
