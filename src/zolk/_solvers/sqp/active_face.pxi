# The face on which a run with nonlinear constraints has ended, for its covariance.

cimport cython
from libc.math cimport fabs

from zolk._kernels.values cimport Iterate
from zolk._stop.covariance.covariance cimport Face

# The errors of the normals could explain a smaller entry of a unit direction.
cdef const double LEAST_ENTRY = 1e-6


@cython.final
cdef class ActiveFace(Face):
    """The tangent space of the constraints that are active in the last quadratic program."""

    cdef QuadraticSubproblem subproblem

    def __init__(self, QuadraticSubproblem subproblem):
        Face.__init__(self, subproblem.probes, subproblem.program.watch)
        self.subproblem = subproblem

    cdef void ask(self, Iterate at, const double* size) noexcept nogil:
        self.probes.ask_at(at.x, 0)

    cdef bint is_curved(self) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(1, self.subproblem.merit.d):
            if self.subproblem.merit.multipliers[i] != 0:
                return True
        return False

    cdef double tilt(self, Py_ssize_t j) noexcept nogil:
        """Return the constraints' part in the change of the Lagrangian at probe j."""
        cdef Py_ssize_t i
        cdef Py_ssize_t age = self.probes.count() - 1 - j
        cdef double total = 0
        for i in range(1, self.subproblem.merit.d):
            total += self.subproblem.merit.multipliers[i] * (
                value_at(self.probes.residuals, age, i) - self.subproblem.model.values[i])
        return total

    cdef Py_ssize_t span(self, Iterate at, const double* size, double* rows) except -1 nogil:
        """Write a basis of the face, and return its dimension.

        An entry that the errors of the normals could explain is set to 0: its variable is held.
        """
        cdef Py_ssize_t j, k
        cdef double entry
        self.subproblem.span_face(0)
        cdef Py_ssize_t held = self.subproblem.program.count
        for k in range(self.d - held):
            for j in range(self.d):
                entry = self.subproblem.program.basis(held + k)[j]
                if not fabs(entry) > LEAST_ENTRY:
                    entry = 0
                rows[k * self.stride + j] = entry * self.subproblem.scaling.size[j]
        return self.d - held
