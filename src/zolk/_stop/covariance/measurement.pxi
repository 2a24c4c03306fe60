# The covariance of an answer: the inverse of f's curvature along the face on which it lies.
#
# A round measures that curvature along some directions, and whitens them. The next round measures
# along the new ones, with longer steps, and should find the identity. Only if it does
# is the result trusted, since noise, a kink or a flat valley all change with the step.

from libc.math cimport INFINITY, NAN, fabs, isfinite

from zolk._kernels.part cimport Part
from zolk._kernels.scalar cimport square
from zolk._kernels.values cimport MEASURED, NO_SCATTER, UNMEASURED, UNSETTLED, Estimate, Iterate
from zolk._oracle.oracle cimport Probes

# After a value that is not finite, a direction is tried again this much shorter.
cdef const double RETRY_SHRINK = 50.0
# Steps grow by this factor from one round of measurements to the next.
cdef const double ROUND_GROWTH = 4.0
# A curvature below this share of the metric's counts as flat.
cdef const double FLAT_SHARE = 1e-4
# Steps grow from round to round, and these span a factor of a few thousand.
cdef const int COVARIANCE_ROUNDS = 6


cdef struct CovarianceState:
    int doubt
    int round        # counts from 1. In round 0 the probes find the face.
    Py_ssize_t row   # of the matrix, that the pending probes measure; 0 for its diagonal
    double f         # at x
    double level     # of the Lagrangian there
    double noise
    bint begun


