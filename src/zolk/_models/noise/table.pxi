# Measures the noise in f from difference tables along a line, after More and Wild (2011).
#
# High differences of a smooth function vanish, and those of noise do not. The nodes are uneven,
# because even steps can march in time with a rounded output and hide its rounding. Noise is the
# same at any spacing, unlike a kink or a sharp bend, so a level counts only when two spacings
# agree on it.

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, ceil, copysign, fabs, floor, frexp, isfinite, ldexp, sqrt

from zolk._kernels.part cimport Part
from zolk._kernels.rounding cimport MANY_ULPS
from zolk._kernels.scalar cimport clip, scatter, square
from zolk._kernels.values cimport Estimate, Iterate
from zolk._oracle.oracle cimport Probes
from zolk._prox.prox cimport Prox, outward

# Six values give the level only roughly, so two levels within this factor agree.
cdef const double SAME_NOISE = 5.0
# Third differences vanish for a quadratic, so what is left of them is noise.
cdef const int TABLE_ORDER = 3
# A short table settles the usual case, rounding. Longer ones confirm a higher level.
cdef const int SHORT_TABLE = 6
cdef const int LONG_TABLE = 14
# A table's spacing is this share of the central interval, or it would see f bend. It is at
# least the second share of a variable's size: tiny, yet visible in float32. But near a zero of
# f, where intervals are far shorter, it is at most the interval over the first share.
cdef const double SPACING_SHARE = 0.05
cdef const double LEAST_SPACING = 2e-6
# A bend fades on a table that is this much closer.
cdef const double RESPACING = 50.0
# A table on which f repeats its values is made this much wider.
cdef const double FLAT_WIDENING = 50.0
# A level above this share of |f| could excuse a stop, so it is never harmless.
cdef const double HARMLESS_SHARE = 1e-6
# So many changes of the spacing cover any that is of use.
cdef const int MOST_TABLES = 10
# How far a node may be from even spacing. Below 1, the nodes stay apart and in order.
cdef const double NODE_JITTER = 0.6
# Nodes lie on this fraction of a step, so that x can hold them exactly.
cdef const double NODE_GRID = 16.0
# The table that looks for steps in f's values is this much wider than the first.
cdef const double WIDENING = 4.0

cdef enum:
    FIRST_TABLE, CLOSER_TABLE, WIDER_TABLE

cdef struct TableState:
    double level     # the answer: a standard deviation
    double harmless  # a level so low that it needs no confirming
    double previous  # the level that was known before, or inf
    double grain     # the least change seen in f
    double first     # the first table's level, which the others must confirm
    double spacing   # as a multiple of `unit`
    int table
    int attempts
    bint widened
    bint is_unsure   # whether no two tables agreed, as at the end of a flat stretch

cdef struct Column:
    # The finite values of one table
    Py_ssize_t n
    Py_ssize_t repeats  # of the value before
    double size         # the largest |f|


cdef inline double on_grid(double h, double grain) noexcept nogil:
    """Round h away from 0, to a multiple of the power of two that is just below `grain`."""
    cdef int exponent
    if grain == 0 or grain < DBL_EPSILON * fabs(h):
        return h
    frexp(grain, &exponent)
    return copysign(ldexp(ceil(ldexp(fabs(h), 1 - exponent)), exponent - 1), h)


cdef double table_level(Py_ssize_t n, const double* t, const double* f) noexcept nogil:
    """The root mean square of the divided differences, each scaled to unit variance."""
    cdef double weight, difference, variance
    cdef double total = 0
    cdef double size = 0
    cdef Py_ssize_t first, j, k
    for j in range(n):
        size = max(size, fabs(f[j] - f[0]))
    if size == 0:
        return 0
    for first in range(n - TABLE_ORDER):
        difference = 0
        variance = 0
        for j in range(first, first + TABLE_ORDER + 1):
            weight = 1
            for k in range(first, first + TABLE_ORDER + 1):
                if k != j:
                    weight /= t[j] - t[k]
            difference += weight * (f[j] - f[first]) / size
            variance += square(weight)
        total += square(difference) / variance
    return size * sqrt(total / (n - TABLE_ORDER))


