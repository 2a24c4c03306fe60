# The declarations of the parts in this folder, with the methods that are inline for speed.

cimport cython
from libc.math cimport INFINITY, fabs, sqrt
from libc.stdint cimport int64_t

from zolk._kernels.differences cimport inward
from zolk._kernels.part cimport Part
from zolk._kernels.rounding cimport LEAST_UNIT
from zolk._kernels.sampling cimport Stream
from zolk._kernels.scalar cimport copy
from zolk._kernels.values cimport Iterate
from zolk._prox.prox cimport Prox, RowMatrix, Watch

cdef extern from *:
    # x0 sets a length up to this multiple of the present |x|, or of 1.
    const double FAR_START "10.0"
    # A variable near 0 gives no hint of its size, which is then taken to be this.
    const double LEAST_OWN_SIZE "2.0"


@cython.final
cdef class Lengths(Part):
    cdef Prox prox
    cdef const double* scale  # or NULL
    cdef double* start        # x0
    cdef double* bound        # that the values have set: above 0 the most, below 0 minus the least

    cdef void begin(self, const double* x0) noexcept nogil
    cdef bint limit(self, Py_ssize_t i, double x, double move) noexcept nogil
    cdef void cut(self, const double* x) noexcept nogil
    cdef void loosen(self, Py_ssize_t i, double move) noexcept nogil
    cdef void take_over(self, Lengths other) noexcept nogil
    cdef bint lift_limits(self) noexcept nogil
    cdef void retract(self, Py_ssize_t i, double move) noexcept nogil
    cdef bint extend(self, Py_ssize_t i, double x, double move) noexcept nogil
    cdef double doubt(self, Py_ssize_t i) noexcept nogil

    cdef inline bint is_limited(self, Py_ssize_t i) noexcept nogil:
        return self.bound[i] > 0

    cdef inline double of(self, Py_ssize_t i, double x) noexcept nogil:
        """The length of variable i at x. x0 counts too, since x may be passing through 0."""
        cdef double guess = min(fabs(self.start[i]) or 1, FAR_START * max(fabs(x), 1))
        guess = self.amend(i, x, max(fabs(x), guess))
        return min(guess, self.prox.upper[i] - self.prox.lower[i])

    cdef inline double at(self, Py_ssize_t i, double x) noexcept nogil:
        """The same by x alone, for a method that begins there."""
        cdef double guess = self.amend(i, x, fabs(x) if fabs(x) > LEAST_UNIT else 1)
        return min(guess, self.prox.upper[i] - self.prox.lower[i])

    cdef inline double own_size(self, Py_ssize_t i, double x) noexcept nogil:
        """How far a probe may go with no proof that f is still simple there."""
        return self.amend(i, x, max(LEAST_OWN_SIZE, 0.5 * fabs(x)))

    cdef inline double amend(self, Py_ssize_t i, double x, double guess) noexcept nogil:
        """A guess at that length, as the user and the values have corrected it.

        The way that x has come is a length too, such as that of a valley.
        """
        cdef double way = fabs(x - self.start[i])
        if self.scale != NULL:
            guess = max(self.scale[i], min(way, guess))
        if self.bound[i] > 0:
            return min(guess, max(self.bound[i], way))
        return max(guess, -self.bound[i])


cdef inline double move_by(double change, double slope, double curvature) noexcept nogil:
    """The move at which a parabola of this slope and curvature has risen by `change`."""
    return 2 * change / (slope + sqrt(slope * slope + 2 * curvature * change))


cdef struct TiesState:
    Py_ssize_t count
    bint complete  # whether every equality is tied, or follows from those that are


@cython.final
cdef class Ties(Part):
    cdef public TiesState state
    cdef Prox prox
    cdef Py_ssize_t capacity
    cdef Py_ssize_t* tied
    cdef double* ratios
    cdef Py_ssize_t* before
    cdef double* size   # of each variable; 0 if its bounds fix it
    cdef double* merit  # its room to move, up to that size
    cdef double* terms

    cdef inline Py_ssize_t count(self) noexcept nogil:
        return self.state.count

    cdef inline double* row(self, Py_ssize_t r) noexcept nogil:
        return self.ratios + r * self.stride

    # For the probes and the gradient estimator
    cdef bint holds(self, Py_ssize_t i) noexcept nogil
    cdef void follow(
        self, const double* base, Py_ssize_t moved, const double* lower, const double* upper,
        double* point) noexcept nogil
    cdef double slope_along(self, Py_ssize_t i, const double* a) noexcept nogil
    cdef void narrow(self, const double* x, double* least, double* most) noexcept nogil
    cdef double metric_for(self, Py_ssize_t r, const double* metric) noexcept nogil
    cdef bint review(
        self, const double* x, Lengths lengths, const double* lower, const double* upper,
        double share) noexcept nogil

    # Its own
    cdef bint have_room(
        self, const double* x, const double* lower, const double* upper, double share
    ) noexcept nogil
    cdef double swing(self, const double* row, const double* moves) noexcept nogil
    cdef void eliminate(self, double share) noexcept nogil
    cdef void reduce(self, double* row) noexcept nogil
    cdef Py_ssize_t best_pivot(self, const double* row) noexcept nogil
    cdef void tie(self, Py_ssize_t b, double* row) noexcept nogil


