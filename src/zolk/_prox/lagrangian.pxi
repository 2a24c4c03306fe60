# The minimiser of a linearly constrained prox's Lagrangian, and the line search on its dual.
#
# For y = A.T @ multipliers, the minimiser is the separable prox of v - t * y. That is written as a
# sum of pieces clip(w, lower, upper): one for each variable, or with L1 one for each sign.
#
# w is moved step by step and not worked out afresh from y. A variable with a huge t would
# otherwise be the small difference of huge numbers, and no multiplier could place it.

cimport cython
from libc.float cimport DBL_EPSILON, DBL_MAX
from libc.math cimport INFINITY, fabs

from zolk._kernels.part cimport Part
from zolk._kernels.rounding cimport CANCELLED_SUM, FEW_ULPS, LARGE, LEAST_SIZE
from zolk._kernels.scalar cimport clip, copy

# A Newton step that crosses no kink is taken whole unless the slope turns by this share.
cdef const double OVERSHOOT = 0.25


cdef inline bint is_between(double kink, double a, double b) noexcept nogil:
    return a < kink < b or b < kink < a


@cython.final
cdef class Lagrangian(Part):
    """The point that minimises the Lagrangian, kept up to date as the multipliers move."""

    cdef Py_ssize_t n        # pieces; piece j belongs to variable j % d
    cdef double* lower
    cdef double* upper
    cdef double* l1          # signed
    cdef double* l2
    cdef double* origin      # w where y is 0
    cdef double* give        # how far w falls for each unit of y
    cdef double* w
    cdef double* rate        # the y of the search in progress, for each piece
    cdef double* far         # the other end of that search's bracket
    cdef double* middle
    cdef Py_ssize_t* crossing

    def __init__(self, Prox prox):
        self.set_size(prox.d)
        cdef Py_ssize_t i, j
        cdef Py_ssize_t d = self.d
        cdef Py_ssize_t n = 2 * d if prox.kinked else d
        self.n = n
        self.lower = self.scratch(n)
        self.upper = self.scratch(n)
        self.l1 = self.scratch(n)
        self.l2 = self.scratch(n)
        self.origin = self.scratch(n)
        self.give = self.scratch(n)
        self.w = self.scratch(n)
        self.rate = self.scratch(n)
        self.far = self.scratch(n)
        self.middle = self.scratch(n)
        self.crossing = self.scratch_indices(n)
        for j in range(n):
            i = j % d
            self.l1[j] = prox.l1[i] if j < d else -prox.l1[i]
            self.l2[j] = prox.l2[i]
        self.cut_pieces(prox)

    cdef void cut_pieces(self, Prox prox) noexcept nogil:
        cdef Py_ssize_t i, j
        cdef double lower, upper
        for j in range(self.n):
            i = self.variable(j)
            lower = prox.lower[i] if prox.lower[i] > -DBL_MAX else -INFINITY
            upper = prox.upper[i] if prox.upper[i] < DBL_MAX else INFINITY
            if self.l1[j] > 0:
                self.lower[j] = max(lower, 0)
                self.upper[j] = max(upper, 0)
            elif self.l1[j] < 0:
                self.lower[j] = min(lower, 0)
                self.upper[j] = min(upper, 0)
            elif j < self.d:
                self.lower[j] = lower
                self.upper[j] = upper

    cdef void set_l1(self, const double* l1, double more) noexcept nogil:
        """Set the L1 weights to l1 + more. Every variable must have two pieces."""
        cdef Py_ssize_t i
        for i in range(self.d):
            self.l1[i] = l1[i] + more
            self.l1[self.d + i] = -(l1[i] + more)

    cdef inline Py_ssize_t variable(self, Py_ssize_t j) noexcept nogil:
        return j if j < self.d else j - self.d

    cdef inline double piece(self, Py_ssize_t j, double w) noexcept nogil:
        return clip(w, self.lower[j], self.upper[j])

    cdef bint begin(self, const double* v, const double* t) noexcept nogil:
        """Take the arguments of a prox, and return whether they are finite."""
        cdef Py_ssize_t i, j
        cdef double factor
        cdef bint finite = True
        for j in range(self.n):
            i = self.variable(j)
            factor = 1 / (1 + t[i] * self.l2[j])
            self.origin[j] = (v[i] - t[i] * self.l1[j]) * factor
            self.give[j] = t[i] * factor
            finite &= fabs(self.origin[j]) < LARGE
        return finite

    cdef void place(self, const double* y) noexcept nogil:
        """Work w out afresh for this y."""
        cdef Py_ssize_t j
        for j in range(self.n):
            self.w[j] = self.origin[j] - self.give[j] * y[self.variable(j)]

    cdef void read(self, double* x, double* compliance) noexcept nogil:
        """Write the minimiser, and its fall for each unit of y. One on a kink counts as free."""
        cdef Py_ssize_t j
        cdef double give
        for j in range(self.n):
            give = self.give[j] if (
                self.lower[j] <= self.w[j] <= self.upper[j] and self.lower[j] < self.upper[j]
            ) else 0
            if j < self.d:
                x[j] = self.piece(j, self.w[j])
                compliance[j] = give
            else:
                x[j - self.d] += self.piece(j, self.w[j])
                compliance[j - self.d] = max(compliance[j - self.d], give)

    cdef double drift(self, const double* y, const double* size) noexcept nogil:
        """How far w has strayed from where y puts it, or 0 if rounding in their terms explains it.

        A step far out and back, as from a poor warm start, loses digits of v on the way.
        """
        cdef Py_ssize_t i, j
        cdef double w, terms
        cdef double worst = 0
        for j in range(self.n):
            i = self.variable(j)
            w = self.origin[j] - self.give[j] * y[i]
            terms = fabs(self.origin[j]) + self.give[j] * size[i]
            if fabs(self.piece(j, w) - self.piece(j, self.w[j])) > CANCELLED_SUM * terms:
                worst = max(worst, fabs(w - self.w[j]))
        return worst

    # ---- The line search. The dual's slope along y falls piecewise linearly with the step.

    cdef double search(self, const double* y, double slope, double most) noexcept nogil:
        """Step to the dual's peak along y, or by `most` if that is less. Return the step."""
        self.aim(y)
        return self.stride_out(most, &slope, 0)

    cdef double search_far(
        self, const double* y, double slope, double most, double level
    ) noexcept nogil:
        """The same, for a y along which no free variable moves, until the slope is down to `level`.

        Return inf, and stay put, if nothing would ever stop the rise.
        """
        cdef double step, length
        cdef double total = 0
        self.aim(y)
        while slope > level:
            step = self.next_kink()
            if step == INFINITY and total > 0:
                break
            length = min(max(2 * step, total), most - total)
            if not 0 < length < INFINITY:
                return length
            step = self.stride_out(length, &slope, level)
            if step == most - total:
                return most
            total += step
            if step < length:
                break
        return total

    cdef void aim(self, const double* y) noexcept nogil:
        copy(self.d, y, self.rate)
        copy(self.n - self.d, y, self.rate + self.d)

    cdef double next_kink(self) noexcept nogil:
        """Return the least step along the search's direction at which a piece meets a bound."""
        cdef Py_ssize_t j
        cdef double a, b, speed
        cdef double least = INFINITY
        for j in range(self.n):
            speed = self.give[j] * self.rate[j]
            if speed != 0 and self.lower[j] < self.upper[j]:
                a = (self.w[j] - self.lower[j]) / speed
                b = (self.w[j] - self.upper[j]) / speed
                least = min(least, a if a > 0 else INFINITY, b if b > 0 else INFINITY)
        return least

    cdef double stride_out(self, double length, double* slope, double level) noexcept nogil:
        """Go this far, or to the peak if the slope is at most `level` by then. Return how far."""
        cdef Py_ssize_t j
        for j in range(self.n):
            self.far[j] = self.moved(j, -length * self.rate[j] * self.give[j])
        cdef double far_slope = slope[0] - self.fall(self.far)
        if far_slope > level or (
            far_slope > -OVERSHOOT * slope[0] and self.choose_crossing() < 0
        ):
            self.w, self.far = self.far, self.w
            slope[0] = far_slope
            return length
        length *= self.find_peak(slope[0], far_slope, level)
        slope[0] = 0
        return length

    cdef double find_peak(self, double slope, double far_slope, double level) noexcept nogil:
        """Bisect at the kinks until none is left between w and `far`. Return the share gone."""
        cdef Py_ssize_t j = self.choose_crossing()
        cdef double share, middle_slope
        cdef double gone = 0
        cdef double left = 1
        while j >= 0:
            share = self.cut_at_kink(j)
            middle_slope = slope - self.fall(self.middle)
            if middle_slope > level:
                self.w, self.middle = self.middle, self.w
                slope = middle_slope
                gone += share * left
                left *= 1 - share
            else:
                self.far, self.middle = self.middle, self.far
                far_slope = middle_slope
                left *= share
            j = self.choose_crossing()
        share = clip(slope / (slope - far_slope), 0, 1)
        for j in range(self.n):
            self.w[j] = self.far[j] if share == 1 else self.moved(
                j, share * (self.far[j] - self.w[j]))
        return gone + share * left

    cdef Py_ssize_t choose_crossing(self) noexcept nogil:
        """Return a piece that has a kink strictly between w and `far`, or -1."""
        cdef Py_ssize_t j
        cdef Py_ssize_t count = 0
        for j in range(self.n):
            if self.lower[j] < self.upper[j] and (
                is_between(self.lower[j], self.w[j], self.far[j])
                or is_between(self.upper[j], self.w[j], self.far[j])
            ):
                self.crossing[count] = j
                count += 1
        return self.crossing[count // 2] if count else -1

    cdef double cut_at_kink(self, Py_ssize_t k) noexcept nogil:
        """Put `middle` where piece k is exactly on its kink, and return that share of the way."""
        cdef Py_ssize_t j
        cdef double a = self.w[k]
        cdef double b = self.far[k]
        cdef double kink = self.lower[k] if is_between(self.lower[k], a, b) else self.upper[k]
        cdef double share = (kink - a) / (b - a)
        for j in range(self.n):
            a = self.w[j]
            b = self.far[j]
            self.middle[j] = clip(a + share * (b - a), min(a, b), max(a, b))
        self.middle[k] = kink
        return share

    cdef double fall(self, const double* w) noexcept nogil:
        """How much less the slope is at this point than at the present one."""
        cdef Py_ssize_t j
        cdef double total = 0
        for j in range(self.n):
            total += self.rate[j] * (self.piece(j, self.w[j]) - self.piece(j, w[j]))
        return total

    cdef inline double moved(self, Py_ssize_t j, double step) noexcept nogil:
        """w + step, on a bound or at zero if only the step's rounding keeps it from there."""
        cdef double w, blur
        step = clip(step, -LARGE, LARGE)
        w = self.w[j] + step
        blur = FEW_ULPS * DBL_EPSILON * fabs(step)
        if fabs(w - self.lower[j]) <= blur:
            return self.lower[j]
        if fabs(w - self.upper[j]) <= blur:
            return self.upper[j]
        return 0 if fabs(w) <= blur + LEAST_SIZE else w
