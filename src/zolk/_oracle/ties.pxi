# Keeps probes on the linear equalities, so that m of them leave only d - m variables to probe.
#
# This is variable reduction, as in the reduced-gradient method. Each equality ties one variable,
# which follows whichever other variable a probe moves. The differences then give the reduced
# gradient, which is 0 in the tied variables and is f's own along every feasible direction.

cimport cython
from libc.math cimport INFINITY, fabs
from libc.string cimport memcmp, memcpy, memset

from zolk._kernels.part cimport Part
from zolk._kernels.rounding cimport CANCELLED, LEAST_METRIC, MOST_METRIC
from zolk._kernels.scalar cimport are_below, clip, square, unless_cancelled
from zolk._prox.prox cimport Prox, on_kink

# With fewer equalities than this share of the variables, the probes that ties save do not
# make up for the worse metric of the reduced problem.
cdef const double TIED_SHARE = 0.4
# An elimination may take this many operations, a tenth of a second or so.
cdef const double TIE_OPERATIONS = 2e8
# A change of ties costs a gradient, so the present ones are preferred by this factor.
cdef const double TIE_LOYALTY = 4.0
# A new tie needs this multiple of the least room, so that it lasts for some steps.
cdef const double TIE_MARGIN = 4.0


def pays_to_tie(Prox prox):
    """Whether the equalities save enough probes, and their elimination is quick."""
    cdef double m = 0 if prox.rows is None else prox.rows.equalities
    return prox.free_count > 1 and m >= TIED_SHARE * prox.free_count and (
        m * m * prox.d <= TIE_OPERATIONS)