cdef struct TermsState:
    Stream stream
    Py_ssize_t drawn  # the size of the sample; 0 stands for all terms
    int64_t since     # evaluations before these terms were chosen
    double spent      # the terms that those took


@cython.final
cdef class Terms(Part):
    cdef public TermsState state
    cdef Py_ssize_t n, capacity
    cdef Py_ssize_t* index

    cdef inline Py_ssize_t size(self) noexcept nogil:
        return self.state.drawn or self.n

    cdef inline double spent(self, int64_t nfev) noexcept nogil:
        return self.state.spent + <double>(nfev - self.state.since) * self.size()

    cdef object sample(self)
    cdef void choose(self, Py_ssize_t size, int64_t nfev) noexcept nogil
    cdef void draw(self, Py_ssize_t size) noexcept nogil


@cython.final
cdef class Loss(Part):
    cdef int kind
    cdef Py_ssize_t count  # of the outputs that give f. The rest are the values of constraints.
    cdef double scale
    cdef bint is_linear

    cdef double value(self, const double* r) noexcept nogil
    cdef void weigh(
        self, const double* r, double least, double* slope, double* weight) noexcept nogil


cdef struct ResidualsState:
    Py_ssize_t next  # the slot to write
    Py_ssize_t held  # evaluations
    bint has_best


@cython.final
cdef class Residuals(Part):
    # An evaluation's age counts those that came after it.
    cdef public ResidualsState state
    cdef Loss loss
    cdef Py_ssize_t n, slots
    cdef double* rows
    cdef double* points
    cdef double* values
    cdef double* best
    cdef double* best_point
    cdef double* lower  # the limits of the constraints if they act as a barrier, or NULL
    cdef double* upper

    cdef inline Py_ssize_t slot(self, Py_ssize_t age) noexcept nogil:
        cdef Py_ssize_t slot = self.state.next - 1 - age
        return slot + self.slots if slot < 0 else slot

    cdef inline const double* outputs(self, Py_ssize_t age) noexcept nogil:
        return self.rows + self.slot(age) * self.stride

    cdef inline const double* point(self, Py_ssize_t age) noexcept nogil:
        return self.points + self.slot(age) * self.n

    cdef inline double value_at(self, Py_ssize_t age) noexcept nogil:
        return self.values[self.slot(age)]

    cdef inline Py_ssize_t held(self) noexcept nogil:
        return self.state.held

    cdef inline const double* pinned(self) noexcept nogil:
        return self.best if self.state.has_best else NULL

    cdef inline double* next_outputs(self) noexcept nogil:
        return self.rows + self.state.next * self.stride

    cdef inline double* next_point(self) noexcept nogil:
        return self.points + self.state.next * self.n

    cdef inline double close(self) noexcept nogil:
        """Accept the point and the outputs that were written to the next slot. Return f there."""
        self.values[self.state.next] = self.loss.value(self.next_outputs())
        if self.has_barrier() and self.violation(self.next_outputs()) > 0:
            self.values[self.state.next] += INFINITY
        self.state.next = self.state.next + 1 if self.state.next + 1 < self.slots else 0
        self.state.held = min(self.state.held + 1, self.slots - 1)
        return self.value_at(0)

    cdef inline bint has_barrier(self) noexcept nogil:
        return self.lower != NULL

    cdef double violation(self, const double* outputs) noexcept nogil
    cdef const double* find(self, const double* x) noexcept nogil
    cdef void pin(self, const double* x) noexcept nogil
    cdef void pin_outputs(self, const double* x, const double* outputs) noexcept nogil
    cdef bint is_same(self, const double* x, const double* y) noexcept nogil


cdef struct Span:
    double lower
    double upper


