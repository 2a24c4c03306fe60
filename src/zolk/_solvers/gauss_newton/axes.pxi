# Central differences of the residuals along the axes of the covariance.
#
# Each axis changes the residuals by the same amount, however the variables are correlated. The axes
# are the columns of the inverse Cholesky factor of J.T @ J, so substitution gives J back.

cimport cython
from libc.math cimport INFINITY, NAN, fabs, isfinite, sqrt
from libc.string cimport memset

from zolk._kernels.part cimport Part
from zolk._kernels.scalar cimport square
from zolk._kernels.values cimport Iterate
from zolk._oracle.oracle cimport Probes

# The first axes are the variables, at this share of their lengths. No axis exceeds the second.
cdef const double FIRST_AXIS = 0.01
cdef const double LONGEST_AXIS = 0.5


cdef struct Reading:
    # What the probes show, at the worst axis
    double change  # the least norm of a change of the residuals
    double misfit  # the largest factor between a change and what the last J had foretold
    double rise    # the least rise of f, as a share of what this J foretells


@cython.final
cdef class Axes(Part):
    """Axis j is direction j of the probes. It moves the first j + 1 free variables."""

    cdef Probes probes
    cdef Jacobian jacobian
    cdef GaussNewton model
    cdef double* foretold  # the change of the residuals along each axis
    cdef double* reach
    cdef double* mask

    def __init__(self, Probes probes, Jacobian jacobian, GaussNewton model):
        self.set_size(probes.d)
        self.probes = probes
        self.jacobian = jacobian
        self.model = model
        self.foretold = self.saved("foretold", self.d)
        self.reach = self.scratch(self.d)
        self.mask = self.scratch(self.d)

    # ---- The probes

    cdef void ask_variables(self, Iterate at) noexcept nogil:
        cdef Py_ssize_t i, j
        for j in range(self.probes.free_count):
            i = self.probes.free[j]
            memset(self.probes.direction(j), 0, self.d * sizeof(double))
            self.probes.direction(j)[i] = FIRST_AXIS * self.probes.lengths.of(i, at.x[i])
            self.foretold[j] = 0
        self.ask(at)

    cdef void ask_axes(self, Iterate at, double change) noexcept nogil:
        """A variable that the axes would take past a bound gets an axis of its own."""
        cdef Py_ssize_t i, j
        cdef double room
        for i in range(self.d):
            self.reach[i] = LONGEST_AXIS * self.probes.lengths.of(i, at.x[i])
            self.mask[i] = self.probes.lower[i] < self.probes.upper[i]
        self.write_axes(change)
        for j in range(self.probes.free_count):
            for i in range(self.d):
                room = min(self.probes.upper[i] - at.x[i], at.x[i] - self.probes.lower[i])
                if fabs(self.probes.direction(j)[i]) > room:
                    self.mask[i] = 0
        self.write_axes(change)
        self.ask(at)

    cdef void write_axes(self, double change) noexcept nogil:
        cdef Py_ssize_t i, j
        cdef double* u
        self.model.damp(0, self.model.squares)
        self.model.restrict(self.mask, NULL)
        for j in range(self.probes.free_count):
            u = self.probes.direction(j)
            memset(u, 0, self.d * sizeof(double))
            u[self.probes.free[j]] = 1
            self.model.whiten(u)
            self.foretold[j] = change
            for i in range(self.d):
                if u[i] != 0:
                    self.foretold[j] = min(self.foretold[j], self.reach[i] / fabs(u[i]))
            for i in range(self.d):
                u[i] *= self.foretold[j]

    cdef void ask(self, Iterate at) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(self.probes.free_count):
            self.probes.aim(2 * j, j, self.room(at, j, 1))
            self.probes.aim(2 * j + 1, j, -self.room(at, j, -1))
        self.probes.ask_around(at, 2 * self.probes.free_count)
        self.probes.mark_rays(True)

    cdef double room(self, Iterate at, Py_ssize_t j, int side) noexcept nogil:
        """The share of axis j that fits within the bounds on this side."""
        cdef Py_ssize_t i
        cdef double move
        cdef double share = 1
        for i in range(self.d):
            move = side * self.probes.direction(j)[i]
            if move > 0:
                share = min(share, (self.probes.upper[i] - at.x[i]) / move)
            elif move < 0:
                share = min(share, (self.probes.lower[i] - at.x[i]) / move)
        return share

    cdef bint can_grow(self, double change) noexcept nogil:
        """Whether no axis was cut short of this change."""
        cdef Py_ssize_t j
        for j in range(self.probes.free_count):
            if self.foretold[j] < change:
                return False
        return True

    # ---- Their values

    cdef Reading take(self, Iterate at) except * nogil:
        """Write J, and linearise the model. The change is NaN if the residuals have failed."""
        cdef Py_ssize_t j
        cdef double ahead, behind, change, rise
        cdef Reading found = Reading(INFINITY, 1, INFINITY)
        for j in range(self.probes.free_count):
            ahead = self.probes.position_of(2 * j)
            behind = -self.probes.position_of(2 * j + 1)
            change = sqrt(self.model.square_of(self.jacobian.r, self.take_slope(j, ahead + behind)))
            if not isfinite(change):
                return Reading(NAN, NAN, NAN)
            found.change = min(found.change, change * 0.5 * (ahead + behind))
            found.misfit = max(found.misfit, change / self.foretold[j], self.foretold[j] / change)
            if ahead == behind:
                rise = self.probes.value_of(2 * j) + self.probes.value_of(2 * j + 1) - 2 * at.f
                found.rise = min(found.rise, rise / square(ahead * change))
            self.jacobian.take_direction(self.probes.free[j], self.probes.direction(j))
        self.model.linearise(self.jacobian.columns, self.jacobian.r)
        return found

    cdef const double* take_slope(self, Py_ssize_t j, double span) noexcept nogil:
        """Write the residuals' derivative along axis j in place of its last variable's column."""
        cdef Py_ssize_t k
        cdef Py_ssize_t age = 2 * (self.probes.free_count - j) - 1
        cdef const double* ahead = self.probes.residuals.outputs(age)
        cdef const double* behind = self.probes.residuals.outputs(age - 1)
        cdef double* slope = self.jacobian.column(self.probes.free[j])
        for k in range(self.jacobian.d):
            slope[k] = (ahead[k] - behind[k]) / span
        return slope
