"""ZO-L-Katyusha, which is Algorithm 1 of Zhang and Tang, with its estimator and its two baselines.

    sigma = mu_f / M,  eta = 1 / (3 theta),  y = z = w = x0
    1  for k = 0, 1, 2, ...
    2      x = theta z + w / 2 + (1/2 - theta) y
    3      draw the directions S: coordinates without replacement (Option I), or points of the unit
           sphere (Option II)
    4      g = G + d / |S| * sum over u in S of ((f(x + beta u) - f(x)) / beta - G @ u) u
    5      z' = prox of t psi at (eta sigma x + z - eta / M g) / (1 + eta sigma)
    6      y' = x + theta (z' - z)
    7      w' = y with probability p, and else w

G is the reference gradient, the forward differences of f at w. t = eta / ((1 + eta sigma) M).

No part of zolk calls f, so the loop is cut after line 3: it posts x and x + beta u as probes, and
goes on at line 4 once they have values. A round is the iterations from one w to the next. Between
rounds, a solver in _solvers/katyusha/ measures G, and passes it in as `reference`.

`Stepper` is the loop, `Katyusha` has lines 2 and 5 to 7, and `TwoPointEstimator` lines 3 and 4.
Their arithmetic is in four kernels: sampling, differences, katyusha and box_l2, in _kernels/.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport ceil, fabs, isfinite, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memset

from zolk._kernels.box_l2 cimport prox_separable
from zolk._kernels.differences cimport correction, inward
from zolk._kernels.katyusha cimport momentum_step, prox_argument
from zolk._kernels.part cimport Part
from zolk._kernels.rounding cimport LEAST_METRIC
from zolk._kernels.sampling cimport draw_from, seed_stream, uniform
from zolk._kernels.scalar cimport are_below, clip, copy, square
from zolk._kernels.table cimport Iterates, Pass, Shrinkage
from zolk._kernels.values cimport Estimate
from zolk._oracle.oracle cimport FunctionOracle, Probes
from zolk._prox.prox cimport on_kink


cdef class Stepper(Part):
    """The loop of Algorithm 1. A subclass gives the update, and the defaults suit the baselines."""

    def __init__(self, TwoPointEstimator estimator):
        self.set_size(estimator.d)
        self.declare_state(&self.state, sizeof(self.state))
        self.estimator = estimator
        self.prox = estimator.prox
        # Coordinate probes are taken around x itself, so it lives with them and is never copied.
        self.x = self.saved("x", self.d) if estimator.sphere else estimator.probes.point()
        self.w = self.saved("w", self.d)
        self.t = self.saved("t", self.d)
        self.threshold = self.saved("threshold", self.d)
        self.factor = self.saved("factor", self.d)
        self.shift = self.saved("shift", self.d)
        self.v = self.scratch(self.d)
        # Only the self-tuning methods shuffle, and only they give each variable its own step.
        cdef bint own_steps = estimator.shuffled and self.prox.weighted
        self.shrinkage = Shrinkage(
            self.threshold, self.factor, self.prox.lower, self.prox.upper,
            self.prox.uniform_weights and not own_steps, self.prox.uniform_bounds)

    cdef void tune(self, double M, Py_ssize_t epoch, const double* metric) noexcept nogil:
        """Set the step t for the constant M. It is in the `metric`, unless that is NULL."""
        cdef Py_ssize_t i
        cdef double step = self.step_for(M, epoch)
        if metric != NULL:
            self.prox.steps_for(metric, self.t)
        elif 0 < step == self.t[0]:
            return
        for i in range(self.d):
            self.t[i] = step if metric == NULL else step * self.t[i]
            self.threshold[i] = self.t[i] * self.prox.l1[i]
            self.factor[i] = 1 / (1 + self.t[i] * self.prox.l2[i])

    cdef void begin_round(self, const Estimate* reference, Py_ssize_t length) noexcept nogil:
        """Begin `length` iterations or, if that is negative, as many as line 7's coin allows."""
        self.set_length(length)
        self.reset_shift(reference)
        self.place_x()                         # line 2
        self.estimator.ask(reference, self.x)  # line 3

    cdef bint step(self, const Estimate* reference) except -1 nogil:
        """Take one iteration's values. Return True if it ended the round, and else ask again."""
        self.estimator.correct(reference, self.t, self.shift)  # line 4
        self.state.left -= 1
        if self.update():                                      # lines 5 to 7, and the next line 2
            return True
        self.estimator.undo(reference, self.t, self.shift)
        self.estimator.ask(reference, self.x)                  # line 3
        return False

    cdef const double* full_step(self, const Estimate* gradient, bint coin) except NULL nogil:
        """The (d+1)-point form: step with the whole gradient at x as g. Return the next x."""
        self.set_length(-1 if coin else 0)
        self.step_without_probes(gradient)
        self.place_x()
        return self.x

    cdef int take_free_step(self, const Estimate* reference) except -1 nogil:
        """After a restart x is w, where probes would only repeat the reference gradient."""
        self.set_length(1)
        return self.step_without_probes(reference)

    cdef int step_without_probes(self, const Estimate* gradient) except -1 nogil:
        self.reset_shift(gradient)
        self.place_x()
        self.update()
        self.keep_x()
        return 0

    cdef void set_length(self, Py_ssize_t length) noexcept nogil:
        self.state.left = length

    cdef void reset_shift(self, const Estimate* reference) noexcept nogil:
        """Set shift = t * G, to which each iteration adds the rest of t * g."""
        self.estimator.reset(reference, self.t, self.shift)

    # ---- What each update rule gives

    cdef void restart(self, const double* point) noexcept nogil:
        """Start at this point, with no momentum."""
        self.relocate(point)

    cdef void relocate(self, const double* point) noexcept nogil:
        """Go on from a better point, and keep any momentum."""
        copy(self.d, point, self.w)

    cdef double step_for(self, double M, Py_ssize_t epoch) noexcept nogil:
        """Return t for this smoothness constant, so many rounds after a restart."""
        return 1 / M

    cdef void place_x(self) noexcept nogil:
        """Write x, which the reference gradient's probes have overwritten."""
        copy(self.d, self.w, self.x)

    cdef void keep_x(self) noexcept nogil:
        """Keep what `update` wrote to x, if `place_x` could not work it out again."""
        copy(self.d, self.x, self.w)

    cdef bint update(self) except -1 nogil:
        """Step by `shift`. If that ends the round, leave the new point in w and return True."""
        return True

    cdef int repeat(
        self, FunctionOracle oracle, const Estimate* reference, int64_t most, double ceiling,
        int64_t* nit,
    ) except -1 nogil:
        """Run up to `most` iterations on a C function, while f stays below the `ceiling`.

        It counts them in `nit`. An update rule with no such fast path runs none.
        """
        return 0

    cdef void snap(self, const Estimate* reference) noexcept nogil:
        """Put on a bound or on zero those entries of w that would only creep there."""

    # ---- What solvers and checkpoints ask besides

    cdef const double* position(self) noexcept nogil:
        """Where the pending iteration stands."""
        return self.x

    cdef const double* end_point(self) noexcept nogil:
        """Where the last round ended."""
        return self.w

    cdef double select(self, const Estimate* known) noexcept nogil:
        """Sample only the variables that have a slope. Return the iterations of one sweep."""
        self.estimator.fill_pool(known)
        self.take_intervals(known)
        return self.estimator.sweep()

    cdef void take_intervals(self, const Estimate* known) noexcept nogil:
        """Take beta from the reference gradient's intervals, whenever those are new."""
        self.estimator.fit_sphere(known)

    cdef int look_beyond(self, const double* start, double alpha, double* out) except -1 nogil:
        """Write the feasible point nearest to `alpha` times the way from `start` to w."""
        cdef Py_ssize_t i
        cdef double* tiny_steps = self.shift  # The next round sets `shift` anew.
        for i in range(self.d):
            self.v[i] = start[i] + alpha * (self.w[i] - start[i])
            tiny_steps[i] = max(square(DBL_EPSILON) * self.t[i], LEAST_METRIC)
        return self.prox.apply(self.v, tiny_steps, out)  # So short a prox only projects.

    cdef bint could_ask(self, Py_ssize_t count) noexcept:
        """Whether the pending batch can have this many probes, as a checkpoint says it has."""
        return count <= self.estimator.batch

    def parts(self):
        return {"two_point": self.estimator}


