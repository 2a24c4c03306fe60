# Any linear constraints on top of the separable part, by a dual active-set method.
#
# The dual function of the multipliers is concave and piecewise quadratic. Semismooth Newton steps
# with an exact line search maximise it over a working set of rows, and a row leaves the set when
# its multiplier reaches zero. Then violated rows join, until there are none. Every step raises the
# dual, so no working set comes twice. docs/algorithm.md says more.

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY
from libc.string cimport memset

from zolk._kernels.rounding cimport CANCELLED, CANCELLED_SUM, FEW_ULPS
from zolk._kernels.scalar cimport clip, copy, largest_size, unless_cancelled

# Rows that are inconsistent by up to this share of their terms are taken to be meant alike.
cdef const double MOST_SLOP = 5e-10
# Each fresh start after a failure allows the rows this much more, so that its path differs.
cdef const double RESTART_SLOP = 16.0
# A warm start is not trusted if v is below this share of what its multipliers add and take away.
cdef const double FAR_OFF = 1e-8
# The dual method gets this many steps, and so many more for each row and variable. It ends
# far sooner unless rounding makes it cycle.
cdef const int LEAST_DUAL_STEPS = 1000
cdef const int DUAL_STEPS_EACH = 20


@cython.final
cdef class Polyhedron(Prox):
    """The prox under lower <= A @ x <= upper.

    The slop is the share of its terms by which a row may miss its limit. It starts at rounding, and
    is loosened only where rounding keeps the iteration from ending.
    """

    cdef Watch watch
    cdef WorkingSet working
    cdef Lagrangian lagrangian
    cdef GramFactor gram
    cdef double* compliance
    cdef double* p      # a direction for the working multipliers
    cdef double* error  # of what p is solved for
    cdef double* y      # A.T @ p, and the size of its terms
    cdef double* size
    cdef double slop    # the share of its terms by which a row may miss, in this call

    def __init__(self, penalty, RowMatrix rows, Watch watch):
        Prox.__init__(self, penalty)
        self.rows = rows
        self.watch = watch
        self.working = WorkingSet(rows)
        self.lagrangian = Lagrangian(self)
        self.gram = GramFactor(rows, watch)
        self.p = self.scratch(rows.m)
        self.compliance = self.scratch(self.d)
        self.error = self.scratch(rows.m)
        self.y = self.scratch(self.d)
        self.size = self.scratch(self.d)

    def helpers(self):
        """The factor is left out: it may grow, and it checks for itself what it holds."""
        return [self.lagrangian]

    def parts(self):
        return {"working_set": self.working}

    cdef bint is_feasible(self, const double* x) noexcept nogil:
        return self.rows.admits(x)

    cdef void set_limits(self, const double* low, const double* high) noexcept nogil:
        self.rows.set_limits(low, high)
        copy(self.d, low + self.rows.m, self.lower)
        copy(self.d, high + self.rows.m, self.upper)
        self.lagrangian.cut_pieces(self)

    cdef int apply(self, const double* v, const double* t, double* out) except -1 nogil:
        cdef Py_ssize_t i
        cdef double slop = FEW_ULPS * DBL_EPSILON
        if not self.lagrangian.begin(v, t):  # A run that has blown up gets no further.
            return Prox.apply(self, v, t, out)
        self.working.start(warm=True)
        cdef bint is_solved = self.refine(slop, out)
        if is_solved and self.is_far_off(v, t, out):
            self.working.start(warm=False)
            is_solved = self.refine(slop, out)
        while not is_solved:  # Rounding has led it astray, so take another path.
            if slop == MOST_SLOP:
                with gil:
                    raise ProxFailure("the prox of the linear constraints did not converge")
            slop = min(RESTART_SLOP * slop, MOST_SLOP)
            self.working.start(warm=False)
            is_solved = self.refine(slop, out)
        self.working.remember()
        for i in range(self.d):
            self.slope[i] = self.compliance[i] / t[i]
            out[i] = clip(out[i], self.lower[i], self.upper[i])
        return 0

    cdef bint is_far_off(self, const double* v, const double* t, const double* x) noexcept nogil:
        """Whether the multipliers leave few digits of v, as those from a far shorter step may."""
        cdef Py_ssize_t i
        cdef double least = INFINITY
        for i in range(self.d):
            if self.size[i] > 0:
                least = min(least, t[i] * self.size[i])
        return max(largest_size(self.d, v), largest_size(self.d, x)) < FAR_OFF * least < INFINITY

    # The next three return False if rounding keeps them from an answer.

    cdef bint refine(self, double slop, double* x) except -1 nogil:
        """Solve again from the multipliers found, for as long as that gains accuracy."""
        cdef double last
        cdef double drift = INFINITY
        self.combine(self.working.multipliers)
        while True:
            self.lagrangian.place(self.y)
            if not self.solve(slop, x):
                return False
            self.combine(self.working.multipliers)
            last = drift
            drift = self.lagrangian.drift(self.y, self.size)
            if not 0 < drift < 0.5 * last:
                return True

    cdef bint solve(self, double slop, double* x) except -1 nogil:
        """Ascend, and do it again while rounding on the way has left the slop looser than needed.
        """
        cdef double last = INFINITY
        while True:
            self.slop = slop
            if not self.ascend(x):
                return False
            if not max(slop, CANCELLED_SUM) < self.slop < last:
                return True
            last = self.slop

    cdef bint ascend(self, double* x) except -1 nogil:
        """Raise the dual until no row is violated, and write that point to x."""
        cdef double last
        cdef double error = INFINITY
        cdef Py_ssize_t size = self.d + self.rows.m
        for _ in range(LEAST_DUAL_STEPS + DUAL_STEPS_EACH * size):
            self.watch.spend(size + self.rows.by_row.starts[self.rows.m])
            self.lagrangian.read(x, self.compliance)
            last = error
            error = self.working.measure(x, self.slop)
            if error == 0:
                if not self.working.admit_violated(x, self.slop, self.compliance):
                    return True
                last = INFINITY
                error = self.working.measure(x, self.slop)
            if not error < 0.5 * last and self.gram.holds(
                self.working.count, self.working.rows, self.compliance
            ):  # Newton's method has met rounding.
                self.loosen()
            self.gram.factorise(self.working.count, self.working.rows, self.compliance)
            if not self.aim_at_inconsistency():
                self.step_newton(x)
            elif not self.step_flat():
                if self.slop == MOST_SLOP:
                    break
                self.loosen()
        return False

    cdef inline void loosen(self) noexcept nogil:
        self.slop = min(2 * self.slop, MOST_SLOP)

    cdef inline void combine(self, const double* weights) noexcept nogil:
        """y = A.T @ weights, over the working rows."""
        self.rows.combine(self.working.count, self.working.rows, weights, self.y, self.size)

    cdef bint aim_at_inconsistency(self) noexcept nogil:
        """Whether dependent rows ask for more than the free variables can give.

        If so, make p a direction that moves none of these variables and raises the dual.
        """
        cdef Py_ssize_t j
        cdef bint found = False
        copy(self.working.count, self.working.residual, self.p)
        self.gram.forward(self.p, self.working.allowed)
        for j in range(self.working.count):
            if not self.gram.is_dependent(j):
                self.p[j] = 0
            found |= self.p[j] != 0
        if not found:
            return False
        self.gram.backward(self.p, CANCELLED)
        cdef double explained = self.working.blur(self.p) if self.slop < MOST_SLOP else 0
        return self.working.slope(self.p) > explained

    cdef bint step_flat(self) except -1 nogil:
        """Follow p until a variable comes free or a row leaves. Return whether either happens."""
        cdef Py_ssize_t i
        cdef double step
        cdef double slope = self.working.slope(self.p)
        cdef double blur = self.working.blur(self.p)
        cdef double most = self.working.longest_step(self.p)
        self.combine(self.p)
        for i in range(self.d):
            self.y[i] = 0 if self.compliance[i] > 0 else unless_cancelled(
                self.y[i], self.size[i], CANCELLED)
        step = self.lagrangian.search_far(self.y, slope, most, min(blur, 0.5 * slope))
        if step < INFINITY:
            self.working.advance(self.p, step)
        elif slope * self.slop > blur * MOST_SLOP:
            with gil:  # The dual rises for ever, so by Farkas's lemma p proves it.
                raise Conflict(*self.working.involved(self.p))
        return step < INFINITY

    cdef int step_newton(self, double* x) except -1 nogil:
        """Follow the Newton step, and go on without each row that leaves on the way."""
        cdef double step, most, slope
        cdef double left = 1
        copy(self.working.count, self.working.residual, self.p)
        self.gram.solve(self.p, self.working.allowed, CANCELLED_SUM)
        if not self.working.slope(self.p) > self.working.blur(self.p):
            self.loosen()
        if not self.working.slope(self.p) > 0:  # What was dropped as rounding was not.
            copy(self.working.count, self.working.residual, self.p)
            memset(self.error, 0, self.working.count * sizeof(double))
            self.gram.solve(self.p, self.error, 0)
        while True:
            most = self.working.longest_step(self.p)
            slope = self.working.slope(self.p)
            step = 0
            if most > 0:
                if not slope > 0:
                    return 0
                self.combine_cleanly(self.p)
                step = self.lagrangian.search(self.y, slope, min(most, left))
            self.working.advance(self.p, step)
            left -= step
            if step < most or left <= 0:
                return 0
            self.watch.spend(self.d + self.rows.by_row.starts[self.rows.m])
            self.lagrangian.read(x, self.compliance)
            self.working.measure(x, self.slop)

    cdef void combine_cleanly(self, const double* weights) noexcept nogil:
        """The same as `combine`, less its rounding, which a huge compliance would amplify."""
        cdef Py_ssize_t i
        self.combine(weights)
        for i in range(self.d):
            self.y[i] = unless_cancelled(self.y[i], self.size[i], CANCELLED_SUM)

    cdef int tangent(self, const double* move, double* dv, double* dx) except -1 nogil:
        cdef Py_ssize_t i, j
        cdef double size
        Prox.tangent(self, move, dv, dx)
        self.gram.factorise(self.working.count, self.working.rows, self.compliance)
        for j in range(self.working.count):
            self.p[j] = self.rows.product(self.working.rows[j], dx, &size)
            self.error[j] = DBL_EPSILON * size
        self.gram.solve(self.p, self.error, CANCELLED_SUM)
        self.combine_cleanly(self.p)
        for i in range(self.d):
            dx[i] -= self.compliance[i] * self.y[i]
        self.lift(dx, dv)
        return self.watch.spend(self.d + self.rows.by_row.starts[self.rows.m])