@cython.final
cdef class Ties(Part):
    """The linear equalities, each solved for one variable, which is then said to be tied.

    Variable `tied[r]` moves by `ratios[r, i]` for each unit that a probe moves variable i.
    """

    def __init__(self, Prox prox):
        self.set_size(prox.d)
        self.declare_state(&self.state, sizeof(self.state))
        self.prox = prox
        self.capacity = min(prox.rows.equalities, prox.free_count - 1)
        self.tied = self.saved_indices("tied", self.capacity)
        self.ratios = self.saved_rows("ratios", self.capacity)
        self.before = self.scratch_indices(self.capacity)
        self.size = self.scratch(self.d)
        self.merit = self.scratch(self.d)
        self.terms = self.scratch(self.d)

    cdef bint is_sound(self) noexcept:
        return 0 <= self.state.count <= self.capacity and are_below(
            self.capacity, self.tied, self.d)

    # ---- Using the ties

    cdef bint holds(self, Py_ssize_t i) noexcept nogil:
        """Whether variable i is tied."""
        cdef Py_ssize_t r
        for r in range(self.state.count):
            if self.tied[r] == i:
                return True
        return False

    cdef void follow(
        self, const double* base, Py_ssize_t moved, const double* lower, const double* upper,
        double* point,
    ) noexcept nogil:
        """Bring the tied variables of `point` in line. `moved` is the only other one, or -1."""
        cdef Py_ssize_t i, r, b
        cdef Py_ssize_t first = max(moved, 0)
        cdef Py_ssize_t end = self.d if moved < 0 else moved + 1
        cdef double step
        for r in range(self.state.count):
            b = self.tied[r]
            step = 0
            for i in range(first, end):
                step += self.row(r)[i] * (point[i] - base[i])
            point[b] = clip(base[b] + step, lower[b], upper[b])

    cdef double slope_along(self, Py_ssize_t i, const double* a) noexcept nogil:
        """How fast a @ x changes as a probe moves variable i."""
        cdef Py_ssize_t r
        cdef double term
        cdef double total = a[i]
        cdef double size = fabs(total)
        for r in range(self.state.count):
            term = a[self.tied[r]] * self.row(r)[i]
            total += term
            size += fabs(term)
        return unless_cancelled(total, size, CANCELLED)

    cdef void narrow(self, const double* x, double* least, double* most) noexcept nogil:
        """Shrink a box until a probe of one variable keeps the tied ones within it too."""
        cdef Py_ssize_t i, r, b
        cdef double down, up, ratio
        for r in range(self.state.count):
            b = self.tied[r]
            down = least[b] - x[b]
            up = most[b] - x[b]
            for i in range(self.d):
                ratio = self.row(r)[i]
                if ratio != 0:
                    least[i] = max(least[i], x[i] + (down if ratio > 0 else up) / ratio)
                    most[i] = min(most[i], x[i] + (up if ratio > 0 else down) / ratio)

    cdef double metric_for(self, Py_ssize_t r, const double* metric) noexcept nogil:
        """Return a metric for tied variable r, which has no probes to give it one.

        It is so small that all tied variables together add to no other variable more than its own.
        """
        cdef Py_ssize_t i
        cdef double least = INFINITY
        cdef double softest = INFINITY
        for i in range(self.d):
            softest = min(softest, metric[i])
            if self.row(r)[i] != 0:
                least = min(least, metric[i] / square(self.row(r)[i]) / self.state.count)
        return clip(least if least < INFINITY else softest, LEAST_METRIC, MOST_METRIC)

    # ---- Choosing them

    cdef bint review(
        self, const double* x, Lengths lengths, const double* lower, const double* upper,
        double share,
    ) noexcept nogil:
        """Tie variables that have room while others move by this share of their size.

        Return whether the ties have changed. An equality with no such variable stays untied.
        """
        cdef Py_ssize_t i, j, r
        cdef Py_ssize_t count = self.state.count
        memset(self.size, 0, self.d * sizeof(double))
        memset(self.merit, 0, self.d * sizeof(double))
        for j in range(self.prox.free_count):
            i = self.prox.free[j]
            self.size[i] = lengths.at(i, x[i])
            if not on_kink(self.prox, i, x[i]):
                self.merit[i] = min(self.size[i], x[i] - lower[i], upper[i] - x[i])
        if self.state.complete and self.have_room(x, lower, upper, share):
            return False
        memcpy(self.before, self.tied, count * sizeof(Py_ssize_t))
        for r in range(count):
            self.merit[self.tied[r]] *= TIE_LOYALTY
        self.eliminate(share)
        return count != self.state.count or memcmp(
            self.before, self.tied, count * sizeof(Py_ssize_t)) != 0

    cdef bint have_room(
        self, const double* x, const double* lower, const double* upper, double share
    ) noexcept nogil:
        """Whether each tied variable stays in its box while another moves by this share."""
        cdef Py_ssize_t r, b
        for r in range(self.state.count):
            b = self.tied[r]
            if not min(x[b] - lower[b], upper[b] - x[b]) > share * self.swing(
                self.row(r), self.size
            ):
                return False
        return True

    cdef double swing(self, const double* row, const double* moves) noexcept nogil:
        """The most that this row changes when one variable makes its move."""
        cdef Py_ssize_t i
        cdef double most = 0
        for i in range(self.d):
            most = max(most, fabs(row[i] * moves[i]))
        return most

    cdef void eliminate(self, double share) noexcept nogil:
        """Gauss-Jordan elimination, one equality at a time, with the pivot of most merit."""
        cdef Py_ssize_t j, b
        cdef double swing
        cdef double* row
        self.state = TiesState(count=0, complete=True)
        for j in range(self.prox.rows.m):
            if self.prox.rows.lower[j] == self.prox.rows.upper[j] and (
                self.state.count < self.capacity
            ):
                row = self.row(self.state.count)
                self.prox.rows.expand(j, row)
                self.reduce(row)
                b = self.best_pivot(row)
                swing = self.swing(row, self.size)
                if fabs(row[b]) * self.merit[b] > TIE_MARGIN * share * swing:
                    self.tie(b, row)
                elif swing > 0:  # Otherwise it follows from those before.
                    self.state.complete = False

    cdef void reduce(self, double* row) noexcept nogil:
        """Write a row in terms of the variables that are not tied."""
        cdef Py_ssize_t i, r
        cdef double weight
        cdef const double* ratios
        for i in range(self.d):
            self.terms[i] = fabs(row[i])
        for r in range(self.state.count):
            weight = row[self.tied[r]]
            ratios = self.row(r)
            if weight != 0:
                row[self.tied[r]] = 0
                for i in range(self.d):
                    row[i] += weight * ratios[i]
                    self.terms[i] += fabs(weight * ratios[i])
        for i in range(self.d):
            row[i] = unless_cancelled(row[i], self.terms[i], CANCELLED)

    cdef Py_ssize_t best_pivot(self, const double* row) noexcept nogil:
        """Return the variable that can make up for the largest change of this row."""
        cdef Py_ssize_t i
        cdef Py_ssize_t best = 0
        for i in range(self.d):
            if fabs(row[i]) * self.merit[i] > fabs(row[best]) * self.merit[best]:
                best = i
        return best

    cdef void tie(self, Py_ssize_t b, double* row) noexcept nogil:
        """Solve the next row for variable b, and take b out of the rows before."""
        cdef Py_ssize_t i, r
        cdef double weight
        cdef double pivot = row[b]
        cdef double* ratios
        for i in range(self.d):
            row[i] = 0 if i == b or self.size[i] == 0 else -row[i] / pivot
        for r in range(self.state.count):
            ratios = self.row(r)
            weight = ratios[b]
            ratios[b] = 0
            if weight != 0:
                for i in range(self.d):
                    ratios[i] = unless_cancelled(
                        ratios[i] + weight * row[i], fabs(ratios[i]), CANCELLED)
        self.tied[self.state.count] = b
        self.state.count += 1
