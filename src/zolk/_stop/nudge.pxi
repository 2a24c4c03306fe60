# Tests whether an answer attracts, where no Hessian has shown that. It is moved a little at random,
# and the method goes on from there. From a minimum, F comes back to its value.
#
# From a saddle F falls. Descent ends on one only if symmetry has kept it in a subspace, as a start
# of zeros can, or if a bound has. In a valley whose floor still slopes, F ends at another value.

cimport cython
from libc.math cimport fabs, isfinite
from libc.stdlib cimport qsort

from zolk._kernels.part cimport Part
from zolk._kernels.scalar cimport square
from zolk._kernels.values cimport RUNNING, Estimate, Iterate
from zolk._oracle.oracle cimport Probes
from zolk._prox.prox cimport Prox, on_kink, scattered

# The move, as a share of each variable's length
cdef const double NUDGE_SHARE = 1e-3
# Two ways from x0 are alike within this share, which the errors of differences allow.
cdef const double SAME_WAY = 1e-7
# F has come back when this share of its rise is left. A saddle that is flatter may be missed.
cdef const double RISE_LEFT = 1e-6
# A valley that still falls after so many moves is given up.
cdef const int MOST_FALLS = 8

cdef enum:
    # What has come of a move
    ON_THE_WAY, CAME_BACK, FELL, STAYED_UP


cdef struct Ending:
    # How the method ended before the move
    double value
    double floor  # A change of F by less than this does not count.
    double optimality
    int status
    int cause
    bint in_valley

cdef struct NudgeState:
    Ending ending
    double rise  # of F, by the move
    double psi   # after it
    int moves
    int falls
    bint active
    bint moves_idle  # variables, by their whole length


cdef int compare_numbers(const void* a, const void* b) noexcept nogil:
    cdef double first = (<const double*>a)[0]
    cdef double second = (<const double*>b)[0]
    return -1 if first < second else 1 if first > second else 0


@cython.final
cdef class Nudge(Part):
    """A random move away from an answer, and what came of it."""

    cdef public NudgeState state
    cdef Probes probes
    cdef Prox prox
    cdef Projector projector

    def __init__(self, Projector projector):
        self.set_size(projector.d)
        self.declare_state(&self.state, sizeof(self.state))
        self.probes = projector.probes
        self.prox = projector.prox
        self.projector = projector

    cdef bint is_sound(self) noexcept:
        return not (self.state.active and self.state.ending.status == RUNNING)

    cdef inline bint is_active(self) noexcept nogil:
        return self.state.active

    cdef inline Ending ending(self) noexcept nogil:
        return self.state.ending

    cdef inline bint keeps_falling(self) noexcept nogil:
        return self.state.falls >= MOST_FALLS

    # ---- The signs of a saddle

    cdef bint is_symmetric(self, Iterate at, const double* start) noexcept nogil:
        """Whether a variable that psi does not hold has stayed, or several have come alike."""
        cdef Py_ssize_t i, j
        cdef Py_ssize_t n = 0
        cdef Py_ssize_t alike = 0
        cdef double* ways = self.probes.direction(0)
        for j in range(self.prox.free_count):
            i = self.prox.free[j]
            if not on_kink(self.prox, i, at.x[i]):
                ways[n] = fabs(at.x[i] - start[i])
                n += 1
        if n < 2:
            return False
        qsort(ways, n, sizeof(double), compare_numbers)
        for j in range(1, n):
            if ways[j] - ways[j - 1] <= SAME_WAY * ways[j]:
                alike += 1
        return ways[0] == 0 or alike > SAME_WAY * square(n)  # That many are alike by chance.

    cdef inline bint may_leave(self, Iterate at, const double* start) noexcept nogil:
        """Whether a first move is due, for a method that then simply runs to its end again."""
        return self.state.moves == 0 and self.is_symmetric(at, start)

    cdef bint has_switched_off(self, Iterate at, const Estimate* known) noexcept nogil:
        """Whether one variable is on a bound, and another has lost its effect, perhaps by that."""
        cdef Py_ssize_t i, j
        cdef bint is_bound = False
        cdef bint is_idle = False
        for j in range(self.prox.free_count):
            i = self.prox.free[j]
            is_bound |= on_kink(self.prox, i, at.x[i])
            is_idle |= self.is_idle(at, known, i)
        return is_bound and is_idle and self.prox.separable

    cdef bint is_idle(self, Iterate at, const Estimate* known, Py_ssize_t i) noexcept nogil:
        return known.error[i] == 0 and known.offset[i] != 0 and not on_kink(self.prox, i, at.x[i])

    # ---- The move

    cdef int begin(self, Iterate at, const Estimate* known, Ending ending) except -1 nogil:
        """Ask for F at the moved point."""
        self.state.ending = ending
        self.state.active = True
        self.state.moves_idle = self.has_switched_off(at, known)
        self.place(at, known, self.probes.direction(0))
        self.probes.ask_points(at, 1)
        return 0

    cdef int place(self, Iterate at, const Estimate* known, double* point) except -1 nogil:
        """Write the moved point. The projector must have been sized at x. `known` may be NULL."""
        cdef Py_ssize_t i
        self.state.moves += 1
        for i in range(self.d):
            point[i] = at.x[i] + self.move(at, known, i)
        return self.projector.project(at, point, False, point)

    cdef double move(self, Iterate at, const Estimate* known, Py_ssize_t i) noexcept nogil:
        cdef double x = at.x[i]
        cdef double move = scattered(self.prox, i, x, self.projector.size[i])
        if self.state.moves_idle and self.is_idle(at, known, i):  # That costs nothing.
            return move if self.has_other_side() else -2 * move
        if self.state.ending.in_valley and self.is_idle(at, known, i):
            return 0
        return 0 if on_kink(self.prox, i, x) else NUDGE_SHARE * move

    cdef inline bint has_other_side(self) noexcept nogil:
        return self.state.moves % 2 == 1

    cdef double take(self, Iterate at) except? -1 nogil:
        """Take the value at the moved point, and return the rise of F."""
        self.state.psi = self.prox.value(self.probes.direction(0))
        self.state.rise = self.moved(at).value - at.value
        return self.state.rise

    cdef Iterate moved(self, Iterate at) noexcept nogil:
        cdef double f = self.probes.value_of(0)
        return Iterate(self.probes.direction(0), f, self.state.psi, f + self.state.psi, at.k)

    cdef int judge(self, double value, bint has_ended) noexcept nogil:
        """Take F at an iterate since the move, and whether the method has ended there."""
        cdef Ending ending = self.state.ending
        cdef double rise = value - ending.value
        cdef double left = ending.floor if ending.in_valley else RISE_LEFT * fabs(self.state.rise)
        if rise < -ending.floor:
            self.state.active = False
            self.state.falls += 1
            return FELL
        if not isfinite(rise) or fabs(rise) < left:
            return CAME_BACK
        if has_ended:
            return STAYED_UP if ending.in_valley else CAME_BACK
        return ON_THE_WAY
