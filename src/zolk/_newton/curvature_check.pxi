# Measures f's Hessian on the face where the iterate lies, so that a stop does not rest on a guess.
#
# A round measures second differences in a basis, which starts as the central intervals, and turns
# that basis to their eigenvectors. A flat direction is lost in the errors of the steep ones, so it
# is lengthened and measured in another round, until its curvature shows or it spans the trust
# region. The result is one slope and one curvature pair for each direction.

cimport cython
from libc.math cimport INFINITY, M_SQRT1_2, copysign, fabs, hypot, isfinite, sqrt
from libc.string cimport memmove, memset

cimport zolk._tuning as tuning
from zolk._kernels.part cimport Part
from zolk._kernels.scalar cimport are_below, clip, copy, square
from zolk._oracle.oracle cimport Probes
from zolk._values cimport CENTRAL, CurvaturePair, Estimate, Iterate

cdef enum:
    # The first rounds probe one side. Later ones measure the whole matrix, from both.
    DIAGONAL = -1  # Along the variables themselves, the gradient estimate has measured that.
    MIXED = 0


def most_checked(Py_ssize_t d, Py_ssize_t free, bint sampled):
    """Return the capacity for a run's checks. One on a sample of terms may be larger."""
    if free <= 1 or d > tuning.LARGEST_CHECKED_PROBLEM:
        return 0
    return min(free, tuning.MOST_CHECKED_ON_SAMPLES if sampled else tuning.MOST_CHECKED)


