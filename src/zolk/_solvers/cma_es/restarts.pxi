# When one run of the evolution strategy ends, and whether another must follow.
#
# A run ends when the best value of each generation has stayed in a narrow band for a while. It may
# have shrunk too early, so a success needs a restart that finds nothing better. Each restart that
# does find something shows that runs end too early on this f, and calls for one more. So do
# many variables.

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, sqrt

from zolk._kernels.part cimport Part
from zolk._kernels.rounding cimport MANY_ULPS
from zolk._kernels.scalar cimport square
from zolk._kernels.significance cimport SURE_SIGMAS

# After a smooth method, the distribution need only shrink to this many tol.
cdef const double NARROW_SPREAD = 100.0
# One generation may mislead, so the spread of F is judged on this many.
cdef const int FEW_GENERATIONS = 3
# Even a young run must stay calm for more generations than this.
cdef const int LEAST_CALM = 3
# From so many variables on, one more restart must agree.
cdef const int MANY_VARIABLES = 10
# A run must stay calm for its age over this divisor, since a long one crawls now and then.
cdef const int CALM_DIVISOR = 10
# Learning a shape takes about this many generations, times 1 + n**1.5 / population.
cdef const double IDLE_GENERATIONS = 100.0
# The first generations vary F by about this share of its range, or by more.
cdef const double VARIATION_SHARE = 1e-3
# A restart only has to confirm, so its band is this much wider.
cdef const double RESTART_SLACK = 10.0
# A restart agrees if it ends within so many of its bands above the best value.
cdef const double AGREEMENT_BANDS = 10.0
# The most restarts that must agree
cdef const int MOST_CONFIRMATIONS = 3
# A restart that agrees counts as much as this many that end higher.
cdef const int FULL_VOTE = 3
# After so many runs, one more that finds nothing better is the last.
cdef const int MOST_RUNS = 9

cdef enum:
    # What the strategy does next
    GO_ON
    RESTART
    CONFIRMED
    GIVE_UP

cdef struct Generation:
    double best      # value
    double spread    # of the best quarter's values, which a wall seldom reaches
    double decrease  # of F since x0
    double noise     # of f; 0 if it repeats its values
    double width     # the largest deviation of a variable, as a share of its size
    Py_ssize_t size

cdef struct RunState:
    double goal       # the best value before this run
    double spread     # the least of its first generations
    double swing      # how far their best values were from the goal, at most
    double best
    double anchor     # the middle of the band
    Py_ssize_t age    # in generations
    Py_ssize_t calm   # those in a row within the band
    Py_ssize_t idle   # those since it found its best value

cdef struct RestartsState:
    RunState run
    double scale       # that `tol` is relative to
    double optimality  # the band of the last run that gained, as a share of the scale
    Py_ssize_t runs    # that have ended
    Py_ssize_t votes   # that a success still needs
    bint is_proposed   # whether another method has found x, which the first run need only confirm
    bint has_voted     # whether they have ever come to an end
    bint has_reached   # whether any has come down to the best value before it


