# The limits of the constraints, and the l1 merit function: F + sum(weight * violation).
#
# A weight follows its multiplier, up to a cap at which the subproblem lets the constraint go.

cimport cython
from libc.math cimport INFINITY, fabs, sqrt

from zolk._kernels.part cimport Part
from zolk._kernels.rounding cimport CANCELLED
from zolk._kernels.scalar cimport clip, copy
from zolk._kernels.significance cimport CLEAR_SIGMAS

# If weights this many times larger do not lower the violation, none will.
cdef const double MOST_BOOST = 1e12
# A constraint's slope counts as at least this share of its unit.
cdef const double LEAST_SLOPE = 1e-6
# However large tol is, a feasible value is within this share of its unit.
cdef const double LOOSEST_FEASIBILITY = 1e-3
# A value within this share of its unit from a limit is near it.
cdef const double NEAR_LIMIT = 1e-3
# Beside F, a violation counts at first within this factor of par.
cdef const double WEIGHT_RANGE = 100.0
# The caps grow by this factor while x stays infeasible.
cdef const double CAP_GROWTH = 100.0
# After a dead end, a trial may have this share of its violation.
cdef const double CEILING_SHARE = 0.5
# A weight exceeds its multiplier by this factor, which makes the merit function exact.
cdef const double WEIGHT_MARGIN = 1.5
# A weight that is no longer needed keeps this share each step. A sudden drop could cycle.
cdef const double WEIGHT_DECAY = 0.3
# It grows by this factor with each step on which x runs away from its constraint.
cdef const double WEIGHT_GROWTH = 10.0


cdef struct MeritState:
    double boost  # each cap, as a multiple of F's unit over the constraint's
    double unit   # of F
    double ceiling  # of a trial's violation


