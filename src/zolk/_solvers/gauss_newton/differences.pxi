# Measures the Jacobian by forward differences, and gives f's gradient as J.T @ r.
#
# It takes the residuals to be smooth and exact to rounding. `ModelCheck` tests that at the end.

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, sqrt

from zolk._kernels.part cimport Part
from zolk._kernels.rounding cimport LEAST_INTERVAL, LEAST_METRIC, LEAST_NOISE, MOST_METRIC
from zolk._kernels.scalar cimport clip, copy, square
from zolk._kernels.values cimport FORWARD, Estimate, Iterate
from zolk._oracle.oracle cimport Probes
from zolk._prox.prox cimport outward

# An interval is taken from at least this share of the size of the variable's start.
cdef const double LEAST_SPAN = 1e-3
# The range of the residuals counts as at least so many of their roundings.
cdef const double LEAST_RANGE = 1e4
# A column is measured again if its interval was this share of a move that spans that range, or if
# it changed the residuals by less than so many roundings.
cdef const double WIDEST_INTERVAL = 1e-2
cdef const double LEAST_CHANGE = 1e3
# It is steady if its norm changed by less than this share.
cdef const double STEADY = 0.1
# The first Jacobian is measured at most so often. A column that is not steady by then has a jump.
cdef const int MOST_ROUNDS = 6


cdef struct DifferencesState:
    double terms  # about the norm of the terms that the residuals are differences of
    double span   # the largest norm that they have had
    double noise
    int rounds    # of differences so far
    bint fresh    # whether the last were taken at the iterate
    bint retried
    bint incomplete


