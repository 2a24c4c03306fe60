# Measures the noise of every function, from third differences along a short line.

cimport cython
from libc.math cimport fabs, isfinite, sqrt

cimport zolk._tuning as tuning
from zolk._kernels.part cimport Part
from zolk._kernels.scalar cimport scatter, square
from zolk._oracle.oracle cimport Probes
from zolk._values cimport Iterate


cdef struct NoiseTableState:
    double spacing  # as a share of the sizes
    bint news
    bint taken      # whether there has ever been one


@cython.final
cdef class NoiseTable(Part):
    """A function whose values repeat may be rounded, so the line then grows for that one alone."""

    cdef public NoiseTableState state
    cdef Probes probes
    cdef Frame frame
    cdef Gauge gauge
    cdef Py_ssize_t* open  # whether each function's level is still to be found
    cdef double* s
    cdef double* way

    def __init__(self, Frame frame):
        self.set_size(frame.d)
        self.probes, self.frame, self.gauge = frame.probes, frame, frame.gauge
        self.open = self.saved_indices("open", self.gauge.n)
        self.s, self.way = self.scratch(self.d), self.scratch(self.d)

    cdef inline bint has_news(self) noexcept nogil:
        return self.state.news

    cdef inline bint was_taken(self) noexcept nogil:
        return self.state.taken

    cdef int begin(self, Iterate at) except -1 nogil:
        cdef Py_ssize_t i
        for i in range(self.gauge.n):
            self.open[i] = True
        self.state = NoiseTableState(square(tuning.CHECKED_REACH), False, True)
        return self.ask(at)

    cdef int ask(self, Iterate at) except -1 nogil:
        cdef Py_ssize_t j, k
        for j in range(self.d):
            self.s[j] = inward(
                at.x[j], tuning.LONG_TABLE * self.state.spacing * scattered(self.gauge, j, at.x[j]),
                self.probes.lower[j], self.probes.upper[j]) - at.x[j]
        self.frame.step(at.x, 1, self.s, self.way)
        for k in range(tuning.LONG_TABLE):
            self.frame.land(
                at.x, (k + 1.0) / tuning.LONG_TABLE, self.way, False, self.probes.direction(k))
        self.probes.ask_rows(at, tuning.LONG_TABLE)
        return 0

    cdef bint advance(self, Iterate at, const Py_ssize_t* matters) except -1 nogil:
        """Take the values. Return False if more were asked."""
        cdef Py_ssize_t i
        cdef bint again = False
        for i in range(self.gauge.n):
            if self.open[i]:
                self.open[i] = self.repeats(i)
                again |= self.open[i] != 0 and matters[i] != 0
                self.state.news |= self.gauge.take_noise(i, self.level(i)) and matters[i] != 0
        if again and self.state.spacing < tuning.CHECKED_REACH:
            self.state.spacing *= tuning.SCALE_RATIO
            self.ask(at)
            return False
        return True

    cdef bint repeats(self, Py_ssize_t i) noexcept nogil:
        cdef Py_ssize_t k, equal = 0
        for k in range(1, tuning.LONG_TABLE):
            equal += self.value(k, i) == self.value(k - 1, i)
        return 2 * equal > tuning.LONG_TABLE

    cdef double level(self, Py_ssize_t i) noexcept nogil:
        """Each third difference has 20 times the variance of a value. A jump is in just three."""
        cdef Py_ssize_t k, count = tuning.LONG_TABLE - tuning.TABLE_ORDER, large = 0
        cdef double total = 0
        for k in range(count):
            total += square(self.third(k, i))
        for k in range(count):
            large += count * square(tuning.SAME_NOISE * self.third(k, i)) > total
        return sqrt(total / (20 * count)) if large > tuning.TABLE_ORDER else 0  # formula

    cdef double third(self, Py_ssize_t k, Py_ssize_t i) noexcept nogil:
        cdef double third = self.value(k + 3, i) - self.value(k, i) + 3 * (  # formula
            self.value(k + 1, i) - self.value(k + 2, i))
        return third if isfinite(third) else 0

    cdef inline double value(self, Py_ssize_t k, Py_ssize_t i) noexcept nogil:
        return value_at(self.probes.residuals, k, i)


cdef inline double scattered(Gauge gauge, Py_ssize_t j, double x) noexcept nogil:
    """A move of about the variable's size, in a direction that is special to no f."""
    cdef double u = (0.5 + scatter(j)) * outward(gauge.prox, j, x) * gauge.size[j]
    return u if scatter(3 * j + 1) < 0.5 else -u  # formula