cdef struct Batch:
    int64_t nfev
    Py_ssize_t count
    Py_ssize_t cursor  # the next probe to evaluate; -1 stands for the base point
    double base_value
    bint rays          # probe j is base + position[j] * directions[index[j]], clipped;
    #                    otherwise it is base with base[index[j]] = position[j]
    bint rows          # if so, probe j is row j of `directions` itself, and is feasible
    bint rivals        # whether a probe that moves many variables may be returned as a result
    bint feasible      # whether the base point may be returned as a result
    bint iteration     # whether these probes make one stochastic iteration
    Py_ssize_t signs   # If not 0, probe j is a random corner of a box: rows 2 b and 2 b + 1 of
    #                    `directions`, for b = j // signs. Direction j % signs picks between them.
    int64_t key        # from which those directions are drawn
    int64_t seed       # of f, if it takes one
    int64_t inherited  # evaluations by the methods that ran before


@cython.final
cdef class Probes(Part):
    # Most methods are inline, because an iteration of a few nanoseconds calls several.
    cdef public Batch state
    cdef Prox prox
    cdef readonly Lengths lengths
    cdef Py_ssize_t capacity
    cdef Py_ssize_t direction_count
    cdef bint is_seeded
    cdef readonly Py_ssize_t width  # how many numbers a point and its residuals take
    cdef const double* max_step  # or NULL
    cdef double* lower  # the bounds, narrowed to max_step around the iterate
    cdef double* upper
    cdef Terms terms    # or None, if f is no finite sum
    cdef Ties ties      # or None
    cdef readonly Relay relay  # or None, if f may be called outside the linear constraints
    cdef readonly Residuals residuals  # or None, if an evaluation gives f alone
    cdef double* least  # how far one variable may go from the iterate, with the tied ones following
    cdef double* most
    cdef Py_ssize_t* free  # the variables to probe: those that are neither fixed nor tied
    cdef Py_ssize_t free_count
    cdef double* base
    cdef Py_ssize_t* index
    cdef double* position
    cdef double* directions
    cdef double* values

    # ---- Asking

    cdef void centre_on(self, const double* x) noexcept nogil
    cdef void narrow_for_ties(self, const double* x) noexcept nogil
    cdef bint review_ties(self, const double* x, bint noisy) noexcept nogil
    cdef double shared_room(self, Py_ssize_t i, double x, int side) noexcept nogil
    cdef bint moves_alone(self, Py_ssize_t i) noexcept nogil
    cdef bint allows(self, const double* point) noexcept nogil
    cdef double pull_in(self, const double* x, double share) noexcept nogil

    cdef inline Span span(self, Py_ssize_t i, double x, double reach) noexcept nogil:
        """Where probes of variable i may go from the iterate.

        That is within any kept rows, if they leave this reach on one side: outside is dearer.
        """
        cdef Span inner
        if self.relay is not None:
            inner.lower = max(self.least[i], self.relay.room.least[i])
            inner.upper = min(self.most[i], self.relay.room.most[i])
            if max(x - inner.lower, inner.upper - x) >= reach:
                return inner
        return Span(self.least[i], self.most[i])

    cdef inline double forward(self, Py_ssize_t i, double x, double h) noexcept nogil:
        """Where a forward probe goes that would move variable i by h."""
        cdef Span span = self.span(i, x, fabs(h))
        return inward(x, h, span.lower, span.upper)

    cdef inline double slope_along(self, Py_ssize_t i, const double* a) noexcept nogil:
        """How fast a @ x changes as a probe moves variable i."""
        return a[i] if self.ties is None else self.ties.slope_along(i, a)

    cdef inline double* point(self) noexcept nogil:
        """The base point. Whoever asks next may build its point here, to save a copy."""
        return self.base

    cdef inline double* direction(self, Py_ssize_t row) noexcept nogil:
        return self.directions + row * self.stride

    cdef inline void aim(self, Py_ssize_t j, Py_ssize_t index, double position) noexcept nogil:
        """Make probe j move variable `index` to `position` or, as a ray, follow that direction."""
        self.index[j] = index
        self.position[j] = position

    cdef inline void ask(self, Py_ssize_t count) noexcept nogil:
        """Ask for f at `point()`, and at the first `count` probes around it."""
        self.state.count = count
        self.state.cursor = -1
        self.state.rays = False
        self.state.rows = False
        self.state.signs = 0
        self.state.rivals = False
        self.state.iteration = False
        self.state.feasible = True

    cdef inline void ask_at(self, const double* x, Py_ssize_t count) noexcept nogil:
        copy(self.d, x, self.base)
        self.ask(count)

    cdef inline void ask_around(self, Iterate at, Py_ssize_t count) noexcept nogil:
        """Ask for the probes alone, since f at the iterate is known."""
        self.ask_at(at.x, count)
        self.state.cursor = 0
        self.state.base_value = at.f
        self.state.rivals = True

    cdef inline Py_ssize_t most_points(self) noexcept nogil:
        return self.direction_count

    cdef inline void ask_points(self, Iterate at, Py_ssize_t count) noexcept nogil:
        """Ask for feasible points that have been written in place of the first directions."""
        self.ask_around(at, count)
        self.state.rows = True

    cdef inline void ask_with_points(self, Py_ssize_t count) noexcept nogil:
        """The same, and for f at `point()`."""
        self.ask(count)
        self.state.rows = True

    cdef inline void ask_points_alone(self, Py_ssize_t count) noexcept nogil:
        """The same, with no base point."""
        self.ask_with_points(count)
        self.state.cursor = 0

    cdef inline void ask_corners(
        self, Iterate at, Py_ssize_t signs, Py_ssize_t boxes, int64_t key
    ) noexcept nogil:
        """Ask for the same random corners of each box that has been written to the directions."""
        self.ask_around(at, signs * boxes)
        self.state.rivals = False
        self.state.signs = signs
        self.state.key = key

    cdef inline void use_seed(self, int64_t seed) noexcept nogil:
        self.state.seed = seed

    cdef inline void count_on(self, int64_t nfev) noexcept nogil:
        """Go on from the evaluations of another method."""
        self.state.nfev = nfev
        self.state.inherited = nfev

    cdef inline void recount(self, int64_t nfev) noexcept nogil:
        self.state.nfev = nfev

    cdef inline void include_base(self) noexcept nogil:
        self.state.cursor = -1

    cdef inline void mark_rays(self, bint feasible) noexcept nogil:
        self.state.rays = True
        self.state.feasible = feasible

    cdef inline void mark_iteration(self) noexcept nogil:
        self.state.iteration = True

    cdef inline void use_sample(self, Py_ssize_t size) noexcept nogil:
        """Evaluate f on a fresh sample of its terms from now on."""
        self.terms.choose(size, self.state.nfev)

    cdef inline void use_all_terms(self) noexcept nogil:
        if self.terms is not None:
            self.terms.choose(self.terms.n, self.state.nfev)

    cdef void withdraw(self) noexcept

    # ---- Answering

    cdef inline Py_ssize_t cursor(self) noexcept nogil:
        return self.state.cursor

    cdef inline Py_ssize_t waiting(self) noexcept nogil:
        return self.state.count - self.state.cursor

    cdef inline void* outlet(self) noexcept nogil:
        """The `Probes` that an oracle is to answer next: these, or feasible ones in their place."""
        if self.relay is not None and self.relay.outlet.waiting():
            return <void*>self.relay.outlet
        return <void*>self

    cdef inline int refill(self) except -1 nogil:
        """Call this between a new batch, or new values, and the next look at the `outlet`."""
        return 0 if self.relay is None else self.relay.refill(self)

    cdef inline void gather(self) noexcept nogil:
        """Take up the values that the `outlet` has been given."""
        if self.relay is not None:
            self.relay.gather(self)

    cpdef points(self, Py_ssize_t count)

    cdef inline bint moves_many(self) noexcept nogil:
        """Whether a probe may differ from the base point in more than one variable."""
        return self.are_whole() or self.ties is not None

    cdef inline bint are_whole(self) noexcept nogil:
        return self.state.rays or self.state.rows or self.state.signs

    cdef inline Py_ssize_t sign_count(self) noexcept nogil:
        return self.state.signs

    cdef inline Py_ssize_t first_word(self, Py_ssize_t j) noexcept nogil:
        """Where the signs of probe j begin in the key's stream."""
        return j % self.state.signs * ((self.d + 63) >> 6)

    cdef inline int64_t key(self) noexcept nogil:
        return self.state.key

    cdef void write_corner(self, Py_ssize_t j, double* out) noexcept nogil

    cdef inline void write_point(self, Py_ssize_t j, double* out) noexcept nogil:
        """Write the point of probe j, or the base point for j = -1."""
        if j >= 0 and self.state.rows:
            copy(self.d, self.direction(j), out)
            return
        if j >= 0 and self.state.signs:
            self.write_corner(j, out)
            return
        if j >= 0 and self.state.rays:
            self.kernels.along(
                self.d, self.base, self.position[j], self.direction(self.index[j]), self.lower,
                self.upper, out)
        else:
            copy(self.d, self.base, out)
            if j >= 0:
                out[self.index[j]] = self.position[j]
        if j >= 0 and self.ties is not None:
            self.ties.follow(
                self.base, -1 if self.state.rays else self.index[j], self.lower, self.upper, out)

    cdef inline void store(self, double value) noexcept nogil:
        """Record f at the next pending point. Every value passes here, and is counted."""
        if self.state.cursor < 0:
            self.state.base_value = value
            self.state.cursor = 0
            self.state.nfev += 1
        else:
            self.store_probe(self.state.cursor, value)

    cdef inline void store_probe(self, Py_ssize_t j, double value) noexcept nogil:
        """The same as `store`, for a caller that knows that probe j is next."""
        self.values[j] = value
        self.state.cursor = j + 1
        self.state.nfev += 1

    cdef inline void ask_next(self, Py_ssize_t index, double position) noexcept nogil:
        """A batch of one probe has been answered and used, with no `store`. Ask for another."""
        self.index[0] = index
        self.position[0] = position
        self.state.nfev += 2

    cdef inline void store_outputs(self, const double* outputs) noexcept nogil:
        """Record the outputs at the next pending point, and the value of f that they give."""
        self.write_point(self.state.cursor, self.residuals.next_point())
        copy(self.residuals.d, outputs, self.residuals.next_outputs())
        self.store(self.residuals.close())

    cdef void recall(self) noexcept nogil

    # ---- Reading the answers

    cdef inline int64_t evaluations(self) noexcept nogil:
        return self.state.nfev

    cdef inline double cost(self) noexcept nogil:
        """The work so far, in evaluations on the present terms."""
        if self.terms is None:
            return self.state.nfev
        return self.terms.spent(self.state.nfev) / self.terms.size()

    cdef inline bint is_sampled(self) noexcept nogil:
        """Whether the values are of a sample, and so say nothing certain about F."""
        return self.terms is not None and self.terms.size() < self.terms.n

    cdef inline Py_ssize_t count(self) noexcept nogil:
        return self.state.count

    cdef inline int64_t own_evaluations(self) noexcept nogil:
        return self.state.nfev - self.state.inherited

    cdef inline bint has_barrier(self) noexcept nogil:
        return self.residuals is not None and self.residuals.has_barrier()

    cdef inline bint is_real(self, const double* point) noexcept nogil:
        """Whether the value at this point of the batch is f's own, and not that of an extension."""
        return self.relay is None or not self.state.count or self.relay.room.admits(point)

    cdef inline bint has_points(self) noexcept nogil:
        return self.state.rows

    cdef inline bint is_iteration(self) noexcept nogil:
        return self.state.iteration

    cdef inline double base_value(self) noexcept nogil:
        return self.state.base_value

    cdef inline Py_ssize_t index_of(self, Py_ssize_t j) noexcept nogil:
        return self.index[j]

    cdef inline double position_of(self, Py_ssize_t j) noexcept nogil:
        return self.position[j]

    cdef inline double value_of(self, Py_ssize_t j) noexcept nogil:
        return self.values[j]

    cdef double best(self, bint base_only, double* out) except? -1 nogil
    cdef Py_ssize_t best_probe(self) noexcept nogil
    cdef Py_ssize_t best_point(self, double* work) except -2 nogil