@cython.final
cdef class Katyusha(Stepper):
    """The update of Algorithm 1. With theta = 0 it takes 2 / (epoch + 6), which needs no mu."""

    def __init__(self, TwoPointEstimator estimator, double theta, double p, double mu_f):
        Stepper.__init__(self, estimator)
        self.theta = theta
        self.p = p
        self.mu_f = mu_f
        self.y = self.saved("y", self.d)
        self.z = self.saved("z", self.d)
        self.z_next = self.scratch(self.d)

    cdef void restart(self, const double* point) noexcept nogil:
        """The initialisation, y = z = w."""
        self.relocate(point)
        copy(self.d, point, self.z)

    cdef double step_for(self, double M, Py_ssize_t epoch) noexcept nogil:
        """The initialisation of sigma and eta. Return the step t of line 5."""
        cdef double theta = self.theta if self.theta > 0 else 2.0 / (epoch + 6)
        cdef double sigma = self.mu_f / M
        cdef double eta = 1 / (3 * theta)
        self.state.theta = theta
        self.state.pull = eta * sigma / (1 + eta * sigma)
        return eta / ((1 + eta * sigma) * M)

    cdef void place_x(self) noexcept nogil:
        """Line 2."""
        self.kernels.couple(
            self.stride, self.state.theta, self.z, self.w, self.y, self.prox.lower, self.prox.upper,
            self.x)

    cdef bint update(self) except -1 nogil:
        """Lines 5 to 7. Line 7 comes first, because w takes y as it was before line 6."""
        cdef bint heads = self.state.left < 0 and self.estimator.toss(self.p)
        if heads:
            self.write_candidate(self.w)
        if self.prox.separable:
            self.update_separable()
        else:
            self.update_coupled()
        if self.state.left == 0:  # A round of a set length ends with no coin.
            self.write_candidate(self.w)
        return heads or self.state.left == 0

    cdef int update_coupled(self) except -1 nogil:
        """Lines 5 and 6, for any prox."""
        cdef Py_ssize_t i
        for i in range(self.d):
            self.v[i] = prox_argument(self.x[i], self.z[i], self.state.pull, self.shift[i])
        self.prox.apply(self.v, self.t, self.z_next)
        for i in range(self.d):
            momentum_step(
                self.z_next[i], self.state.theta, self.x + i, self.y + i, self.z + i,
                self.prox.lower[i], self.prox.upper[i])
        return 0

    cdef void update_separable(self) noexcept nogil:
        """The same in one vectorised pass, if psi is a box, L1 and L2."""
        cdef Iterates iterates = self.iterates()
        cdef Pass update = self.kernels.katyusha(self.stride, iterates.pull, &self.shrinkage)
        update(self.stride, &iterates, &self.shrinkage)

    cdef Iterates iterates(self) noexcept nogil:
        self.backward = not self.backward
        return Iterates(
            self.x, self.y, self.z, self.shift, self.state.pull, self.state.theta, self.backward)

    cdef void write_candidate(self, double* out) noexcept nogil:
        """Write y, which line 7 may make the next w."""
        cdef Py_ssize_t i
        for i in range(self.d):
            out[i] = clip(self.y[i], self.prox.lower[i], self.prox.upper[i])

    cdef void keep_x(self) noexcept nogil:
        """Nothing is needed, since line 2 gives x from z, w and y."""

    cdef int repeat(
        self, FunctionOracle oracle, const Estimate* reference, int64_t most, double ceiling,
        int64_t* nit,
    ) except -1 nogil:
        if self.prox.separable and self.estimator.batch == 1 and not self.estimator.sphere:
            fused_loop(
                self, self.estimator, self.estimator.probes, oracle, reference, most, ceiling, nit)
        return 0

    # ---- Beyond the paper: finite sums, a rolling reference, and self-tuning

    cdef void ask_at_reference(self, const Estimate* reference) noexcept nogil:
        """Begin an iteration on a sample, whose control variate is that sample's slopes at w."""
        copy(self.d, self.w, self.x)
        self.estimator.draw()
        self.estimator.aim(reference, self.x)

    cdef void ask_again_at_x(self, const Estimate* reference) noexcept nogil:
        """Subtract the correction at w, so that the one at x leaves their difference."""
        memset(self.v, 0, self.d * sizeof(double))
        self.estimator.correct(reference, self.t, self.v)
        self.reset_shift(reference)
        self.kernels.axpy(self.stride, -1, self.v, self.shift)
        self.place_x()
        self.estimator.aim(reference, self.x)
        self.estimator.probes.mark_iteration()

    cdef bint take_step(self, const Estimate* reference) except -1 nogil:
        """Lines 4 to 7, with no new probes. Return True if the coin moved w."""
        self.estimator.correct(reference, self.t, self.shift)
        return self.update()

    cdef void anchor(self, const double* point) noexcept nogil:
        """Make this point w, once its rolling gradient is whole."""
        copy(self.d, point, self.w)

    cdef void relocate(self, const double* point) noexcept nogil:
        copy(self.d, point, self.w)
        copy(self.d, point, self.y)

    cdef void snap(self, const Estimate* reference) noexcept nogil:
        """w averages past z, so it lags. Move it to a kink that z is on, if F falls all the way."""
        cdef Py_ssize_t i
        cdef double away, slope
        if not self.prox.separable:
            return
        for i in range(self.d):
            away = self.w[i] - self.z[i]
            if away != 0 and on_kink(self.prox, i, self.z[i]):
                slope = reference.gradient[i] + self.prox.l2[i] * self.z[i]
                slope += self.prox.l1[i] if self.w[i] > 0 else -self.prox.l1[i]
                if slope / away > reference.metric[i]:
                    self.w[i] = self.y[i] = self.z[i]


