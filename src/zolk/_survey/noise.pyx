"""The noise in f, from difference tables along a line (More and Wild, 2011).

High differences of a smooth function vanish, and those of noise do not. The nodes are
uneven, because even steps can march in time with a rounded output and hide its rounding.
Noise is the same at any spacing, unlike a kink or a sharp bend, so a level counts only
when two spacings agree on it.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, copysign, fabs, floor, isfinite, sqrt

from zolk._kernels.part cimport Part
from zolk._kernels.scalar cimport square
from zolk._survey.site cimport Site

cdef enum:
    FIRST, CLOSER, WIDER

cdef enum:
    SHORT_TABLE = 6
    LONG_TABLE = 14
    ORDER = 3
    MOST_ATTEMPTS = 10


cdef inline double scatter(Py_ssize_t i) noexcept nogil:
    """A fixed sequence that spreads over [0, 1), and costs no random draws."""
    cdef double turn = 0.6180339887498949 * i + 0.2071067811865476 * (i % 97) * (i % 89)
    return turn - floor(turn)


cdef double table_level(Py_ssize_t n, const double* t, const double* f) noexcept nogil:
    """The root mean square of the divided differences, each scaled to unit variance."""
    cdef double weight, difference, variance, total = 0, size = 0
    cdef Py_ssize_t first, j, k
    for j in range(n):
        size = max(size, fabs(f[j] - f[0]))
    if size == 0:
        return 0
    for first in range(n - ORDER):
        difference = variance = 0
        for j in range(first, first + ORDER + 1):
            weight = 1
            for k in range(first, first + ORDER + 1):
                weight /= 1 if k == j else t[j] - t[k]
            difference += weight * (f[j] - f[first]) / size
            variance += square(weight)
        total += square(difference) / variance
    return size * sqrt(total / (n - ORDER))


cdef class NoiseMeter(Part):
    """The caller writes a short step for each variable to `unit`, then calls `begin`."""

    def __init__(self, Site site):
        self.set_size(site.d)
        self.site, self.probes = site, site.probes
        self.unit = self.saved("unit", self.d)

    cdef void begin(self, double known) noexcept nogil:
        """`known` is the level found last time, or inf."""
        self.state = NoiseState(0, self.state.harmless, known, INFINITY, 0, 1, FIRST, 0, False)
        self.ask(FIRST)

    cdef bint advance(self) noexcept nogil:
        cdef Py_ssize_t j, n = 0, repeats = 0, asked = self.probes.state.count
        cdef double[LONG_TABLE] t, f
        cdef double level, rounding, size = 0
        for j in range(asked):
            if isfinite(self.probes.values[j]):
                t[n], f[n] = self.probes.position[j], self.probes.values[j]
                repeats += n > 0 and f[n] == f[n - 1]
                if f[n] != self.site.state.f:
                    self.state.grain = min(self.state.grain, fabs(f[n] - self.site.state.f))
                size = max(size, fabs(f[n]))
                n += 1
        if n < ORDER + 2:
            return self.retry(-0.3)
        level = table_level(n, t, f)
        if self.state.table == FIRST:
            if 2 * repeats >= n - 1:
                self.state.widened = True
                return self.retry(30)
            self.state.first = level
            rounding = min(100 * DBL_EPSILON * size, 5 * self.state.known)
            if level <= max(rounding, self.state.harmless):
                self.state.level = level
                return True
        elif level >= self.state.first / 5 and 2 * repeats < n - 1:
            if self.state.table == CLOSER or level <= 5 * self.state.first:
                self.state.level = (
                    level if self.state.table == CLOSER else min(level, self.state.grain))
                return True
        # A level that fell on a closer look is no noise, unless f's values move in steps.
        if self.state.table == FIRST or (self.state.table == CLOSER and repeats):
            self.ask(self.state.table + 1)
            return False
        if self.state.widened:  # Steps in f's values are noise, but a bend may have joined them.
            self.state.level = min(self.state.first, self.state.grain, self.state.known)
            return True
        return self.retry(1.0 / 100)

    cdef bint retry(self, double factor) noexcept nogil:
        self.state.attempts += 1
        if self.state.attempts == MOST_ATTEMPTS:
            return True
        self.state.spacing *= factor
        self.ask(FIRST)
        return False

    cdef void ask(self, int table) noexcept nogil:
        cdef Py_ssize_t i, j, n = SHORT_TABLE if table == FIRST else LONG_TABLE
        cdef double up, down, h, spacing = self.state.spacing
        spacing *= 1 if table == FIRST else -1.0 / 50 if table == CLOSER else 4
        for j in range(self.site.free_count):
            i = self.site.free[j]
            up = (self.site.prox.upper[i] - self.site.x[i]) / (n + 1)
            down = (self.site.x[i] - self.site.prox.lower[i]) / (n + 1)
            h = spacing * self.unit[i] * (0.5 + 0.5 * scatter(i))
            h = h if scatter(3 * i + 1) < 0.5 or self.d == 1 else -h
            if not -down <= h <= up:
                h = copysign(min(fabs(h), max(up, down)), up - down)
            self.probes.directions[i] = h
        for j in range(n):
            self.probes.index[j] = 0
            self.probes.position[j] = j + 1 + 0.7 * scatter(j)
        self.state.table = table
        self.site.ask(n)
        self.probes.state.rays = True