@cython.final
cdef class ForwardDifferences(Part):
    """Each variable's interval follows from its last column."""

    cdef public DifferencesState state
    cdef Probes probes
    cdef Jacobian jacobian
    cdef GaussNewton model
    cdef double* size      # of each variable where the method began
    cdef double* scale     # its length now
    cdef double* gradient
    cdef double* error
    cdef double* metric
    cdef double* interval
    cdef double* zeros
    cdef Py_ssize_t* skipped

    def __init__(self, Probes probes, Jacobian jacobian, GaussNewton model):
        self.set_size(probes.d)
        self.declare_state(&self.state, sizeof(self.state))
        self.probes = probes
        self.jacobian = jacobian
        self.model = model
        self.size = self.saved("size", self.d)
        self.scale = self.saved("scale", self.d)
        self.gradient = self.saved("gradient", self.d)
        self.error = self.saved("error", self.d)
        self.metric = self.saved("metric", self.d)
        self.interval = self.saved("interval", self.d)
        self.skipped = self.saved_indices("skipped", self.d)
        self.zeros = self.scratch(self.d)

    cdef inline Estimate estimate(self) noexcept nogil:
        return Estimate(
            self.gradient, self.error, self.metric, self.metric, self.interval, self.zeros,
            self.zeros, self.skipped, self.state.noise, FORWARD, noisy=False,
            incomplete=self.state.incomplete, faint=False, has_effect=NULL, walled=False)

    cdef inline double terms(self) noexcept nogil:
        return self.state.terms

    cdef inline bint are_fresh(self) noexcept nogil:
        return self.state.fresh

    # ---- The probes

    cdef void begin(self, Iterate at) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.d):
            self.size[i] = self.probes.lengths.at(i, at.x[i]) or 1
        self.move(at)

    cdef void move(self, Iterate at) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.d):
            self.scale[i] = self.probes.lengths.amend(i, at.x[i], max(self.size[i], fabs(at.x[i])))
        self.jacobian.recentre(at.x)
        self.state.fresh = False

    cdef void ask(self, Iterate at) noexcept nogil:
        cdef Py_ssize_t i, j
        for j in range(self.probes.free_count):
            i = self.probes.free[j]
            self.interval[i] = self.best_interval(i, at.x[i])
            self.aim(at, j, i, self.interval[i])
        self.state.fresh = True
        self.state.retried = False
        self.state.incomplete = False
        self.probes.ask_around(at, self.probes.free_count)

    cdef double best_interval(self, Py_ssize_t i, double x) noexcept nogil:
        """Balance rounding against the bias of a column that changes over the variable's size."""
        cdef double size = self.scale[i]
        cdef double span = max(size, fabs(x))
        if self.state.terms > 0:  # A move of `span` would change the residuals by their terms.
            span = self.state.terms / sqrt(self.metric[i])
            size = max(min(fabs(x), size), clip(span, LEAST_SPAN * size, size))
        cdef double most = max(fabs(x) / size, 1 / sqrt(DBL_EPSILON))
        cdef double share = sqrt(DBL_EPSILON * clip(span / size, 1, most))
        return max(share * size, LEAST_INTERVAL) * outward(self.probes.prox, i, x)

    cdef inline void aim(self, Iterate at, Py_ssize_t j, Py_ssize_t i, double h) noexcept nogil:
        self.probes.aim(j, i, self.probes.forward(i, at.x[i], h))

    # ---- Their values

    cdef bint take(self, Iterate at) except -1 nogil:
        """Return False if more probes were asked."""
        if not self.take_differences(at):
            return False
        self.update_model(at)
        cdef bint again = self.measure_lengths(at)
        self.jacobian.note_effects(self.model.squares)
        if again:
            self.move(at)
            self.ask(at)
        return not again

    cdef int linearise(self, Iterate at) except -1 nogil:
        """Do without differences, since the secants have kept J current."""
        self.update_model(at)
        self.jacobian.note_effects(self.model.squares)
        return 0

    cdef int update_model(self, Iterate at) except -1 nogil:
        self.jacobian.refit(self.scale)
        self.model.linearise(self.jacobian.columns, self.jacobian.r)
        copy(self.d, self.model.gradient, self.gradient)
        self.estimate_errors(at)
        return 0

    cdef bint measure_lengths(self, Iterate at) noexcept nogil:
        """Take the columns. Return whether some interval was so wrong that all are due again."""
        cdef Py_ssize_t i, j
        cdef double slope, move, h
        cdef bint again = False
        cdef bint is_last = self.state.rounds == MOST_ROUNDS - 1
        cdef double rounding = DBL_EPSILON * self.state.terms
        self.state.span = max(self.state.span, sqrt(2 * at.f))
        cdef double span = max(self.state.span, LEAST_RANGE * rounding)
        for j in range(self.probes.free_count):
            i = self.probes.free[j]
            if at.k > 0 and not self.probes.lengths.is_limited(i):
                continue
            slope = sqrt(self.model.squares[i])
            h = fabs(self.interval[i])
            move = span / slope if self.jacobian.measured[i] else 0.25 * h
            if at.k > 0 or self.state.rounds >= MOST_ROUNDS:
                self.probes.lengths.loosen(i, move)
            elif self.probes.lengths.limit(i, at.x[i], move) or self.probes.lengths.is_limited(i):
                if h > WIDEST_INTERVAL * move and not self.is_steady(i):
                    again = True
                    self.probes.lengths.loosen(i, INFINITY if is_last else move)
            elif self.probes.lengths.extend(i, at.x[i], min(
                move if slope > 0 else 1, self.probes.lengths.doubt(i)
            )):
                again |= slope * h < LEAST_CHANGE * rounding
        self.state.rounds += 1
        return again

    cdef inline bint is_steady(self, Py_ssize_t i) noexcept nogil:
        """Whether a column is as it was with the last interval. Across a jump it never is."""
        cdef double before = self.jacobian.effect[i]
        return self.jacobian.measured[i] and (
            fabs(sqrt(self.model.squares[i]) - before) < STEADY * before)

    cdef bint take_differences(self, Iterate at) noexcept nogil:
        """Return False if some were not finite, and are asked again on their other side."""
        cdef Py_ssize_t i, j
        cdef Py_ssize_t again = 0
        cdef Py_ssize_t count = self.probes.count()
        for j in range(count):
            i = self.probes.index_of(j)
            if self.jacobian.take_difference(i, count - 1 - j):
                self.jacobian.note_difference(count - 1 - j)
            else:
                self.aim(at, again, i, -self.interval[i])
                again += 1
        if again and not self.state.retried:
            self.state.retried = True
            self.probes.ask_around(at, again)
            return False
        self.state.incomplete = again > 0
        return True

    cdef void estimate_errors(self, Iterate at) noexcept nogil:
        cdef Py_ssize_t i
        cdef double total = 2 * at.f
        for i in range(self.d):
            self.metric[i] = clip(self.model.squares[i], LEAST_METRIC, MOST_METRIC)
            self.skipped[i] = not self.jacobian.measured[i]
            total += self.model.squares[i] * square(at.x[i])
        self.state.terms = sqrt(total)
        # Each residual is rounded by itself, so their errors add up as random ones do.
        cdef double rounding = DBL_EPSILON * self.state.terms
        cdef double spread = rounding * sqrt(2 * at.f / self.jacobian.d)
        self.state.noise = max(DBL_EPSILON * at.f, spread, square(rounding), LEAST_NOISE)
        for i in range(self.d):
            self.error[i] = max(spread, LEAST_NOISE) / fabs(self.interval[i]) if (
                self.interval[i] and self.model.squares[i]) else 0
