# Finds out from values of f whether its Hessian is banded, and at which offsets from the diagonal.
#
# If a moves one group of variables and b another, f(x + a + b) - f(x + a) - f(x + b) + f(x) is zero
# unless the Hessian couples the two groups. Halving the groups leads to one such entry.

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport NAN, fabs, isfinite, isnan

cimport zolk._tuning as tuning
from zolk._kernels.part cimport Part
from zolk._kernels.scalar cimport inward, scatter
from zolk._oracle.oracle cimport Probes
from zolk._prox.prox cimport first_size, outward
from zolk._values cimport Iterate

cdef enum:
    # What the pending probes test
    FAR      # two distant blocks, which rules out nearly any Hessian that is not banded
    NEAR     # the next entry of one row
    SOME_ROWS  # some rows, against all that the known offsets leave out
    ROWS     # half of those rows
    COLUMNS  # half of the columns, for the one row that is left

cdef enum:
    # The part that each variable takes in a test
    IDLE, HELD, TESTED, WAITING


def widest_band(Py_ssize_t d, Py_ssize_t free):
    """Return the largest offset to look for, or 0 if no band is worth a look."""
    if free < tuning.LEAST_BANDED or d > tuning.LARGEST_BANDED:
        return 0
    return min(d // tuning.BAND_DIVISOR, <Py_ssize_t>(tuning.BAND_NUMBERS / d), tuning.WIDEST_BAND)


@cython.final
cdef class Pattern(Part):
    """It looks for offsets up to `widest`, and needs three directions of the probes."""

    def __init__(self, Probes probes, Py_ssize_t widest):
        self.set_size(probes.d)
        self.probes, self.widest = probes, widest
        self.offsets = self.saved_indices("offsets", tuning.MOST_OFFSETS)
        self.role = self.saved_indices("role", self.d)

    cdef bint is_sound(self) noexcept:
        cdef Py_ssize_t k
        if not (0 <= self.state.count <= tuning.MOST_OFFSETS and self.state.draws >= 0):
            return False
        for k in range(self.state.count):
            if not 0 < self.offsets[k] <= self.widest:
                return False
        return True

    cdef bint is_banded(self) noexcept nogil:
        return self.state.clean == tuning.CLEAN_TESTS

    cdef Py_ssize_t count(self) noexcept nogil:
        return self.state.count

    cdef void begin(self, Iterate at) noexcept nogil:
        """The ends are left out, since a periodic problem couples them."""
        cdef Py_ssize_t i, end = self.d // 2 - self.widest // 2
        for i in range(1, self.d - 1):
            self.role[i] = HELD if i < end else TESTED if i >= end + self.widest else IDLE
        self.state.stage, self.state.held = FAR, NAN
        self.ask(at)

    cdef bint advance(self, Iterate at) noexcept nogil:
        """Take the values. Return True if the search is over, and False if more were asked."""
        if isnan(self.state.held):
            self.state.held = self.probes.value_of(2) - at.f
        cdef double tested = self.probes.value_of(0) - at.f, held = self.state.held
        cdef double mixed = (self.probes.value_of(1) - at.f) - tested - held
        cdef bint coupled = fabs(mixed) > (
            tuning.PATTERN_ULPS * DBL_EPSILON * fabs(at.f)
            + tuning.LEAST_COUPLING * (fabs(tested) + fabs(held)))
        if not (isfinite(mixed) and self.choose_test(coupled)):
            return True
        self.ask(at)
        return False

    cdef bint choose_test(self, bint coupled) noexcept nogil:
        """Set the roles for the next test. Return False if there is to be none."""
        if self.state.stage == FAR:
            self.state.stage, self.state.held = NEAR, NAN
            return not coupled and self.test_next_entry()
        if self.state.stage == NEAR:
            if not coupled:
                return self.test_some_rows()
            return self.add(self.state.count + 1) and self.test_next_entry()
        if self.state.stage == SOME_ROWS and not coupled:
            self.state.clean += 1
            return not self.is_banded() and self.test_some_rows()
        self.state.stage = max(self.state.stage, ROWS)
        if self.halve(coupled):
            return True
        if self.state.stage == ROWS:
            self.swap_roles()
            if self.halve(True):
                return True
        return self.add(self.found_offset()) and self.test_some_rows()

    cdef bint test_next_entry(self) noexcept nogil:
        cdef Py_ssize_t i, row = self.d // 2
        for i in range(self.d):
            self.role[i] = HELD if i == row else TESTED if i == row + self.state.count + 1 else IDLE
        return True

    cdef bint test_some_rows(self) noexcept nogil:
        cdef Py_ssize_t i, j, k, side
        cdef Py_ssize_t rows = self.d // (tuning.ROW_SPACING * (2 * self.state.count + 1))
        for i in range(self.d):
            self.role[i] = HELD
        for j in range(min(rows + 1, tuning.TESTED_ROWS)):
            self.state.draws += 1
            i = self.probes.free[<Py_ssize_t>(scatter(self.state.draws) * self.probes.free_count)]
            self.role[i] = TESTED
            for k in range(self.state.count):
                for side in range(-1, 2, 2):
                    self.spare(i + side * self.offsets[k])
        self.state.stage, self.state.held = SOME_ROWS, NAN
        return True

    cdef void spare(self, Py_ssize_t i) noexcept nogil:
        if 0 <= i < self.d and self.role[i] == HELD:
            self.role[i] = IDLE

    cdef bint halve(self, bint coupled) noexcept nogil:
        """Keep the half that has an entry, and halve it. Return False if it is one variable."""
        cdef Py_ssize_t i, size = 0, seen = 0, kept = TESTED if coupled else WAITING
        for i in range(self.d):
            size += self.role[i] == kept
        for i in range(self.d):
            if self.role[i] == kept:
                self.role[i] = TESTED if 2 * seen < size else WAITING
                seen += 1
            elif self.role[i] != HELD:
                self.role[i] = IDLE
        return size > 1

    cdef void swap_roles(self) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.d):
            if self.role[i] != IDLE:
                self.role[i] = TESTED if self.role[i] == HELD else HELD
        self.state.stage, self.state.held = COLUMNS, NAN

    cdef Py_ssize_t found_offset(self) noexcept nogil:
        cdef Py_ssize_t i, first = -1, last = -1
        for i in range(self.d):
            if self.role[i] != IDLE:
                first, last = i if first < 0 else first, i
        return last - first

    cdef bint add(self, Py_ssize_t offset) noexcept nogil:
        """Return False if there are too many. A few stray entries are left to the secant pairs."""
        self.state.clean = 0
        if not 0 < offset <= self.widest:
            self.state.strays += 1
            return self.state.stage != NEAR and self.state.strays <= tuning.MOST_STRAYS
        if self.state.count >= min(tuning.MOST_OFFSETS, self.widest):
            return False
        self.offsets[self.state.count] = offset
        self.state.count += 1
        return True

    cdef void ask(self, Iterate at) noexcept nogil:
        """The steps are uneven, so that entries cannot cancel."""
        cdef Py_ssize_t i
        cdef double h
        for i in range(self.d):
            h = tuning.PATTERN_STEP * (1 + scatter(i)) * first_size(self.probes.prox, i, at.x[i])
            h = inward(
                at.x[i], h * outward(self.probes.prox, i, at.x[i]), self.probes.lower[i],
                self.probes.upper[i]) - at.x[i]
            self.probes.direction(0)[i] = h * (self.role[i] == TESTED)
            self.probes.direction(1)[i] = h * (self.role[i] == TESTED or self.role[i] == HELD)
            self.probes.direction(2)[i] = h * (self.role[i] == HELD)
        for i in range(2 + 1):
            self.probes.aim(i, i, 1)
        self.probes.ask_around(at, 2 + (isnan(self.state.held) != 0))
        self.probes.mark_rays(True)