@cython.final
cdef class TwoPointEstimator(Part):
    """Lines 3 and 4: the gradient estimate g, from f at x and at one more point for each direction.

    g is the control variate G plus a correction along the directions. It is kept as
    shift = t * g, so that a few coordinates change only a few entries. Unless it is `controlled`,
    G is zero. With `shuffled`, no coordinate comes again before all have had their turn.
    """

    def __init__(
        self, Probes probes, seed, Py_ssize_t batch, bint sphere, bint shuffled, bint controlled
    ):
        self.set_size(probes.d)
        self.declare_state(&self.state, sizeof(self.state))
        self.probes = probes
        self.prox = probes.prox
        self.batch = batch
        self.sphere = sphere
        self.shuffled = shuffled
        seed_stream(&self.state.stream, seed[0], seed[1], seed[2])
        self.pool = self.saved_indices("pool", self.d)
        if not controlled:
            self.zeros = self.scratch(self.d)
        if sphere:
            self.radius = self.saved("radius", self.d)
            self.weight = self.saved("weight", self.d)
        self.fill_pool(NULL)

    # ---- Line 3

    cdef void ask(self, const Estimate* reference, const double* x) noexcept nogil:
        """Draw S, and post an iteration's probes. For coordinates, x must be the probes' point."""
        self.draw()
        self.aim(reference, x)
        self.probes.mark_iteration()

    cdef void draw(self) noexcept nogil:
        cdef Py_ssize_t count = min(self.batch, self.state.size)
        if self.sphere:
            self.draw_directions(count)
        else:
            self.draw_coordinates(count)

    cdef void draw_coordinates(self, Py_ssize_t count) noexcept nogil:
        """Option I."""
        cdef Py_ssize_t j
        cdef Py_ssize_t size = self.state.size
        cdef Py_ssize_t taken = self.state.taken if self.shuffled else 0
        for j in range(count):
            if taken == size:
                taken = 0
            self.probes.aim(j, draw_from(&self.state.stream, self.pool, size, taken), 0)
            taken += 1
        self.state.taken = taken

    cdef void draw_directions(self, Py_ssize_t count) noexcept nogil:
        """Option II. Each direction is stored as beta * u."""
        cdef Py_ssize_t j
        cdef double* u
        for j in range(count):
            u = self.probes.direction(j)
            self.kernels.draw_normal(&self.state.stream, self.state.size, u)
            if self.state.size < self.d:
                self.spread(u)
            self.kernels.to_sphere(self.stride, self.radius, u)
            self.probes.aim(j, j, 1)

    cdef void spread(self, double* u) noexcept nogil:
        """Move the first entries of u to the variables of the pool, which is sorted."""
        cdef Py_ssize_t i
        cdef Py_ssize_t k = self.state.size - 1
        for i in range(self.d - 1, -1, -1):
            if k >= 0 and self.pool[k] == i:
                u[i] = u[k]
                k -= 1
            else:
                u[i] = 0

    cdef void aim(self, const Estimate* reference, const double* x) noexcept nogil:
        """Post x, and x + beta * u for each direction u that was last drawn."""
        cdef Py_ssize_t i, j
        cdef Py_ssize_t count = min(self.batch, self.state.size)
        self.probes.ask(count)
        if self.sphere:  # Its centre moves inward from x, so that all of it is inside the box.
            self.kernels.centre(
                self.stride, x, self.radius, self.probes.lower, self.probes.upper,
                self.probes.point())
            self.probes.mark_rays(self.prox.separable)
            return
        for j in range(count):
            i = self.probes.index_of(j)
            self.probes.aim(j, i, inward(
                x[i], reference.interval[i], self.probes.lower[i], self.probes.upper[i]))

    cdef void fit_sphere(self, const Estimate* known) noexcept nogil:
        """Give the sphere a radius in each variable of the pool: beta, if that fits its bounds."""
        cdef Py_ssize_t i, k
        if not self.sphere:
            return
        memset(self.radius, 0, self.d * sizeof(double))
        memset(self.weight, 0, self.d * sizeof(double))
        for k in range(self.state.size):
            i = self.pool[k]
            self.radius[i] = min(
                fabs(known.interval[i]), 0.5 * (self.probes.upper[i] - self.probes.lower[i]))
            self.weight[i] = 1 / square(self.radius[i])

    # ---- Line 4

    cdef void reset(self, const Estimate* reference, const double* t, double* shift) noexcept nogil:
        """Set shift = t * G."""
        self.kernels.multiply(self.stride, t, control_variate(self, reference), shift)

    cdef void correct(
        self, const Estimate* reference, const double* t, double* shift
    ) noexcept nogil:
        """Turn shift = t * G into t * g. A probe that failed adds nothing.

        A solver that knows f's curvatures has the differences' bias taken out as well.
        """
        if self.sphere:
            self.correct_along_directions(reference, t, shift)
        else:
            self.correct_along_coordinates(reference, t, shift)

    cdef void correct_along_coordinates(
        self, const Estimate* reference, const double* t, double* shift
    ) noexcept nogil:
        cdef Py_ssize_t i, j
        cdef double h, rise, expected, change
        cdef double weight = <double>self.state.size / self.probes.count()  # d / |S|
        cdef const double* G = control_variate(self, reference)
        cdef const double* x = self.probes.point()
        cdef double f = self.probes.base_value()
        for j in range(self.probes.count()):
            i = self.probes.index_of(j)
            h = self.probes.position_of(j) - x[i]
            rise = self.probes.value_of(j) - f
            expected = 0.5 * reference.curvature[i] * h + G[i]
            change = correction(rise, h, expected, t[i] * weight)
            if isfinite(change):
                shift[i] += change

    cdef void correct_along_directions(
        self, const Estimate* reference, const double* t, double* shift
    ) noexcept nogil:
        cdef Py_ssize_t j
        cdef double change
        cdef const double* u  # times beta
        for j in range(self.probes.count()):
            u = self.probes.direction(j)
            change = self.probes.value_of(j) - self.probes.base_value()
            change -= self.kernels.dot(self.stride, control_variate(self, reference), u)
            change -= 0.5 * self.kernels.weighted_dot(self.stride, u, u, reference.curvature)
            change *= <double>self.state.size / self.probes.count()  # d / |S|
            if isfinite(change):
                self.kernels.add_direction(self.stride, change, t, u, self.weight, shift)

    cdef void undo(self, const Estimate* reference, const double* t, double* shift) noexcept nogil:
        """Set shift = t * G again, where `correct` has changed it."""
        cdef Py_ssize_t i, j
        cdef const double* G = control_variate(self, reference)
        if self.sphere:
            self.reset(reference, t, shift)
            return
        for j in range(self.probes.count()):
            i = self.probes.index_of(j)
            shift[i] = t[i] * G[i]

    # ---- Line 7's coin, and the variables that take part

    cdef bint toss(self, double p) noexcept nogil:
        return uniform(&self.state.stream) < p

    cdef void fill_pool(self, const Estimate* known) noexcept nogil:
        """Take all that their bounds leave free or, with `known`, those that have a slope."""
        cdef Py_ssize_t i, j
        self.state.size = 0
        self.state.taken = 0
        for j in range(self.prox.free_count):
            i = self.prox.free[j]
            if known == NULL or (not known.skipped[i] and known.error[i] > 0):
                self.pool[self.state.size] = i
                self.state.size += 1

    cdef double sweep(self) noexcept nogil:
        """How many iterations give every variable of the pool a turn."""
        return max(1.0, ceil(<double>self.state.size / self.batch))

    cdef bint is_sound(self) noexcept:
        return 0 <= self.state.taken <= self.state.size <= self.d and are_below(
            self.d, self.pool, self.d)


