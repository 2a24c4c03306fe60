# Chooses the best point: the feasible one with the least F, or else the least infeasible.

cimport cython
from libc.math cimport INFINITY, isfinite

from zolk._kernels.part cimport Part
from zolk._kernels.scalar cimport copy
from zolk._models.models cimport Incumbent
from zolk._oracle.oracle cimport Residuals


cdef struct BestPointState:
    double violation  # of the best point; 0 if it counts as feasible
    double safe_value  # F at the last best point that needed no allowance, or inf


@cython.final
cdef class BestPoint(Part):
    """Offers evaluations to the incumbent, with feasibility first and F second."""

    cdef public BestPointState state
    cdef Incumbent incumbent
    cdef Residuals ring
    cdef Merit merit
    cdef double* safe  # that point, which stays feasible when the allowances shrink
    cdef double* safe_outputs

    def __init__(self, Incumbent incumbent, Merit merit):
        self.set_size(incumbent.d)
        self.declare_state(&self.state, sizeof(self.state))
        self.incumbent = incumbent
        self.ring = incumbent.probes.residuals
        self.merit = merit
        self.safe = self.saved("safe", self.d)
        self.safe_outputs = self.saved("safe_outputs", self.ring.d)
        self.state = BestPointState(INFINITY, INFINITY)

    cdef inline double value(self) noexcept nogil:
        """F at the best feasible point, or inf."""
        return INFINITY if self.state.violation else self.incumbent.value()

    cdef inline double violation_of(self, const double* outputs) noexcept nogil:
        return self.merit.violation(outputs + self.ring.loss.count - 1)

    cdef Py_ssize_t find(self, Py_ssize_t count, double* value) except -2 nogil:
        """Write F, and return the age of the best of the last evaluations, or -1 for none."""
        cdef Py_ssize_t age
        cdef Py_ssize_t best = -1
        cdef double own, violation
        cdef double least = self.state.violation
        value[0] = self.incumbent.value()
        for age in range(min(count, self.ring.held()) - 1, -1, -1):
            violation = self.violation_of(self.ring.outputs(age))
            if violation <= least and isfinite(self.ring.value_at(age)) and (
                self.incumbent.probes.is_real(self.ring.point(age))
            ):
                own = self.incumbent.probes.prox.value(self.ring.point(age))
                own += self.ring.value_at(age)
                if own < (INFINITY if violation < least else value[0]):
                    best = age
                    least = violation
                    value[0] = own
        return best

    cdef int review(self, Py_ssize_t count) except -1 nogil:
        """Take the last evaluations. What counts as feasible may have changed since the others."""
        cdef double value
        cdef const double* outputs = self.ring.pinned()
        if outputs != NULL and isfinite(self.incumbent.value()):
            self.state.violation = self.violation_of(outputs)
        if self.state.violation > 0 and self.state.safe_value < INFINITY:
            self.keep(self.safe, self.state.safe_value, 0)
            self.ring.pin_outputs(self.safe, self.safe_outputs)
        cdef Py_ssize_t age = self.find(count, &value)
        if age >= 0:
            self.keep(self.ring.point(age), value, self.violation_of(self.ring.outputs(age)))
            if self.merit.is_met(self.ring.outputs(age) + self.ring.loss.count - 1, 0):
                self.state.safe_value = value
                copy(self.d, self.ring.point(age), self.safe)
                copy(self.ring.d, self.ring.outputs(age), self.safe_outputs)
        return 0

    cdef void keep(self, const double* x, double value, double violation) noexcept nogil:
        self.incumbent.keep(x, value)
        self.state.violation = violation