cdef class Covariance(Part):
    """Measures the covariance in rounds.

    A subclass says how curvatures are measured. It needs a direction for each free variable.
    """

    cdef public CovarianceState state
    cdef Probes probes
    cdef Face face
    cdef Whitening basis
    cdef const double* columns  # of a Jacobian that stands in for all probes, or NULL
    cdef double* matrix  # the result, d by d
    cdef double* size    # of each variable
    cdef double* metric  # a guess at the curvature's diagonal, or 0
    cdef double* t       # the step along each direction, which the basis keeps
    cdef double* reach
    cdef double* rise    # of `rise_at` along each direction
    cdef double* bend    # and its second difference there

    def __init__(self, Face face):
        self.set_size(face.d)
        self.declare_state(&self.state, sizeof(self.state))
        self.probes = face.probes
        self.face = face
        self.basis = Whitening(self.d, self.probes.prox.free_count, face.watch)
        self.matrix = self.saved("matrix", self.d * self.d)
        self.size = self.saved("size", self.d)
        self.metric = self.saved("metric", self.d)
        self.t = self.basis.t
        self.reach = self.scratch(self.d)
        self.rise = self.saved("rise", self.d)
        self.bend = self.saved("bend", self.d)
        self.give_up(UNMEASURED)

    def helpers(self):
        return [self.face]

    def parts(self):
        return {"whitening": self.basis}

    cdef bint is_sound(self) noexcept:
        return UNMEASURED <= self.state.doubt <= NO_SCATTER and (
            0 <= self.state.round <= COVARIANCE_ROUNDS
            and 0 <= self.state.row < max(self.basis.capacity, 1))

    cdef inline int doubt(self) noexcept nogil:
        return self.state.doubt

    cdef inline bint has_begun(self) noexcept nogil:
        return self.state.begun

    cdef inline void use_jacobian(self, const double* columns) noexcept nogil:
        self.columns = columns

    cdef void give_up(self, int doubt) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.d * self.d):
            self.matrix[i] = NAN
        self.state.doubt = doubt

    cdef void begin(self, Iterate at, const Estimate* known, double noise) noexcept nogil:
        """`known` may be of a point near by. `noise` is the least that f is to be credited with."""
        cdef Py_ssize_t i
        for i in range(self.d):
            self.size[i] = self.probes.lengths.of(i, at.x[i]) or 1
            self.metric[i] = known.metric[i] if known.metric != NULL and known.noise > 0 else 0
        self.state.begun = True
        self.state.noise = noise
        self.state.f = at.f
        self.prepare(at, known)
        self.face.ask(at, self.size)
        if self.columns != NULL and self.probes.count() == 0:
            self.probes.ask_around(at, 0)

    cdef int advance(self, Iterate at) except -1 nogil:
        """Take the values. Ask for more, unless the `doubt` is no longer UNMEASURED."""
        if self.state.round == 0:
            return self.take_face(at)
        self.take()
        self.state.row = self.next_row() if self.needs_sums() else 0
        if self.state.row:
            return self.ask(at)
        cdef bint finite = self.shorten_failures()
        if finite:
            self.retire_flat_directions()
        if (finite and self.is_settled()) or self.state.round == COVARIANCE_ROUNDS:
            return self.conclude(at, finite)
        if finite:
            self.basis.whiten()
        return self.begin_round(at)

    cdef int take_face(self, Iterate at) except -1 nogil:
        cdef Py_ssize_t j
        if isfinite(self.probes.base_value()):
            self.state.f = self.probes.base_value()
        self.state.level = self.state.f + self.face.tilt(-1)
        self.basis.begin(self.face, at, self.size)
        for j in range(self.basis.rank()):
            self.basis.stretch(j, self.first_scale(j))
        return self.begin_round(at)

    # ---- The rounds

    cdef int begin_round(self, Iterate at) except -1 nogil:
        cdef Py_ssize_t i, j
        if self.basis.rank() == 0:
            return self.conclude(at, True)
        self.state.round += 1
        for i in range(self.d):
            self.reach[i] = min(self.size[i], 0.5 * self.room(at, i))
        for j in range(self.basis.rank()):
            self.basis.choose_step(j, min(self.wanted_step(j), self.basis.room(j, self.reach)))
        return self.ask(at)

    cdef inline double room(self, Iterate at, Py_ssize_t i) noexcept nogil:
        return min(self.probes.upper[i] - at.x[i], at.x[i] - self.probes.lower[i])

    cdef inline double growth(self) noexcept nogil:
        """The first round's sums err as its steps are long, so the second goes well beyond them."""
        return ROUND_GROWTH ** (self.state.round - (self.state.round == 1))

    cdef int ask(self, Iterate at) noexcept nogil:
        """Row 0 probes each direction. Row j probes the sums of direction j and those before it."""
        cdef Py_ssize_t i, k, side
        cdef Py_ssize_t j = self.state.row
        cdef Py_ssize_t sides = self.sides()
        cdef Py_ssize_t count = j or self.basis.rank()
        for k in range(count):
            for i in range(self.d):
                self.probes.direction(k)[i] = self.t[k] * self.basis.u(k)[i] + (
                    self.t[j] * self.basis.u(j)[i] if j else 0)
            for side in range(sides):
                self.probes.aim(sides * k + side, k, 1 - 2 * side)
        self.probes.ask_around(at, sides * count if self.columns == NULL else 0)
        self.probes.mark_rays(False)
        return 0

    cdef inline Py_ssize_t sides(self) noexcept nogil:
        """The first round only has to find the directions, so one side does for its sums."""
        return 1 if self.state.row and self.state.round == 1 else 2

    cdef double curvature_at(self, Py_ssize_t k) noexcept nogil:
        """Return the second derivative of `rise_at` that the k-th direction of this row gives."""
        cdef Py_ssize_t j = self.state.row
        cdef Py_ssize_t sides = self.sides()
        cdef double ahead = self.rise_at(sides * k)
        cdef double both = ahead + self.rise_at(sides * (k + 1) - 1)
        if j == 0:
            self.rise[k] = ahead
            self.bend[k] = both
            return both / square(self.t[k])
        if sides == 1:
            return (ahead - self.rise[j] - self.rise[k]) / (self.t[j] * self.t[k])
        return 0.5 * (both - self.bend[j] - self.bend[k]) / (self.t[j] * self.t[k])

    cdef inline double ridge(self, Py_ssize_t j, Py_ssize_t k) noexcept nogil:
        """The curvature of psi's squared L2 along two directions."""
        return self.kernels.weighted_dot(
            self.stride, self.basis.u(j), self.basis.u(k), self.probes.prox.l2)

    cdef inline Py_ssize_t next_row(self) noexcept nogil:
        return self.state.row + 1 if self.state.row + 1 < self.basis.rank() else 0

    cdef bint shorten_failures(self) noexcept nogil:
        """Return False if f was not finite along some direction, which then shrinks."""
        cdef Py_ssize_t j, k
        cdef bint whole
        cdef bint finite = True
        for j in range(self.basis.rank()):
            whole = isfinite(self.basis.entry(j, j)) != 0
            for k in range(self.basis.rank()):
                whole &= isfinite(self.basis.entry(j, k)) or not isfinite(self.basis.entry(k, k))
            if not whole:
                self.basis.stretch(j, self.t[j] / self.wanted_step(j) / RETRY_SHRINK)
            finite &= whole
        return finite

    cdef void retire_flat_directions(self) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(self.basis.rank()):
            self.basis.set_floor(j, self.error_of(j))
        for j in range(self.basis.rank() - 1, -1, -1):
            if self.is_flat(j):
                self.basis.retire(j, self.basis.floor[j])

    cdef bint is_settled(self) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(self.basis.rank()):
            if not self.basis.is_settled(j):
                return False
        return self.state.round > 1

    cdef int conclude(self, Iterate at, bint finite) except -1 nogil:
        """A direction that has not settled spoils all, unless it is the floor of a flat valley."""
        cdef Py_ssize_t j
        cdef double bend
        for j in range(self.basis.rank() - 1, -1, -1):
            bend = self.basis.entry(j, j)
            if finite and self.basis.is_settled(j):
                continue
            if not finite or not (self.basis.follows_step(j) or (
                self.basis.square_in(j, self.metric) * FLAT_SHARE > fabs(bend)
            )):
                self.give_up(UNSETTLED)
                return 0
            self.basis.retire(j, max(fabs(bend), 1))
        self.basis.whiten()
        cdef double variance = self.variance()
        self.basis.write_covariance(variance, self.matrix)
        self.state.doubt = MEASURED if variance < INFINITY else NO_SCATTER
        return 0

    # ---- What a subclass gives

    cdef void prepare(self, Iterate at, const Estimate* known) noexcept nogil:
        """Choose how long the steps will be."""

    cdef double first_scale(self, Py_ssize_t j) noexcept nogil:
        """The factor that may give direction j of the face a curvature of about 1."""

    cdef double wanted_step(self, Py_ssize_t j) noexcept nogil:
        """Along direction j, in this round."""

    cdef int take(self) except -1 nogil:
        """Enter the curvatures that the probes give."""

    cdef bint needs_sums(self) noexcept nogil:
        """Whether the matrix takes the rows of probes after the first."""
        return True

    cdef double rise_at(self, Py_ssize_t j) noexcept nogil:
        """The change at probe j of the function whose second differences are taken."""

    cdef double error_of(self, Py_ssize_t j) noexcept nogil:
        """Of the curvature along direction j."""

    cdef bint is_flat(self, Py_ssize_t j) noexcept nogil:
        """Whether direction j shows no curvature, and no longer step would."""

    cdef double variance(self) noexcept nogil:
        """The factor on the inverse."""
        return 1