@cython.final
cdef class Room(Part):
    cdef Prox core, hull
    cdef RowMatrix rows  # of the core, whose limits are set for each anchor
    cdef Watch watch
    cdef Py_ssize_t n  # levels: the rows, and then the variables
    cdef const double* lower  # the true limits of the rows
    cdef const double* upper
    cdef const Py_ssize_t* flat
    cdef const double* weights
    cdef double* least  # the span of each variable at the iterate
    cdef double* most
    cdef double* anchor
    cdef double* low  # the limits of each level's change
    cdef double* high
    cdef double* core_low  # and those for the anchor
    cdef double* core_high
    cdef double* rounding
    cdef double* change  # by the measured move
    cdef double* blur
    cdef bint is_lost    # whether that could not be projected on the equalities
    cdef double* below  # the most by which a probe is outside
    cdef double* above
    cdef double* inside  # the change by the anchor
    cdef double* v
    cdef double* t

    cdef bint admits(self, const double* x) noexcept nogil
    cdef void find_spans(self, const double* x) noexcept nogil
    cdef void centre_on(
        self, const double* base, const double* lower, const double* upper) noexcept nogil
    cdef bint flatten(self, double* move) except -1 nogil
    cdef bint note_excess(self) noexcept nogil
    cdef double entry(self) noexcept nogil
    cdef int place_anchor(self, const double* base, Lengths lengths) except -1 nogil

    # Its own
    cdef void set_limits(self, Py_ssize_t k, double low, double high, double size) noexcept nogil
    cdef void measure(self, const double* move) noexcept nogil
    cdef double excess(self, Py_ssize_t k) noexcept nogil
    cdef void tighten(self, double depth, double most) noexcept nogil


