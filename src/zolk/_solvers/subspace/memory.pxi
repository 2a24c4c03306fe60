# The remembered gradient of the subspace method, and the proximal path along it.
#
# As in SEGA (Hanzely, Mishchenko and Richtarik, 2018), the memory is a control variate: each batch
# only corrects it, so that the variance vanishes at an optimum where the gradient does not. A step
# uses up the part of the gradient that moves x, so that part is kept only as far as the next slopes
# confirm it. The part that psi balances, such as the push against a bound, is kept whole.

cimport cython
from libc.math cimport isfinite, sqrt
from libc.string cimport memset

from zolk._kernels.part cimport Part
from zolk._kernels.scalar cimport clip, scale, square
from zolk._oracle.oracle cimport Probes
from zolk._prox.prox cimport Prox

# The weight of all earlier batches in the regression of new slopes on remembered ones
cdef const double RETENTION = 0.9
# Where f is random, one batch may be wild. Its slopes are cut to this many times their size over
# the whole run. A tighter cut would drop the rare seeds that differ from the rest, and so bias x.
cdef const double CLIPPING = 10.0


cdef struct MemoryState:
    double agreement  # the sum of slope * remembered slope
    double strength   # the sum of the squares of remembered slopes
    double typical    # the variance of the slopes in all batches that had any
    double batches


@cython.final
cdef class GradientMemory(Part):
    """An estimate of the gradient of f in the scaled variables."""

    cdef public MemoryState state
    cdef Directions directions
    cdef Probes probes
    cdef Prox prox
    cdef double* gradient
    cdef double* balanced  # minus a subgradient of psi, from the last prox
    cdef double* v
    cdef double* t
    cdef double* slopes      # along each direction, beyond those of `balanced`
    cdef double* remembered  # the same for the memory

    def __init__(self, Directions directions):
        self.set_size(directions.d)
        self.declare_state(&self.state, sizeof(self.state))
        self.directions = directions
        self.probes = directions.probes
        self.prox = directions.prox
        self.gradient = self.saved("gradient", self.d)
        self.balanced = self.saved("balanced", self.d)
        self.v = self.scratch(self.d)
        self.t = self.scratch(self.d)
        self.slopes = self.scratch(directions.count + 1)
        self.remembered = self.scratch(directions.count + 1)

    cdef double update(self, bint is_random) noexcept nogil:
        """Make the memory fit the probes' values. Return the norm of the part that is not balanced.
        """
        cdef Py_ssize_t i, j
        cdef double squares = 0
        for i in range(self.d):
            self.v[i] = self.gradient[i] - self.balanced[i]
        self.directions.project(self.balanced, self.v, self.slopes, self.remembered)
        self.take_slopes(is_random)
        cdef double keep = self.compare()
        for j in range(self.probes.sign_count()):
            self.slopes[j] -= keep * self.remembered[j]
            squares += square(self.slopes[j])
        # The directions are nearly orthogonal, so one step of Kaczmarz's method nearly fits all.
        self.directions.combine(self.slopes, self.gradient, self.t)
        cdef double gain = squares / (self.kernels.dot(self.stride, self.t, self.t) or 1)
        for i in range(self.d):
            self.v[i] = keep * self.v[i] + gain * self.t[i]
            self.gradient[i] = self.balanced[i] + self.v[i]
        cdef double norm = sqrt(self.kernels.dot(self.stride, self.v, self.v))
        return norm if isfinite(norm) else self.forget()

    cdef void take_slopes(self, bint is_random) noexcept nogil:
        """Centring takes out what all probes share: f at the centre, and the bend of a long h."""
        cdef Py_ssize_t j
        cdef Py_ssize_t count = self.probes.sign_count()
        cdef const double* values = self.probes.values
        cdef double first = first_finite(count, values)  # It is taken out first, for the rounding.
        for j in range(count):
            self.slopes[j] = (values[j] - first) / self.directions.interval() - self.slopes[j]
        cdef double variance = deviations(count, values, self.slopes)
        cdef double most = square(CLIPPING) * self.state.typical
        if is_random and variance > most > 0:
            scale(count, sqrt(most / variance), self.slopes, self.slopes)
            variance = most
        if variance > 0:
            self.state.batches += 1
            self.state.typical += (variance - self.state.typical) / self.state.batches

    cdef double compare(self) noexcept nogil:
        """Return the share of the remembered slopes that the new ones confirm."""
        cdef Py_ssize_t j
        cdef Py_ssize_t count = self.probes.sign_count()
        deviations(count, self.probes.values, self.remembered)
        self.state.agreement *= RETENTION
        self.state.strength *= RETENTION
        for j in range(count):
            self.state.agreement += self.slopes[j] * self.remembered[j]
            self.state.strength += square(self.remembered[j])
        return clip(self.state.agreement / self.state.strength, 0, 1)

    cdef double forget(self) noexcept nogil:
        """Begin again, after an overflow."""
        self.state = MemoryState(0, 0, 0, 0)
        memset(self.gradient, 0, self.stride * sizeof(double))
        memset(self.balanced, 0, self.stride * sizeof(double))
        memset(self.t, 0, self.stride * sizeof(double))
        return 0

    cdef double follow(self, const double* x, double step, double* out) except -1 nogil:
        """Write the end of a proximal gradient step, and note what psi balances there.

        Return the rate at which F falls along it by the memory: the gradient mapping's square.
        """
        cdef const double* size = self.directions.size
        self.kernels.aim_step(self.d, step, x, size, self.gradient, self.v, self.t)
        if self.prox.separable:
            self.kernels.shrink_all(
                self.d, self.v, self.t, self.prox.l1, self.prox.l2, self.prox.lower,
                self.prox.upper, out)
        else:
            self.prox.apply(self.v, self.t, out)
        self.kernels.split_step(self.d, step, x, size, out, self.v, self.balanced)
        return self.kernels.dot(self.stride, self.v, self.v)
