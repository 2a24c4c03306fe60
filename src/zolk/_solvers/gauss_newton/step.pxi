# The step of a fit: each trial minimises the model of the residuals within the trust region.
#
# A trial that fails still gives m numbers, so the next one comes from a better model, and not from
# the same line. The region is an ellipsoid, which damping enforces, after More (1978).

cimport cython
from libc.math cimport INFINITY, fabs, fmin, sqrt

from zolk._kernels.part cimport Part
from zolk._kernels.rounding cimport LEAST_INTERVAL
from zolk._kernels.scalar cimport copy, square
from zolk._kernels.values cimport Iterate
from zolk._models.models cimport Subproblem
from zolk._oracle.oracle cimport Probes
from zolk._prox.prox cimport Prox, on_kink

# The search for a damping that fits the region gets so many attempts.
cdef const int MOST_DAMPINGS = 14
# Enough trials to cross the range of a double
cdef const int MOST_TRIALS = 40
# A failed step cuts the region to no less than this share.
cdef const double REGION_CUT = 0.1
# The search for the damping moves an open end of its bracket by this factor.
cdef const double BRACKET_SHARE = 0.1
# If fresh differences fail on a step this short, they are not those of a smooth f.
cdef const double LEAST_TRUST = 1e-6
# A step that gives less than this share of its predicted decrease shrinks the region.
cdef const double POOR_RATIO = 0.1
# The first region, in radii
cdef const double FIRST_REACH = 2.0
# A variable's first radius is this multiple of its length, and follows the second of its steps.
cdef const double FIRST_RADIUS = 1.6
cdef const double RADIUS_GROWTH = 3.0
# But it is at most this share of the move that changes the residuals by their norm. That keeps a
# peak's centre within its width.
cdef const double FIRST_EFFECT = 0.3
# A step that promises this share of f takes a variable only half way to a bound, on which its term
# might vanish for good.
cdef const double EARLY_GAIN = 0.1
# A step that gives this share of its predicted decrease widens the region (More, 1978).
cdef const double GOOD_RATIO = 0.75
# A damped step may miss the region's edge by this factor, as in MINPACK.
cdef const double EDGE_SLACK = 1.1
# The most Gauss-Newton steps on a curved model, and the share of their gain at which they end
cdef const int INNER_STEPS = 4
cdef const double INNER_GAIN = 1e-3


cdef struct RegionState:
    double reach      # the share of the radii
    double predicted  # decrease of the pending trial
    double length     # of its step, as such a share
    bint is_damped
    int trials        # from this iterate


