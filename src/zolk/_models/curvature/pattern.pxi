# Finds out from values of f whether its Hessian is banded, and at which offsets from the diagonal.
#
# If a moves some variables and b others, f(x + a + b) - f(x + a) - f(x + b) + f(x) is zero unless
# the Hessian has an entry in those rows and columns. Halving the columns of one row leads to it.

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport NAN, fabs, isfinite, isnan

from zolk._kernels.differences cimport inward
from zolk._kernels.part cimport Part
from zolk._kernels.rounding cimport MANY_ULPS
from zolk._kernels.scalar cimport are_below, scatter
from zolk._kernels.values cimport Iterate
from zolk._oracle.oracle cimport Probes
from zolk._prox.prox cimport outward

# Probes cross linear constraints, so beside those they are only this share of a variable's size.
cdef const double STEP_ACROSS_ROWS = 1e-4
# With fewer variables, the search for a band costs more than a band is likely to save.
# With more, its arrays would take much memory, and a gradient is out of reach anyway.
cdef const int LEAST_BANDED = 20
cdef const int LARGEST_BANDED = 200000
# An offset is at most the variables over this divisor, and small enough for a cheap factor:
# of at most so many numbers, and about so many operations for each.
cdef const int BAND_DIVISOR = 4
cdef const double BAND_NUMBERS = 1e7
cdef const int WIDEST_BAND = 256
# Each offset costs a gradient, and more than this would seldom pay.
cdef const int MOST_OFFSETS = 12
# A zero entry is zero over any step, so the steps are long: this share of a variable's size,
# and up to twice that.
cdef const double PATTERN_STEP = 5e-3
# A coupling counts above the rounding of f, plus this share of f's changes.
cdef const double LEAST_COUPLING = 1e-8
# An offset that this many rows miss is too rare to be worth a gradient.
cdef const int CLEAN_ROWS = 3


cdef struct PatternState:
    Py_ssize_t count  # of offsets
    Py_ssize_t draws  # of rows. Before the first, two distant blocks are tested.
    Py_ssize_t clean  # rows that have shown no further offset
    Py_ssize_t first  # The pending probes test the offsets from this
    Py_ssize_t split  # up to this.
    Py_ssize_t end    # There is an entry below this offset, or it is 0.
    double held       # the change of f when the rows move alone; NaN until it is known


def widest_band(Py_ssize_t d, Py_ssize_t free):
    """Return the largest offset to look for, or 0 if no band is worth a look."""
    if free < LEAST_BANDED or d > LARGEST_BANDED:
        return 0
    return min(d // BAND_DIVISOR, <Py_ssize_t>(BAND_NUMBERS / d), WIDEST_BAND)


@cython.final
cdef class Pattern(Part):
    """The offsets of a banded Hessian, found by group testing on a few of its rows.

    It looks for offsets up to `widest`, and needs three directions of the probes.
    """

    cdef public PatternState state
    cdef Probes probes
    cdef Py_ssize_t widest
    cdef Py_ssize_t* offsets

    def __init__(self, Probes probes, Py_ssize_t widest):
        self.set_size(probes.d)
        self.declare_state(&self.state, sizeof(self.state))
        self.probes = probes
        self.widest = widest
        self.offsets = self.saved_indices("offsets", MOST_OFFSETS)

    cdef bint is_sound(self) noexcept:
        return (
            0 <= self.state.count <= MOST_OFFSETS and self.state.draws >= 0
            and are_below(self.state.count, self.offsets, self.widest + 1)
            and 0 <= self.state.first <= self.state.split <= self.widest + 1
            and (self.state.end == 0 or self.state.split <= self.state.end <= self.widest + 1))

    cdef inline bint is_banded(self) noexcept nogil:
        return self.state.clean >= CLEAN_ROWS

    cdef inline Py_ssize_t count(self) noexcept nogil:
        return self.state.count

    cdef void begin(self, Iterate at) noexcept nogil:
        self.state = PatternState(count=0, draws=0, clean=0, first=0, split=0, end=0, held=NAN)
        self.ask(at)

    cdef bint advance(self, Iterate at) noexcept nogil:
        """Take the values. Return True if the search is over, and False if more were asked."""
        if isnan(self.state.held):
            self.state.held = self.probes.value_of(2) - at.f
        cdef double tested = self.probes.value_of(0) - at.f
        cdef double held = self.state.held
        cdef double mixed = (self.probes.value_of(1) - at.f) - tested - held
        cdef bint coupled = fabs(mixed) > (
            MANY_ULPS * DBL_EPSILON * fabs(at.f)
            + LEAST_COUPLING * (fabs(tested) + fabs(held)))
        if not (isfinite(mixed) and self.choose_test(coupled)):
            return True
        self.ask(at)
        return False

    cdef bint choose_test(self, bint coupled) noexcept nogil:
        """Take the last test's outcome, and set up the next. Return False if the search is over."""
        if not (coupled or self.state.end):
            if self.state.draws > 0:
                self.state.clean += 1
            self.state.draws += 1
            self.state.held = NAN
            self.state.first = 1
            self.state.split = self.widest + 1
            return not self.is_banded()
        if self.state.draws == 0 or self.state.count == MOST_OFFSETS:
            return False
        if coupled:
            self.state.end = self.state.split
        else:
            self.state.first = self.state.split
        cdef Py_ssize_t first = self.state.first
        cdef Py_ssize_t end = self.state.end
        if first + 1 < end:  # Near offsets are the likelier, so the first tests are short.
            self.state.split = min(first + max(1, first - self.state.count - 1), (first + end) // 2)
            return True
        self.offsets[self.state.count] = min(first, self.widest)
        self.state.count += 1
        self.state.clean = 0
        self.state.first = end
        self.state.split = self.widest + 1
        self.state.end = 0
        return True

    cdef void ask(self, Iterate at) noexcept nogil:
        """Post x + b, x + a + b and, unless it is known, x + a, where a moves the row.

        The first test has two distant blocks as a and b. They leave out the ends, since a periodic
        problem couples those.
        """
        cdef Py_ssize_t i, k
        cdef Py_ssize_t middle = (self.d - self.widest) // 2
        cdef Py_ssize_t row = 1 + <Py_ssize_t>(scatter(self.state.draws) * (2 * middle - 1))
        cdef double h
        cdef bint held, tested
        for i in range(self.d):
            held = i == row
            tested = self.state.first <= i - row < self.state.split
            if tested:
                for k in range(self.state.count):
                    tested &= i - row != self.offsets[k]
            if self.state.draws == 0:
                held = 0 < i < middle
                tested = middle + self.widest <= i < self.d - 1
            h = self.step(at.x[i], i) if held or tested else 0
            self.probes.direction(0)[i] = h if tested else 0
            self.probes.direction(1)[i] = h
            self.probes.direction(2)[i] = h if held else 0
        for k in range(3):
            self.probes.aim(k, k, 1)
        self.probes.ask_around(at, 3 if isnan(self.state.held) else 2)
        self.probes.mark_rays(True)

    cdef double step(self, double x, Py_ssize_t i) noexcept nogil:
        """The steps are uneven, so that entries cannot cancel."""
        cdef double h = (1 + scatter(i)) * self.probes.lengths.at(i, x)
        if self.probes.prox.rows is None:
            h *= PATTERN_STEP
        else:  # Probes cross linear constraints, so they are short, and take turns in sign.
            h *= -STEP_ACROSS_ROWS if i % 2 else STEP_ACROSS_ROWS
        return inward(
            x, h * outward(self.probes.prox, i, x), self.probes.lower[i], self.probes.upper[i]) - x