cdef inline const double* control_variate(
    TwoPointEstimator estimator, const Estimate* reference
) noexcept nogil:
    return reference.gradient if estimator.zeros == NULL else estimator.zeros


@cython.final
cdef class ProximalGradient(Stepper):
    """The paper's two baselines, whose update is x' = prox of t psi at x - t g.

    With the control variate it is ZO-SVRG. Without, it is the projected gradient method, whose
    step must be `diminishing`.
    """

    cdef bint diminishing

    def __init__(self, TwoPointEstimator estimator, bint diminishing):
        Stepper.__init__(self, estimator)
        self.diminishing = diminishing

    cdef double step_for(self, double M, Py_ssize_t epoch) noexcept nogil:
        return 1 / (M * sqrt(1.0 + epoch)) if self.diminishing else 1 / M

    cdef bint update(self) except -1 nogil:
        cdef Py_ssize_t i
        if self.prox.separable:
            self.kernels.descend(self.stride, self.x, self.shift, &self.shrinkage)
        else:
            for i in range(self.d):
                self.v[i] = self.x[i] - self.shift[i]
            self.prox.apply(self.v, self.t, self.x)
        if self.state.left == 0:
            copy(self.d, self.x, self.w)
        return self.state.left == 0


cdef int fused_loop(
    Katyusha stepper, TwoPointEstimator estimator, Probes probes, FunctionOracle oracle,
    const Estimate* reference, int64_t most, double ceiling, int64_t* nit,
) except -1 nogil:
    """Algorithm 1 in one loop, for a C function, one coordinate at a time, and a separable psi.

    Such an iteration takes less time than the calls between the parts above. This loop gives their
    bits, and leaves to them any iteration in which the coin shows heads or a value is unusual.
    """
    cdef Iterates it = stepper.iterates()
    cdef Shrinkage prox = stepper.shrinkage
    cdef Py_ssize_t n = stepper.stride
    cdef Pass update = stepper.kernels.katyusha(n, it.pull, &prox)
    cdef double d = stepper.prox.free_count
    cdef Py_ssize_t i = probes.index_of(0)
    cdef double position = probes.position_of(0)
    cdef double f, moved, x, y, z, change
    for _ in range(most):
        x, y, z = it.x[i], it.y[i], it.z[i]
        # Line 4
        oracle.call(it.x, &f)
        it.x[i] = position  # It stays for the pass, whose result for it is replaced anyway.
        moved = oracle.call_unchecked(it.x)
        change = correction(moved - f, position - x, reference.gradient[i], stepper.t[i] * d)
        # Line 7
        if oracle.trap.sprung or not (
            f < ceiling and isfinite(change) and estimator.toss_tails(stepper.p)
        ):
            it.x[i] = x
            probes.store(f)
            oracle.trap.check(moved)
            probes.store(moved)
            break
        # Lines 5, 6 and 2. The pass leaves out the correction, so that it need not wait for f.
        update(n, &it, &prox)
        it.backward = not it.backward
        update_again(&it, &prox, i, x, y, z, change)
        nit[0] += 1
        # Line 3
        i = estimator.draw_one()
        position = inward(it.x[i], reference.interval[i], prox.lower[i], prox.upper[i])
        probes.ask_next(i, position)
    return 0