@cython.final
cdef class RegionStep(Part):
    """The Levenberg-Marquardt step, with psi, inside an ellipsoid."""

    cdef public RegionState state
    cdef Probes probes
    cdef Prox prox
    cdef Jacobian jacobian
    cdef GaussNewton model
    cdef Subproblem subproblem
    cdef double* radius
    cdef double* metric  # of the ellipsoid
    cdef double* trial
    cdef double* work
    cdef double* mask

    def __init__(self, Probes probes, Jacobian jacobian, GaussNewton model):
        self.set_size(probes.d)
        self.declare_state(&self.state, sizeof(self.state))
        self.probes = probes
        self.prox = probes.prox
        self.jacobian = jacobian
        self.model = model
        self.subproblem = Subproblem(probes.prox, model)
        self.radius = self.saved("radius", self.d)
        self.metric = self.saved("metric", self.d)
        self.trial = self.scratch(self.d)
        self.work = self.scratch(self.d)
        self.mask = self.scratch(self.d)

    def parts(self):
        return {"subproblem": self.subproblem}

    cdef bint is_sound(self) noexcept:
        return 0 <= self.state.trials <= MOST_TRIALS

    cdef inline double predicted(self) noexcept nogil:
        return self.state.predicted

    cdef inline bint was_damped(self) noexcept nogil:
        return self.state.is_damped

    cdef inline int trials(self) noexcept nogil:
        return self.state.trials

    cdef inline const double* point(self) noexcept nogil:
        return self.subproblem.solution().point

    # ---- The region

    cdef inline void begin(self) noexcept nogil:
        self.state.reach = FIRST_REACH

    cdef void shape_region(self, Iterate at) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.d):
            self.radius[i] = self.radius[i] or self.first_radius(at, i)
            self.metric[i] = 1 / square(self.radius[i])

    cdef double first_radius(self, Iterate at, Py_ssize_t i) noexcept nogil:
        cdef double move = sqrt(2 * at.f / self.model.squares[i])
        cdef double length = self.probes.lengths.at(i, at.x[i]) or 1  # A fixed variable has none.
        return max(LEAST_INTERVAL, fmin(FIRST_RADIUS * length, FIRST_EFFECT * move))

    cdef bint resize(self, double ratio, bint wild, bint measured) noexcept nogil:
        """Take a trial's gain over its prediction. Return False if no other trial would help.

        A stale Jacobian can fail on any step, however short, so that says less of the region.
        """
        cdef double length = self.state.length
        cdef double reach = self.state.reach
        if ratio > GOOD_RATIO:
            self.state.reach = max(reach, 2 * length)
        elif wild:
            self.state.reach = REGION_CUT * length
        elif not ratio >= POOR_RATIO:
            self.state.reach = max(0.5 * length, (not measured) * REGION_CUT * reach)
        # Over so short a step differences are exact, unless the residuals are noisy or rough.
        return ratio >= POOR_RATIO or not (measured and length < LEAST_TRUST)

    cdef void note_move(self, const double* x, const double* end) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.d):
            self.radius[i] = max(self.radius[i], RADIUS_GROWTH * fabs(end[i] - x[i]))

    # ---- The trials

    cdef double solve(self, Iterate at, const double* gradient) except -1 nogil:
        """Find the undamped step of a new model, and return the decrease that it predicts."""
        self.state.trials = 0
        self.shape_region(at)
        self.model.damp(0, self.metric)
        return self.subproblem.solve(at, gradient, INFINITY)

    cdef int revise(self, Iterate at, const double* size) except -1 nogil:
        """The same after a failed trial, from which the model may have learnt."""
        if not self.is_quadratic():
            self.jacobian.refit(size)
            self.model.linearise(self.jacobian.columns, self.jacobian.r)
        return self.solve_damped(at, at, 0)

    cdef bint ask(self, Iterate at, double noise) except -1 nogil:
        """Post the next trial. Return False if none is left that could show a gain."""
        cdef double* point = self.probes.point()
        cdef Iterate end = at
        copy(self.d, at.x, point)
        self.descend(at, &end)
        cdef bint is_cut = at.value - end.value > EARLY_GAIN * at.f and self.stop_short(at, point)
        if self.probes.pull_in(at.x, 1) < 1 or is_cut:
            self.predict(at, point, &end)
        self.state.predicted = at.value - end.value
        self.state.length = self.length_to(at, point)
        self.state.is_damped = EDGE_SLACK * self.state.length >= self.state.reach
        if not self.state.predicted > noise or self.state.trials == MOST_TRIALS:
            self.probes.ask_around(at, 0)
            return False
        self.state.trials += 1
        self.probes.ask(0)
        return True

    cdef bint stop_short(self, Iterate at, double* point) except -1 nogil:
        """Keep off the bounds if the model still promises a gain then. Return whether it did."""
        cdef Py_ssize_t i
        cdef Iterate end = at
        cdef bint is_cut = False
        for i in range(self.d):
            self.trial[i] = point[i]
            if point[i] != at.x[i] and point[i] in (self.prox.lower[i], self.prox.upper[i]):
                self.trial[i] = 0.5 * (at.x[i] + point[i])
                is_cut = True
        if is_cut and self.prox.separable:
            self.predict(at, self.trial, &end)
        if end.value < at.value:
            copy(self.d, self.trial, point)
        return end.value < at.value

    # ---- The model's own minimum

    cdef inline bint is_quadratic(self) noexcept nogil:
        return self.model.loss.is_linear and not self.jacobian.is_curved()

    cdef int descend(self, Iterate at, Iterate* best) except -1 nogil:
        """Find the model's best point. Its first step is already solved, with no damping."""
        cdef double reach = self.state.reach
        for _ in range(MOST_DAMPINGS):
            reach = 0.5 * self.follow_valley(at, reach, best)
            if best.value < at.value or not reach > 0:
                break
            self.model.linearise(self.jacobian.columns, self.jacobian.r)
            self.solve_damped(at, at, 0)
        return 0

    cdef double follow_valley(self, Iterate at, double reach, Iterate* best) except? -1 nogil:
        """Take Gauss-Newton steps on the model, and return the length of the first.

        They need not descend: one leaves a curved valley, and the next comes back farther along.
        """
        cdef Iterate now = at
        cdef const double* columns
        cdef double before, gain
        cdef double first = 0
        for _ in range(1 if self.is_quadratic() else INNER_STEPS):
            if first:
                self.model.linearise(columns, self.jacobian.predicted)
                self.solve_damped(at, now, 0)
            self.fit_region(at, now, reach)
            first = first or self.length_to(at, self.trial)
            before = now.value
            columns = self.predict(at, self.trial, &now)
            if now.value < best.value:
                copy(self.d, self.trial, self.probes.point())
                best[0] = Iterate(self.probes.point(), now.f, now.psi, now.value, 0)
            gain = min(at.value - best.value, best.f)
            if not fabs(before - now.value) > INNER_GAIN * gain:
                break
        return first

    cdef const double* predict(
        self, Iterate at, const double* point, Iterate* end
    ) except NULL nogil:
        """Write the model's values at this point, and return its columns there."""
        cdef double f
        cdef double psi = self.prox.value(point)
        cdef const double* columns = self.jacobian.columns
        if self.is_quadratic():
            f = at.f + self.model.change(at.x, point)
        else:
            columns = self.jacobian.predict(point)
            f = self.model.loss.value(self.jacobian.predicted)
        end[0] = Iterate(point, f, psi, f + psi, 0)
        return columns

    cdef int fit_region(self, Iterate at, Iterate now, double reach) except -1 nogil:
        """Damp the solution until it lies near the region's edge, and write it to `trial`."""
        cdef Py_ssize_t i
        cdef double damping = 0
        cdef double low = 0
        cdef double high = INFINITY
        cdef const double* end = self.subproblem.solution().point
        cdef double length = self.length_to(at, end)
        for _ in range(MOST_DAMPINGS):
            if length > EDGE_SLACK * reach:
                low = damping
            elif damping > 0 and length < reach / EDGE_SLACK:
                high = damping
            else:
                break
            damping += (length / reach - 1) * square(length) / self.shrinkage(at, end)
            if not low < damping < high:
                damping = self.fall_back(low, high, reach)
            self.solve_damped(at, now, damping)
            length = self.length_to(at, end)
        for i in range(self.d):
            self.trial[i] = end[i] if length <= EDGE_SLACK * reach else (
                at.x[i] + reach / length * (end[i] - at.x[i]))
        return 0

    cdef double shrinkage(self, Iterate at, const double* end) noexcept nogil:
        """How fast damping lowers half the squared length, while psi holds what it holds now."""
        cdef Py_ssize_t i
        cdef double total = 0
        for i in range(self.d):
            self.mask[i] = not on_kink(self.prox, i, end[i])
            self.work[i] = self.mask[i] * self.metric[i] * (end[i] - at.x[i])
        self.model.restrict(self.mask, self.prox.l2 if self.prox.weighted else NULL)
        self.model.solve(self.mask, NULL, self.work)
        for i in range(self.d):
            total += self.work[i] * self.metric[i] * (end[i] - at.x[i])
        return total

    cdef double fall_back(self, double low, double high, double reach) noexcept nogil:
        """A damping within the bracket. The gradient gives one that is surely enough for f."""
        cdef Py_ssize_t i
        cdef double total = 0
        if high == INFINITY:
            for i in range(self.d):
                total += square(self.model.gradient[i]) / self.metric[i]
            return max(sqrt(total) / reach, low / BRACKET_SHARE)
        return max(square(BRACKET_SHARE) * high, sqrt(low) * sqrt(high))

    cdef int solve_damped(self, Iterate at, Iterate now, double damping) except -1 nogil:
        """Solve the subproblem at `now`, with a pull towards the iterate."""
        cdef Py_ssize_t i
        self.model.watch.spend(self.d * self.d * self.d)
        self.model.damp(damping, self.metric)
        for i in range(self.d):
            self.work[i] = self.model.gradient[i] + damping * self.metric[i] * (now.x[i] - at.x[i])
        self.subproblem.solve(now, self.work, INFINITY)
        return 0

    cdef double length_to(self, Iterate at, const double* point) noexcept nogil:
        cdef Py_ssize_t i
        cdef double total = 0
        for i in range(self.d):
            total += self.metric[i] * square(point[i] - at.x[i])
        return sqrt(total)
