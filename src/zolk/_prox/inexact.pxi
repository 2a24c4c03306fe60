# What the proxes share that have no formula: a user's own, and that of a sum.

from libc.math cimport INFINITY, fabs

from zolk._kernels.rounding cimport NOISY_SHARE
from zolk._kernels.scalar cimport largest_size

# An error above this share of the prox's result is too large to count as noise.
cdef const double WORST_PROX = 1e-3
# Unless it is below this share of the input, as where the result is all but zero.
cdef const double FAINT_ERROR = 1e-5
# Such an error ends a run once its steps are within this multiple of it.
cdef const double LOST_STEP = 3.0
# A measurement may be small by luck, so this share of the one before still counts.
cdef const double LASTING_SHARE = 0.5


cdef struct InexactState:
    double error


cdef class Inexact(Prox):
    """A prox that takes one step for all variables, and whose result may have an error."""

    cdef public InexactState state
    cdef double step
    cdef double* v  # the last input and output
    cdef double* point

    def __init__(self, penalty):
        Prox.__init__(self, penalty)
        self.declare_state(&self.state, sizeof(self.state))
        self.scalar_step = True
        self.kinked = True
        self.v = self.scratch(self.d)
        self.point = self.scratch(self.d)

    cdef bint is_sound(self) noexcept:
        return 0 <= self.state.error < INFINITY

    cdef int tangent(self, const double* move, double* dv, double* dx) except -1 nogil:
        # The first pass drops the part of `move` that would only change multipliers.
        self.lift(move, dx)
        self.differentiate(dx, dv)
        return self.differentiate(dv, dx)

    cdef double measure_error(self, const double* x) except -1 nogil:
        cdef Py_ssize_t i
        cdef double move = 0
        cdef double error = self.find_error()
        cdef double result = largest_size(self.d, self.point)
        cdef double size = max(result, largest_size(self.d, self.v))
        for i in range(self.d):
            move = max(move, fabs(self.point[i] - x[i]))
        if error > max(WORST_PROX * result, FAINT_ERROR * size) and move < LOST_STEP * error:
            with gil:
                raise ProxFailure(
                    f"the prox is good only to about {error:.0e}, which is too little to find the "
                    "minimum. If a prox of yours iterates, allow it more iterations")
        if error > NOISY_SHARE * size:
            error = max(error, LASTING_SHARE * self.state.error)
        self.state.error = error if NOISY_SHARE * size < error <= WORST_PROX * result else 0
        return self.state.error

    @property
    def error(self):
        return self.state.error