cdef inline void update_again(
    const Iterates* it, const Shrinkage* prox, Py_ssize_t i, double x, double y, double z,
    double change,
) noexcept nogil:
    """Update variable i from its old x, y and z, with this much added to its shift."""
    cdef double lower = prox.lower[i]
    cdef double upper = prox.upper[i]
    cdef double v = prox_argument(x, z, it.pull, it.shift[i] + change)
    cdef double z_next = prox_separable(v, prox.threshold[i], prox.factor[i], lower, upper)
    momentum_step(z_next, it.theta, &x, &y, &z, lower, upper)
    it.x[i] = x
    it.y[i] = y
    it.z[i] = z


cdef enum:
    SAMPLING, DIFFERENCES, UPDATE


def repeat(Stepper stepper, str kernel, Py_ssize_t times):
    """Run "sampling", "differences", "update" or "prox" over and over, for a benchmark to time.

    This spoils the stepper's run.
    """
    cdef int which = ["sampling", "differences", "update", "prox"].index(kernel)
    cdef Part call = Part(stepper.d)
    cdef Estimate reference
    reference.gradient = reference.curvature = call.scratch(stepper.d)
    reference.interval = stepper.t  # Any positive numbers will do.
    stepper.begin_round(&reference, -1)
    for _ in range(times):
        if which == SAMPLING:
            stepper.estimator.ask(&reference, stepper.x)
        elif which == DIFFERENCES:
            stepper.estimator.correct(&reference, stepper.t, stepper.shift)
            stepper.estimator.undo(&reference, stepper.t, stepper.shift)
        elif which == UPDATE:
            stepper.update()
        else:
            stepper.prox.apply(stepper.x, stepper.t, stepper.v)