cdef enum:
    UNPLANNED
    DIRECT
    RELAYED


cdef struct RelayState:
    int plan          # for the pending batch
    Py_ssize_t taken  # rows of the outlet whose probes have been answered


@cython.final
cdef class Relay(Part):
    cdef public RelayState state
    cdef readonly object kept
    cdef Room room
    cdef Probes outlet
    cdef Py_ssize_t* nodes  # how many a probe has, in the row of its first
    cdef double* weights
    cdef double* move
    cdef double* outputs

    cdef int refill(self, Probes probes) except -1 nogil
    cdef void gather(self, Probes probes) noexcept nogil
    cdef void withdraw(self) noexcept nogil

    # Its own
    cdef bint survey(self, Probes probes) except -1 nogil
    cdef bint find_move(self, Probes probes, Py_ssize_t j, double* point) except -1 nogil
    cdef int post(self, Probes probes) except -1 nogil
    cdef int write_nodes(self, Probes probes, Py_ssize_t j, Py_ssize_t row) except -1 nogil
    cdef int count_nodes(self, Probes probes, double first) noexcept nogil
    cdef void write_node(self, Probes probes, double share, double* out) noexcept nogil
    cdef void answer(self, Probes probes, Py_ssize_t row, Py_ssize_t count) noexcept nogil
    cdef const double* outputs_at(self, Py_ssize_t row) noexcept nogil


