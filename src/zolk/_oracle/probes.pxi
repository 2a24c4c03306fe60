# The points that a method wants evaluated next, held implicitly, and their values.

cimport cython
cimport numpy as cnp
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, NAN, fabs, isfinite
from libc.stdint cimport UINT32_MAX

from zolk._kernels.part cimport Part
from zolk._kernels.scalar cimport are_below, clip, copy, share_within, square
from zolk._prox.prox cimport Prox

from zolk._oracle.values import require_finite_start

# A batch holds at least so many probes, which a table that measures the noise needs.
cdef const int LEAST_CAPACITY = 14
# A tied variable needs room for the others to move this share of their size. That is ten
# first intervals, or under noise about one interval.
cdef const double TIE_ROOM = 1e-3
cdef const double NOISY_TIE_ROOM = 3e-2


cdef const double* outputs_of(cnp.ndarray array, Py_ssize_t m) except NULL:
    if not (
        cnp.PyArray_TYPE(array) == cnp.NPY_FLOAT64 and cnp.PyArray_ISCARRAY_RO(array)
        and cnp.PyArray_SIZE(array) == m
    ):
        raise ValueError(f"the outputs at a point must be {m} contiguous float64 numbers")
    return <const double*>cnp.PyArray_DATA(array)


@cython.final
cdef class Probes(Part):
    """The batch of points that a method has posted, with the values that have come back.

    A batch is a base point, and probes around it. A probe is stored as what it changes, so a
    gradient in d variables takes O(d) memory. `directions` is the number of whole vectors that a
    batch may hold besides. `capacity` is the most probes in one, if that is less than a gradient's.
    """

    def __init__(
        self, Prox prox, Py_ssize_t directions, max_step=None, Ties ties=None, Terms terms=None,
        Loss loss=None, scale=None, bint seeded=False, Py_ssize_t capacity=0,
    ):
        self.set_size(prox.d)
        self.declare_state(&self.state, sizeof(self.state))
        self.prox = prox
        self.lengths = Lengths(prox, scale)
        self.direction_count = directions
        self.terms = terms
        self.is_seeded = seeded
        self.capacity = max(capacity or 2 * self.d + 1, LEAST_CAPACITY, directions)
        self.base = self.saved("base", self.d)
        self.index = self.saved_indices("index", self.capacity)
        self.position = self.saved("position", self.capacity)
        self.values = self.saved("values", self.capacity)
        self.directions = self.saved_rows("directions", directions)
        if loss is not None:  # A batch may have the base point too.
            self.residuals = Residuals(loss, self.d, self.capacity + 1)
        self.width = self.d + (0 if loss is None else self.residuals.d)
        self.lower = prox.lower
        self.upper = prox.upper
        if max_step is not None:
            self.max_step = <double*>self.constant(max_step)
            self.lower = self.scratch(self.d)
            self.upper = self.scratch(self.d)
        self.ties = ties
        self.least = self.lower
        self.most = self.upper
        self.free = prox.free
        self.free_count = prox.free_count
        if ties is not None:
            self.least = self.scratch(self.d)
            self.most = self.scratch(self.d)
            self.free = self.scratch_indices(self.d)

    def keep_feasible(self, kept):
        """From now on, hand out only points that meet the linear constraints."""
        self.relay = Relay(self, kept)
        self.relay.room.find_spans(self.base)
        if kept.is_point:
            self.prox.pin()
            self.free_count = 0

    def parts(self):
        parts = {
            "lengths": self.lengths, "ties": self.ties, "terms": self.terms,
            "residuals": self.residuals, "relay": self.relay,
        }
        return {name: part for name, part in parts.items() if part is not None}

    @property
    def nfev(self):
        return self.state.nfev

    @property
    def passes(self):
        if self.terms is None:
            return <double>self.state.nfev
        return self.terms.spent(self.state.nfev) / self.terms.n

    @property
    def sample(self):
        """The seed for the pending points, or their terms, or None for all of f."""
        if self.is_seeded:
            return self.state.seed
        return None if self.terms is None else self.terms.sample()

    @property
    def pending(self):
        """How many points wait for a value."""
        self.refill()
        return (<Probes>self.outlet()).waiting()

    cpdef points(self, Py_ssize_t count):
        """Return the next `count` points as the rows of a new array."""
        cdef cnp.npy_intp[2] shape = [count, self.d]
        cdef cnp.ndarray rows = cnp.PyArray_EMPTY(2, shape, cnp.NPY_FLOAT64, 0)
        cdef Py_ssize_t j
        cdef Probes outlet = <Probes>self.outlet()
        for j in range(count):
            outlet.write_point(outlet.cursor() + j, <double*>cnp.PyArray_DATA(rows) + j * self.d)
        return rows

    def value(self, returned):
        """Return f for one of the values that `fill` takes."""
        if self.residuals is None:
            return returned
        cdef Part call = Part(self.residuals.d)
        cdef double* outputs = call.scratch(call.d)
        copy(call.d, outputs_of(returned, call.d), outputs)
        return self.residuals.loss.value(outputs)

    def require_finite(self, double f):
        """Raise `BadStart` if f, the value at x0, is not finite."""
        if not isfinite(f):
            loss = None if self.residuals is None else self.residuals.loss
            require_finite_start(
                f, loss and (<Loss>loss).kind != VALUE, loss and (<Loss>loss).count < loss.d)

    def fill(self, values):
        """Take the values of the next points: floats, or contiguous float64 arrays of outputs."""
        cdef Probes outlet = <Probes>self.outlet()
        if len(values) > outlet.waiting():
            raise ValueError("more values than points")
        for value in values:
            if self.residuals is None:
                outlet.store(value)
            else:
                outlet.store_outputs(outputs_of(value, self.residuals.d))
        self.gather()

    cdef void centre_on(self, const double* x) noexcept nogil:
        """Narrow the bounds around a new iterate, and round them inward."""
        cdef Py_ssize_t i
        cdef double most
        if self.max_step != NULL:
            for i in range(self.d):
                most = max(0, self.max_step[i] * (1 - 2 * DBL_EPSILON) - DBL_EPSILON * fabs(x[i]))
                self.lower[i] = max(self.prox.lower[i], x[i] - most)
                self.upper[i] = min(self.prox.upper[i], x[i] + most)
        if self.ties is not None:
            self.narrow_for_ties(x)
        if self.relay is not None:
            self.relay.room.find_spans(x)

    cdef void narrow_for_ties(self, const double* x) noexcept nogil:
        """Find how far each variable may move from x, and list those that are not tied."""
        cdef Py_ssize_t i, j
        copy(self.d, self.lower, self.least)
        copy(self.d, self.upper, self.most)
        self.ties.narrow(x, self.least, self.most)
        self.free_count = 0
        for j in range(self.prox.free_count):
            i = self.prox.free[j]
            if not self.ties.holds(i):
                self.free[self.free_count] = i
                self.free_count += 1

    cdef bint review_ties(self, const double* x, bint noisy) noexcept nogil:
        """Tie other variables if this iterate needs it. Return whether probes now go elsewhere."""
        if self.ties is None:
            return False
        cdef bint changed = self.ties.review(
            x, self.lengths, self.lower, self.upper, NOISY_TIE_ROOM if noisy else TIE_ROOM)
        self.narrow_for_ties(x)
        return changed

    cdef double shared_room(self, Py_ssize_t i, double x, int side) noexcept nogil:
        """How far variable i may go to this side, +-1, while all the others move too."""
        cdef double own = self.upper[i] - x if side > 0 else x - self.lower[i]
        cdef double tied = self.most[i] - x if side > 0 else x - self.least[i]
        return own if self.moves_alone(i) else tied / self.free_count

    cdef bint moves_alone(self, Py_ssize_t i) noexcept nogil:
        """Whether no tied variable follows this one, so that its differences are f's own."""
        cdef Py_ssize_t r
        if self.ties is not None:
            for r in range(self.ties.count()):
                if self.ties.row(r)[i] != 0:
                    return False
        return True

    cdef bint allows(self, const double* point) noexcept nogil:
        """Whether a feasible point is within max_step of the iterate."""
        cdef Py_ssize_t i
        if self.max_step != NULL:
            for i in range(self.d):
                if not self.lower[i] <= point[i] <= self.upper[i]:
                    return False
        return True

    cdef double pull_in(self, const double* x, double share) noexcept nogil:
        """Keep at most this share of the way from x to `point()`, and less if max_step says so.

        Return the share that is left. The point stays feasible, because psi is convex.
        """
        cdef Py_ssize_t i
        if self.max_step != NULL:
            share = min(share, share_within(self.d, x, self.base, self.max_step))
        if share < 1 or self.max_step != NULL:
            for i in range(self.d):
                self.base[i] = clip(
                    x[i] + share * (self.base[i] - x[i]) if share < 1 else self.base[i],
                    self.lower[i], self.upper[i])
        return min(share, 1)

    cdef void write_corner(self, Py_ssize_t j, double* out) noexcept nogil:
        cdef Py_ssize_t box = j // self.state.signs
        self.kernels.pick_corner(
            self.state.key, self.first_word(j), self.d, self.direction(2 * box),
            self.direction(2 * box + 1), out)

    cdef void recall(self) noexcept nogil:
        """Answer the next probes from the last evaluations, as far as those have their points."""
        cdef const double* outputs
        while 0 <= self.state.cursor < self.state.count:
            self.write_point(self.state.cursor, self.residuals.next_point())
            outputs = self.residuals.find(self.residuals.next_point())
            if outputs == NULL:
                return
            self.store_outputs(outputs)
            self.state.nfev -= 1

    cdef void withdraw(self) noexcept:
        """Drop the probes that still wait for a value."""
        if self.relay is not None:
            self.relay.withdraw()
        if not self.waiting():
            return
        self.state.iteration = False
        if self.state.cursor < 0:  # Not even the base point has a value.
            self.state.feasible = False
            self.state.cursor = 0
        self.state.count = self.state.cursor

    cdef bint is_sound(self) noexcept:
        cdef Py_ssize_t count = self.state.count
        cdef Py_ssize_t signs = self.state.signs
        return (
            0 <= count <= self.capacity and -1 <= self.state.cursor <= count
            and 0 <= signs <= self.capacity and 0 <= self.state.seed <= UINT32_MAX
            and (not signs or count <= signs * (self.direction_count // 2))
            and self.state.nfev >= 0 and are_below(self.capacity, self.index, self.d)
            and (not self.state.rows or count <= self.direction_count)
            and (not self.state.rays or are_below(count, self.index, self.direction_count)))

    cdef double best(self, bint base_only, double* out) except? -1 nogil:
        """Write the best feasible point that has a value, and return F there, or NaN if none."""
        cdef Py_ssize_t j = -1
        if self.state.cursor < 0 or not self.state.feasible or self.is_sampled():
            return NAN
        # Only a separable psi is sure to be finite at a probe that was not made feasible.
        if not base_only and (self.state.rows or self.prox.separable):
            j = self.best_point(out) if self.are_whole() else self.best_probe()
        self.write_point(j, out)
        return (self.values[j] if j >= 0 else self.state.base_value) + self.prox.value(out)

    cdef Py_ssize_t best_point(self, double* work) except -2 nogil:
        """Return the evaluated probe with the least F, or -1 if the base point has it."""
        cdef Py_ssize_t j
        cdef Py_ssize_t best = -1
        cdef double value
        cdef double least = self.state.base_value + self.prox.value(self.base)
        if self.state.rivals:
            for j in range(self.state.cursor):
                self.write_point(j, work)
                value = self.values[j] + self.prox.value(work)
                if -INFINITY < value < least:
                    best = j
                    least = value
        return best

    cdef Py_ssize_t best_probe(self) noexcept nogil:
        """The same for probes that move one variable, under a separable psi, in O(1) for each."""
        cdef Py_ssize_t i, j
        cdef Py_ssize_t best = -1
        cdef double x, moved, value
        cdef double least = self.state.base_value
        for j in range(self.state.cursor):
            i = self.index[j]
            x = self.base[i]
            moved = self.position[j]
            value = self.values[j] + self.prox.l1[i] * (fabs(moved) - fabs(x))
            value += 0.5 * self.prox.l2[i] * (square(moved) - square(x))
            if -INFINITY < value < least:
                best = j
                least = value
        return best