@cython.final
cdef class CurvatureCheck(Part):
    """It takes at most `capacity` variables, and needs that many directions of the probes."""

    def __init__(self, Probes probes, Py_ssize_t capacity):
        self.set_size(probes.d)
        self.probes, self.prox, self.capacity = probes, probes.prox, capacity
        self.face = Face(probes, capacity)
        self.variables = self.saved_indices("variables", capacity)
        self.basis = self.saved("basis", capacity * (2 * capacity + 1))
        self.H = self.saved("H", capacity * capacity)
        self.rise = self.saved("rise", capacity)
        self.reach = self.saved("reach", capacity)
        self.state.concave = -1
        if capacity:
            self.gradient, self.no_error = self.scratch(self.d), self.scratch(self.d)
            self.s, self.y = self.scratch(self.d), self.scratch(self.d)
            self.stays = self.scratch_indices(capacity)

    cdef bint is_sound(self) noexcept:
        cdef Py_ssize_t n = self.state.n
        return (
            0 <= self.state.rank <= n <= self.capacity and are_below(n, self.variables, self.d)
            and 0 <= self.state.column <= self.state.row <= max(self.state.rank, 1)
            and -1 <= self.state.concave < self.state.rank
            and DIAGONAL <= self.state.round <= tuning.MOST_CHECK_ROUNDS)

    # Row j of the basis is a direction u, its dual w (u_j @ w_k is 1 if j = k, else 0), and the
    # slope along u. A rotation of the rows keeps all three in step.

    cdef double* u(self, Py_ssize_t j) noexcept nogil:
        return self.basis + j * (2 * self.state.n + 1)

    cdef double* w(self, Py_ssize_t j) noexcept nogil:
        return self.u(j) + self.state.n

    cdef double* slope(self, Py_ssize_t j) noexcept nogil:
        return self.u(j) + 2 * self.state.n

    cdef double* entry(self, Py_ssize_t j, Py_ssize_t k) noexcept nogil:
        return self.H + j * self.state.rank + k

    cdef bint is_possible(
        self, Iterate at, const Estimate* known, const double* point
    ) noexcept nogil:
        """Whether a check is needed, and can be afforded. `point` is as for `begin`."""
        if known.accuracy < CENTRAL or self.capacity == 0 or not self.face.find(at, known, point):
            return False
        cdef Py_ssize_t rank = self.face.rank
        cdef double budget = tuning.CHECK_BUDGET * self.probes.cost()
        # One variable's curvature is known already. Under rows, it may not have been tried.
        if rank <= (self.prox.rows is None):
            return False
        return point == NULL or rank <= tuning.ALWAYS_CHECKED or (
            self.face.n <= tuning.MOST_CHECKED and 0.5 * rank * rank <= budget)

    cdef void begin(
        self, Iterate at, const Estimate* known, const double* point, const double* radius,
    ) noexcept nogil:
        """`point` ends a proximal gradient step.

        If it is NULL, the check is rough: one round over all variables, for a model and not a stop.
        """
        cdef Py_ssize_t i, j
        self.face.find(at, known, point)
        cdef Py_ssize_t n = self.face.n, rank = self.face.rank
        self.state = CheckState(
            n, rank, row=0, column=0, round=0, rough=point == NULL, concave=-1, error=0, wanted=0)
        for j in range(n):
            self.variables[j] = i = self.face.variables[j]
            self.rise[j], self.reach[j] = known.rise[i], min(
                max(radius[i], tuning.LEAST_REACH * fabs(at.x[i])),
                0.5 * self.probes.shared_room(i, at.x[i], 1),
                0.5 * self.probes.shared_room(i, at.x[i], -1))
        for j in range(rank):
            self.set_direction(j, self.face.direction(j), 1 if rank == n else M_SQRT1_2, known)
        self.begin_round(MIXED if rank == n > 1 else DIAGONAL)
        self.ask(at)

    cdef void set_direction(
        self, Py_ssize_t j, const double* q, double length, const Estimate* known
    ) noexcept nogil:
        """Go this far along q, in central intervals. `known` gives the first figures for it."""
        cdef Py_ssize_t i, m
        cdef double slope = 0, difference = 0
        for m in range(self.state.n):
            i = self.variables[m]
            self.u(j)[m] = length * q[m] * known.offset[i]
            self.w(j)[m] = q[m] / (length * known.offset[i])
            slope += known.gradient[i] * self.u(j)[m]
            difference += known.curvature[i] * square(self.u(j)[m])
        self.slope(j)[0], self.entry(j, j)[0] = slope, difference

    cdef void begin_round(self, int round) noexcept nogil:
        self.state.round, self.state.row, self.state.column = round, round == MIXED, 0

    cdef void next_entry(self, Py_ssize_t* j, Py_ssize_t* k) noexcept nogil:
        """Go through the round's part of the lower triangle."""
        k[0] += 1
        if k[0] > j[0] - (self.state.round == MIXED):
            j[0], k[0] = j[0] + 1, k[0] if self.state.round == DIAGONAL else 0

    cdef void ask(self, Iterate at) noexcept nogil:
        """Ask for the next entries: along u_j + u_k, and in later rounds against it too."""
        cdef Py_ssize_t m, j = self.state.row, k = self.state.column, rows = 0
        cdef Py_ssize_t sides = 1 + (self.state.round > MIXED)
        cdef double* direction
        while j < self.state.rank and rows < self.capacity:
            direction = self.probes.direction(rows)
            memset(direction, 0, self.d * sizeof(double))
            for m in range(self.state.n):
                direction[self.variables[m]] = self.u(j)[m] + (self.u(k)[m] if k != j else 0)
            for m in range(sides):
                self.probes.aim(sides * rows + m, rows, 1 - 2 * m)
            self.next_entry(&j, &k)
            rows += 1
        self.probes.ask_around(at, sides * rows)
        self.probes.mark_rays(True)

    cdef bint advance(self, Iterate at, const Estimate* known) noexcept nogil:
        """Take the values. Return True if the result is ready, and False if more were asked."""
        self.take_values(at)
        while self.state.row >= self.state.rank:
            if self.state.round != DIAGONAL and self.end_round(known):
                return True
            self.begin_round(self.state.round + 1)
        self.ask(at)
        return False

    cdef void take_values(self, Iterate at) noexcept nogil:
        cdef Py_ssize_t m, sides = 1 + (self.state.round > MIXED)
        cdef double ahead, behind
        for m in range(self.probes.count() // sides):
            if self.state.row >= self.state.rank:
                return
            ahead = self.probes.value_of(sides * m) - at.f
            behind = self.probes.value_of(2 * m + 1) - at.f if sides == 2 else 0
            if self.state.row != self.state.column:
                self.entry(self.state.row, self.state.column)[0] = ahead + behind
            else:
                self.rise[self.state.row] = ahead
                if sides == 1:  # The slope is known, and with it the other side.
                    behind = ahead - 2 * self.slope(self.state.row)[0]
                if isfinite(ahead + behind):  # Otherwise the last figures stand.
                    self.entry(self.state.row, self.state.row)[0] = ahead + behind
                    self.slope(self.state.row)[0] = 0.5 * (ahead - behind)
            self.next_entry(&self.state.row, &self.state.column)

    cdef bint end_round(self, const Estimate* known) noexcept nogil:
        """Return whether it was the last."""
        cdef bint last = self.state.round == tuning.MOST_CHECK_ROUNDS
        self.complete_matrix()
        if self.state.round == MIXED:
            self.drop_idle(known)
            self.choose_difference(known.noise)
        elif not last and self.shorten_steep_directions():
            return False
        self.estimate_error(known.noise)
        self.state.concave = self.concave_direction() if self.state.round else -1
        if self.state.concave >= 0:
            return True
        diagonalise(self.state.rank, self.H, 2 * self.state.n + 1, self.basis)
        return last or self.state.rough or not self.lengthen_flat_directions()

    cdef void choose_difference(self, double noise) noexcept nogil:
        """Later rounds aim for the least second difference that served for a variable."""
        cdef Py_ssize_t j
        cdef double size, least = INFINITY
        for j in range(self.state.rank):
            size = fabs(self.entry(j, j)[0])
            least = size if 0 < size < least else least
        self.state.wanted = max(
            least if least < INFINITY else 0, tuning.CHECK_DIFFERENCE * self.noise_error(noise))

    cdef double noise_error(self, double noise) noexcept nogil:
        return tuning.MATRIX_SIGMAS * noise * sqrt(self.state.rank)

    cdef void estimate_error(self, double noise) noexcept nogil:
        cdef Py_ssize_t j
        cdef double total = 0
        for j in range(self.state.rank):
            total += fabs(self.entry(j, j)[0])
        if self.state.rough:  # No later round resolves what this hides, so take the likely error.
            total /= max(self.state.rank, 1)
        self.state.error = max(self.noise_error(noise), tuning.MATRIX_ERROR * total)

    cdef void complete_matrix(self) noexcept nogil:
        """Turn the sums below the diagonal into mixed differences. A failed one counts as 0."""
        cdef Py_ssize_t j, k
        cdef double mixed
        for j in range(self.state.rank):
            for k in range(j):
                mixed = self.entry(j, k)[0]
                if self.state.round == MIXED:
                    mixed -= self.rise[j] + self.rise[k]
                else:
                    mixed = 0.5 * (mixed - (self.entry(j, j)[0] + self.entry(k, k)[0]))
                self.entry(j, k)[0] = self.entry(k, j)[0] = mixed if isfinite(mixed) else 0

    cdef void drop_idle(self, const Estimate* known) noexcept nogil:
        """Leave out the directions that f ignores, so that no step follows them."""
        cdef Py_ssize_t j, k, rank = self.state.rank, kept = 0, written = 0
        cdef bint idle
        for j in range(rank):
            idle = self.slope(j)[0] == 0 and self.entry(j, j)[0] == 0
            for k in range(rank):
                idle &= fabs(self.entry(j, k)[0]) <= tuning.VISIBLE * known.noise
            self.stays[j] = not idle
        for j in range(rank):
            if self.stays[j]:
                memmove(self.u(kept), self.u(j), (2 * self.state.n + 1) * sizeof(double))
                kept += 1
                for k in range(rank):
                    if self.stays[k]:
                        self.H[written] = self.H[j * rank + k]
                        written += 1
        self.state.rank, self.state.row, self.state.column = kept, kept, 0

    cdef double bend(self, Py_ssize_t j) noexcept nogil:
        """The second difference of F, not of f alone, along direction j."""
        cdef Py_ssize_t m
        cdef double total = self.entry(j, j)[0]
        for m in range(self.state.n):
            total += self.prox.l2[self.variables[m]] * square(self.u(j)[m])
        return total

    cdef double room(self, Py_ssize_t j) noexcept nogil:
        """How many times direction j fits in the trust region and the bounds."""
        cdef Py_ssize_t m
        cdef double times = INFINITY
        for m in range(self.state.n):
            if self.u(j)[m] != 0:
                times = min(times, self.reach[m] / fabs(self.u(j)[m]))
        return times

    cdef Py_ssize_t concave_direction(self) noexcept nogil:
        """Only a probed direction counts. It is sure to be feasible only in a polyhedron."""
        cdef Py_ssize_t j
        cdef bint feasible = self.prox.separable or self.prox.rows is not None
        for j in range(self.state.rank):
            if feasible and self.bend(j) < -self.state.error:
                return j
        return -1

    cdef bint is_unsettled(self) noexcept nogil:
        return self.state.round == tuning.MOST_CHECK_ROUNDS

    cdef bint saw_saddle(self) noexcept nogil:
        return self.state.concave >= 0

    cdef const double* tilted_gradient(self) noexcept nogil:
        """On a saddle the tangent is level, so add a long chord's slope to what `teach` gave."""
        cdef Py_ssize_t m, j = self.state.concave
        cdef double chord = -self.bend(j) * max(1, tuning.SADDLE_STEP * self.room(j))
        for m in range(self.state.n):
            self.gradient[self.variables[m]] += copysign(chord, self.slope(j)[0]) * self.w(j)[m]
        return self.gradient

    cdef void stretch(self, Py_ssize_t j, double factor) noexcept nogil:
        cdef Py_ssize_t m
        for m in range(self.state.n):
            self.u(j)[m] *= factor
            self.w(j)[m] /= factor
        self.slope(j)[0] *= factor
        self.entry(j, j)[0] *= square(factor)

    cdef bint lengthen_flat_directions(self) noexcept nogil:
        """Give all directions one second difference. Return False if none needs another look."""
        cdef Py_ssize_t j
        cdef double error = self.state.error
        cdef bint needed = False
        for j in range(self.state.rank):
            needed |= self.bend(j) < -error or (self.bend(j) < error and self.room(j) > 2)
        if needed:
            for j in range(self.state.rank):
                self.stretch(j, min(
                    sqrt(self.state.wanted / max(fabs(self.bend(j)), 0.5 * error)), self.room(j)))
        return needed

    cdef bint shorten_steep_directions(self) noexcept nogil:
        """A straight probe climbs the side of a curved valley, as its length to the fourth.

        Such a probe says nothing of the curvature. Return whether there was one.
        """
        cdef Py_ssize_t j
        cdef double excess
        cdef bint needed = False
        for j in range(self.state.rank):
            excess = fabs(self.entry(j, j)[0]) / self.state.wanted
            if excess > tuning.TOO_STEEP:
                self.stretch(j, 1 / sqrt(sqrt(excess)))
                needed = True
        return needed

    cdef double curvature(self, Py_ssize_t j) noexcept nogil:
        """A curvature that is negative, or lost in the error, is taken at the size of that."""
        return max(fabs(self.entry(j, j)[0]), tuning.FLAT_SHARE * self.state.error)

    cdef double uncertainty(self, double noise) noexcept nogil:
        """The decrease that noise in the slopes would predict by itself."""
        cdef Py_ssize_t j
        cdef double total = 0, error = tuning.CENTRAL_ERROR * noise
        for j in range(self.state.rank):
            total += 0.5 * error * (error / self.curvature(j))
        return total

    cdef double slope_correction(self, Py_ssize_t j, const Estimate* known) noexcept nogil:
        """What the probes along direction j add to the slope that the gradient gives it.

        Under noise they are wide, and any more than the gradient's error allows is their bias.
        """
        cdef Py_ssize_t m
        cdef double correction = self.slope(j)[0], error = 0
        for m in range(self.state.n):
            correction -= known.gradient[self.variables[m]] * self.u(j)[m]
            error = hypot(error, known.error[self.variables[m]] * self.u(j)[m])
        error *= tuning.HOLD_SIGMAS
        return clip(correction, -error, error) if known.noisy else correction

    cdef const double* teach(self, HessianModel hessian, const Estimate* known) noexcept nogil:
        """Put what was measured in the model. Return the gradient that goes with it."""
        cdef Py_ssize_t i, j, m, n = self.state.n
        cdef double curvature, correction
        cdef CurvaturePair pair = CurvaturePair(
            self.s, self.y, self.no_error, self.no_error, known.metric, 0, True, True)
        copy(self.d, known.gradient, self.gradient)
        memset(self.s, 0, self.d * sizeof(double))
        memset(self.y, 0, self.d * sizeof(double))
        hessian.reset()
        for j in range(self.state.rank):
            curvature, correction = self.curvature(j), self.slope_correction(j, known)
            for m in range(n):
                i = self.variables[m]
                self.s[i], self.y[i] = self.u(j)[m], curvature * self.w(j)[m]
                self.gradient[i] += correction * self.w(j)[m]
            hessian.update(&pair, known.metric)
        return self.gradient
