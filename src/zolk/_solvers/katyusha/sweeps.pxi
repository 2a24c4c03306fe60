# The reference gradient of the later sweeps of an epoch, which costs no evaluations.
#
# A sweep measures every slope once, so it can stand in for a full gradient. But its steps have used
# those slopes up. What stays true of them is the part that psi balances, such as the push against a
# bound, and that part is what keeps the variance from vanishing unless it is subtracted.

cimport cython
from libc.math cimport isfinite

from zolk._kernels.part cimport Part
from zolk._kernels.scalar cimport copy
from zolk._kernels.values cimport Estimate
from zolk._oracle.oracle cimport Probes

# An epoch has at most so many sweeps. A longer one would lose too much if it failed.
cdef const int EPOCH_SWEEPS = 4


cdef struct SweepsState:
    int left    # in this epoch, after the present one
    bint later  # whether the present one is not its first


@cython.final
cdef class Sweeps(Part):
    cdef public SweepsState state
    cdef Probes probes
    cdef double* slopes    # the latest of each variable
    cdef double* balanced  # the part of them that psi balanced when this sweep began
    cdef double* v
    cdef double* t

    def __init__(self, Probes probes):
        self.set_size(probes.d)
        self.declare_state(&self.state, sizeof(self.state))
        self.probes = probes
        self.slopes = self.saved("slopes", self.d)
        self.balanced = self.saved("balanced", self.d)
        self.v = self.scratch(self.d)
        self.t = self.scratch(self.d)

    cdef bint is_sound(self) noexcept:
        return 0 <= self.state.left < EPOCH_SWEEPS

    cdef void begin(self, const Estimate* known, bint has_momentum) noexcept nogil:
        """An epoch after a restart tests M, and has one sweep. So has one under noise."""
        self.state.left = EPOCH_SWEEPS - 1 if has_momentum and not known.noisy else 0
        self.state.later = False
        copy(self.d, known.gradient, self.slopes)

    cdef inline bint has_more(self) noexcept nogil:
        return self.state.left > 0

    cdef inline const double* reference(self, const Estimate* known) noexcept nogil:
        return self.balanced if self.state.later else known.gradient

    cdef void take_slopes(self, const Estimate* known) noexcept nogil:
        """Note those of an iteration whose values are in."""
        cdef Py_ssize_t i, j
        cdef double h, slope
        for j in range(self.probes.count()):
            i = self.probes.index_of(j)
            h = self.probes.position_of(j) - self.probes.point()[i]
            slope = (self.probes.value_of(j) - self.probes.base_value()) / h
            if isfinite(slope):
                self.slopes[i] = slope - 0.5 * known.curvature[i] * h

    cdef int turn(self, const double* w, const double* metric) except -1 nogil:
        """Begin the next sweep, at w."""
        cdef Py_ssize_t i
        self.state.left -= 1
        self.state.later = True
        self.probes.prox.steps_for(metric, self.t)
        for i in range(self.d):
            self.v[i] = w[i] - self.t[i] * self.slopes[i]
        self.probes.prox.apply(self.v, self.t, self.balanced)
        for i in range(self.d):
            self.balanced[i] = (self.balanced[i] - self.v[i]) / self.t[i]
        return 0
