# The room that linear constraints leave around the base point of a batch, and a way into it.
#
# A "level" is the value of a row or of a variable, and all that is held here is relative to the
# base. The anchor is the shortest move that lies well inside every limit that a probe crosses.

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs
from libc.string cimport memset

from zolk._kernels.part cimport Part
from zolk._kernels.rounding cimport FEW_ULPS, NOISY_SHARE
from zolk._kernels.scalar cimport clip, copy, square
from zolk._prox.prox cimport Prox

from zolk._prox.prox import ProxFailure

# The anchor lies this many times as far inside a limit as a probe lies outside, so that the nodes
# of an extrapolation fit between them.
cdef const double DEPTH = 7.0
# But it keeps within this share of the gap between two limits.
cdef const double MOST_DEPTH = 0.4
# While there is no such point, the depths are cut by this factor, at most so many times.
cdef const double DEPTH_CUT = 4.0
cdef const int MOST_DEPTH_CUTS = 20


cdef bint try_prox(Prox prox, const double* v, const double* t, double* out) except -1 with gil:
    try:
        prox.apply(v, t, out)
    except ProxFailure:
        return False
    return True


@cython.final
cdef class Room(Part):
    """Tells how far moves are outside, and finds an anchor for them. `kept` is a `Kept`."""

    def __init__(self, kept):
        self.core = kept.core
        self.hull = kept.hull
        self.rows = self.core.rows
        self.watch = kept.watch
        self.set_size(self.core.d)
        self.n = self.rows.m + self.d
        self.lower = <double*>self.constant(kept.layout.lower)
        self.upper = <double*>self.constant(kept.layout.upper)
        self.flat = self.constant_indices(kept.flat)
        self.weights = <double*>self.constant(kept.weights)
        self.anchor = self.saved("anchor", self.d)
        self.low = self.scratch(self.n)
        self.high = self.scratch(self.n)
        self.core_low = self.scratch(self.n)
        self.core_high = self.scratch(self.n)
        self.rounding = self.scratch(self.n)
        self.change = self.scratch(self.n)
        self.blur = self.scratch(self.n)
        self.below = self.scratch(self.n)
        self.above = self.scratch(self.n)
        self.inside = self.scratch(self.n)
        self.least = self.scratch(self.d)
        self.most = self.scratch(self.d)
        self.v = self.scratch(self.d)
        self.t = self.scratch(self.d)

    def parts(self):
        return {"core.": self.core} | ({} if self.hull is None else {"hull.": self.hull})

    cdef bint admits(self, const double* x) noexcept nogil:
        cdef Py_ssize_t j
        cdef double size, level
        for j in range(self.rows.m):
            level = self.rows.product(j, x, &size)
            if max(self.lower[j] - level, level - self.upper[j]) > NOISY_SHARE * size:
                return False
        return True

    cdef void find_spans(self, const double* x) noexcept nogil:
        """Find how far each variable alone may go from the iterate, within the inequalities."""
        cdef Py_ssize_t i, j, k
        cdef double size, level, entry, down, up
        for i in range(self.d):
            self.least[i] = -INFINITY
            self.most[i] = INFINITY
        for j in range(self.rows.m):
            if self.flat[j]:
                continue
            level = self.rows.product(j, x, &size)
            down = min(self.lower[j] - level, 0)
            up = max(self.upper[j] - level, 0)
            for k in range(self.rows.by_row.starts[j], self.rows.by_row.starts[j + 1]):
                i = self.rows.by_row.indices[k]
                entry = self.rows.by_row.entries[k]
                self.least[i] = max(self.least[i], x[i] + (down if entry > 0 else up) / entry)
                self.most[i] = min(self.most[i], x[i] + (up if entry > 0 else down) / entry)

    cdef void centre_on(
        self, const double* base, const double* lower, const double* upper
    ) noexcept nogil:
        """`lower` and `upper` are the box of the probes."""
        cdef Py_ssize_t i, j
        cdef double size, level
        for j in range(self.rows.m):
            level = self.rows.product(j, base, &size)
            self.set_limits(j, self.lower[j] - level, self.upper[j] - level, size)
        for i in range(self.d):
            self.set_limits(self.rows.m + i, lower[i] - base[i], upper[i] - base[i], fabs(base[i]))
        self.measure(self.anchor)
        copy(self.n, self.change, self.inside)

    cdef void set_limits(self, Py_ssize_t k, double low, double high, double size) noexcept nogil:
        self.low[k] = 0 if self.flat[k] else min(low, 0)
        self.high[k] = 0 if self.flat[k] else max(high, 0)
        self.rounding[k] = FEW_ULPS * DBL_EPSILON * size
        self.below[k] = self.above[k] = 0

    cdef void measure(self, const double* move) noexcept nogil:
        """Find the `change` of each level, and the `blur` that rounding gives it."""
        cdef Py_ssize_t i, j, k
        cdef double term
        memset(self.change, 0, self.n * sizeof(double))
        copy(self.n, self.rounding, self.blur)
        for i in range(self.d):
            if move[i] == 0:
                continue
            self.change[self.rows.m + i] = move[i]
            self.blur[self.rows.m + i] += NOISY_SHARE * fabs(move[i])
            for k in range(self.rows.by_column.starts[i], self.rows.by_column.starts[i + 1]):
                j = self.rows.by_column.indices[k]
                term = self.rows.by_column.entries[k] * move[i]
                self.change[j] += term
                self.blur[j] += NOISY_SHARE * fabs(term)

    cdef double excess(self, Py_ssize_t k) noexcept nogil:
        """By how much the measured move is above level k's limits or, if negative, below them."""
        cdef double over = self.change[k] - clip(self.change[k], self.low[k], self.high[k])
        return over if fabs(over) > self.blur[k] else 0

    cdef bint flatten(self, double* move) except -1 nogil:
        """Measure the move, once it keeps the equalities. Return whether that has changed it."""
        cdef Py_ssize_t i, k
        self.watch.spend(self.n)
        self.is_lost = False
        self.measure(move)
        for k in range(self.n):
            if self.flat[k] and self.excess(k):
                break
        else:
            return False
        for i in range(self.d):
            self.v[i] = move[i] = 0 if self.flat[self.rows.m + i] else move[i]
        if self.hull is not None and not try_prox(self.hull, self.v, self.weights, move):
            copy(self.d, self.v, move)
            self.is_lost = True
        self.measure(move)
        return True

    cdef bint note_excess(self) noexcept nogil:
        """Have the next anchor serve the measured move too. Return whether that is outside."""
        cdef Py_ssize_t k
        cdef double over
        cdef bint is_outside = self.is_lost
        for k in range(self.n):
            over = 0 if self.flat[k] else self.excess(k)
            self.above[k] = max(self.above[k], over)
            self.below[k] = max(self.below[k], -over)
            is_outside |= over != 0
        return is_outside

    cdef double entry(self) noexcept nogil:
        """The share of the way from the measured move to the anchor that lies outside."""
        cdef Py_ssize_t k
        cdef double over, gain
        cdef double share = 1 if self.is_lost else 0
        for k in range(self.n):
            over = 0 if self.flat[k] else self.excess(k)
            if over:
                gain = (self.change[k] - self.inside[k]) / over
                share = max(share, 1 / gain if gain > 1 else 1)
        return share

    cdef int place_anchor(self, const double* base, Lengths lengths) except -1 nogil:
        cdef Py_ssize_t i
        cdef double depth = DEPTH
        cdef double most = MOST_DEPTH
        for i in range(self.d):
            self.v[i] = 0
            self.t[i] = square(lengths.of(i, base[i]) or 1)
        for _ in range(MOST_DEPTH_CUTS):
            self.tighten(depth, most)
            if try_prox(self.core, self.v, self.t, self.anchor):
                return 0
            depth /= DEPTH_CUT
            most /= DEPTH_CUT
        memset(self.anchor, 0, self.d * sizeof(double))
        return 0

    cdef void tighten(self, double depth, double most) noexcept nogil:
        cdef Py_ssize_t k
        cdef double limit
        for k in range(self.n):
            limit = most * (self.high[k] - self.low[k])
            self.core_low[k] = self.low[k] + min(depth * self.below[k], limit)
            self.core_high[k] = self.high[k] - min(depth * self.above[k], limit)
        self.core.set_limits(self.core_low, self.core_high)
