# Total variation on top of the separable part, exactly, by dynamic programming (Johnson, 2013).
#
# The forward pass keeps the derivative of the least cost of x[:i + 1] as a function of x[i].
# It is increasing and piecewise linear, with jumps at bounds and at zero. Given x[i + 1],
# the best x[i] is x[i + 1] clipped to where that derivative lies within +-weight.

cimport cython
from libc.math cimport fabs
from libc.string cimport memmove

from zolk._kernels.scalar cimport clip, copy

cdef enum:
    KNOT_WORDS = 3
    KNOTS_PER_VARIABLE = 3  # one at each end, and the kink at zero

cdef struct Knot:
    # Right of `at`, the derivative gains a*x + b.
    double at
    double a
    double b


@cython.final
cdef class Variation(Prox):
    """The prox of weight * sum(|x[i + gap] - x[i]|) along one axis, in O(d) without L1.

    Each line along that axis has `length` entries, which lie `gap` apart.
    """

    cdef double weight
    cdef Py_ssize_t length, gap
    cdef Knot* knots  # a deque, knots[head:tail], at distinct, increasing places
    cdef Py_ssize_t head, tail
    cdef double* floor
    cdef double* ceiling
    cdef double* point

    def __init__(self, penalty, double weight, Py_ssize_t length, Py_ssize_t gap):
        Prox.__init__(self, penalty)
        self.weight = weight
        self.length = length
        self.gap = gap
        self.kinked = True
        # Knots add and subtract 1/t, so unequal steps would cancel badly.
        self.scalar_step = True
        self.knots = <Knot*>self.scratch(KNOT_WORDS * (KNOTS_PER_VARIABLE * length + 2))
        self.floor = self.scratch(length)
        self.ceiling = self.scratch(length)
        self.point = self.scratch(self.d)

    cdef inline Py_ssize_t lines(self) noexcept nogil:
        return self.d // self.length

    cdef inline Py_ssize_t first_of(self, Py_ssize_t line) noexcept nogil:
        return line // self.gap * self.gap * self.length + line % self.gap

    cdef int apply(self, const double* v, const double* t, double* out) except -1 nogil:
        cdef Py_ssize_t line
        for line in range(self.lines()):
            self.solve_line(self.first_of(line), v, t[0])
            self.mark_slopes(self.first_of(line), t[0])
        copy(self.d, self.point, out)
        return 0

    cdef void solve_line(self, Py_ssize_t first, const double* v, double t) noexcept nogil:
        cdef Py_ssize_t i, j
        cdef Py_ssize_t last = self.length - 1
        cdef double a, edge, x
        cdef double w = self.weight * t
        self.head = self.tail = self.length
        for j in range(self.length):
            i = first + j * self.gap
            a = 1 + t * self.l2[i]
            edge = t * self.l1[i] + (w if j else 0)
            if self.l1[i] > 0:
                self.add_kink(2 * t * self.l1[i])
            self.floor[j] = self.cut_left(i, a, -v[i] - edge, -w if j < last else 0)
            self.ceiling[j] = self.cut_right(i, a, -v[i] + edge, w, self.floor[j])
        x = self.floor[last]
        self.point[first + last * self.gap] = x
        for j in range(last - 1, -1, -1):
            x = clip(x, self.floor[j], self.ceiling[j])
            self.point[first + j * self.gap] = x

    cdef void add_kink(self, double jump) noexcept nogil:
        """Make the derivative jump by this much at zero."""
        cdef Py_ssize_t middle
        cdef Py_ssize_t low = self.head
        cdef Py_ssize_t high = self.tail
        while low < high:
            middle = (low + high) // 2
            if self.knots[middle].at < 0:
                low = middle + 1
            else:
                high = middle
        if low == self.tail or self.knots[low].at != 0:
            memmove(self.knots + low + 1, self.knots + low, (self.tail - low) * sizeof(Knot))
            self.knots[low] = Knot(0, 0, 0)
            self.tail += 1
        self.knots[low].b += jump

    cdef inline double cut_left(
        self, Py_ssize_t i, double a, double b, double level
    ) noexcept nogil:
        """Return where the derivative reaches `level`, and flatten it left of there."""
        cdef double x
        cdef double low = self.lower[i]
        cdef double high = self.upper[i]
        cdef Knot* knot
        while self.head < self.tail:
            knot = self.knots + self.head
            if knot.at > low and (knot.at >= high or a * knot.at + b >= level):
                high = min(high, knot.at)
                break
            a += knot.a
            b += knot.b
            low = max(low, knot.at)
            self.head += 1
        x = clip((level - b) / a, low, high)
        if self.head == self.tail or self.knots[self.head].at != x:
            self.head -= 1
            self.knots[self.head] = Knot(x, 0, 0)
        self.knots[self.head].a += a
        self.knots[self.head].b += b - level
        return x

    cdef inline double cut_right(
        self, Py_ssize_t i, double a, double b, double level, double low
    ) noexcept nogil:
        """The mirror image of `cut_left`, which has left a knot at `low`."""
        cdef double x
        cdef double high = self.upper[i]
        cdef Knot* knot
        while self.tail > self.head + 1:
            knot = self.knots + self.tail - 1
            if knot.at < high and a * knot.at + b <= level:
                low = knot.at
                break
            a -= knot.a
            b -= knot.b
            high = min(high, knot.at)
            self.tail -= 1
        x = clip((level - b) / a, low, high)
        if self.knots[self.tail - 1].at != x:
            self.knots[self.tail] = Knot(x, 0, 0)
            self.tail += 1
        self.knots[self.tail - 1].a -= a
        self.knots[self.tail - 1].b += level - b
        return x

    cdef inline Py_ssize_t plateau(self, Py_ssize_t start, Py_ssize_t left) noexcept nogil:
        """Count the equal entries of the last result from this one on, of so many that are left."""
        cdef Py_ssize_t count = 1
        while count < left and self.point[start + count * self.gap] == self.point[start]:
            count += 1
        return count

    cdef void mark_slopes(self, Py_ssize_t start, double t) noexcept nogil:
        """The slope is 0 on each plateau of this line that has a variable on a bound or a kink."""
        cdef Py_ssize_t i, j, count
        cdef Py_ssize_t left = self.length
        cdef double x
        cdef bint rests
        while left:
            count = self.plateau(start, left)
            x = self.point[start]
            rests = False
            for j in range(count):
                i = start + j * self.gap
                rests |= x == self.lower[i] or x == self.upper[i] or (x == 0 < self.l1[i])
            for j in range(count):
                i = start + j * self.gap
                self.slope[i] = 0 if rests else 1 / (1 + t * self.l2[i])
            start += count * self.gap
            left -= count

    cdef int tangent(self, const double* move, double* dv, double* dx) except -1 nogil:
        cdef Py_ssize_t line
        self.lift(move, dv)
        for line in range(self.lines()):
            self.average_plateaus(self.first_of(line), dv, dx)
        self.lift(dx, dv)
        return 0

    cdef void average_plateaus(self, Py_ssize_t start, const double* dv, double* dx) noexcept nogil:
        cdef Py_ssize_t j, count
        cdef Py_ssize_t left = self.length
        cdef double total, mass
        while left:
            count = self.plateau(start, left)
            total = 0
            mass = 0
            for j in range(count):
                total += dv[start + j * self.gap]
                mass += 1 / self.slope[start + j * self.gap]
            for j in range(count):
                dx[start + j * self.gap] = total / mass
            start += count * self.gap
            left -= count

    cdef double value(self, const double* x) except? -1 nogil:
        cdef Py_ssize_t block, i
        cdef Py_ssize_t size = self.length * self.gap
        cdef double total = 0
        for block in range(self.d // size):
            for i in range(block * size + self.gap, (block + 1) * size):
                total += fabs(x[i] - x[i - self.gap])
        return Prox.value(self, x) + self.weight * total