@cython.final
cdef class DifferenceTable(Part):
    """One measurement of the noise: a first table, and closer or wider ones to confirm it.

    One that finds f flat is widened up to `widest` lengths a step.
    """

    cdef public TableState state
    cdef Probes probes
    cdef Prox prox
    cdef double widest
    cdef double* unit  # a short step for each variable
    cdef double* t
    cdef double* f

    def __init__(self, Probes probes, double widest=INFINITY):
        self.set_size(probes.d)
        self.declare_state(&self.state, sizeof(self.state))
        self.probes = probes
        self.prox = probes.prox
        self.widest = widest
        self.unit = self.saved("unit", self.d)
        self.t = self.scratch(LONG_TABLE)
        self.f = self.scratch(LONG_TABLE)

    cdef bint is_sound(self) noexcept:
        return FIRST_TABLE <= self.state.table <= WIDER_TABLE and (
            0 <= self.state.attempts <= MOST_TABLES)

    cdef inline double level(self) noexcept nogil:
        return self.state.level

    cdef inline bint is_unsure(self) noexcept nogil:
        return self.state.is_unsure

    cdef inline bint doubts_first_table(self) noexcept nogil:
        """Whether the pending table is the first one that has to confirm a noise."""
        return self.state.table == CLOSER_TABLE and self.state.attempts == 0

    cdef void begin(
        self, Iterate at, const Estimate* known, double harmless
    ) noexcept nogil:
        """`known` has the central intervals, or is NULL if nothing is known of f yet."""
        cdef Py_ssize_t i, j
        cdef double previous = INFINITY if known == NULL else known.noise
        cdef bint has_slopes = False
        for j in range(self.probes.free_count):
            has_slopes |= known != NULL and known.error[self.probes.free[j]] > 0
        for j in range(self.probes.free_count):
            i = self.probes.free[j]
            if known == NULL:
                self.unit[i] = LEAST_SPACING * self.probes.lengths.at(i, at.x[i])
            elif has_slopes and known.error[i] == 0 and known.offset[i] != 0:  # f ignores it.
                self.unit[i] = 0
            else:
                self.unit[i] = self.spacing_for(i, at.x[i], known.interval[i])
        self.state = TableState(
            level=0, harmless=min(harmless, HARMLESS_SHARE * fabs(at.f)), previous=previous,
            grain=INFINITY, first=0, spacing=1, table=FIRST_TABLE, attempts=0, widened=False,
            is_unsure=False)
        self.ask(at, FIRST_TABLE)

    cdef double spacing_for(self, Py_ssize_t i, double x, double interval) noexcept nogil:
        cdef double least = LEAST_SPACING * self.probes.lengths.amend(i, x, fabs(x))
        interval = min(interval, self.probes.lengths.own_size(i, x))
        return clip(least, SPACING_SHARE * interval, interval / SPACING_SHARE)

    cdef bint advance(self, Iterate at) noexcept nogil:
        """Take the values. Return True if `level` is ready, and False if more were asked."""
        cdef Column column = self.collect(at)
        if column.n < TABLE_ORDER + 2:
            return self.retry(at, -0.5)
        cdef double level = table_level(column.n, self.t, self.f)
        cdef bint flat = 2 * column.repeats >= column.n - 1
        if self.state.table == FIRST_TABLE:
            if flat and self.reach(at) * FLAT_WIDENING > self.widest:
                return self.settle(0)
            if flat:
                self.state.widened = True
                return self.retry(at, FLAT_WIDENING)
            self.state.first = level
            if self.needs_no_confirming(level, column.size):
                return self.settle(level)
            # At a zero of f, the nodes show only how f amplifies the rounding of their own x.
            if max(fabs(at.f) * LEAST_SPACING, level) <= (
                DBL_EPSILON * column.size / LEAST_SPACING
            ):
                return self.settle(0)
        elif level >= self.state.first / SAME_NOISE and not flat:
            if self.state.table == CLOSER_TABLE:
                return self.settle(level)
            if level <= SAME_NOISE * self.state.first:
                return self.settle(min(level, self.state.grain))
        elif self.is_bend(level, column.size):
            return self.settle(0)
        # A level that fell on a closer look is no noise, unless f's values move in steps.
        if self.state.table == FIRST_TABLE or (self.state.table == CLOSER_TABLE and column.repeats):
            self.ask(at, self.state.table + 1)
            return False
        if self.state.widened:  # Steps in f's values are noise, but a bend may have joined them.
            self.state.is_unsure = True
            return self.settle(min(self.state.first, self.state.grain, self.state.previous))
        return self.retry(at, 1 / RESPACING)

    cdef bint reuse(self, Iterate at) noexcept nogil:
        """Prepare to read another function from the last probes. Return False if more were asked.

        A close table that has confirmed one level is too short to see any function bend.
        """
        if self.state.attempts or self.state.table == WIDER_TABLE:
            self.begin(at, NULL, 0)
            return False
        self.state.first = 0
        self.state.grain = INFINITY
        return True

    cdef Column collect(self, Iterate at) noexcept nogil:
        """Gather the finite values in `t` and `f`."""
        cdef Py_ssize_t j
        cdef Py_ssize_t n = 0
        cdef Py_ssize_t repeats = 0
        cdef double value
        cdef double size = 0
        for j in range(min(self.probes.count(), LONG_TABLE)):
            value = self.probes.value_of(j)
            if isfinite(value):
                self.t[n] = self.probes.position_of(j)
                self.f[n] = value
                if n > 0 and value == self.f[n - 1]:
                    repeats += 1
                if value != at.f:
                    self.state.grain = min(self.state.grain, fabs(value - at.f))
                size = max(size, fabs(value))
                n += 1
        return Column(n, repeats, size)

    cdef double reach(self, Iterate at) noexcept nogil:
        """How far the last step of the table moved a variable, as a share of its length."""
        cdef Py_ssize_t i, j
        cdef double most = 0
        for j in range(self.probes.free_count):
            i = self.probes.free[j]
            most = max(most, fabs(self.probes.direction(0)[i]) / self.probes.lengths.of(i, at.x[i]))
        return most

    cdef bint needs_no_confirming(self, double level, double size) noexcept nogil:
        cdef double rounding = min(
            MANY_ULPS * DBL_EPSILON * size, SAME_NOISE * self.state.previous)
        return level <= max(rounding, self.state.harmless)

    cdef bint is_bend(self, double level, double size) noexcept nogil:
        """Whether a closer table has shown that the first saw only a third derivative."""
        return self.state.table == CLOSER_TABLE and self.state.previous == INFINITY and (
            0 < level <= min(self.state.first / square(RESPACING), HARMLESS_SHARE * size))

    cdef inline bint settle(self, double level) noexcept nogil:
        self.state.level = level
        return True

    cdef bint retry(self, Iterate at, double factor) noexcept nogil:
        """Begin again with the spacing times this factor. Return True if no attempt is left."""
        self.state.attempts += 1
        if self.state.attempts >= MOST_TABLES:
            return True
        self.state.spacing *= factor
        self.ask(at, FIRST_TABLE)
        return False

    cdef void ask(self, Iterate at, int table) noexcept nogil:
        cdef Py_ssize_t j
        cdef Py_ssize_t n = SHORT_TABLE if table == FIRST_TABLE else LONG_TABLE
        cdef double spacing = self.state.spacing
        if table != FIRST_TABLE:
            spacing *= -1 / RESPACING if table == CLOSER_TABLE else WIDENING
        self.choose_direction(at, spacing, n + 1)
        for j in range(n):
            self.probes.aim(j, 0, j + 1 + floor(NODE_JITTER * scatter(j) * NODE_GRID) / NODE_GRID)
        self.state.table = table
        self.probes.ask_around(at, n)
        self.probes.mark_rays(True)

    cdef void choose_direction(self, Iterate at, double spacing, Py_ssize_t steps) noexcept nogil:
        """A scattered direction, along which this many steps stay in the box."""
        cdef Py_ssize_t i, j
        cdef double up, down, h
        for j in range(self.probes.free_count):
            i = self.probes.free[j]
            up = self.probes.shared_room(i, at.x[i], 1) / steps
            down = self.probes.shared_room(i, at.x[i], -1) / steps
            h = spacing * self.unit[i] * (0.5 + 0.5 * scatter(i)) * outward(self.prox, i, at.x[i])
            h = h if scatter(3 * i + 1) < 0.5 or self.d == 1 else -h
            h = on_grid(h, NODE_GRID * 2 * DBL_EPSILON * fabs(at.x[i]))
            if not -down <= h <= up:
                h = copysign(min(fabs(h), max(up, down)), up - down)
            self.probes.direction(0)[i] = h