@cython.final
cdef class Merit(Part):
    """The exact penalty function of Han (1977) and Powell (1978), and the test of feasibility.

    Its arrays have an entry for each function. Entry 0 is f's, with no limits and a multiplier of
    1.
    """

    cdef public MeritState state
    cdef Scaling scaling
    cdef double share  # of a variable's size, by which x may miss a constraint
    cdef const double* lower
    cdef const double* upper
    cdef double* weights
    cdef double* multipliers
    cdef Py_ssize_t* matters  # whether each is on or near a limit, or has a multiplier

    def __init__(self, Scaling scaling, lower, upper, double tol):
        self.set_size(scaling.n)
        self.declare_state(&self.state, sizeof(self.state))
        self.scaling = scaling
        self.share = clip(tol * sqrt(tol), CANCELLED, LOOSEST_FEASIBILITY)
        self.lower = <double*>self.constant(lower)
        self.upper = <double*>self.constant(upper)
        self.weights = self.saved("weights", self.d)
        self.matters = self.scratch_indices(self.d)
        self.multipliers = self.saved("multipliers", self.d)
        self.state.ceiling = INFINITY
        self.reset()

    cdef void reset(self) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.d):
            self.weights[i] = 0
            self.multipliers[i] = 1 if i == 0 else 0
        self.state.boost = WEIGHT_RANGE

    cdef inline double unit(self) noexcept nogil:
        return self.state.unit

    cdef void take_unit(self, double psi_slope) noexcept nogil:
        cdef double slope = self.scaling.unit[0] + psi_slope
        self.state.unit = slope or fabs(self.scaling.model.values[0]) or 1

    # ---- Violations

    cdef inline double excess(self, Py_ssize_t i, double value) noexcept nogil:
        return fabs(value - clip(value, self.lower[i], self.upper[i]))

    cdef double span(self, Py_ssize_t i, double value) noexcept nogil:
        """The range of function i that this value shows: its size, or its way to a limit."""
        cdef double way = min(fabs(value - self.lower[i]), fabs(value - self.upper[i]))
        return max(fabs(value), way)

    cdef inline double allowance(self, Py_ssize_t i) noexcept nogil:
        """How far constraint i may be violated. Its unit serves where its gradient vanishes."""
        return self.share * (self.scaling.slope[i] + LEAST_SLOPE * self.scaling.unit[i]) + (
            CLEAR_SIGMAS * self.scaling.noise[i])

    cdef double violation(self, const double* values) noexcept nogil:
        """Return the largest violation, or 0 if the point counts as feasible."""
        cdef Py_ssize_t i
        cdef double most = 0
        cdef bint feasible = True
        for i in range(1, self.d):
            most = max(most, self.excess(i, values[i]))
            feasible &= self.excess(i, values[i]) <= self.allowance(i)
        return 0 if feasible else most

    cdef void forbid(self, const double* values) noexcept nogil:
        """After a dead end at these values, admit only trials that violate much less.

        No weight may make the penalty exact that far away. This is a filter's upper bound.
        """
        self.state.ceiling = CEILING_SHARE * self.violation(values) or self.state.ceiling

    cdef inline bint is_allowed(self, const double* values) noexcept nogil:
        return self.is_met(values, self.state.ceiling)

    cdef bint is_met(self, const double* values, double within) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(1, self.d):
            if self.excess(i, values[i]) > within:
                return False
        return True

    cdef bint has_level_violation(self) noexcept nogil:
        """Whether a constraint is broken and shows no slope, as if the sizes were far too small."""
        cdef Py_ssize_t i
        for i in range(1, self.d):
            if self.scaling.slope[i] == 0 and self.excess(i, self.scaling.model.values[i]) > 0:
                return True
        return False

    cdef double penalty(self, const double* weights, const double* values) noexcept nogil:
        cdef Py_ssize_t i
        cdef double total = 0
        for i in range(1, self.d):
            total += weights[i] * self.excess(i, values[i])
        return total

    cdef const Py_ssize_t* relevant(self, const double* values) noexcept nogil:
        """Return, for each function, whether it has a multiplier or is near a limit."""
        cdef Py_ssize_t i
        for i in range(self.d):
            self.matters[i] = self.multipliers[i] != 0 or (
                min(values[i] - self.lower[i], self.upper[i] - values[i])
                <= NEAR_LIMIT * self.scaling.unit[i] + self.allowance(i))
        return self.matters

    cdef double noise(self, const double* values) noexcept nogil:
        """Return the noise of the merit function.

        At a feasible point the multipliers set it, since weights that are left over would overstate
        it.
        """
        cdef Py_ssize_t i
        cdef double total = self.scaling.noise[0]
        cdef bint feasible = self.violation(values) == 0
        self.relevant(values)
        for i in range(1, self.d):
            if self.matters[i]:
                total += self.scaling.noise[i] * (
                    self.weight_for(i, self.multipliers[i]) if feasible else self.weights[i])
        return total

    # ---- Weights

    cdef inline double cap(self, Py_ssize_t i) noexcept nogil:
        return self.state.boost * self.par(i)

    cdef inline double par(self, Py_ssize_t i) noexcept nogil:
        """The weight at which a constraint counts as much as F."""
        return self.state.unit / (
            self.scaling.unit[i] or self.excess(i, self.scaling.model.values[i]) or 1)

    cdef inline double least_weight(self, Py_ssize_t i) noexcept nogil:
        """The least weight for the next step. A constraint with no multiplier must count too."""
        return min(self.cap(i), max(
            WEIGHT_DECAY * self.weights[i], self.par(i) / WEIGHT_RANGE))

    cdef inline double weight_for(self, Py_ssize_t i, double multiplier) noexcept nogil:
        return min(WEIGHT_MARGIN * fabs(multiplier), self.cap(i))

    cdef void adopt(self, const double* weights, const double* multipliers) noexcept nogil:
        copy(self.d, weights, self.weights)
        copy(self.d, multipliers, self.multipliers)

    cdef void hold_back(self, const double* before, const double* after) noexcept nogil:
        """Take a step that has doubled x. If a violation doubles too, the penalty is not exact."""
        cdef Py_ssize_t i
        for i in range(1, self.d):
            if 0.5 * self.excess(i, after[i]) > self.excess(i, before[i]) > self.allowance(i):
                self.weights[i] *= WEIGHT_GROWTH

    cdef bint insist(self) noexcept nogil:
        """Raise the caps, or return False if F no longer counts beside the violations."""
        if self.state.boost >= MOST_BOOST:
            return False
        self.state.boost *= CAP_GROWTH
        return True