cdef class Oracle:
    cdef Py_ssize_t longest_run  # evaluations between looks at the clock; 0 for whole batches
    cdef bint needs_gil

    cdef int open(self) except -1
    cdef int close(self) except -1
    cdef int evaluate(self, Probes probes, Py_ssize_t count) except -1 nogil
    cdef int take_data(self, data) except -1
    cdef int select_problem(self, Py_ssize_t problem) except -1 nogil


@cython.final
cdef class Trap:
    cdef object previous, report, error
    cdef object frame  # of the Python code that calls the function
    cdef bint marks_failures
    cdef bint armed   # whether the function is running
    cdef bint sprung

    cdef int install(self) except -1
    cdef int remove(self) except -1
    cdef int pass_on(self, report) except -1
    cdef void take_error(self) noexcept with gil
    cdef int release(self, double value) except -1 with gil

    cdef inline void arm(self) noexcept nogil:
        self.armed = True

    cdef inline void disarm(self) noexcept nogil:
        self.armed = False

    cdef inline int check(self, double value) except -1 nogil:
        """Take the function's value, and raise what it could not."""
        self.disarm()
        return self.release(value) if self.sprung else 0


ctypedef double (*Objective)(int, const double*, void*) noexcept nogil
ctypedef void (*ResidualFunction)(int, const double*, int, double*, void*) noexcept nogil


@cython.final
cdef class FunctionOracle(Oracle):
    cdef Objective function
    cdef void* data
    cdef object table  # whose rows serve as `data` in turn
    cdef char* first_row
    cdef Py_ssize_t row_bytes
    cdef int d, m  # m counts residuals, and is 0 unless `function` is a ResidualFunction
    cdef Part memory
    cdef double* point
    cdef object keep_alive
    cdef Trap trap

    cdef int evaluate_residuals(self, Probes probes, Py_ssize_t count) except -1 nogil
    cdef int call_into(self, const double* x, double* out, Trap trap) except -1 nogil

    cdef inline double call_unchecked(self, const double* x) noexcept nogil:
        """The caller must `check` the trap before it trusts the value."""
        self.trap.arm()
        cdef double value = self.function(self.d, x, self.data)
        self.trap.disarm()
        if self.needs_gil:
            self.trap.take_error()
        return value

    cdef inline int call(self, const double* x, double* value) except -1 nogil:
        value[0] = self.call_unchecked(x)
        return self.trap.check(value[0])