@cython.final
cdef class Restarts(Part):
    """The stopping rule of CMA-ES, with restarts as in Auger and Hansen (2005).

    A strategy that is not `alone` can leave the last digits of a smooth minimum to another method.
    At least so many `witnesses` must confirm an answer, one for each other kind of run.
    """

    cdef public RestartsState state
    cdef double tol
    cdef Py_ssize_t witnesses
    cdef double narrow  # a width at which x is accurate enough
    cdef double deep    # a share of the scale that is too small to go on for, however wide it is

    def __init__(self, Py_ssize_t n, double tol, bint alone, Py_ssize_t witnesses):
        self.set_size(n)
        self.declare_state(&self.state, sizeof(self.state))
        self.tol = tol
        self.witnesses = witnesses
        self.narrow = tol if alone else NARROW_SPREAD * tol
        self.deep = tol * (square(tol) if alone else sqrt(tol))

    cdef bint is_sound(self) noexcept:
        return min(self.state.runs, self.state.run.age) >= 0

    cdef inline Py_ssize_t runs(self) noexcept nogil:
        return self.state.runs

    cdef inline Py_ssize_t age(self) noexcept nogil:
        return self.state.run.age

    cdef inline double scale(self) noexcept nogil:
        return self.state.scale

    cdef inline double optimality(self) noexcept nogil:
        return self.state.optimality

    cdef inline bint has_reached(self) noexcept nogil:
        return self.state.has_reached

    cdef inline bint has_voted(self) noexcept nogil:
        return self.state.has_voted

    cdef inline bint is_proposed(self) noexcept nogil:
        return self.state.is_proposed

    cdef inline void forget(self) noexcept nogil:
        self.state.runs = 0

    cdef inline void propose(self) noexcept nogil:
        self.state.is_proposed = True
        self.state.votes = FULL_VOTE * (2 if self.d >= MANY_VARIABLES else 1)

    cdef void begin(self, double goal) noexcept nogil:
        self.state.run = RunState(goal, INFINITY, 0, INFINITY, INFINITY, age=0, calm=0, idle=0)

    cdef int judge(self, Generation now) noexcept nogil:
        """Take a generation, and return what the strategy does next."""
        cdef RunState* run = &self.state.run
        self.take(now)
        cdef double loose = self.tol * self.state.scale
        cdef double least = max(MANY_ULPS * DBL_EPSILON * fabs(run.best), SURE_SIGMAS * now.noise)
        cdef double margin = max(least, RESTART_SLACK * loose)
        cdef double band = margin
        cdef bint gains = self.state.runs == 0 or run.best < run.goal - margin
        # At a kink, F is only as accurate as x. But a gentle valley between steep kinks shows only
        # far below that, so later restarts go deep.
        if gains and self.state.runs <= 1 and now.width <= self.narrow:
            band = max(least, loose)
        elif gains or self.state.runs > 1:
            band = max(least, self.deep * self.state.scale)
        if gains:
            self.state.optimality = min(1, band / self.state.scale) if self.state.scale > 0 else 0
        if fabs(now.best - run.anchor) <= band < INFINITY:
            run.calm += 1
        else:
            run.anchor = now.best
            run.calm = 0
        cdef bint settled = run.calm > LEAST_CALM + run.age // CALM_DIVISOR
        if settled or run.idle > IDLE_GENERATIONS * (1 + self.d * sqrt(self.d) / now.size):
            return self.end_run(
                run.best < run.goal - margin if self.state.is_proposed else gains, settled,
                run.best <= run.goal + AGREEMENT_BANDS * margin, now.noise > loose * sqrt(self.tol))
        return GO_ON

    cdef void take(self, Generation now) noexcept nogil:
        """Update the run's record, and the scale that `tol` is relative to.

        The scale is the decrease since x0, within limits that no start, near or far, can move.
        """
        cdef RunState* run = &self.state.run
        run.age += 1
        run.idle = 0 if now.best < run.best else run.idle + 1
        run.best = min(run.best, now.best)
        if now.spread > 0 and (run.age <= FEW_GENERATIONS or run.spread == INFINITY):
            run.spread = min(run.spread, now.spread)
            run.swing = max(run.swing, fabs(now.best - run.goal))
        # Where f is steep, the spread is far more than the best values ever vary.
        cdef double variation = min(run.spread, run.swing or INFINITY)
        # A decrease beyond the range that F has here shows a steep f too.
        cdef double excess = max(1, now.decrease * VARIATION_SHARE / variation)
        # This serves a start near the optimum. But sizes that are far too long must not inflate it.
        cdef double least = min(self.tol * variation, fabs(run.best) or INFINITY)
        self.state.scale = now.decrease if variation == INFINITY else max(
            now.decrease / excess / excess, least)

    cdef int end_run(self, bint gained, bint settled, bint agrees, bint noisy) noexcept nogil:
        """Count the votes that a success still needs, and return what the strategy does next.

        A run that ends above the best value may have shrunk early itself, so it counts less.
        """
        self.state.runs += 1
        self.state.has_reached |= agrees
        cdef Py_ssize_t needed = self.state.runs + (1 if self.d >= MANY_VARIABLES else 0)
        if gained:
            self.state.votes = FULL_VOTE * min(max(needed, self.witnesses), MOST_CONFIRMATIONS)
            return RESTART
        if settled:
            self.state.votes -= FULL_VOTE if agrees else 1
        self.state.has_voted |= self.state.votes <= 0 or self.state.runs > MOST_RUNS
        if self.state.votes <= 0:  # Ranks cannot follow a slope that noise hides.
            return GIVE_UP if noisy else CONFIRMED
        return RESTART if self.state.runs <= MOST_RUNS else GIVE_UP
